"""Recurring tasks, booked into the slots before any job is planned.

The task that is due first books first. It takes the slot in which it costs least: the visit, unless
that is paid for already, and the share of its own price that it wastes by coming early.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from mendgym.problem.plant.contents import PlantContents
from mendgym.problem.plant.packing import TOLERANCE
from mendgym.problem.plant.rows import Task

_ATTEMPTS = 5
_MOST_EARLY = 0.25  # of its interval, for a task that has no price to weigh against a visit
_PROMISED = 0.25  # of its price, which moving a task off an earlier plan's day must save

Load = tuple[int, float, float]  # a job's place in the calendar, its hours and its cost


class Booking(NamedTuple):
    """One time that a task is done."""

    task: Task
    slot: int
    """Its place in the plant's calendar."""
    due: int | None
    """Its last day. It is below 0 if the task is overdue, and None if it was never done."""


def book_tasks(
    plant: PlantContents, jobs: Iterable[Load], promised: Collection[tuple[str, str, int]] = ()
) -> tuple[list[Booking], list[Booking]]:
    """The bookings around these jobs, by day, and each task's first one that finds no room.

    `promised` has the asset, the task and the day of each booking of an earlier plan.
    """
    jobs, urgent = list(jobs), set[Task]()
    for _ in range(_ATTEMPTS):
        booked, missed = _Diary(plant, jobs, promised).fill(urgent)
        if urgent >= (urgent := urgent | {own.task for own in missed}):
            break
    return sorted(booked, key=lambda own: own.slot), missed


def due_after(task: Task, day: int) -> int:
    """The last day for a task that was done on this one."""
    return day + math.floor(task.every + TOLERANCE)


class _Diary:
    """The room that is left in the calendar, and what each visit would still cost."""

    def __init__(self, plant: PlantContents, jobs: list[Load], promised: Collection[tuple]) -> None:
        slots, self.plant, self.promised = plant.calendar(), plant, promised
        self.days = np.array([slot.day for slot in slots], int)
        limits = np.array([(s.capacity, s.hours, s.budget) for s in slots], float).reshape(-1, 3)
        self.rooms = np.where(np.isnan(limits), np.inf, limits * (1 + TOLERANCE))
        self.rooms[[bool(slot.only) for slot in slots]] = -1
        self.trades = np.array([slot.trade for slot in slots], str)
        self.is_shutdown = np.array([bool(slot.shutdown) for slot in slots], bool)
        self.visits = np.array(visits_of(plant), int)
        self.fees = np.array([plant.visit_cost(slot) for slot in slots])
        self.is_paid = np.zeros(len(slots), bool)
        self.held: dict[str, list[int]] = defaultdict(list)
        for pin in plant.pins:
            self.held[pin.component] += [pin.day] * (pin.action == "hold")
        for job in jobs:
            self._take(*job)

    def _take(self, slot: int, hours: float, cost: float) -> None:
        self.rooms[slot] -= 1, hours, cost
        self.is_paid[self.visits[slot]] = True

    def fill(self, urgent: Collection[Task]) -> tuple[list[Booking], list[Booking]]:
        """The `urgent` tasks have lacked room before. They go first, and none comes early."""
        tasks = sorted(self.plant.tasks, key=lambda t: (-t.hours, -t.cost, t.component, t.task))
        booked, missed, queue = [], [], []
        for k, task in enumerate(tasks):
            last = -1 if task.last_done is None else task.last_done
            due = -1 if task.last_done is None else due_after(task, last)
            queue.append((task not in urgent, due, k, last))
        heapq.heapify(queue)
        while queue:
            rank, due, k, last = heapq.heappop(queue)
            if due >= self.plant.horizon:
                continue
            slot = self._best_slot(task := tasks[k], last, due, may_come_early=not urgent)
            known = None if task.last_done is None and last < 0 else due
            if slot is None:
                missed.append(Booking(task, -1, known))
                continue
            booked.append(Booking(task, slot, known))
            self._take(slot, task.hours, task.cost)
            day = int(self.days[slot])
            heapq.heappush(queue, (rank, due_after(task, day), k, day))
        return booked, missed

    def _best_slot(self, task: Task, last: int, due: int, may_come_early: bool) -> int | None:
        own = slice(*np.searchsorted(self.days, [last, due if due >= 0 else math.inf], "right"))
        fits = (self.rooms[own] >= (1, task.hours, task.cost)).all(axis=1)
        if task.trade:
            fits &= (self.trades[own] == task.trade) | (self.trades[own] == "")
        if task.shutdown_only:
            fits &= self.is_shutdown[own]
        if self.held[task.component]:
            fits &= ~np.isin(self.days[own], self.held[task.component])
        if not len(slots := own.start + np.flatnonzero(fits)):
            return None
        early = np.abs(self.days[slots] - self.days[slots[-1 if due >= 0 else 0]]) / task.every
        allowed = (1 if task.cost else _MOST_EARLY) * (may_come_early and due >= 0)
        slots, early = slots[early <= allowed], early[early <= allowed]
        if self.promised:
            keys = ((task.component, task.task, day) for day in self.days[slots].tolist())
            early = early - _PROMISED * np.array([key in self.promised for key in keys])
        fees = self.fees[slots] * ~self.is_paid[self.visits[slots]]
        prices = fees + early * (task.cost + self.fees[slots].min())
        return int(slots[np.lexsort((self.trades[slots] == "", early, prices))[0]])


def visits_of(plant: PlantContents) -> list[int]:
    """For each slot of the calendar, the first of those that share its cost."""
    firsts: dict[int, int] = {}
    return [
        firsts.setdefault(slot.day, place) if slot.cost is None else place
        for place, slot in enumerate(plant.calendar())
    ]
