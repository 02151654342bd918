"""The likelihood of a defect law: that of a type's readings and of how its lives ended, together.

It is summed over a grid of each part's progress at its end and its warning time. So a part that
was replaced for its readings counts as one whose defect had begun, and not as a survivor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mendgym.life.records import ranges

# All but HEALTHY are logarithms, EARLY and DETECTION of the odds.
# Levels are in a first guess of the way from healthy to failure.
SHAPE, SCALE, EARLY, WARNING, SHARPNESS, RANDOM = range(6)
HEALTHY, FAILURE, NOISE, OFFSET, GROWTH, DETECTION, GAIN = range(6, 13)
FINEST = 0.015  # of the way: the grid cannot tell less noise from none
_STEPS, _WARNINGS, _LAGS = 22, 20, 32
# Where a life's readings tell its progress better than this, the grid is up to so much finer.
_RESOLVED, _FINER = 0.017, 2.2
_NEVER = -60  # a logarithm below this is that of nothing


class Lives(NamedTuple):
    """Ages are in days. `life`, `lag` and `value` are of the readings, and a lag is to the end."""

    entry: np.ndarray
    end: np.ndarray
    failed: np.ndarray
    life: np.ndarray
    lag: np.ndarray
    value: np.ndarray
    log_weakness: np.ndarray
    """Each life's onset hazard, over that of the type."""
    quiet: float
    """Where inspections can miss a defect, the value below which a reading looks healthy."""

    @property
    def tops(self) -> np.ndarray:
        """Each life's last reading, or 0."""
        last = np.diff(self.life, append=-1) != 0
        return np.bincount(self.life[last], self.value[last], len(self.end))

    def cut(self, lives: np.ndarray, ages: np.ndarray, failed: np.ndarray) -> "Lives":
        """These lives as they were known at these ages."""
        order = self.life - 1j * self.lag
        first = np.searchsorted(self.life, lives)
        counts = np.searchsorted(order, lives + 1j * (ages - self.end[lives]), "right") - first
        life, rows = ranges(first, counts)
        lag = self.lag[rows] - (self.end[lives] - ages)[life]
        own = self.entry[lives], ages, failed, life, lag, self.value[rows]
        return Lives(*own, self.log_weakness[lives], self.quiet)


class Likelihood:
    """On a grid of (life, progress, warning time) that suits the parameters `near`."""

    def __init__(self, lives: Lives, near: np.ndarray) -> None:
        self.lives, count = lives, len(lives.end)
        telling = np.count_nonzero(lives.lag < math.exp(near[WARNING])) / count
        finer = np.clip(_RESOLVED * telling**0.5 / math.exp(near[NOISE]), 1, _FINER)
        edges = np.linspace(0, 1, round(finer * _STEPS) + 1)
        self.progress = np.array([0, *(edges[1:] + edges[:-1]) / 2, 1])
        sharpness = min(math.exp(near[SHARPNESS]), 4.0)
        low, high = max(0.02, 0.004 ** (1 / sharpness)), 1.3 * 7 ** (1 / sharpness)
        roots = np.linspace(low**0.4, high**0.4, round(finer * _WARNINGS) + 1)
        self.bounds = math.exp(near[WARNING]) * roots**2.5
        self.warnings = (self.bounds[1:] + self.bounds[:-1]) / 2
        self._onsets = _log(lives.end[:, None, None] - edges[:, None] * self.warnings)
        self._failing = _log(lives.end[:, None] - self.bounds)
        self._entering = _log(lives.entry[:, None] - self.warnings)

        # Readings are shared between two lags, so that their number does not enter the cost.
        lags = np.append(0, np.geomspace(math.exp(near[WARNING]) / 25, self.bounds[-1], _LAGS - 1))
        place = np.minimum(np.interp(lives.lag, lags, np.arange(_LAGS)), _LAGS - 1 - 1e-9)
        cell, far = lives.life * _LAGS + place.astype(int), place % 1

        is_quiet = lives.value < lives.quiet

        def tally(own: np.ndarray, next_: np.ndarray, rows: np.ndarray = ~is_quiet) -> np.ndarray:
            weights = np.append(own * rows, next_ * rows)
            return np.bincount(np.append(cell, cell + 1), weights, count * _LAGS).reshape(count, -1)

        self._values = tally((1 - far) * lives.value, far * lives.value)
        self._counts = tally(1 - far, far)
        pairs = tally(2 * far * (1 - far), 0 * far)[:, :-1]
        self._squares = np.hstack([tally((1 - far) ** 2, far**2), pairs])
        progress = self.progress[:, None] - lags[:, None, None] / self.warnings
        self._log_progress = _log(progress.reshape(_LAGS, -1))
        sums = (np.bincount(lives.life, lives.value**power, count) for power in range(3))
        self._n, self._sum, self._sum_of_squares = (own[:, None] for own in sums)

        # Of a quiet reading, only the chance counts that it is quiet: the sign is faint, or missed.
        self._quiet = tally(1 - far, far, is_quiet).astype("f") if is_quiet.any() else None
        if self._quiet is not None:
            room, way = lives.quiet - near[HEALTHY], math.exp(near[FAILURE]) - near[HEALTHY]
            spread = math.hypot(*np.exp(near[[NOISE, OFFSET]]), FINEST)
            faint = special.ndtr((room - way * self._sign(near)) / spread)
            self._showing = (1 - faint / special.ndtr(room / spread)).astype("f")

    def _sign(self, x: np.ndarray) -> np.ndarray:
        """At each lag, for each cell of the grid."""
        sign = np.exp(math.exp(x[GROWTH]) * self._log_progress.clip(-9 / math.exp(x[GROWTH])))
        return sign * (self._log_progress > _NEVER)

    def _onset(self, x: np.ndarray, log_ages: np.ndarray) -> tuple[np.ndarray, ...]:
        """The chance of no defect by these ages, the hazard, its log, and the early share."""
        weakness = self.lives.log_weakness.astype("f").reshape(-1, *[1] * (log_ages.ndim - 1))
        logs = np.clip(math.exp(x[SHAPE]) * (log_ages - float(x[SCALE])), -30, 3.4 - weakness)
        early = np.float32(special.expit(x[EARLY])) * (log_ages > _NEVER)
        hazard = np.exp(logs + weakness)
        return (1 - early) * np.exp(-hazard), hazard, logs, early

    def _chances(self, x: np.ndarray) -> np.ndarray:
        """Of each warning time. The grid's ends take the tails."""
        sharpness = math.exp(x[SHARPNESS])
        scale = math.exp(x[WARNING] - special.gammaln(1 + 1 / sharpness))
        longer = np.exp(-np.minimum((self.bounds[1:-1] / scale) ** sharpness, 50))
        return 1e-8 - np.diff([1, *longer, 0])

    def _terms(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """With g for the sign at each lag, a life's readings have the log-likelihood
        flat + weights · (g, g², g × the next g) + shared × (Σ g)². The offset is integrated out.
        A part's gain, which is the level at which it fails, multiplies g.
        """
        n, healthy, way = self._n, x[HEALTHY], math.exp(x[FAILURE]) - x[HEALTHY]
        variance = math.exp(2 * x[NOISE]) + FINEST**2
        ratio = math.exp(2 * x[OFFSET]) / variance
        shared, excess = ratio / (1 + n * ratio), self._sum - n * healthy
        flat = self._sum_of_squares - healthy * (self._sum + excess) - shared * excess**2
        flat = flat / variance + n * math.log(variance) + np.log1p(n * ratio)
        linear = self._values - (healthy + shared * excess) * self._counts
        weights = way / variance * np.hstack([linear, -way / 2 * self._squares])
        return -flat[:, 0] / 2, weights, way**2 / variance / 2 * shared[:, 0]

    def weigh(self, x: np.ndarray) -> "Weighed":
        """Single precision is enough on the grid, and three times as fast."""
        (flat, weights, shared), rate = self._terms(x), math.exp(-x[RANDOM])
        sign = self._sign(x)
        signs = np.vstack([sign, sign**2, sign[1:] * sign[:-1]])
        total = self._counts.astype("f") @ sign
        linear = weights[:, :_LAGS].astype("f") @ sign
        bend = (-2 * weights[:, _LAGS:]).astype("f") @ signs[_LAGS:]
        bend -= (2 * shared).astype("f")[:, None] * total**2
        # The gain is normal, and is integrated out too.
        pull, doubt = linear - bend, 1 / (math.exp(-2 * x[GAIN]) + np.abs(bend))
        gain = doubt * pull, doubt
        read = linear + (gain[0] * pull - bend + np.log(doubt)) / 2
        flat -= x[GAIN]
        if self._quiet is not None:
            detection = float(special.expit(x[DETECTION]))
            read += self._quiet @ np.log1p(-detection * self._showing)
            flat += self._counts.sum(axis=1) * math.log(detection)
        most = read.max(axis=1, keepdims=True)
        fits = np.exp(np.maximum(read - most, -35)).reshape(len(read), -1, len(self.warnings))
        fits *= self._chances(x).astype("f")
        fits[:, :-1] *= np.where(self.lives.failed, rate, 1).astype("f")[:, None, None]
        fits[:, -1] *= self.lives.failed[:, None] / np.diff(self.bounds)
        onset, failing = self._onset(x, self._onsets), self._onset(x, self._failing)
        masses = [onset[0][:, :1], np.diff(onset[0], axis=1), np.diff(failing[0])[:, None]]
        weights = fits * (np.concatenate(masses, axis=1) + 1e-10)
        sums = weights.sum(axis=(1, 2), keepdims=True)
        logs = flat + most[:, 0] + np.log(sums.ravel())
        return Weighed(logs, weights / sums, fits / sums, onset, failing, signs, total, gain)

    def scored(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood, and each life's gradient by Fisher's identity."""
        lives, own, step = self.lives, self.weigh(x), 1e-5
        scores, moved = np.zeros((len(own.logs), len(x))), x + step * np.eye(len(x))
        chances, entering = self._chances(x), self._onset(x, self._entering)
        entered = entering[0] @ chances + 1e-25
        # How the likelihood depends on the onset's survival at each age of the grid.
        pull = own.fits[:, :-1].copy()
        pull[:, :-1] -= own.fits[:, 1:-1]
        failing = -np.diff(own.fits[:, -1], prepend=0, append=0)
        pulls = (pull, own.onset), (failing, own.failing), (-chances / entered[:, None], entering)
        scores[:, :WARNING] = sum(_onset_slopes(x, pull, *onset) for pull, onset in pulls)

        told = own.weights.sum(axis=1) - entering[0] * chances / entered[:, None]
        for index in (WARNING, SHARPNESS):
            scores[:, index] = told @ np.log(self._chances(moved[index]) / chances) / step
        exposure = math.exp(-x[RANDOM]) * (lives.end - lives.entry)
        scores[:, RANDOM] = exposure - lives.failed * (1 - own.weights[:, -1].sum(axis=1))

        weights, terms = own.weights.reshape(own.total.shape), self._terms(x)
        weights += 1e-20  # products of smaller numbers would be subnormal, and slow
        strayed = weights * (own.gain[0] ** 2 + own.gain[1])
        scores[:, GAIN] = strayed.sum(axis=1) * math.exp(-2 * x[GAIN]) - 1
        by_gain = weights * (1 + own.gain[0])
        by_square = 2 * by_gain - weights + strayed

        def mean(of: np.ndarray) -> np.ndarray:
            return np.hstack([by_gain @ of[:_LAGS].T, by_square @ of[_LAGS:].T])

        means, totals = mean(own.signs), by_square * own.total
        square = np.vecdot(totals, own.total)
        for index in (HEALTHY, FAILURE, NOISE, OFFSET):
            flat, linear, shared = map(np.subtract, self._terms(moved[index]), terms)
            scores[:, index] = (flat + np.vecdot(linear, means) + shared * square) / step
        logs = math.exp(x[GROWTH]) * self._log_progress
        slopes = own.signs * np.vstack([logs, 2 * logs, logs[1:] + logs[:-1]])
        scores[:, GROWTH] = np.vecdot(terms[1], mean(slopes))
        scores[:, GROWTH] += 2 * terms[2] * np.vecdot(self._counts, totals @ slopes[:_LAGS].T)
        if self._quiet is not None:
            detection = float(special.expit(x[DETECTION]))
            odds = detection * self._showing / (1 - detection * self._showing)
            missed = np.vecdot(self._quiet, weights @ odds.T)
            scores[:, DETECTION] = (1 - detection) * (self._counts.sum(axis=1) - missed)
        return float(np.sum(own.logs - np.log(entered) - exposure)), scores


class Weighed(NamedTuple):
    logs: np.ndarray
    """Each life's log-likelihood, but for its time at risk."""
    weights: np.ndarray
    """The posterior on the grid. The other fields are kept for the gradient."""
    fits: np.ndarray
    onset: tuple[np.ndarray, ...]
    failing: tuple[np.ndarray, ...]
    signs: np.ndarray
    total: np.ndarray
    gain: tuple[np.ndarray, np.ndarray]
    """In each cell, its mean less 1, and its variance."""


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-30, dtype="f"))


def _onset_slopes(x: np.ndarray, pull: np.ndarray, *onset: np.ndarray) -> np.ndarray:
    """Of each life's sum of `pull` times the chance of no defect, by the first parameters."""
    pull, lasting, hazard, logs, early = (own.reshape(len(pull), -1) for own in (pull, *onset))
    density = (pull := pull * lasting) * hazard
    by_scale = math.exp(x[SHAPE]) * density.sum(axis=1)
    return np.column_stack([-np.vecdot(density, logs), by_scale, -np.vecdot(pull, early)])
