"""Read and check everything that a study names, before any work starts."""

import datetime
import hashlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mendgym import agents
from mendgym.data import (
    Histories,
    History,
    RepairRecords,
    Slots,
    Status,
    read_histories,
    read_repairs,
    read_slots,
    read_status,
)
from mendgym.data.units import factor
from mendgym.envs import Scenario
from mendgym.envs.catalogue import PLANT_ENV
from mendgym.errors import InputError, MendgymWarning, suggestion, warn, within
from mendgym.planning.situation import some_names
from mendgym.problem.plant import Plant
from mendgym.problem.plant.sources import plant_path
from mendgym.problem.replay import MAX_LIFE_DAYS
from mendgym.prognostics.splitting import MIN_FAILURES
from mendgym.solvers import PLANT_BASELINES
from mendgym.study.plant import read_unfilled
from mendgym.study.settings import PRETRAINED, Source, Study, located, read_study
from mendgym.study.today import cut_short, days_unmeasured
from mendgym.study.workshop import scenario_for

Table = TypeVar("Table")

# Each fold of the out-of-sample forecasts must leave enough to fit on.
_FEWEST_TRAINING_LIVES = MIN_FAILURES + 1
_SHORTEST_MEAN_LIFE = 3
_EXAMPLE_FLEET = 4


@dataclass(frozen=True, eq=False)
class Measured:
    """A study and its measurements."""

    study: Study
    files: Mapping[str, Path]
    """Each path that the study names, by its key."""
    training: Histories
    held_out: Histories
    time_per_day: float
    repairs: RepairRecords | Histories | None
    """What the recovery is fitted to. None if it is assumed."""
    fleet: Status | Histories
    """The user's status, the units in service, or held-out units cut short in their place."""
    unmeasured: np.ndarray
    """The days since each of them was measured."""


@dataclass(frozen=True, eq=False)
class Inputs(Measured):
    """The contents of the files of a study that plans a fleet."""

    slots: Slots
    scenario: Scenario
    """Costs and workshop. The replay and the recovery are still to be put in."""
    init: "agents.Agent | None"


@dataclass(frozen=True, eq=False)
class PlantInputs(Measured):
    """The contents of the files of a study that names a plant."""

    plant: Plant
    """The forecasts and the recovery are still to be put in."""
    agent: Any
    """A baseline's name, or a trained agent."""


class _Files:
    """Opens a study's tables, and remembers where they are."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.paths: dict[str, Path] = {}

    def read(self, key: str, reader: Callable[..., Table], source: Source, **more: Any) -> Table:
        with within(key):
            if key not in self.paths:
                self.paths[key] = located(source.file, self.folder)
            return reader(self.paths[key], **source.format, **more)


def read_inputs(path: Path, data: str | Path | None = None) -> Inputs | PlantInputs:
    """Open a study file and its tables. `data` takes the place of its `data.file`."""
    study, files = read_study(path), _Files(path.parent)
    with within(path):
        files.paths["data"] = _data_file(study, path) if data is None else Path(data)
        columns = study.data.model_dump(include={"unit", "time", "signals", "repair", "installed"})
        endings = study.data.model_dump(include={"failed", "threshold", "time_unit"})
        histories = files.read("data", read_histories, study.data, **columns, **endings)
        columns["signals"] = histories.signal_names
        with within("data"):
            training, held_out = split_off(histories, study.held_out, study.seed)
            time_per_day = _time_per_day(study, histories)
        repairs = _repairs(study, files, training, columns)
        fleet = _fleet(study, files, histories, held_out, columns)
        life = float(lives_of(training).mean()) / time_per_day
        measured = (study, files.paths, training, held_out, time_per_day, repairs, fleet)
        if study.plan.slots is None:
            plant = _plant(study, files, fleet, life)
            unmeasured = _unmeasured(study, fleet, plant.today)
            return PlantInputs(*measured, unmeasured, plant, _plant_agent(study, files))
        slots = files.read("plan.slots", read_slots, study.plan.slots, today=study.plan.today)
        unmeasured = _unmeasured(study, fleet, slots.today)
        with within("scenario"):
            scenario = scenario_for(study.scenario, life, len(fleet), slots)
        with within("agent.init"):
            init = _starting_agent(study, files, scenario)
    return Inputs(*measured, unmeasured, slots, scenario, init)


def lives_of(histories: Histories) -> np.ndarray:
    """The lives of the units that ran from new to failure without a repair."""
    return np.array([np.ptp(unit.time) for unit in histories if _is_a_whole_life(unit)])


def split_off(
    histories: Histories, held_out: float | tuple[str, ...], seed: int
) -> tuple[Histories, Histories]:
    """Training and held-out units. Only whole lives are held out: no others can be replayed."""
    whole = [unit.unit for unit in histories if _is_a_whole_life(unit)]
    spare = len(whole) - _FEWEST_TRAINING_LIVES
    if spare < 0:
        raise InputError(
            f"a study needs at least {_FEWEST_TRAINING_LIVES} units that ran to failure without a "
            f"repair, and {len(whole)} of these {len(histories)} did"
        )
    if isinstance(held_out, tuple):
        with within("held_out"):
            chosen = set(histories.select(held_out).names)
            for name in sorted(chosen - set(whole)):
                raise InputError(f"unit {name!r} did not run to failure without a repair")
            if len(chosen) > spare:
                raise InputError(f"leaves fewer than {_FEWEST_TRAINING_LIVES} lives to train on")
    else:
        # Ranked by a hash of their names, most units stay on their side when others are added.
        ranked = sorted(whole, key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest())
        chosen = set(ranked[: min(spare, max(held_out > 0, round(held_out * len(whole))))])
    return (
        histories.select(name for name in histories.names if name not in chosen),
        histories.select(name for name in histories.names if name in chosen),
    )


def _is_a_whole_life(unit: History) -> bool:
    return unit.failed and not len(unit.repairs) and len(unit) > 1


def _data_file(study: Study, path: Path) -> Path:
    try:
        return located(study.data.file, path.parent)
    except InputError as error:
        raise InputError(f"data: {error}. Set it, or name the file with --data FILE.") from None


def _time_per_day(study: Study, histories: Histories) -> float:
    given, lives = study.data.time_per_day, lives_of(histories)
    # Hours may be hours of use, but days and longer units are taken as the calendar's.
    per_day = factor("days", histories.time_unit or "")
    if histories[0].start is not None and given not in (None, per_day):
        raise InputError("time_per_day: the file's times are dates, so leave it out")
    if given is None and per_day and (histories[0].start is not None or per_day <= 1):
        given = per_day
    if given is None:
        raise InputError(
            "time_per_day: is required. Say how much of the file's time passes in a day of use "
            f"(1 if it is in days); the units live about {lives.mean():,.0f}."
        )
    days = lives / (given or 1.0)
    if days.mean() < _SHORTEST_MEAN_LIFE or (days.max() > MAX_LIFE_DAYS and not study.plan.plant):
        raise InputError(
            f"time_per_day: {given or 1:g} makes lives of {days.min():,.3g} to {days.max():,.3g} "
            f"days, and a daily schedule needs {_SHORTEST_MEAN_LIFE} to {MAX_LIFE_DAYS:,}"
        )
    return given or 1.0


def _read_like(
    data: Histories, files: _Files, key: str, source: Source, columns: dict[str, Any]
) -> Histories:
    """More measurements, in the time unit of `data`."""
    found = files.read(key, read_histories, source, **columns)
    with within(key):
        return replace(found, units=[unit.in_unit(data.time_unit) for unit in found])


def _repairs(
    study: Study, files: _Files, training: Histories, columns: dict[str, Any]
) -> RepairRecords | Histories | None:
    section = study.recovery
    if section.records:
        return files.read("recovery.records", read_repairs, section.records)
    units = training
    if section.measurements:
        units = _read_like(training, files, "recovery.measurements", section.measurements, columns)
    repaired = units.select(unit.unit for unit in units if len(unit.repairs))
    if repaired and not section.assumptions:
        return repaired
    if section.measurements:
        raise InputError(
            "recovery.measurements: no unit has a recorded repair. Mark the first row after each "
            "with a 1 in a column named repair."
        )
    if section.prior:
        raise InputError("recovery.prior: needs repairs to be fitted to; name a file as records")
    return None


def _fleet(
    study: Study, files: _Files, histories: Histories, held_out: Histories, columns: dict[str, Any]
) -> Status | Histories:
    section, key = study.plan, "plan.measurements"
    if section.status:
        return files.read("plan.status", read_status, section.status)
    if section.measurements is None:
        if not held_out:
            raise InputError(
                "plan: name status or measurements, as no unit is held out to plan for"
            )
        return cut_short(held_out[: int(study.scenario.get("n_components", _EXAMPLE_FLEET))])
    if section.keep_failed:
        return _with_the_failed(study, files, section.measurements, histories, columns)
    if _is_the_data(section.measurements, study, files):
        if all(unit.failed for unit in histories):
            raise InputError(
                f"{key}: is the file of [data], in which every unit has failed. Mark those still "
                "in service with a 0 in a column named failed, or give a threshold."
            )
        return histories.select(unit.unit for unit in histories if not unit.failed)
    units = _in_service(histories, files, section.measurements, columns)
    # A file that does not say how lives end is read as if all had failed.
    if 0 < len(failed := [unit.unit for unit in units if unit.failed]) < len(units):
        warn(
            f"{files.paths[key]}: marked as failed, and so left out of the plan: "
            f"{some_names(failed)}"
        )
        return units.select(unit.unit for unit in units if not unit.failed)
    return Histories([replace(unit, failed=False) for unit in units], units.signal_names)


def _with_the_failed(
    study: Study, files: _Files, source: Source, histories: Histories, columns: dict[str, Any]
) -> Histories:
    """Every unit with all its rows, also past the threshold. Only a mark makes one `failed`."""
    if not _is_the_data(source, study, files):
        units = _in_service(histories, files, source, columns)
    elif study.data.threshold is None:
        units = histories
    else:
        endings = study.data.model_dump(include={"failed", "time_unit"})
        with warnings.catch_warnings(action="ignore", category=MendgymWarning):  # said once already
            units = _read_like(histories, files, "data", study.data, columns | endings)
    if not all(unit.failed for unit in units):
        return units
    return Histories([replace(unit, failed=False) for unit in units], units.signal_names)


def _in_service(data: Histories, files: _Files, source: Source, columns: Any) -> Histories:
    units = _read_like(data, files, key := "plan.measurements", source, columns)
    if (units[0].start is None) != (data[0].start is None):
        raise InputError(f"{key}: its times and those of [data] must both be dates, or neither")
    return units


def _unmeasured(study: Study, fleet: Status | Histories, today: datetime.date | None) -> np.ndarray:
    if not (study.plan.measurements and isinstance(fleet, Histories)):
        return np.zeros(len(fleet))
    with within("plan.measurements"):
        return days_unmeasured(fleet, today or datetime.date.today())


def _plant(study: Study, files: _Files, fleet: Status | Histories, life: float) -> Plant:
    assert study.plan.plant is not None
    units = fleet.component if isinstance(fleet, Status) else fleet.names
    with within("plan.plant"):
        named = study.plan.plant.file
        path = files.paths["plan.plant"] = plant_path(named, located(named, files.folder))
        return read_unfilled(path, study.plan, units, life)


def _plant_agent(study: Study, files: _Files) -> Any:
    if (name := study.plan.agent) in PLANT_BASELINES:
        return name
    if name == PRETRAINED:
        return agents.load_agent(name, PLANT_ENV)
    with within("plan.agent"):
        folder = files.paths["plan.agent"] = located(name, files.folder)
        if not folder.is_dir():
            raise InputError(
                f"{name!r} is no baseline or run folder. {suggestion(name, PLANT_BASELINES)}"
            )
        agent = agents.load_agent(folder)
        if not getattr(agent, "plays_plants", False):
            raise InputError(f"{folder} holds an agent for fleets, which cannot plan a plant")
    return agent


def _is_the_data(source: Source, study: Study, files: _Files) -> bool:
    if source.sheet not in (None, study.data.sheet):
        return False
    with within("plan.measurements"):
        return (
            source.file == study.data.file
            or located(source.file, files.folder).resolve() == files.paths["data"].resolve()
        )


def _starting_agent(study: Study, files: _Files, scenario: Scenario) -> "agents.Agent | None":
    if (source := study.agent.get("init")) is None:
        return None
    if source != PRETRAINED:
        source = files.paths["agent.init"] = located(source, files.folder)
    agent = agents.load_agent(source)
    algo = agent.training.get("algo", "fleet")
    for key, value in {"algo": algo, **agent.network.settings}.items():
        if key != "dropout" and study.agent.get(key, value) != value:
            raise InputError(f"has {key} = {value!r}, which training from it cannot change")
    if algo != "fleet":
        agent.reset(scenario, 1)  # refuses another fleet size
    return agent
