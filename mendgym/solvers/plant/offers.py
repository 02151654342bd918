"""What the rest of the plant offers one family at each stage: the chance of room, and its prices.

A job shares its visit and its set-up with others if they are served too. So at a stage the asset is
`WITH_GROUP`, `WITH_ANY` or `ALONE`, by the chances that the climate gives.
"""

import numpy as np

from mendgym.compiling import Record
from mendgym.problem.costs import (
    HOLD,
    JOB_NAMES,
    REPLACE,
    breakdown_cost,
    job_cost,
    job_hours,
    outage_days,
)
from mendgym.problem.groups import group_cost
from mendgym.problem.modes import shared_outage_cost
from mendgym.problem.site import Site, linked
from mendgym.problem.stock import stock_cost
from mendgym.solvers.plant.assumptions import Assumptions
from mendgym.solvers.plant.climate import Climate
from mendgym.solvers.plant.families import Family
from mendgym.solvers.plant.values import CALLED, DOWN, NEVER, WITH_GROUP, Offers, Stages

_ACTIONS = np.arange(len(JOB_NAMES))
_MOST_REFUSED = 0.8  # with no chance of room at all, no price could bring a job forward


def job_sizes(asset: Record) -> np.ndarray:
    """What each action takes of each of a slot's limits, (actions, limits)."""
    return np.column_stack(
        [_ACTIONS != HOLD, job_hours(asset, _ACTIONS), job_cost(asset, _ACTIONS)]
    )


def own_prices(site: Site, asset: Record, batch: float) -> np.ndarray:
    """What each action always costs, with its outage and its share of an order of this `batch`."""
    order = stock_cost(linked(site.spares, asset.part), 1, 0) / batch
    outage = breakdown_cost(asset, 0, outage_days(asset, _ACTIONS))
    return job_cost(asset, _ACTIONS) + outage + order * (_ACTIONS == REPLACE)


def offers_for(
    site: Site,
    stages: Stages,
    family: Family,
    climate: Climate,
    assumptions: Assumptions,
    prices: np.ndarray,
    batch: float,
) -> tuple[Offers, np.ndarray]:
    """The offers under these `prices` (slots, limits), and the jobs' best slots.

    Those are (S, working or down, actions).
    """
    asset, members, slots = family.asset, family.members, site.slots
    group, own = linked(site.groups, asset.group), own_prices(site, asset, batch)

    # For each slot: the chance that others pay for it, and what this asset pays if they do not.
    others = assumptions.company * (1 - 1 / len(site.assets))
    paid_for = np.minimum(1, others * climate.visited[slots["pattern"]]) * (slots["cost"] > 0)
    visit = assumptions.visit_share * climate.visit_share[slots["pattern"]] * slots["cost"]
    stops = outage_days(asset, _ACTIONS) * (group.needed == group["size"])
    setup = assumptions.setup_share * group_cost(group, 1, stops)
    with_group = min(1, assumptions.company * climate.accompanied[members].mean()) * setup.any()
    refused = min(_MOST_REFUSED, assumptions.crowding * climate.refused[members].mean())
    pinned, is_held = _pins(site, stages, family)
    crew, stopped = family.call_outs, shared_outage_cost(site.assets, asset)
    joined = min(1, assumptions.company * climate.stopped[members].mean()) * (stopped > 0)

    def offered(usable: np.ndarray) -> tuple[np.ndarray, ...]:
        room = np.where(usable, prices @ job_sizes(asset).T, NEVER)
        best = _cheapest_slots(site, stages, room + ((1 - paid_for) * visit)[:, None])
        with_any = (paid_for[best] * usable[best, _ACTIONS]).max(axis=1, initial=with_group)
        # A job may need another slot than the one that others pay for.
        unshared = 1 - np.minimum(1, paid_for[best] / np.maximum(with_any, 1e-9)[:, None])
        extras = [unshared * visit[best], unshared * visit[best] + setup, visit[best] + setup]
        costs = [room[best, _ACTIONS] + own + extra for extra in extras]
        costs.append(costs[WITH_GROUP] - stopped * (outage_days(asset, _ACTIONS) > 0))
        costs.append(own + group_cost(group, 1, stops) + crew.cost[:-1, None])
        # Another mode's job brings the visit and the set-up too, so it is a part of those chances.
        ends = np.column_stack([with_group + 0 * with_any, with_any, 1 + 0 * with_any])
        chances = np.diff(np.maximum(ends, joined), prepend=joined)
        chances = np.column_stack([chances, joined + 0 * with_any, 0 * with_any])
        chances *= ((1 - _all_cancelled(site, stages, usable)) * (1 - refused) * ~is_held)[:, None]
        return chances, np.stack(costs, axis=1), best

    working, if_down = offered(family.usable), family.if_down & (slots["on_call"] == 0)[:, None]
    down = working if np.array_equal(if_down, family.usable) else offered(if_down)
    chances, job_prices, best = (np.stack(both, axis=1) for both in zip(working, down, strict=True))
    chances[:, DOWN] *= 1 - crew.share[:-1, None]
    chances[:, DOWN, CALLED] = crew.share[:-1]

    needed = max(climate.needed[members].mean(), assumptions.exposure) * (group.needed > 0)
    loss = float(breakdown_cost(asset, 0, 1) + group_cost(group, 0, needed))
    failure = float(breakdown_cost(asset, 1, 0) + loss * climate.spare_wait[members].mean())
    troubles = failure, loss, loss + crew.covered[1:] * (asset.daily_cost - loss)
    return Offers(chances, job_prices, own, pinned, *troubles, int(asset.max_repairs)), best


def _first_slots(site: Site, stages: Stages) -> np.ndarray:
    return site.steps["first_slot"][stages.step[:-1]]


def _cheapest_slots(site: Site, stages: Stages, costs: np.ndarray) -> np.ndarray:
    """For each stage and action, the slot with the least of these costs (slots, actions)."""
    steps = np.broadcast_to(site.slots["step"][:, None], costs.shape)
    return np.lexsort((costs, steps), axis=0)[_first_slots(site, stages)]


def _all_cancelled(site: Site, stages: Stages, usable: np.ndarray) -> np.ndarray:
    """For each stage, the chance that none of its `usable` slots is left."""
    chances = np.where(usable.any(axis=1), site.slots["cancel_chance"], 1)
    return np.multiply.reduceat(chances, _first_slots(site, stages)) if len(chances) else chances


def _pins(site: Site, stages: Stages, family: Family) -> tuple[np.ndarray, np.ndarray]:
    """For each stage, the job that a family of one must have, and whether it is held."""
    pinned, is_held = np.zeros(len(stages.gap), np.int64), np.zeros(len(stages.gap), bool)
    first, count = family.asset.first_pin, family.asset.pins * (len(family.members) == 1)
    for pin in site.pins[first : first + count]:
        at = stages.step[:-1] == pin["step"]
        pinned[at] = np.maximum(pinned[at], pin["action"])
        is_held[at] |= pin["action"] == HOLD
    return pinned, is_held
