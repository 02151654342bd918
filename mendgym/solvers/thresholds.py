"""What the `threshold` and `grouping` rules serve today."""

from typing import NamedTuple

from mendgym.beliefs.fleet import DAY, PLACES
from mendgym.compiling import Array, Record, lean
from mendgym.laws.kalman import after_job
from mendgym.problem.costs import HOLD, REPAIR, REPLACE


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
