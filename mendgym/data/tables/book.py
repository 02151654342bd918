"""Several named tables in one place: a workbook's sheets, a folder's files, or DataFrames."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from mendgym.data.problems import EmptyFileError, Problems
from mendgym.data.tables import sources
from mendgym.data.tables.columns import known_keys
from mendgym.data.tables.headers import key
from mendgym.data.tables.options import Format
from mendgym.data.tables.table import Table
from mendgym.errors import InputError


class Book:
    """Opens its source once. Its tables add their bad cells to `problems`, and raise none."""

    def __init__(self, source: Any, **format_options: Any) -> None:
        self.options, self.problems = Format(**format_options), Problems()
        self._workbook, self.source = None, "tables"
        if isinstance(source, Mapping):
            self._parts = [(str(name), table) for name, table in source.items()]
            return
        if not isinstance(source, str | os.PathLike):
            kind = type(source).__name__
            raise InputError(f"give a workbook, a folder or a mapping of tables, got {kind}")
        with sources.reading(source) as path:
            self.source = str(path)
            if path.is_dir():
                self._parts = [(file.stem, file) for file in sources.tables_in(path, [])]
            elif (raw := sources.read_bytes(path)).startswith(sources.WORKBOOKS):
                from mendgym.data.tables.workbooks import Workbook  # loads openpyxl

                self._workbook = Workbook(raw, self.source)
                self._parts = [(title, title) for title in self._workbook.titles]
            else:
                raise InputError(f"{path}: is one table. Give a workbook or a folder of tables.")

    @property
    def names(self) -> list[str]:
        """The visible sheets, the files without their extensions, or the mapping's keys."""
        return [name for name, _ in self._parts]

    @property
    def hidden(self) -> list[str]:
        """The workbook's hidden sheets, which `table` does not find."""
        return self._workbook.hidden if self._workbook else []

    def table(self, name: str, known: Iterable[str | None]) -> Table | None:
        """The table of this name, in any case and spacing. None if it is absent or blank."""
        found = [part for title, part in self._parts if key(title) == key(name)]
        if len(found) > 1:
            raise InputError(f"{self.source}: has {len(found)} tables named {name!r}. Keep one.")
        if not found or found[0] is None or (self._workbook and self._workbook.is_blank(found[0])):
            return None
        notes: list[str] = []
        try:
            if self._workbook:
                sheets = [self._workbook.read(found[0], known_keys(known), notes)]
                sheets[0].tidy(notes)
            else:
                sheets = sources.open_sheets(found[0], known_keys(known), self.options, notes, name)
        except EmptyFileError:
            return None
        table = Table(found[0] if not self._workbook else None, sheets, self.options, notes)
        table.problems = self.problems
        return table
