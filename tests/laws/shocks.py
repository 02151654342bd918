"""A law of a user's own: shocks come at random, and a part fails at its `limit`-th."""

from dataclasses import dataclass

import numpy as np

from mendgym.laws import REPAIR, REPLACE, Law, MarkovChain


@dataclass(frozen=True)
class SampledShocks(Law):
    rate: float = 0.2
    limit: int = 12
    spread: float = 6.0

    state = (("damage", int),)
    life = property(lambda self: self.limit / self.rate)
    levels = property(lambda self: np.arange(self.limit))

    def shock_chances(self, days):  # Poisson, for 0 to limit − 1 shocks
        mean = self.rate * np.asarray(days)[..., None]
        return np.exp(-mean) * mean**self.levels / np.cumprod(np.maximum(self.levels, 1.0))

    def given(self, chances, reading):
        errors = (reading[:, None] - (self.limit - self.levels) / self.rate) / self.spread
        chances = chances * np.exp(-np.nan_to_num(errors**2) / 2) + 1e-300
        return chances / chances.sum(axis=1, keepdims=True)

    def start(self, parts, age, rul, chance):
        parts["damage"] = (chance.uniform()[:, None] > self.given(1, rul).cumsum(1)).sum(1)

    def advance(self, parts, days, chance):
        shocks = (chance.uniform()[:, None] > self.shock_chances(days).cumsum(1)).sum(1)
        needed, parts["damage"] = self.limit - parts["damage"], parts["damage"] + shocks
        return np.where(shocks >= needed, days * needed / (shocks + 1), np.inf)

    def serve(self, parts, job, recovery, chance):
        parts["damage"] = np.where(job == REPLACE, 0, parts["damage"] // 2)

    def read(self, parts, chance):
        return (self.limit - parts["damage"]) / self.rate + self.spread * chance.normal()


class Shocks(SampledShocks):
    belief = property(lambda self: [("chances", float, (self.limit,))])

    def believe(self, beliefs, age):
        beliefs["chances"] = self.given(1, beliefs["rul"])

    def update(self, beliefs, job, recovery, days, read):
        chain, chances, shocks = self.chain(), beliefs["chances"], self.shock_chances(days)
        chances[job == REPAIR], chances[job == REPLACE] = (
            chances[job == REPAIR] @ chain.repair,
            chain.new,
        )
        worn = [(chances[:, : k + 1] * shocks[:, k::-1]).sum(1) for k in self.levels]
        chances[:] = self.given(np.transpose(worn), read)
        left = (self.limit - self.levels) / self.rate
        beliefs["rul"] = chances @ left
        beliefs["std"] = np.sqrt(np.maximum(0, chances @ left**2 - beliefs["rul"] ** 2))

    def risk(self, beliefs, days):
        return 1 - (beliefs["chances"] * self.shock_chances(days).cumsum(1)[:, ::-1]).sum(1)

    def chain(self):
        wear = np.triu(self.shock_chances(1)[self.levels - self.levels[:, None]])
        same = np.eye(self.limit)
        return MarkovChain(wear, repair=same[self.levels // 2], new=same[0])

    def locate(self, beliefs):
        return beliefs["chances"]
