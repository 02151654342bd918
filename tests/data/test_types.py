"""The plain types refuse values that would mislead a later stage."""

import numpy as np
import pytest

from mendgym.data import Histories, History, RepairRecords, Slots, Status
from mendgym.errors import InputError


@pytest.mark.parametrize(
    ("build", "part"),
    [
        (lambda: History("a", [], []), "no rows"),
        (lambda: History("a", [1, 1], [1, 2]), "must increase"),
        (lambda: History("a", [1, 2], [1]), "2 times"),
        (lambda: History("a", [1], [np.inf]), "infinite"),
        (lambda: History("a", ["x"], [1]), "must hold numbers"),
        (lambda: Histories([History("a", [1], [1])], ["x", "y"]), "2 are named"),
        (lambda: Histories([History("pump", [1], [1])], ["x"]).select("pmp"), "mean 'pump'"),
        (lambda: RepairRecords([9], [9], [9]), "record 1.*nothing to give back"),
        (lambda: Status((), [], [], []), "no components"),
        (lambda: Status(("a", "a"), 1, 1, 9), "'a' appears 2 times"),
        (lambda: Status(("a",), np.nan, 1, 9), "rul_mean holds NaN"),
        (lambda: Status(("a",), 1, 1, -9), "life of 'a'"),
        (lambda: Slots([1, 1], 1), "day 1 appears twice"),
        (lambda: Slots([1], [0.5]), "capacity must be a whole number"),
    ],
)
def test_refusal(build, part):
    with pytest.raises(InputError, match=part):
        build()


def test_head_knows_no_later_row_repair_or_failure():
    head = History("a", [0, 1, 2, 3], [5, 6, 7, 8], repairs=[1, 3]).head(2)
    assert (head.signals.tolist(), head.repairs.tolist(), head.failed) == ([[5], [6]], [1], False)
