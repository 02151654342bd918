"""What a plan may assume of the calendar: the slots in sight, and a guess at the later ones."""

import numpy as np

from mendgym.envs.simulator import Simulator
from mendgym.planning.projection import branch

_ANOTHER_DRAW = np.uint64(0x5EED_CA1E_17DA_2000)


def as_foreseen(simulator: Simulator) -> Simulator:
    """A copy in which the slots that no observation has shown come from an independent draw.

    A calendar that the scenario gives is public, and stays as it is.
    """
    world, other = branch(simulator), branch(simulator)
    other.reset(seeds=(simulator.episodes["key"] ^ _ANOTHER_DRAW).tolist())
    out_of_sight = simulator.episodes["next_slot"] + simulator.scenario.visible_slots
    for slots, drawn, first in zip(world.calendar, other.calendar, out_of_sight, strict=True):
        last_day, places = slots[first - 1]
        if places:  # otherwise the observation shows that no more slots come
            later = drawn[drawn[:, 0] > last_day]
            slots[first:] = 0
            slots[first : first + len(later)] = later
    return world
