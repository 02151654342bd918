"""The value of information: when it is worth measuring again. Importing this loads torch."""

from mendgym.voi.asset_surrogate import AssetSurrogate
from mendgym.voi.closed_loop import evaluate_voi
from mendgym.voi.inspections import evaluate_inspections
from mendgym.voi.learning import train_surrogate
from mendgym.voi.rules import Advice, advise
from mendgym.voi.surrogate import Surrogate, load_surrogate

__all__ = [
    "Advice",
    "AssetSurrogate",
    "Surrogate",
    "advise",
    "evaluate_inspections",
    "evaluate_voi",
    "load_surrogate",
    "train_surrogate",
]
