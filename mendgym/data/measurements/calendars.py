"""Age on a calendar: it counts from the day or the year in which a unit was installed."""

import re

import numpy as np

from mendgym.data import units
from mendgym.data.measurements.readings import Readings
from mendgym.data.tables import Table
from mendgym.data.tables.columns import listed
from mendgym.data.tables.headers import bare_key
from mendgym.data.tables.values import are_years, years_in
from mendgym.errors import InputError

_NEW = "built|build|install(ed|ation)?|commission(ed|ing)?|construct(ed|ion)|inservice|fitted|laid"
INSTALLED = re.compile(f"((year|yr|date)(of)?)?({_NEW})(year|yr|date|on|in|since)?|baujahr")
REPAIRED = re.compile(
    r"(?!.*(next|plan|due|cost|since|hours|days|count)).*(rehab|overhaul|repair|refurbish|renovat).*"
)


def is_calendar(times: np.ndarray, unit: str | None) -> bool:
    return times.dtype.kind == "M" or (unit == "years" and are_years(times))


def read(table: Table, name: str) -> np.ndarray | None:
    """The column's years as numbers or its dates as moments, or None if it holds neither."""
    said = table.filled(name)
    if (years := years_in(table, name)) is not None or not said.any():
        return years
    if table.holds_numbers(name):
        serials = table.numbers(name, gaps=True)[said]
        if not ((serials >= 10_000) & (serials < 1e8)).all() or "date" not in bare_key(name):
            return None
    elif not re.search(r"\d.*[-/., ].*\d", table.cell(int(said.argmax()), name)):
        return None
    return table.moments(name, gaps=True)


def find(table: Table, pattern: re.Pattern[str]) -> dict[str, np.ndarray]:
    """The unused columns of years or dates whose names fit."""
    found = {}
    for name in (name for name in table.unused if pattern.fullmatch(bare_key(name))):
        try:
            found[name] = read(table, name)
        except InputError as error:
            if table.holds_numbers(name) or "--date-order" in str(error):
                raise  # else it holds remarks, and is left out with a note
    return {name: when for name, when in found.items() if when is not None}


def on_axis(when: np.ndarray, times: np.ndarray, within_year: float = 0.0) -> np.ndarray:
    """Years or dates, as the kind that `times` is. A whole year stands for `within_year` of it."""
    if when.dtype.kind == "M":
        if times.dtype.kind == "M":
            return when
        year = when.astype("datetime64[Y]")
        share = (when - year) / ((year + 1).astype(when.dtype) - year)
        return np.where(np.isnat(when), np.nan, year.astype(np.int64) + 1970 + share)
    when = np.where(when % 1 == 0, when + within_year, when)
    return as_moments(when) if times.dtype.kind == "M" else when


def as_moments(years: np.ndarray) -> np.ndarray:
    first = (np.floor(years) - 1970).astype("timedelta64[Y]") + np.datetime64("1970", "Y")
    return first.astype("datetime64[us]") + (years % 1 * 365 * 86_400).astype("timedelta64[s]")


def since(times: np.ndarray, origin: np.ndarray, unit: str) -> np.ndarray:
    """The time from `origin`, in `unit`."""
    if times.dtype.kind == "M":
        return (times - origin) / np.timedelta64(1, "D") * (units.factor("days", unit) or 1.0)
    return (times - origin) * (units.factor("years", unit) or 1.0)


def from_new(
    table: Table, readings: Readings, name: str, installed: np.ndarray
) -> tuple[Readings, np.ndarray]:
    """The readings whose age is known, and when each unit was new. A later date is a new life."""
    is_coarse = installed.dtype.kind != "M"
    own = on_axis(installed, readings.times)[readings.rows]
    if readings.times.dtype.kind != "M" and (readings.times % 1 == 0).all():
        own, is_coarse = np.floor(own), True  # a reading's year does not say when in it
    own = _filled_in(readings, own)
    if (unknown := np.isnan(own)).any():
        lost = [readings.names[code] for code in np.unique(readings.codes[unknown])]
        table.leave_out(lost, f"as {name!r} is empty and so their age is unknown")
    early = readings.times < own
    if is_coarse and early.any():
        # Where something else stood before, a reading of that very year may be of either.
        replaced = np.logical_or.reduceat(early, readings.starts)[readings.codes]
        years = np.floor(on_axis(readings.times, np.zeros(0)))
        early |= replaced & (years == np.floor(on_axis(own, np.zeros(0))))
    if early.any():
        owners = [readings.names[code] for code in np.unique(readings.codes[early])]
        table.note(
            f"{early.sum()} readings from before {name!r} are left out, as they are of an earlier "
            f"unit in the same place: {listed(owners, 3)}."
        )
    if (early | unknown).all():
        raise table.fault(f"has no reading from after {name!r}. Check --installed.")
    readings, own = readings.only(~early & ~unknown), own[~early & ~unknown]
    begins = np.append(False, readings.same_unit & (own[1:] != own[:-1]))
    for at in np.flatnonzero(begins & ((own < np.roll(own, 1)) | readings.repeats))[:1]:
        cause = f"one unit has two values of {name!r}. Correct one."
        raise table.rows_error(readings.rows[at - 1], readings.rows[at], cause)
    if begins.any():
        table.notes.append(
            f"{table.place(readings.rows[begins.argmax()])}: {name!r} changes, so a new life "
            f"begins ({begins.sum()} in all)."
        )
        readings = readings.split(begins)
    return readings, own[readings.starts]


def _filled_in(readings: Readings, values: np.ndarray) -> np.ndarray:
    """An empty cell takes the one above it in its unit, or else the unit's first."""
    places, said = np.arange(len(values)), ~np.isnan(values)
    above = np.maximum.accumulate(np.where(said, places, -1))
    first = np.minimum.reduceat(np.where(said, places, len(values)), readings.starts)
    first = np.where(first < len(values), first, readings.starts)[readings.codes]
    return values[np.maximum(above, first)]
