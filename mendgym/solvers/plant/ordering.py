"""How many spares to order today: one more, while that saves more than it costs to keep."""

import math

import numpy as np
from scipy.special import ndtri

from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.problem.costs import REPLACE
from mendgym.problem.groups import count_one_more
from mendgym.problem.site import NONE, Site
from mendgym.solvers.plant import values
from mendgym.solvers.plant.appraisal import Appraiser, Today
from mendgym.solvers.plant.choice import chances_needed

# The `quantity` of an order, and why. `position` is the spares that there would be without it, and
# `wanted` the mean demand. The last spare after it is used with the chance `last_used`, and one
# more would be with `next_used`. `missed` is the cost per day of lacking one.
ORDER = record(
    ["wanted", "missed", "last_used", "next_used"], ["quantity", "is_review", "position", "batch"]
)

_NEGLIGIBLE = 1e-5
_MOST_EXPOSED = 30.0  # the highest factor on the tables' loss, for a group that is short today
_LIKELY_VISIT = 0.3


def choose_orders(today: Today, arriving: np.ndarray) -> np.ndarray:
    """The `ORDER` records (B, K), once today's jobs are chosen."""
    known, step = today.known, int(today.steps)
    model, orders = known.model, np.zeros(today.stores.shape, ORDER)
    is_reviewed = is_wanted = model.review[:, step] != NONE
    if not known.site.steps["is_stage"][step] and model.covered.any():
        is_wanted = np.tile(np.append(is_reviewed, False), (len(orders), 1))
        episode, asset = np.nonzero(today.failed)  # a breakdown cannot wait for the next review
        is_wanted[episode, known.part[asset]] = True
        is_wanted = is_wanted[:, :-1]
        is_reviewed = is_wanted.any(axis=0)
    targets = np.append(np.where(is_reviewed, model.reach[:, step], NONE), NONE)[known.part]
    if not len(users := np.flatnonzero(targets != NONE)):
        return orders
    users = users[np.argsort(known.part[users], kind="stable")]
    firsts = np.flatnonzero(np.diff(known.part[users], prepend=NONE, append=NONE))
    jobs = today.beliefs.records["action"][:, users]
    wants, losses = _demand(today, users, jobs, targets[users])
    _add_joiners(today, users, jobs, targets[users], firsts, wants, losses)
    parts, reached = known.part[users[firsts[:-1]]], model.stages.step[targets[users[firsts[:-1]]]]
    replaced = np.add.reduceat(jobs == REPLACE, firsts[:-1], axis=1, dtype=int)
    orders["position"][:, parts] = today.stores["stock"][:, parts] - replaced
    orders["missed"][:, parts] = known.assumptions.stocking * np.add.reduceat(
        losses, firsts[:-1], axis=1
    )
    orders["batch"][:, parts] = _batches(known, parts, reached)
    counts = np.empty(len(users) + 3 + 2 * known.site.spares["most_ordered"].max())
    reviewed = parts, reached, firsts, known.tables.demand
    _order.on_trust(
        known.site.arrays, step, reviewed, arriving, np.ascontiguousarray(wants), counts, orders
    )
    orders["quantity"] *= is_wanted
    for pair in model.pairs:
        pair.order(today, orders)
    return orders


def _batches(known: Appraiser, parts: Array, reached: Array) -> np.ndarray:
    """The economic order quantities, or what will last to the horizon if that is less."""
    site, spares, demand = known.site, known.site.spares[parts], known.tables.demand[parts]
    left = site.rules[0]["horizon"] - site.steps["day"][reached]
    # As for a newsvendor: one too many is kept to the end, and one too few takes another order.
    kept = spares["holding_cost"] * left / (spares["order_cost"] + 1e-12)
    mean, sigmas = demand["rate"] * left, ndtri(1 - np.clip(kept, _NEGLIGIBLE, 0.5))
    enough = np.ceil(mean + sigmas * np.sqrt(mean + 1))
    return np.minimum(np.minimum(demand["batch"], enough), spares["largest_order"])


def _demand(today: Today, users: Array, jobs: Array, targets: Array) -> tuple[Array, Array]:
    """Each user's chance to want a spare by its target, and what a day without one costs it."""
    known, model = today.known, today.known.model
    prospect = today.look_ahead(today.episodes, users, jobs, model.stage_from[today.steps + 1])
    risk = prospect.outlooks["risk"]
    wants = np.minimum(1.0, today.shortage(prospect, values.DEMAND, risk))
    # The tables take a standby to be needed only now and then, and may never want a spare for it.
    is_left = today.failed[:, users] & (jobs != REPLACE) & known.has_standby[users] & (wants < 0.5)
    asked = np.zeros(today.failed.shape, bool)
    asked[:, users] = (wants > _NEGLIGIBLE) | is_left
    loss = (known.downtime_cost + known.group_loss * chances_needed(today, asked))[:, users]
    exposed = np.clip((loss + 1e-9) / (known.tables.daily_loss[users] + 1e-9), 1, _MOST_EXPOSED)
    losses = today.shortage(prospect, values.DAILY_LOSS, risk) * (wants > _NEGLIGIBLE)
    losses *= exposed * model.money[users]
    if is_left.any():
        assets = known.site.assets
        days = np.minimum(model.stages.day[-1] - model.stages.day[targets], assets["life"][users])
        is_left &= loss * days > assets["replacement_cost"][users] + assets["job_overhead"][users]
        wants[is_left] = 1.0
        losses += loss * is_left
    return wants, losses


def _add_joiners(
    today: Today,
    users: Array,
    jobs: Array,
    targets: Array,
    firsts: Array,
    wants: Array,
    losses: Array,
) -> None:
    """If one user will likely need a visit, others may want a spare so as to share it."""
    known, site, model = today.known, today.known.site, today.known.model
    likeliest = np.repeat(np.maximum.reduceat(wants, firsts[:-1], axis=1), np.diff(firsts), axis=1)
    slots = site.steps["first_slot"][model.stages.step[targets]]
    may_join = (likeliest >= _LIKELY_VISIT) & (wants < likeliest) & (site.slots["cost"][slots] > 0)
    if not may_join.any():
        return
    episode, k = where = np.nonzero(may_join)
    asset, prospect = users[k], today.look_ahead(episode, users[k], jobs[where], targets[k])
    sizes = [
        np.ones(len(k)),
        *(site.assets[f"replacement_{own}"][asset] for own in ("hours", "cost")),
    ]
    extra = (known.tables.prices[slots[k]].T * sizes).sum(axis=0) + known.setup_cost[asset]
    table, grids, (nodes, weights) = known.tables.values, model.grids[asset], prospect.nodes()
    first = table.starts[asset] + targets[k] * grids["depth"] * grids["nodes"]
    gains = table.numbers[values.RENEWAL, first[:, None] + nodes[:, :-1]]
    gains = model.money[asset, None] * gains - extra[:, None]
    chance = weights[:, -1] + (weights[:, :-1] * (gains > 0)).sum(axis=1)
    saving = (weights[:, :-1] * np.maximum(gains, 0)).sum(axis=1)
    wants[where] += (1 - wants[where]) * likeliest[where] * np.maximum(0, chance - wants[where])
    losses[where] += likeliest[where] * saving / today.appraisals["gap"][episode, asset]


@lean
def _order(
    arrays: tuple,
    step: int,
    reviewed: tuple,
    arriving: Array,
    wants: Array,
    counts: Array,
    orders: Array,
) -> None:
    site, (parts, reached, firsts, demand) = borrow(Site(*arrays)), reviewed
    for p in range(len(parts)):
        k, then = parts[p], site.steps[reached[p]].day
        spare, own = site.spares[k], demand[k]
        left = site.rules[0].horizon - then
        for b in range(len(orders)):
            order, later = orders[b, k], step + 1
            order.is_review = 1
            while later < len(site.steps) and site.steps[later].day <= then + spare.lead_days / 2:
                pinned = site.supply[k, later].pinned * (later <= reached[p])
                order.position, later = order.position + arriving[b, k, later] - pinned, later + 1
            size = min(len(counts), max(0, order.position) + spare.most_ordered + 2)
            _count_demand(wants[b, firsts[p] : firsts[p + 1]], own.repeats, counts[:size], order)
            # An order must save its own cost, unless the end value gives that back.
            stake = order.missed * left * max(1.0, order.wanted, own.rate * left / 2)
            pays = site.rules[0].end_value > 0 or stake >= spare.order_cost
            _set_quantity(spare, counts[:size], order, pays)


@inlined
def _count_demand(wants: Array, repeats: float, counts: Array, order: Record) -> None:
    """Fill in the chance of each demand. `missed` becomes that of one spare."""
    wanted = 0.0
    for k in range(len(counts)):
        counts[k] = k == 0
    for want in wants:
        if want > _NEGLIGIBLE:
            wanted += want
            count_one_more(counts, want)
    for _ in range(math.ceil(2 * repeats)):  # short lives end more than once in a lead time
        count_one_more(counts, repeats / math.ceil(2 * repeats))
    order.wanted, order.missed = wanted + repeats, order.missed / max(wanted, _NEGLIGIBLE)


@inlined
def _set_quantity(spare: Record, counts: Array, order: Record, pays: bool) -> None:
    needed, short = 0, 1 - counts[0]  # the chance that more than `needed` are wanted
    while needed < len(counts) - 2 and short > 0.002:
        if short * order.missed <= (1 - short) * spare.holding_cost:
            break
        needed += 1
        short -= counts[needed]
    if pays and needed > order.position:
        order.quantity = min(max(needed - order.position, order.batch), spare.largest_order)
    order.last_used = order.next_used = 1.0
    for k in range(min(order.position + order.quantity + 1, len(counts))):
        order.last_used, order.next_used = order.next_used, order.next_used - counts[k]
