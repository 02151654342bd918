"""What is wrong with a plant, and what its author should know, collected to be told at once."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from mendgym.data.problems import CellError, Problems
from mendgym.problem.plant.columns import is_blank, name_key

Row = dict[str, Any]
UNREADABLE: Any = object()
"""Stands for a cell whose fault has been reported."""


class Warned(NamedTuple):
    text: str
    gist: tuple[str, str] | None
    """What a changed copy of the plant would find again. None if it could not."""


class Findings:
    """Faults and warnings by table, row (from 0) and column. A setting is a column with no row."""

    def __init__(self, tables: Mapping[str, Sequence[Row]]) -> None:
        self._tables = tables
        self.problems = Problems()
        self._warnings: dict[tuple[str, str, str, bool], dict[int | None, None]] = {}
        self.notes: list[str] = []
        """Warnings that name their own place."""
        self.is_whole = True
        """Whether every table could be read. If not, names cannot be matched across them."""
        self.records: dict[str, Any] = {}
        """The history and the readings, as they were opened, or the error in opening one."""

    def describe(self, table: str, row: int | None, column: str, cause: str) -> str:
        if row is None:
            return f"{table}, {column!r}: {cause}." if column else f"{table}: {cause}."
        cells = self._tables[table][row]
        names = (cells.get(key) for key in ("component", table[:-1], "part"))
        name = next((name for name in names if isinstance(name, str) and name), "")
        value = "" if is_blank(cells.get(column)) else f"{cells[column]!r:.60} "
        label = f" ({name!s:.60})" if name else ""
        return f"{table}, row {row + 1}{label}, column {column!r}: {value}{cause}."

    def row_number(self, table: str, row: int) -> int:
        """The number by which the user knows a row."""
        return row + 1

    def source(self, table: str) -> str:
        """The name by which the user knows a table."""
        return table

    def refuse(self, table: str, row: int | None, column: str, cause: str) -> None:
        """Note a fault. Of several in one cell, the first is kept."""
        text = self.describe(table, row, column, cause) if self.has_room(table, column) else cause
        number = None if row is None else self.row_number(table, row)
        self.problems.add(CellError(text, self.source(table), "", number, column))

    def refuse_unknown(
        self, table: str, row: int | None, column: str, name: str, home: str, known: Iterable[str]
    ) -> None:
        """A name that is not among those `known` in the table `home`."""
        names = list(known) if self.has_room(table, column) else []
        remedy = f"{hint(name, names)}, or add" if names else "Add"
        given = f"{name!r} " if row is None else ""
        self.refuse(table, row, column, f"{given}is not in {home}. {remedy} a row there")

    def has_room(self, table: str, column: str) -> bool:
        """Whether one more fault in this column would be shown, and so is worth a hint."""
        return self.problems.has_room(self.source(table), column)

    def warn(self, table: str, row: int | None, column: str, cause: str) -> None:
        """Warn of a cell that is filled in or left out, and so leaves no trace in the plant."""
        self._warnings.setdefault((table, column, cause, False), {})[row] = None

    def remark(self, table: str, row: int | None, column: str, cause: str) -> None:
        """Warn of something that can be seen in the finished plant."""
        self._warnings.setdefault((table, column, cause, True), {})[row] = None

    def warnings(self) -> tuple[Warned, ...]:
        """Those with one cause are told once."""
        return tuple(Warned(note, None) for note in dict.fromkeys(self.notes)) + tuple(
            Warned(
                self.describe(table, next(iter(rows)), column, cause) + _others(len(rows) - 1),
                (column, cause) if is_remark else None,
            )
            for (table, column, cause, is_remark), rows in self._warnings.items()
        )


def _others(count: int) -> str:
    return f" The same holds for {count:,} more row{'s' * (count > 1)}." if count else ""


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    spellings = {name_key(other): other for other in known}
    close = difflib.get_close_matches(name_key(name), spellings, 1, cutoff)
    return spellings[close[0]] if close else None


def hint(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or else the first few, as the start of a remedy."""
    names = list(known)
    if close := nearest(name, names):
        return f"Did you mean {close!r}? Correct it"
    listed = ", ".join(map(repr, islice(names, 12))) + ", ..." * (len(names) > 12)
    return f"Choose from {listed}"
