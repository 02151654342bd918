"""Score the baselines of Field-v0 in each world, on seeds that tuning never meets.

The planner is untuned. With --tune, search on from the settings that ship for `robust` or
`informed`, and rewrite them.
"""

import argparse
import json

from mendgym.evaluation.statistics import mean_interval
from mendgym.laws.misstated import WORLDS
from mendgym.problem.field import FieldPlant
from mendgym.solvers import IN_DOUBT, make_baseline
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.robust import SHIPPED
from mendgym.solvers.policy import play


def tune(name: str, plant: FieldPlant, effort: float) -> None:
    shipped = json.loads(SHIPPED.read_text())
    by_size, size = shipped[name][plant.keywords.world], str(plant.n_components)
    start = type(plant_baseline(name))(**by_size.get(size, by_size["8"]))
    found, usual = start.searched(plant, effort).settings, plant_baseline(name).settings
    by_size[size] = {key: value for key, value in found.items() if value != usual[key]}
    SHIPPED.write_text(json.dumps(shipped, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", nargs="+", default=list(WORLDS))
    parser.add_argument("--baselines", nargs="+", default=["planner", *IN_DOUBT])
    parser.add_argument("--components", type=int, default=8)
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--tune", type=float, metavar="EFFORT")
    arguments = parser.parse_args()
    for world in arguments.worlds:
        plant = FieldPlant.of(world=world, n_components=arguments.components)
        for name in arguments.baselines:
            if arguments.tune and name in IN_DOUBT:
                tune(name, plant, arguments.tune)
            policy = make_baseline(name, plant) if name in IN_DOUBT else plant_baseline(name)
            costs = play(policy, plant, arguments.episodes, 0)["cost"]
            half = costs.mean() - mean_interval(costs)[0]
            print(f"{world:8} {name:9} {costs.mean():7.1f} ± {half:.1f}", flush=True)


if __name__ == "__main__":
    main()
