"""What a plan claims is true: its policy, its step, its causes and risks, and its saving."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from mendgym import MendgymWarning
from mendgym.planning import plan_plant
from mendgym.planning.plant.default_policy import choose_policy
from mendgym.problem.plant import Asset, Group, Pin, Plant, Slot, Spare
from mendgym.problem.plant.steps import step_days
from mendgym.report import summary_text
from mendgym.solvers import make_baseline
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play
from scripts import check_plans

PRICES = {"replacement_cost": 80, "failure_cost": 3000, "downtime_cost": 40, "max_repairs": 0}
WEEKLY, DAILY = Slot(day=2, every=7, capacity=4), Slot(day=0, every=1, capacity=4)


def gear(name, rul, **cells):
    return Asset(name, rul_mean=rul, **{"rul_std": 2, "life": 600} | PRICES | cells)


def aged(name, scale, **cells):
    return Asset(name, weibull_shape=3, weibull_scale=scale, **{"age": 0} | PRICES | cells)


def plant_of(*assets, slots=(WEEKLY,), **others):
    return Plant(assets, slots, **{"horizon": 70, "workday_cost": 0, "warn": False} | others)


def unsaved(plant, episodes=0, agent="planner"):
    return plan_plant(plant, agent, episodes=episodes, baselines=()).unsaved


def test_a_rival_must_be_clearly_cheaper_and_a_hopeless_one_plays_few_episodes():
    plant = plant_of(*(aged(name, 60, age=30) for name in "ABC"))
    planner, idle = prepared_planner(plant), plant_baseline("corrective")
    twin = planner.assuming(planner.settings | {"caution": 1.01})
    name, costs = choose_policy(planner, {"twin": twin, "corrective": idle}, plant, 160)
    assert name == "planner" and costs["corrective"] > 1.5 * costs["planner"]
    assert len(idle.belief.components) == 20
    assert choose_policy(idle, {"twin": twin}, plant, 160)[0] == "twin"


def test_without_episodes_the_planner_plans_unchecked():
    schedule = plan_plant(plant_of(gear("A", 20)), episodes=0)
    assert (schedule.policy_name, schedule.choice) == ("planner", None)


@pytest.mark.parametrize(
    ("assets", "slot", "others", "longest"),
    [
        ([gear("belt", 10, life=24), aged("dam", 20_000)], WEEKLY, {"horizon": 9000}, 7),
        ([aged("fan", 2000, downtime_cost=5000)], DAILY, {"horizon": 3000}, 1),
        (
            [aged(name, 2000, downtime_cost=0, group="line") for name in "AB"],
            DAILY,
            {"horizon": 3000, "groups": [Group("line", 2, 5000)]},
            1,
        ),
        ([aged("dam", 20_000, downtime_cost=1)], DAILY, {"horizon": 3660}, 10),
    ],
)
def test_the_step_suits_the_lives_and_the_downtime(assets, slot, others, longest):
    plant = plant_of(*assets, slots=[slot], **others)
    assert step_days(plant) == longest and not any("step" in text for text in plant.warnings)


def test_a_step_that_a_limit_forces_is_told():
    fans = [aged(f"fan {k}", 900, downtime_cost=5000) for k in range(30)]
    with pytest.warns(MendgymWarning, match="step_days.*taken as 4 days.*call for 1"):
        plant_of(*fans, slots=[DAILY], horizon=3000, warn=True)


def test_trying_other_slots_takes_memory_in_proportion_to_them():
    plant = plant_of(aged("dam", 20_000), slots=[DAILY], horizon=4000, step_days=200)
    planner, variant = prepared_planner(plant), plant.with_slot(day=1, every=7, capacity=1)
    tracemalloc.start()
    planner.for_variant(variant)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2  # a byte for each pair of slots


def test_the_risk_is_that_of_failing_before_the_listed_day():
    found = unsaved(plant_of(*(gear(n, 15) for n in "ABCD"), slots=[replace(WEEKLY, capacity=1)]))
    assert [(own.day, own.cause) for own in found] == [(23, "no_room"), (16, "no_room")]
    for own in found:
        assert own.risk == pytest.approx(norm.cdf(own.day, 15, 2), abs=0.1)


KIT = {"spares": [Spare("kit", 1, 50)]}


@pytest.mark.parametrize(
    ("cause", "assets", "others"),
    [
        ("no_spare", [gear(name, 18, part="kit") for name in "AB"], KIT),
        ("held", [gear("A", 12, part="kit")], KIT | {"pins": [Pin("A", 30, "replace")]}),
        ("held", [gear("A", 12)], {"pins": [Pin("A", day, "hold") for day in (2, 9)]}),
        ("no_slot", [gear("A", 12)], {"slots": [Slot(20, 20, 1)]}),
        ("no_slot", [gear("A", 40, life=45)], {"slots": [Slot(0, 60, 1)]}),
        ("no_slot", [gear("A", 12, replacement_hours=9)],
         {"slots": [Slot(2, 7, hours=4), Slot(30, hours=10)]}),
        ("several", [gear("A", 12, part="kit")],
         {"slots": [Slot(20, 20, 1)], "spares": [Spare("kit", 0, 50)]}),
        ("not_worth_it", [gear("A", 12, failure_cost=1, downtime_cost=0.1)], {"end_value": False}),
    ],
)  # fmt: skip
def test_the_cause_is_what_stands_in_the_way(cause, assets, others):
    assert [own.cause for own in unsaved(plant_of(*assets, **others))] == [cause]


def test_a_visit_that_is_too_dear_for_one_job_is_no_lack_of_room():
    cheap = gear("B", 20, failure_cost=100, downtime_cost=1)
    plant = plant_of(gear("A", 20), cheap, slots=[replace(DAILY, capacity=1)], workday_cost=900)
    assert [own[::4] for own in unsaved(plant)] == [("B", "not_worth_it")]


def test_a_job_in_a_slot_that_may_be_cancelled_has_that_risk():
    plant = plant_of(gear("A", 10), slots=[Slot(2, 21, 1, cancel_chance=0.5)])
    (found,) = unsaved(plant, episodes=200)
    assert (found.cause, found.day) == ("cancelled", 2) and 0.4 < found.risk < 0.6


def test_a_rule_that_waits_for_a_failure_is_not_said_to_save_money():
    text = summary_text(plan_plant(plant_of(gear("A", 20)), "corrective", episodes=0))
    assert "the corrective rule calls for no work in time" in " ".join(text.split())


def test_the_tuned_rule_is_as_cheap_as_age_replacement():
    """More than twelve assets without a type share their limits, though they are unlike."""
    fans = [aged(f"fan {k}", 150, age=5 * k, failure_cost=50 * 2 ** (k % 7)) for k in range(14)]
    fans = [replace(fan, downtime_cost=200) for fan in fans]
    plant = plant_of(*fans, slots=[replace(DAILY, capacity=14)], horizon=400)

    def least_rate(failure):
        def rate(age):
            lived = quad(lambda t: np.exp(-((t / 150) ** 3)), 0, age)[0]
            return (80 + failure * (1 - np.exp(-((age / 150) ** 3)))) / lived

        return minimize_scalar(rate, bounds=(1, 400)).fun

    by_age = 400 * sum(least_rate(fan.failure_cost) for fan in fans)
    rule = make_baseline("grouping", plant, effort=0.1)
    assert play(rule, plant, 300, 0)["cost"].mean() == pytest.approx(by_age, rel=0.05)


@pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")
@pytest.mark.parametrize(
    ("check", "seeds"),
    [(check_plans.the_default_plan, range(2)), (check_plans.stated_causes, range(4))],
)
def test_on_random_plants(check, seeds):
    assert not [finding for seed in seeds for finding in check_plans.findings(seed, [check])]
