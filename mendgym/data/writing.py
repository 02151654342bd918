"""CSV files that spreadsheets open safely and that the reader takes back as typed."""

import csv
import functools
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.storage import write_atomically

# A spreadsheet runs a cell that starts like this. One more apostrophe in front makes it text.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
# Opened with another separator, a cell can also start inside a name. Quotes do not protect it.
_INNER_START = r"""(?<=[;|\t\r\n]){}(?=(?:['"]|[^\S\t\r\n])*[=+\-@])"""
_INNER_FORMULA, _INNER_GUARD = (re.compile(_INNER_START.format(mark)) for mark in ("", "'"))
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def write_csv(
    path: str | Path, table: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]
) -> None:
    """Write a mapping of columns, or rows that are mappings, whole or not at all.

    Floats keep every digit, None and NaN become empty cells, and dates are ISO 8601.
    The file is UTF-8, with a byte-order mark only if Excel needs one to show it right.
    """
    if not isinstance(table, Mapping):
        rows = list(table)
        table = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    columns = map(_cells, table.values())
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_cell, table))
    writer.writerows(zip(*columns, strict=True))
    text = buffer.getvalue()
    write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def unescape(text: str) -> str:
    """Text as it was before `write_csv` guarded it."""
    if "'" not in text:
        return text
    text = _INNER_GUARD.sub("", text)
    return text[1:] if text.startswith("'") and _needs_guard(text[1:]) else text


def _needs_guard(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _cells(column: Iterable[Any]) -> Iterable[Any]:
    if not isinstance(column, np.ndarray):
        return map(_cell, column)
    if column.dtype.kind in "iu":
        return column.tolist()
    # A long table repeats a few names, and guarding each anew would take most of the time.
    return map(functools.cache(_cell) if column.dtype.kind == "U" else _cell, column.tolist())


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _INNER_FORMULA.sub("'", f"'{value}" if _needs_guard(value) else value)
    if isinstance(value, float | np.floating):
        return "" if value != value else str(value).removesuffix(".0")
    return value
