"""The phases of a step that only a plant has: slots, spares, outages, groups and the bill."""

import numpy as np
from numba import uint64

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.envs.state import Yard
from mendgym.problem import chance, places, stock, worth
from mendgym.problem.costs import (
    HOLD,
    INSPECT,
    REPAIR,
    REPLACE,
    breakdown_cost,
    job_cost,
    outage_days,
)
from mendgym.problem.groups import days_short, group_cost
from mendgym.problem.recovery import expected_recovery, repaired_age, repaired_rul
from mendgym.problem.site import NONE
from mendgym.problem.wear import (
    AGE_ONLY,
    MONITORED,
    ageing_rul,
    days_to_failure,
    draw_luck,
    draw_wear,
    error_drift,
    lucky_life,
    true_rul,
)


@lean
def start(yard: Yard, episode: Record, parts: Array) -> None:
    """Draw a truth that the plant's tables could describe."""
    key, paid = episode.key, episode.paid
    episode.inspections = episode.setups = episode.group_days_down = episode.orders = 0
    paid.repairs = paid.replacements = paid.inspections = paid.workdays = paid.setups = 0.0
    paid.failures = paid.days_down = paid.group_days_down = 0.0
    paid.orders = paid.holding = paid.end_value = 0.0
    for asset, part in zip(yard.site.assets, parts):  # noqa: B905
        part.nominal, part.age, part.cost = asset.life, asset.age, 0.0
        part.repairs, part.failed, part.spread = asset.repairs, asset.failed, asset.rul_std
        part.replacements = part.fails = part.action = 0
        part.back_on = part.days_out = part.unread = 0
        level = chance.normal_cdf(-draw_luck(asset, key, chance.START, chance.GROUP_START, 0))
        part.rul, part.error = true_rul(asset.rul_mean, asset.rul_std, 0.0, min(level, 1 - 1e-12))
        part.estimate = 0.0 if asset.failed else max(0.0, asset.rul_mean)
        part.life = max(part.rul, draw_life(asset, key, part))
        if asset.kind == AGE_ONLY:
            draw_ageing(asset, key, part)
    for k, shelf in enumerate(yard.shelves):
        shelf.cost, shelf.stock, shelf.on_order, shelf.ordered = 0.0, 0, 0, 0
        for step, supply in enumerate(yard.site.supply[k]):
            yard.arriving[step, k] = supply.arriving
            shelf.on_order += supply.arriving
    _open_step(yard, key, 0)
    for i in range(len(yard.first_worths) if yard.site.rules[0].end_value else 0):
        yard.first_worths[i] = worth.opening_worth(_worth(yard, parts, i))


@inlined
def draw_life(asset: Record, key: np.uint64, part: Record) -> float:
    """Draw the life of the part that follows so many replacements."""
    luck = draw_luck(asset, key, chance.PART, chance.GROUP_PART, part.replacements)
    return lucky_life(asset, asset.life, luck)


@inlined
def draw_ageing(asset: Record, key: np.uint64, part: Record) -> None:
    """Draw the RUL of an age-only part anew, at the start or after a job."""
    count = (part.replacements << 16) | (part.repairs - asset.repairs * (part.replacements == 0))
    luck = draw_luck(asset, key, chance.AGEING, chance.GROUP_AGEING, count)
    part.rul = ageing_rul(asset, part.age, luck)
    part.estimate = 0.0 if part.failed else max(0.0, asset.life - part.age)


@inlined
def _open_step(yard: Yard, key: np.uint64, step: int) -> None:
    """The morning: orders arrive, and it becomes known which slots are cancelled."""
    site, is_over = yard.site, step == yard.site.rules[0].steps
    for k, shelf in enumerate(yard.shelves):
        arrived = 0 if is_over else yard.arriving[step, k]
        shelf.stock, shelf.on_order = shelf.stock + arrived, shelf.on_order - arrived
        yard.free[k] = stock.free_spares(site, k, step, shelf.stock, yard.arriving[:, k])
    if not is_over:
        slots = places.slots_of(site, step)
        places.clear_rooms(slots, yard.rooms)
        for k, slot in enumerate(slots):
            yard.rooms[k].open = not places.is_cancelled(slot, key)


@inlined
def grant(yard: Yard, episode: Record, parts: Array, requests: Array) -> int:
    """Set each part's action to what the slots and the stock allow, and count the jobs."""
    has_slots = len(places.slots_of(yard.site, episode.day)) > 0
    for i in range(uint64(len(parts))):
        parts[i].action = requests[i] * has_slots
    return places.seat(yard.site, episode.day, parts, yard.rooms, yard.free) if has_slots else 0


@inlined
def finish_job(yard: Yard, episode: Record, asset: Record, part: Record, share: float) -> None:
    """What a job does beyond a fleet's: to the age, to the shelf and to the days in service."""
    if part.action == INSPECT:
        episode.inspections += 1
        return
    part.days_out = outage_days(asset, part.action)
    part.back_on = places.slots_of(yard.site, episode.day)[part.slot].day + part.days_out
    if part.action == REPAIR:
        part.age = repaired_age(part.age, share)
        usual = expected_recovery(asset, part.repairs - 1)[0]
        part.estimate = max(part.estimate, repaired_rul(part.estimate, asset.life, usual))
    else:
        part.rul = part.life = draw_life(asset, episode.key, part)  # the group may share its luck
        part.age, part.estimate = 0.0, asset.life
        if asset.part != NONE:
            yard.shelves[asset.part].stock -= 1
    if asset.kind == AGE_ONLY:
        draw_ageing(asset, episode.key, part)


@inlined
def wear(yard: Yard, episode: Record, asset: Record, part: Record) -> int:
    """Wear a part through the step, and read it if it is monitored or inspected.

    Returns its days down. A part that fails is down from the next day.
    """
    step = uint64(episode.day)
    days = yard.site.steps[step + uint64(1)].day - yard.site.steps[step].day
    part.up_from = min(days, part.days_out)
    part.up_until, part.fails = part.up_from if part.failed else days, 0
    part.days_out -= part.up_from
    worked, part.unread = part.up_until - part.up_from, part.unread + days
    worn = float(worked) if asset.kind == AGE_ONLY else draw_wear(asset, episode.key, step, worked)
    if worked and part.rul < worn:
        worked, part.fails = days_to_failure(part.rul, worn, worked), 1
        part.up_until = part.up_from + worked
    part.rul -= worn
    part.age += worked * (asset.kind == AGE_ONLY)
    estimate = part.estimate - worked
    if asset.kind == MONITORED or part.action == INSPECT:
        rho = asset.noise_correlation
        kept, added = error_drift(rho if part.unread == 1 else rho**part.unread)
        z = chance.normal(episode.key, chance.ERROR, asset.number, step + uint64(1))
        part.error, part.unread = kept * part.error + added * z, 0
        estimate = part.rul + asset.rul_std * part.error
    part.estimate = 0.0 if part.failed or part.fails else max(0.0, estimate)
    return days - worked


@inlined
def _days_down(part: Record, days: int) -> int:
    return days - (part.up_until - part.up_from)


@inlined
def settle(yard: Yard, episode: Record, parts: Array, jobs: int, orders: Array) -> float:
    """Place the orders, pay for the step, and open the next. Returns the discounted cost."""
    site, step, paid = yard.site, episode.day, episode.paid
    weight, days = site.steps[step].weight, site.steps[step + 1].day - site.steps[step].day
    cost = _pay_for_jobs(yard, episode, parts, jobs, weight) if jobs else 0.0
    for k, shelf in enumerate(yard.shelves):
        spare = site.spares[k]
        least = stock.least_order(site, k, step, shelf.stock, yard.arriving[:, k])
        shelf.ordered = max(orders[k], least)
        if shelf.ordered:
            shelf.on_order += shelf.ordered
            yard.arriving[site.supply[k, step].arrival, k] += shelf.ordered
        ordering = weight * stock.stock_cost(spare, shelf.ordered > 0, 0)
        holding = weight * stock.stock_cost(spare, 0, shelf.stock * days)
        episode.orders += shelf.ordered > 0
        paid.orders, paid.holding = paid.orders + ordering, paid.holding + holding
        shelf.cost, cost = shelf.cost + ordering + holding, cost + ordering + holding
    failures = downtime = 0.0
    any_down = 0
    for i in range(uint64(len(parts))):
        asset, part = site.assets[i], parts[i]
        down = _days_down(part, days)
        failing = weight * breakdown_cost(asset, part.fails, 0)
        waiting = weight * breakdown_cost(asset, 0, down)
        part.cost += failing + waiting
        failures, downtime, any_down = failures + failing, downtime + waiting, any_down | down
    paid.failures, paid.days_down = paid.failures + failures, paid.days_down + downtime
    cost += failures + downtime
    if any_down:
        cost += _pay_for_groups(yard, episode, parts, days, weight)
    _open_step(yard, episode.key, step + 1)
    if step + 1 == site.rules[0].steps and site.rules[0].end_value:
        paid.end_value = _pay_for_lost_worth(yard, parts, site.steps[step + 1].weight)
        cost += paid.end_value
    return cost


@lean
def _pay_for_jobs(yard: Yard, episode: Record, parts: Array, jobs: int, weight: float) -> float:
    """Those who are served share the cost of the visits, and of their group's set-up."""
    site, paid, visits = yard.site, episode.paid, 0.0
    for k, slot in enumerate(places.slots_of(site, episode.day)):
        visits += weight * slot.cost * yard.rooms[k].paid
        episode.workdays += yard.rooms[k].paid
    paid.workdays, cost = paid.workdays + visits, visits
    for i, part in enumerate(parts):
        if part.action != HOLD:
            own = weight * job_cost(site.assets[i], part.action)
            paid.repairs += own * (part.action == REPAIR)
            paid.replacements += own * (part.action == REPLACE)
            paid.inspections += own * (part.action == INSPECT)
            part.cost, cost = part.cost + own + visits / jobs, cost + own
    for group in site.groups:
        members, served = site.members[group.first : group.first + group.size], 0
        for i in members:
            served += parts[i].action != HOLD
        setup = weight * group_cost(group, served > 0, 0)
        episode.setups += served > 0
        paid.setups, cost = paid.setups + setup, cost + setup
        for i in members:
            parts[i].cost += setup / max(1, served) * (parts[i].action != HOLD)
    return cost


@inlined
def _pay_for_groups(yard: Yard, episode: Record, parts: Array, days: int, weight: float) -> float:
    """The members that are down share what it costs that their group is short."""
    cost = 0.0
    for group in yard.site.groups:
        members = yard.site.members[group.first : group.first + group.size]
        short = days_short(group, members, parts, days)
        if short:
            own, down = weight * group_cost(group, 0, short), 0
            for i in members:
                down += _days_down(parts[uint64(i)], days)
            per_day = own / down
            for i in members:
                parts[uint64(i)].cost += per_day * _days_down(parts[uint64(i)], days)
            episode.group_days_down += short
            cost += own
    episode.paid.group_days_down += cost
    return cost


@lean
def _worth(yard: Yard, parts: Array, i: int) -> float:
    """The worth of an asset, or past the last of those, of a part's spares."""
    site = yard.site
    if i >= len(parts):
        shelf = yard.shelves[i - len(parts)]
        return worth.worth_of_spares(site.spares[i - len(parts)], shelf.stock + shelf.on_order)
    asset, part = site.assets[i], parts[i]
    if not (part.failed or part.fails):
        used = part.age if asset.kind == AGE_ONLY else asset.life - part.rul
        working = worth.worth_working(asset, site.worths[i], used, part.repairs)
        return working - worth.outage_loss(asset, part.days_out)
    if asset.part == NONE:
        return worth.worth_down(asset, 0.0)
    spare, shelf = site.spares[asset.part], yard.shelves[asset.part]
    return worth.worth_down(asset, worth.days_to_a_spare(spare, shelf.stock, shelf.on_order))


@lean
def _pay_for_lost_worth(yard: Yard, parts: Array, weight: float) -> float:
    cost = 0.0
    for i, first in enumerate(yard.first_worths):
        lost = first - weight * _worth(yard, parts, i)
        if i < len(parts):
            parts[i].cost += lost
        else:
            yard.shelves[i - len(parts)].cost += lost
        cost += lost
    return cost
