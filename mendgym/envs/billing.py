"""The bill of a plant's step, discounted, and shared out to the assets and the shelves."""

from numba import uint64

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.envs.state import Workshop
from mendgym.problem import places, stock, terminal_value
from mendgym.problem.costs import HOLD, INSPECT, REPAIR, REPLACE, breakdown_cost, job_cost
from mendgym.problem.groups import days_short, group_cost
from mendgym.problem.site import NONE, Site


@inlined
def pay_for_step(site: Site, shop: Workshop, b: int, orders: Array) -> float:
    """Place the orders, and return what the step costs."""
    episode, parts, assets = shop.episodes[b], shop.parts[b], site.assets
    step, paid = episode.day, episode.paid
    weight, days = site.steps[step].weight, site.steps[step + 1].day - site.steps[step].day
    cost = _pay_for_jobs(site, episode, parts, shop.rooms[b]) if episode.jobs else 0.0
    if site.steps[step].task_cost or site.steps[step].visit_cost:
        cost += _pay_for_tasks(site.steps[step], paid, parts)
    for k in range(len(orders)):
        spare, shelf = site.spares[k], shop.shelves[b, k]
        least = stock.least_order(site, k, step, shelf.stock, shop.arriving[:, b, k])
        shelf.ordered = max(orders[k], least)
        if shelf.ordered:
            shelf.on_order += shelf.ordered
            shop.arriving[site.supply[k, step].arrival, b, k] += shelf.ordered
        ordering = weight * stock.stock_cost(spare, int(shelf.ordered > 0), 0)
        holding = weight * stock.stock_cost(spare, 0, shelf.stock * days)
        episode.orders += shelf.ordered > 0
        paid.orders, paid.holding = paid.orders + ordering, paid.holding + holding
        shelf.cost, cost = shelf.cost + ordering + holding, cost + ordering + holding
    failures = downtime = 0.0
    any_down = False
    for i in range(uint64(len(parts))):
        part, down = parts[i], _days_down(parts[i], days)
        if down or part.fails:
            failing = weight * breakdown_cost(assets[i], part.fails, 0)
            waiting = weight * breakdown_cost(assets[i], 0, down)
            part.cost += failing + waiting
            episode.failures += part.fails
            episode.days_down += down
            failures, downtime, any_down = failures + failing, downtime + waiting, True
    paid.failures, paid.days_down = paid.failures + failures, paid.days_down + downtime
    cost += failures + downtime
    return cost + _pay_for_groups(site, episode, parts, days) if any_down else cost


@lean
def _pay_for_tasks(step: Record, paid: Record, parts: Array) -> float:
    tasks, visits = step.weight * step.task_cost, step.weight * step.visit_cost
    paid.tasks, paid.workdays = paid.tasks + tasks, paid.workdays + visits
    for part in parts:
        part.cost += (tasks + visits) / len(parts)
    return tasks + visits


@inlined
def _days_down(part: Record, days: int) -> int:
    return days - (part.up_until - part.up_from)


@lean
def _pay_for_jobs(site: Site, episode: Record, parts: Array, rooms: Array) -> float:
    """Those who are served share the cost of the visits, and of their group's set-up."""
    paid, visits, weight = episode.paid, 0.0, site.steps[episode.day].weight
    slots = places.slots_of(site, episode.day)
    for k in range(len(slots)):
        visits += weight * slots[k].cost * rooms[k].paid
        episode.workdays += rooms[k].paid
    paid.workdays, cost = paid.workdays + visits, visits
    for i in range(len(parts)):
        part = parts[i]
        if part.action != HOLD:
            own = weight * job_cost(site.assets[i], part.action)
            paid.repairs += own * (part.action == REPAIR)
            paid.replacements += own * (part.action == REPLACE)
            paid.inspections += own * (part.action == INSPECT)
            part.cost, cost = part.cost + own + visits / episode.jobs, cost + own
    for group in site.groups:
        members, served = site.members[group.first : group.first + group.size], 0
        for i in members:
            served += parts[i].action != HOLD
        if served:
            setup = weight * group_cost(group, 1, 0)
            episode.setups, paid.setups, cost = (
                episode.setups + 1,
                paid.setups + setup,
                cost + setup,
            )
            for i in members:
                parts[i].cost += setup / served * (parts[i].action != HOLD)
    return cost


@lean
def _pay_for_groups(site: Site, episode: Record, parts: Array, days: int) -> float:
    """The members that are down share what it costs that their group is short."""
    cost, weight = 0.0, site.steps[episode.day].weight
    for group in site.groups:
        members = site.members[group.first : group.first + group.size]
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
def value_the_plant(site: Site, shop: Workshop, b: int) -> float:
    """On day 0, note what the plant is worth. At the horizon, return what it has lost of that."""
    episode, n, cost = shop.episodes[b], shop.parts.shape[1], 0.0
    for i in range(shop.first_worths.shape[1]):
        worth = _worth(site, shop.parts[b], shop.shelves[b], i)
        if not episode.done:
            shop.first_worths[b, i] = terminal_value.opening_worth(worth)
            continue
        lost = shop.first_worths[b, i] - site.steps[episode.day].weight * worth
        if i < n:
            shop.parts[b, i].cost += lost
        else:
            shop.shelves[b, i - n].cost += lost
        cost += lost
    episode.paid.end_value = cost
    return cost


@inlined
def _worth(site: Site, parts: Array, shelves: Array, i: int) -> float:
    """The worth of an asset, or past the last of those, of a part's spares."""
    k = i - len(parts)
    if k >= 0:
        return terminal_value.worth_of_spares(
            site.spares[k], shelves[k].stock + shelves[k].on_order
        )
    asset, part, wait = site.assets[i], parts[i], 0.0
    if not part.failed:
        working = terminal_value.worth_working(asset, site.worths[i], part.used, part.repairs)
        return working - terminal_value.outage_loss(asset, part.days_out)
    if asset.part != NONE:
        shelf = shelves[asset.part]
        wait = terminal_value.days_to_a_spare(site.spares[asset.part], shelf.stock, shelf.on_order)
    return terminal_value.worth_down(asset, wait)
