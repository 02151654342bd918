"""Time has a unit: it is read from the header, a row of units or the cell, and converted."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from mendgym.data import read_histories, read_repairs, read_slots, read_status, units
from mendgym.data.tables import Book, Table
from mendgym.errors import InputError, MendgymWarning
from tests.data.forms import write_workbook

pytestmark = pytest.mark.filterwarnings("error::mendgym.errors.MendgymWarning")


def test_units_in_names():
    expected = {
        "age [yr]": ("age", "years"),
        "RUL (h)": ("RUL", "hours"),
        "life_hours": ("life", "hours"),
        "LifeHrs": ("Life", "hours"),
        "Life in weeks": ("Life", "weeks"),
        "life / d": ("life", "days"),
        "Alter [Jahre]": ("Alter", "years"),
        "time (1000 h)": ("time", "1000 hours"),
        "life (10³ cycles)": ("life", "1000 cycles"),
        "life_kcycles": ("life", "1000 cycles"),
        "lead (working days)": ("lead", "working days"),
        "repair_hours [min]": ("repair", "minutes"),
        "time_min": ("time", "minutes"),
        "Operating hours": ("Operating hours", "hours"),
        "days since install": ("days since install", "days"),
    }
    assert {name: units.split_name(name) for name in expected} == expected
    for name in ["rul_std", "RUL (std)", "life_min", "cost per day", "power (kW)", "wear [mm/h]"]:
        assert units.split_name(name)[1] is None, name


def test_cells_agree_with_pandas():
    cells = ["36 h", "1.5 days", "2d 4h", "1h 30m", "90 min", "3 days 04:30:00", "P1DT12H", "-2 h"]
    found = Table.open({"x": cells}, ["x"]).durations("x", to="hours")
    spelled = [cell.replace("2d", "2D") for cell in cells]
    assert found == pytest.approx([pd.Timedelta(cell) / pd.Timedelta(hours=1) for cell in spelled])


@pytest.mark.parametrize(
    ("lines", "days"),
    [
        (["id,life_weeks", "a,2", "b,3 d"], [14, 3]),
        (["id,life,cost,x,y", ",[yr],,,", "a,,1,1,1", "b,2,1,1,1"], [np.nan, 730.5]),
        (["id,life", "a,3 weeks", "b,5"], [21, 5]),
        (["id;life", "a;1.200,0 h", "b;1,5 Tage", "c;36:00"], [50, 1.5, 1.5]),
        (["id,life (nominal)", "a,1 year 6 months"], [547.875]),
    ],
)
def test_columns_in_days(tmp_path, lines, days):
    (tmp_path / "t.csv").write_text("\n".join(lines))
    table = Table.open(tmp_path / "t.csv", ["id", "life"])
    found = table.durations(table.require(["life"], timed=True), gaps=True)
    assert found == pytest.approx(days, nan_ok=True)
    table.warn()


def test_typed_durations_keep_their_length_under_any_header():
    table = Table.open({"life (h)": [timedelta(hours=36)]}, ["life"])
    assert table.durations("life (h)").tolist() == [1.5]


@pytest.mark.parametrize(
    ("name", "cell", "cause"),
    [
        ("life (cycles)", 1, "is in cycles, which cannot be converted to days"),
        ("life [m]", 1, "'m', which is no unit of time"),
        ("life", "300 km", "row 1.*cannot be converted to days"),
        ("life", "3 parsecs", "row 1.*is not a number"),
        ("life [yr]", 1e308, "not a finite number"),
    ],
)
def test_what_cannot_be_converted_is_refused(name, cell, cause):
    with pytest.raises(InputError, match=cause):
        Table.open({name: [cell]}, ["life"]).durations(name)


def test_unknown_remark_is_told():
    table = Table.open({"life (OEM)": [3]}, ["life"])
    assert table.durations("life (OEM)").tolist() == [3]
    with pytest.warns(MendgymWarning, match="'OEM'.*read as days"):
        table.warn()


def test_book_collects_every_bad_cell(tmp_path):
    assets = [
        ["id", "age", "seen"],
        ["a", "old", "2027-02-30"],
        ["b", 3, None],
        ["c", "2 km", "?!"],
    ]
    settings = [["setting", "value"], ["end_value", "yes"], ["horizon", "2 yr"], ["cost", 5]]
    path = write_workbook(tmp_path / "t.xlsx", Assets=assets, Settings=settings, Pins=[])
    book = Book(path)
    path.unlink()
    assert book.names == ["Assets", "Settings", "Pins"]
    assert book.table("pins", []) is book.table("groups", []) is None
    assert book.table("settings", ["value"]).only([1]).durations("value").tolist() == [730.5]
    table = book.table("assets", ["id", "age"])
    assert table.durations("age") == pytest.approx([np.nan, 3, np.nan], nan_ok=True)
    assert np.isnat(table.moments("seen", gaps=True)).all()
    places = {(error.sheet, error.row, error.column) for error in book.problems}
    assert places == {("Assets", row, column) for row in (2, 4) for column in ("age", "seen")}
    with pytest.raises(InputError, match=r"(?s)4 things.*row 2.*row 2.*row 4.*row 4"):
        book.problems.raise_all()


def test_book_of_a_folder_or_of_frames(tmp_path):
    (tmp_path / "Spare parts.csv").write_text("part,lead_weeks\nseal,2\n")
    for source in (tmp_path, {"spare_parts": pd.DataFrame({"part": ["seal"], "lead (wk)": [2]})}):
        table = Book(source).table("spare parts", ["part", "lead_days"])
        assert table.durations(table.require(["lead_days"], timed=True)).tolist() == [14]


@pytest.mark.parametrize(
    "lines",
    [
        ["component,RUL mean (wk),RUL std (wk),Life (wk)", "a,2,0.5,10"],
        ["component,rul_mean_hours,rul_std_hours,life_weeks", "a,336,84,10"],
        ["component,rul_mean,rul_std,life", "-,hrs,hrs,d", "a,336,84,70"],
        [",wk,wk,wk", "component,rul_mean,rul_std,life", "a,2,0.5,10"],
        ["component,rul_mean,rul_std,life", "a,2 weeks,84 h,70"],
        ["component,rul_mean,rul_std,life,unit", "a,2,0.5,10,weeks", "b,1,1,9,d"],
    ],
)
def test_status_in_days(file, lines):
    status = read_status(file(*lines))
    assert [status.rul_mean[0], status.rul_std[0], status.life[0]] == pytest.approx([14, 3.5, 70])


def test_deviation_takes_the_unit_of_its_mean(file):
    with pytest.warns(MendgymWarning, match="'rul_std' states no unit, and is read as hours"):
        status = read_status(file("component,rul_mean [h],rul_std,life [d]", "a,48,12,9"))
    assert status.rul_std.tolist() == [0.5]


@pytest.mark.parametrize("title", ["All times are in hours", "Time unit:,h"])
def test_unit_in_a_title(file, title):
    with pytest.warns(MendgymWarning, match="is read as hours, as the title says"):
        status = read_status(file(title, "component,rul_mean,rul_std,life [d]", "a,48,12,9"))
    assert [status.rul_mean[0], status.life[0]] == [2, 9]


def test_repair_records_and_slots(file):
    records = read_repairs(file("rul_before (h),rul_after (h),life (d)", "0,120,10"))
    assert records.recovery.tolist() == [0.5]
    assert read_slots(file("day,capacity", "3,1", "2 weeks,1")).day.tolist() == [3, 14]


@pytest.mark.parametrize(
    ("header", "cells", "given", "unit", "times"),
    [
        ("time", ["1", "2"], None, None, [1, 2]),
        ("time", ["1", "2"], "h", "hours", [1, 2]),
        ("Age_yrs", ["1", "2"], None, "years", [1, 2]),
        ("cycle", ["1", "2"], None, "cycles", [1, 2]),
        ("hours", ["12", "48"], "days", "days", [0.5, 2]),
        ("time", ["6 h", "2 d"], "hours", "hours", [6, 48]),
        ("time", ["10:30", "100:00"], None, "hours", [10.5, 100]),
        ("date", ["2027-03-01", "2027-03-15"], "weeks", "weeks", [0, 2]),
    ],
)
def test_histories_know_their_unit(file, header, cells, given, unit, times):
    found = read_histories(file(f"unit,{header},x", *(f"a,{c},1" for c in cells)), time_unit=given)
    assert (found.time_unit, found[0].time.tolist()) == (unit, pytest.approx(times))


def test_files_of_a_folder_are_converted_to_one_unit(tmp_path):
    (tmp_path / "a.csv").write_text("Time (h),x\n24,1\n")
    (tmp_path / "b.csv").write_text("Time (d),x\n2,1\n")
    assert [unit.time[0] for unit in read_histories(tmp_path)] == [24, 48]
    (tmp_path / "c.csv").write_text("Time (cycles),x\n2,1\n")
    with pytest.raises(InputError, match=r"c\.csv.*cannot be converted to hours"):
        read_histories(tmp_path)
