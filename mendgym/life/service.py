"""The work orders of a register become spans of service, for each asset and mode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from mendgym.life import naming, watching
from mendgym.life.exports import Records, WorkOrders
from mendgym.life.form import counted
from mendgym.life.history import History, Jobs, follow
from mendgym.life.inheriting import FEWEST_RENEWALS, judge_first_parts
from mendgym.life.records import Spans, ranges
from mendgym.life.words import FAILED, INSTALLED, REMOVED, REPAIRED, REPLACED, WAITING

_LONG_AGO = 36_525.0  # days after which a machine's age says nothing of its part's
_WORK = FAILED | REPLACED | REPAIRED | INSTALLED | REMOVED | WAITING


class Register(NamedTuple):
    """A unit is an asset in one of its modes. Units stand in the order of their assets."""

    asset: np.ndarray
    mode: list[str]
    group: np.ndarray
    """The same for units of one type and mode, which share a law."""
    installed: np.ndarray
    """NaN if it is not known."""
    fitted: np.ndarray
    """When its part was new, if an age is stated."""
    size: np.ndarray

    def spread(self, assets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows that name assets, each once for every unit of its asset: the rows and the units."""
        first = np.searchsorted(self.asset, assets)
        return ranges(first, np.searchsorted(self.asset, assets, "right") - first)


def register_of(
    units: Sequence[Mapping[str, Any]], names: Sequence[str], today: float
) -> tuple[Register, np.ndarray]:
    """From a plant's cells, in the order of `names`, with each entry's place in `units`."""
    places = {naming.fold(name): place for place, name in enumerate(names)}
    keys = [[naming.fold(u.get(k, "")) for k in ("component", "mode", "type")] for u in units]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    rows, keys = [units[i] for i in order], [keys[i] for i in order]
    groups = {kind: i for i, kind in enumerate(sorted({(key[2], key[1]) for key in keys}))}
    return Register(
        np.array([places[key[0]] for key in keys]),
        [row.get("mode", "") for row in rows],
        np.array([groups[key[2], key[1]] for key in keys]),
        np.array([row.get("installed", np.nan) for row in rows], float),
        np.array([today - row.get("age", np.nan) for row in rows], float),
        np.array([row.get("size", 1) for row in rows], float),
    ), np.array(order)


@dataclass(frozen=True)
class Service:
    """Spans from one job to the next, by unit and in the order of time."""

    spans: Spans
    unit: np.ndarray
    start: np.ndarray
    unseen: np.ndarray
    """The days of its machine's age that its part did not live, as it was fitted before the log."""
    watched: np.ndarray
    """It reaches into the time that the log covers."""
    renewed: np.ndarray
    down: np.ndarray
    """Its unit is down today."""

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: np.ndarray) -> "Service":
        return Service(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def current(self) -> np.ndarray:
        """Each unit's last span."""
        return np.diff(self.unit, append=-1) != 0

    @property
    def mended(self) -> np.ndarray:
        """It began with a breakdown that was mended, which left the unit as old as it was."""
        return (self.spans.repairs > 0) & np.roll(self.spans.failed, 1)

    @property
    def is_mended(self) -> bool:
        """Whether most breakdowns are."""
        return bool(2 * self.mended.sum() > self.spans.failed.sum())

    def ages(self, recovery: float) -> tuple[np.ndarray, np.ndarray]:
        """At the start and the end of the watch, if a planned repair takes this share off."""
        start = self.spans.start_ages(np.where(self.mended, 0.0, recovery))
        start = np.maximum(start - self.unseen, -self.spans.entry)
        return start + self.spans.entry, start + self.spans.time


def jobs_of(orders: WorkOrders, register: Register) -> tuple[Jobs, np.ndarray]:
    """Each unit's jobs in order, and their rows. Those that contradict the register are named."""
    export, table = orders.export, orders.export.table
    rows, unit = register.spread(export.asset)
    kind, time = orders.kind[rows], export.time[rows]
    early = (np.floor(time) < register.installed[unit]) & (kind & _WORK > 0)
    cause = "is before the asset was installed, so the row is left out"
    export.remark(rows[early], export.date_column, cause)

    modes = naming.read_names(table, [orders.mode_column or ""])
    named = np.array([naming.fold(name) for name in modes.names], object)[modes.of[rows]]
    own = np.array([naming.fold(name) for name in register.mode], object)[unit]
    fits = (own == "") | (own == named) | ((named == "") & (kind & FAILED == 0))
    lost = np.setdiff1d(rows[kind & _WORK > 0], rows[fits])
    cause = "names no mode of this asset, so the row is left out"
    export.remark(lost, orders.mode_column or export.asset_column, cause)

    kept = np.flatnonzero(fits & ~early & (kind > 0))
    kept = kept[np.lexsort((kind[kept] & FAILED == 0, time[kept], unit[kept]))]
    jobs, rows = Jobs(unit[kept], time[kept], kind[kept]), rows[kept]
    renewals = jobs.only(jobs.kind & (REPLACED | INSTALLED) > 0)
    last = watching.last_rows(renewals, len(register.asset))[jobs.asset]
    gone = (jobs.kind & REMOVED > 0) & (jobs.time > last)
    cause = "is removed here, but is still in the table assets. It is taken to be in service"
    export.remark(rows[gone], export.asset_column, cause)
    return jobs._replace(kind=jobs.kind & np.where(gone, ~REMOVED, ~0)), rows


def follow_units(
    orders: WorkOrders, jobs: Jobs, register: Register, since: float | None, today: float
) -> tuple[Service, float]:
    """The spans, and when the log began. A unit with no job has one span."""
    begun = jobs.time.min(initial=today) if since is None else since
    jobs = _work_until(jobs, today)
    if earlier := np.count_nonzero((jobs.time < begun) & (jobs.kind & FAILED > 0)):
        orders.form.note(
            f"nothing is learned from {counted(earlier, 'failure')} before "
            f"{orders.form.show(begun)}. If the log is whole, move {orders.form.since_option} back."
        )
    installed = np.minimum(_install_dates(jobs, register, begun, today), today)
    jobs, history = _follow_from(installed, jobs, register, today)
    if since is None and len(jobs.time) > len(installed):
        since = watching.late_start(orders.form, jobs, history, register.group)
        since = float(installed.min()) if since is None else since
    since = begun if since is None else since
    history = history.since(since)
    return _service(orders, history, register), since


def failures_between(
    records: Records, units: Sequence[Mapping[str, Any]], start: float, end: float
) -> np.ndarray:
    """Of each unit. The rows of one breakdown count once, as they do when a law is learned."""
    register, order = register_of(units, records.names, end)
    jobs = _work_until(jobs_of(records.orders, register)[0], end)
    long_ago = np.full(len(order), jobs.time.min(initial=start) - 1)
    history = _follow_from(long_ago, jobs, register, end)[1]
    failed = history.spans.failed & (history.start + history.spans.time > start - 1e-6)
    return np.bincount(order[history.asset], failed, len(order))


def _work_until(jobs: Jobs, end: float) -> Jobs:
    return Jobs(jobs.asset, np.minimum(jobs.time, end), jobs.kind & _WORK).only(
        jobs.kind & _WORK > 0
    )


def _follow_from(
    installed: np.ndarray, jobs: Jobs, register: Register, end: float
) -> tuple[Jobs, History]:
    units = np.arange(len(installed))
    jobs = Jobs(*map(np.append, jobs, (units, installed, np.full(len(units), INSTALLED))))
    return jobs, follow(jobs, register.group, np.full(len(units), end), dated=True)


def _install_dates(jobs: Jobs, register: Register, begun: float, today: float) -> np.ndarray:
    """A blank one is told by a stated age, or else is the usual one of its type. Without either,
    machines whose parts get renewed are old, and others twice as old as the log.
    """
    dates, renewed = register.installed.copy(), jobs.asset[jobs.kind & REPAIRED == 0]
    counts = np.bincount(register.group[renewed], minlength=register.group.max() + 1)
    is_given = ~np.isnan(dates)
    original = ~is_given & (np.bincount(renewed, minlength=len(dates)) == 0)
    dates[original] = register.fitted[original]
    blank = np.isnan(dates)
    for group in np.unique(register.group[blank]):
        own = register.group == group
        guess = begun - (_LONG_AGO if counts[group] >= FEWEST_RENEWALS else today - begun)
        dates[own & blank] = np.median(dates[own & is_given]) if is_given[own].any() else guess
    first = -watching.last_rows(jobs._replace(time=-jobs.time), len(dates))
    return np.where(is_given | (dates < first), dates, np.minimum(begun, first) - 1)


def _service(orders: WorkOrders, history: History, register: Register) -> Service:
    quiet = orders.form.table.only([])
    quiet.notes = []  # the report says how many ages are estimated
    groups = register.group[history.asset]
    form = replace(orders.form, table=quiet)
    spans, share = judge_first_parts(form, history, groups, [""] * (groups.max() + 1))
    life = np.cumsum(spans.repairs == 0) - 1
    unseen = (1 - share) * np.bincount(life, spans.time)[life]
    down = np.isin(history.asset, history.asset[history.current[history.down]])
    watched = history.spans.count > 0
    return Service(spans, history.asset, history.start, unseen, watched, history.renewed, down)
