"""What the training units spanned, and what becomes of a forecast beyond that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.data import History
from mendgym.prognostics.calibration import stretched
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.lifetimes.distribution import LifeDistribution, Lives
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import fill_gaps, segments

_WORN_START = (
    0.35  # how far, in whole rises of the indicator, a first reading may exceed the others
)


@dataclass(frozen=True)
class Limits:
    """All of it is of prepared units."""

    fusion: Fusion
    life: float
    """The mean life of a new unit."""
    oldest: float
    levels: np.ndarray
    ages: np.ndarray
    """The usual age at each of `levels` of the indicator. The last level is the highest seen."""
    newest: float
    """The highest indicator at which a unit was first seen when new."""
    ceiling: float
    """The mean RUL of the most worn rows."""

    @classmethod
    def fit(cls, units: Sequence[History]) -> "Limits":
        fusion, failed = Fusion.fit(units, (0.0,)), [unit for unit in units if unit.failed]
        values = np.concatenate([_steady(fusion(unit)) for unit in failed])
        ages = np.concatenate([unit.time for unit in failed])
        rul = np.concatenate([unit.time[-1] - unit.time for unit in failed])
        shares = np.linspace(0, 1, 21)
        levels = np.quantile(values, shares)
        new = [_first(fusion(unit)) for unit in units if not fusion.baseline.missed(unit)]
        return cls(
            fusion,
            LifeDistribution.fit(Lives.of(units)).mean,
            max(unit.time[-1] for unit in units),
            levels,
            np.quantile(ages, shares),
            max(new, default=levels[-1]),
            float(rul[values >= levels[-2]].mean()),
        )

    def begins_worn(self, unit: History) -> bool:
        """Whether a record that claims to be from new has a first reading that no new unit had."""
        first = self.fusion(unit.head(1))[0]
        return not self.fusion.baseline.missed(unit) and first > self.newest + _WORN_START

    def aged(self, unit: History) -> History:
        """A unit of unknown age, set to the age at which units usually read as it first does."""
        age = np.interp(self.fusion(unit.head(1))[0], self.levels, self.ages)
        return replace(unit, time=unit.time + age, repairs=unit.repairs + age)

    def overdue(self, unit: History) -> np.ndarray:
        """float64[T]: by what share each row is older than any training unit. 0 after a repair."""
        share = np.maximum(unit.time / self.oldest - 1, 0)
        share[segments(unit)[0].stop :] = 0
        return share

    def capped(self, unit: History, forecast: RULForecast) -> RULForecast:
        """A unit that is more worn than any in training gets no more life than the most worn."""
        worn = _steady(self.fusion(unit))[-len(forecast) :] > self.levels[-1] + 0.02
        scale = np.where(worn, np.minimum(self.ceiling / (forecast.mean + 1e-300), 1), 1)
        mean, std = forecast.mean * scale, forecast.std * scale
        return RULForecast(forecast.time, mean, std, forecast.quantiles * scale[:, None])

    def widened(self, unit: History, forecast: RULForecast) -> RULForecast:
        """Wider by how far the age or the indicator lies beyond all in training."""
        values = _steady(self.fusion(unit))
        outside = np.maximum(np.maximum(self.levels[0] - values, values - self.levels[-1]), 0)
        beyond = np.minimum(outside + 2 * self.overdue(unit), 1)[-len(forecast) :]
        # At the farthest it is twice as wide, with a deviation of at least a quarter of the mean.
        least = beyond * forecast.mean / 4 / np.maximum(forecast.std, 1e-3 * forecast.mean + 1e-300)
        return stretched(forecast, np.maximum(1 + beyond, least))


def _steady(values: np.ndarray) -> np.ndarray:
    """The lower of each reading and the one before, so that one high reading is not wear."""
    filled = fill_gaps(values[:, None], 0.0)[:, 0]
    return np.minimum(filled, np.r_[filled[:1], filled[:-1]])


def _first(values: np.ndarray) -> float:
    return float(np.r_[values[~np.isnan(values)], 0.0][0])
