"""A policy that keeps the jobs which an earlier plan has promised, unless a move clearly pays.

While the policy does what was promised, nothing changes. At a step where it would not, the planner
decides again, with a price on each broken promise. An asset that fails or breaks one is then free.
"""

import copy
from typing import Any

import numpy as np

from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES, job_cost
from mendgym.problem.plant import Plant
from mendgym.solvers.plant.appraisal import Today
from mendgym.solvers.plant.planner import INSISTS, PlantPlanner
from mendgym.solvers.policy import PASSES, Decision

# The job is for this `day`, and the asset had no other from the day `since` until then. Moving it
# must save this `share` of its price and overhead.
PROMISE = np.dtype([("share", float), *((key, int) for key in ("asset", "action", "since", "day"))])

_JOBS = np.arange(len(JOB_NAMES))


class Steady:
    """`policy`, held to the `promises`. `planner` is prepared for the plant."""

    def __init__(self, policy: Any, planner: PlantPlanner, promises: np.ndarray) -> None:
        self.policy, self.promises = policy, promises
        self.planner = policy if isinstance(policy, PlantPlanner) else copy.copy(planner)

    def __getattr__(self, name: str) -> Any:
        """The policy's belief, and whatever else it offers."""
        return getattr(self.policy, name)

    def reset(self, plant: Plant, n_episodes: int) -> None:
        """Get ready for these episodes."""
        self.policy.reset(plant, n_episodes)
        if self.planner is not self.policy:
            self.planner.reset(plant, n_episodes)
        site, own = self.planner.model.site, self.promises
        self._steps = np.searchsorted(site.steps["day"], own["day"], side="right") - 1
        assets = site.assets[own["asset"]].view(np.recarray)
        price = job_cost(assets, own["action"]) + assets.job_overhead * (own["action"] != INSPECT)
        self._prices = price * own["share"]
        self._is_bound = np.ones((n_episodes, len(site.assets)), bool)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Each asset's job and each part's order, (B, N + K)."""
        return self._revised(observations, self.policy.act(observations, masks))

    def _revised(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        belief = self.planner.belief
        if self.planner is not self.policy:
            belief.update(observations)
        self._is_bound &= belief.components["failed"] == 0
        has_begun = self.promises["since"] <= belief.site.steps["day"][belief.step]
        is_next = (self._steps == belief.step) | has_begun & (self._steps > belief.step)
        if not (belief.has_slots and len(live := np.flatnonzero(is_next))):
            return actions
        if len(rows := np.flatnonzero((is_broken := self._broken(actions, live)).any(axis=1))):
            actions = actions.copy()
            nudges = self._nudges(rows, live, actions[rows], is_broken[rows])
            actions[rows] = self.planner.advise(rows, nudges).actions
            row, k = np.nonzero(self._broken(actions, live))
            self._is_bound[row, self.promises["asset"][live[k]]] = False
        return actions

    def _broken(self, actions: np.ndarray, live: np.ndarray) -> np.ndarray:
        """Which of these promises (B, P) the actions miss or forestall."""
        own, is_due = self.promises[live], self._steps[live] == self.planner.belief.step
        jobs = actions[:, own["asset"]]
        is_broken = np.where(is_due, jobs != own["action"], _forestalls(jobs, own["action"]))
        return is_broken & self._is_bound[:, own["asset"]]

    def _nudges(
        self, rows: np.ndarray, live: np.ndarray, actions: np.ndarray, is_broken: np.ndarray
    ) -> np.ndarray:
        """What to add to each job's saving (M, N, 4) in these episodes."""
        own, is_due = self.promises[live], self._steps[live] == self.planner.belief.step
        nudges = np.zeros((len(rows), n := self._is_bound.shape[1], len(_JOBS)))
        if self.planner is not self.policy:  # its other choices stand
            nudges = np.where(actions[:, :n, None] == _JOBS, INSISTS, -np.inf)
            row, k = np.nonzero(is_broken)
            nudges[row, own["asset"][k]] = 0
        prices = self._prices[live] * self._is_bound[np.ix_(rows, own["asset"])]
        nudges[:, own["asset"][is_due], own["action"][is_due]] += prices[:, is_due]
        if (later := ~is_due).any():
            prices = np.maximum(0, prices[:, later] - self._cost_of_waiting(rows, live[later]))
            is_early = _forestalls(_JOBS, own["action"][later, None])
            nudges[:, own["asset"][later]] -= prices[..., None] * is_early
        return nudges

    def _cost_of_waiting(self, rows: np.ndarray, promises: np.ndarray) -> np.ndarray:
        """What it costs to wait for the promised day, beyond waiting for the next slot."""
        belief, known = self.planner.belief.copy(rows), self.planner.appraiser()
        today = Today(known, belief.step, belief.assets, belief.stores, belief.arriving)
        asset, stages = self.promises["asset"][promises], known.model.stages
        soon = today.next_stage[asset]
        promised = np.maximum(soon, known.model.stage_from[self._steps[promises]])
        (first, down, *_), (last, long_down, *_) = (
            today.cost(today.episodes, asset, HOLD, stage) for stage in (soon, promised)
        )
        # An asset that fails meanwhile does not wait for the promised day, but for the next slot.
        day = belief.site.steps["day"][belief.step]
        long_down = long_down * (stages.day[soon] - day) / (stages.day[promised] - day)
        return np.maximum(0, last - first + known.tables.daily_loss[asset] * (long_down - down))


class SteadyAgent(Steady):
    """The same for an agent. Where a promise overrules it, there is no doubt."""

    def deliberate(
        self, observations: np.ndarray, masks: np.ndarray, passes: int = PASSES
    ) -> Decision:
        """`act`, with probabilities and uncertainty."""
        own = self.policy.deliberate(observations, masks, passes)
        actions, n = self._revised(observations, own.actions), own.total.shape[1]
        stands, certain = (actions == own.actions)[:, :n], np.eye(len(JOB_NAMES))[actions[:, :n]]
        chances = np.where(stands[..., None], own.probabilities, certain)
        return Decision(actions, chances, *(doubt * stands for doubt in own[2:]))


def held_to(promises: np.ndarray, policy: Any, planner: PlantPlanner) -> Any:
    """The policy with these promises, or without any the policy itself."""
    kind = SteadyAgent if hasattr(policy, "deliberate") else Steady
    return kind(policy, planner, promises) if len(promises) else policy


def for_variant(policy: Any, plant: Plant) -> Any:
    """The policy for the same assets with other slots, stock or pins."""
    if isinstance(policy, Steady):
        own = for_variant(policy.policy, plant)
        planner = own if policy.planner is policy.policy else policy.planner.for_variant(plant)
        return held_to(policy.promises, own, planner)
    return policy.for_variant(plant) if isinstance(policy, PlantPlanner) else policy


def _forestalls(jobs: np.ndarray, promised: np.ndarray) -> np.ndarray:
    """Any job does, but for an inspection before a repair or a replacement."""
    return (jobs != HOLD) & ((jobs != INSPECT) | (promised == INSPECT))
