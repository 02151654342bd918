"""A schedule as calendar events: one for each day with work, and one for the next measurement."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from mendgym.planning import Schedule
from mendgym.report import wording
from mendgym.report.calendars import Event, calendar_text

if TYPE_CHECKING:
    from mendgym.voi import Advice


def events_of(schedule: Schedule, advice: "Advice | None") -> list[Event]:
    """For a schedule whose dates are known."""

    def event(kind: str, day: int, title: str, lines: Sequence[str], tentative: bool) -> Event:
        date = schedule.date(day)
        assert date is not None
        status = "TENTATIVE" if tentative else "CONFIRMED"
        return Event(f"{kind}-{date.isoformat()}", date, title, lines, status)

    events = []
    for day, own in groupby(schedule.jobs, lambda job: job.day):
        jobs = list(own)
        lines = [
            f"{job.action.capitalize()} {job.component}"
            + ("" if wording.is_rule(schedule) else f" (probability {job.probability:.2f})")
            + (", tentative: the schedule reads N/A" if job.tentative else "")
            for job in jobs
        ]
        title = "; ".join(wording.work(jobs, 3))
        events.append(event("work", day, title, lines, all(job.tentative for job in jobs)))
    if advice is not None and advice.day is not None:
        reasons = wording.next_measurement(schedule, advice).details
        title = "Measure the fleet and plan again"
        events.append(event("measure", advice.day, title, reasons, False))
    return events


def calendar_file(schedule: Schedule, advice: "Advice | None") -> bytes:
    """A calendar that follows no earlier file, and so knows its plant by the components alone."""
    return calendar_text(events_of(schedule, advice), schedule.status.component)
