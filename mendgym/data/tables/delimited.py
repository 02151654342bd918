"""Text tables: CSV, TSV and columns separated by spaces."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mendgym.data.tables.decoding import to_utf8
from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header, usual_width
from mendgym.data.tables.options import Format, refuse_above_limit
from mendgym.data.tables.sheet import Sheet, filled, trimmed
from mendgym.errors import InputError

_DELIMITERS = "\t;|, "  # those that cells seldom hold come first
_SEARCHED_BYTES = 1_000_000
_ROWS_AT_ONCE = 500  # few enough that the garbage collector never has many to look through


def read_text(
    raw: bytes, source: str, known: Collection[str], options: Format, notes: list[str]
) -> Sheet:
    text = to_utf8(raw, source, options.encoding, notes)
    if not text or text.isspace():
        raise InputError(f"{source}: is empty")
    lines = text[:_SEARCHED_BYTES].decode(errors="ignore").split("\n", SEARCHED_ROWS)
    lines = [line + "\n" for line in lines[:SEARCHED_ROWS]]
    declared = re.fullmatch(r'"?sep=([\t -!#-~])"?\n', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = "\n"
    given = options.delimiter or (declared[1] if declared else None)
    delimiter, rows, ends, header = _layout(lines, given, known)

    skipped = ends[header.row] if header.row >= 0 else int(bool(declared))
    names = rows[header.row] if header.row >= 0 else [""] * usual_width(rows)
    # Separators may trail the rows and not the header, or the other way round.
    width = max(usual_width(rows[header.row + 1 :]), 1)
    refuse_above_limit(source, max(width, len(names)), "columns")
    body = b"".join(text.split(b"\n", skipped)[skipped:]).rstrip(b"\n")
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
    return Sheet(source, names, columns, numbers, header.row >= 0, delimiter)


def _layout(
    lines: list[str], given: str | None, known: Collection[str]
) -> tuple[str, list[list[str]], list[int], Header]:
    """The delimiter, the first rows, the line on which each ends, and the header among them."""
    sample = "".join(lines)
    layouts: list[tuple[str, list[list[str]], list[int], Header]] = []
    for delimiter in given or [d for d in _DELIMITERS if d in sample or d == " "]:
        if delimiter == " " and any(header.known for *_, header in layouts):
            break  # spaces would split a title into words that look like column names
        reader, rows, ends = _reader(lines, delimiter), [], []
        with suppress(csv.Error):  # the full pass names the row
            for row in reader:
                cells = [cell.strip() for cell in row]
                rows.append(cells[1:] if delimiter == " " and cells[:1] == ["#"] else cells)
                ends.append(reader.line_num)
        width = usual_width(rows) if delimiter == " " else 0
        header = find_header(rows, known, width)
        below = rows[header.row + 1 :]
        if usual_width(below) == 1 and len(rows[header.row]) > 1 and delimiter != " ":
            header = header._replace(known=0)  # only a title holds this delimiter
        layouts.append((delimiter, rows, ends, header))
    return max(layouts, key=lambda layout: (layout[3].known, usual_width(layout[1]) > 1))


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
