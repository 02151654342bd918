"""What a good engineer does by hand, with limits for each type of asset and each part."""

import copy
import functools
import math
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mendgym.borrowing import borrow
from mendgym.compiling import Array, inlined, lean, record
from mendgym.problem import places
from mendgym.problem.costs import HOLD, INSPECT, REPAIR, REPLACE, outage_days
from mendgym.problem.groups import spare_members
from mendgym.problem.modes import others_out, shared_days
from mendgym.problem.places import ROOM
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.solvers.plant.base import PlantBaseline
from mendgym.solvers.plant.limits import NEVER, Knob, Limits, tune_limits, types_of
from mendgym.solvers.plant.textbook import order_quantities, safe_days

_KNOBS = {
    "margin": Knob(0.05, -3, 0.95, 0.1),
    "sigmas": Knob(1.5, -1, 6, 0.7),
    "repairs": Knob(1, 0, 12, 1, whole=True),
    "inspect_every": Knob(0.2, 0.005, NEVER, 1.8, by_factor=True),
    "window": Knob(0.1, 0, 1, 0.08),
    "coast": Knob(0.0, 0, 1, 0.1),
    "reorder_point": Knob(0, -1, 1000, 1, whole=True, by_part=True),
    "quantity": Knob(1, 1, 500, 1, whole=True, by_part=True),
}
_BY_TYPE = record([name for name, knob in _KNOBS.items() if not knob.by_part], ["by_calendar"])
_BY_PART = record([name for name, knob in _KNOBS.items() if knob.by_part], [])
# `slack` is the share of its life that the asset can wait beyond its next slot, or inf if it is not
# to have its `action` soon. `inspection` is the share of its interval that it has gone unread.
_JOB = record(["slack", "inspection"], ["action", "urgent"])
_AGE_MARGIN = 0.4
_AFTER_A_REPAIR = 0.7  # the share of its interval that a repaired asset gets by the calendar
_EARLY = 0.7  # the share of its interval after which an inspection may join other work


class Grouping(PlantBaseline):
    """Serve what is due, and on a day with work anyway, also what will soon be due.

    An asset is due when it may not reach its next slot. That is judged by its RUL, minus `sigmas`
    standard deviations and a `margin`, or by its age against its mean life minus the `margin`.
    It gets so many `repairs` between replacements, and a repair also when it cannot wait for a
    spare. What is down goes first. A group with standby is not stopped for a job that can wait.
    `margin`, `window`, `inspect_every` and `coast` are shares of the life. Within `coast` of the
    horizon, an asset that works is left alone. A part is ordered `quantity` at a time, when what is
    in stock and on order, minus what jobs are waiting for, is down to the `reorder_point`.
    """

    name = "grouping"
    FIXED: ClassVar[dict[str, float]] = {}
    BY_CALENDAR = False

    def __init__(self) -> None:
        self.limits: Limits | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return self.limits.described() if self.limits else {}

    def reset(self, plant: Plant, n_episodes: int) -> None:
        super().reset(plant, n_episodes)
        site = self.belief.site
        self._next_fit = _next_fits_of(plant)
        limits = self.limits = self.limits or self._usual_limits(plant)
        self._by_asset, self._by_part = (
            np.zeros(len(site.assets), _BY_TYPE),
            np.zeros(len(site.spares), _BY_PART),
        )
        for name, knob in _KNOBS.items():
            if knob.by_part:
                self._by_part[name] = limits.values[name]
            else:
                self._by_asset[name] = limits.values[name][limits.types]
        self._by_asset["margin"] += limits.offsets
        self._by_asset["margin"][site.assets["ageless"] > 0] = -NEVER
        self._by_asset["by_calendar"] = self.BY_CALENDAR

    def decide(self, actions: np.ndarray) -> None:
        belief = self.belief
        has_work = belief.has_slots or len(belief.breakdowns)
        if not (has_work or len(self._by_part)):
            return
        site, jobs = belief.site, np.empty(belief.components.shape, _JOB)
        known = (site.arrays, belief.step, belief.components, self._by_asset, jobs)
        _find_due.on_trust(*known, self._next_fit[belief.step])
        self._reconsider(jobs)
        if has_work:
            order = site.queue[np.argsort(jobs["slack"][:, site.queue], kind="stable")]
            scratch = (np.zeros(belief.layout.rooms, ROOM), np.zeros(len(self._by_part), np.int64))
            _book_all.on_trust(
                *known, np.ascontiguousarray(order), belief.stores, belief.open, *scratch
            )
        _order.on_trust(
            site.arrays, belief.step, belief.components, self._by_part, jobs, belief.stores, actions
        )

    def _reconsider(self, jobs: np.ndarray) -> None:
        """A rule that goes by other signs changes the `_JOB` records (B, N) here."""

    def tuned(self, plant: Plant, effort: float = 1.0) -> Self:
        def variant(limits: Limits) -> Any:
            twin = copy.copy(self)
            twin.limits = limits
            return twin

        usual = self._usual_limits(plant)
        start = self._textbook_limits(site_of(plant, in_units=True), usual)
        return variant(tune_limits(variant, usual, start, plant, effort))

    def _textbook_limits(self, site: Site, usual: Limits) -> Limits:
        assets, types, knob = site.assets, usual.types, _KNOBS["margin"]
        doubt = (usual.values["sigmas"] * usual.applies["sigmas"])[types]
        days = safe_days(site) - doubt * np.sqrt(assets["settled_variance"])
        margins = np.clip(days / assets["life"], knob.low, knob.high)
        middles = np.array([np.median(margins[types == k]) for k in range(types.max() + 1)])
        # Work is worth bringing forward only to share a visit, a set-up or an outage.
        is_shared = np.bincount(types, assets["job_overhead"]) > 0
        wanted = {
            "margin": middles.round(4),
            "window": usual.values["window"] * is_shared,
            "quantity": order_quantities(site, _used_per_day(site)),
        }
        values = {n: np.where(usual.applies[n], x, usual.values[n]) for n, x in wanted.items()}
        offsets = (margins - middles[types]) * usual.applies["margin"][types]
        return replace(usual, values={**usual.values, **values}, offsets=offsets)

    def _usual_limits(self, plant: Plant) -> Limits:
        site = site_of(plant, in_units=True)
        types, labels = types_of(plant)
        assets = site.assets[np.unique(types, return_index=True)[1]]
        by_age = (assets["monitored"] + assets["inspectable"] == 0) | self.BY_CALENDAR
        parts = np.ones(len(site.spares), bool)
        applies = dict.fromkeys(_KNOBS, np.ones(len(assets), bool)) | {
            "sigmas": ~by_age,
            "repairs": np.bincount(types, site.assets["max_repairs"]) > 0,
            "inspect_every": assets["inspectable"] > 0,
            "reorder_point": parts,
            "quantity": parts,
        }
        values = {
            name: np.full(len(applies[name]), float(knob.start)) for name, knob in _KNOBS.items()
        }
        values["margin"][by_age] = _AGE_MARGIN
        every = assets["usual_interval"] / assets["life"]
        values["inspect_every"][every > 0] = every[every > 0]
        values["repairs"] = np.minimum(assets["max_repairs"], 2.0)
        values["reorder_point"] = np.floor(1.5 * _used_per_day(site) * site.spares["lead_days"])
        for name, value in self.FIXED.items():
            values[name][:], applies[name] = value, applies[name] & False
        return Limits(
            _KNOBS, values, applies, types, labels, [spare.part for spare in plant.spares]
        )


class Threshold(Grouping):
    """Serve what is due, and nothing sooner."""

    name = "threshold"
    FIXED: ClassVar = {"window": 0}


class Periodic(Grouping):
    """Serve by the days since the last job, whatever the estimates say."""

    name = "periodic"
    FIXED: ClassVar = {"window": 0, "inspect_every": NEVER}
    BY_CALENDAR = True


class Corrective(Grouping):
    """Replace what has failed, and nothing else."""

    name = "corrective"
    FIXED: ClassVar = dict.fromkeys(("sigmas", "repairs", "window", "coast"), 0) | {
        "margin": -NEVER,
        "inspect_every": NEVER,
    }


class Random(Corrective):
    """`Corrective`, and at each slot a random job for each asset, about twice in its life."""

    name = "random"

    def reset(self, plant: Plant, n_episodes: int) -> None:
        super().reset(plant, n_episodes)
        self._generator = np.random.default_rng(0)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        actions, assets = super().act(observations, masks), self.belief.site.assets
        legal, jobs = self.belief.layout.job_masks(masks), actions[:, : len(assets)]
        drawn = (self._generator.random(legal.shape) * legal)[..., REPAIR:].argmax(axis=-1) + REPAIR
        is_served = self._generator.random(jobs.shape) < 2 * assets["usual_gap"] / assets["life"]
        np.copyto(jobs, drawn, where=is_served & (jobs == HOLD) & legal[..., REPAIR:].any(axis=-1))
        return actions


def _used_per_day(site: Site) -> np.ndarray:
    """(K,) of each part, if every asset has its mean life."""
    return np.bincount(site.assets["part"] + 1, 1 / site.assets["life"], len(site.spares) + 1)[1:]


@functools.lru_cache(2)
def _next_fits_of(plant: Plant) -> np.ndarray:
    return next_fits(site_of(plant, in_units=True))


def next_fits(site: Site) -> np.ndarray:
    """(T, N, 2): the day of the next later slot that takes a repair, and a replacement."""
    slots, steps = site.slots, len(site.steps) - 1
    firsts, pattern = np.unique(slots["pattern"], return_index=True, return_inverse=True)[1:]
    assets, kinds = (
        site.assets[:, None, None].view(np.recarray),
        slots[firsts, None].view(np.recarray),
    )
    fits = places.fits(assets, 0, np.array([REPAIR, REPLACE]), kinds, kinds)
    days = np.full((steps + 1, len(assets), 2), site.rules[0]["horizon"], np.int32)
    for k in range(len(firsts)):
        own = np.unique(slots["step"][pattern == k])
        days[own] = np.where(fits[:, k], site.steps["day"][own, None, None], days[own])
    return np.ascontiguousarray(np.minimum.accumulate(days[:0:-1])[::-1])


@lean
def _find_due(
    arrays: tuple, step: int, beliefs: Array, by_asset: Array, jobs: Array, next_fit: Array
) -> None:
    site = borrow(Site(*arrays))
    today, has_slots = site.steps[step].day, site.steps[step].is_stage > 0
    assets, left = site.assets, site.rules[0].horizon - today
    for b in range(len(beliefs)):
        for i in range(len(assets)):
            asset, c, limits, job = assets[i], beliefs[b, i], by_asset[i], jobs[b, i]
            c.action, job.action, job.slack = HOLD, REPLACE, math.inf
            is_read = asset.monitored + asset.inspectable > 0
            if c.failed:
                job.slack = -NEVER - asset.daily_loss
            elif has_slots and left >= limits.coast * asset.life:
                job.action = (
                    REPAIR if c.repairs < min(limits.repairs, asset.max_repairs) else REPLACE
                )
                safe = c.rul - limits.sigmas * c.std * is_read - limits.margin * asset.life
                if limits.by_calendar and is_read:
                    safe = asset.life * (1 - limits.margin) * _AFTER_A_REPAIR**c.repairs
                    safe -= c.since_service
                slack = (safe - (next_fit[i, job.action - REPAIR] - today)) / asset.life
                job.slack = slack if slack < limits.window else math.inf
            job.inspection = min(c.days_unread, c.since_service) / (
                limits.inspect_every * asset.life
            )
            job.urgent = is_read and c.rul - c.std < next_fit[i, 0] - today


class _Round(NamedTuple):
    """One episode at one step."""

    site: Site
    step: int
    beliefs: Array
    rooms: Array
    free: Array


@inlined
def _stops_standby(now: _Round, i: int, action: int) -> tuple[bool, bool]:
    """Whether the job would stop a group with standby, and whether it has company enough."""
    site, asset = now.site, now.site.assets[i]
    has_outage = outage_days(asset, action) > shared_days(site, now.beliefs, i)
    is_lone_stop = has_outage and asset.modes > 1
    if asset.group == NONE:
        return False, not is_lone_stop
    group, served = site.groups[asset.group], False
    for j in site.members[group.first : group.first + group.size]:
        served |= now.beliefs[j].action != HOLD
    out, spare = others_out(site, now.beliefs, i, now.step), spare_members(group)
    stops = 0 < spare <= out and group.needed > 0 and has_outage
    is_free = not group.setup_cost and not (spare == 0 and has_outage)
    return stops and not now.beliefs[i].failed, (served or is_free) and not is_lone_stop


@lean
def _book(now: _Round, i: int, action: int, is_extra: bool, is_urgent: bool) -> None:
    """Book the job if it can be done. An extra one must not need a visit or set-up of its own."""
    asset, belief, slots = now.site.assets[i], now.beliefs[i], places.slots_of(now.site, now.step)
    takes_spare = action == REPLACE and asset.part != NONE
    if takes_spare and now.free[asset.part] <= 0:
        return
    slot = places.find_room(asset, belief.failed, action, slots, now.rooms)
    if slot == NONE or not places.may_ask(now.site, asset, belief, action, now.step):
        return
    stops, has_company = _stops_standby(now, i, action)
    is_shared = has_company and now.rooms[slots[slot].visit].paid > 0
    if (is_urgent or not stops) and (is_shared or not is_extra):
        belief.action, now.rooms[slots[slot].visit].paid = action, 1
        places.take_room(asset, action, now.rooms[slot])
        if takes_spare:
            now.free[asset.part] -= 1


@inlined
def _seat(now: _Round, stores: Array) -> None:
    for k in range(len(stores)):
        now.free[k] = stores[k].free
    places.seat(now.site, now.step, now.beliefs, now.rooms, now.free)


@lean
def _book_all(
    arrays: tuple,
    step: int,
    beliefs: Array,
    by_asset: Array,
    jobs: Array,
    order: Array,
    stores: Array,
    is_open: Array,
    rooms: Array,
    free: Array,
) -> None:
    """Book the jobs that are due and then such inspections, and after them the extra ones."""
    site = borrow(Site(*arrays))
    for b in range(len(beliefs)):
        now = borrow(_Round(site, step, beliefs[b], rooms, free))
        for k in range(len(rooms)):
            rooms[k].open = is_open[b, k]
        _seat(now, stores[b])  # the pins
        for is_extra in (False, True):
            for i in order[b]:
                job, part = jobs[b, i], site.assets[i].part
                if job.slack == math.inf:
                    break
                if beliefs[b, i].action == HOLD and (job.slack >= 0) == is_extra:
                    lacks_spare = job.action == REPLACE and part != NONE and free[part] <= 0
                    action = REPAIR if lacks_spare and not is_extra else job.action
                    _book(now, i, action, is_extra, job.urgent > 0)
            for i in site.queue[: len(site.queue) * site.steps[step].is_stage]:
                asset, c, limits = site.assets[i], beliefs[b, i], by_asset[i]
                is_due = jobs[b, i].inspection >= (_EARLY if is_extra and limits.window else 1.0)
                if asset.inspectable and c.action == HOLD and is_due:
                    _book(now, i, INSPECT, is_extra, False)
        _seat(now, stores[b])  # the workshop packs them in its own order


@lean
def _order(
    arrays: tuple, step: int, beliefs: Array, by_part: Array, jobs: Array, stores: Array, out: Array
) -> None:
    """Write the booked jobs into the actions, and add the orders."""
    site, n = borrow(Site(*arrays)), beliefs.shape[1]
    for b in range(len(out)):
        orders = out[b, n:]
        for k in range(len(orders)):
            orders[k] = by_part[k].reorder_point + 1 - stores[b, k].stock - stores[b, k].on_order
        for i in range(n):
            job, part, out[b, i] = jobs[b, i], site.assets[i].part, beliefs[b, i].action
            is_taken = job.slack < math.inf and out[b, i] == REPLACE
            if part != NONE and job.action == REPLACE and (job.slack < 0 or is_taken):
                orders[part] += 1
        for k in range(len(orders)):
            is_wanted = orders[k] > 0 and site.supply[k, step].arrival < len(site.steps) - 1
            most = site.spares[k].largest_order
            orders[k] = is_wanted * min(max(orders[k], by_part[k].quantity), most)
