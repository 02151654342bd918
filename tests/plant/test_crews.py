"""A crew on call, and shutdowns."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from mendgym import InputError, MendgymWarning
from mendgym.planning import plan_plant
from mendgym.planning.checker import check_schedule
from mendgym.problem.plant import Asset, Pin, Plant, Slot, Spare, read_plant
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.plant.hindsight import least_costs
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play

ON_CALL = Slot(0, 1, capacity=5, only="breakdowns")
PRICES = {"replacement_cost": 100, "failure_cost": 200, "downtime_cost": 200, "workday_cost": 0}


def pumps(slots, ages=(150,), life=200, asset=(), **settings):
    assets = [Asset(f"P{i}", age=age, **dict(asset)) for i, age in enumerate(ages)]
    usual = {"horizon": 180, "max_repairs": 0, "weibull_shape": 3, "weibull_scale": life, **PRICES}
    return Plant(assets, slots, **usual | settings)


def jobs_of(plant):
    return [(job.day, job.action) for job in plan_plant(plant, episodes=0).jobs]


def test_with_a_crew_on_call_parts_run_longer_and_nothing_waits():
    routine = Slot(3, 14, capacity=5)
    alone, backed = (pumps(slots, ages=[60]) for slots in ([routine], [routine, ON_CALL]))
    assert jobs_of(alone)[0][0] + 28 <= jobs_of(backed)[0][0]
    assert all(day % 14 == 3 for day, _ in jobs_of(backed))
    for policy in (prepared_planner(backed), plant_baseline("grouping")):
        totals = play(policy, backed, 60, 0)
        assert totals["failures"].sum() > 5
        assert totals["days_down"].sum() == 0


def test_the_crew_is_called_only_when_that_pays():
    def first_day(*crews, loss):
        plant = pumps([Slot(10, 14, capacity=1), *crews], failed=True, downtime_cost=loss)
        return jobs_of(plant)[0][0]

    dear = Slot(0, 1, capacity=1, cost=500, only="breakdowns")
    assert (first_day(dear, loss=200), first_day(dear, loss=20)) == (0, 10)
    assert first_day(dear, Slot(2, 7, capacity=1, cost=20, only="breakdowns"), loss=200) == 2


def test_only_what_has_failed_may_use_the_crew():
    plant = pumps([Slot(5, 14, capacity=2), ON_CALL], ages=(9, 9)).with_asset("P1", failed=True)
    env = gym.make("mendgym/Plant-v0", plant=plant).unwrapped
    env.reset(seed=0)
    assert env.action_masks().reshape(2, 4)[:, 2].tolist() == [False, True]
    assert env.simulator.step(np.array([[2, 2]])).executed.tolist() == [[0, 2]]
    jobs = [
        SimpleNamespace(day=0, component=n, action="replace", hours=0, cost=100)
        for n in ("P0", "P1")
    ]
    assert check_schedule(plant, jobs) == [
        "Day 0, replace P0: the slot takes only breakdowns, and the asset has not failed."
    ]
    with pytest.raises(InputError, match=r"no breakdown.*move the pin to day 5"):
        plant.with_pin("P0", 4, "replace")
    assert jobs_of(plant.with_pin("P1", 4, "replace"))


def test_long_steps_invent_no_downtime():
    plant = pumps([Slot(5, 28, capacity=9), ON_CALL], ages=[0] * 5, life=400, horizon=3650)
    schedule = plan_plant(plant, episodes=20, agent="planner", baselines=())
    assert schedule.step_days > 5
    assert schedule.costs["replanned"]["failures"] > 5
    assert schedule.costs["replanned"]["days_down"] == 0
    with pytest.raises(InputError, match="crew on call"):
        ExactPolicy(pumps([Slot(0, 9, capacity=1), ON_CALL], step_days=3))


def test_an_asset_that_needs_a_shutdown_looks_ahead_to_the_next():
    slots = [Slot(2, 7, capacity=2), Slot(20, 150, capacity=2, shutdown=True)]
    free, bound = (pumps(slots, ages=[30], shutdown_only=only) for only in (False, True))
    assert jobs_of(free)[0][0] > 40
    assert jobs_of(bound)[0] == (20, "replace")
    assert jobs_of(bound.with_asset("P0", failed=True))[0] == (2, "replace")
    job = SimpleNamespace(day=9, component="P0", action="replace", hours=0, cost=100)
    assert "is no shutdown" in check_schedule(bound, [job])[0]
    with pytest.warns(MendgymWarning, match="no shutdown before the horizon"):
        pumps(slots[:1], shutdown_only=True)


def test_an_inspection_needs_no_shutdown():
    fan = Asset("Fan", rul_mean=90, rul_std=40, life=300, inspection_cost=1, shutdown_only=True)
    slots = [Slot(2, 7, capacity=2), Slot(20, 40, capacity=2, shutdown=True)]
    plant = Plant([fan], slots, pins=[Pin("Fan", 9, "inspect")], max_repairs=0, **PRICES)
    jobs = jobs_of(plant)
    assert (9, "inspect") in jobs
    assert {day % 40 for day, action in jobs if action == "replace"} == {20}


@pytest.mark.parametrize(
    "changes",
    [
        {"slots": [Slot(3, 14, capacity=1, cost=10), Slot(0, 1, 2, cost=80, only="breakdowns")]},
        {"slots": [Slot(1, 7, capacity=1), Slot(8, 35, 2, shutdown=True)], "shutdown_only": True},
        {"slots": [Slot(8, 45, 2, shutdown=True), Slot(0, 3, 1, only="breakdowns")]},
        {
            "slots": [Slot(3, 14, capacity=1), ON_CALL],
            "spares": [Spare("kit", 0, 3, holding_cost=1)],
            "part": "kit",
            "ages": [40],
        },
    ],
)
def test_the_planner_is_near_the_optimum_and_the_bound_below_it(changes):
    plant = pumps(**{"ages": (10, 45), "life": 60, "horizon": 84} | changes)
    exact = ExactPolicy(plant)
    best, planned = (play(own, plant, 1500, 0)["cost"] for own in (exact, prepared_planner(plant)))
    assert abs(best.mean() - exact.cost) < 3 * best.std() / len(best) ** 0.5
    assert planned.mean() < 1.04 * best.mean()
    assert (least_costs(plant, 50, 0) <= best[:50] + 1e-6).all()


def test_the_new_columns_are_saved_and_old_remarks_under_their_names_still_read(tmp_path):
    plant = pumps([Slot(1, 7, capacity=1, shutdown=True), ON_CALL], shutdown_only=True)
    plant.save(tmp_path / "plant.xlsx")
    assert read_plant(tmp_path / "plant.xlsx") == plant == Plant.from_dict(plant.to_dict())
    slots = {"day": [1, 2], "capacity": [1, 1]}
    with pytest.warns(MendgymWarning, match="is left out"):
        old = pumps(slots | {"only": ["if dry", ""], "shutdown": ["Easter stop", "line 2"]})
    assert old == pumps(slots)
    with pytest.raises(InputError, match="Write breakdowns"):
        pumps(slots | {"only": ["brakedowns", ""]})
