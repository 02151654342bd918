"""The native vector environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from mendgym.envs import faces
from mendgym.envs.catalogue import make_task
from mendgym.envs.env import ViewEnv
from mendgym.envs.rendering import check_render_mode, render
from mendgym.envs.views import FleetView, View
from mendgym.errors import InputError, check_known
from mendgym.problem.scenario import Scenario

Info = dict[str, Any]


class ViewVectorEnv(faces.Batched, gym.vector.VectorEnv):
    """Many environments in one compiled call. Row i under seed s is the single one under s + i.

    A finished episode restarts as `autoreset_mode` says, by default on the next step. `info` holds
    arrays with a row for each environment: `action_mask`, `executed` and `cost`; and when an
    episode ends, `is_success` and `totals`. Each is valid where `_NAME` is true. The mask is
    (B, N, 3) for a fleet, and has flat rows for a plant. `action_space.sample` takes either.
    """

    metadata = ViewEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        view: View,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        self.view = view
        self.num_envs = num_envs = len(view.simulator.episodes)
        self.render_mode = check_render_mode(render_mode)
        named = getattr(autoreset_mode, "value", autoreset_mode)
        check_known("autoreset_mode: unknown mode", [mode.value for mode in AutoresetMode], named)
        self.autoreset_mode = AutoresetMode(named)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.max_episode_steps = faces.step_limit(max_episode_steps)
        self.single_observation_space = view.observation_space
        self.single_action_space = view.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = faces.MaskableBatch(view.action_space, num_envs)
        self._started = False
        self._all, self._running = np.ones((2, num_envs), bool)

    def reset(
        self,
        *,
        seed: int | list[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, Info]:
        """Start all episodes, or those in `options["reset_mask"]`."""
        super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        others = dict(options or {})
        chosen = others.pop("reset_mask", None)
        faces.warn_of_options(others)
        if chosen is not None and not np.isin(chosen, (0, 1)).all():
            raise InputError("reset_mask: expected True or False for each environment, not indices")
        if not self._started:
            self.simulator.seed(int(self.np_random.integers(2**63)))
            self._started, chosen = True, None
        observations, masks = self.simulator.reset(chosen, seed)
        self._running |= True if chosen is None else np.asarray(chosen, bool)
        return self.view.shaped(observations), _valid(self._all, action_mask=masks)

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Info]:
        """Live through a step in every environment."""
        self._check_started("step")
        simulator, limit, lived = self.simulator, self.max_episode_steps, self._running
        if self.autoreset_mode is AutoresetMode.DISABLED and not lived.all():
            raise gym.error.ResetNeeded(
                "an episode has ended and autoreset is disabled; call "
                'reset(options={"reset_mask": terminated | truncated})'
            )
        if limit:
            simulator.episodes["done"][~lived] = 1  # so that the truncated restart too
        day = simulator.step(faces.writable(actions), restart=True)
        truncated = simulator.episodes["day"] >= limit if limit else np.zeros(self.num_envs, bool)
        ended, observations = day.done | truncated if limit else day.done, day.observations
        info: Info = {"action_mask": day.masks, "executed": day.executed, "cost": day.costs}
        info |= {"_action_mask": self._all.copy(), "_executed": lived.copy(), "_cost": lived.copy()}
        if np.count_nonzero(day.done):
            totals = simulator.totals()
            info |= _valid(day.done, totals=_valid(day.done, **totals))
            if "success" in totals:
                info |= _valid(day.done, is_success=totals["success"] & day.done)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._running = ~ended
        elif ended.any():
            observations, info = self._restart(ended, observations, info)
        endings = (np.zeros_like(ended), ended) if self.view.truncates else (day.done, truncated)
        return self.view.shaped(observations), day.rewards, *endings, info

    def action_masks(self) -> np.ndarray:
        """The legal actions, a flat row for each environment."""
        self._check_started("action_masks")
        return self.simulator.observe()[1].reshape(self.num_envs, -1).view(bool)

    def render(self) -> tuple[Any, ...]:
        """One frame for each environment."""
        return tuple(render(self.view, row, self.render_mode) for row in range(self.num_envs))

    def call(self, name: str) -> tuple[Any, ...]:
        """As in `SyncVectorEnv`: each environment's attribute, or the result of its method."""
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)())
        if name in faces.SCENARIO_NAMES:
            return tuple(map(self.view.scenario, range(self.num_envs)))
        value = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        if callable(value):
            raise AttributeError(f"a batched environment has no method {name!r} of its own")
        return (value,) * self.num_envs

    get_attr = call

    def set_attr(self, name: str, values: Any) -> None:
        """Refused: the environments are rows of one simulator."""
        self._refuse_change(name)
        raise InputError(f'{name}: cannot be set for each row; use vectorization_mode="sync"')

    def _restart(self, ended: np.ndarray, last: np.ndarray, info: Info) -> tuple[np.ndarray, Info]:
        """Start new episodes in this step. What the old ones ended with goes under `final_*`."""
        final_obs = np.full(self.num_envs, None, object)
        for row in np.flatnonzero(ended):
            final_obs[row] = self.view.shaped(last[row])
        final = {key: value & ended if key[0] == "_" else value for key, value in info.items()}
        observations, masks = self.simulator.reset(ended)
        now = _valid(self._all, action_mask=masks)
        now |= _valid(~ended, executed=info["executed"], cost=info["cost"])
        return observations, now | _valid(ended, final_obs=final_obs, final_info=final)

    def _check_started(self, method: str) -> None:
        if not self._started:
            raise gym.error.ResetNeeded(f"call reset() before {method}()")


class MaintenanceVectorEnv(ViewVectorEnv):
    """Many `MaintenanceEnv`. Several scenarios are dealt out to them in turn."""

    def __init__(
        self,
        scenario: Scenario | Sequence[Scenario],
        num_envs: int = 1,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(FleetView(scenario, num_envs), render_mode, **options)


def make_vector_env(
    env_id: str | None = None,
    num_envs: int = 1,
    render_mode: str | None = None,
    *,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    max_episode_steps: int | None = None,
    **settings: Any,
) -> ViewVectorEnv:
    """The entry point of `gym.make_vec`."""
    options: Info = {"autoreset_mode": autoreset_mode, "max_episode_steps": max_episode_steps}
    if (task := make_task(env_id, settings)).family == "fleet":
        return MaintenanceVectorEnv(task.source, num_envs, render_mode, **options).made_as(task)
    return ViewVectorEnv(task.view(num_envs), render_mode, **options).made_as(task)


def _valid(rows: np.ndarray, **values: Any) -> Info:
    # Gymnasium pairs each key with `_key`, the environments that it holds for.
    for name in tuple(values):
        values["_" + name] = rows.copy()
    return values
