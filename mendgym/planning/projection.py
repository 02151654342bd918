"""Look ahead without new measurements: the standing plan of a batch of episodes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mendgym.beliefs.fleet import ALL, Belief, Rows, unmeasured
from mendgym.envs.simulator import Simulator
from mendgym.solvers.policy import PASSES, Decision, Planning

_ANOTHER_DRAW = np.uint64(0x5EED_CA1E_17DA_2000)


class PlannedDay(NamedTuple):
    """One day of B plans."""

    decision: Decision
    capacity: np.ndarray  # (B,), 0 without a slot or once the episode has ended
    belief: Belief  # before the day's work
    running: np.ndarray  # (B,)

    @property
    def components(self) -> np.ndarray:
        """The belief's `COMPONENT` records, (B, N)."""
        return self.belief.components


def project(
    policy: Planning, simulator: Simulator, today: Decision, passes: int = PASSES
) -> Iterator[PlannedDay]:
    """Today and each later day to the horizon, for a policy that has just decided `today`.

    The future is the expected one: each component has its believed RUL, each repair gives back
    the mean, and each new part has its nominal life. Nothing is measured, so the belief widens.
    Of the simulator only the calendar and the budgets are read. Neither argument is changed.
    """
    policy, world = policy.copy(), _expected_world(policy, simulator)
    decision, n = today, simulator.scenario.n_components
    while (running := world.episodes["done"] == 0).any():
        belief = policy.belief
        yield PlannedDay(decision, belief.capacity * running, belief.copy(), running)
        day = world.step(decision.actions)
        if not day.done.all():
            blind = unmeasured(day.observations, n)
            decision = policy.deliberate(blind, day.masks, passes)


def branch(simulator: Simulator, rows: Rows = ALL) -> Simulator:
    """A simulator of these episodes that goes its own way from here, with the same chance."""
    twin = Simulator(simulator.scenario, len(simulator.episodes[rows]))
    twin.rules = simulator.rules.copy()
    for name in ("episodes", "parts", "calendar"):
        getattr(twin, name)[:] = getattr(simulator, name)[rows]
    return twin


def _expected_world(policy: Planning, simulator: Simulator) -> Simulator:
    world, believed = branch(simulator), policy.belief.components
    rules, parts = world.rules, world.parts
    rules["spread_of_lives"] = rules["replayed"] = 0
    rules["recovery_quantiles"] = rules["recovery_mean"][:, None]
    parts["rul"] = believed["rul"] + rules["failure_threshold"][world.episodes["rules"], None]
    parts["life"] = np.maximum(believed["l"], parts["rul"])
    parts["nominal"] = believed["nominal"]
    parts["sigma"] = parts["error"] = 0
    return world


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
