"""The stages that learn from the data: the prognostic model, the recovery and the replays."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.data import Histories, RepairRecords, write_csv
from mendgym.envs import Replay
from mendgym.errors import within
from mendgym.prognostics import RULForecast, load_model
from mendgym.prognostics.comparison import skill_over_age
from mendgym.prognostics.forecast import forecast_table
from mendgym.prognostics.metrics import known_rul, score_units
from mendgym.repair import Recovery, fit_recovery, records_from_forecasts
from mendgym.storage import write_json
from mendgym.study.inputs import Inputs, Measured
from mendgym.study.workshop import scenario_toml

logger = logging.getLogger(__name__)

Facts = dict[str, Any]

FORECASTS_VERSION = 1
TRAINING, HELD_OUT = "training", "held-out"
_FOLDS = 5


def fit_model(inputs: Measured, folder: Path) -> Facts:
    """Fit on the training units, and forecast each unit with a model that has not seen it."""
    study, model = inputs.study, inputs.study.unfitted_model()
    logger.info("model: fitting %s to %d units", model.name, len(inputs.training))
    with within(inputs.files["data"]):
        model.fit(inputs.training)
        forecasts = {
            TRAINING: model.out_of_sample(inputs.training, _FOLDS),
            HELD_OUT: model.predict_all(inputs.held_out),
        }
    named = {"unit", "time", "repair", "installed"}
    model.columns = study.data.model_dump(include=named, exclude_none=True)
    model.save(folder)
    scores: Facts = {}
    arrays: dict[str, np.ndarray] = {}
    for group, units in _groups(inputs).items():
        joined = RULForecast.concatenate(forecasts[group])
        truth = {"rul_true": np.concatenate([known_rul(unit) for unit in units])}
        write_csv(folder / f"{group}.csv", forecast_table(units, forecasts[group]) | truth)
        arrays |= {f"{group}.mean": joined.mean, f"{group}.std": joined.std}
        metrics = score_units(units, forecasts[group])
        finite = {name: value if math.isfinite(value) else None for name, value in metrics.items()}
        scores[group] = {"units": len(units), **finite}
    storage.save(folder, "forecasts", FORECASTS_VERSION, {}, arrays)
    write_json(folder / "scores.json", scores)
    facts: Facts = {"name": model.name, "summary": model.summary(), "scores": scores}
    if study.plan.plant:
        facts["life"] = float(model.mean_life)
        facts |= skill_over_age(model, inputs.training, forecasts[TRAINING], _FOLDS)
    return facts


def find_recovery(inputs: Measured, model_folder: Path, folder: Path) -> Facts:
    """Infer what a repair gives back, or take the study's word for it."""
    section, records = inputs.study.recovery, inputs.repairs
    if records is None:
        recovery = Recovery.assumed(**section.assumptions)
    else:
        source = "records"
        with within("recovery"):
            if not isinstance(records, RepairRecords):
                source = "forecasts"
                records = records_from_forecasts(load_model(model_folder), records)
            fitted = fit_recovery(records, section.prior, seed=inputs.study.seed)
        recovery = replace(fitted, source=source)
        write_csv(folder / "records.csv", {**records.table(), "recovery": records.recovery})
    recovery.save(folder)
    return recovery.summary()


def make_replays(inputs: Inputs, model_folder: Path, folder: Path) -> Facts:
    """Put the forecasts of the training and of the held-out units on a daily grid."""
    arrays = storage.load(model_folder, "forecasts", FORECASTS_VERSION).arrays
    for group, units in _groups(inputs).items():
        forecasts = _by_unit(units, arrays[f"{group}.mean"], arrays[f"{group}.std"])
        Replay.from_forecasts(units, forecasts, inputs.time_per_day).save(folder / group)
        scenario = scenario_toml(inputs.scenario, forecasts=group, recovery="../recovery")
        storage.write_atomically(folder / f"{group}.toml", scenario)
    return {}


def _groups(inputs: Measured) -> dict[str, Histories]:
    groups = {TRAINING: inputs.training, HELD_OUT: inputs.held_out}
    return {group: units for group, units in groups.items() if units}


def _by_unit(units: Histories, mean: np.ndarray, std: np.ndarray) -> Sequence[RULForecast]:
    ends = np.cumsum([len(unit) for unit in units])[:-1]
    # A replay reads the two moments alone, and `from_normal` would move them near an RUL of 0.
    return [
        replace(RULForecast.from_normal(unit.time, means, stds), mean=means, std=stds)
        for unit, means, stds in zip(units, np.split(mean, ends), np.split(std, ends), strict=True)
    ]
