"""What it is expected to cost if a component's next service is at each visible slot."""

import math
from typing import NamedTuple

from mendgym.beliefs.fleet import DAY
from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws.chance import normal_cdf
from mendgym.laws.kalman import after_job, risk_when_watched
from mendgym.laws.recovery import expected_recovery
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, job_cost
from mendgym.solvers.planner import cost_to_go
from mendgym.solvers.planner.cost_to_go import FAILED, Tables, downtime, look_around, look_up

NEVER = 1e15


class _Own(NamedTuple):
    """One component's share of the tables. The three arrays are indexed by days left and RUL."""

    held: Array
    repaired: Array
    renewed: Array
    may_replace: bool
    step: float
    doubt: float
    failure_cost: float


@lean
def service_options(rules: Record, c: Record, calendar: Array, tables: Tables, out: Array) -> None:
    """Fill `out` (slots + 1, 3): the cost of a next service by each action at each slot.

    The last row is for no service at any of them. A working component that fails while it waits
    is replaced instead.
    """
    new, new_std = after_job(rules, c, REPLACE)
    repaired, repaired_std = after_job(rules, c, REPAIR)
    own, share = _own_tables(rules, c, tables, new), expected_recovery(rules, c.repairs)[0]
    goes_on = 0.0 if rules.failure_ends_episode else 1.0  # whether a failure has a future
    fails, waited = 1.0 * c.failed, 0.0  # by the slot: the chance of a failure, and its downtime
    out[:] = NEVER
    for slot in range(len(out)):
        day, failed_before = calendar[slot, DAY], fails
        if day and not c.failed:
            fails = max(fails, risk_when_watched(rules, c, day, own.doubt, tables.learning))
        if slot:
            gap = day - calendar[slot - 1, DAY]
            waited += failed_before * downtime(rules, gap)
            waited += (fails - failed_before) * downtime(rules, (gap - 1) / 2)
        so_far, days_left = (fails - c.failed) * own.failure_cost + waited, calendar[-1, DAY] - day
        if slot == len(out) - 1:
            working = look_up(own.held[days_left], (c.rul - day) / own.step)
            broken = own.held[days_left, FAILED]
            out[slot, HOLD] = so_far + (1 - fails) * working + goes_on * fails * broken
            return
        gap = calendar[slot + 1, DAY] - day
        broken = downtime(rules, gap) + own.held[days_left - gap, FAILED]
        if own.may_replace:
            later = own.renewed[days_left - gap]
            broken = job_cost(rules, REPLACE) + _onwards(rules, own, later, new, new_std, gap)
            out[slot, REPLACE] = so_far + (1.0 if goes_on else 1 - fails) * broken
        if c.repairs_left and not c.failed:
            later, mean = own.repaired[days_left - gap], repaired - (1 - share) * min(day, c.rul)
            mended = job_cost(rules, REPAIR) + _onwards(rules, own, later, mean, repaired_std, gap)
            out[slot, REPAIR] = so_far + (1 - fails) * mended + goes_on * fails * broken


@inlined
def _own_tables(rules: Record, c: Record, tables: Tables, new_life: float) -> _Own:
    life = _nearest(tables.lives, new_life)
    grade = _nearest(tables.doubts[life], tables.doubt_share * c.spread + tables.least_doubt)
    _, _, budgets, layers, depth, _, _ = tables.values.shape
    budget = min(max(c.repairs + c.repairs_left, depth - budgets), depth - 1)
    values = tables.values[life, grade, budget - (depth - budgets)]
    layer, made = min(c.replacements_left, layers - 1), max(0, budget - c.repairs_left)
    renewed = cost_to_go.layer_after_replacement(rules, layer, layers)
    held, repaired = values[layer, made], values[layer, min(made + 1, budget)]
    may_replace = c.replacements_left > 0 and renewed >= 0
    step, doubt = tables.steps[life, grade], tables.doubts[life, grade]
    return _Own(held, repaired, values[renewed, 0], may_replace, step, doubt, tables.failure_cost)


@inlined
def _onwards(rules: Record, own: _Own, later: Array, mean: float, std: float, gap: int) -> float:
    """The expected cost after a service, with `later` the table's row at the slot after it."""
    fails = normal_cdf((gap - mean) / max(std, 0.1)) if mean - gap < 5 * std else 0.0
    resolved = math.sqrt(max(0.0, std**2 - own.doubt**2))
    safe = look_around(later, (mean - gap) / own.step, resolved / own.step)
    broken = own.failure_cost + downtime(rules, gap - 1 - mean)
    broken += 0.0 if rules.failure_ends_episode else later[FAILED]
    return fails * broken + (1 - fails) * safe


@lean
def _nearest(grid: Array, value: float) -> int:
    best = 0
    for index in range(1, len(grid)):
        if abs(grid[index] - value) < abs(grid[best] - value):
            best = index
    return best
