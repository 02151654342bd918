"""Spares: what may be taken, what must be ordered, and what they cost.

`arriving` is one part's deliveries by step. A pinned replacement always finds its spare, because
no other job may take that, and because it is ordered at the last moment if nobody has.
"""

from mendgym.compiling import Array, Record, formula, inlined, lean
from mendgym.problem.site import Site


@formula
def stock_cost(spare: Record, orders: Record, unit_days: Record) -> float:
    """What placing orders costs, and keeping units on the shelf."""
    return spare.order_cost * orders + spare.holding_cost * unit_days


@lean
def _lowest(supply: Array, arriving: Array, stock: int, step: int, first: int, end: int) -> int:
    """The lowest stock that the pins after `step` leave, from step `first` to before `end`."""
    lowest = stock if first <= step else 1 << 30
    for later in range(step + 1, end):
        stock += arriving[later] - supply[later].pinned
        lowest = min(lowest, stock) if later >= first else lowest
    return lowest


@inlined
def free_spares(site: Site, part: int, step: int, stock: int, arriving: Array) -> int:
    """How many of those on the shelf the step's other jobs may take."""
    if not site.spares[part].pinned:
        return stock
    supply = site.supply[part]
    left = stock - supply[step].pinned
    return max(0, _lowest(supply, arriving, left, step, step, supply[step].arrival))


@inlined
def least_order(site: Site, part: int, step: int, stock: int, arriving: Array) -> int:
    """What pins need that the next step's order would bring too late."""
    if not site.spares[part].pinned:
        return 0
    supply = site.supply[part]
    first, end = supply[step].arrival, supply[step + 1].arrival
    return max(0, -_lowest(supply, arriving, stock, step, first, end))
