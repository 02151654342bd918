"""Episodes with their whole future laid open."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record, lean
from mendgym.envs.simulator import Simulator
from mendgym.laws.recovery import recovered_share, recovery
from mendgym.laws.wear import part_life
from mendgym.problem.costs import unit_prices
from mendgym.problem.scenario import Scenario

# A part whose RUL lands on the threshold survives, however the sums are rounded.
_MARGIN_DAYS = 1e-9
_FEWEST_PARTS, _FEWEST_WEARS = 4, 5
_MOST_WEARS = 16


class Truth(NamedTuple):
    """One episode of N components and S slots. Day 0 is always a slot, perhaps without places.

    A component's *part* counts its replacements, and the part's *wear* its repairs, both from the
    start of the episode. Where the arrays are shorter than the budgets, their last entry stands
    for all later ones, and is as good as the best of those.
    """

    days: Array
    """(S + 1,), ending with the horizon."""
    capacity: Array
    rul: Array
    """(N,), on day 0."""
    lives: Array
    """(N, parts)."""
    recoveries: Array
    """(N, parts, wears)."""
    repairs: Array
    """(N, parts), the repairs that each part is allowed."""
    replacements: Array
    """(N,), the replacements allowed."""
    threshold: float
    repair_cost: float
    replacement_cost: float
    workday_cost: float
    failure_cost: float
    downtime_cost: float


def reveal(scenario: Scenario, seeds: Sequence[int], most_states: int) -> Iterator[Truth]:
    """The episodes of these seeds, each kept near `most_states` (component, slot, part, wear)."""
    simulator = Simulator(scenario)
    parts, n = simulator.parts[0], scenario.n_components
    prices = unit_prices(scenario)
    prices["failures"] = math.inf if scenario.failure_ends_episode else prices["failures"]
    for seed in seeds:
        simulator.seed(seed)
        simulator.reset()
        capacities = simulator.capacities()[0]
        days = np.union1d(0, np.flatnonzero(capacities))
        replacements = np.clip(parts["max_replacements"] - parts["replacements"], 0, len(days))
        affordable = most_states // (n * len(days))
        wears = min(_MOST_WEARS, max(_FEWEST_WEARS, math.isqrt(affordable)))
        wears = min(wears, 1 + parts["max_repairs"].max())
        depth = min(max(_FEWEST_PARTS, affordable // wears), 1 + replacements.max())
        repairs = np.repeat(parts["max_repairs"][:, None], depth, axis=1)
        repairs[:, 0] -= np.minimum(parts["repairs"], parts["max_repairs"])
        truth = Truth(
            np.append(days, scenario.horizon),
            np.minimum(capacities[days], n),
            parts["rul"].copy(),
            np.empty((n, depth)),
            np.empty((n, depth, wears)),
            repairs,
            replacements,
            scenario.failure_threshold - _MARGIN_DAYS,
            *prices.values(),
        )
        _draw(simulator.rules, simulator.episodes, parts, simulator.given, truth)
        yield truth


@lean
def _draw(all_rules: Array, episodes: Array, parts: Array, given: Array, truth: Record) -> None:
    rules, key, best = all_rules[0], episodes[0].key, all_rules[0].recovery_quantiles[-1]
    _, depth, wears = truth.recoveries.shape
    for i in range(len(parts)):
        first = parts[i]
        for part in range(depth):
            number = first.replacements + part
            merged = part == depth - 1 and truth.replacements[i] > part
            life = 0.0 if part else first.life
            if part:
                for later in range(1 + (truth.replacements[i] - part) * merged):
                    drawn = part_life(rules, key, i, number + later, first.nominal, given)[0]
                    life = max(life, drawn)
            truth.lives[i, part] = life
            for wear in range(wears):
                earlier = wear if part else wear + first.repairs
                share = recovery(rules, key, i, number, earlier)
                if merged or (wear == wears - 1 and truth.repairs[i, part] > wear):
                    share = recovered_share(best, rules.recovery_decay, earlier)
                truth.recoveries[i, part, wear] = share
