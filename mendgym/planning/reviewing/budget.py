"""What each coming year costs in simulated futures, with or without a limit on its cash."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.envs.simulator import Day
from mendgym.envs.state import BILL
from mendgym.problem.costs import HOLD, INSPECT, breakdown_cost, job_cost
from mendgym.problem.plant import Plant
from mendgym.problem.site import site_of
from mendgym.solvers.policy import Totals, in_batches, live_through

YEAR = 365
PERCENTILES = (10, 50, 90)
_LOST = ("days_down", "group_days_down")
CASH = tuple(name for name in BILL if name not in (*_LOST, "end_value"))


@dataclass(frozen=True, eq=False)
class Spending:
    """Money is not discounted. An array is (futures, years), unless it says otherwise."""

    limit: float | None
    """The cash that a year may spend."""
    by_step: np.ndarray
    """(steps,) the mean cash."""
    items: dict[str, np.ndarray]
    """The cash for each thing."""
    lost_production: np.ndarray
    failures: np.ndarray
    availability: np.ndarray

    @property
    def cash(self) -> np.ndarray:
        return np.sum(list(self.items.values()), axis=0)

    @property
    def overspent(self) -> float:
        """The share of the years that cost more than the limit."""
        return float(np.mean(self.cash > (self.limit or np.inf)))

    @property
    def is_kept(self) -> bool:
        """Whether the mean year stays within the limit."""
        return bool(self.cash.mean() <= (self.limit or np.inf))

    def first(self, futures: int) -> "Spending":
        """Only so many of its futures."""
        items = {name: values[:futures] for name, values in self.items.items()}
        others = (own[:futures] for own in (self.lost_production, self.failures, self.availability))
        return Spending(self.limit, self.by_step, items, *others)


def percentiles(values: np.ndarray) -> np.ndarray:
    """Over the futures. With this method, a new future falls between two as often as they say."""
    return np.percentile(values, PERCENTILES, axis=0, method="weibull")


def spend(
    policy: Any,
    plant: Plant,
    futures: int,
    seed: int,
    limit: float | None = None,
    usual: Spending | None = None,
) -> Spending:
    """Play the policy. A `limit` needs the `usual` spending without one."""
    steps = site_of(plant).steps
    years = steps["day"][:-1] // YEAR
    by_step = np.zeros(len(years))

    def play_batch(simulator: PlantSimulator) -> Totals:
        episodes = simulator.episodes
        books = {name: np.zeros((len(episodes), years[-1] + 1)) for name in (*CASH, *_LOST)}
        counts = {name: np.zeros_like(books["orders"]) for name in ("failures", "days_down")}
        before, cash = np.zeros_like(episodes["paid"]), np.zeros_like(books["orders"])

        def watch(step: int, _: Day) -> None:
            for name, book in books.items():
                paid = (episodes["paid"][name] - before[name]) / steps["weight"][step]
                book[:, years[step]] += paid
                if name in CASH:
                    cash[:, years[step]] += paid
                    by_step[step] += paid.sum() / futures
            before[:] = episodes["paid"]
            for name, count in counts.items():
                count[:, years[step]] = episodes[name]

        own = policy if limit is None or not usual else _Limited(policy, limit, usual, years, cash)
        live_through(own, plant, simulator, watch)
        return books | {f"{name} counted": np.diff(so, prepend=0) for name, so in counts.items()}

    totals = in_batches(play_batch, plant, futures, seed)
    lengths = np.bincount(years, np.diff(steps["day"]))
    asset_days = lengths * len({asset.component for asset in plant.assets})
    return Spending(
        limit,
        by_step,
        {name: totals[name] for name in CASH},
        np.sum([totals[name] for name in _LOST], axis=0),
        totals["failures counted"],
        1 - totals["days_down counted"] / asset_days,
    )


class _Limited:
    """A policy whose planned jobs wait when the year's money is short. `cash` has been spent.

    A breakdown is always mended. Planned work leaves the rest of the year its usual share of the
    money, and goes by the risk that it removes for its price.
    """

    def __init__(
        self, policy: Any, limit: float, usual: Spending, years: np.ndarray, cash: np.ndarray
    ) -> None:
        self._policy, self._limit, self._years, self._cash = policy, limit, years, cash
        wanted = np.bincount(years, usual.by_step)
        to_come = np.cumsum(wanted)[years] - np.cumsum(usual.by_step)
        self._kept = to_come * np.minimum(1, limit / np.maximum(wanted, 1e-300))[years]

    def reset(self, plant: Plant, n_episodes: int) -> None:
        self._policy.reset(plant, n_episodes)
        self._assets = site_of(plant).assets.view(np.recarray)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        actions, belief = self._policy.act(observations, masks), self._policy.belief
        assets, year = self._assets, self._years[belief.step]
        jobs = actions[:, : len(assets)]
        if not jobs.any():
            return actions
        costs, is_down = job_cost(assets, jobs), belief.components["failed"] > 0
        free = self._limit - self._cash[:, year] - self._kept[belief.step]
        is_short, free = costs.sum(axis=1) > free, free - (costs * is_down).sum(axis=1)
        rows, columns = np.nonzero((jobs != HOLD) & ~is_down & is_short[:, None])
        own = assets[columns].view(np.recarray)
        outlook = belief.assets.outlook(rows, columns, HOLD, own.usual_gap)
        at_stake = breakdown_cost(own, outlook["risk"] + outlook["mends"], 0)
        worth = (at_stake + outlook["risk"] * own.daily_loss) / (costs[rows, columns] + 1e-9)
        order = np.lexsort((-worth, jobs[rows, columns] != INSPECT, rows))
        rows, columns = rows[order], columns[order]
        ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
        for rank in range(ranks.max(initial=-1) + 1):
            b, i = rows[ranks == rank], columns[ranks == rank]
            fits = costs[b, i] <= free[b].clip(0)
            free[b] -= costs[b, i] * fits
            jobs[b[~fits], i[~fits]] = HOLD
        return actions
