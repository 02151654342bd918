"""The bound of many episodes, within a fixed amount of work."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mendgym.errors import InputError
from mendgym.problem.costs import unit_prices
from mendgym.problem.plant import Plant
from mendgym.problem.scenario import Scenario
from mendgym.solvers.bound.prices import relax
from mendgym.solvers.bound.search import MOST_SEARCHED, least_cost, rounded_up
from mendgym.solvers.bound.truth import Truth, reveal
from mendgym.solvers.bound.winning import can_be_won

# Work is counted, not timed, so that no result depends on the machine. A unit is about 8 ns.
_WORK, _EPISODE_WORK = 3e9, 2e8
_STATE_WORK, _MOST_STATES = 100, 300_000
_ROUNDS = 150
_COSTS = ("repair_cost", "replacement_cost", "workday_cost", "failure_cost", "downtime_cost")


@dataclass(frozen=True, eq=False)
class Bound:
    """What hindsight allows in each episode."""

    cost: np.ndarray
    """The least cost, or a lower bound on it. Where a failure ends the episode, it is the cost of
    winning, and NaN if the episode cannot be won."""
    winnable: np.ndarray
    """Whether some plan has no failure. Unless `exact`, true means "not ruled out"."""
    exact: bool
    """Whether every entry of both was proved."""
    method: str
    """A few words for a table."""


class _Episode(NamedTuple):
    cost: float
    winnable: bool
    exact: bool
    work: int


def hindsight_bound(scenario: Scenario | Plant, episodes: int, seed: int = 0) -> Bound:
    """The best that can be done, knowing the future. Episode i is `env.reset(seed=seed + i)`.

    Small fleets are solved exactly. Larger ones get a Lagrangian relaxation of the capacity and
    the workday cost. The episodes share about half a minute of work, and each gets at least one
    pass over its components, so very many or very long episodes get a looser bound.

    In a plant, each asset is solved on its own, and no episode is ruled out as unwinnable.
    """
    if not isinstance(episodes, int | np.integer) or episodes < 1:
        raise InputError(f"episodes: must be a whole number, 1 or more, got {episodes!r}")
    if isinstance(scenario, Plant):
        from mendgym.solvers.plant.hindsight import METHOD, least_costs

        return Bound(least_costs(scenario, episodes, seed), np.ones(episodes, bool), False, METHOD)
    prices = list(unit_prices(scenario).values())
    unit = _unit_of_cost(prices[:3] if scenario.failure_ends_episode else prices)
    searched = scenario.n_components <= MOST_SEARCHED
    # Tolerances are absolute, so costs are brought near 1. A power of two loses no digit.
    scale = 2.0 ** math.frexp(max(prices[:3]))[1]
    results: dict[int, _Episode] = {}
    unsolved, left, share = list(range(episodes)), _WORK, 0.0
    # What the easy episodes leave over goes to the hard ones.
    while unsolved and min(left / len(unsolved), _EPISODE_WORK) > 2 * share:
        share = min(left / len(unsolved), _EPISODE_WORK)
        states = min(int(share) // _STATE_WORK, _MOST_STATES)
        truths = reveal(scenario, [seed + index for index in unsolved], states)
        for index, truth in zip(unsolved, truths, strict=True):
            rescaled = truth._replace(**{name: getattr(truth, name) / scale for name in _COSTS})
            results[index] = _solve(rescaled, unit / scale, searched, share)
            left -= results[index].work
        unsolved = [index for index in unsolved if not results[index].exact and searched]
    cost, winnable, exact, _ = map(np.array, zip(*results.values(), strict=True))
    return Bound(cost * scale, winnable, bool(exact.all()), _method(exact))


def _solve(truth: Truth, unit: float, searched: bool, most_work: float) -> _Episode:
    winnable, certain, work = can_be_won(truth, most_work / 2)
    if not winnable and truth.failure_cost == math.inf:
        return _Episode(math.nan, False, True, work)
    # A bound above the dearest way of winning proves a loss after all.
    too_dear = math.inf
    if truth.failure_cost == math.inf:
        place = truth.repair_cost + truth.replacement_cost + truth.workday_cost
        too_dear = 1 + place * truth.capacity.sum()
    # A search needs only rough prices, but finer ones the more components it has.
    rounds, share = (8 + len(truth.rul) ** 2 // 2, 0.6) if searched else (_ROUNDS, 1.0)
    relaxed = relax(truth, rounds, share * (most_work - work), enough=too_dear)
    cost, exact, work = relaxed.bound, False, work + relaxed.work
    if searched and cost < too_dear:
        cost, exact, searching = least_cost(truth, relaxed, unit, most_work - work)
        work += searching
    if cost >= too_dear:
        return _Episode(math.nan, False, True, work)
    return _Episode(rounded_up(cost, unit), winnable, exact and certain, work)


def _unit_of_cost(prices: list[float]) -> float:
    """The largest number that all the costs are multiples of, or 0 if there is no round one."""
    thousandths = [Fraction(str(price)) * 1000 for price in prices]
    if any(cost.denominator > 1 for cost in thousandths):
        return 0.0
    return math.gcd(*(cost.numerator for cost in thousandths)) / 1000


def _method(exact: np.ndarray) -> str:
    if exact.all():
        return "exact"
    if exact.any():
        return f"exact in {exact.sum():,} of {len(exact):,} episodes, else relaxed"
    return "Lagrangian relaxation"
