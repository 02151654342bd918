"""The native vector environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from mendgym.envs.catalogue import DEFAULT_ENV, make_scenario
from mendgym.envs.env import MaintenanceEnv, spaces_of
from mendgym.envs.rendering import check_render_mode, render
from mendgym.envs.simulator import Simulator
from mendgym.problem.scenario import Scenario


class MaintenanceVectorEnv(gym.vector.VectorEnv):
    """Many `MaintenanceEnv` in one compiled call. Row i under seed s is the single one under s + i.

    A finished episode restarts on the next step. `info` holds arrays with a row an environment:
    `action_mask` (B, N, 3), `executed` and `cost`; and when an episode ends, `is_success` and
    `totals`, valid where `_is_success` is true.
    """

    metadata = MaintenanceEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        scenario: Scenario | Sequence[Scenario],
        num_envs: int = 1,
        render_mode: str | None = None,
    ) -> None:
        self.simulator = Simulator(scenario, num_envs)
        self.scenario = self.simulator.scenario
        self.num_envs = num_envs
        self.render_mode = check_render_mode(render_mode)
        self.single_observation_space, self.single_action_space = spaces_of(self.scenario)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._started = False

    def reset(
        self,
        *,
        seed: int | list[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start all episodes, or those in `options["reset_mask"]`."""
        super().reset(seed=seed if isinstance(seed, int) else None)
        chosen = (options or {}).get("reset_mask")
        if not self._started:
            self.simulator.seed(int(self.np_random.integers(2**63)))
            self._started, chosen = True, None
        observations, masks = self.simulator.reset(chosen, seed)
        return observations, self._everywhere(action_mask=masks)

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Live through a day in every environment."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        day = self.simulator.step(actions, restart=True)
        info = self._everywhere(action_mask=day.masks, executed=day.executed, cost=day.costs)
        if day.done.any():
            totals = self.simulator.totals()
            ended = {f"_{name}": day.done.copy() for name in totals}
            info |= {"is_success": totals["success"] & day.done, "_is_success": day.done.copy()}
            info |= {"totals": totals | ended, "_totals": day.done.copy()}
        return day.observations, day.rewards, day.done, np.zeros(self.num_envs, bool), info

    def action_masks(self) -> np.ndarray:
        """The legal actions, (B, 3N)."""
        return self.simulator.observe()[1].reshape(self.num_envs, -1).view(bool)

    def render(self) -> tuple[Any, ...]:
        """One frame an environment."""
        return tuple(render(self.simulator, row, self.render_mode) for row in range(self.num_envs))

    def _everywhere(self, **values: np.ndarray) -> dict[str, Any]:
        # Gymnasium pairs each key with `_key`, the environments that it holds for.
        everywhere = np.ones(self.num_envs, bool)
        return values | {f"_{name}": everywhere for name in values}


def make_vector_env(
    env_id: str = DEFAULT_ENV, num_envs: int = 1, render_mode: str | None = None, **settings: Any
) -> MaintenanceVectorEnv:
    """The entry point of `gym.make_vec`."""
    return MaintenanceVectorEnv(make_scenario(env_id, **settings), num_envs, render_mode)
