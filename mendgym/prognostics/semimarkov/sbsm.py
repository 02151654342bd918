"""The sequential Bayesian semi-Markov model: a particle filter that knows of repairs (sbsm §2)."""

import copy
from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt

from mendgym.data import History
from mendgym.prognostics.calibration import stretched
from mendgym.prognostics.filtering.particles import effective_size, resample, reweighted
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.semimarkov.chain import Chain
from mendgym.prognostics.semimarkov.durations import TAIL
from mendgym.prognostics.semimarkov.hsmm import ChainSettings, GaussianChain, SemiMarkovModel


class SBSMSettings(ChainSettings):
    """The settings of `sbsm`."""

    particles: int = Field(500, ge=10, le=1_000_000)
    """Particles in the filter."""
    lives: int = Field(4, ge=1, le=1000)
    """Remaining lives drawn for each particle (§2.8)."""
    resample_below: float = Field(0.5, ge=0, le=1)
    """Resample when the effective sample size falls below this share of the particles."""
    repair_mean: float = Field(1.0, gt=0, le=10)
    """The prior mean of the factor by which a repair lengthens every state (Eq. 11–12)."""
    repair_std: float = Field(0.1, ge=0, le=10)
    """The prior standard deviation of that factor."""
    step_back: NonNegativeInt | Literal["any"] = "any"
    """States that a repair undoes. With "any", each particle draws, and the signal decides."""
    elapsed_kept: float = Field(1.0, ge=0, le=1)
    """The share of the time spent in the state that still counts after a repair within it."""


class Swarm:
    """Particles, each a state, the cells spent in it, and the factor on its Weibull scales."""

    def __init__(self, chain: Chain, settings: SBSMSettings, seed: int) -> None:
        self.chain, self.settings, self.rng = chain, settings, np.random.default_rng(seed)
        self.shape, self.scale = chain.durations.shape, chain.durations.scale
        self.tail_rate = -np.log1p(-1 / chain.durations.tail_mean)
        count, self.last = settings.particles, len(chain.start) - 1
        self.state = self.rng.choice(len(chain.start), count, p=chain.start)  # Eq. 6
        self.spent, self.factor = np.zeros(count), np.ones(count)
        self.weights = np.full(count, 1 / count)
        # Every row's forecast uses the same draws, so that it does not jitter from row to row.
        size = (settings.lives, count)
        self.draws = self.rng.exponential(size=size)
        self.tail_draws, self.rounding = self.rng.random((2, *size))
        fresh = np.arange(self.last + 1)[:, None, None]
        draws = self.rng.exponential(size=(self.last + 1, *size))
        stays = np.ceil(self._left(fresh, 0.0, 1.0, draws, self.rng.random(draws.shape) < TAIL))
        self.later = stays[::-1].cumsum(axis=0)[::-1] - stays  # the sum in Eq. 14

    def _log_survival(self, spent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of outlasting `spent` cells (Eq. 1): in all, and by way of the geometric tail."""
        state, scaled = self.state, spent / self.factor
        tail = np.log(TAIL) - scaled * self.tail_rate[state]
        weibull = np.log1p(-TAIL) - (scaled / self.scale[state]) ** self.shape[state]
        return np.logaddexp(weibull, tail), tail

    def _left(
        self,
        state: np.ndarray,
        spent: np.ndarray | float,
        factor: np.ndarray | float,
        draws: np.ndarray,
        in_tail: np.ndarray,
    ) -> np.ndarray:
        """The time left in a state, given the time spent (Eq. 13), from exponential draws."""
        scale, shape = self.scale[state] * factor, self.shape[state]
        weibull = scale * ((spent / scale) ** shape + draws) ** (1 / shape) - spent
        return np.maximum(np.where(in_tail, draws * factor / self.tail_rate[state], weibull), 1e-9)

    def advance(self) -> None:
        """One cell on (Eq. 2–4). The unit is known to be working, so the last state is kept, at
        the cost of the particle's weight."""
        log_stay = self._log_survival(self.spent + 1)[0] - self._log_survival(self.spent)[0]
        final = self.state == self.last
        moves = ~final & (self.rng.random(len(final)) >= np.exp(log_stay))
        self.state, self.spent = self.state + moves, np.where(moves, 0, self.spent + 1)
        self.weights = reweighted(self.weights, np.where(final, log_stay, 0))

    def repair(self) -> None:
        """§2.7"""
        settings, count = self.settings, len(self.state)
        effect = self.rng.normal(settings.repair_mean, settings.repair_std, count)
        self.factor = self.factor * np.maximum(effect, 0.05)
        if settings.step_back == "any":
            target = self.rng.integers(0, self.state + 1)
            spent = self.rng.random(count) * self.scale[target] * self.factor
        else:
            target, spent = np.maximum(self.state - settings.step_back, 0), np.zeros(count)
        self.spent = np.where(target < self.state, spent, self.spent * settings.elapsed_kept)
        self.state = target

    def observe(self, loglik: np.ndarray) -> None:
        self.weights = reweighted(self.weights, loglik[self.state])
        if effective_size(self.weights) < self.settings.resample_below * len(self.weights):
            keep = resample(self.weights, self.rng)
            self.state, self.spent, self.factor = (
                self.state[keep],
                self.spent[keep],
                self.factor[keep],
            )
            self.weights = np.full(len(keep), 1 / len(keep))

    def failure_cells(self, horizon: int) -> np.ndarray:
        """P(failure lies r cells ahead) (Eq. 14)."""
        total, tail = self._log_survival(self.spent)
        in_tail = self.tail_draws < np.exp(tail - total)
        here = np.ceil(self._left(self.state, self.spent, self.factor, self.draws, in_tail)) - 1
        later = self.later[self.state, :, np.arange(len(self.state))].T * self.factor
        ahead = np.minimum(here + later + self.rounding, horizon - 1).astype(int)
        return np.bincount(ahead.ravel(), np.tile(self.weights, len(ahead)), horizon) / len(ahead)


class SBSM(SemiMarkovModel):
    """Learns a Weibull HSMM from unrepaired units. Repairs enter as priors while filtering."""

    name = "sbsm"
    Settings = SBSMSettings
    Learns = GaussianChain

    def with_repair(self, mean: float, std: float) -> Self:
        """The same fitted model, expecting another kind of repair."""
        other = copy.copy(self)
        other.settings = self.settings.replace(repair_mean=mean, repair_std=std)
        return other

    def state_probabilities(self, history: History) -> np.ndarray:
        """float64[T, N]: the particles' weight in each state at each row (Eq. 9)."""
        swarms = self._follow(self._checked(history))
        return np.array([np.bincount(s.state, s.weights, s.last + 1) for s in swarms])

    def _fit_chain(self, units: Sequence[History]) -> GaussianChain:
        return GaussianChain.fit(units, self.settings, weibull=True)

    def _follow(self, unit: History) -> Iterator[Swarm]:
        """The swarm after each row."""
        chain, loglik = self._learned.chain, self._learned.emissions.loglik(self._indicator(unit))
        swarm = Swarm(chain, self.settings, self.seed)
        steps = np.diff(chain.cells(unit.time), prepend=0)
        repairs = np.diff(np.searchsorted(unit.repairs, unit.time, side="right"), prepend=0)
        for row in range(len(unit)):
            for _ in range(steps[row]):
                swarm.advance()
            for _ in range(repairs[row]):
                swarm.repair()
            swarm.observe(loglik[row])
            yield swarm

    def _forecast(self, unit: History, start: int) -> RULForecast:
        chain = self._learned.chain
        horizon = int(chain.horizon * min(max(self.settings.repair_mean, 1) ** 3, 10))
        ahead = [
            s.failure_cells(horizon) for row, s in enumerate(self._follow(unit)) if row >= start
        ]
        return stretched(chain.in_time(unit.time[start:], np.array(ahead)), self._learned.spread)
