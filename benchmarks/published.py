"""The tables of docs/published-problems.md: our policies beside the figures that others published.

Each AGENT is a run folder or "pretrained", and is played on all settings of its own problem. With
several agents for one problem, a cell shows the one with the median cost. `--speed` measures the
vector environments instead, by CPU time, beside Gymnasium's CartPole.
"""

import argparse
import statistics
import time

import gymnasium as gym
import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.published import Cracks, KOutOfN, Published
from mendgym.solvers import make_baseline
from mendgym.solvers.policy import play

# Their figures, in the order of `Published.table()`. The page names the sources.
THEIRS = {
    KOutOfN(): {
        "Their rule": (70.19, 159.32, 358.51, 913.03),
        "Their best learner": (50.81, 141.70, 309.16, 746.64),
        "Their SARSOP": (50.41, 138.59, 303.93, 747.54),
    },
    Cracks(): {
        "Their rule": (12.55, 25.17, 63.70, 268.07, 262.44, 15.10, 28.57, 64.55, 232.67, 231.52),
        "Their best learner": (9.7, 20.4, 51.0, 212.5, 220.6, 13.5, 26.6, 58.9, 160.6, 144.6),
    },
}
BASELINES = ("published", "threshold", "planner")


def cell(policies: list, problem: Published, parts: int) -> str:
    """The median policy's cost, with a 95 % interval over episodes."""
    episodes = max(2, parts // problem.n_components)
    played = sorted((play(own, problem, episodes, 0)["cost"] for own in policies), key=np.mean)
    low, high = mean_interval(played[len(played) // 2])
    return f"{(low + high) / 2:.1f} ± {(high - low) / 2:.1f}"


def table(default: Published, agents: list, baselines: list[str], parts: int) -> None:
    """Print one problem's table as Markdown."""
    theirs, has_ages = THEIRS[default], isinstance(default, Cracks)
    ours = ["Agent", *["Agent, ages hidden"] * has_ages] * bool(agents)
    columns = ["Needed", *theirs, *(f"`{name}`" for name in baselines), *ours]
    print(f"\n{default.env_id}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row, problem in enumerate(default.table()):
        label = f"{problem.needed} of {problem.n_components}"
        cells = [label + ", campaign" * (has_ages and problem.campaign)]
        cells += [f"{figures[row]:g}" for figures in theirs.values()]
        cells += [cell([make_baseline(name, problem)], problem, parts) for name in baselines]
        if agents:
            cells.append(cell(agents, problem, parts))
        if agents and has_ages:
            cells.append(cell(agents, problem.replace(show_ages=False), parts))
        print(f"| {' | '.join(cells)} |", flush=True)


def steps_per_second(env_id: str, size: int, steps: int, **settings: int) -> float:
    """Of a vector environment under random actions: the median of five runs."""
    envs = gym.make_vec(env_id, size, vectorization_mode="vector_entry_point", **settings)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions, rates = [envs.action_space.sample() for _ in range(steps)], []
    for _ in range(6):
        started = time.process_time()
        for action in actions:
            envs.step(action)
        rates.append(size * steps / (time.process_time() - started))
    return statistics.median(rates[1:])  # the first run may have had to compile


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", metavar="AGENT")
    parser.add_argument("--envs", nargs="+", default=["KOutOfN-v0", "Cracks-v0"])
    parser.add_argument("--baselines", nargs="*", default=BASELINES, choices=BASELINES)
    parser.add_argument("--parts", type=int, default=100_000, help="episodes times components")
    parser.add_argument("--speed", action="store_true")
    arguments = parser.parse_args()
    if arguments.speed:
        for env_id in ("CartPole-v1", KOutOfN.env_id, Cracks.env_id):
            print(f"{env_id}: {steps_per_second(env_id, 1024, 62):,.0f} steps per second")
        large = steps_per_second(Cracks.env_id, 64, 62, n_components=100)
        print(f"{Cracks.env_id} with 100 components: {large:,.0f} steps per second")
        return
    from mendgym.agents import load_agent

    for default in THEIRS:
        if default.env_id.removeprefix("mendgym/") in arguments.envs:
            loaded = (load_agent(name, default.env_id) for name in arguments.agents)
            agents = [agent for agent in loaded if agent.env_id == default.env_id]
            table(default, agents, arguments.baselines, arguments.parts)


if __name__ == "__main__":
    main()
