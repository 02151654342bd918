"""Read measurements."""

from collections.abc import Sequence
from typing import Any

from mendgym.data.thresholds import end_at_threshold
from mendgym.data.types import Histories
from mendgym.errors import within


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

    With a `threshold`, a unit ends where its first signal crosses it and stays across, and is
    censored if it never does. `time_unit`, such as "hours", says what a bare number counts, and
    other times are converted to it. Units come in the natural order of their names.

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
        with within(table.source):
            units, notes = end_at_threshold(units, names[0], given.threshold, bool(given.failed))
        table.notes += [f"{table.source}: {note}" for note in notes]
    table.warn()
    return Histories(units, names, given.threshold)
