"""The scenario, the simulator and its Gymnasium faces. None of it loads torch or PyMC."""

from mendgym.envs.catalogue import make_scenario
from mendgym.envs.env import MaintenanceEnv
from mendgym.envs.vector import MaintenanceVectorEnv
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.problem.replay import Replay
from mendgym.problem.scenario import Scenario

__all__ = [
    "HOLD",
    "REPAIR",
    "REPLACE",
    "MaintenanceEnv",
    "MaintenanceVectorEnv",
    "Replay",
    "Scenario",
    "make_scenario",
]
