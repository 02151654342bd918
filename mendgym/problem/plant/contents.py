"""What a plant holds, and the calendar of its slots."""

import datetime
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mendgym.problem.plant.columns import name_key
from mendgym.problem.plant.rows import Asset, Group, Pin, Slot, Spare, Task


@dataclass(frozen=True, init=False, repr=False)
class PlantContents:
    """The rows and the settings of a `Plant`, which is all that its checks and writers need."""

    assets: tuple[Asset, ...]
    slots: tuple[Slot, ...]
    groups: tuple[Group, ...]
    spares: tuple[Spare, ...]
    pins: tuple[Pin, ...]
    """Those before the horizon."""
    horizon: int
    today: datetime.date | None
    workday_cost: float
    end_value: bool
    discount_rate: float
    step_days: int | None
    later_pins: tuple[Pin, ...]
    """Those that only a longer horizon would reach."""
    tasks: tuple[Task, ...]

    def calendar(self) -> tuple[Slot, ...]:
        """A slot, with no `every`, for each occurrence before the horizon, by day and content."""
        return self._calendar

    def visit_cost(self, slot: Slot) -> float:
        """What is paid once if the slot is used: its own `cost`, or else the `workday_cost`."""
        return self.workday_cost if slot.cost is None else slot.cost

    @cached_property
    def _calendar(self) -> tuple[Slot, ...]:
        slots = [
            Slot(**dict[str, Any](vars(s), day=day, every=None))
            for s in self.slots
            for n in occurrences(s, self.horizon)
            if 0 <= (day := math.floor(s.day + 0.5 + n * (s.every or 0))) < self.horizon
        ]
        return tuple(sorted(slots, key=slot_order))


def occurrences(slot: Slot, horizon: int) -> range:
    """The numbers of the occurrences that fall on days 0 to horizon - 1."""
    if slot.every is None:
        return range(0 <= slot.day < horizon)
    first, end = ((day - 0.5 - slot.day) / slot.every for day in (0, horizon))
    return range(max(0, math.ceil(first)), math.ceil(end))


def slot_order(slot: Slot) -> tuple[float | str, ...]:
    numbers = (slot.every, slot.capacity, slot.hours, slot.budget, slot.cost, slot.cancel_chance)
    limits = (math.inf if n is None else n for n in numbers)
    return slot.day, name_key(slot.trade), *limits, slot.only, bool(slot.shutdown)


def pin_order(pin: Pin) -> tuple[int, str, str]:
    return pin.day, name_key(pin.component), name_key(pin.mode)
