"""How far the planner, the best rule and agents are above the optimum, on tiny synthetic plants.

    python benchmarks/plant_optima.py [FOLDER ...] [--held-out] [--untuned] [--agents AGENT ...]

A gap is the policy's expected cost over the least expected cost, minus 1. Luck is taken out of the
simulated costs by regression on quantities whose mean is known to be 0 (control variates): what
the exact policy pays on the same seeds beyond its mean, and the failures beyond those expected.
"""

import argparse
import functools
import hashlib
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from mendgym.errors import InputError
from mendgym.laws.weibull import outlasts_age
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare, read_plant
from mendgym.problem.site import site_of
from mendgym.solvers import BASELINES, make_baseline
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.policy import in_batches, live_through

FAMILY = (
    *("apart", "visit", "visit crowded", "crowded three", "standby", "standby visit crowded"),
    *("standby three", "series outage", "setup", "setup series visit", "shared", "shared visit"),
    *("shared orders", "own", "own orders visit", "shared standby", "cancel visit"),
    *("cancel crowded down", "outage standby", "trades", "hours overtime three", "repairs visit"),
)


def family(held_out: bool) -> list[Plant]:
    return [
        tiny_plant(features, np.random.default_rng([held_out, number]))
        for number, features in enumerate(FAMILY)
    ]


def tiny_plant(features: str, rng: np.random.Generator) -> Plant:
    """A plant with the named features, and random numbers."""
    has = set(features.split())

    def between(low: float, high: float) -> float:
        return round(float(np.exp(rng.uniform(np.log(low), np.log(high)))), 2)

    def whole(low: int, high: int) -> int:
        return int(rng.integers(low, high + 1))

    assets = []
    for i, name in enumerate("ABC" if "three" in has else "AB"):
        scale, price = between(22, 55), between(2, 8)
        asset = Asset(
            name,
            age=whole(0, int(0.8 * scale)),
            weibull_shape=between(1.7, 4.5),
            weibull_scale=scale,
            failed="down" in has and i == 0,
            replacement_cost=price,
            repair_cost=price * between(0.2, 0.45),
            failure_cost=price * (between(0.1, 1) if "standby" in has else between(1.5, 7)),
            downtime_cost=0 if "standby" in has else between(1, 6),
            replacement_hours=whole(3, 6),
            repair_hours=2,
            trade=("fitter", "wirer")[i % 2] if "trades" in has else "",
            outage_days=whole(1, 2) if "outage" in has else 0,
            max_repairs=int("repairs" in has),
            recovery_std=0,
            part="unit" if "shared" in has else name if "own" in has else "",
            group="set" if has & {"standby", "series", "setup"} else "",
        )
        assets.append(asset)
    every = whole(4, 7) if has & {"three", "repairs", "own"} else whole(2, 7)
    limit = {"hours": 8} if "hours" in has else {"capacity": 1 if "crowded" in has else 3}
    cancel_chance = between(0.15, 0.4) if "cancel" in has else 0
    slots = [Slot(whole(0, every - 1), every, **limit, cancel_chance=cancel_chance)]
    if "trades" in has:
        slots = [Slot(0, every, hours=8, trade="fitter"), Slot(0, whole(3, 7), 1, trade="wirer")]
    if "overtime" in has:
        slots.append(Slot(slots[0].day, every, hours=6, cost=between(3, 8)))
    short = between(20, 100) if "standby" in has else between(3, 12) * ("series" in has)
    setup = between(2, 8) * ("setup" in has)
    groups = [Group("set", len(assets) - ("standby" in has), short, setup)] * bool(assets[0].group)
    longest_lead = every if {"own", "orders"} <= has else 2 * every
    spares = [
        Spare(
            part,
            whole(0, 2),
            whole(2, longest_lead),
            between(0.05, 0.4),
            between(1, 6) * ("orders" in has),
        )
        for part in sorted({asset.part for asset in assets} - {""})
    ]
    return Plant(
        assets,
        slots,
        groups,
        spares,
        name="+".join(features.split()),
        warn=False,
        horizon=whole(60, 75) if has & {"repairs", "own"} else whole(70, 110),
        workday_cost=between(3, 10) if has & {"visit", "trades"} else whole(0, 1),
        end_value=rng.random() < 0.25,
    )


def optimum(plant: Plant, episodes: int, seed: int, cache: Path) -> tuple[float, np.ndarray]:
    """The least expected cost, and the exact policy's cost in each episode."""
    digest = hashlib.sha256(json.dumps([plant.to_dict(), episodes, seed]).encode())
    digest.update(site_of(plant).worths.tobytes())  # the end value may have been redefined
    file = cache / f"{digest.hexdigest()[:24]}.npy"
    if not file.exists():
        policy = ExactPolicy(plant)
        cache.mkdir(parents=True, exist_ok=True)
        np.save(file, [policy.cost, *costs_and_luck(policy, plant, episodes, seed)[0]])
    saved = np.load(file)
    return saved[0], saved[1:]


def costs_and_luck(policy, plant: Plant, episodes: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each episode's cost, and weighted sums of its failures minus their chances."""
    site = site_of(plant)
    days, slot_days = site.steps["day"], np.append(np.sort(site.slots["day"]), plant.horizon)
    waits = slot_days[np.searchsorted(slot_days, days[1:])] - days[1:]

    def play_batch(simulator):
        parts = simulator.parts
        luck = np.zeros((*parts.shape, 8))

        def watch(step, _):
            worked = parts["up_until"] - parts["up_from"]
            at_risk = (days[step + 1] - days[step] - parts["up_from"]) * (worked > 0)
            ages = np.maximum(0, parts["age"] - worked)
            chances = 1 - outlasts_age(site.assets.view(np.recarray), ages, at_risk)
            # What a failure is likely to cost depends on the wait, and on the others' condition.
            wait, down = waits[step], (worked == 0).sum(axis=1, keepdims=True)
            risk, is_down = chances.sum(axis=1, keepdims=True) - chances, down > 0
            no_spare = (simulator.shelves["stock"] == 0).any(axis=1, keepdims=True)
            weights = (1, wait, ages, is_down, down * wait, risk, risk * wait**2, no_spare)
            for k, weight in enumerate(weights):
                luck[..., k] += (parts["fails"] - chances) * weight

        live_through(policy, plant, simulator, watch)
        return {"cost": simulator.totals()["cost"], "luck": luck.reshape(len(luck), -1)}

    played = in_batches(play_batch, plant, episodes, seed)
    return played["cost"], played["luck"]


def mean_without_luck(costs: np.ndarray, luck: np.ndarray) -> tuple[float, float]:
    """The mean cost where every column of luck has its true mean of 0, and its standard error."""
    design = np.column_stack([np.ones(len(costs)), luck])
    solver = np.linalg.pinv(design)
    residuals = costs - design @ (solver @ costs)
    return solver[0] @ costs, np.linalg.norm(solver[0] * residuals)


@functools.cache
def policy_for(name: str, plant: Plant, untuned: bool):
    if name in BASELINES:
        return plant_baseline(name) if untuned else make_baseline(name, plant)
    from mendgym.agents import load_agent

    agent = load_agent(name, "Plant-v0")
    return agent if untuned else agent.tuned(plant, adviser=policy_for("planner", plant, False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="*", type=Path, help="further plants, or folders of them")
    parser.add_argument("--held-out", action="store_true", help="the family that is not tuned on")
    parser.add_argument("--no-family", action="store_true", help="only the further plants")
    parser.add_argument("--only", nargs="+", default=[""], help="plants with this in their name")
    parser.add_argument("--untuned", action="store_true", help="no tuning, and no agent's search")
    parser.add_argument("--agents", nargs="+", default=[], metavar="AGENT")
    parser.add_argument("--policies", nargs="+", choices=BASELINES, default=["planner", "grouping"])
    parser.add_argument("--episodes", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "mendgym-optima"))
    arguments = parser.parse_args()

    plants = [] if arguments.no_family else family(arguments.held_out)
    for path in arguments.folders:
        inside = sorted(file.parent for file in path.glob("*/assets.csv"))
        plants += [read_plant(own) for own in inside or [path]]
    print("Gaps are in percent, with 95 % intervals.")
    names = [*arguments.policies, *arguments.agents]
    print(f"{'plant':24}{'optimum':>9}", *(f"{name[-13:]:>13}  CPU s" for name in names))
    gaps = []
    for plant in (p for p in plants if any(word in p.name for word in arguments.only)):
        try:
            least, best_costs = optimum(plant, arguments.episodes, arguments.seed, arguments.cache)
        except InputError as error:
            print(f"{plant.name:24}left out: {error}")
            continue
        cells, row = [], []
        for name in names:
            began = time.process_time()
            policy = policy_for(name, plant, arguments.untuned)
            costs, luck = costs_and_luck(policy, plant, arguments.episodes, arguments.seed)
            mean, error = mean_without_luck(costs, np.column_stack([best_costs - least, luck]))
            row.append(100 * (mean / least - 1))
            seconds = time.process_time() - began
            cells.append(f"{row[-1]:6.2f} ± {196 * error / least:4.2f} {seconds:6.1f}")
        print(f"{plant.name:24}{least:9.3f}", *cells, flush=True)
        gaps.append(row)
    for label, summary in (("mean", np.mean), ("worst", np.max)) if gaps else ():
        print(f"{label:33}", *(f"{gap:6.2f}{'':14}" for gap in summary(gaps, axis=0)))


if __name__ == "__main__":
    main()
