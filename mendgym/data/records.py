"""Read repair records, today's status and the slots.

Each reader takes a file, a folder of files or a DataFrame, and the `format_options` `date_order`,
`decimal`, `delimiter`, `encoding` and `sheet`.
"""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym.data.types import LONGEST_DAYS, RepairRecords, Slots, Status, checked_today
from mendgym.errors import InputError

if TYPE_CHECKING:
    from mendgym.data.tables import Table

_COMPONENT = ["component", "unit", "name", "id"]


def read_repairs(source: Any, **format_options: Any) -> RepairRecords:
    """Columns `rul_before, rul_after, life`, and optionally `repairs`.

    Columns in different units of time are converted to that of the first.
    """
    from mendgym.data.tables import Table

    required = ["rul_before", "rul_after", "life"]
    table = Table.open(source, [*required, "repairs"], **format_options)
    names = [table.require([name], timed=True) for name in required]
    table.refuse_empty()
    stated = [unit for name in names if (unit := table.time_unit(name))]
    for name in names if len(set(stated)) > 1 else ():
        if table.time_unit(name) is None:
            raise table.fault(
                f"column {name!r} could be in {' or in '.join(stated)}. Say which, as in '{name} "
                f"[{stated[0]}]'."
            )
    before, after, life = (
        _not_too_large(table, n, table.durations(n, stated[0]) if stated else table.numbers(n))
        for n in names
    )
    table.refuse(life <= 0, names[2], "must be above 0")
    cause = f"must be above {names[0]!r}, or the repair had nothing to give back"
    table.refuse(life <= before, names[2], cause)
    records = RepairRecords(before, after, life, _optional_counts(table, "repairs"))
    table.leave_out(table.unused, "as they are not needed")
    table.warn()
    return records


def read_status(source: Any, **format_options: Any) -> Status:
    """Columns `component, rul_mean, rul_std, life`, and optionally `repairs, replacements`.

    Times are in days, unless the table states another unit. Components come in the natural order
    of their names, whatever the order of the rows.
    """
    from mendgym.data.measurements.keys import is_part_of_a_name
    from mendgym.data.tables import Table, values
    from mendgym.data.tables.options import refuse_above_limit

    required, optional = ["rul_mean", "rul_std", "life"], ["repairs", "replacements"]
    table = Table.open(source, [*_COMPONENT, *required, *optional], **format_options)
    names = [table.require([name], timed=True) for name in required]
    refuse_above_limit(table.source, len(table), "components")
    component = table.find(_COMPONENT)
    if component is None and not (table.is_folder and len(table) == len(table.sheets)):
        raise table.missing(_COMPONENT)
    table.refuse_empty()
    components, codes = table.labels(component)
    if component and len(components) < len(table):
        more = [n for n in table.unused if is_part_of_a_name(n) and table.filled(n).all()]
        key = [name for name in table.names if name in (component, *more)]
        components, codes = table.labels(key)
        table.used.update(key)
    _refuse_repeats(table, codes, component, "Keep one row for each component.")
    table.find_unit_column()
    headers = dict(zip(required, names, strict=True))
    mean, std, life = (
        _not_too_large(table, name, values.days(table, name, role, [(table, headers)], gaps=False))
        for role, name in headers.items()
    )
    table.refuse(std < 0, names[1], "cannot be negative")
    table.refuse(life <= 0, names[2], "must be above 0")
    table.refuse(life < 1 / LONGEST_DAYS, names[2], "is too small")
    columns = [mean, std, life, *(_optional_counts(table, name) for name in optional)]
    status = Status(tuple(components), *(column[np.argsort(codes)] for column in columns))
    table.leave_out(table.unused, "as they are not needed")
    table.warn()
    return status


def read_slots(source: Any, *, today: datetime.date | None = None, **format_options: Any) -> Slots:
    """Columns `day` (0 is today) or `date`, and `capacity`.

    Dates are counted from `today`, by default the real date. Past slots are left out, with a
    warning.
    """
    from mendgym.data.tables import Table, values

    today = checked_today(today)
    table = Table.open(source, ["day", "date", "capacity"], **format_options)
    when, places = table.find(["date"]) or table.find(["day"]), table.require(["capacity"])
    if when is None:
        raise table.missing(["date"] if table.lookalike(["date"]) else ["day", "date"])
    table.refuse(~table.filled(when), when, "has no value. Fill it in, or remove the row")
    cells = values.days_or_dates(table, when, dates_only=when.lower().startswith("date")).tolist()
    if any(isinstance(cell, datetime.date) for cell in cells):
        today = today or datetime.date.today()
        cells = [(cell - today).days if isinstance(cell, datetime.date) else cell for cell in cells]
    day = _whole(table, when, np.array(cells, float))
    capacity = _whole(table, places, values.counts(table, places, gaps=False))
    table.refuse(capacity < 0, places, "cannot be negative")
    _refuse_repeats(table, day, when, "Keep one row for each day, with its whole capacity.")
    if (past := day < 0).any():
        table.notes.append(
            f"{table.place(int(past.argmax()))}: slots in the past, before {today or 'day 0'}, "
            f"are left out ({past.sum()} of {len(day)})."
        )
    slots = Slots(day[~past], capacity[~past], today)
    table.leave_out(table.unused, "as they are not needed")
    table.warn()
    return slots


def _not_too_large(table: "Table", name: str, values: np.ndarray) -> np.ndarray:
    table.refuse(np.abs(values) > LONGEST_DAYS, name, f"is too large: the most is {LONGEST_DAYS:g}")
    return values


def _refuse_repeats(table: "Table", values: np.ndarray, name: str | None, advice: str) -> None:
    order = np.argsort(values, kind="stable")
    for position in np.flatnonzero(np.diff(values[order]) == 0)[:1]:
        first, second = order[position : position + 2]
        what = f"{name} {table.cell(first, name)!r}" if name else "the name"
        raise InputError(f"{table.places(first, second)}: {what} appears twice. {advice}")


def _whole(table: "Table", name: str, values: np.ndarray) -> np.ndarray:
    table.refuse(values != np.round(values), name, "must be a whole number")
    table.refuse(np.abs(values) >= 2**31, name, "is too large")
    return values.astype(np.int64)


def _optional_counts(table: "Table", usual: str) -> np.ndarray:
    name = table.find([usual])
    if name is None:
        table.note_lookalike([usual])
        return np.zeros(len(table), np.int64)
    values = table.numbers(name, gaps=True)
    for row in np.flatnonzero(np.isnan(values))[:1]:
        table.notes.append(str(table.error(row, name, "has no value; such cells count as 0")))
    table.refuse(values < 0, name, "cannot be negative")
    return _whole(table, name, np.nan_to_num(values))
