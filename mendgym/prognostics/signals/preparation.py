"""What every model does first: turn time into age, and drop dead sensors and wild readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mendgym.compiling import cached
from mendgym.data import History
from mendgym.data.placeholders import CODES, ZERO_GAP, placeholders
from mendgym.prognostics.signals.clock import Clock, begin_late, find_clock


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
    steps: np.ndarray | None = None
    """The largest believable change of each signal from one reading to the next."""
    spacing: float = 1.0
    """The time between readings, beyond which that change may be larger in proportion."""
    seen: np.ndarray | None = None
    """[2, S]: the range of the training readings."""

    @classmethod
    def fit(
        cls,
        units: Sequence[History],
        margin: float = 1.0,
        skip: int = -1,
        clock: Clock | None = None,
    ) -> "Preparation":
        """Readings may lie `margin` times their range beyond it. Column `skip` is no signal."""
        used, found = [], []
        for column in range(units[0].signals.shape[1]):
            blank = placeholders(np.concatenate([unit.signals[:, column] for unit in units]))
            readings = (unit.signals[:, column] for unit in units)
            raw = [s[~np.isnan(s) & ~np.isin(s, blank)] for s in readings]
            series = [_despiked(s) for s in raw if len(s)]
            if not series or column == skip:
                continue
            least, most = min(s.min() for s in series), max(s.max() for s in series)
            if most - least > 1e-12 * abs(most):
                used.append(column)
                step = _largest_step(raw, series, most - least) if margin <= 1 else np.inf
                found.append((least, most, np.median([s[0] for s in series]), step))
        least, most, typical, steps = np.reshape(found, (-1, 4)).T
        origin = None
        if (clock or find_clock(units)) == "age":
            origin = 0.0 if begin_late(units).all() else float(min(unit.time[0] for unit in units))
        spacing = float(np.median(np.concatenate([np.diff(unit.time) for unit in units])))
        low, high = least - margin * (most - least), most + margin * (most - least)
        return cls(
            origin, np.array(used, int), low, high, typical, steps, spacing, np.array([least, most])
        )

    def reaching(self, threshold: float) -> "Preparation":
        """With the first signal believed as far as the threshold, though no unit came so far."""
        low, high, margin = self.low.copy(), self.high.copy(), abs(threshold - self.typical[0])
        low[0], high[0] = min(low[0], threshold - margin), max(high[0], threshold + margin)
        return replace(self, low=low, high=high)

    def faults(self, history: History) -> np.ndarray:
        """bool[T, S]: the used readings that are left out, each judged by its past."""
        repairs = np.searchsorted(history.repairs, history.time, side="right")
        limits = np.array([self.low, self.high, self.low * np.nan, self.low * 0])
        if self.seen is not None:
            least, most = self.seen
            limits[2:] = self.steps, np.maximum(least, -most) > ZERO_GAP * (most - least)
        signals = np.ascontiguousarray(history.signals[:, self.used].T)
        return _faults(history.time / self.spacing, signals, repairs, limits, CODES).T

    def __call__(self, history: History) -> History:
        """The unit by age. A row is either complete or all NaN."""
        origin = history.time[0] if self.origin is None else min(self.origin, history.time[0])
        signals = np.clip(history.signals[:, self.used], self.low, self.high)
        signals[self.faults(history)] = np.nan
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
        early = [unit for unit in units if unit.time[0] <= until] or units
        seen = [unit.signals[~np.isnan(unit.signals[:, 0])] for unit in early]
        firsts = [rows[: max(len(rows) // 10, 1)].mean(axis=0) for rows in seen if len(rows)]
        usual = np.median(firsts, axis=0) if firsts else np.zeros(units[0].signals.shape[1])
        return cls(until, usual)

    def missed(self, unit: History) -> bool:
        """Whether the unit's record begins too late to show its level when new."""
        return unit.time[0] > self.until / 2

    def __call__(self, unit: History) -> np.ndarray:
        """float64[T, S]"""
        early = ((unit.time <= self.until) & ~np.isnan(unit.signals[:, 0]))[:, None]
        total = np.where(early, unit.signals, 0).cumsum(axis=0)
        return (total + self.usual) / (early.cumsum(axis=0) + 1)  # `usual` counts as one row


def fill_gaps(values: np.ndarray, before_any: np.ndarray | float) -> np.ndarray:
    """float64[T, S] with each NaN replaced by the last reading before it."""
    if not np.isnan(values).any():
        return values.copy()
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    filled = np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)
    return np.where(np.isnan(filled), before_any, filled)


def held(time: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The last of `values` known at each moment in `at`. Before the first row, that row."""
    return values[np.maximum(np.searchsorted(time, at + 1e-9 * np.abs(at), side="right") - 1, 0)]


@cached()
def _faults(
    time: np.ndarray,
    signals: np.ndarray,
    repairs: np.ndarray,
    limits: np.ndarray,
    codes: np.ndarray,
) -> np.ndarray:
    """bool[S, T]. Without a largest step, as in format 1, only lone wild readings are found."""
    out = np.zeros(signals.shape, np.bool_)
    for column, values in enumerate(signals):
        low, high, step, never_zero = limits[:, column]
        last, previous, was_wild, jumped = -1, np.nan, False, False
        for row in np.flatnonzero(~np.isnan(values)):
            value = values[row]
            wild = value < low or value > high
            blank = wild and step > 0 and (value == previous or (codes == value).any())
            blank = blank or (value == 0 and never_zero > 0)
            # A lone reading far out of range is a fault. A second one in a row is news.
            out[column, row] = blank or (wild and not was_wild)
            previous, was_wild = value, wild
            if blank:
                continue
            if last >= 0:
                jump = abs(value - values[last]) > step * max(time[row] - time[last], 1)
                jump = jump and repairs[row] == repairs[last]
                # The reading after a spike jumps too, as does each one of a signal that runs away.
                out[column, row] |= jump and not jumped
                jumped = jump
            last = int(row)
    return out


def _largest_step(raw: Sequence[np.ndarray], despiked: Sequence[np.ndarray], span: float) -> float:
    """Well above the noise, any lasting step in training, and the usual step into failure."""
    steps, lasting = (np.abs(np.concatenate([np.diff(s) for s in own])) for own in (raw, despiked))
    if not len(lasting):
        return np.inf
    last = np.quantile([abs(s[-1] - s[-2]) for s in raw if len(s) > 1], 0.75)
    return max(5 * np.quantile(steps, 0.9), 2 * lasting.max(), 2 * last, 0.2 * span)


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
    """The time scale of prepared units: the mean age of those that failed, or else of all."""
    return float(np.mean([u.time[-1] for u in units if u.failed] or [u.time[-1] for u in units]))
