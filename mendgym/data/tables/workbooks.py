"""Spreadsheet workbooks. Formulas are never run: a cell gives the value saved with it."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header
from mendgym.data.tables.options import refuse_above_limit
from mendgym.data.tables.sheet import Sheet, cell_text
from mendgym.errors import InputError, suggestion

_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')


class Workbook:
    """A workbook that is opened once, and whose sheets are parsed when they are asked for."""

    def __init__(self, raw: bytes, source: str) -> None:
        self.source = source
        self._parsed: dict[str, Any] = {}
        with self._unless_damaged():
            if raw.startswith(b"PK"):
                _refuse_oversized(raw, source)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.titles = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        self.hidden = [s.name for s in sheets if s.visible != SheetVisibleEnum.Visible]

    def choose(self, wanted: str | None, known: Collection[str]) -> str:
        """The `wanted` sheet, or else the visible one whose header has the most `known` names."""
        titles = self.titles
        if wanted is not None:
            every = self.titles + self.hidden
            titles = [title for title in every if title.strip().lower() == wanted.strip().lower()]
            if not titles:
                hint = suggestion(wanted, every)
                raise InputError(f"{self.source}: has no sheet {wanted!r}. {hint}")
        titles = [title for title in titles if not self.is_blank(title)]
        if not titles:
            hidden = (
                f", but for the hidden sheet {self.hidden[0]!r} (--sheet)" if self.hidden else ""
            )
            raise InputError(f"{self.source}: is empty{hidden if wanted is None else ''}")
        if len(titles) > 1:
            fits = {title: self._header(title, known).known for title in titles}
            titles = [title for title in titles if fits[title] == max(fits.values())]
        if len(titles) > 1:
            listed = ", ".join(map(repr, titles))
            raise InputError(f"{self.source}: has the sheets {listed}. Choose one with --sheet.")
        return titles[0]

    def is_blank(self, title: str) -> bool:
        return not self._cells(title).height

    def read(self, title: str, known: Collection[str], notes: list[str]) -> Sheet:
        row = self._header(title, known).row
        with self._unless_damaged():
            rows = self._cells(title).to_python(skip_empty_area=False)
        names = [cell_text(cell) if row >= 0 else "" for cell in rows[max(row, 0)]]
        columns = list(zip(*rows[row + 1 :], strict=True)) or [()] * len(names)
        sheet = Sheet.of_cells(self._place(title), names, columns, first_row=row + 2)
        sheet.has_header, sheet.title = row >= 0, title
        return sheet

    def _place(self, title: str) -> str:
        alone = len(self._book.sheet_names) == 1
        return self.source if alone else f"{self.source}, sheet {title!r}"

    def _cells(self, title: str) -> Any:
        if title not in self._parsed:
            with self._unless_damaged():
                self._parsed[title] = self._book.get_sheet_by_name(title)
        return self._parsed[title]

    def _header(self, title: str, known: Collection[str]) -> Header:
        with self._unless_damaged():
            rows = self._cells(title).to_python(skip_empty_area=False, nrows=SEARCHED_ROWS)
        return find_header([[cell_text(cell).strip() for cell in row] for row in rows], known)

    @contextmanager
    def _unless_damaged(self) -> Iterator[None]:
        try:
            yield
        except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
            raise InputError(
                f"{self.source}: is damaged, locked with a password or not a workbook ({error}). "
                "Unpack it if it is an archive, or save it again as xlsx or CSV."
            ) from None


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
