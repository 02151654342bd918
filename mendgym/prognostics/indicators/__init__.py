"""Health indicators, which can stand in front of any model and replace its signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from mendgym.data import History
from mendgym.errors import InputError, suggestion
from mendgym.prognostics.indicators.flights import STATISTICS, FlightIndicator
from mendgym.prognostics.indicators.genetic import Formula, evolve
from mendgym.prognostics.indicators.strain import FUSED, StrainIndicators
from mendgym.prognostics.signals.clock import Clock
from mendgym.prognostics.signals.preparation import Preparation, fill_gaps
from mendgym.settings import Settings

_ROWS_A_FLIGHT = 10


class IndicatorSettings(Settings):
    """Which health indicator replaces the signals, and how it is made."""

    indicator: Literal[
        "none", "rms", "peak_to_peak", "crest_factor", "kurtosis", "skewness",
        "hi1", "hi2", "hi3", "hi4", "vhi1", "vhi2", "genetic",
    ] = "none"  # fmt: skip
    """A statistic of each flight, a strain indicator, or the fusion of four of those."""
    flight: PositiveFloat | str | None = None
    """A flight's length in time, or the signal that numbers the flights. By default 10 rows."""
    flight_scaling: Literal["minmax", "headroom"] = "minmax"
    """Divide by the sensor's range, or by what the flight's peak leaves of it (dtw Eq. 18)."""
    flight_average: int = Field(10, ge=1)
    """Flights in the moving average (dtw Eq. 20)."""
    trendability: float = Field(0.7, ge=0, le=1)
    """Sensors whose statistic correlates less with time are left out. The best is always kept."""
    generations: int = Field(30, ge=0)
    """Generations of the genetic fusion."""
    population: int = Field(150, ge=4)
    """Formulas in each generation."""


@dataclass(frozen=True)
class HealthIndicator:
    flight_column: int
    flights: FlightIndicator | None = None
    strain: StrainIndicators | None = None
    formula: Formula | None = None

    def __call__(self, given: History, unit: History, settings: IndicatorSettings) -> History:
        """The prepared `unit` with the indicator as its signals. `given` is the unit as read."""
        if self.flights:
            numbers = _flight_numbers(given, self.flight_column, settings)
            return replace(unit, signals=self.flights(unit.signals, numbers))
        assert self.strain
        made = self.strain(unit)
        values = self.formula(_fused(made)) if self.formula else made[settings.indicator]
        values = values.reshape(len(unit), -1)
        return replace(unit, signals=np.where(np.isnan(unit.signals[:, :1]), np.nan, values))


def prepare(
    histories: Sequence[History],
    names: Sequence[str],
    settings: IndicatorSettings,
    seed: int,
    clock: Clock | None = None,
) -> tuple[Preparation, HealthIndicator | None]:
    """Fit all that stands between the units as read and a model."""
    column = -1
    if isinstance(settings.flight, str):
        if settings.flight not in names:
            hint = suggestion(settings.flight, names)
            raise InputError(f"flight: no signal is named {settings.flight!r}. {hint}")
        column = names.index(settings.flight)
    # Spikes are what crest factor and kurtosis are about, so only the wildest are dropped.
    preparation = Preparation.fit(
        histories, 10 if settings.indicator in STATISTICS else 1, column, clock
    )
    if settings.indicator == "none":
        return preparation, None
    units = [preparation(history) for history in histories]
    if settings.indicator in STATISTICS:
        flights = FlightIndicator.fit(
            units,
            [_flight_numbers(history, column, settings) for history in histories],
            settings.indicator,
            headroom=settings.flight_scaling == "headroom",
            average=settings.flight_average,
            trendability=settings.trendability,
        )
        return preparation, HealthIndicator(column, flights=flights)
    if settings.indicator in ("hi2", "hi4", "vhi2") and len(preparation.used) < 2:
        raise InputError(f"indicator: {settings.indicator} needs at least two signals that vary")
    strain, formula = StrainIndicators.fit(units), None
    if settings.indicator == "genetic":
        failed = [_fused(strain(unit)) for unit in units if unit.failed]
        formula = evolve(failed, settings.population, settings.generations, seed)
    return preparation, HealthIndicator(column, strain=strain, formula=formula)


def _fused(made: dict[str, np.ndarray]) -> np.ndarray:
    return np.column_stack([made[name] for name in FUSED])


def _flight_numbers(history: History, column: int, settings: IndicatorSettings) -> np.ndarray:
    """A number for each row, which changes where a new flight begins."""
    if isinstance(settings.flight, str):
        return fill_gaps(history.signals[:, [column]], 0.0)[:, 0]
    if settings.flight:
        return (history.time - history.time[0]) // settings.flight
    return np.arange(len(history)) // _ROWS_A_FLIGHT
