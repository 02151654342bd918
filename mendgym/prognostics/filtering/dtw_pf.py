"""An alarm, clusters by dynamic time warping, and a particle filter (dtw §2)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
from dtaidistance import dtw
from pydantic import Field
from scipy.sparse.csgraph import connected_components
from scipy.special import log_ndtr, ndtri_exp

from mendgym.data import History
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.calibration import stretched, widening
from mendgym.prognostics.filtering.degradation import Degradation
from mendgym.prognostics.forecast import LEVELS, RULForecast
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import held, typical_life
from mendgym.prognostics.signals.resuming import forecast_across_repairs
from mendgym.prognostics.signals.trends import local_lines

_STEP = 0.02  # series are compared at this spacing, in typical lives, and smoothed over as much
_REASSIGN = 0.1  # typical lives between choices of the cluster
_NEW = 0.1  # the age, in typical lives, up to which a unit sets its own level
_LIBRARY = 200  # the most units whose pairs are compared


class DTWSettings(ModelSettings):
    """The settings of `dtw-pf`."""

    alarm_sigmas: float = Field(2.0, gt=0)
    """k in the alarm level μ + kσ, which at most 1/k² of healthy readings pass (Eq. 2–3)."""
    healthy: float = Field(0.25, gt=0, lt=1)
    """The share of each training life that counts as healthy."""
    lead: int = Field(5, ge=0, le=100)
    """Steps before the alarm at which a series begins, 50 to a typical life (the paper's m)."""
    neighbours: int = Field(2, ge=1)
    """Nearest series that each is joined to in the graph of clusters (the paper's δ)."""
    particles: int = Field(500, ge=10, le=1_000_000)
    """Particles in the filter."""
    drift: float = Field(0.5, ge=0, le=10)
    """Process noise, relative to the scatter among units. The paper has none."""
    widen: bool = True
    """Widen the forecasts until their intervals cover the training units."""


def warping_distance(a: np.ndarray, b: np.ndarray) -> float:
    """The least sum of squared differences along a warping path, over the longer length (Eq. 6)."""
    return float(dtw.distance_fast(a, b, use_pruning=False)) ** 2 / max(len(a), len(b))


def cluster(series: Sequence[np.ndarray], neighbours: int) -> np.ndarray:
    """A label for each series: the connected parts of the nearest-neighbour graph (§2.2.2)."""
    distances = np.full((len(series), len(series)), np.inf)
    for i, j in combinations(range(len(series)), 2):
        distances[i, j] = distances[j, i] = warping_distance(series[i], series[j])
    graph = np.zeros(distances.shape, bool)
    np.put_along_axis(graph, np.argsort(distances, kind="stable")[:, :neighbours], True, axis=1)
    return connected_components(graph, directed=False)[1]


@dataclass(frozen=True)
class Library:
    fusion: Fusion
    life: float
    alarm: float
    series: tuple[np.ndarray, ...]
    labels: np.ndarray
    forms: tuple[Degradation, ...]
    stages: np.ndarray
    """The log of the age at the alarm (mean, std), and the log of the time from there to failure
    (its value at that mean, its slope against the first, and the std of the rest)."""
    spread: float = 1.0


class DTWParticleFilter(PrognosticModel):
    """After the alarm, follows the degradation model of the most similar cluster of failed units.

    Before it, forecasts from when alarms came in training, and how long units lasted after them.
    """

    name = "dtw-pf"
    Settings = DTWSettings
    Learns = Library
    _completes_above = 0.0
    _widens_late = True

    def alarm_time(self, history: History) -> float | None:
        """When the unit was first diagnosed as unhealthy, if it was."""
        unit = self._checked(history)
        age = unit.time / self._learned.life
        rows = np.flatnonzero(
            _rise(age, _smoothed(age, self._learned.fusion(unit))) > self._learned.alarm
        )
        return float(history.time[rows[0]]) if len(rows) else None

    def summary(self) -> str:
        sizes = zip(np.bincount(self._learned.labels), self._learned.forms, strict=True)
        return "clusters of " + ", ".join(
            f"{size} ({'linear' if form.floor is None else 'exponential'})" for size, form in sizes
        )

    def _fit(self, units: Sequence[History]) -> Library:
        fusion, life = Fusion.fit(units), typical_life(units)
        units = units[:: (len(units) - 1) // _LIBRARY + 1]
        ages, values = [unit.time / life for unit in units], [fusion(unit) for unit in units]
        smooth = [_smoothed(age, own) for age, own in zip(ages, values, strict=True)]
        early = [age <= max(self.settings.healthy * age[-1], age[0]) for age in ages]
        rises = [_rise(age, own) for age, own in zip(ages, smooth, strict=True)]
        healthy = np.concatenate([own[rows] for own, rows in zip(rises, early, strict=True)])
        alarm = float(healthy.mean() + self.settings.alarm_sigmas * healthy.std())
        series, paths, stages = [], [], []
        for age, own, smoothed, rise in zip(ages, values, smooth, rises, strict=True):
            # A unit that failed without an alarm is taken to have raised it at the last moment.
            row = min([*np.flatnonzero(rise > alarm)[:1], max(len(age) - 3, 0)])
            series.append(self._series(age, smoothed, row))
            paths.append((age[row:] - age[row], np.where(np.isnan(own), smoothed, own)[row:]))
            stages.append(np.log([age[row] + _STEP, age[-1] - age[row]]))
        labels = cluster(series, self.settings.neighbours)
        members = (np.flatnonzero(labels == label) for label in range(labels.max() + 1))
        forms = tuple(Degradation.fit([paths[unit] for unit in own]) for own in members)
        self._learned = Library(
            fusion, life, alarm, tuple(series), labels, forms, _stages(np.array(stages))
        )
        if not self.settings.widen:
            return self._learned
        return replace(self._learned, spread=widening(units[:40], self._forecast_unrepaired))

    def _series(self, age: np.ndarray, smooth: np.ndarray, alarm_row: int) -> np.ndarray:
        """The indicator at regular ages, from shortly before the alarm to the last row."""
        steps = np.arange(-self.settings.lead, min((age[-1] - age[alarm_row]) // _STEP, 500) + 1)
        return np.ascontiguousarray(held(age, smooth, age[alarm_row] + steps * _STEP))

    def _assign(self, series: np.ndarray) -> int:
        """The cluster whose series, over the same span, are nearest on average (Eq. 7–9)."""
        labels = self._learned.labels
        if not labels.any():
            return 0
        distances = [
            warping_distance(series, own[: len(series)].copy()) for own in self._learned.series
        ]
        return int(np.argmin(np.bincount(labels, distances) / np.bincount(labels)))

    def _forecast(self, unit: History, start: int) -> RULForecast:
        indicator = self._learned.fusion(unit)
        forecast = forecast_across_repairs(unit, start, indicator, self._forecast_unrepaired)
        return stretched(forecast, self._learned.spread)

    def _forecast_unrepaired(self, unit: History, start: int) -> RULForecast:
        learned = self._learned
        age, values = unit.time / learned.life, learned.fusion(unit)
        smooth = _smoothed(age, values)
        alarm = min([*np.flatnonzero(_rise(age, smooth) > learned.alarm)[:1], len(age)])
        before = self._before_alarm(age[start:alarm])
        after = self._after_alarm(age, values, smooth, alarm, max(start, alarm))
        return RULForecast.from_quantiles(
            unit.time[start:], np.vstack([before, *after]) * learned.life
        )

    def _before_alarm(self, age: np.ndarray) -> np.ndarray:
        """Quantiles of the wait for the alarm, given none so far, plus the life after it."""
        mean, std, after, slope, scatter = self._learned.stages
        rng = np.random.default_rng(self.seed)
        passed = (np.log(age[:, None] + _STEP) - mean) / std
        score = -ndtri_exp(log_ndtr(-passed) + np.log((np.arange(400) + 0.5) / 400))
        wait = np.exp(mean + std * score) - _STEP - age[:, None]
        rest = np.exp(after + slope * std * np.minimum(score, 3) + scatter * rng.normal(size=400))
        return np.quantile(wait + rest, LEVELS, axis=1).T

    def _after_alarm(
        self, age: np.ndarray, values: np.ndarray, smooth: np.ndarray, alarm: int, start: int
    ) -> Iterator[np.ndarray]:
        """Quantiles at each row from `start` on. A change of cluster refilters from the alarm."""
        if start == len(age):
            return
        settings, since = self.settings, age[alarm:] - age[alarm]
        draws = np.random.default_rng([self.seed, 1]).normal(size=settings.particles)
        periods = since // _REASSIGN
        chosen_at = alarm + np.searchsorted(periods, periods)  # the first row of each row's period
        label, assigned = -1, -1
        for row in range(start, len(age)):
            if (moment := chosen_at[row - alarm]) != assigned:
                nearest = self._assign(self._series(age[: moment + 1], smooth[: moment + 1], alarm))
                if nearest != label:
                    form, rng = self._learned.forms[nearest], np.random.default_rng([self.seed, 2])
                    whole = form.follow(
                        (since, values[alarm:]), settings.particles, settings.drift, rng
                    )
                    swarms = islice(whole, row - alarm, None)
                label, assigned = nearest, moment
            state, rate, weights = next(swarms)
            left = form.time_left(state, rate, draws)
            order = left.argsort()
            yield np.interp(LEVELS, weights[order].cumsum() - weights[order] / 2, left[order])


def _smoothed(age: np.ndarray, values: np.ndarray) -> np.ndarray:
    return local_lines(age, values[:, None], _STEP)[0, :, 0]


def _rise(age: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Above the unit's own level when new, or a unit that starts high would alarm at once."""
    new = age <= _NEW
    return smooth - np.cumsum(smooth * new) / np.maximum(np.cumsum(new), 1)


def _stages(logs: np.ndarray) -> np.ndarray:
    """A bivariate normal for the logs of the two stages of life, cautious where units are few."""
    mean, centred = logs.mean(axis=0), logs - logs.mean(axis=0)
    variance = centred[:, 0].var()
    slope = centred[:, 0] @ centred[:, 1] / (len(logs) + 1) / (variance + 1e-4)
    std = np.sqrt([variance, (centred[:, 1] - slope * centred[:, 0]).var()])
    std = np.clip(std * (1 + 2 / len(logs)), 0.02, 1.5)
    return np.array([mean[0], std[0], mean[1], slope, std[1]])
