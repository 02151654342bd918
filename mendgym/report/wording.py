"""The sentences and numbers that the page, the terminal and the calendar share."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from mendgym.planning import Schedule
from mendgym.planning.outlook import REPLANNED
from mendgym.planning.schedule import Job
from mendgym.planning.shortfalls import Shortfall
from mendgym.planning.situation import some_names
from mendgym.solvers import Baseline

if TYPE_CHECKING:
    from mendgym.voi import Advice

_WORTH_SAYING = 0.02  # a baseline's saving, as a share of the cost
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Answer(NamedTuple):
    """A few words to act on, and the sentences behind them."""

    headline: str
    details: list[str]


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


def percent(share: float) -> str:
    """A whole percentage, which reads 0 or 100 only if it is."""
    if 1e-12 < share < 0.005:
        return "<1 %"
    return ">99 %" if 0.995 <= share < 1 - 1e-12 else f"{100 * abs(share):.0f} %"


def short_day(schedule: Schedule, day: int) -> str:
    """As in "3 Mar", or the day's number."""
    date = schedule.date(day)
    return f"{date.day} {MONTHS[date.month - 1]}" if date else str(day)


def when(schedule: Schedule, day: int) -> str:
    """As in "Wed 3 Mar (day 2)", "day 2" or "today"."""
    date, counted = schedule.date(day), f"day {day}" if day else "today"
    if date is None:
        return counted
    year = f" {date.year}" if schedule.scenario.horizon > 300 else ""
    return f"{WEEKDAYS[date.weekday()]} {short_day(schedule, day)}{year} ({counted})"


def capital(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def is_rule(schedule: Schedule) -> bool:
    """Whether a baseline made the plan. It has no probabilities of its own."""
    return isinstance(schedule.policy, Baseline)


def author(schedule: Schedule) -> str:
    """Who made the plan."""
    name = schedule.policy_name
    if is_rule(schedule):
        return f"the {name} baseline"
    return {"agent": "the agent", "pretrained": "the pretrained agent"}.get(name, f"agent {name}")


def work(jobs: Sequence[Job], most: int) -> list[str]:
    """As in ["Repair A, B", "Replace C (tentative)"]."""
    lines = []
    for tentative in (False, True):
        for action in ("repair", "replace"):
            names = [j.component for j in jobs if (j.action, j.tentative) == (action, tentative)]
            if names:
                mark = " (tentative)" if tentative else ""
                lines.append(f"{action.capitalize()} {some_names(names, most)}{mark}")
    return lines


def next_slot(schedule: Schedule, most: int) -> Answer:
    """What to do at the next slot, and when the first work is if that stays empty."""
    if not len(schedule.days):
        return Answer("No slot within the horizon", ["No work can be planned."])
    day, jobs = int(schedule.days[0]), schedule.jobs
    details = work([job for job in jobs if job.day == day], most)
    if not details:
        details = ["No work (tentative)" if schedule.tentative[0].any() else "No work"]
        if jobs:
            first = work([job for job in jobs if job.day == jobs[0].day], most)
            details += [f"The first work is on {when(schedule, jobs[0].day)}:", *first]
    return Answer(capital(when(schedule, day)), details)


def next_measurement(schedule: Schedule, advice: "Advice | None") -> Answer:
    """When to measure next, or how to get that advice."""
    if advice is None:
        if is_rule(schedule):
            reason = "A baseline has no model of what a measurement is worth; an agent can have."
        else:
            reason = "To learn which days pay for a measurement, run: mendgym train-voi RUN"
        return Answer("No advice", ["Measure and plan again before each slot.", reason])
    price = amount(advice.price)
    if advice.day is None:
        return Answer("Not within the horizon", [f"No measurement pays for its price of {price}."])
    if advice.by_limit:
        reason = (
            f"No earlier measurement pays for its price of {price}. This one ends the longest "
            f"gap allowed, {count(advice.day - 1, 'day')}."
        )
    elif (saving := advice.savings[advice.day - 1]) > advice.price:
        reason = f"Fresh estimates then should save about {amount(saving)}, for a price of {price}."
    else:
        reason = (
            f"Fresh estimates then should save about {amount(saving)}: enough to bring forward a "
            f"measurement (price {price}) that would soon be due anyway."
        )
    return Answer(capital(when(schedule, advice.day)), [reason, "Then plan again."])


def not_available(schedule: Schedule) -> Answer | None:
    """Where N/A begins, which kind of uncertainty caused it, and what would help."""
    tentative = schedule.tentative
    if not tentative.any():
        return None
    start = when(schedule, int(schedule.days[tentative.any(axis=1).argmax()]))
    doubts = schedule.doubts
    if not doubts:
        reason = "A failure is expected before then, and in this scenario that ends the episode."
        return Answer(f"N/A from {start}", [reason])
    first = doubts[0]
    shown = math.floor(100 * first.probability) / 100  # rounded up, it might equal the threshold
    details = [
        f"For {first.component}, {first.action} has a probability of {shown:.2f}, "
        f"under the threshold of {schedule.p_thresh:g}."
    ]
    kinds = (
        f"{max(first.aleatoric, first.epistemic):.2f} of {first.aleatoric + first.epistemic:.2f}"
    )
    if first.cause == "epistemic":
        details.append(
            f"The uncertainty is mostly epistemic ({kinds}): the agent has seen too little of "
            "this situation. More training on this scenario would help."
        )
    else:
        details.append(
            f"The uncertainty is mostly aleatoric ({kinds}): on what is known, the options are "
            "close. Better data would help: a fresh or more precise RUL estimate, then a new plan."
        )
    if schedule.na_scope == "component":
        affected = count(int(tentative[-1].sum()), "component")
        return Answer(f"N/A for {affected}, the first from {start}", details)
    if len(schedule.status) > 10:
        details.append("With --na-scope component, a doubt marks only its own component.")
    return Answer(f"N/A from {start}", details)


def shortfall_reason(schedule: Schedule, shortfall: Shortfall) -> str:
    """Why a component cannot be served in time."""
    if shortfall.cause == "no_budget":
        return "it has no repair or replacement left by then"
    if shortfall.cause == "no_place":
        places = int(schedule.capacity[schedule.days <= shortfall.day].sum())
        return f"too few places: {places:,} until then, and other jobs are as urgent"
    later = schedule.days[schedule.days > shortfall.day]
    if len(later):
        return f"no slot in time: the next is on {when(schedule, int(later[0]))}"
    if len(schedule.days):
        return f"no slot in time: the calendar ends on {when(schedule, int(schedule.days[-1]))}"
    return "no slot in time: the calendar is empty"


def deadline(schedule: Schedule, shortfall: Shortfall) -> str:
    """As in "needs work by day 3"."""
    again = " again" if shortfall.service > 1 else ""
    if not shortfall.day:
        return "needs work today"
    return f"needs work{again} by {when(schedule, shortfall.day)}"


def unexplained_failures(schedule: Schedule, most: int) -> str | None:
    """A sentence on the failures that the plan expects, and that no shortfall accounts for."""
    known = {shortfall.component: shortfall.day for shortfall in schedule.shortfalls}
    firsts = schedule.down.argmax(axis=0)
    failing = sorted(
        (int(day) - 1, name)
        for name, day in zip(schedule.status.component, firsts, strict=True)
        if 0 < day <= known.get(name, day)
    )
    if not failing:
        return None
    names = some_names([f"{name} on {when(schedule, day)}" for day, name in failing], most)
    return f"If nothing more is measured, the plan lets these run to failure: {names}."


def cheaper_baseline(schedule: Schedule) -> str | None:
    """A sentence on the cheapest baseline, if it clearly beats the policy on this fleet."""
    outlook = schedule.outlook
    # Where a failure ends the run, failing early is cheap.
    if outlook is None or not outlook.tuned or schedule.scenario.failure_ends_episode:
        return None
    summaries = outlook.summary()
    name = min(outlook.tuned, key=lambda name: summaries[name]["cost"])
    interval, cost = summaries[name]["difference_interval"], summaries[REPLANNED]["cost"]
    if interval is None or interval[1] >= -_WORTH_SAYING * cost:
        return None
    return (
        f"On this fleet the {name} baseline costs {percent(-summaries[name]['difference'] / cost)} "
        f"less than {author(schedule)}. For its plan, use --agent {name}."
    )
