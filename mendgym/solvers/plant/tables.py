"""The planner's tables: each family's expected costs, given what the rest of the plant does."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record, record
from mendgym.problem.costs import (
    HOLD,
    JOB_NAMES,
    REPLACE,
    breakdown_cost,
    job_cost,
    job_hours,
    outage_days,
)
from mendgym.problem.groups import group_cost
from mendgym.problem.site import NONE, Site
from mendgym.problem.stock import stock_cost
from mendgym.solvers.plant import values
from mendgym.solvers.plant.chain import GRID
from mendgym.solvers.plant.families import Family, families_of, stages_of
from mendgym.solvers.plant.prices import BUDGET, scarcity_prices
from mendgym.solvers.plant.values import ALONE, NEVER, WITH_ANY, WITH_GROUP, Offers

# Where a family's values and shortages begin, what a day down costs in them, and its jobs' prices.
ENTRY = record(["daily_loss"], ["leader"], ("values", "i8"), ("shortages", "i8"), ("jobs", "f8", 4))
# For a part: the replacements per day that are expected, and the usual quantity of an order.
DEMAND = record(["rate", "repeats"], ["batch"])

_ACTIONS = np.arange(len(JOB_NAMES))
_TABLES_PER_LEAD_TIME = 4


class Assumptions(NamedTuple):
    """What planning assumes. The `planner` baseline tunes these."""

    caution: float = 1.0
    """A factor on the risk of failing before the next slot."""
    company: float = 1.0
    """A factor on the chance that a later visit or set-up is paid for by others."""
    visit_share: float = 1.0
    """A factor on the share of a later visit that a job pays if it is the cause of that visit."""
    setup_share: float = 0.75
    """The share of a later set-up that a job pays likewise."""
    opening: float = 1.0
    """The share of their cost that today's jobs must save for a visit or a set-up."""
    exposure: float = 0.02
    """The least share of its time in which a member of a group is the one that it cannot spare."""
    stocking: float = 1.0
    """A factor on what a missing spare costs."""
    thrift: float = 1.0
    """A factor on the holding cost that is saved by using a spare."""
    scarcity: float = 1.0
    """A factor on the prices of later places, hours and budget."""
    crowding: float = 1.0
    """A factor on the chance that a later job finds no room."""
    patience: float = 1.0
    """A factor on what is gained by putting off a whole visit or set-up to the next slot."""


@dataclass(frozen=True)
class Climate:
    """What the rest of the plant does on average, as simulation shows it."""

    visited: np.ndarray
    """(patterns,) the chance that such a slot is used."""
    visit_share: np.ndarray
    """(patterns,) one job's usual share of such a slot's cost."""
    accompanied: np.ndarray
    """(N,) the chance that another member of the asset's group is served at a stage."""
    needed: np.ndarray
    """(N,) the chance that its group cannot spare it."""
    refused: np.ndarray
    """(N,) the chance that a job that it wants finds no room."""
    spare_wait: np.ndarray
    """(N,) the days that it waits for a spare after a failure."""


class Tables(NamedTuple):
    """For F families, S stages, N assets, K parts and T steps."""

    stage_steps: Array  # (S + 1,)
    stage_from: Array  # (T + 1,): the first stage at or after a step
    kin: Array  # (N,) MEMBER
    grids: Array  # (F,)
    entries: Array  # (F,)
    next_job: Array  # (F, S + 1): the first stage from there on with a slot for any job
    next_replacement: Array  # (F, S + 1)
    values: Array  # flat: by family, stage, depth and node
    savings: Array  # (4, ...) likewise: `values.APPEAL` and the other three
    shortages: Array  # flat: by family, table, measure, depth and node
    shortage_of: Array  # (F, T + 1): the table nearest to a step
    review: Array  # (K, T + 1): the stage that an order of this step is just in time for
    demand: Array  # (K,)
    prices: Array  # (slots, limits)


class Model:
    """What does not depend on the assumptions: the stages, the families and their chains."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.stages, gaps = stages_of(site)
        self.families, self.kin = families_of(site, self.stages, gaps)
        self.slot_stage = np.searchsorted(self.stages.step, site.slots["step"])
        self.prices = np.zeros((len(site.slots), 3))
        self.batches = np.ones(len(site.spares) + 1)
        self._groups = np.concatenate([site.groups, np.zeros(1, site.groups.dtype)]).view(
            np.recarray
        )
        self._spares = np.concatenate([site.spares, np.zeros(1, site.spares.dtype)]).view(
            np.recarray
        )

    def first_climate(self) -> Climate:
        """A guess, from each asset having one job in its life."""
        assets, slots = self.site.assets, self.site.slots
        rate = assets["usual_gap"] / assets["life"]
        visited = np.full(slots["pattern"].max(initial=0) + 1, 1 - np.exp(-rate.sum() / 2))
        in_group = np.bincount(assets["group"] + 1, rate)[assets["group"] + 1] - rate
        group = self._groups[assets["group"]]
        needed, share = 1.0 * (group.needed == group["size"]), 0 * visited + 1 / (1.3 + rate.sum())
        return Climate(visited, share, 1 - np.exp(-in_group / 2), needed, 0 * rate, 0 * rate)

    def find_prices(self, climate: Climate, assumptions: Assumptions) -> None:
        """Work out what later places, hours and budget are worth."""
        slots = self.site.slots

        def respond(prices: np.ndarray, works: bool = True) -> tuple[np.ndarray, np.ndarray]:
            costs, uses = (
                np.zeros(len(self.families)),
                np.zeros((len(self.families), *prices.shape)),
            )
            for f, family in enumerate(self.families):
                offers, chosen = self._offers(family, climate, assumptions, prices)
                offers.chances[:] *= works
                table, _, jobs = self._solve(family, offers)
                np.add.at(
                    uses[f], chosen.ravel(), (jobs[..., None] * self._sizes(family)).reshape(-1, 3)
                )
                paid = (uses[f] * prices).sum(axis=1) @ self.site.steps["weight"][slots["step"]]
                size = self.kin["money"][family.members].mean()
                costs[f] = size * ((table[0] * family.first).sum() * self.stages.weight[0] - paid)
                uses[f, :, BUDGET] *= size
            return costs, uses

        if len(slots):
            self.prices = scarcity_prices(
                self.site, respond, lambda: respond(0 * self.prices, False)[0]
            )

    def tables(self, climate: Climate, assumptions: Assumptions) -> Tables:
        """Solve every family."""
        site, stages, prices = self.site, self.stages, assumptions.scarcity * self.prices
        steps = np.arange(len(site.steps))
        entries = np.zeros(len(self.families), ENTRY)
        review, replacements = self._reviews(), np.zeros(len(site.assets))
        all_values: list[np.ndarray] = []
        all_shortages: list[np.ndarray] = []
        shortage_of = np.zeros((len(entries), len(steps)), np.int64)
        for f, family in enumerate(self.families):
            offers = self._offers(family, climate, assumptions, prices)[0]
            table, savings, jobs = self._solve(family, offers, 4)
            replacements[family.members] = jobs[:, REPLACE].sum() / len(family.members)
            shortages, shortage_of[f] = self._shortages(family, offers, table, review)
            starts = (sum(a.shape[1] for a in all_values), sum(a.size for a in all_shortages))
            entries[f] = (offers.daily_loss, family.leader, *starts, self._job_prices(family))
            all_values.append(np.vstack([table.ravel(), savings.reshape(4, -1)]))
            all_shortages.append(shortages.ravel())
        whole = np.concatenate(all_values, axis=1)
        return Tables(
            stages.step,
            np.searchsorted(stages.step, steps),
            self.kin,
            np.array([family.grid for family in self.families], GRID),
            entries,
            np.array([self._next_stages(family.usable.any(axis=1)) for family in self.families]),
            np.array([self._next_stages(family.usable[:, REPLACE]) for family in self.families]),
            whole[0],
            whole[1:],
            np.concatenate(all_shortages),
            shortage_of,
            review,
            self._demand(replacements),
            prices,
        )

    def lacks_room(self, family: Family, climate: Climate, assumptions: Assumptions) -> bool:
        """Whether the family would fail clearly less often if the slots always had room."""
        roomy = replace(climate, refused=0 * climate.refused)
        cases = ((climate, assumptions.scarcity * self.prices), (roomy, 0 * self.prices))
        offers = (self._offers(family, own, assumptions, prices)[0] for own, prices in cases)
        crowded, free = (self._solve(family, own)[2][:, HOLD].sum() for own in offers)
        return bool(crowded > 1.2 * free)

    def _solve(self, family: Family, offers: Offers, savings: int = 0) -> tuple[np.ndarray, ...]:
        """The values (S + 1, depth, nodes), so many savings, and the expected jobs (S, actions)."""
        whole = np.zeros((1 + savings, len(self.stages.step), *family.first.shape))
        table = whole[0]
        shares = np.empty((len(table) - 1, len(_ACTIONS), *family.first.shape), np.float32)
        table[-1], known = family.last_values, (family.chain, self.stages, offers)
        values.solve(*known, table, shares, whole[1:])
        return table, whole[1:], values.expected_jobs(*known, shares, family.first)

    def _sizes(self, family: Family) -> np.ndarray:
        """What each action takes of each limit, (actions, limits)."""
        asset = family.asset
        return np.column_stack(
            [_ACTIONS != HOLD, job_hours(asset, _ACTIONS), job_cost(asset, _ACTIONS)]
        )

    def _job_prices(self, family: Family) -> np.ndarray:
        """What each action always costs, with its outage and its share of an order."""
        asset = family.asset
        order = stock_cost(self._spares[asset.part], 1, 0) / self.batches[asset.part]
        outage = breakdown_cost(asset, 0, outage_days(asset, _ACTIONS))
        return job_cost(asset, _ACTIONS) + outage + order * (_ACTIONS == REPLACE)

    def _offers(
        self, family: Family, climate: Climate, assumptions: Assumptions, prices: np.ndarray
    ) -> tuple[Offers, np.ndarray]:
        """The family's offers, and the slot (S, actions) in which it would do each job."""
        site, asset, members = self.site, family.asset, family.members
        slots, group, stages = site.slots, self._groups[asset.group], len(self.stages.gap)
        others = assumptions.company * (1 - 1 / len(site.assets))
        shared = np.where(
            slots["cost"] > 0, np.minimum(1, others * climate.visited[slots["pattern"]]), 0
        )
        visit = assumptions.visit_share * climate.visit_share[slots["pattern"]] * slots["cost"]
        scarce = np.where(family.usable, prices @ self._sizes(family).T, NEVER)  # (slots, actions)
        order = np.lexsort(
            (scarce + ((1 - shared) * visit)[:, None], np.tile(self.slot_stage, (4, 1)).T), axis=0
        )
        firsts = np.searchsorted(self.slot_stage, np.arange(stages))
        chosen = order[firsts]
        price, can = (
            scarce[chosen, _ACTIONS] + self._job_prices(family),
            family.usable[chosen, _ACTIONS],
        )
        usable = family.usable.any(axis=1)
        cancelled = (
            np.multiply.reduceat(np.where(usable, slots["cancel_chance"], 1), firsts)
            if stages
            else 0 * firsts
        )
        refused = min(0.8, assumptions.crowding * climate.refused[members].mean())
        with_group = min(1, assumptions.company * climate.accompanied[members].mean())
        stops = outage_days(asset, _ACTIONS) * (group.needed == group["size"])
        setup = assumptions.setup_share * group_cost(group, 1, stops)
        with_group *= setup.any()
        with_any = np.maximum((shared[chosen] * can).max(axis=1, initial=0), with_group)
        unshared = visit[chosen] * (
            1 - np.minimum(1, shared[chosen] / np.maximum(with_any, 1e-9)[:, None])
        )
        chances = np.zeros((stages, 3))
        chances[:, WITH_GROUP], chances[:, WITH_ANY] = with_group, with_any - with_group
        chances[:, ALONE] = 1 - with_any
        situations = np.tile((price + unshared)[:, None], (1, 3, 1))
        situations[:, WITH_ANY] += setup
        situations[:, ALONE] = price + visit[chosen] + setup
        chances *= ((1 - cancelled) * (1 - refused))[:, None]
        pinned = np.zeros(stages, np.int64)
        for pin in site.pins[asset.first_pin : asset.first_pin + asset.pins * (len(members) == 1)]:
            if (at := np.flatnonzero(self.stages.step[:-1] == pin["step"])).size:
                pinned[at] = np.maximum(pinned[at], pin["action"])
                chances[at] *= pin["action"] != HOLD
        needed = max(climate.needed[members].mean(), assumptions.exposure)
        loss = breakdown_cost(asset, 0, 1) + group_cost(group, 0, needed * (group.needed > 0))
        failure = breakdown_cost(asset, 1, 0) + loss * climate.spare_wait[members].mean()
        numbers = (float(failure), float(loss), int(asset.max_repairs))
        return Offers(chances, situations, self._job_prices(family), pinned, *numbers), chosen

    def _next_stages(self, usable: Record) -> np.ndarray:
        own = np.union1d(self.slot_stage[usable], len(self.stages.gap))
        return own[np.searchsorted(own, np.arange(len(self.stages.step)))]

    def _reviews(self) -> np.ndarray:
        """An order is worth placing only at the last step from which it reaches some slot."""
        site, last = self.site, len(self.stages.gap)
        review = np.full(site.supply.shape, NONE)
        for k, supply in enumerate(site.supply):
            usable = np.zeros(len(site.slots), bool)
            for f in np.unique(self.kin["family"][site.assets["part"] == k]):
                usable |= self.families[f].usable[:, REPLACE]
            target = self._next_stages(usable)[np.searchsorted(self.stages.step, supply["arrival"])]
            review[k] = np.where((np.diff(target, append=last) > 0) & (target < last), target, NONE)
        return review

    def _shortages(
        self, family: Family, offers: Offers, table: np.ndarray, review: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tables for a few reviews in each lead time, and the one that is nearest to each step."""
        part, days = family.asset.part, self.site.steps["day"]
        steps = np.flatnonzero(review[part] != NONE) if part != NONE else np.zeros(0, int)
        if not len(steps):
            return np.zeros((1, 3, *family.first.shape)), np.zeros(len(days), int)
        targets = np.append(review[part, steps], len(self.stages.gap))
        spacing = max(1, self.site.spares["lead_days"][part] // _TABLES_PER_LEAD_TIME)
        kept = np.unique(days[steps] // spacing, return_index=True)[1]
        out = np.zeros((len(kept), 3, *family.first.shape))
        for own, r in zip(out, kept, strict=True):
            source = np.searchsorted(self.stages.step, steps[r], side="right")
            values.shortage(
                family.chain,
                self.stages,
                offers,
                table,
                np.array([source, *targets[r : r + 2]]),
                own,
            )
        middles = (days[steps[kept]][1:] + days[steps[kept]][:-1]) / 2
        return out, np.searchsorted(middles, days)

    def _demand(self, replacements: np.ndarray) -> np.ndarray:
        site, horizon = self.site, self.site.rules[0]["horizon"]
        demand = np.zeros(len(site.spares), DEMAND)
        for k, spare in enumerate(self._spares[:-1]):
            own = replacements[site.assets["part"] == k] / horizon
            # The economic order quantity, for whole units.
            ideal = 2 * stock_cost(spare, 1, 0) * own.sum() / max(stock_cost(spare, 0, 1), 1e-12)
            batch = np.clip(
                np.ceil(np.sqrt(ideal + 0.25) - 0.5),
                1,
                max(1, min(spare.most_ordered, own.sum() * horizon)),
            )
            demand[k] = (own.sum(), np.maximum(0, own * spare.lead_days - 0.95).sum(), batch)
        return demand
