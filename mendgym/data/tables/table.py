"""A user's table as typed columns, with errors that name the file, the row and the column."""

import difflib
import os
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data.tables import dates, numbers
from mendgym.data.tables.headers import Lookup, bare_key, key
from mendgym.data.tables.options import Format
from mendgym.data.tables.sheet import Sheet, as_text, is_text, mask
from mendgym.data.tables.sources import natural_order, open_sheets
from mendgym.data.writing import unescape
from mendgym.errors import InputError, MendgymWarning

_TRUTHS = dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y", "x", "ja", "wahr"], 1.0)
_TRUTHS |= dict.fromkeys(["0", "0.0", "0,0", "false", "no", "n", "nein", "falsch"], 0.0)
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")


class Table:
    """The rows of a file, or of a folder's files one after another."""

    def __init__(self, source: Any, sheets: list[Sheet], options: Format, notes: list[str]) -> None:
        self.sheets, self.options, self.notes = sheets, options, notes
        self.is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
        self.source = sheets[0].source if len(sheets) == 1 else str(source)
        self.used: set[str] = set()
        self._starts = np.cumsum([0] + [len(sheet.rows) for sheet in sheets])
        self._labels: str | None = None
        self._marks: dict[str, set[str]] = {}

    @classmethod
    def open(cls, source: Any, known: Iterable[str | None], **format_options: Any) -> "Table":
        """`known` are the column names by which the header and the right sheet are told."""
        options, keys = Format(**format_options), {bare_key(name) for name in known if name}
        notes: list[str] = []
        return cls(source, open_sheets(source, keys - {""}, options, notes), options, notes)

    def __len__(self) -> int:
        return int(self._starts[-1])

    def warn(self) -> None:
        """Tell the user what was left out or assumed. A folder's like notes are told once."""
        alike: dict[str, list[str]] = {}
        for note in self.notes:
            gist = note.partition(": ")[2].partition(", which gives")[0]
            alike.setdefault(gist, []).append(note)
        for first, *rest in alike.values():
            more = f" The like holds for {len(rest)} more." if rest else ""
            warnings.warn(first + more, MendgymWarning, stacklevel=3)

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

    def find(self, usual: Sequence[str], flag: str = "") -> str | None:
        """The unused column with the first of the `usual` names that the table has."""
        found = [self.names[i] for i in dict.fromkeys(map(self._index, usual)) if i is not None]
        found = [name for name in found if name not in self.used]
        if len(found) > 1 and flag and bare_key(found[0]) != flag:
            self.notes.append(
                f"{self.source}: the {flag} is read from {found[0]!r}, not from {found[1]!r}. "
                f"Choose with --{flag}."
            )
        self.used.update(found[:1])
        return found[0] if found else None

    def require(self, usual: Sequence[str], flag: str = "") -> str:
        name = self.find(usual, flag)
        if name is None:
            raise self.missing(usual, flag)
        return name

    def lookalike(self, usual: Sequence[str], cutoff: float = 0.75) -> str | None:
        """An unused column whose name may be one of these, mistyped."""
        unused = {bare_key(name): name for name in self.unused}
        for name in usual:
            for near in difflib.get_close_matches(key(name), unused, 1, cutoff):
                return unused[near]
        return None

    def missing(self, usual: Sequence[str], flag: str = "") -> InputError:
        if not self.sheets[0].has_header:
            way = f", or name the columns by position, as in --{flag} column_1" if flag else ""
            return InputError(f"{self.source}: has no header row. Add one{way}.")
        if taken := [name for name in self.used if key(name) == key(usual[0])]:
            return InputError(f"{self.source}: column {taken[0]!r} is named for two purposes")
        near = self.lookalike(usual) or self.lookalike(usual[:1], 0.6)
        hint = f"Did you mean {near!r}?" if near else f"Its columns are {listed(self.names)}."
        way = f"Name the column with --{flag}." if flag else "Rename or add the column."
        return InputError(f"{self.source}: has no column {usual[0]!r}. {hint} {way}")

    def note_lookalike(self, usual: Sequence[str]) -> None:
        if near := self.lookalike(usual):
            self.notes.append(
                f"{self.source}: column {near!r} is not read as {usual[0]!r}. "
                "If it is mistyped, rename it."
            )

    def leave_out(self, names: Sequence[str], why: str) -> None:
        if names:
            self.notes.append(f"{self.source}: left out, {why}: {listed(names)}.")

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

    def error(self, row: int, name: str, cause: str) -> InputError:
        cell = self.cell(row, name)
        shown = repr(cell if len(cell) <= 60 else cell[:57] + "...") if cell else "the cell"
        return InputError(f"{self.place(row)}, column {name!r}: {shown} {cause}.")

    def refuse(self, wrong: np.ndarray, name: str, cause: str, start: int = 0) -> None:
        if wrong.any():
            raise self.error(start + int(wrong.argmax()), name, cause)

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

    # Values

    def labels(self, name: str | None) -> tuple[list[str], np.ndarray]:
        """The names as typed, in natural order, and each row's place among them.

        A file without the column gives its own name to all its rows.
        """
        self._labels, parts = name, []
        for sheet in self.sheets:
            index = None if name is None else sheet.index(name)
            own = sheet.stem or "1"
            parts.append(pa.repeat(own, len(sheet.rows)) if index is None else sheet.text(index))
        coded = pa.concat_arrays(parts).dictionary_encode()
        typed = [unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()]
        if any(sheet.delimiter for sheet in self.sheets):
            typed = [unescape(text) for text in typed]
        ranks = {text: rank for rank, text in enumerate(sorted(set(typed), key=natural_order))}
        codes = np.array([ranks[text] for text in typed], np.int64)[coded.indices.to_numpy()]
        if "" in ranks:
            self.refuse(codes == ranks[""], name or "", "is empty. Put the name on every row")
        spellings: dict[str, str] = {}
        for text in ranks:
            if (other := spellings.setdefault("".join(text.casefold().split()), text)) != text:
                self.notes.append(
                    f"{self.source}: {other!r} and {text!r} are kept apart. "
                    "If they are one, spell them alike."
                )
                break
        return list(ranks), codes

    def holds_numbers(self, name: str) -> bool:
        columns = [
            column for column in self._columns(name, True) if column.null_count < len(column)
        ]
        if any(not is_text(column) for column in columns):
            return not any(pa.types.is_timestamp(column.type) for column in columns)
        return bool(columns) and numbers.mostly_numbers(pa.concat_arrays(columns))

    def holds_clock_times(self, name: str) -> bool:
        return bool(numbers.matches(self.text(name)[:1], f"(?i)^{dates.CLOCK}").any())

    def numbers(self, name: str, gaps: bool = False) -> np.ndarray:
        """float64. With `gaps`, an empty cell is NaN, and otherwise an error."""
        parts = []
        for sheet, index, start in self._parts(name, optional=gaps):
            if index is None:
                self.notes.append(f"{sheet.source}: has no column {name!r}, read as empty.")
                parts.append(np.full(len(sheet.rows), np.nan))
            elif is_text(sheet.columns[index]):
                parts.append(self._parse_numbers(sheet, index, name, start, gaps))
            else:
                column = sheet.columns[index]
                if pa.types.is_timestamp(column.type):
                    self.refuse(mask(column.is_valid()), name, "is a date, not a number", start)
                    column = column.cast(pa.int64())
                parts.append(column.to_numpy(zero_copy_only=False))
        values = np.concatenate(parts, dtype=np.float64)
        self.refuse(np.isinf(values), name, "is not a finite number. Correct it")
        if not gaps:
            self.refuse(np.isnan(values), name, "has no value. Fill it in, or remove the row")
        return values

    def _parse_numbers(
        self, sheet: Sheet, index: int, name: str, start: int, gaps: bool
    ) -> np.ndarray:
        text, exact = sheet.columns[index], sheet.exact.get(index)
        if exact is not None:
            text = pc.if_else(np.isnan(exact), text, "")
        mark = self.options.decimal or numbers.proven_mark(text)
        mark = mark or self._borrowed_mark(sheet, text, name, start)
        values, wrong = numbers.parse(text, mark)
        if gaps and wrong.any():
            faults = mask(pc.is_in(text, numbers.SPREADSHEET_ERRORS))
            if faults.any():
                cause = "is a spreadsheet's error; such cells are read as empty"
                self.notes.append(str(self.error(start + int(faults.argmax()), name, cause)))
            wrong = wrong & ~faults
        if wrong.any():
            cause = "is not a number. Correct it" + ", or leave it empty" * gaps
            if numbers.mostly_numbers(text[int(wrong.argmax()) :][:1]):
                cause = f"does not fit the column's decimal mark, {mark!r}. Use one mark throughout"
            self.refuse(wrong, name, cause, start)
        return values if exact is None else np.where(np.isnan(exact), values, exact)

    def _borrowed_mark(self, sheet: Sheet, text: pa.Array, name: str, start: int) -> str:
        """The decimal mark for a column whose own cells do not show it."""
        has_comma = numbers.holds(text, ",")
        if not has_comma and not numbers.holds(text, "."):
            return "."
        doubtful = numbers.matches(text, numbers.DOUBTFUL)
        if not doubtful.any():
            return "."
        row = start + int(doubtful.argmax())
        marks = self._proven_marks(sheet) or self._folder_marks
        if marks == {","} and not has_comma and sheet.delimiter != ";":
            cause = "is read as thousands, since other columns have decimal commas (see --decimal)"
            self.notes.append(str(self.error(row, name, cause)))
        if len(marks) == 1:
            return next(iter(marks))
        if not has_comma and sheet.delimiter != ";":
            return "."
        cause = (
            "could hold a decimal mark or a thousands separator. Give --decimal . or --decimal ,"
        )
        raise InputError(str(self.error(row, name, cause)).removesuffix("."))

    @cached_property
    def _folder_marks(self) -> set[str]:
        return set().union(*map(self._proven_marks, self.sheets))

    def _proven_marks(self, sheet: Sheet) -> set[str]:
        if sheet.source not in self._marks:
            labels = None if self._labels is None else sheet.index(self._labels)
            marks = {
                numbers.proven_mark(column)
                for index, column in enumerate(sheet.columns)
                if index != labels and index not in sheet.exact
                if is_text(column) and numbers.mostly_numbers(column)
            }
            self._marks[sheet.source] = {mark for mark in marks if mark}
        return self._marks[sheet.source]

    def truths(self, name: str) -> np.ndarray:
        """1 for yes, 0 for no and NaN for an empty cell."""
        coded = self.text(name, optional=True).dictionary_encode()
        gaps, codes = mask(pc.is_in(coded.dictionary, numbers.GAPS)), coded.indices.to_numpy()
        values = np.array([_TRUTHS.get(cell.lower(), -1) for cell in coded.dictionary.to_pylist()])
        values = np.where(gaps, np.nan, values)[codes]
        self.refuse(values < 0, name, "must be 1 or 0 (or yes or no, true or false)")
        return values

    def holds_dates(self, name: str) -> bool:
        """Whether a column of times has dates. Under `date`, 20270304 and 46450 are dates too."""
        if not self.holds_numbers(name):
            return True
        if bare_key(name) != "date":
            return False
        return bool(numbers.matches(self.text(name), r"^(\d{8}|[2-7]\d{4}([.,]\d+)?)$").all())

    def moments(self, name: str, clock: str | None = None, local: bool = False) -> np.ndarray:
        """datetime64[us], in UTC if the file has time zones, unless `local`."""
        columns = self._columns(name)
        if clock is None and all(pa.types.is_timestamp(column.type) for column in columns):
            columns = [pc.local_timestamp(column) if local else column for column in columns]
            moments = np.concatenate([column.to_numpy(zero_copy_only=False) for column in columns])
            self.refuse(np.isnat(moments), name, "has no value. Fill it in, or remove the row")
            return moments
        text = self.text(name)
        self.refuse(mask(pc.equal(text, "")), name, "has no value. Fill it in, or remove the row")
        if self.holds_numbers(name) and numbers.matches(text, r"^\d{5}([.,]\d+)?$").all():
            self.notes.append(f"{self.source}: column {name!r} is read as a spreadsheet's dates.")
            seconds = np.round(self.numbers(name) * 86_400).astype("timedelta64[s]")
            return _SPREADSHEET_EPOCH + seconds
        if clock is not None:
            times = self.text(clock)
            self.refuse(~numbers.matches(times, f"(?i)^{dates.CLOCK}"), clock, "is no time of day")
            text = pc.replace_substring_regex(text, r"[ T]00:00:00(\.0+)?$", "")
            text = pc.binary_join_element_wise(text, times, " ")
        order = self.options.date_order
        return dates.parse(text, order, local, lambda row, cause: self.error(row, name, cause))


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")
