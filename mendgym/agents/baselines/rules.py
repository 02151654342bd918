"""Rules of thumb: corrective, random, periodic, threshold and grouping."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mendgym.agents.baselines.base import Baseline
from mendgym.agents.belief import after_repair
from mendgym.envs import HOLD, REPAIR, REPLACE, Scenario
from mendgym.envs.dynamics import Array, lean


@dataclass
class Corrective(Baseline):
    """Replace what has failed, and nothing else."""

    def decide(self, masks: np.ndarray) -> np.ndarray:
        """The actions for the present belief."""
        actions = REPLACE * (self.belief.components["failed"] * masks[..., REPLACE]).astype(
            np.int64
        )
        return self.belief.within_capacity(actions, self.belief.components["nominal"])


@dataclass
class Random(Baseline):
    """At each slot, serve each component with some chance, by a repair or a replacement."""

    chance: float = 0.2
    repair_share: float = 0.5

    SEARCH: ClassVar = {"chance": (0.01, 1, 0.08), "repair_share": (0, 1, 0.25)}

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Get ready for these episodes."""
        super().reset(scenario, n_episodes)
        self._generator = np.random.default_rng(0)

    def decide(self, masks: np.ndarray) -> np.ndarray:
        """The actions for the present belief."""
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
        """The actions for the present belief."""
        components = self.belief.components
        interval = self.interval * components["nominal"] * self.shortening ** components["repairs"]
        overdue = components["since_service"] + self.belief.calendar[:, 1, :1] - interval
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
        """The actions for the present belief."""
        belief = self.belief
        actions, slack = np.zeros(masks.shape[:2], np.int64), np.zeros(masks.shape[:2])
        settings = np.array([*self.settings.values(), 0.0][:5], float)
        _serve_due(belief.rules, belief.components, belief.calendar, settings, actions, slack)
        return belief.within_capacity(actions, -slack)


@dataclass
class Grouping(Threshold):
    """`Threshold`, but on a day with work anyway, also serve what will soon be due."""

    window: float = 0.15
    """How soon, as a share of the nominal life."""

    SEARCH: ClassVar = Threshold.SEARCH | {"window": (0, 1, 0.08)}


def _legal(masks: np.ndarray, serve: np.ndarray, prefer_repair: np.ndarray) -> np.ndarray:
    repair = (masks[..., REPAIR] > 0) & (prefer_repair | (masks[..., REPLACE] == 0))
    return serve * np.where(repair, REPAIR, REPLACE * masks[..., REPLACE].astype(np.int64))


@lean
def _serve_due(
    all_rules: Array,
    components: Array,
    calendar: Array,
    settings: Array,
    actions: Array,
    slack: Array,
) -> None:
    rules = all_rules[0]
    sigmas, margin, min_gain = settings[0], settings[1], settings[2]
    end_sigmas, window = settings[3], settings[4]
    for b in range(len(components)):
        if calendar[b, 0, 0] or not calendar[b, 0, 1]:
            continue
        next_slot, days_left = calendar[b, 1, 0], calendar[b, -1, 0]
        any_due = False
        for i in range(components.shape[1]):
            c = components[b, i]
            slack[b, i] = c.rul - sigmas * c.std - margin * c.nominal - next_slot
            if c.failed:
                slack[b, i] = -rules.days_scale
            elif c.rul - end_sigmas * c.std >= days_left or slack[b, i] >= window * c.nominal:
                continue
            actions[b, i] = REPLACE if c.replacements_left else HOLD
            if c.repairs_left and not c.failed:
                repaired, std = after_repair(rules, c)
                worthwhile = repaired - c.rul >= min_gain * c.nominal
                enough = worthwhile and repaired - sigmas * std >= next_slot
                if enough or repaired - end_sigmas * std >= days_left or not c.replacements_left:
                    actions[b, i] = REPAIR
            any_due |= actions[b, i] != HOLD and slack[b, i] < 0
        if not any_due:
            for i in range(components.shape[1]):
                actions[b, i] = HOLD
