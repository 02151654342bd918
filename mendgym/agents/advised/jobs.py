"""What the planner thinks each other job would save, once it has made room and paid its way."""

import math

from mendgym.agents.advised.layout import GATE, JOB, LOWEST, Standing, begin_row, soft
from mendgym.agents.components.reader import CHOICES, CLOSED, OPEN
from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.problem import places
from mendgym.problem.costs import HOLD, REPAIR, outage_days
from mendgym.problem.groups import group_cost, spare_members
from mendgym.problem.site import NONE, Site
from mendgym.solvers.plant.choice import PINNED, share_of_room

# Over a group, or last over the plant: the advised jobs, their gain and their longest outage, and
# what the other assets would gain today and at their next slot.
SUMS = record(["jobs", "gain", "outage", "wanted", "later_gain"], [])


@inlined
def _is_open(option: Record, action: int) -> bool:
    return math.isfinite(option.gains[action])


@inlined
def _best_gain(option: Record) -> float:
    return max(max(0.0, option.gains[1]), max(option.gains[2], option.gains[3]))


@lean
def _take_stock(site: Site, slots: Array, day: tuple, rooms: Array, sums: Array) -> None:
    """Fill the room that the advised jobs leave, and the `SUMS`."""
    beliefs, options, appraisals = day
    places.clear_rooms(slots, rooms)
    for own in sums:
        own.jobs = own.gain = own.outage = own.wanted = own.later_gain = 0.0
    for i, asset in enumerate(site.assets):
        job, option = beliefs[i].action, options[i]
        is_free = job != HOLD and option.gain < PINNED
        if job != HOLD:
            rooms[slots[beliefs[i].slot].visit].paid = 1
        if is_free:
            places.take_room(asset, job, rooms[beliefs[i].slot])
        for own in (sums[asset.group if asset.group != NONE else -2], sums[-1]):
            own.jobs += job != HOLD
            own.outage = max(own.outage, outage_days(asset, job))
            own.gain += option.gains[job] if is_free else 0.0
            if job == HOLD:
                own.wanted += _best_gain(option)
                own.later_gain += appraisals[i].later_gain


@lean
def _displaced(site: Site, slots: Array, day: tuple, i: int, action: int) -> float:
    """The least that the advised jobs would lose by making room for this one."""
    (beliefs, options, _), asset, least = day, site.assets[i], math.inf
    for j, other in enumerate(site.assets):
        job = beliefs[j].action
        if job != HOLD and options[j].gain < PINNED:
            slot = slots[beliefs[j].slot]
            if places.fits(asset, beliefs[i].failed, action, slot, slot):
                size = share_of_room(asset, action, slot) / share_of_room(other, job, slot)
                lost = max(0.0, options[j].gains[job])
                least = min(least, lost * max(1.0, size) if j != i else math.inf)
                if j == i and size <= 1:
                    return 0.0
    return least if least < math.inf else 0.0


@lean
def _unpaid(site: Site, sums: Array, i: int, action: int, wanted: float, visit: float) -> float:
    """What this job adds for a visit, a set-up and a stop, beyond what others wish to share."""
    asset = site.assets[i]
    unpaid = max(0.0, visit - (sums[-1].wanted - wanted))
    if asset.group != NONE:
        group, own = site.groups[asset.group], sums[asset.group]
        stop = max(0.0, outage_days(asset, action) - own.outage) * (spare_members(group) == 0)
        unpaid += max(0.0, group_cost(group, own.jobs == 0, stop) - (own.wanted - wanted))
    return unpaid


@lean
def _describe_asset(
    site: Site, slots: Array, day: tuple, scratch: tuple, i: int, head: Record, out: Record
) -> None:
    (beliefs, options, appraisals), (rooms, sums) = day, scratch
    thought, scale, appraisal = head.thought, head.scale, appraisals[i]
    asset, option, job = site.assets[i], options[i], beliefs[i].action
    out.advised[job], thought[job], head.advised = 2.0, 0.0, job
    gain, wanted = option.gains[job] if job != HOLD else 0.0, _best_gain(option) * (job == HOLD)
    if job != HOLD:
        lost = gain
        for net in (option.group_net, option.visit_net):
            lost = net if net < lost else lost  # either may be NaN
        thought[HOLD] = -lost / scale
    for action in range(REPAIR, CHOICES):
        if _is_open(option, action):
            k = action - REPAIR
            out.legal[k], out.gains[k] = 1.0, soft(option.gains[action] / scale)
            if action != job:
                slot, visit = places.find_room(asset, beliefs[i].failed, action, slots, rooms), 0.0
                if slot != NONE and job == HOLD and not rooms[slots[slot].visit].paid:
                    visit = slots[slot].cost
                displaced = _displaced(site, slots, day, i, action) if slot == NONE else 0.0
                unpaid = _unpaid(site, sums, i, action, wanted, visit)
                thought[action] = (option.gains[action] - gain - unpaid - displaced) / scale
                out.unpaid[k], out.displaced[k] = soft(unpaid / scale), soft(displaced / scale)
    for action in range(CHOICES):
        if thought[action] > -math.inf:
            out.thought[action] = soft(min(max(thought[action], LOWEST), -LOWEST))
            thought[action] = min(max(thought[action], LOWEST), 0.0)
    out.with_group = soft(appraisal.with_group / scale)
    out.with_visit = soft(appraisal.with_visit / scale)
    out.urge, out.regret = soft(appraisal.later_gain / scale), soft(appraisal.regret / scale)
    out.group_net = 0.0 if math.isnan(option.group_net) else soft(option.group_net / scale)
    out.visit_net = 0.0 if math.isnan(option.visit_net) else soft(option.visit_net / scale)
    out.loss = soft(option.loss * appraisal.gap / scale / 5)
    if asset.group != NONE:
        mates = sums[asset.group]
        out.mates_work = min(2.0, mates.jobs - (job != HOLD))
        out.mates_wish = soft((mates.wanted - wanted) / scale)
        out.mates_urge = soft((mates.later_gain - appraisal.later_gain * (job == HOLD)) / scale)


@inlined
def _has_choice(option: Record) -> bool:
    is_free = option.gain < PINNED
    return is_free and (_is_open(option, 1) or _is_open(option, 2) or _is_open(option, 3))


@lean
def describe_jobs(
    arrays: tuple, standing: tuple, step: int, known: tuple, scratch: tuple, to: tuple
) -> int:
    """Fill the heads of the jobs and of the gates, and return how many there are.

    `to` is the blank `HEAD` records, and the blank rows both as records and as numbers.
    """
    site, fixed = borrow(Site(*arrays)), Standing(*standing)
    (beliefs, appraisals, options, is_open, own), (heads, named, rows) = known, to
    slots, n, count = places.slots_of(site, step), len(site.assets), 0
    (rooms, sums), usual = scratch, 0.0
    for i in range(n):
        usual += fixed.scales[i] / n
    for m in range(len(beliefs)):
        day = (beliefs[m], options[m], appraisals[m])
        first, squares, denied, free = count, 1e-6, 0.0, 0
        for k, room in enumerate(rooms):
            room.open = is_open[m, k]
        _take_stock(site, slots, day, rooms, sums)
        for i in range(n):
            if _has_choice(options[m, i]):
                head, scale = heads[count], fixed.scales[i]
                head.episode, head.head, head.kind, head.scale = m, 1 + i, JOB, scale
                begin_row(named[count], own[m, i], fixed.habits[i], 1.0)
                _describe_asset(site, slots, day, (rooms, sums), i, head, named[count])
                works, count = head.advised != HOLD, count + 1
                free, squares = free + works, squares + works * scale**2
                denied += options[m, i].denied / scale
        visits, whole = 0.0, math.sqrt(squares)
        for k, slot in enumerate(slots):
            visits += slot.cost * rooms[k].paid * (free == sums[-1].jobs)
        closing = min(max((visits - sums[-1].gain) / whole, LOWEST), 0.0)
        if free > 1:  # one job alone is called off by its own head
            gate = heads[count]
            gate.episode, gate.head, gate.kind, gate.scale, gate.advised = m, 0, GATE, whole, OPEN
            gate.thought[OPEN], gate.thought[CLOSED] = 0.0, closing
            for r in range(first, count):
                for column in range(rows.shape[1] if heads[r].advised != HOLD else 0):
                    rows[count, column] += rows[r, column] / free
            count += 1
        for out in named[first:count]:
            out.jobs, out.gain = math.tanh(sums[-1].jobs / 3), soft(sums[-1].gain / whole)
            out.denied, out.closing = soft(denied / n), soft(closing)
            out.all_urge = soft(min(1.0, sums[-1].later_gain / usual / 4))
            out.cancelled = 4 * slots[0].cancel_chance
    return count
