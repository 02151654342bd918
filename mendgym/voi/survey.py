"""What the surrogate is told about a plan. None of it depends on the fleet's size or units."""

from typing import NamedTuple

import numpy as np

from mendgym.agents import features
from mendgym.agents.features import COMPONENT_FEATURES, FLEET_FEATURES
from mendgym.agents.lookahead import appraise, shared_tables
from mendgym.agents.policy import Planning
from mendgym.agents.uncertainty import Decision
from mendgym.envs import Scenario
from mendgym.envs.simulator import Simulator
from mendgym.planning.projection import PlannedDay, project
from mendgym.voi.savings import expected_saving

MAX_SKIP = 10
PLAN_FEATURES = 10
DAY_FEATURES = 10 + FLEET_FEATURES + 3 * COMPONENT_FEATURES
UNCERTAINTY = 1  # its place among a plan's features


class Survey(NamedTuple):
    """B plans, each made on a day with fresh estimates."""

    plans: np.ndarray  # (B, PLAN_FEATURES): a flag, the mean uncertainty, and the fleet's state
    days: (
        np.ndarray
    )  # (B, days ahead, DAY_FEATURES): a slot flag, ..., the uncertainty from then on
    savings: np.ndarray  # (B, days ahead) in `money_unit`, if they were asked for


def survey(
    policy: Planning,
    simulator: Simulator,
    today: Decision,
    days_ahead: int,
    generator: np.random.Generator | None = None,
) -> Survey:
    """Plan to the horizon, and sum up each plan and its next days.

    Given a generator, also work out what a first new measurement on each of those days would save.
    """
    count = len(today.actions)
    days = np.zeros((count, days_ahead, DAY_FEATURES), np.float32)
    sums, slots = np.zeros((3, count)), np.zeros(count)
    savings, passed = np.zeros((count, days_ahead), np.float32), np.zeros((2, count, days_ahead))
    for offset, day in enumerate(project(policy, simulator, today)):
        has_slot, decision = day.capacity > 0, day.decision
        parts = (decision.total, decision.epistemic, decision.actions > 0)
        sums += has_slot * np.array([part.mean(axis=1) for part in parts])
        slots += has_slot
        passed[:, :, offset:] = np.array([sums[0], slots])[..., None]
        if 1 <= offset <= days_ahead:
            rows = np.flatnonzero(has_slot)
            days[rows, offset - 1, :-2] = _describe_day(day, rows)
            if generator is not None and len(rows):
                saved = expected_saving(day.belief.copy(rows), decision.actions[rows], generator)
                savings[rows, offset - 1] = saved / money_unit(simulator.scenario)
    slots_left = slots[:, None] - passed[1]
    days[..., -2] = np.tanh(slots_left / 20)
    days[..., -1] = (sums[0, :, None] - passed[0]) / np.maximum(slots_left, 1)
    components = policy.belief.components
    life, days_left = components["nominal"], policy.belief.calendar[:, -1, 0]
    plans = [
        np.ones(count),
        *(sums / np.maximum(slots, 1)),  # ppdm Eq. 16, over the plan's decisions
        (components["rul"] / life).mean(axis=1),
        (components["rul"] / life).min(axis=1),
        (components["std"] / life).mean(axis=1),
        (today.actions > 0).mean(axis=1),
        np.tanh(days_left / life.mean(axis=1)),
        np.tanh(slots / 20),
    ]
    return Survey(np.stack(plans, axis=1).astype(np.float32), days, savings)


def money_unit(scenario: Scenario) -> float:
    """What the surrogate counts savings in: 1 for four components at the default costs."""
    jobs = scenario.repair_cost + scenario.replacement_cost + scenario.workday_cost
    return max(1e-9, jobs / 6) * scenario.n_components / 4


def _describe_day(day: PlannedDay, rows: np.ndarray) -> np.ndarray:
    belief, decision = day.belief, day.decision
    appraisal = appraise(belief, [shared_tables(belief.scenario)])
    components, fleet, _ = features.features(belief, appraisal, rows)
    served, total = decision.actions[rows] > 0, decision.total[rows]
    doubt = belief.components["std"][rows] / belief.components["nominal"][rows]
    own = [
        np.ones(len(rows)),
        served.any(axis=1),
        served.mean(axis=1),
        (decision.actions[rows] == 2).mean(axis=1),
        total.mean(axis=1),
        total.max(axis=1),
        (doubt * served).mean(axis=1),
        (doubt * total).mean(axis=1),
    ]
    pooled = [components.mean(axis=1), components.min(axis=1), components.max(axis=1)]
    return np.hstack([np.stack(own, axis=1), fleet, *pooled])
