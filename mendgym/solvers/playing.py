"""Whole episodes of a fleet's baseline in one compiled call.

Tuning plays small batches, where a day takes longer in Python than in compiled code. Without
Python's lock, a second thread can also do this while the first one imports torch.
"""

from typing import Any

import numpy as np

from mendgym.beliefs.fleet import Belief, keep_the_first, take_in_day
from mendgym.compiling import compiled
from mendgym.envs import dynamics
from mendgym.envs.simulator import Simulator
from mendgym.problem.costs import HOLD
from mendgym.solvers.planner.cost_to_go import Tables
from mendgym.solvers.planner.lookahead import APPRAISAL, appraise_rows, urgency
from mendgym.solvers.thresholds import Limits, serve_due


def play_out(
    simulator: Simulator, belief: Belief, limits: Limits | None, tables: Tables | None
) -> None:
    """Start the episodes and play them to their end, by a rule's limits or a planner's tables."""
    known = (belief.rules, belief.which, belief.components, belief.calendar)
    _play(simulator.state(), known, *simulator.reset(), limits, tables)


@compiled
def _play(
    world: tuple, known: tuple, observations: Any, masks: Any, limits: Any, tables: Any
) -> None:
    (rules, _, fleets, calendar), shape = known, known[2].shape
    actions, executed = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    priority, outcome = np.zeros(shape), np.zeros((3, len(fleets)))
    is_new, all_rows = np.ones(len(fleets), np.bool_), np.ones(len(fleets), np.bool_)
    while not outcome[2].all():
        take_in_day(*known, world[-1], observations, is_new)
        is_new[:], actions[:] = False, HOLD
        if limits is not None:
            serve_due(rules, fleets, calendar, limits, actions, priority)
        if tables is not None:
            appraisal = np.zeros(shape, APPRAISAL)
            appraise_rows(rules, tables, fleets, calendar, all_rows, appraisal)
            priority = urgency(appraisal)
            for b, i in np.ndindex(shape):
                actions[b, i] = appraisal[b, i]["action"]
        keep_the_first(calendar, priority, actions)
        dynamics.step(*world, actions, False, observations, masks, executed, outcome)
