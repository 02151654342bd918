"""Gaussian process regression on trend features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mendgym.prognostics.forecast import NORMAL_SCORES
from mendgym.prognostics.regressors.examples import NoiseCurve
from mendgym.prognostics.regressors.gaussian_process import MOST_VARIANCE, Basis, Process, validate
from mendgym.prognostics.regressors.regression import Lesson, TrendRegression, TrendSettings
from mendgym.prognostics.signals.trends import Trends


class GPRSettings(TrendSettings):
    """The settings of `gpr`."""

    inducing: int = Field(160, ge=2, le=5000)
    """Inducing points. With as many as there are rows, the process is exact."""
    length_scale: float = Field(3.0, gt=0)
    """Where the search for length scales starts, in standard deviations of the features."""
    sweeps: int = Field(2, ge=0, le=20)
    """Passes in which each kind of feature tries a longer and a shorter length scale."""


@dataclass(frozen=True)
class Regressed:
    trends: Trends
    process: Process
    noise: NoiseCurve
    """The held-out variance that the process's own does not account for."""
    highest: float
    """No training target was above this, and no mean will be."""
    late: "Regressed | None" = None
    by_record: NoiseCurve | None = None
    """The factor on the variance, by how much of the unit has been seen."""


class GPR(TrendRegression):
    """Length scales and noise are chosen by cross-validation over units.

    The marginal likelihood would take a unit's rows for independent, and fit their quirks.
    """

    name = "gpr"
    Settings = GPRSettings
    Learns = Regressed

    def _regress(self, lesson: Lesson) -> Regressed:
        settings, rng = self.settings, np.random.default_rng(self.seed)
        trends, examples, y, units = lesson.trends, lesson.examples, lesson.target, lesson.units
        x = examples.inputs
        # Late records vary in one more way, their length, so they get more points.
        count = np.clip(len(x) // 12 * trends.late, settings.inducing, 3 * settings.inducing)
        points = x[rng.permutation(len(x))[:count]]
        searched = points[: settings.inducing // 2] if trends.late else points
        folds = examples.folds(5, rng)

        def loss(relevance: np.ndarray) -> float:
            return validate(Basis.at(searched, relevance)(x), y, folds)[0]

        start = np.full(x.shape[1], 1 / settings.length_scale / np.sqrt(x.shape[1]))
        basis = Basis.at(points, _search(loss, start, trends.groups, settings.sweeps))
        _, noise_ratio, held_out = validate(basis(x), y, folds)
        process = Process.fit(basis, x, y, noise_ratio)
        total = NoiseCurve.fit(held_out, lesson.outcome - held_out, units)
        own = NoiseCurve.fit(held_out, np.sqrt(process(x)[1]), units)
        noise = NoiseCurve(total.at, np.maximum(total.variance - own.variance, total.variance / 2))
        by_record = lesson.by_record(np.sqrt(total(held_out)), held_out)
        return Regressed(trends, process, noise, float(y.max()), by_record=by_record)

    def _quantiles(self, learned: Regressed, features: np.ndarray) -> np.ndarray:
        mean, variance = learned.process(features)
        mean = np.minimum(mean, learned.highest)
        std = np.sqrt(np.minimum(variance, MOST_VARIANCE) + learned.noise(mean))
        if learned.by_record:
            std = std * np.sqrt(learned.by_record(features[:, -1]))
        return mean[:, None] + std[:, None] * NORMAL_SCORES

    def summary(self) -> str:
        points, features = self._learned.process.basis.points.shape
        return f"{points} inducing points on {features} trend features"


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
