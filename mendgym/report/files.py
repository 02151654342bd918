"""Write a schedule's files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.data import write_csv
from mendgym.errors import InputError
from mendgym.planning import PlantSchedule, Schedule
from mendgym.planning.checker import check_schedule
from mendgym.planning.plant.previous import FORMAT_VERSION
from mendgym.planning.plant.tables import CHANGE_COLUMNS, JOB_COLUMNS, ORDER_COLUMNS
from mendgym.planning.schedule import Advice
from mendgym.report.calendars import write_calendar
from mendgym.report.fleet import text_of
from mendgym.report.ical import events_of
from mendgym.report.learned import write_learned
from mendgym.report.page import render
from mendgym.report.records import DECIMALS, json_text
from mendgym.report.wording import first_few

_FAULTS_SHOWN = 10


def write_report(
    schedule: Schedule | PlantSchedule,
    folder: str | Path,
    *,
    advice: Advice | None = None,
    notes: Sequence[str] = (),
    banner: str = "",
    force: bool = False,
    calendar: str | None = None,
) -> list[Path]:
    """Write `report.html`, `schedule.csv`, `schedule.json` and, for dated events, `schedule.ics`.

    A plant's schedule is checked against its tables, and also gives `jobs.csv` and `orders.csv`,
    and after a previous plan `changes.csv`. What was learned from its records is in the tables of
    the folder `filled`.

    `advice`, for a fleet, is from `mendgym.voi.advise(schedule.policy, schedule.scenario)`. `notes`
    are lines for the inputs and assumptions, and `banner` is one for the top. `calendar` names the
    plant, so that its events update those of a plan in another folder, as they do those of a
    previous plan's folder. Returns the paths, the page first.
    """
    notes = [notes] if isinstance(notes, str) else list(notes)
    words, folder, tables = text_of(schedule, advice), Path(folder), {}
    if isinstance(schedule, PlantSchedule):
        if faults := check_schedule(schedule.plant, schedule.jobs, schedule.orders):
            title = "the schedule breaks the plant's rules, so nothing was written:"
            raise InputError("\n  ".join([title, *first_few(faults, _FAULTS_SHOWN)]))
        tables = {"jobs.csv": schedule.jobs_table(), "orders.csv": schedule.orders_table()}
        tables |= {"changes.csv": schedule.changes_table()} if schedule.previous else {}
    stale = [path for path in _earlier_lists(folder) if path.name not in tables]
    tables["schedule.csv"] = schedule.table()
    names = ("report.html", *tables, "schedule.json", "schedule.ics")
    page, *_, record, events = paths = [folder / name for name in names]
    for path in paths + stale:
        storage.refuse_existing(path, force)
    with storage.together():
        for path in (*stale, events):  # an earlier plan's would contradict this one
            storage.remove(folder, path.name)
        storage.write_atomically(page, render(schedule, advice, notes, banner))
        for name, table in tables.items():
            write_csv(folder / name, _rounded(table))
        storage.write_atomically(record, json_text(words, notes, FORMAT_VERSION))
        today, assets = schedule.date(0), list(words.assets)
        home = words.schedule.previous and words.schedule.previous.folder
        known = assets, calendar, home / events.name if home else None
        if not (today and write_calendar(events, events_of(words, advice), today, *known)):
            paths.remove(events)
        paths += write_learned(words.plant, folder, force)
    return paths


def _earlier_lists(folder: Path) -> list[Path]:
    """The lists that a plant's plan left here. A user's own files of those names do not count."""

    def starts_with(path: Path, columns: Sequence[str]) -> bool:
        if not path.is_file():
            return False
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            names = re.findall(r"\w+", file.readline(1000))  # a spreadsheet may have saved it again
        return names[: len(columns)] == list(columns)

    lists = {"jobs.csv": JOB_COLUMNS, "orders.csv": ORDER_COLUMNS, "changes.csv": CHANGE_COLUMNS}
    found = [
        folder / name for name, columns in lists.items() if starts_with(folder / name, columns)
    ]
    return [path for path in found if path.name != "orders.csv" or folder / "jobs.csv" in found]


def _rounded(table: dict[str, Any]) -> dict[str, Any]:
    """Estimates lose the digits that mean nothing. Hours and prices stay as they were given."""
    for name, column in table.items():
        if name in ("cost_of_delay", "chance"):
            table[name] = [None if value is None else float(f"{value:.6g}") for value in column]
        elif isinstance(column, np.ndarray) and column.dtype.kind == "f":
            table[name] = column.astype(float).round(DECIMALS)
    return table
