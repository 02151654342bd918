"""Where a life ends at a threshold, and which numbers are placeholders."""

import numpy as np
import pytest

from mendgym.data import History
from mendgym.data.placeholders import placeholders
from mendgym.data.thresholds import end_at_threshold

FADE = np.linspace(10, 0, 41)  # at 2 in row 32


def ended(values, sign=1, **options):
    units = [History("u", np.arange(len(values)), sign * np.array(values), **options)]
    units += [History(name, np.arange(41), sign * FADE) for name in "abc"]
    return end_at_threshold(units, "x", sign * 2, False)


def changed(rows, value):
    values = FADE.copy()
    values[rows] = value
    return values


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("values", "last", "failed"),
    [
        (changed([7], 1), 32, True),  # a dip
        (changed([20, 21], 1), 32, True),
        (changed([33, 34], 2.5), 35, True),  # it recovers just after crossing
        (changed(slice(10, 20), 1), 10, True),  # across for long
        (changed([7], 1)[:20], 19, False),
        (changed([17, 18, 19], -999)[:20], 19, False),
        (changed([0], -999), 32, True),
    ],
)
def test_a_life_ends_where_the_signal_stays_across(values, last, failed, sign):
    unit = ended(values, sign)[0][0]
    assert (unit.time[-1], unit.failed) == (last, failed)


def test_a_recovery_by_repair_does_not_undo_a_failure():
    unit = ended(changed([7], 1), repairs=[7.5])[0][0]
    assert (unit.time[-1], unit.failed) == (7, True)


def test_dips_and_units_that_begin_across_are_told():
    assert "'u', went past 2 and came back" in ended(changed([7], 1))[1][0]
    units, notes = ended([1.5, 1.4, 1.2])
    assert [unit.unit for unit in units] == list("abc") and "'u', are past 2" in notes[0]


def test_a_placeholder_stands_far_from_the_real_readings():
    rng = np.random.default_rng(0)
    assert placeholders(np.r_[rng.uniform(70, 100, 99), -999, 9999, 0]).tolist() == [-999, 0, 9999]
    assert not len(placeholders(np.r_[rng.uniform(900, 1100, 99), 999, 999]))
    assert not len(placeholders(np.r_[rng.uniform(0, 1, 99), 0, 0, 20, 20]))
    assert not len(placeholders(np.r_[np.ones(99), 0]))
