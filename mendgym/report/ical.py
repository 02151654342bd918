"""A schedule as calendar events: its days with work or orders, and the next measurement."""

from itertools import groupby

from mendgym.planning import Schedule
from mendgym.planning.plant.schedule import PlantJob
from mendgym.planning.schedule import Advice
from mendgym.report.answers import PlanText
from mendgym.report.calendars import Event, calendar_text
from mendgym.report.fleet import text_of
from mendgym.report.wording import Route, by_day, capital, goods, verb, with_routes, work_in_a_line


def events_of(words: PlanText, advice: Advice | None) -> list[Event]:
    """For a schedule whose dates are known."""
    events = []

    def add(kind: str, day: int, title: str, lines: list[str], is_sure: bool = True) -> None:
        if date := words.schedule.date(day):
            status = "CONFIRMED" if is_sure else "TENTATIVE"
            events.append(Event(f"{kind}-{date}", date, capital(title), lines, status))

    for day, jobs in by_day(words.jobs):
        is_sure = any(not job.tentative and job.status != "provisional" for job in jobs)
        lines = [_line(words, item) for item in with_routes(jobs)]
        add("work", day, work_in_a_line(jobs, 3), lines, is_sure)
    for day, own in groupby(words.orders, lambda order: order.day):
        orders = list(own)
        add("order", day, f"Order {goods(orders, 3)}", [words.order(order) for order in orders])
    events.sort(key=lambda event: event.date)
    if advice is not None and advice.day is not None:
        reasons = words.next_steps(1)["Measure next"].details
        add("measure", advice.day, "Measure the fleet and plan again", reasons)
    return events


def calendar_file(schedule: Schedule, advice: Advice | None) -> bytes:
    """A calendar that follows no earlier file, and so knows its plant by the components alone."""
    return calendar_text(events_of(text_of(schedule, advice), advice), schedule.status.component)


def _line(words: PlanText, job: PlantJob | Route) -> str:
    if isinstance(job, Route):
        return f"Inspection route: {', '.join(point.label for point in job.points)}"
    details = [*words.job_details(job), "tentative: the schedule reads N/A" * job.tentative]
    listed, why = ", ".join(filter(None, details)), f": {job.reason}" * bool(job.reason)
    return f"{capital(verb(job))} {job.label}" + f" ({listed})" * bool(listed) + why
