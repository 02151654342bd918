"""One number a flight, from many readings in each (dtw §3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.data import History
from mendgym.errors import InputError

STATISTICS = ("rms", "peak_to_peak", "crest_factor", "kurtosis", "skewness")
_LAST_FLIGHTS = 50  # trendability is judged on these


def flight_statistic(readings: np.ndarray, starts: np.ndarray, name: str) -> np.ndarray:
    """[flights, S], for flights that begin at the rows `starts` (Eq. 19, Table 1)."""
    sizes = np.diff(np.r_[starts, len(readings)])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts) / sizes[:, None]

    peak, rms = np.maximum.reduceat(readings, starts), np.sqrt(mean(readings**2))
    if name == "rms":
        return rms
    if name == "peak_to_peak":
        return peak - np.minimum.reduceat(readings, starts)
    if name == "crest_factor":
        return peak / np.maximum(rms, 1e-12)
    centred = readings - np.repeat(mean(readings), sizes, axis=0)
    power = 4 if name == "kurtosis" else 3
    return mean(centred**power) / np.maximum(mean(centred**2), 1e-18) ** (power / 2)


def moving_average(values: np.ndarray, count: int) -> np.ndarray:
    """The mean of the last `count` rows, or of as many as there are."""
    totals = np.cumsum(values, axis=0)
    totals[count:] = totals[count:] - totals[:-count]
    return totals / np.minimum(np.arange(1, len(values) + 1), count)[:, None]


@dataclass(frozen=True)
class FlightIndicator:
    """The moving average of the largest statistic among the sensors that trend (Eq. 20)."""

    statistic: str
    headroom: bool
    average: int
    least: np.ndarray
    span: np.ndarray
    direction: np.ndarray
    """1 for a chosen sensor whose statistic rises, −1 if it falls, 0 for the others."""
    level: np.ndarray
    """Each statistic's median, taken off so that rising and falling sensors can be compared."""

    @classmethod
    def fit(
        cls,
        units: Sequence[History],
        flights: Sequence[np.ndarray],
        statistic: str,
        *,
        headroom: bool,
        average: int,
        trendability: float,
    ) -> "FlightIndicator":
        readings = np.concatenate([unit.signals for unit in units])
        least, span = np.nanmin(readings, 0), np.nanmax(readings, 0) - np.nanmin(readings, 0)
        blank = cls(statistic, headroom, average, least, span + (span == 0), 0 * span, 0 * span)
        pairs = zip(units, flights, strict=True)
        series = [
            blank._per_flight(unit.signals, flight)[1] for unit, flight in pairs if unit.failed
        ]
        series = [values for values in series if len(values) > 2]
        if not series:
            raise InputError(
                f"indicator: {statistic} needs a failed unit with more than 3 flights; "
                "set `flight` shorter"
            )
        trend = np.mean(
            [_trend(moving_average(v, average)[-_LAST_FLIGHTS:]) for v in series], axis=0
        )
        chosen = np.abs(trend) >= min(trendability, np.abs(trend).max())
        direction = np.where(trend < 0, -1.0, 1.0) * chosen
        return replace(blank, direction=direction, level=np.median(np.concatenate(series), axis=0))

    def __call__(self, signals: np.ndarray, flights: np.ndarray) -> np.ndarray:
        """[T, 1]. A flight is known to be over at the next one's first row. Other rows are gaps."""
        rows, values = self._per_flight(signals, flights)
        largest = ((values - self.level) * self.direction)[:, self.direction != 0].max(axis=1)
        indicator = np.full((len(signals), 1), np.nan)
        indicator[rows] = moving_average(largest[:, None], self.average)
        return indicator

    def _per_flight(
        self, signals: np.ndarray, flights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The row at which each finished flight becomes known, and its statistics."""
        seen = np.flatnonzero(~np.isnan(signals[:, 0]))
        if not len(seen):
            return seen, signals[:0]
        starts = np.r_[0, np.flatnonzero(np.diff(flights[seen])) + 1]
        scaled = (signals[seen] - self.least) / self.span
        if self.headroom:  # Eq. 18, whose denominator is 0 in the flight that holds the maximum
            room = np.maximum(1 - np.maximum.reduceat(scaled, starts), 0.01)
            scaled = scaled / np.repeat(room, np.diff(np.r_[starts, len(seen)]), axis=0)
        return seen[starts[1:]], flight_statistic(scaled, starts, self.statistic)[:-1]


def _trend(values: np.ndarray) -> np.ndarray:
    """Each column's correlation with the row number."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    spread = np.maximum(values.std(axis=0), 1e-12)
    return time @ (values - values.mean(axis=0)) / len(values) / time.std() / spread
