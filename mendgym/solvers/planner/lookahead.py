"""Rolling-horizon planning: dynamic programming with prices on slots.

Given what each component's next service would cost at each visible slot, it finds the cheapest
set of slots to open, by trying all sets. An overbooked slot is priced out for the components that
lose least by going elsewhere, and the search is repeated.
"""

import functools
import weakref

import numpy as np

from mendgym.beliefs.fleet import DAY, PLACES, Belief
from mendgym.compiling import Array, Record, compiled, lean, record
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, visit_cost
from mendgym.problem.scenario import Scenario
from mendgym.solvers.planner.cost_to_go import Assumptions, Tables, solve
from mendgym.solvers.planner.options import NEVER, service_options

_MOST_SLOTS = 8
_PRICE_ROUNDS = 4

# A component's expected cost to the horizon: after a repair or a replacement today; if it waits
# while today is worked (`wait_open`) or is not (`wait_closed`); at its own best later slot
# (`wait_best`); and under the plan, with its share of the workdays (`cost`). `due` is the offset
# of its service if today is not worked. `opening_gain` is the fleet's saving by working today.
APPRAISAL = record(
    ["repair", "replace", "wait_open", "wait_closed", "wait_best", "cost", "opening_gain"],
    ["action", "due"],
)

_solved: dict[tuple[int, Assumptions], Tables] = {}


def shared_tables(scenario: Scenario) -> Tables:
    """The tables under the default assumptions, kept as long as the scenario is."""
    key = (id(scenario), Assumptions())
    if key not in _solved:
        _solved[key] = solve(scenario, Assumptions())
        weakref.finalize(scenario, functools.partial(_solved.pop, key, None))
    return _solved[key]


def appraise(belief: Belief, tables: list[Tables]) -> np.ndarray:
    """`APPRAISAL` records (B, N), given each scenario's tables. Zero where today has no slot."""
    out = np.zeros(belief.components.shape, APPRAISAL)
    for number, own in enumerate(tables):
        rules, rows = belief.rules[number : number + 1], belief.which == number
        _appraise_rows(rules, own, belief.components, belief.calendar, rows, out)
    return out


@compiled
def urgency(appraisal: np.ndarray) -> np.ndarray:
    """What each component gains by being served today. It settles who gets a scarce place."""
    gains = np.empty(appraisal.shape)
    for b, fleet in enumerate(appraisal):
        largest = 0.0
        for i, own in enumerate(fleet):
            gains[b, i] = gain = own.wait_best - min(own.repair, own.replace)
            largest = max(largest, abs(gain) * (gain > -NEVER / 2))
        for i, own in enumerate(fleet):
            gains[b, i] += (own.action != HOLD) * 2 * largest
    return gains


def regret(belief: Belief, tables: Tables, actions: np.ndarray) -> np.ndarray:
    """How much more (B,) these actions today are expected to cost than the best, given room."""
    costs = np.zeros(len(actions))
    _regret(belief.rules, tables, belief.components, belief.calendar, actions, costs)
    return costs


@lean
def _survey(
    rules: Record, tables: Tables, fleet: Array, calendar: Array, options: Array, costs: Array
) -> int:
    """Fill `options` (N, slots + 1, 3) and their minima `costs` (slots + 1, N). Returns slots."""
    visible = 0
    for k in range(len(calendar)):
        visible += calendar[k, PLACES] > 0
    # With a full view, the slot after the last planned one is needed for its gap.
    slots = min(visible - (visible == len(calendar) - 1 and visible > 1), _MOST_SLOTS)
    for i in range(len(fleet)):
        service_options(rules, fleet[i], calendar, tables, options[i, : slots + 1])
        for j in range(slots + 1):
            costs[j, i] = min(options[i, j, HOLD], options[i, j, REPAIR], options[i, j, REPLACE])
    return slots


@lean
def _price_sets(costs: Array, slots: int, workday: float, cheapest: Array, totals: Array) -> None:
    """The cost of opening each set of slots, indexed by its bits. `cheapest` is scratch."""
    totals[0] = 0.0
    for j in range(slots):
        for others in range(1 << j):
            totals[others + (1 << j)] = totals[others] + workday
    for i in range(costs.shape[1]):
        cheapest[0] = costs[slots, i]
        for j in range(slots):
            cost, known, new = costs[j, i], cheapest[: 1 << j], cheapest[1 << j : 2 << j]
            for others in range(len(known)):
                new[others] = cost if cost < known[others] else known[others]
        for chosen in range(1 << slots):
            totals[chosen] += cheapest[chosen]


@lean
def _best_set(totals: Array, slots: int, with_first: int) -> int:
    best = with_first
    for chosen in range(with_first, 1 << slots, 2):
        if totals[chosen] < totals[best]:
            best = chosen
    return best


@lean
def _cheapest_slot(costs: Array, slots: int, i: int, opened: int) -> int:
    best = slots
    for j in range(slots):
        if opened >> j & 1 and costs[j, i] < costs[best, i]:
            best = j
    return best


@compiled
def _price_out(costs: Array, slots: int, calendar: Array, choice: Array, booked: Array) -> bool:
    """Close each overbooked slot to those who lose least by it. Returns whether any was."""
    overbooked = False
    for j in range(slots):
        if booked[j] > calendar[j, PLACES]:
            overbooked = True
            rivals = np.flatnonzero(choice == j)
            loss = np.empty(len(rivals))
            for k, i in enumerate(rivals):
                loss[k] = costs[_cheapest_slot(costs, slots, i, ~(1 << j)), i] - costs[j, i]
            for k in np.argsort(loss)[: booked[j] - calendar[j, PLACES]]:
                costs[j, rivals[k]] = NEVER
    return overbooked


@compiled
def _appraise_rows(
    all_rules: Array, tables: Tables, components: Array, calendars: Array, rows: Array, out: Array
) -> None:
    """`appraise` for the rows (B,) that are true, all of which have the first of these rules."""
    rules, n = all_rules[0], components.shape[1]
    options, costs = np.empty((n, _MOST_SLOTS + 1, 3)), np.empty((_MOST_SLOTS + 1, n))
    cheapest, totals = np.empty(1 << _MOST_SLOTS), np.empty(1 << _MOST_SLOTS)
    choice, booked = np.empty(n, np.int64), np.empty(_MOST_SLOTS + 1, np.int64)
    for b, calendar in enumerate(calendars):
        if not rows[b] or calendar[0, DAY] or not calendar[0, PLACES]:
            continue
        slots = _survey(rules, tables, components[b], calendar, options, costs)
        for attempt in range(_PRICE_ROUNDS + 1):
            _price_sets(costs, slots, visit_cost(rules), cheapest, totals)
            closed, opened = _best_set(totals, slots, 0), _best_set(totals, slots, 1)
            plan = opened if totals[opened] < totals[closed] else closed
            booked[:] = 0
            for i in range(n):
                choice[i] = _cheapest_slot(costs, slots, i, plan)
                booked[choice[i]] += 1
            if attempt == _PRICE_ROUNDS or not _price_out(costs, slots, calendar, choice, booked):
                break
        for i in range(n):
            own, later = out[b, i], _cheapest_slot(costs, slots, i, closed)
            own.repair, own.replace = options[i, 0, REPAIR], options[i, 0, REPLACE]
            own.wait_open = costs[_cheapest_slot(costs, slots, i, opened - 1), i]
            own.wait_closed, own.due = costs[later, i], calendar[later, DAY]
            own.wait_best = costs[_cheapest_slot(costs, slots, i, ~1), i]
            own.cost = costs[choice[i], i]
            own.cost += visit_cost(rules, choice[i] < slots) / booked[choice[i]]
            own.opening_gain = totals[closed] - totals[opened]
            if choice[i] == 0:
                own.action = REPAIR if own.repair <= own.replace else REPLACE


@compiled
def _regret(
    all_rules: Array, tables: Tables, fleets: Array, calendars: Array, actions: Array, out: Array
) -> None:
    rules, n = all_rules[0], fleets.shape[1]
    options, costs = np.empty((n, _MOST_SLOTS + 1, 3)), np.empty((_MOST_SLOTS + 1, n))
    cheapest, totals = np.empty(1 << _MOST_SLOTS), np.empty(1 << _MOST_SLOTS)
    for b in range(len(fleets)):
        slots = _survey(rules, tables, fleets[b], calendars[b], options, costs)
        _price_sets(costs, slots, visit_cost(rules), cheapest, totals)
        least, served = totals[: 1 << slots].min(), False
        if calendars[b, 0, DAY] == 0 and slots:
            for i in range(n):
                costs[0, i] = NEVER
                if options[i, 0, actions[b, i]] < NEVER:
                    costs[:, i] = options[i, 0, actions[b, i]]
                    served = True
        _price_sets(costs, slots, visit_cost(rules), cheapest, totals)
        out[b] = totals[: 1 << slots].min() + visit_cost(rules, served) - least
