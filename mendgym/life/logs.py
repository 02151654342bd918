"""Read a work-order log: a row for each job."""

import datetime
from typing import TYPE_CHECKING

import numpy as np

from mendgym.errors import InputError
from mendgym.life import naming
from mendgym.life.form import Form, counted
from mendgym.life.history import History, Jobs, follow
from mendgym.life.records import InService, Lives
from mendgym.life.words import CENSORED, FAILED, IGNORED, INSTALLED, RUNNING

if TYPE_CHECKING:
    from mendgym.data.tables import Table

_FLAGS = "--failed-as, --replaced-as, --repaired-as, --installed-as, --removed-as or --ignored"
_STATUS = ["status", "state", "wo_status", "order_status", "work_order_status"]
_NOT_DONE = {"cancelled", "canceled", "cancel", "can", "void", "voided", "rejected", "deleted"}
_PLACES = ["site", "plant", "station", "line", "position", "part", "location", "building"]


def read_log(form: Form, within: float | None, renews: bool) -> Lives:
    table = form.table
    assert form.time is not None
    kind, time = np.full(len(table), FAILED), form.moments(table, form.time)
    if form.words is not None:
        kind = form.words.kinds(CENSORED, _FLAGS, excused=np.isnan(time))
    elif form.installed:
        kind[np.isnan(time)] = 0
    kind = np.where((kind & (IGNORED | RUNNING | CENSORED) > 0) | _cancelled(form), 0, kind)
    installed = form.moments(table, form.installed) if form.installed else np.nan * time
    time = np.where(np.isnan(time) & (kind == INSTALLED), installed, time)
    table.refuse(
        np.isnan(time) & (kind > 0), form.time, "has no date. Fill it in, or remove the row"
    )
    since, until = form.period(time)
    _note_dates(form, time, until)

    assets = naming.read_names(table, form.assets)
    table.refuse(assets.blank & (kind > 0), form.assets[0], "is empty. Name the asset")
    rows = ~assets.blank & ((time <= until) | (installed <= until))
    if not rows.any():
        raise InputError(f"{table.source}: has no job on an asset up to {form.show(until)}")
    first_job = time[(kind != INSTALLED) & (time <= until)].min(initial=np.inf)
    table, assets = table.only(rows), assets._replace(of=assets.of[rows])
    time, kind, installed = time[rows], kind[rows], installed[rows]
    types = naming.read_types(table, form.type, assets)
    assets = naming.tell_apart(table, assets, types)
    _note_shared_names(form, table, assets)
    type_of = np.zeros(len(assets.names), np.int64)
    type_of[assets.of] = types.of

    jobs = _with_installations(Jobs(assets.of, time, kind), installed, until)
    history = follow(jobs, type_of, until, dated=form.dated, within=within, renews=renews)
    _check(form, history, renews)
    if since is None and _began_late(form, history, type_of, first_job, until):
        since = first_job
    if since is not None:
        history = history.since(since)

    in_service = _in_service(history, assets.names)
    if unknown := np.count_nonzero(~in_service.age_known):
        form.note(
            f"the age of {counted(unknown, 'asset')} in service is unknown. "
            "The time since the asset's first row is given in its place, which is too low."
        )
    reading = _reading(form, history, since, until)
    type_of = type_of[history.asset]
    used, type_of = np.unique(type_of, return_inverse=True)
    type_names = [types.names[i] for i in used]
    return Lives(
        table.source, type_names, type_of, history.spans, in_service, form.time_unit, reading
    )


def _in_service(history: History, assets: list[str]) -> InService:
    """In the natural order of the names."""
    from mendgym.data.tables.sources import natural_order

    names = [assets[i] for i in history.asset[history.current].tolist()]
    order = sorted(range(len(names)), key=lambda i: natural_order(names[i]))
    names, current = naming.unique([names[i] for i in order]), history.current[order]
    return InService(names, current, history.down[order], history.age_known[current])


def _with_installations(jobs: Jobs, installed: np.ndarray, until: float) -> Jobs:
    """The jobs up to `until`, and one more for each install date that an asset has."""
    dated = installed <= until
    pairs = np.unique(jobs.asset[dated] + 1j * installed[dated])
    extra = pairs.real.astype(np.int64), pairs.imag, np.full(len(pairs), INSTALLED)
    return Jobs(*map(np.append, jobs.only(jobs.time <= until), extra))


def _began_late(
    form: Form, history: History, type_of: np.ndarray, first_job: float, until: float
) -> bool:
    """Whether too many failures are missing between the installations and the first job."""
    if np.isinf(first_job):
        return False
    # In a whole log, 1 is missing on average. The fewer the failures, the more each one matters.
    # Install dates in a column come from a register, so they are no sign that the log was kept.
    allowed = 2 if form.installed else np.clip(0.08 * history.spans.failures, 2, 5)
    missing = history.failures_due_before(first_job, type_of)
    far_older = first_job - history.start.min() > 2 * (until - first_job) > 0
    late = bool(missing > allowed or (form.installed and far_older))
    if late:
        form.note(
            "assets were installed long before the first job, so the log is taken to begin "
            f"at {form.show(first_job)}, with the original units still in place. If it began "
            "earlier, give --since."
        )
    elif missing > allowed / 2:
        form.note(
            f"the first job is at {form.show(first_job)}, and the assets are taken to have had "
            "none before it. If the log began after they were installed, give --since."
        )
    return late


def _cancelled(form: Form) -> np.ndarray:
    if (column := form.table.find(_STATUS)) is None:
        return np.zeros(len(form.table), bool)
    states = naming.read_names(form.table, [column])
    rows = np.array([naming.fold(state) in _NOT_DONE for state in states.names])[states.of]
    if rows.any():
        form.note(f"left out, as cancelled in column {column!r}: {counted(rows.sum(), 'row')}.")
    return rows


def _note_dates(form: Form, time: np.ndarray, until: float) -> None:
    if late := np.count_nonzero(time > until):
        form.note(f"left out, as they are after {form.show(until)}: {counted(late, 'row')}.")
    today = (datetime.date.today() - datetime.date(1970, 1, 1)).days
    if form.dated and form.until is None and until > today + 2:
        form.note(
            f"the last row is in the future, and every age is counted up to it: "
            f"{form.show(until)}. If it is a planned job or a slip, give --until."
        )


def _note_shared_names(form: Form, table: "Table", assets: naming.Names) -> None:
    while column := table.find(_PLACES):
        if name := assets.first_with_several(naming.read_names(table, [column])):
            flag = " ".join(f'"{own}"' if " " in own else own for own in [column, *form.assets])
            form.note(
                f"{name!r} is read as one asset, though its rows differ in column {column!r}. "
                f"If they are several, give --unit {flag}."
            )
            return


def _check(form: Form, history: History, renews: bool) -> None:
    if not history.spans.count.any():
        raise InputError(
            f"{form.table.source}: no life has a known start and any length. Add rows for the "
            "installations, or a column of install dates. If the file holds lifetimes, name "
            "their column with --time."
        )
    if history.failures_unused:
        form.note(
            f"left out, as the unit's age was unknown or 0: "
            f"{counted(history.failures_unused, 'failure')}. Install dates would let them count."
        )
    failed = history.spans.failed & (history.spans.count > 0)
    replacements = np.roll(failed, 1) & (np.diff(history.asset, prepend=-1) == 0)
    ends = np.flatnonzero(replacements)
    if renews and history.renewals_assumed >= 10 and np.isin(ends, history.current).all():
        form.note(
            "no asset has a job after its failure. Each is taken to have been replaced by a new "
            "unit of the same name. If the names are those of single units, give --serial-numbers."
        )


def _reading(form: Form, history: History, since: float | None, until: float) -> list[str]:
    start = "each asset's first row" if since is None else form.show(since)
    sentences = [
        f"The file is read as a work-order log of {counted(len(form.table), 'row')}, with the "
        f"time in column {form.time!r} and the asset in {' and '.join(map(repr, form.assets))}.",
        f"Assets are watched from {start} to {form.show(until)}.",
    ]
    if form.installed:
        sentences.append(f"Install dates are read from column {form.installed!r}.")
    for number, noun, text in [
        (history.merged, "row", "Merged with another job of the same asset and time: {}."),
        (history.waits, "failure", "Put right by a later job, and down until then: {}."),
        (history.renewals_assumed, "failure", "Taken to be replaced at once by a new unit: {}."),
        (int(history.down.sum()), "asset", "Failed and not yet put right, so down now: {}."),
    ]:
        if number:
            sentences.append(text.format(counted(number, noun)))
    return sentences
