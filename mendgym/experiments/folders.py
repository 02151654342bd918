"""Telling an experiment that is started again from another one in the same folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.data import Histories
from mendgym.envs import Scenario
from mendgym.envs.catalogue import RANDOM, Task
from mendgym.errors import InputError
from mendgym.problem.protocol import checksum


def reopen(
    folder: Path, kind: str, version: int, definition: Mapping[str, Any], force: bool
) -> storage.Saved | None:
    """What an earlier start of this very experiment saved, or None if it is to start afresh."""
    if force or not storage.holds(folder, kind):
        storage.refuse_existing(folder, force)
        folder.mkdir(parents=True, exist_ok=True)  # fails now, not after the first job
        return None
    saved = storage.load(folder, kind, version)
    with storage.reading(folder / f"{kind}.json"):
        before, now = dict(saved.settings["definition"]), json.loads(json.dumps(definition))
    if different := [key for key in now | before if now.get(key) != before.get(key)]:
        raise InputError(
            f"{folder}: holds a {kind} that differs in: {', '.join(different)}. Start it as "
            f"before, choose another folder, or overwrite it with --force."
        )
    return saved


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """The fields that differ from the defaults, and a checksum of the data that it holds."""
    (values, arrays), defaults = scenario.pack(), Scenario().pack()[0]
    changed = {name: value for name, value in values.items() if value != defaults.get(name)}
    return changed | ({"data": checksum(arrays.values())} if arrays else {})


def describe_task(task: Task) -> dict[str, Any]:
    """Enough to tell it from any other. A plant's name is left out, as its file may be renamed."""
    if task.source == RANDOM:
        return {"environment": task.env_id, **task.source.outline()}
    outline = describe_scenario(task.problem) if task.family == "fleet" else task.problem.outline()
    return {"environment": task.env_id, task.environment.keyword: outline.get("checksum", outline)}


def describe_histories(histories: Histories) -> dict[str, Any]:
    """Enough to tell these units from any others."""
    parts = ((unit.time, unit.signals, unit.repairs, np.array(unit.failed)) for unit in histories)
    return {
        "units": len(histories),
        "signals": histories.signal_names,
        "data": checksum(array for part in parts for array in part),
    }
