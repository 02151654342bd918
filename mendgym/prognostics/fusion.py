"""Several sensors fused into one rising indicator, for the models that follow a single signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mendgym.data import History
from mendgym.prognostics.preparation import typical_life


@dataclass(frozen=True)
class Fusion:
    """A weighted sum of the signals, about 0 on a new unit and about 1 at failure."""

    weights: np.ndarray
    offset: float

    @classmethod
    def fit(cls, units: Sequence[History]) -> "Fusion":
        """Ridge regression on the curve exp(-RUL / τ), with the τ that the signals follow best."""
        failed = [unit for unit in units if unit.failed]
        signals = np.concatenate([unit.signals for unit in failed])
        rul = np.concatenate([unit.time[-1] - unit.time for unit in failed]) / typical_life(units)
        seen = ~np.isnan(signals[:, 0])
        signals, rul = signals[seen], rul[seen]
        if len(rul) < 2 or not np.ptp(signals, axis=0).any():
            return cls(np.zeros(signals.shape[1]), 0.0)
        centre, scale = signals.mean(axis=0), signals.std(axis=0)
        scale[scale == 0] = 1.0
        x = (signals - centre) / scale
        curves = np.exp(-rul[:, None] / np.array([0.1, 0.2, 0.3, 0.5, 1.0, 4.0]))
        curves = (curves - curves.mean(axis=0)) / (curves.std(axis=0) + 1e-12)
        # Rows of one unit are far from independent, so the penalty falls with the units alone.
        gram = x.T @ x / len(x) + np.eye(x.shape[1]) * 0.5 / len(failed)
        solutions = np.linalg.solve(gram, x.T @ curves / len(x))
        best = solutions[:, np.argmin(((x @ solutions - curves) ** 2).mean(axis=0))]
        fused = x @ best
        new, worn = np.quantile(fused, [0.05, 0.995])
        span = (worn - new) or 1.0
        weights = best / scale / span
        return cls(weights, float(-centre @ weights - new / span))

    def __call__(self, history: History) -> np.ndarray:
        """float64[T], NaN where the row is a gap."""
        return history.signals @ self.weights + self.offset
