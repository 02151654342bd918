"""Schedules that are built by hand, so that the report is tested without the planner."""

import math

import numpy as np

from mendgym.planning.plant.schedule import Lever, Order, PlantJob, PlantSchedule, Unsaved
from mendgym.problem.costs import JOB_NAMES


def schedule_of(plant, work, orders=(), step_days=1, **changes):
    """`work` has a slot's place in the calendar, an asset's name and an action for each job."""
    slots, names = plant.calendar(), [asset.component for asset in plant.assets]
    days = np.arange(0, plant.horizon, step_days)
    slot_steps = np.unique([slot.day // step_days for slot in slots]).astype(int)
    likeliest = np.zeros((len(slot_steps), len(names)), int)
    lives = np.array([asset.life or asset.weibull_scale for asset in plant.assets])
    left = np.tile(lives / 2, (len(days), 1)) - days[:, None]
    down = np.tile([asset.failed for asset in plant.assets], (len(days), 1))
    parts = [spare.part for spare in plant.spares]
    stock = np.tile(np.array([spare.stock for spare in plant.spares], int), (len(days), 1))
    jobs = []
    for slot, name, action in work:
        i, day = names.index(name), slots[slot].day
        asset, step = plant.assets[i], day // step_days
        noun = {"replace": "replacement", "inspect": "inspection"}.get(action, action)
        hours, cost = (getattr(asset, f"{noun}_{what}") for what in ("hours", "cost"))
        window = max(0, day - 7), min(plant.horizon - 1, day + 7)
        jobs.append(
            PlantJob(day, name, action, hours, cost, *window, cost / 3, 0.75, slot, False, 1, False)
        )
        likeliest[np.searchsorted(slot_steps, step), i] = JOB_NAMES.index(action)
        if action == "replace":
            left[step + 1 :, i], down[step + 1 :, i] = lives[i] + day - days[step + 1 :], False
            if asset.part in parts:
                stock[step + 1 :, parts.index(asset.part)] -= 1
    placed = []
    for day, part, quantity in orders:
        placed.append(Order(day, part, quantity, day + plant.spares[parts.index(part)].lead_days))
        stock[math.ceil(placed[-1].arrives / step_days) :, parts.index(part)] += quantity
    unit = plant.assets[0].replacement_cost
    fields = {
        "policy_name": "planner",
        "p_thresh": 0.6,
        "jobs": tuple(jobs),
        "orders": tuple(placed),
        "unsaved": tuple(
            Unsaved(
                name, 1, True, next((j.day for j in jobs if j.component == name), None), "no_slot"
            )
            for name, is_down in zip(names, down[0], strict=True)
            if is_down
        ),
        "levers": (
            Lever("shift", "", "one more shift", 0.5 * unit, (0.2 * unit, 0.8 * unit)),
            Lever("budget", "", "more budget", 0.1 * unit, (-0.1 * unit, 0.3 * unit)),
        ),
        "costs": {
            "replanned": costs_of(8 * unit),
            "grouping": costs_of(10 * unit)
            | {"difference": 2 * unit, "difference_interval": [unit, 3 * unit], "settings": {}},
        },
        "episodes": 50,
        "seed": 0,
        "step_days": step_days,
        "days": days,
        "rul_mean": left,
        "rul_std": np.tile(lives / 10, (len(days), 1)),
        "down": down,
        "stock": stock,
        "failure_risk": np.linspace(0, 1, len(names)),
        "slot_steps": slot_steps,
        "likeliest": likeliest,
        "probabilities": None,
        "uncertainty": None,
        "warnings": (),
    }
    return PlantSchedule(plant=plant, **fields | changes)


def costs_of(cost):
    parts = {"replacements": 0.7 * cost, "failures": 0.4 * cost, "end_value": -0.1 * cost}
    interval = [0.9 * cost, 1.1 * cost]
    return {"cost": cost, "cost_interval": interval, "cost_parts": parts, "failures": 0.5}
