"""Components with hidden damage, in a system that works while enough of them do.

All that is known of a component is a belief: its chance of being in each state. The last state is
failed. Costs are expected under the belief, and a reading is drawn with the chance that the belief
gives it, so an episode needs no true state.
"""

from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record, inlined, pasted, record
from mendgym.problem.costs import HOLD, INSPECT, REPLACE

JOBS = (HOLD, REPLACE, INSPECT)  # the job that each of the actions 0, 1 and 2 stands for
FORESIGHT = 16  # steps

# `failure_cost` is for the system. With `charges_rise` it is paid on the rise in the chance that
# the system is down, and else on that chance itself in every step. With `independent`, readings
# are drawn and failures are counted as if no cause were shared.
RULES = record(
    ["workday_cost", "failure_cost", "discount"],
    ["size", "needed", "horizon", "endless", "charges_rise", "wears_when_new", "shows_age"],
    ("independent", "?"),
)
# `renewal` is the chance that a replacement works. Components of one `kind` share their tables.
COMPONENT = record(["repair_cost", "replacement_cost", "inspection_cost", "renewal"], ["kind"])
# A share of what is still in one state moves to a worse one.
MOVE = record(["share"], [], ("better", "u4"), ("worse", "u4"))


class System(NamedTuple):
    """N components of K kinds, with S states and R readings. Past A ages, wear stays the same."""

    rules: Array  # (1,)
    components: Array  # (N,)
    start: Array  # (S,)
    renewed: Array  # (S,) after a replacement that works
    wear: Array  # (K, A, S, S) from a state to the same or a worse one
    sight: Array  # (K, R, S) the chance of each reading
    doom: Array  # (K, A, FORESIGHT + 1, S) the chance of being failed after so many steps
    moves: Array  # (K, A, moves) the same as `wear`, without its many zeros
    start_by_cause: Array  # (S, causes), without columns if no cause is shared


def moves_of(wear: np.ndarray) -> np.ndarray:
    """`System.moves` for these tables. The worst states come first, so that nothing wears twice."""
    leaving = np.triu(wear, 1)
    still_there = 1 - (leaving.cumsum(axis=3) - leaving)
    moves = np.zeros((*wear.shape[:2], np.count_nonzero(leaving, axis=(2, 3)).max()), MOVE)
    for table in np.ndindex(wear.shape[:2]):
        for k, (better, worse) in enumerate(
            sorted(np.argwhere(leaving[table]).tolist(), key=_order)
        ):
            place = (*table, better, worse)
            moves[table][k] = min(1.0, leaving[place] / still_there[place]), better, worse
    return moves


def _order(move: list[int]) -> tuple[int, int]:
    return -move[0], move[1]


def doom_of(wear: np.ndarray) -> np.ndarray:
    """`System.doom` for these tables of wear."""
    kinds, ages, states, _ = wear.shape
    doom, older = np.zeros((kinds, ages, FORESIGHT + 1, states)), np.arange(1, ages + 1)
    doom[:, :, 0, -1] = 1
    for steps in range(FORESIGHT):
        later = doom[:, np.minimum(older, ages - 1), steps]
        doom[:, :, steps + 1] = np.einsum("kaij,kaj->kai", wear, later)
    return doom


@pasted
def at_age(tables: Array, component: Record, age: int) -> Array:
    """The component's own part of `moves` or of `doom`."""
    return tables[component.kind, min(age, tables.shape[1] - 1)]


@inlined
def expected(belief: Array, by_state: Array) -> float:
    """The mean of something that depends on the state."""
    total = 0.0
    for state in range(len(belief)):
        total += belief[state] * by_state[state]
    return total


@inlined
def work_and_wear(system: System, component: Record, belief: Array, age: int, job: int) -> int:
    """Change the belief by a step's job and wear, before any reading. Returns the new age."""
    if job == REPLACE:
        for state in range(len(belief)):
            belief[state] += component.renewal * (system.renewed[state] - belief[state])
        if not system.rules[0].wears_when_new:
            return 0
        age = 0
    for move in at_age(system.moves, component, age):
        moved = belief[move.better] * move.share
        belief[move.better] -= moved
        belief[move.worse] += moved
    return age + 1


@inlined
def reading_chance(system: System, component: Record, belief: Array, reading: int) -> float:
    """The chance that an inspection gives this reading."""
    return expected(belief, system.sight[component.kind, reading])


@inlined
def draw_reading(system: System, component: Record, belief: Array, share: float) -> int:
    """The reading for a uniform draw."""
    for reading in range(system.sight.shape[1] - 1):
        share -= reading_chance(system, component, belief, reading)
        if share < 0:
            return reading
    return system.sight.shape[1] - 1


@inlined
def take_reading(system: System, component: Record, belief: Array, reading: int) -> float:
    """Change the belief by Bayes' rule. Returns the chance that the reading had."""
    chance = reading_chance(system, component, belief, reading)
    for state in range(len(belief) if chance > 0 else 0):
        belief[state] *= system.sight[component.kind, reading, state] / chance
    return chance


@inlined
def risk_cost(rules: Record, before: float, after: float) -> float:
    """A step's charge, from the chance that the system is down before it and after its wear."""
    if not rules.charges_rise:
        return rules.failure_cost * before
    return rules.failure_cost * (after if after < before else after - before)
