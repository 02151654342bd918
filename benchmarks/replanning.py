"""How many firm jobs keep their day when a plant is planned again after two uneventful weeks.

python benchmarks/replanning.py [--seeds 4] [--episodes 400] [PLANT ...]

In those weeks the plan's jobs are done and nothing fails. The seed draws the new estimates, and the
futures on which both new plans are priced. In those, the earlier jobs are held to the horizon.
"""

import argparse
import datetime
from dataclasses import replace

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.planning import PlantSchedule, plan_plant
from mendgym.planning.plant.promises import steady_plan
from mendgym.problem.plant import BUNDLED_PLANTS, Plant
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play

DAYS = 14
_FIRST_SEED = 10  # the price of a move was chosen on lower ones
NOISE = 0.5  # of an estimate's rul_std, by which the new one differs from what was expected


def later(schedule: PlantSchedule, seed: int) -> Plant:
    """The tables after these days, for assets that are known by their age or their RUL."""
    plant, chance = schedule.plant, np.random.default_rng(seed)
    done, assets = [job for job in schedule.jobs if job.day < DAYS], []
    step = np.searchsorted(schedule.days, DAYS, side="right") - 1
    for asset, left in zip(plant.assets, schedule.rul_mean[step], strict=True):
        own = {job.action: job.day for job in done if job.label == asset.label}
        left -= DAYS - schedule.days[step]
        cells = {"failed": False, "repairs": 0} if "replace" in own else {}
        cells |= {"repairs": asset.repairs + 1} if "repair" in own else {}
        if asset.rul_mean is not None:
            error = NOISE * asset.rul_std * chance.normal() * (asset.kind == "monitored")
            cells["rul_mean"] = max(1, left + error)
        elif "replace" in own:
            cells["age"] = DAYS - own["replace"]
        else:
            cells["age"] = asset.age * (1 - asset.recovery_mean * ("repair" in own)) + DAYS
        assets.append(replace(asset, **cells))
    spares = []
    for spare in plant.spares:
        placed = (o for o in schedule.orders if o.day < DAYS and o.part == spare.part)
        orders = [*spare.arrivals, *((order.arrives, order.quantity) for order in placed)]
        used = sum(j.action == "replace" and plant.asset(j.label).part == spare.part for j in done)
        stock = spare.stock + sum(n for day, n in orders if day <= DAYS) - used
        coming = sorted((day - DAYS, n) for day, n in orders if day > DAYS)
        (due, first), *rest = coming or [(None, 0)]
        spares += [replace(spare, stock=stock, on_order=first, due_day=due, later_orders=(*rest,))]
    return plant.replace(
        today=plant.today + datetime.timedelta(DAYS),
        assets=assets,
        spares=spares,
        slots=[replace(slot, day=slot.day - DAYS) for slot in plant.slots],
        pins=[replace(pin, day=pin.day - DAYS) for pin in plant.pins if pin.day >= DAYS],
    )


def compare(first: PlantSchedule, plant: Plant, episodes: int, seed: int) -> str:
    plant, planner = plant.sorted(), prepared_planner(plant.sorted())
    firm = {(j.day - DAYS, j.label, j.action) for j in first.jobs if j.status == "firm"}
    firm = {job for job in firm if job[0] >= 0}
    plans = [plan_plant(plant, "planner", episodes=0, previous=own) for own in (None, first)]
    kept = [len(firm & {(j.day, j.label, j.action) for j in plan.jobs}) for plan in plans]
    policies = planner, steady_plan(planner, plant, plans[1].previous, 1)[0]
    afresh, steady = (play(own, plant, episodes, seed * episodes)["cost"] for own in policies)
    low, high = mean_interval(more := (steady - afresh) / afresh.mean())
    return (
        f"of {len(firm)} firm jobs, {kept[0]} stay afresh and {kept[1]} with the previous plan, "
        f"which costs {more.mean():+.1%} ({low:+.1%} to {high:+.1%})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=BUNDLED_PLANTS)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--episodes", type=int, default=400)
    given = parser.parse_args()
    for name in given.plants:
        first = plan_plant(name, "planner", episodes=150, baselines=())
        for seed in range(_FIRST_SEED, _FIRST_SEED + given.seeds):
            print(f"{name}, seed {seed}:", compare(first, later(first, seed), given.episodes, seed))


if __name__ == "__main__":
    main()
