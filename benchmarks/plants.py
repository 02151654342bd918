"""Compare policies on plants, by paired simulation on seeds that tuning and training never meet.

    python benchmarks/plants.py [PLANT ...]

Without plants, it takes the bundled ones. A cell is a policy's mean cost over the planner's, minus
1, in percent. The planner and the agent are untuned, as `plan` uses them. The rule is fully tuned.
"""

import argparse

from mendgym.agents import load_agent
from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.plant import BUNDLED_PLANTS, Plant, read_plant
from mendgym.solvers import make_baseline
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.search import episodes_for
from mendgym.solvers.policy import play
from mendgym.threads import one_thread

ASSET_STEPS = 6e6  # for each cost


@one_thread()
def compare(plant: Plant) -> None:
    episodes = episodes_for(plant, ASSET_STEPS, fewest=8)
    base = play(prepared_planner(plant), plant, episodes, 0)["cost"]
    print(f"{plant.name}, {episodes} episodes: the planner costs {base.mean():,.0f}")
    rivals = {
        "pretrained": load_agent("pretrained", "Plant-v0"),
        "grouping": make_baseline("grouping", plant),
    }
    for name, policy in rivals.items():
        costs = play(policy, plant, episodes, 0)["cost"]
        low, high = mean_interval(100 * (costs - base) / abs(base.mean()))
        print(f"  {name:16}{(low + high) / 2:+7.2f} ± {(high - low) / 2:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plants", nargs="*", default=BUNDLED_PLANTS, metavar="PLANT")
    for name in parser.parse_args().plants:
        compare(read_plant(name))
