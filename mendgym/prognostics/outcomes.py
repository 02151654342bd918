"""What became of each row, for scoring held-out forecasts where some units are censored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mendgym.data import History
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.metrics import crps
from mendgym.prognostics.signals.preparation import segments

_ROWS = 4000
_LEAST_FOLLOWED = 0.2  # the horizon is as far ahead as this share of the rows were followed


@dataclass(frozen=True)
class Outcomes:
    """A sample of rows whose RUL is known up to a horizon.

    Scoring the failed units alone would favour pessimists. So each row also stands for those
    that were censored sooner, by inverse probability of censoring (Graf and others, 1999).
    """

    rows: np.ndarray
    """Positions among the rows of all units."""
    owner: np.ndarray
    rul: np.ndarray
    """At most `horizon`."""
    weights: np.ndarray
    horizon: float

    @classmethod
    def of(cls, units: Sequence[History]) -> "Outcomes":
        """A repair censors a unit, and the rows after it are not scored."""
        parts, offset = [], 0
        for index, unit in enumerate(units):
            stretches = [rows for rows in segments(unit) if rows.stop > rows.start]
            time = unit.time[stretches[0]]
            ends_failed = unit.failed and len(stretches) == 1 and len(unit) > 1
            rows = np.arange(len(time))
            parts.append(
                (offset + rows, 0 * rows + index, time[-1] - time, np.full(len(rows), ends_failed))
            )
            offset += len(unit)
        rows, owner, left, failed = map(np.concatenate, zip(*parts, strict=True))
        ends, lost = np.unique(left[~failed], return_counts=True)
        followed = np.r_[
            1, np.cumprod(1 - lost / (len(left) - np.searchsorted(np.sort(left), ends)))
        ]
        horizon = np.r_[ends[(followed[1:] < _LEAST_FOLLOWED) & (ends > 0)], np.inf][0]
        known = np.flatnonzero(failed | (left >= horizon))
        if len(known) > _ROWS:
            known = np.sort(np.random.default_rng(0).choice(known, _ROWS, replace=False))
        rul = np.minimum(left[known], horizon)
        weights = 1 / np.maximum(followed[np.searchsorted(ends, rul)], _LEAST_FOLLOWED)
        return cls(rows[known], owner[known], rul, weights, float(horizon))

    def sample(self, forecasts: Sequence[RULForecast]) -> RULForecast:
        """The forecasts at these rows, from a forecast for each unit."""
        return RULForecast.concatenate(forecasts)[self.rows]

    def of_units(self, values: np.ndarray) -> np.ndarray:
        """The weighted sum of each unit's `values`."""
        return np.bincount(self.owner, self.weights * values)

    def crps(self, sample: RULForecast) -> np.ndarray:
        seen = np.minimum(sample.quantiles, self.horizon)
        return crps(RULForecast(sample.time, sample.mean, sample.std, seen), self.rul)


def skill(
    units: Sequence[History],
    forecasts: Sequence[RULForecast],
    by_age: Sequence[RULForecast],
    seed: int = 0,
) -> dict[str, float]:
    """`skill`: the share of age alone's CRPS that the forecasts remove. Then its 95 % bounds."""
    outcomes = Outcomes.of(units)
    own, other = (
        outcomes.of_units(outcomes.crps(outcomes.sample(f)))[np.unique(outcomes.owner)]
        for f in (forecasts, by_age)
    )
    drawn = np.random.default_rng(seed).integers(len(own), size=(1000, len(own)))
    low, high = np.quantile(1 - own[drawn].sum(1) / (other[drawn].sum(1) + 1e-300), [0.025, 0.975])
    found = {"skill": 1 - own.sum() / (other.sum() + 1e-300), "skill_low": low, "skill_high": high}
    return {name: float(value) for name, value in found.items()}
