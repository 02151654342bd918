"""Read measurements."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym.data.types import Histories, History
from mendgym.errors import InputError
from mendgym.settings import Settings

if TYPE_CHECKING:
    from mendgym.data.tables import Table

_THINGS = ("unit", "specimen", "component", "engine", "asset", "machine", "coupon", "serial")
_UNIT = [thing + end for thing in _THINGS for end in ("", "_id", "_name", "_number", "_no", "_nr")]
_UNIT += ["id", "name"]
_TIME = ["time", "cycle", "cycles", "time_cycles", "time_in_cycles", "hours", "operating_hours"]
_TIME += ["age", "timestamp", "datetime", "date", "days", "day", "minutes", "seconds", "t"]
_REPAIR, _FAILED, _CENSORED = ["repair", "repaired"], ["failed", "failure"], ["censored"]
_CMAPSS_SENSORS = [f"sensor_{i}" for i in range(1, 22)]
_CMAPSS = ["unit", "cycle", "setting_1", "setting_2", "setting_3", *_CMAPSS_SENSORS]
_NAMELESS = re.compile(r"column_\d+|Unnamed: \d+")
_ANSWER = re.compile(r"(true[ _]?)?rul|remaining[ _]useful[ _]life", re.IGNORECASE)


class _Choices(Settings):
    unit: str | None
    time: str | None
    signals: list[str] | None
    repair: str | None
    failed: str | None
    threshold: float | None


def read_histories(
    source: Any,
    *,
    unit: str | None = None,
    time: str | None = None,
    signals: Sequence[str] | None = None,
    repair: str | None = None,
    failed: str | None = None,
    threshold: float | None = None,
    **format_options: Any,
) -> Histories:
    """Measurements, one row a unit and time, from a file, a folder of files or a DataFrame.

    `unit`, `time`, `repair` (1 on the first row after one) and `failed` (0 on a censored unit's
    last row) name columns, and are otherwise found by their usual names. `signals` defaults to
    every other column of numbers. With a `threshold`, a unit ends at the row where its first signal
    crosses it, and is censored if it never does. Units come in the natural order of their names.

    `format_options` are `date_order`, `decimal`, `delimiter`, `encoding` and `sheet`.
    """
    from mendgym.data.tables import Table

    chosen = [signals] if isinstance(signals, str) else None if signals is None else list(signals)
    given = _Choices(
        unit=unit, time=time, signals=chosen, repair=repair, failed=failed, threshold=threshold
    )
    known = [*_UNIT, *_TIME, unit, time, repair, failed, *(given.signals or ())]
    table = Table.open(source, known, **format_options)
    if _name_cmapss_columns(table) and not given.signals:
        given = given.replace(signals=_CMAPSS_SENSORS)
    histories = _histories(table, given)
    table.warn()
    return histories


def _name_cmapss_columns(table: "Table") -> bool:
    if any(sheet.has_header or len(sheet.names) != len(_CMAPSS) for sheet in table.sheets):
        return False
    for sheet in table.sheets:
        sheet.names, sheet.has_header = list(_CMAPSS), True
    return True


def _histories(table: "Table", given: _Choices) -> Histories:
    # What the user named is claimed first, so that no usual name takes it.
    unit, time, repair, failed = (
        table.require([name], flag) if (name := getattr(given, flag)) else None
        for flag in ("unit", "time", "repair", "failed")
    )
    signals = [table.require([name], "signal") for name in given.signals or ()]
    time = time or table.require(_TIME, "time")
    unit = unit or table.find(_UNIT, "unit")
    repair, failed = repair or table.find(_REPAIR), failed or table.find(_FAILED)
    censored = None if failed else table.find(_CENSORED)
    if not len(table):
        raise InputError(f"{table.source}: has no rows below its header")
    if unit is None and not table.is_folder and _may_hold_units(table):
        raise table.missing(_UNIT, "unit")
    for column, usual in [(repair, _REPAIR), (failed or censored, _FAILED)]:
        if column is None:
            table.note_lookalike(usual[:1])

    names, codes = table.labels(unit)
    time, times = _times(table, time)
    signals = signals or _default_signals(table)
    columns = [*signals, repair, failed or censored]
    values = np.full((len(table), len(columns)), np.nan)
    for index, name in enumerate(columns):
        if name is not None:
            read = table.numbers(name, gaps=True) if index < len(signals) else table.truths(name)
            values[:, index] = read
    order, codes, times = _sorted(codes, times)
    values = values.take(order, axis=0)

    repeats = np.r_[False, (codes[1:] == codes[:-1]) & (times[1:] == times[:-1])]
    if unit is None and not table.is_folder:
        if repeats.any():
            raise table.missing(_UNIT, "unit")
        table.notes.append(f"{table.source}: has no unit column (--unit), so it is one unit.")
    if repeats.any():
        values = _merge_repeats(table, values, repeats, order, columns, time)
        order, codes, times = order[~repeats], codes[~repeats], times[~repeats]

    starts = np.searchsorted(codes, np.arange(len(names)))
    ended = _failures(table, values[:, -1], starts, order, failed or censored, bool(censored))
    units = []
    for name, start, stop, end in zip(names, starts, [*starts[1:], None], ended, strict=True):
        own, rows, origin = times[start:stop], values[start:stop], None
        if own.dtype.kind == "M":
            own, origin = (own - own[0]) / np.timedelta64(1, "D"), own[0].item()
        units.append(History(name, own, rows[:, :-2], end, own[rows[:, -2] == 1], origin))
    if given.threshold is not None:
        units = _end_at_threshold(table, units, signals[0], given.threshold, bool(given.failed))
    return Histories(units, given.signals or signals)


def _may_hold_units(table: "Table") -> bool:
    """Whether a column looks like the units' names, by its own name or by repeating words."""
    words = (table.text(name) for name in table.unused if not table.holds_numbers(name))
    repeating = (1 < len(set(t.unique().to_pylist()) - {""}) <= len(t) / 2 for t in words)
    return bool(table.lookalike(_THINGS)) or any(repeating)


def _sorted(codes: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order by unit and time, and both in it. Unit by unit, the cost is linear in the rows."""
    counts = np.bincount(codes)
    order = np.argsort(codes.astype(np.min_scalar_type(len(counts))), kind="stable")
    times = times[order]
    for start, stop in pairwise([0, *counts.cumsum().tolist()]):
        within = times[start:stop].argsort()
        order[start:stop], times[start:stop] = order[start:stop][within], times[start:stop][within]
    return order, np.repeat(np.arange(len(counts)), counts), times


def _times(table: "Table", name: str) -> tuple[str, np.ndarray]:
    """The column that tells the time, and its numbers or moments."""
    if not table.holds_dates(name):
        return name, table.numbers(name)
    if table.holds_clock_times(name):
        date = table.find(["date", "day"])
        if date is None:
            raise table.error(0, name, "has no date. Add a column 'date', or write the age")
        return name, table.moments(date, clock=name)
    return name, table.moments(name)


def _default_signals(table: "Table") -> list[str]:
    others = table.unused
    words = [name for name in others if not table.holds_numbers(name)]
    nameless = [name for name in others if table.sheets[0].has_header and _NAMELESS.fullmatch(name)]
    answers = [name for name in others if _ANSWER.fullmatch(name)]
    left_out = {*words, *nameless, *answers}
    signals = [name for name in others if name not in left_out]
    if not signals:
        for name in words[:1]:
            table.numbers(name, gaps=True)  # names the cell, if it has any
        raise InputError(f"{table.source}: has no column of numbers to take as a signal (--signal)")
    table.leave_out(words, "as they do not hold plain numbers")
    table.leave_out([name for name in nameless if name not in words], "as they have no name")
    table.leave_out(answers, "as a forecast must not be given its answer")
    return signals


def _merge_repeats(
    table: "Table",
    values: np.ndarray,
    repeats: np.ndarray,
    order: np.ndarray,
    columns: list[str | None],
    time: str,
) -> np.ndarray:
    """One row for each unit and time, if the rows that share them do not disagree."""
    starts = np.flatnonzero(~repeats)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for group, index in np.argwhere(low < high)[:1]:
        start, name = starts[group], columns[index] or ""
        first, second = sorted(
            order[start + np.argmax(values[start:, index] == bound[group, index])]
            for bound in (low, high)
        )
        raise InputError(
            f"{table.places(first, second)}: one unit has two values of {name!r} at {time} "
            f"{table.cell(first, time)} ({table.cell(first, name)} and "
            f"{table.cell(second, name)}). Remove one row, or correct its unit or time."
        )
    repeat = int(repeats.argmax())
    table.notes.append(
        f"{table.places(order[repeat - 1], order[repeat])}: have the same unit and time and do not "
        f"disagree, so they are read as one row ({repeats.sum()} merged in all)."
    )
    return low


def _failures(
    table: "Table",
    marks: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    name: str | None,
    inverted: bool,
) -> np.ndarray:
    """Whether each unit failed, by the last of its cells that is filled."""
    marks = 1 - marks if inverted else marks
    filled = ~np.isnan(marks)
    if name is None or not filled.any():
        return np.ones(len(starts), bool)
    last = np.maximum.reduceat(np.where(filled, np.arange(len(marks)), -1), starts)
    said = np.unique(marks[filled])
    if len(said) == 2:
        for start in starts[last < 0][:1]:
            raise table.error(order[start], name, "is empty on every row of its unit. Write 1 or 0")
    # A column that marks one outcome alone leaves the other blank.
    failed = np.where(last < 0, 1 - said[0], marks[last]) == 1
    ends = np.r_[starts[1:], len(marks)] - 1
    throughout = np.repeat(np.logical_and.reduceat(marks == 1, starts), ends - starts + 1)
    early = (marks == 1) & ~throughout
    early[ends] = False
    if early.any() and not inverted:
        table.notes.append(
            f"{table.place(order[early.argmax()])}: marks a failure, but the unit has later rows. "
            "Its life is taken to run to its last row: remove them if it ended here."
        )
    return failed


def _end_at_threshold(
    table: "Table", units: list[History], signal: str, threshold: float, keep_failures: bool
) -> list[History]:
    firsts = [x for unit in units for x in unit.signals[~np.isnan(unit.signals[:, 0]), 0][:1]]
    if not firsts:
        raise InputError(f"{table.source}: column {signal!r} is empty, so it crosses no threshold")
    direction = 1 if np.median(firsts) < threshold else -1
    ended = []
    for unit in units:
        crossed = direction * (unit.signals[:, 0] - threshold) >= 0
        if crossed[0]:
            raise InputError(
                f"{table.source}: unit {unit.unit!r} starts with {signal!r} at "
                f"{unit.signals[0, 0]:g}, already at or past the threshold, {threshold:g}. "
                "Check --threshold, or remove the unit."
            )
        if crossed.any():
            ended.append(replace(unit.head(int(crossed.argmax()) + 1), failed=True))
        else:
            ended.append(replace(unit, failed=keep_failures and unit.failed))
    if later := sum(map(len, units)) - sum(map(len, ended)):
        table.notes.append(
            f"{table.source}: {later} rows measured after {signal!r} crossed {threshold:g} "
            "are left out."
        )
    if not any(unit.failed for unit in ended):
        table.notes.append(f"{table.source}: {signal!r} never crosses {threshold:g} in any unit.")
    return ended
