"""What each action is expected to cost for one asset today: its own belief, then the tables."""

from typing import NamedTuple

from mendgym.beliefs.condition import Condition, after_job, breakdown
from mendgym.beliefs.plant import condition_of
from mendgym.compiling import Array, formula, inner
from mendgym.problem.costs import HOLD, INSPECT, REPLACE, breakdown_cost, job_cost, job_hours
from mendgym.problem.groups import group_cost, spare_members
from mendgym.problem.site import NONE, Site
from mendgym.solvers.plant.families import place_later
from mendgym.solvers.plant.prices import BUDGET, HOURS, PLACES
from mendgym.solvers.plant.tables import Assumptions, Tables
from mendgym.solvers.plant.values import APPEAL, LOSS, RENEWAL

_MEASURES = 3


class Today(NamedTuple):
    """One episode at one step, as the planner knows it."""

    site: Site
    tables: Tables
    assumptions: Assumptions
    step: int
    beliefs: Array  # (N,)
    stores: Array  # (K,)
    arriving: Array  # (K, T + 1)
    stencil: Array  # scratch


@formula
def day_of(today: Today, stage: int) -> int:
    """The day of a stage."""
    return today.site.steps[today.tables.stage_steps[stage]].day


@formula
def next_stage(today: Today, i: int) -> int:
    """The next stage with a slot for this asset, or the horizon."""
    tables = today.tables
    return tables.next_job[tables.kin[i].family, tables.stage_from[today.step + 1]]


@inner
def days_without_spare(today: Today, i: int, stage: int, taken: int) -> int:
    """For how long after `stage` the asset could not be replaced, once `taken` spares are gone."""
    site, tables, part = today.site, today.tables, today.site.assets[i].part
    if part == NONE:
        return 0
    step, stock = today.step, today.stores[part].free - taken
    while stock <= 0 and step < site.supply[part, today.step].arrival:
        step += 1
        stock += today.arriving[part, step]
    replacement = tables.next_replacement[tables.kin[i].family]
    return max(
        0, day_of(today, replacement[tables.stage_from[step]]) - day_of(today, replacement[stage])
    )


@inner
def look_ahead(today: Today, i: int, action: int, stage: int) -> tuple[float, float, int]:
    """After this action and a wait until `stage`: the risk, the days down, and the tables' layer.

    It leaves the stencil of the asset, if that lasts, in `today.stencil`.
    """
    site, tables = today.site, today.tables
    asset, belief, member = site.assets[i], today.beliefs[i], tables.kin[i]
    days, grid = (
        1.0 * (day_of(today, stage) - site.steps[today.step].day),
        tables.grids[member.family],
    )
    c: Condition = after_job(asset, condition_of(asset, belief), action)
    if belief.failed and action == HOLD:
        today.stencil[0].weight = 0.0
        return 1.0, days, 0
    risk, down = breakdown(asset, c, days)
    leader = site.assets[tables.entries[member.family].leader]
    place_later(asset, leader, grid, member.time, c, days, action == INSPECT, today.stencil)
    return risk, down, int(min(c.repairs, grid.depth - 1))


@formula
def _mean(today: Today, table: Array, start: int, nodes: int, risk: float) -> float:
    total = 0.0
    for entry in today.stencil:
        if entry.weight == 0:
            break
        total += entry.weight * table[start + entry.node]
    return (1 - risk) * total + risk * table[start + nodes - 1]


@formula
def shortage(today: Today, i: int, measure: int, layer: int, risk: float) -> float:
    """One measure of having no spare, over the stencil that `look_ahead` left."""
    tables, family = today.tables, today.tables.kin[i].family
    grid, table = tables.grids[family], tables.shortage_of[family, today.step]
    start = ((table * _MEASURES + measure) * grid.depth + layer) * grid.nodes
    return _mean(
        today, tables.shortages, tables.entries[family].shortages + start, grid.nodes, risk
    )


@formula
def later_saving(today: Today, i: int, kind: int, stage: int, risk: float) -> float:
    """One of the tables' `savings` at a stage, over the stencil that `look_ahead` left."""
    tables, member = today.tables, today.tables.kin[i]
    grid = tables.grids[member.family]
    layer = min(today.beliefs[i].repairs, grid.depth - 1)
    start = tables.entries[member.family].values + (stage * grid.depth + layer) * grid.nodes
    return member.money * _mean(today, tables.savings[kind], start, grid.nodes, risk)


@formula
def appeal(today: Today, i: int, stage: int, lacks_spare: bool) -> float:
    """Roughly the most that any job saves today, from the tables alone."""
    site, tables, member = today.site, today.tables, today.tables.kin[i]
    entry, grid, asset = tables.entries[member.family], tables.grids[member.family], site.assets[i]
    c, leader = condition_of(asset, today.beliefs[i]), site.assets[entry.leader]
    place_later(asset, leader, grid, member.time, c, 0.0, False, today.stencil)
    saving, layer = later_saving(today, i, APPEAL, stage, 0.0), min(c.repairs, grid.depth - 1)
    return saving + (member.money * shortage(today, i, LOSS, layer, 0.0) if lacks_spare else 0.0)


@inner
def joining(today: Today, i: int, stage: int) -> tuple[float, float]:
    """The chance that a replacement pays at a later stage whose visit is free, and its saving."""
    site, tables, member = today.site, today.tables, today.tables.kin[i]
    entry, grid, asset = tables.entries[member.family], tables.grids[member.family], site.assets[i]
    risk, _, layer = look_ahead(today, i, today.beliefs[i].action, stage)
    price = tables.prices[site.steps[tables.stage_steps[stage]].first_slot]
    extra = (
        price[PLACES]
        + price[HOURS] * job_hours(asset, REPLACE)
        + price[BUDGET] * job_cost(asset, REPLACE)
    )
    extra += 0.0 if asset.group == NONE else group_cost(site.groups[asset.group], 1, 0)
    start, chance, saving = entry.values + (stage * grid.depth + layer) * grid.nodes, 0.0, 0.0
    for own in today.stencil:
        if own.weight == 0:
            break
        gain = member.money * tables.savings[RENEWAL, start + own.node] - extra
        chance, saving = chance + own.weight * (gain > 0), saving + own.weight * max(gain, 0.0)
    return risk + (1 - risk) * chance, (1 - risk) * saving


@inner
def appraise(today: Today, i: int, action: int, stage: int) -> tuple[float, float, float]:
    """The cost of this action and of nothing more before `stage`, its days down, and its risk.

    The cost leaves out those days down, whose price depends on the rest of the group.
    """
    site, tables, member = today.site, today.tables, today.tables.kin[i]
    asset, entry, grid = site.assets[i], tables.entries[member.family], tables.grids[member.family]
    risk, down, layer = look_ahead(today, i, action, stage)
    caution = 1.0 if today.beliefs[i].failed and action == HOLD else today.assumptions.caution
    risk, down = min(1.0, caution * risk), caution * down
    start = entry.values + (stage * grid.depth + layer) * grid.nodes
    later = _mean(today, tables.values, start, grid.nodes, risk)
    wait = days_without_spare(today, i, stage, 0)
    if wait:
        share = min(1.0, wait / site.spares[asset.part].lead_days)
        later += share**2 * (1 - risk) * shortage(today, i, LOSS, layer, 0.0)
    discount = site.steps[tables.stage_steps[stage]].weight / site.steps[today.step].weight
    fails = 0.0 if today.beliefs[i].failed and action == HOLD else risk
    cost = member.money * (entry.jobs[action] + discount * later) + breakdown_cost(asset, fails, 0)
    # The tables price a job's outage for the asset, but not for a group that it leaves short.
    has_standby = asset.group != NONE and spare_members(site.groups[asset.group]) > 0
    return cost, down + risk * wait + fails * asset.outage_days * has_standby, risk
