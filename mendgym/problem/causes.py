"""First parts whose damage shares a hidden cause, which has one of A values.

An episode holds a weight (A,) for each value, and in `given` (N, S, A) each first part's belief
given each value. First parts with the same history share the beliefs of their `leader`, who is the
lowest numbered of them. A part that has been replaced has no leader, and only a plain belief.
"""

import numpy as np

from mendgym.compiling import Array, cached, lean
from mendgym.problem.costs import INSPECT, REPLACE
from mendgym.problem.groups import chance_of_at_least, spare_members
from mendgym.problem.hidden import JOBS, System, at_age

NO_LEADER = -1
# Sums over the causes may be taken in any order, which lets the processor do many at once.
_wide = cached(error_model="numpy", _nrt=False, fastmath={"reassoc", "contract"})


@lean
def assign(to: Array, beliefs: Array) -> None:
    """Copy one part's beliefs (S, A)."""
    for state in range(len(beliefs)):
        for cause in range(beliefs.shape[1]):
            to[state, cause] = beliefs[state, cause]


@lean
def regroup(parts: Array, given: Array) -> None:
    """Split the parts that have shared a history by their present action and reading."""
    for i in range(len(parts) - 1, -1, -1):
        part, old = parts[i], parts[i].leader
        if old == NO_LEADER or JOBS[part.action] == REPLACE:
            part.leader = NO_LEADER
            continue
        for j in range(old, i + 1):
            peer = parts[j]
            if peer.leader == old and peer.action == part.action and peer.reading == part.reading:
                part.leader = j
                break
        if part.leader == i != old:
            assign(given[i], given[old])


@_wide
def wear(system: System, parts: Array, given: Array, age: int) -> None:
    """Take the first parts from this age to the next."""
    for i, part in enumerate(parts):
        if part.leader == i:
            for move in at_age(system.moves, system.components[i], age):
                better, worse, share = given[i, move.better], given[i, move.worse], move.share
                for cause in range(len(better)):
                    moved = better[cause] * np.float32(share)
                    better[cause] -= moved
                    worse[cause] += moved


@_wide
def _take_reading(sight: Array, beliefs: Array, chances: Array) -> None:
    """Bayes' rule for each cause. `chances` gets the chance that the reading had."""
    for cause in range(len(chances)):
        chances[cause] = 1e-30
    for state in range(len(beliefs)):
        seen = np.float32(sight[state])
        for cause in range(len(chances)):
            chances[cause] += beliefs[state, cause] * seen
    for state in range(len(beliefs)):
        seen = np.float32(sight[state])
        for cause in range(len(chances)):
            beliefs[state, cause] *= seen / chances[cause]


@_wide
def learn(
    system: System, parts: Array, given: Array, weights: Array, plain: Array, chances: Array
) -> None:
    """Take in the step's readings, and work out the first parts' `plain` beliefs (N, S) anew.

    `chances` (N, A) is scratch space.
    """
    regroup(parts, given)
    for i, part in enumerate(parts):
        if part.leader != NO_LEADER and JOBS[part.action] == INSPECT:
            if part.leader == i:
                sight = system.sight[system.components[i].kind, part.reading]
                _take_reading(sight, given[i], chances[i])
            total, own = 0.0, chances[part.leader]
            for cause in range(len(weights)):
                total += weights[cause] * own[cause]
            for cause in range(len(weights)):
                weights[cause] = weights[cause] * own[cause] / total
    for i, part in enumerate(parts):
        for state in range(0 if part.leader == NO_LEADER else plain.shape[1]):
            mean = 0.0 if part.leader == i else plain[part.leader, state]
            for cause in range(len(weights) if part.leader == i else 0):
                mean += weights[cause] * given[i, state, cause]
            plain[i, state] = min(1.0, mean)


@lean
def draw_cause(weights: Array, share: float) -> int:
    """The cause for a uniform draw."""
    for cause in range(len(weights) - 1):
        share -= weights[cause]
        if share < 0:
            return cause
    return len(weights) - 1


@lean
def chance_down(
    system: System, parts: Array, given: Array, weights: Array, plain: Array, scratch: Array
) -> float:
    """The chance that the system is down. Failures are independent only given the cause."""
    down, failed = 0.0, scratch[0, : len(parts)]
    for cause, weight in enumerate(weights):
        for i, part in enumerate(parts):
            failed[i] = plain[i, -1] if part.leader == NO_LEADER else given[part.leader, -1, cause]
        down += weight * chance_of_at_least(spare_members(system.rules[0]) + 1, failed, scratch[1])
    return min(1.0, down)
