"""A plant as the record arrays that compiled code reads. Its time goes in steps of whole days."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mendgym.compiling import Array, inlined, record
from mendgym.laws.cohorts import Laws, group_by_law
from mendgym.laws.records import TERM_COUNTS, TERM_DEFECTS, TERM_FLOATS, TERM_QUANTILES
from mendgym.laws.recovery import normal_recovery
from mendgym.problem import terminal_value
from mendgym.problem.costs import HOLD, JOB_NAMES, REPLACE, job_cost, job_hours
from mendgym.problem.plant import Plant
from mendgym.problem.plant.rows import label_of
from mendgym.problem.plant.steps import step_days
from mendgym.problem.plant.tasks import visits_of

NONE = -1  # in place of a trade, a part, a group or a slot
MOST_ORDERED = 500
DAYS_PER_YEAR = 365.25

_MOST_PER_LIFE = 3  # replacements, since parts are changed before they fail
_FEWEST_STAGES = 24  # with a crew on call, so that the planner sees it between rare slots
_PRICES = ("repair_cost", "replacement_cost", "inspection_cost", "failure_cost", "downtime_cost")
_HOURS = ("repair_hours", "replacement_hours", "inspection_hours")
_COPIED = (
    *(*_PRICES, *_HOURS, "life", "rul_mean", "rul_std", "age", "weibull_shape", "weibull_scale"),
    *("wear_noise", "noise_correlation", "recovery_decay"),
    *("life_doubt", "pace_doubt", "estimate_doubt", "size", "random_life", "mended"),
    *("failed", "repairs", "max_repairs", "outage_days", "shutdown_only"),
)

RULES = record(["money_unit"], ["horizon", "steps", "end_value", "has_modes"])
# Each mode of an asset has a row, and its `modes` stand together from `first_mode` on.
ASSET = record(
    [*_PRICES, *_HOURS, *TERM_FLOATS, *terminal_value.FIELDS],
    [
        *TERM_COUNTS,
        "outage_days",
        "shutdown_only",
        "trade",
        "part",
        "first_pin",
        "pins",
        "first_mode",
        "modes",
    ],
    TERM_QUANTILES,
    *TERM_DEFECTS,
)
# Work is planned only at a step that `is_stage`. At the others, a crew on call may mend breakdowns.
# Tasks are booked beforehand, so they and their visits are a fixed cost.
STEP = record(["weight", "task_cost", "visit_cost"], ["day", "first_slot", "is_stage"])
# The limits are those that tasks and pins leave. Slots that share a cost name the first of them as
# `visit`, counted within the step. Slots of one `pattern` differ only in their day.
SLOT = record(
    ["places", "hours", "budget", "cost", "cancel_chance"],
    ["day", "step", "trade", "visit", "pattern", "number", "in_calendar", "on_call", "shutdown"],
)
GROUP = record(["downtime_cost", "setup_cost"], ["needed", "first", "size"])
# An action space ends at `most_ordered`. No order of more than `largest_order` can pay.
SPARE = record(
    ["holding_cost", "order_cost"], ["lead_days", "most_ordered", "largest_order", "pinned"]
)
# For a part and a step: what arrives, what pins take, and when an order of that step arrives.
SUPPLY = record([], ["arriving", "pinned", "arrival"])
PIN = record([], ["step", "action", "slot"])


class Site(NamedTuple):
    """One plant of N assets, T steps and K parts. In a batch, each array has one more axis."""

    rules: Array  # (1,)
    assets: Array  # (N,)
    steps: Array  # (T + 1,), ending with the horizon
    slots: Array  # by step, and within one the cheapest first
    groups: Array
    members: Array  # the assets, group by group
    queue: Array  # (N,) the order in which requests are granted
    spares: Array  # (K,)
    supply: Array  # (K, T + 1). What is on the shelf arrives at step 0.
    pins: Array  # asset by asset
    worths: Array  # (N, repairs, points)
    laws: Any  # `Laws`, and in compiled code None

    @property
    def arrays(self) -> tuple:
        """What compiled code takes, and makes a `Site` of again."""
        return (*self[:-1], None)


@inlined
def site_in(batch: tuple, row: int) -> Site:
    """One plant of `stacked`."""
    rules, assets, steps, slots, groups, members, queue, spares, supply, pins, worths = batch
    return Site(
        rules[row], assets[row], steps[row], slots[row], groups[row], members[row], queue[row],
        spares[row], supply[row], pins[row], worths[row], None,
    )  # fmt: skip


def stacked(sites: Sequence[tuple]) -> tuple[np.ndarray, ...]:
    """Several sites as one batch, padded with zeros."""
    if len(sites) == 1:
        return tuple(array[None] for array in sites[0])
    batch = []
    for arrays in zip(*sites, strict=True):
        whole = np.zeros((len(arrays), *np.max([a.shape for a in arrays], axis=0)), arrays[0].dtype)
        for row, array in zip(whole, arrays, strict=True):
            row[tuple(map(slice, array.shape))] = array
        batch.append(whole)
    return tuple(batch)


def fixed_cost(site: Site) -> float:
    """What the tasks and their visits cost over the horizon, whatever a policy does."""
    return float(site.steps["weight"] @ (site.steps["task_cost"] + site.steps["visit_cost"]))


def linked(table: Array, rows: Any) -> Any:
    """These rows of the groups or the spares, with zeros for `NONE`. Fields are attributes."""
    return np.concatenate([table, np.zeros(1, table.dtype)]).view(np.recarray)[rows]


@functools.lru_cache(8)
def site_of(plant: Plant, *, in_units: bool = False) -> Site:
    """The plant's arrays. `in_units` counts money in `money_unit`, whatever its scale was.

    They are shared between callers, so copy an array before changing it.
    """
    unit = float(np.mean([asset.replacement_cost for asset in plant.assets]))
    unit = unit or max(asset.failure_cost + asset.downtime_cost for asset in plant.assets) or 1.0
    days = _first_days(plant)
    steps = np.zeros(len(days), STEP)
    steps["day"], steps["weight"] = days, (1 + plant.discount_rate) ** (-days / DAYS_PER_YEAR)
    trades = sorted(
        {a.trade for a in plant.assets} - {""} | {slot.trade for slot in plant.slots} - {""}
    )
    laws = group_by_law([asset.degradation for asset in plant.assets])
    assets, slots = _assets(plant, laws, trades), _slots(plant, trades, steps)
    steps["first_slot"] = np.searchsorted(slots["step"], np.arange(len(days)))
    groups, members = _groups(plant, assets)
    spares, supply = _spares(plant, assets, days)
    pins = _pins(plant, assets, slots, days, supply)
    steps["is_stage"][_stages(slots, pins, plant.horizon)] = 1
    spares["pinned"] = supply["pinned"].any(axis=1)
    for table in (assets, steps, slots, groups, spares) if in_units else ():
        for name in table.dtype.names or ():
            if name.endswith("cost") or name == "budget":
                table[name] = _rounded(table[name] / unit)
    rules = np.array(
        [
            (
                1 if in_units else unit,
                plant.horizon,
                len(days) - 1,
                plant.end_value,
                assets["modes"].max() > 1,
            )
        ],
        RULES,
    )
    # The largest jobs go first, which packs several slots best.
    queue = np.lexsort(
        (assets["number"], -assets["replacement_cost"], -assets["replacement_hours"])
    )
    worths = terminal_value.tabulate(assets, laws, slots, groups, plant.horizon, plant.end_value)
    return Site(
        rules, assets, steps, slots, groups, members, queue, spares, supply, pins, worths, laws
    )


def _rounded(values: np.ndarray) -> np.ndarray:
    """To 36 binary digits, which drops the rounding that a change of scale leaves behind."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2.0**36), exponent - 36)


def _first_days(plant: Plant) -> np.ndarray:
    """The first day of each step, and the horizon. A step starts with its first slot or a pin."""
    length = step_days(plant)
    days = np.arange(0, plant.horizon, length)
    slots = sorted(plant.calendar(), key=lambda slot: bool(slot.only)) if length > 1 else []
    for slot in reversed(slots):
        days[slot.day // length] = slot.day
    if plant.step_days is not None:
        days[0] = 0
    pinned = [pin.day for pin in plant.pins if pin.action != "hold"]
    return np.union1d(days, [0, *pinned, plant.horizon])


def _stages(slots: np.ndarray, pins: np.ndarray, horizon: int) -> np.ndarray:
    """The steps with planned work, and a call-out in each long stretch that has none."""
    stretch, is_planned = slots["day"] * _FEWEST_STAGES // horizon, slots["on_call"] == 0
    stretches, firsts = np.unique(stretch, return_index=True)
    is_planned[firsts[~np.isin(stretches, stretch[is_planned])]] = True
    return np.append(slots["step"][is_planned], pins["step"][pins["action"] != HOLD])


def _places(names: Sequence[Any], known: Sequence[Any]) -> list[int]:
    places = {name: place for place, name in enumerate(known)}
    return [places.get(name, NONE) for name in names]


def _assets(plant: Plant, laws: Laws, trades: list[str]) -> np.ndarray:
    rows = plant.assets
    assets = np.zeros(len(rows), ASSET)
    for name in _COPIED:
        assets[name] = [getattr(asset, name) or 0 for asset in rows]
    assets["spread_of_lives"] = [asset.life_spread for asset in rows]
    assets["inspectable"] = [asset.inspection_cost is not None for asset in rows]
    quantiles = np.array([normal_recovery(a.recovery_mean, a.recovery_std, 0, 1) for a in rows])
    assets["recovery_quantiles"] = quantiles
    assets["recovery_mean"], assets["recovery_std"] = quantiles.mean(axis=1), quantiles.std(axis=1)
    assets["trade"] = _places([asset.trade for asset in rows], trades)
    assets["part"] = _places([a.part for a in rows], [spare.part for spare in plant.spares])
    assets["group"] = _places([a.group for a in rows], [group.group for group in plant.groups])
    for name, column in (("number", "label"), ("group_number", "group")):
        own = [getattr(asset, column) for asset in rows]
        assets[name] = _places(own, sorted(set(own)))
    types = [(asset.type, "" if asset.type else asset.component, asset.mode) for asset in rows]
    assets["type_number"] = _places(types, sorted(set(types)))  # without one, it is its own type
    _, firsts, whole, counts = np.unique([a.component for a in rows], True, True, True)
    assets["first_mode"], assets["modes"] = firsts[whole], counts[whole]
    correlations = np.array([*(group.correlation for group in plant.groups), 0.0])
    assets["correlation"] = correlations[assets["group"]]
    assets["group_size"] = np.bincount(assets["group"] + 1)[assets["group"] + 1]
    for law, members in laws:
        terms = assets[members].view(np.recarray)
        terms.monitored = law.has_readings & (terms.inspectable == 0)
        law.take_rows(terms, [rows[i] for i in np.flatnonzero(members)])
        law.complete_terms(terms)
        terms.days_scale = terms.life
        assets[members] = terms
    return assets


def _slots(plant: Plant, trades: list[str], steps: np.ndarray) -> np.ndarray:
    rows, days = plant.calendar(), steps["day"]
    slots = np.zeros(len(rows), SLOT)
    for name, column in (("places", "capacity"), ("hours", "hours"), ("budget", "budget")):
        limits = (getattr(slot, column) for slot in rows)
        slots[name] = [math.inf if limit is None else limit for limit in limits]
    slots["cost"] = [plant.visit_cost(slot) for slot in rows]
    slots["cancel_chance"] = [slot.cancel_chance for slot in rows]
    slots["day"], slots["in_calendar"] = [slot.day for slot in rows], np.arange(len(rows))
    slots["trade"] = _places([slot.trade for slot in rows], trades)
    slots["step"] = np.searchsorted(days, slots["day"], side="right") - 1
    if plant.tasks:
        _book_tasks(plant, slots, steps)
    slots["on_call"] = [bool(slot.only) for slot in rows]
    slots["shutdown"] = [bool(slot.shutdown) for slot in rows]
    traits = ["places", "hours", "budget", "cost", "cancel_chance", "trade", "on_call", "shutdown"]
    content = slots[traits].tolist()
    slots["pattern"] = _places(content, sorted(set(content)))
    # A job takes the first slot that it can, so those that take the fewest jobs come first.
    takes_more = slots["shutdown"], slots["trade"] == NONE, -slots["on_call"]
    slots = slots[np.lexsort((slots["day"], *takes_more, slots["cost"], slots["step"]))]
    first_in_step = np.searchsorted(slots["step"], slots["step"]).tolist()
    visits: dict[int, int] = {}
    counts: dict[int, int] = {}
    visit, number = [], []
    for place, (day, row) in enumerate(slots[["day", "in_calendar"]].tolist()):
        first = visits.setdefault(day, place) if rows[row].cost is None else place
        visit.append(first - first_in_step[place])
        # Only slots that can be cancelled are numbered, so that adding another changes no draw.
        counts[day] = counts.get(day, 0) + (rows[row].cancel_chance > 0)
        number.append(counts[day])
    slots["visit"], slots["number"] = visit, number
    return slots


def _book_tasks(plant: Plant, slots: np.ndarray, steps: np.ndarray) -> None:
    """Take the tasks' room out of the calendar's slots. A job then shares their visit for free."""
    booked = np.array([own.slot for own in plant.bookings()], int)
    hours, costs = ([getattr(own.task, n) for own in plant.bookings()] for n in ("hours", "cost"))
    for name, sizes in (("places", 1), ("hours", hours), ("budget", costs)):
        np.subtract.at(slots[name], booked, sizes)
        slots[name] = slots[name].clip(0)
    visits = np.array(visits_of(plant), int)
    paid = np.unique(visits[booked])
    np.add.at(steps["task_cost"], slots["step"][booked], costs)
    np.add.at(steps["visit_cost"], slots["step"][paid], slots["cost"][paid])
    slots["cost"][np.isin(visits, paid)] = 0


def _groups(plant: Plant, assets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    groups = np.zeros(len(plant.groups), GROUP)
    for name in ("downtime_cost", "setup_cost", "needed"):
        groups[name] = [getattr(group, name) or 0 for group in plant.groups]
    members = np.argsort(assets["group"], kind="stable")[np.sum(assets["group"] == NONE) :]
    groups["size"] = np.bincount(assets["group"][members], minlength=len(groups))
    groups["first"] = np.cumsum(groups["size"]) - groups["size"]
    # Of an asset that is down, only one mode counts as down. So the other modes are all needed.
    is_further = assets["first_mode"][members] != members
    further = np.bincount(assets["group"][members], is_further, len(groups)).astype(int)
    groups["needed"] += further * (groups["needed"] > 0)
    return groups, members


def _spares(plant: Plant, assets: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spares = np.zeros(len(plant.spares), SPARE)
    supply = np.zeros((len(spares), len(days)), SUPPLY)
    for k, spare in enumerate(plant.spares):
        lead, lives = max(1, spare.lead_days), assets["life"][assets["part"] == k]
        # One for each user, and more where a part is used up faster than it comes.
        most = np.clip(np.ceil(np.maximum(1, 2 * lead / lives).sum()), 4, MOST_ORDERED)
        rate = _MOST_PER_LIFE * (1 / lives).sum()
        economic = math.sqrt(2 * spare.order_cost * rate / max(spare.holding_cost, 1e-300))
        largest = np.clip(min(economic, rate * plant.horizon + most), most, MOST_ORDERED)
        spares[k] = (spare.holding_cost, spare.order_cost, lead, most, math.ceil(largest), 0)
        supply["arrival"][k] = np.minimum(np.searchsorted(days, days + lead), len(days) - 1)
        for day, quantity in ((0, spare.stock), *spare.arrivals):
            supply["arriving"][k, np.searchsorted(days[:-1], day)] += quantity
    return spares, supply


def _pins(
    plant: Plant, assets: np.ndarray, slots: np.ndarray, days: np.ndarray, supply: np.ndarray
) -> np.ndarray:
    """The pins. It also takes what they need out of the slots' limits, and books their spares."""
    places = {asset.label: i for i, asset in enumerate(plant.assets)}
    seats, by_calendar = (
        plant.pinned_slots() if plant.pins else {},
        np.argsort(slots["in_calendar"]),
    )
    pins = []
    for pin in sorted(plant.pins, key=lambda pin: (places[label_of(pin)], pin.day)):
        i, action = places[label_of(pin)], JOB_NAMES.index(pin.action)
        step, seat = np.searchsorted(days, pin.day, side="right") - 1, NONE
        if action != HOLD:
            asset, seat = assets.view(np.recarray)[i], by_calendar[seats[pin]]
            needs = {
                "places": 1,
                "hours": job_hours(asset, action),
                "budget": job_cost(asset, action),
            }
            for name, need in needs.items():
                slots[name][seat] = max(0.0, slots[name][seat] - need)
            if action == REPLACE and asset.part != NONE:
                supply["pinned"][asset.part, step] += 1
        pins.append((step, action, seat))
        assets["pins"][i] += 1
    assets["first_pin"] = np.cumsum(assets["pins"]) - assets["pins"]
    return np.array(pins, PIN)
