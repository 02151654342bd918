"""Whether a table's time is the age of its units, or a calendar that they join when new."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from mendgym.data import History

Clock = Literal["age", "calendar"]


def begin_late(units: Sequence[History]) -> np.ndarray:
    """Whether each record begins well after time 0."""
    span = np.median([unit.time[-1] - unit.time[0] for unit in units])
    return np.array([unit.time[0] > 0.25 * span for unit in units])


def find_clock(units: Sequence[History]) -> Clock:
    """Time is age unless the records look like whole lives that were begun at different times."""
    if all(unit.from_new for unit in units):
        return "age"
    starts, ends = (np.array([unit.time[row] for unit in units]) for row in (0, -1))
    if starts.min() < 0 or starts.min() > 10 * (ends.max() - starts.min()):
        return "calendar"
    if not begin_late(units).any():
        return "age"
    failed = np.array([unit.failed for unit in units])
    if failed.sum() < 2:  # no lives to compare
        return "age"
    by_age, by_record = (np.log(own[failed]).std() for own in (ends, ends - starts))
    together = np.ptp(starts) <= 0.25 * np.median(ends - starts)
    if not together and by_age <= by_record + 1e-9 and starts.max() < 1.5 * ends[failed].max():
        return "age"
    # Records of one length were cut to it, and late records that begin worn are not from new.
    return "age" if by_record < 0.005 < by_age or _begin_worn(units) else "calendar"


def _begin_worn(units: Sequence[History]) -> bool:
    """Whether the units that begin later have, at their first row, moved the way that wear does."""
    from scipy.stats import spearmanr

    first, last = (np.array([unit.signals[row] for unit in units]) for row in (0, -1))
    first, change = np.nan_to_num(first - _middle(first)), np.nan_to_num(last - first)
    drift = _middle(change[[unit.failed for unit in units]])
    wear = first @ (drift / (first.var(axis=0) + change.var(axis=0) + 1e-300))
    starts = [unit.time[0] for unit in units]
    if not np.ptp(wear) or not np.ptp(starts):
        return False
    return bool(spearmanr(starts, wear, alternative="greater").pvalue < 0.005)


def _middle(values: np.ndarray) -> np.ndarray:
    return np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0.0)
