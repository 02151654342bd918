"""Lagrangian relaxation: prices on visits take the place of the workday cost and the capacity.

Under any prices, the components' least costs, less the most that a workshop could earn from those
prices beyond its workday cost, are a lower bound. The search for good prices only tightens it.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.solvers.bound.component import empty_tables, plan
from mendgym.solvers.bound.truth import Truth

MOST_PRICES = 2_000_000
_ROUND_WORK = 15_000  # what a round costs outside compiled code


class Relaxed(NamedTuple):
    """The best bound found, its prices (N, S), and each component's least cost under them."""

    bound: float
    prices: np.ndarray
    costs: np.ndarray
    work: int


def relax(truth: Truth, most_rounds: int, most_work: float, enough: float = math.inf) -> Relaxed:
    """Raise the bound by supergradient steps, until it passes `enough` or a limit is reached."""
    n, slots = len(truth.rul), len(truth.capacity)
    places = np.maximum(truth.capacity, 1)
    tables, costs = empty_tables(truth, 1), np.empty((n, 2))
    parts_needed = np.maximum(0, truth.days[-1] - truth.rul) / truth.lives[:, :4].mean(axis=1)
    ceilings = 1.5 * truth.replacement_cost * parts_needed
    if n * slots > MOST_PRICES:
        prices = (truth.workday_cost / places)[None]
        work = plan(truth, 0, prices, ceilings, tables, np.empty((1, slots), bool), costs)
        return Relaxed(costs[:, 0].sum(), prices, costs[:, 0], work)

    # Each workday's cost is shared among the components and, in the last row, the slot's places.
    # A share grows exponentially with its use. A full slot charges a toll on top.
    shares = np.ones((n + 1, slots))
    shares[-1] = n * (places < n)
    tolls, prices, visits = _Tolls(truth), np.zeros((n, slots)), np.zeros((n, slots), bool)
    best, work = Relaxed(-math.inf, prices, ceilings, 0), 0
    for done in range(1, most_rounds + 1):
        shares /= shares.sum(axis=0)
        earlier = prices
        prices = truth.workday_cost * (shares[:-1] + shares[-1] / places) + tolls.values
        if done > 1:
            ceilings = costs[:, 1] + ((prices - earlier) * visits).sum(axis=1)
        work += plan(truth, 0, prices, ceilings, tables, visits, costs) + _ROUND_WORK
        bound = costs[:, 0].sum() - earnings(truth, prices).sum()
        if bound > best.bound:
            best = Relaxed(bound, prices, costs[:, 0].copy(), 0)
        load = visits.sum(axis=0)
        crowded = tolls.values.any() or (load > places).any()
        if bound >= enough or work * (done + 1) > most_work * done:
            break
        if not (crowded or (truth.workday_cost and load.any())):
            break
        rate = 6 / done**0.75
        shares[:-1][visits] *= math.exp(rate)
        shares[-1] *= np.exp(rate * np.minimum(load / places, 2))
        if crowded:
            tolls.adjust(load - truth.capacity, max((done - 1) / most_rounds, work / most_work))
    return best._replace(work=work)


def earnings(truth: Truth, prices: np.ndarray) -> np.ndarray:
    """The most that each slot can earn beyond its workday cost, by serving who pays best."""
    best_first = np.sort(prices, axis=0)[::-1]
    served = np.arange(len(prices))[:, None] < truth.capacity
    return np.maximum(0, (best_first * served).sum(axis=0) - truth.workday_cost)


class _Tolls:
    """A price for each slot, which rises while more components want it than it has places.

    Components flock from slot to slot, which hides how much all the tolls should rise. So each
    toll takes an Adam step (Kingma and Ba 2015), and then they take one step together.
    """

    def __init__(self, truth: Truth) -> None:
        self.values, self._trend, self._power = np.zeros((3, len(truth.capacity)))
        costs = (truth.repair_cost, truth.replacement_cost, truth.downtime_cost, truth.failure_cost)
        self._least_size = 0.3 * min((cost for cost in costs if 0 < cost < math.inf), default=1.0)
        self._weight, self._joint_step, self._joint_sign = 0.0, 0.05, 0

    def adjust(self, excess: np.ndarray, progress: float) -> None:
        """Step by each slot's visits beyond its capacity, ever less as `progress` nears 1."""
        live = (excess > 0) | (self.values > 0)
        excess = excess * live
        self._trend += 0.25 * (excess - self._trend)
        self._power += 0.1 * (excess**2 - self._power)
        self._weight += 0.1 * (1 - self._weight)
        sign = np.sign(excess.sum())
        growth = 1.3 if sign * self._joint_sign > 0 else 0.6
        self._joint_step, self._joint_sign = min(max(self._joint_step * growth, 0.01), 0.3), sign
        own = 0.6 * (1 - progress) * self._trend / np.sqrt(self._power / self._weight + 1e-9)
        size = (self._least_size + self.values.max()) * (1 - progress)
        self.values = np.maximum(0, self.values + size * (own + sign * self._joint_step * live))
