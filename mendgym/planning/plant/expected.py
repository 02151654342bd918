"""The standing plan: what a policy does in the future that is expected."""

from typing import Any, NamedTuple

import numpy as np

from mendgym.beliefs.plant import PlantBelief
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.laws.built_in import as_expected
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, job_cost, job_hours
from mendgym.problem.plant import Plant
from mendgym.problem.site import Site, site_of
from mendgym.solvers.plant.job_windows import Known
from mendgym.solvers.plant.prices import LIMITS
from mendgym.solvers.policy import get_ready


class Standing(NamedTuple):
    """For T steps, S steps with slots for planned work or with a call-out, N assets and K parts."""

    slot_steps: np.ndarray  # (S,)
    jobs: np.ndarray  # (S, N) as they are done, pins included
    slots: np.ndarray  # (S, N) each job's row in the site's slots
    known: Known  # without the call-outs
    probabilities: np.ndarray | None  # (S, N, 4), an agent's
    uncertainty: np.ndarray | None  # (3, S, N)
    inspection_savings: np.ndarray | None  # (S, N), if the policy can tell
    orders: np.ndarray  # (T, K)
    stock: np.ndarray  # (T, K) each morning, as are the rest
    rul_mean: np.ndarray  # (T, N)
    rul_std: np.ndarray
    down: np.ndarray


def standing_plan(policy: Any, plant: Plant, passes: int) -> Standing:
    """Plan to the horizon, where no slot is cancelled and all goes as the beliefs expect."""
    site, n = site_of(plant), len(plant.assets)
    world = _expected_world(plant, site)
    observations, masks = world.observe()
    get_ready(policy, plant, world)
    by_slot, by_step, decisions, beliefs, stores, savings = [], [], [], [], [], []
    foresees = hasattr(policy, "inspection_savings") and site.assets["inspectable"].any()
    for step, first_slot in enumerate(site.steps["first_slot"][:-1]):
        decision = (
            policy.deliberate(observations, masks, passes)
            if hasattr(policy, "deliberate")
            else None
        )
        day = world.step(policy.act(observations, masks) if decision is None else decision.actions)
        observations, masks, belief = day.observations, day.masks, policy.belief
        known = belief.components[0]
        left = np.maximum(0, known["rul"])
        down, stock = known["failed"] > 0, belief.stores["stock"][0].copy()
        by_step.append((day.executed[0, n:], stock, left * ~down, known["std"].copy(), down))
        if belief.has_slots:
            beliefs.append(belief.assets.take([0]))
            stores.append(belief.stores[0].copy())
        if belief.has_slots or day.executed[0, :n].any():
            by_slot.append((step, day.executed[0, :n], first_slot + world.parts["slot"][0]))
            savings += [policy.inspection_savings()[0]] if foresees else []
            decisions += [] if decision is None else [[part[0, :n] for part in decision[1:]]]
    steps, jobs, slots = (np.array([row[k] for row in by_slot], np.int64) for k in range(3))
    probabilities = np.array([own[0] for own in decisions]) if decisions else None
    uncertainty = np.array([own[1:] for own in decisions]).swapaxes(0, 1) if decisions else None
    daily = (np.array(column) for column in zip(*by_step, strict=True))
    return Standing(
        steps,
        jobs.reshape(-1, n),
        slots.reshape(-1, n),
        Known(beliefs, stores, policy.belief.arriving.copy()),
        probabilities,
        uncertainty,
        np.array(savings) if savings else None,
        *daily,
    )


def first_services(policy: Any, plant: Plant, until: np.ndarray) -> np.ndarray:
    """The day of each asset's first repair or replacement, or `until` if that comes sooner."""
    site, days = site_of(plant), until.copy()
    world = _expected_world(plant, site)
    observations, masks = world.observe()
    get_ready(policy, plant, world)
    for today, first_slot in site.steps[["day", "first_slot"]].tolist():
        if today >= days.max():
            break
        day = world.step(policy.act(observations, masks))
        observations, masks, jobs = day.observations, day.masks, day.executed[0, : len(days)]
        served = (jobs == REPAIR) | (jobs == REPLACE)
        slots = site.slots[first_slot + world.parts["slot"][0, served]]
        days[served] = np.minimum(days[served], slots["day"])
    return days


def rooms_left(site: Site, plan: Standing) -> np.recarray:
    """The site's slots, with the limits that the plan's jobs leave."""
    rooms, assets, is_job = site.slots.copy(), site.assets.view(np.recarray), plan.jobs != HOLD
    sizes = is_job, job_hours(assets, plan.jobs), job_cost(assets, plan.jobs)
    for name, size in zip(LIMITS, sizes, strict=True):
        np.subtract.at(rooms[name], plan.slots[is_job], size[is_job])
    return rooms.view(np.recarray)


def _expected_world(plant: Plant, site: Site) -> PlantSimulator:
    slots, believed = site.slots.copy(), PlantBelief(plant, 1).components["rul"][0]
    slots["cancel_chance"] = 0
    assets, laws = as_expected(site.assets, site.laws, believed)
    world = PlantSimulator(site._replace(assets=assets, slots=slots, laws=laws))
    world.reset(seeds=0)
    world.parts["estimate"] = np.maximum(0, site.assets["rul_mean"]) * (assets["failed"] == 0)
    return world
