"""Whether a plan's jobs happen as often as their `chance` says, on invented plants.

Each plant is planned with no flags, and the plan's policy is then followed through fresh futures.
"""

import numpy as np

from mendgym.agents import load_agent
from mendgym.planning import plan_plant
from mendgym.problem.costs import JOB_NAMES, REPAIR, REPLACE
from mendgym.problem.plant import BUNDLED_PLANTS, random_plant, read_plant
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import live_through, simulator_of

FRESH_SEED, FUTURES = 10**6, 400


def happenings(schedule, policy, lives: float) -> np.ndarray:
    """The share of fresh futures with each job in its window. `lives` scales the true lives."""
    plant, jobs = schedule.plant, schedule.jobs
    site, world = site_of(plant), simulator_of(plant, FUTURES)
    names = [asset.component for asset in plant.assets]
    done = np.zeros((len(site.steps) - 1, FUTURES, len(names)), np.int8)

    def watch(step: int, day) -> None:
        own = done[step] = day.executed[:, : len(names)]
        is_drawn = (own == REPLACE) | ((own == REPAIR) & (site.assets["weibull_scale"] > 0))
        for name in ("rul", "life"):
            world.parts[name][is_drawn | (step == 0)] *= lives

    world.seed(FRESH_SEED)
    live_through(policy, plant, world, watch)
    shares = []
    for job in jobs:
        first, last = np.searchsorted(site.steps["day"], [job.earliest, job.latest], "right") - 1
        own = done[first : last + 1, :, names.index(job.component)]
        shares.append((own == JOB_NAMES.index(job.action)).any(axis=0).mean())
    return np.array(shares)


def chance() -> None:
    plants = [
        *map(read_plant, BUNDLED_PLANTS),
        *(random_plant(3000 + k, 6 + 3 * k) for k in range(6)),
    ]
    rows = []
    for plant in plants:
        schedule = plan_plant(plant, baselines=())
        is_agent = schedule.policy_name == "pretrained"
        policy = (
            load_agent("pretrained", "Plant-v0") if is_agent else prepared_planner(schedule.plant)
        )
        stated = [job.chance for job in schedule.jobs]
        rows.append([stated, *(happenings(schedule, policy, lives) for lives in (1, 0.8))])
        print(f"{plant.name}: {len(stated)} jobs by {schedule.policy_name}", flush=True)
    stated, *seen = np.hstack(rows)
    print("fifth, jobs, stated, happened, with lives 20 % shorter; in percent")
    for fifth in range(5):
        own = np.minimum(4, (5 * stated).astype(int)) == fifth
        print(
            fifth + 1, own.sum(), *(f"{100 * column[own].mean():.1f}" for column in (stated, *seen))
        )


if __name__ == "__main__":
    chance()
