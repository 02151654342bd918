"""What a model of Stable-Baselines3 needs in order to play the bare simulator fairly."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecCheckNan, VecMonitor, VecNormalize, VecVideoRecorder

from mendgym.agents.ppo.actor import Actor
from mendgym.agents.ppo.fleet_policy import FleetPolicy
from mendgym.agents.ppo.wrapping import NOT_NORMALISED, layers, normaliser, own_observations
from mendgym.beliefs.fleet import unmeasured
from mendgym.errors import InputError, warn
from mendgym.problem.scenario import Scenario

_UNDERSTOOD = (VecNormalize, VecMonitor, VecCheckNan, VecVideoRecorder)
_WRAPPED = (
    "policy: was trained behind a wrapper that changes the {}, which evaluate cannot repeat. "
    "Pass a function that makes the same change and calls the model."
)


def first_state(model: Any, scenario: Scenario, n_episodes: int) -> Actor | None:
    """The state with which a fleet model reads this scenario, and not its training one."""
    if not isinstance(policy := getattr(model, "policy", None), FleetPolicy):
        return None
    trained_on, policy.scenarios = policy.scenarios, [scenario]
    try:
        return Actor(policy, n_episodes)
    finally:
        policy.scenarios = trained_on


def as_in_training(
    model: Any, scenario: Scenario | None, shaped: Callable[[np.ndarray], Any] = np.asarray
) -> Callable[[np.ndarray], Any]:
    """The function from flat observations to those that the model knows, or a refusal.

    `scenario` is a fleet's. Any other environment says how its observations are `shaped`.
    """
    env, last = model.get_env(), _joined(model._last_obs)
    normalising = normaliser(env)

    def prepare(observations: np.ndarray) -> Any:
        seen = shaped(observations)
        return normalising.normalize_obs(seen) if normalising else seen

    if not normalising:
        # SB3 saves the last observation, which shows whether it was normalised.
        highest = 1.5 if scenario else np.inf
        out_of_range = env is None and last is not None and ((last < -0.5) | (last > highest)).any()
        if out_of_range or getattr(model, "trained_normalised", False):
            raise InputError(f"policy: {NOT_NORMALISED}")
        if last is None and model._last_original_obs is not None:
            warn("policy: was trained under VecNormalize. If norm_obs was on, load it with that.")
    if env is None:
        return prepare
    if any(env.env_is_wrapped(gym.ActionWrapper)):
        raise InputError(_WRAPPED.format("actions"))
    foreign = any(type(layer) not in _UNDERSTOOD for layer in list(layers(env))[:-1])
    if not foreign and not any(env.env_is_wrapped(gym.ObservationWrapper)):
        return prepare
    if last is None or (own := own_observations(env)) is None:
        warn("policy: its environment has a wrapper, which evaluate leaves out.")
        return prepare
    own = _joined(prepare(own))
    if scenario is None:
        if not np.allclose(last, own, atol=1e-4):
            raise InputError(_WRAPPED.format("observations"))
        return prepare
    n = scenario.n_components
    if not np.allclose(unmeasured(last, n), unmeasured(own, n), atol=1e-4, equal_nan=True):
        raise InputError(_WRAPPED.format("observations"))
    if not np.allclose(last, own, atol=1e-4):
        warn("policy: a wrapper changed the estimates in training, and evaluate leaves it out.")
    return prepare


def _joined(batch: Any) -> Any:
    if not isinstance(batch, dict):
        return batch
    return np.hstack([part.reshape(len(part), -1) for part in batch.values()])
