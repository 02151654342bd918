"""`schedule.json`, which has one format for a plant and one for a fleet."""

import datetime
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mendgym.envs.catalogue import pack
from mendgym.planning.plant.previous import FLEET_FORMAT, FORMAT
from mendgym.problem.costs import ACTION_NAMES
from mendgym.report import load
from mendgym.report.answers import PlanText
from mendgym.report.fleet import FleetText
from mendgym.report.page import recovery_of

DECIMALS = 8  # of a probability or an uncertainty


def json_text(words: PlanText, notes: list[str], version: int) -> str:
    """What both formats have, around the keys of one of them."""
    schedule, is_fleet = words.schedule, isinstance(words, FleetText)
    record = {
        "format": FLEET_FORMAT if is_fleet else FORMAT,
        "version": version,
        "today": words.plant.today,
        "policy": schedule.policy_name,
        "p_thresh": schedule.p_thresh,
        "components": list(words.assets),
        "doubts": [_dated(words, doubt) | {"cause": doubt.cause} for doubt in words.doubts],
        **(_fleet_keys(words) if isinstance(words, FleetText) else _plant_keys(words)),
        "warnings": words.warnings,
        "notes": notes,
    }
    return json.dumps(_plain(record), allow_nan=False) + "\n"


def _plant_keys(words: PlanText) -> dict[str, Any]:
    schedule, plant, used = words.schedule, words.plant, load.used_of(words.schedule).tolist()
    same = ("episodes", "seed", "step_days", "choice", "costs", "failure_risk", "surprise")
    lists = ("inspections", "orders", "unsaved")
    return {
        "jobs": [_dated(words, job) | {"status": job.status} for job in schedule.jobs],
        **{name: [_dated(words, own) for own in getattr(schedule, name)] for name in lists},
        **{name: getattr(schedule, name) for name in same},
        **({"changes": [own._asdict() for own in schedule.changes]} if schedule.previous else {}),
        "levers": [lever._asdict() for lever in schedule.levers],
        "slots": [
            _dated(words, slot)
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
    }


def _fleet_keys(words: FleetText) -> dict[str, Any]:
    fleet, advice, recovery = words.fleet, words.advice, recovery_of(words.fleet.scenario)
    numbers = {f"p_{name}": fleet.probabilities[..., a] for a, name in enumerate(ACTION_NAMES)}
    numbers |= {name: getattr(fleet, name) for name in ("total", "aleatoric", "epistemic")}
    decisions = {"action": fleet.actions, "likeliest": np.array(ACTION_NAMES)[fleet.likeliest]}
    decisions |= {name: own.astype(float).round(DECIMALS) for name, own in numbers.items()}
    advised = ("by_limit", "price", "savings", "uncertainty")
    return {
        "passes": fleet.passes,
        "na_scope": fleet.na_scope,
        **{
            name: [_dated(words, own) for own in getattr(fleet, name)]
            for name in ("jobs", "shortfalls")
        },
        "measure_next": advice and _dated(words, advice) | {k: getattr(advice, k) for k in advised},
        "outlook": fleet.outlook
        and {name: getattr(fleet.outlook, name) for name in ("episodes", "seed", "component_risk")}
        | {"policies": words.schedule.costs},
        "slots": [
            _dated(words, slot)
            | {"capacity": slot.capacity}
            | {k: v[s] for k, v in decisions.items()}
            for s, slot in enumerate(words.plant.slots)
        ],
        "status": {key: own for key, own in fleet.status.table().items() if key != "component"},
        "scenario": {key: own for key, own in pack(fleet.scenario)[0].items() if key != "status"},
        "recovery": {"mean": recovery.mean, "std": recovery.std, "decay": recovery.decay},
    }


def _dated(words: PlanText, row: Any) -> dict[str, Any]:
    """A row's day and date, and the fields of a named tuple."""
    date = None if row.day is None else words.schedule.date(row.day)
    return {"day": row.day, "date": date} | getattr(row, "_asdict", dict)()


def _plain(value: Any) -> Any:
    """The values that JSON has."""
    if isinstance(value, np.ndarray):  # at once, since a large fleet has millions of numbers
        is_finite = np.isfinite(value) if value.dtype.kind == "f" else True
        return np.where(is_finite, value, np.array(None)).tolist()
    if isinstance(value, np.generic):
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
