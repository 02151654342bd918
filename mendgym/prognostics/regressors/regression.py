"""What the models that regress the RUL on features have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from mendgym.data import History
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.forecast import LEVELS, MASSES, RULForecast
from mendgym.prognostics.lifetimes.paths import Paths
from mendgym.prognostics.regressors.examples import Examples, NoiseCurve
from mendgym.prognostics.signals.resuming import forecast_across_repairs
from mendgym.prognostics.signals.trends import Trends


class TrendSettings(ModelSettings):
    """The settings of the regressions on trend features."""

    rows: int = Field(6000, ge=10)
    """The most training rows. Beyond that, rows are taken evenly from each unit."""
    components: int = Field(4, ge=0, le=50)
    """The most principal components of the signals to follow, besides their fused indicator."""
    offset: float = Field(0.1, gt=0, le=10)
    """The target is log(RUL / typical life + offset). Less gives the end of life more weight."""


@dataclass(frozen=True)
class Lesson:
    """What one regression learns from."""

    units: Sequence[History]
    trends: Trends
    examples: Examples
    target: np.ndarray
    outcome: np.ndarray
    """What errors are measured against. What was left of a censored life enters the target as its
    forecast, and the outcome as a draw from that forecast."""

    def by_record(self, std: np.ndarray, held_out: np.ndarray) -> NoiseCurve | None:
        """The factor that the variance needs, by how much of a late unit has been seen."""
        if not self.trends.late:
            return None
        return NoiseCurve.fit(
            self.examples.inputs[:, -1], (self.outcome - held_out) / std, self.units
        )


class TrendRegression(PrognosticModel):
    """Regresses the log of the RUL on the `trends` that it has learned.

    A second regression, `late`, serves the units that were not measured when new. It learns from
    the training units with their early rows cut off.
    """

    @abstractmethod
    def _regress(self, lesson: Lesson) -> Any:
        """An instance of `Learns`, without `late`."""

    @abstractmethod
    def _quantiles(self, learned: Any, features: np.ndarray) -> np.ndarray:
        """[T, Q] quantiles of the target."""

    def _fit(self, units: Sequence[History]) -> Any:
        settings, left = self.settings, self._left_at_end(units)

        def regress(trends: Trends, examples: Examples) -> Any:
            target, outcome = self._target(examples.rul + left[:, examples.owner], trends.life)
            return self._regress(
                Lesson(units, trends.within(examples.inputs), examples, target, outcome)
            )

        trends = Trends.fit(units, settings.components)
        learned = regress(trends, Examples.of(units, trends, settings.rows))
        if not self._serves_late:
            return learned
        trends = Trends.fit(units, settings.components, late=True)
        examples = Examples.of_late_records(units, trends, settings.rows, self.seed)
        return replace(learned, late=regress(trends, examples))

    def _target(self, rul: np.ndarray, life: float) -> np.ndarray:
        return np.log(rul / life + self.settings.offset)

    def _left_at_end(self, units: Sequence[History]) -> np.ndarray:
        """[2, units]: `path`'s forecast of the RUL at each unit's last row, and a draw from it."""
        left, rng = np.zeros((2, len(units))), np.random.default_rng(self.seed)
        if censored := [index for index, unit in enumerate(units) if not unit.failed]:
            paths = Paths.fit(units, self.seed)
            for index in censored:
                rul = paths.quantiles(units[index], len(units[index]) - 1)[0]
                left[:, index] = np.median(rul), rng.choice(rul, p=MASSES)
        return left

    def _forecast(self, unit: History, start: int) -> RULForecast:
        indicator = self._learned.trends.fusion(unit)
        return forecast_across_repairs(unit, start, indicator, self._forecast_unrepaired)

    def _forecast_unrepaired(self, unit: History, start: int) -> RULForecast:
        learned = self._learned
        if learned.late and learned.trends.fusion.baseline.missed(unit):
            learned = learned.late
        rows = np.arange(len(unit))
        if self._limits and not self._health:
            # A row without a reading gets the forecast from the last one, minus the time since.
            read = np.maximum.accumulate(np.where(np.isnan(unit.signals[:, 0]), -1, rows))
            rows = np.where(read < 0, rows, read)
        target = self._quantiles(learned, learned.trends(unit)[rows[start:]])
        rul = np.maximum(np.exp(np.minimum(target, 5.0)) - self.settings.offset, 0)
        rul = np.sort(rul * learned.trends.life, axis=1)
        since = (unit.time - unit.time[rows])[start:]
        for row in np.flatnonzero(since):
            passed = min(np.interp(since[row], rul[row], LEVELS, left=0.0), 0.9)
            rul[row] = np.interp(passed + (1 - passed) * LEVELS, LEVELS, rul[row]) - since[row]
        return RULForecast.from_quantiles(unit.time[start:], rul)
