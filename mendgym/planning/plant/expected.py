"""The standing plan: what a policy does in the future that is expected."""

from typing import Any, NamedTuple

import numpy as np

from mendgym.beliefs.plant import PlantBelief
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.problem.plant import Plant
from mendgym.problem.site import Site, site_of
from mendgym.problem.wear import AGE_ONLY, INSPECTED

_FOREVER = 1e30


class Standing(NamedTuple):
    """For T steps, S steps with slots, N assets and K parts."""

    slot_steps: np.ndarray  # (S,)
    jobs: np.ndarray  # (S, N) as they are done, pins included
    slots: np.ndarray  # (S, N) each job's row in the site's slots
    beliefs: list[PlantBelief]  # (S,) before the day's work
    probabilities: np.ndarray | None  # (S, N, 4), an agent's
    uncertainty: np.ndarray | None  # (3, S, N)
    inspection_savings: np.ndarray | None  # (S, N), if the policy can tell
    orders: np.ndarray  # (T, K)
    stock: np.ndarray  # (T, K) each morning, as are the rest
    rul_mean: np.ndarray  # (T, N)
    rul_std: np.ndarray
    down: np.ndarray


def standing_plan(policy: Any, plant: Plant, passes: int) -> Standing:
    """Plan to the horizon, where no slot is cancelled and all goes as the beliefs expect.

    Each asset has its believed RUL and wears one day per day, each repair gives back the mean, and
    each new part has its nominal life. An asset that is known by its age alone does not fail.
    """
    site, n = site_of(plant), len(plant.assets)
    world, is_worn = _expected_world(plant, site), site.assets["kind"] != AGE_ONLY
    observations, masks = world.observe()
    policy.reset(plant, 1)
    by_slot, by_step, decisions, beliefs, savings = [], [], [], [], []
    foresees = hasattr(policy, "inspection_savings") and (site.assets["kind"] == INSPECTED).any()
    for step, first_slot in enumerate(site.steps["first_slot"][:-1]):
        decision = (
            policy.deliberate(observations, masks, passes)
            if hasattr(policy, "deliberate")
            else None
        )
        day = world.step(policy.act(observations, masks) if decision is None else decision.actions)
        observations, masks, belief = day.observations, day.masks, policy.belief
        known = belief.components[0]
        left = np.where(is_worn, known["rul"], np.maximum(0, site.assets["life"] - known["age"]))
        down, stock = known["failed"] > 0, belief.stores["stock"][0].copy()
        by_step.append((day.executed[0, n:], stock, left * ~down, known["std"] * is_worn, down))
        if belief.has_slots:
            by_slot.append((step, day.executed[0, :n], first_slot + world.parts["slot"][0]))
            beliefs.append(belief.copy())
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
        beliefs,
        probabilities,
        uncertainty,
        np.array(savings) if savings else None,
        *daily,
    )


def _expected_world(plant: Plant, site: Site) -> PlantSimulator:
    assets, slots = site.assets.copy(), site.slots.copy()
    assets["rul_std"] = assets["wear_noise"] = assets["spread_of_lives"] = 0
    assets["recovery_quantiles"] = assets["recovery_mean"][:, None]
    assets["weibull_scale"], assets["weibull_shape"] = _FOREVER, 1
    slots["cancel_chance"] = 0
    world, belief = PlantSimulator(site._replace(assets=assets, slots=slots)), PlantBelief(plant, 1)
    belief.update(world.reset(seeds=0)[0])
    parts = world.parts[0]
    parts["rul"] = np.where(assets["kind"] == AGE_ONLY, _FOREVER, belief.components["rul"][0])
    parts["life"] = np.maximum(parts["life"], parts["rul"])
    return world
