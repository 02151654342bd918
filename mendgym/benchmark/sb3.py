"""A factory's environments as a Stable-Baselines3 `VecEnv`. Importing this loads torch."""

from typing import TYPE_CHECKING, Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from mendgym.envs.sb3 import ViewVecEnv
from mendgym.envs.views import View

if TYPE_CHECKING:
    from mendgym.benchmark.factory import Factory

_AT_THE_END = ("terminal_observation", "TimeLimit.truncated")


class SealedVecEnv(VecEnv):
    """It is no wrapper, since a wrapper would hand on the scenario."""

    render_mode = None

    def __init__(self, view: View, factory: "Factory") -> None:
        self._env, self._factory = ViewVecEnv(view, factory.training_seed(None)), factory
        super().__init__(self._env.num_envs, view.observation_space, view.action_space)

    def seed(self, seed: int | None = None) -> list[Any]:
        self._env.seed(self._factory.training_seed(seed))
        return [seed] * self.num_envs

    def reset(self) -> Any:
        return self._env.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._factory.spend(self.num_envs)
        self._env.step_async(actions)

    def step_wait(self) -> Any:
        observations, rewards, dones, told = self._env.step_wait()
        infos: list[dict[str, Any]] = [{} for _ in told]
        for row in np.flatnonzero(dones):
            infos[row] = {key: told[row][key] for key in _AT_THE_END}
            infos[row]["episode"] = {key: told[row]["episode"][key] for key in "rlt"}
        return observations, rewards, dones, infos

    def action_masks(self) -> np.ndarray:
        return self._env.action_masks()

    def component_rewards(self, paid: np.ndarray | None = None) -> np.ndarray:
        return self._env.component_rewards(paid)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        return self._env.env_method(method_name, indices=indices)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return self._env.env_is_wrapped(wrapper_class, indices)

    def close(self) -> None:
        """There is nothing to release."""
