"""Today's jobs: those that save most, fit the slots, and pay for their visits and set-ups."""

import math
from typing import NamedTuple

import numpy as np

from mendgym.beliefs.condition import survival
from mendgym.beliefs.plant import condition_of
from mendgym.compiling import (
    Array,
    Record,
    allocating,
    formula,
    inner,
    record,
)
from mendgym.problem import places
from mendgym.problem.costs import (
    HOLD,
    JOB_NAMES,
    REPAIR,
    REPLACE,
    breakdown_cost,
    job_cost,
    job_hours,
    outage_days,
)
from mendgym.problem.groups import chance_of_at_least, group_cost, spare_members
from mendgym.problem.site import NONE
from mendgym.problem.stock import stock_cost
from mendgym.solvers.plant.appraisal import (
    Today,
    appeal,
    appraise,
    day_of,
    days_without_spare,
    next_stage,
)
from mendgym.solvers.plant.prices import BUDGET, HOURS

_ACTIONS = len(JOB_NAMES)
# For each action: what it `saves` apart from the days down, and the `days` down that it spares.
# `hazard` is the chance per day of failing. `gain` is what the chosen job saves in all.
OPTION = record(
    ["hazard", "gap", "gain", "wish", "denied", "want"],
    ["barred", "is_idle"],
    ("saves", "f8", _ACTIONS),
    ("days", "f8", _ACTIONS),
)
# Sums for each asset, from which the planner learns its `Climate`.
TALLY = record(["stages", "accompanied", "needed", "wanted", "refused", "hazard", "waits"], [])
VISITS = record(["offered", "used", "shares"], [])  # and for each pattern of slots

_ROUNDS, _EXACT_GROUP = 3, 12
_DOUBT = 2.0  # by so many times its risk and wear until the next slot, an appeal may be too low


class Desk(NamedTuple):
    """Scratch space."""

    options: Array  # (N,)
    rooms: Array
    is_open: Array  # (rooms,)
    worth: Array  # (rooms,): what each visit's jobs save
    free: Array  # (K,)
    chances: Array  # (N,)
    counts: Array  # (N + 1,)


@formula
def _is_down(today: Today, j: int) -> bool:
    return today.beliefs[j].failed and today.beliefs[j].action != REPLACE


@inner
def chance_needed(today: Today, desk: Desk, i: int) -> float:
    """The chance that the asset's group cannot spare it, if it is down before its next slot."""
    site, number = today.site, today.site.assets[i].group
    if number == NONE or site.groups[number].needed == 0:
        return 0.0
    group, count, spare = site.groups[number], 0, spare_members(site.groups[number])
    if spare == 0:
        return 1.0
    # An asset that is still to fail is down late in the wait, when others are likelier to be too.
    beyond = days_without_spare(today, i, next_stage(today, i), 0) + site.assets[i].outage_days
    gap, mean = desk.options[i].gap, 0.0
    days = gap / 2 + beyond if today.beliefs[i].failed else 2 * gap / 3 + beyond / 2
    for j in site.members[group.first : group.first + group.size]:
        if j != i and _is_down(today, j):
            spare -= 1
        elif j != i and today.beliefs[j].action not in (REPAIR, REPLACE):
            desk.chances[count] = min(1.0, desk.options[j].hazard * days)
            count, mean = count + 1, mean + desk.chances[count]
    if min(count, spare) > _EXACT_GROUP:
        return 0.5 * math.erfc((spare - 0.5 - mean) / math.sqrt(2 * mean + 1e-9))
    return chance_of_at_least(spare, desk.chances[:count], desk.counts)


@inner
def daily_loss(today: Today, desk: Desk, i: int) -> float:
    """What a day down costs for this asset, as its group stands."""
    asset = today.site.assets[i]
    loss = breakdown_cost(asset, 0, 1)
    if asset.group != NONE:
        loss += group_cost(today.site.groups[asset.group], 0, chance_needed(today, desk, i))
    return loss


@inner
def _stoppage(today: Today, i: int, action: int) -> float:
    """What the job's outage costs a group with standby, beside the jobs that are chosen so far."""
    site, asset = today.site, today.site.assets[i]
    days, now = outage_days(asset, action), site.steps[today.step].day
    if (
        not days
        or asset.group == NONE
        or not 0 < site.groups[asset.group].needed < site.groups[asset.group].size
    ):
        return 0.0
    group, down = site.groups[asset.group], 0
    for j in site.members[group.first : group.first + group.size]:
        other = today.beliefs[j]
        is_out = other.back_on > now or outage_days(site.assets[j], other.action) > 0
        down += j != i and (_is_down(today, j) or is_out)
    return group_cost(group, 0, days) * (
        down == spare_members(group) and not today.beliefs[i].failed
    )


@inner
def survey(today: Today, desk: Desk) -> None:
    """Fill in each asset's hazard, and forget earlier choices."""
    site = today.site
    for i, option in enumerate(desk.options):
        asset, belief = site.assets[i], today.beliefs[i]
        option.gap = day_of(today, next_stage(today, i)) - site.steps[today.step].day
        option.hazard, option.barred, option.gain, belief.action = 0.0, 0, 0.0, HOLD
        if not belief.failed:
            option.hazard = (
                1 - survival(asset, condition_of(asset, belief), option.gap)
            ) / option.gap


@formula
def _may_gain(today: Today, option: Record, i: int) -> bool:
    """Whether the asset has a slot today, and is near enough to a job to be worth appraising."""
    site, tables, member = today.site, today.tables, today.tables.kin[i]
    asset, stage = site.assets[i], tables.stage_from[today.step]
    if tables.next_job[member.family, stage] != stage or today.beliefs[i].failed:
        return tables.next_job[member.family, stage] == stage
    loss = breakdown_cost(asset, 0, 1)
    if asset.group != NONE:
        loss += group_cost(site.groups[asset.group], 0, 1)
    wait = days_without_spare(today, i, next_stage(today, i), 0)
    stake = breakdown_cost(asset, 1, 0) + loss * (option.gap + wait)
    kept = (
        0.0
        if asset.part == NONE
        else stock_cost(site.spares[asset.part], 0, today.assumptions.thrift)
    )
    margin = (_DOUBT * (option.hazard * stake + asset.daily_cost) + kept) * option.gap
    return appeal(today, i, stage, wait > 0) + margin > 0


@inner
def _appraise_all(today: Today, desk: Desk, slots: Array) -> None:
    site = today.site
    for i, option in enumerate(desk.options):
        asset, belief, stage = site.assets[i], today.beliefs[i], next_stage(today, i)
        for action in range(REPAIR, _ACTIONS):
            option.saves[action], option.days[action] = -math.inf, 0.0
        option.barred = option.is_idle = not _may_gain(today, option, i)
        held = down = math.nan
        for action in range(REPAIR, REPAIR if option.is_idle else _ACTIONS):
            if action == REPLACE and asset.part != NONE and today.stores[asset.part].free <= 0:
                continue
            is_allowed = places.may_ask(site, asset, belief, action, today.step)
            if is_allowed and places.find_room(asset, action, slots, desk.rooms) != NONE:
                if math.isnan(held):
                    held, down, _ = appraise(today, i, HOLD, stage)
                cost, days, _ = appraise(today, i, action, stage)
                option.saves[action], option.days[action] = held - cost, down - days
                if action == REPLACE and asset.part != NONE:  # a spare that is used is not kept
                    option.saves[action] += stock_cost(
                        site.spares[asset.part], 0, today.assumptions.thrift * option.gap
                    )


@inner
def _last_spare(today: Today, desk: Desk, i: int) -> float:
    """What the others risk until their next slot, if this asset takes the last spare today."""
    site, asset, price = today.site, today.site.assets[i], 0.0
    for j, other in enumerate(site.assets):
        option, is_waiting = desk.options[j], j != i and today.beliefs[j].action == HOLD
        if other.part == asset.part and is_waiting and option.hazard > 1e-7:
            # A new part here is as good a backup for its group as the spare was.
            is_backed = (
                other.group == asset.group != NONE and spare_members(site.groups[asset.group]) > 0
            )
            loss = breakdown_cost(other, 0, 1) if is_backed else daily_loss(today, desk, j)
            wait = days_without_spare(today, j, next_stage(today, j), today.stores[asset.part].free)
            price += option.hazard * option.gap * wait * loss
    return price


@inner
def _gain(today: Today, desk: Desk, i: int, action: int, loss: float) -> float:
    option, part = desk.options[i], today.site.assets[i].part
    gain = option.saves[action] + loss * option.days[action]
    if gain > 0:
        gain -= _stoppage(today, i, action)
    if gain > 0 and action == REPLACE and part != NONE:
        gain -= (
            gain
            if desk.free[part] <= 0
            else _last_spare(today, desk, i)
            if desk.free[part] == 1
            else 0.0
        )
    return gain


@inner
def _best_job(today: Today, desk: Desk, slots: Array, i: int) -> tuple[int, int, float, float]:
    """The job that saves most and has room, its slot and its saving; and the most of any job."""
    site, option = today.site, desk.options[i]
    best, best_slot, best_gain, best_score, most = HOLD, NONE, 0.0, -math.inf, 0.0
    if option.barred or max(option.saves[1], option.saves[2], option.saves[3]) == -math.inf:
        return best, best_slot, best_gain, most
    asset, loss = site.assets[i], daily_loss(today, desk, i)
    for action in range(REPAIR, _ACTIONS):
        gain = _gain(today, desk, i, action, loss)
        slot = places.find_room(asset, action, slots, desk.rooms) if gain > 1e-9 else NONE
        most = max(most, gain)
        if slot != NONE:
            price = today.tables.prices[site.steps[today.step].first_slot + slot]
            score = (
                gain
                - price[HOURS] * job_hours(asset, action)
                - price[BUDGET] * job_cost(asset, action)
            )
            score -= slots[slot].cost * (
                not desk.rooms[slots[slot].visit].paid and slots[slot].cost > slots[0].cost
            )
            if score > best_score:
                best, best_slot, best_gain, best_score = action, slot, gain, score
    return best, best_slot, best_gain, most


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
            action, slot, option.gain, wish = _best_job(today, desk, slots, i)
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
def _drop_from_group(today: Today, desk: Desk, group: Record) -> tuple[float, bool]:
    """Drop the jobs that do not pay for the set-up, or for stopping the group for longer.

    Returns what the group's work then costs, and whether any was dropped.
    """
    site, members = today.site, today.site.members[group.first : group.first + group.size]
    stopped, longest, now = 0, 0, site.steps[today.step].day
    for i in members:
        belief = today.beliefs[i]
        stopped = max(stopped, 1 << 20 if _is_down(today, i) else belief.back_on - now)
        stopped = max(stopped, outage_days(site.assets[i], belief.action) * belief.failed)
        longest = max(longest, outage_days(site.assets[i], belief.action))
    in_series = spare_members(group) == 0
    best, best_net, best_cost, limit = -1, 0.0, 0.0, longest if in_series else 1 << 20
    while limit >= 0:  # the longest outage that is kept
        gain, shorter = 0.0, -1
        for i in members:
            days = outage_days(site.assets[i], today.beliefs[i].action)
            if today.beliefs[i].action != HOLD and days <= limit:
                gain += min(desk.options[i].gain, 1e12)
                shorter = max(shorter, days) if days < limit and in_series else shorter
        cost = group_cost(group, 1, max(0, limit - stopped) * in_series)
        if gain > 0 and gain - today.assumptions.opening * cost > best_net:
            best, best_net, best_cost = limit, gain - today.assumptions.opening * cost, cost
        limit = shorter
    dropped = False
    for i in members:
        belief, option = today.beliefs[i], desk.options[i]
        if belief.action != HOLD and outage_days(site.assets[i], belief.action) > best:
            belief.action, option.barred, option.gain, dropped = HOLD, 1, 0.0, True
    kept = 0.0
    for i in members:
        kept += min(desk.options[i].gain, 1e12)
    for i in members if best_cost else members[:0]:
        desk.options[i].gain *= best_net / kept if desk.options[i].gain else 0.0
    return best_cost, dropped


@inner
def _drop(today: Today, desk: Desk, slots: Array) -> tuple[float, bool]:
    """Drop what does not pay for its set-up or visit. Returns the saving, and whether any was."""
    dropped, total = False, 0.0
    for group in today.site.groups:
        if group.setup_cost or group.downtime_cost:
            dropped |= _drop_from_group(today, desk, group)[1]
    for k in range(len(slots)):
        desk.worth[k] = 0.0
    for i, belief in enumerate(today.beliefs):
        if belief.action != HOLD:
            desk.worth[slots[belief.slot].visit] += desk.options[i].gain
    for k, slot in enumerate(slots):
        if 0 < desk.worth[slot.visit] <= today.assumptions.opening * slot.cost:
            desk.rooms[k].open, dropped = 0, True
    for i, belief in enumerate(today.beliefs):
        if belief.action != HOLD and desk.options[i].gain < 1e11:
            belief.action *= desk.rooms[belief.slot].open
            total += desk.options[i].gain * (belief.action != HOLD)
    for k, slot in enumerate(slots):
        total -= (
            today.assumptions.opening
            * slot.cost
            * (desk.rooms[k].open and 0 < desk.worth[k] < 1e11)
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
        saving, dropped = _drop(today, desk, slots)
        if not dropped:
            break
    return saving, was_crowded


@formula
def _share_of_room(asset: Record, action: int, slot: Record) -> float:
    shares = (
        1 / slot.places,
        job_hours(asset, action) / (slot.hours + 1e-9),
        job_cost(asset, action) / (slot.budget + 1e-12),
    )
    return max(shares[0], shares[1], shares[2], 1e-9)


@allocating
def choose_jobs(today: Today, desk: Desk, tally: Array, visits: Array) -> None:
    """Write each asset's job into its belief's `action`, and add to the tallies."""
    site, options = today.site, desk.options
    slots = places.slots_of(site, today.step)
    for k in range(len(slots)):
        desk.rooms[k].open = desk.is_open[k]
    _clear(today, desk, slots)
    _appraise_all(today, desk, slots)
    wanted, count = np.empty(len(options), np.int64), 0
    by_gain, by_density = np.empty(len(options)), np.empty(len(options))
    for i in site.queue:
        options[i].wish = options[i].denied = 0.0
        if options[i].is_idle:
            continue
        action, slot, gain, _ = _best_job(today, desk, slots, i)
        # A job that only a group's outage forbids may yet fit in, once the others are known.
        if action != HOLD or max(options[i].saves[REPAIR], options[i].saves[REPLACE]) > 0:
            size = _share_of_room(site.assets[i], action, slots[slot]) if action != HOLD else 1.0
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
    if len(tally):
        _count(today, desk, slots, tally, visits)


@inner
def _count(today: Today, desk: Desk, slots: Array, tally: Array, visits: Array) -> None:
    site = today.site
    for k, slot in enumerate(slots):
        if not desk.is_open[k]:
            continue
        jobs, own = 0, visits[slot.pattern]
        for belief in today.beliefs if desk.rooms[slot.visit].paid else today.beliefs[:0]:
            jobs += belief.action != HOLD and slots[belief.slot].visit == slot.visit
        own.offered, own.used = own.offered + 1, own.used + (jobs > 0)
        own.shares += 1 / jobs if jobs else 0.0
    for i, own in enumerate(tally):
        option, is_served = desk.options[i], today.beliefs[i].action != HOLD
        own.stages, own.needed = own.stages + 1, own.needed + chance_needed(today, desk, i)
        own.wanted += option.wish
        own.refused += option.denied * (not is_served)
        own.hazard += option.hazard
        own.waits += option.hazard * days_without_spare(today, i, next_stage(today, i), 0)
    for group in site.groups:
        members, served = site.members[group.first : group.first + group.size], 0
        for i in members:
            served += today.beliefs[i].action != HOLD
        for i in members:
            tally[i].accompanied += served > (today.beliefs[i].action != HOLD)
