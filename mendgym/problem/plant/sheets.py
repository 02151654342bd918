"""Find the sheet or file of each of a plant's tables, and the header of each column."""

import re
from collections.abc import Mapping

import numpy as np

from mendgym.data.tables import Book, Table
from mendgym.data.tables.headers import key
from mendgym.errors import InputError
from mendgym.life import exports
from mendgym.problem.plant import headers
from mendgym.problem.plant.cells import is_description
from mendgym.problem.plant.columns import (
    ASSETS,
    NEWER,
    RECORDS,
    SETTINGS,
    TABLES,
    Column,
)
from mendgym.problem.plant.findings import Findings, hint, nearest
from mendgym.problem.plant.resolving import refuse_size

_TEXT = Column("name", "")
_COLUMNS = TABLES | {"settings": dict.fromkeys(("setting", "value", "unit"), _TEXT)}
_TITLES = (*_COLUMNS, *RECORDS)
KEYS = {
    "types": "type", "groups": "group", "spares": "part",
    "assets": "component", "pins": "component", "settings": "setting",
}  # fmt: skip
LIVES = ("assets", "types", "modes")
_REQUIRED = {"pins": ("day", "action"), "slots": ("day",), "settings": ("value",)}
# Registers use these words for descriptions too: a size of DN100, or an interval of "quarterly".
_EVERYDAY = ("installed", "size", "detection", "pm_interval", "inspection_interval")
_NEWER_OF_SLOTS = ("only", "shutdown")
# A release left these tables out, so one with another purpose is still left out. To count, it needs
# a component or a type, and these columns.
_NEWER_TABLES = {"modes": {"mode"}, "tasks": {"task", "every"}}
_REMARKS = {"guide", "readme", "note", "notes", "comment", "comments", "description", "meaning"}


def known_headers(table: str) -> list[str]:
    columns = _COLUMNS[table]
    aliases = (alias for name in columns for alias in headers.ALIASES.get(name, ()))
    return [*columns, *aliases, *(headers.DATES.get(name, name) for name in columns)]


class Sheets(Findings):
    """The opened `tables`, and the `headers` of their columns.

    It names each finding by the user's own file, row and header.
    """

    def __init__(self, book: Book, strict: bool, needed: tuple[str, ...]) -> None:
        super().__init__({})
        self.book, self.strict = book, strict
        self.problems, self.needed = book.problems, needed
        self.tables: dict[str, Table] = {}
        self.headers: dict[str, dict[str, str]] = {}
        self.setting_places: dict[str, str] = {}
        self._missed: set[tuple[str, str, str]] = set()

    def open_all(self) -> None:
        titles = self._titles()
        self._open_records(titles)
        for table in _COLUMNS:
            self._open(table, titles.get(table))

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

    def fault(self, message: str, ends_reading: bool = False) -> None:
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
                self.fault(f"{book.source}: {title!r} is no table of a plant. {remedy}.", True)
                titles |= {near: title} if near else {}
            elif key(title.rpartition("-")[2]) not in _REMARKS and not self._is_blank(title):
                self.notes.append(
                    f"{book.source}: {title!r} is left out, as a plant's tables are "
                    f"{', '.join(_TITLES)}."
                )
        for title in book.hidden:
            if key(title) in absent:
                cause = "is hidden. Show it, or rename or delete it to plan without it"
                self.fault(f"{book.source}: the sheet {title!r} {cause}.", True)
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
            if (opened := self.book.table(title, known_headers(table))) is None:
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
            opened = self.book.table(title, known_headers(table)) if title else None
        except InputError as error:
            self.fault(str(error), True)
            return
        if opened is None:
            if table in self.needed and title not in self.book.hidden:
                cause = "is empty. Fill it in" if title else "is missing. Add it"
                remedy = "`mendgym template` writes an example"
                self.fault(f"{self.book.source}: the table {table!r} {cause}; {remedy}.", True)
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
        fate = "is only carried as a note" if table in LIVES else "is left out"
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
        required = [*filter(None, [KEYS.get(table)]), *_REQUIRED.get(table, ())]
        if table == "assets" and opened.is_folder and len(opened) == len(opened.sheets):
            required = []  # each file is one asset, and gives it its name
        for name in required:
            if name not in found and headers.DATES.get(name) not in found:
                opened.used.update(found.values())
                raise opened.missing([name])
        self.headers[table] = found

    def _note_other_column(self, table: str, opened: Table, header: str) -> None:
        if table in LIVES:
            homes = {"groups": TABLES["groups"], "spares": TABLES["spares"], "settings": SETTINGS}
            for home, columns in homes.items():
                if headers.meaning(header, columns) in columns.keys() - ASSETS.keys():
                    cause = f"is only carried as a note. To plan with it, give it in {home}"
                    opened.note_column(header, cause)
        elif key(header) not in _REMARKS and opened.filled(header).any():
            cause = f"is left out, as the columns of {table} are {', '.join(_COLUMNS[table])}"
            opened.note_column(header, cause)
