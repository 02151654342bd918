"""Folds for cross-validation over units."""

from collections.abc import Sequence

import numpy as np

from mendgym.data import History
from mendgym.errors import InputError

MIN_FAILURES = 2


def split(units: Sequence[History], folds: int, seed: int) -> list[np.ndarray]:
    """The positions held out in each fold. Failed units are dealt evenly among the folds."""
    if folds < 2:
        raise InputError(f"folds: must be at least 2, got {folds}")
    informative = np.array([unit.failed * (1 + (not len(unit.repairs))) for unit in units])
    shuffled = np.random.default_rng(seed).permutation(len(units))
    dealt = shuffled[np.argsort(-informative[shuffled], kind="stable")]
    if MIN_FAILURES + 1 in ((informative == 2).sum(), (informative > 0).sum()):
        folds = max(folds, MIN_FAILURES + 1)  # or a fold would take two of the three
    return [np.sort(dealt[fold::folds]) for fold in range(min(folds, len(units)))]
