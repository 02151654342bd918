"""Score baselines and agents where the stated laws are wrong, on seeds that tuning never meets.

costs     each policy in each world of Field-v0, or on --plant, with paired differences
hidden    agents of KOutOfN-v0 with the belief hidden, against SARSOP
surprise  how well each agent finds the stuck sensors
handover  what handing 5 % of its decisions to `informed` saves
margin    a plot of when each agent works, by the episode's bias
speed     training beside RecurrentPPO, and the time until it passes `robust`

The planner is untuned. With --tune, `costs` searches on from the settings that ship for `robust` or
`informed`, and rewrites them.
"""

import argparse
import json
import resource
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

from mendgym import agents
from mendgym.envs.catalogue import make_task
from mendgym.evaluation.statistics import mean_interval
from mendgym.laws.misstated import WORLDS
from mendgym.problem.field import FieldPlant
from mendgym.solvers import IN_DOUBT, make_baseline
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.robust import SHIPPED
from mendgym.solvers.policy import TUNING_SEEDS, get_ready, play, simulator_of

SARSOP = {1: 50.41, 2: 138.59, 3: 303.93, 4: 747.54}
HANDED, DAYS_TO_FIND = 0.05, 15


def tune(name: str, plant: FieldPlant, effort: float) -> None:
    shipped = json.loads(SHIPPED.read_text())
    by_size, size = shipped[name][plant.keywords.world], str(plant.n_components)
    start = type(plant_baseline(name))(**by_size.get(size, by_size["8"]))
    found, usual = start.searched(plant, effort).settings, plant_baseline("planner").settings
    by_size[size] = {key: value for key, value in found.items() if usual.get(key) != value}
    SHIPPED.write_text(json.dumps(shipped, indent=1) + "\n")


def shown(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ± {values.mean() - mean_interval(values)[0]:.2f}"


def each_agent(arguments: argparse.Namespace) -> Iterator[tuple[str, Any]]:
    return ((run, agents.load_agent(run, "Field-v0")) for run in arguments.agents)


def started(plant: Any, episodes: int, *policies: Any, seed: int = 0) -> tuple[Any, Any, Any]:
    simulator = simulator_of(plant, episodes)
    observations, masks = simulator.reset(seeds=seed)
    for policy in policies:
        get_ready(policy, plant, simulator)
    return simulator, observations, masks


def costs(arguments: argparse.Namespace) -> None:
    size = arguments.components
    plants = {world: FieldPlant.of(world=world, n_components=size) for world in arguments.worlds}
    if arguments.plant:
        plant = make_task(None, {"plant": arguments.plant}).problem
        doubts = [{"pace_doubt": 0.3} if own.rul_std else {} for own in plant.assets]
        assets = [type(a)(**vars(a) | own) for a, own in zip(plant.assets, doubts, strict=True)]
        plant = plant.replace(assets=assets).sorted()
        plants = {plant.name: plant}
        for run in arguments.agents if arguments.train else ():
            agents.train(plant=plant, steps=arguments.train, out=run, cores=1, resume=True)
    for label, plant in plants.items():
        played = []
        for name in arguments.baselines:
            if arguments.tune and name in IN_DOUBT:
                tune(name, plant, arguments.tune)
            policy = make_baseline(name, plant) if name in IN_DOUBT else plant_baseline(name)
            played.append(play(policy, plant, arguments.episodes, 0)["cost"])
            print(f"{label:8} {name:9} {shown(played[-1])}", flush=True)
        for run, agent in each_agent(arguments):
            own = play(agent, plant, arguments.episodes, 0)["cost"]
            changes = (
                f"{shown(100 * (own - other) / other.mean())} % against {name}"
                for name, other in zip(arguments.baselines, played, strict=True)
            )
            print(f"{label:8} {run} {shown(own)}", *changes, sep="; ", flush=True)


def hidden(arguments: argparse.Namespace) -> None:
    for run in arguments.agents:
        agent = agents.load_agent(run)
        for problem in agent.scenario.table() if agent.training["vary"] else [agent.scenario]:
            own, best = play(agent, problem, arguments.episodes, 0)["cost"], SARSOP[problem.needed]
            above = shown(100 * (own / best - 1))
            print(f"needed {problem.needed} {run} {shown(own)}; {above} % above SARSOP")


def surprise(arguments: argparse.Namespace) -> None:
    """A sensor's score is its highest surprise in the days after one of its four has stuck."""
    from mendgym.agents.components.surprise import ALARM

    plant = FieldPlant.of(world="stuck")
    for run, agent in each_agent(arguments):
        simulator, observations, masks = started(plant, arguments.episodes, agent)
        sticks = simulator.truth()["stuck_from"]
        first = sticks.reshape(len(sticks), -1, 4).min(axis=2).repeat(4, axis=1)
        scores = np.zeros(sticks.shape)
        for day in range(int(first.max()) + DAYS_TO_FIND):
            observations, masks, *_ = simulator.step(agent.act(observations, masks))
            counts = (first <= day) & (day < first + DAYS_TO_FIND)
            scores = np.fmax(scores, counts * agent.surprise())
        stuck, sound = scores[np.isfinite(sticks)], scores[np.isinf(sticks)]
        auroc = stats.mannwhitneyu(stuck, sound).statistic / len(stuck) / len(sound)
        alarms = (f"{100 * np.mean(own >= ALARM):.1f} %" for own in (stuck, sound))
        print(f"{run} AUROC {auroc:.3f}; alarms for {' of stuck sensors, and '.join(alarms)}")


def handover(arguments: argparse.Namespace) -> None:
    """A decision is an asset's on a slot day. The limit of uncertainty is set on other seeds."""
    plant = FieldPlant.of()
    informed, slot_days = make_baseline("informed", plant), {slot.day for slot in plant.calendar()}

    def helped(agent: Any, kind: str, limit: float, episodes: int, seed: int = 0) -> tuple:
        policies = (agent, informed) if limit < np.inf else (agent,)
        simulator, observations, masks = started(plant, episodes, *policies, seed=seed)
        generator, doubts = np.random.default_rng(0), []
        for day in range(plant.horizon):
            decision = agent.deliberate(observations, masks)
            actions = decision.actions
            doubt = generator.random(actions.shape) if kind == "random" else getattr(decision, kind)
            doubts += [doubt] * (day in slot_days)
            if limit < np.inf:
                actions = np.where(doubt > limit, informed.act(observations, masks), actions)
            observations, masks, *_ = simulator.step(actions)
        return simulator.totals()["cost"], np.array(doubts)

    for run, agent in each_agent(arguments):
        alone, _ = helped(agent, "total", np.inf, arguments.episodes)
        for kind in ("total", "epistemic", "random"):
            limit = np.quantile(helped(agent, kind, np.inf, 100, TUNING_SEEDS)[1], 1 - HANDED)
            cost, doubts = helped(agent, kind, limit, arguments.episodes)
            share = 100 * np.mean(doubts > limit)
            print(
                f"{run} {kind:9} hands over {share:.1f} %, saves {shown(alone - cost)}", flush=True
            )


def margin(arguments: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    plant, figure, days = FieldPlant.of(), Figure((8, 3.3), layout="constrained"), 10
    kinds = {"too low": (-np.inf, -3), "about right": (-1.5, 1.5), "too high": (3, np.inf)}
    panels, middles = figure.subplots(1, 2), np.arange(days / 2, plant.horizon - 2 * days, days)
    for (_, agent), style in zip(each_agent(arguments), ("-", ":"), strict=False):
        simulator, observations, masks = started(plant, arguments.episodes, agent)
        parts, bias, jobs = simulator.parts, simulator.truth()["bias"].mean(axis=1), []
        for day in range(len(middles) * days):
            actions = agent.act(observations, masks)
            planned = (actions > 0) & (parts["failed"] == 0)
            left = (parts["estimate"], parts["rul"] / parts["pace"], bias[:, None], day // days)
            jobs.append([own[planned] for own in np.broadcast_arrays(*left)])
            observations, masks, *_ = simulator.step(actions)
        *left, biases, period = np.hstack(jobs)
        for k, (label, (low, high)) in enumerate(kinds.items()):
            chosen, name = (low < biases) & (biases < high), f"estimates {label}" * (style == "-")
            for panel, own in zip(panels, left, strict=True):
                means = [own[chosen & (period == p)].mean() for p in range(len(middles))]
                panel.plot(middles, means, style, color=f"C{k}", label=name or None)
    for panel, title in zip(panels, ("Estimated", "True"), strict=True):
        panel.set(title=f"{title} days left at a planned job", xlabel="day", ylim=(0, None))
    panels[1].plot([], ":", color="grey", label="without memory")
    panels[1].legend(frameon=False, loc="lower right", fontsize=9)
    figure.savefig(arguments.plot, dpi=110)


class Reached(Exception):
    """The agent costs less than `robust`."""


def rate(run: Callable[[], int], seconds: float = 10) -> float:
    """Steps a second, after one call to warm up."""
    run()
    steps, begun = 0, time.perf_counter()
    while time.perf_counter() - begun < seconds:
        steps += run()
    return steps / (time.perf_counter() - begun)


def speed(arguments: argparse.Namespace) -> None:
    """In wall time, so run it on an idle machine. Scoring counts as training time."""
    import torch
    from sb3_contrib import RecurrentPPO

    from mendgym.agents.training.components import ComponentTrainer
    from mendgym.agents.training.second_core import second_core
    from mendgym.agents.training.settings import settings_for
    from mendgym.envs.sb3 import make_vec_env

    plant = FieldPlant.of()
    goal = play(make_baseline("robust", plant), plant, 1000, 0)["cost"].mean()
    begun = checked = time.perf_counter()

    def check(agent: Any, _: float) -> None:
        nonlocal checked
        if time.perf_counter() > checked + 10:
            if play(agent, plant, 1000, 0)["cost"].mean() < goal:
                raise Reached(agent.steps)
            checked = time.perf_counter()

    try:
        agents.train(plant, on_round=check, cores=arguments.cores)
    except Reached as reached:
        seconds, steps = time.perf_counter() - begun, reached.args[0]
        processes = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        peak = 1024 * sum(resource.getrusage(own).ru_maxrss for own in processes)
        print(f"passes robust after {seconds:.0f} s, {steps:,} steps, {peak / 1e9:.2f} GB")

    settings = settings_for(plant.env_id, {"vary": 0, "cores": arguments.cores}, plant)
    trainer = ComponentTrainer(plant.env_id, plant, settings)

    def own_round() -> int:
        trainer.train_a_round()
        return trainer.agent.steps // trainer.rounds

    torch.set_num_threads(1)  # as `train` does
    with second_core(trainer):
        own, steps = rate(own_round), own_round()
    stock = RecurrentPPO(
        "MultiInputLstmPolicy",
        make_vec_env(plant.env_id, steps // plant.horizon, 0),
        n_steps=plant.horizon,
        batch_size=trainer.player.batch_size,
        n_epochs=settings.epochs,
        policy_kwargs={"lstm_hidden_size": settings.memory_size},
    )
    print(f"training: {own:,.0f} steps/s")
    for threads in range(1, 1 + arguments.cores):
        torch.set_num_threads(threads)
        other = rate(lambda: stock.learn(steps, reset_num_timesteps=False) and steps)
        print(f"  RecurrentPPO on {threads} threads: {other:,.0f}, ratio {own / other:.1f}")


def main() -> None:
    parts = {part.__name__: part for part in (costs, hidden, surprise, handover, margin, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=parts, default="costs")
    parser.add_argument("--agents", nargs="+", default=[], metavar="RUN")
    parser.add_argument("--worlds", nargs="+", default=list(WORLDS))
    parser.add_argument("--baselines", nargs="*", default=["planner", *IN_DOUBT])
    parser.add_argument("--components", type=int, default=8)
    parser.add_argument("--plant", help="each of its estimates gets a pace_doubt of 0.3")
    parser.add_argument("--train", type=int, metavar="STEPS", help="the agent, on --plant first")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--tune", type=float, metavar="EFFORT")
    parser.add_argument("--plot", default="margin.png")
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
