"""95 % intervals for a mean over training seeds and episodes."""

import numpy as np
from scipy.special import stdtrit

_RESAMPLES = 2000
_CELLS_AT_ONCE = 2_000_000


def crossed_interval(values: np.ndarray) -> np.ndarray:
    """The percentile bootstrap (..., 2) of the mean of values (..., seeds, episodes).

    Every seed plays the same episodes, so seeds and episodes are each resampled whole. One seed
    fewer is drawn than there are, which takes the bias out of the variance among a few.
    """
    *_, seeds, episodes = values.shape
    generator = np.random.default_rng(0)

    def weights(drawn: int, among: int, count: int) -> np.ndarray:
        return generator.multinomial(drawn, np.full(among, 1 / among), count) / drawn

    means = []
    batch = max(1, _CELLS_AT_ONCE // episodes)
    for first in range(0, _RESAMPLES, batch):
        count = min(batch, _RESAMPLES - first)
        by_seed = values @ weights(episodes, episodes, count).T  # (..., seeds, count)
        means.append((by_seed * weights(max(1, seeds - 1), seeds, count).T).sum(axis=-2))
    resampled = np.concatenate(means, axis=-1)
    bounds = np.moveaxis(np.quantile(resampled, [0.025, 0.975], axis=-1), 0, -1)
    if seeds == 1:
        return bounds
    # Resampling a few seeds never leaves their range, and alone covers 85 % with five. So the
    # interval is at least Student's, with Satterthwaite's degrees of freedom.
    variance = resampled.var(axis=-1)
    of_seeds = values.mean(axis=-1).var(axis=-1, ddof=1) / seeds
    share = np.clip(of_seeds / np.maximum(variance, 1e-300), 1e-3, 1)
    half = stdtrit((seeds - 1) / share**2, 0.975) * np.sqrt(variance)
    mean = values.mean(axis=(-2, -1))
    return np.stack(
        [np.minimum(bounds[..., 0], mean - half), np.maximum(bounds[..., 1], mean + half)], axis=-1
    )
