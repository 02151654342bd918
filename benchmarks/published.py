"""Our policies on the published problems, beside the figures that others published.

Each AGENT is a run folder or "pretrained", and is played on all settings of its own problem. With
several agents for one problem, a cell shows the one with the median cost. Instead of the tables:

    --quirk     what the pretrained agent gains from how Cracks-v0 charges risk
    --shortcuts how much cost the source's shortcuts hide, where cracks are correlated
    --learning  how soon training with no flags passes the published rule, and nears the target
    --speed     the vector environments, beside Gymnasium's CartPole

Times are of the CPU, on one core.
"""

import argparse
import contextlib
import statistics
import time
from typing import Any

import gymnasium as gym
import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.costs import REPLACE
from mendgym.problem.hidden import JOBS
from mendgym.problem.published import Cracks, KOutOfN, Published
from mendgym.solvers import make_baseline
from mendgym.solvers.policy import live_through, play, simulator_of

# Their figures, in the order of `Published.table()`. The manual names the sources.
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
    Cracks(correlated=True): {
        "Their rule": (13.00, 28.09, 67.71, 240.00, 218.09, 15.24, 30.47, 68.45, 211.04, 194.01),
        "Their best learner": (9.6, 18.4, 45.2, 143.4, 118.3, 12.6, 23.5, 49.2, 106.6, 71.3),
    },
}
BASELINES = ("published", "threshold", "planner")
# The lowest published cost on each problem's default setting, and the seeds of the learning curves.
TARGETS, SEEDS = {KOutOfN(): 138.59, Cracks(): 20.4}, (0, 1, 2)


def episodes_of(problem: Published, parts: int) -> int:
    return max(2, parts * (4 if isinstance(problem, KOutOfN) else 1) // problem.n_components)


def ranked(policies: list, problem: Published, parts: int) -> list[tuple[Any, np.ndarray]]:
    """Each policy with its costs, the cheapest first."""
    played = [(own, play(own, problem, episodes_of(problem, parts), 0)["cost"]) for own in policies]
    return sorted(played, key=lambda pair: pair[1].mean())


def cell(costs: np.ndarray) -> str:
    """With a 95 % interval over episodes."""
    (low, high), digits = mean_interval(costs), 1 + (costs.mean() < 100)
    return f"{(low + high) / 2:.{digits}f} ± {(high - low) / 2:.{digits}f}"


def label(problem: Published) -> str:
    campaign = ", campaign" * getattr(problem, "campaign", False)
    return f"{problem.needed} of {problem.n_components}{campaign}"


def name_of(problem: Published) -> str:
    """As the pretrained agent's folder is named."""
    return f"{problem.env_id.removeprefix('mendgym/')}-{problem.variant}".rstrip("-")


def table(default: Published, agents: list, baselines: list[str], parts: int) -> None:
    """Print one problem's table as Markdown."""
    theirs, has_ages = THEIRS[default], default == Cracks()
    ours = ["Agent", "Its worst seed", *["Ages hidden"] * has_ages] * bool(agents)
    columns = ["Needed", *theirs, *(f"`{name}`" for name in baselines), *ours]
    print(f"\n{name_of(default)}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row, problem in enumerate(default.table()):
        cells = [label(problem), *(f"{figures[row]:g}" for figures in theirs.values())]
        for name in baselines:
            cells.append(cell(ranked([make_baseline(name, problem)], problem, parts // 2)[0][1]))
        if agents:
            played = ranked(agents, problem, parts)
            median, costs = played[len(played) // 2]
            cells += [cell(costs), cell(played[-1][1]).split(" ±")[0]]
        if agents and has_ages:
            cells.append(cell(ranked([median], problem.replace(show_ages=False), parts)[0][1]))
        print(f"| {' | '.join(cells)} |", flush=True)


def chance_down(failed: np.ndarray, needed: int) -> np.ndarray:
    """From each component's chance of being failed, (B, N)."""
    counts = np.eye(1, failed.shape[1] - needed + 1).repeat(len(failed), axis=0)
    for chance in failed.T[..., None]:
        counts = counts * (1 - chance) + np.pad(counts[:, :-1], [(0, 0), (1, 0)]) * chance
    return 1 - counts.sum(axis=1)


def with_risk_on_wear(policy: Any, problem: Cracks, episodes: int) -> str:
    """The cost, and the cost if a replacement could not cancel the charge for the others' wear."""
    simulator, system, rises = simulator_of(problem, episodes), problem.system(), []

    def watch(_: int, day: Any) -> None:
        belief, kept = policy.belief, day.executed != JOBS.index(REPLACE)
        doom = system.doom[0, np.minimum(belief.ages, system.doom.shape[1] - 1), :2]
        failed = np.einsum("bns,bnts->tbn", belief.chances, doom) * kept
        before, after = (chance_down(own, problem.needed) for own in failed)
        rises.append(np.mean(after - before))

    simulator.seed(0)
    live_through(policy, problem, simulator, watch)
    totals, weights = simulator.totals(), problem.discount ** np.arange(len(rises))
    cost, risk = totals["cost"].mean(), problem.failure_cost * weights @ rises
    return f"{cost:.1f}, or {cost - totals['cost_of_risk'].mean() + risk:.1f}"


def quirk(agent: Any, parts: int) -> None:
    """Print both costs for the agent and for the published rule."""
    for problem in Cracks().table():
        policies = agent, make_baseline("published", problem)
        own, rule = (
            with_risk_on_wear(p, problem, episodes_of(problem, parts // 4)) for p in policies
        )
        print(f"{label(problem)}: the agent {own}; their rule {rule}")


def shortcuts(agent: Any, parts: int) -> None:
    """Print the costs of the published rule and of the agent, with and without the shortcuts."""
    for size in (10, 100):
        problem = Cracks(correlated=True, n_components=size)
        for name, own in (("their rule", make_baseline("published", problem)), ("agent", agent)):
            both = (problem, problem.replace(shortcuts=False))
            costs = ", or ".join(cell(ranked([own], each, parts)[0][1]) for each in both)
            print(f"{label(problem)}, {name}: {costs}", flush=True)


class Reached(Exception):
    """The agent has passed both marks."""


def learning_marks(problem: Published, seed: int) -> list[tuple[float, int]]:
    """The seconds and the steps until the published rule, and until 3 % above the target."""
    from mendgym.agents import train

    rule = THEIRS[problem]["Their rule"][problem.table().index(problem)]
    marks, found, started = [rule, 1.03 * TARGETS[problem]], [], time.process_time()
    checked = 0

    def check(agent: Any, share: float) -> None:
        nonlocal started, checked
        if int(20 * share) > checked:  # twenty checks in a run, whose time does not count
            checked, now = int(20 * share), time.process_time()
            high = mean_interval(play(agent, problem, 8000, 0)["cost"])[1]
            while len(found) < len(marks) and high <= marks[len(found)]:
                found.append((now - started, agent.steps))
            started += time.process_time() - now
            if len(found) == len(marks):
                raise Reached

    with contextlib.suppress(Reached):
        train(problem.env_id, seed=seed, on_round=check)
    return found + [(np.inf, np.inf)] * (len(marks) - len(found))


def learning(problem: Published) -> None:
    """Print the median seed's marks."""
    runs = np.array([learning_marks(problem, seed) for seed in SEEDS])
    for name, own in zip(("their rule", "3 % above the target"), runs.swapaxes(0, 1), strict=True):
        seconds, steps = np.median(own, axis=0)
        each = own[:, 0].round().tolist()
        print(
            f"{problem.env_id}, {name}: {seconds:.0f} s of {each}, {steps:,.0f} steps", flush=True
        )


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
    parser.add_argument("--envs", nargs="+", default=[*map(name_of, THEIRS)])
    parser.add_argument("--baselines", nargs="*", default=BASELINES, choices=BASELINES)
    parser.add_argument("--parts", type=int, default=100_000, help="episodes times components")
    for flag in ("--quirk", "--shortcuts", "--learning", "--speed"):
        parser.add_argument(flag, action="store_true")
    arguments = parser.parse_args()
    if arguments.speed:
        for env_id in ("CartPole-v1", KOutOfN.env_id, Cracks.env_id):
            print(f"{env_id}: {steps_per_second(env_id, 1024, 62):,.0f} steps per second")
        large = steps_per_second(Cracks.env_id, 64, 62, n_components=100)
        print(f"{Cracks.env_id} with 100 components: {large:,.0f} steps per second")
        correlated = steps_per_second(Cracks.env_id, 1024, 62, correlated=True)
        print(f"{Cracks.env_id}, correlated: {correlated:,.0f} steps per second")
        return
    from mendgym.agents import load_agent

    if arguments.quirk:
        quirk(load_agent("pretrained", Cracks.env_id), arguments.parts)
        return
    if arguments.shortcuts:
        shortcuts(load_agent("pretrained", Cracks(correlated=True)), arguments.parts)
        return
    for default in THEIRS:
        if name_of(default) not in arguments.envs:
            continue
        loaded = (load_agent(name, default) for name in arguments.agents)
        agents = [agent for agent in loaded if name_of(agent.scenario) == name_of(default)]
        if not arguments.learning:
            table(default, agents, arguments.baselines, arguments.parts)
        elif default in TARGETS:
            learning(default)


if __name__ == "__main__":
    main()
