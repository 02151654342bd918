"""The interface that agents and baselines share, and playing it on a batch of episodes."""

from typing import Protocol, Self, runtime_checkable

import numpy as np

from mendgym.agents.belief import Belief
from mendgym.agents.uncertainty import PASSES, Decision
from mendgym.envs import Scenario
from mendgym.envs.simulator import Simulator

# Evaluation counts its seeds up from a small number, so it never meets these.
TUNING_SEEDS = 2**48
TRAINING_SEEDS = 2**56

_PARTS_AT_ONCE = 50_000


@runtime_checkable
class Policy(Protocol):
    """Decides for a batch of episodes that start together."""

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Forget the past, and get ready for these episodes."""

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Actions (B, N) for today's observations (B, size) and masks (B, N, 3)."""


class Planning(Policy, Protocol):
    """A policy that can also plan ahead: an agent or a baseline."""

    belief: Belief

    def deliberate(
        self, observations: np.ndarray, masks: np.ndarray, passes: int = PASSES
    ) -> Decision:
        """`act`, with probabilities and uncertainty."""

    def copy(self) -> Self:
        """A policy that goes its own way from here."""


def play(policy: Policy, scenario: Scenario, episodes: int, seed: int) -> dict[str, np.ndarray]:
    """Each episode's totals. Episode i is the one that `env.reset(seed=seed + i)` starts."""
    batches = []
    batch_size = max(1, _PARTS_AT_ONCE // scenario.n_components)
    for first in range(0, episodes, batch_size):
        simulator = Simulator(scenario, min(batch_size, episodes - first))
        simulator.seed(seed + first)
        observations, masks = simulator.reset()
        policy.reset(scenario, len(observations))
        for _ in range(scenario.horizon):
            day = simulator.step(policy.act(observations, masks))
            observations, masks = day.observations, day.masks
            if day.done.all():
                break
        batches.append(simulator.totals())
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
