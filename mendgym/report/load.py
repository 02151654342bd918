"""How much of each slot's limits a schedule uses."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mendgym.planning.plant.schedule import PlantSchedule
from mendgym.problem.plant import Slot
from mendgym.report.wording import capital, figure, price

LIMITS = ("capacity", "hours", "budget")
LABELS = ("jobs", "hours", "budget")
NEARLY_FULL = 0.9

_FEW = 6


class Series(NamedTuple):
    """M slots that are alike, in order of day."""

    name: str
    days: np.ndarray
    used: np.ndarray
    """(M, 3) jobs, hours and money."""
    limits: np.ndarray
    """(M, 3) likewise, with NaN for no limit."""

    @property
    def limited(self) -> list[int]:
        """The columns that these slots limit."""
        return np.flatnonzero(~np.isnan(self.limits[0])).tolist()

    @property
    def in_use(self) -> int:
        """How many of the slots have a job."""
        return int(np.count_nonzero(self.used[:, 0]))

    @property
    def nearly_full(self) -> int:
        """How many have a job, and use most of one of their limits."""
        is_full = (self.used >= NEARLY_FULL * self.limits).any(axis=1)
        return int(np.count_nonzero(is_full & (self.used[:, 0] > 0)))

    def total(self, column: int) -> str:
        """As in "12 of 40"."""
        return out_of(column, self.used[:, column].sum(), self.limits[:, column].sum())


def used_of(schedule: PlantSchedule) -> np.ndarray:
    """(slots, 3) the jobs, the hours and the money in each slot of the plant's calendar."""
    used = np.zeros((len(schedule.plant.calendar()), len(LIMITS)))
    for job in schedule.jobs:
        used[job.slot] += 1, job.hours, job.cost
    return used


def limits_of(slots: Sequence[Slot]) -> np.ndarray:
    """(slots, 3) with NaN for no limit."""
    rows = [[getattr(slot, name) for name in LIMITS] for slot in slots]
    return np.array(rows, float).reshape(-1, len(LIMITS))


def series_of(schedule: PlantSchedule) -> list[Series]:
    """The slots by trade and kind of limit, and by cost where that gives few series."""
    slots = schedule.plant.calendar()
    used, limits = used_of(schedule), limits_of(slots)
    kinds: dict[tuple[str, str, tuple[bool, ...]], list[int]] = defaultdict(list)
    for place, (slot, unlimited) in enumerate(zip(slots, np.isnan(limits).tolist(), strict=True)):
        noun = "call-outs" if slot.only else "shutdowns" if slot.shutdown else "slots"
        kinds[slot.trade, noun, tuple(unlimited)].append(place)
    series = []
    for (trade, noun, _), places in sorted(kinds.items()):
        name = capital(f"{trade} {noun}".strip())
        name += " for any trade" * (not trade and any(kind[0] for kind in kinds))
        by_cost = defaultdict(list)
        for place in places:
            by_cost[slots[place].cost].append(place)
        named = [(name, places)]
        if len(by_cost) <= _FEW and sum(k[:2] == (trade, noun) for k in kinds) + len(by_cost) > 2:
            named = [(f"{name} {_fee(cost)}", own) for cost, own in by_cost.items()]
        for label, own in named:
            days = np.array([slots[place].day for place in own])
            series.append(Series(label, days, used[own], limits[own]))
    return series


def out_of(column: int, used: float, limit: float) -> str:
    """As in "12 of 40", or "12" where there is no limit."""
    shown = price if LIMITS[column] == "budget" else figure
    return shown(used) if np.isnan(limit) else f"{shown(used)} of {shown(limit)}"


def described(slot: Slot, used: np.ndarray) -> str:
    """As in "2 of 3 jobs, 12 of 16 hours", for one slot."""
    [limits] = limits_of([slot])
    columns = np.flatnonzero(~np.isnan(limits)).tolist()
    return ", ".join(f"{out_of(c, used[c], limits[c])} {LABELS[c]}" for c in columns)


def _fee(cost: float | None) -> str:
    return "at the workday cost" if cost is None else f"that cost {price(cost)}"
