"""Dates and timestamps in the usual spellings. The order of day and month is never guessed."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Complain = Callable[[int, str], Exception]
"""Makes the error for a row and a cause."""

CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
_CLOCK = re.compile(CLOCK + r"\s*(z|utc|gmt)?\s*(?:([-+])(\d\d):?(\d\d)?)?", re.IGNORECASE)
_DAY_AND_CLOCK = r"^(?P<day>.*?)(?:[ T,_]+(?P<clock>\d{1,2}:\d\d.*))?$"
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
MONTHS += ["october", "november", "december"]
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_FILLERS = {"st", "nd", "rd", "th", "of", "at", "年", "月", "日"}
_NOT_A_DATE = "is neither a number nor a date such as 2027-03-04 or 2027-03-04 14:30"


def parse(text: pa.Array, order: str | None, local: bool, complain: Complain) -> np.ndarray:
    """datetime64[us]. A time zone is converted to UTC, or with `local` is ignored."""
    for zone in (None,) if local else (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            text[:100].cast(pa.timestamp("us", zone))  # fails early, which a long column does not
            return text.cast(pa.timestamp("us", zone)).to_numpy(zero_copy_only=False)

    # However long the table, it has few different days and few different times of day.
    whole = text.dictionary_encode()
    parts = pc.extract_regex(whole.dictionary, "(?s)" + _DAY_AND_CLOCK)
    days, clocks = (parts.field(name).dictionary_encode() for name in ("day", "clock"))
    day_of, clock_of = (part.indices.take(whole.indices).to_numpy() for part in (days, clocks))

    def blame(codes: np.ndarray) -> Complain:
        return lambda code, cause: complain(int(np.argmax(codes == code)), cause)

    dates = _days(days.dictionary.to_pylist(), order, blame(day_of))
    times = _clocks(clocks.dictionary.to_pylist(), local, blame(clock_of))
    return dates[day_of] + times[clock_of]


def _days(spellings: list[str], order: str | None, complain: Complain) -> np.ndarray:
    fields = [_fields(spelling, order) for spelling in spellings]
    readings = {
        candidate: [_date(numbers, fixed or candidate) for numbers, fixed in fields]
        for candidate in ([order] if order else ["dmy", "mdy", "ymd"])
    }
    fitting = {name: dates for name, dates in readings.items() if None not in dates}
    if not fitting:
        nearest = min(readings, key=lambda name: readings[name].count(None))
        code = readings[nearest].index(None)
        if fields[code][0] and not fields[code][1]:
            raise complain(code, f"is not a date in the order {nearest}, which the column has")
        raise complain(code, _NOT_A_DATE)

    open_ = [code for code, (_, fixed) in enumerate(fields) if not fixed]
    dotted = all("." in spellings[code] for code in open_)
    if "dmy" in fitting and dotted:
        fitting.pop("mdy", None)  # nobody writes the month first between dots
    rivals = [dates for name, dates in fitting.items() if name != "ymd"]
    if "ymd" in fitting and any(_is_likelier(own, fitting["ymd"], dotted) for own in rivals):
        del fitting["ymd"]
    (name, dates), *others = fitting.items()
    for other, rival in others:
        for code in (code for code in open_ if dates[code] != rival[code]):
            raise complain(
                code,
                f"could be {dates[code]} or {rival[code]}, and no other row settles it. "
                f"Give --date-order {name} or --date-order {other}",
            )
    return np.array(dates, "datetime64[us]")


def _is_likelier(year_last: list[Any], year_first: list[Any], is_usual: bool) -> bool:
    """Days that are taken for years scatter a record over decades, and out of its order."""
    days = np.array([year_last, year_first], "datetime64[D]").astype(np.int64)
    span, other = np.ptp(days, axis=1)
    steps = np.diff(days, axis=1)
    turns, other_turns = np.minimum((steps < 0).sum(axis=1), (steps > 0).sum(axis=1))
    if len(set(year_last)) == 1 or (is_usual and span <= other + 1):
        return True
    if turns > other_turns == 0:
        return False
    return span + 1 < other and (3 * span < other or turns <= other_turns)


def _fields(spelling: str, order: str | None) -> tuple[list[str], str | None]:
    """Three numbers, and their order if the spelling itself shows it."""
    if compact := _COMPACT.fullmatch(spelling):
        return list(compact.groups()), "ymd"
    numbers, months = re.findall("[0-9]+", spelling), []
    for word in set(re.findall(r"[^\W\d_]+", spelling.lower())) - _FILLERS:
        named = [str(i + 1) for i, month in enumerate(MONTHS) if month.startswith(word)]
        if len(word) < 3 or not (named or any(day.startswith(word) for day in _WEEKDAYS.split())):
            return [], "ymd"
        months += named
    if len(numbers) + len(months) != 3 or len(months) > 1 or max(map(len, numbers)) > 4:
        return [], "ymd"
    if len(numbers[0]) == 4 or (months and order == "ymd" and len(numbers[-1]) < 4):
        return [numbers[0], *months, *numbers[1:]], "ymd"
    return [numbers[0], *months, *numbers[1:]], "dmy" if months else None


def _date(numbers: list[str], order: str) -> datetime.date | None:
    parts = dict(zip(order, numbers, strict=False))
    if len(parts.get("y", "")) not in (2, 4):
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    try:
        return datetime.date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _clocks(spellings: list[str], local: bool, complain: Complain) -> np.ndarray:
    microseconds, zoned = [], []
    for code, spelling in enumerate(spellings):
        match = _CLOCK.fullmatch(spelling or "0:00")
        if not match:
            raise complain(code, "has no time of day such as 14:30, 2:30 PM or 14:30:00+01:00")
        hours, minutes, seconds, fraction, half, utc, sign, *offset = match.groups("")
        hour, minute, second = int(hours), int(minutes), int(seconds or 0)
        latest = (12, 60) if half else (24, 0, 0)
        if minute > 59 or second > 60 or (hour, minute, second) > latest:
            raise complain(code, "has an impossible time of day")
        if half:
            hour = hour % 12 + 12 * (half.lower() == "p")
        if sign and not local:
            minute -= int(sign + "1") * (60 * int(offset[0]) + int(offset[1] or 0))
        zoned.append(bool(utc or sign))
        second += 3600 * hour + 60 * minute
        microseconds.append(second * 10**6 + int(fraction[:6].ljust(6, "0")))
    if any(zoned) and not all(zoned) and not local:
        raise complain(zoned.index(False), "has no time zone, but other rows do. Give all or none")
    return np.array(microseconds, "timedelta64[us]")
