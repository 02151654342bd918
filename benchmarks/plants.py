"""Compare policies on plants, by paired simulation on seeds that tuning and training never meet.

    python benchmarks/plants.py [PLANT ...] [--random COUNT] [--agents AGENT ...] [--horizon]

A number in place of a plant is an invented one with that many assets. Without plants, it takes
the bundled ones. `--random` takes invented plants of 5 to 200 assets.
A cell is a policy's mean cost over that of the tuned planner, minus 1, in percent. An agent
that reads the planner's advice is played as `plan` uses it, and again after its search.
`--horizon` shows instead how the untuned planner's spending within the horizon changes when the
horizon is doubled.
"""

import argparse
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mendgym.evaluation.adapters import reads_advice
from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.plant import BUNDLED_PLANTS, Plant, random_plant, read_plant
from mendgym.problem.plant.steps import step_days
from mendgym.problem.site import site_of
from mendgym.solvers import make_baseline
from mendgym.solvers.plant.planner import prepared_planner, tuned_planner
from mendgym.solvers.plant.search import episodes_for
from mendgym.solvers.policy import in_batches, live_through, play
from mendgym.threads import one_thread


def named_plant(name: str) -> Plant:
    return random_plant(2000, int(name)) if name.isdecimal() else read_plant(name)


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
    episodes, effort = episodes_for(plant, arguments.work, fewest=8), arguments.effort

    def kept(key: list, work: Callable[[], np.ndarray]) -> np.ndarray:
        return remembered(arguments.cache, [plant.to_dict(), effort, *key], work)

    untuned = prepared_planner(plant)
    found = kept(["settings"], lambda: np.array(tuned_planner(plant, effort).assumptions))
    tuned = untuned.assuming(dict(zip(untuned.settings, found.tolist(), strict=True)))
    policies = {
        ("planner",): lambda: tuned,
        ("untuned",): lambda: untuned,
        ("grouping",): lambda: make_baseline("grouping", plant, effort=effort),
    }
    for name, agent in agents.items():
        policies[name, agent.fingerprint()] = lambda agent=agent: agent
        if reads_advice(agent) and not arguments.no_search:
            searched = functools.partial(agent.tuned, plant, effort, tuned)
            policies[f"{name} with search", agent.fingerprint(), "search"] = searched
    return {
        name: kept(
            [*(key or [name]), episodes], lambda make=make: play(make(), plant, episodes, 0)["cost"]
        )
        for (name, *key), make in policies.items()
    }


def compare(plants: list[Plant], arguments: argparse.Namespace) -> None:
    agents, rows = {}, []
    for name in arguments.agents:
        from mendgym.agents import load_agent

        agents[name] = load_agent(name, "Plant-v0")
    for plant in plants:
        with one_thread():
            costs = costs_on(plant, agents, arguments)
        base = costs.pop("planner")
        if not rows:
            print("plant, assets, episodes, tuned planner", *costs, sep=", ")
        rows.append([percent(own, base) for own in costs.values()])
        cells = (f"{mean:+7.2f} ± {margin:4.2f}" for mean, margin in rows[-1])
        size = f"{len(plant.assets):5}{len(base):5}{base.mean():13.6g}"
        print(f"{plant.name:18}{size}", *cells, flush=True)
    means = np.array(rows)[..., 0]
    for name, own in zip(costs, means.T, strict=True) if len(plants) > 4 else ():
        print(f"{name}: median {np.median(own):+.2f}, over +2 on {(own > 2).sum()} plants", end="")
        for column, rival in ((None, "planner"), (0, "untuned"), (1, "grouping")):
            theirs = 100 + (0 if column is None else means[:, column])
            low, high = mean_interval(100 * (100 + own) / theirs - 100)
            print(f"; on {rival} {(low + high) / 2:+.2f} ± {(high - low) / 2:.2f}", end="")
        print()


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
    parser.add_argument("--no-search", action="store_true")
    parser.add_argument("--horizon", action="store_true")
    parser.add_argument("--effort", type=float, default=1.0, help="of tuning both baselines")
    parser.add_argument("--work", type=float, default=6e6, help="asset-steps for each cost")
    parser.add_argument("--cache", type=Path, help="keep the costs in this folder")
    arguments = parser.parse_args()
    named = arguments.plants or (() if arguments.random else BUNDLED_PLANTS)
    plants = [*map(named_plant, named), *random_plants(arguments.random)]
    if arguments.horizon:
        double_horizons(plants, arguments.work)
    else:
        compare(plants, arguments)


if __name__ == "__main__":
    main()
