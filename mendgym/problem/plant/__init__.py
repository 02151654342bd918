"""A real plant: its model, and reading and writing its tables."""

from mendgym.problem.plant.model import Asset, Group, Pin, Plant, Slot, Spare

__all__ = ["Asset", "Group", "Pin", "Plant", "Slot", "Spare"]
