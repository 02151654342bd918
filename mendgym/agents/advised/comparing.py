"""Paired rollouts: what one changed choice saves, on the very same future."""

from typing import NamedTuple

import numpy as np

from mendgym.agents.advised.reader import AdvisedReader
from mendgym.agents.components.reader import OPEN, Inputs
from mendgym.agents.ppo.actor import Actor
from mendgym.agents.ppo.policy import Reading
from mendgym.beliefs.condition import after_job, survival
from mendgym.beliefs.plant import condition_of
from mendgym.compiling import Array, lean, record
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.problem.costs import HOLD, INSPECT, REPLACE, breakdown_cost, outage_days
from mendgym.problem.places import slots_of
from mendgym.problem.site import Site

# In `decision` of `episode`, `head` took `choice` in place of `instead_of`. Money is in units.
PAIR = record(["saving", "luck"], ["decision", "episode", "head", "choice", "instead_of"])

_REACH = 0.12  # a choice that is thought to lose this share of its scale is tried e times less


class Comparisons(NamedTuple):
    """Episodes of one plant as a policy played them, and the pairs that branched off."""

    readings: list[Reading]
    pairs: np.ndarray
    totals: dict[str, np.ndarray]


class _Future:
    """Episodes under way. `luck` is what failures have cost beyond what was expected of them."""

    def __init__(self, actor: Actor, world: PlantSimulator, follows_advice: bool) -> None:
        self.actor, self.world, self.follows_advice = actor, world, follows_advice
        self.luck, self.stakes = np.zeros(len(world.parts)), np.zeros(world.parts.shape)

    @property
    def reader(self) -> AdvisedReader:
        return self.actor.reader  # type: ignore[return-value]

    def copy(self, rows: np.ndarray) -> "_Future":
        twin = _Future(self.actor.copy(rows), self.world.copy(rows), self.follows_advice)
        twin.luck, twin.stakes = self.luck[rows], self.stakes[rows]
        return twin

    def choose(self, observations: np.ndarray) -> tuple[Reading, np.ndarray]:
        reading = self.reader.read(observations, None, np.zeros(0, bool))
        if not len(reading.rows):
            return reading, np.zeros((0, 1), np.int64)
        if self.follows_advice:
            return reading, self.reader.advised()
        output = self.actor.decide(self.actor.recall(reading), reading.masks, None)
        return reading, self.actor.policy.likeliest(np.exp(output.log_probabilities))

    def step(self, actions: np.ndarray) -> np.ndarray | None:
        """The next observations, unless the episodes have ended."""
        belief = self.reader.belief
        observations, _, executed, outcome = self.world.advance(actions, False)
        if belief.has_slots:
            known = tuple(belief.site), belief.step, belief.components
            _bet(*known, executed, self.stakes, self.luck)
        if not outcome[2, 0]:
            return observations
        self.luck += (self.stakes * self.world.parts["failed"]).sum(axis=1)
        return None

    def finish(self, choices: np.ndarray) -> np.ndarray:
        """The `outcome` of these choices now, and of the policy's own from then on."""
        actions = self.reader.actions(None, choices)
        while (seen := self.step(actions)) is not None:
            if self.follows_advice:
                actions = self.reader.planner.act(seen, seen[:0])
            else:
                actions = self.reader.actions(*self.choose(seen))
        return self.outcome()

    def outcome(self) -> np.ndarray:
        """Each episode's cost and luck, (2, B)."""
        return np.array([self.world.episodes["cost"] / self.reader.unit, self.luck])


@lean
def _bet(arrays: tuple, step: int, beliefs: Array, jobs: Array, stakes: Array, luck: Array) -> None:
    """Settle the bets on failing since the last slot, and make fair ones until the next."""
    site, then = Site(*arrays), step + 1
    while then < len(site.steps) - 1 and not len(slots_of(site, then)):
        then += 1
    today = site.steps[step]
    days = site.steps[then].day - today.day
    for b in range(len(luck)):
        for i, asset in enumerate(site.assets):
            belief, job = beliefs[b, i], jobs[b, i]
            luck[b] += stakes[b, i] * belief.failed
            stakes[b, i] = 0.0
            if job == REPLACE or not belief.failed:
                out = belief.days_out if job in (HOLD, INSPECT) else outage_days(asset, job)
                after = after_job(asset, condition_of(asset, belief), job)
                stakes[b, i] = today.weight * breakdown_cost(asset, 1, asset.usual_gap / 2)
                luck[b] -= stakes[b, i] * (1 - survival(asset, after, max(0.0, days - out)))


def compare(
    actor: Actor,
    world: PlantSimulator,
    generator: np.random.Generator,
    pairs_a_decision: float,
    follows_advice: bool = False,
) -> Comparisons:
    """Play the world's episodes, and branch off from them at choices that are nearly as good.

    A branch changes one head's choice, and then goes on to the horizon by the same policy. That is
    the planner if it `follows_advice`, which is quicker to play.
    """
    trunk = _Future(actor, world, follows_advice)
    observations: np.ndarray | None = world.reset()[0]
    readings, branches = [], [np.zeros(0, PAIR)]
    while observations is not None:
        reading, choices = trunk.choose(observations)
        if len(reading.rows):
            pairs = _pick(reading, choices, pairs_a_decision, generator)
            if len(pairs):
                changed = choices[pairs["episode"]]
                changed[np.arange(len(pairs)), pairs["head"]] = pairs["choice"]
                pairs["saving"], pairs["luck"] = -trunk.copy(pairs["episode"]).finish(changed)
                pairs["decision"] = len(readings)
                branches.append(pairs)
            readings.append(reading)
        observations = trunk.step(trunk.reader.actions(reading, choices))
    pairs = np.concatenate(branches)
    cost, luck = trunk.outcome()[:, pairs["episode"]]
    pairs["saving"] += cost
    pairs["luck"] += luck
    return Comparisons(readings, pairs, world.totals())


def _pick(
    reading: Reading, choices: np.ndarray, most: float, generator: np.random.Generator
) -> np.ndarray:
    """Other choices to try, each at most once, and about `most` a decision at the most."""
    is_other = reading.masks & (choices[..., None] != np.arange(reading.masks.shape[2]))
    is_other[:, 1:] &= (choices[:, 0] == OPEN)[:, None, None]
    chances = np.exp(Inputs(*reading.inputs).guesses / _REACH) * is_other
    chances *= min(1.0, most * len(choices) / (chances.sum() + 1e-9))
    episodes, heads, picked = np.nonzero(generator.random(chances.shape) < chances)
    pairs = np.zeros(len(episodes), PAIR)
    pairs["episode"], pairs["head"], pairs["choice"] = episodes, heads, picked
    pairs["instead_of"] = choices[episodes, heads]
    return pairs
