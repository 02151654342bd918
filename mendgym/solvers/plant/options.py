"""What each job would save today for each asset, as its group and the stock stand."""

import math
from typing import NamedTuple

from mendgym.beliefs.condition import survival
from mendgym.beliefs.plant import condition_of
from mendgym.compiling import Array, Record, formula, inner, record
from mendgym.problem import places
from mendgym.problem.costs import (
    HOLD,
    INSPECT,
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
    later_saving,
    next_stage,
)
from mendgym.solvers.plant.prices import BUDGET, HOURS
from mendgym.solvers.plant.values import APPEAL, RENEWAL, SURE_OF_GROUP, SURE_OF_VISIT

_ACTIONS = len(JOB_NAMES)
# For each action: what it `saves` apart from the days down, the `days` down that it spares, and
# what it `gains` in all, which is −inf if it cannot be done. `gain` is that of the chosen job.
# `hazard` is the chance per day of failing, and `loss` what a day down costs. If the asset waits,
# it saves `with_group` or `with_visit` by being sure of company at its next slot, and `urge` by
# a job then. `group_net` and `visit_net` are what today's jobs save after the set-up or the visit.
# `regret` is what it would cost to have to replace it next time, where the tables leave it down.
OPTION = record(
    [
        *("hazard", "gap", "loss", "gain", "wish", "denied", "want"),
        *("with_group", "with_visit", "urge", "group_net", "visit_net", "regret"),
    ],
    ["barred", "is_idle"],
    *((name, "f8", _ACTIONS) for name in ("saves", "days", "gains")),
)

_EXACT_GROUP = 12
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
    is_crowded: Array  # (1,): whether a job that would save has found no room


@formula
def is_down(today: Today, j: int) -> bool:
    """Whether the asset stays down after the jobs that are chosen so far."""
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
        if j != i and is_down(today, j):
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
        down += j != i and (is_down(today, j) or is_out)
    return group_cost(group, 0, days) * (
        down == spare_members(group) and not today.beliefs[i].failed
    )


@inner
def _clash(today: Today, desk: Desk, i: int) -> float:
    """What it costs if the asset waits, and its outage then meets those of its standbys."""
    site, asset, urge = today.site, today.site.assets[i], desk.options[i].urge
    if not (urge and asset.outage_days and asset.group != NONE and site.groups[asset.group].needed):
        return 0.0
    group, rivals, total = site.groups[asset.group], 0, 0.0
    for j in site.members[group.first : group.first + group.size]:
        is_waiting = j != i and today.beliefs[j].action == HOLD and site.assets[j].outage_days > 0
        if is_waiting and desk.options[j].urge > urge / 2:
            rivals, total = rivals + 1, total + desk.options[j].urge
    if not 0 < spare_members(group) <= rivals:
        return 0.0
    return min(group_cost(group, 0, asset.outage_days), urge, total / rivals)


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
def appraise_all(today: Today, desk: Desk, slots: Array, nudges: Array) -> None:
    """Fill in what each job saves. Unless they are empty, `nudges` (N, actions) add to that."""
    site = today.site
    for i, option in enumerate(desk.options):
        asset, belief, stage = site.assets[i], today.beliefs[i], next_stage(today, i)
        for action in range(REPAIR, _ACTIONS):
            option.saves[action] = option.gains[action] = -math.inf
            option.days[action] = 0.0
        is_urged = len(nudges) > 0 and max(nudges[i, 1], nudges[i, 2], nudges[i, 3]) > 0
        option.barred = option.is_idle = not (is_urged or _may_gain(today, option, i))
        held = down = math.nan
        option.with_group = option.with_visit = option.urge = option.regret = 0.0
        for action in range(REPAIR, REPAIR if option.is_idle else _ACTIONS):
            if action == REPLACE and asset.part != NONE and today.stores[asset.part].free <= 0:
                continue
            is_allowed = places.may_ask(site, asset, belief, action, today.step)
            if is_allowed and places.find_room(asset, action, slots, desk.rooms) != NONE:
                if math.isnan(held):
                    held, down, risk = appraise(today, i, HOLD, stage)
                    option.with_group = later_saving(today, i, SURE_OF_GROUP, stage, risk)
                    option.with_visit = later_saving(today, i, SURE_OF_VISIT, stage, risk)
                    option.urge = max(0.0, later_saving(today, i, APPEAL, stage, 0.0))
                    if belief.failed:
                        option.regret = -later_saving(today, i, RENEWAL, stage, 1.0)
                cost, days, _ = appraise(today, i, action, stage)
                option.saves[action], option.days[action] = held - cost, down - days
                if action == REPLACE and asset.part != NONE:  # a spare that is used is not kept
                    option.saves[action] += stock_cost(
                        site.spares[asset.part], 0, today.assumptions.thrift * option.gap
                    )
                if len(nudges):
                    option.saves[action] += nudges[i, action]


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
def _lasting_need(today: Today, option: Record, i: int, loss: float) -> float:
    """What it costs beyond the next slot that the group needs an asset that is down.

    The tables take it to be needed only now and then, and so they may leave it down for good.
    """
    site, member = today.site, today.tables.kin[i]
    excess = loss - member.money * today.tables.entries[member.family].daily_loss
    then, end = site.steps[today.tables.stage_steps[next_stage(today, i)]], site.steps[-1]
    lasting = max(0.0, excess) * (end.day - then.day) * (then.weight + end.weight) / 2
    forced = then.weight * (option.regret + site.assets[i].job_overhead)
    return min(lasting, forced) / site.steps[today.step].weight


@inner
def _gain(today: Today, desk: Desk, i: int, action: int, loss: float) -> float:
    option, part = desk.options[i], today.site.assets[i].part
    gain = option.saves[action] + loss * option.days[action]
    if option.regret > 0:
        gain += _lasting_need(today, option, i, loss)
    if action != INSPECT:
        gain += _clash(today, desk, i)
    if gain > 0:
        gain -= _stoppage(today, i, action)
    if gain > 0 and action == REPLACE and part != NONE:
        if desk.free[part] <= 0:
            return 0.0
        gain -= _last_spare(today, desk, i) if desk.free[part] == 1 else 0.0
    return gain


@inner
def best_job(today: Today, desk: Desk, slots: Array, i: int) -> tuple[int, int, float, float]:
    """The job that saves most and has room, its slot and its saving; and the most of any job."""
    site, option = today.site, desk.options[i]
    best, best_slot, best_gain, best_score, most = HOLD, NONE, 0.0, -math.inf, 0.0
    if option.barred or max(option.saves[1], option.saves[2], option.saves[3]) == -math.inf:
        return best, best_slot, best_gain, most
    asset, option.loss = site.assets[i], daily_loss(today, desk, i)
    for action in range(REPAIR, _ACTIONS):
        gain = option.gains[action] = _gain(today, desk, i, action, option.loss)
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
