"""What the models that regress the RUL on features have in common."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from mendgym.data import History
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.regressors.examples import Examples, NoiseCurve
from mendgym.prognostics.regressors.gaussian_process import MOST_VARIANCE, Basis, Process, validate
from mendgym.prognostics.signals.resuming import forecast_across_repairs
from mendgym.prognostics.signals.trends import Trends

_COMPLETIONS = 6


class TrendSettings(ModelSettings):
    """The settings of the regressions on trend features."""

    rows: int = Field(6000, ge=10)
    """The most training rows. Beyond that, rows are taken evenly from each unit."""
    components: int = Field(4, ge=0, le=50)
    """The most principal components of the signals to follow, besides their fused indicator."""
    offset: float = Field(0.1, gt=0, le=10)
    """The target is log(RUL / typical life + offset). Less gives the end of life more weight."""


class TrendRegression(PrognosticModel):
    """Regresses the log of the RUL on the `trends` that it has learned."""

    @abstractmethod
    def _quantiles(self, features: np.ndarray) -> np.ndarray:
        """[T, Q] quantiles of the target."""

    def _target(self, rul: np.ndarray, life: float) -> np.ndarray:
        return np.log(rul / life + self.settings.offset)

    def _rul(self, target: np.ndarray, life: float) -> np.ndarray:
        return np.maximum(np.exp(np.minimum(target, 5.0)) - self.settings.offset, 0) * life

    def _training(
        self, units: Sequence[History]
    ) -> tuple[Trends, Examples, np.ndarray, np.ndarray]:
        """The features, the rows, their targets, and the outcomes to measure errors against.

        The last two differ for censored units: what was left of such a life is its forecast in the
        target, and a draw from that forecast in the outcome.
        """
        trends = Trends.fit(units, self.settings.components)
        examples = Examples.of(units, trends, self.settings.rows)
        left = np.zeros((2, len(units)))
        if not all(unit.failed for unit in units):
            left = self._left_at_end(units, examples, trends.life)
        target, outcome = self._target(examples.rul + left[:, examples.owner], trends.life)
        return trends, examples, target, outcome

    def _left_at_end(self, units: Sequence[History], examples: Examples, life: float) -> np.ndarray:
        """[2, units]: a forecast of the RUL at each unit's last row, and a draw from it.

        In the manner of Buckley and James, a Gaussian process learns from the failed units,
        completes the censored ones, and learns again from all.
        """
        rng, x, owner = np.random.default_rng(self.seed), examples.inputs, examples.owner
        censored = np.array([not unit.failed for unit in units])
        known, last = ~censored[owner], x[np.diff(owner, append=-1) != 0]
        basis = Basis.at(
            x[rng.permutation(len(x))[:100]], np.full(x.shape[1], 0.1 / x.shape[1] ** 0.5)
        )
        y = self._target(examples.rul[known], life)
        failed = Examples(
            x[known], examples.rul[known], np.unique(owner[known], return_inverse=True)[1]
        )
        _, noise_ratio, held_out = validate(basis(failed.inputs), y, failed.folds(5, rng))
        noise = NoiseCurve.fit(held_out, y - held_out, units)
        mean, variance = Process.fit(basis, failed.inputs, y, noise_ratio)(last)
        for _ in range(_COMPLETIONS):
            y = self._target(examples.rul + (censored * self._rul(mean, life))[owner], life)
            mean = Process.fit(basis, x, y, noise_ratio)(last)[0]
        std = np.sqrt(np.minimum(variance + noise(mean), MOST_VARIANCE))
        return censored * self._rul(np.array([mean, rng.normal(mean, std)]), life)

    def _forecast(self, unit: History, start: int) -> RULForecast:
        indicator = self._learned.trends.fusion(unit)
        return forecast_across_repairs(unit, start, indicator, self._forecast_unrepaired)

    def _forecast_unrepaired(self, unit: History, start: int) -> RULForecast:
        trends = self._learned.trends
        rul = self._rul(self._quantiles(trends(unit)[start:]), trends.life)
        return RULForecast.from_quantiles(unit.time[start:], rul)
