"""One component's least expected cost to the horizon, by dynamic programming.

The state is (days left, repairs made, replacements left, believed RUL) on a slot day. Slots come
at random and the next one is known; each visit pays a price in place of the shared workday cost;
and the RUL is known up to a fixed doubt. Tables are made for a grid of lives and doubts.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record, compiled, inlined, lean
from mendgym.laws.chance import normal_cdf
from mendgym.laws.recovery import expected_recovery, repaired_rul
from mendgym.laws.wear import life_scatter
from mendgym.problem.costs import REPAIR, REPLACE, breakdown_cost, job_cost, visit_cost
from mendgym.problem.records import rules_of
from mendgym.problem.scenario import Scenario
from mendgym.solvers.planner.grids import RUL_POINTS, grids_of

# Three-point Gauss–Hermite rule for what a service will turn out to have given.
NODES = (-math.sqrt(3), 0.0, math.sqrt(3))
WEIGHTS = (1 / 6, 2 / 3, 1 / 6)

FAILED = RUL_POINTS  # the entry of a row that is for a failed component
_MOST_REPAIRS = 6
_MOST_REPLACEMENTS = 3
_GAPS = 6
_MOST_ENTRIES = 20_000_000


class Tables(NamedTuple):
    """`values` has shape (lives, doubts, repair budgets, replacements left, repairs, days, RUL).

    The last entry of the replacements axis stands for no limit if the budget is larger than it.
    The next four fields are those of `Grids`.
    """

    values: np.ndarray
    lives: np.ndarray
    doubts: np.ndarray
    steps: np.ndarray
    least_doubt: float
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
    failure = breakdown_cost(scenario, 1, 0)
    if scenario.failure_ends_episode:
        failure += 100 * (job_cost(scenario, REPLACE) + visit_cost(scenario) + 1)
    failure *= assumptions.caution
    # In a larger fleet more components share each workday.
    price = assumptions.visit_price * visit_cost(scenario) * min(1.5, 4 / scenario.n_components)
    most_repairs = min(int(own["repairs_high"]), _MOST_REPAIRS)
    budgets = 1 + most_repairs - min(int(own["repairs_low"]), most_repairs)
    layers = 1 if own["unlimited"] else 1 + min(int(own["replacements_high"]), _MOST_REPLACEMENTS)
    shape = (budgets, layers, most_repairs + 1, scenario.horizon + 1, RUL_POINTS + 1)
    grids = grids_of(scenario, assumptions.doubt, _MOST_ENTRIES // math.prod(shape))
    values = np.zeros((*grids.doubts.shape, *shape), np.float32)
    for i, j, k in np.ndindex(values.shape[:3]):
        if np.isfinite(grids.doubts[i, j]):
            life, doubt, step = grids.lives[i], grids.doubts[i][j], grids.steps[i][j]
            part = _Part(life, doubt, step, price, failure, most_repairs + 1 - budgets + k)
            _fill(rules, part, values[i, j, k])
    return Tables(values, *grids, failure, float(assumptions.doubt), float(assumptions.learning))


@lean
def look_up(row: Array, position: float) -> float:
    """Interpolate a table's row at an RUL, given in grid steps."""
    position = min(max(position, 0.0), RUL_POINTS - 1.001)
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
    return 0.0 if rules.failure_ends_episode else breakdown_cost(rules, 0, max(0.0, days))


@inlined
def look_around(row: Array, mean: float, std: float) -> float:
    """`look_up`, averaged over a normal RUL."""
    total = 0.0
    for q in range(len(NODES)):
        total += WEIGHTS[q] * look_up(row, mean + NODES[q] * std)
    return total


class _Part(NamedTuple):
    """The component that one table is made for."""

    life: float
    doubt: float
    step: float
    visit_price: float
    failure_cost: float
    most_repairs: int


@lean
def _hold(rules: Record, part: _Part, later: Array, gap: int, fails: Array, out: Array) -> None:
    """The cost of waiting `gap` days from each RUL, with `later` the table's row after them."""
    step = part.step
    failed = 0.0 if rules.failure_ends_episode else later[FAILED]
    for k in range(RUL_POINTS):
        broken = part.failure_cost + downtime(rules, (gap - 1 - k * step) / 2) + failed
        out[k] = fails[k] * broken + (1 - fails[k]) * look_up(later, k - gap / step)


@inlined
def _after_repair(rules: Record, part: _Part, made: int, k: int) -> tuple[float, float]:
    """The RUL's mean and standard deviation in grid steps, from point `k` after `made` repairs."""
    step = part.step
    share, scatter = expected_recovery(rules, made)
    rul, life = k * step, max(part.life, k * step)
    std = math.sqrt((scatter * (life - rul)) ** 2 + (share * life_scatter(rules, part.life)) ** 2)
    return repaired_rul(rul, life, share) / step, std / step


@compiled
def _fill(all_rules: Array, part: _Part, values: Array) -> None:
    rules, (layers, depth, days_in_all, _) = all_rules[0], values.shape
    step, doubt = part.step, part.doubt
    # Equally likely gaps between slots, from a geometric distribution.
    levels = (np.arange(_GAPS) + 0.5) / _GAPS
    rate = -math.log(1 - min(max(rules.slot_share, 1e-3), 0.999))
    gaps = np.minimum(np.ceil(-np.log(1 - levels) / rate), days_in_all - 1).astype(np.int64)
    fails = np.empty((gaps[-1] + 1, RUL_POINTS))
    for gap in range(len(fails)):
        for k in range(RUL_POINTS):
            fails[gap, k] = 1 - normal_cdf((k * step - gap) / doubt) / normal_cdf(k * step / doubt)
    new, new_std = part.life / step, life_scatter(rules, part.life) / step
    holds, mended = np.empty((layers, depth, RUL_POINTS)), np.empty((depth, RUL_POINTS, 2))
    for n, k in np.ndindex(part.most_repairs, RUL_POINTS):
        mended[n, k, 0], mended[n, k, 1] = _after_repair(rules, part, n, k)
    repair = job_cost(rules, REPAIR) + part.visit_price
    for days in range(1, days_in_all):
        for index in range(_GAPS):
            gap = min(gaps[index], days)
            if index and gap == min(gaps[index - 1], days):
                continue
            weight = np.sum(np.minimum(gaps, days) == gap) / _GAPS
            for layer in range(layers):
                later = values[layer, :, days - gap]
                for n in range(part.most_repairs + 1):
                    _hold(rules, part, later[n], gap, fails[gap], holds[layer, n])
                renewed, replace = layer_after_replacement(rules, layer, layers), math.inf
                if renewed >= 0:
                    replace = job_cost(rules, REPLACE) + part.visit_price
                    replace += look_around(holds[renewed, 0], new, new_std)
                wait = downtime(rules, gap) + later[0, FAILED]
                for n in range(part.most_repairs + 1):
                    values[layer, n, days, FAILED] += weight * min(replace, wait)
                    for k in range(RUL_POINTS):
                        best = min(holds[layer, n, k], replace)
                        if n < part.most_repairs and best > repair:
                            mean, std = mended[n, k, 0], mended[n, k, 1]
                            after = look_around(holds[layer, n + 1], mean, std)
                            best = min(best, repair + after)
                        values[layer, n, days, k] += weight * best
