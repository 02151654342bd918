"""What the baselines share: a belief, a few numbers to tune, and the search that tunes them."""

import copy
import operator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from mendgym.beliefs.fleet import ALL, Belief, Rows
from mendgym.envs.simulator import Simulator
from mendgym.problem.scenario import Scenario
from mendgym.solvers import policy
from mendgym.solvers.policy import PASSES, TUNING_SEEDS, Decision, Totals, certain
from mendgym.solvers.search import pattern_search

_MIN_TUNING_EPISODES = 4


@dataclass
class Baseline:
    """A policy that is not learned. Its dataclass fields are the numbers that `tuned` searches."""

    belief: Belief = field(init=False, repr=False, compare=False)

    SEARCH: ClassVar[dict[str, tuple[float, float, float]]] = {}
    """The lowest value, highest value and first step of each tuned field."""
    TUNING_PARTS: ClassVar[int] = 4_000
    """Episodes × components in each trial."""

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Get ready for these episodes."""
        self.belief = Belief(scenario, n_episodes)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Today's actions. They are legal and within the slot's capacity."""
        self.belief.update(observations)
        return self.decide(masks)

    def deliberate(
        self, observations: np.ndarray, masks: np.ndarray, passes: int = PASSES
    ) -> Decision:
        """`act`, as a decision without doubt."""
        return certain(self.act(observations, masks))

    def copy(self, rows: Rows = ALL) -> Self:
        """A baseline for these episodes that goes its own way from here."""
        twin = copy.copy(self)
        twin.belief = self.belief.copy(rows)
        return twin

    def decide(self, masks: np.ndarray) -> np.ndarray:
        """The actions for the present belief."""
        raise NotImplementedError

    def play(self, scenario: Scenario, episodes: int, seed: int) -> Totals:
        """Each episode's totals, from this seed on."""
        return policy.play(self, scenario, episodes, seed)

    def live_through(self, scenario: Scenario, simulator: Simulator) -> None:
        """Start the simulator's episodes, and play them to their end."""
        policy.live_through(self, scenario, simulator)

    @property
    def settings(self) -> dict[str, float]:
        """The tuned fields."""
        return {name: getattr(self, name) for name in self.SEARCH}

    def tuned(self, scenario: Scenario, effort: float = 1.0) -> Self:
        """The best variant that a pattern search finds, on seeds that evaluation never uses.

        It minimises cost, or the share of lost episodes where a failure ends them.
        """
        parts = effort * self.TUNING_PARTS * min(1, 60 / scenario.horizon)
        episodes = max(_MIN_TUNING_EPISODES, round(parts / scenario.n_components**0.85 / 4**0.15))

        def moved(name: str, value: float, steps: float) -> float:
            low, high, step = self.SEARCH[name]
            return min(high, max(low, value + steps * step))

        def loss(values: dict[str, Any], count: int = episodes, seed: int = TUNING_SEEDS) -> float:
            return _loss(replace(self, **values).play(scenario, count, seed), scenario)

        sizes = (1, 1, 0.5, 0.5, 0.25) if effort >= 1 else (1, 0.5)
        finalists = pattern_search(self.settings, moved, loss, operator.lt, sizes)
        best: dict[str, Any] = finalists[-1]
        if effort >= 1 and len(finalists) > 1:
            best = min(finalists, key=lambda own: loss(own, 4 * episodes, TUNING_SEEDS + episodes))
        return replace(self, **best)


def _loss(totals: dict[str, np.ndarray], scenario: Scenario) -> float:
    if not scenario.failure_ends_episode:
        return float(totals["cost"].mean())
    # Where nearly every episode is lost, lasting longer still shows the way.
    lost = ~totals["success"]
    shortfall = 1 - totals["days"] / scenario.horizon
    return float(np.mean(lost + 0.1 * shortfall + 1e-5 * totals["cost"] / scenario.n_components))
