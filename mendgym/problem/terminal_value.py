"""What an asset is worth, so that a plan does not run the plant down towards its last day.

Kept up as well as it can be on its own, an asset costs so much per day in the long run. Its worth
is the most that it can still save against that rate, by running on and by cheap repairs, after the
risk of failing. A new asset is thus worth its replacement, and one that is due is worth nothing.
The tables go by repairs made and by the days of life used: the age, or the life minus the RUL.
"""

import math
from typing import Any

import numpy as np

from mendgym.compiling import Array, Record, formula, inlined, lean
from mendgym.laws.cohorts import Laws
from mendgym.laws.recovery import expected_recovery, repaired_age
from mendgym.problem.costs import REPAIR, REPLACE, breakdown_cost, job_cost

# For each asset: the usual days between its slots; what a job costs beyond its own price; what a
# day down costs; the days that the tables span; the long-run cost per day; and the days down after
# a failure, with the price of a call-out counted as the days that cost as much.
FIELDS = ("usual_gap", "job_overhead", "daily_loss", "worth_span", "daily_cost", "breakdown_wait")

_POINTS, _MOST_REPAIRS = 96, 8
_CALL_OUT = 3  # replacements that dear slots must cost in one gap. Overtime stays below that.


def worth_of_working(asset: Record, table: Array, used: Array) -> np.ndarray:
    """`worth_working` in NumPy, for one row of the table."""
    points = np.linspace(0, asset["worth_span"], _POINTS + 1)
    return np.interp(used, points, table) + asset["daily_cost"] * np.maximum(0, -used)


@lean
def worth_working(asset: Record, table: Array, used: float, repairs: int) -> float:
    """The worth of an asset that works, and must wait the usual time for its next slot."""
    row = table[min(repairs, asset.max_repairs, len(table) - 1)]
    return _between(row, used * _POINTS / asset.worth_span) + asset.daily_cost * max(0.0, -used)


@formula
def opening_worth(worth: Any) -> Any:
    """What an asset's worth on day 0 counts as. A loss that looms then is the plan's to pay."""
    return np.maximum(worth, 0.0)


@inlined
def days_to_a_spare(spare: Record, stock: int, on_order: int) -> float:
    """The usual wait for a part: none if it is on the shelf, and half if it is on its way."""
    return 0.0 if stock else spare.lead_days / (1.0 + (on_order > 0))


@formula
def worth_down(asset: Record, wait: float) -> float:
    """The worth of an asset that is down: minus the loss until it can be replaced."""
    return -asset.daily_loss * max(asset.breakdown_wait, wait)


@inlined
def outage_loss(asset: Record, days_out: int) -> float:
    """The worth that an asset lacks while so many days of an outage are still to come."""
    return asset.daily_loss * days_out


@formula
def worth_of_spares(spare: Record, in_hand: int) -> float:
    """A spare is paid for when it is used, so having any saves only an order."""
    return spare.order_cost * (in_hand > 0)


def tabulate(
    assets: Array, laws: Laws, slots: Array, groups: Array, horizon: int, wanted: bool
) -> np.ndarray:
    """Fill in each asset's `FIELDS`, and return the tables (N, repairs, points) if `wanted`."""
    # A last row of zeros stands for no group.
    group = np.concatenate([groups, np.zeros(1, groups.dtype)])[assets["group"]]
    stops_group = group["downtime_cost"] * (group["needed"] == group["size"])
    assets["daily_loss"] = assets["downtime_cost"] + stops_group
    visit = np.zeros(len(assets))
    for trade in np.unique(assets["trade"]):
        own = assets["trade"] == trade
        usable = slots[(slots["trade"] == trade) | (slots["trade"] < 0) | (trade < 0)]
        crew, usable = (usable[usable["on_call"] == k] for k in (1, 0))
        gap, visit[own] = _routine(assets[own], usable, horizon)
        assets["usual_gap"][own] = gap
        waits = _called_waits(assets["daily_loss"][own], crew, visit[own], horizon)
        assets["breakdown_wait"][own] = np.minimum(gap / 2, waits)
        if (own := own & (assets["shutdown_only"] > 0)).any():
            stops = usable[usable["shutdown"] > 0]
            assets["usual_gap"][own], visit[own] = _routine(assets[own], stops, horizon)
    outage = assets["outage_days"] * (assets["downtime_cost"] + stops_group / 2)
    if assets["modes"].max() > 1:  # a mode that is seldom served mostly shares another's outage
        rates, whole = (assets["outage_days"] > 0) / assets["life"], assets["first_mode"]
        outage *= rates / np.maximum(np.bincount(whole, rates)[whole], 1e-300)
    assets["job_overhead"] = (visit + group["setup_cost"]) / 2 + outage
    levels = 1 + min(assets["max_repairs"].max(), _MOST_REPAIRS)
    tables = np.zeros((len(assets), levels, _POINTS + 1))
    # At each point, the chance of lasting to the next one, and for half the gap between slots.
    lasts = np.empty((len(assets), 2, _POINTS + 1))
    for law, own in laws:
        terms = assets[own, None].view(np.recarray)
        span, gap = law.span(terms, terms.usual_gap), terms.usual_gap
        used, assets["worth_span"][own] = span / _POINTS * np.arange(_POINTS + 1), span[:, 0]
        for k, days in enumerate((span / _POINTS, gap / 2)):
            lasts[own, k] = law.lasts(terms, gap, used, days)
    _fill(assets, lasts, np.empty(_POINTS + 1), tables)
    return tables if wanted else np.zeros((len(assets), 1, _POINTS + 1))


def _called_waits(loss: Array, crew: Array, visit: Array, horizon: int) -> Array | float:
    """The `breakdown_wait` with a crew that has these slots, for assets with this daily loss."""
    if not len(crew):
        return math.inf
    gaps = np.diff(np.unique(crew["day"]), prepend=-1, append=horizon)
    premium = np.maximum(0, crew["cost"].mean() - visit / 2)
    return (gaps * (gaps - 1)).sum() / (2 * horizon) + premium / np.maximum(loss, 1e-12)


def _routine(assets: Array, slots: Array, horizon: int) -> tuple[float, float]:
    """The usual days between slots, and a job's share of a visit. Call-outs do not count."""
    rates, gap, visit, cost = 1 / assets["life"], float(horizon), 0.0, math.inf
    price = np.average(assets["replacement_cost"], weights=rates)
    for limit in np.unique(slots["cost"])[::-1]:
        own = slots[slots["cost"] <= limit]
        days = horizon / len(np.unique(own["step"]))
        share = np.median(own["cost"]) / (1 + np.sum(days / assets["life"]))
        # With fewer slots, a job comes earlier or later than it should.
        stake = assets["replacement_cost"] + breakdown_cost(assets.view(np.recarray), 1, 0)
        mistimed = (stake + assets["daily_loss"] * days / 2) * days / (2 / rates + days)
        total = share + np.average(mistimed, weights=rates)
        if cost == math.inf or (total < cost and (visit - share) * days / gap > _CALL_OUT * price):
            gap, visit, cost = days, share, total
    return gap, visit


@inlined
def _between(row: Array, position: float) -> float:
    position = min(max(position, 0.0), _POINTS - 1e-9)
    below = int(position)
    return row[below] + (position - below) * (row[below + 1] - row[below])


@inlined
def _running(asset: Record, days: float, lasts: float, later: float) -> float:
    """The worth of running for so many days, with this chance of lasting, and then `later`."""
    if asset.mended:  # `lasts` is the chance of no failure, and it runs on after any
        failures = -math.log(max(lasts, 1e-300))
        return asset.daily_cost * days - breakdown_cost(asset, failures, 0) + later
    lived = days * (1 - lasts) / -math.log(max(lasts, 1e-300)) if lasts < 1 else days
    failure = breakdown_cost(asset, 1, 0) + asset.daily_loss * asset.breakdown_wait
    return asset.daily_cost * lived - (1 - lasts) * failure + lasts * later


@lean
def _solve(asset: Record, lasts: Array, gains: Array, table: Array) -> None:
    """Fill the table for the asset's present `daily_cost`, as if a slot were always at hand."""
    repair = job_cost(asset, REPAIR) + asset.job_overhead
    for k in range(_POINTS + 1):
        gains[k] = _running(asset, asset.worth_span / _POINTS, lasts[k], 0.0)
    for made in range(len(table) - 1, -1, -1):
        share = expected_recovery(asset, made)[0]
        later = max(0.0, gains[_POINTS] / max(1 - lasts[_POINTS], 1e-12))  # at a steady hazard
        later *= not asset.mended
        for k in range(_POINTS, -1, -1):
            later = max(0.0, gains[k] + max(lasts[k], asset.mended) * later)
            if made < len(table) - 1:
                later = max(later, _between(table[made + 1], repaired_age(k, share)) - repair)
            table[made, k] = later


@lean
def _fill(assets: Array, lasts: Array, gains: Array, tables: Array) -> None:
    for i in range(len(assets)):
        asset = assets[i]
        gap, table = asset.usual_gap, tables[i, : 1 + min(asset.max_repairs, _MOST_REPAIRS)]
        renewal = job_cost(asset, REPLACE) + asset.job_overhead
        low, high = 0.0, 4 * (renewal - _running(asset, 0.0, 0.0, 0.0)) / asset.life
        for _ in range(20 if asset.shock_rate or asset.mended else 0):  # many failures in a life
            asset.daily_cost = high
            _solve(asset, lasts[i, 0], gains, table)
            high *= 4 if table[0, 0] <= renewal else 1
        for _ in range(30):  # the rate at which a new asset is worth just its replacement
            asset.daily_cost = (low + high) / 2
            _solve(asset, lasts[i, 0], gains, table)
            if table[0, 0] > renewal:
                high = asset.daily_cost
            else:
                low = asset.daily_cost
        for made in range(len(table)):
            for k in range(_POINTS + 1):
                later = _between(table[made], k + gap / 2 / (asset.worth_span / _POINTS))
                gains[k] = _running(asset, gap / 2, lasts[i, 1, k], later)
            for k in range(_POINTS + 1):
                table[made, k] = gains[k]
