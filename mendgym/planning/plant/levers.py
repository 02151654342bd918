"""What would help most: one more shift, more budget, or one more spare on the shelf."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.planning.plant.schedule import Lever
from mendgym.problem.plant import Plant, Slot
from mendgym.problem.site import site_of
from mendgym.solvers.plant.planner import PlantPlanner
from mendgym.solvers.policy import play

MORE_BUDGET = 0.2
_MOST_SHIFTS, _MOST_SPARES = 3, 3


class Variant(NamedTuple):
    """A plant with one change."""

    kind: Literal["shift", "budget", "spare"]
    subject: str
    change: str
    plant: Plant


def variants_of(plant: Plant) -> list[Variant]:
    """The changes that are worth trying. Where there are many shifts or parts, the likeliest."""
    return [*_shifts(plant), *_budget(plant), *_spares(plant)]


def try_levers(
    planner: PlantPlanner, variants: list[Variant], costs: np.ndarray, seed: int
) -> tuple[Lever, ...]:
    """Play the planner on each variant, on the futures in which it has these `costs` today."""
    levers = []
    for kind, subject, change, plant in variants:
        savings = costs - play(planner.for_variant(plant), plant, len(costs), seed)["cost"]
        interval = mean_interval(savings)
        both = (interval[0], interval[1]) if interval else None
        levers.append(Lever(kind, subject, change, float(savings.mean()), both))
    return tuple(sorted(levers, key=lambda lever: -lever.saving))


def _shifts(plant: Plant) -> Iterator[Variant]:
    """Like slots are a shift. One more goes halfway between each two of them."""
    shifts: dict[Slot, list[int]] = {}
    for slot in plant.calendar():
        if slot.capacity != 0 and slot.hours != 0 and not slot.only:
            shifts.setdefault(replace(slot, day=0), []).append(slot.day)
    commonest = sorted(shifts.items(), key=lambda shift: -len(shift[1]))
    for shift, days in commonest[:_MOST_SHIFTS]:
        if shift.capacity is None and shift.hours is None:
            continue  # it is a budget
        distinct = np.unique(days)
        gap = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 0.0
        # An irregular calendar has no cycle, so there it is one shift, as early as it helps.
        is_regular = len(distinct) > 2 and np.abs(np.diff(distinct) - gap).max() <= 0.1 * gap + 3
        first = int(distinct[0] - gap // 2 if distinct[0] > gap // 2 else distinct[0] + gap // 2)
        extra = replace(
            shift,
            day=first if is_regular else int(distinct[0]) // 2,
            every=max(gap, 7) if is_regular else None,
        )
        size = "" if shift.hours is None else f"of {shift.hours:g} hours"
        if not size and shift.capacity and shift.capacity <= len(plant.assets):
            size = f"of {shift.capacity:,} job{'s' * (shift.capacity != 1)}"
        when = f"every {extra.every:g} days from" if is_regular else "on"
        kind = "shutdown" if shift.shutdown else "shift"
        words = ("one more", shift.trade, kind, size, f"{when} day {extra.day}")
        change = " ".join(filter(None, words))
        yield Variant("shift", shift.trade, change, plant.unchecked(slots=(*plant.slots, extra)))


def _budget(plant: Plant) -> Iterator[Variant]:
    if any(slot.budget for slot in plant.calendar()):
        slots = tuple(
            replace(s, budget=s.budget and s.budget * (1 + MORE_BUDGET)) for s in plant.slots
        )
        change = f"{100 * MORE_BUDGET:g} % more budget in each slot that has one"
        yield Variant("budget", "", change, plant.unchecked(slots=slots))


def _spares(plant: Plant) -> Iterator[Variant]:
    site = site_of(plant, in_units=True)
    assets, groups = site.assets, np.append(site.groups["downtime_cost"], 0.0)
    left = np.maximum(assets["rul_mean"], 0)
    loss = assets["daily_loss"] + 0.1 * groups[assets["group"]] + 1e-6
    stakes = []
    for k, spare in enumerate(plant.spares):  # a rough guess at what a missing spare risks
        soon = spare.lead_days / (spare.lead_days + 1 + left * (1 - assets["failed"]))
        stakes.append(
            (soon * loss)[assets["part"] == k].sum() * spare.lead_days / (1 + spare.stock)
        )
    for k in np.argsort(stakes, kind="stable")[::-1][:_MOST_SPARES].tolist():
        if stakes[k]:
            spare, spares = plant.spares[k], list(plant.spares)
            spares[k] = replace(spare, stock=spare.stock + 1)
            change = f"one more {spare.part} on the shelf today"
            yield Variant("spare", spare.part, change, plant.unchecked(spares=tuple(spares)))
