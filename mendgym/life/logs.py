"""Read a work-order log: a row for each job."""

import datetime
import shlex
from dataclasses import replace

import numpy as np

from mendgym.data.tables import Table
from mendgym.data.tables.sources import natural_order
from mendgym.life import naming, orders, watching, words
from mendgym.life.form import Form, before_first_job, counted, holds_years
from mendgym.life.history import History, Jobs, follow
from mendgym.life.inheriting import judge_first_parts
from mendgym.life.records import InService, Lives
from mendgym.life.words import CENSORED, FAILED, FOUND, IGNORED, INSTALLED, RUNNING, WAITING

_FLAGS = (
    "--failed-as, --found-as (it failed since its last row), --replaced-as, --repaired-as, "
    "--installed-as, --removed-as or --ignored"
)
_PLACES = ["site", "plant", "unit", "station", "line", "position", "part", "location", "building"]
_MANY_ONCE = 0.2  # of the assets: where so many had one job, some will have had none
_SEEN = IGNORED | RUNNING | CENSORED  # rows that only show that the asset was there


def read_log(form: Form, states: np.ndarray) -> Lives:
    """`states` tells which rows are of orders that were done."""
    table, assets, rows, installed = _read_rows(form, states)
    types = naming.read_types(table, form.type, assets)
    if not (succeed := _types_succeed(form, rows, assets, types)):
        assets = naming.tell_apart(table, assets, types)
    _note_shared_names(form, table, assets)
    used, of = np.unique(assets.of, return_inverse=True)
    names, rows = [assets.names[i] for i in used], rows._replace(asset=of)
    type_of = np.zeros(len(names), np.int64)
    type_of[of] = types.of

    jobs = _with_installations(rows, installed)
    since, until = form.period(jobs.time)
    last = np.minimum(watching.last_rows(jobs, len(names)), until)
    ends = np.full(len(names), until)
    if own_meters := watching.has_own_meters(form, jobs, last):
        ends, new = last, watching.unlogged_starts(form, jobs, last)
        jobs = Jobs(*map(np.append, jobs, (new, 0.0 * new, np.full(len(new), INSTALLED))))
    closed = jobs.asset[(jobs.kind == CENSORED) & (jobs.time == last[jobs.asset])]
    ends[closed] = last[closed]
    jobs = jobs._replace(kind=jobs.kind & ~_SEEN).only(jobs.time <= until)
    within, renews = form.remedy_within, not form.serial_numbers
    history = follow(jobs, type_of, ends, dated=form.dated, within=within, renews=renews)
    _check(form, history, renews)
    if since is None and not own_meters:
        since = watching.late_start(form, jobs, history, type_of)
    begins = np.full(len(names), np.nan if since is None else since)
    if form.entry:
        entries = np.full(len(names), np.nan)
        np.fmin.at(entries, of, form.moments(table, form.entry))
        begins = np.fmax(begins, entries)
    history = history.since(np.nan_to_num(begins, nan=-np.inf)[history.asset])
    history = watching.without_the_silent(form, history, type_of, last, names)

    # A life has the type of the row that began it, and the cause of the row that ended it.
    order = np.lexsort((rows.kind & ~FAILED, rows.time, of))
    span_type = type_of[history.asset]
    if succeed:
        day = np.floor(history.start) + 1 - 1e-6 if form.dated else history.start
        span_type = types.of[order[rows.only(order).row_at(history.asset, day)]]
        span_type = span_type[np.arange(len(span_type)) - history.spans.repairs]
    ending = np.full(len(span_type), -1)
    if form.cause or (rows.kind & FOUND).any():
        history, ending = _trace_failures(history, rows, order)
    used, span_type = np.unique(span_type, return_inverse=True)
    type_names = [types.names[i] for i in used]
    spans, age_share = judge_first_parts(form, history, span_type, type_names)
    in_service = _in_service(form, history, age_share, names)
    reading = _reading(form, history, since, None if own_meters else until)
    causes = naming.read_causes(table, form.cause, ending)
    parts = (type_names, span_type, spans, in_service, form.time_unit, reading)
    return Lives(table.source, *parts, causes=causes)


def _read_rows(form: Form, states: np.ndarray) -> tuple[Table, naming.Names, Jobs, np.ndarray]:
    """The rows of the assets that were there in time, and their install dates.

    A row that tells of nothing that happened has the kind 0, and the time of its installation.
    """
    table = form.table
    assert form.time is not None
    assets, time = naming.read_names(table, form.assets), form.moments(table, form.time)
    installed = form.moments(table, form.installed) if form.installed else np.nan * time
    failure = FAILED | words.REPAIRED * (form.all_failed == "repaired")
    kind = np.where(np.isnan(time) & bool(form.installed), 0, failure)
    if said := form.words:
        # A 0 ends an asset's records. Among its jobs, it could be a replacement or nothing.
        last = watching.last_rows(Jobs(assets.of, time, kind), len(assets.names))
        unclear = (said.meanings == CENSORED) & (time < last[assets.of])
        excused = (np.isnan(time) & ~table.filled(said.column)) | (states == orders.CANCELLED)
        kind = said.kinds(unclear, _FLAGS, excused)
    # A breakdown has happened even while its order is open.
    waiting = (states == orders.OPEN) & (kind & FAILED > 0) & ~np.isnan(time)
    kind = np.where(waiting, FAILED | WAITING, kind * (states == orders.DONE))
    time = np.where((np.isnan(time) & (kind == INSTALLED)) | (kind == 0), installed, time)
    is_job = kind & ~_SEEN > 0
    table.refuse(np.isnan(time) & is_job, form.time, "has no date. Fill it in, or remove the row")
    table.refuse(assets.blank & is_job, form.assets[0], "is empty. Name the asset")
    if form.installed and holds_years(table, form.installed) and form.dated:
        units = np.unique(assets.of + 1j * np.nan_to_num(installed), return_inverse=True)[1]
        first_job = -watching.last_rows(Jobs(units, -time, kind).only(is_job), units.max() + 1)
        installed = before_first_job(installed, first_job[units])
    until = form.period(time)[1]
    _note_dates(form, time, until)
    there = np.bincount(assets.of, np.fmin(time, installed) <= until)[assets.of] > 0
    time = np.where(np.isnan(time) | (kind == 0), installed, time)
    if not (rows := there & ~assets.blank & ~np.isnan(time)).any():
        raise table.fault(f"has no job on an asset up to {form.show(until)}")
    jobs = Jobs(assets.of, time, kind).only(rows)
    installed = np.where(installed <= until, installed, np.nan)[rows]
    _note_missing_assets(form, jobs)
    return table.only(rows), assets._replace(of=jobs.asset), jobs, installed


def _types_succeed(form: Form, rows: Jobs, assets: naming.Names, types: naming.Names) -> bool:
    """Whether an asset's types follow each other, as models do. Its parts' rows would alternate."""
    if (name := assets.first_with_several(types)) is None or form.type in form.assets:
        return False
    order = np.lexsort((rows.kind & ~FAILED, rows.time, rows.asset))
    rows, of = rows.only(order), types.of[order]
    changes = ~rows.first & (of != np.roll(of, 1))
    steps = set(zip(np.roll(of, 1)[changes].tolist(), of[changes].tolist(), strict=True))
    is_make = any(word in str(form.type).casefold() for word in ("model", "make", "manufact"))
    together = changes & (rows.kind == INSTALLED) & (np.roll(rows.kind, 1) == INSTALLED)
    if not is_make and (together.any() or any(step[::-1] in steps for step in steps)):
        return False
    flags = ["--unit", *form.assets, str(form.type), "--type", str(form.type)]
    form.note(
        f"{name!r} changes its type. A row is taken to name the type that is in place after the "
        f"job. If the types are parts of it, give {shlex.join(flags)}."
    )
    return True


def _trace_failures(history: History, rows: Jobs, order: np.ndarray) -> tuple[History, np.ndarray]:
    """Each span's row of failure, or -1. One that was found came after the row before it."""
    spans, failures = history.spans, order[rows.kind[order] & FAILED > 0]
    if not len(failures):
        return history, np.full(len(spans), -1)
    end = (history.start + spans.time)[spans.failed] - 1e-6
    keys, asset = (rows.asset + 1j * rows.time)[failures], history.asset[spans.failed]
    ending, time = np.full(len(spans), -1), spans.time.copy()
    ending[spans.failed] = own = failures[np.searchsorted(keys, asset + 1j * end)]
    seen = rows.time[order[rows.only(order).row_at(asset, end)]]
    seen = np.where(seen < end, seen - history.start[spans.failed], 0)
    time[spans.failed] = np.where(rows.kind[own] & FOUND, seen, time[spans.failed])
    return replace(history, spans=replace(spans, time=np.maximum(time, spans.entry))), ending


def _in_service(form: Form, history: History, share: np.ndarray, assets: list[str]) -> InService:
    """In the natural order of the names."""
    names = [assets[i] for i in history.asset[history.current].tolist()]
    order = sorted(range(len(names)), key=lambda i: natural_order(names[i]))
    names, current = naming.unique([names[i] for i in order]), history.current[order]
    if unknown := np.count_nonzero(~history.age_known[current]):
        form.note(
            f"the age of {counted(unknown, 'asset')} in service is unknown. "
            "The time since the asset's first row is given in its place, which is too low."
        )
    known = history.age_known & (share == 1)
    return InService(names, current, history.down[order], known[current], share[current])


def _with_installations(jobs: Jobs, installed: np.ndarray) -> Jobs:
    """The jobs, and one more for each install date that an asset has."""
    pairs = np.unique((jobs.asset + 1j * installed)[~np.isnan(installed)])
    extra = pairs.real.astype(np.int64), pairs.imag, np.full(len(pairs), INSTALLED)
    return Jobs(*map(np.append, jobs.only(jobs.kind > 0), extra))


def _note_missing_assets(form: Form, rows: Jobs) -> None:
    jobs = np.bincount(rows.asset, rows.kind & ~(_SEEN | INSTALLED) > 0)
    jobs = jobs[np.bincount(rows.asset) > 0]
    if form.installed and jobs.min() > 0 and np.mean(jobs == 1) > _MANY_ONCE:
        form.note(
            "every asset has had a job, and many just one. If others have had none, the lives are "
            "too short. Add a row for each of those, with its install date and no job or date."
        )


def _note_dates(form: Form, time: np.ndarray, until: float) -> None:
    if late := np.count_nonzero(time > until):
        form.note(f"left out, as they are after {form.show(until)}: {counted(late, 'row')}.")
    today = (datetime.date.today() - datetime.date(1970, 1, 1)).days
    if form.dated and form.until is None and until > today + 2:
        form.note(
            f"the last row is in the future, and every age is counted up to it: "
            f"{form.show(until)}. If it is a planned job or a slip, give --until."
        )


def _note_shared_names(form: Form, table: Table, assets: naming.Names) -> None:
    while column := table.find(_PLACES):
        if name := assets.first_with_several(naming.read_names(table, [column])):
            form.note(
                f"{name!r} is read as one asset, though its rows differ in column {column!r}. "
                f"If they are several, give --unit {shlex.join([column, *form.assets])}."
            )
            return


def _check(form: Form, history: History, renews: bool) -> None:
    if not history.spans.count.any():
        raise form.table.fault(
            f"no life has a known start and any length. If {form.assets[0]!r} does not name the "
            "asset, give --unit. Otherwise name a column of install dates with --installed, or one "
            "of lifetimes with --time."
        )
    if history.failures_unused:
        form.note(
            f"left out, as the unit's age was unknown or 0: "
            f"{counted(history.failures_unused, 'failure')}."
            + " If the file has install dates, give --installed."
            * (not form.installed)
        )
    failed = history.spans.failed & (history.spans.count > 0)
    replacements = np.roll(failed, 1) & (np.diff(history.asset, prepend=-1) == 0)
    ends = np.flatnonzero(replacements)
    if renews and history.renewals_assumed >= 10 and np.isin(ends, history.current).all():
        form.note(
            "no asset has a job after its failure. Each is taken to have been replaced by a new "
            "unit of the same name. If the names are those of single units, give --serial-numbers."
        )


def _reading(form: Form, history: History, since: float | None, until: float | None) -> list[str]:
    start = "each asset's first row" if since is None else form.show(since)
    end = "its own last row" if until is None else form.show(until)
    roles = {"time": form.time, "type": form.type, "cause": form.cause, "installed": form.installed}
    used = [f"{' and '.join(map(repr, form.assets))} for --unit"]
    used += [f"{column!r} for --{flag}" for flag, column in roles.items() if column]
    sentences = [
        f"The file is read as a log of {counted(len(form.table), 'row')}, from {start} to {end}, "
        f"with {', '.join(used)}."
    ]
    for number, noun, text in [
        (history.merged, "row", "Merged with another job of the same asset and time: {}."),
        (history.waits, "failure", "Put right by a later job, and down until then: {}."),
        (history.renewals_assumed, "failure", "Taken to be replaced at once by a new unit: {}."),
        (int(history.down.sum()), "asset", "Failed and not yet put right, so down now: {}."),
    ]:
        if number:
            sentences.append(text.format(counted(number, noun)))
    return sentences
