"""A plant's schedule as columns, for a CSV file or a DataFrame."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.plant.columns import name_key

if TYPE_CHECKING:
    from mendgym.planning.plant.schedule import PlantSchedule

JOB_COLUMNS = (
    *("day", "date", "component", "action", "hours", "cost"),
    *("earliest", "latest", "cost_of_delay", "chance"),
)
ORDER_COLUMNS = ("day", "date", "part", "quantity")
CHANGE_COLUMNS = (
    *("change", "component", "action", "previous_day", "previous_date", "day", "date"),
    *("previous_status", "mode", "task", "reason"),
)
UNCERTAINTIES = ("total", "aleatoric", "epistemic")


def jobs_table(schedule: "PlantSchedule") -> dict[str, Any]:
    """After the job's own columns come its asset's others, `status`, `tentative` and the reason."""
    jobs = schedule.jobs
    table = _columns(schedule, jobs, JOB_COLUMNS)
    notes = {name: a.notes for a in schedule.plant.assets[::-1] for name in (a.component, a.label)}
    headers = dict.fromkeys(header for asset in schedule.plant.assets for header in asset.notes)
    last = ("mode", *["task"] * bool(schedule.plant.tasks), "reason")
    own_names = {*JOB_COLUMNS, "status", "tentative", *last}
    for header in headers:
        name = header
        if name_key(header) in own_names:
            while name_key(name) in {*map(name_key, [*headers, *table])}:
                name = f"asset_{name}"
        table[name] = [notes[job.label].get(header, "") for job in jobs]
    table["status"] = [job.status for job in jobs]
    if schedule.probabilities is not None:
        table["tentative"] = ["yes" if job.tentative else "no" for job in jobs]
    return table | _columns(schedule, jobs, last)


def orders_table(schedule: "PlantSchedule") -> dict[str, Any]:
    return _columns(schedule, schedule.orders, ORDER_COLUMNS)


def changes_table(schedule: "PlantSchedule") -> dict[str, Any]:
    return _columns(schedule, schedule.changes, CHANGE_COLUMNS)


def decisions_table(schedule: "PlantSchedule") -> dict[str, Any]:
    names = np.array([asset.component for asset in schedule.plant.assets])
    modes = np.tile([asset.mode for asset in schedule.plant.assets], len(schedule.slot_steps))
    days = decision_days(schedule).ravel()
    distinct, places = np.unique(days, return_inverse=True)
    chances, uncertainty = schedule.probabilities, schedule.uncertainty
    if chances is None:
        chances = np.eye(len(JOB_NAMES), dtype=np.int8)[schedule.likeliest]
    if uncertainty is None:
        uncertainty = np.zeros((len(UNCERTAINTIES), len(days)), np.int8)
    return {
        "day": days,
        "date": np.array([schedule.date(day) for day in distinct], object)[places],
        "component": np.tile(names, len(schedule.slot_steps)),
        "action": schedule.actions.ravel(),
        **{f"p_{name}": chances[..., a].ravel() for a, name in enumerate(JOB_NAMES)},
        **{name: own.ravel() for name, own in zip(UNCERTAINTIES, uncertainty, strict=True)},
        **({"mode": modes} if (modes != "").any() else {}),
    }


def decision_days(schedule: "PlantSchedule") -> np.ndarray:
    """(S, N) the day of the asset's job in that step, or else of the step's first slot."""
    starts = schedule.days[schedule.slot_steps]
    slot_days = np.array([slot.day for slot in schedule.plant.calendar()], np.int64)
    places = {asset.label: i for i, asset in enumerate(schedule.plant.assets)}
    days = np.repeat(slot_days[np.searchsorted(slot_days, starts), None], len(places), axis=1)
    for job in (job for job in schedule.jobs if not job.task):
        days[np.searchsorted(starts, job.day, side="right") - 1, places[job.label]] = job.day
    return days


def _columns(
    schedule: "PlantSchedule", rows: tuple[Any, ...], names: tuple[str, ...]
) -> dict[str, Any]:
    def cell(row: Any, name: str) -> Any:
        value = getattr(row, name.replace("date", "day"))
        return schedule.date(value) if name.endswith("date") and value is not None else value

    return {name: [cell(row, name) for row in rows] for name in names}
