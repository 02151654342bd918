"""How badly what an agent has seen of each asset fits what it expected."""

import copy
from typing import Self

import numpy as np
from scipy import special

from mendgym.beliefs.fleet import Rows

ALARM = 3.0
"""The surprise from which an asset is worth a look: a chance of 1 in 1,000."""
_WINDOW = 8  # readings: enough to tell a stuck sensor, and few enough to tell it soon
_LEAST_CHANCE = 1e-7  # of one piece of news, which is as far as float32 goes
_MOST = 12.0


class Surprise:
    """Keeps the chances that `Memory.check` gave to each asset's latest news.

    If the agent's forecasts are right, those of the readings are uniform and independent. It tests
    whether the readings lean to one side, scatter too much, or move too little, as those of a stuck
    sensor do; and whether an event such as a failure was unlikely.
    """

    def __init__(self, n_episodes: int, is_noisy: np.ndarray) -> None:
        """An asset's readings may repeat themselves unless it `is_noisy` (N,)."""
        self.is_noisy = is_noisy
        self.windows = np.full((3, n_episodes, len(is_noisy), _WINDOW), np.nan, np.float32)

    def note(self, rows: np.ndarray, chances: np.ndarray) -> None:
        """Take in these episodes' chances (3, M, N), which are NaN where there is no news."""
        old = self.windows[:, rows]
        new = np.concatenate([old[..., 1:], chances[..., None]], axis=-1)
        self.windows[:, rows] = np.where(np.isnan(chances)[..., None], old, new)

    def copy(self, rows: Rows) -> Self:
        """That of these episodes."""
        twin = copy.copy(self)
        twin.windows = self.windows[:, rows].copy()
        return twin

    def level(self) -> np.ndarray:
        """(B, N): −log₁₀ of the chance of so bad a fit, or NaN if nothing has been seen yet."""
        low, still, events = np.clip(self.windows.astype(float), _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        scores, count = special.ndtri(low), np.maximum((~np.isnan(low)).sum(axis=2), 1)
        tests = (
            2 * special.ndtr(-np.abs(np.nansum(scores, axis=2)) / np.sqrt(count)),
            special.chdtrc(count, np.nansum(scores**2, axis=2)),
            special.chdtrc(
                2 * count, -2 * np.nansum(np.log(still), axis=2) * self.is_noisy
            ),  # Fisher
            np.fmin.reduce(events, axis=2),
        )
        chance = len(tests) * np.minimum.reduce(tests)  # Bonferroni's correction
        return np.abs(np.log10(np.clip(chance, 10**-_MOST, 1)))
