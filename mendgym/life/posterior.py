"""Two quick ways to a posterior. Their chance is fixed, so like records give a like law."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

DRAWS = 200
FOLDS = 8
"""Assets are held out in this many groups."""
_POINTS = 1024
_TAILS = 5  # degrees of freedom: a type may be quite unlike those that it borrows from
_EFFECTIVE = 0.05  # the least share of the points that a round's weights may rest on
_ROUNDS = 12
_LONGEST_STEP = 1.0  # in standard deviations of the prior
_SETTLED = 0.02  # a gain in log-likelihood


class Prior(NamedTuple):
    """Independent beliefs about the parameters."""

    centre: np.ndarray
    spread: np.ndarray


class Sample(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    held_out: float
    """The log-likelihood of each fold under the posterior of the others, summed."""


@lru_cache(16)
def even_points(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly: Roberts's generalised golden ratio."""
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1


@cache
def _student_points(dimensions: int) -> np.ndarray:
    return special.stdtrit(_TAILS, even_points(_POINTS, dimensions))


def _log_student(distances: np.ndarray) -> np.ndarray:
    return -(_TAILS + 1) / 2 * np.log1p(distances**2 / _TAILS).sum(axis=1)


def importance_sample(by_fold: Callable[[np.ndarray], np.ndarray], prior: Prior) -> Sample:
    """Adaptive importance sampling. `by_fold` gives log-likelihoods, (points, folds)."""
    centre, root, close = prior.centre, np.diag(prior.spread), 0
    unit = _student_points(len(centre))
    for _ in range(_ROUNDS):
        points = centre + unit @ root.T
        folds = by_fold(points)
        logs = folds.sum(axis=1) + _log_student((points - prior.centre) / prior.spread)
        logs -= _log_student(unit)
        power = 1.0  # tempered, a poor proposal still moves the right way
        while _EFFECTIVE * _POINTS * ((weights := special.softmax(power * logs)) @ weights) > 1:
            power /= 2
        if (close := close + (power == 1)) == 2:
            break
        centre = weights @ points
        root = np.linalg.cholesky(np.cov(points.T, aweights=weights).reshape(root.shape))
    held_out = special.logsumexp(logs) - special.logsumexp(logs[:, None] - folds, axis=0)
    return Sample(points, weights, float(held_out.sum()))


def resample(weights: np.ndarray) -> np.ndarray:
    """`DRAWS` places, each as often as its weight says."""
    levels = even_points(DRAWS, 1)[:, 0] * weights.sum()
    return np.minimum(np.searchsorted(np.cumsum(weights), levels), len(weights) - 1)


class Peak(NamedTuple):
    """The posterior's mode, with Laplace's approximation about it."""

    values: np.ndarray
    log_posterior: float
    scores: np.ndarray
    """Each record's gradient."""
    covariance: np.ndarray

    def draws(self) -> np.ndarray:
        normal = special.ndtri(even_points(DRAWS, len(self.values)))
        return self.values + normal @ np.linalg.cholesky(self.covariance).T

    def without(self, records: np.ndarray) -> np.ndarray:
        """The mode if these records are held out, by one Newton step."""
        return self.values - self.covariance @ self.scores[records].sum(axis=0)


def climb(
    scored: Callable[[np.ndarray], tuple[float, np.ndarray]],
    prior: Prior,
    start: np.ndarray,
    steps: int,
) -> Peak:
    """Newton's method under a normal prior, with the records' gradients for the curvature (BHHH).

    `scored` gives the log-likelihood, and the gradients.
    """

    def at(values: np.ndarray) -> Peak:
        log_likelihood, scores = scored(values)
        distance = (values - prior.centre) / prior.spread
        covariance = np.linalg.inv(scores.T @ scores + np.diag(prior.spread**-2.0))
        return Peak(values, log_likelihood - distance @ distance / 2, scores, covariance)

    peak, length = at(start), 1.0
    for _ in range(steps):
        slope = peak.scores.sum(axis=0) - (peak.values - prior.centre) / prior.spread**2
        step = peak.covariance @ slope
        if length * (step @ slope) < 2 * _SETTLED:
            break
        step /= max(1.0, np.abs(step / prior.spread).max() / _LONGEST_STEP)
        tried = at(peak.values + length * step)
        if tried.log_posterior > peak.log_posterior:
            peak, length = tried, min(1.0, 2 * length)
        else:
            length /= 3
    return peak
