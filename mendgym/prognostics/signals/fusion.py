"""Several sensors fused into one rising indicator, for the models that follow a single signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.data import History
from mendgym.prognostics.signals.preparation import Baseline, fill_gaps, typical_life

_TIME_CONSTANTS = np.array([0.1, 0.2, 0.3, 0.5, 1.0, 4.0])
_BASELINE_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_AT_THRESHOLD, _LEAST_SCATTER = 0.25, 0.01  # shares of the way from new to failed


@dataclass(frozen=True)
class Fusion:
    """A weighted sum of the signals, about 0 on a new unit and about 1 at failure."""

    weights: np.ndarray
    offset: float
    baseline: Baseline
    share: float
    """How much of the unit's own early level is taken off, since units differ from the start."""
    late: np.ndarray | None = None
    """The weights, and last the offset, that come nearest to it without that level."""

    @classmethod
    def fit(cls, units: Sequence[History], shares: Sequence[float] = _BASELINE_SHARES) -> "Fusion":
        """Ridge regression on the curve exp(-RUL / τ), with the τ and the share that fit best."""
        failed, baseline = [unit for unit in units if unit.failed], Baseline.fit(units)
        signals = np.concatenate([unit.signals for unit in failed])
        seen = ~np.isnan(signals[:, 0])
        signals, early = signals[seen], np.concatenate([baseline(unit) for unit in failed])[seen]
        if len(signals) < 2 or not np.ptp(signals, axis=0).any():
            return cls(np.zeros(signals.shape[1]), 0.0, baseline, 0.0)
        rul = np.concatenate([unit.time[-1] - unit.time for unit in failed])[seen]
        curves = np.exp(-rul[:, None] / typical_life(units) / _TIME_CONSTANTS)
        curves = (curves - curves.mean(axis=0)) / (curves.std(axis=0) + 1e-12)
        scale = np.where(np.ptp(signals, axis=0) > 0, signals.std(axis=0), np.inf)

        def regress(share: float) -> tuple[float, float, np.ndarray]:
            x = (signals - share * early) / scale
            x -= x.mean(axis=0)
            # Rows of one unit are far from independent, so the penalty falls with the units alone.
            gram = x.T @ x / len(x) + np.eye(x.shape[1]) * 0.5 / len(failed)
            solutions = np.linalg.solve(gram, x.T @ curves / len(x))
            errors = ((x @ solutions - curves) ** 2).mean(axis=0)
            # The baseline has noise of its own, so it must earn its place.
            return errors.min() * (1 + 0.1 * share), share, solutions[:, errors.argmin()] / scale

        _, share, weights = min(map(regress, shares), key=lambda fit: fit[0])
        new, worn = np.quantile((signals - share * early) @ weights, [0.05, 0.995])
        span = (worn - new) or 1.0
        fusion = cls(weights / span, float(-new / span), baseline, share)
        if not share:
            return fusion
        x, y = (signals - signals.mean(axis=0)) / scale, (signals - share * early) @ fusion.weights
        late = (
            np.linalg.solve(x.T @ x / len(x) + 0.01 * np.eye(len(scale)), x.T @ y / len(x)) / scale
        )
        return replace(
            fusion, late=np.r_[late, y.mean() + fusion.offset - signals.mean(axis=0) @ late]
        )

    @classmethod
    def to_failure(
        cls, units: Sequence[History], threshold: float | None
    ) -> tuple["Fusion", float]:
        """An indicator that is 1 at failure, and the most by which that level may scatter.

        The first signal's `threshold` is that level, unless the failed units ended elsewhere.
        """
        baseline = Baseline.fit(units)
        new = baseline.usual
        ends = np.array([fill_gaps(u.signals, new)[-1] - new for u in units if u.failed])
        if threshold is not None:
            weights = np.eye(len(new))[0] / (threshold - new[0])
            if len(ends) < 2 or abs(np.median(ends @ weights) - 1) < _AT_THRESHOLD:
                return cls(weights, float(-new @ weights), baseline, 0.0), _LEAST_SCATTER
        weights = cls.fit(units).weights
        weights = weights / max(np.median(ends @ weights), 0.5)  # noise ends anywhere
        scatter = _LEAST_SCATTER + 2 * np.std(ends @ weights)
        return cls(weights, float(-new @ weights), baseline, 0.0), scatter

    def without_baseline(self) -> "Fusion":
        """The same direction, for a model that finds each unit's own level by itself."""
        offset = self.offset - self.share * self.baseline.usual @ self.weights
        return Fusion(self.weights, float(offset), self.baseline, 0.0)

    def __call__(self, history: History) -> np.ndarray:
        """float64[T], NaN where the row is a gap."""
        if self.late is not None and self.baseline.missed(history):
            return (history.signals * self.late[:-1]).sum(axis=1) + self.late[-1]
        signals = history.signals - self.share * self.baseline(history)
        return (signals * self.weights).sum(axis=1) + self.offset
