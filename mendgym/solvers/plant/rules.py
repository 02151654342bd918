"""What a good engineer does by hand, with limits for each type of asset and each part."""

import copy
import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, compiled, formula, inner, lean, record
from mendgym.problem import places
from mendgym.problem.costs import HOLD, INSPECT, REPAIR, REPLACE, outage_days
from mendgym.problem.groups import spare_members
from mendgym.problem.places import ROOM
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.problem.wear import AGE_ONLY, INSPECTED
from mendgym.solvers.plant.base import PlantBaseline
from mendgym.solvers.plant.limits import NEVER, Knob, Limits, tune_limits, types_of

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
# `slack` is the share of its life that the asset can wait beyond its next slot.
_JOB = record(["slack"], ["asset", "action", "urgent"])
_AGE_MARGIN = 0.4
_ROUGH_STEPS = 80  # a search with little effort takes longer steps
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
        self._plant: Plant | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return self.limits.described() if self.limits else {}

    def reset(self, plant: Plant, n_episodes: int) -> None:
        super().reset(plant, n_episodes)
        site = self.belief.site
        if plant is not self._plant:
            self._plant, self._next_fit = plant, next_fits(site)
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
        self._by_asset["by_calendar"] = self.BY_CALENDAR

    def decide(self, actions: np.ndarray) -> None:
        belief = self.belief
        if belief.has_slots or len(self._by_part):
            scratch = (np.zeros(belief.layout.rooms, ROOM), np.zeros(len(self._by_part), np.int64))
            known = (belief.components, belief.stores, belief.open, *scratch)
            limits = (self._by_asset, self._by_part, self._next_fit)
            _decide(tuple(belief.site), belief.step, known, limits, actions)

    def tuned(self, plant: Plant, effort: float = 1.0) -> Self:
        trial = plant
        if effort < 1 and len(site_of(plant).steps) > 2 * _ROUGH_STEPS:
            trial = plant.unchecked(step_days=math.ceil(plant.horizon / _ROUGH_STEPS))
        self.reset(trial, 1)

        def variant(limits: Limits) -> Any:
            twin = copy.copy(self)
            twin.limits = limits
            return twin

        return variant(tune_limits(variant, self._usual_limits(plant), trial, effort))

    def _usual_limits(self, plant: Plant) -> Limits:
        site = site_of(plant, in_units=True)
        types, labels = types_of(plant)
        assets = site.assets[np.unique(types, return_index=True)[1]]
        by_age = (assets["kind"] == AGE_ONLY) | self.BY_CALENDAR
        parts = np.ones(len(site.spares), bool)
        applies = dict.fromkeys(_KNOBS, np.ones(len(assets), bool)) | {
            "sigmas": ~by_age,
            "repairs": np.bincount(types, site.assets["max_repairs"]) > 0,
            "inspect_every": assets["kind"] == INSPECTED,
            "reorder_point": parts,
            "quantity": parts,
        }
        values = {
            name: np.full(len(applies[name]), float(knob.start)) for name, knob in _KNOBS.items()
        }
        values["margin"][by_age] = _AGE_MARGIN
        values["repairs"] = np.minimum(assets["max_repairs"], 2.0)
        # What is used up in a lead time.
        used = np.bincount(site.assets["part"] + 1, 1 / site.assets["life"], len(parts) + 1)[1:]
        values["reorder_point"] = np.floor(1.5 * used * site.spares["lead_days"])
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


def next_fits(site: Site) -> np.ndarray:
    """(T, N, 2): the day of the next later slot that takes a repair, and a replacement."""
    out = np.empty((len(site.steps) - 1, len(site.assets), 2), np.int32)
    _fill_next_fits(tuple(site), out)
    return out


@lean
def _fill_next_fits(arrays: tuple, out: Array) -> None:
    site = borrow(Site(*arrays))
    for i, asset in enumerate(site.assets):
        for action in (REPAIR, REPLACE):
            day = site.rules[0].horizon
            for step in range(len(out) - 1, -1, -1):
                out[step, i, action - REPAIR] = day
                for slot in places.slots_of(site, step):
                    day = site.steps[step].day if places.fits(asset, action, slot, slot) else day


class _Round(NamedTuple):
    """One episode at one step."""

    site: Site
    step: int
    beliefs: Array
    rooms: Array
    free: Array


@formula
def _safe_days(asset: Record, c: Record, limits: Record) -> float:
    if limits.by_calendar or asset.kind == AGE_ONLY:
        used = c.age if asset.kind == AGE_ONLY else c.since_service
        shortening = 0.7**c.repairs if asset.kind != AGE_ONLY else 1.0
        return asset.life * (1 - limits.margin) * shortening - used
    return c.rul - limits.sigmas * c.std - limits.margin * asset.life


@inner
def _stops_standby(now: _Round, i: int, action: int) -> tuple[bool, bool]:
    """Whether the job would stop a group with standby, and whether its group is being served."""
    site, asset = now.site, now.site.assets[i]
    if asset.group == NONE:
        return False, True
    group, out, served = site.groups[asset.group], 0, False
    for j in site.members[group.first : group.first + group.size]:
        other = now.beliefs[j]
        served |= other.action != HOLD
        is_down = other.failed and other.action != REPLACE
        out += j != i and (
            is_down
            or other.back_on > site.steps[now.step].day
            or outage_days(site.assets[j], other.action) > 0
        )
    stops = 0 < spare_members(group) <= out and group.needed > 0 and outage_days(asset, action) > 0
    is_free = not group.setup_cost and not (
        spare_members(group) == 0 and outage_days(asset, action)
    )
    return stops and not now.beliefs[i].failed, served or is_free


@inner
def _book(now: _Round, i: int, action: int, is_extra: bool, is_urgent: bool) -> bool:
    """Book the job if it can be done. An extra one must not need a visit or set-up of its own."""
    asset, belief, slots = now.site.assets[i], now.beliefs[i], places.slots_of(now.site, now.step)
    takes_spare = action == REPLACE and asset.part != NONE
    if not places.may_ask(now.site, asset, belief, action, now.step) or (
        takes_spare and now.free[asset.part] <= 0
    ):
        return False
    slot = places.find_room(asset, action, slots, now.rooms)
    stops, has_company = _stops_standby(now, i, action)
    if slot == NONE or (stops and not is_urgent):
        return False
    if is_extra and not (has_company and now.rooms[slots[slot].visit].paid):
        return False
    belief.action, now.rooms[slots[slot].visit].paid = action, 1
    places.take_room(asset, action, now.rooms[slot])
    if takes_spare:
        now.free[asset.part] -= 1
    return True


@inner
def _list_jobs(now: _Round, by_asset: Array, next_fit: Array, jobs: Array) -> int:
    """List what is due or soon will be, and return how many."""
    site, count = now.site, 0
    today, has_slots = site.steps[now.step].day, len(places.slots_of(site, now.step)) > 0
    for i in site.queue:
        asset, c, limits, job = site.assets[i], now.beliefs[i], by_asset[i], jobs[count]
        c.action = HOLD
        if c.failed:
            job.action, job.slack = REPLACE, -NEVER - asset.daily_loss
        elif has_slots and site.rules[0].horizon - today >= limits.coast * asset.life:
            job.action = REPAIR if c.repairs < min(limits.repairs, asset.max_repairs) else REPLACE
            wait = next_fit[i, job.action - REPAIR] - today
            job.slack = (_safe_days(asset, c, limits) - wait) / asset.life
        else:
            continue
        job.asset, job.urgent = i, asset.kind != AGE_ONLY and c.rul - c.std < next_fit[i, 0] - today
        count += job.slack < limits.window
    return count


@inner
def _book_all(now: _Round, by_asset: Array, jobs: Array, is_extra: bool) -> None:
    """Book the jobs that are due, or the extra ones, and then the inspections of that kind."""
    for job in jobs:
        asset, is_open = now.site.assets[job.asset], now.beliefs[job.asset].action == HOLD
        if is_open and (job.slack >= 0) == is_extra:
            lacks_spare = job.action == REPLACE and asset.part != NONE and now.free[asset.part] <= 0
            _book(
                now,
                job.asset,
                REPAIR if lacks_spare and not is_extra else job.action,
                is_extra,
                job.urgent > 0,
            )
    for i in now.site.queue:
        asset, c, limits = now.site.assets[i], now.beliefs[i], by_asset[i]
        interval = limits.inspect_every * asset.life * (_EARLY if is_extra and limits.window else 1)
        if (
            asset.kind == INSPECTED
            and c.action == HOLD
            and min(c.days_unread, c.since_service) >= interval
        ):
            _book(now, i, INSPECT, is_extra, False)


@inner
def _seat(now: _Round, stores: Array) -> None:
    for k, store in enumerate(stores):
        now.free[k] = store.free
    places.seat(now.site, now.step, now.beliefs, now.rooms, now.free)


@inner
def _order(now: _Round, by_part: Array, stores: Array, jobs: Array, orders: Array) -> None:
    site = now.site
    for k, store in enumerate(stores):
        orders[k] = by_part[k].reorder_point + 1 - store.stock - store.on_order
    for job in jobs:
        part, is_taken = site.assets[job.asset].part, now.beliefs[job.asset].action == REPLACE
        if part != NONE and job.action == REPLACE and (job.slack < 0 or is_taken):
            orders[part] += 1
    for k, spare in enumerate(site.spares):
        is_wanted = orders[k] > 0 and site.supply[k, now.step].arrival < len(site.steps) - 1
        orders[k] = is_wanted * min(max(orders[k], by_part[k].quantity), spare.most_ordered)


@compiled
def _decide(arrays: tuple, step: int, known: tuple, limits: tuple, actions: Array) -> None:
    (beliefs, stores, is_open, rooms, free), (by_asset, by_part, next_fit) = known, limits
    site = borrow(Site(*arrays))
    n, listed = len(site.assets), np.zeros(len(site.assets) + 1, _JOB)
    for b, action in enumerate(actions):
        now = borrow(_Round(site, step, beliefs[b], rooms, free))
        jobs = listed[: _list_jobs(now, by_asset, next_fit[step], listed)]
        if len(places.slots_of(site, step)):
            for k, room in enumerate(rooms):
                room.open = is_open[b, k]
            _seat(now, stores[b])  # the pins
            by_urgency = jobs[np.argsort(jobs["slack"], kind="mergesort")]
            _book_all(now, by_asset, by_urgency, False)
            _book_all(now, by_asset, by_urgency, True)
            _seat(now, stores[b])  # the workshop packs them in its own order
        for i in range(n):
            action[i] = beliefs[b, i].action
        _order(now, by_part, stores[b], jobs, action[n:])
