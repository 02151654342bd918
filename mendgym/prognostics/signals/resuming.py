"""Forecasts after a repair, for models that have only seen units without one.

The unit is taken to be back where its own indicator last read the same: its rows since then are
cut out, and its age is set back by as much.
"""

from collections.abc import Callable

import numpy as np

from mendgym.data import History
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.signals.preparation import segments

# The point of return is estimated anew when this many rows have followed the repair.
_REVISIONS = (1, 2, 4, 8, 16)


def forecast_across_repairs(
    unit: History,
    start: int,
    indicator: np.ndarray,
    forecast: Callable[[History, int], RULForecast],
) -> RULForecast:
    """Call `forecast(unit without repairs, start)` for each stretch of rows from `start` on."""
    first, *later = segments(unit)
    kept, age = np.arange(first.stop), unit.time[first]
    parts = []
    if start < first.stop:
        parts.append(forecast(History(unit.unit, age, unit.signals[first]), start))
    for rows in later:
        new = np.arange(rows.start, rows.stop)
        if not len(new):
            continue
        past, past_age, since = kept, age, unit.time[rows] - unit.time[rows.start]
        for known, upto in zip(
            _REVISIONS, [*(n - 1 for n in _REVISIONS[1:]), len(new)], strict=True
        ):
            if known > len(new):
                break
            resumed = unit.time[rows.start]
            if len(past):
                resumed += past_age[-1] - unit.time[past[-1]]
                resumed = _equal_age(
                    past_age, indicator[past], since[:known], indicator[new[:known]], resumed
                )
            before = past_age < resumed
            kept, age = (
                np.r_[past[before], new[:upto]],
                np.r_[past_age[before], resumed + since[:upto]],
            )
            wanted = max(known - 1, start - rows.start)
            if wanted < len(new[:upto]):
                spliced = History(unit.unit, age, unit.signals[kept])
                parts.append(forecast(spliced, int(before.sum()) + wanted))
    return RULForecast.concatenate(parts)


def _equal_age(
    age: np.ndarray, before: np.ndarray, since: np.ndarray, after: np.ndarray, latest: float
) -> float:
    """The age, at most `latest`, at which the readings `after` take up those `before`."""
    old, new = ~np.isnan(before), ~np.isnan(after)
    if not old.any() or not new.any():
        return latest
    # Sorted, a noisy rising series becomes a smooth one that can be inverted.
    matches = np.interp(after[new], np.sort(before[old]), age[old], right=np.inf) - since[new]
    return float(np.median(np.clip(matches, age[0], latest)))
