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
UNCERTAINTIES = ("total", "aleatoric", "epistemic")


def jobs_table(schedule: "PlantSchedule") -> dict[str, Any]:
    """After the job's own columns come its asset's others, `status`, and an agent's `tentative`."""
    jobs = schedule.jobs
    table = _columns(schedule, jobs, JOB_COLUMNS)
    notes = {asset.component: asset.notes for asset in schedule.plant.assets}
    headers = dict.fromkeys(header for own in notes.values() for header in own)
    own_names = {*JOB_COLUMNS, "status", "tentative"}
    for header in headers:
        name = header
        if name_key(header) in own_names:
            while name_key(name) in {*map(name_key, [*headers, *table])}:
                name = f"asset_{name}"
        table[name] = [notes[job.component].get(header, "") for job in jobs]
    table["status"] = [job.status for job in jobs]
    if schedule.probabilities is not None:
        table["tentative"] = ["yes" if job.tentative else "no" for job in jobs]
    return table


def orders_table(schedule: "PlantSchedule") -> dict[str, Any]:
    return _columns(schedule, schedule.orders, ORDER_COLUMNS)


def decisions_table(schedule: "PlantSchedule") -> dict[str, Any]:
    names = np.array([asset.component for asset in schedule.plant.assets])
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
    }


def decision_days(schedule: "PlantSchedule") -> np.ndarray:
    """(S, N) the day of the asset's job in that step, or else of the step's first slot."""
    starts = schedule.days[schedule.slot_steps]
    slot_days = np.array([slot.day for slot in schedule.plant.calendar()], np.int64)
    places = {asset.component: i for i, asset in enumerate(schedule.plant.assets)}
    days = np.repeat(slot_days[np.searchsorted(slot_days, starts), None], len(places), axis=1)
    for job in schedule.jobs:
        days[np.searchsorted(starts, job.day, side="right") - 1, places[job.component]] = job.day
    return days


def _columns(
    schedule: "PlantSchedule", rows: tuple[Any, ...], names: tuple[str, ...]
) -> dict[str, Any]:
    return {
        name: [schedule.date(row.day) if name == "date" else getattr(row, name) for row in rows]
        for name in names
    }
