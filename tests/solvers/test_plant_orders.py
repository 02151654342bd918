import numpy as np
import pytest

from mendgym.envs.plant import PlantEnv
from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play


def test_a_spare_is_ordered_for_a_standby_that_is_down():
    """On its own it is seldom needed, but its mate is old."""
    cells = {"weibull_shape": 4, "weibull_scale": 200, "part": "kit", "group": "pair"}
    pumps = [Asset("A", age=0, failed=True, **cells), Asset("B", age=170, **cells)]
    plant = Plant(
        pumps,
        [Slot(0, 5, 2)],
        groups=[Group("pair", needed=1, downtime_cost=10)],
        spares=[Spare("kit", 0, 10, 0.05)],
        **{"replacement_cost": 60, "failure_cost": 0, "downtime_cost": 0, "workday_cost": 0},
        **{"horizon": 60, "max_repairs": 0, "end_value": False, "warn": False},
    )
    has_failed = 1 - np.exp((170 / 200) ** 4 - ((170 + np.arange(60)) / 200) ** 4)
    doing_nothing = 10 * has_failed.sum()
    assert play(prepared_planner(plant), plant, 2000, 0)["cost"].mean() < 0.6 * doing_nothing


def seals(order_cost, **settings):
    cells = {"weibull_shape": 3, "weibull_scale": 30, "part": "seal"}
    return Plant(
        [Asset(name, age=5, **cells) for name in "AB"],
        [Slot(0, 5, 2)],
        spares=[Spare("seal", 0, 4, 0.001, order_cost)],
        **{"replacement_cost": 10, "failure_cost": 60, "downtime_cost": 20, "workday_cost": 0},
        **{"horizon": 120, "max_repairs": 0, "warn": False, **settings},
    )


@pytest.mark.parametrize("end_value", [False, True])
def test_a_dear_order_is_placed_once(end_value):
    """A seal costs 0.12 to keep to the end, so one order should bring them all."""
    plant = seals(500, end_value=end_value)
    totals = play(prepared_planner(plant), plant, 100, 0)
    assert totals["orders"].mean() == pytest.approx(1, abs=0.05)
    assert totals["replacements"].mean() > 8


def test_an_order_that_costs_more_than_all_downtime_is_not_placed():
    plant = seals(50_000, end_value=False)
    assert not play(prepared_planner(plant), plant, 20, 0)["orders"].any()


def test_the_environment_takes_an_order_beyond_its_action_space():
    env = PlantEnv(seals(500))
    env.reset(seed=0)
    assert env.action_space.nvec[-1] == 5
    assert env.step([0, 0, 12])[-1]["executed"][-1] == 12
