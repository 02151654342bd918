"""An earlier plan of the same plant, in today's days and names."""

import datetime
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from mendgym import storage
from mendgym.errors import InputError
from mendgym.planning.plant.schedule import PlantSchedule, status_of
from mendgym.planning.plant.tables import JOB_COLUMNS
from mendgym.planning.situation import some_names
from mendgym.problem.plant import Plant
from mendgym.problem.plant.columns import OPTIONS, name_key
from mendgym.problem.plant.rows import JOBS, label_of

FORMAT, FLEET_FORMAT, FORMAT_VERSION = "mendgym-plant-schedule", "mendgym-schedule", 1

Cells = Mapping[str, Any]
_NAMES = ("component", "mode", "task")


class EarlierJob(NamedTuple):
    """Its `day` counts from today, so it is below 0 for a job that should have been done."""

    day: int
    component: str
    action: str
    mode: str
    task: str
    chance: float | None

    @property
    def status(self) -> str | None:
        """As in `PlantJob`."""
        return status_of(self.chance)


@dataclass(frozen=True)
class PreviousPlan:
    """What a new plan is compared with. Its days count from today."""

    days_ago: int
    horizon: int
    policy_name: str
    jobs: tuple[EarlierJob, ...]
    slot_days: frozenset[int]
    assets: Mapping[str, Cells]
    """By label, as they were then. So are the tasks, by asset and name."""
    tasks: Mapping[tuple[str, str], Cells]
    settings: Cells
    warnings: tuple[str, ...]
    folder: Path | None


def read_previous(source: PlantSchedule | str | Path, plant: Plant) -> PreviousPlan:
    """From a schedule, the folder that it was written to, or that folder's `schedule.json`."""
    if isinstance(source, PlantSchedule):
        return _as_of_today(_record_of(source), plant, None, [])
    if not isinstance(source, str | Path):
        raise InputError(f"previous: expected a plant's schedule or its folder, got {source!r}")
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: no such folder. The previous plan is an earlier --out.")
    if path.is_dir() or path.suffix != ".json":
        path = (path if path.is_dir() else path.parent) / "schedule.json"
    if not path.is_file():
        raise InputError(
            f"{path.parent}: holds no previous plan, as schedule.json is missing. Give the whole "
            "folder that `mendgym plan` wrote."
        )
    with storage.reading(path):
        record = json.loads(path.read_bytes())
        if (kind := isinstance(record, dict) and record.get("format")) != FORMAT:
            what = "a fleet's plan, not a plant's" if kind == FLEET_FORMAT else "no plan by mendgym"
            raise InputError(f"{path}: is {what}, so it cannot be the previous plan.")
        if record["version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a newer mendgym. Upgrade to open it.")
        edited = (
            f"{(listed := path.with_name('jobs.csv'))} has been edited. The previous plan is read "
            "from schedule.json, without those edits. To fix a job's day, add it to the pins."
        )
        return _as_of_today(record, plant, path, [edited] * _is_edited(listed, record["jobs"]))


def _record_of(schedule: PlantSchedule) -> Cells:
    """What is read of `schedule.json`."""
    plant = schedule.plant
    tables = {name: [vars(row) for row in getattr(plant, name)] for name in ("assets", "tasks")}
    return {
        "today": plant.today and plant.today.isoformat(),
        "policy": schedule.policy_name,
        "jobs": [job._asdict() for job in schedule.jobs],
        "slots": [vars(slot) for slot in plant.calendar()],
        "plant": tables | {"settings": {name: getattr(plant, name) for name in OPTIONS}},
    }


def _as_of_today(
    record: Cells, plant: Plant, path: Path | None, cautions: list[str]
) -> PreviousPlan:
    then, source = record["plant"], path or "previous"
    rows = (*plant.assets, *plant.tasks)
    spelt = {
        (column, name_key(name)): name
        for column in _NAMES
        for name in {getattr(row, column, "") for row in rows}
    }

    def names(row: Cells) -> dict[str, Any]:
        """As they are spelt today."""
        given = {column: row.get(column, "") for column in _NAMES}
        return {key: spelt.get((key, name_key(name)), name) for key, name in given.items()}

    def job_of(row: Cells) -> EarlierJob:
        told = {"action": row["action"], "chance": row["chance"] and float(row["chance"])}
        job = EarlierJob(int(row["day"]) - ago, **names(row) | told)
        if (job.component, job.task) in tasks or (job.action in JOBS and label_of(job) in assets):
            return job
        raise ValueError(f"unknown job: {job.action} {label_of(job)}")

    earlier = {names(row)["component"] for row in then["assets"]}
    present = {asset.component for asset in plant.assets}
    if 2 * len(earlier & present) < min(len(earlier), len(present)):
        raise InputError(
            f"{source}: is the plan of another plant. This one has {len(earlier & present):,} of "
            f"its {len(earlier):,} assets, and not {some_names(sorted(earlier - present), 3)}."
        )
    assets = {label_of(SimpleNamespace(**names(row))): row for row in then["assets"]}
    if record["today"] and plant.today:
        ago = (plant.today - datetime.date.fromisoformat(record["today"])).days
        if ago < 0:
            raise InputError(
                f"{source}: was made for {record['today']}, which is after today, {plant.today}. "
                "Give an earlier plan, or set --today."
            )
    else:
        ago = _days_aged(assets, plant)
        taken = f"{ago:,} days old, as the assets have aged by that" if ago else "from today"
        cautions += [
            f"The two plans do not both have a date, so the previous one is taken to be {taken}. "
            "To be sure, give each plan its --today."
        ]
    tasks = {(names(row)["component"], names(row)["task"]): row for row in then.get("tasks", ())}
    return PreviousPlan(
        days_ago=ago,
        horizon=then["settings"]["horizon"] - ago,
        policy_name=record["policy"],
        jobs=tuple(sorted(map(job_of, record["jobs"]), key=lambda job: job.day)),
        slot_days=frozenset(slot["day"] - ago for slot in record["slots"]),
        assets=assets,
        tasks=tasks,
        settings=then["settings"],
        warnings=tuple(cautions),
        folder=path.parent.resolve() if path else None,
    )


def _days_aged(earlier: Mapping[str, Cells], plant: Plant) -> int:
    """By how much most ages have risen, or without ages most RULs have fallen. Or else 0."""
    for column, sign in (("age", 1), ("rul_mean", -1)):
        pairs = ((earlier.get(a.label, {}).get(column), getattr(a, column)) for a in plant.assets)
        aged = [round(sign * (now - then)) for then, now in pairs if None not in (then, now)]
        votes = Counter(days for days in aged if days >= 0)  # the others have been served
        for days, count in votes.most_common(1):
            if 2 * count > votes.total():
                return days
    return 0


def _is_edited(path: Path, jobs: Sequence[Cells]) -> bool:
    """Whether `jobs.csv` has other days, dates or actions. Saving it again changes none."""
    from mendgym.data.tables import Table  # loads pyarrow

    if not (jobs and path.is_file()):
        return False
    written = Counter((job["day"], job["date"] or "NaT", job["action"]) for job in jobs)
    for order in ("dmy", "mdy"):
        try:
            table = Table.open(path, JOB_COLUMNS, date_order=order)
            dates = table.moments("date", gaps=True).astype("datetime64[D]").astype(str)
            rows = zip(table.numbers("day"), dates, table.text("action").to_pylist(), strict=True)
        except InputError:
            continue
        if Counter(rows) == written:
            return False
    return True
