"""From histories to distributions of the remaining useful life (RUL)."""

from mendgym.prognostics.base import PrognosticModel, Tracker
from mendgym.prognostics.catalogue import MODELS, fit, load_model, model_class, out_of_sample
from mendgym.prognostics.comparison import Comparison, compare
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.metrics import crps, score

__all__ = [
    "MODELS",
    "Comparison",
    "PrognosticModel",
    "RULForecast",
    "Tracker",
    "compare",
    "crps",
    "fit",
    "load_model",
    "model_class",
    "out_of_sample",
    "score",
]
