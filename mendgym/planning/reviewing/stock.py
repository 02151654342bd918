"""Each part's reorder point and order quantity, under Poisson demand.

The cost is that of orders, of the shelf and of waiting. Federgruen and Zheng (1992) give its least.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mendgym.planning.reviewing.pricing import Pricing
from mendgym.planning.reviewing.rule import Rule
from mendgym.problem.plant import Plant, Spare
from mendgym.problem.site import DAYS_PER_YEAR, MOST_ORDERED
from mendgym.problem.stock import stock_cost

_DRAWS = 200
_FREE_SHELF = 1e-3  # of the cost of waiting. A shelf that cost nothing would never be full enough.


class Demand(NamedTuple):
    """What one type needs of one part."""

    part: str
    per_day: np.ndarray
    """In draws of the law."""
    shortage_cost: float
    """For each day that one of these jobs waits."""


class Stock(NamedTuple):
    """Order `order_quantity` when stock and open orders, less waiting jobs, fall to the point."""

    spare: Spare
    reorder_point: int
    order_quantity: int
    stockout_chance: float
    """That some job has to wait between an order and its arrival."""
    used_per_year: float


def demands_of(plant: Plant, pricing: Pricing, rule: Rule) -> list[Demand]:
    """A planned job that waits for its part costs only the risk of a failure meanwhile."""
    demands, prices, parts = [], pricing.prices, np.array([a.part for a in pricing.assets])
    for spare in (spare for spare in plant.spares if spare.part in parts):
        counts = np.bincount(pricing.variants.of_asset, parts == spare.part)
        failures, planned = pricing.events(rule)
        wait = max(1, spare.lead_days) / 2
        if pricing.assets[0].mended:  # its failures take no part
            used, lost = planned, planned * pricing.events(rule, wait)[0] * prices.breakdown
            lost = lost / DAYS_PER_YEAR
        else:
            used, later = failures + planned, pricing.events(rule, wait)
            further = np.maximum(0, used * later[0] / sum(later) - failures)
            lost = (failures + further / 2) * prices.daily_loss + further * prices.breakdown / wait
        shortage_cost = (counts @ lost).mean() / max((counts @ used).mean(), 1e-300)
        demands.append(Demand(spare.part, counts @ used / DAYS_PER_YEAR, shortage_cost))
    return demands


def stock_for(spare: Spare, demands: Sequence[Demand]) -> Stock:
    """The doubt about the laws widens the demand in a lead time."""
    order, own = np.random.default_rng(0), [d for d in demands if d.part == spare.part]
    rates = sum((order.permutation(np.resize(d.per_day, _DRAWS)) for d in own), np.zeros(_DRAWS))
    if not (rate := rates.mean()):
        return Stock(spare, -1, 1, 0.0, 0.0)
    shortage = sum(d.shortage_cost * d.per_day.mean() for d in own) / rate
    means = rates * max(1, spare.lead_days)
    most = min(MOST_ORDERED, max(1, round(rate * DAYS_PER_YEAR)))
    levels = np.arange(math.ceil(means.max() + 8 * math.sqrt(means.max())) + most + 8)
    covered = special.pdtr(levels[:, None], means).mean(axis=1)
    on_shelf = np.cumsum(covered) - covered
    holding = stock_cost(spare, 0, 1) or _FREE_SHELF * shortage
    costs = holding * on_shelf + shortage * (on_shelf + means.mean() - levels)
    # The costs are convex, so the cheapest levels lie side by side.
    cheapest = np.argsort(costs, kind="stable")[:most]
    totals = stock_cost(spare, rate, 0) + np.cumsum(costs[cheapest])
    quantity = 1 + int(np.argmin(totals / np.arange(1, most + 1)))
    point = int(cheapest[:quantity].min()) - 1
    chance = 1 - covered[point] if point >= 0 else 1.0
    return Stock(spare, point, quantity, float(chance), float(rate * DAYS_PER_YEAR))
