"""iCalendar files (RFC 5545) of all-day events. A plant's newer file supersedes its older one.

A calendar program knows an event by its UID, and keeps the copy with the higher SEQUENCE. A UID
here is the plant's identity and the event's key. The identity is the name that the user gave, or
else is handed down from the previous plan's file, or the one that is being replaced.
"""

import datetime
import hashlib
import json
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import icalendar

from mendgym import __version__, storage
from mendgym.report.wording import one_line

_UID = re.compile(r"mendgym-([0-9a-f]{16})-(.+)")
_ASSETS, _SAMPLED_ASSETS = "x-mendgym-assets", 32
# SEQUENCE has 32 bits, so seconds counted from here last until 2088.
_EPOCH = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)


@dataclass(frozen=True)
class Event:
    """Something to do on a date."""

    key: str
    """Unique in the file, such as "work-2027-03-01". A later event with this key updates it."""
    date: datetime.date
    title: str
    lines: Sequence[str] = ()
    status: str = "CONFIRMED"
    """Or TENTATIVE, or CANCELLED."""
    days: int = 1


@dataclass(frozen=True)
class _Earlier:
    """What matters of an earlier plan's file."""

    identity: str = ""
    assets: frozenset[str] = frozenset()
    sequence: int = 0
    events: list[Event] = field(default_factory=list)


def write_calendar(
    path: Path,
    events: Sequence[Event],
    today: datetime.date,
    assets: Collection[str],
    name: str | None = None,
    follows: Path | None = None,
) -> bool:
    """Write the plan for the plant with these assets, and return whether there is a file.

    The coming events of the same plant's earlier files, at `follows` and at `path`, are cancelled
    unless the plan still has them. A calendar cannot be empty, so without any the file is removed.
    """
    files = [_read(place) for place in (follows, path) if place]
    known = (file.identity for file in files if _is_same_plant(file, assets))
    fresh = _digest([str(path.resolve()), *sorted(assets)])
    identity = next(known, fresh) if name is None else _digest(name)
    for file in (file for file in files if file.identity == identity):
        events = [*events, *_cancellations(file.events, events, today)]
    if not events:
        storage.remove(path.parent, path.name)
        return False
    after = max(file.sequence for file in files)
    storage.write_atomically(path, calendar_text(events, assets, identity, after))
    return True


def calendar_text(
    events: Iterable[Event], assets: Collection[str], identity: str = "", after: int = 0
) -> bytes:
    """The file's content. Its SEQUENCE follows the clock, and is higher than `after`."""
    identity = identity or _digest(sorted(assets))
    now = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
    sequence = max(int((now - _EPOCH).total_seconds()), after + 1)
    calendar = icalendar.Calendar()
    calendar.add("prodid", f"-//mendgym//{__version__}//EN")
    calendar.add("version", "2.0")
    calendar.add(_ASSETS, " ".join(sorted(_marks(assets))[:_SAMPLED_ASSETS]))
    for event in events:
        calendar.add_component(_component(event, identity, sequence, now))
    return calendar.to_ical()


def _marks(assets: Iterable[str]) -> set[str]:
    return {_digest(asset)[:8] for asset in assets}


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _is_same_plant(earlier: _Earlier, assets: Collection[str]) -> bool:
    """Whether most of the assets are still there. Version 0.1.0 kept only a hash of them all."""
    if not earlier.assets:
        return earlier.identity == _digest(sorted(assets))
    marks = _marks(assets)
    return 2 * len(earlier.assets & marks) > min(len(earlier.assets), len(marks))


def _cancellations(old: Iterable[Event], new: Iterable[Event], today: datetime.date) -> list[Event]:
    kept = {event.key for event in new}
    return [
        replace(event, title="Cancelled: " + event.title.removeprefix("Cancelled: "))
        for event in old
        if event.key not in kept and event.date >= today
    ]


def _read(path: Path) -> _Earlier:
    """Its events come back marked as cancelled. A foreign or damaged file counts as none."""
    if not path.is_file():
        return _Earlier()
    try:
        calendar: Any = icalendar.Calendar.from_ical(path.read_bytes())
        identity, sequence, events = "", 0, []
        for event in calendar.walk("VEVENT"):
            if ours := _UID.fullmatch(event["uid"]):
                identity, sequence = ours[1], max(sequence, int(event["sequence"]))
                date = datetime.date.fromordinal(event["dtstart"].dt.toordinal())
                events.append(Event(ours[2], date, str(event["summary"]), status="CANCELLED"))
        return _Earlier(identity, frozenset(calendar.get(_ASSETS, "").split()), sequence, events)
    except (ValueError, LookupError, TypeError, AttributeError):
        return _Earlier()


class _Text(icalendar.vText):
    """The library's own escaping turns a backslash before a capital N into a line break."""

    def to_ical(self) -> bytes:
        return re.sub(r"[\\;,]", r"\\\g<0>", self).replace("\n", r"\n").encode()


def _component(
    event: Event, identity: str, sequence: int, stamp: datetime.datetime
) -> icalendar.Event:
    component = icalendar.Event()
    component["uid"] = _Text(f"mendgym-{identity}-{one_line(event.key)}")
    component["summary"] = _Text(one_line(event.title))
    if event.lines:
        component["description"] = _Text("\n".join(map(one_line, event.lines)))
    component.add("sequence", sequence)
    component.add("dtstamp", stamp)
    component.add("dtstart", event.date)
    component.add("dtend", event.date + datetime.timedelta(max(1, event.days)))
    component.add("status", event.status)
    component.add("transp", "TRANSPARENT")
    return component
