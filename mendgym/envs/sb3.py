"""The batched simulator as a Stable-Baselines3 `VecEnv`. Importing this loads torch."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from mendgym.envs import faces
from mendgym.envs.catalogue import DEFAULT_ENV, make_task
from mendgym.envs.rendering import check_render_mode, render
from mendgym.envs.simulator import Day
from mendgym.envs.views import FleetView, View
from mendgym.problem.scenario import Scenario

__all__ = ["MaintenanceVecEnv", "make_vec_env"]


class ViewVecEnv(faces.Batched, VecEnv):
    """Restarts a finished episode in the same step, and reports it as `Monitor` would.

    Each `info` has the step's `cost` and `executed`. The last of an episode adds `episode`
    (`r`, `l`, `t` and `cost`), `is_success` and `terminal_observation`.
    """

    def __init__(
        self,
        view: View,
        seed: int | None = None,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
    ) -> None:
        self.view, n_envs = view, len(view.simulator.episodes)
        self.max_episode_steps = faces.step_limit(max_episode_steps)
        self.render_mode = check_render_mode(render_mode)
        super().__init__(n_envs, view.observation_space, view.action_space)
        self._first_seed, self._started = seed, False
        self._masks = np.ones((n_envs, view.action_space.nvec.sum()), np.int8)
        self._started_at = time.time()

    def reset(self) -> Any:
        """Start all episodes."""
        faces.warn_of_options(name for options in self._options for name in options)
        self._reset_options()
        if not self._started:
            first = self._first_seed
            self.simulator.seed(faces.fresh_seed() if first is None else first)
            self._started = True
        self.simulator.seed(self._seeds)
        self._reset_seeds()
        observations, self._masks = self.simulator.reset()
        return self.view.shaped(observations)

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = faces.writable(actions)

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Live through a step in every environment."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        day, self._credit = self.view.step_with_credit(self._actions)
        observations, self._masks = day.observations, day.masks
        infos = self._daily_infos(day)
        self._rewards, dones = day.rewards.astype(np.float32), day.done
        if self.max_episode_steps:
            dones = dones | (self.simulator.episodes["day"] >= self.max_episode_steps)
        if dones.any():
            rows = np.flatnonzero(dones)
            ended = self.simulator.episodes[rows][["reward", "day", "cost"]].tolist()
            elapsed = time.time() - self._started_at
            success = self.simulator.totals().get("success")
            for row, (reward, days, cost) in zip(rows, ended, strict=True):
                infos[row] |= {
                    "episode": {"r": reward, "l": days, "t": elapsed, "cost": cost},
                    "terminal_observation": self.view.shaped(day.observations[row]),
                    "TimeLimit.truncated": self.view.truncates or not day.done[row],
                }
                if day.done[row] and success is not None:
                    infos[row]["is_success"] = bool(success[row])
            observations, self._masks = self.simulator.reset(dones)
        return self.view.shaped(observations), self._rewards.copy(), dones, infos

    def _daily_infos(self, day: Day) -> list[dict[str, Any]]:
        return [
            {"cost": cost, "executed": executed}
            for cost, executed in zip(day.costs.tolist(), day.executed, strict=True)
        ]

    def action_masks(self) -> np.ndarray:
        """The legal actions, a flat row for each environment."""
        return self._masks.reshape(self.num_envs, -1).astype(bool)

    def component_rewards(self, paid: np.ndarray | None = None) -> np.ndarray:
        """The last step's reward by component, (B, N). A plant's parts follow its assets.

        If wrappers have changed the rewards to `paid`, the components share the change in
        proportion to the size of their own parts, or evenly where all of those are 0.
        """
        parts = self._credit()
        if paid is None or np.array_equal(paid, self._rewards):
            return parts
        sizes = np.abs(parts) + ~parts.any(axis=1, keepdims=True)
        return parts + (paid - self._rewards)[:, None] * sizes / sizes.sum(axis=1, keepdims=True)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each chosen environment."""
        rows = self._get_indices(indices)
        if attr_name in faces.SCENARIO_NAMES:
            return [self.view.scenario(row) for row in rows]
        return [getattr(self, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute, which all the environments share."""
        self._refuse_change(attr_name)
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call `action_masks` or `render` for each chosen environment."""
        rows = self._get_indices(indices)
        if method_name == "action_masks":
            masks = self.action_masks()
            return [masks[row] for row in rows]
        if method_name == "render":
            return [render(self.view, row, self.render_mode) for row in rows]
        raise AttributeError(f"a batched environment has no method {method_name!r} of its own")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """True for `Monitor` alone, whose reports this class makes itself."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        """One picture an environment."""
        return [render(self.view, row, "rgb_array") for row in range(self.num_envs)]

    def close(self) -> None:
        """There is nothing to release."""


class MaintenanceVecEnv(ViewVecEnv):
    """Many fleets. Several scenarios are dealt out to them in turn."""

    def __init__(
        self,
        scenario: Scenario | Sequence[Scenario],
        n_envs: int = 1,
        seed: int | None = None,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
    ) -> None:
        view = FleetView(scenario, n_envs)
        super().__init__(view, seed, render_mode, max_episode_steps=max_episode_steps)


def make_vec_env(
    env_id: str = DEFAULT_ENV,
    n_envs: int = 1,
    seed: int | None = None,
    render_mode: str | None = None,
    *,
    max_episode_steps: int | None = None,
    **settings: Any,
) -> ViewVecEnv:
    """A `VecEnv` for a registered environment. It takes the keywords of `gym.make`."""
    options: Any = {"render_mode": render_mode, "max_episode_steps": max_episode_steps}
    if (task := make_task(env_id, settings)).family == "fleet":
        return MaintenanceVecEnv(task.source, n_envs, seed, **options).made_as(task)
    return ViewVecEnv(task.view(n_envs), seed, **options).made_as(task)
