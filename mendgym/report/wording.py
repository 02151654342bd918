"""Numbers, days and jobs in words, for the page, the terminal and the calendar."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from mendgym._moved import moved_names
from mendgym.planning import PlantSchedule, Schedule, situation
from mendgym.planning.plant.schedule import Change, Order, PlantJob
from mendgym.planning.plant.trained import TRAINED
from mendgym.planning.schedule import Job
from mendgym.planning.situation import percent as percent
from mendgym.planning.situation import some_names
from mendgym.problem.plant.columns import name_key
from mendgym.problem.plant.rows import label_of
from mendgym.problem.site import DAYS_PER_YEAR
from mendgym.solvers import IN_DOUBT, PLANT_BASELINES, PRACTICE, Baseline

__getattr__ = moved_names(__name__)

AnySchedule = Schedule | PlantSchedule

NOUNS = {"replace": "replacement", "repair": "repair", "inspect": "inspection", "task": "task"}
AGENTS = {"agent": "the agent", "pretrained": "the pretrained agent", TRAINED: "the trained agent"}
ROUTE = 4
"""So many inspections in one slot are listed as a route."""
COST_ITEMS = {  # of a bill, where the key is not plain enough
    "workdays": "workdays and slots",
    "setups": "set-ups",
    "days_down": "assets down",
    "group_days_down": "groups down",
    "orders": "placing orders",
    "holding": "holding spares",
    "end_value": "worth lost (end value)",
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
MONTHS = tuple(name[:3] for name in situation.MONTHS)
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Answer(NamedTuple):
    """A few words to act on, and the sentences behind them."""

    headline: str
    details: list[str]


class Route(NamedTuple):
    """The inspections of one slot, by name. The other fields are as a job's."""

    day: int
    slot: int
    points: list[PlantJob]
    hours: float
    cost: float
    earliest: int
    latest: int
    cost_of_delay: float | None
    pinned: bool


def one_line(text: str) -> str:
    """Text without line breaks or terminal escapes."""
    return _CONTROL.sub(" ", text)


def count(number: int, noun: str) -> str:
    """As in "1 slot" and "2 slots"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(value: float, like: float | None = None) -> str:
    """About three significant digits, or the decimals that `like` would get."""
    size = abs(value if like is None else like)
    decimals = min(6, max(0, 2 - math.floor(math.log10(size)))) if size else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def price(value: float, like: float | None = None) -> str:
    """Money at any scale, to at least three digits of `like`, which is by default itself."""
    size = abs(value if like is None else like)
    if abs(value) >= 1e9:
        power, word = (1e12, "trillion") if abs(value) >= 1e12 else (1e9, "billion")
        return f"{amount(value / power)} {word}"
    if 0 < size < 1e-4:
        return f"{value + 0.0:.3g}"
    return f"{value + 0.0:,.0f}" if like is None and value % 1 == 0 else amount(value, size)


def figure(value: float) -> str:
    """A quantity with at most two decimals, and with none if it is large."""
    return f"{round(value, 2 if abs(value) < 100 else 0) + 0.0:,.15g}"


def hours_of(hours: float) -> str:
    """As in "1 hour" and "7.5 hours"."""
    return f"{figure(hours)} hour{'s' * (hours != 1)}"


def span(days: float) -> str:
    """As in "90 days", or "8.5 years" from three years on."""
    if abs(days) < 3 * 365:
        return count(round(days), "day") if abs(days) >= 10 or days == 1 else f"{days:.2g} days"
    return f"{round(days / DAYS_PER_YEAR, 1):,g} years"


def capital(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def short_day(schedule: AnySchedule, day: int) -> str:
    """As in "3 Mar", "3 Mar 2031" in a later year, or "day 2"."""
    return situation.day_in_words(schedule.date(0), day, 3)


def when(schedule: AnySchedule, day: int) -> str:
    """As in "Wed 3 Mar (day 2)", "day 2", "day 900 (year 3)" or "today"."""
    counted = f"day {day:,}" if day else "today"
    if date := schedule.date(day):
        return f"{WEEKDAYS[date.weekday()]} {short_day(schedule, day)} ({counted})"
    return counted + f" (year {int(day // DAYS_PER_YEAR) + 1})" * int(day > 2 * DAYS_PER_YEAR)


def is_rule(schedule: AnySchedule) -> bool:
    """Whether a baseline made the plan. It has no probabilities of its own."""
    if isinstance(schedule, Schedule):
        return isinstance(schedule.policy, Baseline)
    return schedule.policy_name in PLANT_BASELINES


def rule(name: str) -> str:
    """A baseline, as a sentence names it."""
    if name in IN_DOUBT:
        return f"the {name} planner"
    return {"planner": "the planner", PRACTICE: "today's practice"}.get(name, f"the {name} rule")


def author(schedule: AnySchedule) -> str:
    """Who made the plan."""
    name = schedule.policy_name
    return rule(name) if is_rule(schedule) else AGENTS.get(name, f"agent {name}")


def by_day(jobs: Iterable[PlantJob]) -> list[tuple[int, list[PlantJob]]]:
    """For jobs that are in order of day."""
    return [(day, list(own)) for day, own in groupby(jobs, lambda job: job.day)]


def kinds(jobs: Iterable[PlantJob]) -> str:
    """As in "1 replacement, 2 repairs and 1 inspection"."""
    counts = Counter(job.action for job in jobs)
    *others, last = (count(counts[name], noun) for name, noun in NOUNS.items() if counts[name])
    return f"{', '.join(others)} and {last}" if others else last


def tally(jobs: Sequence[PlantJob], joint: str = " and ") -> str:
    """As in "3 jobs", or "3 jobs and 2 inspection routes"."""
    items = with_routes(jobs)
    routes = sum(isinstance(item, Route) for item in items)
    counts = count(len(items) - routes, "job"), count(routes, "inspection route")
    return joint.join(counts[routes == len(items) > 0 : 1 + (routes > 0)])


def firmness(jobs: Sequence[PlantJob]) -> str:
    """As in "5 are firm and 2 are provisional.", if their chances are known."""
    counts = Counter(job.status for job in jobs if job.status)
    if len(counts) < 2:
        return "".join(f"{'It is' if n == 1 else 'All are'} {word}." for word, n in counts.items())
    firm, other = (
        f"{n:,} {'is' if n == 1 else 'are'}" for n in map(counts.get, ("firm", "provisional"))
    )
    return f"{firm} firm and {other} provisional."


def work(jobs: Sequence[Job | PlantJob], most: int) -> list[str]:
    """As in ["Replace A, B", "Inspect C (tentative)"]. Many inspections are one route."""
    lines = []
    for tentative in (False, True):
        for action in NOUNS:
            names: dict[str, list[str]] = defaultdict(list)
            for job in (j for j in jobs if (j.action, j.tentative) == (action, tentative)):
                names[verb(job)].append(label_of(job))
            for words, own in names.items():
                is_route = action == "inspect" and len(own) >= ROUTE
                who = f"a route of {len(own):,} points" if is_route else some_names(own, most)
                lines += [f"{capital(words)} {who}{' (tentative)' * tentative}"]
    return lines


def verb(job: Job | PlantJob | Change) -> str:
    """As in "replace", or "do Pressure test on"."""
    return f"do {task} on" if (task := getattr(job, "task", "")) else job.action


def with_routes(jobs: Iterable[PlantJob]) -> list[PlantJob | Route]:
    """For jobs that are in order of slot: a slot's many inspections as one item, after its jobs."""
    items: list[PlantJob | Route] = []
    for _, group in groupby(jobs, lambda job: job.slot):
        own = list(group)
        points = [job for job in own if job.action == "inspect"]
        if len(points) < ROUTE:
            items += own
        else:
            items += [job for job in own if job.action != "inspect"]
            items.append(_route(points))
    return items


def _route(points: list[PlantJob]) -> Route:
    delays = [job.cost_of_delay for job in points if job.cost_of_delay is not None]
    return Route(
        day=points[0].day,
        slot=points[0].slot,
        points=sorted(points, key=lambda job: name_key(job.label)),
        hours=sum(job.hours for job in points),
        cost=sum(job.cost for job in points),
        earliest=max(job.earliest for job in points),
        latest=min(job.latest for job in points),
        cost_of_delay=sum(delays) if len(delays) == len(points) else None,
        pinned=all(job.pinned for job in points),
    )


def work_in_a_line(jobs: Sequence[PlantJob], most: int) -> str:
    """As in "replace A, B; inspect C (tentative)"."""
    return "; ".join(line[0].lower() + line[1:] for line in work(jobs, most))


def first_few(lines: Sequence[str], most: int) -> list[str]:
    """Some of the lines, and a last one that counts the others."""
    return [*lines[:most], *[f"and {len(lines) - most:,} more"] * (len(lines) > most)]


def goods(orders: Iterable[Order], most: int) -> str:
    """As in "2 × belt, 1 × rotor"."""
    return some_names([f"{order.quantity:,} × {order.part}" for order in orders], most)
