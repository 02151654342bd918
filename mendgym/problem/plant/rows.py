"""The rows of a plant's tables. Times are in days, and day 0 is today.

A row that you build may leave any field out. A `Plant` checks its rows and fills them in.
"""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from mendgym.laws.built_in import DEFECT, ESTIMATED_RUL, WEIBULL
from mendgym.laws.contract import Law

Kind = Literal["monitored", "inspected", "age"]
JOBS = ("repair", "replace", "inspect")

_BLANK: Any = None  # the fields with this default always have a value in a plant


@dataclass(frozen=True)
class Asset:
    """One thing that wears and is maintained. Without a `component`, it describes a type."""

    component: str = ""
    type: str = ""

    rul_mean: float | None = None
    """The estimate of the remaining useful life (RUL). Below 0, the asset is overdue."""
    rul_std: float | None = None
    life: float | None = None
    inspection_cost: float | None = None

    age: float | None = None
    weibull_shape: float | None = None
    weibull_scale: float | None = None

    failed: bool = _BLANK
    repair_cost: float = _BLANK
    replacement_cost: float = _BLANK
    failure_cost: float = _BLANK
    downtime_cost: float = _BLANK
    repair_hours: float = _BLANK
    replacement_hours: float = _BLANK
    inspection_hours: float = _BLANK
    trade: str = ""
    outage_days: int = _BLANK
    max_repairs: int = _BLANK
    repairs: int = _BLANK
    """Repairs since the last replacement. There may have been more than `max_repairs`."""
    recovery_mean: float = _BLANK
    recovery_std: float = _BLANK
    recovery_decay: float = _BLANK
    life_spread: float = _BLANK
    noise_correlation: float = _BLANK
    wear_noise: float = _BLANK
    part: str = ""
    """A part with no row in `spares` is always at hand."""
    group: str = ""
    notes: Mapping[str, str] = field(default_factory=dict, hash=False)
    """The filled cells of the table's other columns."""
    law: Law | None = field(default=None, hash=False)
    """A law of your own. It gives the `life`, and by default the `rul_std`."""

    installed: datetime.date | None = None
    warning_days: float | None = None
    detection: float | None = None
    failure_level: float | None = None
    random_life: float | None = None
    size: float | None = None
    life_doubt: float | None = None
    pace_doubt: float | None = None
    estimate_doubt: float | None = None
    shutdown_only: bool | None = None
    pm_interval: float | None = None
    inspection_interval: float | None = None
    alarm_level: float | None = None
    warning_spread: float | None = None
    early_defects: float | None = None
    healthy_level: float | None = None
    log_readings: bool | None = None
    log_origin: float | None = None
    sign_growth: float | None = None
    reading_noise: float | None = None
    reading_offset: float | None = None
    past_readings: str | None = None
    mode: str = ""
    """One of the ways in which the asset fails. A plant has an `Asset` for each of them."""
    mended: bool | None = None
    reading_drift: float | None = None
    failure_spread: float | None = None

    @property
    def usual_life(self) -> float:
        """Its `life`, or else about the age by which 63 % of its like have failed."""
        size, shape = self.size or 1, self.weibull_shape or 1
        worn, struck = (days or math.inf for days in (self.weibull_scale, self.random_life))
        return self.life or min(worn / size ** (1 / shape), struck / size)

    @property
    def label(self) -> str:
        """Its name with its mode, which is unique in a plant."""
        return label_of(self)

    @property
    def degradation(self) -> Law:
        """Its own `law`, or the one that its columns state."""
        if self.warning_days and not self.law:
            return DEFECT
        return self.law or (WEIBULL if self.rul_mean is None else ESTIMATED_RUL)

    @property
    def law_name(self) -> str:
        """The name of its own law, or its `kind`."""
        return type(self.degradation).__name__ if self.law or self.warning_days else self.kind

    @property
    def law_columns(self) -> tuple[str, ...]:
        """The columns with a default that its wear and its readings depend on."""
        read = {"monitored": ("noise_correlation",), "inspected": ("inspection_hours",), "age": ()}
        if self.law or self.warning_days:
            return read["inspected"] * (self.kind == "inspected")
        return ("life_spread", "wear_noise") * (self.kind != "age") + read[self.kind]

    @property
    def kind(self) -> Kind:
        """What is known of the asset's condition."""
        if not self.degradation.has_readings:
            return "age"
        return "monitored" if self.inspection_cost is None else "inspected"

    def __repr__(self) -> str:
        given = (f"{k}={v!r}" for k, v in vars(self).items() if v not in (None, "", {}))
        return f"Asset({', '.join(given)})"


@dataclass(frozen=True)
class Slot:
    """A chance to work. A job is done whole in one slot, within all of that slot's limits."""

    day: int = _BLANK
    """You may give a date. A repeating slot may have begun before day 0."""
    every: float | None = None
    """It need not be whole: each occurrence falls on the nearest day."""
    capacity: int | None = None
    hours: float | None = None
    budget: float | None = None
    trade: str = ""
    cost: float | None = None
    """Paid once if the slot is used. The slots of a day that have none share one workday cost."""
    cancel_chance: float = 0.0
    only: str = ""
    """With "breakdowns", it takes only work on what has failed, as a crew on call does."""
    shutdown: bool | None = None
    """Whether it also takes the planned work on assets that are `shutdown_only`."""


@dataclass(frozen=True)
class Group:
    """Assets that back each other up, share a set-up, or wear alike."""

    group: str
    needed: int | None = None
    """None if the group has no downtime cost."""
    downtime_cost: float = 0.0
    setup_cost: float = 0.0
    correlation: float = 0.0


@dataclass(frozen=True)
class Spare:
    """A part on the shelf. Several rows for one part list its open orders; a plant joins them."""

    part: str
    stock: int = _BLANK
    lead_days: int = _BLANK
    holding_cost: float = _BLANK
    order_cost: float = _BLANK
    on_order: int = _BLANK
    """The quantity of the earliest open order."""
    due_day: int | None = None
    later_orders: tuple[tuple[int, int], ...] = ()

    @property
    def arrivals(self) -> tuple[tuple[int, int], ...]:
        """The day and the quantity of every open order, in order of day."""
        first = ((self.due_day or 0, self.on_order),) if self.on_order else ()
        return first + self.later_orders


@dataclass(frozen=True)
class Pin:
    """A job that is done on this day or date. The action `hold` forbids work that day."""

    component: str
    day: int
    action: str
    mode: str = ""
    """Without one, the pin is for each of the asset's modes that can have the job."""


@dataclass(frozen=True)
class Task:
    """Work that recurs. In a plant, a task of a `type` has become one for each of its assets."""

    component: str = ""
    task: str = ""
    every: float = _BLANK
    last_done: int | None = None
    """A day up to 0. You may give a date."""
    hours: float = _BLANK
    cost: float = _BLANK
    trade: str = ""
    shutdown_only: bool = _BLANK
    type: str = ""


def label_of(row: Any) -> str:
    """As in "P-1" or "P-1 (seal)", for an asset, a pin or a job."""
    return f"{row.component} ({mode})" if (mode := getattr(row, "mode", "")) else row.component


def cells_of(row: Any) -> list[dict[str, Any]]:
    """A row as its table has it. A spare takes one more row for each further open order."""
    cells = {
        name: value for name, value in vars(row).items() if name not in ("law", "mode") or value
    }
    notes, orders = cells.pop("notes", {}), cells.pop("later_orders", ())
    cells |= notes if isinstance(notes, Mapping) else {"notes": notes}
    return [cells, *({"part": row.part, "on_order": n, "due_day": day} for day, n in orders)]
