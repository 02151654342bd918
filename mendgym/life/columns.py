"""Which column is which. A name suggests it, and the cells must bear it out."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mendgym.data.tables import Table
from mendgym.data.tables.headers import key, stem_key
from mendgym.life import naming, words
from mendgym.life.form import holds_years
from mendgym.life.lifetimes import COUNT, ENTRY, FROM, TO
from mendgym.life.words import Words


def _names(text: str, endings: str = "") -> list[str]:
    return [name + ending for name in text.split() for ending in ("", *endings.split())]


_ID = "_id _tag _no _nr _num _number _code _name"
METER = _names("odometer mileage distance meter meter_reading")
LENGTH = _names("time lifetime life duration futime tstop lebensdauer age time_to_failure ttf")
LENGTH += [*_names("hours cycles years days km miles"), *METER]
END = _names("failure_date date_failed failed_on removal_date date_removed removed end_date end")
END += _names("failure_year year_failed")
MOMENT = _names(
    "date day datetime timestamp job_date work_date event_date order_date completed "
    "completion_date date_completed completed_on closed finish_date actual_finish actfinish "
    "reported when datum fecha"
)
JOB = _names(
    "job action work job_type work_type order_type wo_type work_order_type maintenance_type "
    "activity auftragsart"
)
_OUTCOME = _names(
    "event_type kind failed failure status state outcome observed censored suspended censoring "
    "cens delta fustat reason ereignis evento événement type"
)
_EVENT = ["event", *JOB, *_OUTCOME]
_ASSET = _names("asset equipment tag machine anlage maschine équipement equipo activo", _ID)
_COMPONENT = _names("component component_id")
# Each of these names is often that of something else, such as a unit of measure or an order.
_PERHAPS_ASSET = _names("unit vehicle bus truck engine pump valve motor system serial", _ID)
_PERHAPS_ASSET += _names("functional_location item name id")
ASSET_NAMES = [*_ASSET, *_COMPONENT, *_PERHAPS_ASSET]
_MEASURES = {"ea", "each", "pc", "pcs", "st", "stk", "set", "l", "kg", "m", "h", "hr", "hours", ""}
TYPE = _names("type asset_type equipment_type component_type asset_class class model")
INSTALLED = _names(
    "installed install_date installation_date date_installed installed_on commissioned "
    "commissioning_date in_service_date in_service_since install_year year_installed "
    "installation_year year_of_installation year_built baujahr einbaudatum"
)
KNOWN = [*LENGTH, *MOMENT, *END, *_EVENT, *_ASSET, *_COMPONENT, "unit", "unit_id", *TYPE]
KNOWN += [*INSTALLED, *ENTRY, *COUNT, *FROM, *TO]
_MOST_WORDS = 40  # a column with more different cells holds names or free text


def is_named(column: str, usual: Sequence[str]) -> bool:
    return bool({key(column), stem_key(column)} & set(map(key, usual)))


def holds_dates(table: Table, column: str) -> bool:
    filled = table.filled(column)
    if not filled.any():
        return False
    return (table.time_unit(column) is None and table.only(filled).holds_dates(column)) or (
        not table.holds_numbers(column) and is_named(column, MOMENT)
    )


def of_few_words(table: Table) -> list[str]:
    """The unused columns that could hold a kind of job, an outcome or an order's state."""
    return [name for name in table.unused if len(table.text(name, True).unique()) <= _MOST_WORDS]


def find_assets(table: Table, of_jobs: bool, installed: str | None) -> list[str]:
    """A machine and a component of it name an asset together.

    In a table `of_jobs`, an asset's name recurs, and each name has its own install date.
    """
    machine, component = table.find(_ASSET, "unit"), table.find(_COMPONENT)
    if machine or not of_jobs:
        machine = machine or table.find(_PERHAPS_ASSET[:2] if component else _PERHAPS_ASSET)
        return [name for name in (machine, component) if name]
    cells = {name: naming.read_names(table, [name]) for name in table.unused}
    named = [
        name
        for name in table.matching(_PERHAPS_ASSET)
        if not _MEASURES.issuperset(map(naming.fold, cells[name].names))
    ]
    recurring = [name for name, own in cells.items() if 1 < len(own.names) < len(table)]
    recurring = [] if component else [name for name in recurring if not is_named(name, TYPE)]
    likely, rivals = [name for name in named if name in recurring][:1], recurring
    if installed:
        dates = naming.read_names(table, [installed])
        rivals = [name for name in recurring if not cells[name].first_with_several(dates)]
        if not likely and len(rivals) == 1 and len(dates.names) > 2:
            likely = rivals
    if rivals and not set(likely) & set(rivals):
        return []
    for name in likely:  # such as a station with several pumps, or a fitter's name
        for rival in (cells[own] for own in rivals):
            within = is_named(name, ["item", "name"]) or not rival.first_with_several(cells[name])
            if within and len(cells[name].names) < len(rival.names) - 1 < len(table) / 2:
                return []
    if named and not (likely or component) and len(cells[named[0]].names) > 1:
        table.note_column(named[0], "never repeats. If it numbers the orders, give --unit")
    return [name for name in (table.find(likely or named), component) if name]


def find_pair(table: Table) -> tuple[str, str] | None:
    low, high = table.find(FROM, timed=True), table.find(TO, timed=True)
    if low and high:
        return low, high
    if low and is_named(low, FROM[:1]):
        raise table.missing(TO)
    if high and is_named(high, TO[:1]):
        raise table.missing(FROM)
    table.used -= {low, high}
    return None


def find_time(table: Table, needed: bool) -> str | None:
    # Beside a date, `hours` is the work that a job took and `time` is the time of day.
    name = table.find(MOMENT, "time")
    length = table.find(LENGTH[:3], timed=True)
    if length and not (name and table.holds_clock_times(length)):
        if name:
            table.note(f"the time is read from {length!r}, not from {name!r}. Choose with --time.")
        return length
    name = name or table.find([*LENGTH, *END, "stop"], "time", timed=True)
    if name is None:
        likely = [own for own in table.unused if "date" in own.casefold() or table.time_unit(own)]
        likely = [own for own in likely if not table.time_unit(own)] or likely
        name = table.find(likely) if len(likely) == 1 else None
    if name is None and needed:
        raise table.missing(["time", "date"], "time")
    return name


def find_clock(table: Table, clock: str, installed: str | None) -> tuple[bool, str | None]:
    """Whether the times are dates, and the column from which the ages count."""
    dated = holds_dates(table, clock) or (installed is not None and not table.filled(clock).any())
    if installed and not dated and is_named(clock, END) and holds_years(table, clock):
        return holds_dates(table, installed), installed
    if installed and not dated and (holds_dates(table, installed) or is_named(clock, LENGTH)):
        return False, None  # the lengths of the lives are given, so their dates add nothing
    if dated and not installed and is_named(clock, END):
        installed = table.find(["start_date", "start"])
    return dated, installed


def find_words(
    table: Table, own: Mapping[str, int], remedy: str = "Choose with --event"
) -> Words | None:
    """Of the columns with a likely name, the first whose words are mostly known. Failing that,
    the one column whose words tell of failures.
    """
    found = [Words(table, name, own) for name in table.matching(_EVENT)]
    known = [said for said in found if said.share_known > 0.5]
    chosen = next(iter(known or [said for said in found if not is_named(said.column, TYPE)]), None)
    if chosen is None and found and found[0].share_known:
        chosen = found[0]
    # A status such as "active" must not stand in for a column of jobs in the plant's own words.
    if chosen and not chosen.has(words.FAILED) and not is_named(found[0].column, TYPE):
        chosen = found[0]
    if chosen is None:
        found = [Words(table, name, own) for name in of_few_words(table)]
        found = [said for said in found if said.tells_of_failures]
        if len(found) > 1:
            both = f"{found[0].column!r} and {found[1].column!r}"
            raise table.fault(f"{both} tell of failures. {remedy}.")
        chosen = next(iter(found), None)
    table.used.update([chosen.column] if chosen else [])
    return chosen


def holds_causes(table: Table, column: str, said: Words | None) -> bool:
    """Whether a column tells how a unit failed, and not what kind of unit it is."""
    labels = naming.read_names(table, [column])
    failed = said.meanings & words.FAILED > 0 if said else np.ones(len(table), bool)
    others = np.unique(labels.of[~failed])
    if np.isin(labels.of[failed & ~labels.blank], others).any():
        return False
    if re.search("cause|mode(?!l)|ursache|fail|defect|reason", column.casefold()):
        return True
    nothing = "none|na|no|nofailure|-+|0|s|running|inservice|(right)?censored|suspen.*"
    return len(others) == 1 and bool(re.fullmatch(nothing, words.key(labels.names[others[0]])))
