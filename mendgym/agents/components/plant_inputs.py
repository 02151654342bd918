"""What the network reads of a plant: its belief, its prices and its calendar, and no advice.

Times are in the asset's lives, and an asset's prices in its own `scale`, so that one network serves
many plants. The layouts are version 1 of the network's saved format, and must not change.
"""

import math

import numpy as np

from mendgym.beliefs.plant import PlantBelief
from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, formula, inlined, lean
from mendgym.envs.layout import Layout
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, breakdown_cost, job_cost, job_hours
from mendgym.problem.groups import criticalities, spare_members
from mendgym.problem.places import slots_of
from mendgym.problem.site import NONE, Site, linked
from mendgym.problem.terminal_value import worth_down, worth_working

# Risks are read up to the next slot, the one after, a new spare's arrival, and the horizon.
NEXT, LATER, RESUPPLY, END = range(4)
_REPAIRED = END + REPAIR  # two more outlooks follow, for just after a job
_JOBS = np.array([HOLD] * 4 + [REPAIR, REPLACE])


def _plain(*names: str) -> dict[str, tuple[()]]:
    return dict.fromkeys(names, ())


OWN = Layout(
    risk=4,
    beyond_horizon=3,
    **_plain("failed", "outage", "exposure", "later_exposure", "rul", "doubt", "margin"),
    **_plain("gap", "repair_gap", "days_left", "recovery", "repairs_left", "age_only", "shape"),
    **_plain("inspected", "unread", "sharpening", "scale", "replacement_cost", "repair_cost"),
    **_plain("inspection_cost", "failure_cost", "downtime_cost", "visit_cost", "setup_cost"),
    **_plain("outage_cost", "load", "standby", "group_stake", "group_risk", "group_due"),
    **_plain("no_spare", "spare_coming", "lead", "rivals"),
)
CONTEXT = Layout(legal=3, rank=())
SHARED = Layout.of("size", "days_left", "end_value", "visit_cost", "room", "failed", "exposure")
PART = Layout.of(
    *("stock", "on_order", "none_in_hand", "users", "waiting", "demand", "shortfall", "use"),
    *("lead", "holding_cost", "order_cost", "stake", "days_left"),
)


@inlined
def _squash(x: float) -> float:
    return x / math.sqrt(1 + x * x)


@lean
def _price(money: float, scale: float) -> float:
    """On a scale of logarithms: about −1.5 if it is free, and 0 at `scale`."""
    return math.log(money / scale + 0.05) / 2


@formula
def size_of(n_assets: int) -> float:
    """How the network reads the number of assets."""
    return math.log(n_assets / 16) / 2


@formula
def scale_of(asset: Record) -> Record:
    """The size of the sums that are at stake with an asset."""
    loss = breakdown_cost(asset, 1, 0) + asset.daily_loss * asset.usual_gap / 2
    return job_cost(asset, REPLACE) + asset.job_overhead + 0.05 * loss + 1e-3


@lean
def _believed(asset: Record, belief: Record, ahead: Array, risks: Array, out: Record) -> None:
    life, gap, left = asset.life, ahead[NEXT].days, ahead[END].days
    for k in range(END + 1):
        risks[k] = ahead[k].risk
        out.risk[k] = 2 * math.sqrt(max(0.0, risks[k]))
    out.failed = 2 * belief.failed
    out.gap = _price(gap, life / 4)
    out.days_left = _squash(left / life)
    out.age_only, out.inspected = asset.monitored + asset.inspectable == 0, asset.inspectable
    out.shape = math.log(asset.weibull_shape) if asset.weibull_shape else 0.0
    if belief.failed:
        out.rul = out.margin = -1.0
        return
    rul, std = ahead[NEXT].rul, ahead[NEXT].std
    out.rul, out.doubt = 2 * _squash(2 * rul / life - 1), 2 * _squash(3 * std / life)
    out.margin = 2 * _squash((rul - gap) / (4 * std + (0.5 if out.age_only else 0.05) * life))
    for job in range(REPLACE + 1):
        out.beyond_horizon[job] = _squash(3 * (ahead[END + job].rul - left) / life)
    if belief.repairs < asset.max_repairs:
        out.recovery = 2 * _squash((ahead[_REPAIRED].rul - rul) / life)
    out.repairs_left = min(max(0, asset.max_repairs - belief.repairs), 4) / 2
    if asset.inspectable:
        out.unread = 2 * _squash(2 * min(belief.days_unread, belief.since_service) / life)
        out.sharpening = 2 * std**2 / (std**2 + asset.rul_std**2 + 1e-12)


@lean
def _priced(asset: Record, gap: float, visit: float, risks: Array, out: Record) -> float:
    """Returns the loss that is expected from waiting for the next slot."""
    scale = scale_of(asset)
    loss = breakdown_cost(asset, 0 if out.failed else 1, 0) + asset.daily_loss * gap / 2
    out.exposure = _price(8 * risks[NEXT] * loss, scale)
    out.later_exposure = _price(4 * risks[LATER] * loss, scale)
    out.scale, out.replacement_cost = math.log(scale) / 2, _price(asset.replacement_cost, scale)
    out.repair_cost = _price(3 * asset.repair_cost, scale) * (asset.max_repairs > 0)
    out.inspection_cost = _price(20 * asset.inspection_cost, scale) * out.inspected
    out.failure_cost = _price(asset.failure_cost, 3 * scale)
    out.visit_cost = _price(4 * visit, scale)
    out.downtime_cost = _price(asset.daily_loss * gap, scale)
    out.outage_cost = _price(4 * asset.daily_loss * asset.outage_days, scale)
    return risks[NEXT] * loss


@lean
def _grouped(site: Site, group: Record, risks: Array, scratch: tuple, rows: Array) -> None:
    """How near the group is to being short, and what each member means for that."""
    chances, critical, counts = scratch
    members = site.members[group.first : group.first + group.size]
    down, due = 0, 0.0
    for j, i in enumerate(members):
        is_down = rows[i].failed > 0 or rows[i].outage > 0
        chances[j] = max(1.0 * is_down, risks[i, NEXT])
        down += is_down
        due += risks[i, LATER]
    short = criticalities(spare_members(group) + 1, chances[: group.size], counts, critical)
    for j, i in enumerate(members):
        out, scale = rows[i], scale_of(site.assets[i])
        loss = group.downtime_cost * site.assets[i].usual_gap
        out.standby = _squash(spare_members(group) - down)
        out.setup_cost = _squash(4 * group.setup_cost / scale)
        out.group_stake = math.log1p(critical[j] * loss / scale) / 2
        out.group_risk = math.log1p(4 * short * loss / scale) / 2
        out.group_due = _squash(4 * (due - risks[i, LATER]))


@lean
def _stocked(
    site: Site, stores: Array, risks: Array, left: float, rows: Array, parts: Array
) -> None:
    for i, asset in enumerate(site.assets):
        if asset.part != NONE:  # sums at first
            out, lead = parts[asset.part], site.spares[asset.part].lead_days
            out.users, out.waiting = out.users + 1, out.waiting + (rows[i].failed > 0)
            out.demand, out.use = out.demand + risks[i, RESUPPLY], out.use + lead / asset.life
            out.stake += asset.daily_loss * lead + scale_of(asset)
    for i, asset in enumerate(site.assets):
        if asset.part != NONE:
            own, store = rows[i], stores[asset.part]
            own.no_spare, own.spare_coming = store.free <= 0, store.on_order > 0
            own.lead = 2 * _squash(4 * site.spares[asset.part].lead_days / asset.life)
            own.rivals = _squash(parts[asset.part].demand - risks[i, RESUPPLY] - store.free + 1)
    for k, out in enumerate(parts):
        store, spare, users = stores[k], site.spares[k], max(1.0, out.users)
        in_hand, stake = store.stock + store.on_order, out.stake / users + 1e-9
        out.stock, out.on_order = math.log1p(store.stock), math.log1p(store.on_order)
        out.none_in_hand = in_hand <= out.waiting
        out.shortfall = 2 * _squash((out.demand - in_hand) / 2)
        out.lead, out.use = 2 * _squash(4 * out.use / users), _price(out.use, 1.0)
        out.users = math.log(users)
        out.waiting = _squash(out.waiting)
        out.demand = math.sqrt(out.demand)
        out.holding_cost = _price(30 * spare.holding_cost * spare.lead_days, stake)
        out.order_cost, out.stake = _price(30 * spare.order_cost, stake), math.log(stake + 1e-3) / 2
        out.days_left = _squash(left / spare.lead_days / 2 - 0.5)


@lean
def _shortage(demand: float, in_hand: int) -> float:
    """The mean excess of a Poisson demand over what is in hand."""
    short, chance = demand - in_hand, math.exp(-demand)
    for count in range(min(in_hand, 1000)):
        short, chance = short + (in_hand - count) * chance, chance * demand / (count + 1)
    return max(0.0, short)


@lean
def _guess_parts(site: Site, stores: Array, risks: Array, left: float, guesses: Array) -> None:
    """What running out would cost. Without this, a new critic sees only what orders cost."""
    for k, spare in enumerate(site.spares):
        demand = stake = 0.0
        for i, asset in enumerate(site.assets):
            if asset.part == k:
                loss = asset.daily_loss * spare.lead_days + asset.failure_cost
                if asset.group != NONE:
                    group = site.groups[asset.group]
                    loss += group.downtime_cost * spare.lead_days * 0.1 ** spare_members(group)
                need = risks[i, RESUPPLY] + 0.5 * spare.lead_days / asset.life
                demand, stake = demand + need, stake + need * loss
        short = _shortage(demand, stores[k].stock + stores[k].on_order)
        guesses[k] = -short * (0.5 * stake / (demand + 1e-9) + spare.order_cost)
        guesses[k] *= min(1.0, left / spare.lead_days / 2)


@lean
def _worth(site: Site, i: int, belief: Record) -> float:
    asset = site.assets[i]
    if belief.failed:
        return worth_down(asset, 0.0)
    return worth_working(asset, site.worths[i], asset.life - belief.rul, belief.repairs)


def describe(belief: PlantBelief, waits: Array, rows: Array, to: tuple) -> None:
    """Fill `to` for these episodes: the inputs, and each asset's urgency.

    `waits` (N, 3) is the days to the next slot for a repair, and to the next two for a replacement.
    The guesses are for the critic alone, and count from the end value's law.
    """
    site, n = belief.site, len(waits)
    days, lead = np.zeros((n, len(_JOBS))), linked(site.spares, site.assets["part"]).lead_days
    days[:, :RESUPPLY] = waits[:, 1:]
    days[:, RESUPPLY] = waits[:, 2] + lead + 0.15 * site.assets["life"]
    days[:, END] = site.rules[0]["horizon"] - site.steps["day"][belief.step]
    ahead = belief.assets.outlook(rows[:, None, None], np.arange(n)[:, None], _JOBS, days)
    most = (site.groups["size"] - site.groups["needed"]).max(initial=0)
    scratch = (np.empty((n, END + 1)), np.empty(n), np.empty(n), np.empty((n + 1, most + 2)))
    known = belief.components, belief.stores, belief.open, ahead
    _describe(site.arrays, belief.step, known, 1.0 * waits[:, 0], rows, scratch, to)


@lean
def _describe(
    arrays: tuple, step: int, known: tuple, waits: Array, rows: Array, scratch: tuple, to: tuple
) -> None:
    site, (beliefs, stores, is_open, ahead) = borrow(Site(*arrays)), known
    own, shared, parts, guesses, scales, urgency = to
    n, rules, today = len(site.assets), site.rules[0], site.steps[step]
    risks, left = scratch[0], float(rules.horizon - today.day)
    for m, b in enumerate(rows):
        visit, places, hours, whole = math.inf, 0.0, 0.0, shared[m]
        for k, slot in enumerate(slots_of(site, step)):
            if is_open[b, k]:
                visit = min(visit, slot.cost)
                places += slot.places
                hours += slot.hours
        visit, load = visit if places else 0.0, 0.0
        for i, asset in enumerate(site.assets):
            belief, out, gap = beliefs[b, i], own[m, i], ahead[m, i, NEXT].days
            _believed(asset, belief, ahead[m, i], risks[i], out)
            exposure = _priced(asset, gap, visit, risks[i], out)
            out.outage = belief.back_on > today.day
            out.repair_gap = _price(waits[i], asset.life / 4)
            share = max(1 / max(places, 1.0), job_hours(asset, REPLACE) / (hours + 1e-9))
            out.load, load = min(1.0, share), load + min(1.0, share) * risks[i, LATER]
            urgency[m, i], scales[m, i] = exposure + 1e-6 * (2 - out.rul), scale_of(asset)
            guesses[m, i] = today.weight * (_worth(site, i, belief) - asset.daily_cost * left)
            whole.failed, whole.exposure = whole.failed + belief.failed, whole.exposure + exposure
            if asset.part != NONE:
                scales[m, n + asset.part] += 0.02 * scales[m, i]
        for group in site.groups:
            _grouped(site, group, risks, scratch[1:], own[m])
        _stocked(site, stores[b], risks, left, own[m], parts[m])
        _guess_parts(site, stores[b], risks, left, guesses[m, n:])
        for k, spare in enumerate(site.spares):
            scales[m, n + k] += spare.order_cost + spare.holding_cost * rules.horizon / 2 + 1e-3
        whole.size, whole.days_left = size_of(n), 2 * left / rules.horizon - 1
        whole.end_value = rules.end_value
        whole.visit_cost = _price(4 * visit, 1.0)
        whole.room = _squash(load)
        whole.failed, whole.exposure = _squash(whole.failed), _price(whole.exposure, visit + 0.05)
