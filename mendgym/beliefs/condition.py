"""The contract through which solvers see a plant's asset, whatever is known of it.

A `Condition` tells its chance of `survival`, and what it becomes `after_job` and `after_waiting`,
with or without a reading. Monitored, inspected and age-only assets differ only in here.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Record, inlined, lean
from mendgym.problem.costs import REPAIR, REPLACE
from mendgym.problem.recovery import expected_recovery, repaired_age, repaired_rul
from mendgym.problem.wear import (
    AGE_ONLY,
    MONITORED,
    life_scatter,
    outlasts_age,
    outlasts_wear,
    wear_variance,
)
from mendgym.problem.worth import reading_variance, settled_variance

_MOST_OVERDUE = 3.5  # standard deviations


class Condition(NamedTuple):
    """A belief about an asset that works."""

    mean: float
    """Of the RUL, before allowing for the asset still working. Or its age, if that is all."""
    variance: float
    life: float
    """That of the present part, towards which a repair moves the RUL."""
    repairs: int | np.int64
    hazard: float
    """A factor on an age-only asset's hazard, for what its group has told of it."""


@inlined
def _possible_mean(c: Condition) -> float:
    return max(c.mean, -_MOST_OVERDUE * math.sqrt(c.variance))


@lean
def survival(asset: Record, c: Condition, days: float) -> float:
    """The chance of still working after so many days, if left alone."""
    if asset.kind == AGE_ONLY:
        chance = outlasts_age(asset, c.mean, days)
        return chance if c.hazard == 1 else chance**c.hazard
    mean = _possible_mean(c)
    later = outlasts_wear(asset, mean, c.variance, days)
    return 1.0 if later == 1 else min(1.0, later / max(plausibility(asset, c), 1e-300))


@inlined
def plausibility(asset: Record, c: Condition) -> float:
    """How well the condition agrees with the asset still working."""
    if asset.kind == AGE_ONLY:
        return 1.0
    return outlasts_wear(asset, _possible_mean(c), c.variance, 0.0)


@lean
def after_job(asset: Record, c: Condition, action: int) -> Condition:
    """The condition just after this action. An inspection's reading comes `after_waiting`."""
    if action not in (REPAIR, REPLACE):
        return c
    scatter = 0.0 if asset.kind == AGE_ONLY else life_scatter(asset, asset.life) ** 2
    if action == REPLACE:
        return Condition(0.0 if asset.kind == AGE_ONLY else asset.life, scatter, asset.life, 0, 1.0)
    share, spread = expected_recovery(asset, c.repairs)
    if asset.kind == AGE_ONLY:
        age = repaired_age(c.mean, share)
        return Condition(age, (spread * c.mean) ** 2, c.life, c.repairs + 1, 1.0)
    rul = max(c.mean, 0.5 * math.sqrt(c.variance))  # it still works
    life = max(c.life, rul)
    variance = (1 - share) ** 2 * c.variance + share * (1 - share) * min(c.variance, scatter)
    variance += share**2 * scatter + (spread * (life - rul)) ** 2
    return Condition(repaired_rul(rul, life, share), variance, life, c.repairs + 1, 1.0)


@lean
def after_waiting(
    asset: Record, c: Condition, days: float, inspected: bool
) -> tuple[Condition, float]:
    """The condition if the asset lasts, and the variance of how far readings will move its mean."""
    if asset.kind == AGE_ONLY:
        return Condition(c.mean + days, 0.0, c.life, c.repairs, 1.0), c.variance
    unread = c.variance + wear_variance(asset, days)
    left = unread
    if asset.kind == MONITORED and days > 0:
        left = max(_combined(unread, reading_variance(asset, days)), settled_variance(asset))
    elif inspected:
        left = _combined(c.variance, asset.rul_std**2) + wear_variance(asset, days)
    left = min(left, unread)
    return Condition(_possible_mean(c) - days, left, c.life, c.repairs, 1.0), unread - left


@inlined
def _combined(variance: float, other: float) -> float:
    return variance * other / (variance + other + 1e-300)


@lean
def breakdown(asset: Record, c: Condition, days: float) -> tuple[float, float]:
    """The chance of failing within so many days, and the days down that are expected in them."""
    risk = 1 - survival(asset, c, days)
    if risk < 1e-9:
        return 0.0, 0.0
    halfway = 1 - survival(asset, c, days / 2)
    # By Simpson's rule. The day of the failure itself does not count as down.
    return risk, max(0.0, days * (4 * halfway + risk) / 6 - risk / 2)
