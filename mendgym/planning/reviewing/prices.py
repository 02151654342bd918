"""What each event costs an asset on its own, and how often it has a chance to be worked on."""

import numpy as np
from scipy import special

from mendgym.problem import places
from mendgym.problem.costs import INSPECT, REPLACE, breakdown_cost, job_cost
from mendgym.problem.site import Site, linked

_WHOLE_COSTS = ("planned", "failure", "inspection")  # with the outage, the wait and the visit
_DAYS_OUT = ("planned_days", "failure_days")
_GAPS = ("gap", "inspection_gap")  # the usual days between the slots that take such a planned job
PRICES = [(name, float) for name in (*_WHOLE_COSTS, *_DAYS_OUT, *_GAPS, "breakdown", "daily_loss")]
_INSPECTIONS_PER_LIFE = 5  # a guess for the crowding of slots, where the law suggests no interval


def prices_of(site: Site) -> np.ndarray:
    """(N,) `PRICES`. A job pays for a visit or a set-up as often as it would be the only one."""
    assets, prices = site.assets.view(np.recarray), np.zeros(len(site.assets), PRICES)
    usual = np.where(
        assets.usual_interval > 0, assets.usual_interval, assets.life / _INSPECTIONS_PER_LIFE
    )
    jobs_per_day = 1 / assets.life + assets.inspectable / usual
    gap, _, visit = _access(site, REPLACE, 0, jobs_per_day)
    _, wait, call_out = _access(site, REPLACE, 1, jobs_per_day)
    inspection_gap, _, round_trip = _access(site, INSPECT, 0, jobs_per_day)

    group = linked(site.groups, assets.group)
    mates = np.bincount(assets.group + 1, jobs_per_day)[assets.group + 1] - jobs_per_day
    setup = group.setup_cost * np.exp(-mates * gap)
    # A group with standby stops only if just so many others are down as it can spare.
    spare, down = group["size"] - group.needed, np.minimum(1, wait / assets.life)
    stops = np.minimum(1, special.binom(np.maximum(group["size"] - 1, 0), spare) * down**spare)
    loss = breakdown_cost(assets, 0, 1) + group.downtime_cost * stops

    job = job_cost(assets, REPLACE) + setup + loss * assets.outage_days
    renews = assets.mended == 0
    prices["breakdown"] = breakdown_cost(assets, 1, 0)
    prices["planned"], prices["planned_days"] = job + visit, assets.outage_days
    prices["failure"] = prices["breakdown"] + renews * (job + call_out + loss * wait)
    prices["failure_days"] = renews * (wait + assets.outage_days)
    prices["inspection"] = assets.inspectable * (job_cost(assets, INSPECT) + setup + round_trip)
    prices["daily_loss"], prices["gap"] = loss, gap
    prices["inspection_gap"] = np.where(assets.inspectable, inspection_gap, gap)
    return prices


def _access(site: Site, action: int, failed: int, jobs_per_day: np.ndarray) -> np.ndarray:
    """(3, N): the usual gap between the slots that take the job, the mean wait, and its visit."""
    slots, horizon = site.slots, int(site.rules[0]["horizon"])
    _, firsts, pattern = np.unique(slots["pattern"], return_index=True, return_inverse=True)
    fits = places.fitting(site.assets, slots[firsts], failed)[..., action]
    rows, row = np.unique(fits, axis=0, return_inverse=True)
    found = np.array([_calendar(slots[takes[pattern]], horizon) for takes in rows])[row].T
    company = ((rows @ rows.T) @ np.bincount(row, jobs_per_day))[row] - jobs_per_day
    found[2] *= np.exp(-np.maximum(company, 0) * found[0])
    return found


def _calendar(slots: np.ndarray, horizon: int) -> tuple[float, float, float]:
    """The gap, the wait and the visit's price that a random day meets. The calendar repeats."""
    if not len(slots):
        return horizon, horizon / 2, 0.0
    days, which = np.unique(slots["day"], return_inverse=True)
    gaps = np.diff(days, prepend=days[-1] - horizon)
    if len(days) > 1 and gaps[0] < 2 * gaps[1:].max():  # the horizon has cut this one at random
        gaps[0] = gaps[-1]
    costs, closed = np.full(len(days), np.inf), np.ones(len(days))
    np.minimum.at(costs, which, slots["cost"])
    np.multiply.at(closed, which, slots["cancel_chance"])
    gap, closed_share = np.average(gaps, weights=gaps), min(closed.mean(), 0.99)
    wait = (gap - 1) / 2 + gaps.mean() * closed_share / (1 - closed_share)
    return max(1, round(gap)), wait, np.average(costs, weights=gaps)
