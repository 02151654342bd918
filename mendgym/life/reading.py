"""Read a table of life data, and tell lifetimes from a work-order log."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from mendgym.data import units
from mendgym.data.tables import Table
from mendgym.errors import InputError
from mendgym.life import columns, naming, orders, words
from mendgym.life.columns import is_named
from mendgym.life.form import Form
from mendgym.life.history import Jobs
from mendgym.life.lifetimes import COUNT, ENTRY, read_lifetimes
from mendgym.life.logs import read_log
from mendgym.life.records import Lives
from mendgym.life.watching import last_rows

_NO_CHANCE = 7.0  # minus the log of the chance that separate lives fall into such an order

OneOrMore = str | Sequence[Any]


def read_lives(
    source: Any,
    *,
    time: str | None = None,
    event: str | None = None,
    type: str | None = None,
    unit: OneOrMore = (),
    entry: str | None = None,
    installed: str | None = None,
    failed_as: OneOrMore = (),
    replaced_as: OneOrMore = (),
    repaired_as: OneOrMore = (),
    installed_as: OneOrMore = (),
    removed_as: OneOrMore = (),
    censored_as: OneOrMore = (),
    ignored: OneOrMore = (),
    since: Any = None,
    until: Any = None,
    time_unit: str | None = None,
    form: str | None = None,
    remedy_within: float | None = None,
    serial_numbers: bool = False,
    cause: str | None = None,
    found_as: OneOrMore = (),
    done_as: OneOrMore = (),
    all_failed: str | None = None,
    original_parts: bool | None = None,
    **format_options: Any,
) -> Lives:
    """Read lifetimes or a work-order log from a file, a folder of files or a table in memory.

    The keywords are the flags of `mendgym fit-life`. In a log:

    - An asset's rows of one day are one event: first the failure, then what put it right. The time
      of day counts only where jobs are usually 10 days apart or less.
    - A job soon after a failure is its remedy. "Soon" is 2 % of the usual time between an asset's
      jobs, 10 % if most failures have a remedy, and 50 % if nearly all do.
    - A life whose start is unknown is left out. An asset whose type changes got a new model, and
      types whose rows alternate are parts of the asset.
    - An asset has left if its silence is over twice the longest gap in its type, and unlikely by
      chance. A last row `in service` keeps it.
    - With numbers in place of dates, each asset has its own meter, which ends at its last row. With
      `until` or a column `day`, and no rows `in service`, all share one clock.
    - Unless `original_parts` holds, the risk of the part that was in place when the log began is
      the mean over the ages that it could have. If the type has repairs, or a tenth of its renewals
      are planned, that part counts only in a machine so young that it is very likely the original.

    In lifetimes, a unit's rows are running ages if they stand in order, or if each censored row has
    its unit's greatest time. A failure at age 0 lies between 0 and the shortest time. Censored
    units are in service, or only those with a word such as `running` if the file has one.
    """
    if form not in (None, "lifetimes", "log"):
        raise InputError(f"form must be 'lifetimes' or 'log', got {form!r}")
    if all_failed not in (None, "replaced", "repaired"):
        raise InputError(f"all_failed must be 'replaced' or 'repaired', got {all_failed!r}")
    if remedy_within is not None and not remedy_within >= 0:
        raise InputError(f"--remedy-within must be 0 or more, got {remedy_within}")
    bare_unit = None if time_unit is None else units.require(time_unit)
    meanings = {
        words.FAILED | words.FOUND: _list(found_as),
        words.FAILED: _list(failed_as),
        words.REPLACED: _list(replaced_as),
        words.REPAIRED: _list(repaired_as),
        words.INSTALLED: _list(installed_as),
        words.REMOVED: _list(removed_as),
        words.CENSORED: _list(censored_as),
        words.IGNORED: _list(ignored),
    }
    own, done = words.own_words(meanings), set(map(words.key, _list(done_as)))
    given = {"time": time, "event": event, "type": type, "entry": entry, "installed": installed}
    table = Table.open(source, [*given.values(), *_list(unit), *columns.KNOWN], **format_options)
    table.refuse_empty()
    # Columns that the user names are taken first, so that no guess can take them.
    cause = cause and table.require([cause], "cause")
    table.used.clear()  # the cause may be told by the event
    time, event, named_type, entry, installed = (
        name and table.require([name], flag) for flag, name in given.items()
    )
    table.used.discard(named_type or "")  # the type may be a part of the asset's name
    assets = [table.require([name], "unit") for name in _list(unit)]
    table.used.update(filter(None, [named_type]))
    installed = installed or table.find(columns.INSTALLED)
    entry = entry or table.find(ENTRY, timed=True)
    pair = columns.find_pair(table)
    time = time or columns.find_time(table, needed=pair is None)
    clock = next(filter(None, [time, *(pair or ())]))
    dated, installed = columns.find_clock(table, clock, installed)
    bare_unit = (None if dated else table.find_unit_column()) or bare_unit
    if not (installed or entry) and (start := table.find(["start"], timed=True)) and not dated:
        raise table.fault(
            f"give --entry {start} if that column has the age at which a record begins, or "
            f"--installed {start} if it has the time at which the unit was new. If a failure came "
            "between the two times, name the columns 'from' and 'to'."
        )
    of_jobs = dated or is_named(clock, columns.MOMENT)
    states = columns.of_few_words(table) if of_jobs or done else []
    states = [name for name in states if not words.Words(table, name, own).tells_of_failures]
    table.used.update(states := orders.find_states(table, states, done))
    said = words.Words(table, event, own) if event else None
    said = said or (None if all_failed else columns.find_words(table, own))
    table.used.update(filter(None, [cause]))
    survivors = said is not None and said.has(words.CENSORED | words.RUNNING)
    of_jobs &= not (installed and (survivors or is_named(clock, columns.END)))
    assets = assets or columns.find_assets(table, of_jobs, installed)
    timed = [name for name in (time, *(pair or ()), entry) if name]
    stated = "days" if dated else next(filter(None, map(table.time_unit, timed)), None)
    found = Form(
        table=table,
        time=time,
        words=said,
        assets=assets,
        type=named_type or table.find(columns.TYPE, "type"),
        cause=cause,
        installed=installed,
        entry=entry,
        dated=dated,
        clock="calendar" if is_named(clock, columns.MOMENT) else _meter(clock, stated or bare_unit),
        time_unit=stated or bare_unit,
        bare_unit=bare_unit,
        since=since,
        until=until,
        remedy_within=remedy_within,
        serial_numbers=serial_numbers,
        original_parts=original_parts,
        all_failed=all_failed,
    )
    if said and said.is_yes_or_no:
        said.settle_sense(np.nan_to_num(found.moments(table, clock), nan=np.inf))
    elif not (said or pair or all_failed):
        _require_failures(found, clock, bool(own))
    is_log = form == "log" or (form is None and pair is None and _is_log(found))
    if found.type and found.type not in assets and not cause and (said or not is_log):
        found = _with_causes(found, found.type, is_log)
    if is_log:
        if time is None or not assets:
            raise table.missing(["asset"], "unit") if time else table.missing(["date"], "time")
        lives = read_log(found, orders.read_states(table, states, done))
    elif dated and not installed:
        raise table.missing(columns.INSTALLED, "installed")
    else:
        table.used -= set(states)
        lives = read_lifetimes(found, pair)

    _note_unit(found, stated)
    table.warn()
    notes = [note.removeprefix(f"{table.source}: ") for note in dict.fromkeys(table.notes)]
    meaning = (
        said.sentence() if said else f"Each row with a time in {clock!r} is read as a failure."
    )
    if pair and not said:
        meaning = f"A time in {pair[1]!r} is read as a failure since that in {pair[0]!r}."
    return replace(lives, reading=[lives.reading[0], meaning, *lives.reading[1:]], notes=notes)


def _list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | int | float) else list(given or ())


def _meter(column: str, unit: str | None) -> Any:
    of_use = unit is not None and (unit == "hours" or units.factor(unit, "days") is None)
    return "meter" if of_use or is_named(column, columns.METER) else None


def _require_failures(form: Form, clock: str, has_own_words: bool) -> None:
    """Without a column of events, each row is a failure only if nothing could say otherwise."""
    table = form.table
    named = re.search("fail|ttf|breakdown|ausfall|remov", clock.casefold())
    marks = any(words.Words(table, name, {}).is_yes_or_no for name in columns.of_few_words(table))
    if has_own_words or marks or (table.unused and not named):
        way = "If every row is a failure, give --all-failed replaced or --all-failed repaired."
        raise InputError(f"{table.missing(['event', 'job'], 'event')} {way}")
    if table.unused or "fail" not in clock.casefold():
        form.note(
            f"has no column 'event', so each time in {clock!r} is a failure. "
            "If some are not, name a column that says so with --event."
        )


def _with_causes(form: Form, column: str, is_log: bool) -> Form:
    """A cause of failure is no type of unit, since every unit was at risk of it."""
    said = form.words
    only_failures = is_log and said is not None and (said.meanings & words.FAILED > 0).all()
    if only_failures or not columns.holds_causes(form.table, column, said):
        return form
    form.note(
        f"column {column!r} is read as with --cause: every unit was at risk of each cause of "
        "failure, and any failure ended the whole unit's life."
    )
    return replace(form, type=None, cause=column)


def _is_log(form: Form) -> bool:
    said, time = form.words, form.time or ""
    if (said and said.has(words.INSTALLED)) or form.all_failed == "repaired":
        return True
    if form.dated and not form.installed:
        return True
    survivors = said is not None and said.has(words.CENSORED | words.RUNNING)
    of_jobs = is_named(time, columns.MOMENT) or (said and is_named(said.column, columns.JOB))
    if not form.assets:
        if form.installed and not (survivors or is_named(time, columns.END)):
            raise form.table.fault(
                "if the rows are jobs, name the asset's column with --unit. If each is a unit's "
                "whole life, give --form lifetimes."
            )
        return False
    names = naming.read_names(form.table, [*form.assets, *filter(None, [form.installed])])
    if form.type and form.type not in form.assets:
        names = names.within(naming.read_names(form.table, [form.type]))
    repeats = np.bincount(names.of[~names.blank]).max(initial=0) > 1
    if form.installed:  # with one row for each installation, a register or a log of few jobs
        return repeats or not (survivors or is_named(time, columns.END))
    if not repeats or form.table.matching(COUNT):
        return repeats and bool(of_jobs)
    return form.clock == "calendar" or _runs_on(form, names, bool(of_jobs))


def _runs_on(form: Form, names: naming.Names, of_jobs: bool) -> bool:
    """Whether an asset's times are its ages at successive events, and not separate lives.

    Such ages stand in order, and a row for the end of the records has the greatest.
    """
    assert form.time is not None
    time = form.moments(form.table, form.time)
    kind = form.words.meanings if form.words else np.full(len(time), words.FAILED)
    rows = Jobs(names.of, time, kind).only(~names.blank & ~np.isnan(time))
    is_sorted = len(set(np.sign(np.diff(rows.time))) - {0}) < 2
    rows = rows.only(np.argsort(rows.asset, kind="stable"))
    steps, sizes = rows.gap[np.isfinite(rows.gap)], np.bincount(rows.asset)
    in_order = min(np.sum(steps < 0), np.sum(steps > 0)) <= 0.02 * len(steps)
    ends = rows.only(rows.kind & (words.CENSORED | words.RUNNING) > 0)
    at_end = (ends.time == last_rows(rows, len(sizes))[ends.asset]).all() and ends.first.all()
    evidence = np.log(sizes[ends.asset]).sum() * at_end
    if in_order and not is_sorted and ends.first.all():
        evidence = max(evidence, special.gammaln(sizes + 1).sum())
    if (at_end and evidence > _NO_CHANCE) or (of_jobs and in_order):
        form.note(
            "the times of an asset's rows are read as its running age, so its lives are the gaps "
            "between them. If each row is a life of its own, give --form lifetimes."
        )
        return True
    if (in_order and not is_sorted) or (at_end and (len(ends.time) or of_jobs or is_sorted)):
        raise form.table.fault(
            f"{names.names[sizes.argmax()]!r} has several rows. If column {form.time!r} has its "
            "running age at each, give --form log. If each row is a life of its own, give --form "
            "lifetimes."
        )
    return False


def _note_unit(form: Form, stated: str | None) -> None:
    if form.time_unit is None:
        form.note(
            "nothing says what unit the times are in, and a plan would take them as days. "
            "Give --time-unit, as in --time-unit years, before you plan with these assets."
        )
    elif units.factor(form.time_unit, "days") is None:
        form.note(f"the times are in {form.time_unit}. Convert them to days before you plan.")
    elif stated and form.bare_unit not in (None, stated):
        form.note(f"the results are in the file's own unit, {stated}, not in {form.bare_unit}.")
