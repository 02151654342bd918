"""The jobs of an earlier plan that the new one keeps.

The provisional ones are held too, though less: where they move, they take a firm job's visit along.
"""

from typing import Any

import numpy as np

from mendgym.planning.plant.expected import Standing, standing_plan
from mendgym.planning.plant.previous import PreviousPlan
from mendgym.problem import places
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.plant import Plant
from mendgym.problem.plant.rows import label_of
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.steady import PROMISE, held_to

_ROUNDS = 3  # giving up one promise can break another, but seldom does


def steady_plan(
    policy: Any, plant: Plant, previous: PreviousPlan | None, passes: int
) -> tuple[Any, Standing]:
    """The policy with the promises that it can keep, and its plan.

    A job that moves anyway is planned again without its promise, so that it gets its best day.
    """
    promises = _promises(previous, plant) if previous else np.zeros(0, PROMISE)
    for _ in range(_ROUNDS):
        steady = held_to(promises, policy, prepared_planner(plant))
        plan = standing_plan(steady, plant, passes)
        stage, asset = np.nonzero(plan.jobs)
        days = site_of(plant).slots["day"][plan.slots[stage, asset]]
        done = set(zip(asset, plan.jobs[stage, asset], days, strict=True))
        is_kept = [job in done for job in promises[["asset", "action", "day"]].tolist()]
        if all(is_kept):
            break
        promises = promises[is_kept]
    return steady, plan


def _promises(previous: PreviousPlan, plant: Plant) -> np.ndarray:
    """The jobs that still have their asset and a slot."""
    site, rows = site_of(plant), {asset.label: i for i, asset in enumerate(plant.assets)}
    latest, found = dict[int, int](), []
    for job in previous.jobs:
        if job.task or (i := rows.get(label_of(job))) is None:
            continue
        action, slots = JOB_NAMES.index(job.action), site.slots[site.slots["day"] == job.day]
        if places.fitting(site.assets[[i]], slots)[0, :, action].any():
            found.append(
                (i, action, latest.get(i, -1) + 1, job.day, 1 if job.chance is None else job.chance)
            )
        latest[i] = job.day
    return np.array(found, PROMISE)
