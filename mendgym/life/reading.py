"""Find the columns of a file of life data, and tell lifetimes from a work-order log."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym.data import units
from mendgym.errors import InputError
from mendgym.life import naming, words
from mendgym.life.form import Form
from mendgym.life.lifetimes import COUNT, ENTRY, FROM, TO, read_lifetimes
from mendgym.life.logs import read_log
from mendgym.life.records import Lives
from mendgym.life.words import Words

if TYPE_CHECKING:
    from mendgym.data.tables import Table


def _names(text: str) -> list[str]:
    return text.split()


_LENGTH = _names("time lifetime life duration age time_to_failure ttf hours cycles years days km")
_END = _names("failure_date date_failed failed_on removal_date date_removed removed end_date end")
_MOMENT = _names(
    "date day datetime timestamp job_date work_date event_date order_date completed "
    "completion_date date_completed completed_on closed finish_date actual_finish reported when"
)
_TIME = [*_LENGTH, *_MOMENT, *_END]
_JOB = _names(
    "job action work job_type work_type order_type wo_type work_order_type maintenance_type "
    "activity"
)
_OUTCOME = _names(
    "event_type kind failed failure status state outcome observed censored suspended censoring "
    "reason type"
)
_EVENT = ["event", *_JOB, *_OUTCOME]
_ASSET = _names(
    "asset asset_id asset_tag asset_no asset_number asset_name equipment equipment_id equipment_no "
    "equipment_number tag machine machine_id unit unit_id"
)
_COMPONENT = _names("component component_id")
_LAST_RESORT = _names("serial serial_number functional_location item name id")
_TYPE = _names("type asset_type equipment_type component_type asset_class class model")
_INSTALLED = _names(
    "installed install_date installation_date date_installed installed_on commissioned "
    "commissioning_date in_service_date in_service_since install_year year_installed"
)
_ALL = [*_TIME, *_EVENT, *_ASSET, *_COMPONENT, *_TYPE, *_INSTALLED, *ENTRY, *COUNT, *FROM, *TO]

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
    **format_options: Any,
) -> Lives:
    """Read lifetimes or a work-order log from a file, a folder of files or a DataFrame.

    The keywords are the flags of `mendgym fit-life`.
    """
    from mendgym.data.tables import Table

    if form not in (None, "lifetimes", "log"):
        raise InputError(f"form must be 'lifetimes' or 'log', got {form!r}")
    if remedy_within is not None and not remedy_within >= 0:
        raise InputError(f"--remedy-within must be 0 or more, got {remedy_within}")
    bare_unit = None if time_unit is None else units.require(time_unit)
    own = {
        words.FAILED: _list(failed_as),
        words.REPLACED: _list(replaced_as),
        words.REPAIRED: _list(repaired_as),
        words.INSTALLED: _list(installed_as),
        words.REMOVED: _list(removed_as),
        words.CENSORED: _list(censored_as),
        words.IGNORED: _list(ignored),
    }
    given = {"time": time, "event": event, "type": type, "entry": entry, "installed": installed}
    table = Table.open(source, [*given.values(), *_list(unit), *_ALL], **format_options)
    if not len(table):
        raise InputError(f"{table.source}: has no rows below its header")

    # Columns that the user names are taken first, so that no guess can take them.
    time, event, named_type, entry, installed = (
        name and table.require([name], flag) for flag, name in given.items()
    )
    table.used.discard(named_type or "")  # the type may be a part of the asset's name
    asset_columns = [table.require([name], "unit") for name in _list(unit)]
    table.used.update(filter(None, [named_type]))
    bare_unit = _find_unit_column(table) or bare_unit
    asset_columns = asset_columns or _find_assets(table)
    installed = installed or table.find(_INSTALLED)
    entry = entry or table.find(ENTRY, timed=True)
    pair = _find_pair(table)
    time = time or _find_time(table, needed=pair is None)
    clock = next(filter(None, [time, *(pair or ())]))
    dated = _holds_dates(table, clock) or (installed is not None and not table.filled(clock).any())
    if installed and not dated and (_holds_dates(table, installed) or _is(clock, _LENGTH)):
        installed = None  # the lengths of the lives are given, so their dates add nothing
    if dated and not installed and _is(clock, _END):
        installed = table.find(["start_date", "start"])
    said = Words(table, event, own) if event else _find_words(table, own, time, pair)
    timed = [name for name in (time, *(pair or ()), entry) if name]
    stated = "days" if dated else next(filter(None, map(table.time_unit, timed)), None)
    found = Form(
        table=table,
        time=time,
        words=said,
        assets=asset_columns,
        type=named_type or table.find(_TYPE, "type"),
        installed=installed,
        dated=dated,
        time_unit=stated or bare_unit,
        bare_unit=bare_unit,
        since=since,
        until=until,
    )
    if form == "log" or (form is None and pair is None and _is_log(found)):
        if time is None or not asset_columns:
            raise table.missing(["asset"], "unit") if time else table.missing(["date"], "time")
        lives = read_log(found, remedy_within, not serial_numbers)
    elif dated and not installed:
        raise table.missing(_INSTALLED, "installed")
    else:
        lives = read_lifetimes(found, entry, pair)

    _note_unit(found, stated)
    table.warn()
    notes = [note.removeprefix(f"{table.source}: ") for note in dict.fromkeys(table.notes)]
    return replace(lives, reading=lives.reading + ([said.sentence()] if said else []), notes=notes)


def _list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | int | float) else list(given or ())


def _is(column: str, usual: Sequence[str]) -> bool:
    from mendgym.data.tables.headers import key, stem_key

    return bool({key(column), stem_key(column)} & set(map(key, usual)))


def _holds_dates(table: "Table", column: str) -> bool:
    filled = table.filled(column)
    if not filled.any():
        return False
    return (table.time_unit(column) is None and table.only(filled).holds_dates(column)) or (
        not table.holds_numbers(column) and _is(column, _MOMENT)
    )


def _find_unit_column(table: "Table") -> str | None:
    """A column `unit` that says `hours` on each row names no asset."""
    if (column := table.find(["time_unit", "unit", "units"])) is None:
        return None
    cells = table.text(column).unique()[:10].to_pylist()
    found = {units.named(cell) if cell[1:] or cell == "h" else None for cell in cells if cell}
    if None in found or not found:
        table.used.remove(column)
        return None
    if len(found) > 1:
        raise InputError(f"{table.source}: column {column!r} mixes units of time. Use one.")
    return found.pop()


def _find_assets(table: "Table") -> list[str]:
    """A machine and a component of it name an asset together."""
    found = [name for name in (table.find(_ASSET, "unit"), table.find(_COMPONENT)) if name]
    return found or [name for name in [table.find(_LAST_RESORT)] if name]


def _find_pair(table: "Table") -> tuple[str, str] | None:
    low, high = table.find(FROM, timed=True), table.find(TO, timed=True)
    if low and high:
        return low, high
    if low and _is(low, FROM[:1]):
        raise table.missing(TO)
    if high and _is(high, TO[:1]):
        raise table.missing(FROM)
    table.used -= {low, high}
    return None


def _find_time(table: "Table", needed: bool) -> str | None:
    # Beside a date, `hours` is the work that a job took and `time` is the time of day.
    name = table.find(_MOMENT, "time")
    length = table.find(_LENGTH[:3], timed=True)
    if length and not (name and table.holds_clock_times(length)):
        if name:
            table.notes.append(
                f"{table.source}: the time is read from {length!r}, not from {name!r}. "
                "Choose with --time."
            )
        return length
    name = name or table.find([*_LENGTH, *_END], "time", timed=True)
    if name is None:
        likely = [own for own in table.unused if "date" in own.casefold() or table.time_unit(own)]
        name = table.find(likely) if len(likely) == 1 else None
    if name is None and needed:
        raise table.missing(["time", "date"], "time")
    return name


def _find_words(
    table: "Table", own: Mapping[int, list[Any]], time: str | None, pair: tuple[str, str] | None
) -> Words | None:
    """Of the columns with a likely name, the first whose words are mostly known."""
    found = []
    while name := table.find(_EVENT):
        found.append(Words(table, name, own))
    table.used -= {said.column for said in found}
    known = [said for said in found if said.share_known > 0.5]
    chosen = next(iter(known or [said for said in found if not _is(said.column, _TYPE)]), None)
    if chosen is None and found and found[0].share_known:
        chosen = found[0]
    # A status such as "active" must not stand in for a column of jobs in the plant's own words.
    if chosen and not chosen.has(words.FAILED) and not _is(found[0].column, _TYPE):
        chosen = found[0]
    if chosen is not None:
        table.used.add(chosen.column)
        return chosen
    if pair or (time and re.search("fail|ttf", time.casefold()) and not any(own.values())):
        return None
    if len(table.names) > 1:
        raise table.missing(_EVENT[:2], "event")
    table.notes.append(f"{table.source}: has no column 'event', so every row is a failure.")
    return None


def _is_log(form: Form) -> bool:
    said, time = form.words, form.time or ""
    if said is not None and said.has(words.INSTALLED):
        return True
    if not form.installed:
        of_jobs = _is(time, _MOMENT) or (said is not None and _is(said.column, _JOB))
        return form.dated or (bool(form.assets) and of_jobs and _repeats(form))
    if not form.assets:
        return False
    if _repeats(form):
        return True
    # One row for each installation: a register of lives, or a log of few jobs.
    survivors = said is not None and said.has(words.CENSORED | words.RUNNING)
    return not (survivors or _is(time, _END))


def _repeats(form: Form) -> bool:
    """Whether some installation has several rows."""
    columns = [*form.assets, *filter(None, [form.type, form.installed])]
    return bool(np.bincount(naming.read_names(form.table, columns).of).max() > 1)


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
