"""Write a schedule's files."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym import storage
from mendgym.data import write_csv
from mendgym.envs.catalogue import pack
from mendgym.planning import Schedule
from mendgym.planning.plant.schedule import PlantSchedule
from mendgym.problem.costs import ACTION_NAMES
from mendgym.report.calendars import write_calendar
from mendgym.report.ical import events_of
from mendgym.report.page import recovery_of, render
from mendgym.report.plant import files as plant_files

if TYPE_CHECKING:
    from mendgym.voi import Advice

FORMAT_VERSION = 1


def write_report(
    schedule: Schedule | PlantSchedule,
    folder: str | Path,
    *,
    advice: "Advice | None" = None,
    notes: Sequence[str] = (),
    banner: str = "",
    force: bool = False,
    calendar: str | None = None,
) -> list[Path]:
    """Write `report.html`, `schedule.csv`, `schedule.json` and, for dated events, `schedule.ics`.

    A plant's schedule is checked against its tables, and also gives `jobs.csv` and `orders.csv`.
    `advice`, for a fleet, is from `mendgym.voi.advise(schedule.policy, schedule.scenario)`. `notes`
    are lines for the inputs and assumptions, and `banner` is one for the top. `calendar` names the
    plant, so that its events update those of a plan in another folder. Returns the paths, the page
    first.
    """
    notes = [notes] if isinstance(notes, str) else list(notes)
    if isinstance(schedule, PlantSchedule):
        plant_files.refuse_advice(advice)
        return plant_files.write(schedule, Path(folder), notes, banner, force, calendar)
    names = ("report.html", "schedule.csv", "schedule.json", "schedule.ics")
    page, table, record, events = paths = [Path(folder) / name for name in names]
    stale = plant_files.earlier_lists(Path(folder))
    for path in paths + stale:
        storage.refuse_existing(path, force)
    with storage.together():
        for path in stale:
            storage.remove(folder, path.name)
        storage.write_atomically(page, render(schedule, advice, notes, banner))
        write_csv(table, {name: _rounded(column) for name, column in schedule.table().items()})
        text = json.dumps(_record(schedule, advice, notes), allow_nan=False)
        storage.write_atomically(record, text + "\n")
        storage.remove(folder, events.name)  # an earlier plan's would contradict this one
        today, fleet = schedule.date(0), schedule.status.component
        if not (
            today and write_calendar(events, events_of(schedule, advice), today, fleet, calendar)
        ):
            paths.remove(events)
    return paths


def _rounded(column: Any) -> Any:
    is_float = isinstance(column, np.ndarray) and column.dtype.kind == "f"
    return column.round(8) if is_float else column


def _listed(values: np.ndarray) -> list[float | None]:
    return np.where(np.isnan(values), np.array(None), _rounded(values)).tolist()


def _record(schedule: Schedule, advice: "Advice | None", notes: list[str]) -> dict[str, Any]:
    def dated(day: int | None) -> dict[str, Any]:
        date = None if day is None else schedule.date(day)
        return {"day": day, "date": date and date.isoformat()}

    outlook, recovery = schedule.outlook, recovery_of(schedule.scenario)
    fields = {key: value for key, value in pack(schedule.scenario)[0].items() if key != "status"}
    status = schedule.status.table()
    return {
        "format": "mendgym-schedule",
        "version": FORMAT_VERSION,
        "today": dated(0)["date"],
        "policy": schedule.policy_name,
        **{name: getattr(schedule, name) for name in ("p_thresh", "passes", "na_scope")},
        "components": list(status.pop("component")),
        "jobs": [dated(job.day) | job._asdict() for job in schedule.jobs],
        "doubts": [dated(d.day) | d._asdict() | {"cause": d.cause} for d in schedule.doubts],
        "shortfalls": [dated(s.day) | s._asdict() for s in schedule.shortfalls],
        "measure_next": advice
        and dated(advice.day)
        | {
            "by_limit": bool(advice.by_limit),
            "price": advice.price,
            "savings": advice.savings.tolist(),
            "uncertainty": advice.uncertainty.tolist(),
        },
        "outlook": outlook
        and {
            "episodes": outlook.episodes,
            "seed": outlook.seed,
            "policies": outlook.summary(),
            "component_risk": outlook.component_risk.tolist(),
        },
        "slots": [dated(int(d)) | s for d, s in zip(schedule.days, _slots(schedule), strict=True)],
        "status": {name: column.tolist() for name, column in status.items()},
        "scenario": fields,
        "recovery": {"mean": recovery.mean, "std": recovery.std, "decay": recovery.decay},
        "warnings": list(schedule.warnings),
        "notes": notes,
    }


def _slots(schedule: Schedule) -> list[dict[str, Any]]:
    """Each slot's decisions, as lists in the order of the components."""
    actions, likeliest = schedule.actions, np.array(ACTION_NAMES)[schedule.likeliest]
    numbers = {f"p_{name}": schedule.probabilities[..., a] for a, name in enumerate(ACTION_NAMES)}
    numbers |= {name: getattr(schedule, name) for name in ("total", "aleatoric", "epistemic")}
    return [
        {"capacity": int(places), "action": actions[s].tolist(), "likeliest": likeliest[s].tolist()}
        | {name: _listed(values[s]) for name, values in numbers.items()}
        for s, places in enumerate(schedule.capacity)
    ]
