"""The planner against the textbook's delay-time model, and against the best even intervals.

python benchmarks/defects.py [--episodes 150] [--signs steady noisy]

The bearings are invented. The even intervals and the alarm level are tuned on other seeds than
those that are reported.
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.practice import Practice
from mendgym.solvers.policy import TUNING_SEEDS, play

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.laws.test_defect import against_the_textbook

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
    print(f"{name}: even {best}; the planner saves {saved.mean():.1f} % ({low:.1f} to {high:.1f})")


def textbook(every: int, detection: float) -> None:
    own, best = against_the_textbook(every, detection)
    print(
        f"slots every {every}, detection {detection}: the planner inspects every "
        f"{np.median(own[0]):g} days for {own[1]:.2f} a day, "
        f"and the textbook every {best[0]} for {best[1]:.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=150)
    parser.add_argument("--signs", nargs="*", choices=SIGNS, default=SIGNS)
    given = parser.parse_args()
    for case in itertools.product((1, 7), (1, 0.7)):
        textbook(*case)
    for name in given.signs:
        compare(name, given.episodes)
