"""From today's state to a schedule, and scoring policies. Only a learned agent loads torch."""

from mendgym.planning.bound import Bound, hindsight_bound
from mendgym.planning.schedule import Schedule
from mendgym.planning.scheduling import plan
from mendgym.planning.scoring import Evaluation, evaluate

__all__ = ["Bound", "Evaluation", "Schedule", "evaluate", "hindsight_bound", "plan"]
