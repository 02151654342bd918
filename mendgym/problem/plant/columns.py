"""Every column of a plant's tables: what it holds, its range, its default and its meaning."""

import datetime
import math
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any, Literal

import numpy as np

from mendgym.data.types import YEARS

MAX_HORIZON = 36_525
MAX_OCCURRENCES = 200_000
RECORDS = {"history": 1_000_000, "readings": 2_000_000}
"""The tables from which blank cells are learned, and their most rows."""
MAX_ROWS = {"slots": 100_000, **RECORDS} | dict.fromkeys(
    ("assets", "types", "groups", "spares", "pins", "modes", "tasks", "settings"), 20_000
)
_MONEY, _TIME, _COUNT = 1e15, 1e7, 1e6

Holds = Literal[
    "name", "truth", "count", "number", "share", "money", "money per day",
    "days", "hours", "day", "date",
]  # fmt: skip


@dataclass(frozen=True)
class Column:
    holds: Holds
    meaning: str
    default: Any = None
    low: float = 0
    high: float = _TIME
    above: bool = False
    """Whether `low` itself is refused."""
    below: bool = False
    """Whether `high` itself is refused."""

    @cached_property
    def is_continuous(self) -> bool:
        return self.holds not in ("name", "truth", "date", "count", "day")

    def clean(self, value: Any) -> Any:
        """The value in its plain type, or None for a blank. A `ValueError` says what is wrong."""
        if type(value) is float and self.is_continuous and self.low < value < self.high:
            return value
        if type(value) not in (float, int) or self.holds in ("name", "truth", "date"):
            value = self._plain(value)
            if self.holds in ("name", "truth") or not isinstance(value, int | float):
                return value
        if not self.low < value < self.high:
            if value != value:
                return None
            self._check_range(value)
        if self.holds in ("count", "day"):
            if abs(value - round(value)) > 1e-9:
                raise ValueError("must be a whole number")
            return round(value)
        return float(value)

    def _plain(self, value: Any) -> Any:
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = value.astype(f"{value.dtype.kind}8[s]")
        if isinstance(value, np.generic):
            value = value.item()
        if is_blank(value):
            return None
        if self.holds == "name":
            if not isinstance(value, str | int):
                raise ValueError("must be text")
            return " ".join(unicodedata.normalize("NFC", str(value)).split()) or None
        if self.holds == "truth":
            if isinstance(value, str) and value.lower() in ("yes", "no"):
                return value.lower() == "yes"
            if not isinstance(value, Real) or value not in (0, 1):
                raise ValueError("must be True or False")
            return bool(value)
        if self.holds in ("day", "date"):
            return self._moment(value)
        if isinstance(value, datetime.timedelta) and self.holds in ("days", "hours"):
            return value / datetime.timedelta(**{self.holds: 1})
        if isinstance(value, bool) or not isinstance(value, Real | Decimal):
            raise ValueError("must be a number")
        return float(value)

    def _moment(self, value: Any) -> datetime.date | float:
        if isinstance(value, datetime.date):
            if not YEARS[0] <= value.year <= YEARS[1]:
                raise ValueError(f"must be in the years {YEARS[0]} to {YEARS[1]}")
            return datetime.date(value.year, value.month, value.day)
        if self.holds == "day" and isinstance(value, Real) and not isinstance(value, bool):
            return float(value)
        try:
            date = datetime.date.fromisoformat(value)
        except (TypeError, ValueError):
            either = "a number of days or " * (self.holds == "day")
            raise ValueError(f"must be {either}a date such as 2027-03-01") from None
        return self._moment(date)

    def _check_range(self, value: float) -> None:
        unit = " days" * (self.holds in ("days", "day"))
        if abs(value) == math.inf:
            raise ValueError("is not a finite number. Correct it, or leave it empty")
        if value < self.low or (self.above and value == self.low):
            least = f"must be at least {self.low:,.10g}" if self.low else "cannot be negative"
            raise ValueError(f"must be above {self.low:g}" if self.above else least)
        if value > self.high or (self.below and value == self.high):
            hint = ". For 5 %, write 0.05" * (self.holds == "share")
            most = "must be below" if self.below else "is above the limit of"
            raise ValueError(f"{most} {self.high:,.10g}{unit}{hint}")


@lru_cache(maxsize=1 << 16)
def name_key(name: str) -> str:
    """Names match whatever their case and spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_blank(value: Any) -> bool:
    """Whether this is one of the ways in which Python and pandas say that a cell is empty."""
    if isinstance(value, float | str):
        return value != value or value == ""
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def whole_days(days: float) -> int:
    """Rounded up, as a step of the plant is a whole day."""
    return math.ceil(days - 1e-6)


def _name(meaning: str) -> Column:
    return Column("name", meaning, "")


def _money(meaning: str, default: float | None = None) -> Column:
    return Column("money", meaning, default, high=_MONEY)


def _rate(meaning: str, default: float) -> Column:
    return Column("money per day", meaning, default, high=_MONEY)


def _share(meaning: str, default: float, below: bool = False) -> Column:
    return Column("share", meaning, default, high=1, below=below)


def _level(meaning: str) -> Column:
    return Column("number", meaning, low=-_MONEY, high=_MONEY)


def _day(meaning: str) -> Column:
    return Column("day", meaning, low=-_COUNT, high=_COUNT)


ASSETS = {
    "component": _name("The asset's name. Each name appears once."),
    "type": _name("The asset's row in types, which fills its blank cells."),
    "rul_mean": Column(
        "days", "The estimate of the remaining useful life (RUL). Below 0 is overdue.", low=-_TIME
    ),
    "rul_std": Column("days", "The standard deviation of the RUL estimate."),
    "life": Column("days", "The usual life of a new part, for an asset with an RUL.", above=True),
    "inspection_cost": _money(
        "The cost of an inspection. With it, a fresh RUL estimate comes only from an inspection."
    ),
    "age": Column("days", "The age of the part, for an asset with no RUL estimate."),
    "weibull_shape": Column(
        "number", "The shape of the Weibull law of its life. Above 1, it wears out.", None, 0.1, 100
    ),
    "weibull_scale": Column(
        "days", "The age by which 63 % of such parts fail.", high=_MONEY, above=True
    ),
    "failed": Column("truth", "Yes if it is down now. It stays down until it is replaced.", False),
    "repair_cost": _money("The cost of a repair, which gives back a share of the life.", 1.0),
    "replacement_cost": _money("The cost of a replacement, with the price of the part.", 3.0),
    "failure_cost": _money("The cost of a failure, without the replacement that follows.", 10.0),
    "downtime_cost": _rate("The cost per day while the asset is down.", 2.0),
    "repair_hours": Column("hours", "The hours of work in a repair.", 0.0),
    "replacement_hours": Column("hours", "The hours of work in a replacement.", 0.0),
    "inspection_hours": Column("hours", "The hours of work in an inspection.", 0.0),
    "trade": _name("Who does the work. An asset with no trade goes in any slot."),
    "outage_days": Column(
        "days", "The days out of service for a repair or a replacement.", 0, high=MAX_HORIZON
    ),
    "max_repairs": Column(
        "count", "The most repairs between replacements. 0 means replace only.", 4, high=10_000
    ),
    "repairs": Column("count", "The repairs since the last replacement.", 0, high=10_000),
    "recovery_mean": _share("The share of the lost life that a first repair gives back.", 0.67),
    "recovery_std": _share("The standard deviation of that share.", 0.1),
    "recovery_decay": Column(
        "number", "After n repairs, that share is multiplied by exp(-n × this).", 0.7, high=100
    ),
    "life_spread": _share("The standard deviation of the logarithm of a new part's life.", 0.12),
    "noise_correlation": _share(
        "The correlation of the RUL estimate's error from one day to the next.", 0.8, below=True
    ),
    "wear_noise": Column(
        "number", "The standard deviation of one day's wear, whose mean is 1.", 0.0, high=1000
    ),
    "part": _name("The row in spares that a replacement takes. With no row, there is no limit."),
    "group": _name("The asset's row in groups."),
}  # fmt: skip
# In version 1 of the tables, a user's column with one of these names was a note, and it may be one
# still. Each is blank by default, so that a plant without them keeps its checksum.
NEWER = {
    "installed": Column("date", "When the machine was put in. Its parts may be younger."),
    "warning_days": Column(
        "days", "The mean time from a defect's first sign to the failure.", above=True
    ),
    "detection": Column(
        "share", "The chance that an inspection finds a defect. If blank, 1.", high=1, above=True
    ),
    "failure_level": _level("The reading at which the asset fails."),
    "random_life": Column(
        "days", "The mean time to a failure that nothing foretells.", high=_MONEY, above=True
    ),
    "size": Column("number", "Failures are in proportion to it, as to a length.", above=True),
    "life_doubt": Column(
        "share", "The standard deviation of the logarithm of the type's true life.", high=3
    ),
    "pace_doubt": Column("share", "The same for how fast an estimated RUL really falls.", high=3),
    "estimate_doubt": Column(
        "days", "The standard deviation of a bias that the type's RUL estimates share."
    ),
    "shutdown_only": Column("truth", "Yes if planned work goes only into a shutdown."),
    "pm_interval": Column("days", "The age at which the site replaces it today.", above=True),
    "inspection_interval": Column("days", "The time between inspections today.", above=True),
    "alarm_level": _level("The reading at which the site replaces it today."),
    "warning_spread": Column(
        "share", "The warning time's standard deviation over its mean.", low=0.05, high=2
    ),
    "early_defects": Column("share", "The share of jobs that leave a defect.", high=0.9),
    "healthy_level": _level("The reading of a part that has no defect."),
    "log_readings": Column("truth", "Yes if the way to failure_level is measured in ratios."),
    "log_origin": _level("The reading from which those ratios are counted. If blank, 0."),
    "sign_growth": Column(
        "number", "The power by which the sign grows. Above 1, it comes late.", low=0.2, high=10
    ),
    "reading_noise": Column("share", "A reading's error, as a share of the way.", high=3),
    "reading_offset": Column("share", "A part's lasting offset, likewise.", high=3),
    "reading_drift": Column(
        "share", "How far a sound part's reading moves in a year, likewise.", high=100
    ),
    "failure_spread": Column(
        "share", "The standard deviation of the reading at a failure, likewise.", high=0.5
    ),
    "past_readings": Column("name", "Of the present part: 14 days ago: 6.8; 42 days ago: 3.5"),
    "mended": Column("truth", "Yes if a failure is mended on the spot, and leaves it as old."),
}  # fmt: skip
ASSETS |= NEWER
INHERITED = {name: column for name, column in ASSETS.items() if name not in ("component", "type")}

TABLES: dict[str, dict[str, Column]] = {
    "assets": ASSETS,
    "types": {"type": _name("The type's name. Any column of assets may follow."), **INHERITED},
    "slots": {
        "day": _day("The day of the slot, where 0 is today. You may give a date instead."),
        "every": Column("days", "The slot repeats after this many days.", low=1),
        "capacity": Column("count", "The most jobs in the slot.", high=2**31 - 1),
        "hours": Column("hours", "The most hours of work in the slot."),
        "budget": _money("The most that the slot's jobs may cost, without set-ups."),
        "trade": _name("Whose slot it is. A slot with no trade takes any job."),
        "cost": _money("Paid once if the slot is used, in place of workday_cost."),
        "cancel_chance": _share("The chance that the slot is called off that morning.", 0.0),
        "only": _name("With breakdowns, the slot is a crew on call, which mends what has failed."),
        "shutdown": Column("truth", "Yes if assets that are shutdown_only can be worked on."),
    },
    "groups": {
        "group": _name("The group's name."),
        "needed": Column("count", "How many members must work. If blank, all of them."),
        "downtime_cost": _rate("The cost per day while fewer than needed are working.", 0.0),
        "setup_cost": _money("Paid once on a day with work on any member.", 0.0),
        "correlation": _share("The correlation of the members' lives.", 0.0, below=True),
    },
    "spares": {
        "part": _name("The part's name. Repeat it on further rows to list more open orders."),
        "stock": Column("count", "The units on the shelf today.", 0, high=_COUNT),
        "lead_days": Column("days", "The days from an order to its arrival.", 0, high=MAX_HORIZON),
        "holding_cost": _rate("The cost per day of one unit on the shelf.", 0.0),
        "order_cost": _money("Paid once for each order, whatever its size.", 0.0),
        "on_order": Column("count", "The units that are already ordered.", 0, high=_COUNT),
        "due_day": _day("The day or the date on which those units arrive."),
    },
    "pins": {
        "component": _name("The asset."),
        "day": _day("The day, where 0 is today. You may give a date instead."),
        "action": _name("repair, replace or inspect fixes that job. hold forbids work that day."),
        "mode": _name("The asset's mode. If blank, the pin is for each of them."),
    },
    "modes": {
        "type": _name("The type whose assets can fail in this way."),
        "component": _name(
            "Or one asset. Its row may also give the age or state of a type's mode."
        ),
        "mode": _name("The mode's name. Any column of assets but group may follow."),
        **{name: column for name, column in INHERITED.items() if name != "group"},
    },
    "tasks": {
        "component": _name("The asset. Its row may also give the last_done of a type's task."),
        "type": _name("Or a type, each of whose assets has the task."),
        "task": _name("The task's name."),
        "every": Column("days", "The most days from one time to the next.", low=1),
        "last_done": _day("The date on which it was last done. If blank, it is due at once."),
        "hours": Column("hours", "The hours of work in it.", 0.0),
        "cost": _money("The cost of doing it once.", 0.0),
        "trade": _name("Who does it. If blank, the asset's trade."),
        "shutdown_only": Column("truth", "Yes if it needs a shutdown. If blank, as the asset."),
    },
}
OPTIONS = {
    "horizon": Column("days", "The number of days to plan.", 365, 1, MAX_HORIZON),
    "today": Column("date", "The date of day 0."),
    "workday_cost": _money("Paid once on a day with work in slots that have no cost.", 2.0),
    "end_value": Column("truth", "Whether what is left at the horizon is valued.", True),
    "discount_rate": _share("The discount rate per year.", 0.0, below=True),
    "step_days": Column(
        "days", "The days in one planning step. If blank, it is chosen.", None, 1, MAX_HORIZON
    ),
}
RECORD_SETTINGS = {
    "failed_as": _name("The history's words for a failure, with commas between them."),
    "replaced_as": _name("Its words for a replacement by a new part."),
    "repaired_as": _name("Its words for a repair. One that is also in failed_as is a mending."),
    "installed_as": _name("Its words for an installation."),
    "ignored": _name("Its words for work that changes nothing, such as an inspection."),
    "done_as": _name("Its words for the status of an order that was done."),
    "grades": _name("The words in which readings are written, with the best first."),
    "history_since": Column("date", "When the history began. If blank, it is found."),
    "original_parts": Column("truth", "Yes if no part was renewed before the history began."),
}
SETTINGS = OPTIONS | INHERITED | RECORD_SETTINGS
DEFAULTS = {
    table: {name: column.default for name, column in columns.items()}
    for table, columns in TABLES.items()
}
COSTS = ("repair_cost", "replacement_cost", "failure_cost", "downtime_cost")
