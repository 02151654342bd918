"""Does a Weibull describe these lives? All spans here are counted from new."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mendgym.life.records import Spans
from mendgym.life.weibull import Z95, cumulative_hazard

_FAILURES_PER_BAND = 8
_MOST_BANDS = 8
_SIGNIFICANT = 0.01
_LARGE_MISFIT = 0.15  # with enough lives, a misfit of no practical size is significant too
_PIECES = 8
_ENOUGH_AT_RISK = 10


class Survival(NamedTuple):
    """A curve that steps down to `chance` at each `age`, with a 95 % band."""

    age: np.ndarray
    chance: np.ndarray
    low: np.ndarray
    high: np.ndarray
    start: float
    """The curve is the chance of survival of a unit that has reached this age."""


class Bands(NamedTuple):
    """Failures in bands of age: those that happened, and those that the fit expects."""

    edges: np.ndarray
    observed: np.ndarray
    expected: np.ndarray

    @property
    def _deviance(self) -> float:
        return float(2 * special.kl_div(self.observed, np.maximum(self.expected, 1e-9)).sum())

    @property
    def p_value(self) -> float:
        """The true degrees of freedom lie between bands − 2 and bands − 1, so this is cautious."""
        return float(special.chdtrc(len(self.observed) - 1, self._deviance))

    @property
    def fits_badly(self) -> bool:
        misfit = math.sqrt(max(self._deviance, 0) / self.observed.sum())
        return self.p_value < _SIGNIFICANT and misfit > _LARGE_MISFIT


def count_by_age(ages: Spans, shape: float, scale: float) -> Bands | None:
    """None if there are too few failures, or too few different ages of failure, to tell."""
    ages = ages[~ages.inherited]
    bands = min(_MOST_BANDS, ages.failures // _FAILURES_PER_BAND)
    if bands < 3:
        return None
    # Ages are measured in cumulative hazard, in which the time at risk is the expected count.
    entry, end = (cumulative_hazard(age, shape, scale) for age in (ages.entry, ages.time))
    count, failed = ages.count, ages.failed
    found = failed & (ages.failed_by > ages.time)
    if found.any():  # such a failure is spread over its interval, as the fit has it
        width = cumulative_hazard(ages.failed_by[found], shape, scale) - end[found]
        shares = (np.arange(_PIECES)[:, None] + 0.5) / _PIECES
        spread = end[found] - np.log1p(shares * np.expm1(-width))
        end = np.append(end[~found], spread)
        entry = np.append(entry[~found], np.tile(entry[found], _PIECES))
        count = np.append(count[~found], np.tile(count[found] / _PIECES, _PIECES))
        failed = np.append(failed[~found], np.ones(spread.size, bool))

    points, place = np.unique(end[failed], return_inverse=True)
    so_far = np.cumsum(np.bincount(place, count[failed]))
    cuts = np.unique(np.searchsorted(so_far, so_far[-1] * np.arange(1, bands) / bands))
    cuts = cuts[cuts < len(points) - 1]
    if len(cuts) < 2:
        return None
    points = np.append(points, end.max()) ** (1 / shape)
    edges = np.concatenate([[0], (points[cuts] + points[cuts + 1]) / 2, points[-1:]])
    expected = [count @ (np.minimum(end, at) - np.minimum(entry, at)) for at in edges**shape]
    observed = np.diff([0, *so_far[cuts], so_far[-1]])
    return Bands(scale * edges, observed, np.diff(expected))


def kaplan_meier(ages: Spans) -> Survival:
    """Survival without a model. With failures found at inspections it is Turnbull's estimate.

    With late entry it starts where enough units are watched: the failure of a lone young unit
    would otherwise take the whole curve to 0.
    """
    ages = ages[~ages.inherited]
    start = _first_well_watched(ages)
    ages = ages[(ages.failed_by > start) & ((ages.time >= start) | ages.failed)]
    grid = np.unique(ages.failed_by[ages.failed])

    def tally(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(places, weights, len(grid) + 1)[:-1].astype(float)

    def after(age: np.ndarray) -> np.ndarray:
        return np.searchsorted(grid, age, side="right")

    seen, alive = ages.failed_by == ages.time, ~ages.failed
    found = ~seen & ~alive
    last = after(ages.failed_by) - 1
    entered = tally(np.minimum(after(ages.entry), np.where(alive, len(grid), last)), ages.count)
    present = np.cumsum(entered - tally(after(ages.time[alive]), ages.count[alive]))
    certain = tally(last[seen], ages.count[seen])
    first, beyond, count = after(ages.time[found]), last[found] + 1, ages.count[found]

    deaths = certain + tally(last[found], count)
    for _ in range(300):
        at_risk = np.maximum(present - np.cumsum(deaths) + deaths, 1e-12)
        hazard = np.clip(deaths / at_risk, 0, 1 - 1e-6)
        chance = np.append(1, np.cumprod(1 - hazard))
        weight = count / np.maximum(chance[first] - chance[beyond], 1e-12)
        shared = -np.diff(chance) * np.cumsum(tally(first, weight) - tally(beyond, weight))
        deaths, before = certain + np.maximum(shared, 0), deaths
        if np.abs(deaths - before).sum() <= 1e-5 * count.sum():
            break

    # Greenwood's variance, on the scale of the log cumulative hazard.
    total = np.maximum(-np.cumsum(np.log1p(-hazard)), 1e-300)
    error = np.sqrt(np.cumsum(hazard / (at_risk * (1 - hazard)))) / total
    factor = np.exp(np.minimum(Z95 * error, 50))
    return Survival(grid, chance[1:], np.exp(-total * factor), np.exp(-total / factor), start)


def _first_well_watched(ages: Spans) -> float:
    if not len(ages):
        return 0.0
    times = np.append(ages.entry, ages.end)
    order = np.argsort(times, kind="stable")
    watched = np.cumsum(np.append(ages.count, -ages.count)[order])
    return float(times[order][np.argmax(watched >= min(_ENOUGH_AT_RISK, watched.max() / 3))])
