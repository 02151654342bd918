"""The contract that every prognostic model keeps."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from mendgym import storage
from mendgym._moved import moved_names
from mendgym.data import Histories, History
from mendgym.errors import InputError, MendgymWarning, suggestion
from mendgym.prognostics import timing
from mendgym.prognostics._packing import pack, unpack
from mendgym.prognostics.calibration import late_widening, stretched
from mendgym.prognostics.censoring import carried_on
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.indicators import HealthIndicator, IndicatorSettings, prepare
from mendgym.prognostics.lifetimes.distribution import Lives
from mendgym.prognostics.lifetimes.paths import completed
from mendgym.prognostics.limits import Limits
from mendgym.prognostics.remarks import remarks, tell, warn
from mendgym.prognostics.signals.clock import Clock, find_clock
from mendgym.prognostics.signals.preparation import Preparation
from mendgym.prognostics.signals.regimes import Regimes
from mendgym.prognostics.splitting import MIN_FAILURES, split
from mendgym.prognostics.threshold import Dips, ended
from mendgym.prognostics.training import too_few, usable
from mendgym.threads import one_thread

__getattr__ = moved_names(__name__)
FORMAT_VERSION = 3  # 2 and 3 add fields, and a model without them forecasts as it did


class ModelSettings(IndicatorSettings):
    """The settings that every model has."""

    threshold: float | None = None
    """The level of the first signal at which a unit has failed. At or past it, the RUL is 0."""
    regimes: bool = True
    """If units switch among distinct operating points, judge each reading against its own."""
    clock: Literal["auto", "age", "calendar"] = "auto"
    """With `age`, a record that begins late is of an old unit. With `calendar`, each begins new."""


class PrognosticModel(ABC):
    """Learns from histories, and forecasts the RUL at each row from that row's past alone.

    A subclass names its `Settings` and the dataclass it `Learns`, and writes `_fit` and
    `_forecast`. Both get prepared units: time is age, and a row is complete or all NaN.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[ModelSettings]] = ModelSettings
    Learns: ClassVar[type]
    uses_censored: ClassVar[bool] = True
    _completes_above: ClassVar[float] = 1.0
    """`_fit` gets censored units carried on to failure if this share of lives is unseen."""
    _widens_late: ClassVar[bool] = False
    """Whether its intervals need a factor of their own for records that begin late."""
    _reads_signals: ClassVar[bool] = True
    _models_censoring: ClassVar[bool] = False
    """Whether `_fit` gets the censored units as they are, however few failed."""

    settings: Any
    _preparation: Any = None
    _health: HealthIndicator | None = None
    _regimes: Regimes | None = None
    _learned: Any = None
    _limits: Limits | None = None
    _dips: Dips | None = None
    _late_spread = 1.0
    _serves_late = True  # false in a fold of a cross-validation that has no late record
    _direction = 0  # 1 if the first signal rises to the threshold, −1 if it falls, 0 without one

    def __init__(self, *, seed: int = 0, **settings: Any) -> None:
        if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
            raise InputError(f"seed: must be a whole number from 0 to 2**32 - 1, got {seed!r}")
        self.seed = int(seed)
        self.settings = self.Settings(**settings)
        self._given_threshold: float | None = self.settings.threshold
        self.signal_names: tuple[str, ...] = ()
        self.columns: dict[str, str] = {}
        """Keywords of `read_histories` that are saved with the model, for `mendgym predict`."""
        self.timing = timing.Timing()
        """What the times that it learned from count."""

    @abstractmethod
    def _fit(self, units: Sequence[History]) -> Any:
        """An instance of `Learns`. The units have no repairs, and at least two failed."""

    @abstractmethod
    def _forecast(self, unit: History, start: int) -> RULForecast:
        """The forecasts of the rows from `start` on."""

    @one_thread()
    @timing.recorded
    def fit(self, histories: Histories) -> Self:
        """Learn from units that were followed to failure, or until they were censored."""
        self.settings = self._settings_for(histories)
        units = self._usable(histories)
        self.signal_names, self._limits, self._regimes = tuple(histories.signal_names), None, None
        self._preparation, self._health = prepare(
            units, self.signal_names, self.settings, self.seed, self._clock(units)
        )
        self._direction = _direction(units, self.settings.threshold)
        if few := sum(unit.failed for unit in units) < MIN_FAILURES:
            if self._level is None:
                raise too_few(units)
            self._preparation = self._preparation.reaching(self._level)
            warn("fewer than two units failed, so lives are extrapolated to the threshold")
        if not len(self._preparation.used) and self._reads_signals:
            warn("no signal varies, so the forecasts rest on age alone")
        if self.settings.regimes and not self._health and not few:
            self._regimes = Regimes.find([self._prepared(unit) for unit in units])
        tell([self._remarks(unit) for unit in units])
        prepared = [self._prepared(unit) for unit in units]
        whole = carried_on(prepared, self._level, self.seed)
        self._limits = Limits.fit(whole)
        self._dips = Dips.find(units, list(map(self._past, units))) if self._direction else None
        if not all(u.failed for u in whole) and Lives.of(whole).unseen() >= self._completes_above:
            whole = completed(whole, self.seed)
        self._learned = self._fit(prepared if self._models_censoring else whole)
        if self._widens_late and self._serves_late and getattr(self.settings, "widen", True):
            self._late_spread = late_widening(whole, self._quick_forecast)
        return self

    @timing.converted
    def predict(self, history: History, start: int = 0) -> RULForecast:
        """A distribution for each row from `start` on. `start=-1` gives the latest alone."""
        forecast = self._predict(history, start)
        tell([self._remarks(history)])
        return forecast

    def _predict(self, history: History, start: int = 0) -> RULForecast:
        unit = self._checked(history)
        if not -len(history) <= start < len(history):
            raise InputError(f"unit {history.unit!r}: has {len(history)} rows, so no row {start}")
        start %= len(history)
        forecast = self._forecast(unit, start)
        if self._limits and self._reads_signals:
            if self._limits.fusion.baseline.missed(unit):
                forecast = stretched(forecast, self._late_spread)
            forecast = self._limits.widened(unit, self._limits.capped(unit, forecast))
        forecast = replace(forecast, time=history.time[start:])
        return ended(forecast, self._past(history), self._dips) if self._direction else forecast

    @one_thread()
    @timing.converted
    def predict_all(self, histories: Histories) -> list[RULForecast]:
        """A forecast for each unit. Signals are matched by name, and others are ignored."""
        self._require_fitted()
        names = list(histories.signal_names)
        for name in self.signal_names:
            if name not in names:
                raise InputError(f"the model needs the signal {name!r}. {suggestion(name, names)}")
        order = [names.index(name) for name in self.signal_names]
        units = [replace(unit, signals=unit.signals[:, order]) for unit in histories]
        forecasts = [self._predict(unit) for unit in units]
        tell([self._remarks(unit) for unit in units])
        return forecasts

    def track(self, unit: str = "unit") -> "Tracker":
        """Follow one unit online, a measurement at a time."""
        self._require_fitted()
        return Tracker(self, unit)

    def save(self, folder: str | Path) -> None:
        """Write `model.json` and its arrays. `load_model` opens the folder."""
        self._require_fitted()
        storage.save(folder, "model", FORMAT_VERSION, *self._described())

    @one_thread()
    def out_of_sample(self, histories: Histories, folds: int = 5) -> list[RULForecast]:
        """A forecast for each unit, from a model with these settings that did not see the unit."""
        if (failures := sum(unit.failed for unit in histories)) <= MIN_FAILURES:
            raise InputError(
                f"cross-validation needs at least {MIN_FAILURES + 1} units that were followed to "
                f"failure, and {failures} of these {len(histories)} were"
            )
        clock = self._clock(self._usable(histories))  # both warn once, of the whole
        forecasts = {}
        for held_out in split(histories, folds, self.seed):
            rest = [unit for index, unit in enumerate(histories) if index not in held_out]
            model = type(self)(seed=self.seed, **dict(self.settings) | {"clock": clock})
            model._serves_late = clock == "calendar" or _any_late(histories)
            with warnings.catch_warnings(action="ignore", category=MendgymWarning):
                model.fit(replace(histories, units=rest))
            forecasts.update({index: model._predict(histories[index]) for index in held_out})
        return [forecasts[index] for index in range(len(histories))]

    @property
    def mean_life(self) -> float:
        """The mean life of a new unit, in the time unit of the training data."""
        self._require_fitted()
        if not self._limits:
            raise InputError("this model was saved without the mean life of a unit; fit it again")
        return self._limits.life

    def summary(self) -> str:
        """What the fit found, in a few words."""
        return ""

    @property
    def _level(self) -> float | None:
        """The threshold, if it is one of the prepared units' first signal."""
        as_read = 0 in self._preparation.used and not self._health and not self._regimes
        return self.settings.threshold if as_read and self._direction else None

    def _settings_for(self, histories: Histories) -> Any:
        """A threshold that the histories were read with need not be stated again."""
        if self._given_threshold is not None or not isinstance(histories, Histories):
            return self.settings
        return self.settings.model_copy(update={"threshold": histories.threshold})

    def _past(self, history: History) -> np.ndarray:
        """How far each reading lies past the threshold. NaN where it is left out."""
        past = self._direction * (history.signals[:, 0] - self.settings.threshold)
        if self._limits and 0 in self._preparation.used:
            past[self._preparation.faults(history)[:, 0]] = np.nan
        return past

    def _quick_forecast(self, unit: History, start: int) -> RULForecast:
        """`_forecast`, or something near it that is quick enough to calibrate on."""
        return self._forecast(unit, start)

    def _clock(self, units: Sequence[History]) -> Clock:
        if self.settings.clock != "auto":
            return self.settings.clock
        if (clock := find_clock(units)) == "calendar":
            warn(
                "the records do not begin near time 0, and look like whole lives, so each unit is "
                "taken to be new at its first row. If time is age, set clock=age."
            )
        return clock

    def _remarks(self, history: History) -> dict[str, str]:
        """What the user should know about a unit's record, by the kind of remark."""
        unit = self._prepared(history) if self._limits else None
        return remarks(history, self.signal_names, self._preparation, self._limits, unit)

    def _prepared(self, history: History) -> History:
        unit = self._preparation(history)
        if self._regimes:
            return self._regimes(unit)
        return self._health(history, unit, self.settings) if self._health else unit

    def _described(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        described = {
            "model": self.name,
            "seed": self.seed,
            "settings": self.settings.model_dump(mode="json"),
            "time": asdict(self.timing),
            "signals": self.signal_names,
            "columns": self.columns,
            "direction": self._direction,
            "late_spread": self._late_spread,
        }
        arrays = pack(self._preparation, "preparation") | pack(self._health, "indicator")
        arrays |= pack(self._regimes, "regimes") | pack(self._limits, "limits")
        arrays |= pack(self._dips, "dips")
        return described, arrays | pack(self._learned, "learned")

    def _restore(self, described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        self.timing = timing.Timing(**described.get("time", {}))
        self.signal_names, self.columns = tuple(described["signals"]), dict(described["columns"])
        self._direction = int(described.get("direction", 0))
        self._preparation = unpack(Preparation | None, "preparation", arrays)
        self._health = unpack(HealthIndicator | None, "indicator", arrays)
        self._regimes = unpack(Regimes | None, "regimes", arrays)
        self._limits = unpack(Limits | None, "limits", arrays)
        self._dips = unpack(Dips | None, "dips", arrays)
        self._late_spread = float(described.get("late_spread", 1.0))
        self._learned = unpack(self.Learns, "learned", arrays)
        self._restored()

    def _restored(self) -> None:  # noqa: B027
        """Called after loading, to rebuild whatever is made from `_learned`."""

    def _checked(self, history: History) -> History:
        self._require_fitted()
        if not isinstance(history, History):
            raise InputError("expected one unit's History; `predict_all` takes several")
        if history.signals.shape[1] != len(self.signal_names):
            raise InputError(
                f"unit {history.unit!r}: has {history.signals.shape[1]} signals, but the model "
                f"was fitted on {len(self.signal_names)}: {', '.join(self.signal_names)}"
            )
        unit = self._prepared(history)
        if not self._limits or not self._reads_signals or history.from_new:
            return unit
        # A date tells no age, so a worn first reading must.
        if (history.start or self._preparation.origin is None) and self._limits.begins_worn(unit):
            return self._limits.aged(unit)
        return unit

    def _require_fitted(self) -> None:
        if self._learned is None:
            raise InputError(f"the {self.name} model is not fitted yet; call `fit` first")

    def _usable(self, histories: Histories) -> list[History]:
        settings = self._settings_for(histories)
        has_level = settings.threshold is not None and settings.indicator == "none"
        return usable(histories, None if self.uses_censored else self.name, has_level)


class Tracker:
    """One unit, followed online. Its forecasts equal those of `predict` on the same rows."""

    def __init__(self, model: PrognosticModel, unit: str) -> None:
        self.model, self.unit = model, unit
        self.history: History | None = None
        """The rows so far."""

    def update(self, time: float, signals: ArrayLike, *, repaired: bool = False) -> RULForecast:
        """Take a measurement, the first after a repair if `repaired`, and forecast from it."""
        row = History(self.unit, np.array([time]), np.reshape(signals, (1, -1)), failed=False)
        self.model._checked(row)
        repairs = row.time if repaired else row.repairs
        if (past := self.history) is None:
            self.history = replace(row, repairs=repairs)
        else:
            self.history = replace(
                past,
                time=np.r_[past.time, row.time],
                signals=np.r_[past.signals, row.signals],
                repairs=np.r_[past.repairs, repairs],
            )
        return self.model.predict(self.history, start=-1)


def _any_late(units: Sequence[History]) -> bool:
    """Whether a record may count as late for a model of some of these units."""
    first, shortest = min(u.time[0] for u in units), min(u.time[-1] for u in units if u.failed)
    return any(u.time[0] > 0.04 * (shortest - first) or u.start or len(u.repairs) for u in units)


def _direction(units: Sequence[History], threshold: float | None) -> int:
    firsts = np.concatenate([u.signals[~np.isnan(u.signals[:, 0]), 0][:1] for u in units])
    return (
        0 if threshold is None or not len(firsts) else int(np.sign(threshold - np.median(firsts)))
    )
