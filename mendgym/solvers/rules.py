"""Rules of thumb: corrective, random, periodic, threshold and grouping."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mendgym.beliefs.fleet import DAY, PLACES
from mendgym.compiling import Array, Record, lean
from mendgym.laws.kalman import after_job
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.problem.scenario import Scenario
from mendgym.solvers.base import Baseline


@dataclass
class Corrective(Baseline):
    """Replace what has failed, and nothing else."""

    def decide(self, masks: np.ndarray) -> np.ndarray:
        components = self.belief.components
        actions = REPLACE * (components["failed"] * masks[..., REPLACE]).astype(np.int64)
        return self.belief.within_capacity(actions, components["nominal"])


@dataclass
class Random(Baseline):
    """At each slot, serve each component with some chance, by a repair or a replacement."""

    chance: float = 0.2
    repair_share: float = 0.5

    SEARCH: ClassVar = {"chance": (0.01, 1, 0.08), "repair_share": (0, 1, 0.25)}

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        super().reset(scenario, n_episodes)
        self._generator = np.random.default_rng(0)

    def decide(self, masks: np.ndarray) -> np.ndarray:
        serve, kind, priority = self._generator.random((3, *masks.shape[:2]))
        actions = _legal(masks, serve < self.chance, kind < self.repair_share)
        return self.belief.within_capacity(actions, priority)


@dataclass
class Periodic(Baseline):
    """Serve by the calendar, at the last slot within an interval, whatever the estimates say."""

    interval: float = 0.6
    """As a share of the nominal life."""
    shortening: float = 0.7
    """Each repair multiplies the interval by this."""
    repairs: float = 1
    """Repairs between two replacements."""

    SEARCH: ClassVar = {
        "interval": (0.05, 2, 0.1),
        "shortening": (0.2, 1, 0.15),
        "repairs": (0, 12, 1),
    }

    def decide(self, masks: np.ndarray) -> np.ndarray:
        components = self.belief.components
        interval = self.interval * components["nominal"] * self.shortening ** components["repairs"]
        overdue = components["since_service"] + self.belief.calendar[:, 1, DAY, None] - interval
        due = (overdue > 0) | (components["failed"] > 0)
        actions = _legal(masks, due, components["repairs"] < round(self.repairs))
        return self.belief.within_capacity(actions, overdue + 1e6 * components["failed"])


@dataclass
class Threshold(Baseline):
    """Serve what may not reach the next slot, or the horizon if that comes first.

    Repair while a repair gives back enough, or lasts to the horizon; otherwise replace.
    """

    sigmas: float = 1.5
    """The safety margin, in standard deviations of the filtered RUL."""
    margin: float = 0.0
    """A further margin, as a share of the nominal life."""
    min_gain: float = 0.2
    """The least that a repair must give back, as a share of the nominal life."""
    end_sigmas: float = 1.0
    """The safety margin by which an RUL counts as outlasting the horizon."""

    SEARCH: ClassVar = {
        "sigmas": (-1, 6, 0.5),
        "margin": (-0.2, 0.8, 0.04),
        "min_gain": (0, 1, 0.1),
        "end_sigmas": (-1, 6, 0.5),
    }

    def decide(self, masks: np.ndarray) -> np.ndarray:
        belief = self.belief
        actions, urgency = np.zeros(masks.shape[:2], np.int64), np.zeros(masks.shape[:2])
        settings = {name: float(value) for name, value in self.settings.items()}
        limits = Limits(belief.scenario.long_life, **settings)
        serve_due(belief.rules, belief.components, belief.calendar, limits, actions, urgency)
        return belief.within_capacity(actions, urgency)


@dataclass
class Grouping(Threshold):
    """`Threshold`, but on a day with work anyway, also serve what will soon be due."""

    window: float = 0.15
    """How soon, as a share of the nominal life."""

    SEARCH: ClassVar = Threshold.SEARCH | {"window": (0, 1, 0.08)}


def _legal(masks: np.ndarray, serve: np.ndarray, prefer_repair: np.ndarray) -> np.ndarray:
    repair = (masks[..., REPAIR] > 0) & (prefer_repair | (masks[..., REPLACE] == 0))
    return serve * np.where(repair, REPAIR, REPLACE * masks[..., REPLACE].astype(np.int64))


class Limits(NamedTuple):
    """The fields of `Grouping`. Without a window it is `Threshold`."""

    long_life: float  # the margin and the window are shares of no longer a life than this
    sigmas: float
    margin: float
    min_gain: float
    end_sigmas: float
    window: float = 0.0


@lean
def _best_job(rules: Record, c: Record, limits: Limits, next_slot: int, days_left: int) -> int:
    if c.repairs_left and not c.failed:
        repaired, std = after_job(rules, c, REPAIR)
        worthwhile = repaired - c.rul >= limits.min_gain * c.nominal
        reaches_next_slot = repaired - limits.sigmas * std >= next_slot
        reaches_horizon = repaired - limits.end_sigmas * std >= days_left
        if (worthwhile and reaches_next_slot) or reaches_horizon or not c.replacements_left:
            return REPAIR
    return REPLACE if c.replacements_left else HOLD


@lean
def serve_due(
    rules: Array, fleets: Array, calendar: Array, limits: Limits, actions: Array, urgency: Array
) -> None:
    """`urgency` gets minus the days that each component can safely wait beyond the next slot."""
    for b in range(len(fleets)):
        if calendar[b, 0, DAY] or not calendar[b, 0, PLACES]:
            continue
        next_slot, days_left, any_due = calendar[b, 1, DAY], calendar[b, -1, DAY], False
        for i, c in enumerate(fleets[b]):
            life = min(c.nominal, limits.long_life)
            safe_days = c.rul - limits.sigmas * c.std - limits.margin * life
            slack = -rules[0].days_scale if c.failed else safe_days - next_slot
            urgency[b, i] = -slack
            reaches_horizon = c.rul - limits.end_sigmas * c.std >= days_left
            if c.failed or (slack < limits.window * life and not reaches_horizon):
                actions[b, i] = _best_job(rules[0], c, limits, next_slot, days_left)
                any_due |= actions[b, i] != HOLD and slack < 0
        if not any_due:  # what is merely due soon does not open a slot
            actions[b, :] = HOLD
