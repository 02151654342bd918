"""What the baselines of the published problems share: a belief, and a search for their numbers."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from mendgym.beliefs.hidden import HiddenBelief
from mendgym.problem.published import Published
from mendgym.solvers.policy import TUNING_SEEDS, play

_FIRST_TRIAL = 200  # episodes times components


class HiddenBaseline:
    """Does nothing. Observations and masks are flat."""

    name = "idle"

    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def reset(self, problem: Published, n_episodes: int) -> None:
        """Get ready for these episodes."""
        self.belief, self.step = HiddenBelief(problem, n_episodes), -1

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Actions (B, N): 0 hold, 1 replace, 2 inspect."""
        self.belief.update(observations)
        self.step += 1
        return self.decide()

    def decide(self) -> np.ndarray:
        """The actions for the present belief."""
        return np.zeros_like(self.belief.ages)

    def variants(self, problem: Published) -> Sequence[dict[str, Any]]:
        """The settings among which tuning chooses."""
        return [{}]

    def tuned(self, problem: Published, effort: float = 1.0) -> Self:
        """The best variant, on seeds that evaluation never uses.

        Each trial keeps the best quarter, and the next has four times as many episodes.
        """
        rivals = [type(self)(**settings) for settings in self.variants(problem)]
        episodes = effort * max(8, _FIRST_TRIAL / problem.n_components)
        while len(rivals) > 1:
            totals = (play(own, problem, math.ceil(episodes), TUNING_SEEDS) for own in rivals)
            best = np.argsort([own["cost"].mean() for own in totals], kind="stable")
            rivals, episodes = [rivals[k] for k in best[: math.ceil(len(best) / 4)]], 4 * episodes
        return rivals[0]
