"""The law of an asset whose RUL is estimated, at each step or by inspections.

Its RUL falls by a day per day on average. The belief is the Kalman filter of a fleet's component.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws import chance, kalman, normal_outlook
from mendgym.laws.contract import Cohort, Law
from mendgym.laws.doubts import draw_doubts
from mendgym.laws.luck import draw_luck, shares_luck
from mendgym.laws.records import INSPECT, LIVING, REPAIR, REPLACE, RESTING
from mendgym.laws.recovery import expected_recovery, recovery, repaired_rul
from mendgym.laws.stencils import STENCIL_SIZE
from mendgym.laws.wear import (
    draw_wear,
    error_drift,
    life_scatter,
    lucky_life,
    shock_rate,
    strike,
    true_rul,
    wear_down,
    wear_variance,
    with_shocks,
)


@dataclass(frozen=True)
class EstimatedRUL(Law):
    """Its numbers are the asset's columns `rul_mean`, `rul_std`, `life` and their like."""

    has_readings, can_be_planned, stencil_size = True, True, STENCIL_SIZE

    def complete_terms(self, assets: Any) -> None:
        # What is believed of a new part's life includes the doubt about its type.
        own = assets.spread_of_lives.copy()
        assets.spread_of_lives = np.hypot(own, assets.life_doubt)
        assets.own_share = own / np.maximum(assets.spread_of_lives, 1e-300)
        assets.shock_rate = shock_rate(assets)
        unread = life_scatter(assets, assets.life) ** 2 + wear_variance(assets, assets.life)
        rho, noise = assets.noise_correlation, np.maximum(assets.wear_noise, 1e-9)
        # Averaging for longer lessens the error, until the wear's own noise outweighs that.
        days = assets.rul_std * np.sqrt((1 + rho) / (1 - rho)) / noise
        days = np.maximum(1.0, np.minimum(0.6 * assets.life, days))
        watched = normal_outlook.reading_variance(assets, days)
        read = np.where(assets.monitored, watched, assets.rul_std**2 / 2)
        assets.settled_variance = np.minimum(unread, read)

    def lasts(self, assets: Any, gap: Array, used: Array, days: Array) -> np.ndarray:
        return with_shocks(assets, super().lasts(assets, gap, used, days), days)

    def step(self, cohort: Cohort, assets: Array, episodes: Array, parts: Array) -> None:
        _step.on_trust(cohort.members, assets, episodes, parts)

    def begin(self, cohort: Cohort, assets: Array, beliefs: Array) -> None:
        _follow.on_trust(cohort.members[0], assets, beliefs, np.zeros((0, 0, 0)), 0)

    def follow(self, cohort: Cohort, assets: Array, beliefs: Array, news: Array, days: int) -> None:
        _follow.on_trust(cohort.members[0], assets, beliefs, news, days)

    def look_ahead(self, cohort: Cohort, assets: Array, beliefs: Array, *asked: Array) -> None:
        normal_outlook.look_ahead.on_trust(cohort.members[0], assets, beliefs, *asked)

    def grid(self, asset: Record, gap: float, longest_rul: float) -> np.ndarray:
        return normal_outlook.grid_of(asset, gap, longest_rul)

    def put_on_nodes(self, asset: Record, grid: Record, beliefs: Array) -> None:
        beliefs["r"], beliefs["rr"] = normal_outlook.nodes_of(grid)
        beliefs["l"] = asset["life"]


# The sampling half


@lean
def _step(members: Array, assets: Array, episodes: Array, parts: Array) -> None:
    for b in range(np.uint64(len(episodes))):
        episode = episodes[b]
        if episode.phase == RESTING:
            continue
        site, key = np.uint64(episode.rules), episode.key
        for i in range(np.uint64(parts.shape[1])):
            if not members[site, i]:
                continue
            asset, part = assets[site, i], parts[b, i]
            if episode.phase == LIVING:
                live(asset, key, episode.day, part)
            else:
                draw_doubts(asset, key, part)
                start(asset, key, part)


@inlined
def live(asset: Record, key: np.uint64, step: int, part: Record) -> None:
    """Serve, wear and read the part."""
    if part.action == REPAIR or part.action == REPLACE:
        serve(asset, key, part)
    wear_down(part, part.pace * draw_wear(asset, key, step, part.up_until - part.up_from))
    strike(asset, key, step, part)
    _read(asset, key, step, part)
    part.used = asset.life - part.rul


@lean
def draw_life(asset: Record, key: np.uint64, replacements: int) -> float:
    """Draw the life of the part that follows so many replacements."""
    luck = draw_luck(asset, key, chance.PART, chance.GROUP_PART, replacements)
    return lucky_life(asset, asset.life, asset.own_share * luck)


@lean
def start(asset: Record, key: np.uint64, part: Record) -> None:
    """Draw a truth that today's estimate could describe, given the part's `bias`."""
    level = chance.normal_cdf(-draw_luck(asset, key, chance.START, chance.GROUP_START, 0))
    mean = asset.rul_mean - part.bias
    part.rul, part.error = true_rul(mean, asset.rul_std, 0.0, min(level, 1 - 1e-12))
    part.life = max(part.rul, part.life_factor * draw_life(asset, key, 0))
    part.used = asset.life - part.rul


@lean
def serve(asset: Record, key: np.uint64, part: Record) -> None:
    """Do the part's job, which is a repair or a replacement."""
    if part.action == REPAIR:
        share = recovery(asset, key, asset.number, part.replacements, part.repairs - 1)
        usual = expected_recovery(asset, part.repairs - 1)[0]
        part.rul = repaired_rul(part.rul, part.life, share)
        part.estimate = max(part.estimate, repaired_rul(part.estimate, asset.life, usual))
    else:
        part.rul = part.life = part.life_factor * draw_life(asset, key, part.replacements)
        part.estimate = asset.life


@inlined
def _read(asset: Record, key: np.uint64, step: int, part: Record) -> None:
    if asset.monitored or part.action == INSPECT:
        rho = asset.noise_correlation
        kept, added = error_drift(rho if part.unread == 1 else rho**part.unread)
        z = chance.normal(key, chance.ERROR, asset.number, step + 1)
        part.error = kept * part.error + added * z
        part.estimate = part.rul + asset.rul_std * part.error + part.bias
    else:
        part.estimate -= part.up_until - part.up_from


# The belief


@lean
def _follow(members: Array, assets: Array, beliefs: Array, news: Array, days: int) -> None:
    """With no `days`, begin."""
    for b in range(len(beliefs)):
        for i in range(len(assets)):
            asset, c = assets[i], beliefs[b, i]
            if not members[i] or (days and not c.has_news):
                continue
            if days:
                _take_job(asset, c)
                noise = wear_variance(asset, 1.0 * c.worked) + c.process_noise**2 * c.worked
                kalman.take_wear(asset, c, days, c.pace * c.worked, c.pace**2 * noise)
            else:
                _begin(asset, c)
            before, variance = c.r, max(c.rr, 1e-12)
            c.r += c.bias  # in place of the reading, whose 0 stands for anything below
            kalman.take_reading(asset, c, c.reading, asset.rul_std)
            if c.bias:
                c.r -= c.bias
                kalman.sum_up(asset, c)
            if days and shares_luck(asset, c):
                moved, left = (-before, 0.0) if c.failed else (c.r - before, c.rr)
                luck = min(max(c.luck + c.luck_days / variance * moved, -4.0), 4.0)
                news[b, asset.group, c.replacements] += luck - c.luck
                c.luck, c.luck_days = luck, c.luck_days * left / variance


@inlined
def _begin(asset: Record, c: Record) -> None:
    c.nominal, c.l, c.ll = asset.life, asset.life, life_scatter(asset, asset.life) ** 2
    # The first estimate is the RUL plus its error, and is all that is known of either.
    c.r, c.rr, c.re, c.ee = asset.rul_mean, asset.rul_std**2, -asset.rul_std, 1.0
    c.luck_days, c.pace = asset.rul_std, 1.0


@inlined
def _take_job(asset: Record, c: Record) -> None:
    if c.last_job == REPLACE:
        c.luck, c.told, c.luck_days = 0.0, 0.0, life_scatter(asset, asset.life)
        kalman.take_replacement(asset, c)
    elif c.last_job == REPAIR:
        if not c.replacements:  # the first part's luck is in its RUL, and not in its life
            c.luck_days *= 1 - expected_recovery(asset, c.repairs - 1)[0]
        kalman.take_repair(asset, c, c.repairs - 1)
