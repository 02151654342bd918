"""The plain types in which measurements, repairs, today's state and the calendar travel."""

import datetime
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from mendgym.data import units
from mendgym.errors import InputError, check_known

YEARS = (1800, 2500)  # a date outside these is a slip or a placeholder
LONGEST_DAYS = 1e12
"""Past any life, and far enough below the range of float32 to be squared and summed."""


@dataclass(frozen=True, eq=False)
class History:
    """One unit's measurements, from its first row to its failure or to the end of observation."""

    unit: str
    time: np.ndarray
    """float64[T], increasing. Dates become days since the unit was new, or since its first row."""
    signals: np.ndarray
    """float64[T, S]. NaN is a gap."""
    failed: bool = True
    """True if the last row is the failure, False if the unit is censored."""
    repairs: np.ndarray = field(default_factory=lambda: np.empty(0))
    """float64[R], times of repairs. A row at exactly such a time was measured after the repair."""
    start: datetime.datetime | None = None
    """The moment that time 0 stands for, if the file had dates."""
    time_unit: str | None = None
    """What `time` counts, such as "hours" or "cycles", if the file says."""
    from_new: bool = False
    """True if the file says when the unit was new, so that `time` is surely its age."""

    def __post_init__(self) -> None:
        owner = f"unit {self.unit!r}"
        time = _column(owner, "time", self.time)
        signals = _floats(owner, "signals", self.signals)
        if signals.ndim == 1:
            signals = signals[:, None]
        if not len(time):
            raise InputError(f"{owner}: has no rows")
        if signals.ndim != 2 or len(signals) != len(time):
            raise InputError(f"{owner}: {len(time)} times, but signals of shape {signals.shape}")
        if (time[1:] <= time[:-1]).any():
            raise InputError(f"{owner}: time must increase from row to row")
        if np.isinf(signals).any():
            raise InputError(f"{owner}: a signal is infinite; write NaN for a gap")
        repairs = np.sort(_column(owner, "repairs", self.repairs))
        _set(self, unit=str(self.unit), time=time, signals=signals, repairs=repairs)
        _set(self, failed=bool(self.failed))
        if self.time_unit is not None:
            _set(self, time_unit=units.require(self.time_unit, f"{owner}: time_unit"))

    def __len__(self) -> int:
        return len(self.time)

    def head(self, n_rows: int) -> "History":
        """The unit as it was known at its `n_rows`-th row."""
        if n_rows >= len(self):
            return self
        time, signals = self.time[:n_rows], self.signals[:n_rows]
        repairs = self.repairs[self.repairs <= time.max(initial=-np.inf)]
        return replace(self, time=time, signals=signals, failed=False, repairs=repairs)

    def in_unit(self, time_unit: str | None) -> "History":
        """With its times in another unit. Times without a unit are taken to be in that one."""
        if time_unit is None or time_unit == self.time_unit:
            return self
        time_unit = units.require(time_unit, "time_unit")
        size = units.factor(self.time_unit or time_unit, time_unit)
        if size is None:
            raise InputError(
                f"unit {self.unit!r}: its time is in {self.time_unit}, which cannot be converted "
                f"to {time_unit}. Name a column of {time_unit} with --time, or give --time-unit."
            )
        return replace(
            self, time=self.time * size, repairs=self.repairs * size, time_unit=time_unit
        )


@dataclass(frozen=True, eq=False, repr=False)
class Histories(Sequence[History]):
    """Units that share their signals. Index it by position or by slice."""

    units: Sequence[History]
    signal_names: Sequence[str]
    threshold: float | None = None
    """The level of the first signal at which lives were ended, if one was stated."""

    def __post_init__(self) -> None:
        _set(self, units=tuple(self.units), signal_names=tuple(self.signal_names))
        if len({history.time_unit for history in self.units}) > 1:
            _set(self, units=tuple(history.in_unit(self.time_unit) for history in self.units))
        for history in self.units:
            if history.signals.shape[1] != len(self.signal_names):
                raise InputError(
                    f"unit {history.unit!r}: has {history.signals.shape[1]} signals, "
                    f"but {len(self.signal_names)} are named"
                )

    @overload
    def __getitem__(self, index: int) -> History: ...
    @overload
    def __getitem__(self, index: slice) -> "Histories": ...
    def __getitem__(self, index: int | slice) -> "History | Histories":
        if isinstance(index, slice):
            return replace(self, units=self.units[index])
        return self.units[index]

    def __len__(self) -> int:
        return len(self.units)

    def __iter__(self) -> Iterator[History]:
        return iter(self.units)

    def __repr__(self) -> str:
        rows = sum(len(history) for history in self)
        return f"Histories({len(self)} units, {rows} rows, signals {list(self.signal_names)})"

    @property
    def names(self) -> tuple[str, ...]:
        """The units' names."""
        return tuple(history.unit for history in self)

    @property
    def time_unit(self) -> str | None:
        """What the units' times count, if it is known."""
        return next(filter(None, (history.time_unit for history in self.units)), None)

    def select(self, names: Iterable[str]) -> "Histories":
        """The units with these names, in the order given."""
        by_name = {history.unit: history for history in self}
        wanted = [names] if isinstance(names, str) else [str(name) for name in names]
        check_known("no unit is named", by_name, *wanted)
        return replace(self, units=[by_name[name] for name in wanted])

    def table(self) -> dict[str, np.ndarray]:
        """Columns for `write_csv` or `pandas.DataFrame`, which `read_histories` reads back.

        `repair` marks the first row after each repair, and `failed` is 0 throughout a censored
        unit. Each is left out when it would say nothing.
        """
        lengths = [len(history) for history in self]
        signals = np.concatenate([history.signals for history in self])
        columns = {
            "unit": np.repeat(np.array(self.names, dtype=object), lengths),
            "time": np.concatenate([history.time for history in self]),
            **dict(zip(self.signal_names, signals.T, strict=True)),
        }
        if any(len(history.repairs) for history in self):
            made = [np.searchsorted(h.repairs, h.time, side="right") for h in self]
            columns["repair"] = np.concatenate([np.sign(np.diff(n, prepend=0)) for n in made])
        if not all(history.failed for history in self):
            columns["failed"] = np.repeat([int(history.failed) for history in self], lengths)
        return columns


@dataclass(frozen=True, eq=False)
class RepairRecords:
    """Remaining useful lives on either side of past repairs, all in one time unit."""

    rul_before: np.ndarray
    rul_after: np.ndarray
    life: np.ndarray
    """The life of the part when new."""
    repairs: np.ndarray = field(default_factory=lambda: np.zeros((), np.int64))
    """Repairs the part had had since it was new: 0 for its first repair."""

    def __post_init__(self) -> None:
        owner = "repair records"
        before = _column(owner, "rul_before", self.rul_before)
        after = _column(owner, "rul_after", self.rul_after, len(before))
        life = _column(owner, "life", self.life, len(before))
        for index in np.flatnonzero((life <= 0) | (life <= before))[:1]:
            raise InputError(
                f"repair record {index + 1}: life ({life[index]:g}) must be above 0 and above "
                f"rul_before ({before[index]:g}), or the repair had nothing to give back"
            )
        _set(self, rul_before=before, rul_after=after, life=life)
        _set(self, repairs=_counts(owner, "repairs", self.repairs, len(before)))

    def __len__(self) -> int:
        return len(self.life)

    @property
    def recovery(self) -> np.ndarray:
        """The share of the lost life that each repair gave back: 0 is none, 1 is as new."""
        return (self.rul_after - self.rul_before) / (self.life - self.rul_before)

    def table(self) -> dict[str, np.ndarray]:
        """Columns for `write_csv` or `pandas.DataFrame`."""
        return dict(vars(self))


@dataclass(frozen=True, eq=False)
class Status:
    """Each component today. Lives are in days, and `rul_mean` <= 0 means overdue."""

    component: tuple[str, ...]
    rul_mean: np.ndarray
    rul_std: np.ndarray
    life: np.ndarray
    """The nominal life of a new part."""
    repairs: np.ndarray = field(default_factory=lambda: np.zeros((), np.int64))
    """Repairs since the last replacement."""
    replacements: np.ndarray = field(default_factory=lambda: np.zeros((), np.int64))
    """Replacements made so far."""

    def __post_init__(self) -> None:
        names = tuple(str(name) for name in self.component)
        if not names:
            raise InputError("status: has no components")
        name, times = Counter(names).most_common(1)[0]
        if times > 1:
            raise InputError(f"status: component {name!r} appears {times} times")
        _set(self, component=names)
        for key in ("rul_mean", "rul_std", "life"):
            _set(self, **{key: _column("status", key, getattr(self, key), len(names))})
            for index in np.flatnonzero(np.abs(getattr(self, key)) > LONGEST_DAYS)[:1]:
                raise InputError(f"status: the {key} of {names[index]!r} is too large")
        for key in ("repairs", "replacements"):
            _set(self, **{key: _counts("status", key, getattr(self, key), len(names))})
        for index in np.flatnonzero(self.life <= 0)[:1]:
            raise InputError(f"status: the life of {names[index]!r} must be above 0")
        for index in np.flatnonzero(self.rul_std < 0)[:1]:
            raise InputError(f"status: the rul_std of {names[index]!r} cannot be negative")

    def __len__(self) -> int:
        return len(self.component)

    def table(self) -> dict[str, Any]:
        """Columns for `write_csv` or `pandas.DataFrame`."""
        return dict(vars(self))


@dataclass(frozen=True, eq=False)
class Slots:
    """The days on which work can be done, and on how many components."""

    day: np.ndarray
    """int64[K], sorted. 0 is today."""
    capacity: np.ndarray
    today: datetime.date | None = None
    """The date of day 0, if it is known."""

    def __post_init__(self) -> None:
        _set(self, today=checked_today(self.today))
        day = _counts("slots", "day", self.day)
        capacity = _counts("slots", "capacity", self.capacity, len(day))
        order = np.argsort(day)
        for repeated in day[order][1:][np.diff(day[order]) == 0][:1]:
            raise InputError(f"slots: day {repeated} appears twice")
        _set(self, day=day[order], capacity=capacity[order])

    def __len__(self) -> int:
        return len(self.day)

    def table(self) -> dict[str, np.ndarray]:
        """Columns for `write_csv` or `pandas.DataFrame`."""
        return {"day": self.day, "capacity": self.capacity}


def checked_today(today: Any) -> datetime.date | None:
    """The date of day 0, if any, far enough from the calendar's ends to count days from it."""
    if not isinstance(today, datetime.date | None):
        raise InputError(f"today: expected a datetime.date, got {today!r}")
    if today is not None and not YEARS[0] <= today.year <= YEARS[1]:
        raise InputError(f"today: must be in the years {YEARS[0]} to {YEARS[1]}, got {today}")
    return today and datetime.date(today.year, today.month, today.day)


def _set(instance: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def _floats(owner: str, name: str, values: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{owner}: {name} must hold numbers") from None


def _column(owner: str, name: str, values: ArrayLike, length: int | None = None) -> np.ndarray:
    """Finite float64[length]. One number stands for all rows."""
    column = _floats(owner, name, values)
    if column.ndim == 0:
        column = np.full(1 if length is None else length, column)
    if column.ndim != 1 or length not in (None, len(column)):
        wanted = "one column" if length is None else f"{length} values"
        raise InputError(f"{owner}: {name} must be {wanted}, got shape {column.shape}")
    if not np.isfinite(column).all():
        raise InputError(f"{owner}: {name} holds NaN or infinity")
    return column


def _counts(owner: str, name: str, values: ArrayLike, length: int | None = None) -> np.ndarray:
    column = _column(owner, name, values, length)
    for value in column[(column < 0) | (column >= 2**31) | (column != np.round(column))][:1]:
        raise InputError(f"{owner}: {name} must be a whole number, 0 or more, got {value:g}")
    return column.astype(np.int64)
