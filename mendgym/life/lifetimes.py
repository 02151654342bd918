"""Read lifetimes: a row for each life, with its length or with its first and last date."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data.tables import Table
from mendgym.life import naming
from mendgym.life.form import Form, before_first_job, counted, holds_years
from mendgym.life.records import InService, Lives, Spans
from mendgym.life.words import CENSORED, FAILED, FOUND, IGNORED, REPAIRED, RUNNING

ENTRY = ["entry", "entry_age", "age_at_entry", "entry_time", "entry_date", "left_truncation"]
ENTRY += ["tstart", "truncation_time", "age_at_start", "start_age"]
COUNT = ["count", "quantity", "qty", "frequency", "freq", "n", "N", "number_of_units"]
COUNT += ["number", "number_in_state", "anzahl", "cantidad"]
FROM = ["from", "lower", "lower_bound", "left", "last_ok", "last_inspected", "interval_start"]
TO = ["to", "upper", "upper_bound", "right", "found", "found_failed", "interval_end"]
MOST_ASSETS = 2_000_000
_MOST_INSPECTIONS = 12
_FLAGS = "--failed-as, --found-as (left-censored), --replaced-as, --censored-as or --ignored"


def read_lifetimes(form: Form, pair: tuple[str, str] | None) -> Lives:
    """`pair` names the columns of the inspections."""
    table, entry = form.table, form.entry
    count_column = table.find(COUNT)
    for column, usual in ((entry, ENTRY[:1]), (count_column, COUNT[:1]), (form.type, ["type"])):
        if column is None:
            table.note_lookalike(usual)
    if pair:
        _blank_infinities(table, pair[1])
    elif form.words and form.words.has_intervals:
        raise table.fault("name the columns of the intervals 'from' and 'to'.")
    kind = np.zeros(len(table), np.int64)
    if form.words is not None:
        excused = np.full(len(table), pair is not None)
        if form.installed and form.time:
            excused |= ~table.filled(form.time)
        excused &= ~table.filled(form.words.column)
        kind = form.words.kinds(form.words.meanings == REPAIRED, _FLAGS, excused)
        table, kind = table.only(kind != IGNORED), kind[kind != IGNORED]
    if not len(table):
        raise table.fault("every row is ignored")

    columns = [entry, form.time, *(pair or (None, None))]
    entries, time, low, high = (
        form.moments(table, column) if column else np.full(len(table), np.nan) for column in columns
    )
    failed_now = ~np.isnan(high) | (~np.isnan(time) & (form.words is None))
    if form.words is not None and pair:
        cause = "is empty. Say whether the unit failed"
        table.refuse((kind == 0) & ~failed_now & ~np.isnan(time), form.words.column, cause)
    kind = np.where(kind > 0, kind, np.where(failed_now, FAILED, CENSORED))
    count = _counts(table, count_column)
    if form.installed:
        moments = [entries, time, low, high]
        kind, count, (entries, time, low, high) = _ages_from_dates(
            form, table, kind, count, moments
        )
    elif form.since is not None or form.until is not None:
        raise table.fault("holds lifetimes, so --since and --until do not apply")
    for column, values in zip(columns, (entries, time, low, high), strict=True):
        if column:
            cause = "is before the installation" if form.installed else "cannot be negative"
            table.refuse(values < 0, column, cause)

    failed = kind & FAILED > 0
    entries = np.nan_to_num(entries)
    high = np.where((kind & FOUND > 0) & np.isnan(high), time, high)
    time, failed_by = _ends(form, table, pair, failed, time, low, high)
    if entry:
        end = np.where(failed, failed_by, time)
        table.refuse(entries > end, entry, "is after the end of this life. Correct it")
    time = np.maximum(time, entries)  # it worked at entry, whatever the last inspection
    failed_by = _lift_zeros(form, time, failed_by, count)
    spans = Spans(entries, time, failed_by, count, np.zeros(len(table), np.int64))

    seen = spans[spans.failed_by == time]
    if 2 < (ages := len(np.unique(seen.time))) <= min(seen.failures / 3, _MOST_INSPECTIONS):
        form.note(
            f"all failures are at {ages} ages. If they were found at a unit's only inspection, and "
            "so are left-censored, give --found-as. If between two, add columns 'from' and 'to'."
        )

    assets = naming.read_names(table, form.assets) if form.assets else None
    types = naming.read_types(table, form.type, assets)
    # A file that says "in service" means something else by "suspended".
    serving = kind == (RUNNING if form.words and form.words.has(RUNNING) else CENSORED)
    in_service = _in_service(form, table, (serving | (kind == RUNNING)) * count, assets, types)
    used = [*filter(None, [form.installed, *columns, count_column, form.type, form.cause])]
    reading = [
        f"The file is read as {counted(int(count.sum()), 'lifetime')}, "
        f"from the column{'s' * (len(used) > 1)} {', '.join(map(repr, used))}.",
        f"Units that were not new when their record began: {int(count[entries > 0].sum()):,}. "
        f"Failures found between inspections: {int(count[failed & (failed_by > time)].sum()):,}.",
    ]
    table.leave_out(table.unused, "as they are not needed")
    causes = naming.read_causes(table, form.cause, np.where(failed, np.arange(len(table)), -1))
    return Lives(
        table.source, types.names, types.of, spans, in_service, form.time_unit, reading, [], causes
    )


def _blank_infinities(table: Table, column: str) -> None:
    """An interval that ends at infinity is how statisticians write a unit that still works."""
    for sheet in table.sheets:
        if (index := sheet.index(column)) is not None:
            cells = sheet.columns[index]
            endless = pc.match_substring_regex(sheet.text(index), r"(?i)^\+?(inf(inity)?|∞)$")
            sheet.columns[index] = pc.if_else(
                endless, "" if cells.type == pa.string() else None, cells
            )


def _counts(table: Table, column: str | None) -> np.ndarray:
    if column is None:
        return np.ones(len(table))
    count = table.numbers(column, gaps=True)
    for row in np.flatnonzero(np.isnan(count))[:1]:
        table.notes.append(str(table.error(row, column, "has no value; such cells count as 1")))
    count = np.nan_to_num(count, nan=1)
    wrong = (count < 0) | (count % 1 != 0) | (count > 1e12)
    table.refuse(wrong, column, "must be a whole number of units, 0 or more")
    return count


def _ages_from_dates(
    form: Form, table: Table, kind: np.ndarray, count: np.ndarray, moments: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The rows as they stood at the end of observation, with ages in place of dates."""
    assert form.installed is not None
    installed = form.moments(table, form.installed)
    table.refuse(np.isnan(installed), form.installed, "has no date. Fill it in, or remove the row")
    since, until = form.period(np.concatenate([installed, *moments]))
    entry, time, low, high = moments
    if form.dated and holds_years(table, form.installed):
        installed = before_first_job(installed, np.fmin(np.fmin(time, high), until))
    end = np.fmax(time, high)
    waiting = (kind & (CENSORED | RUNNING) > 0) & np.isnan(end) & np.isnan(low)
    if waiting.any() and form.until is None:
        form.note(
            f"ages in service are counted up to the file's last date, {form.show(until)}. "
            "If the file is more recent, give --until."
        )
    cut = np.fmax(end, low) > until
    # A failure found after the end tells only that the unit worked at its last inspection.
    time = np.where(cut & (low < until), low, np.where(cut | waiting, until, time))
    low, high = np.where(cut, np.nan, low), np.where(cut, np.nan, high)
    entry = np.fmax(np.fmax(entry, installed), np.nan if since is None else since)
    unseen = (entry > until) | (np.fmax(time, high) < (-np.inf if since is None else since))
    if unseen.any():
        form.note(f"left out, as outside the time of observation: {counted(unseen.sum(), 'row')}.")
    ages = [np.where(unseen, 0, moment - installed) for moment in (entry, time, low, high)]
    return np.where(cut | unseen, RUNNING, kind), count * ~unseen, ages


def _ends(
    form: Form,
    table: Table,
    pair: tuple[str, str] | None,
    failed: np.ndarray,
    time: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """When each unit last worked, and by when it had failed."""
    if pair:
        table.refuse(low > high, pair[0], f"is after {pair[1]!r}. Correct it")
        cause = "ends an interval, but the unit did not fail. Leave it empty, or give a time"
        table.refuse(~failed & np.isnan(time) & (high > low), pair[1], cause)
    failed_by = np.where(np.isnan(high), time, high)
    last_seen = np.where(np.isnan(low), np.where(np.isnan(high), time, 0), low)
    last_seen = np.where(failed, last_seen, np.where(np.isnan(time), low, time))
    missing = np.isnan(last_seen) | (failed & np.isnan(failed_by))
    column = form.time or (pair or ("", ""))[1]
    table.refuse(missing, column, "has no value. Fill it in, or remove the row")
    table.refuse(failed & (last_seen > failed_by), column, "is before the last inspection")
    return last_seen, np.where(failed, failed_by, np.inf)


def _lift_zeros(
    form: Form, time: np.ndarray, failed_by: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """A Weibull gives no chance to a life of exactly 0, so it is taken as too short to record."""
    zero = failed_by == 0
    times = np.append(time, failed_by[np.isfinite(failed_by)])
    if not zero.any():
        return failed_by
    if not times.any():
        raise form.table.fault("every time is 0")
    shortest = times[times > 0].min()
    form.note(
        f"{counted(int(count[zero].sum()), 'failure')} at age 0: taken to lie between 0 and the "
        f"file's shortest time, {shortest:,.6g}. Remove units that were dead on arrival."
    )
    return np.where(zero, shortest, failed_by)


def _in_service(
    form: Form,
    table: Table,
    count: np.ndarray,
    assets: naming.Names | None,
    types: naming.Names,
) -> InService:
    rows = np.flatnonzero(count)
    if assets is not None:
        assets = naming.tell_apart(table, assets, types)
        last = np.zeros(len(assets.names), np.int64)
        last[assets.of[rows]] = rows
        earlier = (last[assets.of] != np.arange(len(count))) & ~assets.blank & (count == 1)
        if earlier.any():
            form.note(
                f"{assets.names[assets.of[earlier.argmax()]]!r} has several censored lives. "
                "The one furthest down in the file is taken to be in service."
            )
        rows = rows[~earlier[rows]]
    if count[rows].sum() > MOST_ASSETS:
        form.note(f"over {MOST_ASSETS:,} units are in service, so none is listed as an asset.")
        rows = rows[:0]
    numbers = np.concatenate([sheet.rows for sheet in table.sheets])
    names: list[str] = []
    for row, size in zip(rows.tolist(), count[rows].astype(int).tolist(), strict=True):
        name = (assets and assets.names[assets.of[row]]) or f"row {numbers[row]}"
        names += [name] if size == 1 else [f"{name} #{i + 1}" for i in range(size)]
    span = np.repeat(rows, count[rows].astype(int))
    known = np.ones(len(span), bool)
    return InService(naming.unique(names), span, ~known, known, np.ones(len(span)))
