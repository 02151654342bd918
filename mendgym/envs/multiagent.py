"""A PettingZoo parallel environment, one agent a component. It needs `mendgym[multiagent]`."""

from typing import Any, Literal

import gymnasium as gym
import numpy as np

from mendgym.envs.catalogue import DEFAULT_ENV, make_scenario
from mendgym.envs.credit import component_rewards, step_with_ledger
from mendgym.envs.faces import following, fresh_seed, spaces_of, warn_of_options
from mendgym.envs.rendering import RENDER_MODES, check_render_mode, render
from mendgym.envs.simulator import Simulator
from mendgym.envs.wrappers import as_rows, row_size
from mendgym.errors import InputError, suggestion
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


class MaintenanceParallelEnv(ParallelEnv):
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

    metadata = {  # noqa: RUF012
        "name": "mendgym_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "is_parallelizable": True,
    }

    def __init__(
        self, scenario: Scenario, render_mode: str | None = None, credit: Credit = "team"
    ) -> None:
        if credit not in (kinds := ("team", "component")):
            raise InputError(f"credit: unknown kind {credit!r}. {suggestion(str(credit), kinds)}")
        self.scenario, self.credit = scenario, credit
        self.render_mode = check_render_mode(render_mode)
        self.simulator = Simulator(scenario)
        self._started = False
        numbered = [f"component_{i}" for i in range(scenario.n_components)]
        self.possible_agents = list(scenario.status.component) if scenario.status else numbered
        self.agents: list[str] = []
        self.state_space = spaces_of(scenario)[0]
        self.action_spaces = {agent: gym.spaces.Discrete(3) for agent in self.possible_agents}
        self.observation_spaces = {
            agent: gym.spaces.Dict(
                observation=gym.spaces.Box(0.0, 1.0, (row_size(scenario),), np.float32),
                action_mask=gym.spaces.MultiBinary(3),
            )
            for agent in self.possible_agents
        }

    def observation_space(self, agent: str) -> gym.Space:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        """The same for every agent."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode."""
        warn_of_options(set(options or ()) - {"options"})  # which PettingZoo's API test passes
        self.simulator = following(self.simulator, self.scenario)
        if seed is None and not self._started:
            seed = fresh_seed()
        observations, masks = self.simulator.reset(seeds=[seed])
        self._started = True
        self.agents = list(self.possible_agents)
        return self._by_agent(observations, masks), {agent: {} for agent in self.agents}

    def step(
        self, actions: dict[str, int]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Live through a day. Every agent must act."""
        agents = self.agents
        if not agents:
            raise gym.error.ResetNeeded("call reset() before step()")
        for agent in sorted(actions.keys() ^ set(agents), key=str)[:1]:
            cause = "is not an agent" if agent in actions else "has no action"
            raise InputError(f"actions: {agent!r} {cause}")
        day, ledger = step_with_ledger(self.simulator, [[actions[agent] for agent in agents]])
        rewards = np.repeat(day.rewards, len(agents))
        if self.credit == "component":
            rewards = component_rewards(self.simulator, ledger)[0]
        done, shared = bool(day.done[0]), {"cost": day.costs.item()}
        if done:
            totals = {name: value.item() for name, value in self.simulator.totals().items()}
            shared |= {"is_success": totals["success"], "totals": totals}
            self.agents = []
        executed = dict(zip(agents, day.executed[0].tolist(), strict=True))
        return (
            self._by_agent(day.observations, day.masks),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, done),
            dict.fromkeys(agents, False),
            {agent: {"executed": executed[agent], **shared} for agent in agents},
        )

    def state(self) -> np.ndarray:
        """The flat observation of the whole fleet. It holds no more truth than the agents see."""
        return self.simulator.observe()[0][0]

    def render(self) -> Any:
        """The fleet as the agents see it, as text or as a picture."""
        return render(self.simulator, 0, self.render_mode)

    def _by_agent(self, observations: np.ndarray, masks: np.ndarray) -> Observations:
        rows = as_rows(self.scenario, observations[0])
        return {
            agent: {"observation": row, "action_mask": mask}
            for agent, row, mask in zip(self.possible_agents, rows, masks[0], strict=True)
        }


def parallel_env(
    env_id: str = DEFAULT_ENV,
    render_mode: str | None = None,
    credit: Credit = "team",
    **settings: Any,
) -> MaintenanceParallelEnv:
    """A registered environment with one agent a component. It takes the keywords of `gym.make`."""
    return MaintenanceParallelEnv(make_scenario(env_id, **settings), render_mode, credit)
