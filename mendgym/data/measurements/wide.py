"""Wide tables: a row for each unit, and a column for each year, date or age."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mendgym.data import units
from mendgym.data.measurements import calendars, clocks, keys
from mendgym.data.measurements.readings import Readings
from mendgym.data.tables import Table, dates
from mendgym.data.tables.headers import bare_key, key
from mendgym.data.tables.periods import Period, period
from mendgym.data.tables.values import are_years
from mendgym.errors import InputError

_QUANTITY = ["signal", "sensor", "measure", "measurement", "parameter", "variable", "indicator"]
_QUANTITY += ["metric", "quantity", "indicator_name"]
_DATED = re.compile(r"\d{4}|[-/. ]\d\d\b")
_NAMELESS = "value"


@dataclass(frozen=True)
class Wide:
    times: np.ndarray
    """Each period's date, year or age, in rising order."""
    unit: str | None
    columns: dict[str, list[str]]
    """Each signal's column for each period, or '' where it has none."""
    rows: dict[str, np.ndarray]
    """The rows that hold each signal, if a column names the signals."""

    def readings(self, table: Table, names: list[str], codes: np.ndarray) -> Readings:
        """One for each row and period in which something was measured."""
        said = np.zeros((len(table), len(self.times)), bool)
        for place, columns in enumerate(zip(*self.columns.values(), strict=True)):
            for name in set(columns) - {""}:
                said[:, place] |= table.filled(name)
        if self.rows:
            said[~np.any(list(self.rows.values()), axis=0)] = False
        rows, places = np.nonzero(said)
        if not len(rows):
            raise table.fault("has no readings below its header")
        unread = np.setdiff1d(np.arange(len(names)), codes[rows])
        table.leave_out([names[code] for code in unread], "as they have no readings")
        found = Readings(names, codes[rows], self.times[places], rows, places)
        return found.only(np.ones(len(rows), bool)).by_unit().by_time()

    def values(self, table: Table, signal: str, readings: Readings) -> np.ndarray:
        blank = np.full(len(table), np.nan)
        cells = np.array(
            [table.numbers(n, gaps=True) if n else blank for n in self.columns[signal]]
        )
        if self.rows:
            cells[:, ~self.rows[signal]] = np.nan
        return cells[readings.columns, readings.rows]

    def failures(self, table: Table, readings: Readings) -> np.ndarray:
        """A unit has failed if it has gone unread for longer than any unit did between readings."""
        assert readings.columns is not None
        longest = np.diff(readings.columns)[readings.same_unit].max(initial=1)
        longest += calendars.is_calendar(self.times, self.unit)  # a round of inspections can slip
        failed = readings.columns.max() - readings.columns[readings.ends] >= longest
        if failed.any():
            table.note(
                f"units whose readings stop early ({failed.sum()}) are taken to have failed then, "
                "and the others to be in service. Or give --threshold."
            )
        return failed


def find(table: Table, key_columns: list[str], wanted: list[str], unit: str | None) -> Wide | None:
    """The table's periods, if it is wide. A nameless signal takes a `wanted` name that is free."""
    has_time = bool(table.matching(clocks.TIME))
    if has_time and sum(bool(_DATED.search(name)) for name in table.unused) < 3:
        return None
    periods = {name: found for name in table.unused if (found := period(name))}
    kinds = [found.kind for found in periods.values()]
    if len(kinds) < 2:
        return None
    kind = max(sorted(set(kinds)), key=kinds.count)
    if {"year", "number"} <= set(kinds):
        kind = "number"  # the 2000 of 1500, 2000, 2500
    fits = ("year", "number") if kind == "number" else (kind,)
    periods = {name: found for name, found in periods.items() if found.kind in fits}
    if kind == "number":
        periods = {name: found for name, found in periods.items() if not found.signal}
    if len({found.when for found in periods.values()}) < 2 + has_time:
        return None
    if has_time and kind in ("number", "age"):
        return None
    names = key_columns or table.matching(keys.UNIT)
    if (has_time or kind == "number") and names:
        names = names + [name for name in table.unused if keys.is_part_of_a_name(name)]
        if 2 * _distinct(table, names + table.matching(_QUANTITY)) <= len(table):
            return None  # its units have many rows each
    times, unit = _times(table, periods, kind, unit)
    axis, places = np.unique(times, return_inverse=True)
    columns: dict[str, list[str]] = {}
    spellings: dict[str, str] = {}
    free = [name for name in wanted if not table.matching([name])]
    for (name, found), place in zip(periods.items(), places.tolist(), strict=True):
        signal = spellings.setdefault(key(found.signal), found.signal)
        own = columns.setdefault(signal, [""] * len(axis))
        if own[place]:
            raise table.fault(f"columns {own[place]!r} and {name!r} are of one time. Remove one.")
        own[place] = name
    # `Cost 2020` alone, or `Inspector 2020` and its like, is no signal.
    columns = {
        signal: own
        for signal, own in columns.items()
        if sum(map(bool, own)) > 1 and any(table.holds_numbers(name) for name in own if name)
    }
    if not columns:
        return None
    rows = {}
    if list(columns) == [""] and (quantity := _quantity(table)):
        labels, codes = table.labels(quantity)
        rows = {label: codes == code for code, label in enumerate(labels)}
        columns = dict.fromkeys(labels, columns[""])
    elif "" in columns:
        free = [name for name in free if key(name) not in spellings]
        columns = {signal or [*free, _NAMELESS][0]: own for signal, own in columns.items()}
    table.used.update(name for own in columns.values() for name in own if name)
    return Wide(axis, unit, columns, rows)


def _quantity(table: Table) -> str | None:
    """The column that names each row's signal. It repeats, as a unit's name would not."""
    for name in table.matching(_QUANTITY):
        if not table.holds_numbers(name) and 2 * len(table.text(name).unique()) <= len(table):
            return table.find([name])
    return None


def _times(
    table: Table, periods: dict[str, Period], kind: str, unit: str | None
) -> tuple[np.ndarray, str | None]:
    names, whens = list(periods), [found.when for found in periods.values()]
    if kind == "date":

        def complain(place: int, cause: str) -> InputError:
            return table.fault(f"the heading {names[place]!r} {cause}.")

        return dates.parse(pa.array(whens), table.options.date_order, False, complain), "days"
    numbers = np.array([float(when) for when in whens])
    if kind == "year" and are_years(numbers):
        return numbers, "years"
    stated = [found.unit for found in periods.values()]
    unit = unit or stated[0]
    sizes = [units.factor(own, unit) if own and unit else 1.0 for own in stated]
    for name in (name for name, size in zip(names, sizes, strict=True) if size is None):
        raise table.fault(f"the heading {name!r} cannot be converted to {unit}.")
    return numbers * np.array(sizes), unit


def unit_columns(table: Table) -> list[str]:
    """The columns that name the rows: the usual one or the first, and more if names repeat."""
    usual = table.matching(keys.UNIT)
    others = [name for name in table.unused if not calendars.INSTALLED.fullmatch(bare_key(name))]
    first = others[:1] if others[:1] == table.names[:1] else []
    first = first or [name for name in others if not table.holds_numbers(name)][:1]
    if not (chosen := usual[:1] or first):
        raise table.missing(keys.UNIT, "unit")
    for name in table.unused:
        is_name = keys.is_part_of_a_name(name) or not (usual or table.holds_numbers(name))
        is_name = is_name and bool(table.filled(name).all())
        if is_name and _distinct(table, [*chosen, name]) > _distinct(table, chosen):
            chosen.append(name)
    table.used.update(chosen)
    return [name for name in table.names if name in chosen]


def _distinct(table: Table, names: list[str]) -> int:
    return len(set(zip(*(table.text(name, True).to_pylist() for name in names), strict=True)))
