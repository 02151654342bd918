"""Prices on scarce places, hours and budget, by column generation (Dantzig and Wolfe 1960).

Under given prices, each family's best policy has an expected cost and an expected use of each
resource. A linear programme, solved by HiGHS, mixes the policies found so far so that the slots
suffice on average. Its dual values are the next prices to try.
"""

from collections.abc import Callable

import numpy as np

from mendgym.problem.site import Site

LIMITS = ("places", "hours", "budget")
PLACES, HOURS, BUDGET = range(len(LIMITS))

_WINDOWS, _ROUNDS, _SMOOTHING, _CLOSE_ENOUGH = 24, 20, 0.5, 2e-3

# From prices (slots, limits): each family's cost without them, and its use (slots, limits).
Respond = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def scarcity_prices(
    site: Site, respond: Respond, idle_costs: Callable[[], np.ndarray]
) -> np.ndarray:
    """The price (slots, limits) of one place, one hour and one unit of budget, in that day's money.

    `idle_costs` gives each family's cost if it gets no work, which always fits.
    """
    slots = site.slots
    prices = np.zeros((len(slots), len(LIMITS)))
    costs, uses = respond(prices)
    limits = np.column_stack([slots[name] for name in LIMITS])
    is_limited = np.isfinite(limits)
    resources = np.unique(
        (_windows(site)[:, None] * len(LIMITS) + range(len(LIMITS)))[is_limited],
        return_inverse=True,
    )[1]

    def by_resource(values: np.ndarray) -> np.ndarray:
        return np.bincount(resources, values[is_limited])

    supply = by_resource(np.where(is_limited, limits, 0) * (1 - slots["cancel_chance"])[:, None])
    if (by_resource(uses.sum(axis=0)) <= supply).all():
        return prices
    from scipy.optimize import linprog  # it takes a while to import

    count, weights = len(costs), site.steps["weight"][slots["step"], None]
    idle = idle_costs()
    columns, loads = [idle - idle], [np.zeros((count, len(supply)))]
    best, best_bound, duals = np.zeros(len(supply)), -np.inf, np.zeros(len(supply))
    scale, stake = np.maximum(supply, 1e-9), np.abs(costs).sum() + 1e-9
    for _ in range(_ROUNDS):
        columns.append(costs - idle)
        loads.append(np.array([by_resource(own) for own in uses]))
        bound = columns[-1].sum() + duals @ (loads[-1].sum(axis=0) - supply)
        if bound > best_bound:
            best, best_bound = duals, bound
        mixed = linprog(
            np.concatenate(columns),
            A_ub=np.vstack(loads).T / scale[:, None],
            b_ub=supply / scale,
            A_eq=np.tile(np.eye(count), len(columns)),
            b_eq=np.ones(count),
            method="highs-ipm",
        )
        if not mixed.success or mixed.fun - best_bound < _CLOSE_ENOUGH * stake:
            break
        duals = _SMOOTHING * best - (1 - _SMOOTHING) * mixed.ineqlin.marginals / scale
        prices[is_limited] = duals[resources]
        costs, uses = respond(prices / weights)
    prices[is_limited] = np.maximum(best, 0)[resources]
    return prices / weights


def _windows(site: Site) -> np.ndarray:
    """A number for each slot. Like slots that are close in time share one, and so one price."""
    slots = site.slots
    steps = np.flatnonzero(site.steps["is_stage"])
    stage = np.searchsorted(steps[:-1], slots["step"])
    # The first windows are the shortest, since a backlog is most often there.
    period = (
        stage
        if len(steps) <= _WINDOWS * 1.5
        else (_WINDOWS * (stage / len(steps)) ** 0.7).astype(int)
    )
    patterns = (
        slots["pattern"] if slots["pattern"].max(initial=0) < _WINDOWS else slots["trade"] + 1
    )
    return patterns * (len(steps) + _WINDOWS) + period
