"""Tables with a column for each time, and ages that count from a date of installation."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mendgym.data import read_histories
from mendgym.errors import InputError, MendgymWarning
from tests.data.forms import write_workbook

pytestmark = pytest.mark.filterwarnings("error::mendgym.errors.MendgymWarning")


@pytest.mark.parametrize(
    ("headings", "times", "unit", "signal"),
    [
        ("2019,2020,2022", [2019, 2020, 2022], "years", "value"),
        ("PCI 2019,pci_2020,PCI 2022", [2019, 2020, 2022], "years", "PCI"),
        ("2027-01-01,2027-01-11,2027-02-01", [0, 10, 31], "days", "value"),
        ("13/01/2027,14/01/2027,01/02/2027", [0, 1, 19], "days", "value"),
        ("Jan 2027,Feb 2027,Mar 2027", [0, 31, 59], "days", "value"),
        ("2027 Q1,2027 Q2,2027 Q3", [0, 90, 181], "days", "value"),
        ("0 h,12 h,2 d", [0, 12, 48], "hours", "value"),
        ("gap_week_1,gap_week_2,gap_week_10", [1, 2, 10], "weeks", "gap"),
    ],
)
@pytest.mark.parametrize("key", ["unit", "Road"])
def test_a_column_for_each_time(file, key, headings, times, unit, signal):
    found = read_histories(file("Survey", f"{key},{headings}", "b,4,,6", "a,1,2,3"))
    assert (found.names, found.time_unit, found.signal_names) == (("a", "b"), unit, (signal,))
    assert [own.time.tolist() for own in found] == [times, times[::2]]
    assert [own.signals[:, 0].tolist() for own in found] == [[1, 2, 3], [4, 6]]


def test_wide_and_long_give_the_same(tmp_path):
    rng, days = np.random.default_rng(0), pd.date_range("2027-01-01", periods=9, freq="5D")
    long = pd.DataFrame(
        [(unit, day, rng.normal()) for unit in "abc" for day in days], columns=["unit", "date", "x"]
    ).sample(frac=0.8, random_state=0)
    wide = long.pivot(index="unit", columns="date", values="x")
    rows = [["unit", *wide.columns], *wide.astype(object).fillna("").reset_index().values.tolist()]
    for source in (wide, wide.iloc[:, ::-1], write_workbook(tmp_path / "t.xlsx", Data=rows)):
        found = read_histories(source, signals=["x"])
        for unit, other in zip(found, read_histories(long), strict=True):
            assert unit.start == other.start
            assert_array_equal(unit.time, other.time)
            assert unit.signals == pytest.approx(other.signals)


@pytest.mark.parametrize(
    "lines",
    [
        ["id,rut 2020,iri 2020,rut 2021,iri 2021", "a,1,5,2,6"],
        ["id,measure,2020,2021", "a,rut,1,2", "a,iri,5,6", "b,rut,1,2", "b,iri,5,6"],
    ],
)
def test_several_signals(file, lines):
    assert read_histories(file(*lines), signals=["rut", "IRI"])[0].signals.tolist() == [
        [1, 5],
        [2, 6],
    ]


def test_units_whose_readings_stop_have_failed(file):
    with pytest.warns(MendgymWarning, match="stop early"):
        found = read_histories(file("unit,0,500,1000,1500,2000", "a,1,2,3,,", "b,1,2,3,4,5"))
    assert [(unit.time[-1], unit.failed) for unit in found] == [(1000, True), (2000, False)]


def test_a_spectrum_is_not_a_wide_table(file):
    found = read_histories(file("unit,time,1900,2000,2100", "a,1,1,2,3", "a,2,4,5,6"))
    assert found.signal_names == ("1900", "2000", "2100")


def test_age_counts_from_the_year_built(file):
    lines = ["Tank,Year built,Last overhaul,2016,2017,2018,2019", "old,1990,2017,5,4,9,8"]
    lines += ["rebuilt,2017,,2,1,9,8", "unknown,,,1,1,1,1"]
    with pytest.warns(MendgymWarning) as caught:
        old, rebuilt = read_histories(file(*lines))
    assert ["unknown" in str(caught[0].message), "rebuilt" in str(caught[1].message)] == [1, 1]
    assert (old.time.tolist(), old.repairs.tolist()) == ([26, 27, 28, 29], [27.5])
    assert (old.from_new, old.start, old.time_unit) == (True, datetime(1990, 1, 1), "years")
    assert (rebuilt.time.tolist(), rebuilt.signals[:, 0].tolist()) == ([1, 2], [9, 8])


def test_a_later_date_of_installation_is_a_new_life():
    days = [date(2027, 1, day) for day in (11, 12, 21, 22)]
    since = [date(2027, 1, 1), None, date(2027, 1, 20), None]
    table = {"unit": ["a"] * 4, "date": days, "put in": since, "x": [1, 2, 0, 1]}
    with pytest.warns(MendgymWarning, match="'put in' changes"):
        found = read_histories(table, installed="put in")
    assert [(unit.time.tolist(), unit.failed) for unit in found] == [([10, 11], 1), ([1, 2], 0)]
    with pytest.raises(InputError, match="must be dates or years"):
        read_histories(table, installed="x")


def test_ontario_bridges_as_published(public_data):
    path = public_data / "ontario_bridges" / "bridge_data.csv"
    with pytest.warns(MendgymWarning):
        found = {unit.unit: unit for unit in read_histories(path)}
    frame = pd.read_csv(path, header=1).drop_duplicates("ID").set_index("ID")
    older = frame[frame["YEAR BUILT"] < 2000]
    readings = older[[str(year) for year in range(2000, 2014)]].stack().dropna()
    built = older["YEAR BUILT"].loc[readings.index.get_level_values(0)].to_numpy()
    ages = readings.index.get_level_values(1).astype(int) - built
    units = [found[name.strip()] for name in older.index]
    assert_array_equal(np.concatenate([unit.time for unit in units]), ages)
    assert_array_equal(np.concatenate([unit.signals[:, 0] for unit in units]), readings)
