"""Spreadsheet workbooks. Formulas are never run: a cell gives the value saved with it."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header
from mendgym.data.tables.options import refuse_above_limit
from mendgym.data.tables.sheet import Sheet, cell_text
from mendgym.errors import InputError, suggestion

_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')


def read_workbook(raw: bytes, source: str, known: Collection[str], wanted: str | None) -> Sheet:
    """The `wanted` sheet, or else the one whose header has the most `known` names."""
    try:
        if raw.startswith(b"PK"):
            _refuse_oversized(raw, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = book.sheet_names
        if wanted is not None:
            titles = [title for title in titles if title.strip().lower() == wanted.strip().lower()]
            if not titles:
                hint = suggestion(wanted, book.sheet_names)
                raise InputError(f"{source}: has no sheet {wanted!r}. {hint}")
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
        headers = {title: _header(sheet, known) for title, sheet in sheets.items() if sheet.height}
        if not headers:
            raise InputError(f"{source}: is empty")
        most = max(header.known for header in headers.values())
        title, *rivals = (title for title, header in headers.items() if header.known == most)
        if rivals:
            listed = ", ".join(map(repr, [title, *rivals]))
            raise InputError(f"{source}: has the sheets {listed}. Choose one with --sheet.")
        rows = sheets[title].to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(
            f"{source}: is damaged, locked with a password or not a workbook ({error}). "
            "Unpack it if it is an archive, or save it again as xlsx or CSV."
        ) from None

    row = headers[title].row
    names = [cell_text(cell) if row >= 0 else "" for cell in rows[max(row, 0)]]
    columns = list(zip(*rows[row + 1 :], strict=True)) or [()] * len(names)
    source = f"{source}, sheet {title!r}" if len(book.sheet_names) > 1 else source
    sheet = Sheet.of_cells(source, names, columns, first_row=row + 2)
    sheet.has_header = row >= 0
    return sheet


def _header(sheet: Any, known: Collection[str]) -> Header:
    rows = sheet.to_python(skip_empty_area=False, nrows=SEARCHED_ROWS)
    return find_header([[cell_text(cell).strip() for cell in row] for row in rows], known)


def _refuse_oversized(raw: bytes, source: str) -> None:
    """A small archive can unpack to a huge one, and a stray far cell makes a huge sheet."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        refuse_above_limit(source, sum(part.file_size for part in archive.infolist()), "bytes")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as part:
                    extent = _EXTENT.search(part.read(4096))
                if extent:
                    width = sum(26**i * (c - ord("@")) for i, c in enumerate(extent[1][::-1]))
                    refuse_above_limit(source, width * int(extent[2]), "cells")
