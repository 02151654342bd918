"""How many firm jobs keep their day when a plant is planned again after two uneventful weeks.

python benchmarks/replanning.py [--seeds 4] [--episodes 100] [PLANT ...]

In those weeks the plan's jobs are done and nothing fails. The seed draws the new estimates, and the
futures on which both new plans are priced. In those, the earlier jobs are held to the horizon.
The dairy is known by its records, so its jobs are added to its history, and it is learned again.
"""

import argparse
import datetime
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.planning import PlantSchedule, plan_plant
from mendgym.planning.plant.promises import steady_plan
from mendgym.problem.plant import BUNDLED_PLANTS, Plant, read_plant
from mendgym.problem.plant.writing import EXAMPLES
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


def dairy_later(schedule: PlantSchedule) -> Plant:
    """Its plan has no reading and no task in these days."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(EXAMPLES / "dairy", Path(scratch, "dairy"))
        with (folder / "history.csv").open("a", encoding="utf-8") as history:
            for job in (job for job in schedule.jobs if job.day < DAYS):
                assert job.action == "replace"
                cells = job.component, schedule.date(job.day), "Planned", job.mode
                print(*cells, job.cost, job.hours, sep=",", file=history)
        return read_plant(folder, today=schedule.date(DAYS))


def compare(first: PlantSchedule, plant: Plant, episodes: int, seed: int) -> tuple[np.ndarray, ...]:
    """The firm jobs, those that stay afresh and with the previous plan, and the added costs."""
    plant, planner = plant.sorted(), prepared_planner(plant.sorted())
    firm = {(j.day - DAYS, j.label, j.task or j.action) for j in first.jobs if j.status == "firm"}
    firm = {job for job in firm if job[0] >= 0}
    plans = [plan_plant(plant, "planner", episodes=0, previous=own) for own in (None, first)]
    kept = [firm & {(j.day, j.label, j.task or j.action) for j in plan.jobs} for plan in plans]
    policies = planner, steady_plan(planner, plant, plans[1].previous, 1)[0]
    afresh, steady = (play(own, plant, episodes, seed * episodes)["cost"] for own in policies)
    return np.array([*map(len, (firm, *kept))]), (steady - afresh) / afresh.mean()


def summary(trials: list[tuple[np.ndarray, ...]]) -> str:
    counts, more = np.array([own[0] for own in trials]), np.concatenate([own[1] for own in trials])
    (firm, afresh, kept), (low, high) = counts.mean(axis=0), mean_interval(more)
    return (
        f"of {firm:g} firm jobs, {afresh / firm:.0%} stay afresh and {kept / firm:.0%} with the "
        f"previous plan (at least {counts[:, 2].min()}), which costs {more.mean():+.1%} "
        f"({low:+.1%} to {high:+.1%})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=[*BUNDLED_PLANTS, "dairy"])
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--episodes", type=int, default=100)
    given = parser.parse_args()
    for name in given.plants:
        source = EXAMPLES / name if name == "dairy" else name
        first = plan_plant(source, "planner", episodes=150, baselines=())
        seeds = range(_FIRST_SEED, _FIRST_SEED + given.seeds)
        plants = (dairy_later(first) if name == "dairy" else later(first, seed) for seed in seeds)
        trials = [compare(first, p, given.episodes, s) for p, s in zip(plants, seeds, strict=True)]
        print(f"{name}: {summary(trials)}")


if __name__ == "__main__":
    main()
