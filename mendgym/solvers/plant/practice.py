"""The baseline `practice`: what the site does today."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mendgym.laws.signs import level_of
from mendgym.problem.costs import REPAIR, REPLACE
from mendgym.problem.plant import Asset, Plant
from mendgym.solvers.plant.limits import NEVER, Limits
from mendgym.solvers.plant.rules import Threshold


class Routine(NamedTuple):
    """For each asset (N,), or each episode and asset (B, N). NaN stands for a blank."""

    pm_interval: np.ndarray
    inspection_interval: np.ndarray
    alarm_level: np.ndarray
    """As a level: 0 is a healthy reading, and 1 the reading at a failure."""


def has_practice(plant: Plant) -> bool:
    """Whether the tables say what the site does today."""
    return any(getattr(a, name) is not None for a in plant.assets for name in Routine._fields)


def routine_of(plant: Plant) -> Routine:
    """What the tables state."""
    rows = [(a.pm_interval, a.inspection_interval, _alarm(a)) for a in plant.assets]
    return Routine(*np.array(rows, float).T)


def _alarm(asset: Asset) -> float | None:
    if asset.healthy_level is None:  # an inspection finds a defect or does not
        return level_of(asset, None) if asset.warning_days else None
    if None in (asset.alarm_level, asset.failure_level) or not asset.degradation.has_readings:
        return None
    return level_of(asset, asset.alarm_level)


class Practice(Threshold):
    """Replace at `pm_interval` or after a reading past `alarm_level`, and inspect by the calendar.

    A job goes into the slot that is nearest to its day. An asset with neither runs to failure,
    unless it is read: it is then served as by `threshold`. So are the spares ordered.
    """

    name = "practice"

    def __init__(self, routine: Routine | None = None) -> None:
        """`routine` takes the place of the plant's own."""
        super().__init__()
        self.routine = routine

    def reset(self, plant: Plant, n_episodes: int) -> None:
        super().reset(plant, n_episodes)
        self._routine = self.routine or routine_of(plant)
        self._by_rule = _is_left_to_the_rule(plant, self._routine)
        self._has_signs = np.array([bool(asset.warning_days) for asset in plant.assets])
        site = self.belief.site
        days = site.steps["day"][np.unique(site.slots["step"][site.slots["on_call"] == 0])]
        self._slot_days = np.append(days, plant.horizon)

    def _reconsider(self, jobs: np.ndarray) -> None:
        belief, routine = self.belief, self._routine
        if not belief.has_slots:
            return
        known, life = belief.components, belief.site.assets["life"]
        today = belief.site.steps["day"][belief.step]
        following = self._slot_days[np.searchsorted(self._slot_days, today, side="right")]
        # The horizon is no slot, so beyond the last one the usual gap counts.
        wait = self._next_fit[belief.step, :, REPLACE - REPAIR] - today
        wait = np.where(today + wait < belief.plant.horizon, wait, belief.site.assets["usual_gap"])
        left = routine.pm_interval - known["since_service"] - wait / 2
        # An RUL that is learned from a trend falls in step with the way to the failure level.
        levels = np.where(self._has_signs, known["sign"], 1 - known["rul"] / life)
        is_alarmed = levels >= routine.alarm_level
        slack = np.where(is_alarmed, -1.0, np.where(left <= 0, left / life - 1e-9, np.inf))
        is_set = (known["failed"] == 0) & ((slack < np.inf) | ~self._by_rule)
        jobs["slack"], jobs["action"][is_set] = np.where(is_set, slack, jobs["slack"]), REPLACE
        unread = np.minimum(known["days_unread"], known["since_service"])
        is_due = unread + (following - today) / 2 >= routine.inspection_interval
        is_blank = np.isnan(routine.inspection_interval) & self._by_rule
        jobs["inspection"] = np.where(is_blank, jobs["inspection"], NEVER * is_due)

    def _usual_limits(self, plant: Plant) -> Limits:
        limits = super()._usual_limits(plant)
        by_rule = _is_left_to_the_rule(plant, self.routine or routine_of(plant))
        is_tuned = np.bincount(limits.types, by_rule) > 0
        applies: dict[str, Any] = {
            name: own if limits.knobs[name].by_part else own & is_tuned
            for name, own in limits.applies.items()
        }
        return replace(limits, applies=applies)


def _is_left_to_the_rule(plant: Plant, routine: Routine) -> np.ndarray:
    """Whether each asset is read, while nothing says what the site does with the readings."""
    is_read = np.array([asset.degradation.has_readings for asset in plant.assets])
    is_blank = np.isnan(routine.alarm_level) & np.isnan(routine.pm_interval)
    return is_read & is_blank.reshape(-1, len(is_read)).all(axis=0)
