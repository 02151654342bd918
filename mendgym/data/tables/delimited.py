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
import pyarrow.csv

from mendgym.data.tables.decoding import to_utf8
from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header, usual_width
from mendgym.data.tables.options import Format, refuse_above_limit
from mendgym.data.tables.sheet import Sheet, trimmed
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
    columns = _parse_regular(body, delimiter, width, names)
    if columns is None:
        numbers: list[int] = []
        checked = _checked_rows(body, delimiter, names, source, skipped, numbers, notes)
        columns, row_numbers = _to_columns(checked, len(names)), np.array(numbers, np.int64)
    else:
        row_numbers = np.arange(len(columns[0])) + skipped + 1
    return Sheet(source, names, columns, row_numbers, header.row >= 0, delimiter)


def _layout(
    lines: list[str], given: str | None, known: Collection[str]
) -> tuple[str, list[list[str]], list[int], Header]:
    """The delimiter, the first rows, the line on which each ends, and the header among them."""
    sample, layouts = "".join(lines), []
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


def _parse_regular(
    body: bytes, delimiter: str, width: int, names: list[str]
) -> list[pa.Array] | None:
    """Arrow's fast parser, for a table of equal rows with a line each. Otherwise None."""
    if delimiter == " ":
        if b'"' in body:
            return None
        body = body.replace(b"\t", b" ")
        while b"  " in body:
            body = body.replace(b"  ", b" ")
        body = body.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
    if any(names[width:]) or (b'"' in body and delimiter.encode() + b' "' in body):
        return None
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
    if table.num_rows != body.count(b"\n") + 1:
        return None
    columns = [trimmed(column) for column in table.columns]
    if any(surplus.unique().to_pylist() != [""] for surplus in columns[len(names) :]):
        return None
    return (columns + [pa.repeat("", table.num_rows)] * (len(names) - width))[: len(names)]


def _checked_rows(
    body: bytes,
    delimiter: str,
    names: list[str],
    source: str,
    skipped: int,
    numbers: list[int],
    notes: list[str],
) -> Iterator[list[str]]:
    """Rows that fit under the header. Their line numbers go to `numbers`."""
    reader = _reader(io.TextIOWrapper(io.BytesIO(body), "utf-8", newline="\n"), delimiter)
    named = max((index + 1 for index, name in enumerate(names) if name), default=len(names))
    width, line, short = len(names), skipped + 1, []
    unclosed = "a quote opens here and does not close. Close it, or remove it."
    try:
        for row in reader:
            following = skipped + reader.line_num + 1
            if following > line + 1 and any(_swallowed_rows(c, delimiter, named) for c in row):
                raise InputError(f"{source}, row {line}: {unclosed}")
            if not named <= len(row) <= width and any(map(str.strip, row)):
                if any(map(str.strip, row[width:])) or (len(row) < named and delimiter == " "):
                    raise _misfit(f"{source}, row {line}", len(row), named, delimiter)
                if len(row) < named:
                    short.append(line)
            numbers.append(line)
            line = following
            yield row
    except csv.Error:
        raise InputError(f"{source}, row {line}: a cell is too long, or {unclosed}") from None
    if short:
        more = f" and {len(short) - 1} more" if len(short) > 1 else ""
        notes.append(f"{source}, row {short[0]}{more}: the last cells are missing, read as empty.")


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
