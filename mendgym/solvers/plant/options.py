"""What a job gains in all: what it saves its own asset, and what it does to its group and spares.

That depends on the jobs that are chosen so far, which stand in the beliefs' `action`.
"""

import math
from typing import NamedTuple

from mendgym.compiling import Array, inlined, lean, record
from mendgym.problem import places
from mendgym.problem.costs import (
    HOLD,
    INSPECT,
    JOB_NAMES,
    REPAIR,
    REPLACE,
    job_cost,
    job_hours,
)
from mendgym.problem.groups import chance_of_at_least, group_cost, spare_members
from mendgym.problem.modes import others_out, shared_days, stays_down
from mendgym.problem.site import NONE, Site
from mendgym.solvers.plant.prices import BUDGET, HOURS

_ACTIONS = len(JOB_NAMES)
# What each action `gains`, with a day down at `loss`, and the `gain` of the chosen one. `wanted` is
# the most that any would gain, and `denied` that if it found no room. `group_net` and `visit_net`
# are what today's jobs gain after the set-up and the visit. An asset that is `barred` gets no job.
CHOICE = record(
    ["gain", "loss", "wanted", "denied", "group_net", "visit_net"],
    ["barred", "is_candidate"],
    ("gains", "f8", _ACTIONS),
)

_EXACT_GROUP = 12  # members, beyond which the normal distribution counts those that are down


class Decision(NamedTuple):
    """One episode at one step with slots, while its jobs are chosen."""

    site: Site
    step: int
    beliefs: Array  # (N,)
    appraisals: Array  # (N,)
    choices: Array  # (N,)
    stores: Array  # (K,)
    is_open: Array  # for each of the step's slots, as are the next two
    prices: Array
    rooms: Array
    free: Array  # (K,) the spares that are left
    usual_loss: Array  # (N,) what the tables take a day down to cost
    scratch: Array  # (2, more than N and than the slots)


@lean
def chance_needed(site: Site, beliefs: Array, appraisals: Array, i: int, scratch: Array) -> float:
    """The chance that the asset's group cannot spare it, if it is down before its next slot."""
    number, own, chances = site.assets[i].group, appraisals[i], scratch[0]
    if number == NONE or site.groups[number].needed == 0:
        return 0.0
    group, count, mean = site.groups[number], 0, 0.0
    spare = spare_members(group)
    if spare == 0:
        return 1.0
    # An asset that is still to fail is down late in the wait, when others are likelier to be too.
    beyond = own.spare_wait + site.assets[i].outage_days
    days = own.gap / 2 + beyond if beliefs[i].failed else 2 * own.gap / 3 + beyond / 2
    counted = NONE
    for j in site.members[group.first : group.first + group.size]:
        whole = site.assets[j].first_mode
        if whole == site.assets[i].first_mode or whole == counted:
            continue
        if stays_down(beliefs, j):
            spare, counted = spare - 1, whole
        elif beliefs[j].action != REPAIR and beliefs[j].action != REPLACE:
            chances[count] = min(1.0, appraisals[j].hazard * days)
            count, mean = count + 1, mean + chances[count]
    if min(count, spare) > _EXACT_GROUP:
        return 0.5 * math.erfc((spare - 0.5 - mean) / math.sqrt(2 * mean + 1e-9))
    return chance_of_at_least(spare, chances[:count], scratch[1])


@inlined
def _daily_loss(now: Decision, i: int) -> float:
    """What a day down costs for this asset, as its group stands."""
    asset = now.site.assets[i]
    if asset.group == NONE:
        return asset.downtime_cost
    needed = chance_needed(now.site, now.beliefs, now.appraisals, i, now.scratch)
    return asset.downtime_cost + now.site.groups[asset.group].downtime_cost * needed


@inlined
def _outage_effects(now: Decision, i: int) -> tuple[float, float]:
    """For a group with standby: what the asset's outage costs it today, and what it would later.

    Later, the outage may meet those of the standbys that wait too.
    """
    site, asset, own = now.site, now.site.assets[i], now.appraisals[i].later_gain
    if not asset.outage_days or asset.group == NONE:
        return 0.0, 0.0
    group, rivals, total = site.groups[asset.group], 0, 0.0
    if not 0 < group.needed < group.size:
        return 0.0, 0.0
    for j in site.members[group.first : group.first + group.size]:
        if site.assets[j].first_mode == asset.first_mode:
            continue
        other, gain = now.beliefs[j], now.appraisals[j].later_gain
        if other.action == HOLD and site.assets[j].outage_days > 0 and gain > own / 2:
            rivals, total = rivals + 1, total + gain
    stop, spare = group_cost(group, 0, asset.outage_days), spare_members(group)
    stops = others_out(site, now.beliefs, i, now.step) == spare and not now.beliefs[i].failed
    today = group_cost(group, 0, asset.outage_days - shared_days(site, now.beliefs, i)) * stops
    return today, min(stop, min(own, total / rivals)) if rivals >= spare else 0.0


@inlined
def _last_spare(now: Decision, i: int) -> float:
    """What the others risk until their next slot, if this asset takes the last spare today."""
    site, asset, price = now.site, now.site.assets[i], 0.0
    # A new part here is as good a backup for its group as the spare was.
    is_backup = asset.group != NONE and spare_members(site.groups[asset.group]) > 0
    for j in range(len(site.assets)):
        other, own = site.assets[j], now.appraisals[j]
        if (
            other.part == asset.part
            and j != i
            and now.beliefs[j].action == HOLD
            and own.hazard > 1e-7
        ):
            is_backed = is_backup and other.group == asset.group
            loss = other.downtime_cost if is_backed else _daily_loss(now, j)
            price += own.hazard * own.gap * own.last_spare_wait * loss
    return price


@inlined
def _lasting_need(now: Decision, i: int, loss: float) -> float:
    """What it costs beyond the next slot that the group needs an asset that is down.

    The tables take it to be needed only now and then, and so they may leave it down for good.
    """
    steps, own, step = now.site.steps, now.appraisals[i], now.step
    while steps[step].day < steps[now.step].day + own.gap:
        step += 1
    then, end = steps[step], steps[-1]
    lasting = max(0.0, loss - now.usual_loss[i]) * (end.day - then.day)
    forced = then.weight * (own.regret + now.site.assets[i].job_overhead)
    return min(lasting * (then.weight + end.weight) / 2, forced) / steps[now.step].weight


@lean
def best_job(now: Decision, i: int) -> tuple[int, int, float, float]:
    """The job that gains most and has room, its slot and its gain; and the most of any job."""
    asset, own, choice = now.site.assets[i], now.appraisals[i], now.choices[i]
    best, best_slot, best_gain, best_score, most = HOLD, NONE, 0.0, -math.inf, 0.0
    if choice.barred:
        return best, best_slot, best_gain, most
    slots, choice.loss = places.slots_of(now.site, now.step), _daily_loss(now, i)
    need = _lasting_need(now, i, choice.loss) if own.regret > 0 else 0.0
    (stoppage, clash), failed = _outage_effects(now, i), now.beliefs[i].failed
    shared = asset.downtime_cost * shared_days(now.site, now.beliefs, i) if asset.modes > 1 else 0.0
    for action in range(REPAIR, _ACTIONS):
        gain = own.saves[action] + choice.loss * own.days[action] + need
        if action != INSPECT:
            gain += clash + shared
            gain -= stoppage * (gain > 0)
        if gain > 0 and action == REPLACE and asset.part != NONE and now.free[asset.part] <= 1:
            gain = gain - _last_spare(now, i) if now.free[asset.part] == 1 else 0.0
        choice.gains[action], most = gain, max(most, gain)
        slot = places.find_room(asset, failed, action, slots, now.rooms) if gain > 1e-9 else NONE
        if slot != NONE:
            score = gain - now.prices[slot, HOURS] * job_hours(asset, action)
            score -= now.prices[slot, BUDGET] * job_cost(asset, action)
            if not now.rooms[slots[slot].visit].paid and slots[slot].cost > slots[0].cost:
                score -= slots[slot].cost
            if score > best_score:
                best, best_slot, best_gain, best_score = action, slot, gain, score
    return best, best_slot, best_gain, most
