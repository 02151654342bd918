"""One component's cheapest plan when each visit to the workshop has a price.

The state is (part, wear, expiry), where expiry is the day on which the RUL would reach zero. A
later expiry never costs more, so the cost to go is a staircase in it: a short list of steps
(expiry needed, cost). Dynamic programming over these lists needs no grid, and so is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws.recovery import repaired_rul
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.solvers.bound.truth import Truth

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
        expiry = repaired_rul(expiry, day + truth.lives[i, part], truth.recoveries[i, part, wear])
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


class _Staircase(NamedTuple):
    """The steps of one state. No plan can use a step beyond either limit."""

    steps: Array
    most_cost: float
    most_need: float


@inlined
def _offer(stairs: _Staircase, length: int, need: float, cost: float) -> int:
    """Add a step if it is usable and cheaper than all before it. Returns the new length."""
    steps, most_cost, most_need = stairs
    if need > most_need or cost >= (steps[length - 1, _COST] if length else most_cost):
        return length
    if length and need <= steps[length - 1, _NEED]:
        steps[length - 1, _COST] = cost
        return length
    if length == _MOST_STEPS:
        _make_room(steps)
        length -= 1
    steps[length, _NEED], steps[length, _COST] = need, cost
    return length + 1


@inlined
def _offer_failing(truth: Record, slot: int, stairs: _Staircase, cost: float) -> tuple[int, int]:
    """Offer a step for each day of failing before the next slot. Returns length and work."""
    today, then, length = truth.days[slot], truth.days[slot + 1], 0
    if cost >= stairs.most_cost:
        return 0, 0
    for day in range(today, then):
        need = day + truth.threshold if day > today else -math.inf
        length = _offer(stairs, length, need, cost + truth.downtime_cost * (then - day - 1))
    return length, then - today


class _Repair(NamedTuple):
    """A repair on `day`, and the steps that follow it."""

    day: int
    life: float
    share: float
    cost: float
    steps: Array


@inlined
def _offer_lasting(
    stairs: _Staircase, length: int, alive: float, held: Array, repair: _Repair
) -> tuple[int, int]:
    """Offer the next slot's steps, held or repaired, by rising need. Returns length and work."""
    # A repair is a straight line in the RUL. A recovery above 1 is taken at its best, from 0.
    from_zero = repaired_rul(0.0, repair.life, repair.share)
    slope = repaired_rul(1.0, 0.0, repair.share)
    given, stretch = repair.day + from_zero, 1 / max(slope, 1e-12)
    mended, h, m = repair.steps, 0, 0
    while h < len(held) or m < len(mended):
        to_hold = held[h, _NEED] if h < len(held) else math.inf
        after_repair = mended[m, _NEED] if m < len(mended) else math.inf
        to_mend = repair.day + (after_repair - given) * stretch
        if to_mend < to_hold:
            need, cost, m = to_mend, mended[m, _COST] + repair.cost, m + 1
        else:
            need, cost, h = to_hold, held[h, _COST], h + 1
        if max(need, alive) > stairs.most_need:
            break
        length = _offer(stairs, length, max(need, alive), cost)
    return length, h + m


@inlined
def _fill_part(
    truth: Record, i: int, slot: int, part: int, price: float, budget: float, tables: Record, t: int
) -> int:
    """One part's cost to go from a slot, at each wear. `price` is that of the next slot."""
    steps, lengths, down = tables.steps[t, part], tables.lengths[t, part], tables.down[t, part]
    today, then, life = truth.days[slot], truth.days[slot + 1], truth.lives[i, part]
    is_last, most_wear, alive = slot == len(down) - 1, lengths.shape[1] - 1, then + truth.threshold
    renewed = failed = 0.0  # the costs to go at the next slot that need no life left
    if not is_last:
        new, _, expiry, cost = act(truth, i, slot + 1, part, 0, 0.0, REPLACE)
        renewed = cost + price + to_go(tables, t, slot + 1, new, 0, expiry)
        failed = min(renewed, down[slot + 1])
    down[slot] = truth.downtime_cost * (then - today) + failed
    longest, work = life, 0
    for wear in range(min(most_wear, truth.repairs[i, part]) + 1):
        share, left = truth.recoveries[i, part, wear], budget - wear * truth.repair_cost
        lengths[slot, wear] = 0
        if left < 0:
            continue
        longest = max(longest, share * life)
        reach = today + longest if part or wear else truth.rul[i]
        stairs = _Staircase(steps[slot, wear], left, reach + TOLERANCE)
        length, tried = _offer_failing(truth, slot, stairs, truth.failure_cost + failed)
        length, merged = _offer(stairs, length, alive, renewed), 0
        if not is_last:
            worn, may_repair = min(wear + 1, most_wear), wear < truth.repairs[i, part]
            held = steps[slot + 1, wear, : lengths[slot + 1, wear]]
            count = lengths[slot + 1, worn] if may_repair and price < math.inf else 0
            mended = steps[slot + 1, worn, :count]
            repair = _Repair(then, life, share, truth.repair_cost + price, mended)
            length, merged = _offer_lasting(stairs, length, alive, held, repair)
        lengths[slot, wear] = length
        work += tried + merged + 3
    return work


@lean
def _fill(truth: Record, i: int, prices: Array, ceiling: float, tables: Record, table: int) -> int:
    """Fill a table, without what no plan within `ceiling` can use. Returns the work done."""
    _, parts, slots = tables.down.shape
    depth, deepest, work = 1, min(parts - 1, truth.replacements[i]), 0
    while depth <= deepest and depth * truth.replacement_cost <= ceiling:
        depth += 1
    tables.depth[table] = depth
    for slot in range(slots - 1, -1, -1):
        price = prices[slot + 1] if slot + 1 < slots and truth.capacity[slot + 1] else math.inf
        for part in range(depth):
            budget = ceiling - part * truth.replacement_cost
            work += _fill_part(truth, i, slot, part, price, budget, tables, table)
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
