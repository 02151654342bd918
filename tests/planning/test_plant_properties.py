"""What holds for every plant, tried on random ones."""

from dataclasses import replace

import numpy as np
import pytest

from mendgym.planning import plan_plant
from mendgym.planning.checker import check_schedule
from mendgym.problem.plant import random_plant
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.policy import play


def small_plant(seed):
    return random_plant(seed, 3 + seed % 8)


def decisions(plant):
    schedule = plan_plant(plant, episodes=0)
    jobs = [(*job[:3], job.earliest, job.latest) for job in schedule.jobs]
    return sorted(jobs), sorted(schedule.orders)


def in_other_money(plant, factor):
    def scaled(row):
        money = (name for name in vars(row) if name.endswith("cost") or name == "budget")
        values = {name: getattr(row, name) for name in money}
        return replace(row, **{name: x and x * factor for name, x in values.items()})

    tables = ("assets", "slots", "groups", "spares")
    changed = {name: [scaled(row) for row in getattr(plant, name)] for name in tables}
    return plant.replace(**changed, workday_cost=plant.workday_cost * factor)


def shuffled(plant, generator):
    tables = {
        name: getattr(plant, name) for name in ("assets", "slots", "groups", "spares", "pins")
    }
    return plant.replace(
        **{name: [own[k] for k in generator.permutation(len(own))] for name, own in tables.items()}
    )


@pytest.mark.filterwarnings("ignore::mendgym.errors.MendgymWarning")
@pytest.mark.parametrize("seed", range(10))
def test_a_plan_depends_on_neither_the_scale_of_money_nor_the_order_of_rows(seed):
    plant, generator = small_plant(seed), np.random.default_rng(seed)
    usual = decisions(plant)
    assert decisions(in_other_money(plant, 10 ** generator.uniform(-4, 6))) == usual
    assert decisions(shuffled(plant, generator)) == usual


@pytest.mark.parametrize("policy", ["planner", "grouping", "corrective"])
def test_the_checker_accepts_every_schedule(policy):
    jobs = 0
    for plant in map(small_plant, range(100, 112)):
        schedule = plan_plant(plant, plant_baseline(policy), episodes=0)
        assert not check_schedule(plant, schedule.jobs, schedule.orders)
        assert all(job.earliest <= job.day <= job.latest for job in schedule.jobs)
        jobs += len(schedule.jobs)
    assert jobs > 50


def test_the_planner_costs_less_than_the_rules_and_they_less_than_waiting_for_failures():
    ratios = []
    for plant in map(small_plant, range(200, 208)):
        planner, rule, idle = (
            play(plant_baseline(name), plant, 60, 0)["cost"].mean()
            for name in ("planner", "grouping", "corrective")
        )
        ratios.append((planner / rule, rule / idle))
    assert (np.median(ratios, axis=0) < 0.95).all() and np.max(ratios, axis=0)[0] < 1.02
