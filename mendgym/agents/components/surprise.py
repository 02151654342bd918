"""How badly what an agent has seen of each asset fits what it expected."""

import numpy as np
from scipy import special

ALARM = 4.0
"""The surprise from which an asset is worth a look: a chance of 1 in 10,000."""
_WINDOW = 8  # readings: enough to tell a stuck sensor, and few enough to tell it soon
_FEWEST = 3  # readings that have a scatter
_MOST = 15.0


class Surprise:
    """Keeps each asset's latest readings as standard normal scores, and the chances of its events.

    If the agent's forecasts are right, the scores are independent. It tests whether they lean to
    one side, scatter too much, or scatter too little, as those of a stuck sensor do; and whether an
    event such as a failure was unlikely.
    """

    def __init__(self, scores: np.ndarray, chances: np.ndarray, is_noisy: np.ndarray) -> None:
        self.scores, self.chances, self.is_noisy = scores, chances, is_noisy

    @classmethod
    def blank(cls, n_episodes: int, is_noisy: np.ndarray) -> "Surprise":
        """Before any news. An asset's readings may repeat themselves unless it `is_noisy` (N,)."""
        return cls(*np.full((2, n_episodes, len(is_noisy), _WINDOW), np.nan, np.float32), is_noisy)

    def note(self, rows: np.ndarray, scores: np.ndarray, chances: np.ndarray) -> None:
        """Take in these episodes' news (M, N), which is NaN where there is none."""
        for window, news in ((self.scores, scores), (self.chances, chances)):
            episodes, assets = np.nonzero(~np.isnan(news))
            at = rows[episodes], assets
            window[at] = np.column_stack([window[at][:, 1:], news[episodes, assets]])

    def copy(self, rows: np.ndarray) -> "Surprise":
        """That of these episodes."""
        return Surprise(self.scores[rows].copy(), self.chances[rows].copy(), self.is_noisy)

    def level(self) -> np.ndarray:
        """(B, N): −log₁₀ of the chance of so bad a fit, or NaN if nothing has been seen yet."""
        scores = self.scores.astype(float)
        count, total = (~np.isnan(scores)).sum(axis=2), np.nansum(scores, axis=2)
        squares, some = np.nansum(scores**2, axis=2), np.maximum(count, 1)
        scatter = np.maximum(squares - total**2 / some, 0)
        can_tell = (count >= _FEWEST) & self.is_noisy
        tests = (
            2 * special.ndtr(-np.abs(total) / np.sqrt(some)),
            special.chdtrc(some, squares),
            np.where(can_tell, special.chdtr(count - 1, scatter), 1),
            np.fmin.reduce(self.chances, axis=2),
        )
        chance = len(tests) * np.minimum.reduce(tests)  # Bonferroni's correction
        return np.abs(np.log10(np.clip(chance, 10**-_MOST, 1)))
