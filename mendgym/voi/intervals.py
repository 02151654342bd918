"""Inspecting at even intervals, laid over the planner or over an agent, and tuning those."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mendgym.agents.components.agent import ComponentAgent
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES
from mendgym.problem.plant import Plant
from mendgym.problem.plant.steps import step_days
from mendgym.solvers.plant.limits import NEVER
from mendgym.solvers.plant.planner import INSISTS, PlantPlanner
from mendgym.solvers.plant.search import episodes_for, is_better
from mendgym.solvers.policy import TUNING_SEEDS, in_batches, play
from mendgym.voi.overlay import Moment, Overlay, assets_of, takes_overlay

Settings = dict[Any, Any]  # a type's number stands for its interval, as a share of a life

_SHARES = (0.06, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.75, NEVER)
_TUNING_STEPS, _MOST_TYPES = 1_000_000, 12
_PUBLISHED_STEPS, _MOST_INTERVALS, _FINALISTS = 60_000, 14, 18
_OPTIONS: dict[Any, Sequence[Any]] = {
    "restarts": (True, False),
    "substitutes": (False, True),
    "last": (0.9, 1, 0.8, 0.7),
}


class FixedIntervals:
    """A policy whose inspections are taken from it, and made at an interval for each asset.

    The days count from the last reading or job. From the share `early` of its interval on, an
    inspection joins other work. It takes only room that the policy's own jobs leave.
    """

    def __init__(self, policy: Any, days: np.ndarray, early: float = 1.0) -> None:
        self.policy, self.every, self.early = policy, days, early

    def reset(self, plant: Plant, n_episodes: int) -> None:
        """Get ready for these episodes."""
        self.policy.reset(plant, n_episodes)
        self.planner: PlantPlanner = getattr(self.policy, "planner", self.policy)
        self.planner.may_inspect = False

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """The policy's jobs and orders, and the inspections that are due."""
        actions, belief = self.policy.act(observations, masks), self.planner.belief
        jobs, known = actions[:, : len(self.every)], belief.components
        share = np.where(jobs.any(axis=1, keepdims=True), self.early, 1.0)
        # A reading, like a job's effect, is seen one step after the work.
        since = np.minimum(known["days_unread"], known["since_service"]) + step_days(belief.plant)
        is_due = since >= share * self.every
        is_due &= (jobs == HOLD) & (known["failed"] == 0) & belief.has_slots
        if len(rows := np.flatnonzero(is_due.any(axis=1))):
            nudges = INSISTS * (jobs[rows, :, None] == np.arange(len(JOB_NAMES)))
            nudges[..., INSPECT] = np.where(is_due[rows], INSISTS / 1000, -np.inf)
            again = self.planner.advise(rows, nudges).actions
            again[:, len(self.every) :] = np.maximum(again, actions[rows])[:, len(self.every) :]
            actions[rows] = again
        return actions


class EvenIntervals(Overlay):
    """The same for an agent that decides alone.

    An asset is first due after the share `first` of its interval, and none is after the share
    `last` of the horizon. With `restarts`, any job starts its interval anew. With `substitutes`,
    the agent does its next likeliest job in place of an inspection that it wanted and cannot have.
    """

    def __init__(self, agent: ComponentAgent, days: np.ndarray, **settings: Any) -> None:
        self.agent, self.every, self.settings = agent, days, settings

    def reset(self, problem: Any, n_episodes: int) -> None:
        """Get ready for these episodes."""
        super().reset(problem, n_episodes)
        first = np.where(np.isfinite(self.every), self.every, 0) * self.settings["first"]
        self.due = np.tile(np.where(np.isfinite(self.every), first, np.inf), (n_episodes, 1))

    def _decided(self, moment: Moment) -> np.ndarray:
        """The agent's jobs and orders, and the inspections that are due."""
        rule, n = self.settings, len(self.every)
        today, rows = self.days[self.step], moment.reading.rows
        slack = np.where(np.isfinite(self.every), self.every, 0) * (1 - rule["early"])
        is_due = np.zeros(self.due.shape, bool)
        is_due[rows] = today + 0.5 + slack * moment.has_work.any(1, keepdims=True) > self.due[rows]
        is_due &= today < rule["last"] * self.days[-1]
        if rule["substitutes"]:
            self._substitute(moment, (moment.jobs == INSPECT) & ~is_due[rows])
        actions = self.actions(moment, is_due[rows])
        is_served = (actions[:, :n] != HOLD) & (is_due | rule["restarts"])
        self.due = np.where(is_served, today + self.every, self.due)
        return actions

    def _substitute(self, moment: Moment, denied: np.ndarray) -> None:
        heads = np.s_[:, 1 : 1 + denied.shape[1]]
        others = moment.chances[heads] * (np.arange(len(JOB_NAMES)) != INSPECT)
        moment.choices[heads][denied] = others.argmax(axis=-1)[denied]


def tuned_intervals(policy: Any, problem: Any, effort: float = 1.0) -> Any:
    """The best interval for all types at once, and then for each, on seeds for tuning."""
    assets, on_plant = assets_of(problem), problem.family == "plant"
    counts = np.bincount(assets.types[assets.is_inspected], minlength=assets.types.max() + 1)
    commonest = np.argsort(-counts, kind="stable")[: min(_MOST_TYPES, np.count_nonzero(counts))]
    starts, options = _plant_grid(policy) if on_plant else _published_grid(problem.horizon)
    shares = sorted({share for share, _ in starts})
    if len(commonest) > 1:
        options = dict.fromkeys(commonest.tolist(), shares) | options

    def rule(settings: Settings) -> Any:
        by_type = np.array([settings[number] for number in range(len(counts))])[assets.types]
        days = np.where(assets.is_inspected & (by_type < NEVER), by_type * assets.lives, np.inf)
        others = {name: value for name, value in settings.items() if isinstance(name, str)}
        return (EvenIntervals if takes_overlay(policy) else FixedIntervals)(policy, days, **others)

    def costs(settings: Settings, episodes: int) -> np.ndarray:
        if on_plant:
            return play(rule(settings), problem, episodes, TUNING_SEEDS)["cost"]
        return _quiet_costs(rule(settings), problem, episodes)

    rivals = [dict.fromkeys(range(len(counts)), share) | others for share, others in starts]
    if on_plant:
        episodes = episodes_for(problem, effort * _TUNING_STEPS / (1 + 3 * takes_overlay(policy)))
    else:
        each = len(assets.types) * max(problem.horizon, 20)
        episodes = max(8, round(effort * _PUBLISHED_STEPS / each))
    return rule(_search(costs, rivals, options, episodes))


def _plant_grid(policy: Any) -> tuple[list[tuple[float, Settings]], dict[Any, Sequence[Any]]]:
    """The shares and settings to start from, and the settings to try one at a time.

    The longest come first, so that a tie goes to fewer inspections.
    """
    options = _OPTIONS | {"first": (0.5, 0, 0.25, 0.75, 1)} if takes_overlay(policy) else {}
    usual = {name: values[0] for name, values in options.items()}
    return [(own, usual | {"early": early}) for own in _SHARES[::-1] for early in (1, 0.6)], options


def _published_grid(horizon: int) -> tuple[list[tuple[float, Settings]], dict[Any, Sequence[Any]]]:
    """The same in whole steps, with each first step up to half the horizon."""
    half = max(1, horizon // 2)
    gaps = np.unique(np.geomspace(1, half, _MOST_INTERVALS).round()).tolist()[::-1]
    firsts = np.unique(np.linspace(0, half, _MOST_INTERVALS + 2).round()).tolist()
    usual = {name: values[0] for name, values in _OPTIONS.items()} | {"early": 1, "restarts": False}
    grid = itertools.product(gaps, firsts)
    starts = [(gap / horizon, usual | {"first": first / gap}) for gap, first in grid]
    return [(NEVER, usual | {"first": 1}), *starts], _OPTIONS | {"early": (1, 0.8, 0.6)}


def _search(
    costs: Callable[[Settings, int], np.ndarray],
    rivals: list[Settings],
    options: dict[Any, Sequence[Any]],
    episodes: int,
) -> Settings:
    if len(rivals) > _FINALISTS:  # a short trial is enough to rule most of them out
        rivals = sorted(rivals, key=lambda own: costs(own, max(4, episodes // 8)).mean())
    played = ((costs(own, episodes), own) for own in rivals[:_FINALISTS])
    least, best = min(played, key=lambda pair: pair[0].mean())
    for name, values in options.items():
        for value in values:
            tried = best | {name: value}
            if value != best[name] and is_better(own := costs(tried, episodes), least, 0.5):
                least, best = own, tried
    return best


def _quiet_costs(rule: Overlay, problem: Any, episodes: int) -> np.ndarray:
    """Each episode's cost, without the luck of its readings where the agent can tell that."""

    def play_batch(world: Any) -> dict[str, np.ndarray]:
        rule.reset(problem, len(world.episodes))
        return {"cost": rule.cost_to_go(world, rule.act(*world.reset()), problem.horizon).sum(1)}

    return in_batches(play_batch, problem, episodes, TUNING_SEEDS, parts_at_once=5_000)["cost"]
