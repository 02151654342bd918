"""The scenario, the simulator and its Gymnasium faces. None of it loads torch or PyMC."""

from mendgym.envs.catalogue import make_scenario
from mendgym.envs.env import MaintenanceEnv
from mendgym.envs.records import HOLD, REPAIR, REPLACE
from mendgym.envs.replay import Replay
from mendgym.envs.scenario import Scenario
from mendgym.envs.vector import MaintenanceVectorEnv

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
