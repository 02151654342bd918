"""What it is expected to cost if a component's next service is at each visible slot."""

import math

from mendgym.agents.belief import after_repair, after_replacement, normal_cdf
from mendgym.agents.cost_to_go import (
    NODES,
    WEIGHTS,
    Tables,
    downtime,
    grid_step,
    layer_after_replacement,
    look_up,
)
from mendgym.envs import HOLD, REPAIR, REPLACE
from mendgym.envs.dynamics import Array, Record, inlined, lean

NEVER = 1e15


@lean
def _nearest(grid: Array, value: float) -> int:
    best = 0
    for index in range(1, len(grid)):
        if abs(grid[index] - value) < abs(grid[best] - value):
            best = index
    return best


@inlined
def _after_service(
    rules: Record,
    later: Array,
    step: float,
    mean: float,
    std: float,
    doubt: float,
    gap: int,
    failure: float,
) -> float:
    """The expected cost from a service on, with `later` the table's row at the slot after it."""
    fails = normal_cdf((gap - mean) / max(std, 0.1)) if mean - gap < 5 * std else 0.0
    resolved = math.sqrt(max(0.0, std**2 - doubt**2))
    safe = 0.0
    for q in range(3):
        safe += WEIGHTS[q] * look_up(later, (mean - gap + NODES[q] * resolved) / step)
    failed = 0.0 if rules.failure_ends_episode else later[-1]
    return fails * (failure + downtime(rules, gap - 1 - mean) + failed) + (1 - fails) * safe


@lean
def service_options(
    rules: Record,
    c: Record,
    calendar: Array,
    tables: Tables,
    out: Array,
) -> None:
    """Fill `out` (slots + 1, 3): the cost of a next service by each action at each slot.

    The last row is for no service at any of them. A working component that fails while it waits
    is replaced instead.
    """
    values, lives, doubts = tables.values, tables.lives, tables.doubts
    failure, learning = tables.failure_cost, tables.learning
    new, new_std = after_replacement(rules, c)
    life = _nearest(lives, new)
    grade = _nearest(doubts, tables.doubt_share * c.spread + 0.01 * rules.life_low)
    step, doubt = grid_step(rules, lives[life]), doubts[grade]
    budgets, layers, depth = values.shape[2], values.shape[3], values.shape[4]
    budget = min(max(c.repairs + c.repairs_left, depth - budgets), depth - 1)
    table = values[life, grade, budget - (depth - budgets)]
    layer = min(c.replacements_left, layers - 1)
    renewed = layer_after_replacement(rules, layer, layers) if c.replacements_left else -1
    made = max(0, budget - c.repairs_left)
    repaired, repaired_std = after_repair(rules, c)
    share = rules.recovery_mean * math.exp(-rules.recovery_decay * c.repairs)
    now = math.sqrt(c.rr + 1e-6)
    margin = max(c.r - rules.failure_threshold, -4 * now)
    days_left, slots = calendar[-1, 0], len(out) - 1
    fails, waited = 1.0 * c.failed, 0.0
    for j in range(slots + 1):
        day = calendar[j, 0]
        std = min(now, doubt) + max(0.0, now - doubt) * math.exp(-learning * day)
        before = fails
        if not c.failed and day:
            reach = normal_cdf((margin - day) / std) / max(normal_cdf(margin / std), 1e-300)
            fails = max(fails, 1 - reach)
        if j:
            gap = day - calendar[j - 1, 0]
            waited += before * downtime(rules, gap) + (fails - before) * downtime(
                rules, (gap - 1) / 2
            )
        so_far = (fails - c.failed) * failure + waited
        ends = rules.failure_ends_episode
        out[j, HOLD] = out[j, REPAIR] = out[j, REPLACE] = NEVER
        if j == slots:
            row = table[layer, made, days_left - day]
            out[j, HOLD] = so_far + (1 - fails) * look_up(row, (c.rul - day) / step)
            out[j, HOLD] += 0.0 if ends else fails * row[-1]
            continue
        gap = calendar[j + 1, 0] - day
        days = days_left - day - gap
        broken = downtime(rules, gap) + table[layer, 0, days, -1]
        if renewed >= 0:
            row = table[renewed, 0, days]
            broken = rules.replacement_cost
            broken += _after_service(rules, row, step, new, new_std, doubt, gap, failure)
            out[j, REPLACE] = so_far + (1 - fails if ends else 1.0) * broken
        if c.repairs_left and not c.failed:
            row = table[layer, min(made + 1, budget), days]
            mean = repaired - (1 - share) * min(day, c.rul)
            mended = rules.repair_cost
            mended += _after_service(rules, row, step, mean, repaired_std, doubt, gap, failure)
            out[j, REPAIR] = so_far + (1 - fails) * mended + (0.0 if ends else fails * broken)
