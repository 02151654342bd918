"""The least cost of a small fleet, by branch and bound over every action of every slot.

Under the prices of the relaxation, each component's table bounds what is still to pay. The search
looks only at plans within a limit, which it widens until one is found (IDA*, Korf 1985). A limit
with no plan inside it is a lower bound, so the search can be cut short at any time.
"""

import math

import numpy as np

from mendgym.compiling import Array, Record, lean, record
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.solvers.bound.component import TOLERANCE, act, empty_tables, plan, to_go, wait
from mendgym.solvers.bound.prices import Relaxed, earnings
from mendgym.solvers.bound.truth import Truth

MOST_SEARCHED = 12
_NODE_WORK = 4

# A level is one component's turn in one slot. `total` is the cost paid, plus each `to_go`.
_LEVEL = record(["expiry", "to_go", "total"], ["part", "wear", "jobs", "action"])


def least_cost(
    truth: Truth, relaxed: Relaxed, unit: float, most_work: float
) -> tuple[float, bool, int]:
    """A lower bound, whether it is the least cost, and the work done.

    Every cost is a multiple of `unit`, unless that is 0.
    """
    n, slots = relaxed.prices.shape
    tables, costs, visits = empty_tables(truth, n), np.empty((n, 2)), np.empty((1, slots), bool)
    levels = np.zeros((slots + 1) * n, _LEVEL)
    levels["expiry"][:n], levels["to_go"][:n] = truth.rul, relaxed.costs
    levels["total"][0] = relaxed.costs.sum()
    rebates = _rebates(truth, relaxed.prices)
    proven, work = rounded_up(relaxed.bound, unit), 0
    widening = 0.01 * max(proven, unit)
    limit, finest = proven, max(unit, 10 * TOLERANCE)
    while work < most_work:
        ceilings = relaxed.costs + limit - relaxed.bound + TOLERANCE
        work += plan(truth, 0, relaxed.prices, ceilings, tables, visits, costs)
        most_nodes = int(most_work - work) // _NODE_WORK
        found, unclear, nodes = _dive(
            truth, tables, rebates, levels, proven, limit, finest, most_nodes
        )
        work += nodes * _NODE_WORK
        if nodes > most_nodes:
            break
        if min(found, unclear) < math.inf:
            unclear = max(proven, rounded_up(unclear, unit))
            return min(found, unclear), found <= unclear + TOLERANCE, work
        proven = limit + unit
        limit = proven + (widening // unit * unit if unit else widening)
        widening = 1.5 * widening + TOLERANCE
    return proven, False, work


def rounded_up(bound: float, unit: float) -> float:
    """The least multiple of `unit` that the bound allows."""
    if not unit or bound == math.inf:
        return max(0.0, bound)
    return max(0, math.ceil(bound / unit * (1 - 1e-12) - 1e-6)) * unit


def _rebates(truth: Truth, prices: np.ndarray) -> np.ndarray:
    """[slot, component, jobs so far]: the most that prices yet to be paid can overcharge."""
    n, slots = prices.shape
    # payers[i, k, slot]: the k highest prices among components i, i + 1, ...
    waiting = np.arange(n) >= np.arange(n + 1)[:, None]
    payers = np.zeros((n + 1, n + 1, slots))
    payers[:, 1:] = np.sort(prices * waiting[..., None], axis=1)[:, ::-1].cumsum(axis=1)
    room = np.maximum(0, truth.capacity[:, None] - np.arange(n + 1))
    today = payers[:, room, np.arange(slots)[:, None]].transpose(1, 0, 2).copy()
    today[..., 0] = np.maximum(0, today[..., 0] - truth.workday_cost)
    earned = earnings(truth, prices)
    return today + (earned.sum() - earned.cumsum())[:, None, None]


@lean
def _dive(
    truth: Record,
    tables: Record,
    rebates: Array,
    levels: Array,
    proven: float,
    limit: float,
    finest: float,
    most_nodes: int,
) -> tuple[float, float, int]:
    """The least cost within the limit, the least bound where `truth` ends, and the nodes tried."""
    n, parts, wears = truth.recoveries.shape
    last = len(truth.capacity) - 1
    found = unclear = math.inf
    nodes = slot = i = 0
    levels[0].action = HOLD
    while slot >= 0 and nodes <= most_nodes:
        here = levels[slot * n + i]
        action = here.action
        if action > REPLACE or (action > HOLD and here.jobs == truth.capacity[slot]):
            slot, i = (slot, i - 1) if i else (slot - 1, n - 1)
            continue
        here.action += 1
        nodes += 1
        part, wear, expiry, cost = act(truth, i, slot, here.part, here.wear, here.expiry, action)
        if cost == math.inf:
            continue
        ahead = to_go(tables, i, slot, part, wear, expiry)
        wear, lost = wait(truth, slot, wear, expiry)
        ahead = lost if slot == last else max(ahead, lost)
        jobs = here.jobs + (action != HOLD)
        cost += truth.workday_cost if jobs and not here.jobs else 0.0
        total = here.total - here.to_go + cost + ahead
        bound = total - rebates[slot, i + 1, jobs]
        if bound > limit + TOLERANCE:
            continue
        if (action == REPAIR and here.wear == wears - 1) or (
            action == REPLACE and part == parts - 1 < truth.replacements[i]
        ):
            unclear = min(unclear, bound)
        elif slot == last and i == n - 1:
            found, limit = total, total - finest
            if limit < proven - TOLERANCE:
                break
        else:
            after = levels[(slot + 1) * n + i]
            after.part, after.wear, after.expiry, after.to_go = part, wear, expiry, ahead - lost
            slot, i = (slot, i + 1) if i < n - 1 else (slot + 1, 0)
            turn = levels[slot * n + i]
            turn.total, turn.jobs, turn.action = total, jobs if i else 0, HOLD
    return found, unclear, nodes
