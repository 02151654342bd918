"""How the tables, which move from stage to stage, allow for a crew that is on call in between.

A chain keeps an asset that fails down until the next stage. Where the crew would come sooner, the
days that it saves are charged at the asset's long-run cost per day in place of its downtime, as by
then a new part is at work. That part is paid for at the stage, together with the call-out.
"""

from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record
from mendgym.problem.site import Site


class CallOuts(NamedTuple):
    """For one family. The first three are (S + 1,), for the gap that ends at each stage."""

    share: Array  # of the failures, those for which the crew is called
    covered: Array  # of the days from a failure to the stage, those that the crew saves
    cost: Array  # the mean price of those call-outs
    later: Array  # (T, 2): the days to the best call-out after each step, or inf, and its price


def call_outs(site: Site, ends: Array, asset: Record, mends: Array) -> CallOuts:
    """`ends` is the day of each stage, and `mends` which slots take the asset once it is down."""
    steps, horizon, loss = site.steps[:-1], ends[-1], asset.daily_loss - asset.daily_cost
    later = np.tile([np.inf, 0.0], (len(steps), 1))
    slots = site.slots[mends & (site.slots["cancel_chance"] < 1)]
    crew, others = (slots[slots["on_call"] == k] for k in (1, 0))
    if not len(crew) or loss <= 0:
        share, covered, cost = np.zeros((3, len(ends)))
        return CallOuts(share, covered, cost, later)
    crew = crew[np.argsort(crew["day"], kind="stable")]
    # A crew that is called off is waited for until its next slot.
    spacing = np.diff(crew["day"], append=horizon) * crew["cancel_chance"]
    days, prices = np.append(crew["day"] + spacing, np.inf), np.append(crew["cost"], 0)
    totals = loss * days + prices
    is_best = totals == np.minimum.accumulate(totals[::-1])[::-1]
    firsts = np.append(crew["day"], horizon + 1)[is_best]
    days, prices = days[is_best], prices[is_best]

    after = np.searchsorted(firsts, site.steps["day"][1:])
    later[:] = np.column_stack([days[after] - steps["day"], prices[after]])
    down = np.arange(1, horizon + 1)  # the first day down, after a failure on each day
    best, gap = np.searchsorted(firsts, down), np.searchsorted(ends, down)
    usual = np.append(np.unique(others["day"]), np.inf)
    visit = others["cost"].min() if len(others) else 0.0
    pays = totals[is_best][best] <= loss * usual[np.searchsorted(usual, down)] + visit / 2
    is_called = pays & (firsts[best] <= ends[gap])

    def ratio(values: Array, weights: Array) -> np.ndarray:
        own = np.bincount(gap, np.where(is_called, values, 0), len(ends))
        return own / np.maximum(np.bincount(gap, weights, len(ends)), 1e-9)

    saved, always = np.maximum(0, ends[gap] - days[best]), np.ones(horizon)
    covered = ratio(saved, ends[gap] - down)
    return CallOuts(ratio(always, always), covered, ratio(prices[best], is_called), later)
