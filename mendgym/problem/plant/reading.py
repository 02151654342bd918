"""Read a plant from a workbook, a folder of tables, or tables in memory."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mendgym.data.tables import Book, Table
from mendgym.data.tables.headers import key
from mendgym.data.writing import unescape
from mendgym.errors import InputError
from mendgym.life import exports
from mendgym.problem.plant import headers
from mendgym.problem.plant.cells import Cells, is_description, texts
from mendgym.problem.plant.columns import (
    ASSETS,
    NEWER,
    RECORD_SETTINGS,
    RECORDS,
    SETTINGS,
    TABLES,
    Column,
    name_key,
)
from mendgym.problem.plant.findings import Findings, Row, hint, nearest
from mendgym.problem.plant.resolving import refuse_size
from mendgym.problem.plant.rows import cells_of

_TEXT = Column("name", "")
_COLUMNS = TABLES | {"settings": dict.fromkeys(("setting", "value", "unit"), _TEXT)}
_TITLES = (*_COLUMNS, *RECORDS)
_KEYS = {
    "types": "type", "groups": "group", "spares": "part",
    "assets": "component", "pins": "component", "settings": "setting",
}  # fmt: skip
_LIVES = ("assets", "types", "modes")
_REQUIRED = {"pins": ("day", "action"), "slots": ("day",), "settings": ("value",)}
# Registers use these words for descriptions too: a size of DN100, or an interval of "quarterly".
_EVERYDAY = ("installed", "size", "detection", "pm_interval", "inspection_interval")
_NEWER_OF_SLOTS = ("only", "shutdown")
# A release left these tables out, so one with another purpose is still left out. To count, it needs
# a component or a type, and these columns.
_NEWER_TABLES = {"modes": {"mode"}, "tasks": {"task", "every"}}
_REMARKS = {"guide", "readme", "note", "notes", "comment", "comments", "description", "meaning"}


def read_cells(
    source: Any,
    settings: Mapping[str, Any],
    *,
    edit: Callable[[dict[str, list[Row]]], None] | None = None,
    needed: tuple[str, ...] = ("assets", "slots"),
    **format_options: Any,
) -> tuple[dict[str, list[Row]], Row, Findings]:
    """The rows and the settings in a workbook, a folder or a mapping, and their faults so far.

    `settings` outrank the source's own.
    `edit` may change cells and append rows before they are checked.
    """
    if format_options.get("sheet"):
        raise InputError("--sheet does not apply to a plant, whose sheets are found by name")
    if isinstance(source, Mapping):
        source = {title: _as_table(title, table) for title, table in source.items()}
    reader = _Reader(Book(source, **format_options), isinstance(source, Mapping), needed)
    tables, settings = reader.read(settings)
    if edit and reader.is_whole:
        edit(tables)
    return tables, settings, reader


def has_plant_columns(status: Any, slots: Any, **format_options: Any) -> bool:
    """Whether a status and a calendar say more, or less, than a fleet of equal components takes."""
    found = {}
    for name, source in (("assets", status), ("slots", slots)):
        table = Table.open(source, _known(name), **format_options)
        found[name] = set(headers.match(table.names, TABLES[name]))
    rul = {"rul_mean", "rul_std", "life"}
    # The labels and the age mean nothing on their own, and a fleet has always let them be.
    usual = rul | {"component", "repairs", "type", "trade", "part", "group", "age"}
    is_fleet = rul <= found["assets"] <= usual and found["slots"] <= {"day", "date", "capacity"}
    return not is_fleet


def _known(table: str) -> list[str]:
    columns = _COLUMNS[table]
    aliases = (alias for name in columns for alias in headers.ALIASES.get(name, ()))
    return [*columns, *aliases, *(headers.DATES.get(name, name) for name in columns)]


def _as_table(title: str, table: Any) -> Any:
    """Rows as a mapping of columns. Anything else is left to the reader of tables."""
    if key(str(title)) == "settings" and isinstance(table, Mapping):
        if "setting" in {key(str(name)) for name in table}:
            return table
        return {"setting": list(table), "value": list(table.values())}
    if isinstance(table, str | os.PathLike | Mapping) or hasattr(table, "columns"):
        return table
    if not isinstance(table, Iterable):
        if table is None:
            return None
        raise InputError(f"{title}: must be a list of rows, a DataFrame or a file, got {table!r}")
    rows: list[Any] = []
    kind = "asset" if title in _LIVES else str(title)[:-1]
    for row in table:
        is_own = dataclasses.is_dataclass(row) and type(row).__name__.lower() == kind
        if not is_own and not isinstance(row, Mapping):
            raise InputError(f"{title}: {row!r:.80} is no row of this table")
        rows += cells_of(row) if is_own else [row]
    if not rows:
        return {"day": [], "capacity": []} if title == "slots" else None
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


class _Reader(Findings):
    """Reads the cells, and names each finding by the user's own file, row and header."""

    def __init__(self, book: Book, strict: bool, needed: tuple[str, ...]) -> None:
        super().__init__({})
        self.book, self.strict, self.cells = book, strict, Cells()
        self.problems, self.needed = book.problems, needed
        self.tables: dict[str, Table] = {}
        self.headers: dict[str, dict[str, str]] = {}
        self.setting_places: dict[str, str] = {}
        self._missed: set[tuple[str, str, str]] = set()
        self.names: set[tuple[str, str]] = set()
        """The types, groups and parts that have a row."""

    def read(self, overrides: Mapping[str, Any]) -> tuple[dict[str, list[Row]], Row]:
        titles = self._titles()
        self._open_records(titles)
        for table in _COLUMNS:
            self._open(table, titles.get(table))
        self.cells.lives = [(self.tables[t], self.headers[t]) for t in _LIVES if t in self.headers]
        rows = {}
        for table in sorted(TABLES, key=lambda table: table in _LIVES):
            with self.problems.caught():
                rows[table] = self._rows(table) if table in self.headers else []
            self.is_whole &= table in rows
        settings = self._settings(overrides)
        for message in self.cells.money_faults():
            self._fault(message)
        for opened in self.tables.values():
            self.notes += opened.notes
        return {table: rows.get(table, []) for table in TABLES}, settings

    # Places

    def describe(self, table: str, row: int | None, column: str, cause: str) -> str:
        opened = self.tables.get(table)
        if opened is None or (row is None and table == "settings"):
            place = self.setting_places.get(column) or (opened.source if opened else table)
            return f"{place}, {column!r}: {cause}." if column else f"{place}: {cause}."
        if row is None:
            return f"{opened.source}: {cause}."
        if row >= len(opened):
            return f"an added row of {table}, {column!r}: {cause}."
        header = self.headers[table].get(column)
        dated = self.headers[table].get(headers.DATES.get(column, ""))
        if dated and (header is None or opened.cell(row, dated)):
            header = dated
        if header is None:
            cause = cause.replace("is empty", "is missing", 1)
            return f"{opened.place(row)}: column {column!r} {cause}."
        if opened.cell(row, header):
            cause = cause.replace("is empty", "counts as empty", 1)
        return str(opened.error(row, header, cause))

    def refuse(self, table: str, row: int | None, column: str, cause: str) -> None:
        """A column that is absent is missed once, and not on each row."""
        found = self.headers.get(table, {})
        if row is not None and not found.keys() & {column, headers.DATES.get(column)}:
            if (table, column, cause) in self._missed:
                return
            self._missed.add((table, column, cause))
        super().refuse(table, row, column, cause)

    def row_number(self, table: str, row: int) -> int:
        numbers = np.concatenate([sheet.rows for sheet in self.tables[table].sheets])
        return int(numbers[row]) if row < len(numbers) else row + 1

    def source(self, table: str) -> str:
        return self.tables[table].source if table in self.tables else table

    def _fault(self, message: str, ends_reading: bool = False) -> None:
        self.problems.add(InputError(message))
        self.is_whole &= not ends_reading

    # Tables

    def _titles(self) -> dict[str, str]:
        """The sheet or file that holds each table."""
        book = self.book
        titles = {key(title): title for title in book.names if key(title) in _TITLES}
        for title in book.names:  # a spreadsheet exports its sheets as `book - assets.csv`
            tail = key(title.rpartition("-")[2])
            if tail in _TITLES and tail not in titles and "assets" not in map(key, book.names):
                titles[tail] = title
        absent = [table for table in _COLUMNS if table not in titles.keys() | _NEWER_TABLES]
        for title in book.names:
            if key(title) in map(key, titles.values()):
                continue
            words = {word.removesuffix("s") + "s" for word in re.split(r"[\W_]+", title.casefold())}
            near = nearest(title, absent, 0.75) or next((t for t in absent if t in words), None)
            if near or self.strict:
                remedy = f"Did you mean {near!r}? Rename it" if near else hint(title, _TITLES)
                self._fault(f"{book.source}: {title!r} is no table of a plant. {remedy}.", True)
                titles |= {near: title} if near else {}
            elif key(title.rpartition("-")[2]) not in _REMARKS and not self._is_blank(title):
                self.notes.append(
                    f"{book.source}: {title!r} is left out, as a plant's tables are "
                    f"{', '.join(_TITLES)}."
                )
        for title in book.hidden:
            if key(title) in absent:
                cause = "is hidden. Show it, or rename or delete it to plan without it"
                self._fault(f"{book.source}: the sheet {title!r} {cause}.", True)
                titles[key(title)] = title
            elif key(title) in {*_NEWER_TABLES, *RECORDS}:
                self.notes.append(
                    f"{book.source}: the sheet {title!r} is hidden, so it is left out."
                )
        return titles

    def _open_records(self, titles: Mapping[str, str]) -> None:
        for table in (table for table in RECORDS if table in titles):
            try:
                if opened := self.book.table(titles[table], exports.KNOWN):
                    self.records[table], opened.problems = opened, None
                    refuse_size(table, len(opened), self)
            except InputError as error:
                self.records[table] = error
        for table in (RECORDS.keys() & titles.keys()) - self.records.keys() if self.records else ():
            self.notes.append(f"{self.book.source}: the table {table!r} has no rows to learn from.")

    def _is_blank(self, title: str) -> bool:
        try:
            return self.book.table(title, []) is None
        except InputError:
            return False

    def _has_other_purpose(self, table: str, title: str) -> bool:
        try:
            if (opened := self.book.table(title, _known(table))) is None:
                return False
            found = headers.match(opened.names, _COLUMNS[table]).keys()
        except InputError:
            found = {}.keys()
        needed = _NEWER_TABLES[table]
        lacking = sorted(needed - found) + ["component or type"] * found.isdisjoint(
            ("component", "type")
        )
        if lacking:
            cause = f"is left out, as it has no column {', and no '.join(lacking)}"
            self.notes.append(f"{self.book.source}: {title!r} {cause}.")
        return bool(lacking)

    def _open(self, table: str, title: str | None) -> None:
        if (
            title
            and table in _NEWER_TABLES
            and not self.strict
            and self._has_other_purpose(table, title)
        ):
            return
        try:
            opened = self.book.table(title, _known(table)) if title else None
        except InputError as error:
            self._fault(str(error), True)
            return
        if opened is None:
            if table in self.needed and title not in self.book.hidden:
                cause = "is empty. Fill it in" if title else "is missing. Add it"
                remedy = "`mendgym template` writes an example"
                self._fault(f"{self.book.source}: the table {table!r} {cause}; {remedy}.", True)
            return
        self.tables[table] = opened
        if refuse_size(table, len(opened), self):
            self.problems.raise_all()
        with self.problems.caught():
            self._find_columns(table, opened)
        self.is_whole &= table in self.headers

    def _find_columns(self, table: str, opened: Table) -> None:
        columns = _COLUMNS[table]
        if not opened.sheets[0].has_header:
            raise opened.fault(f"has no header row. Add one: {', '.join(columns)}.")
        found, described, newer = {}, set(), (*NEWER, *_NEWER_OF_SLOTS, "mode")
        fate = "is only carried as a note" if table in _LIVES else "is left out"
        for name, (header, *others) in headers.match(opened.names, columns).items():
            if others:
                cause = f"columns {header!r} and {others[0]!r} both give {name!r}"
                raise opened.fault(f"{cause}. Rename or remove one.")
            is_everyday = name in (*_EVERYDAY, *_NEWER_OF_SLOTS)
            if is_everyday and is_description(opened, header, name, columns[name].holds):
                opened.note_column(
                    header, f"{fate}, as most of its cells are no {name!r} to plan with"
                )
                described.add(name)
            else:
                found[name] = header
        for header in [header for header in opened.names if header not in found.values()]:
            absent = [name for name in columns if name not in found and name != "unit"]
            absent += [date for day, date in headers.DATES.items() if day in absent]
            absent = [name for name in absent if name not in {*found, *described}]
            if near := headers.nearly(header, [name for name in absent if name not in newer]):
                opened.refuse_column(header, f"is not known. Did you mean {near!r}? Rename it")
                found[near] = header
            elif near := headers.nearly(header, absent):
                opened.note_column(header, f"{fate}. Did you mean {near!r}?")
            else:
                self._note_other_column(table, opened, header)
        required = [*filter(None, [_KEYS.get(table)]), *_REQUIRED.get(table, ())]
        if table == "assets" and opened.is_folder and len(opened) == len(opened.sheets):
            required = []  # each file is one asset, and gives it its name
        for name in required:
            if name not in found and headers.DATES.get(name) not in found:
                opened.used.update(found.values())
                raise opened.missing([name])
        self.headers[table] = found

    def _note_other_column(self, table: str, opened: Table, header: str) -> None:
        if table in _LIVES:
            homes = {"groups": TABLES["groups"], "spares": TABLES["spares"], "settings": SETTINGS}
            for home, columns in homes.items():
                if headers.meaning(header, columns) in columns.keys() - ASSETS.keys():
                    cause = f"is only carried as a note. To plan with it, give it in {home}"
                    opened.note_column(header, cause)
        elif key(header) not in _REMARKS and opened.filled(header).any():
            cause = f"is left out, as the columns of {table} are {', '.join(_COLUMNS[table])}"
            opened.note_column(header, cause)

    # Rows

    def _rows(self, table: str) -> list[Row]:
        opened, found = self.tables[table], self.headers[table]
        columns: dict[str, list[Any]] = {}
        for name, column in TABLES[table].items():
            if column.holds == "day":
                columns[name] = self._days(
                    opened, found.get(name), found.get(headers.DATES.get(name, ""))
                )
            elif name in found and column.holds == "name":
                columns[name] = self._names(table, name)
            elif name in found:
                columns[name] = self.cells.read(opened, found[name], name, column.holds)
        if table in _LIVES:
            others = [header for header in opened.names if header not in found.values()]
            notes = {unescape(header): texts(opened, header) for header in others}
            columns["notes"] = [
                {header: cells[row] for header, cells in notes.items() if cells[row]}
                for row in range(len(opened))
            ]
        if table == "assets" and "component" not in found:
            columns["component"] = [sheet.stem for sheet in opened.sheets]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        if table == "slots":
            first: dict[tuple[Any, ...], int] = {}
            for row, cells in enumerate(rows):
                if first.setdefault(tuple(cells.values()), row) != row:
                    self.warn(
                        table, row, "day", "repeats a row above, and counts as a further slot"
                    )
        return rows

    def _names(self, table: str, name: str) -> list[str | None]:
        """A word for a gap, such as `-` or `NA`, is a name only where a row is named so."""
        opened, header = self.tables[table], self.headers[table][name]
        cells = texts(opened, header)
        opened.refuse_errors(header)
        if _KEYS.get(table) == name:
            self.names.update((name, name_key(cell)) for cell in cells)
        return [
            cell if said or (name, name_key(cell)) in self.names else None
            for cell, said in zip(cells, opened.filled(header), strict=True)
        ]

    def _days(self, opened: Table, day: str | None, date: str | None) -> list[Any]:
        """Each row's date if it has one, and otherwise its day."""
        values = np.full(len(opened), None, object)
        if date:
            values[:] = self.cells.read(opened, date, "date", "date")
        if day and (rest := np.array([value is None for value in values])).any():
            values[rest] = self.cells.read(opened.only(rest), day, "day", "day")
        return values.tolist()

    # Settings

    def _settings(self, overrides: Mapping[str, Any]) -> Row:
        settings: Row = {}
        for given, value in overrides.items():
            if name := self._setting_name(str(given), "settings"):
                if name in RECORD_SETTINGS and isinstance(value, list | tuple | set):
                    value = "; ".join(map(str, value))
                self.setting_places[name], settings[name] = "settings", value
                if value is not None and (isinstance(value, str) or given != name):
                    book = Book({"settings": {given: [value]}}, **self.book.options.model_dump())
                    book.problems = self.problems
                    own = book.table("settings", [])
                    if own and len(own):
                        holds = SETTINGS[name].holds
                        settings[name] = self.cells.read(own, own.names[0], name, holds)[0]
        if "settings" not in self.headers:
            return settings
        opened, found = self.tables["settings"], self.headers["settings"]
        measures = texts(opened, found["unit"]) if "unit" in found else [""] * len(opened)
        seen: dict[str, int] = {}
        for row, given in enumerate(texts(opened, found["setting"])):
            if not given and not opened.cell(row, found["value"]):
                continue
            name = self._setting_name(given, opened.place(row))
            if name in seen and name in exports.MEANINGS:  # a row for each word
                if name not in overrides:
                    words = settings[name], opened.cell(row, found["value"])
                    settings[name] = "; ".join(word for word in words if isinstance(word, str))
            elif name and (first := seen.setdefault(name, row)) != row:
                cause = f"the setting {name!r} appears twice. Keep one"
                self._fault(f"{opened.places(first, row)}: {cause}.")
            elif name and name not in settings:
                self.setting_places[name] = opened.place(row)
                cell = _as_column(opened.only([row]), found["value"], given, measures[row])
                settings[name] = self.cells.read(cell, given, name, SETTINGS[name].holds)[0]
        return settings

    def _setting_name(self, given: str, place: str) -> str | None:
        if name := headers.meaning(given, SETTINGS):
            return name
        near = headers.nearly(given, SETTINGS)
        remedy = f"Did you mean {near!r}? Correct it" if near else hint(given, SETTINGS)
        self._fault(f"{place}: {given!r} is no setting. {remedy}.")
        return None


def _as_column(row: Table, header: str, name: str, unit: str) -> Table:
    """A setting's value as a column that bears its name, so that its unit is read like any."""
    for sheet in row.sheets:
        index = sheet.index(header) or 0
        sheet.names = [name if place == index else "" for place in range(len(sheet.names))]
        sheet.measures = {index: unit} if unit else {}
    return row.only([0])  # a copy, which looks up the new name
