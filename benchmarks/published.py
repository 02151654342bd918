"""Our policies on the published problems, beside the figures that others published.

Each AGENT is a run folder or "pretrained", and is played on all settings of its own problem. With
several agents for one problem, a cell shows the one with the median cost. Instead of the tables:

    --quirk     what the pretrained agent gains from how Cracks-v0 charges risk
    --shortcuts how much cost the source's shortcuts hide, where cracks are correlated
"""

import argparse
from typing import Any

import numpy as np

from mendgym.agents import load_agent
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", metavar="AGENT")
    parser.add_argument("--envs", nargs="+", default=[*map(name_of, THEIRS)])
    parser.add_argument("--baselines", nargs="*", default=BASELINES, choices=BASELINES)
    parser.add_argument("--parts", type=int, default=100_000, help="episodes times components")
    for flag in ("--quirk", "--shortcuts"):
        parser.add_argument(flag, action="store_true")
    arguments = parser.parse_args()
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
        table(default, agents, arguments.baselines, arguments.parts)


if __name__ == "__main__":
    main()
