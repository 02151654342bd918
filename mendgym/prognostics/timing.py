"""What a model's times count. It is saved with the model, and other files are converted to it."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from mendgym.data import Histories, History, units
from mendgym.errors import InputError, MendgymWarning
from mendgym.prognostics.forecast import RULForecast

Method = TypeVar("Method", bound=Callable[..., Any])
_NO_AGE = 1600  # years


@dataclass(frozen=True)
class Timing:
    unit: str | None = None
    dated: bool | None = None
    """Whether the times came from dates. None for a model that did not record it."""
    from_new: bool = False

    @classmethod
    def of(cls, histories: Histories) -> "Timing":
        dated = all(unit.start is not None for unit in histories)
        return cls(histories.time_unit, dated, all(unit.from_new for unit in histories))

    def convert(self, history: History) -> History:
        """The history in the model's unit. Numbers without a unit are taken to be in it."""
        if self.unit and history.time_unit and units.factor(history.time_unit, self.unit) is None:
            raise InputError(
                f"the time is in {history.time_unit}, which cannot be converted to the model's "
                f"{self.unit}. Name a column of {self.unit} with --time."
            )
        converted = history.in_unit(self.unit)
        is_year = converted.time_unit == "years" and converted.time[0] >= _NO_AGE
        if self.from_new and not history.from_new and is_year:
            raise InputError(
                "the model learned from ages, and these times are calendar years. Name the column "
                "of the year in which each unit was new with --installed."
            )
        return converted

    def doubt(self, history: History) -> str | None:
        """What is assumed in reading this history's times as the model's."""
        dated = history.start is not None
        if self.from_new and dated and not history.from_new:
            return (
                "the model learned from ages, and these dates count from each unit's first row. "
                "Name the column of the date on which each unit was new with --installed."
            )
        if self.dated is None or self.dated == dated:
            return None
        counted = self.unit if dated else history.time_unit
        if counted is None and dated:
            return (
                "the model's times had no unit, and these are dates, so it is taken to count "
                f"{history.time_unit}. If it does not, fit it again with --time-unit."
            )
        if counted and (units.factor(counted, "days") or 1) < 1:
            return (
                f"dates are converted to and from {counted} as if a unit ran 24 hours per day. "
                "If it does not, give its running time (--time)."
            )
        return None


def recorded(fit: Method) -> Method:
    """Makes a model's `fit` keep the timing of its histories."""

    @functools.wraps(fit)
    def wrapper(model: Any, histories: Histories) -> Any:
        model.timing = Timing()
        fitted = fit(model, histories)
        model.timing = Timing.of(histories)
        return fitted

    return cast(Method, wrapper)


def converted(predict: Method) -> Method:
    """Lets a model forecast a history in any unit that converts. The forecast is in that unit."""

    @functools.wraps(predict)
    def wrapper(model: Any, *arguments: Any, **keywords: Any) -> Any:
        name = next((name for name in ("history", "histories") if name in keywords), None)
        given = keywords.pop(name) if name else arguments[0] if arguments else None
        rest, timing = arguments[name is None :], model.timing
        if not isinstance(given, History | Histories) or not len(given):
            return predict(model, given, *rest, **keywords)
        first = given if isinstance(given, History) else given[0]
        own = timing.convert(first)
        if doubt := timing.doubt(first):
            warnings.warn(doubt, MendgymWarning, stacklevel=2)
        size = units.factor(timing.unit, first.time_unit) if timing.unit and first.time_unit else 1
        if isinstance(given, History):
            return _scaled(predict(model, own, *rest, **keywords), given, size or 1)
        every = replace(given, units=[timing.convert(unit) for unit in given])
        forecasts = predict(model, every, *rest, **keywords)
        return [_scaled(*pair, size or 1) for pair in zip(forecasts, given, strict=True)]

    return cast(Method, wrapper)


def _scaled(forecast: RULForecast, history: History, size: float) -> RULForecast:
    if size == 1:
        return forecast
    time = history.time[len(history) - len(forecast.time) :]
    return RULForecast(time, forecast.mean * size, forecast.std * size, forecast.quantiles * size)
