"""Live through the horizon, measuring only when a rule says so."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mendgym.agents import Agent
from mendgym.beliefs.fleet import unmeasured
from mendgym.envs import Scenario
from mendgym.envs.simulator import Simulator
from mendgym.errors import InputError, check_known
from mendgym.evaluation.scoring import check_episodes, summarise
from mendgym.evaluation.statistics import mean_interval
from mendgym.planning.projection import branch
from mendgym.solvers.policy import P_THRESH, Decision, Planning, in_batches
from mendgym.threads import one_thread
from mendgym.voi import rules
from mendgym.voi.surrogate import WINDOW, Surrogate
from mendgym.voi.survey import MAX_SKIP, PLAN_FEATURES, UNCERTAINTY, money_unit, survey

logger = logging.getLogger(__name__)

OnNA = Literal["likeliest", "hold", "measure"]
ON_NA = ("likeliest", "hold", "measure")


class Daily:
    """A rule for when to measure. Day 0 is measured under every rule."""

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Get ready for these episodes."""

    def due(self, day: int, has_slot: np.ndarray) -> np.ndarray:
        """Which episodes (B,) are measured today."""
        return np.ones_like(has_slot)

    def replan(
        self, day: int, rows: np.ndarray, policy: Planning, world: Simulator, today: Decision
    ) -> None:
        """Learn of today's decisions, of which those in `rows` had fresh estimates."""


class SlotDays(Daily):
    """On every day with a slot."""

    def due(self, day: int, has_slot: np.ndarray) -> np.ndarray:
        return has_slot.copy()


@dataclass
class Fixed(Daily):
    """`count` times, evenly over the horizon."""

    count: int

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Spread the days."""
        self.days = {round(k * scenario.horizon / self.count) for k in range(self.count)}

    def due(self, day: int, has_slot: np.ndarray) -> np.ndarray:
        return np.full_like(has_slot, day in self.days)


@dataclass
class Predicted(Daily):
    """By the surrogate: on money at this `price`, or without one on uncertainty."""

    surrogate: Surrogate
    limit: int
    price: float | None

    def reset(self, scenario: Scenario, n_episodes: int) -> None:
        """Forget the past plans."""
        self.scenario = scenario
        self.next_day = np.zeros(n_episodes, int)
        self.windows = np.zeros((n_episodes, WINDOW, PLAN_FEATURES), np.float32)

    def due(self, day: int, has_slot: np.ndarray) -> np.ndarray:
        return self.next_day <= day

    def replan(
        self, day: int, rows: np.ndarray, policy: Planning, world: Simulator, today: Decision
    ) -> None:
        """Plan to the horizon where the estimates are fresh, and set the next measurement."""
        self.windows = np.pad(self.windows[:, 1:], [(0, 0), (0, 1), (0, 0)])
        if not len(rows):
            return
        own = Decision(*(part[rows] for part in today))
        ahead = self.surrogate.days_ahead
        plans, days, _ = survey(policy.copy(rows), branch(world, rows), own, ahead)
        self.windows[rows, -1] = plans
        days = days[:, : max(self.limit, MAX_SKIP)]
        uncertainty, savings = self.surrogate.predict(self.windows[rows], days)
        if self.price is None:
            wait = rules.wait_by_entropy(plans[:, UNCERTAINTY], uncertainty, self.limit)
        else:
            days_left = np.full(len(rows), self.scenario.horizon - day)
            money = savings * money_unit(self.scenario)
            usual = rules.usual_savings(self.surrogate, self.scenario)
            wait = rules.wait_by_value(money, self.price, days_left, self.limit, usual)
        self.next_day[rows] = day + wait


@one_thread()
def live(
    policy: Planning,
    scenario: Scenario,
    rule: Daily,
    episodes: int,
    seed: int,
    p_thresh: float = P_THRESH,
    on_na: OnNA = "likeliest",
) -> dict[str, np.ndarray]:
    """Each episode's totals, with its `acquisitions`, `slot_days` and `na_days`.

    A failure and the work done are seen without measuring. On a day with a decision under
    `p_thresh`, the `likeliest` actions are carried out; or those decisions become `hold`; or the
    fleet is first measured, if it was not (`measure`).
    """
    check_known("on_na: unknown choice", ON_NA, on_na)
    if not 0 <= p_thresh <= 1:
        raise InputError(f"p_thresh: must be from 0 to 1, got {p_thresh}")

    def play(world: Simulator) -> dict[str, np.ndarray]:
        observations, masks = world.reset()
        policy.reset(scenario, len(masks))
        rule.reset(scenario, len(masks))
        counts, capacities = np.zeros((3, len(masks)), int), world.capacities()
        for day in range(scenario.horizon):
            running = world.episodes["done"] == 0
            has_slot = (capacities[:, day] > 0) & running
            measured = rule.due(day, has_slot) | (day == 0)
            seen = unmeasured(observations, scenario.n_components, ~measured)
            doubted = np.zeros_like(measured)
            if on_na == "measure":
                doubted = (policy.copy().deliberate(seen, masks).confidence < p_thresh).any(axis=1)
                measured |= doubted
                seen = unmeasured(observations, scenario.n_components, ~measured)
            decision = policy.deliberate(seen, masks)
            unsure = decision.confidence < p_thresh
            if on_na == "hold":
                decision = decision._replace(actions=decision.actions * ~unsure)
            rule.replan(day, np.flatnonzero(measured & running), policy, world, decision)
            counts += np.array([measured, has_slot, unsure.any(axis=1) | doubted]) & running
            observations, masks = world.step(decision.actions)[:2]
        names = ("acquisitions", "slot_days", "na_days")
        return world.totals() | dict(zip(names, counts, strict=True))

    return in_batches(play, scenario, episodes, seed, parts_at_once=10_000)


def evaluate_voi(
    agent: Agent,
    scenario: Scenario | None = None,
    *,
    episodes: int = 1000,
    seed: int = 0,
    price: float | None = None,
    limit: int = MAX_SKIP,
    p_thresh: float = P_THRESH,
    on_na: OnNA = "likeliest",
    surrogate: Surrogate | None = None,
    other_prices: Sequence[float] = (),
) -> dict[str, dict[str, Any]]:
    """Compare `daily`, `slot_days`, `fixed`, `entropy` and `value` on the same episodes.

    `cost` leaves out the price of measuring, and `cost_with_measuring` adds it. `difference` is a
    rule's cost less that of `value`, paired by episode. `other_prices` add `value@PRICE` rules.
    """
    if agent.task.family != "fleet":
        raise InputError(f"evaluate_voi is for fleets; for {agent.env_id} use evaluate_inspections")
    scenario, surrogate = scenario or agent.scenario, surrogate or rules.required_surrogate(agent)
    check_episodes(episodes, seed)
    rules.check_limit(limit, surrogate)
    price = rules.checked_price(price, scenario)

    def run(name: str, rule: Daily) -> dict[str, np.ndarray]:
        logger.info("Measuring by the rule %s.", name)
        return live(agent, scenario, rule, episodes, seed, p_thresh, on_na)

    value = run("value", Predicted(surrogate, limit, price))
    wanted = value["acquisitions"].mean()
    # Episodes that end early are measured less, so the count may have to rise.
    for count in range(math.ceil(wanted), scenario.horizon + 1):
        if (fixed := run("fixed", Fixed(count)))["acquisitions"].mean() >= wanted:
            break
    totals = {
        "daily": run("daily", Daily()),
        "slot_days": run("slot_days", SlotDays()),
        "fixed": fixed,
        "entropy": run("entropy", Predicted(surrogate, limit, None)),
        "value": value,
    }
    for other in other_prices:
        name = f"value@{other:g}"
        totals[name] = run(name, Predicted(surrogate, limit, rules.checked_price(other, scenario)))
    return {
        name: summarise(own, scenario, None if name == "value" else value)
        | {
            "acquisitions_interval": mean_interval(own["acquisitions"]),
            "cost_with_measuring": float((own["cost"] + price * own["acquisitions"]).mean()),
            "measurement_price": price,
        }
        for name, own in totals.items()
    }
