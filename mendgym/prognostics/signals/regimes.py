"""Operating regimes, such as load levels or altitudes, whose jumps would drown the wear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.data import History
from mendgym.prognostics.signals.preparation import Preparation

_MOST_REGIMES = 10
_SAMPLE = 600  # rows that are clustered


@dataclass(frozen=True)
class Regimes:
    """Measures each reading from the usual one in its regime, in that regime's scatter."""

    centres: np.ndarray
    """[K, S]"""
    scale: np.ndarray
    """[S]: the unit of distance to a centre."""
    gains: np.ndarray
    """[K, S]: one over the scatter, or 0 for a signal that only tells the regime."""
    cleaning: Preparation | None = None
    """A reading can be wild for its regime and yet lie within the range of all of them."""

    @classmethod
    def find(cls, units: Sequence[History]) -> "Regimes | None":
        """Tight clusters of rows, among which units switch throughout their lives, if any."""
        signals = np.concatenate([unit.signals for unit in units])
        used = np.concatenate([unit.time / unit.time[-1] for unit in units])
        seen = ~np.isnan(signals[:, 0])
        signals, used = signals[seen], used[seen]
        if len(signals) < 50 or not np.ptp(signals, axis=0).all():
            return None
        scale = signals.std(axis=0)
        sample = np.random.default_rng(0).permutation(signals)[:_SAMPLE]
        for centres in reversed(_tight_clusterings(sample / scale)):
            labels = _nearest(signals / scale, centres)
            members = [labels == label for label in np.unique(labels)]
            # Units with offsets of their own are clusters too, and so are stages of wear.
            switching = np.mean(np.diff(labels) != 0) > 0.02 + len(units) / len(labels)
            if switching and all(
                m.sum() >= 10 and used[m].std() > 0.7 * used.std() for m in members
            ):
                break
        else:
            return None
        low, middle, high = np.stack(
            [np.quantile(signals[rows], [0.05, 0.5, 0.95], axis=0) for rows in members], axis=1
        )
        gains = 1 / np.where(high - low > 1e-9 * scale, high - low, np.inf)
        regimes = cls(middle, scale, gains)
        return replace(
            regimes, cleaning=Preparation.fit([regimes(unit) for unit in units], clock="age")
        )

    def __call__(self, unit: History) -> History:
        labels = _nearest(unit.signals / self.scale, self.centres / self.scale)
        unit = replace(unit, signals=(unit.signals - self.centres[labels]) * self.gains[labels])
        return self.cleaning(unit) if self.cleaning else unit


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.argmin([np.abs(points - centre).sum(axis=1) for centre in centres], axis=0)


def _tight_clusterings(points: np.ndarray) -> list[np.ndarray]:
    """The centres after each split that removes half of what variance was left."""
    from scipy.cluster.hierarchy import fcluster, linkage

    tree, found = linkage(points, "ward"), []
    total = before = points.var(axis=0).sum()
    for count in range(2, _MOST_REGIMES + 1):
        labels = fcluster(tree, count, "maxclust") - 1
        centres = np.array([points[labels == k].mean(axis=0) for k in range(labels.max() + 1)])
        left = ((points - centres[labels]) ** 2).mean(axis=0).sum()
        if left < 0.5 * before and left < 0.1 * total:
            found.append(centres)
        before = left
    return found
