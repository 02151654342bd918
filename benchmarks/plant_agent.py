"""What adapting and inspecting bring a plant's agent, by paired simulation on unseen episodes.

    python benchmarks/plant_agent.py adapting PLANT ...
    python benchmarks/plant_agent.py inspecting PLANT ... [--agents AGENT ...]

`adapting` trains the pretrained agent on each plant with no flags but the seed, which counts up.
`inspecting` compares `value` with `fixed` after the agent's search. It also shows the most that
any readings could bring: the planner's saving if each inspected asset had a free sensor.
"""

import argparse
import dataclasses
import time

from plants import named_plant, percent

from mendgym.agents import load_agent, train
from mendgym.problem.plant import Plant
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.search import episodes_for
from mendgym.solvers.policy import play
from mendgym.threads import one_thread
from mendgym.voi import evaluate_inspections

WORK = 1.2e7  # asset-steps for each cost


def adapting(plant: Plant, seed: int) -> None:
    before, started = load_agent("pretrained", "Plant-v0"), time.process_time()
    after = train(plant=plant, init="pretrained", seed=seed)
    minutes, episodes = (time.process_time() - started) / 60, episodes_for(plant, WORK)
    new, old = (play(agent, plant, episodes, 0)["cost"] for agent in (after, before))
    kept = "its first" if after.fingerprint() == before.fingerprint() else "the new"
    print(
        f"{plant.name}, seed {seed}: {minutes:.1f} minutes, keeps {kept} weights, and costs",
        "{:+.2f} ± {:.2f} % more".format(*percent(new, old)),
        flush=True,
    )


def with_sensors(plant: Plant) -> Plant:
    return plant.replace(
        assets=[dataclasses.replace(asset, inspection_cost=None) for asset in plant.assets],
        pins=[pin for pin in plant.pins if pin.action != "inspect"],
    )


def inspecting(plant: Plant, names: list[str]) -> None:
    episodes, both = episodes_for(plant, WORK), (with_sensors(plant), plant)
    sensed, usual = (play(prepared_planner(own), own, episodes, 0)["cost"] for own in both)
    print(plant.name, "with free sensors: {:+.1f} ± {:.1f} %".format(*percent(sensed, usual)))
    for name in names:
        agent = load_agent(name, "Plant-v0").tuned(plant)
        fixed, value = evaluate_inspections(agent, plant, episodes=episodes).values()
        low, high = (
            -100 * end / fixed["cost_with_measuring"]
            for end in fixed["difference_with_measuring_interval"]
        )
        print(
            f"  {name}: {value['acquisitions']:.1f} inspections by value, and",
            f"{fixed['acquisitions']:.1f} at fixed intervals;",
            f"value costs {(low + high) / 2:+.2f} ± {(low - high) / 2:.2f} % more",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["adapting", "inspecting"])
    parser.add_argument("plants", nargs="+", metavar="PLANT")
    parser.add_argument("--agents", nargs="+", default=["pretrained"], metavar="AGENT")
    arguments = parser.parse_args()
    with one_thread():
        for number, plant in enumerate(map(named_plant, arguments.plants)):
            if arguments.part == "adapting":
                adapting(plant, number)
            else:
                inspecting(plant.sorted(), arguments.agents)
