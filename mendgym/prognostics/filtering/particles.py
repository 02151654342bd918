"""Weights and resampling, for both particle filters."""

import numpy as np


def reweighted(weights: np.ndarray, loglik: np.ndarray) -> np.ndarray:
    """Normalised weights after an observation. Particles come from the transition, so the
    likelihood is the only factor."""
    log_weights = np.log(weights + 1e-300) + loglik
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    """sbsm Eq. 10"""
    return float(1 / (weights @ weights))


def resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The particles to keep, by systematic resampling."""
    marks = (rng.random() + np.arange(len(weights))) / len(weights)
    return np.minimum(np.searchsorted(weights.cumsum(), marks), len(weights) - 1)
