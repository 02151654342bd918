"""The hidden semi-Markov model with Gaussian emissions (imperfect-repair §2.2, Appendix B)."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mendgym.data import History
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.calibration import stretched, widening
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.semimarkov import learning
from mendgym.prognostics.semimarkov.chain import Chain, cell_width
from mendgym.prognostics.semimarkov.emissions import Gaussian
from mendgym.prognostics.semimarkov.learning import E, Estimate, Series
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import segments


class ChainSettings(ModelSettings):
    """The settings of every model built on the semi-Markov chain."""

    states: int | None = Field(None, ge=1, le=100)
    """Working states. By default the BIC chooses."""
    max_states: int = Field(12, ge=2, le=100)
    """The most states that the BIC may choose."""
    cells: int = Field(100, ge=4, le=500)
    """About how many time cells a typical life is cut into."""
    iterations: int = Field(30, ge=1)
    """The most EM iterations."""
    tolerance: float = Field(2e-3, ge=0)
    """EM stops when an iteration adds less than this to the log-likelihood of a row."""
    widen: bool = True
    """Widen the forecasts until their intervals cover the training units. The chain takes rows and
    stays to be independent, which they seldom are, so its own intervals are too narrow."""


class HSMMSettings(ChainSettings):
    """The settings of `hsmm`."""

    durations: Literal["nonparametric", "weibull"] = "nonparametric"
    """How long a state lasts: a smoothed histogram, or a Weibull distribution."""
    measure: Literal["filter", "viterbi"] = "filter"
    """Forecast by exact filtering, or from the likeliest path as in the paper's Eq. 4–6."""


class SemiMarkovModel(PrognosticModel):
    """Diagnosis and forecasts from a learned `chain`, `emissions` and `fusion`."""

    _completes_above = 0.25  # a chain cannot tell from its likelihood how long the last states last
    _widens_late = True

    def state_probabilities(self, history: History) -> np.ndarray:
        """float64[T, N]: the probability of each state at each row, from that row's past."""
        stretches = self._stretches(self._checked(history), 0)
        return np.concatenate([chain.filter(age, loglik)[1] for chain, age, loglik, _ in stretches])

    def most_likely_state(self, history: History) -> np.ndarray:
        """int64[T], from 0 for the healthiest, from each row's past (slhsmm Eq. 5)."""
        return self.state_probabilities(history).argmax(axis=1)

    def viterbi(self, history: History) -> np.ndarray:
        """int64[T]: the likeliest path of states, in hindsight. For diagnosis, not forecasts."""
        stretches = list(self._stretches(self._checked(history), 0))
        paths = [
            chain.viterbi(age, loglik, history.failed and index == len(stretches) - 1)
            for index, (chain, age, loglik, _) in enumerate(stretches)
        ]
        return np.concatenate(paths)

    def summary(self) -> str:
        return f"{len(self._learned.chain.start)} states"

    def _fit(self, units: Sequence[History]) -> Any:
        self._learned = self._fit_chain(units)
        if not self.settings.widen:
            return self._learned
        return replace(self._learned, spread=widening(units, self._exact_forecast))

    @abstractmethod
    def _fit_chain(self, units: Sequence[History]) -> Any:
        """An instance of `Learns`, with a `spread` of 1."""

    def _forecast(self, unit: History, start: int) -> RULForecast:
        return stretched(self._exact_forecast(unit, start), self._learned.spread)

    def _quick_forecast(self, unit: History, start: int) -> RULForecast:
        return SemiMarkovModel._forecast(self, unit, start)

    def _exact_forecast(self, unit: History, start: int) -> RULForecast:
        best_path = getattr(self.settings, "measure", "filter") == "viterbi"
        parts = [chain.forecast(*rows, best_path) for chain, *rows in self._stretches(unit, start)]
        return RULForecast.concatenate(parts)

    def _indicator(self, unit: History) -> np.ndarray:
        return self._learned.fusion(unit)

    def _stretches(self, unit: History, start: int) -> Iterator[Any]:
        """(chain, age, log-likelihood, first row wanted) between repairs, from row `start` on.

        The chain cannot step back, so after a repair it starts afresh from an unknown state.
        """
        chain, loglik = self._learned.chain, self._learned.emissions.loglik(self._indicator(unit))
        for index, rows in enumerate(segments(unit)):
            if rows.stop > max(rows.start, start):
                age = unit.time[rows] - (unit.time[rows.start] if index else 0)
                first = max(start - rows.start, 0)
                yield chain.after_repair if index else chain, age, loglik[rows], first


def fit_chain(
    series: Series,
    blank: Callable[[int], E],
    width: float,
    settings: ChainSettings,
    *,
    weibull: bool,
    age_dependent: bool = False,
) -> Estimate[E]:
    """Learn a chain, with emissions that start as `blank(number of states)`."""

    def with_states(n_states: int) -> Estimate[E]:
        guess = learning.first_guess(series, blank(n_states), n_states, width, age_dependent)
        return learning.learn(series, guess, weibull, settings.iterations, settings.tolerance)

    if settings.states:
        return with_states(settings.states)
    return learning.choose_states(series, settings.max_states, with_states)


def broad_gaussian(n_states: int) -> Gaussian:
    return Gaussian(np.full(n_states, 0.5), np.ones(n_states))


@dataclass(frozen=True)
class GaussianChain:
    fusion: Fusion
    chain: Chain
    emissions: Gaussian
    spread: float = 1.0

    @classmethod
    def fit(
        cls, units: Sequence[History], settings: ChainSettings, weibull: bool
    ) -> "GaussianChain":
        fusion, width = Fusion.fit(units), cell_width(units, settings.cells)
        series = Series.of(units, [fusion(unit) for unit in units], width)
        found = fit_chain(series, broad_gaussian, width, settings, weibull=weibull)
        return cls(fusion, found.chain, found.emissions)


class HSMM(SemiMarkovModel):
    """A unit passes through hidden states in order, and its indicator is normal in each."""

    name = "hsmm"
    Settings = HSMMSettings
    Learns = GaussianChain

    def _fit_chain(self, units: Sequence[History]) -> GaussianChain:
        return GaussianChain.fit(units, self.settings, self.settings.durations == "weibull")
