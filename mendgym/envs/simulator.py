"""The batched simulator behind every environment, training and planning."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mendgym.envs import dynamics
from mendgym.envs.layout import layout_of
from mendgym.envs.state import EPISODE, PART, TOTALS
from mendgym.errors import InputError
from mendgym.problem.costs import ACTION_NAMES, REPLACE
from mendgym.problem.records import rules_of
from mendgym.problem.scenario import Scenario
from mendgym.problem.workshop import fixed_calendar

MAX_PARTS = 20_000_000
MAX_DAYS = 200_000_000


class Day(NamedTuple):
    """What one step did, for B episodes of N components."""

    observations: np.ndarray
    masks: np.ndarray  # (B, N, 3), int8
    executed: np.ndarray  # (B, N)
    rewards: np.ndarray
    costs: np.ndarray
    done: np.ndarray


class Simulator:
    """`n_episodes` fleets that step together.

    Several scenarios are dealt out to the episodes in turn. They may differ in their numbers,
    but not in fleet size, horizon, observation layout, status or replayed forecasts.
    """

    def __init__(self, scenarios: Scenario | Sequence[Scenario], n_episodes: int = 1) -> None:
        scenarios = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
        if not scenarios:
            raise InputError("a batch needs at least one scenario")
        self.scenario = first = scenarios[0]
        if any(_shape(other) != _shape(first) for other in scenarios[1:]):
            raise InputError("scenarios in one batch must share size, horizon, layout and data")
        if not 1 <= n_episodes <= MAX_PARTS // first.n_components:
            raise InputError(
                f"a batch holds from 1 episode to {MAX_PARTS:,} components in all, "
                f"got {n_episodes:,} episodes of {first.n_components:,}"
            )
        if n_episodes * (first.horizon + first.visible_slots) > MAX_DAYS:
            raise InputError(
                f"a batch holds up to {MAX_DAYS:,} days in all, "
                f"got {n_episodes:,} episodes of {first.horizon:,}"
            )
        dealt = np.arange(n_episodes) % len(scenarios)
        self.scenarios = (scenarios * (n_episodes // len(scenarios) + 1))[:n_episodes]
        self.rules = rules_of(scenarios)
        self.episodes = np.zeros(n_episodes, EPISODE)
        self.episodes["rules"] = dealt
        self.parts = np.zeros((n_episodes, first.n_components), PART)
        self.calendar = np.stack([_slot_list(scenario) for scenario in scenarios])[dealt]
        self.given = _given_table(first)
        self.layout = layout_of(first)
        self._observation_shape = (n_episodes, self.layout.size)
        self._mask_shape = (*self.parts.shape, 3)

    def seed(self, seeds: int | Sequence[int | None]) -> None:
        """Fix all episodes from the next start on. One seed s stands for s, s + 1, ..."""
        if isinstance(seeds, int | np.integer):
            seeds = range(seeds, seeds + len(self.episodes))
        if len(seeds) != len(self.episodes):
            raise InputError(f"seed: expected {len(self.episodes)} seeds, got {len(seeds)}")
        keys = self.episodes["key"]
        for row, seed in enumerate(seeds):
            if seed is not None:
                keys[row] = int(seed) % 2**64

    def reset(
        self, chosen: np.ndarray | None = None, seeds: int | Sequence[int | None] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Start the next episode in the chosen rows, or all. Returns observations and masks."""
        rows = np.ones(len(self.episodes), bool)
        if chosen is not None:
            if np.shape(chosen) != rows.shape:
                raise InputError(f"reset_mask: expected shape {rows.shape}, got {np.shape(chosen)}")
            rows[:] = chosen
        if seeds is not None:
            keys = self.episodes["key"].copy()
            self.seed(seeds)
            self.episodes["key"][~rows] = keys[~rows]  # a running episode keeps its chance
        self.start(rows)
        return self.observe()

    def start(self, rows: np.ndarray) -> None:
        """Start the next episode where `rows`, a checked (B,), is true."""
        dynamics.start(self.state(), rows)

    def observe(self) -> tuple[np.ndarray, np.ndarray]:
        """Observations (B, size) and masks (B, N, 3)."""
        observations = np.empty(self._observation_shape, np.float32)
        masks = np.empty(self._mask_shape, np.int8)
        dynamics.observe(self.state(), observations, masks)
        return observations, masks

    def step(self, actions: Any, restart: bool = False) -> Day:
        """Live through a day. A finished episode starts anew if `restart`, and else rests."""
        requests = self.checked(actions)
        observations, masks, executed, outcome = self.advance(requests, restart)
        return Day(observations, masks, executed, outcome[0], outcome[1], outcome[2] > 0)

    def checked(self, actions: Any) -> np.ndarray:
        """A batch of actions as `advance` needs them, or an `InputError`."""
        return checked_actions(actions, self.parts.shape)

    def advance(self, requests: np.ndarray, restart: bool) -> tuple[np.ndarray, ...]:
        """`step` for `checked` actions, with reward, cost and done in one array."""
        requests, restart = np.ascontiguousarray(requests, np.int64), bool(restart)
        results = self._blank_results(requests)
        self._step(requests, restart, results)
        return results

    def _blank_results(self, requests: np.ndarray) -> tuple[np.ndarray, ...]:
        return (
            np.empty(self._observation_shape, np.float32),
            np.empty(self._mask_shape, np.int8),
            np.empty(requests.shape, np.int64),
            np.empty((3, len(requests))),
        )

    def _step(self, requests: np.ndarray, restart: bool, results: tuple) -> None:
        dynamics.step.on_trust(*self.state(), requests, restart, *results)

    def totals(self) -> dict[str, np.ndarray]:
        """Each episode's return, cost and counts so far. Success is having had no failure."""
        episodes = self.episodes
        return {
            "return": episodes["reward"].copy(),
            "cost": episodes["cost"].copy(),
            "success": episodes["failures"] == 0,
            "days": episodes["day"].copy(),
            **{name: episodes[name].copy() for name in TOTALS},
        }

    def capacity_today(self) -> np.ndarray:
        """The places that each episode has today, (B,)."""
        episodes = self.episodes
        day, places = self.calendar[np.arange(len(episodes)), episodes["next_slot"]].T
        return places * ((day == episodes["day"]) & (episodes["done"] == 0))

    def capacities(self) -> np.ndarray:
        """The capacity of each day, (B, horizon)."""
        capacities = np.zeros((len(self.episodes), self.scenario.horizon), np.int64)
        rows, slots = np.nonzero(self.calendar[..., 1])
        capacities[rows, self.calendar[rows, slots, 0]] = self.calendar[rows, slots, 1]
        return capacities

    def state(self) -> tuple[np.ndarray, ...]:
        """The arrays that `dynamics` works on."""
        return self.rules, self.episodes, self.parts, self.calendar, self.given, self.layout.starts


def checked_actions(
    actions: Any, shape: tuple[int, ...], names: tuple[str, ...] = ACTION_NAMES
) -> np.ndarray:
    """Actions as compiled code needs them, or an `InputError`."""
    try:
        given = np.asarray(actions)
    except ValueError:
        raise InputError(f"action: expected shape {shape}, got ragged rows") from None
    if given.shape != shape:
        raise InputError(f"action: expected shape {shape}, got {given.shape}")
    if given.dtype.kind in "iub" or (given.dtype.kind == "f" and np.isin(given, (0, 1, 2)).all()):
        requests = np.ascontiguousarray(given, np.int64)
        # Read as unsigned, a negative number is huge, so one pass checks both ends.
        if np.maximum.reduce(requests.view(np.uint64), None) <= REPLACE:
            return requests
    wrong = next((value for value in given.ravel().tolist() if value not in (0, 1, 2)), given.dtype)
    raise InputError(
        f"action: each value must be 0 ({names[0]}), 1 ({names[1]}) or 2 ({names[2]}), "
        f"got {wrong!r}"
    )


def _shape(scenario: Scenario) -> tuple[object, ...]:
    layout = (scenario.observation, scenario.visible_slots, scenario.reward, scenario.split)
    return (scenario.n_components, scenario.horizon, layout, scenario.forecasts, scenario.status)


def _slot_list(scenario: Scenario) -> np.ndarray:
    capacities = fixed_calendar(scenario)
    days = np.flatnonzero(capacities)
    slots = np.zeros((scenario.horizon + scenario.visible_slots, 2), np.int32)
    slots[: len(days)] = np.column_stack([days, capacities[days]])
    return slots


def _given_table(scenario: Scenario) -> np.ndarray:
    status, replay = scenario.status, scenario.forecasts
    if status is not None:
        counts = [status.repairs, status.replacements]
        return np.column_stack([status.rul_mean, status.rul_std, status.life, *counts])
    if replay is None:
        return np.zeros((1, 3))
    replay = replay.part(scenario.split)
    by_age = np.stack([replay.mean, replay.std], axis=-1).reshape(len(replay.lives), -1)
    return np.column_stack([replay.lives, by_age])
