"""Whether a plant's jobs fit its slots, and whether its pins can be kept."""

import bisect
import datetime
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from mendgym.problem.plant.columns import MAX_OCCURRENCES
from mendgym.problem.plant.contents import PlantContents, occurrences, pin_order
from mendgym.problem.plant.findings import Findings, hint
from mendgym.problem.plant.packing import TOLERANCE, UndecidedError, pack
from mendgym.problem.plant.resolving import Draft
from mendgym.problem.plant.rows import Asset, Pin, Slot, label_of
from mendgym.problem.plant.steps import step_days, suited_step
from mendgym.problem.plant.tasks import Booking, book_tasks

_NOUNS = {"replace": "replacement", "repair": "repair", "inspect": "inspection"}


def seat_pins(plant: PlantContents) -> tuple[dict[Pin, int], dict[Pin, str]]:
    """The index in the calendar that each pinned job takes, and why the others have none."""
    by_day: dict[int, list[Pin]] = defaultdict(list)
    for pin in sorted(plant.pins, key=pin_order):
        if pin.action != "hold":
            by_day[pin.day].append(pin)
    if not by_day:
        return {}, {}
    slots, assets = plant.calendar(), {asset.label: asset for asset in plant.assets}
    places: dict[int, list[int]] = defaultdict(list)
    for place, slot in enumerate(slots):
        if slot.day in by_day:
            places[slot.day].append(place)
    firsts = {label_of(pin): pin for day in sorted(by_day, reverse=True) for pin in by_day[day]}
    seats: dict[Pin, int] = {}
    causes: dict[Pin, str] = {}
    for day, pins in by_day.items():
        own = sorted(places[day], key=lambda place: plant.visit_cost(slots[place]) or 0)
        sizes, allowed = {}, {}
        for pin in pins:
            asset = assets[label_of(pin)]
            size, is_down = _size(asset, pin.action), asset.failed and firsts[label_of(pin)] == pin
            takes = functools.partial(_takes, asset, pin.action, is_down)
            if fitting := [i for i, p in enumerate(own) if takes(slots[p])]:
                sizes[pin], allowed[pin] = size, fitting
            else:
                causes[pin] = _no_slot(slots, pin, asset, takes, [slots[p] for p in own])
        jobs = f"its {len(sizes)} pinned jobs"
        try:
            chosen = pack([*sizes.values()], [_limits(slots[p]) for p in own], [*allowed.values()])
            cause = f"has no room for all of {jobs}"
        except UndecidedError:
            chosen, cause = None, f"is so full that no way was found in time to fit {jobs}"
        if chosen is None:
            names = ", ".join(map(label_of, list(sizes)[:8])) + ", ..." * (len(sizes) > 8)
            causes[list(sizes)[-1]] = f"{cause} ({names}). Move a pin, or enlarge or add a slot"
        else:
            seats |= {pin: own[i] for pin, i in zip(sizes, chosen, strict=True)}
    return seats, causes


def _size(asset: Asset, action: str) -> tuple[float, float, float]:
    noun = _NOUNS[action]
    return 1, getattr(asset, f"{noun}_hours"), getattr(asset, f"{noun}_cost") or 0.0


def _limits(slot: Slot) -> tuple[float, ...]:
    return tuple(math.inf if n is None else n for n in (slot.capacity, slot.hours, slot.budget))


def _serves(slot: Slot, trade: str) -> bool:
    return not trade or slot.trade in ("", trade)


def _may_plan(slot: Slot, asset: Asset, action: str) -> bool:
    return not slot.only and bool(slot.shutdown or not asset.shutdown_only or action == "inspect")


def _takes(asset: Asset, action: str, is_down: bool, slot: Slot) -> bool:
    limits = zip(_size(asset, action), _limits(slot), strict=True)
    is_open = _serves(slot, asset.trade) and (is_down or _may_plan(slot, asset, action))
    return is_open and all(n <= limit * (1 + TOLERANCE) for n, limit in limits)


def _no_slot(
    slots: Sequence[Slot], pin: Pin, asset: Asset, takes: Callable[[Slot], bool], own: list[Slot]
) -> str:
    size, trade, day = _size(asset, pin.action), asset.trade, pin.day
    job = f"{size[1]:g} hours, cost {size[2]:,.10g}" + f", trade {trade}" * bool(trade)
    if not all(_may_plan(slot, asset, pin.action) for slot in own):
        job += ", shutdown_only" if asset.shutdown_only else ", no breakdown"
    cause = f"has no slot that can take this job ({job})" if own else "has no slot"
    start = bisect.bisect(slots, day, key=lambda slot: slot.day)
    days = [slot.day for slot in slots[max(0, start - 200) : start + 200] if takes(slot)]
    if not days:
        return f"{cause}. Add one on day {day}"
    return f"{cause}. Add one, or move the pin to day {min(days, key=lambda d: abs(d - day))}"


def check(plant: PlantContents, draft: Draft, found: Findings) -> None:
    """Report what no schedule could do."""
    count = sum(len(occurrences(slot, plant.horizon)) for slot in plant.slots)
    if count > MAX_OCCURRENCES:
        cause = f"gives {count:,} slots before the horizon, and the limit is {MAX_OCCURRENCES:,}"
        found.refuse("slots", None, "", f"{cause}. Shorten the horizon, or join slots")
        return
    if not count:
        found.remark("slots", None, "", "has no slot before the horizon, so no work can be planned")
    _check_jobs(plant, draft, found)
    _check_slots(plant, draft, found)
    _check_planned_work(plant, draft, found)
    _check_step(plant, found)
    for pin in plant.later_pins:
        found.remark(
            "pins", draft.pin_rows[pin], "day", "is past the horizon, so it is not planned"
        )
    if not (plant.pins or plant.tasks):
        return
    causes = [*_histories(plant), *_shortages(plant)]
    if not {column for _, column in draft.unsure} & {"day", "every", "today", "last_done"}:
        vars(plant)["_pinned_slots"], unseated = seat_pins(plant)
        assumed = f". As `today` is not set, day 0 is {plant.today}" * draft.is_today_assumed
        causes += [(pin, "day", cause + assumed) for pin, cause in unseated.items()]
        if plant.tasks:
            _check_tasks(plant, draft, found)
    for pin, column, cause in causes:
        found.refuse("pins", draft.pin_rows[pin], column, cause)


def book_around_pins(plant: PlantContents, seats: dict[Pin, int]) -> tuple[list[Booking], ...]:
    """`book_tasks`, in the room that the pinned jobs leave."""
    assets = {asset.label: asset for asset in plant.assets}
    loads = [(k, *_size(assets[label_of(pin)], pin.action)[1:]) for pin, k in seats.items()]
    return book_tasks(plant, loads)


def _check_tasks(plant: PlantContents, draft: Draft, found: Findings) -> None:
    if (count := round(sum(plant.horizon / task.every for task in plant.tasks))) > MAX_OCCURRENCES:
        cause = f"fall due {count:,} times before the horizon, and the limit is {MAX_OCCURRENCES:,}"
        found.refuse("tasks", None, "", f"{cause}. Shorten the horizon, or join tasks")
        return

    def on(day: int) -> str:
        return str(plant.today + datetime.timedelta(day)) if plant.today else f"day {day:,}"

    booked, missed = book_around_pins(plant, vars(plant)["_pinned_slots"])
    vars(plant)["_bookings"] = booked
    for task, _, due in booked:
        if due is None:
            cause = "is empty, so the task takes the first slot with room"
            found.remark("tasks", draft.task_rows[task], "last_done", cause)
        elif due < 0:
            cause = f"is overdue: it was due by {on(due)}. It takes the first slot with room"
            found.remark("tasks", draft.task_rows[task], "task", cause)
    for task, _, due in missed:
        slot = "shutdown" if task.shutdown_only else "slot"
        slot += f" for {task.trade}" * bool(task.trade)
        when = (
            "before the horizon" if due is None or due < 0 else f"in time. It is due by {on(due)}"
        )
        cause = (
            f"cannot be done for {task.component!r}: no {slot} has room for it ({task.hours:g} "
            f"hours, cost {task.cost:,.10g}) {when}. Add or enlarge a slot, or raise every"
        )
        cause += ", or set the task's shutdown_only to no" * task.shutdown_only
        found.refuse("tasks", draft.task_rows[task], "task", cause)


def _check_jobs(plant: PlantContents, draft: Draft, found: Findings) -> None:
    """Each job that an asset may need must fit some slot on its own."""
    kinds = {(slot.trade, _limits(slot)[1:]) for slot in plant.slots if slot.capacity != 0}
    largest: dict[str, list[tuple[float, float]]] = {}
    for row, asset in enumerate(plant.assets if kinds else ()):
        if asset.trade not in largest:
            own = (size for trade, size in kinds if not asset.trade or trade in ("", asset.trade))
            largest[asset.trade] = _frontier(own)
        if not (limits := largest[asset.trade]):
            trades = sorted({trade for trade, _ in kinds})
            table, place = draft.origin(row, "trade")
            given = f"{asset.trade!r} " if place is None else ""
            cause = f"{given}has no slot. {hint(asset.trade, trades)}, or add a slot for this trade"
            found.refuse(table, place, "trade", cause)
            continue
        possible = (True, asset.max_repairs > 0, asset.kind == "inspected")
        for action in (action for action, can in zip(_NOUNS, possible, strict=True) if can):
            _, hours, cost = (n / (1 + TOLERANCE) for n in _size(asset, action))
            budgets = [budget for most, budget in limits if hours <= most]
            if budgets and cost <= budgets[-1]:
                continue
            column = f"{_NOUNS[action]}_{'cost' if budgets else 'hours'}"
            what = f"budget of {budgets[-1]:,.10g}" if budgets else f"{limits[0][0]:g} hours"
            whose = f" for {asset.trade}" * bool(asset.trade)
            cause = (
                f"does not fit any slot: the largest{whose} has {'a ' * bool(budgets)}{what}. "
                "A job is done whole in one slot, so add a larger slot, or lower this"
            )
            found.refuse(*draft.origin(row, column), column, cause)


def _frontier(limits: Iterable[tuple[float, ...]]) -> list[tuple[float, float]]:
    """The pairs of hours and budget that no other pair beats, with the most hours first."""
    best: list[tuple[float, float]] = []
    for hours, budget in sorted(limits, reverse=True):
        if not best or budget > best[-1][1]:
            best.append((hours, budget))
    return best


def _check_slots(plant: PlantContents, draft: Draft, found: Findings) -> None:
    trades = {own.trade for own in plant.assets} | {own.trade for own in plant.tasks}
    unbudgeted = {slot.trade for slot in plant.slots if slot.budget is None}
    for row, slot in zip(draft.slot_rows, plant.slots, strict=True):
        if slot.trade and not trades & {"", slot.trade}:
            found.remark("slots", row, "trade", "is no asset's trade, so the slot is never used")
        is_beside = unbudgeted & {"", slot.trade} if slot.trade else unbudgeted
        if is_beside and slot.capacity is None and slot.hours is None:
            cause = (
                "makes a slot of its own, and does not limit the other rows. "
                "To limit their spending, put a budget on each of them"
            )
            found.remark("slots", row, "budget", cause)


def _check_planned_work(plant: PlantContents, draft: Draft, found: Findings) -> None:
    """Warn of an asset that can only be mended once it has failed."""
    if not any(slot.only for slot in plant.slots) and not any(
        a.shutdown_only for a in plant.assets
    ):
        return
    kinds = {replace(s, day=0, every=None) for s in plant.slots if occurrences(s, plant.horizon)}
    for row, asset in enumerate(plant.assets):
        if any(_takes(asset, "replace", False, slot) for slot in kinds):
            continue
        cause = (
            "before the horizon takes its replacement, so it is replaced only once it has failed"
        )
        if asset.shutdown_only:
            place = draft.origin(row, "shutdown_only")
            found.remark(*place, "shutdown_only", f"is set, but no shutdown {cause}")
        else:
            found.remark(
                "assets", row, "component", f"gets no planned work. No ordinary slot {cause}"
            )


def _check_step(plant: PlantContents, found: Findings) -> None:
    if found.problems or plant.step_days or (step := step_days(plant)) <= suited_step(plant):
        return
    cause = (
        f"is taken as {step:,} days, to keep the steps few, though these lives and slots call for "
        f"{suited_step(plant):,}. Assets then seem to wait longer for work, which overstates the "
        "failures, the days down and the cost. Shorten the horizon, or set step_days"
    )
    found.remark("settings", None, "step_days", cause)


def _histories(plant: PlantContents) -> Iterable[tuple[Pin, str, str]]:
    """The pins that the asset's state rules out, after the pins before them."""
    jobs: dict[str, list[Pin]] = defaultdict(list)
    for pin in sorted(plant.pins, key=pin_order):
        if pin.action != "hold":
            jobs[pin.component].append(pin)
    outages = {asset.label: asset.outage_days for asset in plant.assets}
    for asset in plant.assets:
        down, repairs, start, back = asset.failed, asset.repairs, 0, 0
        for pin in jobs.get(asset.component, ()):
            free = back if pin.day > start else 0
            if pin.action != "inspect":  # the asset's modes share an outage
                start, back = pin.day, max(back, pin.day + outages[label_of(pin)])
            if pin.mode != asset.mode:
                continue
            if pin.day < free:
                cause = f"is in the outage of an earlier pin. Move it to day {free} or later"
                yield pin, "day", cause
            if pin.action == "replace":
                down, repairs = False, 0
            elif pin.action == "inspect" and asset.kind != "inspected":
                cause = "needs an asset with rul_mean and inspection_cost"
                cause = "needs an inspection_cost" if asset.warning_days else cause
                yield pin, "action", f"{cause}. Give them, or remove the pin"
            elif down:
                cause = "cannot be done, as the asset is down. Pin a replacement first"
                yield pin, "action", cause
            elif pin.action == "repair" and (repairs := repairs + 1) > asset.max_repairs:
                cause = (
                    f"would be repair {repairs} in a row, and max_repairs is {asset.max_repairs}"
                )
                yield pin, "action", f"{cause}. Pin a replacement, or raise max_repairs"


def _shortages(plant: PlantContents) -> Iterable[tuple[Pin, str, str]]:
    """The pinned replacements for which no part can be on the shelf."""
    parts = {asset.label: asset.part for asset in plant.assets}
    spares = {spare.part: spare for spare in plant.spares}
    used: dict[str, int] = defaultdict(int)
    for pin in sorted(plant.pins, key=pin_order):
        spare = spares.get(parts[label_of(pin)])
        if pin.action != "replace" or spare is None or pin.day >= max(1, spare.lead_days):
            continue
        used[spare.part] += 1
        if used[spare.part] > spare.stock + sum(n for day, n in spare.arrivals if day <= pin.day):
            cause = (
                f"comes too early: no {spare.part!r} is left, and an order placed today arrives "
                f"on day {max(1, spare.lead_days)}. Move the pin, or raise the stock"
            )
            yield pin, "day", cause
