"""What is believed of a defect: the chance that there is one, and the days that it leaves.

The belief is a `KNOWN` record. At each reading, Bayes's rule weighs every start and every warning
time against the part's readings. Between readings, that summary only has to be aged.
"""

import math

import numpy as np

from mendgym.compiling import Record, formula, inlined, lean
from mendgym.laws.records import READINGS_KEPT

_CELLS = 32  # of a defect's progress
# Warning times are spaced evenly in the logarithm of their cumulative hazard, between these ends.
_LOWEST, _HIGHEST = -6.0, 2.2
_LEAST_NOISE = 0.015  # a sharper reading would fall between the cells
# Readings stray more often than a normal law says. An error counts linearly beyond so many standard
# deviations, and an earlier reading costs at most so much, so that the latest can overrule it.
_STRAY, _MOST_MISFIT = 3.0, 20.0
_SURPRISE = 1e-3  # of the mean rate: defects that the law holds impossible, as in a new part
DRIFT_DAYS = 365.25  # to which a `reading_drift` refers
_MOST_CREEP = 0.6  # of the way, which a sound part's reading does not drift beyond
_SURE, _MOST_OVERDUE = 0.995, 4.0  # a chance that counts as 1, and then a cumulative hazard
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2

# The readings that are taken in, −2 log of their likelihood, and the offset's mean and variance by
# Kalman's filter.
Fit = tuple[int, float, float, float]


@formula
def shape_for(spread: Record) -> Record:
    """The Weibull shape whose standard deviation is about this share of the mean. 1 gives 1."""
    return spread ** (0.2 * (spread > 1) - 1.086)


@formula
def days_until(hazard: Record, age: Record, scale: Record, shape: Record) -> Record:
    """The days in which a Weibull law of this age gathers so much more hazard."""
    return scale * ((age / scale) ** shape + hazard) ** (1 / shape) - age


@formula
def mean_left(age: Record, mean: Record, shape: Record) -> Record:
    """The mean residual life of a Weibull law with this mean. It is exact for age 0 or shape 1."""
    return days_until(1.0, age, mean, shape)


@formula
def creep(drift: Record, age: Record) -> Record:
    """The level of a sound part of this age. A defect's sign goes the rest of the way."""
    return np.minimum(drift * age / DRIFT_DAYS, _MOST_CREEP)


@formula
def without_creep(drift: Record, age: Record, level: Record) -> Record:
    """The level that a new part would show with the same defect."""
    return (level - creep(drift, age)) / (1 - creep(drift, age))


@inlined
def cut_short(asset: Record, days: float) -> float:
    """The mean part of so many days that random failures leave."""
    rate = asset.shock_rate
    return -math.expm1(-rate * days) / rate if rate else days


@inlined
def onset_hazard(asset: Record, age: float) -> float:
    """The cumulative hazard of a defect beginning."""
    return (age / asset.onset_scale) ** asset.onset_shape


@inlined
def sign_at(asset: Record, progress: float) -> float:
    """The level that a defect shows when it has gone this share of its way."""
    if progress <= 0 or asset.sign_growth == 1:
        return max(progress, 0.0)
    return progress**asset.sign_growth


@lean
def warning_point(asset: Record, j: int, points: int) -> tuple[float, float]:
    """One of so many warning times, and its chance."""
    step = (_HIGHEST - _LOWEST) / points
    z = _LOWEST + (j + 0.5) * step
    below = math.exp(-math.exp(z - step / 2)) if j else 1.0
    days = asset.warning_scale * math.exp(z / asset.warning_shape)
    return days, below - math.exp(-math.exp(z + step / 2))


@inlined
def fit_left(mean: float, square: float) -> tuple[float, float]:
    """The scale and the shape of a Weibull law with this mean and this mean square."""
    shape = shape_for(min(max(math.sqrt(max(square / mean**2 - 1, 0.0)), 0.04), 2.0))
    return mean / math.gamma(1 + 1 / shape), shape


@lean
def clear(asset: Record, known: Record, age: float) -> None:
    """A part that has just had a job, at this age."""
    known.age = known.since = age
    known.progress = known.slope = known.offset = 0.0
    known.chance, known.offset_variance = asset.early_defects, asset.reading_offset**2
    known.logged = 0
    _just_begun(asset, known)


@inlined
def _just_begun(asset: Record, known: Record) -> None:
    known.left, known.scale = asset.warning_days, asset.warning_scale
    known.shape = asset.warning_shape


@lean
def log_reading(known: Record, age: float, level: float) -> None:
    """To make room, the two readings that are closest for their age become their mean."""
    ages, levels, counts = known.ages, known.levels, known.counts
    if known.logged == READINGS_KEPT:
        first, least = 0, math.inf
        for n in range(READINGS_KEPT - 2):
            apart = (ages[n + 1] - ages[n]) / (1 + age - ages[n + 1])
            if apart < least:
                first, least = n, apart
        if abs(levels[first + 1] - levels[first]) < 0.5:  # a hit and a miss have no mean
            counts[first + 1] += counts[first]
            share = counts[first] / counts[first + 1]
            ages[first + 1] += share * (ages[first] - ages[first + 1])
            levels[first + 1] += share * (levels[first] - levels[first + 1])
        for n in range(first, READINGS_KEPT - 1):
            ages[n], levels[n], counts[n] = ages[n + 1], levels[n + 1], counts[n + 1]
        known.logged -= 1
    n, known.logged = known.logged, known.logged + 1
    ages[n], levels[n], counts[n] = age, level, 1.0


@inlined
def _huber(square: float) -> float:
    return square if square < _STRAY**2 else _STRAY * (2 * math.sqrt(square) - _STRAY)


@lean
def _filter(asset: Record, known: Record, so_far: Fit, end: int, onset: float, days: float) -> Fit:
    """Take in the readings before `end`, for a defect with this onset and warning time.

    A part's *gain* is the level at which it will fail. No reading in `so_far` has told of it.
    """
    first, total, offset, variance = so_far
    gain, gain_variance, covariance, widening = 1.0, asset.failure_spread**2, 0.0, 1.0
    for n in range(first, end):
        sign, count = sign_at(asset, (known.ages[n] - onset) / days), known.counts[n]
        noise, excess = asset.reading_noise**2 / count + _LEAST_NOISE**2, known.levels[n] - offset
        with_offset, with_gain = variance + sign * covariance, covariance + sign * gain_variance
        error, spread = excess - gain * sign, with_offset + sign * with_gain + noise
        misfit, widening = _huber(error**2 / spread), widening * spread / noise
        if sign and asset.detection < 1:
            missed, plain = (1 - asset.detection) ** count, variance + noise
            hit = (1 - missed) * math.exp(-misfit / 2)
            miss = missed * math.exp(-_huber(excess**2 / plain) / 2) * math.sqrt(spread / plain)
            misfit = -2 * math.log(hit + miss + 1e-200)
            if miss > hit:
                error, spread, with_offset, with_gain = excess, plain, variance, covariance
        step = error / spread * (misfit < _MOST_MISFIT)
        offset, gain = offset + with_offset * step, gain + with_gain * step
        total += misfit if n == known.logged - 1 else min(misfit, _MOST_MISFIT)
        variance -= with_offset**2 / spread
        covariance -= with_offset * with_gain / spread
        gain_variance -= with_gain**2 / spread
    if asset.failure_spread:  # else it is the same for every defect
        total += math.log(widening)
    return end, min(total, 1000.0), offset, variance


@inlined
def _begins(asset: Record, known: Record, hazard: float, latest: float, days: float) -> float:
    """The odds of a defect from so many days up to the age `latest`, against none by `hazard`."""
    odds = _SURPRISE * days / asset.onset_mean
    if latest > known.since:
        days = min(days, latest - known.since)
        earlier = onset_hazard(asset, latest - days / 2)
        rate = asset.onset_shape * earlier / (latest - days / 2)
        odds += days * rate * math.exp(min(hazard - earlier, 300.0))
    return odds


@lean
def weigh(asset: Record, known: Record, age: float) -> None:
    """Sum up the posterior for a part that still works at this age."""
    unread, count = (0, 0.0, 0.0, asset.reading_offset**2), int(known.logged)
    _, misfit, offset, known.offset_variance = _filter(asset, known, unread, count, math.inf, 1.0)
    sound, hazard = math.exp(-misfit / 2), onset_hazard(asset, age)
    offset *= sound
    # Cells far from a reading of this very age have no weight, and are most of the work.
    least, most = 0.0, 1.0
    if count and age - known.ages[count - 1] < 0.01 and asset.detection == 1 and asset.sign_growth:
        level = min(max(known.levels[count - 1], 0.0), 1.0)
        reach = 4 * math.sqrt(asset.reading_noise**2 + asset.reading_offset**2 + _LEAST_NOISE**2)
        reach = math.hypot(reach, 4 * asset.failure_spread * level)
        least = max(level - reach, 0.0) ** (1 / asset.sign_growth) - 1 / _CELLS
        most = min((level + reach) ** (1 / asset.sign_growth) + 1 / _CELLS, 1.0)
    points = int(min(max(70 / asset.warning_shape, 12), 48))  # about 12 % apart
    early = math.exp(min(hazard - onset_hazard(asset, known.since), 300.0))
    early *= asset.early_defects / (1 - asset.early_defects)
    mass = lefts = squares = progress = products = 0.0
    for j in range(points):
        (days, chance), before = warning_point(asset, j, points), 0
        while before < count and known.ages[before] <= age - most * days:
            before += 1
        healthy = _filter(asset, known, unread, before, math.inf, 1.0)  # all cells agree on these
        for cell in range(_CELLS + 1):  # the last is for a defect that the job has left
            x = (age - known.since) / days if cell == _CELLS else (cell + 0.5) / _CELLS
            if not least <= x < most or (cell == _CELLS and not early):
                continue
            weight = early
            if cell < _CELLS:
                weight = _begins(asset, known, hazard, age - days * cell / _CELLS, days / _CELLS)
            _, misfit, own, _ = _filter(asset, known, healthy, count, age - x * days, days)
            weight, left = weight * chance * math.exp(-misfit / 2), (1 - x) * days
            mass, lefts, squares = mass + weight, lefts + weight * left, squares + weight * left**2
            progress, products = progress + weight * x, products + weight * x * left
            offset += weight * own
    known.age, known.offset, known.chance = age, offset / (sound + mass), mass / (sound + mass)
    known.chance = 1.0 if known.chance > _SURE else known.chance
    if asset.memoryless or not mass:
        _just_begun(asset, known)
        return
    known.left, known.progress = lefts / mass, progress / mass
    square = squares / mass + (known.left / (1 - known.progress) / _CELLS) ** 2 / 12
    known.scale, known.shape = fit_left(known.left, square)
    known.slope = (products / mass - known.progress * known.left) / (square - known.left**2)


@inlined
def days_waited(known: Record, age: float) -> float:
    """The days since the summary. A sure defect that is long overdue stays about to fail."""
    days = max(0.0, age - known.age)
    if known.chance < 1:
        return days
    return min(days, known.scale * _MOST_OVERDUE ** (1 / known.shape))


@inlined
def stays_sound(asset: Record, age: float, days: float) -> float:
    """The chance that no defect begins in so many days."""
    return math.exp(onset_hazard(asset, age) - onset_hazard(asset, age + days))


@lean
def sound_lasts(asset: Record, age: float, days: float, with_rul: bool) -> tuple[float, float]:
    """The chance that a sound part lasts so many days, and if asked, that times its mean RUL."""
    shape, scale, rul = asset.warning_shape, asset.warning_scale, 0.0
    lasts = math.exp(-((days / scale) ** shape))  # the warning alone is so long
    if with_rul:
        rul = mean_left(age, asset.onset_mean, asset.onset_shape)
        rul = lasts * (rul + mean_left(days, asset.warning_days, shape))
    shorter, hazard = 1 - lasts, onset_hazard(asset, age)
    for n in range(len(_NODES) if shorter > 1e-12 else 0):
        onset = age + max(0.0, days - scale * (-math.log1p(-shorter * _NODES[n])) ** (1 / shape))
        weight = shorter * _WEIGHTS[n] * math.exp(hazard - onset_hazard(asset, onset))
        lasts += weight
        if with_rul:
            rul += weight * mean_left(onset, asset.onset_mean, asset.onset_shape)
    return lasts, rul


@inlined
def defect_lasts(known: Record, days: float) -> float:
    """The chance that there was a defect, and that it lasts so many days."""
    return known.chance * math.exp(-((days / known.scale) ** known.shape))


@lean
def lasting(asset: Record, known: Record, days: float) -> float:
    """The chance that no defect fails within so many days of the summary."""
    fresh = sound_lasts(asset, known.age, days, False)[0] if known.chance < 1 else 0.0
    return defect_lasts(known, days) + (1 - known.chance) * fresh


@lean
def expect(asset: Record, known: Record, days: float) -> tuple[float, float, float]:
    """After so many days: the mean RUL, the doubt in a defect's share of it, and its chance."""
    old, sound = defect_lasts(known, days), 1 - known.chance
    left = mean_left(days, known.left, known.shape)
    fresh, rul = sound_lasts(asset, known.age, days, True) if sound else (0.0, 0.0)
    total = old + sound * fresh
    if total < 1e-300:  # far beyond what the law allows
        return 0.0, 0.0, 1.0
    chance = max(0.0, 1 - sound * stays_sound(asset, known.age, days) / total)
    doubt = chance * min(left, known.left / known.shape**0.92)  # the inverse of `shape_for`
    return cut_short(asset, (old * left + sound * rul) / total), doubt, chance
