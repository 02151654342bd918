"""From a table to histories: find the columns, order the readings, and tell the lives apart."""

import re
from typing import Any

import numpy as np
from pydantic import field_validator

from mendgym.data import units
from mendgym.data.measurements import answers, calendars, clocks, endings, keys, wide
from mendgym.data.measurements.readings import Readings, merge_repeats, note_repeats
from mendgym.data.tables import Table
from mendgym.data.tables.columns import listed
from mendgym.data.tables.headers import Lookup
from mendgym.data.types import History
from mendgym.errors import suggestion
from mendgym.settings import Settings

_REPAIR = ["repair", "repaired"]
_CMAPSS_SENSORS = [f"sensor_{i}" for i in range(1, 22)]
_CMAPSS = ["unit", "cycle", "setting_1", "setting_2", "setting_3", *_CMAPSS_SENSORS]
_NAMELESS = re.compile(r"column_\d+|Unnamed: \d+")
_ANSWER = "as a forecast must not be given its answer"
_LARGEST = 1e100  # its square, and sums of those, are still numbers


class Choices(Settings):
    unit: list[str]
    time: str | None
    signals: list[str]
    repair: list[str]
    failed: str | None
    threshold: float | None
    installed: str | None
    time_unit: str | None

    @field_validator("unit", "signals", "repair", mode="before")
    @classmethod
    def _one_is_a_list(cls, names: Any) -> Any:
        if isinstance(names, str):
            return [names] if names else []
        return [] if names is None else names


class Reader:
    """Reads one table. Each step claims its columns, and the signals are what is left."""

    def __init__(self, source: Any, given: Choices, format_options: dict[str, Any]) -> None:
        self.time_unit = units.require(given.time_unit) if given.time_unit else None
        named = [*given.unit, given.time, *given.signals, *given.repair, given.failed]
        known = [*keys.UNIT, *clocks.TIME, *named, given.installed]
        self.table = table = Table.open(source, known, **format_options)
        if _name_cmapss_columns(table) and not given.signals:
            given = given.replace(signals=_CMAPSS_SENSORS)
        self.given = given
        table.refuse_empty()
        # What the user named is claimed first, so that no usual name takes it.
        self.unit = table.require_all(given.unit, "unit")
        self.time = table.require([given.time], "time", timed=True) if given.time else None
        self.failed = table.require([given.failed], "failed") if given.failed else None
        self.installed = table.require([given.installed], "installed") if given.installed else None
        self.repair = table.require_all(given.repair, "repair")
        self.wide = (
            None if self.time else wide.find(table, self.unit, given.signals, self.time_unit)
        )
        self.signals = [self._signal(name) for name in given.signals]
        if not self.wide:
            self.time = self.time or clocks.find(table)
            if self.time is None:
                raise table.missing(clocks.TIME, "time")
        self.repair = self.repair or [name for name in [table.find(_REPAIR)] if name]
        self.failed = self.failed or table.find(endings.FAILED)
        self.censored = None if self.failed else table.find(endings.CENSORED)

    def _signal(self, name: str) -> str:
        if self.wide:
            own = list(self.wide.columns)
            if (place := Lookup(own, self.table.source)(name)) is not None:
                return own[place]
            if not self.table.matching([name]):
                raise self.table.fault(f"has no {name!r}. {suggestion(name, own)}")
        return self.table.require([name], "signal")

    def read(self) -> tuple[list[History], list[str]]:
        """The units, and the names of their signals."""
        table = self.table
        readings, unit = self._wide_readings(self.wide) if self.wide else self._long_readings()
        is_calendar = calendars.is_calendar(readings.times, unit)
        readings, new = self._from_new(readings, is_calendar)
        dated, flagged = self._repairs(is_calendar)
        ending = self._ending(readings)
        signals = self.signals or self._default_signals()

        extras = {name: table.truths(name) for name in flagged}
        extras |= {ending[0]: ending[1]} if ending else {}
        values = np.empty((len(signals) + len(extras), len(readings.rows)))
        for place, name in enumerate(signals):
            values[place] = self._values(name, readings)
        for place, column in enumerate(extras.values(), len(signals)):
            values[place] = column[readings.rows]
        values, unmerged = values.T, readings
        if readings.repeats.any():
            if not (self.wide and self.wide.rows):
                note_repeats(table, readings)
            periods = self.wide.columns if self.wide else {}
            columns = [periods.get(name, [name]) for name in [*signals, *extras]]
            readings, values = merge_repeats(table, readings, values, columns, self.time or "")

        if ending:
            failed = endings.failures(table, readings, values[:, -1], ending[0], ending[2])
        else:
            failed = self._presumed_failures(readings)
        ages, origins, unit = self._ages(readings, new, unit)
        kept = self._without_answers(signals, readings, ages, values, failed)
        repairs = self._repair_times(unmerged, dated, origins, unit)
        flags = (values[:, len(signals) : len(signals) + len(flagged)] == 1).any(axis=1)
        values = np.ascontiguousarray(values[:, kept])
        starts = _moments(origins, len(failed))
        histories = []
        for code, name in enumerate(readings.names):
            own = slice(readings.starts[code], readings.ends[code] + 1)
            made = ages[own][flags[own]]
            if dated:
                made = np.union1d(made, repairs[code][repairs[code] <= ages[own][-1]])
            history = (name, ages[own], values[own], failed[code], made, starts[code])
            histories.append(History(*history, time_unit=unit, from_new=new is not None))
        return histories, self.given.signals or [signals[place] for place in kept]

    # Units and times

    def _long_readings(self) -> tuple[Readings, str | None]:
        table, key = self.table, self.unit
        usual = None if key else table.find(keys.UNIT)
        if not (key or usual or table.is_folder) and keys.may_hold_units(table):
            raise table.missing(keys.UNIT, "unit")
        table.label_columns = key or ([usual] if usual else [])
        clock = clocks.read(table, self.time or "", self.time_unit)
        if usual:
            key = keys.complete(table, usual, clock.times)
            table.note_rival(usual, keys.UNIT, "unit")
        names, codes = table.labels(key or None)
        filed = Readings(names, codes, clock.times, np.arange(len(table))).by_unit()
        if not key and not table.is_folder:
            if filed.by_time().repeats.any() and not clocks.among(table, clocks.TIME):
                raise table.missing(keys.UNIT, "unit")
            table.note("has no unit column (--unit), so it is one unit.")
        readings, clock = clocks.settle(table, filed, clock, bool(self.given.time))
        if not key and not table.is_folder and readings.repeats.any():
            raise table.missing(keys.UNIT, "unit")
        self.time = clock.name
        if not clock.is_dated:
            table.refuse(np.abs(clock.times) > _LARGEST, clock.name, "is too large")
        return readings, clock.unit

    def _wide_readings(self, periods: wide.Wide) -> tuple[Readings, str | None]:
        if self.signals and not set(self.signals) & set(periods.columns):
            raise self.table.fault(
                f"has a column for each time, and {self.signals[0]!r} is the same at all of them. "
                "Leave out --signal, or give it a new name for those columns."
            )
        names, codes = self.table.labels(self.unit or wide.unit_columns(self.table))
        return periods.readings(self.table, names, codes), periods.unit

    def _from_new(self, readings: Readings, is_calendar: bool) -> tuple[Readings, Any]:
        """The readings whose age is known, and when each unit was new, if a column says so."""
        table, name = self.table, self.installed
        if name:
            when = calendars.read(table, name)
            if when is None or not is_calendar:
                what = f"column {name!r}" if when is None else "the time"
                raise table.fault(f"with --installed, {what} must be dates or years.")
        elif is_calendar and (found := calendars.find(table, calendars.INSTALLED)):
            name, when = next(iter(found.items()))
            table.used.add(name)
        else:
            return readings, None
        return calendars.from_new(table, readings, name, when)

    def _ages(
        self, readings: Readings, new: np.ndarray | None, unit: str | None
    ) -> tuple[np.ndarray, np.ndarray | None, str | None]:
        """Each reading's time as a number, the date or year of each unit's 0, and the unit."""
        times = readings.times
        if new is None and times.dtype.kind != "M":
            return times, None, unit
        unit = self.time_unit or unit or "days"
        if units.factor("days", unit) is None:
            raise self.table.fault(f"has dates, which cannot be converted to {unit}.")
        origins = times[readings.starts] if new is None else new
        return calendars.since(times, origins[readings.codes], unit), origins, unit

    # Repairs and failures

    def _repairs(self, is_calendar: bool) -> tuple[dict[str, np.ndarray], list[str]]:
        """The columns that hold the dates or years of repairs, and those that flag a row."""
        table, dated = self.table, {}
        if is_calendar:
            given = {name: calendars.read(table, name) for name in self.repair}
            dated = {name: when for name, when in given.items() if when is not None}
            dated |= {} if self.given.repair else calendars.find(table, calendars.REPAIRED)
            table.used.update(dated)
        flagged = [name for name in self.repair if name not in dated]
        if self.wide and (marked := [name for name in flagged if table.filled(name).any()]):
            raise table.fault(f"{marked[0]!r} must hold a repair's year or date.")
        if not dated and not flagged:
            table.note_lookalike(_REPAIR[:1])
        return dated, flagged

    def _repair_times(
        self,
        readings: Readings,
        dated: dict[str, np.ndarray],
        origins: np.ndarray | None,
        unit: str | None,
    ) -> list[np.ndarray]:
        if not dated:
            return []
        # A repair of which only the year is known comes after that year's reading.
        axes = [calendars.on_axis(when, readings.times, 0.5) for when in dated.values()]
        times = np.array([axis[readings.rows] for axis in axes])
        if origins is not None:
            times = calendars.since(times, origins[readings.codes], unit or "days")
        parts = np.split(times, readings.starts[1:], axis=1)
        return [np.unique(part[part > 0]) for part in parts]

    def _ending(self, readings: Readings) -> tuple[str, np.ndarray, bool] | None:
        if name := self.failed or self.censored:
            inverted = bool(self.censored)
            return name, endings.marks_in(self.table, name, inverted), inverted
        found = endings.find(self.table, readings)
        if found is None:
            self.table.note_lookalike(endings.FAILED[:1])
        return found

    def _presumed_failures(self, readings: Readings) -> np.ndarray:
        if self.wide and self.given.threshold is None:
            return self.wide.failures(self.table, readings)
        # The part that took another's place is still there.
        names = set(readings.names)
        return np.array([f"{name} (life 1)" not in names for name in readings.names])

    # Signals

    def _values(self, name: str, readings: Readings) -> np.ndarray:
        if self.wide and name in self.wide.columns:
            return self.wide.values(self.table, name, readings)
        return self.table.numbers(name, gaps=True)[readings.rows]

    def _default_signals(self) -> list[str]:
        table, others = self.table, self.table.unused
        if self.wide:
            table.leave_out(others, "as they do not change with time")
            others = list(self.wide.columns)
            words, nameless = [], []
        else:
            words = [name for name in others if not table.holds_numbers(name)]
            nameless = [n for n in others if table.sheets[0].has_header and _NAMELESS.fullmatch(n)]
        given_away = [name for name in others if answers.is_named_as_one(name)]
        left_out = {*words, *nameless, *given_away}
        signals = [name for name in others if name not in left_out]
        if not signals:
            for name in words[:1]:
                table.numbers(name, gaps=True)  # names the cell, if it has any
            why = f". Left out, {_ANSWER}: {listed(given_away)}" if given_away else ""
            cause = f"has no column of numbers to take as a signal (--signal){why}"
            raise table.fault(cause)
        table.leave_out(words, "as they do not hold plain numbers")
        table.leave_out([name for name in nameless if name not in words], "as they have no name")
        table.leave_out(given_away, _ANSWER)
        return signals

    def _without_answers(
        self,
        signals: list[str],
        readings: Readings,
        ages: np.ndarray,
        values: np.ndarray,
        failed: np.ndarray,
    ) -> list[int]:
        """The places of the signals to keep. Those that the user named are all kept.

        So are the last that are left: a made-up signal without noise can look like an answer.
        """
        table, every = self.table, list(range(len(signals)))
        found = answers.find(signals, readings, ages, values, failed)
        if self.signals or len(found) == len(signals):
            counting_down = {name for name in found if found[name] == answers.COUNTDOWN}
            if sure := [n for n in signals if n in counting_down or answers.is_named_as_one(n)]:
                table.note(
                    f"{listed(sure)} gives the time that is left, which is not known in service. "
                    "Forecasts from it will look far better than they are."
                )
            return every
        for name, kind in found.items():
            way = "If it was measured, name it with --signal"
            if kind in (answers.FLAG, answers.OUTCOME):
                way = "If 1 marks a failure, give it as --failed"
            table.note(f"left out, {_ANSWER}: {name!r} is {kind}. {way}.")
        return [place for place in every if signals[place] not in found]


def _name_cmapss_columns(table: Table) -> bool:
    if any(sheet.has_header or len(sheet.names) != len(_CMAPSS) for sheet in table.sheets):
        return False
    for sheet in table.sheets:
        sheet.names, sheet.has_header = list(_CMAPSS), True
    return True


def _moments(origins: np.ndarray | None, count: int) -> list[Any]:
    if origins is None:
        return [None] * count
    return (origins if origins.dtype.kind == "M" else calendars.as_moments(origins)).tolist()
