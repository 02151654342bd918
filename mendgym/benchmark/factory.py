"""The environments that a trainer gets: training seeds only, a counted budget, and no scenario."""

from typing import Any

import gymnasium as gym
import numpy as np

from mendgym.envs.catalogue import Task
from mendgym.envs.env import ViewEnv
from mendgym.envs.vector import ViewVectorEnv
from mendgym.errors import InputError
from mendgym.solvers.policy import TRAINING_SEEDS

_OVERRUN = 1.1  # an algorithm finishes the rollout in which the budget ends
_SEEDS = 2**55
_MASKS = ("action_mask", "_action_mask")


class Factory:
    """Makes the training environments of one task. Call it for a single Gymnasium environment.

    They show observations, masks and rewards, and nothing else. Whatever seed they are given,
    they play no test episode. Their steps count against one budget.
    """

    def __init__(self, task: Task, budget: int, seed: int, is_told: bool) -> None:
        self.scenario = task.problem if is_told else None
        """What is stated of the problem. On the track `blind` it is None."""
        self.discount: float = getattr(task.problem, "discount", 1.0)
        """The weight of a step's cost against that of the step before, in the cost that counts."""
        self.steps = 0
        self._view, self._budget, self._unseeded = task.view, budget, np.random.default_rng(seed)

    def __call__(self) -> gym.Env:
        """One environment, with `action_masks()`."""
        return _Sealed(ViewEnv(self._view(1)), self)

    def vector(self, num_envs: int, **options: Any) -> gym.vector.VectorEnv:
        """A Gymnasium vector environment, which takes `autoreset_mode`."""
        return _SealedVector(ViewVectorEnv(self._view(num_envs), **options), self)

    def sb3(self, n_envs: int) -> Any:
        """A Stable-Baselines3 `VecEnv`. Its `component_rewards()` splits the last rewards."""
        from mendgym.benchmark.sb3 import SealedVecEnv  # loads torch

        return SealedVecEnv(self._view(n_envs), self)

    def training_seed(self, seed: int | None) -> int:
        """The seed that is played in place of this one, or of none."""
        return (
            TRAINING_SEEDS + int(self._unseeded.integers(_SEEDS) if seed is None else seed) % _SEEDS
        )

    def spend(self, steps: int) -> None:
        """Count these steps, and stop a trainer that is well past its budget."""
        self.steps += steps
        if self.steps > _OVERRUN * self._budget:
            raise InputError(f"the trainer went on past its budget of {self._budget:,} steps")


def _masks_in(info: dict[str, Any]) -> dict[str, Any]:
    return {key: info[key] for key in _MASKS if key in info}


class _Sealed(gym.Env):
    def __init__(self, env: ViewEnv, factory: Factory) -> None:
        self._env, self._factory, self._is_seeded = env, factory, False
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None or not self._is_seeded:
            seed, self._is_seeded = self._factory.training_seed(seed), True
        observation, info = self._env.reset(seed=seed)
        return observation, _masks_in(info)

    def step(self, action: Any) -> Any:
        self._factory.spend(1)
        *outcome, info = self._env.step(action)
        return *outcome, _masks_in(info)

    def action_masks(self) -> np.ndarray:
        return self._env.action_masks()


class _SealedVector(gym.vector.VectorEnv):
    def __init__(self, env: ViewVectorEnv, factory: Factory) -> None:
        self._env, self._factory, self._is_seeded = env, factory, False
        self.num_envs, self.metadata = env.num_envs, {"autoreset_mode": env.autoreset_mode}
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.single_observation_space = env.single_observation_space
        self.single_action_space = env.single_action_space

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if np.ndim(seed):
            seed = list(map(self._factory.training_seed, seed))
        elif seed is not None or not self._is_seeded:
            seed = self._factory.training_seed(seed)
        if not self._is_seeded:  # the rows that a `reset_mask` leaves out start too
            options, self._is_seeded = None, True
        observations, info = self._env.reset(seed=seed, options=options)
        return observations, _masks_in(info)

    def step(self, actions: Any) -> Any:
        self._factory.spend(self.num_envs)
        *outcome, info = self._env.step(actions)
        last = {key: info[key] for key in ("final_obs", "_final_obs") if key in info}
        return *outcome, _masks_in(info) | last

    def action_masks(self) -> np.ndarray:
        return self._env.action_masks()
