"""The planner against the exact optimum, and against itself on a plant that is made easier."""

import pytest

from mendgym.errors import MendgymWarning
from mendgym.planning import plan_plant
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play
from scripts import check_plans

PRICES = {"replacement_cost": 10, "failure_cost": 4, "workday_cost": 2, "max_repairs": 0}


@pytest.mark.parametrize(
    ("parts", "stock", "loss", "end_value"),
    [(["", ""], 0, 3, False), (["kit", "kit"], 1, 40, True), (["kit", "seal"], 0, 15, False)],
)
def test_a_standby_pair_with_one_down_is_near_the_optimum(parts, stock, loss, end_value):
    cells = {"weibull_shape": 3, "weibull_scale": 45, "group": "pair", "downtime_cost": 0}
    plant = Plant(
        [
            Asset("A", age=0, failed=True, part=parts[0], **cells),
            Asset("B", age=10, part=parts[1], **cells),
        ],
        [Slot(1, 6, 1)],
        [Group("pair", 1, loss)],
        [Spare(part, stock, 8, 0.2) for part in sorted(set(parts) - {""})],
        **{"horizon": 48, "end_value": end_value, "warn": False, **PRICES},
    )
    best = ExactPolicy(plant)
    planned, least = (play(own, plant, 500, 0)["cost"] for own in (prepared_planner(plant), best))
    assert (planned - least).mean() < 0.03 * best.cost


@pytest.mark.parametrize("fee", [60, 5000])
def test_a_call_out_slot_does_not_raise_the_cost(fee):
    cells = {"weibull_shape": 3, "weibull_scale": 60, "downtime_cost": 3}
    assets = [Asset(name, age=12 * i, **cells) for i, name in enumerate("ABC")]
    plant = Plant(assets, [Slot(2, 10, 2)], horizon=60, warn=False, **PRICES | {"failure_cost": 70})
    more = plant.with_slot(day=0, every=1, capacity=3, cost=fee)
    assert not list(check_plans.clear_rise("", *map(check_plans.planned_costs, (more, plant))))


@pytest.mark.parametrize("seed", [1020, 1047, 1083])
def test_an_easier_plant_is_no_dearer(seed):
    checks = [check_plans.one_more_slot, check_plans.one_more_spare, check_plans.a_cheaper_job]
    assert not check_plans.findings(seed, checks)


def test_a_plan_says_that_free_downtime_may_leave_an_asset_down():
    fan = Asset("Fan", age=0, weibull_shape=3, weibull_scale=20, downtime_cost=0)
    plant = Plant([fan], [Slot(0, 5, 1)], horizon=20, warn=False, **PRICES)
    with pytest.warns(MendgymWarning, match="downtime_cost of 'Fan' is 0"):
        assert "leave a failed asset down" in plan_plant(plant, "planner", episodes=0).warnings[-1]
