"""What the surrogate is told about a plan. None of it depends on the fleet's size or units."""

from typing import NamedTuple

import numpy as np

from mendgym.agents import features
from mendgym.agents.features import COMPONENT_FEATURES, FLEET_FEATURES
from mendgym.envs import Scenario
from mendgym.envs.layout import Layout
from mendgym.envs.simulator import Simulator
from mendgym.planning.projection import PlannedDay, as_foreseen, project
from mendgym.problem.costs import REPLACE, cost_unit
from mendgym.solvers.planner.lookahead import appraise, shared_tables
from mendgym.solvers.policy import MAX_SKIP as MAX_SKIP
from mendgym.solvers.policy import Decision, Planning
from mendgym.voi.savings import expected_saving

# The surrogate's inputs, which are part of its saved format.
PLAN = Layout.of(
    *("made", "uncertainty", "epistemic", "served", "mean_rul", "least_rul", "doubt"),
    *("served_today", "days_left", "slots"),
)
_POOLED = {"fleet": FLEET_FEATURES, "components": 3 * COMPONENT_FEATURES}
DAY = Layout(has_slot=(), work=7, **_POOLED, slots_left=(), standing_uncertainty=())
PLAN_FEATURES, DAY_FEATURES, UNCERTAINTY = PLAN.size, DAY.size, PLAN["uncertainty"]


class Survey(NamedTuple):
    """B plans, each made on a day with fresh estimates."""

    plans: np.ndarray  # (B, PLAN_FEATURES)
    days: np.ndarray  # (B, days ahead, DAY_FEATURES)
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
    ahead, sums, slots = DAY.named(days), np.zeros((3, count)), np.zeros(count)
    savings, passed = np.zeros((count, days_ahead), np.float32), np.zeros((2, count, days_ahead))
    for offset, day in enumerate(project(policy, as_foreseen(simulator), today)):
        has_slot, decision = day.capacity > 0, day.decision
        parts = (decision.total, np.nan_to_num(decision.epistemic), decision.actions > 0)
        sums += has_slot * np.array([part.mean(axis=1) for part in parts])
        slots += has_slot
        passed[:, :, offset:] = np.array([sums[0], slots])[..., None]
        if 1 <= offset <= days_ahead:
            rows = np.flatnonzero(has_slot)
            _describe_day(day, rows, ahead[:, offset - 1])
            if generator is not None and len(rows):
                saved = expected_saving(day.belief.copy(rows), decision.actions[rows], generator)
                savings[rows, offset - 1] = saved / money_unit(simulator.scenario)
    slots_left = slots[:, None] - passed[1]
    ahead["slots_left"] = np.tanh(slots_left / 20)
    ahead["standing_uncertainty"] = (sums[0, :, None] - passed[0]) / np.maximum(slots_left, 1)
    components = policy.belief.components
    life, days_left = components["nominal"], policy.belief.days_left
    plans, left = np.ones((count, PLAN_FEATURES), np.float32), components["rul"] / life
    plan = PLAN.named(plans)
    # ppdm Eq. 16, over the plan's decisions
    plan["uncertainty"], plan["epistemic"], plan["served"] = sums / np.maximum(slots, 1)
    plan["mean_rul"], plan["least_rul"] = left.mean(axis=1), left.min(axis=1)
    plan["doubt"] = (components["std"] / life).mean(axis=1)
    plan["served_today"] = (today.actions > 0).mean(axis=1)
    plan["days_left"], plan["slots"] = np.tanh(days_left / life.mean(axis=1)), np.tanh(slots / 20)
    return Survey(plans, days, savings)


def money_unit(scenario: Scenario) -> float:
    """What the surrogate counts savings in: 1 for four components at the default costs."""
    return float(cost_unit(scenario)) * scenario.n_components / 4


def _describe_day(day: PlannedDay, rows: np.ndarray, out: np.ndarray) -> None:
    belief, decision = day.belief, day.decision
    appraisal = appraise(belief, [shared_tables(belief.scenario)])
    components, fleet, _ = features.features(belief, appraisal, rows)
    served, total = decision.actions[rows] > 0, decision.total[rows]
    doubt = belief.components["std"][rows] / belief.components["nominal"][rows]
    work = [
        served.any(axis=1),
        served.mean(axis=1),
        (decision.actions[rows] == REPLACE).mean(axis=1),
        total.mean(axis=1),
        total.max(axis=1),
        (doubt * served).mean(axis=1),
        (doubt * total).mean(axis=1),
    ]
    pooled = [components.mean(axis=1), components.min(axis=1), components.max(axis=1)]
    out["has_slot"][rows], out["work"][rows] = 1, np.stack(work, axis=1)
    out["fleet"][rows], out["components"][rows] = fleet, np.hstack(pooled)
