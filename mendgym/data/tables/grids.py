"""A workbook's sheets as their user sees them. Formulas are never run: a cell has its saved value.

openpyxl reads xlsx files, and calamine the other formats, of which it tells only the values.
"""

import io
import re
import zipfile
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any
from xml.dom import minidom
from xml.etree import ElementTree

import numpy as np
import openpyxl
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.xml.constants import MAX_ROW
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mendgym.data.tables.options import refuse_above_limit
from mendgym.data.tables.sheet import FRACTION, UNSAVED, Labelled
from mendgym.errors import InputError

Range = tuple[tuple[int, int], tuple[int, int]]

# Of a number format, only quoted, escaped and unreserved characters are shown as text. The `$`
# of a built-in format stands for the user's own currency.
_FORMAT_CODE = re.compile(r'"\$"|"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|General|E[-+]|[#0?.,@]')
_IN_THOUSANDS = re.compile(r"[#0],(?![#0])")  # the text then names the scale of what is shown
_ESCAPED = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_")  # openpyxl leaves these in a cell's text
_FAR_ROWS, _FAR_COLUMNS, _FEW = 1000, 100, 3  # a few cells past such a gap are strays
_SPARSE_CELLS, _MOST_MERGED_CELLS = 10_000_000, 1_000_000  # each takes memory, even if empty


@dataclass
class Grid:
    """Rows of equal length, in which an empty cell is ''. Rows and columns count from 0."""

    rows: list[list[Any]]
    merged: list[Range]
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def open_workbook(raw: bytes, source: str) -> "Xlsx | OtherFormat":
    if not raw.startswith(b"PK"):
        return OtherFormat(raw)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    refuse_above_limit(source, sum(part.file_size for part in archive.infolist()), "bytes")
    if "content.xml" in archive.namelist():
        return OtherFormat(_ods_with_errors(archive))
    is_xlsb = "xl/workbook.bin" in archive.namelist()
    return OtherFormat(raw) if is_xlsb else Xlsx(raw, archive)


class Xlsx:
    def __init__(self, raw: bytes, archive: zipfile.ZipFile) -> None:
        self._is_uncalculated = _inspect(archive)
        # openpyxl gives a formula or its value, so it loads the file twice.
        self._values = openpyxl.load_workbook(io.BytesIO(raw), data_only=True, keep_links=False)
        self._formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, keep_links=False)
        self.visible = {own.title: own.sheet_state == "visible" for own in self._values.worksheets}
        self.epoch = str(self._values.epoch.date())

    def grid(self, title: str, source: str) -> Grid:
        sheet, cells, notes = self._values[title], self._cells(title), []
        for table in sheet.tables.values():
            if table.totalsRowCount:
                totals = CellRange(table.ref).bottom
                cells |= dict.fromkeys(cells.keys() & totals, "")
                notes.append(f"{source}, row {totals[0][0]}: left out as a row of totals.")
        merged = [
            ((own.min_row - 1, own.min_col - 1), (own.max_row - 1, own.max_col - 1))
            for own in sheet.merged_cells
        ]
        rows = sorted(row - 1 for row, own in sheet.row_dimensions.items() if own.hidden)
        spans = (own for own in sheet.column_dimensions.values() if own.hidden)
        columns = {column for own in spans for column in range(own.min - 1, own.max)}
        return Grid(_without_strays(cells, source, notes), merged, rows, columns, notes)

    def _cells(self, title: str) -> dict[tuple[int, int], Any]:
        """The filled cells by row and column, from 1. Only a read-only sheet skips the others."""
        typed, saved = self._formulas[title], self._values[title]
        typed.reset_dimensions()
        cells, formulas = {}, []
        for own in (own for row in typed.iter_rows(max_row=MAX_ROW) for own in row):
            if own.value not in (None, ""):
                cell = saved.cell(*(place := (own.row, own.column)))
                formulas += [place] * (own.data_type == "f")
                is_unsaved = own.data_type == "f" and cell.value is None and cell.data_type == "n"
                cells[place] = UNSAVED if is_unsaved else _value(cell)
        # Some programs save 0 for every formula, and ask the spreadsheet to calculate them.
        if self._is_uncalculated and not any(saved.cell(*place).value for place in formulas):
            cells |= {place: UNSAVED for place in formulas if cells[place] != ""}
        return cells


class OtherFormat:
    epoch = "1899-12-30"

    def __init__(self, raw: bytes) -> None:
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = (s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet)
        self.visible = {own.name: own.visible == SheetVisibleEnum.Visible for own in sheets}

    def grid(self, title: str, source: str) -> Grid:
        sheet = self._book.get_sheet_by_name(title)
        return Grid(sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or [])


def _value(cell: Any) -> Any:
    if isinstance(value := cell.value, str):
        return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), value)
    if type(value) not in (int, float):
        return "" if value is None else value
    return Labelled(float(value), label) if (label := _label(cell.number_format)) else float(value)


@lru_cache
def _label(number_format: str) -> str:
    """The text that a format shows beside a positive number."""
    code = number_format.partition(";")[0]
    if "%" in _FORMAT_CODE.sub("", code):
        return FRACTION
    return "" if _IN_THOUSANDS.search(code) else _FORMAT_CODE.sub(r"\1\2", code).strip()


def _without_strays(
    cells: dict[tuple[int, int], Any], source: str, notes: list[str]
) -> list[list[Any]]:
    """The rows, without the few cells that lie past a wide gap. Other expanses are refused."""
    places = np.array(list(cells), np.int64).reshape(-1, 2)
    stray = _past_a_gap(places[:, 1], _FAR_COLUMNS, _FEW)
    stray[~stray] = _past_a_gap(places[~stray, 0], _FAR_ROWS, 1)
    if strays := [f"{get_column_letter(j)}{i}" for i, j in places[stray][:5].tolist()]:
        notes.append(f"{source}: left out, as stray cells far from the table: {', '.join(strays)}.")
    height, width = places[~stray].max(axis=0, initial=0).tolist()
    if height * width > max(_SPARSE_CELLS, 20 * len(cells)):
        raise InputError(
            f"{source}: has {len(cells):,} cells scattered over {height:,} rows and {width:,} "
            "columns. Copy the table to a new sheet."
        )
    return [[cells.get((i + 1, j + 1), "") for j in range(width)] for i in range(height)]


def _past_a_gap(places: np.ndarray, gap: int, few: int) -> np.ndarray:
    """The cells after a gap, if no row or column there has more than a `few`."""
    used, counts = np.unique(places, return_counts=True)
    most_from = np.maximum.accumulate(counts[::-1])[::-1]
    far = used[1:][(np.diff(used) > gap) & (most_from[1:] <= few)]
    return places >= far[0] if len(far) else np.zeros(len(places), bool)


def _inspect(archive: zipfile.ZipFile) -> bool:
    """Whether the file asks to be calculated, which openpyxl says of any file.

    It also refuses a vast range, for which openpyxl would make every cell.
    """
    is_uncalculated = False
    for name in filter(re.compile(r"(?i).*work(book|sheets/).*\.xml$").match, archive.namelist()):
        for _, element in ElementTree.iterparse(archive.open(name)):
            is_uncalculated |= element.get("fullCalcOnLoad") in ("1", "true")
            if element.tag.endswith(("}mergeCell", "}hyperlink")):
                size = CellRange(element.get("ref")).size
                if size["rows"] * size["columns"] > _MOST_MERGED_CELLS:
                    raise ValueError(f"too many cells are merged or linked: {element.get('ref')}")
            element.clear()
    return is_uncalculated


def _ods_with_errors(archive: zipfile.ZipFile) -> bytes:
    """An ods file whose error cells hold the text that they show. calamine gives them as empty."""
    content, buffer = archive.read("content.xml"), io.BytesIO()
    if b'"error"' in content:
        document = minidom.parseString(content)
        for cell in document.getElementsByTagName("table:table-cell"):
            if cell.getAttribute("calcext:value-type") == "error":
                cell.setAttribute("calcext:value-type", "string")
                cell.setAttribute("office:string-value", "#VALUE!")
        content = document.toxml("utf-8")
    with zipfile.ZipFile(buffer, "w") as mended:
        for name in archive.namelist():
            mended.writestr(name, content if name == "content.xml" else archive.read(name))
    return buffer.getvalue()
