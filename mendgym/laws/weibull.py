"""The law of an asset that is known by its age alone. A repair turns that age back.

Its hazard is Weibull's plus that of shocks, times its size. If it is `mended`, it works on after a
failure, as old as before: its failures are a Poisson process (Barlow and Hunter's minimal repair).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mendgym.compiling import Array, Record, formula, inlined, lean
from mendgym.laws import chance
from mendgym.laws.contract import Cohort, Law
from mendgym.laws.doubts import draw_doubts
from mendgym.laws.luck import draw_luck, hazard_at, job_count, shares_luck
from mendgym.laws.records import LIVING, REPAIR, REPLACE, RESTING
from mendgym.laws.recovery import expected_recovery, recovery, repaired_age
from mendgym.laws.stencils import (
    CHANCES,
    SHIFTS,
    STENCIL_SIZE,
    add_weight,
    expected_days_down,
    finish,
    make_grid,
    works_after,
)
from mendgym.laws.wear import shock_rate, size_of, strike, wear_down

_POINTS = 96
_LAST_HAZARD = 7.0  # one part in a thousand gets so far, and tables end there
_CERTAIN = 1e12  # a cumulative hazard that no part outlasts
_HAZARD_PER_LUCK = 0.8  # the slope of the log hazard of a normal, at its median
_DOUBT_LEVELS = tuple(np.linspace(-4, 4, 17).tolist())  # standard deviations of `life_doubt`
_MOST_MENDS = 500.0  # that are expected in one step, so that the chance of none is above 0
_LONGEST_MENDED = 1e7, 1000.0  # days and failures, for an asset that it never pays to replace


@dataclass(frozen=True)
class Weibull(Law):
    """Its numbers are the asset's columns `age`, `weibull_shape` and `weibull_scale`."""

    has_readings, can_be_planned, stencil_size = False, True, STENCIL_SIZE

    def complete_terms(self, assets: Any) -> None:
        ages = assets.weibull_scale > 0  # shocks alone are a Weibull life with a shape of 1
        shape = assets.weibull_shape = np.where(ages, assets.weibull_shape, 1.0)
        scale = np.where(ages, assets.weibull_scale, assets.random_life)
        assets.weibull_scale = scale / size_of(assets) ** (1 / shape)
        assets.shock_rate, assets.ageless = shock_rate(assets) * ages, shape <= 1
        assets.life = np.where(assets.mended, _economic_life(assets), _mean_life(assets))
        assets.rul_mean = assets.life - assets.age

    def span(self, assets: Any, gap: Array) -> np.ndarray:
        lives = np.where(assets.mended, 2 * assets.life, _last_age(assets))
        return lives * np.exp(assets.life_doubt)

    def lasts(self, assets: Any, gap: Array, used: Array, days: Array) -> np.ndarray:
        with np.errstate(over="ignore"):
            lasts = outlasts_age(assets, used, days)
            if assets.life_doubt.any():
                lasts = _outlasts_in_doubt(assets, 0.0, used, days)
            return np.where(assets.mended, np.exp(-_expected_mends(assets, used, days)), lasts)

    def step(self, cohort: Cohort, assets: Array, episodes: Array, parts: Array) -> None:
        _step.on_trust(cohort.members, assets, episodes, parts)

    def begin(self, cohort: Cohort, assets: Array, beliefs: Array) -> None:
        own = cohort.members[0]
        beliefs["first_age"][:, own], beliefs["luck_days"][:, own] = assets["age"][own], 1

    def follow(self, cohort: Cohort, assets: Array, beliefs: Array, news: Array, days: int) -> None:
        _follow.on_trust(cohort.members[0], assets, beliefs, news)

    def look_ahead(self, cohort: Cohort, assets: Array, beliefs: Array, *asked: Array) -> None:
        _look_ahead.on_trust(cohort.members[0], assets, beliefs, *asked)

    def grid(self, asset: Record, gap: float, longest_rul: float) -> np.ndarray:
        step = max(self.span(asset, np.array(gap)).item(), 1.2 * asset.age) / (_POINTS - 1)
        step = math.ceil(step) if 0.3 < step < 8 else step  # whole days are exact
        return make_grid(asset, _POINTS, span=step * (_POINTS - 1))

    def put_on_nodes(self, asset: Record, grid: Record, beliefs: Array) -> None:
        beliefs["age"] = np.linspace(0, grid["span"], _POINTS)
        beliefs["first_age"] = 0


def _last_age(assets: Any) -> np.ndarray:
    lives = np.minimum(_LAST_HAZARD ** (1 / assets.weibull_shape), _LAST_HAZARD)
    shocked = _LAST_HAZARD / np.maximum(assets.shock_rate, 1e-300)
    return np.minimum(assets.weibull_scale * lives, shocked)


def _mean_life(assets: Any) -> np.ndarray:
    life = assets.weibull_scale * [math.gamma(1 + 1 / x) for x in assets.weibull_shape.tolist()]
    own = assets[assets.shock_rate > 0, None]
    ages = 3 * _last_age(own) * np.linspace(0, 1, 400) ** 2
    with np.errstate(over="ignore"):
        life[assets.shock_rate > 0] = np.trapezoid(outlasts_age(own, 0.0, ages), ages)
    return life


def _economic_life(assets: Any) -> np.ndarray:
    """The age at which replacing an asset that is mended costs least per day."""
    ratio = (assets.replacement_cost + 1e-9) / (assets.failure_cost + 1e-9)
    most_days, most_mends = _LONGEST_MENDED
    with np.errstate(over="ignore", divide="ignore"):
        mends = np.clip(ratio / np.maximum(assets.weibull_shape - 1, 0), 1, most_mends)
        life = assets.weibull_scale * mends ** (1 / assets.weibull_shape)
        return np.minimum(life, np.minimum(most_days, most_mends / assets.shock_rate))


@formula
def _hazard_so_far(asset: Record, age: Record) -> Record:
    return np.minimum((age / asset.weibull_scale) ** asset.weibull_shape, _CERTAIN)


@formula
def outlasts_age(asset: Record, age: Record, days: Record) -> Record:
    """The chance that `ageing_rul` is at least `days`, and that no shock comes in them."""
    later = _hazard_so_far(asset, age + days)
    return np.exp(_hazard_so_far(asset, age) - later - asset.shock_rate * days) * (later < _CERTAIN)


@formula
def _outlasts_in_doubt(asset: Record, since: Record, age: Record, days: Record) -> Record:
    """`outlasts_age`, mixed over the type's true life. Lasting `since` that age tells of it."""
    lasted = lasts = 0.0
    for level in _DOUBT_LEVELS:
        pace = np.exp(-asset.life_doubt * level)
        so_far = outlasts_age(asset, since * pace, (age - since) * pace) + 1e-200
        weight = so_far * math.exp(-(level**2) / 2)
        lasted = lasted + weight
        lasts = lasts + weight * outlasts_age(asset, age * pace, days * pace)
    return lasts / lasted


@formula
def _expected_mends(asset: Record, age: Record, days: Record) -> Record:
    """The mean number of failures in so many days, over the doubt about the type's true life."""
    worn = _hazard_so_far(asset, age + days) - _hazard_so_far(asset, age)
    half_variance = asset.life_doubt**2 / 2
    worn = worn * np.exp(np.minimum(asset.weibull_shape**2 * half_variance, 50.0))
    return worn + asset.shock_rate * days * np.exp(half_variance)


@lean
def ageing_rul(asset: Record, age: float, luck: float) -> float:
    """The days left at this age, for an asset with this luck."""
    hazard = _hazard_so_far(asset, age) + hazard_at(luck)
    return max(0.0, asset.weibull_scale * hazard ** (1 / asset.weibull_shape) - age)


# The sampling half


@lean
def _step(members: Array, assets: Array, episodes: Array, parts: Array) -> None:
    for b in range(np.uint64(len(episodes))):
        episode = episodes[b]
        if episode.phase == RESTING:
            continue
        site = np.uint64(episode.rules)
        for i in range(np.uint64(parts.shape[1])):
            if not members[site, i]:
                continue
            asset, part = assets[site, i], parts[b, i]
            if episode.phase == LIVING:
                if part.action == REPAIR or part.action == REPLACE:
                    serve(asset, episode.key, part)
                if asset.mended:
                    part.fails = _draw_mends(asset, episode.key, episode.day, part)
                else:
                    wear_down(part, 1.0 * (part.up_until - part.up_from))
                    strike(asset, episode.key, episode.day, part)
                part.age += part.up_until - part.up_from
            else:
                draw_doubts(asset, episode.key, part)
                _draw_rul(asset, episode.key, part)
            part.used, part.estimate = part.age, asset.life - part.age


@lean
def _draw_mends(asset: Record, key: np.uint64, step: int, part: Record) -> int:
    """The failures in the days that the part works in this step."""
    age, days = part.age / part.life_factor, (part.up_until - part.up_from) / part.life_factor
    mean = _hazard_so_far(asset, age + days) - _hazard_so_far(asset, age) + asset.shock_rate * days
    return chance.poisson(key, chance.SHOCK, asset.number, step, min(mean, _MOST_MENDS))


@lean
def _draw_rul(asset: Record, key: np.uint64, part: Record) -> None:
    luck = draw_luck(asset, key, chance.AGEING, chance.GROUP_AGEING, job_count(asset, part))
    part.rul = part.life_factor * ageing_rul(asset, part.age / part.life_factor, luck)


@lean
def serve(asset: Record, key: np.uint64, part: Record) -> None:
    """Do the part's job, which is a repair or a replacement. Either draws the RUL anew."""
    if part.action == REPAIR:
        share = recovery(asset, key, asset.number, part.replacements, part.repairs - 1)
        part.age = repaired_age(part.age, share)
    else:
        part.age = 0.0
    _draw_rul(asset, key, part)


# The belief


@lean
def _follow(members: Array, assets: Array, beliefs: Array, news: Array) -> None:
    for b in range(len(beliefs)):
        for i in range(len(assets)):
            asset, c = assets[i], beliefs[b, i]
            if not (members[i] and c.has_news):
                continue
            c.rul = asset.life - c.age
            if c.last_job == REPLACE:
                c.luck, c.told, c.first_age, c.luck_days = 0.0, 0.0, 0.0, 1.0
            elif c.last_job == REPAIR:  # that starts a life whose luck is its own
                c.luck_days = c.told = 0.0
            if shares_luck(asset, c):
                lasts = outlasts_age(asset, c.first_age, c.age - c.first_age)
                lasts = min(max(lasts, 1e-9), 1 - 1e-9)
                z = chance.normal_quantile(1 - lasts)
                luck = z if c.failed else math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / lasts
                news[b, asset.group, c.replacements] += luck - c.luck
                c.luck = luck


@lean
def _look_ahead(
    members: Array, assets: Array, beliefs: Array, outlooks: Array, grids: Array, stencils: Array
) -> None:
    for q in range(len(outlooks)):
        own = outlooks[q]
        asset, c, days = assets[own.asset], beliefs[own.episode, own.asset], own.days
        if not (members[own.asset] and works_after(c.failed, own.job)):
            continue
        age, std, told = c.age, 0.0, c.told
        if own.job == REPLACE:
            age = told = 0.0
        elif own.job == REPAIR:
            share, spread = expected_recovery(asset, c.repairs)
            age, std, told = repaired_age(age, share), spread * age, 0.0
        own.rul, own.std = asset.life - age, std
        since = min(c.first_age, age)
        own.risk = _risk(asset, since, age, told, days) if days and not asset.mended else 0.0
        own.mends = _expected_mends(asset, age, days) if asset.mended else 0.0
        if not len(grids):
            continue
        if own.risk < 1e-9:
            own.risk = own.days_down = 0.0
        else:
            halfway = _risk(asset, since, age, told, days / 2)
            own.days_down = expected_days_down(days, halfway, own.risk)
        grid = grids[own.asset]
        per_day = grid.time * (_POINTS - 1) / grid.span
        _place((age + days) * per_day, std * per_day, stencils[q])


@lean
def _risk(asset: Record, since: float, age: float, told: float, days: float) -> float:
    if asset.life_doubt:
        lasts = _outlasts_in_doubt(asset, since, age, days)
    else:
        lasts = outlasts_age(asset, age, days)
    return 1 - (lasts ** math.exp(-_HAZARD_PER_LUCK * told) if told else lasts)


@inlined
def _place(mean: float, std: float, stencil: Array) -> None:
    """Fill the stencil for an age that is counted in points."""
    std = math.sqrt(max(0.0, std**2 - 1 / 6))  # sharing between points spreads it too
    size, total = 0, 0.0
    for q in range(len(SHIFTS) if std > 0 else 1):
        place = min(max(mean + SHIFTS[q] * std, 0.0), (_POINTS - 1) * (1 - 1e-9))
        point, total = int(place), total + CHANCES[q]
        size = add_weight(stencil, size, point, CHANCES[q] * (1 + point - place))
        size = add_weight(stencil, size, point + 1, CHANCES[q] * (place - point))
    finish(stencil, size, total)
