"""One sentence for each job, with the numbers behind it.

A reason states facts, and no motive, so it is true whichever policy has made the plan.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mendgym.laws.cohorts import Beliefs
from mendgym.laws.signs import parse_readings
from mendgym.planning.plant.expected import Standing
from mendgym.planning.plant.schedule import PlantJob
from mendgym.planning.situation import day_in_words, percent
from mendgym.problem import places
from mendgym.problem.costs import HOLD, JOB_NAMES
from mendgym.problem.plant import Asset, Plant
from mendgym.problem.plant.tasks import Booking, visits_of
from mendgym.problem.site import site_of

_TREND_DIGITS = 3
_NOTABLE = 0.5  # of a job's own cost, from which a shared visit is worth a mention


def with_reasons(plant: Plant, plan: Standing, jobs: Sequence[PlantJob]) -> list[PlantJob]:
    """The jobs, which are in order of day, with their reasons."""
    rows, site = {asset.label: i for i, asset in enumerate(plant.assets)}, site_of(plant)
    days, slots, visits = site.steps["day"], plant.calendar(), visits_of(plant)
    assets = np.array([rows[job.label] for job in jobs], int)
    steps = np.searchsorted(days, [job.day for job in jobs], side="right") - 1
    states, risks, following = _outlooks(plant, plan, jobs, assets, steps)
    sharing = Counter(visits[job.slot] for job in jobs)
    stops = Counter(
        (job.component, job.day)
        for job, i in zip(jobs, assets, strict=True)
        if job.action != "inspect" and plant.assets[i].outage_days
    )
    renewed, read, explained = set[int](), dict[int, int](), []
    for k, (job, i) in enumerate(zip(jobs, assets.tolist(), strict=True)):
        asset, parts = plant.assets[i], ["pinned"] * job.pinned
        if job.breakdown:
            since = days[1 + np.flatnonzero(~plan.down[: steps[k] + 1, i]).max(initial=-1)]
            parts += [f"expected to be down from {on(plant, since)}" if since else "down now"]
            if loss := site.assets["daily_loss"][i]:
                parts += [f"each day down costs {_number(loss)}"]
        else:
            parts += _condition(plant, asset, job, states[k], i in renewed, read.get(i))
            then = "shutdown" if asset.shutdown_only and job.action != "inspect" else "slot"
            then = f"next {then}" if following[k] < plant.horizon else "horizon"
            parts += [f"{percent(risks[k])} risk before the {then}"]
        fee = plant.visit_cost(slots[job.slot])
        if job.action != "inspect" and asset.outage_days and stops[job.component, job.day] > 1:
            parts += ["shares its outage with another job"]
        elif (
            job.action != "inspect" and fee > _NOTABLE * job.cost and sharing[visits[job.slot]] > 1
        ):
            parts += [f"shares a visit that costs {_number(fee)}"]
        explained.append(job._replace(reason="; ".join(parts)))
        if job.action == "inspect":
            read[i] = job.day
        else:
            renewed.add(i)
            read.pop(i, None)
    return explained


def reason_for_task(plant: Plant, booking: Booking) -> str:
    """As in "Pressure test, every 365 days; due by 3 March"."""
    task, _, due = booking
    when = "not known to have been done" if due is None else f"due by {on(plant, due)}"
    when = f"overdue: it was {when}" if due is not None and due < 0 else when
    return f"{task.task}, every {in_days(task.every)}; {when}"


def on(plant: Plant, day: float) -> str:
    """As in "3 March" or "day 2"."""
    return day_in_words(plant.today, day)


def _outlooks(
    plant: Plant, plan: Standing, jobs: Sequence[PlantJob], assets: np.ndarray, steps: np.ndarray
) -> tuple[Any, ...]:
    """For each job: the belief before it, the risk without it, and the day of its next slot."""
    site, following = site_of(plant), np.full(len(jobs), plant.horizon)
    if not jobs:
        return (), (), ()
    actions, slots = np.array([JOB_NAMES.index(job.action) for job in jobs]), site.slots
    firsts, pattern = np.unique(slots["pattern"], return_index=True, return_inverse=True)[1:]
    fits = places.fitting(site.assets, slots[firsts])[assets, :, actions]
    for k in range(len(firsts)):
        own = np.append(np.unique(slots["step"][pattern == k]), len(site.steps) - 1)
        later = site.steps["day"][own[np.searchsorted(own, steps, side="right")]]
        following = np.where(fits[:, k], np.minimum(following, later), following)
    stages = np.maximum(0, np.cumsum(site.steps["is_stage"])[steps] - 1)
    beliefs = Beliefs.joined(plan.known.beliefs)
    risks = beliefs.outlook(stages, assets, HOLD, following - site.steps["day"][steps])["risk"]
    return beliefs.records[stages, assets], risks, following


def _condition(
    plant: Plant, asset: Asset, job: PlantJob, state: Any, is_renewed: bool, read_on: int | None
) -> list[str]:
    """What is known on the job's day. Of a later day, the plan only expects it."""
    by_then, chance = " by then" * (job.day > 0), state["defect_chance"]
    age = f"age {in_days(state['age'])}{by_then}"
    defect = [f"{percent(chance)} chance of a defect{by_then}"] if chance > 0 else []
    if not asset.degradation.has_readings:
        return [age, *defect]
    if not asset.warning_days:
        left = f"{in_days(max(0, state['rul']))} left, give or take {_number(state['std'])}"
        return [f"expected to have {left}" if job.day else f"about {left}", *defect]
    if read_on is not None:
        planned = f"the reading that is planned for {on(plant, read_on)}"
        return [f"{in_days(job.day - read_on)} after {planned}", *defect]
    readings = [] if is_renewed else parse_readings(asset.past_readings)
    if not readings or (job.day and asset.inspection_cost is None):
        return [age, *defect]
    speaks_for_itself = job.action != "inspect" and not isinstance(readings[0][1], bool)
    return [latest_reading(plant, asset), *defect * (not speaks_for_itself)]


def latest_reading(plant: Plant, asset: Asset) -> str:
    """As in "read 6.8 on 3 March, up from 3.5", for an asset with `past_readings`."""
    (ago, latest), *earlier = readings = parse_readings(asset.past_readings)
    when = f"on {on(plant, -ago)}" if plant.today else f"{in_days(ago)} ago"
    if isinstance(latest, bool):
        return f"{'a defect' if latest else 'nothing'} was found {when}"
    shown = [f"{value:.{_TREND_DIGITS}g}" for _, value in readings[:2]]
    if not earlier or shown[0] == shown[1]:
        return f"read {shown[0]} {when}"
    return f"read {shown[0]} {when}, {'up' if latest > earlier[0][1] else 'down'} from {shown[1]}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def in_days(days: float) -> str:
    """As in "1 day" and "14 days"."""
    return f"{days:,.0f} day{'s' * (round(days) != 1)}"
