"""Scale forecasts about their means until their intervals hold what they claim."""

import numpy as np

from mendgym.prognostics.forecast import RULForecast


def spread_needed(forecast: RULForecast, rul: np.ndarray, n_units: int) -> float:
    """The factor at which the 95 % intervals cover the true `rul` of `n_units` units.

    As in split conformal prediction, fewer units must be covered more fully.
    """
    lower, upper = forecast.interval(0.95)
    error = rul - forecast.mean
    reach = np.where(error > 0, upper - forecast.mean, forecast.mean - lower)
    needed = np.abs(error) / np.maximum(reach, 1e-9 * (rul.max() or 1.0))
    return float(np.quantile(needed, min(0.95 * (n_units + 1) / n_units, 0.99)))


def stretched(forecast: RULForecast, factor: float | np.ndarray) -> RULForecast:
    """The same means, with `factor` (one, or one a row) times the spread."""
    mean = forecast.mean[:, None]
    quantiles = np.maximum(mean + np.reshape(factor, (-1, 1)) * (forecast.quantiles - mean), 0)
    return RULForecast(forecast.time, forecast.mean, forecast.std * factor, quantiles)
