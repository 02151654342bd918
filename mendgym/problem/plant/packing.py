"""Whether items fit into bins that each have several limits."""

from collections.abc import Sequence

import numpy as np

TOLERANCE = 1e-9
"""A sum may pass its limit by this share, so that 0.1 + 0.2 fits into 0.3."""
_SECONDS = 20


def pack(
    sizes: Sequence[Sequence[float]],
    limits: Sequence[Sequence[float]],
    allowed: Sequence[Sequence[int]],
) -> list[int] | None:
    """A bin for each item, or None if none was found. No limit is `inf`.

    `allowed` lists each item's bins, with the preferred one first.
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
    scale = 1e4  # so that the solver's own tolerance is below ours
    for size, limit in zip(sizes.T, limits.T, strict=True):
        shares = scale * size[items] / np.where(limit > 0, limit, 1)[bins]
        load = coo_array((shares, (bins, choices)))
        constraints.append(LinearConstraint(load, ub=scale * (1 + TOLERANCE / 2)))
    result = milp(
        np.zeros(len(items)),
        constraints=constraints,
        integrality=1,
        bounds=(0, 1),
        options={"time_limit": _SECONDS},
    )
    return None if result.x is None else bins[result.x > 0.5].tolist()
