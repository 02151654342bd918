"""Which life explains a unit's readings: the distribution of lives, updated by the usual curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from mendgym.data import History
from mendgym.prognostics.forecast import LEVELS
from mendgym.prognostics.lifetimes.curve import Curve, Track, fit_noise, held_out_curves
from mendgym.prognostics.lifetimes.distribution import LifeDistribution, Lives
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import typical_life

_STRETCHES = (1.0, 0.5, 0.0)
_TRUSTS = np.array([1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.08, 0.03])
_ROUNDS = 3  # of completing the censored lives and learning again
_ROWS = 5000  # the noise and the trust are fitted on about this many


@dataclass(frozen=True)
class Paths:
    """All ages inside are in typical lives."""

    fusion: Fusion
    life: float
    lives: LifeDistribution
    curve: Curve
    trust: float
    """The power of the likelihood: 1 takes the readings at their word, and 0 leaves age alone."""

    @classmethod
    def fit(cls, units: Sequence[History], seed: int, stretch: float | None = None) -> "Paths":
        """Stochastic EM: each censored unit is given a life that is drawn from its own forecast."""
        rng, fusion, life = (
            np.random.default_rng(seed),
            Fusion.fit(units).without_baseline(),
            typical_life(units),
        )
        units = [units[index] for index in rng.permutation(len(units))]
        seen = [Track.of(unit, fusion, life) for unit in units]
        known = Lives.of(units)
        known = Lives(known.entry / life, known.end / life, known.failed)
        lives = LifeDistribution.fit(known)
        failed = [track for track, unit in zip(seen, units, strict=True) if unit.failed]
        curve, trust = _learn(failed, lives, _STRETCHES if stretch is None else (stretch,))
        for _ in range(0 if known.failed.all() else _ROUNDS):
            paths = cls(fusion, life, lives, curve, trust)
            tracks = [
                track if unit.failed else paths._completed(track, rng.random())
                for track, unit in zip(seen, units, strict=True)
            ]
            ends = np.array([track.life for track in tracks])
            lives = LifeDistribution.fit(Lives(known.entry, ends, np.ones(len(ends), bool)))
            curve, trust = _learn(tracks, lives, (curve.stretch,))
        return cls(fusion, life, lives, curve, trust)

    def quantiles(self, unit: History, start: int) -> np.ndarray:
        """[rows from `start` on, Q] quantiles of the RUL of a prepared unit without repairs."""
        age, values = unit.time / self.life, self.fusion(unit)
        return self.life * self.lives.given(self._loglik, age, values, start)

    def _loglik(self, *readings: np.ndarray) -> np.ndarray:
        return self.trust * self.curve.loglik(*readings)

    def _completed(self, track: Track, level: float) -> Track:
        left = self.lives.given(self._loglik, track.age, track.values, len(track.age) - 1)[0]
        return replace(track, life=track.life + np.interp(level, LEVELS, left))


def completed(units: Sequence[History], seed: int) -> list[History]:
    """The units, with each censored one carried on to a failure that is drawn from its forecast.

    Its future rows are those of a failed unit from the same share of life on, stretched in time.
    """
    rng, paths = np.random.default_rng(seed), Paths.fit(units, seed)
    donors, whole = [unit for unit in units if unit.failed], list(units)
    censored = [index for index, unit in enumerate(units) if not unit.failed]
    levels = (rng.permutation(len(censored)) + 0.5) / len(censored)
    for index, level in zip(censored, levels, strict=True):
        unit, donor = units[index], donors[rng.integers(len(donors))]
        left = np.interp(level, LEVELS, paths.quantiles(unit, len(unit) - 1)[0])
        time = donor.time / donor.time[-1] * (unit.time[-1] + max(left, 1e-3 * paths.life))
        later = time > unit.time[-1] + 1e-9 * paths.life
        signals = np.r_[unit.signals, donor.signals[later]]
        whole[index] = History(unit.unit, np.r_[unit.time, time[later]], signals)
    return whole


def _learn(
    tracks: Sequence[Track], lives: LifeDistribution, stretches: Sequence[float]
) -> tuple[Curve, float]:
    """The curve and the trust. Each unit is judged against a curve that has not seen it."""
    count = int(np.clip(np.searchsorted(np.cumsum([len(t.age) for t in tracks]), _ROWS), 30, 200))
    sample, fits = tracks[:count], []
    for stretch in stretches:
        curves = held_out_curves(tracks, stretch)[:count]
        loss, noise = fit_noise(sample, curves)
        fits.append((loss + 3 * (stretch < 1), stretch, noise, curves))  # 1 unless clearly worse
    _, stretch, noise, curves = min(fits, key=lambda fit: fit[0])
    scores = np.zeros(len(_TRUSTS))
    for track, curve in zip(sample[:40], curves, strict=False):
        rows = np.unique(np.linspace(0, len(track.age) - 1, 10).astype(int))
        loglik = replace(curve, noise=noise).loglik(
            lives.within(track.age), track.values, lives.edges, rows
        )
        joint = np.log(lives.mass) + _TRUSTS[:, None, None] * loglik
        scores += (joint[..., lives.cell(np.array(track.life))] - logsumexp(joint, axis=2)).mean(
            axis=1
        )
    return replace(Curve.fit(tracks, stretch), noise=noise), float(_TRUSTS[scores.argmax()])
