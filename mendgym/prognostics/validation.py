"""Cross-validation over units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mendgym.data import Histories, History
from mendgym.errors import InputError
from mendgym.prognostics.base import MIN_FAILURES, fit
from mendgym.prognostics.forecast import RULForecast


def split(units: Sequence[History], folds: int, seed: int) -> list[np.ndarray]:
    """The positions held out in each fold. Failed units are dealt evenly among the folds."""
    if folds < 2:
        raise InputError(f"folds: must be at least 2, got {folds}")
    informative = np.array([unit.failed and not len(unit.repairs) for unit in units])
    shuffled = np.random.default_rng(seed).permutation(len(units))
    dealt = shuffled[np.argsort(~informative[shuffled], kind="stable")]
    if informative.sum() == MIN_FAILURES + 1:  # no fold may take two of them
        folds = max(folds, MIN_FAILURES + 1)
    return [np.sort(dealt[fold::folds]) for fold in range(min(folds, len(units)))]


def out_of_sample(
    histories: Histories, model: str = "hsmm", *, folds: int = 5, seed: int = 0, **settings: Any
) -> list[RULForecast]:
    """A forecast for each unit, from a model that was fitted without it."""
    if (failures := sum(unit.failed for unit in histories)) <= MIN_FAILURES:
        raise InputError(
            f"cross-validation needs at least {MIN_FAILURES + 1} units that were followed to "
            f"failure, and {failures} of these {len(histories)} were"
        )
    forecasts: dict[int, RULForecast] = {}
    for held_out in split(histories, folds, seed):
        rest = [unit for index, unit in enumerate(histories) if index not in held_out]
        fitted = fit(Histories(rest, histories.signal_names), model, seed=seed, **settings)
        forecasts.update({index: fitted.predict(histories[index]) for index in held_out.tolist()})
    return [forecasts[index] for index in range(len(histories))]
