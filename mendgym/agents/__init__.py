"""Learned agents, the baselines that they must beat, and how sure a decision is."""

import importlib
from typing import TYPE_CHECKING, Any

from mendgym.agents.training.settings import TrainingSettings
from mendgym.solvers import BASELINES, make_baseline
from mendgym.solvers.policy import Decision, Policy

if TYPE_CHECKING:
    from mendgym.agents.agent import Agent, load_agent
    from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO
    from mendgym.agents.ppo.evaluation import MaskableRecurrentEvalCallback, evaluate_policy
    from mendgym.agents.training.run import train

__all__ = [
    "BASELINES",
    "Agent",
    "Decision",
    "MaskableRecurrentEvalCallback",
    "MaskableRecurrentPPO",
    "Policy",
    "TrainingSettings",
    "evaluate_policy",
    "load_agent",
    "make_baseline",
    "train",
]

# These load torch, which the baselines do without.
_LAZY = {
    "Agent": "agent",
    "load_agent": "agent",
    "MaskableRecurrentPPO": "ppo.algorithm",
    "MaskableRecurrentEvalCallback": "ppo.evaluation",
    "evaluate_policy": "ppo.evaluation",
    "train": "training.run",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
