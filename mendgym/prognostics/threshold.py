"""What a reading at or past the failure threshold does to a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mendgym.data import History
from mendgym.prognostics.forecast import LEVELS, RULForecast


@dataclass(frozen=True)
class Dips:
    """The crossings in training from which a unit came back."""

    depth: float
    rows: float
    """Nine in ten went no deeper, and lasted no longer."""
    final: float
    """Of the readings within both, the share at which the unit had failed for good."""

    @classmethod
    def find(cls, units: Sequence[History], past: Sequence[np.ndarray]) -> "Dips | None":
        """`past` is how far each unit's readings lie past the threshold."""
        depth, rows = np.concatenate(past), np.concatenate([_run(own) for own in past])
        ends = np.concatenate([u.failed & (u.time == u.time[-1]) for u in units])
        # A failed unit's last stay across is no dip, however many rows it has.
        last_stay = [
            np.arange(len(own)) >= len(own) - _run(own)[-1] * unit.failed
            for unit, own in zip(units, past, strict=True)
        ]
        dips = (depth >= 0) & ~np.concatenate(last_stay)
        if not dips.any():
            return None
        deepest, longest = np.quantile(depth[dips], 0.9), np.quantile(rows[dips], 0.9)
        alike = (depth >= 0) & (depth <= deepest) & (rows <= longest) & (ends | dips)
        return cls(
            float(deepest), float(longest), float((ends[alike].sum() + 1) / (alike.sum() + 2))
        )


def ended(forecast: RULForecast, past: np.ndarray, dips: Dips | None) -> RULForecast:
    """No life is left past the threshold, except by the chance that this is only a dip."""
    run, past = _run(past)[-len(forecast) :], past[-len(forecast) :]
    alive = ~(past >= 0)
    mean, std, quantiles = (
        forecast.mean * alive,
        forecast.std * alive,
        forecast.quantiles * alive[:, None],
    )
    if dips:
        levels = (LEVELS - dips.final) / (1 - dips.final)
        for row in np.flatnonzero(~alive & (past <= dips.depth) & (run <= dips.rows)):
            quantiles[row] = np.interp(levels, LEVELS, forecast.quantiles[row], left=0.0)
            mixed = RULForecast.from_quantiles([0.0], quantiles[[row]])
            mean[row], std[row] = mixed.mean[0], mixed.std[0]
    return RULForecast(forecast.time, mean, std, quantiles)


def _run(past: np.ndarray) -> np.ndarray:
    """For how many readings in a row the signal has been across."""
    across = np.cumsum(past >= 0)
    return across - np.maximum.accumulate(np.where(past < 0, across, 0))
