"""A PettingZoo parallel environment, one agent a component. It needs `mendgym[multiagent]`."""

import copy
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from mendgym.envs.catalogue import DEFAULT_ENV, make_task
from mendgym.envs.faces import Alone, fresh_seed, last_info, warn_of_options
from mendgym.envs.rendering import RENDER_MODES, check_render_mode, render
from mendgym.envs.views import FleetView, View
from mendgym.errors import InputError, check_known
from mendgym.problem.scenario import Scenario

try:
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'the multi-agent environment needs PettingZoo: pip install "mendgym[multiagent]"'
    ) from error

__all__ = ["MaintenanceParallelEnv", "parallel_env"]

Credit = Literal["team", "component"]
Observations = dict[str, dict[str, np.ndarray]]
Infos = dict[str, dict[str, Any]]


class ViewParallelEnv(Alone, ParallelEnv):
    """An agent for each entry of a `View`'s action, with the same episode for the same seed.

    A plant has an agent for each asset, and then one for each part, which chooses its orders.
    `credit="team"` pays every agent the whole reward, and `"component"` the part that it caused.
    """

    metadata = {  # noqa: RUF012
        "name": "mendgym_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "is_parallelizable": True,
    }

    def __init__(self, view: View, render_mode: str | None = None, credit: Credit = "team") -> None:
        check_known("credit: unknown kind", ("team", "component"), credit)
        self.view, self.credit = view, credit
        self.render_mode = check_render_mode(render_mode)
        self._started = False
        self.possible_agents = list(view.agents)
        self.agents: list[str] = []
        self.state_space = view.flat_space
        choices = dict(zip(view.agents, view.action_space.nvec.tolist(), strict=True))
        self.action_spaces = {agent: gym.spaces.Discrete(n) for agent, n in choices.items()}
        row = view.agent_space()
        self.observation_spaces = {
            agent: gym.spaces.Dict(
                observation=copy.copy(row), action_mask=gym.spaces.MultiBinary(n)
            )
            for agent, n in choices.items()
        }

    def observation_space(self, agent: str) -> gym.Space:
        """Its `observation` is the same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        """The agent's jobs, or the quantities that it may order."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode."""
        warn_of_options(set(options or ()) - {"options"})  # which PettingZoo's API test passes
        self._follow()
        if seed is None and not self._started:
            seed = fresh_seed()
        observations, masks = self.simulator.reset(seeds=[seed])
        self._started = True
        self.agents = list(self.possible_agents)
        return self._by_agent(observations, masks), {agent: {} for agent in self.agents}

    def step(
        self, actions: dict[str, int]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Live through a step. Every agent must act."""
        agents = self.agents
        if not agents:
            raise gym.error.ResetNeeded("call reset() before step()")
        for agent in sorted(actions.keys() ^ set(agents), key=str)[:1]:
            cause = "is not an agent" if agent in actions else "has no action"
            raise InputError(f"actions: {agent!r} {cause}")
        day, credit = self.view.step_with_credit([[actions[agent] for agent in agents]])
        rewards = np.repeat(day.rewards, len(agents))
        if self.credit == "component":
            rewards = credit()[0]
        done, shared = bool(day.done[0]), {"cost": day.costs.item()}
        if done:
            shared |= last_info(self.simulator)
            self.agents = []
        executed = dict(zip(agents, day.executed[0].tolist(), strict=True))
        return (
            self._by_agent(day.observations, day.masks),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, done and not self.view.truncates),
            dict.fromkeys(agents, done and self.view.truncates),
            {agent: {"executed": executed[agent], **shared} for agent in agents},
        )

    def state(self) -> np.ndarray:
        """The whole observation, flat. It holds no more truth than the agents see."""
        return self.simulator.observe()[0][0]

    def render(self) -> Any:
        """What the agents see, as text or as a picture."""
        return render(self.view, 0, self.render_mode)

    def _by_agent(self, observations: np.ndarray, masks: np.ndarray) -> Observations:
        rows, legal = self.view.agent_rows(observations[0]), self.view.by_head(masks[0])
        return {
            agent: {"observation": row, "action_mask": mask}
            for agent, row, mask in zip(self.possible_agents, rows, legal, strict=True)
        }


class MaintenanceParallelEnv(ViewParallelEnv):
    """The fleet of `MaintenanceEnv`, with the same episode for the same seed.

    ## Agents
    `component_0`, `component_1`, ..., or the names in the scenario's status. All stay until the
    episode ends, since a failed component can be replaced.

    ## Action
    `Discrete(3)`: hold, repair, replace. Past the slot's capacity, the lowest estimated RULs are
    served; `info["executed"]` is what was done.

    ## Observation
    `observation` is the agent's row of `ComponentRows`, and `action_mask` its legal actions.
    `state()` is the whole fleet's flat observation, for a central critic.

    ## Reward
    The fleet's reward for every agent, or with `credit="component"` the part that it caused.
    """

    def __init__(
        self, scenario: Scenario, render_mode: str | None = None, credit: Credit = "team"
    ) -> None:
        super().__init__(FleetView(scenario), render_mode, credit)


def parallel_env(
    env_id: str = DEFAULT_ENV,
    render_mode: str | None = None,
    credit: Credit = "team",
    **settings: Any,
) -> ViewParallelEnv:
    """A registered environment with one agent a component. It takes the keywords of `gym.make`."""
    if (task := make_task(env_id, settings)).family == "fleet":
        return MaintenanceParallelEnv(task.source, render_mode, credit).made_as(task)
    return ViewParallelEnv(task.view(1), render_mode, credit).made_as(task)
