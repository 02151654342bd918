"""The prognostic models by name: making, fitting and loading them."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.data import Histories
from mendgym.errors import InputError, suggestion
from mendgym.prognostics.base import FORMAT_VERSION, PrognosticModel
from mendgym.prognostics.forecast import RULForecast

# By name, since some of the modules import torch or scikit-learn.
_CLASSES = {
    "hsmm": "semimarkov.hsmm.HSMM",
    "nhhsmm": "semimarkov.nhhsmm.NHHSMM",
    "slhsmm": "semimarkov.nhhsmm.SLHSMM",
    "sbsm": "semimarkov.sbsm.SBSM",
    "dtw-pf": "filtering.dtw_pf.DTWParticleFilter",
    "dsmc": "semimarkov.dsmc.DSMC",
    "cnn": "regressors.cnn.CNN",
    "gpr": "regressors.gpr.GPR",
    "gbdt": "regressors.gbdt.GBDT",
    "path": "lifetimes.path.PathModel",
    "trend": "lifetimes.path.TrendModel",
    "auto": "auto.Auto",
    "age": "lifetimes.age.Age",
}
MODELS = tuple(name for name in _CLASSES if name not in ("trend", "age"))  # parts of auto


def model_class(name: str) -> type[PrognosticModel]:
    """The class behind a name in `MODELS`. Its `Settings` lists what can be set."""
    if name not in _CLASSES:
        raise InputError(f"no model is named {name!r}. {suggestion(str(name), MODELS)}")
    module, attribute = _CLASSES[name].rsplit(".", 1)
    return getattr(importlib.import_module(f"mendgym.prognostics.{module}"), attribute)


def unfitted(model: str | None, seed: int, settings: Mapping[str, Any]) -> PrognosticModel:
    """Without a name it is `auto`, or `hsmm` if there are settings that `auto` does not have."""
    if model is None and set(settings) <= set(model_class("auto").Settings.model_fields):
        return model_class("auto")(seed=seed, **{"diagnosis": True, **settings})
    return model_class("hsmm" if model is None else model)(seed=seed, **settings)


def fit(
    histories: Histories, model: str | None = None, *, seed: int = 0, **settings: Any
) -> PrognosticModel:
    """Fit one of `MODELS`, or `age`. `settings` are the fields of that model's `Settings`.

    The default is `auto`, or `hsmm` if one of its own settings is given, such as `states`.
    """
    return unfitted(model, seed, settings).fit(histories)


def load_model(folder: str | Path) -> PrognosticModel:
    """Open a folder that `PrognosticModel.save` wrote."""
    saved = storage.load(folder, "model", FORMAT_VERSION)
    with storage.reading(Path(folder) / "model.json"):
        return restore(saved.settings, saved.arrays)


def restore(described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> PrognosticModel:
    model = model_class(described["model"])(seed=described["seed"], **described["settings"])
    model._restore(described, arrays)
    return model


def out_of_sample(
    histories: Histories,
    model: str | None = None,
    *,
    folds: int = 5,
    seed: int = 0,
    **settings: Any,
) -> list[RULForecast]:
    """A forecast for each unit, from a model that was fitted without it."""
    return unfitted(model, seed, settings).out_of_sample(histories, folds)
