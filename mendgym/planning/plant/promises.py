"""The jobs of an earlier plan that the new one keeps.

The provisional ones are held too, though less: where they move, they take a firm job's visit along.
"""

from typing import Any

import numpy as np

from mendgym.planning.plant.expected import Standing, standing_plan
from mendgym.planning.plant.news import News
from mendgym.planning.plant.previous import PreviousPlan
from mendgym.problem import places
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.plant import Plant
from mendgym.problem.plant.rows import label_of
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.steady import PROMISE, held_to

CLEARLY = 0.4
"""The share of its price and overhead that moving a sure job of today must save."""
FOR_OTHERS = 1.0
"""The same for a firm job on an asset of which nothing new is known, or can be.

It would move only to make room or to share a visit, and such moves set each other off. At the
lower share, a crowded plant loses every fifth firm job.
"""
HALVED_AFTER = 180
"""Days. Little has been arranged for a far job, and holding it for years is dear."""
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
    """The jobs that still have a slot, on the assets whose lives have gone on as planned."""
    site, news = site_of(plant), News(previous, plant)
    upset = {label_of(job) for job in previous.jobs if job.day < 0 and news.is_undone(job)}
    latest, found = dict[int, int](), []
    for job in previous.jobs:
        if job.task or (i := news.rows.get(label := label_of(job))) is None:
            continue
        action, slots = JOB_NAMES.index(job.action), site.slots[site.slots["day"] == job.day]
        since, latest[i] = latest.get(i, -1) + 1, job.day
        if label in upset or news.has_restarted(label):
            continue
        if places.fitting(site.assets[[i]], slots)[0, :, action].any():
            is_quiet = not (plant.assets[i].degradation.has_readings or news.of_asset(label))
            share = CLEARLY * (1 if job.chance is None else job.chance)
            share = FOR_OTHERS if is_quiet and job.status != "provisional" else share
            found.append((share / (1 + job.day / HALVED_AFTER), i, action, since, job.day))
    return np.array(found, PROMISE)
