"""What may keep an asset from being served in time, and the plant in which it no longer does."""

from collections.abc import Iterable
from dataclasses import replace

from mendgym.problem.plant import Plant, Slot
from mendgym.problem.plant.rows import label_of


def without_pins(plant: Plant) -> Plant:
    """The remedy for "held"."""
    return plant.unchecked(pins=())


def with_spares(plant: Plant) -> Plant:
    """For "no_spare": one more on the shelf for each asset that uses the part, and for each pin."""
    parts = {asset.label: asset.part for asset in plant.assets}
    uses = [*parts.values(), *(parts[label_of(p)] for p in plant.pins if p.action == "replace")]
    spares = (replace(spare, stock=spare.stock + uses.count(spare.part)) for spare in plant.spares)
    return plant.unchecked(spares=tuple(spares))


def with_room(plant: Plant) -> Plant:
    """For "no_room": no slot has a limit, unless it is closed."""
    slots = (
        slot if _is_closed(slot) else replace(slot, capacity=None, hours=None, budget=None)
        for slot in plant.slots
    )
    return plant.unchecked(slots=tuple(slots))


def with_slots(plant: Plant, days: Iterable[int]) -> Plant:
    """For "no_slot": on each of these days a slot for any job, as cheap as the cheapest."""
    usable = (slot for slot in plant.slots if not (_is_closed(slot) or slot.only))
    cost = min(usable, key=plant.visit_cost, default=Slot()).cost
    added = (Slot(day, cost=cost, shutdown=True) for day in days)
    return plant.unchecked(slots=(*plant.slots, *added))


def without_cancellations(plant: Plant) -> Plant:
    """For "cancelled"."""
    return plant.unchecked(slots=tuple(replace(slot, cancel_chance=0.0) for slot in plant.slots))


def _is_closed(slot: Slot) -> bool:
    return 0 in (slot.capacity, slot.hours, slot.budget)
