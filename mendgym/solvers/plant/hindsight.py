"""A lower bound on each episode of a plant: every asset on its own, knowing all of its draws.

An asset's histories are followed from slot to slot. One is dropped once another, with as many jobs
made, has cost no more and is in no worse a condition. For that to be safe, a better condition must
never cost more, so a pinned repair is optional and worth never rises with wear. Each
episode's doubts are known to it. It relaxes `random_life` beside another law, by leaving it out.
"""

import numpy as np

from mendgym.compiling import Array, Record, compiled, inlined, lean, record
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.errors import InputError
from mendgym.laws import built_in
from mendgym.laws.wear import wear_down
from mendgym.problem import places, terminal_value
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, breakdown_cost, job_cost, outage_days
from mendgym.problem.field import true_laws
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, fixed_cost, site_of
from mendgym.solvers.policy import Totals, in_batches

METHOD = "each asset on its own, with shared costs split, and no shared limits or stock costs"

# The names are those of the simulator's part. `link` chains the histories that have one hash.
_HISTORY = record(
    ["cost", "rul", "life", "age", "estimate", "life_factor", "pace"],
    [
        "action",
        "replacements",
        "repairs",
        "failed",
        "fails",
        "up_from",
        "up_until",
        "days_out",
        "link",
    ],
)
# A step in which the asset can be served. `worn` is the wear from there to the next such step.
_STOP = record(
    ["repair", "replacement", "mending", "worn"], ["step", "pinned", "most_replacements"]
)
_MOST_HISTORIES, _MOST_ALIKE, _HASHES = 2000, 6, 4096
_ROUNDING = 1e-9


def least_costs(plant: Plant, episodes: int, seed: int) -> np.ndarray:
    """For each episode, a cost that no sequence of actions gets below."""
    built_in.refuse_other_laws(true_laws(plant), "the bound")
    if site_of(plant).rules[0]["has_modes"]:
        raise InputError("the bound cannot take an asset with several modes")
    if any(asset.mended for asset in plant.assets):
        raise InputError("the bound cannot take an asset whose failures are mended")
    site = _apart(site_of(plant))

    def bound_batch(simulator: PlantSimulator) -> Totals:
        simulator.reset()
        keys = simulator.episodes["key"].copy()
        return {"cost": _bounds(site, keys, simulator.parts, simulator.first_worths)}

    return in_batches(bound_batch, plant, episodes, seed)["cost"] + fixed_cost(site)


def _apart(site: Site) -> Site:
    """The site with each shared cost cut to the least share that one asset can bear."""
    assets, slots, groups = site.assets.copy(), site.slots.copy(), site.groups.copy()
    visits = site.steps["first_slot"][slots["step"]] + slots["visit"]
    slots["cost"] /= np.clip(np.bincount(visits, _most_jobs(site))[visits], 1, len(assets))
    groups["setup_cost"] /= groups["size"]
    in_series = groups["downtime_cost"] * (groups["needed"] == groups["size"]) / groups["size"]
    assets["downtime_cost"] += np.append(in_series, 0)[assets["group"]]
    if slots["on_call"].any() and np.diff(site.steps["day"]).max() > 1:
        assets["downtime_cost"] = 0  # the crew may come within a step
    worths = np.maximum.accumulate(site.worths[..., ::-1], axis=-1)[..., ::-1].copy()
    improves = built_in.improves_with_age(assets)
    worths[improves] = np.maximum.accumulate(site.worths[improves], axis=-1)
    return site._replace(assets=assets, slots=slots, groups=groups, worths=worths, laws=None)


def _most_jobs(site: Site) -> np.ndarray:
    """The most repairs and replacements that each slot can hold."""
    slots, most = site.slots, site.slots["places"].copy()
    for trade in np.unique(slots["trade"]):
        own = slots["trade"] == trade
        assets = site.assets[np.isin(site.assets["trade"], (trade, NONE)) | (trade == NONE)]
        for limit, size in (("hours", "hours"), ("budget", "cost")):
            repairs = np.where(assets["max_repairs"] > 0, assets[f"repair_{size}"], np.inf)
            smallest = np.sort(np.minimum(repairs, assets[f"replacement_{size}"]))
            room = slots[limit][own] * (1 + 1e-6) + 1e-6
            most[own] = np.minimum(most[own], np.searchsorted(smallest.cumsum(), room, "right"))
    seats = site.pins["slot"][site.pins["slot"] != NONE]
    return most + np.bincount(seats, minlength=len(slots))


@compiled
def _bounds(site: Site, keys: Array, parts: Array, first_worths: Array) -> Array:
    bounds, stops = np.zeros(len(keys)), np.zeros(len(site.steps) + 1, _STOP)
    lists, heads = np.zeros((2, 3 * _MOST_HISTORIES + 1), _HISTORY), np.full(_HASHES, NONE)
    for b, key in enumerate(keys):
        for i, part in enumerate(parts[b]):
            own, first = stops[: _find_stops(site, i, key, part.pace, stops)], first_worths[b, i]
            # Working only when a failure is near is quick, and shows what is too dear to follow.
            least = np.inf
            for is_lazy in (True, False):
                least = _least_cost(site, i, key, part, own, lists, heads, least, is_lazy)
            bounds[b] += first + least - _ROUNDING * (abs(first) + abs(least))
    return bounds


@lean
def _find_stops(site: Site, i: int, key: np.uint64, pace: float, stops: Array) -> int:
    """List the first step, each step with room for a job of this asset, and the horizon."""
    asset, count, supplied = site.assets[i], 0, 0
    setup = site.groups[asset.group].setup_cost if asset.group != NONE else 0.0
    for step in range(len(site.steps) - 1):
        pin = places.pin_of(site, asset, step) if asset.pins else NONE
        pinned = NONE if pin == NONE else site.pins[pin].action
        repair = replacement = mending = np.inf
        for k in range(site.steps[step].first_slot, site.steps[step + 1].first_slot):
            slot, booked = (
                site.slots[k],
                pinned if pin != NONE and site.pins[pin].slot == k else HOLD,
            )
            is_open = pinned != HOLD and not (slot.cancel_chance and places.is_cancelled(slot, key))
            if booked == REPAIR or (is_open and places.fits(asset, 0, REPAIR, slot, slot)):
                repair = min(repair, job_cost(asset, REPAIR) + slot.cost + setup)
            if booked == REPLACE or (is_open and places.fits(asset, 1, REPLACE, slot, slot)):
                price = job_cost(asset, REPLACE) + slot.cost + setup
                mending = min(mending, price)
                if booked == REPLACE or places.fits(asset, 0, REPLACE, slot, slot):
                    replacement = min(replacement, price)
        if asset.part == NONE or step >= site.supply[asset.part, 0].arrival:
            supplied = len(site.steps)
        else:  # no order can have come yet
            supplied += site.supply[asset.part, step].arriving
        if not step or min(repair, mending) < np.inf:
            stop, weight, count = stops[count], site.steps[step].weight, count + 1
            stop.step, stop.pinned, stop.most_replacements, stop.worn = step, pinned, supplied, 0.0
            stop.repair, stop.replacement = weight * repair, weight * replacement
            stop.mending = weight * mending
        days = site.steps[step + 1].day - site.steps[step].day
        stops[count - 1].worn += built_in.worn_in(asset, key, step, days, pace)
    stops[count].step = len(site.steps) - 1
    return count + 1


@compiled
def _least_cost(
    site: Site,
    i: int,
    key: np.uint64,
    part: Record,
    stops: Array,
    lists: Array,
    heads: Array,
    ceiling: float,
    is_lazy: bool,
) -> float:
    """The least cost minus the final worth, or `ceiling` if no history gets below that."""
    asset, now, later, count = site.assets[i], lists[0], lists[1], 1
    table, first = site.worths[i], now[0]
    end_weight = site.steps[-1].weight * site.rules[0].end_value
    lucky = asset.daily_cost * built_in.most_extra_life(asset, key, part, len(stops) - 1)
    credit = end_weight * (max(0.0, table.max()) + lucky)  # the most that the end can give back
    first.cost, first.rul, first.life, first.age = 0.0, part.rul, part.life, part.age
    first.replacements, first.repairs, first.failed = 0, part.repairs, part.failed
    first.days_out, first.life_factor, first.pace = 0, part.life_factor, part.pace
    too_dear = ceiling + credit
    for s in range(len(stops) - 1):
        if count > _MOST_HISTORIES:  # giving up on the dearest loosens the bound, and keeps it true
            too_dear = min(too_dear, _dearest_kept(now[:count]))
        count = _serve(asset, key, stops[s], now[:count], later, heads, too_dear, is_lazy)
        for history in later[:count]:
            _wear(site.steps, asset, key, stops[s], stops[s + 1].step, history)
        now, later = later, now
    down, ceiling = terminal_value.worth_down(asset, 0.0), too_dear - credit
    for history in now[:count]:
        used = built_in.life_used(asset, history)
        up = terminal_value.worth_working(asset, table, used, history.repairs)
        left = down if history.failed else max(up, down - breakdown_cost(asset, 1, 0))
        ceiling = min(ceiling, history.cost - end_weight * left)
    return ceiling


@lean
def _dearest_kept(histories: Array) -> float:
    """A cost that at most `_MOST_HISTORIES` are below, by bisection."""
    low, high = 0.0, 0.0
    for history in histories:
        high = max(high, history.cost)
    for _ in range(20):
        middle, below = (low + high) / 2, 0
        for history in histories:
            below += history.cost < middle
        low, high = (middle, high) if below <= _MOST_HISTORIES else (low, middle)
    return low


@lean
def _serve(
    asset: Record,
    key: np.uint64,
    stop: Record,
    now: Array,
    later: Array,
    heads: Array,
    too_dear: float,
    is_lazy: bool,
) -> int:
    """List in `later` what each job makes of each history, and return how many are kept."""
    count = 0
    for history in now:
        may_work = not history.days_out and (
            history.failed or not is_lazy or history.rul < stop.worn
        )
        for job in (HOLD, REPAIR, REPLACE):
            renewal = stop.mending if history.failed else stop.replacement
            price = 0.0 if job == HOLD else stop.repair if job == REPAIR else renewal
            allowed = job == HOLD or may_work or job == stop.pinned
            if stop.pinned == REPLACE:
                allowed = job == REPLACE
            elif job == REPLACE:
                allowed = allowed and history.replacements < stop.most_replacements
            fits = allowed and history.cost + price < too_dear
            if fits and places.can_take(asset, history, job):
                later[count] = history
                later[count].cost += price
                if job != HOLD:
                    _work(asset, key, later[count], job)
                count += _is_new(asset, later, count, heads)
    for history in later[:count]:
        heads[_hash(history)] = NONE
    return count


@inlined
def _work(asset: Record, key: np.uint64, history: Record, job: int) -> None:
    history.action, history.days_out = job, outage_days(asset, job)
    if job == REPAIR:
        history.repairs += 1
    else:
        history.replacements, history.repairs, history.failed = history.replacements + 1, 0, 0
    built_in.serve(asset, key, history)


@inlined
def _hash(history: Record) -> int:
    return (history.replacements * 37 + history.repairs + history.days_out * 601) % _HASHES


@inlined
def _is_new(asset: Record, histories: Array, last: int, heads: Array) -> bool:
    """Compare the last history with its like, and return whether it needs a place of its own."""
    new, dearest, second, alike = histories[last], NONE, NONE, 0
    # A repair redraws the life from the age. With a shape below 1, older is then better.
    older = -1.0 if asset.weibull_shape < 1 else 1.0
    k = heads[_hash(new)]
    while k != NONE:
        old = histories[k]
        same_jobs = old.replacements == new.replacements and old.repairs == new.repairs
        if same_jobs and old.failed == new.failed and old.days_out == new.days_out:
            if _beats(old, new, older) or _beats(new, old, older):
                _join(old, new, older)
                return False
            alike += 1
            if dearest == NONE or old.cost > histories[dearest].cost:
                dearest, second = k, dearest
            elif second == NONE or old.cost > histories[second].cost:
                second = k
        k = old.link
    if alike < _MOST_ALIKE:
        new.link, heads[_hash(new)] = heads[_hash(new)], last
        return True
    # With too many alike, the two dearest become one, which loosens the bound least.
    old = histories[dearest]
    if new.cost < histories[second].cost:
        _join(histories[second], old, older)
        old.cost, old.rul, old.age = new.cost, new.rul, new.age
    _join(old, new, older)
    return False


@inlined
def _beats(one: Record, other: Record, older: float) -> bool:
    no_dearer = one.cost <= other.cost * (1 + _ROUNDING)
    return no_dearer and one.rul >= other.rul and older * one.age <= older * other.age


@inlined
def _join(kept: Record, other: Record, older: float) -> None:
    """Give a history the best of both."""
    kept.cost, kept.rul = min(kept.cost, other.cost), max(kept.rul, other.rul)
    kept.age = older * min(older * kept.age, older * other.age)


@inlined
def _wear(
    steps: Array, asset: Record, key: np.uint64, stop: Record, end: int, history: Record
) -> None:
    """Live from a stop to before the step `end`."""
    if not (history.failed or history.days_out) and history.rul >= stop.worn:
        history.rul -= stop.worn
        history.age += built_in.ageing_in(asset, stop.worn)
        return
    for step in range(stop.step, end):
        days = steps[step + 1].day - steps[step].day
        history.up_from, history.fails = min(days, history.days_out), 0
        history.up_until = history.up_from if history.failed else days
        history.days_out -= history.up_from
        working = history.up_until - history.up_from
        wear_down(history, built_in.worn_in(asset, key, step, working, history.pace))
        worked = history.up_until - history.up_from
        history.age += built_in.ageing_in(asset, 1.0 * worked)
        history.cost += steps[step].weight * breakdown_cost(asset, history.fails, days - worked)
        if history.fails:  # all that have failed are alike
            history.failed, history.repairs, history.rul, history.age = 1, 0, 0.0, 0.0
