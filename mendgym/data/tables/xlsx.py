"""What the parser of workbooks passes over in an xlsx file, though its user sees it.

It gives an error cell, or a formula without its value, as empty. It also allocates the whole
rectangle round a sheet's cells, so that one stray far cell can take all memory. A sheet with any of
these is mended in memory before it is parsed.
"""

import io
import posixpath
import re
import zipfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data import units
from mendgym.data.tables.options import refuse_above_limit
from mendgym.data.tables.sheet import UNSAVED
from mendgym.errors import InputError

_CELL = re.compile(rb"<c(\s[^<>]*+)?(?<!/)>((?:[^<]++|<(?!/?c[\s>/]))*+)</c>")
_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,9})(\d{1,12})""")
_ROW = re.compile(rb"""<row\s[^<>]*?\br=["'](\d{1,12})[^<>]*+>""")
_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})\d')
_FORMULA = re.compile(rb"<f[\s>/]")
_VALUE = re.compile(rb"<v(?:\s[^<>]*+)?>([^<]++)|<is>")
_TYPE = re.compile(rb"""\st=["'](\w*)["']""")
_STYLE = re.compile(rb"""\ss=["'](\d{1,9})["']""")
_HIDDEN = re.compile(rb"""\shidden=["'](?:1|true)""")
_COLUMNS = re.compile(rb"<col\s[^<>]*+>")
_ODS_ERROR = re.compile(rb' office:string-value=""(?=[^<>]{0,200}calcext:value-type="error")')
_UNUSUAL = r"""\st=["']e["']|<f[\s>/]|\shidden=["'][1t]"""
_FAR_ROWS, _FAR_COLUMNS, _FEW = 1000, 100, 3
_SPARSE_CELLS = 10_000_000


@dataclass
class Looks:
    """What a sheet shows besides its values. Rows and columns count from 0."""

    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: set[int] = field(default_factory=set)
    strays: list[str] = field(default_factory=list)
    measures: dict[int, str] = field(default_factory=dict)
    """The unit that a column's number format shows, as `0 "h"` does."""


class Archive:
    def __init__(self, raw: bytes, source: str) -> None:
        self._raw, self._zip = raw, zipfile.ZipFile(io.BytesIO(raw))
        refuse_above_limit(source, sum(part.file_size for part in self._zip.infolist()), "bytes")
        self._names = {name.replace("\\", "/").lower(): name for name in self._zip.namelist()}
        self._sheets: dict[str, str] = {}
        self.counts_from_1904 = self._is_uncalculated = False
        if "xl/workbook.xml" in self._names:
            self._read_contents()

    def _read_contents(self) -> None:
        links = self._elements("xl/_rels/workbook.xml.rels")
        targets = {own.get("Id"): own.get("Target", "") for _, own in links}
        for tag, own in self._elements("xl/workbook.xml"):
            if tag == "sheet":
                target = targets[{k.rpartition("}")[2]: v for k, v in own.items()}["id"]].lower()
                path = target if target.startswith("xl/") else posixpath.join("/xl", target)
                self._sheets[own["name"]] = posixpath.normpath(path).lstrip("/")
            self.counts_from_1904 |= own.get("date1904") in ("1", "true")
            self._is_uncalculated |= own.get("fullCalcOnLoad") in ("1", "true")

    def _elements(self, path: str) -> list[tuple[str, dict[str, str]]]:
        """Each element's name, without its namespace, and its attributes."""
        root = ElementTree.fromstring(self._zip.read(self._names[path]))
        return [(own.tag.rpartition("}")[2], own.attrib) for own in root.iter()]

    def for_opening(self) -> bytes:
        """An ods file is parsed whole as it opens, so its error cells are mended now."""
        if "content.xml" in self._names:
            xml, count = _ODS_ERROR.subn(b"", self._zip.read(self._names["content.xml"]))
            if count:
                return self._with("content.xml", xml)
        return self._raw

    def inspect(self, title: str, source: str) -> tuple[bytes | None, Looks]:
        """A workbook in which this sheet is mended, if it needs that, and how the sheet looks."""
        if not self._sheets:
            return None, Looks()
        path = self._sheets[title]
        saved = xml = self._zip.read(self._names[path])
        if prefix := re.search(rb"<(\w{1,20}:)worksheet", xml[:2000]):
            xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
        looks, last_row = Looks(), xml.rfind(b"<row ")
        height = int(match[1]) if (match := _ROW.match(xml, max(last_row, 0))) else 0
        width = _width(xml)
        is_sparse = height > _FAR_ROWS and _ends_after_a_gap(xml, height)
        is_sparse |= _column(width) > _FAR_COLUMNS and _column(width) * height > len(xml) / 10
        far = _beyond(width, height)
        if is_sparse or _holds(xml, f"{far}|{_UNUSUAL}"):
            if is_sparse or _holds(xml, far):
                xml = _without_strays(xml, looks, source)
            _find_hidden(xml, looks)
            xml = self._with_errors_as_text(xml)
        if self._unit_styles:
            looks.measures = _measures(xml, self._unit_styles)
        return (None if xml == saved else self._with(path, xml)), looks

    def _with_errors_as_text(self, xml: bytes) -> bytes:
        # Some programs save 0 for every formula, and ask the spreadsheet to calculate them.
        all_zero = self._is_uncalculated and not _holds(xml, r"(</f>|<f[^<>]*/>)<v>([^0<]|0[^<])")
        unsaved = r"(</f>|<f[^<>]*/>)\s*(</c>|<v\s*/>|<v></v>" + "|<v>0</v>" * all_zero + ")"
        if not _holds(xml, r"""\st=["']e["']|""" + unsaved):
            return xml

        def mended(cell: re.Match[bytes]) -> bytes:
            attributes, content = cell[1] or b"", cell[2]
            kind, value = _TYPE.search(attributes), _VALUE.search(content)
            is_text = kind is not None and kind[1] == b"str" and b"<v" in content
            if _FORMULA.search(content) and ((not value and not is_text) or (value and all_zero)):
                content = b"<v>%s</v>" % UNSAVED.encode()
            elif not kind or kind[1] != b"e":
                return cell[0]
            return b'<c%s t="str">%s</c>' % (_TYPE.sub(b"", attributes), content)

        return _CELL.sub(mended, xml)

    @cached_property
    def _unit_styles(self) -> dict[int, str]:
        """The styles whose number format ends in a unit of time."""
        styles = (
            self._zip.read(self._names["xl/styles.xml"]) if "xl/styles.xml" in self._names else b""
        )
        if b"formatCode" not in styles:
            return {}
        formats, found, place = {}, {}, None
        for tag, own in self._elements("xl/styles.xml"):
            if tag == "numFmt":
                code = own.get("formatCode", "").partition(";")[0]
                text = re.fullmatch(r"""(?:[#0.,? ]|General)++((?:"[^"]*"|\\.| )+)""", code)
                formats[own.get("numFmtId")] = text and units.named(re.sub(r'["\\]', "", text[1]))
            elif tag == "cellXfs":
                place = 0
            elif tag == "xf" and place is not None:
                if unit := formats.get(own.get("numFmtId")):
                    found[place] = unit
                place += 1
        return found

    def _with(self, path: str, content: bytes) -> bytes:
        """The workbook with this part replaced, and without its other sheets and its pictures."""
        buffer, left_out = io.BytesIO(), set(self._sheets.values())
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(self._names[path], content)
            for plain, name in self._names.items():
                if plain != path and plain not in left_out and not plain.startswith("xl/media/"):
                    archive.writestr(name, self._zip.read(name))
        return buffer.getvalue()


def _holds(xml: bytes, pattern: str) -> bool:
    """Arrow's search takes time in proportion to the text, and is many times faster than `re`."""
    offsets = pa.py_buffer(np.array([0, len(xml)], np.int64))
    text = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(xml)])
    return bool(pc.match_substring_regex(text, pattern)[0].as_py())


def _column(letters: bytes) -> int:
    return sum(26**i * (c - ord("@")) for i, c in enumerate(letters.upper()[::-1])) - 1


def _width(xml: bytes) -> bytes:
    """The last column by the sheet's own word, which may be missing or wrong."""
    extent = _EXTENT.search(xml[:4096])
    return extent[1] if extent else b"Z"


def _ends_after_a_gap(xml: bytes, height: int) -> bool:
    """Whether one of the last rows is far below the row before it, or the rows are few."""
    last = [int(row) for row in _ROW.findall(xml, max(len(xml) - 20_000, 0))]
    return 50 * height > len(xml) or np.diff(last).max(initial=0) > _FAR_ROWS


def _beyond(width: bytes, height: int) -> str:
    """A pattern for the places well outside this extent."""
    wider = f"[A-Z]{{{len(width) + 1}}}|[a-z]"
    if len(width) > 1 and width[0] < ord("Z"):
        wider += f"|[{chr(width[0] + 1)}-Z][A-Z]{{{len(width) - 1}}}"
    return rf"""\sr\s*=\s*["']({wider}|[A-Z]*\d{{{max(len(str(height)), 3) + 1}}})"""


def _without_strays(xml: bytes, looks: Looks, source: str) -> bytes:
    """Without the few cells that lie past a wide gap. Other empty expanses are refused."""
    filled = [cell for cell in _CELL.finditer(xml) if _VALUE.search(cell[2]) or b"<f" in cell[2]]
    placed = [(cell, place) for cell in filled if (place := _PLACE.search(cell[1] or b""))]
    rows = np.array([int(place[2]) for _, place in placed], np.int64)
    columns = np.array([_column(place[1]) + 1 for _, place in placed], np.int64)
    stray = _past_a_gap(columns, _FAR_COLUMNS, _FEW)
    stray[~stray] = _past_a_gap(rows[~stray], _FAR_ROWS, 1)
    height, width = (int(own[~stray].max(initial=1)) for own in (rows, columns))
    if len(placed) < len(filled):  # a cell without a place follows the one before it
        height = max([height, xml.count(b"<row"), *map(int, _ROW.findall(xml))])
        width += max(row.count(b"<c") for row in xml.split(b"<row"))
    refuse_above_limit(source, height * width, "cells")
    if height * width > max(_SPARSE_CELLS, 20 * len(filled)):
        raise InputError(
            f"{source}: has {len(filled):,} cells scattered over {height:,} rows and {width:,} "
            "columns. Copy the table to a new sheet."
        )
    parts, start = [], 0
    for cell, place in (placed[index] for index in np.flatnonzero(stray)):
        looks.strays.append((place[1] + place[2]).decode())
        parts.append(xml[start : cell.start()])
        start = cell.end()
    return b"".join([*parts, xml[start:]])


def _past_a_gap(places: np.ndarray, gap: int, few: int) -> np.ndarray:
    """The cells after a gap, if no row or column there has more than a `few`."""
    used, counts = np.unique(places, return_counts=True)
    most_from = np.maximum.accumulate(counts[::-1])[::-1]
    far = used[1:][(np.diff(used) > gap) & (most_from[1:] <= few)]
    return places >= far[0] if len(far) else np.zeros(len(places), bool)


def _find_hidden(xml: bytes, looks: Looks) -> None:
    if b"hidden=" not in xml:
        return
    looks.hidden_rows = [int(row[1]) - 1 for row in _ROW.finditer(xml) if _HIDDEN.search(row[0])]
    for tag in filter(_HIDDEN.search, _COLUMNS.findall(xml)[:2000]):
        first, last = (re.search(rb'\s%s="(\d{1,5})"' % end, tag) for end in (b"min", b"max"))
        if first and last:
            looks.hidden_columns.update(range(int(first[1]) - 1, int(last[1])))


def _measures(xml: bytes, styles: dict[int, str]) -> dict[int, str]:
    found: defaultdict[int, Counter[str]] = defaultdict(Counter)
    for attributes, content in _CELL.findall(xml):
        style, place = _STYLE.search(attributes), _PLACE.search(attributes)
        if style and place and int(style[1]) in styles and _VALUE.search(content):
            found[_column(place[1])][styles[int(style[1])]] += 1
    return {column: " and ".join(own) for column, own in found.items()}
