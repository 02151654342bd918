"""Text tables: CSV, TSV and columns separated by spaces."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data.problems import EmptyFileError
from mendgym.data.tables.decoding import to_utf8
from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header, is_value, usual_width
from mendgym.data.tables.options import Format, refuse_above_limit
from mendgym.data.tables.sheet import Sheet, filled, trimmed
from mendgym.errors import InputError

_DELIMITERS = "\t;|,"  # those that cells seldom hold come first
_SEARCHED_BYTES, _RANKED_ROWS = 1_000_000, 30
_ROWS_AT_ONCE = 500  # few enough that the garbage collector never has many to look through
_UNCLOSED = "a quote opens here and does not close. Close it, or remove it."


def read_text(
    raw: bytes, source: str, known: Collection[str], options: Format, notes: list[str]
) -> Sheet:
    text = to_utf8(raw, source, options.encoding, notes)
    if not text or text.isspace():
        raise EmptyFileError(f"{source}: is empty")
    given = options.delimiter
    if declared := re.match(rb'"?sep=([\t -!#-~])"?$', text, re.IGNORECASE | re.MULTILINE):
        text, given = text[declared.end() :], given or declared[1].decode()
    text = text.rstrip(b"\n").removesuffix(b"\n```")  # copied from a chat with its fence
    layout = _layout(text, given, known)
    if unpadded := _unpadded(text, layout):
        text, layout = unpadded, _layout(unpadded, given, known)
    delimiter, first_rows, header = layout
    names = layout.names or [""] * usual_width(first_rows)
    refuse_above_limit(source, max(usual_width(layout.below), len(names)), "columns")
    refuse_above_limit(source, (text.count(b"\n") + 1) * len(names), "cells")

    rows, lines = _parse(text, delimiter, source)
    rows, lines = rows[header.row + 1 :], lines[header.row + 1 :]
    starts, widths = rows.offsets.to_numpy()[:-1], np.diff(rows.offsets)
    columns = [
        trimmed(rows.values.take(pa.array(starts + index, mask=widths <= index)))
        for index in range(len(names))
    ]
    named = max((index + 1 for index, name in enumerate(names) if name), default=len(names))
    short = (widths < named) & np.any([filled(column) for column in columns], axis=0)
    _refuse_swallowed_rows(source, rows, lines, delimiter, named)
    # Empty cells may trail the rows and not the header, or the other way round.
    misfit = filled(trimmed(pc.binary_join(pc.list_slice(rows, len(names)), "")))
    for row in np.flatnonzero(misfit | (short & (delimiter == " ")))[:1]:
        raise _misfit(f"{source}, row {lines[row]}", widths[row], named, delimiter)
    if short.any():
        more = f" and {short.sum() - 1} more" if short.sum() > 1 else ""
        place = f"{source}, row {lines[short.argmax()]}{more}"
        notes.append(f"{place}: the last cells are missing, and are read as empty.")
    sheet = Sheet(source, names, columns, lines[:-1], header.row >= 0, delimiter)
    sheet.read_above(first_rows[: max(header.row, 0)])
    return sheet


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _parse(text: bytes, delimiter: str, source: str) -> tuple[pa.ListArray, np.ndarray]:
    """The rows, and the line on which each starts, followed by the line after the last."""
    reader, lines = _reader(io.TextIOWrapper(io.BytesIO(text), "utf-8"), delimiter), [1]

    def rows() -> Iterator[list[str]]:
        for row in reader:
            lines.append(reader.line_num + 1)
            yield row

    chunks, kind, remaining = [], pa.list_(pa.string()), rows()
    try:
        while batch := list(islice(remaining, _ROWS_AT_ONCE)):
            chunks.append(pa.array(batch, kind))
    except csv.Error:
        raise InputError(f"{source}, row {lines[-1]}: a cell is too long, or {_UNCLOSED}") from None
    return pa.chunked_array(chunks, kind).combine_chunks(), np.array(lines)


def _refuse_swallowed_rows(
    source: str, rows: pa.ListArray, lines: np.ndarray, delimiter: str, width: int
) -> None:
    """A cell of several lines must not hold what looks like a whole row."""
    for row in np.flatnonzero(np.diff(lines) > 1).tolist():
        inner = (line for cell in rows[row].as_py() for line in cell.split("\n")[1:])
        if any(delimiter == " " or line.count(delimiter) >= width - 1 for line in inner):
            raise InputError(f"{source}, row {lines[row]}: {_UNCLOSED}")


def _misfit(place: str, found: int, expected: int, delimiter: str) -> InputError:
    if found < expected:
        advice = "Between spaces, write NaN for a gap."
    else:
        held = "a space" if delimiter == " " else repr(delimiter)
        advice = f"Put quotes round a value that holds {held}, or give --delimiter."
    return InputError(f"{place}: has {found} cells, but the table has {expected} columns. {advice}")


class _Layout(NamedTuple):
    delimiter: str
    rows: list[list[str]]
    """The first rows."""
    header: Header

    @classmethod
    def of(cls, lines: list[str], delimiter: str, known: Collection[str]) -> "_Layout":
        rows = []
        with suppress(csv.Error):  # the full pass names the row
            for row in _reader(lines, delimiter):
                cells = [cell.strip() for cell in row]
                rows.append(cells[1:] if delimiter == " " and cells[:1] == ["#"] else cells)
        width = usual_width(rows) if delimiter == " " else 0
        return cls(delimiter, rows, find_header(rows, known, width))

    @property
    def names(self) -> list[str]:
        return self.rows[self.header.row] if self.header.row >= 0 else []

    @property
    def below(self) -> list[list[str]]:
        return self.rows[self.header.row + 1 :]

    def fits(self) -> bool:
        """Whether the delimiter splits the rows, and the header too."""
        width = usual_width(self.below) or len(self.names)
        if self.delimiter == " ":
            return width > 1 and len(self.names) in (0, width)
        return width > 1 and len(self.names) != 1

    def rank(self) -> tuple[float, ...]:
        """The right delimiter leaves no other at the edge of a name, and most cells as values."""
        stray = any(name != name.strip(",;|") for name in self.names[:-1])
        stray = stray or any(name.startswith(tuple(",;|")) for name in self.names)
        cells = [cell for row in self.below[:_RANKED_ROWS] for cell in row if cell]
        values = sum(is_value(cell) for cell in cells) / max(len(cells), 1)
        return self.fits(), not stray, bool(self.names), round(values, 1), self.header.known


def _layout(text: bytes, given: str | None, known: Collection[str]) -> _Layout:
    sample = text[:_SEARCHED_BYTES].decode(errors="ignore")
    lines = list(islice(io.StringIO(sample), SEARCHED_ROWS))
    candidates = given or [mark for mark in _DELIMITERS if any(mark in line for line in lines)]
    layouts = [_Layout.of(lines, delimiter, known) for delimiter in candidates]
    # Spaces would split a title, or a name such as `Closing time`, into likely column names.
    if not given and not any(layout.header.known and layout.fits() for layout in layouts):
        layouts.append(_Layout.of(lines, " ", known))
    return layouts[0] if len(layouts) == 1 else max(layouts, key=_Layout.rank)


def _unpadded(text: bytes, layout: _Layout) -> bytes | None:
    """Without the commas that a spreadsheet adds to rows that it did not know how to split."""
    names = layout.names or next(filter(None, layout.rows), [""])
    is_unsplit = len(names) > 1 and not any(names[1:]) and set(names[0]) & set(_DELIMITERS)
    pad = layout.delimiter if is_unsplit else names[-1][-1:]
    return re.sub(f"(?m)(?<!{pad}){pad}+ *$".encode(), b"", text) if pad in (",", ";") else None
