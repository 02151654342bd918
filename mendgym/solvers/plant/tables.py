"""The planner's tables: each family's expected costs, given what the rest of the plant does."""

import copy
import functools
import itertools
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record, record
from mendgym.problem.costs import REPLACE
from mendgym.problem.site import NONE, Site
from mendgym.problem.stock import stock_cost
from mendgym.solvers.plant import values
from mendgym.solvers.plant.assumptions import Assumptions
from mendgym.solvers.plant.climate import Climate
from mendgym.solvers.plant.families import Family, families_of, stages_of
from mendgym.solvers.plant.offers import job_sizes, offers_for
from mendgym.solvers.plant.pairs import Pair, pairs_of
from mendgym.solvers.plant.prices import BUDGET, LIMITS, scarcity_prices
from mendgym.solvers.plant.values import Offers

# For a part: the replacements per day that are expected, those that follow another within one lead
# time, and the economic order quantity.
DEMAND = record(["rate", "repeats", "batch"], [])

_TABLES_PER_LEAD_TIME = 4


class Flat(NamedTuple):
    """The families' arrays (rows, blocks, depth, nodes), joined into one."""

    numbers: Array  # (rows, ...)
    starts: Array  # (N,): where each asset's family begins


class Tables(NamedTuple):
    """For F families, S stages, N assets, K parts and T steps."""

    values: Flat  # the rows are `values.TABLES`, and a block is a stage
    shortages: Flat  # the rows are those of `values.shortage`
    shortage_of: Array  # (F, T + 1): the block nearest to a step
    daily_loss: Array  # (N,): what a day down costs in the tables
    own_prices: Array  # (N, actions), in the tables' money
    demand: Array  # (K,)
    prices: Array  # (slots, limits)


class Model:
    """What does not depend on the assumptions: the stages, the families and their chains."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.stages, gaps = stages_of(site)
        self.families, self.family, self.grids = families_of(site, self.stages, gaps)
        self.money = np.empty(len(site.assets))
        """For each asset, the factor on its family's money."""
        for family in self.families:
            self.money[family.members] = family.money
        self.stage_from = np.searchsorted(self.stages.step, np.arange(len(site.steps)))
        """(T + 1,): the first stage at or after a step."""
        planned = site.slots[site.slots["on_call"] == 0]
        self.visit_costs = np.append(planned["cost"], 0)[
            np.searchsorted(planned["step"], self.stages.step)
        ]
        """(S + 1,): the cost of each stage's cheapest slot for planned work."""
        self.covered = np.array([family.call_outs.covered for family in self.families])
        self.later_calls = np.array([family.call_outs.later for family in self.families])
        usable = [family.if_down for family in self.families]
        self.next_job = np.array([self._next_stages(own.any(axis=1)) for own in usable])
        """(F, S + 1): the first stage from there on with a slot for any job."""
        self.next_replacement = np.array([self._next_stages(own[:, REPLACE]) for own in usable])
        self.reach, self.review = self._reviews()
        """(K, T + 1): the stage that an order of this step is in time for, or just in time."""
        self.prices = np.zeros((len(site.slots), len(LIMITS)))
        lifelong = self._demand(site.rules[0]["horizon"] / site.assets["life"])
        self.batches = np.append(lifelong["batch"], 1)

    @functools.cached_property
    def pairs(self) -> list[Pair]:
        """The standby pairs that are solved as one."""
        return pairs_of(copy.copy(self))  # a cycle would keep their large tables from being freed

    def find_prices(self, climate: Climate, assumptions: Assumptions) -> None:
        """Work out what later places, hours and budget are worth."""
        weights = self.site.steps["weight"][self.site.slots["step"]]

        def respond(prices: np.ndarray, works: bool = True) -> tuple[np.ndarray, np.ndarray]:
            costs, uses = (
                np.zeros(len(self.families)),
                np.zeros((len(self.families), *prices.shape)),
            )
            for f, family in enumerate(self.families):
                offers, slots = self._offers(family, climate, assumptions, prices)
                offers.chances[:] *= works
                tables, jobs = self._solve(family, offers)
                jobs[:, values.DOWN] *= 1 - family.call_outs.share[:-1, None]
                np.add.at(uses[f], slots, jobs[..., None] * job_sizes(family.asset))
                cost = (tables[values.VALUE, 0] * family.first).sum() * self.stages.weight[0]
                costs[f] = family.money.mean() * (cost - (uses[f] * prices).sum(axis=1) @ weights)
                uses[f, :, BUDGET] *= family.money.mean()
            return costs, uses

        def idle_costs() -> np.ndarray:
            return respond(0 * self.prices, works=False)[0]

        if len(weights):
            self.prices = scarcity_prices(self.site, respond, idle_costs)

    def tables(self, climate: Climate, assumptions: Assumptions) -> Tables:
        """Solve every family."""
        prices = assumptions.scarcity * self.prices
        offers = [self._offers(own, climate, assumptions, prices)[0] for own in self.families]
        solved, replacements, shortages, nearest = [], [], [], []
        for family, offer in zip(self.families, offers, strict=True):
            tables, jobs = self._solve(family, offer, len(values.TABLES))
            blocks, of_step = self._shortages(family, offer, tables[values.VALUE])
            solved.append(tables)
            replacements.append(jobs[..., REPLACE].sum() / len(family.members))
            shortages.append(blocks)
            nearest.append(of_step)
        return Tables(
            self._flat(solved),
            self._flat(shortages),
            np.array(nearest),
            np.array([own.daily_loss for own in offers])[self.family] * self.money,
            np.array([own.own_prices for own in offers])[self.family],
            self._demand(np.array(replacements)[self.family]),
            prices,
        )

    def _offers(
        self, family: Family, climate: Climate, assumptions: Assumptions, prices: np.ndarray
    ) -> tuple[Offers, np.ndarray]:
        batch = self.batches[family.asset.part]
        return offers_for(self.site, self.stages, family, climate, assumptions, prices, batch)

    def _solve(self, family: Family, offers: Offers, kept: int = 1) -> tuple[np.ndarray, ...]:
        ends = family.last_values, family.first
        return values.solve(family.chain, self.stages, offers, *ends, kept)

    def _flat(self, arrays: list[np.ndarray]) -> Flat:
        """It empties the list as it goes, so that the tables are never in memory twice."""
        starts = np.cumsum([0, *(own[0].size for own in arrays)])
        rows = np.empty((len(arrays[0]), starts[-1]))
        for start, end in itertools.pairwise(starts):
            rows[:, start:end] = arrays.pop(0).reshape(len(rows), -1)
        return Flat(rows, starts[self.family])

    def _next_stages(self, usable: Record) -> np.ndarray:
        own = np.union1d(self.stage_from[self.site.slots["step"][usable]], len(self.stages.gap))
        return own[np.searchsorted(own, np.arange(len(self.stages.step)))]

    def _reviews(self) -> tuple[np.ndarray, np.ndarray]:
        """An order is worth placing only at the last step from which it reaches some slot."""
        site, last = self.site, len(self.stages.gap)
        reach, review = np.full((2, *site.supply.shape), NONE)
        for k, supply in enumerate(site.supply):
            users = np.unique(self.family[site.assets["part"] == k])
            usable = self.next_replacement[users].min(axis=0, initial=last)
            target = usable[self.stage_from[supply["arrival"]]]
            reach[k] = np.where(target < last, target, NONE)
            review[k] = np.where(np.diff(target, append=last) > 0, reach[k], NONE)
        return reach, review

    def _shortages(
        self, family: Family, offers: Offers, table: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Blocks for a few reviews in each lead time, and the one that is nearest to each step."""
        part, days = family.asset.part, self.site.steps["day"]
        steps = np.flatnonzero(self.review[part] != NONE) if part != NONE else np.zeros(0, int)
        if not len(steps):
            return np.zeros((3, 1, *family.first.shape)), np.zeros(len(days), int)
        targets = np.append(self.review[part, steps], len(self.stages.gap))
        spacing = max(1, self.site.spares["lead_days"][part] // _TABLES_PER_LEAD_TIME)
        # What a spare is worth at a dear slot says little of a cheap one.
        keys = np.column_stack([days[steps] // spacing, self.visit_costs[targets[:-1]]])
        _, kept, block = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        known, sources = (family.chain, self.stages, offers, table), self.stage_from[steps + 1]
        # A crew on call needs its spare before the stage at which the tables use it.
        ends = np.minimum(targets[1:] + (family.call_outs.covered[targets[1:]] > 0), targets[-1])
        blocks = [values.shortage(*known, sources[r], targets[r], ends[r]) for r in kept]
        # Whoever misses a cheap slot waits for the usual gap, though a call-out would come sooner.
        is_dearer = np.diff(self.visit_costs[targets]) > 0
        shares = np.minimum(1, np.diff(self.stages.day[targets]) / family.asset.usual_gap)
        for own, share in zip(blocks, np.where(is_dearer, shares, 1)[kept], strict=True):
            own[values.DAILY_LOSS] *= share
        middles = (days[steps][1:] + days[steps][:-1]) / 2
        return np.stack(blocks, axis=1), block[np.searchsorted(middles, days)]

    def _demand(self, replacements: np.ndarray) -> np.ndarray:
        site, horizon = self.site, self.site.rules[0]["horizon"]
        demand = np.zeros(len(site.spares), DEMAND)
        for k, spare in enumerate(site.spares.view(np.recarray)):
            own = replacements[site.assets["part"] == k] / horizon
            # It may exceed all demand: one more replacement then adds next to nothing to an order.
            ideal = 2 * stock_cost(spare, 1, 0) * own.sum() / max(stock_cost(spare, 0, 1), 1e-12)
            batch = max(1, np.ceil(np.sqrt(ideal + 0.25) - 0.5))
            demand[k] = (own.sum(), np.maximum(0, own * spare.lead_days - 0.95).sum(), batch)
        return demand
