"""From today's state to a schedule, and scoring policies. Only a learned agent loads torch."""

from mendgym.evaluation.offline import record
from mendgym.evaluation.scoring import Evaluation, evaluate
from mendgym.planning.backtesting import Backtest, backtest
from mendgym.planning.plant.schedule import PlantSchedule
from mendgym.planning.plant.scheduling import plan_plant
from mendgym.planning.reviewing.review import Review, review
from mendgym.planning.schedule import Schedule
from mendgym.planning.scheduling import plan
from mendgym.solvers.bound import Bound, hindsight_bound

__all__ = [
    "Backtest",
    "Bound",
    "Evaluation",
    "PlantSchedule",
    "Review",
    "Schedule",
    "backtest",
    "evaluate",
    "hindsight_bound",
    "plan",
    "plan_plant",
    "record",
    "review",
]
