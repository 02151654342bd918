"""A day's reward, shared out among the components that caused it."""

from typing import Any, NamedTuple

import numpy as np

from mendgym.envs.simulator import Day, Simulator
from mendgym.problem.costs import HOLD, breakdown_cost, job_cost, visit_cost


class Ledger(NamedTuple):
    """What a day's reward came from. Each array has shape (B, N) or (B, 1)."""

    executed: np.ndarray
    was_failed: np.ndarray
    is_failed: np.ndarray
    capacity: np.ndarray
    days_lived: np.ndarray


class _ByEpisode:
    """Each episode's rules, as attributes of shape (B, 1)."""

    def __init__(self, simulator: Simulator) -> None:
        self._rules, self._which = simulator.rules, simulator.episodes["rules"]

    def __getattr__(self, name: str) -> np.ndarray:
        return self._rules[name][self._which, None]


def step_with_ledger(simulator: Simulator, actions: Any) -> tuple[Day, Ledger]:
    """`simulator.step`, with a ledger that outlasts a restart."""
    was_failed, capacity = simulator.parts["failed"] > 0, simulator.capacity_today()[:, None]
    day = simulator.step(actions)
    is_failed, days_lived = simulator.parts["failed"] > 0, simulator.episodes["day"][:, None].copy()
    return day, Ledger(day.executed, was_failed, is_failed, capacity, days_lived)


def component_rewards(simulator: Simulator, ledger: Ledger) -> np.ndarray:
    """Each component's reward, (B, N). Those served share the price of the day.

    Costs add up to the fleet's. Under the paper's reward, a component that fails is charged all
    that survival would still have earned. An episode with at most one failure then adds up to its
    return, less a constant.
    """
    executed, was_failed, is_failed, capacity, day = ledger
    served = executed != HOLD
    share = served / np.maximum(1, served.sum(axis=1, keepdims=True))
    down = was_failed & ~served
    failure = is_failed & ~down

    rules = _ByEpisode(simulator)
    if simulator.scenario.reward == "cost":
        work = job_cost(rules, executed) + visit_cost(rules, share)
        return -work - breakdown_cost(rules, failure, down)
    horizon = simulator.scenario.horizon
    to_come = rules.survival_reward * (horizon - day) * (horizon + day + 1) / (2 * horizon)
    forfeit = rules.success_reward + to_come * rules.failure_ends_episode
    work = rules.fill_reward * served / np.maximum(1, capacity)
    return work - rules.work_penalty * share - (rules.failure_penalty + forfeit) * failure
