"""Training rows for the models that regress, and the errors made on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mendgym.data import History

_ROWS_OF_A_RECORD = 6


@dataclass(frozen=True)
class Examples:
    """Training rows."""

    inputs: np.ndarray
    rul: np.ndarray
    """The time to the unit's last row."""
    owner: np.ndarray
    """The position of each row's unit."""

    @classmethod
    def of(
        cls, units: Sequence[History], inputs: Callable[[History], np.ndarray], most: int
    ) -> "Examples":
        share = min(most / sum(map(len, units)), 1.0)
        parts = []
        for index, unit in enumerate(units):
            rows = (
                np.linspace(0, len(unit) - 1, max(round(share * len(unit)), 2)).round().astype(int)
            )
            rul = unit.time[-1] - unit.time[rows]
            parts.append((inputs(unit)[rows], rul, np.full(len(rows), index)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of_late_records(
        cls, units: Sequence[History], inputs: Callable[[History], np.ndarray], most: int, seed: int
    ) -> "Examples":
        """Rows of the units as if their records had begun at random ages.

        How far a row lies into its record does not depend on the life, which it would give away.
        """
        rng, total, parts = np.random.default_rng(seed), sum(map(len, units)), []
        longest, records = total / len(units), min(most, 3 * total) / _ROWS_OF_A_RECORD
        for index, unit in enumerate(units):
            count = int(np.ceil(records * len(unit) / total))
            for first in ((np.arange(count) + rng.random(count)) / count * len(unit)).astype(int):
                rows = np.unique((longest * rng.random(_ROWS_OF_A_RECORD + 4) ** 3).astype(int))
                rows = np.r_[0, rows][int(first + rows[0] < len(unit)) :]
                rows = rows[first + rows < len(unit)]
                kept = slice(first, first + rows[-1] + 1)
                record = History(unit.unit, unit.time[kept], unit.signals[kept])
                rul = unit.time[-1] - record.time[rows]
                parts.append((inputs(record)[rows], rul, np.full(len(rows), index)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def folds(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Masks of the rows in each fold. A unit's rows stay together."""
        n_units = self.owner[-1] + 1
        fold = rng.permutation(n_units)[self.owner] % count
        return [fold == k for k in range(min(count, n_units))]


@dataclass(frozen=True)
class NoiseCurve:
    """The variance of held-out errors, as a function of the prediction."""

    at: np.ndarray
    variance: np.ndarray

    @classmethod
    def fit(
        cls, predicted: np.ndarray, errors: np.ndarray, units: Sequence[History]
    ) -> "NoiseCurve":
        """Few failures understate the errors on a new unit, about as Student's t allows for."""
        caution = 1 + 3 / sum(unit.failed for unit in units)
        bins = np.array_split(np.argsort(predicted), np.clip(len(errors) // 50, 1, 12))
        variance = np.array([np.mean(errors[rows] ** 2) for rows in bins])
        return cls(np.array([predicted[rows].mean() for rows in bins]), caution * variance + 1e-8)

    def __call__(self, predicted: np.ndarray) -> np.ndarray:
        return np.interp(predicted, self.at, self.variance)
