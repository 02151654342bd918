"""What the indicator reads in each state."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np


class Emissions(Protocol):
    @property
    def n_parameters(self) -> int: ...

    def loglik(self, values: np.ndarray) -> np.ndarray:
        """[rows, N]. A gap says nothing, so its row is 0."""

    def refit(self, values: np.ndarray, weights: np.ndarray) -> Self:
        """The M-step, from each row's weight in each state [rows, N]."""


@dataclass(frozen=True)
class Gaussian:
    """Normal readings (imperfect-repair Eq. B.17) of an indicator whose range is about 1."""

    mean: np.ndarray
    std: np.ndarray

    # The density of a stray reading, in every state: no single row can overrule all the others.
    STRAY = 1e-6
    MIN_STD = 2e-3

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.mean)

    def loglik(self, values: np.ndarray) -> np.ndarray:
        z = np.minimum(np.abs(values[:, None] - self.mean) / self.std, 30.0)
        loglik = np.log(np.exp(-0.5 * z * z) / (self.std * np.sqrt(2 * np.pi)) + self.STRAY)
        loglik[np.isnan(values)] = 0.0
        return loglik

    def refit(self, values: np.ndarray, weights: np.ndarray) -> "Gaussian":
        seen = ~np.isnan(values)
        values, weights = values[seen], weights[seen]
        weights = weights * (np.abs(values[:, None] - self.mean) < 6 * self.std)
        # A trace of the old values keeps a state that no row visits where it was.
        total = weights.sum(axis=0) + 1e-6
        mean = (values @ weights + 1e-6 * self.mean) / total
        square = (values**2 @ weights + 1e-6 * (self.mean**2 + self.std**2)) / total
        return Gaussian(mean, np.sqrt(np.maximum(square - mean**2, self.MIN_STD**2)))


@dataclass(frozen=True)
class Discrete:
    """Readings sorted into symbols, with an emission matrix (slhsmm Eq. 4)."""

    edges: np.ndarray
    """[V − 1] boundaries between the symbols."""
    probability: np.ndarray
    """[N, V]"""

    PSEUDO_COUNT = 0.02

    @property
    def n_parameters(self) -> int:
        return int((self.probability > 0.01).sum()) - len(self.probability)

    def loglik(self, values: np.ndarray) -> np.ndarray:
        loglik = np.log(self.probability.T)[np.searchsorted(self.edges, values)]
        loglik[np.isnan(values)] = 0.0
        return loglik

    def refit(self, values: np.ndarray, weights: np.ndarray) -> "Discrete":
        seen = ~np.isnan(values)
        symbols, n_symbols = np.searchsorted(self.edges, values[seen]), len(self.edges) + 1
        counts = np.array([np.bincount(symbols, w, n_symbols) for w in weights[seen].T])
        counts = counts + self.PSEUDO_COUNT
        return Discrete(self.edges, counts / counts.sum(axis=1, keepdims=True))
