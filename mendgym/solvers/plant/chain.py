"""One asset as a Markov chain on a grid of its conditions.

A node is a level of doubt and a point along the life, and the last node stands for being down.
The chain is built from the belief's contract alone. A condition that falls between nodes is shared
among its neighbours: that list of nodes and weights is a *stencil*.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.beliefs.condition import Condition, after_job, after_waiting, breakdown, plausibility
from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.problem import worth
from mendgym.problem.costs import REPAIR, REPLACE
from mendgym.problem.wear import AGE_ONLY, INSPECTED, life_scatter, wear_variance

# Each of the `levels` has a standard deviation `growth` times that of the one before. `depth`
# counts the repairs that are told apart, and `span` is the days that the points cover.
GRID = record(["span", "least_std", "growth"], ["points", "levels", "depth", "nodes"])
ENTRY = np.dtype([("node", "i4"), ("weight", "f4")])
STENCIL_SIZE = 21  # a weight of 0 ends it

# Five-point Gauss–Hermite rule for what readings will turn out to say.
_SHIFTS = (0.0, -1.355626180, 1.355626180, -2.856970014, 2.856970014)
_CHANCES = (8 / 15, 0.222075922, 0.222075922, 0.011257411, 0.011257411)
_MOST_REPAIRS, _MOST_LEVELS, _OVERDUE = 5, 7, 2.0


class Chain(NamedTuple):
    """Where each node leads. The first axis of a wait is the length of the gap."""

    risk: Array  # (gaps, nodes)
    days_down: Array  # (gaps, nodes)
    waits: Array  # (gaps, unread or inspected, nodes, stencil), given that the asset lasts
    repairs: Array  # (depth, nodes, stencil)
    replacement: Array  # (stencil,)


def grid_of(asset: Record, longest_rul: float) -> tuple:
    """The `GRID` values for an asset. Points are closest where an RUL runs out."""
    depth = 1 + min(asset.max_repairs, _MOST_REPAIRS)
    if asset.kind == AGE_ONLY:
        points, span = 96, max(asset.worth_span, 1.2 * asset.age)
        step = span / (points - 1)
        span = (points - 1) * (math.ceil(step) if 0.3 < step < 8 else step)  # whole days are exact
        return span, 0.0, 1.0, points, 1, depth, points + 1
    scatter = (
        life_scatter(asset, asset.life) ** 2
        + (asset.recovery_std * asset.life) ** 2 * (depth > 1) / 2
    )
    most = math.sqrt(
        max(scatter, asset.rul_std**2)
        + wear_variance(asset, asset.life) * (asset.kind == INSPECTED)
    )
    least = math.sqrt(worth.settled_variance(asset)) / (1.5 if asset.kind == INSPECTED else 1)
    least = max(least, most / 30, 1e-3)
    step, limit = (1.45, _MOST_LEVELS) if asset.kind == INSPECTED else (2.0, 3)
    levels = min(limit, 1 + max(0, round(math.log(max(most, least) / least) / math.log(step))))
    growth = (most / least) ** (1 / (levels - 1)) if levels > 1 else 1.0
    span = max(asset.life * math.exp(2.5 * asset.spread_of_lives), min(longest_rul, 3 * asset.life))
    points = int(np.clip(8 * math.sqrt(span / asset.usual_gap), 32, 80))
    return span + _OVERDUE * most, least, growth, points, levels, depth, points * levels + 1


def chain_of(asset: Record, grid: Record, gaps: np.ndarray) -> Chain:
    """The chain for waits of these lengths."""
    nodes, readings = grid["nodes"] - 1, 1 + (asset["kind"] == INSPECTED)
    chain = Chain(
        np.zeros((len(gaps), nodes)),
        np.zeros((len(gaps), nodes)),
        np.zeros((len(gaps), readings, nodes, STENCIL_SIZE), ENTRY),
        np.zeros((grid["depth"], nodes, STENCIL_SIZE), ENTRY),
        np.zeros(STENCIL_SIZE, ENTRY),
    )
    _connect(asset, grid, gaps, chain)
    return chain


@inlined
def condition_at(asset: Record, grid: Record, node: int, repairs: int) -> Condition:
    """The condition that a node stands for."""
    level, point = divmod(node, grid.points)
    share, std = point / (grid.points - 1), grid.least_std * grid.growth**level
    mean = grid.span * share if asset.kind == AGE_ONLY else grid.span * share**2 - _OVERDUE * std
    return Condition(mean, std**2, asset.life, np.int64(repairs), 1.0)


@inlined
def average(stencil: Array, values: Array) -> float:
    """The mean of the nodes' values."""
    total = 0.0
    for entry in stencil:
        if entry.weight == 0:
            break
        total += entry.weight * values[entry.node]
    return total


@inlined
def _add(stencil: Array, size: int, node: int, weight: float) -> int:
    if weight < 1e-7:
        return size
    for k in range(size):
        if stencil[k].node == node:
            stencil[k].weight += weight
            return size
    stencil[size].node, stencil[size].weight = node, weight
    return size + 1


@lean
def place(asset: Record, grid: Record, c: Condition, moves: float, stencil: Array) -> None:
    """Fill the stencil for a condition whose mean is still to move with this variance."""
    level, variance = 0, grid.least_std**2
    while level < grid.levels - 1 and c.variance > variance * grid.growth**2:
        level, variance = level + 1, variance * grid.growth**2
    upper = 0.0
    if level < grid.levels - 1:
        upper = max(0.0, (c.variance / variance - 1) / (grid.growth**2 - 1))
    else:
        moves += max(0.0, c.variance - variance)
    last, by_age = grid.points - 1, asset.kind == AGE_ONLY
    spacing = grid.span / last * (1 if by_age else 2 * math.sqrt(max(c.mean, 0.0) / grid.span))
    moves = math.sqrt(max(0.0, moves - spacing**2 / 6))  # sharing between points spreads it too
    size, total = 0, 0.0
    for q in range(len(_SHIFTS) if moves > 0 else 1):
        mean, weight = c.mean + _SHIFTS[q] * moves, _CHANCES[q]
        if moves > 0:
            weight *= max(1e-4, plausibility(asset, Condition(mean, c.variance, 0.0, 0, 1.0)))
        total += weight
        for above in range(1 + (upper > 0)):
            offset = _OVERDUE * math.sqrt(variance) * (grid.growth if above else 1.0)
            share = (mean + offset) / grid.span
            share = min(share, 1 - 1e-9) if share > 0 else 0.0
            point = int(last * (share if by_age else math.sqrt(share)))
            beyond = (
                share * last - point if by_age else (share * last**2 - point**2) / (2 * point + 1)
            )
            node, own = (
                (level + above) * grid.points + point,
                weight * (upper if above else 1 - upper),
            )
            size = _add(stencil, size, node, own * (1 - beyond))
            size = _add(stencil, size, node + 1, own * beyond)
    for k in range(size):
        stencil[k].weight /= total
    stencil[size].weight = 0.0


@lean
def _connect(asset: Record, grid: Record, gaps: Array, chain: Chain) -> None:
    for node in range(grid.nodes - 1):
        c = condition_at(asset, grid, node, 0)
        for g, days in enumerate(gaps):
            chain.risk[g, node], chain.days_down[g, node] = breakdown(asset, c, 1.0 * days)
            for read in range(chain.waits.shape[1]):
                later, moves = after_waiting(asset, c, 1.0 * days, read > 0)
                place(asset, grid, later, moves, chain.waits[g, read, node])
        for made in range(grid.depth):
            mended = after_job(asset, condition_at(asset, grid, node, made), REPAIR)
            place(asset, grid, mended, 0.0, chain.repairs[made, node])
    new = after_job(asset, condition_at(asset, grid, 0, 0), REPLACE)
    place(asset, grid, new, 0.0, chain.replacement)


@lean
def fill_last_values(asset: Record, grid: Record, worths: Array, out: Array) -> None:
    """The cost of each node at the horizon, which is minus its worth."""
    for made in range(grid.depth):
        out[made, -1] = -worth.worth_down(asset, 0.0)
        for node in range(grid.nodes - 1):
            c, out[made, node] = condition_at(asset, grid, node, made), 0.0
            for q in range(len(_SHIFTS)):
                rul = max(0.0, c.mean + _SHIFTS[q] * math.sqrt(c.variance))
                used = c.mean if asset.kind == AGE_ONLY else asset.life - rul
                out[made, node] -= _CHANCES[q] * worth.worth_working(asset, worths, used, made)
