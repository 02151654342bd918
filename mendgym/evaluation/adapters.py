"""Other people's policies, behind the interface that agents and baselines share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from mendgym import agents
from mendgym.envs.simulator import checked_actions
from mendgym.errors import InputError, suggestion
from mendgym.problem.scenario import Scenario
from mendgym.solvers import BASELINES, make_baseline
from mendgym.solvers.policy import Policy


def as_policy(policy: Any, env_id: str, scenario: Scenario, effort: float = 1.0) -> Policy:
    """A `Policy` for a name, a run folder, a Stable-Baselines3 model or a function."""
    if isinstance(policy, str | Path):
        if policy in BASELINES:
            return make_baseline(str(policy), scenario, effort=effort)
        return named_agent(policy, env_id)
    if isinstance(policy, Policy):
        return policy
    if hasattr(policy, "predict"):
        return ModelPolicy(policy)
    if callable(policy):
        return FunctionPolicy(policy)
    raise InputError(f"policy: expected an agent, a name, a model or a function, got {policy!r}")


def named_agent(name: str | Path, env_id: str, device: str = "cpu") -> "agents.Agent":
    """The agent in a run folder, or the pretrained one."""
    if name != "pretrained" and not Path(name).exists():
        hint = suggestion(str(name), ("pretrained", *BASELINES))
        raise InputError(f"{name}: is neither a run folder nor a known policy. {hint}")
    return agents.load_agent(name, env_id, device)


class FunctionPolicy:
    """Calls `function(observation)` or `function(observation, mask)` for each episode in turn."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        try:
            inspect.signature(function).bind(None)
        except TypeError:
            self.takes_mask = True
        else:
            self.takes_mask = "mask" in "".join(inspect.signature(function).parameters)

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """A function has no memory."""

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Today's actions."""
        columns = (observations, _flat(masks)) if self.takes_mask else (observations,)
        actions = (self.function(*row) for row in zip(*columns, strict=True))
        return np.array([checked_actions(action, masks.shape[1:2]) for action in actions])


class ModelPolicy:
    """Calls a Stable-Baselines3 model's `predict`, with its memory, and masks if it takes them."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self.is_ternary = isinstance(getattr(model, "action_space", None), Discrete)
        if self.is_ternary and self.takes_masks:
            raise InputError(
                "policy: a masked model on TernaryAction must be wrapped in a function"
            )

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Forget the past."""
        self.state: Any = None
        self.starts = np.ones(n_episodes, bool)
        self.prepare: Callable[[np.ndarray], Any] = np.asarray
        is_sb3 = hasattr(self.model, "get_vec_normalize_env")
        if is_sb3:
            from mendgym.agents.ppo import scoring  # loads torch, as this model has already

            self.state = scoring.first_state(self.model, scenario, n_episodes)
            if self.state is not None:
                return
        space = getattr(self.model, "observation_space", None)
        if space is not None and space.shape != (scenario.observation_size,):
            raise InputError(
                f"policy: reads observations of shape {space.shape}, but this scenario's have "
                f"{scenario.observation_size} values. If a wrapper shaped them, pass a function "
                f"that does the same and calls the model."
            )
        if self.is_ternary and self.model.action_space.n != 3**scenario.n_components:
            raise InputError("policy: its Discrete actions are not those of TernaryAction")
        if is_sb3:
            self.prepare = scoring.as_in_training(self.model, scenario)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Today's deterministic actions."""
        extra = {"action_masks": _flat(masks)} if self.takes_masks else {}
        actions, self.state = self.model.predict(
            self.prepare(observations), self.state, self.starts, deterministic=True, **extra
        )
        self.starts = np.zeros_like(self.starts)
        if self.is_ternary:
            return np.column_stack(np.unravel_index(actions, (3,) * masks.shape[1]))
        return actions


def _flat(masks: np.ndarray) -> np.ndarray:
    return masks.reshape(len(masks), -1).astype(bool)
