import pytest

from mendgym.problem.plant import Asset, Group, Plant, Slot, Spare
from mendgym.solvers.plant.exact import ExactPolicy
from mendgym.solvers.plant.planner import prepared_planner
from mendgym.solvers.policy import play


def test_a_spare_is_ordered_for_a_standby_that_is_down():
    """On its own it is seldom needed, but its mate is old and the group's downtime is dear."""
    cells = {"weibull_shape": 4, "weibull_scale": 200, "part": "kit", "group": "pair"}
    pumps = [Asset("A", age=0, failed=True, **cells), Asset("B", age=170, **cells)]
    plant = Plant(
        pumps,
        [Slot(0, 5, 2)],
        groups=[Group("pair", needed=1, downtime_cost=40)],
        spares=[Spare("kit", 0, 10, 0.05)],
        **{"replacement_cost": 60, "failure_cost": 0, "downtime_cost": 0, "workday_cost": 0},
        **{"horizon": 60, "max_repairs": 0, "end_value": False, "warn": False},
    )
    own, best = (
        play(make(plant), plant, 4000, 0)["group_days_down"].mean()
        for make in (prepared_planner, ExactPolicy)
    )
    assert own == pytest.approx(best, rel=0.1)
