"""Gaussian process regression on trend features, sparse so that it scales with the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mendgym.data import History
from mendgym.prognostics.forecast import NORMAL_SCORES
from mendgym.prognostics.regression import Examples, NoiseCurve, TrendRegression, TrendSettings
from mendgym.prognostics.trends import Trends

_NOISE_RATIOS = 10.0 ** np.arange(-3, 1.1, 0.5)


class GPRSettings(TrendSettings):
    """The settings of `gpr`."""

    inducing: int = Field(160, ge=2, le=5000)
    """Inducing points. With as many as there are rows, the process is exact."""
    length_scale: float = Field(3.0, gt=0)
    """Where the search for length scales starts, in standard deviations of the features."""
    sweeps: int = Field(2, ge=0, le=20)
    """Passes in which each kind of feature tries a longer and a shorter length scale."""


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


@dataclass(frozen=True)
class Regressed:
    trends: Trends
    process: Process
    noise: NoiseCurve
    """The held-out variance that the process's own does not account for."""
    highest: float
    """No training target was above this, and no mean will be."""


class GPR(TrendRegression):
    """Length scales and noise are chosen by cross-validation over units.

    The marginal likelihood would take a unit's rows for independent, and fit their quirks.
    """

    name = "gpr"
    Settings = GPRSettings
    Learns = Regressed

    def _fit(self, units: Sequence[History]) -> Regressed:
        settings, rng = self.settings, np.random.default_rng(self.seed)
        trends = Trends.fit(units, settings.components)
        examples = Examples.of(units, trends, settings.rows)
        x, y = examples.inputs, self._target(examples.rul, trends.life)
        points, folds = x[rng.permutation(len(x))[: settings.inducing]], examples.folds(5, rng)

        def loss(relevance: np.ndarray) -> float:
            return _validate(Basis.at(points, relevance)(x), y, folds)[0]

        start = np.full(x.shape[1], 1 / settings.length_scale / np.sqrt(x.shape[1]))
        basis = Basis.at(points, _search(loss, start, trends.groups, settings.sweeps))
        _, noise_ratio, held_out = _validate(basis(x), y, folds)
        process = Process.fit(basis, x, y, noise_ratio)
        total = NoiseCurve.fit(held_out, y - held_out)
        own = NoiseCurve.fit(held_out, np.sqrt(process(x)[1]))
        noise = NoiseCurve(total.at, np.maximum(total.variance - own.variance, total.variance / 4))
        return Regressed(trends, process, noise, float(y.max()))

    def _quantiles(self, features: np.ndarray) -> np.ndarray:
        mean, variance = self._learned.process(features)
        mean = np.minimum(mean, self._learned.highest)
        # Far from all data the prior's variance would give a log-normal tail of many lifetimes.
        std = np.sqrt(np.minimum(variance, 0.25) + self._learned.noise(mean))
        return mean[:, None] + std[:, None] * NORMAL_SCORES

    def summary(self) -> str:
        points, features = self._learned.process.basis.points.shape
        return f"{points} inducing points on {features} trend features"


def _validate(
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


def _search(
    loss: Callable[[np.ndarray], float], relevance: np.ndarray, groups: np.ndarray, sweeps: int
) -> np.ndarray:
    """Coordinate descent. A change must gain half a percent, or it is likely chance."""
    least = loss(relevance)
    for _ in range(sweeps):
        before = least
        for group in np.unique(groups):
            for factor in (1 / 3, 3):
                trial = np.where(groups == group, relevance * factor, relevance)
                if (error := loss(trial)) < 0.995 * least:
                    relevance, least = trial, error
                    break
        if least == before:
            break
    return relevance
