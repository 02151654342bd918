"""What the models that regress the RUL on features have in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mendgym.data import History
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.resuming import forecast_across_repairs


class TrendSettings(ModelSettings):
    """The settings of the regressions on trend features."""

    rows: int = Field(6000, ge=10)
    """The most training rows. Beyond that, rows are taken evenly from each unit."""
    components: int = Field(4, ge=0, le=50)
    """The most principal components of the signals to follow, besides their fused indicator."""
    offset: float = Field(0.1, gt=0, le=10)
    """The target is log(RUL / typical life + offset). Less gives the end of life more weight."""


@dataclass(frozen=True)
class Examples:
    """Training rows."""

    inputs: np.ndarray
    rul: np.ndarray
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
    def fit(cls, predicted: np.ndarray, errors: np.ndarray) -> "NoiseCurve":
        bins = np.array_split(np.argsort(predicted), np.clip(len(errors) // 50, 1, 12))
        variance = np.array([np.mean(errors[rows] ** 2) for rows in bins])
        return cls(np.array([predicted[rows].mean() for rows in bins]), variance + 1e-8)

    def __call__(self, predicted: np.ndarray) -> np.ndarray:
        return np.interp(predicted, self.at, self.variance)


class TrendRegression(PrognosticModel):
    """Regresses the log of the RUL on the `trends` that it has learned."""

    uses_censored = False

    @abstractmethod
    def _quantiles(self, features: np.ndarray) -> np.ndarray:
        """[T, Q] quantiles of the target."""

    def _target(self, rul: np.ndarray, life: float) -> np.ndarray:
        return np.log(rul / life + self.settings.offset)

    def _forecast(self, unit: History, start: int) -> RULForecast:
        indicator = self._learned.trends.fusion(unit)
        return forecast_across_repairs(unit, start, indicator, self._forecast_unrepaired)

    def _forecast_unrepaired(self, unit: History, start: int) -> RULForecast:
        trends = self._learned.trends
        target = np.minimum(self._quantiles(trends(unit)[start:]), 5.0)
        rul = (np.exp(target) - self.settings.offset) * trends.life
        return RULForecast.from_quantiles(unit.time[start:], rul)
