"""The contract that every prognostic model keeps."""

import importlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mendgym import storage
from mendgym.data import Histories, History
from mendgym.errors import InputError, MendgymWarning, suggestion
from mendgym.prognostics import timing
from mendgym.prognostics._packing import pack, unpack
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.indicators import HealthIndicator, IndicatorSettings, prepare
from mendgym.prognostics.signals.preparation import Preparation, segments
from mendgym.prognostics.signals.regimes import Regimes
from mendgym.prognostics.splitting import MIN_FAILURES, split

FORMAT_VERSION = 1

# By name, since some of the modules import torch or scikit-learn.
_CLASSES = {
    "hsmm": "semimarkov.hsmm.HSMM",
    "nhhsmm": "semimarkov.nhhsmm.NHHSMM",
    "slhsmm": "semimarkov.nhhsmm.SLHSMM",
    "sbsm": "semimarkov.sbsm.SBSM",
    "dtw-pf": "filtering.dtw_pf.DTWParticleFilter",
    "dsmc": "semimarkov.dsmc.DSMC",
    "cnn": "regressors.cnn.CNN",
    "gpr": "regressors.gpr.GPR",
    "gbdt": "regressors.gbdt.GBDT",
    "auto": "auto.Auto",
}
MODELS = tuple(_CLASSES)


class ModelSettings(IndicatorSettings):
    """The settings that every model has."""

    threshold: float | None = None
    """The level of the first signal at which a unit has failed. At or past it, the RUL is 0."""
    regimes: bool = True
    """If units switch among distinct operating points, judge each reading against its own."""


class PrognosticModel(ABC):
    """Learns from histories, and forecasts the RUL at each row from that row's past alone.

    A subclass names its `Settings` and the dataclass it `Learns`, and writes `_fit` and
    `_forecast`. Both get prepared units: time is age, and a row is complete or all NaN.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[ModelSettings]] = ModelSettings
    Learns: ClassVar[type]
    uses_censored: ClassVar[bool] = True

    settings: Any
    _preparation: Any = None
    _health: HealthIndicator | None = None
    _regimes: Regimes | None = None
    _learned: Any = None
    _direction = 0  # 1 if the first signal rises to the threshold, −1 if it falls, 0 without one

    def __init__(self, *, seed: int = 0, **settings: Any) -> None:
        if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
            raise InputError(f"seed: must be a whole number from 0 to 2**32 - 1, got {seed!r}")
        self.seed = int(seed)
        self.settings = self.Settings(**settings)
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

    @timing.recorded
    def fit(self, histories: Histories) -> Self:
        """Learn from units that were followed to failure, or until they were censored."""
        units = self._usable(histories)
        self.signal_names = tuple(histories.signal_names)
        self._preparation, self._health = prepare(
            units, self.signal_names, self.settings, self.seed
        )
        self._direction = _direction(units, self.settings.threshold)
        if not len(self._preparation.used):
            warn("no signal varies, so the forecasts rest on age alone")
        self._regimes = None
        if self.settings.regimes and not self._health:
            self._regimes = Regimes.find([self._prepared(unit) for unit in units])
        self._learned = self._fit([self._prepared(unit) for unit in units])
        return self

    @timing.converted
    def predict(self, history: History, start: int = 0) -> RULForecast:
        """A distribution for each row from `start` on. `start=-1` gives the latest alone."""
        unit = self._checked(history)
        if not -len(history) <= start < len(history):
            raise InputError(f"unit {history.unit!r}: has {len(history)} rows, so no row {start}")
        start %= len(history)
        forecast = replace(self._forecast(unit, start), time=history.time[start:])
        if not self._direction:
            return forecast
        alive = ~(self._direction * (history.signals[start:, 0] - self.settings.threshold) >= 0)
        mean, std = forecast.mean * alive, forecast.std * alive
        return RULForecast(forecast.time, mean, std, forecast.quantiles * alive[:, None])

    @timing.converted
    def predict_all(self, histories: Histories) -> list[RULForecast]:
        """A forecast for each unit. Signals are matched by name, and others are ignored."""
        self._require_fitted()
        names = list(histories.signal_names)
        for name in self.signal_names:
            if name not in names:
                raise InputError(f"the model needs the signal {name!r}. {suggestion(name, names)}")
        order = [names.index(name) for name in self.signal_names]
        return [self.predict(replace(h, signals=h.signals[:, order])) for h in histories]

    def track(self, unit: str = "unit") -> "Tracker":
        """Follow one unit online, a measurement at a time."""
        self._require_fitted()
        return Tracker(self, unit)

    def save(self, folder: str | Path) -> None:
        """Write `model.json` and its arrays. `load_model` opens the folder."""
        self._require_fitted()
        storage.save(folder, "model", FORMAT_VERSION, *self._described())

    def out_of_sample(self, histories: Histories, folds: int = 5) -> list[RULForecast]:
        """A forecast for each unit, from a model with these settings that did not see the unit."""
        if (failures := sum(unit.failed for unit in histories)) <= MIN_FAILURES:
            raise InputError(
                f"cross-validation needs at least {MIN_FAILURES + 1} units that were followed to "
                f"failure, and {failures} of these {len(histories)} were"
            )
        self._usable(histories)  # warns once, of the whole
        forecasts = {}
        for held_out in split(histories, folds, self.seed):
            rest = [unit for index, unit in enumerate(histories) if index not in held_out]
            model = type(self)(seed=self.seed, **dict(self.settings))
            with warnings.catch_warnings(action="ignore", category=MendgymWarning):
                model.fit(Histories(rest, histories.signal_names))
            forecasts.update({index: model.predict(histories[index]) for index in held_out})
        return [forecasts[index] for index in range(len(histories))]

    def summary(self) -> str:
        """What the fit found, in a few words."""
        return ""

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
        }
        arrays = pack(self._preparation, "preparation") | pack(self._health, "indicator")
        return described, arrays | pack(self._regimes, "regimes") | pack(self._learned, "learned")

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
        return self._prepared(history)

    def _require_fitted(self) -> None:
        if self._learned is None:
            raise InputError(f"the {self.name} model is not fitted yet; call `fit` first")

    def _usable(self, histories: Histories) -> list[History]:
        if not isinstance(histories, Histories):
            raise InputError("expected Histories, as `mendgym.data.read_histories` returns")
        units = [unit for unit in _unrepaired(histories) if len(unit) > 1]
        if single := sum(len(unit) == 1 for unit in histories):
            warn(f"{single} of {len(histories)} units have a single row and were set aside")
        failed = [unit for unit in units if unit.failed]
        if len(failed) < MIN_FAILURES:
            raise InputError(
                f"a model needs at least {MIN_FAILURES} units that were followed to failure, "
                f"and {len(failed)} of these {len(histories)} were"
            )
        if self.uses_censored or len(failed) == len(units):
            return units
        warn(
            f"{self.name} cannot learn from censored units, so {len(units) - len(failed)} of "
            f"{len(units)} were set aside. Its forecasts may run short; hsmm uses such units."
        )
        return failed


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


def _unrepaired(histories: Histories) -> list[History]:
    """Each unit up to its first repair, which censors it."""
    repaired = [unit for unit in histories if len(unit.repairs)]
    units = [unit for unit in histories if not len(unit.repairs)]
    if sum(unit.failed for unit in units) < MIN_FAILURES and any(u.failed for u in repaired):
        warn(
            "too few units failed without a repair, so each life after a last repair counts as new"
        )
        for unit in repaired:
            rows = segments(unit)[-1]
            if rows.start < len(unit):
                time = unit.time[rows] - unit.time[rows.start] + unit.time[0]
                units.append(History(unit.unit, time, unit.signals[rows], unit.failed))
    for unit in repaired:
        if (rows := segments(unit)[0]).stop:
            units.append(History(unit.unit, unit.time[rows], unit.signals[rows], failed=False))
    return units


def _direction(units: Sequence[History], threshold: float | None) -> int:
    firsts = np.concatenate([u.signals[~np.isnan(u.signals[:, 0]), 0][:1] for u in units])
    return (
        0 if threshold is None or not len(firsts) else int(np.sign(threshold - np.median(firsts)))
    )


def warn(message: str) -> None:
    warnings.warn(message, MendgymWarning, stacklevel=3)


def model_class(name: str) -> type[PrognosticModel]:
    """The class behind a name in `MODELS`. Its `Settings` lists what can be set."""
    if name not in _CLASSES:
        raise InputError(f"no model is named {name!r}. {suggestion(str(name), MODELS)}")
    module, attribute = _CLASSES[name].rsplit(".", 1)
    return getattr(importlib.import_module(f"mendgym.prognostics.{module}"), attribute)


def fit(
    histories: Histories, model: str = "hsmm", *, seed: int = 0, **settings: Any
) -> PrognosticModel:
    """Fit one of `MODELS`. `settings` are the fields of that model's `Settings`."""
    return model_class(model)(seed=seed, **settings).fit(histories)


def load_model(folder: str | Path) -> PrognosticModel:
    """Open a folder that `PrognosticModel.save` wrote."""
    saved = storage.load(folder, "model", FORMAT_VERSION)
    with storage.reading(Path(folder) / "model.json"):
        return restore(saved.settings, saved.arrays)


def restore(described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> PrognosticModel:
    model = model_class(described["model"])(seed=described["seed"], **described["settings"])
    model.timing = timing.Timing(**described.get("time", {}))
    model.signal_names, model.columns = tuple(described["signals"]), dict(described["columns"])
    model._direction = int(described.get("direction", 0))
    model._preparation = unpack(Preparation | None, "preparation", arrays)
    model._health = unpack(HealthIndicator | None, "indicator", arrays)
    model._regimes = unpack(Regimes | None, "regimes", arrays)
    model._learned = unpack(model.Learns, "learned", arrays)
    model._restored()
    return model


def out_of_sample(
    histories: Histories, model: str = "hsmm", *, folds: int = 5, seed: int = 0, **settings: Any
) -> list[RULForecast]:
    """A forecast for each unit, from a model that was fitted without it."""
    return model_class(model)(seed=seed, **settings).out_of_sample(histories, folds)
