"""How many spares to order today: one more, while that saves more than it costs to keep."""

import math

from mendgym.compiling import Record, inner, record
from mendgym.problem.costs import REPLACE, job_cost
from mendgym.problem.groups import count_one_more, spare_members
from mendgym.problem.site import NONE
from mendgym.problem.stock import stock_cost
from mendgym.solvers.plant.appraisal import Today, day_of, joining, look_ahead, shortage
from mendgym.solvers.plant.options import Desk, daily_loss, is_down
from mendgym.solvers.plant.values import URGE, WANT

# Why so many were ordered. `position` is the spares that there would be without the order, and
# `wanted` the mean demand. The last spare after it is used with the chance `last_used`, and one
# more would be with `next_used`. `missed` is the cost per day of lacking one.
REASONS = record(["wanted", "missed", "last_used", "next_used"], ["is_review", "position", "batch"])

_NEGLIGIBLE = 1e-5


@inner
def _position(today: Today, part: int, target: int) -> int:
    """The spares that there will be for the target stage, beyond today's jobs and the pins."""
    site, count = today.site, today.stores[part].stock
    for i, asset in enumerate(site.assets):
        count -= asset.part == part and today.beliefs[i].action == REPLACE
    reached = today.tables.stage_steps[target]
    soon = site.steps[reached].day + site.spares[part].lead_days / 2
    for step in range(today.step + 1, len(site.steps)):
        if site.steps[step].day > soon:
            break
        count += today.arriving[part, step] - site.supply[part, step].pinned * (step <= reached)
    return count


@inner
def _loss_without(today: Today, desk: Desk, i: int, target: int) -> float:
    """The daily loss from a standby that is down, if that pays for replacing it at the target.

    The tables take it to be needed only now and then, and so they may never want a spare for it.
    """
    site, asset = today.site, today.site.assets[i]
    if not is_down(today, i) or asset.group == NONE or not spare_members(site.groups[asset.group]):
        return 0.0
    loss, days = daily_loss(today, desk, i), site.rules[0].horizon - day_of(today, target)
    return loss * (loss * min(days, asset.life) > job_cost(asset, REPLACE) + asset.job_overhead)


@inner
def _find_wants(today: Today, desk: Desk, part: int, source: int, target: int) -> float:
    """Set each user's chance to `want` a spare by then. Returns what a day without costs them."""
    urge = 0.0
    for i, asset in enumerate(today.site.assets):
        if asset.part == part:
            risk, _, layer = look_ahead(today, i, today.beliefs[i].action, source)
            member, option = today.tables.kin[i], desk.options[i]
            option.want = min(1.0, shortage(today, i, WANT, layer, risk))
            if option.want > _NEGLIGIBLE:
                usual = member.money * today.tables.entries[member.family].daily_loss
                exposed = min(max((daily_loss(today, desk, i) + 1e-9) / (usual + 1e-9), 1.0), 30.0)
                urge += exposed * member.money * shortage(today, i, URGE, layer, risk)
            loss = _loss_without(today, desk, i, target) if option.want < 0.5 else 0.0
            if loss > 0:
                option.want, urge = 1.0, urge + loss
    return urge


@inner
def _add_joiners(today: Today, desk: Desk, part: int, target: int) -> float:
    """If one user will likely need a visit, others may want a spare so as to share it."""
    site, likeliest, urge = today.site, 0.0, 0.0
    for i, asset in enumerate(site.assets):
        likeliest = max(likeliest, desk.options[i].want * (asset.part == part))
    if (
        likeliest < 0.3
        or not site.slots[site.steps[today.tables.stage_steps[target]].first_slot].cost
    ):
        return 0.0
    for i, asset in enumerate(site.assets):
        option = desk.options[i]
        if asset.part == part and option.want < likeliest:
            chance, saving = joining(today, i, target)
            option.want += (1 - option.want) * likeliest * max(0.0, chance - option.want)
            urge += likeliest * saving / option.gap
    return urge


@inner
def choose_order(today: Today, desk: Desk, part: int, reasons: Record) -> int:
    """The quantity of one part, once today's jobs are chosen. It also fills in the `REASONS`."""
    site, tables = today.site, today.tables
    spare, demand, target = site.spares[part], tables.demand[part], tables.review[part, today.step]
    reasons.is_review = target != NONE
    if target == NONE:
        return 0
    position, source = _position(today, part, target), tables.stage_from[today.step + 1]
    counts = desk.counts[: min(len(desk.counts), max(0, position) + spare.most_ordered + 2)]
    for k in range(len(counts)):
        counts[k] = k == 0
    urge = _find_wants(today, desk, part, source, target)
    urge += _add_joiners(today, desk, part, target)
    wanted = 0.0
    for i, asset in enumerate(site.assets):
        if asset.part == part and desk.options[i].want > _NEGLIGIBLE:
            wanted += desk.options[i].want
            count_one_more(counts, desk.options[i].want)
    for _ in range(math.ceil(2 * demand.repeats)):  # short lives end more than once in a lead time
        count_one_more(counts, demand.repeats / math.ceil(2 * demand.repeats))
    missed = today.assumptions.stocking * urge / max(wanted, _NEGLIGIBLE)  # per spare and day
    needed, short = 0, 1 - counts[0]  # the chance that more than `needed` are wanted
    while (
        needed < len(counts) - 2
        and short > 0.002
        and short * missed > (1 - short) * stock_cost(spare, 0, 1)
    ):
        needed += 1
        short -= counts[needed]
    still_to_use = demand.rate * (site.rules[0].horizon - day_of(today, target))
    batch = min(demand.batch, math.ceil(still_to_use))
    quantity = min(max(needed - position, batch), spare.most_ordered) if needed > position else 0
    reasons.wanted, reasons.missed = wanted + demand.repeats, missed
    reasons.position, reasons.batch = position, batch
    reasons.last_used = reasons.next_used = 1.0
    for k in range(min(position + quantity + 1, len(counts))):
        reasons.last_used, reasons.next_used = reasons.next_used, reasons.next_used - counts[k]
    return quantity
