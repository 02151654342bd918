"""The cells of one file under their column names, before they are given a meaning."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data import units
from mendgym.data.tables.headers import Lookup, is_value

Index = int | None
"""A column's place, or None for one that the sheet lacks."""
UNSAVED = "#UNSAVED!"
"""Stands in a cell whose formula was saved without its value."""
ELAPSED, FRACTION = "calendar days", "fraction"
"""The units of a cell that is typed as a duration, and of one that is shown as a percentage."""
_SUMMARY = re.compile(
    r"(grand )?(total[se]?|totaal|sum|summe|gesamt|(gesamt)?ergebnis|average|mean):?", re.I
)
_NO_MEASURE = re.compile(r"yes|no|true|false|x|n/a|nan|null|none|missing|[#=?].*", re.IGNORECASE)
_NO_LABEL = re.compile(r"\W+|[(\[].*|.*\b(units?|uom|einheit|text|string|name|id|no|nr)\b.*", re.I)
_TITLE_UNIT = re.compile(
    r"\b(?:(?:times?|lives|life|rul|ages?|values|figures|all)\b[^\n]{0,20}?\bin|time[ _]units?:?)"
    r"[ =]+([^\W\d]+)",
    re.IGNORECASE,
)
_SAMPLE = 200


class Labelled(NamedTuple):
    """A number and the text that its format shows with it, as `0 "h"` does."""

    number: float
    label: str

    def __str__(self) -> str:
        return cell_text(self.number) + f" {self.label}" * bool(units.named(self.label))


@dataclass
class Sheet:
    source: str
    """What messages call it."""
    names: list[str]
    columns: list[pa.Array]
    """Numbers, timestamps, or trimmed text in which an empty cell is ''."""
    rows: np.ndarray
    """Each row's number, as an editor or a spreadsheet shows it."""
    has_header: bool = True
    delimiter: str = ""
    exact: dict[Index, np.ndarray] = field(default_factory=dict)
    """For a column of both text and typed numbers: those numbers, and NaN for the text."""
    stem: str = ""
    """The file's name without its extension."""
    title: str = ""
    """The sheet's name in its workbook."""
    measures: dict[Index, str] = field(default_factory=dict)
    """What a row of units says of each column."""
    labels: dict[Index, pa.Array] = field(default_factory=dict)
    """Each cell's unit whatever its column's name says, such as that of its number format."""
    epoch: str = "1899-12-30"
    """The day from which a spreadsheet's serial dates count."""
    title_unit: str | None = None
    """The unit that a line above the header gives, as `All times in hours` does."""

    @classmethod
    def of_cells(
        cls, source: str, names: list[str], columns: Sequence[Any], first_row: int = 1
    ) -> "Sheet":
        """From Arrow arrays, pandas series or lists of Python values."""
        length = len(columns[0]) if columns else 0
        sheet = cls(source, names, [], np.arange(length) + first_row)
        for index, cells in enumerate(columns):
            if isinstance(cells, list) and Labelled in set(map(type, cells)):
                sheet.labels[index] = pa.array([getattr(cell, "label", "") for cell in cells])
                cells = [getattr(cell, "number", cell) for cell in cells]
            column = _typed(cells)
            if column is not None and pa.types.is_duration(column.type):
                days = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
                column = pa.array(days, from_pandas=True)
                sheet.labels[index] = pa.repeat(ELAPSED, length)
            if column is None:
                cells = cells.to_pylist() if hasattr(cells, "to_pylist") else list(cells)
                column = trimmed(pa.array([cell_text(cell) for cell in cells], pa.string()))
                floats = [cell if isinstance(cell, float) else np.nan for cell in cells]
                sheet.exact[index] = np.array(floats, np.float64)
            sheet.columns.append(column)
        return sheet

    @cached_property
    def index(self) -> Lookup:
        """The place of a named column. Call it once the names are final."""
        return Lookup(self.names, self.source)

    def text(self, index: int) -> pa.Array:
        return as_text(self.columns[index])

    def tidy(self, notes: list[str]) -> None:
        """Drop what is not data: empty rows and columns, a row of units and a row of totals."""
        used = [filled(column) for column in self.columns]
        names = [" ".join(name.split()) for name in self.names]
        keep = np.any(used, axis=0) if used else np.zeros(0, bool)
        named = [own for own, name in zip(used, names, strict=True) if name]
        if 1 < len(named) < len(used) and (beside := keep & ~np.any(named, axis=0)).any():
            more = f" and {beside.sum() - 1} more" if beside.sum() > 1 else ""
            place = f"{self.source}, row {self.rows[beside][0]}{more}"
            notes.append(f"{place}: left out, as it has nothing under a column's name.")
            keep = keep & ~beside
            used = [own & keep for own in used]
        self._keep_rows(keep)
        kept = [i for i, name in enumerate(names) if name or used[i].any()]
        self.names = [names[i] or f"column_{i + 1}" for i in kept]
        self.columns = [self.columns[i] for i in kept]
        self.exact, self.labels = _moved(self.exact, kept), _moved(self.labels, kept)
        self.measures = _moved(self.measures, kept)
        if len(self.rows) > 1 and self._starts_with_units():
            self.measures = {i: cell for i, cell in enumerate(self._row(0)) if cell} | self.measures
            certain = any(map(units.named, self._row(0)))
            self._leave_out(0, "units of measure", [] if certain else notes)
        if len(self.rows) > 1 and self._ends_with_totals():
            self._leave_out(len(self.rows) - 1, "totals", notes)

    def read_above(self, rows: Sequence[Sequence[str]]) -> None:
        """Take the units that the rows above the header state."""
        rows = [row for row in rows if any(row)]
        for match in _TITLE_UNIT.finditer("\n".join(" ".join(row)[:200] for row in rows)):
            self.title_unit = self.title_unit or units.named(match[1])
        if rows and not self.title_unit and not any(map(is_value, rows[-1])):
            found = {i: cell for i, cell in enumerate(rows[-1]) if units.named(cell)}
            is_labelled = rows[-1][0] and not (0 in found or _NO_LABEL.fullmatch(rows[-1][0]))
            self.measures = self.measures if is_labelled else found | self.measures

    def only(self, keep: np.ndarray) -> "Sheet":
        """A copy with these rows alone."""
        part = replace(self)
        part._keep_rows(keep)
        return part

    def _row(self, position: int) -> list[str]:
        return [cell_text(column[position].as_py()) for column in self.columns]

    def _starts_with_units(self) -> bool:
        first = self._row(0)
        if any(map(is_value, first)):
            return False
        below = (as_text(column[1:_SAMPLE]).to_pylist() for column in self.columns)
        values = [is_value(next(filter(None, cells), "")) for cells in below]
        above = [cell for cell, is_number in zip(first, values, strict=True) if is_number]
        if any(map(_NO_MEASURE.fullmatch, above)):
            return False
        if any(map(units.named, above)):
            return True
        # Else it must not look like a row of data that has words where numbers belong.
        beside = [cell for cell, is_number in zip(first, values, strict=True) if not is_number]
        is_labelled = any(beside[:1]) and not _NO_LABEL.fullmatch(beside[0])
        return not is_labelled and 2 * sum(map(bool, above)) >= len(above) > 0

    def _ends_with_totals(self) -> bool:
        index, label = next(((i, cell) for i, cell in enumerate(self._row(-1)) if cell), (0, ""))
        if not _SUMMARY.fullmatch(label):
            return False
        return pc.sum(pc.equal(self.text(index), label)).as_py() == 1

    def _leave_out(self, position: int, what: str, notes: list[str]) -> None:
        notes.append(f"{self.source}, row {self.rows[position]}: left out as a row of {what}.")
        self._keep_rows(np.arange(len(self.rows)) != position)

    def _keep_rows(self, keep: np.ndarray) -> None:
        if not keep.all():
            self.columns = [column.filter(keep) for column in self.columns]
            self.exact = {index: values[keep] for index, values in self.exact.items()}
            self.labels = {index: own.filter(keep) for index, own in self.labels.items()}
            self.rows = self.rows[keep]


def _moved(by_column: dict[Index, Any], kept: list[int]) -> dict[Index, Any]:
    return {new: by_column[old] for new, old in enumerate(kept) if old in by_column}


def is_text(column: pa.Array) -> bool:
    return column.type == pa.string()


def as_text(column: pa.Array) -> pa.Array:
    if is_text(column):
        return column
    if pa.types.is_floating(column.type):  # Arrow would write a long serial number as 1e+10
        cells, codes = distinct(column.fill_null(np.nan))
        return pa.array(map(cell_text, cells), pa.string()).take(codes)
    text = column.cast(pa.string()).fill_null("")
    is_dated = pa.types.is_timestamp(column.type)
    return pc.replace_substring_regex(text, r"( 00:00:00)?\.0+$", "") if is_dated else text


def distinct(column: pa.Array) -> tuple[list[Any], np.ndarray]:
    """The different cells in the order in which they come, and each row's place among them."""
    coded = column.dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)


def each(column: pa.Array, function: Callable[[str], Any]) -> np.ndarray:
    """The function's value for each row. It is called once for each different cell."""
    cells, codes = distinct(column)
    return np.array([function(cell) for cell in cells])[codes]


def trimmed(text: pa.Array | pa.ChunkedArray) -> pa.Array:
    text = pc.utf8_trim_whitespace(text.fill_null("") if text.null_count else text)
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def mask(truths: pa.Array) -> np.ndarray:
    return (truths.fill_null(False) if truths.null_count else truths).to_numpy(zero_copy_only=False)


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, float):
        return "" if cell != cell else str(cell).removesuffix(".0")
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(cell, datetime.timedelta):
        return f"{cell / datetime.timedelta(1)!r} {ELAPSED}"
    is_date = isinstance(cell, datetime.date)
    return cell.isoformat().removesuffix("T00:00:00") if is_date else str(cell)


def filled(column: pa.Array) -> np.ndarray:
    if is_text(column):
        return pc.binary_length(column).to_numpy(zero_copy_only=False) > 0
    return mask(column.is_valid()) if column.null_count else np.ones(len(column), bool)


def _typed(cells: Any) -> pa.Array | None:
    """The column in one of a sheet's types, or None if its cells are of several."""
    try:
        if isinstance(cells, list | tuple) or getattr(cells, "dtype", None) == np.dtype(object):
            cells = [None if isinstance(cell, str) and not cell else cell for cell in cells]
            if len(kinds := set(map(type, cells)) - {type(None)}) > 1 and kinds != {int, float}:
                return None  # Arrow would cut timestamps to dates, or take numbers for dates
        is_arrow = isinstance(cells, pa.Array | pa.ChunkedArray)
        column = cells if is_arrow else pa.array(cells, from_pandas=True)
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        kind = column.type
        if pa.types.is_integer(kind) or pa.types.is_duration(kind):
            return column
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            column = column.cast(pa.float64())
            return pc.if_else(pc.is_nan(column), None, column)
        if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
            return column.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
        return trimmed(column.cast(pa.string()))
    except (pa.ArrowException, OverflowError, TypeError):
        return None
