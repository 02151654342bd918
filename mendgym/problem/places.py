"""Who gets a place in a plant's slots. A job is done whole in one slot, within all its limits."""

from typing import Any

import numpy as np
from numba import int64, uint64

from mendgym.compiling import Array, Record, formula, inlined, lean, pasted, record
from mendgym.laws import chance
from mendgym.problem.costs import HOLD, INSPECT, REPAIR, REPLACE, job_cost, job_hours, outage_days
from mendgym.problem.site import NONE, Site

# What is left of a slot of the present step, and whether its visit has been paid for.
ROOM = record(["places", "hours", "budget"], ["open", "paid"])

_ROUNDING = 1e-10


@pasted
def slots_of(site: Site, step: int) -> Array:
    """The slots of a step."""
    return site.slots[site.steps[step].first_slot : site.steps[step + 1].first_slot]


@inlined
def is_cancelled(slot: Record, key: np.uint64) -> bool:
    """Draw whether a slot is cancelled. The chance of that is its `cancel_chance`."""
    return chance.uniform(key, chance.CANCELLED, slot.number, slot.day) < slot.cancel_chance


@inlined
def clear_rooms(slots: Array, rooms: Array) -> None:
    """Give each open slot its whole room."""
    for k in range(len(slots)):
        slot, room = slots[k], rooms[k]
        room.places, room.hours, room.budget = slot.places, slot.hours, slot.budget
        room.paid = 0


@formula
def fits(asset: Record, failed: Record, action: Record, slot: Record, room: Record) -> Record:
    """Whether the job may go into a slot that has this much room. A slot is its own whole room.

    A breakdown goes into any slot. An inspection needs no shutdown.
    """
    has_access = (slot.shutdown >= asset.shutdown_only) | (action == INSPECT)
    serves = (slot.trade == asset.trade) | (slot.trade == NONE) | (asset.trade == NONE)
    serves = serves & ((failed > 0) | (slot.on_call == 0) & has_access)
    in_time = job_hours(asset, action) * (1 - _ROUNDING) <= room.hours + _ROUNDING
    in_budget = job_cost(asset, action) * (1 - _ROUNDING) <= room.budget
    return serves & (room.places >= 1) & in_time & in_budget


def fitting(assets: Array, slots: Array, failed: Any = 0) -> np.ndarray:
    """(assets, slots, actions): whether the asset can ever have the job, and the slot takes it."""
    own, slots = assets[:, None, None].view(np.recarray), slots[:, None].view(np.recarray)
    jobs = np.arange(INSPECT + 1)
    is_possible = (jobs == REPLACE) | (jobs == REPAIR) & (own.max_repairs > 0)
    is_possible |= (jobs == INSPECT) & (own.inspectable > 0)
    return is_possible & fits(own, np.reshape(failed, (-1, 1, 1)), jobs, slots, slots)


@inlined
def find_room(asset: Record, failed: int, action: int, slots: Array, rooms: Array) -> int:
    """The first slot with room that is paid for already, else the cheapest, else `NONE`."""
    found = NONE
    for k in range(uint64(len(slots))):
        slot = slots[k]
        if rooms[k].open and fits(asset, failed, action, slot, rooms[k]):
            if rooms[uint64(slot.visit)].paid:
                return int64(k)
            found = int64(k) if found == NONE else found
    return found


@lean
def wait_for_crew(asset: Record, slots: Array, day: int, most: int) -> int:
    """The days from `day` until one of these slots is a call-out for the asset, up to `most`."""
    for slot in slots:
        if slot.on_call and slot.day >= day and fits(asset, 1, REPLACE, slot, slot):
            most = min(most, slot.day - day)
    return most


@inlined
def take_room(asset: Record, action: int, room: Record) -> None:
    """Book a job."""
    room.places -= 1
    room.hours -= job_hours(asset, action)
    room.budget = max(0.0, room.budget - job_cost(asset, action))


@inlined
def pin_of(site: Site, asset: Record, step: int) -> int:
    """The asset's pin in this step, or `NONE`. A pinned job counts before a hold."""
    found = NONE
    for p in range(asset.first_pin, asset.first_pin + asset.pins):
        if site.pins[p].step == step and (found == NONE or site.pins[p].action != HOLD):
            found = p
    return found


@formula
def can_take(asset: Record, state: Record, action: Record) -> Record:
    """Whether the job makes sense for an asset whose `state` has `failed` and `repairs`."""
    repairs = (action == REPAIR) & (state.repairs < asset.max_repairs)
    inspects = (action == INSPECT) & (asset.inspectable > 0)
    return (action == HOLD) | (action == REPLACE) | (state.failed == 0) & (repairs | inspects)


@lean
def _spares_pins(site: Site, asset: Record, state: Record, action: int, step: int) -> bool:
    """Whether all of the asset's pins can still be kept after this job."""
    back = site.steps[step + 1].day - 1 + outage_days(asset, action)
    repairs = state.repairs + 1 if action == REPAIR else -asset.max_repairs - asset.pins
    for pin in site.pins[asset.first_pin : asset.first_pin + asset.pins]:
        if pin.step == step and (pin.action == HOLD or can_take(asset, state, pin.action)):
            return False
        if pin.step > step and pin.action != HOLD:
            if site.steps[pin.step].day < back:
                return False
            repairs = -asset.pins if pin.action == REPLACE else repairs + (pin.action == REPAIR)
            if repairs > asset.max_repairs:
                return False
    return True


@inlined
def may_ask(site: Site, asset: Record, state: Record, action: int, step: int) -> bool:
    """Whether the asset itself allows the job. `state.back_on` is the day that an outage ends."""
    if state.back_on > site.steps[step].day or not can_take(asset, state, action):
        return False
    return not asset.pins or _spares_pins(site, asset, state, action, step)


@lean
def may_do(site: Site, asset: Record, state: Record, action: int, step: int, rooms: Array) -> bool:
    """Whether the asset allows the job, and one of the step's slots has room for it."""
    is_allowed, slots = may_ask(site, asset, state, action, step), slots_of(site, step)
    return is_allowed and find_room(asset, state.failed, action, slots, rooms) != NONE


@lean
def seat(site: Site, step: int, states: Array, rooms: Array, free: Array) -> int:
    """Turn each `state.action` that cannot be done into hold, and give the others their `slot`.

    Pinned jobs are added, even if their slot is cancelled. `free` holds the spares that may be
    taken, and loses those that are. Returns the number of jobs.
    """
    slots, first, jobs = slots_of(site, step), site.steps[step].first_slot, 0
    clear_rooms(slots, rooms)
    for i in range(len(states) if len(site.pins) else 0):
        asset, state = site.assets[i], states[i]
        state.slot, pin = NONE, pin_of(site, asset, step) if asset.pins else NONE
        if pin != NONE and site.pins[pin].action and can_take(asset, state, site.pins[pin].action):
            state.action, state.slot = site.pins[pin].action, site.pins[pin].slot - first
            rooms[slots[state.slot].visit].paid = 1
            jobs += 1
    for i in site.queue:
        asset, state = site.assets[uint64(i)], states[uint64(i)]
        if state.action == HOLD or (len(site.pins) and state.slot != NONE):
            continue
        takes_spare, state.slot = state.action == REPLACE and asset.part != NONE, NONE
        has_spare = not takes_spare or free[asset.part] > 0
        if has_spare and may_ask(site, asset, state, state.action, step):
            state.slot = find_room(asset, state.failed, state.action, slots, rooms)
        if state.slot == NONE:
            state.action = HOLD
            continue
        take_room(asset, state.action, rooms[state.slot])
        rooms[slots[state.slot].visit].paid = 1
        if takes_spare:
            free[asset.part] -= 1
        jobs += 1
    return jobs
