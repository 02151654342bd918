"""Read measurements."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym.data.types import Histories, History
from mendgym.errors import InputError

if TYPE_CHECKING:
    from mendgym.data.tables import Table


def read_histories(
    source: Any,
    *,
    unit: str | Sequence[str] | None = None,
    time: str | None = None,
    signals: Sequence[str] | None = None,
    repair: str | Sequence[str] | None = None,
    failed: str | None = None,
    threshold: float | None = None,
    installed: str | None = None,
    time_unit: str | None = None,
    **format_options: Any,
) -> Histories:
    """Measurements from a file, a folder of files or a DataFrame.

    The table has a row for each unit and time, or a row for each unit and a column for each time.
    These keywords name columns, which are otherwise found by their usual names:

    - `unit`: one column, or several that name a unit together.
    - `time`: the age, or a date. `installed`: the date or year from which a date counts as age.
    - `signals`: by default every other column of numbers that does not give the answer away.
    - `repair`: 1 on the first row after a repair, or one or more columns of their dates or years.
    - `failed`: 0 on a censored unit's last row.

    With a `threshold`, a unit ends where its first signal crosses it, and is censored if it never
    does. `time_unit`, such as "hours", says what a bare number counts, and other times are
    converted to it. Units come in the natural order of their names.

    `format_options` are `date_order`, `decimal`, `delimiter`, `encoding` and `sheet`.
    """
    from mendgym.data.measurements.reader import Choices, Reader

    columns: dict[str, Any] = {"unit": unit, "time": time, "signals": signals, "repair": repair}
    given = Choices(
        **columns, failed=failed, threshold=threshold, installed=installed, time_unit=time_unit
    )
    reader = Reader(source, given, format_options)
    table, (units, names) = reader.table, reader.read()
    if given.threshold is not None:
        units = _end_at_threshold(table, units, names[0], given.threshold, bool(given.failed))
    table.warn()
    return Histories(units, names)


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
