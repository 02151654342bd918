"""A Gaussian process that is sparse, so that it scales with the rows."""

from dataclasses import dataclass

import numpy as np

_NOISE_RATIOS = 10.0 ** np.arange(-3, 1.1, 0.5)
# Far from all data, the prior's variance would give a log-normal tail of many lifetimes.
MOST_VARIANCE = 0.25


def matern(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Matérn 3/2 kernel between two sets of scaled points."""
    squared = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    distance = np.sqrt(3 * np.maximum(squared, 0))
    return (1 + distance) * np.exp(-distance)


@dataclass(frozen=True)
class Basis:
    """Functions whose inner product is the kernel as the inducing points see it."""

    relevance: np.ndarray
    """One over each feature's length scale."""
    points: np.ndarray
    whitening: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray, relevance: np.ndarray) -> "Basis":
        points = points * relevance
        factor = np.linalg.cholesky(matern(points, points) + 1e-7 * np.eye(len(points)))
        return cls(relevance, points, np.linalg.inv(factor).T)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return matern(features * self.relevance, self.points) @ self.whitening


@dataclass(frozen=True)
class Process:
    """The posterior under the projected-process approximation (Rasmussen and Williams, §8.3.4)."""

    basis: Basis
    prior_mean: float
    weights: np.ndarray
    explained: np.ndarray
    """Times the basis: the part of the prior's variance that the data removed, as a square root."""
    amplitude: float

    @classmethod
    def fit(cls, basis: Basis, x: np.ndarray, y: np.ndarray, noise_ratio: float) -> "Process":
        design = basis(x)
        strengths, axes = np.linalg.eigh(design.T @ design)
        strengths = np.maximum(strengths, 0)
        weights = axes @ (axes.T @ (design.T @ (y - y.mean())) / (strengths + noise_ratio))
        learned = strengths / (strengths + noise_ratio)
        amplitude = weights @ weights / max(learned.sum(), 1e-9)  # MacKay's evidence estimate
        return cls(basis, float(y.mean()), weights, axes * np.sqrt(learned), float(amplitude))

    def __call__(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the function."""
        design = self.basis(features)
        left = np.maximum(1 - ((design @ self.explained) ** 2).sum(axis=1), 0)
        return self.prior_mean + design @ self.weights, self.amplitude * left


def validate(
    design: np.ndarray, y: np.ndarray, folds: list[np.ndarray]
) -> tuple[float, float, np.ndarray]:
    """The least held-out squared error, the noise ratio that gives it, and its predictions."""
    centred, parts = y - y.mean(), [design[fold] for fold in folds]
    grams = [part.T @ part for part in parts]
    gram, moment = np.sum(grams, axis=0), design.T @ centred
    predicted = np.empty((len(y), len(_NOISE_RATIOS)))
    for fold, part, own in zip(folds, parts, grams, strict=True):
        strengths, axes = np.linalg.eigh(gram - own)
        projected = axes.T @ (moment - part.T @ centred[fold])
        predicted[fold] = part @ (axes @ (projected / (strengths + _NOISE_RATIOS[:, None])).T)
    errors = ((predicted - centred[:, None]) ** 2).mean(axis=0)
    best = errors.argmin()
    return float(errors[best]), float(_NOISE_RATIOS[best]), predicted[:, best] + y.mean()
