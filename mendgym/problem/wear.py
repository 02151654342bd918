"""How long a part lives, and how wrong the estimate of its RUL is."""

import math

import numpy as np

from mendgym.compiling import Array, Record, inlined
from mendgym.problem import chance


@inlined
def part_life(
    rules: Record, key: np.uint64, component: int, number: int, nominal: float, given: Array
) -> tuple[float, int]:
    """Draw the life of a component's part after `number` replacements, and its replayed unit."""
    if rules.replayed:
        level = chance.uniform(key, chance.PART, component, number)
        unit = chance.whole_between(0, len(given) - 1, level)
        return given[unit, 0], unit
    z = chance.normal(key, chance.PART, component, number)
    return nominal * math.exp(rules.spread_of_lives * z), 0


@inlined
def life_scatter(rules: Record, nominal: float) -> float:
    """The standard deviation of `part_life`. Its mean is `nominal`. Both hold to first order."""
    return rules.spread_of_lives * nominal


@inlined
def error_drift(correlation: float) -> tuple[float, float]:
    """The share of an estimate's error that is kept, and the standard deviation that is added."""
    return correlation, math.sqrt(1 - correlation**2)
