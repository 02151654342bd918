"""How long units live, from lives that may be censored or first observed late."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from mendgym.compiling import cached
from mendgym.data import History
from mendgym.prognostics.forecast import LEVELS

# Edges of the cells of age, in typical lives: 1 % apart where most lives end, and 3 % elsewhere.
_EDGES = np.exp(
    np.r_[np.arange(-4.5, -1.2, 0.03), np.arange(-1.2, 1.2, 0.01), np.arange(1.2, 3.0, 0.03)]
)
_SCATTERS = np.geomspace(0.02, 2.5, 28)  # standard deviations of the log of a life
_USUAL_SCATTER, _SCATTER_DOUBT = 0.15, 0.8  # the log-normal prior of that scatter
_ODD = 0.002  # the share of units that are like none of the others
_PRIOR_FAILURES = 8.0  # the weight of the parametric hazard against the failures near an age
_ROWS_AT_ONCE = 2000  # each takes a value for every cell of life, and for every curve

Family = Callable[[np.ndarray], np.ndarray]


def _weibull(score: np.ndarray) -> np.ndarray:
    """The cumulative hazard at a standard score of the log of the age."""
    return np.exp(np.minimum(1.283 * score - 0.577, 30))


def _log_logistic(score: np.ndarray) -> np.ndarray:
    return np.logaddexp(0, 1.814 * score)


@dataclass(frozen=True)
class Lives:
    """The age of each unit at its first and last row, and whether it then failed."""

    entry: np.ndarray
    end: np.ndarray
    failed: np.ndarray

    @classmethod
    def of(cls, units: Sequence[History]) -> "Lives":
        return cls(
            *map(np.array, zip(*((u.time[0], u.time[-1], u.failed) for u in units), strict=True))
        )

    def unseen(self) -> float:
        """The share of lives that outlast the last failure, by Kaplan-Meier with late entry."""
        ages, deaths = np.unique(self.end[self.failed], return_counts=True)
        entered, left = (np.searchsorted(np.sort(own), ages) for own in (self.entry, self.end))
        return float(np.prod(1 - deaths / (entered - left)))


@dataclass(frozen=True)
class LifeDistribution:
    """The chance that a new unit fails in each cell of age."""

    edges: np.ndarray
    mass: np.ndarray

    @classmethod
    def fit(cls, lives: Lives) -> "LifeDistribution":
        """The Bayesian prediction from Weibull and log-logistic lives: wide if they are few.

        Where failures are many, the hazard then follows them and not the two families.
        """
        edges = np.r_[0, _EDGES * lives.end[lives.failed].mean()]
        logs = np.log(np.maximum(edges, 1e-9 * edges[1]))
        first, last = (_cell(edges, ages) for ages in (lives.entry, lives.end))
        entered, ended, deaths = (
            np.bincount(cells, minlength=len(edges) - 1)
            for cells in (first, last, last[lives.failed])
        )
        fits = [
            _posterior(kind, logs, ended - entered, deaths) for kind in (_weibull, _log_logistic)
        ]
        evidence, masses = zip(*fits, strict=True)
        # Few lives cannot rule out a long tail, so neither family loses all its weight.
        mass = (0.05 + 0.9 * softmax(evidence)) @ np.array(masses)
        odd = -np.diff(np.exp(-_log_logistic(logs - np.log(edges[-1] / _EDGES[-1]))))
        mass = (1 - _ODD) * mass + _ODD * odd
        hazard = mass / mass[::-1].cumsum()[::-1]
        expected = hazard * (entered.cumsum() - ended.cumsum() + ended)
        width = max(logs[1:][last[lives.failed]].std(), 0.05) * deaths.sum() ** -0.2
        near = np.exp(-0.5 * ((logs[1:, None] - logs[1:]) / width) ** 2)
        ratio = (near @ deaths + _PRIOR_FAILURES) / (near @ expected + _PRIOR_FAILURES)
        survival = np.r_[1, np.cumprod((1 - hazard[:-1]) ** ratio[:-1]), 0]
        return cls(edges, np.maximum(-np.diff(survival), 1e-30))

    @classmethod
    def around(cls, median: float, scatter: float) -> "LifeDistribution":
        """Log-logistic lives, whose log has the standard deviation `scatter`."""
        survival = np.r_[1, np.exp(-_log_logistic(np.log(_EDGES) / scatter))]
        return cls(median * np.r_[0, _EDGES], -np.diff(survival) / (1 - survival[-1]))

    @property
    def middles(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def mean(self) -> float:
        return float(self.middles @ self.mass)

    def within(self, age: np.ndarray) -> np.ndarray:
        """The age, held back where it would run off the cells."""
        return np.minimum(age, 0.7 * self.edges[-1])

    def cell(self, age: np.ndarray) -> np.ndarray:
        return _cell(self.edges, self.within(age))

    def given(
        self, loglik: Callable[..., np.ndarray], age: np.ndarray, values: np.ndarray, start: int
    ) -> np.ndarray:
        """`quantiles` of the rows from `start` on, given a function like `Curve.loglik`."""
        age, parts = self.within(age), []
        for first in range(start, len(age), _ROWS_AT_ONCE):
            stop = min(first + _ROWS_AT_ONCE, len(age))
            evidence = loglik(age[:stop], values[:stop], self.edges, np.arange(first, stop))
            parts.append(self.quantiles(age[first:stop], evidence))
        return np.concatenate(parts)

    def quantiles(self, age: np.ndarray, loglik: np.ndarray | None = None) -> np.ndarray:
        """[T, Q] quantiles of the RUL at each age, given each life's log-likelihood [T, cells]."""
        loglik = np.zeros((1, len(self.mass))) if loglik is None else loglik
        lives = _life_quantiles(self.edges, np.log(self.mass), loglik, self.cell(age), LEVELS)
        # A flat signal fits any long life, and the far tail would then decide the mean.
        longest = 1.25 * np.interp(0.975, self.mass.cumsum(), self.edges[1:])
        rul = np.maximum(lives - self.within(age)[:, None], 0)
        return np.where(rul > longest, longest * (2 - longest / np.maximum(rul, longest)), rul)


def _cell(edges: np.ndarray, age: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(edges, age) - 1, 0, len(edges) - 2)


def _posterior(
    family: Family, logs: np.ndarray, leaving: np.ndarray, deaths: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log of the evidence for a family, and the mass that it predicts in each cell.

    `leaving` counts the units last seen in a cell minus those first seen there, so that each unit
    is charged the hazard of the ages at which it was watched, and no other.
    """
    seen, died, scatter = np.flatnonzero(leaving), np.flatnonzero(deaths), _SCATTERS[:, None, None]
    centre, reach = (
        np.full((len(_SCATTERS), 1), logs[1:] @ deaths / deaths.sum()),
        3 * scatter[:, 0],
    )
    for _ in range(2):  # a coarse grid of the mean log life, then a fine one around its best point
        means = centre + reach * np.linspace(-1, 1, 21)
        before, start, stop = (
            family((logs[cells] - means[..., None]) / scatter) for cells in (seen, died, died + 1)
        )
        loglik = np.log(-np.expm1(start - stop) + 1e-300) @ deaths[died] - before @ leaving[seen]
        centre = np.take_along_axis(means, loglik.argmax(axis=1)[:, None], 1)
        reach = reach * min(1.3 / np.sqrt(deaths.sum()) + 0.05, 1)
    prior = -0.5 * (np.log(_SCATTERS / _USUAL_SCATTER) / _SCATTER_DOUBT) ** 2 + np.log(_SCATTERS)
    weights = softmax(loglik + prior[:, None])
    rows, columns = np.nonzero(weights > 1e-3 * weights.max())
    survival = np.exp(-family((logs - means[rows, columns, None]) / _SCATTERS[rows, None]))
    mass = -np.diff(weights[rows, columns] @ survival)
    return logsumexp(loglik + prior[:, None]), mass / mass.sum()


@cached()
def _life_quantiles(
    edges: np.ndarray, prior: np.ndarray, loglik: np.ndarray, cells: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    out = np.empty((len(cells), len(levels)))
    for row, first in enumerate(cells):
        weights = prior[first:] + loglik[min(row, len(loglik) - 1), first:]
        total = np.zeros(len(weights) + 1)
        total[1:] = np.cumsum(np.exp(weights - weights.max()))
        out[row] = np.interp(levels * total[-1], total, edges[first:])
    return out
