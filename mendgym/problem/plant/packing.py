"""Whether items fit into bins that each have several limits."""

import time
from collections.abc import Sequence

import numpy as np

TOLERANCE = 1e-9
"""A sum may pass its limit by this share, so that 0.1 + 0.2 fits into 0.3."""
_SECONDS = 20
_SLACK = 1e-5  # above the solver's own tolerances, so that it rules out nothing that fits
_INFEASIBLE = 2  # a status of `milp`


class UndecidedError(Exception):
    """The search ended before it knew whether the items fit."""


def pack(
    sizes: Sequence[Sequence[float]],
    limits: Sequence[Sequence[float]],
    allowed: Sequence[Sequence[int]],
) -> list[int] | None:
    """A bin for each item, or None if they do not fit. No limit is `inf`.

    `allowed` lists each item's bins, with the preferred one first. Raises `UndecidedError`.
    """
    room = [[limit * (1 + TOLERANCE) for limit in own] for own in limits]
    allowed = [
        [b for b in bins if _fits(size, room[b])] for size, bins in zip(sizes, allowed, strict=True)
    ]
    if not all(allowed):
        return None
    chosen = [0] * len(sizes)
    for item in sorted(range(len(sizes)), key=lambda i: (len(allowed[i]), [-s for s in sizes[i]])):
        place = next((b for b in allowed[item] if _fits(sizes[item], room[b])), None)
        if place is None:
            return _solve(np.array(sizes, float), np.array(limits, float), allowed)
        chosen[item] = place
        room[place] = [left - size for left, size in zip(room[place], sizes[item], strict=True)]
    return chosen


def _fits(size: Sequence[float], room: Sequence[float]) -> bool:
    return all(needed <= left for needed, left in zip(size, room, strict=True))


def _solve(
    sizes: np.ndarray, limits: np.ndarray, allowed: Sequence[Sequence[int]]
) -> list[int] | None:
    """The exact answer, for when placing the largest items first fails."""
    usable = sorted({place for bins in allowed for place in bins})
    if len(usable) == 1 or (sizes.sum(0) > limits[usable].sum(0) * (1 + TOLERANCE)).any():
        return None
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import coo_array

    items, bins = np.array([(item, b) for item, own in enumerate(allowed) for b in own]).T
    choices = np.arange(len(items))
    constraints = [LinearConstraint(coo_array((np.ones(len(items)), (items, choices))), 1, 1)]
    for size, limit in zip(sizes.T, limits.T, strict=True):
        shares = size[items] / np.where(limit > 0, limit, 1)[bins]
        constraints.append(LinearConstraint(coo_array((shares, (bins, choices))), ub=1 + _SLACK))
    end = time.monotonic() + _SECONDS
    while (left := end - time.monotonic()) > 0:
        result = milp(
            np.zeros(len(items)),
            constraints=constraints,
            integrality=1,
            bounds=(0, 1),
            options={"time_limit": left},
        )
        if result.status == _INFEASIBLE:
            return None
        if result.x is None:
            break
        taken, loads = result.x > 0.5, np.zeros_like(limits)
        np.add.at(loads, bins[taken], sizes[items[taken]])
        overfull = np.flatnonzero((loads > limits * (1 + TOLERANCE)).any(axis=1))
        if not len(overfull):
            return bins[taken].tolist()
        for place in overfull:  # by less than the solver can see, so rule out that set of items
            together = taken & (bins == place)
            constraints.append(LinearConstraint(together.astype(float), ub=together.sum() - 1))
    raise UndecidedError
