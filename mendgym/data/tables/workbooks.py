"""Spreadsheet workbooks. Formulas are never run: a cell gives the value saved with it."""

import io
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mendgym.data.tables import merged
from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header, key
from mendgym.data.tables.sheet import Sheet, cell_text
from mendgym.data.tables.xlsx import Archive, Looks
from mendgym.errors import InputError, suggestion

_DAMAGE: tuple[type[Exception], ...] = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError)
_DAMAGE += (RuntimeError, EOFError, ValueError, LookupError, OverflowError, OSError)


def read_workbook(
    raw: bytes,
    source: str,
    known: Collection[str],
    wanted: str | None,
    notes: list[str] | None = None,
) -> Sheet:
    """The `wanted` sheet, or else the one that fits best."""
    book = Workbook(raw, source)
    return book.read(book.choose(wanted, known), known, [] if notes is None else notes)


class Workbook:
    """A workbook that is opened once, and whose sheets are parsed when they are asked for."""

    def __init__(self, raw: bytes, source: str) -> None:
        self.source = source
        self._parsed: dict[str, Any] = {}
        self._looks: dict[str, Looks] = {}
        with self._unless_damaged():
            self._archive = Archive(raw, source) if raw.startswith(b"PK") else None
            raw = self._archive.for_opening() if self._archive else raw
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
        row, cells = self._header(title, known).row, self._cells(title)
        place, looks = self._place(title), self._looks.get(title, Looks())
        with self._unless_damaged():
            rows = cells.to_python(skip_empty_area=False)
        names = [cell_text(cell) if row >= 0 else "" for cell in rows[max(row, 0)]]
        above = rows[: max(row, 0)]
        if cells.merged_cell_ranges:
            names, row = merged.spread(rows, cells.merged_cell_ranges, names, row, known)
        flat = list(chain.from_iterable(rows[row + 1 :]))
        columns = [flat[index :: len(names)] for index in range(len(names))]

        hidden = [i for i in sorted(looks.hidden_columns) if i < len(names) and names[i]]
        shown = {key(name) for i, name in enumerate(names) if i not in looks.hidden_columns}
        for index in hidden:
            if key(names[index]) in shown:
                names[index], columns[index] = "", [""] * len(columns[index])
        if unseen := [repr(names[index]) for index in hidden if names[index]]:
            notes.append(f"{place}: has hidden columns, which count too: {', '.join(unseen[:5])}.")
        if below := [i for i in looks.hidden_rows if row < i < len(rows) and set(rows[i]) != {""}]:
            notes.append(
                f"{place}, row {below[0] + 1}: is hidden or filtered out, and is read all the same "
                f"({len(below)} in all). Delete the rows that should not count."
            )
        if looks.strays:
            strays = ", ".join(looks.strays[:5])
            notes.append(f"{place}: left out, as stray cells far from the table: {strays}.")

        sheet = Sheet.of_cells(place, names, columns, first_row=row + 2)
        sheet.has_header, sheet.title, sheet.measures = row >= 0, title, looks.measures
        sheet.read_above([[cell_text(cell).strip() for cell in own] for own in above])
        if self._archive and self._archive.counts_from_1904:
            sheet.epoch = "1904-01-01"
        return sheet

    def _place(self, title: str) -> str:
        alone = len(self._book.sheet_names) == 1
        return self.source if alone else f"{self.source}, sheet {title!r}"

    def _cells(self, title: str) -> Any:
        if title not in self._parsed:
            with self._unless_damaged():
                book = self._book
                if self._archive:
                    mended, self._looks[title] = self._archive.inspect(title, self._place(title))
                    book = CalamineWorkbook.from_filelike(io.BytesIO(mended)) if mended else book
                self._parsed[title] = book.get_sheet_by_name(title)
        return self._parsed[title]

    def _header(self, title: str, known: Collection[str]) -> Header:
        with self._unless_damaged():
            rows = self._cells(title).to_python(skip_empty_area=False, nrows=SEARCHED_ROWS)
        # A sheet nearly always begins with its header, and has numbers in every row below.
        if all(type(cell) is str for cell in rows[0]) and all(
            float in map(type, r) for r in rows[1:]
        ):
            first = find_header([[cell.strip() for cell in rows[0]]], known)
            if first.known > 1 and all(rows[0]):
                return first
        return find_header([[cell_text(cell).strip() for cell in row] for row in rows], known)

    @contextmanager
    def _unless_damaged(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except BaseException as error:
            # A panic of the parser, which is written in Rust, is no Exception.
            is_panic = type(error).__name__ == "PanicException"
            if not (is_panic or isinstance(error, _DAMAGE)):
                raise
            raise InputError(
                f"{self.source}: is damaged, locked with a password or not a workbook ({error}). "
                "Unpack it if it is an archive, or save it again as xlsx or CSV."
            ) from None
