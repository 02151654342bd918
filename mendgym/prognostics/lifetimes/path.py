"""The models `path` and `trend`."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import Field

from mendgym.data import History
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.lifetimes.paths import Paths
from mendgym.prognostics.lifetimes.trend import Trend
from mendgym.prognostics.signals.resuming import forecast_across_repairs


class PathSettings(ModelSettings):
    """The settings of `path`."""

    stretch: float | None = Field(None, ge=0, le=1)
    """At 1 a long life is slow wear throughout, and at 0 a late onset. By default it is fitted."""


class PathModel(PrognosticModel):
    """Starts from age alone, and weighs each possible life by how well it explains the readings.

    The likelihood covers only the readings that were taken, so a short or late record widens the
    forecast by itself, and a signal that says little leaves the forecast from age alone.
    """

    name = "path"
    Settings: ClassVar[type[ModelSettings]] = PathSettings
    Learns: ClassVar[type] = Paths

    def _fit(self, units: Sequence[History]) -> Any:
        return Paths.fit(units, self.seed, self.settings.stretch)

    def _forecast(self, unit: History, start: int) -> RULForecast:
        indicator = self._learned.fusion(unit)
        return forecast_across_repairs(unit, start, indicator, self._forecast_unrepaired)

    def _forecast_unrepaired(self, unit: History, start: int) -> RULForecast:
        return RULForecast.from_quantiles(unit.time[start:], self._learned.quantiles(unit, start))

    def summary(self) -> str:
        return f"stretch {self._learned.curve.stretch:g}, trust {self._learned.trust:g}"


class TrendModel(PathModel):
    """As `path`, but each unit follows a curve of its own to the failure level."""

    name = "trend"
    Settings = ModelSettings
    Learns = Trend
    _models_censoring = True

    def _fit(self, units: Sequence[History]) -> Trend:
        return Trend.fit(units, self._level)

    def summary(self) -> str:
        return f"a mean life of {self.mean_life:.4g}"
