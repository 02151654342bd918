"""Open whatever holds a table. A file's kind is told from its content, not from its name."""

import os
import re
import sys
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from mendgym.data import units
from mendgym.data.tables.delimited import read_text
from mendgym.data.tables.headers import stem_key
from mendgym.data.tables.options import LIMITS, Format, refuse_above_limit
from mendgym.data.tables.sheet import Sheet
from mendgym.errors import InputError

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TIMES = {"time", "age", "life", "rulmean", "rulstd", "rulbefore", "rulafter"}
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"BZh91AY")
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".asc", ".parquet", ".pq"}
_TABLE_SUFFIXES |= {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}


def open_sheets(
    source: Any, known: Collection[str], options: Format, notes: list[str], title: str = ""
) -> list[Sheet]:
    """One sheet, or one for each file of a folder. Messages call a table in memory `title`."""
    if isinstance(source, str | os.PathLike):
        with reading(source) as path:
            files = tables_in(path, notes) if path.is_dir() else [path]
            refuse_above_limit(path, sum(file.stat().st_size for file in files), "bytes")
            sheets = [_read_file(file, known, options, notes) for file in files]
    else:
        sheets = [_read_columns(source)]
        sheets[0].source = title or sheets[0].source
    for sheet in sheets:
        sheet.title = sheet.title or title
        sheet.tidy(notes)
    if len(sheets) > 1:
        _name_times_alike(sheets)
    return sheets


def _name_times_alike(sheets: list[Sheet]) -> None:
    """`Time (h)` in one file and `Time (d)` in another are one column."""
    first: dict[str, str] = {}
    for sheet in sheets:
        stems = [stem_key(name) for name in sheet.names]
        for index, (name, stem) in enumerate(zip(sheet.names, stems, strict=True)):
            unit = units.split_name(name)[1]
            if unit and stem in _TIMES and stems.count(stem) == 1:
                sheet.labels.setdefault(index, pa.repeat(unit, len(sheet.rows)))
                sheet.names[index] = first.setdefault(stem, name)


@contextmanager
def reading(source: str | os.PathLike) -> Iterator[Path]:
    """The path, in a block whose system errors are told as `InputError`."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path raises on an unknown ~name)
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: no such file or folder")
    try:
        yield path
    except FileNotFoundError:
        raise InputError(f"{path}: no such file or folder") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{error.filename or path}: cannot be read: {cause}") from None


def read_bytes(path: Path) -> bytes:
    refuse_above_limit(path, path.stat().st_size, "bytes")
    with path.open("rb") as file:
        raw = file.read() if path.is_file() else file.read(LIMITS["bytes"] + 1)  # a pipe
    refuse_above_limit(path, len(raw), "bytes")
    if raw.startswith(_COMPRESSED):
        raise InputError(f"{path}: is compressed. Unpack it first.")
    return raw


def natural_order(name: str) -> tuple[list[Any], str]:
    """A sort key that puts `pump 2` before `pump 10`."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def tables_in(folder: Path, notes: list[str]) -> list[Path]:
    files: list[Path] = []
    others: list[Path] = []
    for path in folder.iterdir():
        if path.name.startswith((".", "~$")) or path.name.lower() in ("thumbs.db", "desktop.ini"):
            continue  # left by the system or by an open spreadsheet
        is_table = path.suffix.lower() in _TABLE_SUFFIXES and path.stem.lower() != "readme"
        (files if is_table and path.is_file() else others).append(path)
        refuse_above_limit(folder, len(files), "files")
    if not files:
        raise InputError(f"{folder}: holds no CSV, text, workbook or Parquet file")
    if others:
        listed = ", ".join(sorted(path.name for path in others)[:5]) + ", ..." * (len(others) > 5)
        notes.append(f"{folder}: left out, as they are not tables: {listed}.")
    return sorted(files, key=lambda path: natural_order(path.name))


def _read_file(path: Path, known: Collection[str], options: Format, notes: list[str]) -> Sheet:
    raw = read_bytes(path)
    if raw.startswith(WORKBOOKS):
        from mendgym.data.tables.workbooks import read_workbook

        sheet = read_workbook(raw, str(path), known, options.sheet, notes)
    elif raw.startswith(b"PAR1") and (b"\0" in raw or path.suffix.lower() == ".parquet"):
        sheet = _read_parquet(raw, str(path))
    else:
        sheet = read_text(raw, str(path), known, options, notes)
    sheet.stem = unicodedata.normalize("NFC", os.fsencode(path.stem).decode(errors="replace"))
    return sheet


def _read_parquet(raw: bytes, source: str) -> Sheet:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(raw))
        refuse_above_limit(source, file.metadata.num_rows * file.metadata.num_columns, "cells")
        table = file.read()
        table.validate(full=True)
        kept = [i for i, name in enumerate(table.column_names) if not name.startswith("__index_")]
    except (pa.ArrowException, OSError, UnicodeError):
        raise InputError(f"{source}: is a truncated or damaged Parquet file") from None
    table = table.select(kept)
    return Sheet.of_cells(source, table.column_names, table.columns)


def _read_columns(source: Any) -> Sheet:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame):
        levels = [name for name in source.index.names if name and name not in source.columns]
        items = [(name, source.index.get_level_values(name)) for name in levels]
        items, label = [*items, *source.items()], "DataFrame"
    elif isinstance(source, Mapping):
        items, label = list(source.items()), "table"
        sizes = {
            len(cells) if hasattr(cells, "__len__") and not isinstance(cells, str) else None
            for _, cells in items
        }
        if len(sizes) > 1 or None in sizes:
            raise InputError("table: every column must be a list of the same length")
    else:
        raise InputError(
            f"a table is a path, a DataFrame or a mapping of columns, got {type(source).__name__}"
        )
    if not items:
        raise InputError(f"{label}: has no columns")
    try:
        return Sheet.of_cells(label, [str(name) for name, _ in items], [own for _, own in items])
    except ValueError as error:  # half a surrogate pair, or an integer of thousands of digits
        raise InputError(
            f"{label}: has a cell that cannot be written as text: {error!a:.80}"
        ) from None
