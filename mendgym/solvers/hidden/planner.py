"""A planner for hidden damage: it prices a failure by what it means to the system."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mendgym.beliefs.hidden import after_job, after_reading, failure
from mendgym.compiling import Array, Record, compiled, lean
from mendgym.problem.costs import HOLD, INSPECT, REPLACE, job_cost, visit_cost
from mendgym.problem.groups import criticalities, spare_members
from mendgym.problem.hidden import FORESIGHT, JOBS, System
from mendgym.problem.published import Published
from mendgym.solvers.hidden.base import HiddenBaseline

_REPLACE, _INSPECT = JOBS.index(REPLACE), JOBS.index(INSPECT)
_TIMES = 3  # at which the coming risk is sampled


class HiddenPlanner(HiddenBaseline):
    """Looks `steps` ahead, as if nothing more were done, and weighs the risk by `caution`.

    It takes the replacement that saves most, prices the others again, and repeats. It inspects
    where a replacement that follows the reading would save `doubt` times the inspection's cost.
    It makes a visit only if the savings pay for it. It relaxes two things. Where a rise in risk is
    charged, it does not count on the larger charge for a fall. Where cracks share a cause, it reads
    the plain beliefs, and does not count on what one inspection will tell of the others.
    """

    name = "planner"

    def decide(self) -> np.ndarray:
        actions, belief, own = super().decide(), self.belief, self.settings
        known = (belief.chances, belief.ages, belief.steps_left)
        _plan(tuple(belief.system), known, own["steps"], own["caution"], own["doubt"], actions)
        return actions

    def variants(self, problem: Published) -> Sequence[dict[str, Any]]:
        grid = itertools.product((2, 4, 8, 14), (0.25, 0.5, 1.0, 2.0), (0.5, 1.0, 2.0, 4.0))
        return [dict(zip(("steps", "caution", "doubt"), own, strict=True)) for own in grid]


@lean
def _weigh_times(rules: Record, steps: int, times: Array, weights: Array) -> None:
    """Choose times after this step, and the cost of the system being down at each."""
    for k in range(_TIMES):
        times[k], weights[k] = round(k * (steps - 1) / (_TIMES - 1)), 0.0
    for step in range(steps):
        weight = rules.discount ** (step + 1)
        if rules.charges_rise:  # the charges for rises, summed by parts
            weight = rules.discount**step - weight * (step < steps - 1)
        weights[round(step * (_TIMES - 1) / max(1, steps - 1))] += rules.failure_cost * weight


@lean
def _loss(risks: Array, prices: Array, i: int) -> float:
    loss = 0.0
    for k in range(_TIMES):
        loss += risks[k, i] * prices[k, i]
    return loss


@compiled
def _plan(
    arrays: tuple, known: tuple, ahead: int, caution: float, doubt: float, out: Array
) -> None:
    system, (chances, ages, steps_left) = System(*arrays), known
    rules, (_, n, states) = system.rules[0], chances.shape
    times, weights = np.empty(_TIMES, np.int64), np.empty(_TIMES)
    held, renewed, prices = np.empty((_TIMES, n)), np.empty((_TIMES, n)), np.empty((_TIMES, n))
    worn, read, new = np.empty((n, states)), np.empty(states), np.empty(states)
    counts, older = np.empty((n + 1, spare_members(rules) + 2)), np.empty(n, np.int64)
    for b, actions in enumerate(out):
        _weigh_times(rules, max(1, min(ahead, FORESIGHT, steps_left[b])), times, weights)
        for i, c in enumerate(system.components):
            older[i] = after_job(system, c, chances[b, i], ages[b, i], HOLD, worn[i])
            age = after_job(system, c, chances[b, i], ages[b, i], REPLACE, new)
            for k, time in enumerate(times):
                held[k, i] = failure(system, c, worn[i], older[i], time)
                renewed[k, i] = failure(system, c, new, age, time)
        saved, best = 0.0, 0
        while best >= 0:
            for k in range(_TIMES):
                criticalities(spare_members(rules) + 1, held[k], counts, prices[k])
                for i in range(n):
                    prices[k, i] *= caution * weights[k]
            most, best = 0.0, -1
            for i, c in enumerate(system.components):
                gain = _loss(held, prices, i) - _loss(renewed, prices, i) - job_cost(c, REPLACE)
                if gain > most and not actions[i]:
                    most, best = gain, i
            if best >= 0:
                saved, actions[best] = saved + most, _REPLACE
                for k in range(_TIMES):
                    held[k, best] = renewed[k, best]
        for i, c in enumerate(system.components):
            gain = 0.0
            for reading in range(0 if actions[i] else system.sight.shape[1]):
                chance = after_reading(system, c, worn[i], reading, read)
                age = after_job(system, c, read, older[i], REPLACE, new)
                saving = -rules.discount * job_cost(c, REPLACE)
                for k, time in enumerate(times):
                    if time:
                        risk = failure(system, c, read, older[i], time)
                        saving += prices[k, i] * (risk - failure(system, c, new, age, time - 1))
                gain += chance * max(0.0, saving)
            if gain > doubt * job_cost(c, INSPECT):
                saved, actions[i] = saved + gain / doubt - job_cost(c, INSPECT), _INSPECT
        for i in range(n if saved < visit_cost(rules) else 0):
            actions[i] = 0
