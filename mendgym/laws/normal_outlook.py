"""What lies ahead of an asset whose RUL is believed to be normal, and its grid of such beliefs.

A node is a level of doubt and a point along the life. Points are closest where the RUL runs out.
"""

import math

import numpy as np

from mendgym.compiling import Array, Record, formula, inlined, lean
from mendgym.laws.records import INSPECT, REPAIR, REPLACE
from mendgym.laws.recovery import expected_recovery, repaired_rul
from mendgym.laws.stencils import (
    CHANCES,
    SHIFTS,
    add_weight,
    expected_days_down,
    finish,
    make_grid,
    works_after,
)
from mendgym.laws.wear import life_scatter, outlasts_wear, wear_variance, with_shocks

# In standard deviations: how overdue a part that still works can be, and how far the grid goes.
_MOST_OVERDUE, _GRID_OVERDUE = 3.5, 2.0
# The factor between two levels, and the most levels. An inspection's value lies between them.
_INSPECTED_LEVELS, _MONITORED_LEVELS = (1.45, 7), (2.0, 3)


@formula
def reading_variance(asset: Record, days: Record) -> Record:
    """The variance of one reading that tells as much as so many days of monitoring."""
    rho = asset.noise_correlation
    share = np.minimum(1.0, (1 + rho) / (1 - rho + 1e-9) / days)
    return asset.rul_std**2 * np.maximum(1 / days, share)


def grid_of(asset: Record, gap: float, longest_rul: float) -> np.ndarray:
    """The grid for an asset whose slots are usually `gap` days apart."""
    repaired = (asset.recovery_std * asset.life) ** 2 * (asset.max_repairs > 0) / 2
    scatter = max(life_scatter(asset, asset.life) ** 2 + repaired, asset.rul_std**2)
    most = math.sqrt(scatter + wear_variance(asset, asset.life) * asset.inspectable)
    least = math.sqrt(asset.settled_variance) / (1.5 if asset.inspectable else 1)
    least = max(least, most / 30, 1e-3)
    step, limit = _INSPECTED_LEVELS if asset.inspectable else _MONITORED_LEVELS
    levels = min(limit, 1 + max(0, round(math.log(max(most, least) / least) / math.log(step))))
    span = max(asset.life * math.exp(2.5 * asset.spread_of_lives), min(longest_rul, 3 * asset.life))
    return make_grid(
        asset,
        int(np.clip(8 * math.sqrt(span / gap), 32, 80)),
        levels,
        span=span + _GRID_OVERDUE * most,
        least_std=least,
        growth=(most / least) ** (1 / (levels - 1)) if levels > 1 else 1.0,
        wear_noise=asset.wear_noise,
    )


def nodes_of(grid: Record) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the RUL at each node that works."""
    level, point = np.divmod(np.arange(grid["nodes"] - 1), grid["points"])
    std = grid["least_std"] * grid["growth"] ** level
    return grid["span"] * (point / (grid["points"] - 1)) ** 2 - _GRID_OVERDUE * std, std**2


@lean
def look_ahead(
    members: Array, assets: Array, beliefs: Array, outlooks: Array, grids: Array, stencils: Array
) -> None:
    """`Law.look_ahead`."""
    for q in range(len(outlooks)):
        own = outlooks[q]
        asset, c, days = assets[own.asset], beliefs[own.episode, own.asset], own.days
        if not (members[own.asset] and works_after(c.failed, own.job)):
            continue
        mean, variance = _after_job(asset, c, own.job)
        own.rul, own.std = mean, math.sqrt(variance)
        mean, variance = (mean - c.margin) / c.pace, variance / c.pace**2  # in real days
        mean = _possible(mean, variance)
        own.risk = _risk(asset, mean, variance, days) if days else 0.0
        if not len(grids):
            continue
        if own.risk < 1e-9:
            own.risk = own.days_down = 0.0
        else:
            halfway = _risk(asset, mean, variance, days / 2)
            own.days_down = expected_days_down(days, halfway, own.risk)
        unread, grid = variance + wear_variance(asset, days), grids[own.asset]
        left = min(unread, _variance_when_read(asset, variance, days, own.job))
        scale = grid.time**2
        _place(grid, (mean - days) * grid.time, left * scale, (unread - left) * scale, stencils[q])


@inlined
def _possible(mean: float, variance: float) -> float:
    return max(mean, -_MOST_OVERDUE * math.sqrt(variance))


@lean
def _risk(asset: Record, mean: float, variance: float, days: float) -> float:
    lasts = outlasts_wear(asset.wear_noise, mean, variance, days)
    if lasts < 1:
        lasts = min(1.0, lasts / max(outlasts_wear(asset.wear_noise, mean, variance, 0.0), 1e-300))
    return 1 - (with_shocks(asset, lasts, days) if asset.shock_rate else lasts)


@inlined
def _after_job(asset: Record, c: Record, job: int) -> tuple[float, float]:
    """The mean and the variance of the RUL, before allowing for the asset still working."""
    scatter = life_scatter(asset, asset.life) ** 2
    if job == REPLACE:
        return asset.life, scatter
    if job != REPAIR:
        return c.r, c.rr
    share, spread = expected_recovery(asset, c.repairs)
    rul = max(c.r, 0.5 * math.sqrt(c.rr))  # it still works
    life = max(c.l, rul)
    variance = (1 - share) ** 2 * c.rr + share * (1 - share) * min(c.rr, scatter)
    variance += share**2 * scatter + (spread * (life - rul)) ** 2
    return repaired_rul(rul, life, share), variance


@inlined
def _variance_when_read(asset: Record, variance: float, days: float, job: int) -> float:
    """What the readings of so many days leave of the variance."""
    worn = wear_variance(asset, days)
    if asset.monitored and days > 0:
        watched = _combined(variance + worn, reading_variance(asset, days))
        return max(watched, asset.settled_variance)
    return worn + (_combined(variance, asset.rul_std**2) if job == INSPECT else variance)


@inlined
def _combined(variance: float, other: float) -> float:
    return variance * other / (variance + other + 1e-300)


@inlined
def _place(grid: Record, mean: float, variance: float, moves: float, stencil: Array) -> None:
    """Fill the stencil for a belief whose mean readings will move with the variance `moves`."""
    level, lower, last = 0, grid.least_std**2, grid.points - 1
    while level < grid.levels - 1 and variance > lower * grid.growth**2:
        level, lower = level + 1, lower * grid.growth**2
    upper = 0.0  # the share of the next level
    if level < grid.levels - 1:
        upper = max(0.0, (variance / lower - 1) / (grid.growth**2 - 1))
    else:
        moves += max(0.0, variance - lower)
    spacing = grid.span / last * 2 * math.sqrt(max(mean, 0.0) / grid.span)
    moves = math.sqrt(max(0.0, moves - spacing**2 / 6))  # sharing between points spreads it too
    size, total = 0, 0.0
    for q in range(len(SHIFTS) if moves > 0 else 1):
        moved, weight = mean + SHIFTS[q] * moves, CHANCES[q]
        if moves > 0:  # the asset has lasted
            works = outlasts_wear(grid.wear_noise, _possible(moved, variance), variance, 0.0)
            weight *= max(1e-4, works)
        total += weight
        for above in range(1 + (upper > 0)):
            offset = _GRID_OVERDUE * math.sqrt(lower) * (grid.growth if above else 1.0)
            share = min(max((moved + offset) / grid.span, 0.0), 1 - 1e-9)
            point = int(last * math.sqrt(share))
            beyond = (share * last**2 - point**2) / (2 * point + 1)
            node = (level + above) * grid.points + point
            own = weight * (upper if above else 1 - upper)
            size = add_weight(stencil, size, node, own * (1 - beyond))
            size = add_weight(stencil, size, node + 1, own * beyond)
    finish(stencil, size, total)
