"""Inspecting by value against the best even intervals, and a plan's time, on invented bearings.

python benchmarks/defects.py [--episodes 150] [--sizes 240 2400]

The even intervals and the alarm level are tuned on other seeds than those that are reported.
"""

import argparse
import itertools
import resource
import time

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.laws.signs import write_readings
from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.practice import Practice
from mendgym.solvers.policy import TUNING_SEEDS, play

BEARING = {
    **{"weibull_shape": 2, "weibull_scale": 500, "warning_days": 100, "warning_spread": 0.3},
    **{"healthy_level": 0, "failure_level": 1, "reading_offset": 0.03, "max_repairs": 0},
    **{"replacement_cost": 1000, "failure_cost": 8000, "downtime_cost": 500, "inspection_cost": 30},
}
SIGNS = {"steady": {}, "late and steep": {"sign_growth": 3}, "noisy": {"reading_noise": 0.15}}
INTERVALS, ALARMS = (14, 21, 28, 35, 49, 63), (0.1, 0.15, 0.22, 0.3, 0.4, 0.5)


def plant_of(assets: list[Asset], horizon: int, **cells: float) -> Plant:
    slots = [Slot(0, 7, len(assets)), Slot(0, 1, len(assets), only="breakdowns")]
    return Plant(assets, slots, horizon=horizon, workday_cost=0, warn=False, **BEARING | cells)


def compare(name: str, episodes: int) -> None:
    assets = [Asset(f"B{i}", "bearing", age=0) for i in range(20)]

    def even(rule: tuple[float, float], count: int, seed: int) -> np.ndarray:
        cells = {"inspection_interval": rule[0], "alarm_level": rule[1]} | SIGNS[name]
        plant = plant_of(assets, 728, **cells)
        return play(Practice(), plant, count, seed)["cost"]

    rules = itertools.product(INTERVALS, ALARMS)
    best = min(rules, key=lambda rule: even(rule, episodes // 5, TUNING_SEEDS).mean())
    plant, costs = plant_of(assets, 728, **SIGNS[name]), even(best, episodes, 0)
    saved = 100 * (costs - play(prepared_planner(plant), plant, episodes, 0)["cost"]) / costs.mean()
    low, high = mean_interval(saved)
    print(f"{name}: even {best}; the planner saves {saved.mean():.0f} % ({low:.0f} to {high:.0f})")


def time_plan(size: int) -> None:
    """Six types, with a reading every 30 days of each life so far."""
    rng, assets = np.random.default_rng(0), []
    for i, age in enumerate(rng.uniform(0, 500, size)):
        ago = np.arange(rng.uniform(0, 30), age, 30)
        cell = write_readings(ago, rng.normal(0, 0.05, len(ago)))
        law = {"warning_days": 80 + 15 * (i % 6), "past_readings": cell}
        assets.append(Asset(f"B{i}", f"type {i % 6}", age=age, **law))
    start = time.process_time()
    plan_plant(plant_of(assets, 364), episodes=0)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{size:,} assets: {time.process_time() - start:.1f} CPU s, {memory:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=150)
    parser.add_argument("--sizes", type=int, nargs="*", default=[240, 2400])
    given = parser.parse_args()
    plan_plant(plant_of([Asset("B", age=0)], 14), episodes=0)  # loads the compiled code
    for size in given.sizes:
        time_plan(size)
    for name in SIGNS if given.episodes else ():
        compare(name, given.episodes)
