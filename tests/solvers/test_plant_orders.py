import numpy as np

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
