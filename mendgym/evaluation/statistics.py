"""95 % intervals over episodes."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit


def mean_interval(values: np.ndarray) -> list[float] | None:
    """Student's interval for the mean; None from fewer than two values."""
    if len(values) < 2:
        return None
    half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return [float(values.mean() - half), float(values.mean() + half)]


def share_interval(outcomes: np.ndarray) -> list[float]:
    """Wilson's interval for a share, which stays honest near 0 and 1."""
    n, share, z = len(outcomes), float(outcomes.mean()), float(ndtri(0.975))
    centre = (share + z**2 / (2 * n)) / (1 + z**2 / n)
    half = z * math.sqrt(share * (1 - share) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    return [max(0.0, centre - half), min(1.0, centre + half)]
