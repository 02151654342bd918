"""A real plant: its model, and reading and writing its tables."""

from mendgym.problem.plant.generating import random_plant
from mendgym.problem.plant.model import Asset, Group, Pin, Plant, Slot, Spare, Task
from mendgym.problem.plant.sources import BUNDLED_PLANTS, needs_plant, read_plant
from mendgym.problem.plant.writing import write_template

__all__ = [
    "BUNDLED_PLANTS",
    "Asset",
    "Group",
    "Pin",
    "Plant",
    "Slot",
    "Spare",
    "Task",
    "needs_plant",
    "random_plant",
    "read_plant",
    "write_template",
]
