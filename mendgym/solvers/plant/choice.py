"""Today's jobs: those that gain most, fit the slots, and pay for their visits and set-ups."""

import math

import numpy as np

from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, inlined, lean
from mendgym.problem import places
from mendgym.problem.costs import (
    HOLD,
    JOB_NAMES,
    REPAIR,
    REPLACE,
    job_cost,
    job_hours,
    outage_days,
)
from mendgym.problem.groups import group_cost, spare_members
from mendgym.problem.modes import stays_down
from mendgym.problem.site import NONE, Site
from mendgym.solvers.plant.appraisal import Today
from mendgym.solvers.plant.options import CHOICE, Decision, best_job, chance_needed

PINNED = 1e11  # only a pinned job gains this much
_ROUNDS, _ACTIONS = 3, len(JOB_NAMES)
_FOR_GOOD = 1 << 20  # days
_BY_DENSITY, _BY_GAIN = range(2)


def choose_jobs(today: Today, is_open: np.ndarray) -> np.ndarray:
    """Write each asset's job into its belief's `action`, and return the `CHOICE` records (B, N)."""
    known, site, step, own = today.known, today.known.site, int(today.steps), today.appraisals
    choices, prices = (
        np.zeros(own.shape, CHOICE),
        known.tables.prices[site.steps["first_slot"][step] :],
    )
    by_episode = (today.beliefs.records, own, choices, today.stores, is_open)
    rooms, free = np.zeros(is_open.shape[1], places.ROOM), np.zeros(len(site.spares), np.int64)
    shared = (prices, rooms, free, known.tables.daily_loss, _scratch(site, len(rooms)))
    # Work is put off as a whole only to a slot that costs no more.
    costs, stage = known.model.visit_costs, known.model.stage_from[step]
    may_wait = site.steps["is_stage"][step] and costs[stage + 1] <= costs[stage]
    patience = known.assumptions.patience * float(may_wait)
    factors = known.assumptions.opening, patience
    ranks, orders = np.empty((2, *own.shape)), np.zeros((2, 0, 0), np.int64)
    _choose.on_trust(site.arrays, step, by_episode, shared, factors, ranks, orders)
    orders = site.queue[np.argsort(ranks, kind="stable")]
    _choose.on_trust(site.arrays, step, by_episode, shared, factors, ranks, orders)
    return choices


def chances_needed(today: Today, asked: np.ndarray) -> np.ndarray:
    """`chance_needed` (B, N) after the chosen jobs, wherever it is `asked`."""
    site, needed = today.known.site, np.zeros(asked.shape)
    if len(site.groups):
        needed[asked] = 1
        _needed.on_trust(
            site.arrays, today.beliefs.records, today.appraisals, _scratch(site), needed
        )
    return needed


def _scratch(site: Site, rooms: int = 0) -> np.ndarray:
    return np.empty((2, max(len(site.assets), rooms) + 1))


@lean
def _needed(arrays: tuple, beliefs: Array, appraisals: Array, scratch: Array, out: Array) -> None:
    site = borrow(Site(*arrays))
    for b in range(len(out)):
        for i in range(out.shape[1]):
            if out[b, i]:
                out[b, i] = chance_needed(site, beliefs[b], appraisals[b], i, scratch)


@lean
def _choose(
    arrays: tuple,
    step: int,
    by_episode: tuple,
    shared: tuple,
    factors: tuple,
    ranks: Array,
    orders: Array,
) -> None:
    """Fill the `ranks` (2, B, N), or once they are sorted into `orders`, give out the room."""
    site, (beliefs, appraisals, choices, stores, is_open) = borrow(Site(*arrays)), by_episode
    for b in range(len(beliefs)):
        own: tuple = (site, step, beliefs[b], appraisals[b], choices[b], stores[b], is_open[b])
        now = borrow(Decision(*(own + shared)))
        _reopen(now)
        if not orders.shape[1]:
            _rank(now, ranks[:, b])
        elif choices[b, orders[_BY_DENSITY, b, 0]].is_candidate:
            first = 0.0
            for attempt in range(3):  # small jobs first can leave no room for a large one
                saving, is_crowded = _try_order(now, orders[attempt % 2, b], factors)
                if (saving >= first) if attempt else not is_crowded:
                    break
                first = saving
            _reopen(now)
            _seat(now)  # the workshop packs the jobs in its own order


@inlined
def _reopen(now: Decision) -> None:
    for k in range(len(now.rooms)):
        now.rooms[k].open = now.is_open[k]


@lean
def _seat(now: Decision) -> None:
    for k in range(len(now.free)):
        now.free[k] = now.stores[k].free
    places.seat(now.site, now.step, now.beliefs, now.rooms, now.free)


@lean
def _clear(now: Decision) -> None:
    """Start again from the pinned jobs alone."""
    beliefs, choices = now.beliefs, now.choices
    for i in range(len(beliefs)):
        beliefs[i].action = HOLD
    _seat(now)
    for i in range(len(beliefs)):
        choices[i].gain = math.inf if beliefs[i].action != HOLD else 0.0


@inlined
def share_of_room(asset: Record, action: int, slot: Record) -> float:
    """The largest share that the job takes of any of the slot's limits."""
    hours = job_hours(asset, action) / (slot.hours + 1e-9)
    budget = job_cost(asset, action) / (slot.budget + 1e-12)
    return max(max(1 / slot.places, hours), max(budget, 1e-9))


@lean
def _rank(now: Decision, ranks: Array) -> None:
    """Rule out what cannot be done. Then rank each asset of the queue, the most gainful lowest."""
    site, slots = now.site, places.slots_of(now.site, now.step)
    _clear(now)
    for i in range(len(site.assets)):
        own, choice, is_possible = now.appraisals[i], now.choices[i], False
        choice.group_net = choice.visit_net = math.nan
        for action in range(REPAIR, _ACTIONS):
            choice.gains[action] = -math.inf
            if own.saves[action] == -math.inf:
                continue
            if places.may_do(site, site.assets[i], now.beliefs[i], action, now.step, now.rooms):
                is_possible = True
            else:
                own.saves[action], own.days[action] = -math.inf, 0.0
        if not is_possible:
            own.with_group = own.with_visit = own.later_gain = own.regret = 0.0
            choice.barred = 1
    for k in range(len(site.queue)):
        i = site.queue[k]
        action, slot, gain, _ = best_job(now, i)
        own, choice = now.appraisals[i], now.choices[i]
        # A job that only an outage forbids may yet fit in, once the others are known.
        asset, saves = site.assets[i], max(own.saves[REPAIR], own.saves[REPLACE])
        if asset.modes > 1 and asset.outage_days:
            saves += asset.downtime_cost * asset.outage_days
            saves += choice.loss * max(own.days[REPAIR], own.days[REPLACE])
        choice.is_candidate = action != HOLD or saves > 0
        size = share_of_room(site.assets[i], action, slots[slot]) if action != HOLD else 1.0
        ranks[_BY_GAIN, k] = -gain if choice.is_candidate else math.inf
        ranks[_BY_DENSITY, k] = ranks[_BY_GAIN, k] / size


@lean
def _try_order(now: Decision, order: Array, factors: tuple) -> tuple[float, bool]:
    """Fill and drop in turn. Returns the net saving, and whether room was short."""
    _reopen(now)
    for i in range(len(order)):
        now.choices[i].barred = not now.choices[i].is_candidate
    saving, was_crowded = 0.0, False
    for attempt in range(_ROUNDS):
        was_crowded |= _fill(now, order) and attempt == 0
        # Where room is short, putting a visit off gains nothing.
        saving, dropped = _drop(now, factors[0], factors[1] * (not was_crowded))
        if not dropped:
            break
    return saving, was_crowded


@lean
def _fill(now: Decision, order: Array) -> bool:
    """Give out the room in this order. Returns whether a job that would gain found none."""
    slots, is_crowded = places.slots_of(now.site, now.step), False
    _clear(now)
    for i in order:
        asset, belief, choice = now.site.assets[i], now.beliefs[i], now.choices[i]
        if not choice.is_candidate:
            break
        if belief.action == HOLD:
            action, slot, choice.gain, most = best_job(now, i)
            is_crowded |= most > choice.gain + 1e-9
            if not choice.wanted:  # before any slot is given up for its cost
                choice.wanted, choice.denied = most, most * (action == HOLD)
            if action != HOLD:
                belief.action, belief.slot = action, slot
                places.take_room(asset, action, now.rooms[slot])
                now.rooms[slots[slot].visit].paid = 1
                if action == REPLACE and asset.part != NONE:
                    now.free[asset.part] -= 1
    return is_crowded


@lean
def _worth_waiting(now: Decision, assets: Array, cost: float, by_group: bool) -> float:
    """What today's jobs on these assets would save if they all shared this cost next time."""
    saving, gap = -cost, 0.0
    for i in assets:
        own = now.appraisals[i]
        if now.beliefs[i].action != HOLD:
            if gap and own.gap != gap:
                return 0.0
            saving += own.with_group - own.with_visit if by_group else own.with_visit
            gap = own.gap
    return max(0.0, saving)


@lean
def _drop_from_group(now: Decision, group: Record, opening: float, patience: float) -> bool:
    """Drop the jobs that do not pay for the set-up or for a longer stop. Returns whether any."""
    assets, beliefs, choices = now.site.assets, now.beliefs, now.choices
    members = now.site.members[group.first : group.first + group.size]
    stopped, longest, in_series = 0, 0, spare_members(group) == 0
    for i in members:
        days, out = (
            outage_days(assets[i], beliefs[i].action),
            beliefs[i].back_on - now.site.steps[now.step].day,
        )
        stopped = max(stopped, _FOR_GOOD if stays_down(beliefs, i) else out)
        stopped, longest = max(stopped, days * beliefs[i].failed), max(longest, days)
    later = _worth_waiting(now, members, group_cost(group, 1, longest * in_series), True)
    later *= patience * (stopped <= 0)
    best, best_net, best_cost, most = -1, later, 0.0, -math.inf
    limit = longest if in_series else _FOR_GOOD
    while limit >= 0:  # the longest outage that is kept
        gain, shorter = 0.0, -1
        for i in members:
            days = outage_days(assets[i], beliefs[i].action)
            if beliefs[i].action != HOLD and days <= limit:
                gain += min(choices[i].gain, 10 * PINNED)
                shorter = max(shorter, days) if days < limit and in_series else shorter
        cost = group_cost(group, 1, max(0, limit - stopped) * in_series)
        net = gain - opening * cost if gain > 0 else -math.inf
        if net > best_net:
            best, best_net, best_cost = limit, net, cost
        most, limit = max(most, net), shorter
    dropped, kept = False, 0.0
    for i in members:
        belief, choice = beliefs[i], choices[i]
        if most > -math.inf:
            choice.group_net = most - later
        if belief.action != HOLD and outage_days(assets[i], belief.action) > best:
            belief.action, choice.barred, choice.gain, dropped = HOLD, 1, 0.0, True
        kept += min(choice.gain, 10 * PINNED)
    for i in members:
        if best_cost and choices[i].gain:
            choices[i].gain *= (best_net - later) / kept
    return dropped


@lean
def _drop(now: Decision, opening: float, patience: float) -> tuple[float, bool]:
    """Drop what does not pay for its set-up or visit. Returns the saving, and whether any was."""
    slots, beliefs, choices = places.slots_of(now.site, now.step), now.beliefs, now.choices
    dropped, total, visit_gains = False, 0.0, now.scratch[0]
    for group in now.site.groups:
        if group.setup_cost or group.downtime_cost:
            dropped |= _drop_from_group(now, group, opening, patience)
    for k in range(len(slots)):
        visit_gains[k] = 0.0
    for i in range(len(beliefs)):
        if beliefs[i].action != HOLD:
            visit_gains[slots[beliefs[i].slot].visit] += choices[i].gain
    for k in range(len(slots)):
        gain, cost = visit_gains[slots[k].visit], slots[k].cost
        if not gain > 0:
            continue
        net = gain - opening * cost
        net -= patience * _worth_waiting(now, now.site.queue, cost, False) if cost else 0.0
        if net <= 0:
            now.rooms[k].open, dropped = 0, True
        total -= opening * cost * (now.rooms[k].open and 0 < visit_gains[k] < PINNED)
        for i in range(len(beliefs)):
            if beliefs[i].action != HOLD and beliefs[i].slot == k:
                choices[i].visit_net = net
    for i in range(len(beliefs)):
        if beliefs[i].action != HOLD and choices[i].gain < PINNED:
            beliefs[i].action *= now.rooms[beliefs[i].slot].open
            total += choices[i].gain * (beliefs[i].action != HOLD)
    return total, dropped
