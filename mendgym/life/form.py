"""What the readers of lifetimes and of logs share: the columns that were found, and the clock."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from mendgym.data.tables import Table, dates
from mendgym.data.tables.values import years_in
from mendgym.data.types import YEARS
from mendgym.errors import InputError
from mendgym.life.words import Words

# What maintenance systems write where there is no date.
NO_DATES = np.array(
    ["0001-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "9999-12-31"], "M8[D]"
)
_YEAR = 365.2425


@dataclass(frozen=True)
class Form:
    """A table, the names of its columns, and the user's options."""

    table: Table
    time: str | None
    words: Words | None
    assets: list[str]
    type: str | None
    cause: str | None
    installed: str | None
    entry: str | None
    dated: bool
    clock: Literal["calendar", "meter"] | None
    """Whether all assets share the clock, or each has its own, if the column's name tells."""
    time_unit: str | None
    """The unit of the results."""
    bare_unit: str | None
    """The unit of a number that states none."""
    since: Any
    until: Any
    remedy_within: float | None
    serial_numbers: bool
    original_parts: bool | None
    all_failed: str | None
    since_option: str = "--since"
    """What messages call `since`."""

    def note(self, text: str) -> None:
        self.table.note(text)

    def durations(self, table: Table, column: str) -> np.ndarray:
        """In `time_unit`, with NaN for an empty cell."""
        if self.time_unit is None:
            return table.numbers(column, gaps=True)
        return table.durations(column, self.time_unit, self.bare_unit, gaps=True)

    def moments(self, table: Table, column: str) -> np.ndarray:
        """Days since 1970 if the file has dates, else its numbers, with NaN for an empty cell.

        A year stands for its middle.
        """
        if not self.dated:
            return self.durations(table, column)
        if (years := years_in(table, column)) is not None:
            return (np.where(years % 1, years, years + 0.5) - 1970) * _YEAR
        moments = table.moments(column, local=True, gaps=True)
        return np.where(np.isin(moments.astype("M8[D]"), NO_DATES), np.nan, _days(moments))

    def moment(self, flag: str) -> float | None:
        """The value of `since` or `until`, on the scale of `moments`."""
        given = getattr(self, flag)
        if given is None:
            return None
        if self.dated:
            text, order = pa.array([str(given).strip()]), self.table.options.date_order
            wrong = InputError(f"--{flag}: give a date such as 2027-03-04, got {given!r}")
            moment = dates.parse(text, order, True, lambda *_: wrong)
            if not YEARS[0] <= moment.astype("M8[Y]").astype(int)[0] + 1970 <= YEARS[1]:
                raise InputError(f"--{flag}: must be in the years {YEARS[0]} to {YEARS[1]}")
            return float(_days(moment)[0])
        try:
            if np.isfinite(float(given)):
                return float(given)
        except (TypeError, ValueError):
            pass
        raise InputError(f"--{flag}: give a number, as column {self.time!r} has, got {given!r}")

    def period(self, times: np.ndarray) -> tuple[float | None, float]:
        """When observation began, if the user says so, and when it ended."""
        since, until = self.moment("since"), self.moment("until")
        if until is None:
            if np.isnan(times).all():
                raise self.table.fault("no row has a date. Give --until.")
            until = float(np.nanmax(times))
        elif self.dated and until % 1 == 0:  # jobs later on that day belong to it
            until = float(times[times < until + 1].max(initial=until))
        if since is not None and since >= until:
            raise InputError(f"--since must be before the end of observation, {self.show(until)}")
        return since, until

    def show(self, moment: float) -> str:
        return str(np.datetime64(int(moment // 1), "D")) if self.dated else f"{moment:.10g}"


def holds_years(table: Table, column: str) -> bool:
    years = years_in(table, column)
    return years is not None and not np.nansum(years % 1)


def before_first_job(middle: np.ndarray, first_job: np.ndarray) -> np.ndarray:
    """The middle of the part of a year that lies before the first job."""
    within = np.abs(first_job - middle) <= _YEAR / 2
    return np.where(within, (middle - _YEAR / 2 + first_job) / 2, middle)


def _days(moments: np.ndarray) -> np.ndarray:
    return (moments - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def counted(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
