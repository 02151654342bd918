"""How good forecasts are (slhsmm Eq. 17–22, and the field's usual scores)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mendgym.data import History
from mendgym.errors import InputError
from mendgym.prognostics.forecast import LEVELS, RULForecast
from mendgym.prognostics.signals.preparation import segments


def crps(forecast: RULForecast, rul: ArrayLike) -> np.ndarray:
    """float64[T]: the continuous ranked probability score, ∫ (F(x) − [x ≥ rul])² dx."""
    quantiles, truth = forecast.quantiles, np.reshape(rul, (-1, 1))
    low, high = quantiles[:, :-1], quantiles[:, 1:]
    cut = np.clip(truth, low, high)
    at_cut = LEVELS[:-1] + np.diff(LEVELS) * (cut - low) / np.maximum(high - low, 1e-300)

    def square(width: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (width * (a * a + a * b + b * b)).sum(axis=1) / 3  # of a line from a to b

    outside = np.maximum(quantiles[:, :1] - truth, 0) + np.maximum(truth - quantiles[:, -1:], 0)
    below = square(cut - low, LEVELS[:-1], at_cut)
    return outside[:, 0] + below + square(high - cut, 1 - at_cut, 1 - LEVELS[1:])


def score(
    forecast: RULForecast,
    rul: ArrayLike,
    *,
    cap: float | None = None,
    level: float = 0.95,
    alpha: float = 0.2,
) -> dict[str, float]:
    """The metrics of a forecast against the true `rul` of each row. Each is a mean over rows.

    - `rmse`, `mae`, `crps`: in the unit of time.
    - `mape` (percent), `cra` (cumulative relative accuracy) and `alpha_lambda` (the share of means
      within `alpha` of the truth) are relative, so they leave out rows whose true RUL is 0.
    - `width` and `coverage` (a share) are of the central interval that holds `level`.
    - `nasa`: exp(error / 10) − 1 if late and exp(−error / 13) − 1 if early. Its constants are in
      C-MAPSS cycles, so it means little in other units, and may be infinite.

    `cap` lowers the truth, the means and the quantiles to that value first.
    """
    truth = np.asarray(rul, float)
    if truth.shape != (len(forecast),) or not len(truth):
        raise InputError(f"{len(forecast)} forecasts cannot be scored against {truth.size} RULs")
    if cap is not None:
        if not cap > 0:
            raise InputError(f"cap: must be above 0, got {cap}")
        mean, quantiles = np.minimum(forecast.mean, cap), np.minimum(forecast.quantiles, cap)
        forecast = RULForecast(forecast.time, mean, forecast.std, quantiles)
        truth = np.minimum(truth, cap)
    error, (lower, upper) = forecast.mean - truth, forecast.interval(level)
    alive = truth > 0
    relative = np.abs(error[alive]) / truth[alive] if alive.any() else np.array([np.nan])
    with np.errstate(over="ignore"):
        nasa = np.expm1(np.where(error > 0, error / 10, -error / 13)).mean()
    metrics = {
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.abs(error).mean(),
        "mape": 100 * relative.mean(),
        "cra": 1 - relative.mean(),
        "crps": crps(forecast, truth).mean(),
        "width": (upper - lower).mean(),
        "coverage": ((lower <= truth) & (truth <= upper)).mean(),
        "nasa": nasa,
        "alpha_lambda": (relative <= alpha).mean() if alive.any() else np.nan,
    }
    return {name: float(value) for name, value in metrics.items()}


def known_rul(history: History) -> np.ndarray:
    """float64[T]: the true RUL. NaN for a censored unit, and for rows that a repair followed."""
    rul = np.full(len(history), np.nan)
    if history.failed:
        rows = segments(history)[-1]
        rul[rows] = history.time[-1] - history.time[rows]
    return rul


def score_units(
    histories: Sequence[History], forecasts: Sequence[RULForecast], *, cap: float | None = None
) -> dict[str, float]:
    """`score` over every row whose true RUL is known."""
    rul = np.concatenate([known_rul(history) for history in histories])
    known = ~np.isnan(rul)
    return score(RULForecast.concatenate(forecasts)[known], rul[known], cap=cap)
