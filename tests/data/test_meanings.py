"""What the columns mean: failures, repairs, thresholds, times and the calendar."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mendgym.data import make_coupons, read_histories, read_slots, read_status, write_csv
from mendgym.errors import InputError, MendgymWarning

pytestmark = pytest.mark.filterwarnings("error::mendgym.errors.MendgymWarning")


def test_written_histories_come_back(tmp_path):
    made = make_coupons(3, repairs=2)
    made = type(made)([made[0].head(70), *made[1:]], made.signal_names)
    write_csv(tmp_path / "t.csv", made.table())
    found = read_histories(tmp_path / "t.csv")
    assert (found.names, found.signal_names) == (made.names, made.signal_names)
    for unit, original in zip(found, made, strict=True):
        for field in ("time", "signals", "repairs", "failed"):
            assert_array_equal(getattr(unit, field), getattr(original, field))


def test_formulas_are_written_as_text_and_read_as_typed(tmp_path):
    names = ["=1+1", "@x", "-3", "'=y", "+A1"]
    table = {"component": names, "rul_mean": [-1.0] * 5, "rul_std": [1] * 5, "life": [9] * 5}
    write_csv(tmp_path / "t.csv", table)
    written = pd.read_csv(tmp_path / "t.csv")
    assert list(written["component"]) == ["'=1+1", "'@x", "-3", "''=y", "'+A1"]
    assert set(read_status(tmp_path / "t.csv").component) == set(names)


@pytest.mark.parametrize("cell", ["1 000,648", "1'000.648", "1.000,648", "1,000.648"])
def test_thousands_separator_shows_which_mark_is_decimal(file, cell):
    assert read_histories(file("unit;time;x", f"a;1;{cell}"))[0].signals[0, 0] == 1000.648


@pytest.mark.parametrize(
    "lines",
    [
        ["unit;time;x,,", "a;1;2,5,", "a;2;3,,"],
        ["unit,time,x;;;", "a,1,2.5;;;", "a,2,3;;;"],
        ["unit\ttime\tx,", "a\t1\t2.5,", "a\t2\t3,"],
        ["unit\t;time\t;x", "a\t;1\t;2,5", "a\t;2\t;3"],
        ["unit,\ttime,\tx", "a,\t1,\t2.5", "a,\t2,\t3"],
        ["Time, s;Gap, mm;Unit", "1;2,5;a", "2;3,0;a"],
        ["unit,time,Gap (in|out)", "a,1,2.5", "a,2,3"],
    ],
)
def test_delimiter_is_found_from_the_data(file, lines):
    (unit,) = read_histories(file(*lines))
    assert (unit.unit, unit.time.tolist(), unit.signals.tolist()) == ("a", [1, 2], [[2.5], [3]])


def test_a_usual_word_inside_a_name_does_not_split_at_spaces(file):
    path = file("Door no,Openings so far,Travel Time (s)", "D 1,10,4.1", "D 1,20,4.4")
    with pytest.raises(InputError, match=r"'Door no', 'Openings so far'.*--time"):
        read_histories(path)


def test_two_digit_years_need_no_flag_when_the_record_shows_the_order(file):
    (unit,) = read_histories(file("unit,date,x", "a,14/03/27,1", "a,21/03/27,2", "a,04/04/27,3"))
    assert unit.time.tolist() == [0, 7, 21]


def test_names_that_look_the_same_are_one(file):
    path = file("```csv", "unit,time,x", "P 1,1,1", "P\u00a01,2,1", "P 1\u200b,3,1", "```")
    assert [len(unit) for unit in read_histories(path)] == [3]


def test_units_are_in_natural_order(file):
    histories = read_histories(file("unit,time,x", "p10,1,1", "P3,1,1", "p2,1,1", "11,1,1"))
    assert histories.names == ("11", "p2", "P3", "p10")


def test_named_columns_win_over_usual_names(file):
    path = file("ID,Rig,Time,Load (kN),Crack ", "1,a,5,100,1", "2,a,4,200,2")
    histories = read_histories(path, unit="rig", time="load", signals=["crack", "time"])
    assert histories.signal_names == ("crack", "time")
    assert histories[0].time.tolist() == [100, 200]
    assert histories[0].signals.tolist() == [[1, 5], [2, 4]]


def test_columns_by_position_without_a_header(file):
    histories = read_histories(file("a 1 5", "a 2 6"), unit="column_1", time="column_2")
    assert histories[0].signals.tolist() == [[5], [6]]


@pytest.mark.parametrize(
    ("column", "marks", "failed"),
    [
        ("failed", ["0", "1", "0", "0"], [True, False]),
        ("failed", ["yes", "yes", "no", "no"], [True, False]),
        ("failed", ["", "x", "", ""], [True, False]),
        ("failed", ["", "", "", "0"], [True, False]),
        ("failed", ["", "", "", ""], [False, False]),
        ("censored", ["", "", "", ""], [True, True]),
        ("Event", ["0", "0", "0", "1"], [False, True]),
        ("event", ["1", "1", "0", "0"], [True, False]),
        ("is_broken", ["no", "yes", "no", "no"], [True, False]),
        ("status", ["ok", "Failed", "ok", "suspended"], [True, False]),
        ("suspended", ["0", "1", "0", "0"], [False, True]),
        ("censored", ["", "TRUE", "", ""], [False, True]),
    ],
)
def test_censoring(file, column, marks, failed):
    rows = [f"{'aabb'[i]},{i},1,{mark}" for i, mark in enumerate(marks)]
    histories = read_histories(file(f"unit,time,x,{column}", *rows))
    assert [unit.failed for unit in histories] == failed
    assert histories.signal_names == ("x",)


@pytest.mark.parametrize("sign", [1, -1])
def test_threshold_on_a_rising_or_falling_signal(sign):
    x = sign * np.array([1, np.nan, 5, 4, 1, 2])
    table = {"unit": list("aaaabb"), "time": range(6), "x": x}
    with pytest.warns(MendgymWarning, match="after 'x' crossed"):
        histories = read_histories(table, threshold=sign * 5)
    assert [(len(unit), unit.failed) for unit in histories] == [(3, True), (2, False)]


@pytest.mark.parametrize(
    ("lines", "warning", "signals"),
    [
        (["unit,time,x,y", "a,1,1,", "a,1,,2"], "rows 2 and 3.*one row", [[1, 2]]),
        (["unit,time,x,y", "a,1,1,2", "a,2,3"], "row 3.*missing", [[1, 2], [3, np.nan]]),
        (["unit,time,x", "a,1,1", "a,2,#DIV/0!"], "row 3.*read as empty", [[1], [np.nan]]),
        (["unit,time,x,RUL", "a,1,1,0"], "its answer: 'RUL'", [[1]]),
        (["unit,time,x,repiar", "a,1,1,0"], "'repiar' is not read as 'repair'", [[1, 0]]),
        (["unit,cycles,hours,x", "a,1,7,1"], "from 'cycles', not from 'hours'", [[7, 1]]),
        (["time,x", "1,1"], "one unit", [[1]]),
        (["unit,time,x", "A 1,1,2", "a1,1,1"], "kept apart", [[1]]),
        (["unit,time,x,failed", "a,1,1,1", "a,2,2,0"], "row 2: marks a failure", [[1], [2]]),
        (["unit\ttime\tx", "a\t1,5\t1.200"], "read as thousands", [[1200]]),
    ],
)
def test_nothing_changes_in_silence(file, lines, warning, signals):
    with pytest.warns(MendgymWarning, match=warning):
        assert_array_equal(read_histories(file(*lines))[0].signals, signals)


@pytest.mark.parametrize(
    ("header", "first", "second", "days"),
    [
        ("time", "2027-03-28T00:00+01:00", "2027-03-29T01:00+02:00", 1),
        ("time", "28/03/2027 00:00 +0100", "28/03/2027 00:30 -05:30", 7 / 24),
        ("time", "4 Sept 2027 12:00 AM", "September 4th 2027 12:00 p.m.", 0.5),
        ("time", "28.02.2028 24:00", "01.03.2028 00:00:00.5", 1 + 0.5 / 86400),
        ("time", "01/01/2027", "02/02/2027", 32),
        ("date,time", "2027-03-04,18:00", "2027-03-05,06:00:00", 0.5),
    ],
)
def test_time_between_rows(file, header, first, second, days):
    (unit,) = read_histories(file(f"unit,{header},x", f"a,{second},2", f"a,{first},1"))
    assert unit.time.tolist() == pytest.approx([0, days], abs=1e-10)


def test_one_file_settles_the_date_order_of_a_folder(tmp_path):
    (tmp_path / "a.csv").write_text("date,x\n03/04/2027,1\n")
    (tmp_path / "b.csv").write_text("date,x\n03/14/2027,1\n")
    assert read_histories(tmp_path)[0].start == datetime(2027, 3, 4)


def test_slots_count_from_today_and_leave_out_the_past(file):
    path = file("date,capacity", "2027-03-09,1", "2027-03-01,5", "2027-03-04 23:30-08:00,2")
    with pytest.warns(MendgymWarning, match=r"row 3.*before 2027-03-04.*1 of 3"):
        slots = read_slots(path, today=date(2027, 3, 4))
    assert (slots.day.tolist(), slots.capacity.tolist()) == ([0, 5], [2, 1])
    assert slots.today == date(2027, 3, 4)


def test_today_is_the_real_date_unless_given():
    before = date.today()
    slots = read_slots({"date": [before + timedelta(9)], "capacity": [1]})
    assert before <= slots.today <= date.today()
    assert slots.today + timedelta(int(slots.day[0])) == before + timedelta(9)
    assert read_slots({"day": [9], "capacity": [1]}).today is None


def test_spreadsheet_serial_dates(file):
    with pytest.warns(MendgymWarning, match="spreadsheet's dates"):
        slots = read_slots(file("date,capacity", "45292,1"), today=date(2023, 12, 31))
    assert slots.day.tolist() == [1]


@pytest.mark.parametrize("header", ["day,capacity", "date;capacity\n"])
def test_empty_calendar(file, header):
    assert len(read_slots(file(header))) == 0


def test_mistyped_optional_column_is_named(file):
    with pytest.warns(MendgymWarning) as caught:
        read_status(file("component,rul_mean,rul_std,life,repiars", "a,-2,1,9,3"))
    assert "'repiars' is not read as 'repairs'" in str(caught[0].message)


def test_public_data_needs_no_column_names(public_data):
    path = public_data / "cmapss" / "train_FD001.txt"
    engines, numbers = read_histories(path), np.loadtxt(path)
    assert_array_equal(np.concatenate([unit.signals for unit in engines]), numbers[:, 5:])
    assert_array_equal(np.concatenate([unit.time for unit in engines]), numbers[:, 1])
    panels = read_histories(public_data / "virkler" / "virkler.csv")
    assert (len(panels), sum(map(len, panels)), panels.signal_names) == (68, 11152, ("crack_mm",))
    with pytest.warns(MendgymWarning, match="crossed 10"):
        lasers = read_histories(public_data / "gaas_laser" / "gaaslaser.csv", threshold=10)
    assert [unit.failed for unit in lasers].count(False) == 12
