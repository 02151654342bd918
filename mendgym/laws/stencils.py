"""Stencils: the nodes of a Markov chain among which a belief is shared, with their weights."""

import numpy as np

from mendgym.compiling import Array, Record, formula, inlined
from mendgym.laws.records import GRID, REPLACE

STENCIL_SIZE = 21  # for five shifts, each between two points on two levels, and the end

# Five-point Gauss–Hermite rule, for what readings will turn out to say.
SHIFTS = (0.0, -1.355626180, 1.355626180, -2.856970014, 2.856970014)
CHANCES = (8 / 15, 0.222075922, 0.222075922, 0.011257411, 0.011257411)
_MOST_REPAIRS = 5  # that a chain tells apart


def make_grid(asset: Record, points: int, levels: int = 1, **others: float) -> np.ndarray:
    """One `GRID` record, with a node for each point on each level."""
    grid = np.zeros(1, GRID)
    counts = {"points": points, "levels": levels, "nodes": points * levels + 1}
    for name, value in (counts | others | {"time": 1, "depth": depth_of(asset)}).items():
        grid[name] = value
    return grid


def depth_of(asset: Record) -> int:
    """The numbers of repairs that the asset's chain tells apart."""
    return 1 + min(asset["max_repairs"], _MOST_REPAIRS)


@formula
def works_after(failed: Record, job: Record) -> Record:
    """Whether an asset works once it has had this job."""
    return (failed == 0) | (job == REPLACE)


@formula
def expected_days_down(days: Record, halfway: Record, risk: Record) -> Record:
    """By Simpson's rule, from two risks. The day of the failure itself does not count as down."""
    down = days * (4 * halfway + risk) / 6 - risk / 2
    return down * (down > 0)


@inlined
def average(stencil: Array, values: Array, start: int) -> float:
    """The mean of the nodes' values, which begin at `start`."""
    total = 0.0
    for k in range(len(stencil)):
        if stencil[k].weight == 0:
            break
        total += stencil[k].weight * values[start + stencil[k].node]
    return total


@inlined
def add_weight(stencil: Array, size: int, node: int, weight: float) -> int:
    """Add to a stencil of this size, and return the new size."""
    if weight < 1e-7:
        return size
    for k in range(size):
        if stencil[k].node == node:
            stencil[k].weight += weight
            return size
    stencil[size].node, stencil[size].weight = node, weight
    return size + 1


@inlined
def finish(stencil: Array, size: int, total: float) -> None:
    """Scale weights that sum to `total`, and end the stencil."""
    for k in range(size):
        stencil[k].weight /= total
    stencil[size].weight = 0.0
