"""A workbook means what its user sees."""

import re
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.table import Table

from mendgym.data import read_histories, read_slots, read_status
from mendgym.errors import InputError, MendgymWarning

pytestmark = pytest.mark.filterwarnings("error::mendgym.errors.MendgymWarning")
STATUS = ["component", "rul_mean", "rul_std", "life"]


@pytest.fixture
def saved(tmp_path):
    def save(rows, change=None, edit=None):
        """`change` gets the sheet, and `edit` is a substitution in its XML."""
        book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
        for row in rows:
            book.active.append(row)
        if change:
            change(book.active)
        book.save(path)
        if edit:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, xml in parts.items():
                    archive.writestr(name, re.sub(*edit, xml) if "sheet1" in name else xml)
        return path

    return save


def test_hidden_sheet_is_read_only_by_name(saved):
    def add_old(sheet):
        old = sheet.parent.copy_worksheet(sheet)
        old.title, old.sheet_state, old["B2"] = "Old", "hidden", 8

    path = saved([STATUS, ["a", 3, 1, 9]], add_old)
    assert read_status(path).rul_mean.tolist() == [3]
    assert read_status(path, sheet="old").rul_mean.tolist() == [8]


def test_hidden_rows_are_told_and_a_hidden_twin_column_is_passed_over(saved):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = sheet.column_dimensions["E"].hidden = True

    path = saved([[*STATUS, "life"], ["a", 3, 1, 9, 5], ["b", 3, 1, 9, 5]], hide)
    with pytest.warns(MendgymWarning, match="row 3: is hidden"):
        assert read_status(path).life.tolist() == [9, 9]


def test_error_cells_are_as_in_a_text_file(saved):
    with pytest.warns(MendgymWarning, match="row 3.*'#VALUE!'"):
        found = read_histories(saved([["unit", "time", "x"], ["a", 1, 0.5], ["a", 2, "#VALUE!"]]))
    assert_array_equal(found[0].signals[:, 0], [0.5, np.nan])
    with pytest.raises(InputError, match=r"row 2, column 'life': '#REF!'"):
        read_status(saved([STATUS, ["a", 1, 1, "#REF!"]]))


def test_formulas_need_their_saved_values(saved):
    rows = [["unit", "time", "x", "y"], ["a", 1, 2, "=C2*2"]]
    for edit in (None, (rb"<v ?/>|<v></v>", b"<v>0</v>")):
        with pytest.raises(InputError, match="row 2, column 'y': the cell is a formula with no"):
            read_histories(saved(rows, edit=edit))
    assert read_histories(saved(rows), signals=["x"])[0].signals.tolist() == [[2]]
    calculated = saved(rows, edit=(rb"<v ?/>|<v></v>", b"<v>4</v>"))
    assert read_histories(calculated)[0].signals.tolist() == [[2, 4]]


def test_text_among_typed_numbers_may_hold_thousands(saved):
    with pytest.raises(InputError, match=r"row 3.*'1\.400'.*--decimal"):
        read_status(saved([STATUS, ["a", 1, 1, 900], ["b", 1, 1, "1.400"]]))
    assert read_status(saved([STATUS, ["a", 1, 1.2, 9], ["b", 1, "1.400", 9]])).rul_std[1] == 1.4


def merging(*ranges):
    return lambda sheet: [sheet.merge_cells(cells) for cells in ranges]


def test_merged_cells_count_on_each_of_their_rows(saved):
    rows = [["Rig 2"], ["unit", "time", "x"], ["a", 1, 5], [None, 2], ["b", 1, 7], [None, 2, 8]]
    found = read_histories(saved(rows, merging("A1:C1", "A3:A4", "A5:A6", "C3:C4")))
    assert [unit.signals[:, 0].tolist() for unit in found] == [[5, 5], [7, 8]]


def test_header_of_two_rows(saved):
    rows = [["Component", "RUL [wk]", None, "Life (d)"], [None, "mean", "std"], ["a", 2, 1, 90]]
    status = read_status(saved(rows, merging("A1:A2", "B1:C1", "D1:D2")))
    assert [status.rul_mean[0], status.rul_std[0], status.life[0]] == [14, 7, 90]
    rows = [["id", "rut", None, "iri"], [None, 2020, 2021, 2020, 2021], ["a", 1, 2, 5, 6]]
    found = read_histories(saved(rows, merging("A1:A2", "B1:C1", "D1:E1")))
    assert (found.signal_names, found[0].signals.tolist()) == (("rut", "iri"), [[1, 5], [2, 6]])


def test_dates_that_count_from_1904(saved):
    def as_on_a_mac(sheet):
        sheet.parent.epoch = CALENDAR_MAC_1904

    path = saved([["unit", "date", "x"], ["a", datetime(2027, 3, 4, 6), 1]], as_on_a_mac)
    assert read_histories(path)[0].start == datetime(2027, 3, 4, 6)
    serial = (date(2027, 3, 4) - date(1904, 1, 1)).days
    with pytest.warns(MendgymWarning, match="spreadsheet's dates"):
        slots = read_slots(
            saved([["date", "capacity"], [serial, 1]], as_on_a_mac), today=date(2027, 3, 1)
        )
    assert slots.day.tolist() == [3]


@pytest.mark.parametrize(
    "code", ['#,##0 "h"', r"0\ \h", '[Red]0.0" hrs"_);(0.0)', r'_-* #,##0\ "Std."_-', 'General" h"']
)
def test_a_number_format_gives_its_own_cell_a_unit(saved, code):
    def in_hours(sheet):
        for cell in sheet[3][1:]:
            cell.number_format = code

    status = read_status(saved([STATUS, ["a", 48, 12, 240], ["b", 48, 12, 240]], in_hours))
    assert status.life.tolist() == [240, 10]


def test_a_format_with_an_unknown_unit_is_told(saved):
    path = saved([STATUS, ["a", 4, 1, 9]], lambda s: setattr(s["D2"], "number_format", '0 "m"'))
    with pytest.warns(MendgymWarning, match="'life' shows 'm'"):
        read_status(path)


def test_the_totals_row_of_a_table_is_left_out_under_any_label(saved):
    totalled = Table(displayName="Pumps", ref="A1:D3", totalsRowCount=1)
    path = saved([STATUS, ["a", 4, 1, 9], ["Razem", 4, 1, 9]], lambda s: s.add_table(totalled))
    with pytest.warns(MendgymWarning, match="row 3: left out as a row of totals"):
        assert read_status(path).component == ("a",)


def test_formulas_that_were_calculated_may_all_be_zero(saved, tmp_path):
    rows, zero = [["day", "capacity"], [1, "=1-1"]], (rb"<v ?/>|<v></v>", b"<v>0</v>")
    path = saved(rows, lambda s: setattr(s.parent.calculation, "fullCalcOnLoad", None), zero)
    assert read_slots(path).capacity.tolist() == [0]


def test_an_error_in_an_ods_file_is_no_empty_cell(tmp_path):
    def row(*cells):
        text = '<table:table-cell office:value-type="string" office:string-value="{}" {}/>'
        error = text.format("", 'calcext:value-type="error"')
        joined = "".join(text.format(cell, "") if cell else error for cell in cells)
        return f"<table:table-row>{joined}</table:table-row>"

    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "calcext"))
    table = f'<table:table table:name="t">{row(*STATUS)}{row("a", "4", "1", None)}</table:table>'
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document {spaces}>{table}</office:document>")
    with pytest.raises(InputError, match="row 2, column 'life': '#VALUE!'"):
        read_status(tmp_path / "t.ods")


@pytest.mark.parametrize("place", ["XFD1048576", "A1048576", "XFD2", "H40"])
@pytest.mark.parametrize("extent", [None, b"", b'<dimension ref="A1:D2"/>'])
def test_stray_cell_is_left_out(saved, place, extent):
    edit = None if extent is None else (rb"<dimension [^>]*>", extent)
    path = saved([STATUS, ["a", 3, 1, 9]], lambda sheet: sheet.__setitem__(place, "x"), edit)
    with pytest.warns(MendgymWarning, match=f"{place}|row 40"):
        assert read_status(path).component == ("a",)


def test_cells_scattered_over_a_vast_sheet_are_refused(saved):
    path = saved([STATUS], lambda sheet: [sheet.cell(900 * i, 90 * i, 1) for i in range(1, 40)])
    with pytest.raises(InputError, match="scattered over 35,100 rows"):
        read_status(path)
