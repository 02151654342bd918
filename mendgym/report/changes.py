"""What has changed since the previous plan, in words."""

from collections import Counter
from typing import NamedTuple

from mendgym.planning.plant.schedule import Change, PlantSchedule
from mendgym.problem.plant.rows import label_of
from mendgym.report.wording import Answer, capital, count, first_few, short_day, verb


class Row(NamedTuple):
    """One change, as the page shows it."""

    change: Change
    job: str
    was: str
    now: str


def title(schedule: PlantSchedule) -> str:
    """As in "Since the plan of 3 Mar"."""
    assert schedule.previous is not None
    if schedule.plant.today and (ago := schedule.previous.days_ago):
        return f"Since the plan of {short_day(schedule, -ago)}"
    return "Since the previous plan"


def summary(schedule: PlantSchedule, most: int = 0) -> Answer:
    """How many firm jobs stay and how many jobs change, and then some of the changes."""
    assert schedule.previous is not None
    firm = [job for job in schedule.previous.jobs if job.status != "provisional" and job.day >= 0]
    lost = sum(_was_firm(own) and (own.previous_day or 0) >= 0 for own in schedule.changes)
    noun = "firm job" if any(job.status for job in schedule.previous.jobs) else "job"
    kept = (
        f"{len(firm) - lost:,} of {count(len(firm), noun)} kept" if firm else f"No {noun} was left"
    )
    counts = Counter(own.change for own in schedule.changes)
    listed = ", ".join(f"{counts[kind]:,} {kind}" for kind in ("new", "moved", "dropped"))
    lines = [
        f"{capital(row.change.change)}: {row.job}, {' to '.join(filter(None, row[2:]))}: "
        f"{row.change.reason}"
        for row in rows(schedule)
    ]
    total = f"Of all jobs: {listed}." if counts else "No job has changed."
    return Answer(kept, [total, *(first_few(lines, most) if most else ())])


def rows(schedule: PlantSchedule) -> list[Row]:
    """What upsets arrangements comes first: firm jobs, then other work, and inspections last."""

    def day(day: int | None) -> str:
        return "" if day is None else short_day(schedule, day)

    ordered = sorted(schedule.changes, key=lambda c: (not _was_firm(c), c.action == "inspect"))
    return [
        Row(own, f"{verb(own)} {label_of(own)}", day(own.previous_day), day(own.day))
        for own in ordered
    ]


def _was_firm(change: Change) -> bool:
    """A plan that was not simulated has called no job provisional."""
    return change.previous_day is not None and change.previous_status != "provisional"
