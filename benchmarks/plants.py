"""Compare policies on plants, by paired simulation on seeds that tuning and training never meet.

    python benchmarks/plants.py [PLANT ...] [--random COUNT] [--agents AGENT ...] [--horizon]

Without plants, it takes the bundled ones. `--random` takes invented plants of 5 to 200 assets.
A cell is a policy's mean cost over that of the tuned planner, minus 1, in percent.
`--horizon` shows instead how the untuned planner's spending within the horizon changes when the
horizon is doubled.
"""

import argparse
import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.plant import BUNDLED_PLANTS, Plant, random_plant, read_plant
from mendgym.problem.site import site_of, step_days
from mendgym.solvers import make_baseline
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.search import episodes_for
from mendgym.solvers.policy import in_batches, live_through, play


def random_plants(count: int) -> list[Plant]:
    """Their sizes are even on a logarithmic scale."""
    sizes = np.geomspace(5, 200, count).round().astype(int)
    return [random_plant(1000 + number, size) for number, size in enumerate(sizes)]


def remembered(cache: Path | None, key: list, work: Callable[[], np.ndarray]) -> np.ndarray:
    if cache is None:
        return work()
    file = cache / f"{hashlib.sha256(json.dumps(key).encode()).hexdigest()[:24]}.npy"
    if not file.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(file, work())
    return np.load(file)


def percent(costs: np.ndarray, base: np.ndarray) -> tuple[float, float]:
    """The paired difference, and half of its 95 % interval."""
    low, high = mean_interval(100 * (costs - base) / abs(base.mean()))
    return (low + high) / 2, (high - low) / 2


def costs_on(plant: Plant, agents: dict, arguments: argparse.Namespace) -> dict[str, np.ndarray]:
    episodes = episodes_for(plant, arguments.work, fewest=8)
    policies = {
        "planner": lambda: prepared_planner(plant).tuned(plant, arguments.effort),
        "untuned": lambda: prepared_planner(plant),
        "grouping": lambda: make_baseline("grouping", plant, effort=arguments.effort),
    }
    return {
        name: remembered(
            arguments.cache,
            [plant.to_dict(), name, episodes, arguments.effort],
            lambda make=make: play(make(), plant, episodes, 0)["cost"],
        )
        for name, make in policies.items()
    } | {name: play(agent, plant, episodes, 0)["cost"] for name, agent in agents.items()}


def compare(plants: list[Plant], arguments: argparse.Namespace) -> None:
    agents = {}
    for name in arguments.agents:
        from mendgym.agents import load_agent

        agents[name] = load_agent(name, "Plant-v0")
    names, rows = ["untuned", "grouping", *agents], []
    print("plant, assets, episodes, tuned planner", *names, sep=", ")
    for plant in plants:
        costs = costs_on(plant, agents, arguments)
        base = costs["planner"]
        rows.append([percent(costs[name], base) for name in names])
        cells = (f"{mean:+7.2f} ± {margin:4.2f}" for mean, margin in rows[-1])
        print(f"{plant.name:18}{len(plant.assets):5}{len(base):5}{base.mean():13.6g}", *cells)
    means = np.array(rows)[..., 0]
    for name, own in zip(names, means.T, strict=True) if len(plants) > 4 else ():
        low, high = mean_interval(own)
        over_grouping = ((100 + own) / (100 + means[:, 1])).mean() * 100 - 100
        print(
            f"{name}: mean {own.mean():+.2f} [{low:+.2f}, {high:+.2f}] over plants, median "
            f"{np.median(own):+.2f}, over +2 on {(own > 2).sum()}; {over_grouping:+.2f} on grouping"
        )


def spending(plant: Plant, days: int, episodes: int) -> np.ndarray:
    """What each episode pays in its first days, without the end value."""
    last = np.searchsorted(site_of(plant).steps["day"], days) - 1

    def play_batch(simulator):
        spent = {}

        def watch(step, _):
            if step == last:
                totals = simulator.totals()
                spent["cost"] = totals["cost"] - totals["cost_of_end_value"]

        live_through(prepared_planner(plant), plant, simulator, watch)
        return spent

    return in_batches(play_batch, plant, episodes, 0)["cost"]


def double_horizons(plants: list[Plant], work: float) -> None:
    for plant in plants:
        step = step_days(plant)
        days, episodes = plant.horizon // step * step, episodes_for(plant, work, fewest=8)
        short, long = (
            spending(
                plant.replace(horizon=k * days, step_days=step, end_value=True), days, episodes
            )
            for k in (1, 2)
        )
        print(
            f"{plant.name:18}{short.mean():13.6g}",
            "{:+7.2f} ± {:4.2f}".format(*percent(long, short)),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plants", nargs="*", metavar="PLANT")
    parser.add_argument("--random", type=int, default=0, metavar="COUNT")
    parser.add_argument("--agents", nargs="+", default=[], metavar="AGENT")
    parser.add_argument("--horizon", action="store_true")
    parser.add_argument("--effort", type=float, default=1.0, help="of tuning both baselines")
    parser.add_argument("--work", type=float, default=6e6, help="asset-steps for each cost")
    parser.add_argument("--cache", type=Path, help="keep the baselines' costs in this folder")
    arguments = parser.parse_args()
    named = arguments.plants or (() if arguments.random else BUNDLED_PLANTS)
    plants = [*map(read_plant, named), *random_plants(arguments.random)]
    if arguments.horizon:
        double_horizons(plants, arguments.work)
    else:
        compare(plants, arguments)


if __name__ == "__main__":
    main()
