"""Put a user's status and slots into a scenario, and say what is odd about them."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.data import Slots, Status, read_slots, read_status
from mendgym.data.types import checked_today
from mendgym.envs import Scenario
from mendgym.envs.catalogue import changed
from mendgym.errors import InputError

_SETTLED_BY = {
    **dict.fromkeys(("life", "start_life", "rul_noise", "forecasts"), "the status"),
    **dict.fromkeys(("slots_per_week", "capacity", "capacity_fleet_size"), "the slots"),
}
_NAMES_SHOWN = 5
MONTHS = (  # and not `calendar`'s, which follow the locale
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def situate(
    base: Scenario, status: Any, slots: Any, today: datetime.date | None, fields: Mapping[str, Any]
) -> Scenario:
    """The base scenario's costs, repairs and horizon, for this fleet and this calendar."""
    for name in fields:
        if name in _SETTLED_BY:
            raise InputError(f"{name}: cannot be set for a plan, as it follows {_SETTLED_BY[name]}")
    values = dict(base) | {"forecasts": None, "split": "all"}
    values["life_spread"] = min(1.0, base.spread_of_lives)
    if any(name.startswith("recovery_") for name in fields):
        if fields.get("recovery") is not None:
            raise InputError("recovery: give a fitted model or the recovery_* fields, not both")
        values["recovery"] = None
    if not isinstance(status, Status):
        status = read_status(status)
    given = {**fields, "status": status, "slots": _dated(slots, today)}
    scenario = changed(values, given, Path())
    budget = scenario.max_replacements
    return scenario.replace(
        # Fixed scales would clip what the policy sees of the status and the slots.
        rul_scale=None,
        capacity_scale=None,
        # A real fleet's budgets are not drawn.
        max_repairs=scenario.max_repairs[1],
        max_replacements=None if budget is None else budget[1],
    )


def oddities(scenario: Scenario) -> Iterator[str]:
    """A warning for each thing in the status or the slots that the user should look at."""
    status, slots = scenario.status, scenario.slots
    assert status is not None and slots is not None
    names = np.array(status.component, object)
    if len(overdue := names[status.rul_mean <= scenario.failure_threshold]):
        yield (
            f"overdue: {some_names(overdue.tolist())}. An overdue component is planned as still "
            "working, but about to fail."
        )
    if len(odd := names[status.rul_mean > 2 * status.life]):
        yield (
            f"rul_mean is over twice the life of a new part for {some_names(odd.tolist())}. "
            "Check that both are in days."
        )
    usable = slots.day[slots.capacity > 0]
    beyond = np.count_nonzero(usable >= scenario.horizon)
    if beyond == len(usable):
        yield (
            f"the calendar has no slot within the horizon of {scenario.horizon} days, so no work "
            f"can be planned. Add slots{', or raise the horizon' if beyond else ''}."
        )
    elif beyond:
        yield (
            f"the horizon of {scenario.horizon} days leaves out {beyond} of the {len(usable)} "
            f"slots. A horizon of {usable[-1] + 1} takes them all in."
        )


def percent(share: float) -> str:
    """A whole percentage, which reads 0 or 100 only if it is."""
    if 1e-12 < share < 0.005:
        return "<1 %"
    return ">99 %" if 0.995 <= share < 1 - 1e-12 else f"{100 * abs(share):.0f} %"


def day_in_words(today: datetime.date | None, day: float, letters: int | None = None) -> str:
    """As in "3 March", "3 March 2031" in another year, or "day 2". `letters` cuts the month."""
    if today is None:
        return f"day {round(day):,}"
    date = today + datetime.timedelta(round(day))
    year = f" {date.year}" * (date.year != today.year)
    return f"{date.day} {MONTHS[date.month - 1][:letters]}{year}"


def some_names(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _dated(slots: Any, today: datetime.date | None) -> Slots:
    today = checked_today(today)
    if not isinstance(slots, Slots):
        return read_slots(slots, today=today)
    if today is not None and slots.today not in (None, today):
        raise InputError(f"today: is {today}, but the slots count their days from {slots.today}")
    return slots if today is None else replace(slots, today=today)
