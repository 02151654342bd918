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

    With a `threshold`, a unit ends where its first signal crosses it and stays across: until a
    repair or the end of the record, or for two readings and a tenth of the record. It is censored
    if it never does, and left out if it is across from its first row. `time_unit`, such as "hours",
    says what a bare number counts, and other times are converted to it. Units come in the natural
    order of their names. A column such as `machine` or `site` joins a name if it tells units apart.

    A meter that falls below half of its value and counts on begins a new life, as does a later date
    under `installed`. Earlier lives are named `press (life 1)` and count as failed, and the latest
    is censored, unless a `failed` column says otherwise. With one clock, it takes about ten rows to
    show a restart. A meter that goes up and down becomes a signal. Any other fall is refused.

    A wide table's headings may be years, dates, months, quarters or ages. Its signal is `value`,
    unless headings such as `rut 2013` or a column such as `measure` name several. Without `failed`
    or `threshold`, a unit there has failed if its readings stop early. A repair's year stands for
    its middle. A file of 26 columns without a header is read as C-MAPSS.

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
