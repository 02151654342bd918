"""The usual path of the indicator towards failure, and how far a unit strays from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.compiling import cached
from mendgym.data import History
from mendgym.prognostics.signals.fusion import Fusion

_KNOTS = 40
_PLACES = np.linspace(0, 1, _KNOTS) ** 2
_ROWS_OF_A_UNIT = 250
_STIFFNESS = 100.0  # of the spline, against the scatter of the readings
# The scatter of: a unit's level, its level when new, its pace, a passing swing, and a reading.
# Then how long a pace and a swing last, in typical lives. An eighth value, if any, is the degrees
# of Student's t for readings that are better than expected, as a cell's after a rest.
_USUAL_NOISE = np.log([0.03, 0.05, 0.1, 0.02, 0.02, 1.0, 0.05])
_NOISE_LIMITS = np.array([[1e-3, 1e-3, 0.02, 1e-3, 1e-3, 0.1, 0.005], np.full(7, np.exp(2))])


@dataclass(frozen=True)
class Track:
    """A unit's indicator by age, and its life. Both are in typical lives."""

    age: np.ndarray
    values: np.ndarray
    life: float

    @classmethod
    def of(cls, unit: History, fusion: Fusion, life: float) -> "Track":
        values = fusion(unit)
        rows = np.flatnonzero(~np.isnan(values))[::-1]
        rows = rows[:: len(rows) // _ROWS_OF_A_UNIT + 1][::-1]
        if not len(rows):
            return cls(unit.time[-1:] / life, np.full(1, 0.5), unit.time[-1] / life)
        return cls(unit.time[rows] / life, values[rows], unit.time[-1] / life)


@dataclass(frozen=True)
class Curve:
    """The indicator against the distance to failure, RUL / life ** stretch.

    With a `stretch` of 1, a unit that lives twice as long wears half as fast throughout. With 0,
    it only starts to wear later.
    """

    stretch: float
    reach: float
    """The distance at the last knot. Knots are even in its square root, so close near failure."""
    shape: np.ndarray
    """[4, knots]: the level, its slope, the share of the rise to come, and the effect of pace."""
    head_start: float
    """How much higher a new unit reads for each unit of the log of its life."""
    noise: np.ndarray

    @classmethod
    def fit(cls, tracks: Sequence[Track], stretch: float) -> "Curve":
        """A penalised spline through the readings. `noise` is left at its usual values."""
        sizes = [len(track.age) for track in tracks]
        lives = np.repeat([track.life for track in tracks], sizes)
        values = np.concatenate([track.values for track in tracks])
        distance = np.maximum(lives - np.concatenate([t.age for t in tracks]), 0) / lives**stretch
        reach = max(float(np.quantile(distance, 0.99 + 0.01 * stretch)), 1e-6)
        place = np.sqrt(np.minimum(distance / reach, 1)) * (_KNOTS - 1)
        level = _spline(place, values, _PLACES)
        curve = cls.through(level, stretch, reach)
        x = np.interp(place, np.arange(_KNOTS), curve.shape[2]) * np.log(lives)
        rest = values - np.interp(place, np.arange(_KNOTS), level)
        head_start = x @ rest / (x @ x + 1e-9) * max(1 - 8 / len(tracks), 0)
        return replace(curve, head_start=float(head_start))

    @classmethod
    def through(cls, level: np.ndarray, stretch: float = 1.0, reach: float = 1.0) -> "Curve":
        """From the level at each knot."""
        slope = np.abs(np.gradient(level, _PLACES * reach))
        to_come = (level[0] - level) / (np.ptp(level) + 1e-9)
        shape = np.array([level, slope, to_come, slope * _PLACES * reach])
        return cls(stretch, reach, shape, 0.0, np.exp(_USUAL_NOISE))

    def laid(self, track: Track) -> np.ndarray:
        """The rows that the filter takes, for a track whose life is known."""
        form = np.array([self.stretch, self.reach, self.head_start])
        return _expected(track.age, track.values, track.life, 0.01 * track.life, form, self.shape)

    def loglik_of(self, track: Track) -> float:
        return _kalman(self.laid(track), self.noise)[-1]

    def loglik(
        self, age: np.ndarray, values: np.ndarray, edges: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """[rows, cells]: the log-likelihood of the readings up to each row, given each life."""
        lives, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        form = np.array([self.stretch, self.reach, self.head_start])
        return _filter(age, values, lives, widths, form, self.shape, self.noise, rows)


def textbook_curves() -> tuple[tuple[Curve, ...], np.ndarray]:
    """Curves from 0 to 1, and the chance of each. Steady wear has a chance of a third."""
    age = 1 - _PLACES
    levels = [age, *(np.expm1(rate * age) / np.expm1(rate) for rate in (-2, -1, 1, 2, 3.3, 5, 9))]
    levels += [share * age + (1 - share) * age**8 for share in (0.25, 0.5)]  # a cell's knee
    levels += [age / (1 + rate * _PLACES) for rate in (2.5, 6)]  # a crack that runs away
    late_onset = np.exp(-5 * _PLACES) * age
    curves = (
        *map(Curve.through, levels),
        *(Curve.through(late_onset, 0, r) for r in (0.08, 0.2, 0.5)),
    )
    return curves, np.r_[1, np.full(len(curves) - 1, 2 / (len(curves) - 1))] / 3


def held_out_curves(tracks: Sequence[Track], stretch: float) -> list[Curve]:
    """For each track, a curve that was fitted without it."""
    folds = min(len(tracks), 5)
    rests = ([t for i, t in enumerate(tracks) if i % folds != fold] for fold in range(folds))
    curves = [Curve.fit(rest, stretch) for rest in rests]
    return [curves[index % folds] for index in range(len(tracks))]


def fit_noise(
    tracks: Sequence[Track], curves: Sequence[Curve], limits: np.ndarray = _NOISE_LIMITS
) -> tuple[float, np.ndarray]:
    """The least negative log-posterior of the tracks, each against its curve, and its `noise`."""
    from scipy.optimize import minimize

    laid = [curve.laid(track) for track, curve in zip(tracks, curves, strict=True)]
    rows, bounds = np.concatenate(laid), np.cumsum([0, *map(len, laid)])

    def loss(logs: np.ndarray) -> float:
        return ((logs[:7] - _USUAL_NOISE) ** 2).sum() / 4 - _total(rows, bounds, np.exp(logs))

    start = np.r_[_USUAL_NOISE, np.log(limits[0, 7:])]
    best = minimize(loss, start, method="L-BFGS-B", bounds=np.log(limits.T), options={"ftol": 1e-5})
    return float(best.fun), np.exp(best.x)


def _spline(place: np.ndarray, values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The level at each knot. Bends are penalised by how noisy the readings are."""
    basis = np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0)
    gram, moment = basis.T @ basis, basis.T @ values
    bends = np.diff(np.diff(np.eye(len(knots)), axis=0) / np.diff(knots**0.75)[:, None], axis=0)
    level = np.full(len(knots), values.mean())
    for _ in range(2):
        scatter = np.mean((values - basis @ level) ** 2) + 1e-5
        penalty = _STIFFNESS * scatter * bends.T @ bends + 1e-9 * np.eye(len(knots))
        level = np.linalg.solve(gram + penalty, moment)
    return level


@cached(fastmath={"contract", "reassoc", "arcp"})
def _expected(
    age: np.ndarray,
    values: np.ndarray,
    life: float,
    width: float,
    form: np.ndarray,
    shape: np.ndarray,
) -> np.ndarray:
    """[T, 5]: age, the reading minus the curve, two rows of `shape`, and the blur of the cell."""
    out, last = np.empty((len(age), 5)), shape.shape[1] - 1
    scale, lead = life ** -form[0], form[2] * min(max(math.log(life), -0.7), 0.7)
    for row in range(len(age)):
        place = min(math.sqrt(max(life - age[row], 0.0) * scale / form[1]), 1.0) * last
        left = min(int(place), last - 1)
        for k in range(4):
            out[row, k + 1] = shape[k, left] + (place - left) * (
                shape[k, left + 1] - shape[k, left]
            )
        level, slope, to_come, pace = out[row, 1], out[row, 2], out[row, 3], out[row, 4]
        out[row, 0], out[row, 1] = age[row], values[row] - level - lead * to_come
        out[row, 2], out[row, 3], out[row, 4] = to_come, pace, (slope * scale * width) ** 2 / 12
    return out


@cached(fastmath={"contract", "reassoc", "arcp"})
def _kalman(rows: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The running log-likelihood of `_expected` rows. The state is four standard normal causes."""
    out, total, last, step = np.empty(len(rows)), 0.0, rows[0, 0], 0.0
    mean, covariance, keep, gain = np.zeros(4), np.eye(4), np.ones(4), np.empty(4)
    effect = noise[:4].copy()
    for row in range(len(rows)):
        age, error = rows[row, 0], rows[row, 1]
        if not math.isnan(error):
            if abs(age - last - step) > 1e-12:
                step = age - last
                keep[2], keep[3] = math.exp(-step / noise[5]), math.exp(-step / noise[6])
            last, effect[1], effect[2] = age, noise[1] * rows[row, 2], noise[2] * rows[row, 3]
            variance = noise[4] ** 2 + rows[row, 4]
            for i in range(4):
                mean[i] *= keep[i]
                for j in range(4):
                    covariance[i, j] *= keep[i] * keep[j]
                covariance[i, i] += 1 - keep[i] ** 2
                gain[i] = 0.0
                for j in range(4):
                    gain[i] += covariance[i, j] * effect[j]
                variance += effect[i] * gain[i]
                error -= effect[i] * mean[i]
            surprise = error * error / variance
            if len(noise) > 7 and error < 0:  # a recovery passes, but a rise is to be believed
                surprise = (noise[7] + 1) * math.log1p(surprise / noise[7])
            total -= 0.5 * (math.log(variance) + surprise)
            for i in range(4):
                mean[i] += gain[i] * error / variance
                for j in range(4):
                    covariance[i, j] -= gain[i] * gain[j] / variance
        out[row] = total
    return out


@cached()
def _total(rows: np.ndarray, bounds: np.ndarray, noise: np.ndarray) -> float:
    total = 0.0
    for unit in range(len(bounds) - 1):
        total += _kalman(rows[bounds[unit] : bounds[unit + 1]], noise)[-1]
    return total


@cached()
def _filter(
    age: np.ndarray,
    values: np.ndarray,
    lives: np.ndarray,
    widths: np.ndarray,
    form: np.ndarray,
    shape: np.ndarray,
    noise: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    out = np.full((len(rows), len(lives)), -np.inf)
    for cell, life in enumerate(lives):
        alive = np.searchsorted(age, life + 0.501 * widths[cell])
        if alive > rows[0]:
            laid = _expected(age[:alive], values[:alive], life, widths[cell], form, shape)
            running = _kalman(laid, noise)
            for index in range(np.searchsorted(rows, alive)):
                out[index, cell] = running[rows[index]]
    return out
