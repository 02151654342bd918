"""A day's reward, shared out among the components that caused it."""

from typing import Any, NamedTuple

import numpy as np

from mendgym.envs.records import HOLD, REPAIR, REPLACE
from mendgym.envs.simulator import Day, Simulator


class Ledger(NamedTuple):
    """What a day's reward came from. Each array has shape (B, N) or (B, 1)."""

    executed: np.ndarray
    was_failed: np.ndarray
    is_failed: np.ndarray
    capacity: np.ndarray
    days_lived: np.ndarray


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

    def rule(name: str) -> np.ndarray:
        return simulator.rules[name][simulator.episodes["rules"], None]

    if simulator.scenario.reward == "cost":
        work = rule("repair_cost") * (executed == REPAIR) + rule("workday_cost") * share
        work += rule("replacement_cost") * (executed == REPLACE)
        return -work - rule("failure_cost") * failure - rule("downtime_cost") * down
    horizon = simulator.scenario.horizon
    to_come = rule("survival_reward") * (horizon - day) * (horizon + day + 1) / (2 * horizon)
    forfeit = rule("success_reward") + to_come * rule("failure_ends_episode")
    work = rule("fill_reward") * served / np.maximum(1, capacity)
    return work - rule("work_penalty") * share - (rule("failure_penalty") + forfeit) * failure
