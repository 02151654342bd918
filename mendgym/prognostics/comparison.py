"""Several models, cross-validated on the same folds of units."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mendgym.data import Histories
from mendgym.errors import InputError, MendgymWarning, suggestion
from mendgym.prognostics.base import PrognosticModel
from mendgym.prognostics.catalogue import model_class
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.metrics import known_rul, score_units
from mendgym.prognostics.outcomes import skill

logger = logging.getLogger("mendgym.prognostics")

USUAL_MODELS = ("hsmm", "nhhsmm", "gpr", "gbdt", "auto")


@dataclass(frozen=True)
class Comparison:
    """Each model's held-out forecasts of `histories`, and their metrics."""

    histories: Histories
    forecasts: dict[str, list[RULForecast]]
    metrics: dict[str, dict[str, float]]
    """Those of `score`, and `rmse_low` and `rmse_high`: a 95 % bootstrap interval over units.
    Then `skill`, `skill_low` and `skill_high`, as `skill_over_age` gives them."""


def compare(
    histories: Histories,
    models: Sequence[str] = USUAL_MODELS,
    *,
    folds: int = 5,
    cap: float | None = None,
    seed: int = 0,
    **settings: Any,
) -> Comparison:
    """Cross-validate `models` over units. A setting goes to every one of them that has it."""
    classes = {
        name: model_class(name) for name in ([models] if isinstance(models, str) else models)
    }
    if not classes:
        raise InputError("name at least one model to compare")
    if cap is not None and not cap > 0:
        raise InputError(f"cap: must be above 0, got {cap}")
    known = sorted({key for kind in classes.values() for key in kind.Settings.model_fields})
    for key in settings:
        if key not in known:
            raise InputError(f"no chosen model has the setting {key!r}. {suggestion(key, known)}")
    unfitted = [
        kind(seed=seed, **{k: v for k, v in settings.items() if k in kind.Settings.model_fields})
        for kind in classes.values()
    ]
    forecasts, metrics = {}, {}
    for model in unfitted:
        logger.info("comparing %s", model.name)
        forecasts[model.name] = own = model.out_of_sample(histories, folds)
        low, high = rmse_interval(_errors(histories, own, cap or np.inf), seed)
        scores = score_units(histories, own, cap=cap)
        metrics[model.name] = {**scores, "rmse_low": low, "rmse_high": high}
        metrics[model.name] |= skill_over_age(model, histories, own, folds)
    return Comparison(histories, forecasts, metrics)


def skill_over_age(
    model: PrognosticModel, histories: Histories, forecasts: Sequence[RULForecast], folds: int
) -> dict[str, float]:
    """The `skill` of the model's held-out `forecasts`, against age alone on the same folds."""
    settings = {"clock": model.settings.clock, "regimes": False}
    with warnings.catch_warnings(action="ignore", category=MendgymWarning):
        by_age = model_class("age")(seed=model.seed, **settings).out_of_sample(histories, folds)
    return skill(histories, forecasts, by_age, model.seed)


def rmse_interval(errors: Sequence[np.ndarray], seed: int = 0) -> tuple[float, float]:
    """95 % bounds from each unit's errors. Units are resampled, since their rows err together."""
    squares, counts = np.array([(own @ own, len(own)) for own in errors]).T
    drawn = np.random.default_rng(seed).integers(len(errors), size=(2000, len(errors)))
    rmse = np.sqrt(squares[drawn].sum(axis=1) / counts[drawn].sum(axis=1))
    return float(np.quantile(rmse, 0.025)), float(np.quantile(rmse, 0.975))


def _errors(histories: Histories, forecasts: Sequence[RULForecast], cap: float) -> list[np.ndarray]:
    pairs = zip(histories, forecasts, strict=True)
    errors = (np.minimum(f.mean, cap) - np.minimum(known_rul(unit), cap) for unit, f in pairs)
    return [own[~np.isnan(own)] for own in errors if not np.isnan(own).all()]
