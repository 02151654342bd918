"""Where a unit's own readings are heading: textbook curves of wear that end at the failure level.

It models the readings and the life together, so a record that was ended because of its readings
does not mislead it. If the failure level is stated, it needs no failure to learn from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from mendgym.data import History
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.lifetimes.curve import Curve, Track, fit_noise, textbook_curves
from mendgym.prognostics.lifetimes.distribution import LifeDistribution, Lives
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import typical_life
from mendgym.prognostics.training import too_few

_ROUNDS = 2  # of completing the censored lives and learning again
_UNITS = 30  # more would only take longer
_ROWS_BACK = np.unique(np.geomspace(1, 1e5, 40).astype(int))[::-1]  # so would every old reading
_UNSEEN_SCATTER = 0.5  # of the log of a life, where no two failures bear out the extrapolation
_TRUST = 0.5  # the power of the likelihood, since no unit follows a textbook exactly
# The least and the most of `Curve.noise`. No textbook curve is exact, and no lasting error may
# explain away a reading at the failure level, beyond the scatter of that level itself.
_NOISE = np.array([[1e-3, 0.08, 0.02, 0.01, 0.015, 0.5, 0.005, 4], [0, 7, 0.15, 7, 7, 7, 0.1, 4]])
_LEAST_WEAR = 0.1  # of the way to the failure level, for an extrapolation
_SURE = 1.5  # a life is as good as known if its quartiles differ by no more than this factor


@dataclass(frozen=True)
class Trend:
    """All ages inside are in typical lives."""

    fusion: Fusion
    life: float
    lives: LifeDistribution
    curves: tuple[Curve, ...]
    shares: np.ndarray
    """The weight of each curve."""

    @classmethod
    def fit(cls, units: Sequence[History], threshold: float | None) -> "Trend":
        """`threshold` is of the first signal. Without one, the failed units show the level."""
        (fusion, scatter), life = Fusion.to_failure(units, threshold), typical_life(units)
        most = np.nanmax(np.concatenate(list(map(fusion, units))))
        if (few := sum(unit.failed for unit in units) < 2) and most < _LEAST_WEAR:
            raise too_few(units)
        life /= np.clip(most, _LEAST_WEAR, 1)
        units = sorted(units, key=lambda unit: not unit.failed)[:: (len(units) - 1) // _UNITS + 1]
        tracks = [Track.of(unit, fusion, life) for unit in units]
        (curves, usual), limits = textbook_curves(), _NOISE.copy()
        limits[1, 0] = scatter
        trend = cls(fusion, life, LifeDistribution.around(1.0, 2.0), curves, usual)
        for _ in range(_ROUNDS):
            lives = trend.completed(units)
            lives = Lives(lives.entry / life, lives.end / life, lives.failed)
            whole = [replace(tracks[i], life=lives.end[i]) for i in np.flatnonzero(lives.failed)]
            fits = np.array([[curve.loglik_of(t) for curve in trend.curves] for t in whole])
            follows = softmax(_TRUST * fits + np.log(trend.shares), axis=1)
            _, noise = fit_noise(whole, [curves[best] for best in follows.argmax(axis=1)], limits)
            curves = tuple(replace(curve, noise=noise) for curve in curves)
            if few:  # extrapolations that nothing confirms must not harden into a law
                logs, shares = np.log(lives.end), usual + follows.mean(axis=0)
                law = LifeDistribution.around(np.exp(logs.mean()), max(logs.std(), _UNSEEN_SCATTER))
            else:
                law, shares = LifeDistribution.fit(lives), usual + follows.sum(axis=0)
            trend = cls(fusion, life, law, curves, shares)
        return trend

    def quantiles(self, unit: History, start: int) -> np.ndarray:
        """[rows from `start` on, Q] quantiles of the RUL of a prepared unit without repairs."""
        age, values = unit.time / self.life, self.fusion(unit)
        return self.life * self.lives.given(self._loglik, age, values, start)

    def _loglik(self, *readings: np.ndarray) -> np.ndarray:
        each = _TRUST * np.array([curve.loglik(*readings) for curve in self.curves])
        return logsumexp(each, axis=0, b=self.shares[:, None, None])

    def _left(self, unit: History) -> np.ndarray:
        rows = len(unit) - _ROWS_BACK[len(unit) >= _ROWS_BACK]
        thinned = History(unit.unit, unit.time[rows], unit.signals[rows])
        return self.quantiles(thinned, len(rows) - 1)[0]

    def completed(self, units: Sequence[History]) -> Lives:
        """A censored life ends where its trend says, or else lasts as long as it surely will."""
        lives = Lives.of(units)
        if len(running := np.flatnonzero(~lives.failed)):
            left = np.array([self._left(unit) for unit in units if not unit.failed])
            ends = RULForecast.from_quantiles(running, lives.end[running, None] * 1.001 + left)
            sure = ends.quantile(0.75) <= _SURE * ends.quantile(0.25)
            sure |= sure.sum() + lives.failed.sum() < 2
            lives.end[running] = np.where(sure, ends.quantile(0.5), ends.quantile(0.05))
            lives.failed[running] = sure
        return lives
