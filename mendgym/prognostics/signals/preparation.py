"""What every model does first: turn time into age, and drop dead sensors and wild readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mendgym.data import History


@dataclass(frozen=True)
class Preparation:
    """The clock and the plausible range of each signal, both fixed at training."""

    origin: float | None
    """The time at age 0. None where time is a calendar, and age counts from a unit's first row."""
    used: np.ndarray
    """The columns that vary."""
    low: np.ndarray
    high: np.ndarray
    typical: np.ndarray
    """Each used signal's usual first value."""

    @classmethod
    def fit(cls, units: Sequence[History], margin: float = 1.0, skip: int = -1) -> "Preparation":
        """Readings may lie `margin` times their range beyond it. Column `skip` is no signal."""
        starts = np.array([unit.time[0] for unit in units])
        span = np.median([unit.time[-1] - unit.time[0] for unit in units])
        time_is_age = starts.min() >= 0 and starts.max() <= 0.25 * span
        used, low, high, typical = [], [], [], []
        for column in range(units[0].signals.shape[1]):
            series = [unit.signals[:, column] for unit in units]
            series = [_despiked(s[~np.isnan(s)]) for s in series if not np.isnan(s).all()]
            if not series or column == skip:
                continue
            least, most = min(s.min() for s in series), max(s.max() for s in series)
            if most - least > 1e-12 * abs(most):
                used.append(column)
                low.append(least - margin * (most - least))
                high.append(most + margin * (most - least))
                typical.append(np.median([s[0] for s in series]))
        origin = float(starts.min()) if time_is_age else None
        return cls(origin, np.array(used, int), np.array(low), np.array(high), np.array(typical))

    def __call__(self, history: History) -> History:
        """The unit by age. A row is either complete or all NaN."""
        origin = history.time[0] if self.origin is None else min(self.origin, history.time[0])
        signals = history.signals[:, self.used]
        wild = (signals < self.low) | (signals > self.high)
        # A lone reading far out of range is a fault of the sensor. A second one in a row is news.
        was_wild = fill_gaps(np.where(np.isnan(signals), np.nan, wild), 0.0) > 0
        lone = wild & ~np.vstack([np.zeros_like(wild[:1]), was_wild[:-1]])
        signals = np.where(lone, np.nan, np.clip(signals, self.low, self.high))
        empty = np.isnan(signals).all(axis=1)
        signals = fill_gaps(signals, self.typical)
        signals[empty] = np.nan
        if not len(self.used):
            signals = np.zeros((len(history), 1))
        return replace(
            history, time=history.time - origin, signals=signals, repairs=history.repairs - origin
        )


@dataclass(frozen=True)
class Baseline:
    """A unit's own level when new: the running mean of its rows in the first tenth of a life."""

    until: float
    usual: np.ndarray
    """Stands in for a unit that was not measured when new."""

    @classmethod
    def fit(cls, units: Sequence[History]) -> "Baseline":
        until = 0.1 * typical_life(units)
        seen = [unit.signals[~np.isnan(unit.signals[:, 0])] for unit in units]
        firsts = [rows[: max(len(rows) // 10, 1)].mean(axis=0) for rows in seen if len(rows)]
        usual = np.median(firsts, axis=0) if firsts else np.zeros(units[0].signals.shape[1])
        return cls(until, usual)

    def __call__(self, unit: History) -> np.ndarray:
        """float64[T, S]"""
        early = ((unit.time <= self.until) & ~np.isnan(unit.signals[:, 0]))[:, None]
        total = np.where(early, unit.signals, 0).cumsum(axis=0)
        return (total + self.usual) / (early.cumsum(axis=0) + 1)  # `usual` counts as one row


def fill_gaps(values: np.ndarray, before_any: np.ndarray | float) -> np.ndarray:
    """float64[T, S] with each NaN replaced by the last reading before it."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    filled = np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)
    return np.where(np.isnan(filled), before_any, filled)


def held(time: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The last of `values` known at each moment in `at`. Before the first row, that row."""
    return values[np.maximum(np.searchsorted(time, at + 1e-9 * np.abs(at), side="right") - 1, 0)]


def _despiked(values: np.ndarray) -> np.ndarray:
    """The median of each three neighbours."""
    if len(values) < 3:
        return values
    return np.median([values[:-2], values[1:-1], values[2:]], axis=0)


def segments(history: History) -> list[slice]:
    """The rows between repairs. The first slice is the life before any, and may be empty."""
    edges = [0, *np.searchsorted(history.time, history.repairs).tolist(), len(history)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def typical_life(units: Sequence[History]) -> float:
    """The time scale of prepared units: the mean age of those that failed."""
    return float(np.mean([unit.time[-1] for unit in units if unit.failed]))
