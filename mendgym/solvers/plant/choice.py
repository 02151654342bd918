"""Today's jobs: those that save most, fit the slots, and pay for their visits and set-ups."""

import math

import numpy as np

from mendgym.compiling import Array, Record, allocating, formula, inner
from mendgym.problem import places
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, job_cost, job_hours, outage_days
from mendgym.problem.groups import group_cost, spare_members
from mendgym.problem.site import NONE
from mendgym.solvers.plant.appraisal import Today
from mendgym.solvers.plant.options import Desk, appraise_all, best_job, is_down

PINNED = 1e11  # only a pinned job gains this much
_ROUNDS = 3


@inner
def _clear(today: Today, desk: Desk, slots: Array) -> None:
    """Start again from the pinned jobs alone."""
    for belief in today.beliefs:
        belief.action = HOLD
    for k, store in enumerate(today.stores):
        desk.free[k] = store.free
    places.seat(today.site, today.step, today.beliefs, desk.rooms, desk.free)
    for i, option in enumerate(desk.options):
        option.gain = math.inf if today.beliefs[i].action != HOLD else 0.0


@inner
def _fill(today: Today, desk: Desk, slots: Array, order: Array) -> bool:
    """Give out the room in this order. Returns whether a job that would save found none."""
    _clear(today, desk, slots)
    is_crowded = False
    for i in order:
        asset, belief, option = today.site.assets[i], today.beliefs[i], desk.options[i]
        if belief.action == HOLD:
            action, slot, option.gain, wish = best_job(today, desk, slots, i)
            is_crowded |= wish > option.gain + 1e-9
            if not option.wish:  # before any slot is given up for its cost
                option.wish, option.denied = wish, wish * (action == HOLD)
            if action != HOLD:
                belief.action, belief.slot = action, slot
                places.take_room(asset, action, desk.rooms[slot])
                desk.rooms[slots[slot].visit].paid = 1
                if action == REPLACE and asset.part != NONE:
                    desk.free[asset.part] -= 1
    return is_crowded


@inner
def _worth_waiting(today: Today, desk: Desk, assets: Array, cost: float, by_group: bool) -> float:
    """What today's jobs on these assets would save if they all shared this cost next time."""
    saving, gap = -cost, 0.0
    for i in assets:
        option = desk.options[i]
        if today.beliefs[i].action != HOLD:
            if gap and option.gap != gap:
                return 0.0
            saving += option.with_group - option.with_visit if by_group else option.with_visit
            gap = option.gap
    return today.assumptions.patience * max(0.0, saving) * (not desk.is_crowded[0])


@inner
def _drop_from_group(today: Today, desk: Desk, group: Record) -> bool:
    """Drop the jobs that do not pay for the set-up or for a longer stop. Returns whether any."""
    site, members = today.site, today.site.members[group.first : group.first + group.size]
    stopped, longest, now = 0, 0, site.steps[today.step].day
    for i in members:
        belief = today.beliefs[i]
        stopped = max(stopped, 1 << 20 if is_down(today, i) else belief.back_on - now)
        stopped = max(stopped, outage_days(site.assets[i], belief.action) * belief.failed)
        longest = max(longest, outage_days(site.assets[i], belief.action))
    in_series = spare_members(group) == 0
    later = _worth_waiting(today, desk, members, group_cost(group, 1, longest * in_series), True)
    later *= stopped <= 0
    best, best_net, best_cost, limit = -1, later, 0.0, longest if in_series else 1 << 20
    most = -math.inf
    while limit >= 0:  # the longest outage that is kept
        gain, shorter = 0.0, -1
        for i in members:
            days = outage_days(site.assets[i], today.beliefs[i].action)
            if today.beliefs[i].action != HOLD and days <= limit:
                gain += min(desk.options[i].gain, 10 * PINNED)
                shorter = max(shorter, days) if days < limit and in_series else shorter
        cost = group_cost(group, 1, max(0, limit - stopped) * in_series)
        net = gain - today.assumptions.opening * cost if gain > 0 else -math.inf
        if net > best_net:
            best, best_net, best_cost = limit, net, cost
        most = max(most, net)
        limit = shorter
    dropped = False
    for i in members:
        belief, option = today.beliefs[i], desk.options[i]
        if most > -math.inf:
            option.group_net = most - later
        if belief.action != HOLD and outage_days(site.assets[i], belief.action) > best:
            belief.action, option.barred, option.gain, dropped = HOLD, 1, 0.0, True
    kept = 0.0
    for i in members:
        kept += min(desk.options[i].gain, 10 * PINNED)
    for i in members if best_cost else members[:0]:
        desk.options[i].gain *= (best_net - later) / kept if desk.options[i].gain else 0.0
    return dropped


@inner
def _drop(today: Today, desk: Desk, slots: Array) -> tuple[float, bool]:
    """Drop what does not pay for its set-up or visit. Returns the saving, and whether any was."""
    dropped, total = False, 0.0
    for group in today.site.groups:
        if group.setup_cost or group.downtime_cost:
            dropped |= _drop_from_group(today, desk, group)
    for k in range(len(slots)):
        desk.worth[k] = 0.0
    for i, belief in enumerate(today.beliefs):
        if belief.action != HOLD:
            desk.worth[slots[belief.slot].visit] += desk.options[i].gain
    for k, slot in enumerate(slots):
        if not desk.worth[slot.visit] > 0:
            continue
        net = desk.worth[slot.visit] - today.assumptions.opening * slot.cost
        net -= _worth_waiting(today, desk, today.site.queue, slot.cost, False) if slot.cost else 0.0
        if net <= 0:
            desk.rooms[k].open, dropped = 0, True
        for i, belief in enumerate(today.beliefs):
            if belief.action != HOLD and belief.slot == k:
                desk.options[i].visit_net = net
    for i, belief in enumerate(today.beliefs):
        if belief.action != HOLD and desk.options[i].gain < PINNED:
            belief.action *= desk.rooms[belief.slot].open
            total += desk.options[i].gain * (belief.action != HOLD)
    for k, slot in enumerate(slots):
        total -= (
            today.assumptions.opening
            * slot.cost
            * (desk.rooms[k].open and 0 < desk.worth[k] < PINNED)
        )
    return total, dropped


@inner
def _try_order(today: Today, desk: Desk, slots: Array, order: Array) -> tuple[float, bool]:
    """Fill and drop in turn. Returns the net saving, and whether room was short."""
    for k in range(len(slots)):
        desk.rooms[k].open = desk.is_open[k]
    for option in desk.options:
        option.barred = option.is_idle
    saving, was_crowded = 0.0, False
    for attempt in range(_ROUNDS):
        is_crowded = _fill(today, desk, slots, order)
        was_crowded |= is_crowded and attempt == 0
        desk.is_crowded[0] = was_crowded
        saving, dropped = _drop(today, desk, slots)
        if not dropped:
            break
    return saving, was_crowded


@formula
def share_of_room(asset: Record, action: int, slot: Record) -> float:
    """The largest share that the job takes of any of the slot's limits."""
    shares = (
        1 / slot.places,
        job_hours(asset, action) / (slot.hours + 1e-9),
        job_cost(asset, action) / (slot.budget + 1e-12),
    )
    return max(shares[0], shares[1], shares[2], 1e-9)


@allocating
def choose_jobs(today: Today, desk: Desk, nudges: Array) -> None:
    """Write each asset's job into its belief's `action`."""
    site, options = today.site, desk.options
    slots = places.slots_of(site, today.step)
    for k in range(len(slots)):
        desk.rooms[k].open = desk.is_open[k]
    _clear(today, desk, slots)
    appraise_all(today, desk, slots, nudges)
    wanted, count = np.empty(len(options), np.int64), 0
    by_gain, by_density = np.empty(len(options)), np.empty(len(options))
    for i in site.queue:
        options[i].wish = options[i].denied = 0.0
        options[i].group_net = options[i].visit_net = math.nan
        if options[i].is_idle:
            continue
        action, slot, gain, _ = best_job(today, desk, slots, i)
        # A job that only a group's outage forbids may yet fit in, once the others are known.
        if action != HOLD or max(options[i].saves[REPAIR], options[i].saves[REPLACE]) > 0:
            size = share_of_room(site.assets[i], action, slots[slot]) if action != HOLD else 1.0
            wanted[count], by_gain[count], by_density[count] = i, -gain, -gain / size
            count += 1
    if count:
        dense = wanted[np.argsort(by_density[:count], kind="mergesort")]
        saving, is_crowded = _try_order(today, desk, slots, dense)
        if is_crowded:  # small jobs first can leave no room for a large one
            large = wanted[np.argsort(by_gain[:count], kind="mergesort")]
            if _try_order(today, desk, slots, large)[0] < saving:
                _try_order(today, desk, slots, dense)
    # The workshop packs the jobs in its own order, so see that they fit that way too.
    for k in range(len(slots)):
        desk.rooms[k].open = desk.is_open[k]
    for k, store in enumerate(today.stores):
        desk.free[k] = store.free
    places.seat(site, today.step, today.beliefs, desk.rooms, desk.free)
