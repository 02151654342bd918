"""Other shapes of action and observation, for agents that need them."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from mendgym.envs.env import MaintenanceEnv
from mendgym.envs.layout import as_rows
from mendgym.errors import InputError
from mendgym.problem.scenario import Scenario

__all__ = ["ComponentRows", "TernaryAction"]

MAX_TERNARY_COMPONENTS = 12


class TernaryAction(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """One `Discrete(3^N)` action for the whole fleet, as DQN needs (ppdm §2.4).

    The action's digits in base 3 are the components' actions, the first component first: 63 is
    [2, 1, 0, 0]. `action_masks()` and `info["action_mask"]` allow exactly the actions that would
    be executed as they are, so unlike the masks of `MultiDiscrete` they include the capacity.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._fleet = _fleet_inside(env, type(self))
        n = self._fleet.scenario.n_components
        if n > MAX_TERNARY_COMPONENTS:
            raise InputError(
                f"n_components: TernaryAction takes up to {MAX_TERNARY_COMPONENTS}, since its "
                f"actions number 3 to that power; got {n}"
            )
        self.action_space = gym.spaces.Discrete(3**n)
        self._digits = np.indices((3,) * n, np.int8).reshape(n, -1).T
        self._jobs = np.count_nonzero(self._digits, axis=1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"action_mask": self.action_masks().view(np.int8)}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Live through a day."""
        observation, reward, terminated, truncated, info = self.env.step(self.action(action))
        info = info | {"action_mask": self.action_masks().view(np.int8)}
        return observation, reward, terminated, truncated, info

    def action(self, action: Any) -> np.ndarray:
        """The components' actions that one number stands for."""
        number, count = np.asarray(action), len(self._digits)
        if number.shape or number.dtype.kind not in "iu" or not 0 <= number < count:
            raise InputError(f"action: expected one whole number below {count:,}, got {action!r}")
        return self._digits[number].astype(np.int64)

    def action_masks(self) -> np.ndarray:
        """Which of the 3^N actions are legal today."""
        legal = np.ones(1, bool)
        for own in self._fleet.action_masks().reshape(-1, 3)[::-1]:
            legal = (own[:, None] & legal).ravel()
        return legal & (self._jobs <= self._fleet.simulator.capacity_today()[0])


class ComponentRows(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """An observation with one row a component, for set and graph networks.

    A row holds the component's own values, in the order of the flat observation's blocks, and then
    the calendar and the days left, which all rows share. Its length does not depend on N.
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._scenario = scenario = _fleet_inside(env, type(self)).scenario
        if env.observation_space.shape != (scenario.observation_size,):
            raise InputError("ComponentRows needs the flat observation, so apply it first")
        shape = (scenario.n_components, row_size(scenario))
        self.observation_space = gym.spaces.Box(0.0, 1.0, shape, np.float32)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        """The rows of a flat observation."""
        return as_rows(self._scenario, observation)


def row_size(scenario: Scenario) -> int:
    """The length of one component's row."""
    return scenario.observation_size - scenario.blocks * (scenario.n_components - 1)


def _fleet_inside(env: gym.Env, wrapper: type) -> MaintenanceEnv:
    if not isinstance(env.unwrapped, MaintenanceEnv):
        raise InputError(f"{wrapper.__name__} wraps a single mendgym environment, got {env}")
    return env.unwrapped
