"""The interface that agents and baselines share, and playing it on a batch of episodes."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from mendgym.beliefs.fleet import ALL, Belief, Rows
from mendgym.envs.catalogue import ENVIRONMENTS, view_of
from mendgym.envs.faces import writable
from mendgym.envs.plant_simulator import PAID
from mendgym.envs.simulator import Day, Simulator
from mendgym.problem.costs import unit_prices
from mendgym.problem.protocol import Problem
from mendgym.problem.scenario import Scenario

# Evaluation counts its seeds up from a small number, so it never meets these.
TUNING_SEEDS = 2**48
TRAINING_SEEDS = 2**56

PASSES, P_THRESH = 30, 0.6
MAX_SKIP = 10  # days without a measurement

Totals = dict[str, np.ndarray]


class Decision(NamedTuple):
    """One day's decisions for B episodes of N components. Uncertainties lie in [0, 1]."""

    actions: np.ndarray  # (B, N), legal and within the slot's capacity
    probabilities: np.ndarray  # (B, N, 3) of hold, repair and replace
    total: np.ndarray  # (B, N)
    aleatoric: np.ndarray
    epistemic: np.ndarray

    @property
    def confidence(self) -> np.ndarray:
        """The probability of each chosen action, (B, N). Under `p_thresh` it reads N/A."""
        jobs = self.actions[:, : self.probabilities.shape[1], None]  # without a plant's orders
        return np.take_along_axis(self.probabilities, jobs, axis=-1)[..., 0]


def certain(actions: np.ndarray) -> Decision:
    """The decision of a policy that has no doubts."""
    return Decision(actions, np.eye(3)[actions], *np.zeros((3, *actions.shape)))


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

    def copy(self, rows: Rows = ALL) -> Self:
        """A policy for these episodes that goes its own way from here."""


def play(policy: Any, scenario: Problem, episodes: int, seed: int) -> Totals:
    """Each episode's totals. Episode i is the one that `env.reset(seed=seed + i)` starts."""

    def play_batch(simulator: Simulator) -> Totals:
        live_through(policy, scenario, simulator)
        return simulator.totals()

    return in_batches(play_batch, scenario, episodes, seed)


def cost_parts(totals: Totals, scenario: Any) -> dict[str, float]:
    """The mean cost of each item of the bill. A fleet's totals only count the items."""
    paid = {k.removeprefix(PAID): float(totals[k].mean()) for k in totals if k.startswith(PAID)}
    return paid or {k: float(totals[k].mean()) * cost for k, cost in unit_prices(scenario).items()}


def get_ready(policy: Any, scenario: Problem, simulator: Any) -> None:
    """Reset the policy for the simulator's episodes. Only a yardstick is told their truth."""
    policy.reset(scenario, len(simulator.episodes))
    if hasattr(policy, "be_told"):
        policy.be_told(simulator.truth())


def live_through(
    policy: Any,
    scenario: Problem,
    simulator: Simulator,
    watch: Callable[[int, Day], None] | None = None,
) -> None:
    """Start the simulator's episodes, and play them to their end. `watch` sees each step."""
    observations, masks = simulator.reset()
    get_ready(policy, scenario, simulator)
    for step in itertools.count():
        day = simulator.step(writable(policy.act(observations, masks)))
        observations, masks = day.observations, day.masks
        if watch:
            watch(step, day)
        if day.done.all():
            break


def in_batches(
    play_batch: Callable[[Any], Totals],
    scenario: Problem,
    episodes: int,
    seed: int,
    parts_at_once: int = 50_000,
) -> Totals:
    """Call `play_batch` on seeded simulators of a bounded size, and join the results."""
    # A batch that fits the processor's cache is faster.
    size = ENVIRONMENTS[scenario.env_id].bulk * scenario.n_components
    batches, batch_size = [], max(1, parts_at_once // size)
    for first in range(0, episodes, batch_size):
        simulator = simulator_of(scenario, min(batch_size, episodes - first))
        simulator.seed(seed + first)
        batches.append(play_batch(simulator))
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def simulator_of(scenario: Problem, episodes: int) -> Simulator:
    """The simulator of so many episodes of the problem."""
    return view_of(scenario, episodes).simulator
