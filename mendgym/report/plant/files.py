"""Write the files of a plant's schedule."""

import datetime
import json
import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.data import write_csv
from mendgym.errors import InputError
from mendgym.planning.checker import check_schedule
from mendgym.planning.plant.schedule import PlantJob, PlantSchedule
from mendgym.planning.plant.tables import JOB_COLUMNS, ORDER_COLUMNS
from mendgym.report.calendars import Event, write_calendar
from mendgym.report.plant import load
from mendgym.report.plant.page import render
from mendgym.report.plant.wording import Words, by_day, goods, hours_of, work
from mendgym.report.wording import capital, percent

FORMAT, FORMAT_VERSION = "mendgym-plant-schedule", 1

_NAMES = ("report.html", "jobs.csv", "orders.csv", "schedule.csv", "schedule.json", "schedule.ics")
_FAULTS_SHOWN = 10


def write(
    schedule: PlantSchedule,
    folder: Path,
    notes: list[str],
    banner: str,
    force: bool,
    calendar: str | None,
) -> list[Path]:
    """For `write_report`."""
    page, jobs, orders, table, record, events = paths = [folder / name for name in _NAMES]
    for path in paths:
        storage.refuse_existing(path, force)
    plant, words = schedule.plant, Words(schedule)
    if faults := check_schedule(plant, schedule.jobs, schedule.orders):
        more = [f"And {len(faults) - _FAULTS_SHOWN:,} more."] * (len(faults) > _FAULTS_SHOWN)
        title = "the schedule breaks the plant's rules, so nothing was written:"
        raise InputError("\n  ".join([title, *faults[:_FAULTS_SHOWN], *more]))
    with storage.together():
        storage.write_atomically(page, render(schedule, notes, banner))
        write_csv(jobs, _rounded(schedule.jobs_table()))
        write_csv(orders, schedule.orders_table())
        write_csv(table, _rounded(schedule.table()))
        text = json.dumps(_plain(_record(words, notes)), allow_nan=False)
        storage.write_atomically(record, text + "\n")
        storage.remove(folder, events.name)  # an earlier plan's would contradict this one
        today, names = plant.today, list(words.assets)
        if not (today and write_calendar(events, _events(words, today), today, names, calendar)):
            paths.remove(events)
    return paths


def refuse_advice(advice: object) -> None:
    """Advice on when to measure is for a fleet."""
    if advice is not None:
        raise InputError("advice: does not apply to a plant, whose inspections are among its jobs")


def earlier_lists(folder: Path) -> list[Path]:
    """The lists that a plant's plan left here. A user's own files of those names do not count."""

    def starts_with(path: Path, columns: Sequence[str]) -> bool:
        if not path.is_file():
            return False
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(1000).startswith(",".join(columns))

    jobs, orders = folder / "jobs.csv", folder / "orders.csv"
    if not starts_with(jobs, JOB_COLUMNS):
        return []
    return [jobs, orders] if starts_with(orders, ORDER_COLUMNS) else [jobs]


def _rounded(table: dict[str, Any]) -> dict[str, Any]:
    """Estimates lose the digits that mean nothing. Hours and prices stay as they were given."""
    for name, column in table.items():
        if name in ("cost_of_delay", "chance"):
            table[name] = [None if value is None else float(f"{value:.6g}") for value in column]
        elif isinstance(column, np.ndarray) and column.dtype.kind == "f":
            table[name] = column.astype(float).round(6)
    return table


def _record(words: Words, notes: list[str]) -> dict[str, Any]:
    schedule, plant = words.schedule, words.plant

    def dated(row: Any) -> dict[str, Any]:
        date = None if row.day is None else schedule.date(row.day)
        return {"day": row.day, "date": date} | getattr(row, "_asdict", dict)()

    used = load.used_of(schedule).tolist()
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "today": plant.today,
        "policy": schedule.policy_name,
        **{name: getattr(schedule, name) for name in ("p_thresh", "episodes", "seed", "step_days")},
        "choice": schedule.choice,
        "jobs": [dated(job) | {"status": job.status} for job in schedule.jobs],
        "inspections": [dated(own) for own in schedule.inspections],
        "orders": [dated(order) for order in schedule.orders],
        "unsaved": [dated(own) for own in schedule.unsaved],
        "doubts": [dated(doubt) | {"cause": doubt.cause} for doubt in words.doubts],
        "costs": schedule.costs,
        "levers": [lever._asdict() for lever in schedule.levers],
        "components": list(words.assets),
        "failure_risk": schedule.failure_risk,
        "slots": [
            dated(slot)
            | {name: getattr(slot, name) for name in ("trade", *load.LIMITS)}
            | {"used": {"jobs": int(jobs), "hours": hours, "budget": money}}
            for slot, (jobs, hours, money) in zip(plant.calendar(), used, strict=True)
        ],
        "stock": {
            spare.part: [
                {"day": schedule.days[step], "stock": stock[step]}
                for step in np.flatnonzero(np.diff(stock, prepend=-1))
            ]
            for spare, stock in zip(plant.spares, schedule.stock.T, strict=True)
        },
        "plant": plant.to_dict(),
        "warnings": list(dict.fromkeys((*plant.warnings, *schedule.warnings))),
        "notes": notes,
    }


def _plain(value: Any) -> Any:
    """The values that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {key: _plain(own) for key, own in value.items()}
    return [_plain(own) for own in value]


def _events(words: Words, today: datetime.date) -> list[Event]:
    """One for each day with work, and one for each day with orders."""
    events = []
    for day, jobs in by_day(words.jobs):
        date, lines = today + datetime.timedelta(day), [_line(words, job) for job in jobs]
        is_sure = any(not job.tentative and job.status != "provisional" for job in jobs)
        status = "CONFIRMED" if is_sure else "TENTATIVE"
        events.append(Event(f"work-{date}", date, capital(work(jobs, 3)), lines, status))
    for day, own in groupby(words.orders, lambda order: order.day):
        date, orders = today + datetime.timedelta(day), list(own)
        lines = [words.order(order) for order in orders]
        events.append(Event(f"order-{date}", date, f"Order {goods(orders, 3)}", lines))
    return sorted(events, key=lambda event: event.date)


def _line(words: Words, job: PlantJob) -> str:
    details = [
        words.assets[job.component].trade,
        hours_of(job.hours) if job.hours else "",
        "pinned" if job.pinned else f"window: {words.window(job)}",
        "" if job.chance is None else f"{job.status}: {percent(job.chance)} chance",
        "tentative: the schedule reads N/A" if job.tentative else "",
    ]
    return f"{capital(job.action)} {job.component} ({', '.join(filter(None, details))})"
