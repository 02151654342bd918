"""Other people's policies, behind the interface that agents and baselines share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Dict, Discrete

from mendgym import agents
from mendgym.envs.plant import PlantView
from mendgym.envs.published import HiddenView
from mendgym.envs.simulator import Simulator
from mendgym.envs.views import FleetView, View
from mendgym.errors import InputError, suggestion
from mendgym.evaluation import plants
from mendgym.problem.plant import Plant
from mendgym.problem.published import Published
from mendgym.problem.scenario import Scenario
from mendgym.solvers import BASELINES, make_baseline
from mendgym.solvers.hidden import HIDDEN_BASELINES
from mendgym.solvers.policy import Policy

NAMED = tuple(dict.fromkeys((*BASELINES, plants.EXACT, *HIDDEN_BASELINES)))


def named_policy(name: str, scenario: Scenario | Plant, effort: float = 1.0) -> Any:
    """A tuned baseline, or for a plant also the exact solver's policy."""
    if isinstance(scenario, Plant):
        return plants.named_policy(name, scenario, effort)
    if name == plants.EXACT and isinstance(scenario, Scenario):
        raise InputError("exact: solves tiny plants, and not fleets. Name a plant, with --plant.")
    return make_baseline(name, scenario, effort=effort)


def as_policy(policy: Any, env_id: str, scenario: Scenario | Plant, effort: float = 1.0) -> Policy:
    """A `Policy` for a name, a run folder, a Stable-Baselines3 model or a function."""
    if isinstance(policy, str | Path):
        if policy in NAMED:
            return named_policy(str(policy), scenario, effort)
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
        hint = suggestion(str(name), ("pretrained", *NAMED))
        raise InputError(f"{name}: is neither a run folder nor a known policy. {hint}")
    return agents.load_agent(name, env_id, device)


def view_of(scenario: Scenario | Plant | Published) -> View:
    """How the environment shows one episode."""
    if isinstance(scenario, Published):
        return HiddenView(scenario, 1)
    return PlantView(1, scenario) if isinstance(scenario, Plant) else FleetView(Simulator(scenario))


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

    def reset(self, scenario: Scenario | Plant, n_episodes: int) -> None:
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

    def reset(self, scenario: Scenario | Plant, n_episodes: int) -> None:
        """Forget the past."""
        self.state: Any = None
        self.heads: np.ndarray | None = None
        self.starts = np.ones(n_episodes, bool)
        self.prepare: Callable[[np.ndarray], Any] = np.asarray
        is_sb3 = hasattr(self.model, "get_vec_normalize_env")
        if is_sb3:
            from mendgym.agents.ppo import scoring  # loads torch, as this model has already
        if not isinstance(scenario, Scenario):
            self._fit(view_of(scenario))
            if is_sb3:
                self.prepare = scoring.as_in_training(self.model, None, self.prepare)
            return
        if is_sb3:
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

    def _fit(self, view: View) -> None:
        """Check the model's spaces against a `Dict` observation's, which it may have flattened."""
        space = getattr(self.model, "observation_space", None) or view.observation_space
        if space != view.observation_space and space.shape != view.flat_space.shape:
            raise InputError(
                f"policy: reads observations of shape {_shape(space)}, but here they have "
                f"{_shape(view.observation_space)}. If a wrapper shaped them, pass a function "
                f"that does the same and calls the model."
            )
        self.prepare = view.shaped if space.shape is None else np.asarray
        heads = self.heads = view.action_space.nvec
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
            return np.column_stack(np.unravel_index(actions, (3,) * masks.shape[1]))
        return actions if self.heads is None else np.minimum(actions, self.heads - 1)


def _shape(space: Any) -> Any:
    return (
        {name: own.shape for name, own in space.items()} if isinstance(space, Dict) else space.shape
    )


def _flat(masks: np.ndarray) -> np.ndarray:
    return masks.reshape(len(masks), -1).astype(bool)
