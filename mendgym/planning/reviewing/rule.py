"""A simple rule, and its cost by the renewal-reward theorem: a part's bill over its days."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

NEVER = math.inf
RUN_TO_FAILURE, BY_AGE, BY_CONDITION = "run to failure", "by age", "by condition"


class Rule(NamedTuple):
    """Replace a part at `pm_interval`, or after a reading beyond `alarm_level`."""

    pm_interval: float = NEVER
    inspection_interval: float = NEVER
    alarm_level: float | None = None
    """In the unit of the readings. It is NaN where an inspection only finds a defect or not."""

    @property
    def strategy(self) -> str:
        if self.alarm_level is not None:
            return BY_CONDITION
        return BY_AGE if self.pm_interval < NEVER else RUN_TO_FAILURE


class Cycle(NamedTuple):
    """What is expected from fitting a part to its end, discounted. Each is (classes, draws)."""

    failures: np.ndarray
    planned: np.ndarray
    """The chance that it ends in a planned replacement."""
    inspections: np.ndarray
    days: np.ndarray


class Lives(Protocol):
    """How the parts of one type fare."""

    def cycle(self, rule: Rule, discount: float, late: float = 0) -> Cycle:
        """`discount` is a continuous rate per day. Each planned job comes so many days `late`."""


def discounted_days(days: Any, discount: float) -> Any:
    """The integral of the discount factor over so many days."""
    return -np.expm1(-discount * days) / discount if discount else days


def in_slots(days: float, gap: float) -> float:
    """The nearest interval that slots so many days apart can keep."""
    return float(gap * max(1, round(days / gap))) if days < NEVER else NEVER
