"""A defect's sign in the user's units, and the cell `past_readings`.

The law itself works in *levels*: 0 is a healthy reading, and 1 the reading at a failure.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

# What a blank cell means. Without a `healthy_level`, an inspection only finds a defect or does not.
DEFAULTS = {"warning_spread": 1.0, "detection": 1.0, "early_defects": 0.0}
SIGN_DEFAULTS = {"sign_growth": 1.0, "reading_noise": 0.05, "reading_offset": 0.0}
RARER = ("reading_drift", "failure_spread")  # blank is 0

_LEAST_RATIO = 1e-300  # for a reading at the origin, or past it
_WORDS = {"found": True, "clear": False}
_NUMBER = r"\d+(?:[.,]\d+)?"
_ENTRY = re.compile(
    rf"(?:({_NUMBER}) ?(?:days? ago)?|today) ?: ?(found|clear|[-+]?{_NUMBER}(?:e[-+]?\d+)?)"
)


def write_readings(days_ago: Iterable[float], values: Iterable[Any]) -> str:
    """The cell for these readings. A value of True is a defect that was found."""
    words = {found: word for word, found in _WORDS.items()}
    return "; ".join(
        f"{days:g} days ago: {words[bool(x)] if isinstance(x, bool | np.bool_) else f'{x:.8g}'}"
        for days, x in sorted(zip(days_ago, values, strict=True), key=lambda pair: pair[0])
    )


def parse_readings(cell: str | None) -> list[tuple[float, Any]]:
    """Each reading's days ago and its value, the latest first. A `ValueError` names a bad one."""
    readings = []
    for entry in filter(None, map(str.strip, (cell or "").lower().split(";"))):
        if not (match := _ENTRY.fullmatch(entry)):
            raise ValueError(f"has {entry!r:.40}. Write '14 days ago: 6.8; 42 days ago: 3.5'")
        days, value = (text.replace(",", ".") for text in match.groups("0"))
        readings.append((float(days), _WORDS[value] if value in _WORDS else float(value)))
    return sorted(readings, key=lambda pair: pair[0])


def level_of(asset: Any, reading: Any) -> Any:
    """The level of a reading of this `Asset`. Without a `healthy_level`, halfway to a find."""
    if asset.healthy_level is None:
        return 0.5
    low, high = asset.healthy_level, asset.failure_level
    if asset.log_readings:
        reading, low, high = (own - (asset.log_origin or 0) for own in (reading, low, high))
        return np.log(np.maximum(reading / low, _LEAST_RATIO)) / np.log(high / low)
    return (reading - low) / (high - low)


def reading_of(asset: Any, level: Any) -> Any:
    """The inverse of `level_of`, or NaN without a `healthy_level`."""
    if asset.healthy_level is None:
        return np.nan * level
    low, high, origin = asset.healthy_level, asset.failure_level, asset.log_origin or 0
    if asset.log_readings:
        return origin + (low - origin) * ((high - origin) / (low - origin)) ** level
    return low + level * (high - low)


def faults(cells: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The columns in which an asset's defect law contradicts itself, each with the cause."""
    low, high = cells.get("healthy_level"), cells.get("failure_level")
    origin = cells.get("log_origin", 0)
    if low is not None and high is None:
        yield "failure_level", "is empty. An asset with a healthy_level needs it"
    elif low is not None and low == high:
        yield "failure_level", "is the same as healthy_level, so a reading would show nothing"
    elif low is not None and cells.get("log_readings") and (low - origin) * (high - origin) <= 0:
        yield "log_readings", f"needs a healthy_level and a failure_level on one side of {origin:g}"
    try:
        readings = parse_readings(cells.get("past_readings"))
    except ValueError as error:
        yield "past_readings", str(error)
        return
    if any(isinstance(value, bool) != (low is None) for _, value in readings):
        remedy = "numbers" if low is not None else "found or clear, or give a healthy_level"
        yield "past_readings", f"does not suit the asset's law. Write {remedy}"
    # A day's grace, since an age may have been rounded.
    if readings and not cells.get("failed") and readings[-1][0] > cells["age"] + 1:
        yield "past_readings", "goes back beyond the age. Keep only those of the present part"
