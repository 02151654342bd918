"""Other people's policies, behind the interface that agents and baselines share."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Dict, Discrete

from mendgym import agents
from mendgym.envs.catalogue import ENVIRONMENTS, Task, make_task, unwrapped_task, view_of
from mendgym.envs.unwrapping import unwrap
from mendgym.envs.views import View
from mendgym.errors import InputError, suggestion, warn
from mendgym.problem.protocol import Problem
from mendgym.solvers import BASELINES, EXACT, PRACTICE, hidden, make_baseline
from mendgym.solvers.policy import Policy

_OWN = [name for row in ENVIRONMENTS.values() for name in row.baselines]
NAMED = tuple(dict.fromkeys((*BASELINES, *_OWN, EXACT, PRACTICE, *hidden.CLASSES)))


def policy_and_task(
    policy: Any, env: Any, settings: Mapping[str, Any], seed: int, device: str = "cpu"
) -> tuple[Any, Task]:
    """The policy, opened if it names an agent, and the task, which by default is the policy's."""
    if isinstance(policy, str | Path) and policy not in (*NAMED, "pretrained"):
        policy = named_agent(policy, "", device)
    task = make_task(env, settings, seed, lambda: trained_on(policy))
    return named_agent(policy, task, device) if policy == "pretrained" else policy, task


def trained_on(policy: Any) -> Task | None:
    """The task of an agent or of a Stable-Baselines3 model."""
    if not hasattr(policy, "get_env"):
        return policy.task if hasattr(policy, "trained_range") else None
    if found := unwrap(policy.get_env()):
        return unwrapped_task(found, strict=False)
    if saved := getattr(policy.policy, "scenarios", None):
        return Task(saved[0].env_id, saved[0])
    warn(
        "policy: does not tell what it was trained on, so it is scored on Fleet-v0. Name its "
        "environment, or pass env= to its load."
    )
    return None


def reads_advice(policy: Any) -> bool:
    """Whether this is an agent that starts from the planner's advice. Asking loads no torch."""
    return hasattr(policy, "adviser")


def as_policy(policy: Any, env_id: str, scenario: Problem, effort: float = 1.0) -> Policy:
    """A `Policy` for a name, a run folder, a Stable-Baselines3 model or a function."""
    if isinstance(policy, str | Path):
        if policy in NAMED:
            return make_baseline(str(policy), scenario, effort=effort)
        return named_agent(policy, env_id)
    if isinstance(policy, Policy):
        return policy
    if hasattr(policy, "predict"):
        return ModelPolicy(policy)
    if callable(policy):
        return FunctionPolicy(policy)
    raise InputError(f"policy: expected an agent, a name, a model or a function, got {policy!r}")


def named_agent(name: str | Path, env_id: Any, device: str = "cpu") -> "agents.Agent":
    """The agent in a run folder, or the pretrained one."""
    if name != "pretrained" and not Path(name).exists():
        hint = suggestion(str(name), ("pretrained", *NAMED))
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

    def reset(self, scenario: Problem, n_episodes: int) -> None:
        """A function has no memory."""
        self.view = view_of(scenario)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Today's actions."""
        seen = map(self.view.shaped, observations)
        columns = (seen, _flat(masks)) if self.takes_mask else (seen,)
        actions = (self.function(*row) for row in zip(*columns, strict=True))
        return np.concatenate([self.view.checked(action) for action in actions])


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

    def reset(self, scenario: Problem, n_episodes: int) -> None:
        """Forget the past."""
        self.state: Any = None
        self.heads: np.ndarray | None = None
        self.starts = np.ones(n_episodes, bool)
        self.prepare: Callable[[np.ndarray], Any] = np.asarray
        if not hasattr(self.model, "get_vec_normalize_env"):
            self._fit(view_of(scenario))
            return
        from mendgym.agents.ppo import scoring  # loads torch, as this model has already

        fleet: Any = scenario if scenario.family == "fleet" else None
        self.state = fleet and scoring.first_state(self.model, fleet, n_episodes)
        if self.state is None:
            self._fit(view_of(scenario))
            self.prepare = scoring.as_in_training(self.model, fleet, self.prepare)

    def _fit(self, view: View) -> None:
        """Check the model's spaces against the view's, which it may have flattened."""
        space = getattr(self.model, "observation_space", None) or view.observation_space
        if space != view.observation_space and space.shape != view.flat_space.shape:
            raise InputError(
                f"policy: reads observations of shape {_shape(space)}, but here they have "
                f"{_shape(view.observation_space)}. If a wrapper shaped them, pass a function "
                f"that does the same and calls the model."
            )
        self.prepare = view.shaped if space.shape is None else np.asarray
        heads = view.action_space.nvec
        if self.is_ternary:
            if (heads != 3).any() or self.model.action_space.n != 3 ** len(heads):
                raise InputError("policy: its Discrete actions are not those of TernaryAction")
            return
        self.heads = heads
        own = getattr(getattr(self.model, "action_space", view.action_space), "nvec", None)
        if own is None or own.shape != heads.shape:
            raise InputError(f"policy: its actions are not {view.action_space}")
        # A model from another plant of this size may order more, or fewer, than this one allows.
        head = np.repeat(np.arange(len(own)), own)
        choice = np.arange(len(head)) - (np.cumsum(own) - own)[head]
        self.exists = choice < heads[head]
        self.places = ((np.cumsum(heads) - heads)[head] + choice) * self.exists

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Today's deterministic actions."""
        if self.heads is not None:
            masks = _flat(masks)[:, self.places] & self.exists
        extra = {"action_masks": _flat(masks)} if self.takes_masks else {}
        actions, self.state = self.model.predict(
            self.prepare(observations), self.state, self.starts, deterministic=True, **extra
        )
        self.starts = np.zeros_like(self.starts)
        if self.is_ternary:
            return np.column_stack(np.unravel_index(actions, (3,) * (masks[0].size // 3)))
        return actions if self.heads is None else np.minimum(actions, self.heads - 1)


def _shape(space: Any) -> Any:
    return (
        {name: own.shape for name, own in space.items()} if isinstance(space, Dict) else space.shape
    )


def _flat(masks: np.ndarray) -> np.ndarray:
    return masks.reshape(len(masks), -1).astype(bool)
