"""How the faces show a simulator. A new environment needs a `View` and a row in the catalogue."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from mendgym.envs import rendering
from mendgym.envs.catalogue import view_of
from mendgym.envs.credit import component_rewards, step_with_ledger
from mendgym.envs.faces import spaces_of
from mendgym.envs.layout import Layout, as_rows
from mendgym.envs.simulator import Day, Simulator, checked_actions
from mendgym.errors import InputError
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.scenario import Scenario

_spaces = operator.attrgetter("observation_space", "action_space")


class View:
    """All that the Gymnasium, vector, SB3 and PettingZoo faces know of an environment.

    Its `simulator` has the methods `seed`, `reset`, `observe`, `checked`, `advance`, `step` and
    `totals` of `Simulator`, and `episodes` with the fields `day` (steps so far), `done`, `reward`
    and `cost`. Observations are flat. A head is one entry of an action, and masks go head by head.
    """

    simulator: Any
    observation_space: Any
    flat_space: spaces.Box
    action_space: spaces.MultiDiscrete
    agents: list[str]
    """A name for each head."""
    jobs: tuple[str, ...] = JOB_NAMES
    """What each choice of a component's head stands for."""
    truncates = False
    """Whether the last step is a time limit on a problem that would go on."""

    def scenario(self, row: int = 0) -> Any:
        """What an episode is played on."""
        return self.simulator.scenarios[row]

    def sources(self) -> list[Any]:
        """What the episodes to come are played on."""
        return self.simulator.scenarios

    def days(self) -> np.ndarray:
        """The first day of each step, and then the horizon."""
        return np.arange(self.scenario().horizon + 1)

    def following(self, scenario: Any) -> "View":
        """The view of a single environment's next episode, once `scenario` is assigned to it."""
        view = view_of(scenario) if isinstance(scenario, type(self.scenario())) else None
        if view is None or _spaces(view) != _spaces(self):
            raise InputError(
                "scenario: can be replaced only by one of its kind with the same observation and "
                "action spaces; make a new environment for any other"
            )
        view.simulator.seed(self.simulator.episodes["key"].tolist())
        return view

    def checked(self, action: Any) -> np.ndarray:
        """One action as a batch of one, or an `InputError`."""
        return self.simulator.checked([action])

    def shaped(self, observations: np.ndarray) -> Any:
        """Flat observations (..., size) as `observation_space` has them."""
        return observations

    def by_head(self, masks: np.ndarray) -> tuple[np.ndarray, ...]:
        """One episode's masks, as `action_space.sample` takes them."""
        return tuple(masks)

    def agent_rows(self, observation: np.ndarray) -> np.ndarray:
        """What each head's agent sees of the first episode's flat observation."""
        raise NotImplementedError

    def agent_space(self) -> spaces.Box:
        """The space of one of `agent_rows`."""
        raise NotImplementedError

    def step_with_credit(self, actions: Any) -> tuple[Day, Callable[[], np.ndarray]]:
        """A step, and a function that gives its reward by head (B, heads), also after a restart."""
        before = self.simulator.shares()
        day = self.simulator.step(actions)
        return day, (before - self.simulator.shares()).copy

    def text(self, row: int) -> str:
        """One episode as a policy sees it."""
        raise NotImplementedError

    def picture(self, row: int) -> np.ndarray:
        """The same as an RGB image."""
        raise NotImplementedError


class TableView(View):
    """An observation of `components`, a row for each, and then `shared`."""

    def __init__(self, simulator: Any, highest: dict[str, float] | None = None) -> None:
        """The simulator has a `TableLayout`. Columns lie between 0 and their `highest`, or 1."""
        self.simulator, layout = simulator, simulator.layout
        own, common = (_highs(part, highest or {}) for part in (layout.component, layout.shared))
        self._highs = (own, common)
        self.flat_space = _box(np.concatenate([np.tile(own, layout.n_assets), common]))
        self.observation_space = spaces.Dict(
            {name: _box(high) for name, high in self.shaped(self.flat_space.high).items()}
        )
        self.action_space = spaces.MultiDiscrete(layout.heads)
        ends = np.cumsum(layout.heads).tolist()
        self._heads = list(map(slice, [0, *ends], ends))
        self.agents = [f"component_{i}" for i in range(layout.n_assets)]

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The name of each column of `components` and of `shared`."""
        layout = self.simulator.layout
        return {"components": layout.component.columns, "shared": layout.shared.columns}

    def shaped(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        """Views of flat observations as `components` and `shared`."""
        return self.simulator.layout.split(observations)

    def by_head(self, masks: np.ndarray) -> tuple[np.ndarray, ...]:
        """One episode's masks, as `action_space.sample` takes them."""
        return tuple(map(masks.ravel().__getitem__, self._heads))

    def agent_rows(self, observation: np.ndarray) -> np.ndarray:
        """Each component's row, followed by `shared`."""
        rows, shared = self.simulator.layout.split(observation).values()
        return np.hstack([rows, np.tile(shared, (len(rows), 1))])

    def agent_space(self) -> spaces.Box:
        """The space of one of `agent_rows`."""
        return _box(np.concatenate(self._highs))


class FleetView(View):
    """A fleet, whose observation stays flat."""

    def __init__(self, scenarios: Scenario | Sequence[Scenario], size: int = 1) -> None:
        self.simulator = Simulator(scenarios, size)
        scenario = self.simulator.scenario
        self.observation_space, self.action_space = spaces_of(scenario)
        self.flat_space, self._action_shape = self.observation_space, (scenario.n_components,)
        numbered = [f"component_{i}" for i in range(scenario.n_components)]
        self.agents = list(scenario.status.component) if scenario.status else numbered

    def checked(self, action: Any) -> np.ndarray:
        """One action as a batch of one, or an `InputError`."""
        return checked_actions(action, self._action_shape)[None]

    def agent_rows(self, observation: np.ndarray) -> np.ndarray:
        """The rows of `ComponentRows`."""
        return as_rows(self.scenario(), observation)

    def agent_space(self) -> spaces.Box:
        """The space of one of `agent_rows`."""
        return _box(self.agent_rows(self.flat_space.high)[0])

    def step_with_credit(self, actions: Any) -> tuple[Day, Callable[[], np.ndarray]]:
        """A step, and a function that gives its reward by component."""
        day, ledger = step_with_ledger(self.simulator, actions)
        return day, functools.partial(component_rewards, self.simulator, ledger)

    def text(self, row: int) -> str:
        """A bar for each component."""
        return rendering.fleet_text(self.simulator, row)

    def picture(self, row: int) -> np.ndarray:
        """The estimates, above the calendar."""
        return rendering.fleet_picture(self.simulator, row)


def _highs(layout: Layout, highest: dict[str, float]) -> np.ndarray:
    highs = np.ones(layout.size, np.float32)
    for name in highest.keys() & layout.names:
        highs[layout[name]] = highest[name]
    return highs


def _box(high: np.ndarray) -> spaces.Box:
    return spaces.Box(np.zeros_like(high), high, dtype=np.float32)
