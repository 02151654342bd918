"""A table's columns by name, and errors that name the file, the row and the column."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from mendgym.data.problems import CellError, Problems
from mendgym.data.tables.headers import Lookup, bare_key, is_named, key, misspelt, stem_key
from mendgym.data.tables.options import Format
from mendgym.data.tables.sheet import UNSAVED, Sheet, as_text, distinct
from mendgym.data.tables.sources import open_sheets
from mendgym.data.writing import unescape
from mendgym.errors import InputError, warn


class Columns:
    """The rows of a file, or of a folder's files one after another."""

    def __init__(self, source: Any, sheets: list[Sheet], options: Format, notes: list[str]) -> None:
        self.sheets, self.options, self.notes = sheets, options, notes
        self.is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
        self.source = sheets[0].source if len(sheets) == 1 else str(source)
        self.used: set[str] = set()
        self.problems: Problems | None = None
        """While it is set, bad cells are added to it in place of being raised."""
        self._starts = np.cumsum([0] + [len(sheet.rows) for sheet in sheets])
        self.label_columns: list[str] = []
        """Names such as 1.5 say nothing of the table's decimal mark."""
        self.unit_column: str | None = None
        """The column that gives the unit of each row's bare numbers."""
        self._marks: dict[str, set[str]] = {}

    @classmethod
    def open(cls, source: Any, known: Iterable[str | None], **format_options: Any) -> Self:
        """`known` are the column names by which the header and the right sheet are told."""
        options = Format(**format_options)
        notes: list[str] = []
        return cls(source, open_sheets(source, known_keys(known), options, notes), options, notes)

    def only(self, rows: Any) -> Self:
        """These rows alone, by position or mask. They keep their order and their numbers."""
        keep = np.zeros(len(self), bool)
        keep[rows] = True
        masks = np.split(keep, self._starts[1:-1])
        sheets = [sheet.only(own) for sheet, own in zip(self.sheets, masks, strict=True)]
        part = type(self)(self.source, sheets, self.options, self.notes)
        part.used, part.problems, part.unit_column = self.used, self.problems, self.unit_column
        return part

    def __len__(self) -> int:
        return int(self._starts[-1])

    def warn(self) -> None:
        """Tell the user what was left out or assumed. A folder's like notes are told once."""
        alike: dict[str, list[str]] = {}
        for note in dict.fromkeys(self.notes):
            gist = note.partition(": ")[2].partition(", which gives")[0]
            alike.setdefault(gist, []).append(note)
        for first, *rest in alike.values():
            more = f" The like holds for {len(rest)} more." if rest else ""
            warn(first + more)

    # Columns by name

    @cached_property
    def names(self) -> list[str]:
        """Every column, as the first file that has it spells it."""
        names = list(self.sheets[0].names)
        for sheet in self.sheets[1:]:
            seen = set(map(key, names))
            names += [name for name in sheet.names if key(name) not in seen]
        return names

    @cached_property
    def _index(self) -> Lookup:
        return Lookup(self.names, self.source)

    @property
    def unused(self) -> list[str]:
        return [name for name in self.names if name not in self.used]

    def matching(self, usual: Sequence[str], timed: bool = False) -> list[str]:
        """The unused columns that have one of the `usual` names, in the order of those.

        With `timed`, a name may end in any unit of time: `lead_days` finds `Lead weeks`.
        """
        found = [self.names[i] for i in self._index.all(usual)]
        for name in (name for name in usual if timed and len(name) > 1):
            found += [own for own in self.names if is_named(own, name, "days")]
        return [name for name in dict.fromkeys(found) if name not in self.used]

    def find(self, usual: Sequence[str], flag: str = "", timed: bool = False) -> str | None:
        """The first of the `matching` columns, which then counts as used."""
        name = next(iter(self.matching(usual, timed)), None)
        if name is not None:
            self.used.add(name)
            if flag:
                self.note_rival(name, usual, flag)
        return name

    def note_rival(self, name: str, usual: Sequence[str], flag: str) -> None:
        if bare_key(name) != flag and (rivals := self.matching(usual)):
            self.note(
                f"the {flag} is read from {name!r}, not from {rivals[0]!r}. Choose with --{flag}."
            )

    def require_all(self, names: Sequence[str], flag: str) -> list[str]:
        """The columns that a user named. `a,b` is two, unless the table has a column so named."""
        split = ([name] if self._index(name) is not None else name.split(",") for name in names)
        return [self.require([part.strip()], flag) for parts in split for part in parts]

    def require(self, usual: Sequence[str], flag: str = "", timed: bool = False) -> str:
        name = self.find(usual, flag, timed)
        if name is None:
            raise self.missing(usual, flag)
        return name

    def lookalike(self, usual: Sequence[str], cutoff: float = 0.75) -> str | None:
        """An unused column whose name may be one of these, mistyped."""
        found = (own for name in usual for own in self.unused if misspelt(own, [name], cutoff))
        return next(found, None)

    def missing(self, usual: Sequence[str], flag: str = "") -> InputError:
        if not self.sheets[0].has_header:
            way = f", or name the columns by position, as in --{flag} column_1" if flag else ""
            return self.fault(f"has no header row. Add one{way}.")
        if taken := [name for name in self.used if key(name) == key(usual[0])]:
            return self.fault(f"column {taken[0]!r} is named for two purposes")
        near = self.lookalike(usual) or self.lookalike(usual[:1], 0.6)
        hint = f"Did you mean {near!r}?" if near else f"Its columns are {listed(self.names)}."
        way = f"Name the column with --{flag}." if flag else "Rename or add the column."
        return self.fault(f"has no column {usual[0]!r}. {hint} {way}")

    def note_lookalike(self, usual: Sequence[str]) -> None:
        if near := self.lookalike(usual):
            self.note(f"column {near!r} is not read as {usual[0]!r}. If it is mistyped, rename it.")

    def leave_out(self, names: Sequence[str], why: str) -> None:
        if names:
            self.note(f"left out, {why}: {listed(names)}.")

    # Places

    def place(self, row: int) -> str:
        sheet, position = self._locate(row)
        return f"{sheet.source}, row {sheet.rows[position]}"

    def places(self, first: int, second: int) -> str:
        (sheet, i), (other, j) = self._locate(first), self._locate(second)
        if sheet is other:
            return f"{sheet.source}, rows {sheet.rows[min(i, j)]} and {sheet.rows[max(i, j)]}"
        return f"{self.place(first)} and {self.place(second)}"

    def cell(self, row: int, name: str) -> str:
        sheet, position = self._locate(row)
        index = sheet.index(name)
        return "" if index is None else as_text(sheet.columns[index][position:][:1])[0].as_py()

    def error(self, row: int, name: str, cause: str) -> CellError:
        cell, (sheet, position) = self.cell(row, name), self._locate(row)
        shown = repr(cell if len(cell) <= 60 else cell[:57] + "...") if cell else "the cell"
        if cell == UNSAVED:
            shown = "the cell"
            cause = (
                "is a formula with no saved value. Open the workbook in a spreadsheet and save it"
            )
        message = f"{self.place(row)}, column {name!r}: {shown} {cause}."
        return CellError(message, sheet.source, sheet.title, int(sheet.rows[position]), name)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: {text}")

    def refuse_empty(self) -> None:
        if not len(self):
            raise self.fault("has no rows below its header")

    def rows_error(self, first: int, second: int, cause: str) -> InputError:
        return InputError(f"{self.places(first, second)}: {cause}")

    def column_error(self, sheet: Sheet, name: str, cause: str) -> CellError:
        message = f"{sheet.source}: column {name!r} {cause}."
        return CellError(message, sheet.source, sheet.title, None, name)

    def refuse_column(self, name: str, cause: str) -> None:
        self.report(self.column_error(self.sheets[0], name, cause))

    def note_column(self, name: str, cause: str) -> None:
        self.notes.append(str(self.column_error(self.sheets[0], name, cause)))

    def report(self, error: InputError) -> None:
        """Raise the error, or add it to the `problems` that are being collected."""
        if self.problems is None:
            raise error
        self.problems.add(error)

    def refuse(self, wrong: np.ndarray, name: str, cause: str, start: int = 0) -> None:
        """Report each cell of the column for which `wrong` is true."""
        if wrong.any():
            for row in np.flatnonzero(wrong)[: Problems.MOST].tolist():
                self.report(self.error(start + row, name, cause))

    def _locate(self, row: int) -> tuple[Sheet, int]:
        part = int(np.searchsorted(self._starts, row, side="right")) - 1
        return self.sheets[part], int(row - self._starts[part])

    def _parts(self, name: str, optional: bool = False) -> Iterator[tuple[Sheet, int | None, int]]:
        """Each sheet, its column of this name, and the table's row at which it starts."""
        for sheet, start in zip(self.sheets, self._starts.tolist(), strict=False):
            index = sheet.index(name)
            if index is None and not optional:
                raise InputError(
                    f"{sheet.source}: has no column {name!r}, which the folder's other files have. "
                    "Add it, or move the file out of the folder."
                )
            yield sheet, index, start

    def _columns(self, name: str, optional: bool = False) -> list[pa.Array]:
        return [
            pa.repeat("", len(sheet.rows)) if index is None else sheet.columns[index]
            for sheet, index, _ in self._parts(name, optional)
        ]

    def text(self, name: str, optional: bool = False) -> pa.Array:
        return pa.concat_arrays([as_text(column) for column in self._columns(name, optional)])

    def words(self, name: str) -> tuple[list[str], np.ndarray]:
        """The column's different cells as they were typed, and each row's place among them."""
        cells, codes = distinct(self.text(name, optional=True))
        return self._as_typed(cells), codes

    def _as_typed(self, cells: list[str]) -> list[str]:
        cells = [unicodedata.normalize("NFC", cell) for cell in cells]
        return list(map(unescape, cells)) if any(own.delimiter for own in self.sheets) else cells


def known_keys(names: Iterable[str | None]) -> set[str]:
    return {form(name) for name in names if name for form in (bare_key, stem_key)} - {""}


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
