"""Read a plant from a workbook, a folder of tables, or tables in memory."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mendgym.data.tables import Book, Table
from mendgym.data.tables.headers import key
from mendgym.data.writing import unescape
from mendgym.errors import InputError
from mendgym.life import exports
from mendgym.problem.plant import headers
from mendgym.problem.plant.cells import Cells, texts
from mendgym.problem.plant.columns import (
    RECORD_SETTINGS,
    SETTINGS,
    TABLES,
    name_key,
)
from mendgym.problem.plant.findings import Findings, Row, hint
from mendgym.problem.plant.rows import cells_of
from mendgym.problem.plant.sheets import KEYS, LIVES, Sheets, known_headers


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
        table = Table.open(source, known_headers(name), **format_options)
        found[name] = set(headers.match(table.names, TABLES[name]))
    rul = {"rul_mean", "rul_std", "life"}
    # The labels and the age mean nothing on their own, and a fleet has always let them be.
    usual = rul | {"component", "repairs", "type", "trade", "part", "group", "age"}
    is_fleet = rul <= found["assets"] <= usual and found["slots"] <= {"day", "date", "capacity"}
    return not is_fleet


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
    kind = "asset" if title in LIVES else str(title)[:-1]
    for row in table:
        is_own = dataclasses.is_dataclass(row) and type(row).__name__.lower() == kind
        if not is_own and not isinstance(row, Mapping):
            raise InputError(f"{title}: {row!r:.80} is no row of this table")
        rows += cells_of(row) if is_own else [row]
    if not rows:
        return {"day": [], "capacity": []} if title == "slots" else None
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


class _Reader(Sheets):
    """Reads the cells of the sheets."""

    def __init__(self, book: Book, strict: bool, needed: tuple[str, ...]) -> None:
        super().__init__(book, strict, needed)
        self.cells = Cells()
        self.names: set[tuple[str, str]] = set()
        """The types, groups and parts that have a row."""

    def read(self, overrides: Mapping[str, Any]) -> tuple[dict[str, list[Row]], Row]:
        self.open_all()
        self.cells.lives = [(self.tables[t], self.headers[t]) for t in LIVES if t in self.headers]
        rows = {}
        for table in sorted(TABLES, key=lambda table: table in LIVES):
            with self.problems.caught():
                rows[table] = self._rows(table) if table in self.headers else []
            self.is_whole &= table in rows
        settings = self._settings(overrides)
        for message in self.cells.money_faults():
            self.fault(message)
        for opened in self.tables.values():
            self.notes += opened.notes
        return {table: rows.get(table, []) for table in TABLES}, settings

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
        if table in LIVES:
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
        if KEYS.get(table) == name:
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
                self.fault(f"{opened.places(first, row)}: {cause}.")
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
        self.fault(f"{place}: {given!r} is no setting. {remedy}.")
        return None


def _as_column(row: Table, header: str, name: str, unit: str) -> Table:
    """A setting's value as a column that bears its name, so that its unit is read like any."""
    for sheet in row.sheets:
        index = sheet.index(header) or 0
        sheet.names = [name if place == index else "" for place in range(len(sheet.names))]
        sheet.measures = {index: unit} if unit else {}
    return row.only([0])  # a copy, which looks up the new name
