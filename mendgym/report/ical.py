"""The plan as an iCalendar file (RFC 5545): an all-day event for each day with work."""

import datetime
import hashlib
import json
from itertools import groupby
from typing import TYPE_CHECKING

from icalendar import Calendar, Event

from mendgym import __version__
from mendgym.planning import Schedule
from mendgym.report import wording

if TYPE_CHECKING:
    from mendgym.voi import Advice


def calendar_file(schedule: Schedule, advice: "Advice | None") -> bytes:
    """For a schedule whose dates are known."""
    calendar = Calendar()
    calendar.add("prodid", f"-//mendgym//{__version__}//EN")
    calendar.add("version", "2.0")
    for day, own in groupby(schedule.jobs, lambda job: job.day):
        jobs = list(own)
        lines = [
            f"{job.action.capitalize()} {job.component}"
            + ("" if wording.is_rule(schedule) else f" (probability {job.probability:.2f})")
            + (", tentative: the schedule reads N/A" if job.tentative else "")
            for job in jobs
        ]
        event = _event(schedule, "work", day, "; ".join(wording.work(jobs, 3)), lines)
        event.add("status", "TENTATIVE" if all(job.tentative for job in jobs) else "CONFIRMED")
        calendar.add_component(event)
    if advice is not None and advice.day is not None:
        reasons = wording.next_measurement(schedule, advice).details
        title = "Measure the fleet and plan again"
        calendar.add_component(_event(schedule, "measure", advice.day, title, reasons))
    return calendar.to_ical()


def _event(schedule: Schedule, kind: str, day: int, title: str, lines: list[str]) -> Event:
    today, date = schedule.date(0), schedule.date(day)
    assert today is not None and date is not None
    fleet = hashlib.sha256(json.dumps(sorted(schedule.status.component)).encode()).hexdigest()
    event = Event()
    # A later plan for the same fleet and date updates the event, and does not double it.
    event.add("uid", f"mendgym-{fleet[:16]}-{kind}-{date.isoformat()}")
    event.add("sequence", today.toordinal())
    event.add("dtstamp", datetime.datetime.combine(today, datetime.time(), datetime.UTC))
    event.add("dtstart", date)
    event.add("dtend", date + datetime.timedelta(1))
    event.add("summary", wording.one_line(title))
    event.add("description", "\n".join(map(wording.one_line, lines)))
    event.add("transp", "TRANSPARENT")
    return event
