"""The RUL forecast: one distribution for each row of a history."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mendgym.data import Histories
from mendgym.errors import InputError

LEVELS = np.r_[0.001, 0.005, 0.01, np.arange(1, 40) / 40, 0.99, 0.995, 0.999]
NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
MEDIAN = len(LEVELS) // 2
# The probability that each quantile stands for, by the trapezoid rule.
MASSES = np.diff(np.r_[0.0, (LEVELS[1:] + LEVELS[:-1]) / 2, 1.0])


@dataclass(frozen=True, eq=False)
class RULForecast:
    """Distributions of the remaining useful life, in the unit of `time`.

    Each is held as its mean, its standard deviation and its quantiles at `levels`, between which
    the quantile function is linear. Index a forecast to take some of its rows.
    """

    time: np.ndarray
    """float64[T]"""
    mean: np.ndarray
    """float64[T]"""
    std: np.ndarray
    """float64[T]"""
    quantiles: np.ndarray
    """float64[T, Q], never negative, and rising along `levels`."""

    levels: ClassVar[np.ndarray] = LEVELS

    @classmethod
    def from_quantiles(cls, time: ArrayLike, quantiles: ArrayLike) -> "RULForecast":
        """From float64[T, Q] quantiles at `levels`. They are sorted, and raised to 0."""
        ordered = np.sort(np.maximum(quantiles, 0.0), axis=1)
        mean = ordered @ MASSES
        std = np.sqrt((ordered - mean[:, None]) ** 2 @ MASSES)
        return cls(np.asarray(time, float), mean, std, ordered)

    @classmethod
    def from_normal(cls, time: ArrayLike, mean: ArrayLike, std: ArrayLike) -> "RULForecast":
        """From normal distributions. What lies below 0 is moved to 0."""
        return cls.from_quantiles(time, np.c_[mean] + np.c_[std] * NORMAL_SCORES)

    @classmethod
    def from_samples(cls, time: ArrayLike, samples: ArrayLike) -> "RULForecast":
        """From float64[T, M] draws of the RUL. Those below 0 count as 0."""
        draws = np.maximum(samples, 0.0)
        quantiles = np.quantile(draws, LEVELS, axis=1).T
        return cls(np.asarray(time, float), draws.mean(axis=1), draws.std(axis=1), quantiles)

    @classmethod
    def concatenate(cls, forecasts: Sequence["RULForecast"]) -> "RULForecast":
        """The rows of several forecasts, one after the other."""
        parts = zip(*((f.time, f.mean, f.std, f.quantiles) for f in forecasts), strict=True)
        return cls(*map(np.concatenate, parts))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: int | slice | np.ndarray) -> "RULForecast":
        index = np.atleast_1d(np.arange(len(self))[rows])
        return RULForecast(
            self.time[index], self.mean[index], self.std[index], self.quantiles[index]
        )

    def quantile(self, q: float) -> np.ndarray:
        """float64[T]: the RUL that the unit falls short of with probability `q`."""
        if not 0 <= q <= 1:
            raise InputError(f"a quantile lies between 0 and 1, got {q}")
        return self._at(np.full((len(self), 1), q))[:, 0]

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of the central interval that holds `level`."""
        if not 0 < level < 1:
            raise InputError(f"an interval's level lies between 0 and 1, got {level}")
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def cdf(self, rul: ArrayLike) -> np.ndarray:
        """float64[T]: the probability of failing within `rul`, one number or one a row."""
        limits = np.broadcast_to(np.asarray(rul, float), len(self))
        pairs = zip(limits, self.quantiles, strict=True)
        return np.array([np.interp(limit, row, LEVELS, 0.0, 1.0) for limit, row in pairs])

    def reliability(self, horizon: ArrayLike) -> np.ndarray:
        """float64[T]: the conditional reliability, P(RUL > `horizon`) (slhsmm Eq. 6)."""
        return 1 - self.cdf(horizon)

    def sample(self, n: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """float64[T, n] draws, independent from row to row."""
        return self._at(np.random.default_rng(seed).random((len(self), n)))

    def _at(self, levels: np.ndarray) -> np.ndarray:
        place = np.interp(levels, LEVELS, np.arange(len(LEVELS)))
        left = np.minimum(place.astype(int), len(LEVELS) - 2)
        low = np.take_along_axis(self.quantiles, left, axis=1)
        high = np.take_along_axis(self.quantiles, left + 1, axis=1)
        return low + (place - left) * (high - low)


def forecast_table(histories: Histories, forecasts: list[RULForecast]) -> dict[str, np.ndarray]:
    """The columns that `mendgym predict` writes."""
    forecast = RULForecast.concatenate(forecasts)
    lower, upper = forecast.interval(0.95)
    return {
        "unit": np.repeat(np.array(histories.names, object), [len(h) for h in histories]),
        "time": forecast.time,
        "rul_mean": forecast.mean,
        "rul_std": forecast.std,
        "rul_lower": lower,
        "rul_upper": upper,
    }
