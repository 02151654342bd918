"""Records that end before failure, where the usual likelihood of censored lives will not do."""

from collections.abc import Sequence

import numpy as np

from mendgym.data import History
from mendgym.prognostics.lifetimes.curve import Track
from mendgym.prognostics.lifetimes.trend import Trend
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import fill_gaps
from mendgym.prognostics.splitting import MIN_FAILURES

_CLEAR = 2.0  # standard errors
_TESTED = 1000  # each of about so many units is compared with all the others


def carried_on(units: Sequence[History], threshold: float | None, seed: int) -> Sequence[History]:
    """If too few failed, or readings ended the records, each is carried on along its own trend."""
    if sum(u.failed for u in units) >= MIN_FAILURES and not _ended_by_wear(units, threshold):
        return units
    trend, rng = Trend.fit(units, threshold), np.random.default_rng(seed)
    lives, usual = trend.completed(units), trend.curves[trend.shares.argmax()]
    filled = [fill_gaps(unit.signals, trend.fusion.baseline.usual) for unit in units]
    covariance = np.atleast_2d(np.cov(np.concatenate(filled).T))
    rise = covariance @ trend.fusion.weights
    rise /= rise @ trend.fusion.weights  # of each signal, while the indicator goes from 0 to 1
    noise = np.median(np.abs(np.concatenate([np.diff(own, axis=0) for own in filled])), axis=0)
    whole = list(units)
    for index in (index for index, unit in enumerate(units) if not unit.failed):
        unit, last, end = units[index], filled[index][-1], lives.end[index]
        rows = np.clip((end - unit.time[-1]) / np.diff(unit.time).mean(), 1, 5 * len(unit))
        time = np.linspace(unit.time[-1], end, round(rows) + 1)
        level = -usual.laid(Track(time / trend.life, 0 * time, end / trend.life))[:, 1]
        to_come = 1 - last @ trend.fusion.weights - trend.fusion.offset
        wear = to_come * (level[1:] - level[0]) / (level[-1] - level[0])
        later = rng.normal(last + np.outer(wear, rise), noise) if lives.failed[index] else np.nan
        signals = np.r_[unit.signals, np.broadcast_to(later, (len(wear), len(last)))]
        whole[index] = History(unit.unit, np.r_[unit.time, time[1:]], signals, lives.failed[index])
    return whole


def _ended_by_wear(units: Sequence[History], threshold: float | None) -> bool:
    """Cox's score test: did censored units read higher than those of their age that went on?"""
    if not (censored := [unit for unit in units if not unit.failed][:: len(units) // _TESTED + 1]):
        return False
    fusion, ages = Fusion.to_failure(units, threshold)[0], [unit.time[-1] for unit in censored]
    wear = {unit: fill_gaps(fusion(unit)[:, None], 0.0)[:, 0] for unit in units}
    peers = np.array([np.interp(ages, u.time, wear[u], np.nan, np.nan) for u in units])
    excess = [wear[unit][-1] for unit in censored] - np.nanmean(peers, axis=0)
    return excess.sum() > _CLEAR * np.sqrt(np.nanvar(peers, axis=0).sum()) + 1e-9
