"""The non-homogeneous HSMM, and its similarity-learning form (slhsmm §2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from mendgym.data import History
from mendgym.prognostics.calibration import stretched
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.semimarkov.chain import Chain, cell_width
from mendgym.prognostics.semimarkov.emissions import Discrete
from mendgym.prognostics.semimarkov.hsmm import ChainSettings, SemiMarkovModel, fit_chain
from mendgym.prognostics.semimarkov.learning import Estimate, Series, em_step
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.preparation import fill_gaps, segments

_SYMBOL_COUNTS = (4, 6, 8, 12, 16, 20, 24, 32, 48)


class NHHSMMSettings(ChainSettings):
    """The settings of `nhhsmm`."""

    symbols: int | None = Field(None, ge=2, le=500)
    """Levels that the indicator is sorted into. By default, the fewest that keep its trend."""
    age_dependent: bool = True
    """Let each state's Weibull scale be a power of the age at which the state is entered."""


class SLHSMMSettings(NHHSMMSettings):
    """The settings of `slhsmm`."""

    adapt: Literal["last_state", "continually"] = "last_state"
    """Re-estimate once, on entering the last working state, or at regular ages."""
    every: float = Field(0.2, ge=0.01)
    """The time between continual re-estimations, in typical lives."""
    sharpness: float = Field(2.0, ge=0, le=50)
    """A training unit weighs its distance to the power of minus this. At 0 all weigh the same."""
    adapt_iterations: int = Field(3, ge=1)
    """The most weighted EM iterations in a re-estimation."""


def mann_kendall(time: np.ndarray, values: np.ndarray) -> float:
    """The modified Mann-Kendall monotonicity, from −1 to 1. Pairs weigh by their time apart."""
    apart = np.triu(time - time[:, None])
    return float((apart * np.sign(values - values[:, None])).sum() / (apart.sum() or 1.0))


def quantise(values: np.ndarray, symbols: int) -> np.ndarray:
    """The edges between symbols, by k-means on a line."""
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return np.empty(0)
    totals = np.r_[0, values.cumsum()]
    low, high = np.quantile(values, [0.002, 0.998])
    edges = np.linspace(low, high, symbols + 1)[1:-1]
    for _ in range(20):
        bounds = np.unique(np.r_[0, np.searchsorted(values, edges), len(values)])
        centres = np.diff(totals[bounds]) / np.diff(bounds)
        edges = (centres[1:] + centres[:-1]) / 2
    return edges


def choose_symbols(series: Series) -> np.ndarray:
    """The edges of the fewest symbols that keep 98 % of the indicator's monotonicity (§3.3)."""
    samples = []
    for unit in range(min(len(series.failed), 100)):
        cells, values = series.cells[series.rows(unit)], series.values[series.rows(unit)]
        seen = np.flatnonzero(~np.isnan(values))
        seen = seen[:: len(seen) // 100 + 1]
        samples.append((cells[seen], values[seen]))
    whole = np.mean([mann_kendall(*sample) for sample in samples])
    for count in _SYMBOL_COUNTS:
        edges = quantise(series.values, count)
        kept = np.mean([mann_kendall(time, np.searchsorted(edges, v)) for time, v in samples])
        if kept >= 0.98 * whole:
            break
    return edges


@dataclass(frozen=True)
class DiscreteChain:
    fusion: Fusion
    chain: Chain
    emissions: Discrete
    training: Series | None = None
    spread: float = 1.0


class NHHSMM(SemiMarkovModel):
    """Weibull transition rates that depend on the age at entry, and discrete emissions."""

    name = "nhhsmm"
    Settings: ClassVar[type[NHHSMMSettings]] = NHHSMMSettings
    Learns = DiscreteChain

    def _fit_chain(self, units: Sequence[History]) -> DiscreteChain:
        return replace(self._fit_keeping_data(units), training=None)

    def _fit_keeping_data(self, units: Sequence[History]) -> DiscreteChain:
        settings = self.settings
        fusion, width = Fusion.fit(units), cell_width(units, settings.cells)
        series = Series.of(units, [fusion(unit) for unit in units], width)
        edges = (
            quantise(series.values, settings.symbols)
            if settings.symbols
            else choose_symbols(series)
        )

        def blank(n_states: int) -> Discrete:
            return Discrete(edges, np.full((n_states, len(edges) + 1), 1 / (len(edges) + 1)))

        found = fit_chain(
            series, blank, width, settings, weibull=True, age_dependent=settings.age_dependent
        )
        return DiscreteChain(fusion, found.chain, found.emissions, series)

    def summary(self) -> str:
        return f"{super().summary()}, {len(self._learned.emissions.edges) + 1} symbols"


class SLHSMM(NHHSMM):
    """Re-estimates durations and emissions for each unit, weighting the training units like it."""

    name = "slhsmm"
    Settings = SLHSMMSettings

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._recent: dict[bytes, Estimate[Discrete]] = {}

    def similarity(self, history: History) -> np.ndarray:
        """The weight of each training unit, given all rows of `history`. They sum to 1 (Eq. 1)."""
        unit = self._checked(history)
        return self._similarity(unit.time, self._indicator(unit))

    def _fit_chain(self, units: Sequence[History]) -> DiscreteChain:
        self._recent.clear()
        return self._fit_keeping_data(units)

    def _adapted_forecast(self, unit: History, start: int) -> RULForecast:
        values = self._indicator(unit)
        end = segments(unit)[0].stop  # after a repair, the unit is like none of the training units
        moments = self._moments(unit.time[:end], values[:end]) if start < end else []
        parts = []
        if start < (first := moments[0] if moments else end):
            parts.append(self._exact_forecast(unit.head(first), start))
        for row, stop in zip(moments, [*moments[1:], end], strict=False):
            if stop > start:
                adapted = self._adapt(self._similarity(unit.time[: row + 1], values[: row + 1]))
                loglik = adapted.emissions.loglik(values[:stop])
                parts.append(adapted.chain.forecast(unit.time[:stop], loglik, max(row, start)))
        if end < len(unit):
            parts.append(self._exact_forecast(unit, max(start, end)))
        return RULForecast.concatenate(parts)

    def _forecast(self, unit: History, start: int) -> RULForecast:
        return stretched(self._adapted_forecast(unit, start), self._learned.spread)

    def _moments(self, age: np.ndarray, values: np.ndarray) -> list[int]:
        """The rows at which the model is re-estimated."""
        chain, training = self._learned.chain, self._learned.training
        if self.settings.adapt == "last_state":
            states = chain.filter(age, self._learned.emissions.loglik(values))[1].argmax(axis=1)
            return np.flatnonzero(states == len(chain.start) - 1)[:1].tolist()
        period = self.settings.every * training.lengths[training.failed].mean()
        periods = np.minimum(chain.cells(age), chain.horizon) // period
        return (np.flatnonzero(np.diff(periods)) + 1).tolist()

    def _similarity(self, age: np.ndarray, values: np.ndarray) -> np.ndarray:
        training, seen = self._learned.training, ~np.isnan(values)
        cells, distance = self._learned.chain.cells(age)[seen], np.ones(len(training.failed))
        for unit in range(len(distance) if seen.any() else 0):
            rows = training.rows(unit)
            # A training unit that has ended stays at its last reading.
            theirs = fill_gaps(training.values[rows, None], 0.0)[:, 0]
            distance[unit] = np.abs(
                np.interp(cells, training.cells[rows], theirs) - values[seen]
            ).mean()
        distance += 0.05 * np.median(distance) + 1e-12
        weights = (distance / distance.min()) ** -self.settings.sharpness
        return weights / weights.sum()

    def _adapt(self, similarity: np.ndarray) -> Estimate[Discrete]:
        """Weighted EM from the fleet's parameters (Eq. 3–4), while a step gains enough."""
        if (key := similarity.tobytes()) in self._recent:
            return self._recent[key]
        training = self._learned.training
        # Scaled to the effective number of units, against which the priors are weighed.
        weights = similarity / (similarity @ similarity) * (similarity > 0.01 * similarity.max())
        enough = self.settings.tolerance * weights @ np.diff(training.bounds)
        kept = Estimate(self._learned.chain, self._learned.emissions)
        stepped = em_step(training, kept, True, weights)
        for _ in range(self.settings.adapt_iterations):
            following = em_step(training, stepped, True, weights)
            if following.loglik - stepped.loglik < enough:
                break
            kept, stepped = stepped, following
        self._recent = {key: kept}  # a tracker asks again at each row
        return kept
