"""Policies for a plant that are not learned: rules of thumb, and the planner."""

from mendgym.problem.plant import Plant
from mendgym.solvers.plant.base import PlantBaseline
from mendgym.solvers.plant.planner import PlantPlanner, tuned_planner
from mendgym.solvers.plant.practice import Practice
from mendgym.solvers.plant.robust import Informed, Robust
from mendgym.solvers.plant.rules import Corrective, Grouping, Periodic, Random, Threshold

_CLASSES = {
    own.name: own
    for own in (
        Corrective,
        Random,
        Periodic,
        Threshold,
        Grouping,
        Practice,
        PlantPlanner,
        Robust,
        Informed,
    )
}


def plant_baseline(name: str) -> PlantBaseline:
    """The baseline of this name, with its usual settings."""
    return _CLASSES[name]()


def tuned_baseline(name: str, plant: Plant, effort: float) -> PlantBaseline:
    """The baseline of this name, tuned for the plant."""
    if name == PlantPlanner.name:  # an agent's search needs it too
        return tuned_planner(plant, effort)
    return plant_baseline(name).tuned(plant, effort)
