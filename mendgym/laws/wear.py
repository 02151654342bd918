"""How long a part lives, how it wears, and how wrong the estimate of its RUL is."""

import math
from typing import Any

import numpy as np

from mendgym.compiling import Array, Record, formula, inlined, lean
from mendgym.laws import chance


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


@formula
def life_scatter(rules: Record, nominal: Record) -> Record:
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


@inlined
def draw_wear(asset: Record, key: np.uint64, step: int, days: int) -> float:
    """Draw by how much the RUL falls in so many working days."""
    variance = asset.wear_noise**2
    if not variance or not days:
        return float(days)
    return variance * chance.gamma(key, chance.WEAR, asset.number, step, days / variance)


@inlined
def wear_down(part: Record, worn: float) -> None:
    """Take a step's wear off the RUL. A part that fails is down from the next day."""
    days = part.up_until - part.up_from
    if days and part.rul < worn:
        part.up_until, part.fails = part.up_from + min(days, int(days * part.rul / worn) + 1), 1
    part.rul -= worn


def shock_rate(assets: Any) -> np.ndarray:
    """The failures per day that nothing foretells."""
    return size_of(assets) / np.where(assets.random_life > 0, assets.random_life, np.inf)


def size_of(assets: Any) -> np.ndarray:
    """The factor on each asset's failures."""
    return np.where(assets["size"] > 0, assets["size"], 1.0)


@inlined
def strike(asset: Record, key: np.uint64, step: int, part: Record) -> None:
    """Let a shock end the days that the part has worked in this step. No job puts a shock off."""
    if asset.shock_rate:
        hazard = -math.log(chance.uniform(key, chance.SHOCK, asset.number, step))
        days = hazard * part.life_factor / asset.shock_rate
        if days < part.up_until - part.up_from:
            part.up_until, part.fails = part.up_from + int(days) + 1, 1


@formula
def with_shocks(asset: Record, lasts: Record, days: Record) -> Record:
    """The chance of lasting so many days, if it would be `lasts` without shocks."""
    return lasts * np.exp(-asset.shock_rate * np.exp(asset.life_doubt**2 / 2) * days)


@formula
def wear_variance(asset: Record, days: Record) -> Record:
    """The variance of `draw_wear`. Its mean is `days`."""
    return asset.wear_noise**2 * days


@lean
def outlasts_wear(noise: float, mean: float, variance: float, days: float) -> float:
    """The chance that a normal RUL exceeds `draw_wear`, by Wilson and Hilferty's cube root.

    The doubt about the RUL is taken to be as skewed as the wear, from which much of it comes.
    """
    std = math.sqrt(variance + noise**2 * days + 1e-12)
    z = (mean - days + 1e-5) / std  # a part that reaches exactly 0 still works
    skew = min(3.0, 2 * noise**2 / std)
    if skew > 1e-3 and z < 30:
        root = np.cbrt(max(0.0, 1 + skew * z / 2))
        z = min(z, 6 / skew * (root - 1) + skew / 6) if z < -1 else 6 / skew * (root - 1) + skew / 6
    return chance.normal_cdf(z)
