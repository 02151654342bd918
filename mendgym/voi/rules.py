"""When to measure next: the paper's rule on uncertainty, and one on money."""

import math
from typing import Any

import numpy as np

from mendgym import storage
from mendgym.agents import Agent
from mendgym.envs import Scenario
from mendgym.envs.simulator import Simulator
from mendgym.errors import InputError, warn
from mendgym.planning.schedule import Advice
from mendgym.threads import one_thread
from mendgym.voi.surrogate import WINDOW, Surrogate, load_surrogate
from mendgym.voi.survey import MAX_SKIP, PLAN_FEATURES, money_unit, survey

_DEFAULT_PRICE = 0.17  # gives Fleet-v0 about 7 measurements, on tuning seeds
# A predicted saving takes every later day to be measured, so the true loss from skipping is larger.
_LASTING = 3.0  # on tuning seeds of Fleet-v0


def checked_price(price: float | None, scenario: Scenario) -> float:
    """The price of measuring the fleet once. The default scales with its size and costs."""
    if price is not None and not 0 <= price < math.inf:
        raise InputError(f"measurement price: must be 0 or more, got {price}")
    return _DEFAULT_PRICE * money_unit(scenario) if price is None else float(price)


def check_limit(limit: int, surrogate: Surrogate) -> None:
    """Refuse to skip further than the surrogate sees."""
    if not 0 <= limit <= surrogate.days_ahead:
        raise InputError(
            f"max skip: must be from 0 to {surrogate.days_ahead}, the days that the surrogate "
            f"predicts; got {limit}. `mendgym train-voi --max-skip` trains one that sees further."
        )


def wait_by_entropy(today: np.ndarray, predicted: np.ndarray, limit: int) -> np.ndarray:
    """Days (B,) until a new plan is expected to be surer than today's (ppdm Eq. 15–17)."""
    positive = today[:, None] > predicted[:, :limit]
    return 1 + np.column_stack([positive, np.ones(len(today), bool)]).argmax(axis=1)


def wait_by_value(
    savings: np.ndarray,
    price: float,
    days_left: np.ndarray,
    limit: int,
    usual: np.ndarray | None = None,
) -> np.ndarray:
    """Days (B,) until the first on which measuring is worth more than any further wait.

    Waiting forgoes each skipped day's saving, and shortens the time that is left. That time costs
    as much per day as the best even interval does, given the `usual` savings by day. Without
    those, it costs only the measurements that the limit forces.
    """
    waits = np.arange(1, limit + 2)
    forgone = np.pad(savings[:, :limit].cumsum(axis=1), [(0, 0), (1, 0)])
    left = days_left[:, None] - waits
    if usual is None:
        intervals = np.maximum(0, left / (limit + 1))
        # Far from the horizon, later choices blur how many whole intervals will fit.
        later = price * np.where(intervals > 2, intervals + 0.5, np.ceil(intervals))
    else:
        rate = ((_LASTING * np.append(0, usual[:limit]).cumsum() + price) / waits).min()
        forgone, later = _LASTING * forgone, (left > 0) * np.maximum(price, rate * left + price / 2)
    return limit + 1 - (forgone + later)[:, ::-1].argmin(axis=1)


def usual_savings(surrogate: Surrogate, scenario: Scenario) -> np.ndarray | None:
    """In the scenario's money. A surrogate of version 0.1.0 does not know them."""
    return None if surrogate.usual is None else money_unit(scenario) * np.array(surrogate.usual)


def surrogate_of(agent: object) -> Surrogate | None:
    """The surrogate in the agent's folder, if there is one and it was trained on these weights."""
    if not isinstance(agent, Agent) or not agent.folder:
        return None
    if not storage.holds(agent.folder, "surrogate"):
        return None
    surrogate = load_surrogate(agent.folder)
    if surrogate.agent == agent.fingerprint():
        return surrogate
    warn(
        f"{agent.folder}: the agent has changed since its VoI surrogate was trained. Train that "
        f"again with: mendgym train-voi {agent.folder} --force"
    )
    return None


def required_surrogate(agent: Agent) -> Any:
    """`surrogate_of`, or an error that says how to get one."""
    if (surrogate := surrogate_of(agent)) is None:
        raise InputError(
            f"the agent has no VoI surrogate. Train one: mendgym train-voi {agent.folder or 'RUN'}"
        )
    return surrogate


@one_thread()
def advise(
    agent: object,
    scenario: Scenario,
    *,
    price: float | None = None,
    limit: int = MAX_SKIP,
    surrogate: Surrogate | None = None,
) -> Advice | None:
    """For a scenario with today's status and slots. `None` if the policy has no surrogate."""
    price, surrogate = checked_price(price, scenario), surrogate or surrogate_of(agent)
    if surrogate is None or not isinstance(agent, Agent):
        return None
    check_limit(limit, surrogate)
    simulator = Simulator(scenario)
    agent.reset(scenario, 1)
    today = survey(agent, simulator, agent.deliberate(*simulator.reset()), surrogate.days_ahead)
    windows = np.zeros((1, WINDOW, PLAN_FEATURES), np.float32)
    windows[:, -1] = today.plans
    uncertainty, savings = surrogate.predict(windows, today.days[:, : max(limit, MAX_SKIP)])
    savings = savings * money_unit(scenario)
    usual = usual_savings(surrogate, scenario)
    day = int(wait_by_value(savings, price, np.array([scenario.horizon]), limit, usual)[0])
    within = day < scenario.horizon
    return Advice(day if within else None, day > limit, price, savings[0], uncertainty[0])
