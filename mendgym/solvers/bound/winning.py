"""Whether an episode can be got through with no failure.

Each component gets a plan of few visits, clear of full slots if it can. Where a slot is still
over capacity, one of its visitors must stay away, and each is tried in turn (conflict-based
search, Sharon et al. 2015). Components that are in nobody's way are never branched on.
"""

import math
from collections.abc import Iterator

import numpy as np

from mendgym.solvers.bound.component import TOLERANCE, empty_tables, plan
from mendgym.solvers.bound.prices import MOST_PRICES, relax
from mendgym.solvers.bound.search import MOST_SEARCHED, least_cost
from mendgym.solvers.bound.truth import Truth

_CALL_WORK = 6_000  # what planning one component costs outside compiled code
_PROOF_ROUNDS = 100


def can_be_won(truth: Truth, most_work: float) -> tuple[bool, bool, int]:
    """The answer, whether it is certain, and the work done. "No" is always certain."""
    truth = truth._replace(
        repair_cost=1.0, replacement_cost=1.0, workday_cost=0.0, failure_cost=math.inf
    )
    alone = relax(truth, 1, 0)
    if alone.bound == math.inf or alone.costs.sum() > truth.capacity.sum():
        return False, True, alone.work
    if len(truth.rul) * len(truth.capacity) > MOST_PRICES:
        return True, False, alone.work
    workshop = _Workshop(truth, alone.costs)
    won = workshop.settle(most_work / 2)
    work = alone.work + workshop.work
    if won is False or (won and workshop.faithful):
        return won, True, work
    # No plan has more visits than there are places, so a bound above that proves a loss.
    places = truth.capacity.sum() + 0.5
    proof = relax(truth, _PROOF_ROUNDS, (most_work - work) / 2, enough=places)
    work += proof.work
    if proof.bound >= places or len(truth.rul) > MOST_SEARCHED:
        return proof.bound < places, proof.bound >= places, work
    truth = truth._replace(
        repair_cost=0.0, replacement_cost=0.0, failure_cost=1.0, downtime_cost=0.0
    )
    failures, exact, searching = least_cost(truth, relax(truth, 1, 0), 1.0, most_work - work)
    return failures == 0, exact or failures > 0, work + searching


class _Workshop:
    def __init__(self, truth: Truth, fewest_visits: np.ndarray) -> None:
        self.truth, self.fewest_visits = truth, fewest_visits
        self.tables, self.costs = empty_tables(truth, 1), np.empty((1, 2))
        shape = (len(truth.rul), len(truth.capacity))
        self.visits, self.barred, self.kept = np.zeros((3, *shape), bool)
        self.load = np.zeros(shape[1], np.int64)
        self.work = 0
        self.faithful = True
        """False if a plan may rest on something that the tables or `truth` merged."""

    def settle(self, most_work: float) -> bool | None:
        """Whether plans exist that fit together, or None if the work ran out."""
        for i in np.argsort(-self.fewest_visits, kind="stable").tolist():
            self._replan(i)
            if self.work > most_work:
                return None
        branches: list[Iterator[bool]] = []
        while self.work <= most_work:
            crowded = np.flatnonzero(self.load > self.truth.capacity)
            if not len(crowded):
                self.faithful &= self._within_truth()
                return True
            branches.append(self._turn_away(crowded[0]))
            while not next(branches[-1], False):
                branches.pop()
                if not branches:
                    return False
        return None

    def _turn_away(self, slot: int) -> Iterator[bool]:
        """Yield for each visitor that can do without the slot. Those tried before it keep it."""
        visitors = np.flatnonzero(self.visits[:, slot] & ~self.kept[:, slot])
        room = self.truth.capacity[slot] - self.kept[:, slot].sum()
        visitors = visitors[: max(0, room + 1)]
        for i in visitors.tolist():
            self.barred[i, slot] = True
            if self._replan(i):
                yield True
            self.barred[i, slot], self.kept[i, slot] = False, True
        self.kept[visitors, slot] = False

    def _replan(self, i: int) -> bool:
        others = self.load - self.visits[i]
        visits = np.empty((1, len(others)), bool)
        for closed in (self.barred[i] | (others >= self.truth.capacity), self.barred[i]):
            prices, ceiling = np.where(closed, math.inf, 0.0)[None], self.fewest_visits[i : i + 1]
            self.work += plan(self.truth, i, prices, ceiling, self.tables, visits, self.costs)
            self.work += _CALL_WORK
            least, paid = self.costs[0]
            if least < math.inf:
                self.faithful &= bool(paid <= least + TOLERANCE)
                self.visits[i], self.load = visits[0], others + visits[0]
                return True
        return False

    def _within_truth(self) -> bool:
        _, parts, wears = self.truth.recoveries.shape
        visits = self.visits.sum(axis=1)
        merged_parts = (self.truth.replacements >= parts) & (visits >= parts - 1)
        merged_wears = (self.truth.repairs.max(axis=1) >= wears) & (visits >= wears)
        return not (merged_parts | merged_wears).any()
