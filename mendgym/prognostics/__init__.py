"""From histories to distributions of the remaining useful life (RUL)."""

from mendgym.prognostics.base import MODELS, PrognosticModel, Tracker, fit, load_model, model_class
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.validation import out_of_sample

__all__ = [
    "MODELS",
    "PrognosticModel",
    "RULForecast",
    "Tracker",
    "fit",
    "load_model",
    "model_class",
    "out_of_sample",
]
