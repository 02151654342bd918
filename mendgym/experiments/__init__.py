"""Many runs at once: sweeps that compare policies, and searches for the best settings."""

from mendgym.experiments.search import Tuning
from mendgym.experiments.sweep_results import Sweep
from mendgym.experiments.sweeps import sweep
from mendgym.experiments.tuning import tune_agent, tune_model

__all__ = ["Sweep", "Tuning", "sweep", "tune_agent", "tune_model"]
