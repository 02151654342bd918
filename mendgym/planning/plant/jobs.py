"""A standing plan as lists: its jobs with their windows, its tasks, and its orders."""

from typing import Any

import numpy as np

from mendgym.planning.plant.expected import Standing
from mendgym.planning.plant.futures import Windows
from mendgym.planning.plant.previous import PreviousPlan
from mendgym.planning.plant.reasons import reason_for_task
from mendgym.planning.plant.schedule import Order, PlantJob, doubtful
from mendgym.problem.costs import JOB_NAMES, job_cost, job_hours
from mendgym.problem.plant import Plant
from mendgym.problem.plant.tasks import book_tasks
from mendgym.problem.site import NONE, site_of
from mendgym.solvers.plant.job_windows import WINDOW, find_windows
from mendgym.solvers.plant.planner import PlantPlanner


def list_jobs(
    planner: PlantPlanner, plant: Plant, plan: Standing, p_thresh: float
) -> tuple[list[PlantJob], Windows]:
    """By day, without their chances and reasons. The same jobs' windows are also given in steps."""
    site = site_of(plant)
    stage, asset = np.nonzero(plan.jobs)
    by_day = np.argsort(site.slots["day"][plan.slots[stage, asset]], kind="stable")
    stage, asset = stage[by_day], asset[by_day]
    action, rows = plan.jobs[stage, asset], plan.slots[stage, asset]
    slots, assets = site.slots[rows], site.assets.view(np.recarray)
    moves = np.zeros(len(stage), WINDOW)
    moves["stage"], moves["asset"], moves["action"] = stage, asset, action
    moves["earliest"] = moves["latest"] = slots["day"]
    group = assets.group[asset]
    setups = np.append(site.groups["setup_cost"], 0.0)[group] * (group != NONE)
    own_costs = slots["cost"] * _is_alone(stage, slots["visit"]) + setups * _is_alone(stage, group)
    moves["own_costs"] = own_costs / site.rules[0]["money_unit"]
    is_stage = site.steps["is_stage"][plan.slot_steps] > 0
    moves["cost_of_delay"] = np.nan
    if (movable := is_stage[stage] & (slots["on_call"] == 0)).any():
        own = moves[movable]
        own["stage"] = np.cumsum(is_stage)[own["stage"]] - 1
        find_windows(planner.appraiser(), plan.known, plan.jobs[is_stage], own)
        moves[movable], moves["stage"] = own, stage
    pins = {(pin.component, pin.mode, pin.day, pin.action) for pin in plant.pins}
    unsure = doubtful(plan.jobs, plan.probabilities, p_thresh)
    jobs = []
    for move, (day, slot) in zip(moves, slots[["day", "in_calendar"]].tolist(), strict=True):
        s, i, job = int(move["stage"]), int(move["asset"]), int(move["action"])
        name, delay = plant.assets[i].component, move["cost_of_delay"] * site.rules[0]["money_unit"]
        is_pinned = (name, plant.assets[i].mode, day, JOB_NAMES[job]) in pins
        if is_pinned:
            move["earliest"] = move["latest"] = day
        jobs.append(
            PlantJob(
                *(day, name, JOB_NAMES[job]),
                hours=float(job_hours(assets[i], job)),
                cost=float(job_cost(assets[i], job)),
                earliest=int(move["earliest"]),
                latest=int(move["latest"]),
                cost_of_delay=None if is_pinned or np.isnan(delay) else float(delay),
                chance=None,
                slot=slot,
                pinned=is_pinned,
                probability=1.0
                if plan.probabilities is None
                else float(plan.probabilities[s, i, job]),
                tentative=bool(unsure[s, i]) and not is_pinned,
                mode=plant.assets[i].mode,
                breakdown=bool(plan.down[plan.slot_steps[s], i]),
            )
        )
    first, last = (
        np.searchsorted(site.steps["day"], moves[end], "right") - 1
        for end in ("earliest", "latest")
    )
    return jobs, Windows(asset, action, first, last)


def list_tasks(
    plant: Plant, jobs: list[PlantJob], chance: float | None, previous: PreviousPlan | None
) -> list[PlantJob]:
    """The plant's bookings, or new ones if the planned jobs leave room and a visit to share."""
    bookings, slots = plant.bookings(), plant.calendar()
    promised = {(job.component, job.task, job.day) for job in previous.jobs} if previous else ()
    if bookings and (promised or any(map(plant.visit_cost, slots))):
        loads = [(job.slot, job.hours, job.cost) for job in jobs]
        shared, missed = book_tasks(plant, loads, promised)
        bookings = bookings if missed else shared
    tasks = []
    for booking in bookings:
        task, slot, due = booking
        day = slots[slot].day
        window = {"earliest": day, "latest": day if due is None else max(day, due)}
        sure = {"chance": chance, "pinned": False, "probability": 1.0, "tentative": False}
        named = {"task": task.task, "reason": reason_for_task(plant, booking)}
        cells: dict[str, Any] = window | sure | named | {"cost_of_delay": None, "slot": slot}
        tasks.append(PlantJob(day, task.component, "task", task.hours, task.cost, **cells))
    return tasks


def _is_alone(stage: np.ndarray, label: np.ndarray) -> np.ndarray:
    """Whether each job is the only one with its label at its stage."""
    _, which, counts = np.unique([stage, label], axis=1, return_inverse=True, return_counts=True)
    return counts[which.ravel()] == 1


def list_orders(plant: Plant, plan: Standing) -> tuple[Order, ...]:
    """By day."""
    site = site_of(plant)
    days, leads = site.steps["day"].tolist(), site.spares["lead_days"].tolist()
    return tuple(
        Order(days[step], plant.spares[k].part, int(plan.orders[step, k]), days[step] + leads[k])
        for step, k in np.argwhere(plan.orders).tolist()
    )
