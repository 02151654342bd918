"""A fleet's schedule as a plant's, and the answers that only a fleet has."""

import dataclasses
import functools
from typing import Any

import numpy as np

from mendgym.errors import InputError
from mendgym.planning import PlantSchedule, Schedule
from mendgym.planning.outlook import FIXED, REPLANNED
from mendgym.planning.plant.schedule import PlantJob
from mendgym.planning.schedule import Advice
from mendgym.planning.shortfalls import RISK, Shortfall
from mendgym.planning.situation import some_names
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.report.answers import PlanText
from mendgym.report.wording import (
    Answer,
    amount,
    author,
    capital,
    count,
    first_few,
    is_rule,
    percent,
    rule,
    when,
    work,
)

_WORTH_SAYING = 0.02  # a baseline's saving, as a share of the cost
_LISTED_DAYS, _SMALL_FLEET = 8, 10


@functools.lru_cache(1)  # each writer asks for it
def as_plant_schedule(fleet: Schedule) -> PlantSchedule:
    """The same plan for a plant of like assets. It is for showing, and is not checked."""
    scenario, status, outlook = fleet.scenario, fleet.status, fleet.outlook
    prices = {"repair": scenario.repair_cost, "replace": scenario.replacement_cost}
    smallest = Plant([Asset("a", rul_mean=1, rul_std=0, life=1)], [Slot(0, capacity=1)], warn=False)
    like = dataclasses.replace(smallest.assets[0], replacement_cost=scenario.replacement_cost)
    rows = zip(status.component, status.rul_mean, status.rul_std, status.life, strict=True)
    places = dict(zip(fleet.days.tolist(), fleet.capacity.tolist(), strict=True))
    slot_of = {day: slot for slot, day in enumerate(places)}
    plant = smallest.unchecked(
        assets=tuple(
            dataclasses.replace(like, component=name, rul_mean=mean, rul_std=std, life=life)
            for name, mean, std, life in rows
        ),
        slots=tuple(Slot(day, capacity=capacity) for day, capacity in places.items()),
        horizon=scenario.horizon,
        today=fleet.date(0),
        _warned=(),
    )
    unknown: dict[str, Any] = {"hours": 0, "cost_of_delay": None, "chance": None, "pinned": False}
    jobs = []
    for job in fleet.jobs:
        known: dict[str, Any] = job._asdict() | dict.fromkeys(("earliest", "latest"), job.day)
        jobs.append(PlantJob(**known, **unknown, slot=slot_of[job.day], cost=prices[job.action]))
    same = ("policy_name", "p_thresh", "rul_mean", "rul_std", "down", "likeliest", "warnings")
    return PlantSchedule(
        plant,
        jobs=tuple(jobs),
        orders=(),
        unsaved=(),
        levers=(),
        costs=outlook.summary() if outlook else {},
        episodes=outlook.episodes if outlook else 0,
        seed=outlook.seed if outlook else 0,
        failure_risk=outlook.component_risk if outlook else None,
        step_days=1,
        days=np.arange(scenario.horizon),
        slot_steps=fleet.days,
        stock=np.zeros((scenario.horizon, 0)),
        probabilities=None if is_rule(fleet) else fleet.probabilities,
        uncertainty=np.array([fleet.total, fleet.aleatoric, fleet.epistemic]),
        **{name: getattr(fleet, name) for name in same},
    )


class FleetText(PlanText):
    """A fleet has no orders, windows or levers. It has advice on measuring, and a fixed plan."""

    noun = "component"

    def __init__(self, fleet: Schedule, advice: Advice | None = None) -> None:
        super().__init__(as_plant_schedule(fleet))
        self.fleet, self.advice, self.author = fleet, advice, author(fleet)
        self.tentative, self.doubts = fleet.tentative, fleet.doubts
        self.unsaved = {
            own.component: f"{deadline(fleet, own)}; {shortfall_reason(fleet, own)}."
            for own in fleet.shortfalls
        }

    def job_details(self, job: PlantJob) -> list[str]:
        return [] if is_rule(self.fleet) else [f"probability {job.probability:.2f}"]

    def next_steps(self, most: int, in_full: bool = False) -> dict[str, Answer]:
        steps = {
            "Next slot": next_slot(self.fleet, most),
            "Measure next": next_measurement(self.fleet, self.advice),
        }
        if in_full and (days := self.daily_work(self.jobs)):
            headline = f"{self.totals()} on {count(len(days), 'day')}"
            steps["All work"] = Answer(headline, first_few(days, _LISTED_DAYS))
        return steps

    def unsaved_count(self) -> Answer:
        if not self.unsaved:
            return Answer("None", ["No shortage of slots or places was found."])
        return Answer(count(len(self.unsaved), self.noun), [f"{some_names([*self.unsaved], 2)}."])

    def unsaved_note(self) -> str:
        note = (
            f"No schedule serves every component while its chance of failing is still under "
            f"{percent(RISK)}. To save those below, add a slot or places by the day given."
        )
        if self.fleet.shortfalls[-1].day > max(self.fleet.days, default=np.inf):
            note += " If the later slots are just not known yet, shorten the horizon."
        return note

    def expected_cost(self) -> Answer:
        if not (costs := self.schedule.costs):
            return super().expected_cost()
        replanned, fixed = (percent(costs[name]["risk"]) for name in (REPLANNED, FIXED))
        details = [
            f"If measured and replanned daily, with a risk of failure of {replanned}.",
            f"If followed as printed: {self.money(costs[FIXED]['cost'])}, with a risk of {fixed}.",
        ]
        return Answer(self.money(costs[REPLANNED]["cost"]), details)

    def findings(self) -> list[str]:
        found = unexplained_failures(self.fleet, _LISTED_DAYS), cheaper_baseline(self.fleet)
        return list(filter(None, found))

    def not_available(self, most: int) -> Answer | None:
        if (answer := super().not_available(most)) is None:
            return None
        start = self.when(self.fleet.days[self.tentative.any(axis=1).argmax()])
        details = answer.details or ["A failure is expected by then, and that ends the episode."]
        if self.doubts and self.fleet.na_scope == "component":
            return answer
        if self.doubts and len(self.assets) > _SMALL_FLEET:
            details += ["With --na-scope component, a doubt marks only its own component."]
        return Answer(f"N/A from {start}", details)


def text_of(schedule: Schedule | PlantSchedule, advice: Advice | None = None) -> PlanText:
    """The words for either kind of schedule."""
    if isinstance(schedule, Schedule):
        return FleetText(schedule, advice)
    if advice is not None:
        raise InputError("advice: does not apply to a plant, whose inspections are among its jobs")
    return PlanText(schedule)


def not_available(schedule: Schedule) -> Answer | None:
    """Where N/A begins, with the first doubt."""
    return FleetText(schedule).not_available(1)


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


def next_measurement(schedule: Schedule, advice: Advice | None) -> Answer:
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
        f"On this fleet {rule(name)} costs {percent(-summaries[name]['difference'] / cost)} "
        f"less than {author(schedule)}. For its plan, use --agent {name}."
    )
