"""A standby pair solved as one, by dynamic programming on both members and their spares.

Each member is worth what the other lacks, so their own tables miss plans such as leaving one down.
A shelf has two units, each with the stages until it arrives. The last such delay stands for none.
"""

from typing import Any, NamedTuple

import numpy as np

from mendgym.compiling import Array
from mendgym.problem import places
from mendgym.problem.costs import HOLD, INSPECT, REPAIR, REPLACE, outage_days
from mendgym.problem.site import NONE, linked
from mendgym.solvers.plant.families import Family
from mendgym.solvers.plant.offers import job_sizes, own_prices
from mendgym.solvers.plant.values import NEVER

# Values in a table, times the plant's assets: among many, a pair is not worth its time.
_MOST_VALUES = 30_000_000
JOBS = np.arange(INSPECT)
_BOTH = np.stack(np.meshgrid(JOBS, JOBS, indexing="ij"), axis=-1)  # (job, job, member)


class _Member(NamedTuple):
    """A chain as matrices over its n nodes of all depths."""

    waits: Array  # (gaps, n, n)
    risk: Array  # (gaps, n), which is 1 for a node that is down
    days_down: Array  # (gaps, n)
    is_down: Array  # (n,)
    moves: dict[int, Array]  # (n, n) for a repair, and (1, n) for a replacement
    barred: Array  # (jobs, n)


def _member(family: Family, gaps: Array) -> _Member:
    chain, (depth, nodes) = family.chain, family.first.shape

    def dense(stencils: Array) -> np.ndarray:
        listed = np.logical_and.accumulate(stencils["weight"] != 0, axis=-1)
        out, where = np.zeros((*listed.shape[:-1], nodes), np.float32), np.nonzero(listed)
        np.add.at(out, (*where[:-1], stencils["node"][where]), stencils["weight"][where])
        return out

    risk = np.column_stack([chain.risk, np.ones(len(gaps))])
    days_down = np.column_stack([chain.days_down, gaps])
    waits = np.pad(dense(chain.waits[:, 0]), [(0, 0), (0, 1), (0, 0)]) * (1 - risk[..., None])
    waits[..., -1] += risk
    repair, made = np.zeros((depth, nodes, depth, nodes), np.float32), np.arange(depth)
    repair[made, :-1, np.minimum(made + 1, depth - 1)] = dense(chain.repairs)
    new = np.pad(dense(chain.replacement), (0, (depth - 1) * nodes))
    is_down, barred = np.tile(np.arange(nodes) == nodes - 1, depth), np.zeros((3, depth * nodes))
    barred[REPAIR] = NEVER * (is_down | np.repeat(made >= family.asset.max_repairs, nodes))
    moves = {REPAIR: repair.reshape(depth * nodes, -1), REPLACE: new[None]}
    waits = np.kron(np.eye(depth), waits).astype(np.float32)
    return _Member(waits, np.tile(risk, depth), np.tile(days_down, depth), is_down, moves, barred)


class Pair:
    """`before` and `after` a stage's jobs, the least costs (S + 1, shelves, nodes, nodes)."""

    def __init__(self, model: Any, members: Array) -> None:
        self.model, self.members, site = model, members, model.site
        self.assets = assets = site.assets[members].view(np.recarray)
        self.group = linked(site.groups, assets.group[0])
        self.is_shared = assets.part[0] == assets.part[1]
        # What can be ordered of each part: the units that one more, and then two more, stand for.
        lots = [[[0, 1], [1, 1]]] * 2 if self.is_shared else [[[1, 0]], [[0, 1]]]
        self.lots = {k: np.array([[0, 0], *own]) for k, own in zip(assets.part, lots, strict=True)}
        self.lots.pop(NONE, None)
        self.none = 1 + (model.review[list(self.lots), :-1] - model.stage_from[1:]).max(initial=0)
        delays = np.indices((self.none + 1,) * 2).reshape(2, -1).T * (assets.part != NONE)
        delays = np.sort(delays) if self.is_shared else delays
        self.shelves, numbers = np.unique(delays, axis=0, return_inverse=True)
        self._numbers = numbers.reshape(self.none + 1, -1)
        used = np.sort(_BOTH == REPLACE)[..., ::-1] if self.is_shared else _BOTH == REPLACE
        self.taken = self.shelf(np.where(used, self.none, self.shelves[:, None, None]))
        self.lacking = NEVER * (used & (self.shelves[:, None, None] > 0)).any(axis=-1)
        self.families = [model.families[f] for f in model.family[members]]
        nodes = [own.first.size for own in self.families]
        self.shape = (len(model.stages.day), len(self.shelves), *nodes)

    def shelf(self, delays: Array) -> np.ndarray:
        """The numbers of the shelves with these delays (..., 2)."""
        return self._numbers[delays[..., 0], delays[..., 1]]

    def orders(self, part: int, stage: int, target: int) -> tuple[np.ndarray, np.ndarray, float]:
        """For each quantity: where it leads each of a stage's shelves, and what it costs.

        Where a larger batch pays, the shelf's units bear only their share of it, which comes last.
        """
        lots, days = self.lots[part], self.model.stages.day
        uses = (days[-1] - days[target]) * (1 / self.assets.life[self.assets.part == part]).sum()
        share = 1 / max(1, min(self.model.batches[part], uses) / (len(lots) - 1))
        fills = (lots[:, None] > 0) & (self.shelves == self.none)
        costs = share * self.model.site.spares["order_cost"][part] * lots.any(axis=1)
        return self.shelf(np.where(fills, target - stage, self.shelves)), costs, share

    def _outage_cost(self, is_down: Array) -> np.ndarray:
        """What the jobs' outages cost the group, (..., job, job), from who is down (..., 2)."""
        stays_down = is_down[..., None, None, :] & (_BOTH == HOLD)
        days = np.where(stays_down, np.inf, outage_days(self.assets, _BOTH)).min(axis=-1)
        return self.group.downtime_cost * np.nan_to_num(days, posinf=0)

    def _visit_costs(self) -> np.ndarray:
        """What the jobs pay for room, visits and a set-up at each stage, (S, job, job)."""
        model, site = self.model, self.model.site
        others = np.delete(site.assets, self.members)
        share = 1 / (1 + np.sum(others["usual_gap"] / others["life"]))
        sizes = [job_sizes(own)[JOBS] for own in self.assets]
        scarce = [model.prices @ own.T * bool(len(others)) for own in sizes]
        fits = places.fitting(site.assets[self.members], site.slots)[..., JOBS]
        alone = np.where(fits, scarce, NEVER) + share * site.slots["cost"][:, None]
        alone[..., HOLD] = 0
        limits = np.column_stack([site.slots[name] for name in ("places", "hours", "budget")])
        crowded = (sizes[0][:, None] + sizes[1] > limits[:, None, None] + 1e-9).any(axis=-1)
        costs, both = np.empty((self.shape[0] - 1, 3, 3)), (_BOTH != HOLD).all(axis=-1)
        for s, step in enumerate(model.stages.step[:-1]):
            k, m = np.ix_(*[range(*site.steps["first_slot"][step : step + 2])] * 2)
            once = (
                share * site.slots["cost"][k] * (site.slots["visit"][k] == site.slots["visit"][m])
            )
            together = NEVER * (k == m)[..., None, None] * crowded[k] - once[..., None, None]
            costs[s] = (alone[0, k, :, None] + alone[1, m, None] + both * together).min(axis=(0, 1))
        return costs + self.group.setup_cost * (_BOTH != HOLD).any(axis=-1)

    def solve(self) -> "Pair":
        """Fill in the tables."""
        model, assets, stages, site = self.model, self.assets, self.model.stages, self.model.site
        gaps, spares = np.unique(np.diff(stages.day)), linked(site.spares, assets.part)
        a, b = (_member(family, gaps) for family in self.families)
        own = [own_prices(site, asset, np.inf)[JOBS] for asset in assets]
        self.prices, self.visits = own[0][:, None] + own[1], self._visit_costs()
        is_down = np.stack(np.meshgrid(a.is_down, b.is_down, indexing="ij"), axis=-1)
        fixed = self._outage_cost(is_down).transpose(2, 3, 0, 1)
        fixed = (fixed + a.barred[:, None, :, None] + b.barred[:, None]).astype(np.float32)
        troubles = [self._troubles(a, b, g, gap) for g, gap in enumerate(gaps)]
        holding = ((self.shelves == 0) @ spares.holding_cost)[:, None, None].astype(np.float32)
        nearer = self.shelf(self.shelves - (self.shelves % self.none > 0))
        first = site.steps["first_slot"][stages.step[:-1]]
        cancelled = np.multiply.reduceat(site.slots["cancel_chance"], first)
        self.before, self.after = np.zeros((2, *self.shape), np.float32)
        ends = zip(self.families, model.money[self.members], strict=True)
        self.before[-1] = np.add.outer(*(money * own.last_values.ravel() for own, money in ends))
        for part in self.lots if site.rules[0]["end_value"] else ():
            in_hand = ((self.shelves < self.none) & (assets.part == part)).any(axis=1)
            self.before[-1, in_hand] -= site.spares["order_cost"][part]
        for s in reversed(range(len(first))):
            g, steps = stages.gap[s], np.arange(stages.step[s], stages.step[s + 1])
            # An order between two stages is taken to know what the nearer one does.
            is_early = 2 * (site.steps["day"][steps] - stages.day[s]) <= gaps[g]
            later = self._ordering(self.before[s + 1], s, steps[~is_early])
            later = a.waits[g] @ later @ b.waits[g].T
            later *= stages.weight[s + 1] / stages.weight[s]
            later = self._ordering(later, s, steps[is_early])
            after = self.after[s] = later[nearer] + troubles[g] + holding * int(gaps[g])
            best, prices = after.copy(), self.prices + self.visits[s] + self.lacking
            for i, j in np.argwhere(prices.min(axis=0) < NEVER / 2)[1:]:
                if fixed[i, j].min() < NEVER / 2:
                    served = a.moves[i] @ after if i else after
                    served = (served @ b.moves[j].T if j else served)[self.taken[:, i, j]]
                    served = served + prices[:, i, j, None, None].astype(np.float32)
                    np.minimum(best, served + fixed[i, j], out=best)
            self.before[s] = best + float(cancelled[s]) * (after - best)
        return self

    def _troubles(self, a: _Member, b: _Member, g: int, gap: int) -> np.ndarray:
        """What failures and days down cost in a gap. A risk is taken to grow as a power of time."""
        own = [
            asset.failure_cost * x.risk[g] * ~x.is_down + asset.downtime_cost * x.days_down[g]
            for asset, x in zip(self.assets, (a, b), strict=True)
        ]
        powers = [np.maximum(1, gap * x.risk[g] / (x.days_down[g] + 1e-30)) for x in (a, b)]
        both = gap * np.outer(a.risk[g], b.risk[g]) / (np.add.outer(*powers) - 1)
        return (np.add.outer(*own) + self.group.downtime_cost * both).astype(np.float32)

    def _ordering(self, values: Array, s: int, steps: Array) -> np.ndarray:
        """The values of the next stage's shelves, if the best orders are placed at these steps."""
        for part in self.lots:
            for target in np.setdiff1d(self.model.review[part, steps], NONE):
                shelves, costs, _ = self.orders(part, s + 1, target)
                values = (values[shelves] + costs.astype("f4").reshape(-1, 1, 1, 1)).min(axis=0)
        return values

    def _shelf_at(self, today: Any, stage: int, jobs: Array) -> np.ndarray:
        """Each episode's shelf as seen from a stage, after today's `jobs` (B, 2)."""
        delays, step = np.zeros(jobs.shape, int), int(today.steps)
        for unit, part in enumerate(self.assets.part):
            if part != NONE:
                taken = ((jobs == REPLACE) & (self.assets.part == part)).sum(axis=1)
                rank = unit * self.is_shared + taken - today.stores["stock"][:, part]
                coming = today.arriving[:, part, step + 1 : -1].cumsum(axis=1)
                arrival = step + (rank >= 0) * (1 + (coming <= rank[:, None]).sum(axis=1))
                never = self.none * (arrival == len(self.model.stage_from) - 1)
                delays[:, unit] = self.model.stage_from[arrival] - stage + never
        return self.shelf(delays.clip(0, self.none))

    def _mean(self, table: Array, shelves: Array, first: tuple, second: tuple) -> np.ndarray:
        """The mean of a stage's table, over the members' nodes and their weights."""
        values = table[shelves[..., None, None], first[0][..., None], second[0][..., None, :]]
        return np.einsum("...ab,...a,...b->...", values, first[1], second[1])

    def appraise(self, today: Any) -> None:
        """Rewrite the members' appraisals, so that they gain by the pair's best jobs alone."""
        s, rows = self.model.stage_from[today.steps], np.arange(len(today.failed))
        shelf = self._shelf_at(today, s, np.zeros((len(rows), 2)))
        asked = zip(self.members, (JOBS[:, None], JOBS), strict=True)
        nodes = (today.look_ahead(rows[:, None, None], i, jobs, s).nodes() for i, jobs in asked)
        costs = self._mean(self.after[s], self.taken[shelf], *nodes) + self.lacking[shelf]
        costs += self.prices
        known = today.beliefs.records[:, self.members]
        barred = (known["failed"] > 0) | (known["repairs"] >= self.assets.max_repairs)
        costs += NEVER * (barred[:, None, None] & (_BOTH == REPAIR)).any(axis=-1)
        out = known["back_on"] > self.model.stages.day[s]
        costs += NEVER * (out[:, None, None] & (_BOTH != HOLD)).any(axis=-1)
        stops = costs + self._outage_cost(known["failed"] > 0)
        best = (stops + self.visits[s]).reshape(-1, 9).argmin(axis=1)
        # Jobs that do not pay for a visit may yet share one.
        joining = (stops + NEVER * (self.visits[s] > NEVER / 2)).reshape(-1, 9).argmin(axis=1)
        i, j = np.divmod(np.where(best, best, joining), 3)
        gains = costs[:, :1, :1] - costs
        sides = zip(self.members, (i, j), (j, i), (gains, gains.swapaxes(1, 2)), strict=True)
        for member, job, other, table in sides:
            own, alone = today.appraisals[:, member], table[:, :, HOLD]
            is_open = (alone > -NEVER / 2) & (own["saves"][:, JOBS] > -np.inf)
            own["saves"][:, JOBS] = np.where(is_open, np.minimum(alone, 0), -np.inf)
            added = table[rows, job, other] - table[rows, HOLD, other]
            own["saves"][rows, job] = (alone[rows, job] + added) / 2  # the Shapley value
            own["is_idle"] *= job == HOLD
            for name in ("days", "regret", "with_group", "with_visit", "later_gain"):
                own[name] = 0

    def order(self, today: Any, orders: Array) -> None:
        """Rewrite the quantities of the pair's parts that are reviewed today."""
        stage, targets = self.model.stage_from[today.steps + 1], self.model.review[:, today.steps]
        if not (parts := [k for k in self.lots if targets[k] != NONE]):
            return
        jobs = today.beliefs.records["action"][:, self.members]
        shelf, asked = self._shelf_at(today, stage, jobs), zip(self.members, jobs.T, strict=True)
        nodes = [today.look_ahead(today.episodes[:, 0], i, job, stage).nodes() for i, job in asked]
        for part in parts:
            shelves, costs, share = self.orders(part, stage, targets[part])
            later = self._mean(self.before[stage], shelves[:, shelf], *nodes)
            quantity = (later + costs[:, None]).argmin(axis=0)
            shelf, own = shelves[quantity, shelf], orders[:, part]
            own["quantity"] = np.maximum(quantity, own["batch"] * (quantity > 0) * (share < 1))


def pairs_of(model: Any) -> list[Pair]:
    """The pairs that can be solved: with any slot, no pins or inspections, and their own parts."""
    site, pairs = model.site, []
    for group in site.groups[(site.groups["size"] == 2) & (site.groups["needed"] == 1)]:
        members = site.members[group["first"] :][:2]
        own, parts = site.assets[members], np.delete(site.assets["part"], members)
        shares = np.isin(own["part"], parts) & (own["part"] != NONE)
        special = ("pins", "inspectable", "shutdown_only", "mended")
        is_plain = not (shares.any() or any(own[name].any() for name in special))
        if len(site.slots) and is_plain and not site.slots["on_call"].any():
            pairs.append(Pair(model, members))
    return [own.solve() for own in pairs if np.prod(own.shape) * len(site.assets) <= _MOST_VALUES]
