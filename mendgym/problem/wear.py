"""How long a part lives, how it wears, and how wrong the estimate of its RUL is."""

import math

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.problem import chance

MONITORED, INSPECTED, AGE_ONLY = range(3)


@inlined
def part_life(
    rules: Record, key: np.uint64, component: int, number: int, nominal: float, given: Array
) -> tuple[float, int]:
    """Draw the life of a component's part after `number` replacements, and its replayed unit."""
    if rules.replayed:
        level = chance.uniform(key, chance.PART, component, number)
        unit = chance.whole_between(0, len(given) - 1, level)
        return given[unit, 0], unit
    return lucky_life(rules, nominal, chance.normal(key, chance.PART, component, number)), 0


@inlined
def lucky_life(rules: Record, nominal: float, luck: float) -> float:
    """The life of a part whose luck, a standard normal, is this."""
    return nominal * math.exp(rules.spread_of_lives * luck)


@inlined
def life_scatter(rules: Record, nominal: float) -> float:
    """The standard deviation of `part_life`. Its mean is `nominal`. Both hold to first order."""
    return rules.spread_of_lives * nominal


@inlined
def error_drift(correlation: float) -> tuple[float, float]:
    """The share of an estimate's error that is kept, and the standard deviation that is added."""
    return correlation, (1 - correlation**2) ** 0.5  # unlike math.sqrt, this is inlined


@lean
def true_rul(mean: float, std: float, threshold: float, level: float) -> tuple[float, float]:
    """An RUL that this estimate could describe, given that the part works, and its error.

    The higher the uniform `level`, the shorter the RUL.
    """
    if std <= 0:
        return max(mean, threshold), 0.0
    working = 0.5 * math.erfc((threshold - mean) / (std * math.sqrt(2)))
    rul = max(mean - std * chance.normal_quantile(max(1e-300, working * level)), threshold)
    return rul, (mean - rul) / std


@lean
def draw_luck(asset: Record, key: np.uint64, kind: int, group_kind: int, count: int) -> float:
    """A standard normal. Within a group, those of the same `count` are correlated."""
    own = chance.normal(key, kind, asset.number, count)
    if not asset.correlation:
        return own
    shared = chance.normal(key, group_kind, asset.group_number, count)
    return math.sqrt(asset.correlation) * shared + math.sqrt(1 - asset.correlation) * own


@inlined
def draw_wear(asset: Record, key: np.uint64, step: int, days: int) -> float:
    """Draw by how much the RUL falls in so many working days."""
    variance = asset.wear_noise**2
    if not variance or not days:
        return float(days)
    return variance * chance.gamma(key, chance.WEAR, asset.number, step, days / variance)


@inlined
def days_to_failure(rul: float, worn: float, days: int) -> int:
    """On how many of these days a part works, if their wear is more than its RUL."""
    return min(days, int(days * rul / worn) + 1)


@inlined
def wear_variance(asset: Record, days: float) -> float:
    """The variance of `draw_wear`. Its mean is `days`."""
    return asset.wear_noise**2 * days


@lean
def outlasts_wear(asset: Record, mean: float, variance: float, days: float) -> float:
    """The chance that a normal RUL exceeds `draw_wear`, by Wilson and Hilferty's cube root.

    The doubt about the RUL is taken to be as skewed as the wear, from which much of it comes.
    """
    std = math.sqrt(variance + wear_variance(asset, days) + 1e-12)
    z = (mean - days + 1e-5) / std  # a part that reaches exactly 0 still works
    skew = min(3.0, 2 * asset.wear_noise**2 / std)
    if skew > 1e-3 and z < 30:
        root = np.cbrt(max(0.0, 1 + skew * z / 2))
        z = min(z, 6 / skew * (root - 1) + skew / 6) if z < -1 else 6 / skew * (root - 1) + skew / 6
    return chance.normal_cdf(z)


@inlined
def _hazard_so_far(asset: Record, age: float) -> float:
    return min((age / asset.weibull_scale) ** asset.weibull_shape, 1e12)


@lean
def ageing_rul(asset: Record, age: float, luck: float) -> float:
    """The days left at this age, for an asset with a Weibull life and this luck."""
    hazard = -math.log(max(chance.normal_cdf(-luck), 1e-300))
    end = asset.weibull_scale * (_hazard_so_far(asset, age) + hazard) ** (1 / asset.weibull_shape)
    return max(0.0, end - age)


@lean
def outlasts_age(asset: Record, age: float, days: float) -> float:
    """The chance that `ageing_rul` is at least `days`: S(age + days) / S(age)."""
    if _hazard_so_far(asset, age + days) >= 1e12:
        return 0.0
    return math.exp(_hazard_so_far(asset, age) - _hazard_so_far(asset, age + days))
