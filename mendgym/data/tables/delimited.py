"""Text tables: CSV, TSV and columns separated by spaces."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mendgym.data.tables.decoding import to_utf8
from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header, is_value, usual_width
from mendgym.data.tables.options import Format, refuse_above_limit
from mendgym.data.tables.sheet import Sheet, filled, trimmed
from mendgym.errors import InputError

_DELIMITERS = "\t;|,"  # those that cells seldom hold come first
_SEARCHED_BYTES, _RANKED_ROWS = 1_000_000, 30
_ROWS_AT_ONCE = 500  # few enough that the garbage collector never has many to look through


def read_text(
    raw: bytes, source: str, known: Collection[str], options: Format, notes: list[str]
) -> Sheet:
    text = to_utf8(raw, source, options.encoding, notes)
    if not text or text.isspace():
        raise InputError(f"{source}: is empty")
    lines = _first_lines(text)
    declared = re.fullmatch(r'"?sep=([\t -!#-~])"?\n', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = "\n"
    given = options.delimiter or (declared[1] if declared else None)
    delimiter, rows, ends, header = _layout(lines, given, known)
    if unpadded := _unpadded(text, rows[max(header.row, 0)] if rows else [], delimiter):
        text, lines = unpadded, lines[: bool(declared)] + _first_lines(unpadded)[bool(declared) :]
        delimiter, rows, ends, header = _layout(lines, given, known)

    skipped = ends[header.row] if header.row >= 0 else int(bool(declared))
    names = rows[header.row] if header.row >= 0 else [""] * usual_width(rows)
    # Separators may trail the rows and not the header, or the other way round.
    width = max(usual_width(rows[header.row + 1 :]), 1)
    refuse_above_limit(source, max(width, len(names)), "columns")
    body = b"".join(text.split(b"\n", skipped)[skipped:]).rstrip(b"\n")
    body = body.removesuffix(b"\n```")  # copied from a chat with its fence
    del text
    refuse_above_limit(source, (body.count(b"\n") + 1) * len(names), "cells")
    if parsed := _parse_fast(body, delimiter, width, names):
        (columns, widths), numbers = parsed, np.arange(len(parsed[1])) + skipped + 1
    else:
        columns, widths, numbers = _parse_carefully(body, delimiter, names, source, skipped)

    short = widths < _named_width(names)
    if short.any() and (short := short & np.any([filled(c) for c in columns], axis=0)).any():
        more = f" and {short.sum() - 1} more" if short.sum() > 1 else ""
        place = f"{source}, row {numbers[short][0]}{more}"
        notes.append(f"{place}: the last cells are missing, and are read as empty.")
    sheet = Sheet(source, names, columns, numbers, header.row >= 0, delimiter)
    sheet.read_above(rows[: max(header.row, 0)])
    return sheet


class _Layout(NamedTuple):
    delimiter: str
    rows: list[list[str]]
    """The first rows."""
    ends: list[int]
    """The line on which each ends."""
    header: Header

    @classmethod
    def of(cls, lines: list[str], delimiter: str, known: Collection[str]) -> "_Layout":
        reader, rows, ends = _reader(lines, delimiter), [], []
        with suppress(csv.Error):  # the full pass names the row
            for row in reader:
                cells = [cell.strip() for cell in row]
                rows.append(cells[1:] if delimiter == " " and cells[:1] == ["#"] else cells)
                ends.append(reader.line_num)
        width = usual_width(rows) if delimiter == " " else 0
        return cls(delimiter, rows, ends, find_header(rows, known, width))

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


def _layout(lines: list[str], given: str | None, known: Collection[str]) -> _Layout:
    sample = "".join(lines)
    layouts = [_Layout.of(lines, d, known) for d in given or _DELIMITERS if given or d in sample]
    # Spaces would split a title, or a name such as `Closing time`, into likely column names.
    if not given and not any(layout.header.known and layout.fits() for layout in layouts):
        layouts.append(_Layout.of(lines, " ", known))
    return layouts[0] if len(layouts) == 1 else max(layouts, key=_Layout.rank)


def _unpadded(text: bytes, names: list[str], delimiter: str) -> bytes | None:
    """Without the commas that a spreadsheet adds to rows that it did not know how to split."""
    if not names:
        return None
    if len(names) > 1 and not any(names[1:]) and any(other in names[0] for other in _DELIMITERS):
        pad = delimiter
    else:
        pad = names[-1][-1:]
    if pad not in (",", ";"):
        return None
    return re.sub(f"(?m)(?<!{pad}){pad}++ *$".encode(), b"", text)


def _first_lines(text: bytes) -> list[str]:
    lines = text[:_SEARCHED_BYTES].decode(errors="ignore").split("\n", SEARCHED_ROWS)
    return [line + "\n" for line in lines[:SEARCHED_ROWS]]


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _parse_fast(
    body: bytes, delimiter: str, width: int, names: list[str]
) -> tuple[list[pa.Array], np.ndarray] | None:
    """The columns and each row's count of cells, or None if the table needs the careful parser."""
    quoted, widths = b'"' in body, np.full(body.count(b"\n") + 1, width)
    if quoted and (delimiter == " " or delimiter.encode() + b' "' in body):
        return None
    if delimiter == " ":
        body = body.replace(b"\t", b" ")
        while b"  " in body:
            body = body.replace(b"  ", b" ")
        body = body.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
        if width != len(names):
            return None
    columns = _parse_equal_rows(body, delimiter, width)
    if columns is None and not quoted and delimiter != " ":
        lines = pc.split_pattern(pa.array([body], pa.string()), "\n").values
        widths = pc.count_substring(lines, delimiter).to_numpy() + 1
        if widths.max() > 2 * len(names) + 10:
            return None
        padding = pc.binary_repeat(delimiter, widths.max() - widths)
        padded = pc.binary_join_element_wise(lines, padding, "\n", "").buffers()
        size = np.frombuffer(padded[1], np.int32)[len(lines)]
        columns = _parse_equal_rows(padded[2][: int(size)], delimiter, widths.max())
    if columns is None or len(columns[0]) != len(widths):
        return None
    if any(surplus.unique().to_pylist() != [""] for surplus in columns[len(names) :]):
        return None
    columns += [pa.repeat("", len(widths))] * (len(names) - len(columns))
    return columns[: len(names)], widths


def _parse_equal_rows(body: bytes | pa.Buffer, delimiter: str, width: int) -> list[pa.Array] | None:
    labels = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=labels, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(labels, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return [trimmed(column) for column in table.columns]


def _parse_carefully(
    body: bytes, delimiter: str, names: list[str], source: str, skipped: int
) -> tuple[list[pa.Array], np.ndarray, np.ndarray]:
    """The columns, and each row's count of cells and line number."""
    reader = _reader(io.TextIOWrapper(io.BytesIO(body), "utf-8", newline="\n"), delimiter)
    named, widths, lines = _named_width(names), [], [skipped + 1]
    unclosed = "a quote opens here and does not close. Close it, or remove it."

    def checked_rows() -> Iterator[list[str]]:
        for row in reader:
            following = skipped + reader.line_num + 1
            if following > lines[-1] + 1 and any(_swallowed_rows(c, delimiter, named) for c in row):
                raise InputError(f"{source}, row {lines[-1]}: {unclosed}")
            too_long = len(row) > len(names) and any(map(str.strip, row[len(names) :]))
            if too_long or (delimiter == " " and 0 < len(row) < named):
                raise _misfit(f"{source}, row {lines[-1]}", len(row), named, delimiter)
            widths.append(len(row))
            lines.append(following)
            yield row

    try:
        columns = _to_columns(checked_rows(), len(names))
    except csv.Error:
        raise InputError(f"{source}, row {lines[-1]}: a cell is too long, or {unclosed}") from None
    return columns, np.array(widths, np.int64), np.array(lines[:-1], np.int64)


def _named_width(names: list[str]) -> int:
    return max((index + 1 for index, name in enumerate(names) if name), default=len(names))


def _swallowed_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds what looks like a whole row."""
    if delimiter == " ":
        return "\n" in cell
    return any(line.count(delimiter) >= width - 1 for line in cell.split("\n")[1:])


def _misfit(place: str, found: int, expected: int, delimiter: str) -> InputError:
    if found < expected:
        advice = "Between spaces, write NaN for a gap."
    else:
        held = "a space" if delimiter == " " else repr(delimiter)
        advice = f"Put quotes round a value that holds {held}, or give --delimiter."
    return InputError(f"{place}: has {found} cells, but the table has {expected} columns. {advice}")


def _to_columns(rows: Iterator[list[str]], width: int) -> list[pa.Array]:
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        columns = zip_longest([""] * width, *batch, fillvalue="")
        for chunk, cells in zip(chunks, columns, strict=False):
            chunk.append(pa.array(cells[1:], pa.string()))
    return [trimmed(pa.chunked_array(chunk, pa.string())) for chunk in chunks]
