"""What is entered for the benchmark: its name, its track, and the policy that it gives a task."""

import hashlib
import inspect
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.benchmark.suite import TASKS
from mendgym.envs.catalogue import Task
from mendgym.errors import InputError, check_known, suggestion
from mendgym.evaluation import adapters
from mendgym.solvers.policy import Policy

RULE = "rule"
"""Stands for each task's own tuned rule."""
TRAINERS = {
    "components": "components",
    "maskable-ppo": "maskable_ppo",
    "recurrent-ppo": "recurrent_ppo",
}
_NAMES = ("pretrained", RULE, *adapters.NAMED)


def resolve(entrant: Any) -> Any:
    """A trainer for its name, the object that `MODULE:NAME` names, or the runs in a folder."""
    if isinstance(entrant, Mapping):
        check_known("unknown task", TASKS, *entrant)
        return {task: resolve(own) for task, own in entrant.items()}
    if not isinstance(entrant, str | Path) or entrant in _NAMES:
        return entrant
    if entrant in TRAINERS:
        return pkgutil.resolve_name(f"mendgym.benchmark.trainers:{TRAINERS[str(entrant)]}")
    if (path := Path(entrant)).exists():
        runs = {task: path / task for task in TASKS if storage.holds(path / task, "agent")}
        if not (runs or storage.holds(path, "agent")):
            raise InputError(f"{path}: holds no agent, and no run in a folder named after a task")
        return runs or path
    if ":" not in str(entrant):
        hint = suggestion(str(entrant), (*_NAMES, *TRAINERS))
        raise InputError(f"{entrant}: is no run folder, no known name and no MODULE:NAME. {hint}")
    try:
        return pkgutil.resolve_name(str(entrant))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{entrant}: {error}") from None


def is_trainer(entrant: Any) -> bool:
    """A policy's function takes an observation and a mask, and a trainer takes three arguments."""
    if not callable(entrant) or hasattr(entrant, "predict") or isinstance(entrant, Policy):
        return False
    parameters = inspect.signature(entrant).parameters.values()
    return (
        sum(
            own.default is own.empty and own.kind <= own.POSITIONAL_OR_KEYWORD for own in parameters
        )
        == 3
    )


def must_be_told(entrant: Any) -> bool:
    """Whether it is one of mendgym's own policies, which all read the scenario."""
    if isinstance(entrant, Mapping):
        return any(map(must_be_told, entrant.values()))
    is_own = hasattr(entrant, "belief") or hasattr(getattr(entrant, "policy", None), "scenarios")
    return isinstance(entrant, str | Path) or is_own or hasattr(entrant, "trained_range")


def usual_track(entrant: Any) -> str:
    """`told` for whatever `evaluate` would hand the scenario to."""
    entrants = entrant.values() if isinstance(entrant, Mapping) else [entrant]
    return (
        "told" if any(must_be_told(own) or isinstance(own, Policy) for own in entrants) else "blind"
    )


def name_of(entrant: Any) -> str:
    """What the table calls it."""
    if isinstance(entrant, str | Path):
        return str(entrant)
    return getattr(entrant, "__name__", None) or getattr(entrant, "name", type(entrant).__name__)


def fingerprint(entrant: Any) -> str | None:
    """A text that changes with it, so that no old result is taken for its own. None if unknown."""
    if isinstance(entrant, Mapping):
        parts = [fingerprint(own) for own in entrant.values()]
        return None if None in parts else _digest(repr([*entrant, *parts]).encode())
    if isinstance(entrant, str | Path):
        is_run = entrant not in _NAMES
        return _digest(Path(entrant, "agent.json").read_bytes()) if is_run else str(entrant)
    is_plain = inspect.isfunction(entrant) and not entrant.__closure__
    if is_plain and (file := Path(entrant.__code__.co_filename)).is_file():
        return _digest(
            file.read_bytes() + f"{entrant.__qualname__}{entrant.__code__.co_firstlineno}".encode()
        )
    return None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def policy_for(entrant: Any, name: str, training: Task, track: str) -> Policy:
    """The entrant's policy for a task. A baseline is tuned on the training split."""
    if track == "blind" and must_be_told(entrant):
        raise InputError("this policy reads the scenario, so its track is told")
    entrant = TASKS[name].rule if isinstance(entrant, str) and entrant == RULE else entrant
    if isinstance(entrant, str) and entrant == "pretrained":
        return adapters.policy_and_task(entrant, training, {}, 0)[0]
    policy = adapters.as_policy(entrant, training.env_id, training.problem)
    # The adapter of a function or a model keeps the scenario to itself.
    return _Blindfolded(policy) if track == "blind" and policy is entrant else policy


class _Blindfolded:
    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def reset(self, scenario: Any, n_episodes: int) -> None:
        self.policy.reset(None, n_episodes)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return self.policy.act(observations, masks)
