"""Whether a schedule keeps a plant's rules.

It is written from the tables alone, and shares no rule with the solvers or the simulator, so
that a mistake in them shows here.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

from mendgym.problem.plant.model import Plant, Slot, Task
from mendgym.problem.plant.packing import TOLERANCE, UndecidedError, pack
from mendgym.problem.plant.rows import label_of

__all__ = ["check_schedule"]


class _Job(NamedTuple):
    day: int
    asset: Any  # an `Asset`, or for a task its `Task`
    action: str
    hours: float
    cost: float
    slot: Any
    is_breakdown: bool

    def __str__(self) -> str:
        name = f"{self.asset.task} of " if isinstance(self.asset, Task) else ""
        return f"Day {self.day}, {self.action} {name}{label_of(self.asset)}"


def check_schedule(plant: Plant, jobs: Iterable[Any], orders: Iterable[Any] = ()) -> list[str]:
    """A sentence for each rule that the schedule breaks. The list is empty if it is valid.

    A job has `day`, `component`, `action`, `hours` and `cost` (its own, without set-ups and not
    discounted). It may also have `slot`, an index into `plant.calendar()`; without one, a place
    is searched for. A replacement counts as a breakdown if it is the first of an asset that is down
    today, or if it has `breakdown` set. A job names its `mode` if the asset has modes, and its
    `task` if the asset has several. An order has `day`, `part` and `quantity`.
    """
    faults: list[str] = []
    known = sorted(_known_jobs(plant, jobs, faults), key=lambda job: job.day)
    tasks = [job for job in known if job.action == "task"]
    known = [job for job in known if job.action != "task"]
    firsts = {job.asset.label: job for job in reversed(known) if job.action == "replace"}
    pinned = {(label_of(pin), pin.day) for pin in plant.pins}
    for k, job in enumerate(known):
        name = job.asset.label
        if job.asset.failed and (firsts.get(name) is job or (name, job.day) in pinned):
            known[k] = job._replace(is_breakdown=job.action == "replace")
    faults += _histories(known)
    faults += _pins(plant, known)
    faults += _tasks(plant, tasks)
    faults += _stock(plant, known, orders)
    calendar = plant.calendar()
    places, by_day = defaultdict(list), defaultdict(list)
    for place, slot in enumerate(calendar):
        places[slot.day].append(place)
    for job in known + tasks:
        by_day[job.day].append(job)
    for day, own in by_day.items():
        faults += _one_day(own, {place: calendar[place] for place in places[day]})
    return faults


def _is_whole(number: Any, low: float, end: float) -> bool:
    return isinstance(number, Real) and low <= float(number) < end and float(number).is_integer()


def _known_jobs(plant: Plant, jobs: Iterable[Any], faults: list[str]) -> Iterator[_Job]:
    """The jobs that the plant could have at all, with the hours and the costs of its tables."""
    rows: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for own in plant.assets:
        rows[own.component, "mode"][own.mode] = own
    for task in plant.tasks:
        rows[task.component, "task"][task.task] = task
    for job in jobs:
        label, kind = (
            f"Day {job.day}, {job.action} {label_of(job)}",
            "task" if job.action == "task" else "mode",
        )
        if (job.component, "mode") not in rows:
            faults.append(f"{label}: the plant has no such asset.")
            continue
        named, name = rows[job.component, kind], getattr(job, kind, "")
        if (asset := named.get(name) if name or len(named) != 1 else named[min(named)]) is None:
            known = ", ".join(filter(None, named))
            faults.append(
                f"{label}: "
                + (f"its {kind} must be one of {known}." if known else f"the asset has no {kind}s.")
            )
            continue
        if not _is_whole(job.day, 0, plant.horizon):
            faults.append(f"{label}: the day must be a whole number from 0 to {plant.horizon - 1}.")
            continue
        if job.action == "task":
            hours, cost = asset.hours, asset.cost
        elif job.action == "repair":
            hours, cost = asset.repair_hours, asset.repair_cost
        elif job.action == "replace":
            hours, cost = asset.replacement_hours, asset.replacement_cost
        elif job.action != "inspect":
            faults.append(f"{label}: a job must be repair, replace or inspect.")
            continue
        elif asset.inspection_cost is None:
            faults.append(f"{label}: the asset has no inspection_cost, so it cannot be inspected.")
            continue
        else:
            hours, cost = asset.inspection_hours, asset.inspection_cost
        for what, stated, true in (("hours", job.hours, hours), ("cost", job.cost, cost)):
            if not isinstance(stated, Real) or not math.isclose(stated, true, rel_tol=1e-6):
                faults.append(f"{label}: its {what} should be {true:.10g}, not {stated}.")
        is_breakdown = job.action == "replace" and getattr(job, "breakdown", False)
        slot = getattr(job, "slot", None)
        yield _Job(int(job.day), asset, job.action, hours, cost, slot, is_breakdown)


def _histories(jobs: Sequence[_Job]) -> Iterator[str]:
    by_asset, outages = defaultdict(list), defaultdict(list)
    for job in jobs:
        by_asset[job.asset.label].append(job)
        if job.action != "inspect" and job.asset.outage_days:  # an outage stops every mode
            outages[job.asset.component].append((job.day, job.day + job.asset.outage_days))
    for own in by_asset.values():
        asset = own[0].asset
        is_down, repairs, last_day, back_on = asset.failed, asset.repairs, -1, 0
        coming = outages[asset.component][::-1]
        for job in own:
            while coming and coming[-1][0] < job.day:
                back_on = max(back_on, coming.pop()[1])
            if job.day == last_day:
                yield f"{job}: the asset has another job that day."
            elif job.day < back_on:
                yield f"{job}: the asset is in an outage until day {back_on - 1}."
            if job.action == "replace":
                is_down, repairs = False, 0
            elif is_down:
                yield f"{job}: the asset is down, and can only be replaced."
            elif job.action == "repair":
                repairs += 1
                if repairs > asset.max_repairs:
                    yield f"{job}: no repair is left, as max_repairs is {asset.max_repairs}."
            last_day = job.day


def _tasks(plant: Plant, jobs: Sequence[_Job]) -> Iterator[str]:
    """One that is overdue today, or was never done, may be done on any day."""
    done, held = defaultdict(list), {(p.component, p.day) for p in plant.pins if p.action == "hold"}
    for job in jobs:
        done[job.asset].append(job.day)
        if (job.asset.component, job.day) in held:
            yield f"{job}: a hold forbids work that day."
    for task in plant.tasks:
        every, name = task.every + TOLERANCE, f"task {task.task} of {task.component}"
        due = -math.inf if task.last_done is None else task.last_done + every
        for day in done[task]:
            if 0 <= due < day:
                yield f"Day {day}, {name}: it is late, as it was due by day {int(due)}."
            due = day + every
        if due < plant.horizon:
            yield f"Day {int(max(0, due))}, {name}: it is due, and is not done."


def _pins(plant: Plant, jobs: Sequence[_Job]) -> Iterator[str]:
    done = defaultdict(list)
    for job in jobs:
        done[job.day, job.asset.label].append(job.action)
    for pin in plant.pins:
        actions = done.get((pin.day, label_of(pin)), [])
        if pin.action == "hold" and actions:
            yield f"Day {pin.day}, {actions[0]} {label_of(pin)}: a hold forbids work that day."
        elif pin.action != "hold" and pin.action not in actions:
            yield f"Day {pin.day}, {pin.action} {label_of(pin)}: this pinned job is missing."


def _stock(plant: Plant, jobs: Sequence[_Job], orders: Iterable[Any]) -> Iterator[str]:
    spares = {spare.part: spare for spare in plant.spares}
    changes: dict[str, Counter[int]] = {part: Counter() for part in spares}
    for spare in plant.spares:
        for day, quantity in spare.arrivals:
            changes[spare.part][day] += quantity
    for order in orders:
        label = f"Day {order.day}, order of {order.part}"
        if order.part not in spares:
            yield f"{label}: the part is not in spares."
        elif not _is_whole(order.day, 0, plant.horizon):
            yield f"{label}: the day must be a whole number from 0 to {plant.horizon - 1}."
        elif not _is_whole(order.quantity, 1, math.inf):
            yield f"{label}: the quantity must be a whole number above 0, not {order.quantity}."
        else:
            arrival = int(order.day) + max(1, spares[order.part].lead_days)
            changes[order.part][arrival] += int(order.quantity)
    takers = defaultdict(list)
    for job in jobs:
        if job.action == "replace" and job.asset.part in spares:
            takers[job.asset.part].append(job)
    for part, own in takers.items():
        stock, coming = spares[part].stock, sorted(changes[part].items(), reverse=True)
        for job in own:
            while coming and coming[-1][0] <= job.day:
                stock += coming.pop()[1]
            if stock:
                stock -= 1
            else:
                yield f"{job}: no {part} is in stock."


def _barred(job: _Job, slot: Slot) -> str:
    """Why the slot does not take this kind of work, or nothing."""
    if job.is_breakdown:
        return ""
    if slot.only:
        return "the slot takes only breakdowns, and the asset has not failed"
    if job.asset.shutdown_only and job.action != "inspect" and not slot.shutdown:
        return "the asset is shutdown_only, and the slot is no shutdown"
    return ""


def _one_day(jobs: Sequence[_Job], slots: dict[int, Slot]) -> Iterator[str]:
    """Each job needs a slot of its day and its trade, and each slot has its limits."""
    numbers = {place: number for number, place in enumerate(slots)}
    placed, allowed = [], []
    for job in jobs:
        trade = job.asset.trade
        own = [p for p, slot in slots.items() if not trade or slot.trade in ("", trade)]
        if not slots:
            yield f"{job}: there is no slot that day."
        elif job.slot is not None and job.slot not in slots:
            yield f"{job}: its slot, {job.slot}, is not one of that day's."
        elif not own or (job.slot is not None and job.slot not in own):
            yield f"{job}: it has no slot for the trade {trade}."
        else:
            barred = {p: _barred(job, slots[p]) for p in (own if job.slot is None else [job.slot])}
            if all(barred.values()):
                yield f"{job}: {min(barred.values())}."
            else:
                placed.append(job)
                allowed.append([numbers[place] for place, cause in barred.items() if not cause])
    limits = [
        [math.inf if limit is None else limit for limit in (s.capacity, s.hours, s.budget)]
        for s in slots.values()
    ]
    sizes = [(1, job.hours, job.cost) for job in placed]
    is_forced = all(len(own) == 1 for own in allowed)
    try:
        chosen = [own[0] for own in allowed] if is_forced else pack(sizes, limits, allowed)
    except UndecidedError:
        yield f"Day {jobs[0].day}: the search for the jobs' slots ran out of time. Name each slot."
        return
    if chosen is None:
        names = ", ".join(label_of(job.asset) for job in placed[:8]) + ", ..." * (len(placed) > 8)
        yield f"Day {jobs[0].day}: no way was found to fit the jobs ({names}) into the day's slots."
        return
    # The search only proposes. Its answer is added up here like any other.
    loads = defaultdict(list)
    for size, number in zip(sizes, chosen, strict=True):
        loads[number].append(size)
    for place, number in numbers.items():
        for column, name in enumerate(("capacity", "hours", "budget")):
            used, limit = math.fsum(size[column] for size in loads[number]), limits[number][column]
            if used > limit * (1 + TOLERANCE):
                yield (
                    f"Day {jobs[0].day}, slot {place}: the jobs need {used:.10g}, "
                    f"above its {name} of {limit:.10g}."
                )
