"""A site's work orders and readings, matched with its register. Times are days since 1970."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mendgym.data import units
from mendgym.data.tables import Table, money, numbers, values
from mendgym.data.tables.headers import bare_key, key
from mendgym.life import columns, grades, naming, orders, words
from mendgym.life.form import Form
from mendgym.life.words import FAILED, WAITING

MOST_SIGNALS = 100
MEANINGS = {
    "failed_as": FAILED,
    "replaced_as": words.REPLACED,
    "repaired_as": words.REPAIRED,
    "installed_as": words.INSTALLED,
    "ignored": words.IGNORED,
}
COST = ["cost", "total_cost", "actual_cost", "total_actual_cost", "costs", "kosten"]
_HOURS = ["hours", "actual_hours", "labour_hours", "labor_hours", "work_hours", "man_hours"]
_MODE = ["mode", "failure_mode"]
_SIGNAL = ["signal", "parameter", "measurement", "measuring_point", "meter", "characteristic"]
_UNIT = ["unit", "units", "uom", "unit_of_measure", "einheit"]
KNOWN = [*columns.KNOWN, *COST, *_HOURS, *_MODE, *_SIGNAL, "value", "reading"]
_NUMBERING = re.compile(r"(?i)(.*[\W_])?(id|no|nr|number|order|wo|route|row|document)\W*|#")
_SAMPLE = 2000  # rows that are enough to tell which column names the assets
_DONE_AS = "the setting done_as"
_NAMED = 8  # rows in one message


class Remark(NamedTuple):
    """A row of the records that is left out, or that contradicts another table."""

    table: str
    row: int
    cause: str


@dataclass
class Export:
    """The rows up to today that name an asset of the register."""

    table: Table
    asset_column: str
    date_column: str
    asset: np.ndarray
    time: np.ndarray
    remarks: dict[Remark, None] = field(default_factory=dict)

    def remark(self, rows: np.ndarray, column: str, cause: str) -> None:
        """Name the first few of these rows in a note, and keep them all."""
        if not len(rows := np.flatnonzero(rows) if rows.dtype == bool else np.unique(rows)):
            return
        sheets = self.table.sheets
        places = np.concatenate([sheet.rows for sheet in sheets])[rows].tolist()
        sources = np.repeat(np.arange(len(sheets)), [len(sheet.rows) for sheet in sheets])[rows]
        new = [Remark(sheets[i].source, n, cause) for i, n in zip(sources, places, strict=True)]
        if self.remarks.keys() >= set(new):
            return
        self.remarks |= dict.fromkeys(new)
        text = str(self.table.error(int(rows[0]), column, cause))
        if others := [f"row {place}" for place in places[1:_NAMED]]:
            more = f" and {len(rows) - _NAMED:,} more" * (len(rows) > _NAMED)
            text += f" The like holds for {', '.join(others)}{more}."
        self.table.notes.append(text)

    def only(self, rows: np.ndarray) -> "Export":
        table = self.table if rows.all() else self.table.only(rows)
        return replace(self, table=table, asset=self.asset[rows], time=self.time[rows])

    def without(self, rows: np.ndarray, column: str, cause: str) -> "Export":
        self.remark(rows, column, f"{cause}, so the row is left out")
        return self.only(~rows)


class WorkOrders(NamedTuple):
    """`kind` is 0 for an order that was not done. A blank cost or duration is NaN."""

    export: Export
    form: Form
    kind: np.ndarray
    inspects: np.ndarray
    mode_column: str | None
    cost: np.ndarray
    hours: np.ndarray


class Readings(NamedTuple):
    """`values[row, signal]` is NaN where the signal was not read."""

    export: Export
    signals: list[str]
    columns: list[str]
    """Each signal's column in the table."""
    values: np.ndarray


class Records(NamedTuple):
    """`names` are the register's assets, which an `Export` counts by."""

    names: list[str]
    orders: WorkOrders
    readings: Readings | None

    def before(self, day: float) -> "Records":
        orders, readings = self.orders, self.readings
        rows = orders.export.time < day
        cut = {name: getattr(orders, name)[rows] for name in ("kind", "inspects", "cost", "hours")}
        orders = orders._replace(export=orders.export.only(rows), **cut)
        if readings:
            rows = readings.export.time < day
            export, values = readings.export.only(rows), readings.values[rows]
            readings = readings._replace(export=export, values=values)
        return Records(self.names, orders, readings)

    @property
    def remarks(self) -> list[Remark]:
        """Every row that was left out or is in doubt."""
        return sorted(row for own in self[1:] if own for row in own.export.remarks)


def read_records(
    tables: Mapping[str, Table], types: Mapping[str, str], settings: Mapping[str, Any]
) -> Records:
    """The `history` and the `readings`, of which one may be absent. `types` has each asset's."""
    names, today = sorted(types, key=naming.fold), settings["today"]
    history = tables.get("history") or Table.open({"asset": [], "date": [], "job": []}, [])
    kinds = np.array([naming.fold(types[name]) for name in names])
    orders, readings = _read_orders(history, names, today, settings), None
    _compare_types(orders.export, kinds)
    if table := tables.get("readings"):
        readings = _read_readings(table, names, np.unique(kinds, return_inverse=True)[1], settings)
    return Records(names, orders, readings)


def _compare_types(export: Export, kinds: np.ndarray) -> None:
    for column in export.table.matching(columns.TYPE):
        said = naming.read_names(export.table, [column])
        own = np.array([naming.fold(name) for name in said.names], str)[said.of]
        if 2 * np.sum(own == kinds[export.asset]) > np.sum(own != ""):  # else it is another class
            cause = "is not the asset's type in the table assets, which is used"
            export.remark((own != kinds[export.asset]) & (own != ""), column, cause)


def _read_orders(
    table: Table, names: Sequence[str], today: float, settings: Mapping[str, Any]
) -> WorkOrders:
    """The `settings` explain the site's own words."""
    export = _match(table, names, today)
    table, blank = export.table, np.full(len(export.table), np.nan)
    if not len(table):
        form, none = _form(table, export.date_column, None, None), np.zeros(0, int)
        return WorkOrders(export, form, none, none > 0, None, blank, blank)
    cells = columns.of_few_words(table)
    used = {words.key(word) for name in cells for word in table.words(name)[0]}
    own = words.own_words({kind: _split(settings.get(k), used) for k, kind in MEANINGS.items()})
    done = {words.key(word) for word in _split(settings.get("done_as"), used)}
    mode, paid, hours = (table.find(usual) for usual in (_MODE, COST, _HOURS))
    states = [name for name in cells if not words.Words(table, name, own).tells_of_failures]
    table.used.update(states := orders.find_states(table, states, done, _DONE_AS))
    said = _find_jobs(table, own)
    state = orders.read_states(table, states, done, _DONE_AS)
    flags = f"the setting {', '.join(list(MEANINGS)[:3])} or ignored"
    kind = said.kinds(said.meanings == words.CENSORED, flags, state == orders.CANCELLED)
    # A breakdown has happened even while its order is open.
    waiting = (state == orders.OPEN) & (kind & FAILED > 0)
    kind = np.where(waiting, kind | WAITING, kind * (state == orders.DONE))
    kind = np.where(kind & words.REPAIRED > 0, kind & ~WAITING, kind)
    cause = "has no date. Fill it in, or remove the row"
    table.refuse(np.isnan(export.time) & (kind & ~words.IGNORED > 0), export.date_column, cause)
    typed, codes = table.words(said.column)
    inspects = np.array(["insp" in word.casefold() for word in typed], bool)[codes]
    return WorkOrders(
        export,
        _form(table, export.date_column, said, settings.get("original_parts")),
        kind * ~np.isnan(export.time),
        inspects & (kind == words.IGNORED),
        mode,
        money.amounts(table, paid, per_day=False)[0] if paid else blank,
        values.work_hours(table, hours) if hours else blank,
    )


def _read_readings(
    table: Table, names: Sequence[str], types: np.ndarray, settings: Mapping[str, Any]
) -> Readings:
    """A column for each signal, or one of values beside one that names the signal."""
    export = _match(table, names, settings["today"])
    export = export.without(np.isnan(export.time), export.date_column, "has no date")
    table = export.table
    ranks = grades.ranks_of(_split(settings.get("grades"), set()))
    said = {name: grades.ranks_in(table, name, ranks) for name in table.unused}
    measured = [name for name, own in said.items() if _is_signal(table, name, own >= 0)]
    graded = [n for n, own in said.items() if 2 * np.sum(own >= 0) > table.filled(n).sum()]
    found = list(dict.fromkeys(measured + graded))
    if not found and len(table):
        raise table.fault(
            "has no column of numbers beside the asset and the date. Add the signal, or if it is "
            "in words, list them in the setting grades, with the best first."
        )
    table.used.update(found)
    is_long = len(measured or found) == 1
    named = table.find(_SIGNAL) if is_long else None
    signals = naming.read_names(table, [named]) if named else naming.Names([""], 0 * export.asset)
    found = found[:1] if named else found
    if len(found) * len(signals.names) > MOST_SIGNALS:
        raise table.fault(f"has more than the limit of {MOST_SIGNALS} signals. Keep the best.")
    unit_column = table.find(_UNIT) if is_long else None
    alike = types[export.asset] * len(signals.names) + signals.of
    read = np.full((len(found), len(table)), np.nan)
    for own, name in zip(read, found, strict=True):
        in_words = _in_words(export, name, said[name], alike)
        own[in_words] = said[name][in_words]
        if name in measured:
            own[~in_words] = _in_one_unit(
                export.only(~in_words), name, unit_column, alike[~in_words]
            )
    if named:
        wide = np.where(signals.of[:, None] == np.arange(len(signals.names)), read.T, np.nan)
        return Readings(export, signals.names, found * len(signals.names), wide)
    return Readings(export, found, found, read.T)


def _form(table: Table, time: str, said: words.Words | None, original: bool | None) -> Form:
    return Form(
        table, time, said, assets=[], type=None, cause=None, installed="installed", entry=None,
        dated=True, clock="calendar", time_unit="days", bare_unit=None, since=None, until=None,
        remedy_within=None, serial_numbers=False, original_parts=original, all_failed=None,
        since_option="the setting history_since",
    )  # fmt: skip


def _match(table: Table, names: Sequence[str], today: float) -> Export:
    if not table.sheets[0].has_header:
        raise table.fault("has no header row. Add one, with the columns 'asset' and 'date'.")
    dated = [name for name in table.unused if re.search("(?i)date|datum|time", name)]
    date = table.find(columns.MOMENT, "date") or table.find(dated[:1], "date")
    if date is None:
        raise table.missing(["date"])
    time = _form(table, date, None, None).moments(table, date)
    export = Export(table, "", date, np.zeros(len(table), np.int64), time)
    export = export.without(time >= today + 1, date, f"is after {np.datetime64(int(today), 'D')}")
    places = {naming.fold(name): place for place, name in enumerate(names)}

    def look_up(rows: Table, key_columns: list[str]) -> np.ndarray:
        own = naming.read_names(rows, key_columns)
        return np.array([places.get(naming.fold(name), -1) for name in own.names], int)[own.of]

    # The register tells which column names the asset, whatever the export calls it.
    sample = export.table.only(np.arange(len(export.table)) < _SAMPLE)
    usual = table.matching(columns.ASSET_NAMES)
    keys = [[name] for name in dict.fromkeys([*usual, *table.unused])]
    keys += [[first, second] for first in usual for second in usual if first != second]
    hits = [np.count_nonzero(look_up(sample, own) >= 0) for own in keys]
    if (len(sample) and not any(hits)) or not keys:
        cause = f"no column names an asset of the table assets, such as {names[0]!r}"
        raise table.fault(f"{cause}. Spell the names alike in both.")
    best = next(own for own, count in zip(keys, hits, strict=True) if count >= 0.7 * max(hits))
    table.used.update(best)
    export.asset_column, export.asset = best[-1], look_up(export.table, best)
    return export.without(export.asset < 0, best[-1], "names no asset of the table assets")


def _split(given: str | None, used: set[str]) -> list[str]:
    """The words of a setting. One that the history uses may itself hold a comma or a space."""
    found = [given] if given else []
    for separator in ("[;|]", ",", " "):
        parts = [[word] if words.key(word) in used else re.split(separator, word) for word in found]
        if separator != " " or all(words.key(word) in used for own in parts for word in own):
            found = [word.strip() for own in parts for word in own if word.strip()]
    return found


def _find_jobs(table: Table, own: Mapping[str, int]) -> words.Words:
    """The column that has most of the site's own words, or else one of a usual name."""

    def explained(name: str) -> int:
        typed, codes = table.words(name)
        return int(np.array([words.key(word) in own for word in typed], bool)[codes].sum())

    cells = sorted(columns.of_few_words(table), key=lambda n: not columns.is_named(n, columns.JOB))
    name = max(cells, key=explained, default="")
    if name and explained(name):
        table.used.add(name)
        return words.Words(table, name, own)
    if said := columns.find_words(table, own, "To choose one, name it 'job'"):
        return said
    raise table.missing(["job"])


def _is_signal(table: Table, name: str, is_grade: np.ndarray) -> bool:
    if _NUMBERING.fullmatch(name) or bare_key(name) in map(key, COST):
        return False
    numeric = numbers.matches(table.text(name, True), r"^[-+−]?[.,]?\d[\d.,eE+' -]*[^\d:]*2?$")
    filled = table.filled(name) & ~is_grade
    return 2 * numeric.sum() > filled.sum() and not re.search("(?i)date", name)


def _in_words(export: Export, name: str, ranks: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """The rows that are no numbers: the grades, and those whose like are mostly grades.

    The `ranks` of any others are cleared, as an "ok" among numbers says nothing of the level.
    """
    is_grade, filled = ranks >= 0, export.table.filled(name)
    is_usual = (2 * np.bincount(alike, is_grade) > np.bincount(alike, filled))[alike]
    cause = "is no known grade, so it is left out. List them all in the setting grades"
    export.remark(is_usual & filled & ~is_grade, name, cause)
    export.remark(is_grade & ~is_usual, name, "is a word among numbers, so it is left out")
    ranks[~is_usual] = np.nan
    if is_usual.any():
        export.table.note_column(name, grades.explained(export.table, name, ranks))
    return is_usual | is_grade


def _in_one_unit(
    export: Export, name: str, unit_column: str | None, alike: np.ndarray
) -> np.ndarray:
    """The numbers, without those whose unit is not the usual one of their like."""
    table = export.table
    read, labels = table.quantities(name, re.compile(r"(?:[^\W\d]|[°%]).*").fullmatch, gaps=True)
    if unit_column and table.filled(unit_column).any():
        labels = table.text(unit_column, True)
    stated = units.BRACKETS.search(name)
    coded = labels.dictionary_encode()
    spelt = [stated[1] if stated else "", *coded.dictionary.to_pylist()]
    known, codes = np.unique(["", *map(key, spelt)], return_inverse=True)
    unit = codes[2:][coded.indices.to_numpy()] * ~np.isnan(read)
    counts = np.zeros((alike.max(initial=0) + 1, len(known)))
    np.add.at(counts, (alike, np.where(unit > 0, unit, codes[1])), ~np.isnan(read))
    other = (
        (unit > 0) & (unit != 1 + counts[:, 1:].argmax(axis=1)[alike]) if unit.any() else unit > 0
    )
    cause = "is in another unit than the other readings, so it is left out. Convert it"
    export.remark(other, unit_column or name, cause)
    return np.where(other, np.nan, read)
