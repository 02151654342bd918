"""What a plant's baselines share: a belief, and the interface of a policy."""

import copy
from typing import Any, Self

import numpy as np

from mendgym.beliefs.fleet import ALL, Rows
from mendgym.beliefs.plant import PlantBelief
from mendgym.problem.plant import Plant


class PlantBaseline:
    """A policy for a plant that is not learned. Observations, masks and actions are flat."""

    name = ""
    belief: PlantBelief

    def reset(self, plant: Plant, n_episodes: int) -> None:
        """Get ready for these episodes."""
        self.belief = PlantBelief(plant, n_episodes)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Each asset's job and each part's order, (B, N + K). They fit the slots and the stock."""
        self.belief.update(observations)
        actions = np.zeros((len(observations), len(self.belief.layout.heads)), np.int64)
        self.decide(actions)
        return actions

    def decide(self, actions: np.ndarray) -> None:
        """Fill in the actions for the present belief."""
        raise NotImplementedError

    def copy(self, rows: Rows = ALL) -> Self:
        """A baseline for these episodes that goes its own way from here."""
        twin = copy.copy(self)
        twin.belief = self.belief.copy(rows)
        return twin

    @property
    def settings(self) -> dict[str, Any]:
        """The tuned numbers."""
        return {}

    def tuned(self, plant: Plant, effort: float = 1.0) -> Self:
        """The best variant that a search finds, on seeds that evaluation never uses."""
        return self
