"""One component's cheapest plan when each visit to the workshop has a price.

The state is (part, wear, expiry), where expiry is the day on which the RUL would reach zero. A
later expiry never costs more, so the cost to go is a staircase in it: a short list of steps
(expiry needed, cost). Dynamic programming over these lists needs no grid, and so is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.envs import HOLD, REPAIR, REPLACE
from mendgym.envs.dynamics import Array, Record, lean
from mendgym.planning.bound.truth import Truth

FAILED = -1  # in place of a wear
TOLERANCE = 1e-7
_MOST_STEPS = 24
_NEED, _COST = 0, 1


class Tables(NamedTuple):
    """The cost to go just after the work of each slot, for one component or for each."""

    steps: Array
    """(tables, parts, slots, wears, steps, 2), by rising expiry and falling cost."""
    lengths: Array
    """(tables, parts, slots, wears)."""
    down: Array
    """(tables, parts, slots), for a failed component."""
    depth: Array
    """(tables,), the parts filled in. Later ones cost more than the ceiling."""


def empty_tables(truth: Truth, count: int) -> Tables:
    """Room for `count` components."""
    _, parts, wears = truth.recoveries.shape
    shape = (count, parts, len(truth.capacity), wears)
    steps = np.empty((*shape, _MOST_STEPS, 2))
    return Tables(steps, np.empty(shape, np.int8), np.empty(shape[:3]), np.empty(count, np.int64))


@lean
def act(
    truth: Record, i: int, slot: int, part: int, wear: int, expiry: float, action: int
) -> tuple[int, int, float, float]:
    """The state after an action, and the action's cost, which is infinite if it is masked."""
    day = truth.days[slot]
    if action == HOLD:
        return part, wear, expiry, 0.0
    if truth.capacity[slot] and action == REPLACE and part < truth.replacements[i]:
        part = min(part + 1, truth.lives.shape[1] - 1)
        return part, 0, day + truth.lives[i, part], truth.replacement_cost
    if truth.capacity[slot] and action == REPAIR and FAILED < wear < truth.repairs[i, part]:
        expiry += truth.recoveries[i, part, wear] * (day + truth.lives[i, part] - expiry)
        return part, min(wear + 1, truth.recoveries.shape[2] - 1), expiry, truth.repair_cost
    return part, wear, expiry, math.inf


@lean
def wait(truth: Record, slot: int, wear: int, expiry: float) -> tuple[int, float]:
    """The wear at the next slot, and the cost of failure and downtime until then."""
    today, then = truth.days[slot], truth.days[slot + 1]
    if wear == FAILED:
        return FAILED, truth.downtime_cost * (then - today)
    if expiry >= then + truth.threshold:
        return wear, 0.0
    fails_on = min(then - 1, max(today, math.floor(expiry - truth.threshold)))
    return FAILED, truth.failure_cost + truth.downtime_cost * (then - fails_on - 1)


@lean
def to_go(tables: Record, table: int, slot: int, part: int, wear: int, expiry: float) -> float:
    """The least cost from just after this slot's work."""
    if part >= tables.depth[table]:
        return math.inf
    if wear == FAILED:
        return tables.down[table, part, slot]
    for step in range(tables.lengths[table, part, slot, wear] - 1, -1, -1):
        if expiry >= tables.steps[table, part, slot, wear, step, _NEED]:
            return tables.steps[table, part, slot, wear, step, _COST]
    return math.inf


@lean
def _make_room(steps: Array) -> None:
    """Merge the two closest steps of a full list. That can only lower a cost, so bounds hold."""
    closest, least = 1, math.inf
    for step in range(1, _MOST_STEPS - 1):
        width = steps[step + 1, _NEED] - steps[step, _NEED]
        area = width * (steps[step, _COST] - steps[step + 1, _COST])
        if area < least:
            closest, least = step, area
    steps[closest, _COST] = steps[closest + 1, _COST]
    for step in range(closest + 1, _MOST_STEPS - 1):
        steps[step, _NEED], steps[step, _COST] = steps[step + 1, _NEED], steps[step + 1, _COST]


@lean
def _add(steps: Array, length: int, need: float, cost: float) -> int:
    """Add a step that is cheaper than all before it, and return the new length."""
    if length and need <= steps[length - 1, _NEED]:
        steps[length - 1, _COST] = cost
        return length
    if length == _MOST_STEPS:
        _make_room(steps)
        length -= 1
    steps[length, _NEED], steps[length, _COST] = need, cost
    return length + 1


@lean
def _fill(truth: Record, i: int, prices: Array, ceiling: float, tables: Record, table: int) -> int:
    """Fill a table, without what no plan within `ceiling` can use. Returns the work done."""
    steps, lengths, down = tables.steps[table], tables.lengths[table], tables.down[table]
    parts, slots, wears = lengths.shape
    depth, work = 1, 0
    while depth <= min(parts - 1, truth.replacements[i]):
        if depth * truth.replacement_cost > ceiling:
            break
        depth += 1
    tables.depth[table] = depth
    for slot in range(slots - 1, -1, -1):
        today, then, last = truth.days[slot], truth.days[slot + 1], slot == slots - 1
        price = math.inf if last or not truth.capacity[slot + 1] else prices[slot + 1]
        alive = then + truth.threshold
        for part in range(depth):
            life = truth.lives[i, part]
            renewed = 0.0 if last else math.inf  # the cost to go of what needs no life left
            if not last:
                new, _, expiry, cost = act(truth, i, slot + 1, part, 0, 0.0, REPLACE)
                renewed = cost + price + to_go(tables, table, slot + 1, new, 0, expiry)
            failed = 0.0 if last else min(renewed, down[part, slot + 1])
            down[part, slot] = truth.downtime_cost * (then - today) + failed
            failed += truth.failure_cost
            longest = life
            for wear in range(min(wears - 1, truth.repairs[i, part]) + 1):
                # Steps must be cheaper than `best`, and need no expiry beyond `reach`.
                best = ceiling - part * truth.replacement_cost - wear * truth.repair_cost
                out, length, share = steps[part, slot, wear], 0, truth.recoveries[i, part, wear]
                lengths[part, slot, wear] = 0
                if best < 0:
                    continue
                longest = max(longest, share * life)
                reach = today + longest if part or wear else truth.rul[i]
                reach += TOLERANCE
                if failed < best:
                    for day in range(today, then):
                        need = day + truth.threshold if day > today else -math.inf
                        cost = failed + truth.downtime_cost * (then - day - 1)
                        if cost < best and need <= reach:
                            length, best = _add(out, length, need, cost), cost
                        work += 1
                if renewed < best and alive <= reach:
                    length, best = _add(out, length, alive, renewed), renewed
                if not last:
                    worn = min(wear + 1, wears - 1)
                    n_held, n_mended = lengths[part, slot + 1, wear], 0
                    if wear < truth.repairs[i, part] and price < math.inf:
                        n_mended = lengths[part, slot + 1, worn]
                    held, mended = steps[part, slot + 1, wear], steps[part, slot + 1, worn]
                    # A recovery above 1 is taken at its best, from an RUL of 0.
                    given, stretch = then + share * life, 1 / max(1 - share, 1e-12)
                    h = m = 0
                    while h < n_held or m < n_mended:
                        need = held[h, _NEED] if h < n_held else math.inf
                        after = mended[m, _NEED] if m < n_mended else math.inf
                        before = then + (after - given) * stretch
                        if before < need:
                            need, cost = before, mended[m, _COST] + truth.repair_cost + price
                            m += 1
                        else:
                            cost = held[h, _COST]
                            h += 1
                        need = max(need, alive)
                        if need > reach:
                            break
                        if cost < best:
                            length, best = _add(out, length, need, cost), cost
                    work += h + m
                lengths[part, slot, wear] = length
                work += 3
    return work


@lean
def _follow(
    truth: Record, i: int, prices: Array, tables: Record, table: int, visits: Array
) -> tuple[float, float]:
    """Mark the visits of the table's plan. Returns the least cost, and what that plan costs."""
    part, wear, expiry = 0, 0, truth.rul[i]
    least = paid = 0.0
    for slot in range(len(visits)):
        best, choice = math.inf, HOLD
        for action in range(3):
            new, worn, later, cost = act(truth, i, slot, part, wear, expiry, action)
            if cost < math.inf:
                cost += to_go(tables, table, slot, new, worn, later)
                cost += prices[slot] if action != HOLD else 0.0
            if cost < best:
                best, choice = cost, action
        least = least if slot else best
        visits[slot] = choice != HOLD
        part, wear, expiry, cost = act(truth, i, slot, part, wear, expiry, choice)
        wear, lost = wait(truth, slot, wear, expiry)
        paid += cost + lost + (prices[slot] if choice != HOLD else 0.0)
    return least, paid


@lean
def plan(
    truth: Record,
    first: int,
    prices: Array,
    ceilings: Array,
    tables: Record,
    visits: Array,
    costs: Array,
) -> int:
    """Plan `len(costs)` components, from number `first` on. Returns the work done.

    Each row of `costs` gets the least cost, prices included, and then the cost of the plan in
    `visits`, which is higher only if steps were merged or a recovery is above 1. A ceiling is a
    guess at the least cost, and changes only the speed. `prices`, `tables` and `visits` have a
    row a component, or one for all.
    """
    work = 0
    for row in range(len(costs)):
        i, table, own = first + row, row % len(tables.depth), prices[row % len(prices)]
        ceiling = ceilings[row]
        for attempt in range(6):
            work += _fill(truth, i, own, ceiling + TOLERANCE, tables, table) + 10 * len(own)
            least, paid = _follow(truth, i, own, tables, table, visits[row % len(visits)])
            costs[row, 0], costs[row, 1] = least, paid
            if least <= ceiling + TOLERANCE and (least < math.inf or ceiling == math.inf):
                break
            ceiling = 2 * ceiling + truth.replacement_cost if attempt < 4 else math.inf
    return work
