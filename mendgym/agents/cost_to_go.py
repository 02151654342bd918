"""One component's least expected cost to the horizon, by dynamic programming.

The state is (days left, repairs made, replacements left, believed RUL) on a slot day. Slots come
at random and the next one is known; each visit pays a price in place of the shared workday cost;
and the RUL is known up to a fixed doubt. Tables are made for a grid of lives and doubts.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.agents.belief import normal_cdf
from mendgym.envs import Scenario
from mendgym.envs.dynamics import Array, Record, compiled, lean
from mendgym.envs.records import rules_of

# Three-point Gauss–Hermite rule for what a service will turn out to have given.
NODES = (-math.sqrt(3), 0.0, math.sqrt(3))
WEIGHTS = (1 / 6, 2 / 3, 1 / 6)

_RUL_POINTS = 40
_MOST_REPAIRS = 6
_MOST_REPLACEMENTS = 3
_GAPS = 6
_MOST_LIVES = 32
_MOST_ENTRIES = 20_000_000


class Tables(NamedTuple):
    """`values` has shape (lives, doubts, repair budgets, replacements left, repairs, days, RUL).

    Its last RUL entry is for a failed component. The last entry of the replacements axis stands
    for no limit if the budget is larger than the axis.
    """

    values: np.ndarray
    lives: np.ndarray
    doubts: np.ndarray
    failure_cost: float
    doubt_share: float
    learning: float


class Assumptions(NamedTuple):
    """What planning assumes about the future. The `planner` baseline tunes these."""

    visit_price: float = 0.5
    """What a service beyond the next one pays towards its day, as a share of the workday cost."""
    doubt: float = 0.6
    """The doubt left about an RUL when it falls due, as a share of the estimate's spread."""
    learning: float = 0.2
    """How fast, a day, the present doubt falls to that."""
    caution: float = 0.7
    """A factor on the cost of failure."""


def solve(scenario: Scenario, assumptions: Assumptions) -> Tables:
    """The tables for a scenario. Where a failure ends the episode, it outweighs all other costs."""
    rules = rules_of([scenario])
    own = rules[0]
    failure = scenario.failure_cost
    if scenario.failure_ends_episode:
        failure += 100 * (scenario.replacement_cost + scenario.workday_cost + 1)
    failure *= assumptions.caution
    # In a larger fleet more components share each workday.
    price = assumptions.visit_price * scenario.workday_cost * min(1.5, 4 / scenario.n_components)
    most_repairs = min(int(own["repairs_high"]), _MOST_REPAIRS)
    budgets = 1 + most_repairs - min(int(own["repairs_low"]), most_repairs)
    layers = 1 if own["unlimited"] else 1 + min(int(own["replacements_high"]), _MOST_REPLACEMENTS)
    shape = (budgets, layers, most_repairs + 1, scenario.horizon + 1, _RUL_POINTS + 1)
    spreads = np.unique(np.linspace(*scenario.spread_of_estimates, 7)[1::2])
    affordable = max(2, _MOST_ENTRIES // (math.prod(shape) * len(spreads)))
    lives = _life_grid(scenario, min(affordable, _MOST_LIVES)) - scenario.failure_threshold
    doubts = assumptions.doubt * spreads + 0.01 * own["life_low"]
    values = np.zeros((len(lives), len(doubts), *shape), np.float32)
    _fill(rules, lives, doubts, float(price), float(failure), values)
    numbers = (float(failure), float(assumptions.doubt), float(assumptions.learning))
    return Tables(values, lives, doubts, *numbers)


def _life_grid(scenario: Scenario, most: int) -> np.ndarray:
    low, high = scenario.nominal_life
    grid = np.geomspace(low, high, min(most, 1 + round(math.log(high / low) / 0.05)))
    if scenario.status is None:
        return grid
    known = np.unique(scenario.status.life)
    return known if len(known) <= len(grid) else grid


@lean
def grid_step(rules: Record, life: float) -> float:
    """Days between two points of the RUL grid."""
    return life * math.exp(2 * rules.spread_of_lives + 0.05) / (_RUL_POINTS - 1)


@lean
def look_up(row: Array, position: float) -> float:
    """Interpolate a table's row at an RUL, given in grid steps."""
    position = min(max(position, 0.0), _RUL_POINTS - 1.001)
    below = int(position)
    return row[below] + (position - below) * (row[below + 1] - row[below])


@lean
def layer_after_replacement(rules: Record, layer: int, layers: int) -> int:
    """The replacements axis after one more replacement; −1 if there is none left."""
    endless = rules.unlimited or (layer == layers - 1 and rules.replacements_high > layer)
    return layer if endless else layer - 1


@lean
def downtime(rules: Record, days: float) -> float:
    """What waiting `days` costs after a failure."""
    return 0.0 if rules.failure_ends_episode else rules.downtime_cost * max(0.0, days)


@lean
def _hold(
    rules: Record,
    table: Array,
    days: int,
    gap: int,
    step: float,
    fails: Array,
    cost: float,
    out: Array,
) -> None:
    """The cost of waiting `gap` days from each RUL, with `fails` the chance of a failure."""
    later = table[days - gap]
    failed = 0.0 if rules.failure_ends_episode else later[_RUL_POINTS]
    for k in range(_RUL_POINTS):
        down = downtime(rules, (gap - 1 - k * step) / 2)
        safe = look_up(later, k - gap / step)
        out[k] = fails[k] * (cost + down + failed) + (1 - fails[k]) * safe


@compiled
def _fill_one(
    rules: Record,
    life: float,
    doubt: float,
    price: float,
    failure: float,
    budget: int,
    values: Array,
) -> None:
    layers, depth, horizon = values.shape[0], values.shape[1], values.shape[2] - 1
    step = grid_step(rules, life)
    # Equally likely gaps between slots, from a geometric distribution.
    levels = (np.arange(_GAPS) + 0.5) / _GAPS
    rate = -math.log(1 - min(max(rules.slot_share, 1e-3), 0.999))
    gaps = np.minimum(np.ceil(-np.log(1 - levels) / rate), horizon).astype(np.int64)
    fails = np.empty((gaps[-1] + 1, _RUL_POINTS))
    for gap in range(len(fails)):
        for k in range(_RUL_POINTS):
            fails[gap, k] = 1 - normal_cdf((k * step - gap) / doubt) / normal_cdf(k * step / doubt)
    scatter = rules.spread_of_lives * life
    holds = np.empty((layers, depth, _RUL_POINTS))
    for days in range(1, horizon + 1):
        for index in range(_GAPS):
            gap = min(gaps[index], days)
            if index and gap == min(gaps[index - 1], days):
                continue
            weight = np.sum(np.minimum(gaps, days) == gap) / _GAPS
            for layer in range(layers):
                for n in range(budget + 1):
                    _hold(
                        rules,
                        values[layer, n],
                        days,
                        gap,
                        step,
                        fails[gap],
                        failure,
                        holds[layer, n],
                    )
            for layer in range(layers):
                renewed, replace = layer_after_replacement(rules, layer, layers), math.inf
                if renewed >= 0:
                    replace = rules.replacement_cost + price
                    for q in range(3):
                        rul = life + NODES[q] * scatter
                        replace += WEIGHTS[q] * look_up(holds[renewed, 0], rul / step)
                wait = downtime(rules, gap) + values[layer, 0, days - gap, _RUL_POINTS]
                for n in range(budget + 1):
                    values[layer, n, days, _RUL_POINTS] += weight * min(replace, wait)
                    fade = math.exp(-rules.recovery_decay * n)
                    share = rules.recovery_mean * fade
                    for k in range(_RUL_POINTS):
                        best = min(holds[layer, n, k], replace)
                        if n < budget and best > rules.repair_cost + price:
                            lost = max(0.0, life - k * step)
                            std = math.sqrt(
                                (rules.recovery_std * fade * lost) ** 2 + (share * scatter) ** 2
                            )
                            repair = rules.repair_cost + price
                            for q in range(3):
                                position = k + (share * lost + NODES[q] * std) / step
                                repair += WEIGHTS[q] * look_up(holds[layer, n + 1], position)
                            best = min(best, repair)
                        values[layer, n, days, k] += weight * best


@compiled
def _fill(
    rules: Array, lives: Array, doubts: Array, price: float, failure: float, values: Array
) -> None:
    budgets, depth = values.shape[2], values.shape[4]
    for i in range(len(lives)):
        for j in range(len(doubts)):
            for k in range(budgets):
                budget = depth - budgets + k
                _fill_one(rules[0], lives[i], doubts[j], price, failure, budget, values[i, j, k])
