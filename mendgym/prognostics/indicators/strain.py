"""How far an array of strain sensors has moved from its state when new (slhsmm §3.2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.data import History
from mendgym.prognostics.signals.preparation import Baseline, fill_gaps

FUSED = ("hi3", "hi4", "vhi1", "vhi2")
_EPSILON = _DELTA = 0.1


def monotonicity(values: np.ndarray) -> np.ndarray:
    """|rises − falls| / steps along the first axis: 1 for a series that never turns."""
    return np.abs(np.sign(np.diff(values, axis=0)).mean(axis=0))


def prognosability(first: np.ndarray, last: np.ndarray) -> float:
    """1 if all units fail at the same value, and less as those scatter relative to the change."""
    return float(np.exp(-last.std() / max(np.abs(last - first).mean(), 1e-12)))


def evenly(values: np.ndarray, count: int = 20) -> np.ndarray:
    """`count` rows from first to last, or all there are. Between neighbouring rows, noise
    outweighs any trend."""
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)]


@dataclass(frozen=True)
class StrainIndicators:
    reference: Baseline
    scale: np.ndarray
    axes: np.ndarray
    """[S, at most 2] principal components of the scaled changes."""
    weights: np.ndarray
    """[2, S]: the monotonicity of each sensor's HI1 and HI2."""
    reach: float
    """The largest distance in the plane of `axes` during training."""

    @classmethod
    def fit(cls, units: Sequence[History]) -> "StrainIndicators":
        reference = Baseline.fit(units)
        changes = np.concatenate([unit.signals - reference(unit) for unit in units])
        changes = changes[~np.isnan(changes[:, 0])]
        scale = changes.std(axis=0) + (np.ptp(changes, axis=0) == 0)
        axes = np.linalg.eigh(np.atleast_2d(np.cov((changes / scale).T)))[1][:, ::-1]
        axes = axes[:, : np.clip(len(scale) - 1, 1, 2)]  # one is left for the residual
        reach = float(np.linalg.norm(changes / scale @ axes, axis=1).max()) or 1.0
        blank = cls(reference, scale, axes, np.ones((2, len(scale))), reach)
        made = [blank(unit) for unit in units]
        weights = [[monotonicity(evenly(own[name])) for name in ("hi1", "hi2")] for own in made]
        return replace(blank, weights=np.mean(weights, axis=0))

    def __call__(self, unit: History) -> dict[str, np.ndarray]:
        """`hi1` and `hi2` as [T, S], and the others as [T]. A gap repeats the last reading."""
        strain, new = fill_gaps(unit.signals, self.reference.usual), self.reference(unit)
        floor = 0.01 * self.scale  # a reference of 0 would make any change infinite

        def shares(values: np.ndarray) -> np.ndarray:
            total = values.sum(axis=1, keepdims=True)
            return values / np.copysign(np.maximum(np.abs(total), floor.sum()), total)

        hi1 = np.abs(new - strain) / np.maximum(np.abs(new), floor)  # Eq. 9
        hi2 = shares(strain) - shares(new)  # Eq. 10
        change = (strain - new) / self.scale
        scores = change @ self.axes
        width = -(self.reach**2) / 2 * (1 / np.log10(_EPSILON) + 1 / np.log10(_EPSILON + _DELTA))
        return {
            "hi1": hi1,
            "hi2": hi2,
            "hi3": np.linalg.norm(self.weights[0] * hi1, axis=1),  # Eq. 11
            "hi4": np.linalg.norm(self.weights[1] * hi2, axis=1),  # Eq. 12
            "vhi1": np.exp(-(scores**2).sum(axis=1) / width),  # Eq. 13
            "vhi2": ((change - scores @ self.axes.T) ** 2).sum(axis=1),  # Eq. 14
        }
