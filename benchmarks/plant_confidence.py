"""Whether a plant's plan is as sure as it says, on invented plants.

    python benchmarks/plant_confidence.py chance
    python benchmarks/plant_confidence.py epistemic [AGENT ...]

`chance` plans each plant with no flags, and counts how often each job then happens in fresh
futures. `epistemic` compares familiar plants with ones that no training has shown.
"""

import argparse
import dataclasses
import warnings
from collections.abc import Callable

import numpy as np
from scipy.stats import mannwhitneyu, spearmanr

from mendgym import MendgymWarning
from mendgym.agents import load_agent
from mendgym.evaluation.statistics import mean_interval
from mendgym.planning import plan_plant
from mendgym.problem.costs import JOB_NAMES, REPAIR, REPLACE
from mendgym.problem.plant import BUNDLED_PLANTS, Plant, random_plant, read_plant
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.plant.search import episodes_for
from mendgym.solvers.policy import live_through, play, simulator_of

FRESH_SEED, FUTURES = 10**6, 400


def happenings(schedule, policy, lives: float) -> np.ndarray:
    """The share of fresh futures with each job in its window. `lives` scales the true lives."""
    plant, jobs = schedule.plant, schedule.jobs
    site, world = site_of(plant), simulator_of(plant, FUTURES)
    names = [asset.component for asset in plant.assets]
    done = np.zeros((len(site.steps) - 1, FUTURES, len(names)), np.int8)

    def watch(step: int, day) -> None:
        own = done[step] = day.executed[:, : len(names)]
        is_drawn = (own == REPLACE) | ((own == REPAIR) & (site.assets["weibull_scale"] > 0))
        for name in ("rul", "life"):
            world.parts[name][is_drawn | (step == 0)] *= lives

    world.seed(FRESH_SEED)
    live_through(policy, plant, world, watch)
    shares = []
    for job in jobs:
        first, last = np.searchsorted(site.steps["day"], [job.earliest, job.latest], "right") - 1
        own = done[first : last + 1, :, names.index(job.component)]
        shares.append((own == JOB_NAMES.index(job.action)).any(axis=0).mean())
    return np.array(shares)


def chance() -> None:
    plants = [
        *map(read_plant, BUNDLED_PLANTS),
        *(random_plant(3000 + k, 6 + 3 * k) for k in range(6)),
    ]
    rows = []
    for plant in plants:
        schedule = plan_plant(plant, baselines=())
        is_agent = schedule.policy_name == "pretrained"
        policy = (
            load_agent("pretrained", "Plant-v0") if is_agent else prepared_planner(schedule.plant)
        )
        stated = [job.chance for job in schedule.jobs]
        rows.append([stated, *(happenings(schedule, policy, lives) for lives in (1, 0.8))])
        print(f"{plant.name}: {len(stated)} jobs by {schedule.policy_name}", flush=True)
    stated, *seen = np.hstack(rows)
    print("fifth, jobs, stated, happened, with lives 20 % shorter; in percent")
    for fifth in range(5):
        own = np.minimum(4, (5 * stated).astype(int)) == fifth
        print(
            fifth + 1, own.sum(), *(f"{100 * column[own].mean():.1f}" for column in (stated, *seen))
        )


def scaled(table: str, **factors: float) -> Callable[[Plant], Plant]:
    def change(plant: Plant) -> Plant:
        def row(old):
            values = {name: getattr(old, name) for name in factors}
            new = {k: type(v)(v * factors[k]) for k, v in values.items() if v}
            return dataclasses.replace(old, **new)

        return plant.replace(**{table: [row(old) for old in getattr(plant, table)]})

    return change


# Each takes a plant well outside what `random_plant` draws.
STRANGE = {
    "failures 300 times dearer": scaled("assets", failure_cost=300),
    "jobs 30 times cheaper": scaled("assets", repair_cost=1 / 30, replacement_cost=1 / 30),
    "lives a tenth as long": scaled(
        "assets", **dict.fromkeys(("life", "rul_mean", "rul_std", "age", "weibull_scale"), 0.1)
    ),
    "days down 300 times dearer": lambda plant: scaled("groups", downtime_cost=300)(
        scaled("assets", downtime_cost=300)(plant)
    ),
    "visits 50 times dearer": lambda plant: plant.replace(
        workday_cost=50 * plant.assets[0].replacement_cost
    ),
}


def doubt(agent, plant: Plant) -> float:
    """The mean epistemic uncertainty of an asset's decision on a day with a slot."""
    world, doubts = simulator_of(plant, 8), []
    observations, masks = world.reset(seeds=0)
    agent.reset(plant, 8)
    for _ in range(len(site_of(plant).steps) - 1):
        decision = agent.deliberate(observations, masks)
        observations, masks = world.step(decision.actions)[:2]
        doubts += [decision.epistemic.mean()] * agent.belief.has_slots
    return float(np.mean(doubts))


def auroc(higher: np.ndarray, lower: np.ndarray) -> float:
    return mannwhitneyu(higher, lower).statistic / len(higher) / len(lower)


def epistemic(names: list[str], count: int) -> None:
    agents = [load_agent(name, "Plant-v0") for name in names]
    plants = [random_plant(4000 + k, 4 + k % 13) for k in range(2 * count)]
    kinds = np.array([""] * count + [[*STRANGE][k % len(STRANGE)] for k in range(count)])
    doubts, losses = [], []
    for plant, kind in zip(plants, kinds, strict=True):
        plant = STRANGE[kind](plant) if kind else plant
        doubts.append([doubt(agent, plant) for agent in agents])
        policies = (prepared_planner(plant), agents[0], dataclasses.replace(agents[0], caution=0))
        base, *others = (play(p, plant, episodes_for(plant, 3e5), 0)["cost"] for p in policies)
        losses.append([mean_interval(100 * (own - base) / abs(base.mean())) for own in others])
    for name, agent, own in zip(names, agents, np.transpose(doubts), strict=True):
        familiar, strange = own[kinds == ""], own[kinds != ""]
        print(
            f"{name}, {agent.steps:,} steps: familiar {familiar.mean():.4f}, unfamiliar "
            f"{strange.mean():.4f}, AUROC {auroc(strange, familiar):.2f}"
        )
        print("  ", {kind: f"{auroc(own[kinds == kind], familiar):.2f}" for kind in STRANGE})
    own = np.array(doubts)[:, 0]
    for label, bounds in zip(
        ("as it ships", "without caution"), np.swapaxes(losses, 0, 1), strict=True
    ):
        loss, loses = bounds.mean(axis=1), bounds[:, 0] > 0
        print(
            f"{names[0]} {label}: {loss[kinds == ''].mean():+.1f} % on the planner where familiar, "
            f"{loss[kinds != ''].mean():+.1f} % elsewhere, and {loss.max():+.1f} % at worst; "
            f"rank correlation with its doubt {spearmanr(own, loss).statistic:.2f}"
        )
        if loses.any():
            print(
                f"  it clearly loses on {loses.sum()} plants, with a doubt of "
                f"{own[loses].mean():.4f} against {own[~loses].mean():.4f} on the others"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["chance", "epistemic"])
    parser.add_argument("agents", nargs="*", default=["pretrained"], metavar="AGENT")
    parser.add_argument("--plants", type=int, default=40, help="familiar ones, and as many others")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", MendgymWarning)  # the strange plants are meant to be so
    chance() if arguments.part == "chance" else epistemic(arguments.agents, arguments.plants)
