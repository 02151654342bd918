"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from mendgym.envs import recordable
from mendgym.envs.catalogue import make_task
from mendgym.envs.faces import Alone, last_info, spaces_of, warn_of_options, writable  # noqa: F401
from mendgym.envs.rendering import RENDER_MODES, check_render_mode, render
from mendgym.envs.views import FleetView, View
from mendgym.problem.scenario import Scenario

Step = tuple[Any, float, bool, bool, dict[str, Any]]


class ViewEnv(Alone, gym.Env[Any, np.ndarray]):
    """The single environment of a `View` of one episode."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(self, view: View, render_mode: str | None = None) -> None:
        self.view = view
        self.render_mode = check_render_mode(render_mode)
        self.observation_space, self.action_space = view.observation_space, view.action_space
        self._masks: np.ndarray | None = None
        self._done = self._is_recorded = False
        self.history: list[bytes] = []
        """The episode's flat observations so far, as float32."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        super().reset(seed=seed)
        if options:
            warn_of_options(options)
        self._follow()
        view = self.view
        if seed is None and self._masks is None:
            seed = int(self.np_random.integers(2**63))
        view.simulator.seed([seed])
        observations, masks = view.simulator.reset()
        self._masks, self._done, self.history = masks, False, [observations.tobytes()]
        self._is_recorded = recordable.is_wanted()
        info = {"action_mask": view.by_head(masks[0].copy())}
        return view.shaped(observations[0]), recordable.Info(info) if self._is_recorded else info

    def step(self, action: np.ndarray) -> Step:
        """Live through a step."""
        if self._masks is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self._done:
            gym.logger.warn("step() does nothing once the episode has ended; call reset()")
        view, requests = self.view, self.view.checked(writable(action))
        observations, masks, executed, outcome = view.simulator.advance(requests, False)
        (reward,), (cost,), (done,) = outcome.tolist()
        info = {"action_mask": view.by_head(masks[0].copy()), "executed": executed[0], "cost": cost}
        self._masks = masks
        self.history.append(observations.tobytes())
        if self._is_recorded:
            info = recordable.Info(info)
        if not done:
            return view.shaped(observations[0]), reward, False, False, info
        self._done = True
        info |= last_info(view.simulator)
        return view.shaped(observations[0]), reward, not view.truncates, view.truncates, info

    def action_masks(self) -> np.ndarray:
        """Which choices are legal now, for each entry of an action in turn."""
        if self._masks is None:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return self._masks.ravel().astype(bool)

    def render(self) -> Any:
        """What a policy sees, as text or as a picture."""
        return render(self.view, 0, self.render_mode)


class MaintenanceEnv(ViewEnv):
    """Keep N wearing components alive with few workshop slots (Komninos and Zarouchas 2025).

    A step is a day: act, age by one day, fail if the true RUL is below the threshold.

    ## Action
    `MultiDiscrete([3] * N)`: 0 hold, 1 repair, 2 replace. Work needs a slot and budget, and a
    failed component cannot be repaired. A masked action becomes hold. Past the slot's capacity,
    the lowest estimated RULs are served. `action_masks()` is flat, of length 3N;
    `info["action_mask"]` suits `action_space.sample(mask=)`; `info["executed"]` is what was done.

    ## Observation
    Blocks of N values, then the calendar, all in [0, 1]:

    | Block | 1 stands for |
    |---|---|
    | RUL estimate, then its spread | `scenario.days_scale` days |
    | repairs left, then replacements left | the largest budget |
    | nominal life (not in `PPDM*`) | `scenario.days_scale` days |
    | failed, then last action (not in `PPDM*`) | failed; replace |
    | days to each of the next 10 slots, today's included | the horizon, or no such slot |
    | their capacities | `scenario.max_capacity` |
    | days left | the horizon |

    ## Reward
    Minus the day's cost, or in `PPDM*` the paper's Eq. 3–8. `info["cost"]` is the day's cost.

    ## Start
    Lives, budgets and slots are drawn from the scenario. The seed fixes them, and every later
    part, error and recovery, whatever the policy does.

    ## End
    `terminated` at the horizon, and in `PPDM*` at the first failure. The last `info` has
    `is_success` (no failure) and `totals`.

    ## Arguments
    `gym.make` takes any field of `Scenario`, `scenario=` (a TOML file or a `Scenario`), and
    `render_mode` ("ansi" or "rgb_array"). A `Scenario` with the same spaces that is assigned to
    `env.unwrapped.scenario` holds from the next `reset`.
    """

    def __init__(self, scenario: Scenario | None = None, render_mode: str | None = None) -> None:
        super().__init__(FleetView(scenario or Scenario()), render_mode)


def make_env(env_id: str | None = None, render_mode: str | None = None, **settings: Any) -> ViewEnv:
    """The entry point of `gym.make`."""
    row = (task := make_task(env_id, settings)).environment
    return row.load("single")(render_mode=render_mode, **{row.keyword: task.source}).made_as(task)


make_env.metadata = MaintenanceEnv.metadata  # type: ignore[attr-defined]
