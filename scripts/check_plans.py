"""Check on random synthetic plants that plans behave as they must, and list where they do not.

    python scripts/check_plans.py [--plants 300] [--first 0] [--only CHECK ...]

A check takes a plant and a random generator, and yields what it finds wrong. A cost is *clearly*
higher if, on the same episodes, its rise is over 2 % of the bill by more than four standard errors.
With a thousand comparisons, chance alone gives such a finding in about one run of thirty.
"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Group, Pin, Plant, Slot, Spare
from mendgym.problem.terminal_value import worth_of_spares
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play

EPISODES, SIGMAS, SHARE = 200, 4.0, 0.02

Check = Callable[[Plant, np.random.Generator], Iterator[str]]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """A number that is as likely in each order of magnitude."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def small_plant(seed: int) -> Plant:
    """Two to five assets. Over the seeds, prices span 1 to 10,000 and lives 5 to 50,000 days."""
    rng = np.random.default_rng(seed)
    draw = functools.partial(between, rng)
    money, usual_life = draw(3, 3000), draw(15, 17_000)
    gap, assets = max(2, round(usual_life * draw(0.04, 0.25))), []
    step = max(1, gap // 4)  # slots keep to the steps, so that one more moves no other
    gap -= gap % step
    in_group, has_part = rng.random(2) < (0.4, 0.6)
    for i in range(rng.integers(2, 6)):
        price, life = money * draw(0.3, 3.3), usual_life * draw(0.33, 3)
        used = rng.uniform(0, 0.9) * life
        law: dict = {"age": used, "weibull_shape": draw(1.5, 5), "weibull_scale": life}
        if rng.random() < 0.4:
            law = {"rul_mean": life - used, "rul_std": life * draw(0.03, 0.15), "life": life}
        asset = Asset(
            f"Asset {i}",
            **law,
            replacement_cost=price,
            repair_cost=price * draw(0.15, 0.6),
            failure_cost=price * draw(0.5, 30),
            downtime_cost=price / gap * draw(0.1, 10),
            max_repairs=int(rng.random() < 0.3),
            group="set" * bool(in_group and i < 2),
            part="kit" * bool(has_part and (i == 0 or rng.random() < 0.7)),
        )
        assets.append(asset)
    needed, holding = int(rng.integers(1, 3)), money / usual_life * draw(0.005, 0.5)
    group = Group("set", needed, money / gap * draw(1, 30), money * draw(0.01, 1))
    lead = max(1, round(gap * draw(0.3, 4)))
    spare = Spare("kit", int(rng.integers(3)), lead, holding, money * draw(0.01, 20))
    return Plant(
        assets,
        [Slot(int(rng.integers(gap)) // step * step, gap, int(rng.integers(1, 4)))],
        [group] * int(in_group),
        [spare] * int(has_part),
        name=f"plant {seed}",
        warn=False,
        horizon=min(gap * int(rng.integers(8, 17)), 36_500),  # a plan ends within 100 years
        step_days=step,
        workday_cost=money * draw(0.02, 2),
        end_value=bool(rng.random() < 0.6),
    )


@functools.lru_cache(2)
def planned_costs(plant: Plant) -> np.ndarray:
    """Each episode's cost under the planner, as `plan` uses it."""
    return play(prepared_planner(plant), plant, EPISODES, 0)["cost"]


def clear_rise(what: str, costs: np.ndarray, before: np.ndarray) -> Iterator[str]:
    """A finding, if `costs` are clearly higher than those `before` on the same episodes."""
    rise, bill = costs - before, np.abs(before).mean()
    error = rise.std(ddof=1) / np.sqrt(len(rise))
    if rise.mean() - SIGMAS * error > SHARE * bill:
        yield f"{what}: {rise.mean() / bill:+.1%}, with a standard error of {error / bill:.1%}"


def one_more_slot(plant: Plant, rng: np.random.Generator) -> Iterator[str]:
    """Nobody has to use a slot, be it one extra day or a standing call-out."""
    gap, price = plant.slots[0].every, np.mean([own.replacement_cost for own in plant.assets])
    every = [None, gap, plant.step_days][rng.integers(3)]
    day, cost = int(rng.integers(every or plant.horizon)), price * between(rng, 0.1, 100)
    day -= day % plant.step_days
    more = plant.with_slot(day=day, every=every, capacity=2, cost=cost)
    what = f"a slot for {cost:.3g} on day {day}, every {every}"
    yield from clear_rise(what, planned_costs(more), planned_costs(plant))


def one_more_spare(plant: Plant, rng: np.random.Generator) -> Iterator[str]:
    """At worst, it lies on the shelf to the end. The end value also bills a first spare's worth."""
    for spare in plant.spares:
        more = plant.replace(spares=[replace(spare, stock=spare.stock + 1)])
        worth = worth_of_spares(spare, spare.stock + 1) - worth_of_spares(spare, spare.stock)
        kept = spare.holding_cost * plant.horizon + worth * plant.end_value
        yield from clear_rise("one more spare", planned_costs(more) - kept, planned_costs(plant))


def a_cheaper_job(plant: Plant, rng: np.random.Generator) -> Iterator[str]:
    """The same plan would cost no more."""
    assets, i = list(plant.assets), rng.integers(len(plant.assets))
    price = "repair_cost" if assets[i].max_repairs else "replacement_cost"
    assets[i] = replace(assets[i], **{price: getattr(assets[i], price) * rng.uniform(0.3, 0.9)})
    cheaper = planned_costs(plant.replace(assets=assets))
    yield from clear_rise(f"a lower {price} of asset {i}", cheaper, planned_costs(plant))


def the_default_plan(plant: Plant, rng: np.random.Generator) -> Iterator[str]:
    """No rule is clearly cheaper than the plan that is made when no policy is named."""
    schedule = plan_plant(plant, episodes=EPISODES, baselines=("grouping", "corrective"))
    for name in schedule.costs.keys() - {"replanned"}:
        rule = schedule.costs[name]
        error = np.ptp(rule["difference_interval"]) / (2 * 1.96)
        if -rule["difference"] - SIGMAS * error > SHARE * abs(rule["cost"]):
            rise = -rule["difference"] / rule["cost"]
            yield f"the plan by {schedule.policy_name} against {name}: {rise:+.1%}"


def stated_causes(plant: Plant, rng: np.random.Generator) -> Iterator[str]:
    """Planned afresh with a cause's remedy, as a user would, the asset gets its job sooner."""
    plant = in_trouble(plant, rng)
    for unsaved in plan_plant(plant, "planner", episodes=0).unsaved:
        day = plant.horizon if unsaved.day is None else unsaved.day
        if unsaved.cause == "not_worth_it" or day == 0:
            continue
        spares = [replace(spare, stock=spare.stock + len(plant.assets)) for spare in plant.spares]
        roomy = [replace(slot, capacity=len(plant.assets)) for slot in plant.slots]
        each_step = Slot(0, plant.step_days, len(plant.assets))
        changes = {
            "held": {"pins": []},
            "no_spare": {"spares": spares},
            "no_room": {"slots": roomy},
            "no_slot": {"slots": [*plant.slots, each_step]},
            "several": {"pins": [], "spares": spares, "slots": [*roomy, each_step]},
        }
        jobs = plan_plant(plant.replace(**changes[unsaved.cause]), "planner", episodes=0).jobs
        if not any(job.component == unsaved.component and job.day < day for job in jobs):
            yield f"the remedy does not help {unsaved}"


def in_trouble(plant: Plant, rng: np.random.Generator) -> Plant:
    """The plant with some assets down or worn out, and perhaps one held back from two slots."""
    for asset in plant.assets:
        if rng.random() < 0.2:
            plant = plant.with_asset(asset.component, failed=True)
        elif rng.random() < 0.5:
            is_aged = asset.rul_mean is None
            worn = {"age": asset.weibull_scale} if is_aged else {"rul_mean": asset.life / 5}
            plant = plant.with_asset(asset.component, **worn)
    held = plant.calendar()[: 2 * (rng.random() < 0.3)]
    return plant.replace(pins=[Pin(plant.assets[0].component, slot.day, "hold") for slot in held])


CHECKS: list[Check] = [
    one_more_slot, one_more_spare, a_cheaper_job, the_default_plan, stated_causes,
]  # fmt: skip


def findings(seed: int, checks: list[Check]) -> list[str]:
    """What these checks find wrong on the plant of this seed."""
    plant = small_plant(seed)
    found = (
        check(plant, np.random.default_rng([seed, *check.__name__.encode()])) for check in checks
    )
    return [f"{plant.name}: {finding}" for own in found for finding in own]


def main() -> None:
    names = [check.__name__ for check in CHECKS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first plant")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="CHECK")
    arguments, count = parser.parse_args(), 0
    checks = [check for check in CHECKS if check.__name__ in arguments.only]
    for seed in range(arguments.first, arguments.first + arguments.plants):
        for finding in findings(seed, checks):
            count += 1
            print(finding, flush=True)
    print(f"{count} findings on {arguments.plants} plants, in {time.process_time():.0f} CPU s.")
    raise SystemExit(count > 0)


if __name__ == "__main__":
    main()
