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


def late_widening(
    units: Sequence[History], forecast: Callable[[History, int], RULForecast]
) -> float:
    """The same for records that begin late: each is a tenth of a life, from any part of it."""
    failed = [unit for unit in units if unit.failed]
    forecasts, rul = [], []
    for index, share in enumerate(np.linspace(0.1, 0.9, min(4 * len(failed), 40))):
        unit = failed[index * 7919 % len(failed)]
        rows = slice(int(share * len(unit)), int((share + 0.1) * len(unit)) + 1)
        forecasts.append(forecast(History(unit.unit, unit.time[rows], unit.signals[rows]), 0))
        rul.append(unit.time[-1] - unit.time[rows])
    needed = spread_needed(RULForecast.concatenate(forecasts), np.concatenate(rul), len(failed))
    return float(np.clip(needed, 1, 1.5 * MOST_SPREAD))


def stretched(
    forecast: RULForecast, factor: float | np.ndarray, above: float | None = None
) -> RULForecast:
    """The same means, with `factor` times the spread, or `above` times on the side above them."""
    mean, below = forecast.mean[:, None], np.reshape(factor, (-1, 1))
    upper, offsets = below if above is None else above, forecast.quantiles - mean
    quantiles = np.maximum(mean + np.where(offsets > 0, upper, below) * offsets, 0)
    std = forecast.std * np.ravel(below + upper) / 2
    return RULForecast(forecast.time, forecast.mean, std, quantiles)
