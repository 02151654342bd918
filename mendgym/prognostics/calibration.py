"""Scale forecasts about their means until their intervals hold what they claim."""

from collections.abc import Callable, Sequence

import numpy as np

from mendgym.data import History
from mendgym.prognostics.forecast import RULForecast

MOST_SPREAD = 2.0  # beyond this, one odd unit would blur the forecasts of all the others


def spread_needed(forecast: RULForecast, rul: np.ndarray, n_units: int) -> float:
    """The factor at which the 95 % intervals cover the true `rul` of `n_units` units.

    Fewer units must be covered more fully, since the next is likelier to differ from them all.
    """
    lower, upper = forecast.interval(0.95)
    error = rul - forecast.mean
    reach = np.where(error > 0, upper - forecast.mean, forecast.mean - lower)
    needed = np.abs(error) / np.maximum(reach, 1e-9 * (rul.max() or 1.0))
    return float(np.quantile(needed, 0.95 + min(0.3 / n_units, 0.025)))


def widening(units: Sequence[History], forecast: Callable[[History, int], RULForecast]) -> float:
    """The factor, from 1 to 2, that a model's forecasts need on its own training units."""
    failed = [unit for unit in units if unit.failed]
    failed = failed[:: (len(failed) - 1) // 60 + 1]
    joined = RULForecast.concatenate([forecast(unit, 0) for unit in failed])
    rul = np.concatenate([unit.time[-1] - unit.time for unit in failed])
    return float(np.clip(spread_needed(joined, rul, len(failed)), 1, MOST_SPREAD))


def stretched(forecast: RULForecast, factor: float) -> RULForecast:
    """The same means, with `factor` times the spread."""
    mean = forecast.mean[:, None]
    quantiles = np.maximum(mean + factor * (forecast.quantiles - mean), 0)
    return RULForecast(forecast.time, forecast.mean, forecast.std * factor, quantiles)
