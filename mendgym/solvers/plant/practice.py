"""The baseline `practice`: what the site does today."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mendgym.envs.plant_layout import COMPONENT
from mendgym.laws.signs import level_of, reading_of
from mendgym.problem.costs import REPAIR, REPLACE
from mendgym.problem.plant import Asset, Plant
from mendgym.solvers.plant.limits import NEVER, Limits
from mendgym.solvers.plant.rules import Threshold


class Routine(NamedTuple):
    """For each asset (N,), or each episode and asset (B, N). NaN is a blank, and inf is never."""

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
    if asset.warning_days and asset.healthy_level is None:
        return alarm_as_level(asset, np.nan)
    if asset.alarm_level is None or not asset.degradation.has_readings:
        return None
    # With only one end of the way, the alarm is in a signal's unit, of which the law knows nothing.
    is_known = (asset.healthy_level is None) == (asset.failure_level is None)
    return alarm_as_level(asset, asset.alarm_level) if is_known else None


def is_read_in_days(asset: Asset) -> bool:
    """Whether its only reading is an estimate of the RUL, so that an alarm is in days."""
    return asset.healthy_level is None and not asset.warning_days


def alarm_as_level(asset: Asset, alarm: Any) -> Any:
    """The level of an `alarm_level`. Where an inspection only finds a defect, any find rings it."""
    return 1 - alarm / asset.life if is_read_in_days(asset) else level_of(asset, alarm)


def level_as_alarm(asset: Asset, level: Any) -> Any:
    """The inverse of `alarm_as_level`, or NaN where an inspection only finds a defect."""
    return (1 - level) * asset.life if is_read_in_days(asset) else reading_of(asset, level)


class Practice(Threshold):
    """Replace at `pm_interval` or after a reading past `alarm_level`, and inspect by the calendar.

    A job goes into the slot that is nearest to its day. An asset with neither runs to failure,
    unless it is read: it is then served as by `threshold`. So are the spares ordered.
    """

    name = "practice"

    def __init__(
        self, routine: Routine | None = None, orders: Sequence[tuple[int, int]] = ()
    ) -> None:
        """`routine` replaces the plant's own. `orders` are the reorder points and quantities."""
        super().__init__()
        self.routine, self.orders = routine, orders

    def reset(self, plant: Plant, n_episodes: int) -> None:
        super().reset(plant, n_episodes)
        self._routine = self.routine or routine_of(plant)
        self._by_rule = _is_left_to_the_rule(plant, self._routine)
        self._has_signs = np.array([bool(asset.warning_days) for asset in plant.assets])
        site = self.belief.site
        days = site.steps["day"][np.unique(site.slots["step"][site.slots["on_call"] == 0])]
        self._slot_days = np.append(days, plant.horizon)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        self._observations = observations
        return super().act(observations, masks)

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
        # A site goes by the last estimate of the RUL, less the days since, and filters nothing.
        shown = belief.layout.split(self._observations)["components"][..., COMPONENT["estimate"]]
        levels = np.where(self._has_signs, known["sign"], 1 - shown)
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
        orders = dict(zip(("reorder_point", "quantity"), np.transpose(self.orders), strict=False))
        return replace(limits, applies=applies, values={**limits.values, **orders})


def _is_left_to_the_rule(plant: Plant, routine: Routine) -> np.ndarray:
    """Whether each asset is read, while nothing says what the site does with the readings."""
    is_read = np.array([asset.degradation.has_readings for asset in plant.assets])
    is_blank = np.isnan(routine.alarm_level) & np.isnan(routine.pm_interval)
    return is_read & is_blank.reshape(-1, len(is_read)).all(axis=0)
