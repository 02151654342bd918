"""Which rows are one life, which column is its age, and which columns are no signals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mendgym.data import read_histories, read_status
from mendgym.errors import InputError, MendgymWarning

pytestmark = pytest.mark.filterwarnings("error::mendgym.errors.MendgymWarning")


def fleet(lives=(21, 34, 26, 40, 29, 37), seed=0):
    """Units that are read every 10 hours until they fail, and the hours that each row has left."""
    rng = np.random.default_rng(seed)
    rows = [(f"u{n}", 10 * i, 10 * life) for n, life in enumerate(lives) for i in range(life + 1)]
    frame = pd.DataFrame(rows, columns=["unit", "hours", "end"])
    left = frame.pop("end") - frame.hours
    frame["noise_db"] = frame.hours / (frame.hours + left) + rng.normal(0, 0.02, len(frame))
    return frame, left


def told(frame, pattern, **options):
    with pytest.warns(MendgymWarning) as caught:
        histories = read_histories(frame, **options)
    assert pattern in " ".join(str(warning.message) for warning in caught)
    return histories


ANSWERS = {
    "countdown": lambda age, left: left,
    "in whole days": lambda age, left: left // 24,
    "capped": lambda age, left: left.clip(upper=125),
    "negative": lambda age, left: -left,
    "of units in service": lambda age, left: left + (age + left) % 70 + 5,
    "logarithm": lambda age, left: np.log1p(left),
    "window": lambda age, left: (left <= 50) * 1,
    "last row": lambda age, left: (left == 0) * 1,
    "last row of some": lambda age, left: ((left == 0) & (age > 300)) * 1,
    "last row of one": lambda age, left: (age == 400) * 1,
    "filled in at the end": lambda age, left: (left + 1).where(left == 0),
    "shifted and scaled": lambda age, left: 0.37 * left + 3,
    "rough": lambda age, left: left + 9 * np.sin(age),
    "life": lambda age, left: age + left,
    "percent": lambda age, left: (100 * age / (age + left)).round(),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_an_answer_under_any_name_is_no_signal(kind):
    frame, left = fleet()
    frame["aux"] = ANSWERS[kind](frame.hours, left)
    histories = told(frame.sample(frac=1, random_state=0), "its answer: 'aux'")
    assert histories.signal_names == ("noise_db",)


@pytest.mark.parametrize("name", ["TTF", "Days left", "predictedRUL", "time_to_failure [h]"])
def test_an_answer_by_name_is_no_signal_however_rough(name):
    frame, left = fleet()
    frame[name] = left + np.random.default_rng(0).normal(0, 30, len(left))
    assert told(frame, repr(name)).signal_names == ("noise_db",)
    assert told(frame, "not known in service", signals=[name]).signal_names == (name,)


@pytest.mark.parametrize("seed", range(5))
def test_measurements_that_follow_the_life_closely_are_kept(seed):
    frame, left = fleet(seed=seed)
    rng, share = np.random.default_rng(seed), frame.hours / (frame.hours + left)
    growth = pd.Series(rng.gamma(20, 1, len(frame))).groupby(frame.unit).cumsum()
    frame["debris"] = growth
    frame["remaining thickness"] = (12 - growth / 100).round(1)
    frame["grade"] = growth // 150
    frame["wear"] = share
    frame["load"] = (1e4 / (frame.hours + left)).round()
    frame["rule"] = 1
    assert read_histories(frame).signal_names == tuple(frame.columns[2:])


def log():
    """One machine's three parts, read daily."""
    hours = np.r_[0:200:20, 5:125:20, 10:90:20]
    dates = pd.date_range("2027-01-01", periods=len(hours))
    return pd.DataFrame({"unit": "saw", "date": dates, "hours": hours, "x": np.sin(hours)})


@pytest.mark.parametrize("order", ["as logged", "newest first", "shuffled"])
@pytest.mark.parametrize("time", [None, "hours", "date"])
def test_a_meter_that_restarts_begins_a_new_life(order, time):
    frame = {"as logged": log(), "newest first": log()[::-1]}.get(order)
    frame = log().sample(frac=1, random_state=0) if frame is None else frame
    histories = told(frame, "'hours' restarts", time=time, signals=["x"])
    assert histories.names == ("saw (life 1)", "saw (life 2)", "saw")
    assert [(len(unit), unit.failed) for unit in histories] == [(10, 1), (6, 1), (4, 0)]
    assert_array_equal(np.concatenate([unit.signals[:, 0] for unit in histories]), log().x)


@pytest.mark.parametrize("step", [1, -1])
def test_the_order_of_the_rows_alone_shows_a_restart(step):
    histories = told(log().drop(columns="date")[::step], "'hours' restarts")
    assert [len(unit) for unit in histories] == [10, 6, 4]


def test_a_few_rows_that_may_restart_are_told():
    assert (
        len(told(log().drop(columns="date").iloc[[1, 2, 3, 4, 10, 11, 12]], "'hours' falls back"))
        == 1
    )


def test_rows_out_of_order_are_no_restart():
    frame, _ = fleet([30])
    for rows in (np.r_[15:31, 0:15], np.r_[0:9, 10:31, 9]):
        assert len(read_histories(frame.iloc[rows])) == 1
    assert len(told(frame.iloc[np.r_[0:25, 3:31]], "read as one row")) == 1
    by_sensor = pd.concat([frame, frame.rename(columns={"noise_db": "heat"})])
    assert len(told(by_sensor, "read as one row")) == 1


@pytest.mark.parametrize("typo", [12, 1200])
def test_one_mistyped_meter_reading_is_refused(typo):
    frame = log()[:10].replace({"hours": {120: typo}})
    with pytest.raises(InputError, match=r"rows \d and \d: 'hours' goes back.*'date' goes on"):
        read_histories(frame)


def test_a_duration_is_not_an_age():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"unit": "cell", "cycle": range(1, 41), "x": np.linspace(2, 1, 40)})
    for durations in (rng.uniform(50, 70, 40), np.linspace(70, 50, 40)):
        histories = told(frame.assign(time=durations), "duration and no age")
        assert_array_equal(histories[0].time, frame.cycle)
        assert histories.signal_names == ("x", "time")
    daily = log().assign(hours=rng.choice([7.5, 8, 8.5], 20))
    assert_array_equal(told(daily, "read from 'date'")[0].time, range(20))
    alone = frame.drop(columns="cycle").assign(hours=rng.uniform(50, 70, 40))
    with pytest.raises(InputError, match="looks like a duration"):
        read_histories(alone)


@pytest.mark.parametrize(
    ("outer", "inner", "shift"),
    [
        ("machine", "component", 100),
        ("site", "unit", 1),
        ("line", "asset", 0),
        ("engine", "part", 1),
    ],
)
def test_a_unit_may_be_named_by_several_columns(outer, inner, shift):
    rows = [(a, b, 10 * t + shift * (a == "B"), t) for t in range(3) for a in "AB" for b in "pq"]
    frame = pd.DataFrame(rows, columns=[outer, inner, "time", "x"])
    assert read_histories(frame).names == ("A / p", "A / q", "B / p", "B / q")
    assert read_histories(frame, unit=[inner, outer]).names[0] == "p / A"
    assert read_histories(frame, unit=f"{inner},{outer}").names[0] == "p / A"


def test_a_unit_that_is_moved_stays_one():
    frame = pd.DataFrame({"unit": "a", "site": list("AAABBB"), "time": range(6), "x": 1.0})
    assert told(frame, "'site'").names == ("a",)
    assert read_histories(frame.drop(columns="site").assign(position=[1, 2] * 3)).names == ("a",)


def test_a_state_that_comes_and_goes_does_not_split_a_unit():
    frame = pd.DataFrame({"unit": "a", "pump": ["on", "off"] * 3, "time": range(6), "x": 1.0})
    assert told(frame, "merged into one unit").names == ("a",)


def test_columns_that_only_resemble_a_clock_or_a_repair():
    frame = pd.DataFrame({"unit": "a", "Time (h)": [24, 48], "Time (d)": [1, 2], "x": 1.0})
    assert read_histories(frame, time="Time (d)", signals="x")[0].time.tolist() == [1, 2]
    frame = log()[:2].assign(repair_notes="2 of 3 bolts", days_since_overhaul=[1990, 1991])
    assert not len(told(frame, "'repair_notes'", time="date")[0].repairs)


def test_a_status_may_name_components_by_several_columns(file):
    path = file("machine,component,rul_mean,rul_std,life", "M2,fan,2,1,9", "M1,fan,1,1,9")
    status = read_status(path)
    assert (status.component, status.rul_mean.tolist()) == (("M1 / fan", "M2 / fan"), [1, 2])
