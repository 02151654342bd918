"""What each job saves one asset today: its law looks to the next slot, and the tables from there.

All of it is for a batch. `episode` and `asset` are arrays of indices that broadcast together.
"""

from typing import Any, NamedTuple

import numpy as np

from mendgym.compiling import Array, formula, lean, record
from mendgym.laws.cohorts import Beliefs
from mendgym.laws.stencils import average, works_after
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES, REPAIR, REPLACE
from mendgym.problem.site import NONE, linked
from mendgym.solvers.plant import values
from mendgym.solvers.plant.assumptions import Assumptions
from mendgym.solvers.plant.tables import Flat, Model, Tables

# `gap` is the days to the asset's next slot, and `hazard` its chance per day of failing in them. If
# it did, it would wait `spare_wait` more days for a spare, or `last_spare_wait` once the shelf is
# empty. Each action `saves` money, apart from the `days` down that it spares; that is −inf if it
# cannot be done. If the asset waits, it saves `with_group` or `with_visit` by being sure of company
# at its next slot, and `later_gain` by a job then. `regret` is what it would cost to have to
# replace it then, where the tables leave it down. An asset that `is_idle` is far from any job.
APPRAISAL = record(
    [
        *("gap", "hazard", "spare_wait", "last_spare_wait"),
        *("with_group", "with_visit", "later_gain", "regret"),
    ],
    ["is_idle"],
    *((name, "f8", len(JOB_NAMES)) for name in ("saves", "days")),
)

_DOUBT = (
    2.0  # by so many times its risk and wear until the next slot, a table's gain may be too low
)


class Prospect(NamedTuple):
    """Assets after a job and a wait: each one's outlook, and its stencil if it lasts."""

    outlooks: Array
    stencils: Array
    beliefs: Array
    grids: Array

    def mean(self, flat: Flat, row: int, block: Any, risk: Any) -> np.ndarray:
        """The mean of a table's block, where the asset is down with the chance `risk`."""
        blocks, means = np.empty(self.outlooks.shape, np.int64), np.empty(self.outlooks.shape)
        blocks[...], means[...] = block, risk
        own = self.outlooks.ravel(), self.stencils, self.beliefs, self.grids
        _means.on_trust(*own, flat.numbers[row], flat.starts, blocks.ravel(), means.ravel())
        return means

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each asset's places within a table's block, and their chances. The last is being down."""
        own = self.outlooks[..., None]
        is_listed = np.logical_and.accumulate(self.stencils["weight"] != 0, axis=1)
        shape = (*own.shape[:-1], width := is_listed.sum(axis=1).max())
        stencils, is_listed = (x[:, :width].reshape(shape) for x in (self.stencils, is_listed))
        depth, size = (self.grids[name][own["asset"]] for name in ("depth", "nodes"))
        made = _repairs_after(self.beliefs["repairs"][own["episode"], own["asset"]], own["job"])
        nodes = np.append(stencils["node"] * is_listed, size - 1, axis=-1)
        lasting = np.where(is_listed, stencils["weight"], 0) * (1 - own["risk"])
        return np.minimum(made, depth - 1) * size + nodes, np.append(lasting, own["risk"], axis=-1)


@formula
def _repairs_after(repairs: Any, job: Any) -> Any:
    return (repairs + (job == REPAIR)) * (job != REPLACE)


@lean
def _means(
    outlooks: Array,
    stencils: Array,
    beliefs: Array,
    grids: Array,
    table: Array,
    starts: Array,
    blocks: Array,
    risks: Array,
) -> None:
    for q in range(len(outlooks)):
        own, grid = outlooks[q], grids[outlooks[q].asset]
        made = _repairs_after(beliefs[own.episode, own.asset].repairs, own.job)
        start = (
            starts[own.asset] + (blocks[q] * grid.depth + min(made, grid.depth - 1)) * grid.nodes
        )
        lasting = average(stencils[q], table, start)
        risks[q] = (1 - risks[q]) * lasting + risks[q] * table[start + grid.nodes - 1]


class Appraiser:
    """A planner's model and tables, with what it reads of each asset as plain arrays (N,)."""

    def __init__(self, model: Model, tables: Tables, assumptions: Assumptions) -> None:
        self.model, self.tables, self.assumptions, self.site = (
            model,
            tables,
            assumptions,
            model.site,
        )
        assets = self.site.assets
        group, spare = (
            linked(self.site.groups, assets["group"]),
            linked(self.site.spares, assets["part"]),
        )
        self.part, self.lead_days = assets["part"].astype(np.int64), np.maximum(spare.lead_days, 1)
        self.failure_cost, self.downtime_cost = (
            assets["failure_cost"].copy(),
            assets["downtime_cost"].copy(),
        )
        self.outage_cost = self.downtime_cost * assets["outage_days"] * (assets["modes"] > 1)
        """The most that is saved by sharing the outage of another mode."""
        self.daily_cost = assets["daily_cost"].copy()
        self.group_loss, self.setup_cost = group.downtime_cost.copy(), group.setup_cost.copy()
        self.has_standby = (assets["group"] != NONE) & (group["size"] > group.needed)
        self.kept = spare.holding_cost * assumptions.thrift
        """What is saved per day by using a spare, and so not keeping it."""


class Today:
    """B episodes as the planner knows them. `steps` is one step for all, or one for each (B, 1)."""

    def __init__(
        self, known: Appraiser, steps: Any, beliefs: Beliefs, stores: Array, arriving: Array
    ) -> None:
        self.known, self.steps, self.beliefs, self.stores = known, steps, beliefs, stores
        self.arriving = arriving
        model, site, (count, n) = known.model, known.site, beliefs.records.shape
        self.episodes, self.failed = np.arange(count)[:, None], beliefs.records["failed"] > 0
        self._step = np.zeros(count, np.int64) + np.ravel(steps)
        self._day, self._weight = site.steps["day"][self._step], site.steps["weight"][self._step]
        self.next_stage = model.next_job[model.family, model.stage_from[steps + 1]]
        """The next stage with a slot for each asset, or the horizon: (N,) or (B, N)."""
        self._restocked = np.zeros((2, count, len(site.spares) + 1), np.int64)
        _restock.on_trust(site.supply, self._step, stores, arriving, self._restocked)

        self.appraisals = own = np.zeros((count, n), APPRAISAL)
        gap, everyone = model.stages.day[self.next_stage] - site.steps["day"][steps], np.arange(n)
        risk = beliefs.outlook(self.episodes, everyone, HOLD, gap)["risk"]
        own["gap"], own["hazard"] = gap, risk / gap * ~self.failed
        for k, name in enumerate(("spare_wait", "last_spare_wait") if len(site.spares) else ()):
            own[name] = self.spare_wait(self.episodes, everyone, self.next_stage, k)

    def spare_wait(self, episode: Any, asset: Any, stage: Any, is_emptied: int = 0) -> np.ndarray:
        """For how many days after `stage` the asset could not be replaced, for want of a spare."""
        model, family = self.known.model, self.known.model.family[asset]
        stocked = self._restocked[is_emptied, episode, self.known.part[asset]]
        later, soonest = (
            model.stages.day[model.next_replacement[family, s]]
            for s in (model.stage_from[stocked], stage)
        )
        # A crew on call comes when the spare does, and would have come halfway to the stage.
        sooner = later - model.site.steps["day"][stocked] - (soonest - self._day[episode]) / 2
        return np.maximum(0, later - soonest - model.covered[family, stage] * sooner)

    def look_ahead(self, episode: Any, asset: Any, job: Any, stage: Any) -> Prospect:
        """After this job today, and none before `stage`."""
        model = self.known.model
        days = model.stages.day[stage] - self._day[episode]
        answers = self.beliefs.outlook_on(model.grids, episode, asset, job, days)
        return Prospect(*answers, self.beliefs.records, model.grids)

    def shortage(self, prospect: Prospect, measure: int, risk: Any) -> np.ndarray:
        """One measure of having no spare, in the tables' money."""
        tables, own = self.known.tables, prospect.outlooks
        block = tables.shortage_of[
            self.known.model.family[own["asset"]], self._step[own["episode"]]
        ]
        return prospect.mean(tables.shortages, measure, block, risk)

    def cost(
        self, episode: Any, asset: Any, job: Any, stage: Any
    ) -> tuple[Any, Any, Any, Prospect]:
        """The cost of this job and of nothing more before `stage`, its days down, and its risk.

        The cost leaves out those days down, whose price depends on the rest of the group.
        """
        known, prospect = self.known, self.look_ahead(episode, asset, job, stage)
        model, tables, works = (
            known.model,
            known.tables,
            works_after(self.failed[episode, asset], job),
        )
        caution = np.where(works, known.assumptions.caution, 1.0)
        risk = np.minimum(1.0, caution * prospect.outlooks["risk"])
        later, fails = prospect.mean(tables.values, values.VALUE, stage, risk), risk * works
        # The tables price a job's outage for the asset, but not for a group that it leaves short.
        outage = known.site.assets["outage_days"][asset] * known.has_standby[asset]
        down = caution * prospect.outlooks["days_down"]
        mended = down * works * model.covered[model.family[asset], stage]
        down += fails * outage - mended
        if len(known.site.spares) and (wait := self.spare_wait(episode, asset, stage)).any():
            share = np.minimum(1.0, wait / known.lead_days[asset])
            later += share**2 * (1 - risk) * self.shortage(prospect, values.LOSS, 0)
            down += risk * wait
        later *= model.stages.weight[stage] / self._weight[episode]
        cost = model.money[asset] * (tables.own_prices[asset, job] + later)
        cost += mended * known.daily_cost[asset]
        fails = fails + prospect.outlooks["mends"]
        return cost + known.failure_cost[asset] * fails, down, risk, prospect

    def appraise_jobs(self, nudges: Array | None) -> None:
        """Fill in what each job saves, at one step with slots. `nudges` (B, N, 4) add to it."""
        known, all_ = self.known, self.appraisals
        is_near = self._near_a_job() if known.site.steps["is_stage"][self.steps] else self.failed
        if nudges is not None:
            is_near = is_near | (nudges[..., REPAIR:] > 0).any(axis=-1)
        all_["is_idle"], all_["saves"][..., REPAIR:] = ~is_near, -np.inf
        episode, asset = np.nonzero(is_near)
        own, stage, works = (
            all_[episode, asset],
            self.next_stage[asset],
            ~self.failed[episode, asset],
        )
        held, down, risk, prospect = self.cost(episode, asset, HOLD, stage)

        def later(row: int, risk: Any) -> np.ndarray:
            return known.model.money[asset] * prospect.mean(known.tables.values, row, stage, risk)

        own["with_group"] = later(values.SURE_OF_GROUP, risk)
        own["with_visit"] = later(values.SURE_OF_VISIT, risk)
        own["later_gain"] = np.maximum(0, later(values.BEST_GAIN, 0))
        own["regret"] = np.where(works, 0, -later(values.RENEWAL, 1))

        assets, can = known.site.assets, np.zeros((len(own), len(JOB_NAMES)), bool)
        can[:, REPAIR] = works & (
            self.beliefs.records["repairs"][episode, asset] < assets["max_repairs"][asset]
        )
        can[:, REPLACE] = self._restocked[0, episode, known.part[asset]] <= self.steps
        can[:, INSPECT] = works & (assets["inspectable"][asset] > 0)
        row, job = np.nonzero(can)
        cost, days, *_ = self.cost(episode[row], asset[row], job, stage[row])
        own["saves"][row, job], own["days"][row, job] = held[row] - cost, down[row] - days
        own["saves"][:, REPLACE] += known.kept[asset] * own["gap"]
        if not works.all():
            own[~works] = self._against_a_later_call(own[~works], asset[~works])
        all_[episode, asset] = own
        for pair in known.model.pairs:
            pair.appraise(self)
        if nudges is not None:
            all_["saves"][..., REPAIR:] += nudges[..., REPAIR:]

    def _against_a_later_call(self, own: Array, asset: Array) -> Array:
        """Mending a breakdown today saves no more than it does against calling the crew later."""
        known, model = self.known, self.known.model
        days, price = model.later_calls[model.family[asset], self.steps].T
        days, has_call = (
            np.minimum(days, own["gap"]),
            (days < own["gap"]) & ~known.has_standby[asset],
        )
        saves = price + known.setup_cost[asset] - known.daily_cost[asset] * days
        loss = known.site.assets["daily_loss"][asset]
        gain = own["saves"][:, REPLACE] + loss * own["days"][:, REPLACE]
        is_less = has_call & (saves + loss * days > 0) & (saves + loss * days < gain)
        own["saves"][is_less, REPLACE] = saves[is_less]
        own["days"][is_less, REPLACE] = days[is_less]
        own["with_group"][is_less] = own["with_visit"][is_less] = 0
        return own

    def _near_a_job(self) -> np.ndarray:
        """Whether each asset has a slot today, and the tables say that a job might pay."""
        known, own, model = self.known, self.appraisals, self.known.model
        stage = model.stage_from[self.steps]
        prospect = self.look_ahead(self.episodes, np.arange(len(model.family)), HOLD, stage)
        gain = prospect.mean(known.tables.values, values.BEST_GAIN, stage, 0)
        if (lacks_spare := own["spare_wait"] > 0).any():
            gain += lacks_spare * self.shortage(prospect, values.LOSS, 0)
        loss = known.downtime_cost + known.group_loss
        stake = known.failure_cost + loss * (own["gap"] + own["spare_wait"])
        daily = _DOUBT * (own["hazard"] * stake + known.daily_cost) + known.kept
        may_gain = self.failed | (model.money * gain + known.outage_cost + daily * own["gap"] > 0)
        return may_gain & (model.next_job[model.family, stage] == stage)


@lean
def _restock(supply: Array, steps: Array, stores: Array, arriving: Array, out: Array) -> None:
    """The first step with a free spare, as the shelf is and if it were emptied today."""
    for b in range(len(steps)):
        for k in range(len(supply)):
            for is_emptied in range(2):
                step, stock = steps[b], stores[b, k].free * (1 - is_emptied)
                while stock <= 0 and step < supply[k, steps[b]].arrival:
                    step += 1
                    stock += arriving[b % len(arriving), k, step]  # all may share one row
                out[is_emptied, b, k] = step
