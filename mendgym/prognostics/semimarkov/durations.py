"""How long each state lasts, in cells, and the M-step that estimates it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# This share of stays is geometric. A unit that lingers longer than any in training is then still
# believed to be where its signal says, and is not marched on to failure.
TAIL = 1e-3
# Each state counts this many imagined stays around its mean, so that few units cannot fix it.
PRIOR_STAYS = 1.0
_PRIOR_LENGTHS = np.array([0.5, 0.8, 1.0, 1.2, 1.5])


class _Stays(NamedTuple):
    state: np.ndarray
    length: np.ndarray
    x: np.ndarray
    cut_short: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Durations:
    """Weibull durations, or histograms where `histogram` is given.

    The Weibull cumulative hazard after d cells is exp(shape·log d − level − ageing·x), where
    x = log((entry cell + 1) / usual_entry). So the scale is a power of the age at entry.
    """

    shape: np.ndarray
    level: np.ndarray
    ageing: np.ndarray
    usual_entry: np.ndarray
    tail_mean: np.ndarray
    n_ages: int
    """Entry cells that are told apart: 1 if durations do not depend on age."""
    histogram: np.ndarray | None = None
    """[N, D]: P(duration = d), from d = 0."""

    @classmethod
    def around(cls, means: np.ndarray, n_ages: int) -> "Durations":
        """A broad start for EM."""
        shape, entry = np.full(len(means), 2.0), np.cumsum(means) - means + 1
        return cls(shape, shape * np.log(means), np.zeros_like(shape), entry, means + 1, n_ages)

    @property
    def scale(self) -> np.ndarray:
        """The Weibull scale of each state at its usual entry age."""
        return np.exp(self.level / self.shape)

    @property
    def n_parameters(self) -> int:
        # A smoothed histogram has about as many free values as it spans bandwidths.
        return len(self.shape) * (5 if self.histogram is not None else 2 + (self.n_ages > 1))

    def tables(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """log P(duration = d) and log P(duration >= d), as [N, n_ages, length] from d = 0."""
        survival = (1 - TAIL) * self._survival(length + 1)
        log_surv, log_pmf = self._tail(length)
        with np.errstate(divide="ignore"):
            log_pmf = _log_add(np.maximum(survival[..., :-1] - survival[..., 1:], 0), log_pmf)
            log_surv = _log_add(survival[..., :-1], log_surv)
        return log_pmf, log_surv

    def _survival(self, length: int) -> np.ndarray:
        """P(duration >= d) without the tail."""
        survival = np.zeros((len(self.shape), self.n_ages, length))
        if self.histogram is not None:
            known = self.histogram[:, ::-1].cumsum(axis=1)[:, ::-1][:, :length]
            survival[..., : known.shape[1]] = known[:, None]
        else:
            x = np.log((np.arange(self.n_ages) + 1) / self.usual_entry[:, None])
            level = self.level[:, None] + self.ageing[:, None] * x
            hazard = self.shape[:, None, None] * np.log(np.arange(1, length - 1)) - level[..., None]
            survival[..., 2:] = np.exp(-np.exp(np.minimum(hazard, 6.0))) * (hazard < 6.0)
        survival[..., :2] = 1.0
        return survival

    def _tail(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        leave = 1 / self.tail_mean[:, None, None]
        log_surv = np.log(TAIL) + np.maximum(np.arange(length) - 1, 0) * np.log1p(-leave)
        return log_surv, np.where(np.arange(length) > 0, log_surv + np.log(leave), -np.inf)

    def refit(
        self, stays: np.ndarray, tables: tuple[np.ndarray, np.ndarray], weibull: bool
    ) -> "Durations":
        """The M-step, from the expected `stays` that `smooth` counted under `tables`."""
        cut_short, state, age, length = np.nonzero(stays > 1e-6)
        count = stays[cut_short, state, age, length]
        log_tail = np.stack(self._tail(stays.shape[-1])[::-1])[cut_short, state, 0, length]
        log_all = np.where(cut_short, tables[1][state, age, length], tables[0][state, age, length])
        count = count * np.maximum(1 - np.exp(log_tail - log_all), 0)

        n_states = len(self.shape)
        # A stay that was cut short says little about the mean, unless it is already long.
        at_least = np.where(cut_short, np.maximum(length, self.tail_mean[state] - 1), length)
        totals = np.bincount(state, count * at_least, n_states) + 0.01 * (self.tail_mean - 1)
        means = totals / (np.bincount(state, count, n_states) + 0.01)
        imagined = np.repeat(np.arange(n_states), len(_PRIOR_LENGTHS))
        x = np.log((age + 1) / self.usual_entry[state]) * (self.n_ages > 1)
        x, cut_short = (np.r_[v, np.zeros_like(imagined)] for v in (x, cut_short))
        length = np.r_[length, np.ceil(np.outer(means, _PRIOR_LENGTHS)).ravel().astype(int)]
        count = np.r_[count, np.full(len(imagined), PRIOR_STAYS / len(_PRIOR_LENGTHS))]
        seen = _Stays(np.r_[state, imagined], length, x, cut_short > 0, count)
        if not weibull:
            histogram = self._histogram(seen, 2 * stays.shape[-1])
            return replace(self, tail_mean=means + 1, histogram=histogram)
        shape, level, ageing = _fit_weibull(np.c_[self.shape, self.level, self.ageing], seen).T
        return replace(self, shape=shape, level=level, ageing=ageing, tail_mean=means + 1)

    def _histogram(self, stays: _Stays, size: int) -> np.ndarray:
        """Eq. B.18, smoothed by a Gaussian kernel on the log of the duration."""
        counts = np.zeros((2, len(self.shape), size))
        np.add.at(counts, (stays.cut_short.astype(int), stays.state, stays.length), stays.weight)
        survival = self._survival(size + 1)[:, 0]
        pmf = survival[:, :-1] - survival[:, 1:]
        # A stay that was cut short is shared among the durations it may have had.
        completed = counts[0] + pmf * np.cumsum(counts[1] / (survival[:, :-1] + 1e-12), axis=1)
        log_d = np.log(np.arange(1, size))
        histogram = np.zeros((len(completed), size))
        for row, weights in zip(histogram, completed[:, 1:], strict=True):
            centre = np.average(log_d, weights=weights)
            spread = np.sqrt(np.average((log_d - centre) ** 2, weights=weights))
            width = max(0.9 * spread * weights.sum() ** -0.2, 0.03)  # Silverman's rule
            seen = np.flatnonzero(weights > 1e-6)
            kernel = np.exp(-0.5 * ((log_d - log_d[seen, None]) / width) ** 2 - log_d)
            row[1:] = weights[seen] / kernel.sum(axis=1) @ kernel
        return histogram / histogram.sum(axis=1, keepdims=True)


def _log_add(values: np.ndarray, log_others: np.ndarray) -> np.ndarray:
    """log(values + exp(log_others)), also where the exponential underflows."""
    return np.maximum(np.log(values + np.exp(log_others)), log_others)


def _fit_weibull(theta: np.ndarray, stays: _Stays) -> np.ndarray:
    """Damped Newton steps on (shape, level, ageing) [N, 3], in which the likelihood is concave.

    A stay of d cells outlasted d − 1 and, unless it was cut short, ended by d.
    """
    order = np.argsort(stays.state, kind="stable")
    state, length, x, cut_short, count = (v[order] for v in stays)
    starts = np.searchsorted(state, np.arange(len(theta)))
    before = np.c_[np.log(np.maximum(length - 1, 1)), -np.ones(len(x)), -x]
    after = np.c_[np.log(length), -np.ones(len(x)), -x]
    penalty = np.array([1e-3, 0.0, 0.25])

    def evaluate(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        h0 = np.exp(np.minimum((before * theta[state]).sum(axis=1), 30)) * (length > 1)
        h1 = np.exp(np.minimum((after * theta[state]).sum(axis=1), 30))
        ended = np.where(cut_short, 0, np.log(-np.expm1(-np.maximum(h1 - h0, 1e-100))))
        return np.add.reduceat(count * (ended - h0), starts) - theta**2 @ penalty / 2, h0, h1

    value, h0, h1 = evaluate(theta)
    for _ in range(3):
        odds = np.where(cut_short, 0, 1 / np.expm1(np.clip(h1 - h0, 1e-100, 200)))
        gap = h1[:, None] * after - h0[:, None] * before
        slope = np.add.reduceat(
            count[:, None] * (odds[:, None] * gap - h0[:, None] * before), starts
        )
        terms = ((h0 * (1 + odds), before), (-h1 * odds, after), (odds * (1 + odds), gap))
        bend = sum((count * w)[:, None, None] * v[:, :, None] * v[:, None, :] for w, v in terms)
        bend = np.add.reduceat(bend, starts) + np.diag(penalty + 1e-6)
        step = np.linalg.solve(bend, (slope - penalty * theta)[..., None])[..., 0]
        for _ in range(12):
            trial = theta + step
            new_value, h0, h1 = evaluate(trial)
            worse = ~(new_value >= value - 1e-9) | (trial[:, 0] < 0.3)
            if not worse.any():
                break
            step[worse] /= 2
        else:
            trial[worse] = theta[worse]
            new_value, h0, h1 = evaluate(trial)
        theta, value = trial, new_value
    return theta
