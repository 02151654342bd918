"""How far a planned job can move at little cost, and what waiting for the next slot would cost."""

import math
from typing import Any

import numpy as np

from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, compiled, inner, record
from mendgym.problem import places
from mendgym.problem.costs import HOLD, INSPECT, REPLACE, job_cost
from mendgym.problem.site import NONE, Site
from mendgym.solvers.plant.appraisal import Today, appraise, next_stage
from mendgym.solvers.plant.options import Desk, daily_loss, survey
from mendgym.solvers.plant.tables import Assumptions, Tables

LITTLE = 0.05
"""A move costs little while it is under this share of the job's own price and overhead."""

# `own_costs` are those of a visit or a set-up that the job shares with no other. Money is in the
# planner's units. `earliest` and `latest` are days, and `cost_of_delay` is NaN if no slot follows.
MOVE = record(
    ["own_costs", "cost_of_delay"], ["stage", "asset", "action", "earliest", "latest", "is_stuck"]
)


def find_moves(model: tuple, beliefs: list[Any], actions: Array, moves: Array) -> None:
    """Fill in `moves`, given the plan's belief (one episode) and its `actions` at each stage."""
    known = (np.concatenate([getattr(b, name) for b in beliefs]) for name in _KNOWN)
    _find(model, tuple(known), actions, moves)


_KNOWN = ("components", "stores", "arriving")


@inner
def _take_in_slots(today: Today, move: Record, stage: int) -> None:
    """Widen the window to the stage's slots that take the job."""
    for slot in places.slots_of(today.site, today.tables.stage_steps[stage]):
        if places.fits(today.site.assets[move.asset], move.action, slot, slot):
            move.earliest, move.latest = min(move.earliest, slot.day), max(move.latest, slot.day)


@inner
def _has_slot(today: Today, move: Record, stage: int) -> bool:
    asset, step, found = today.site.assets[move.asset], today.tables.stage_steps[stage], False
    for slot in places.slots_of(today.site, step):
        found |= places.fits(asset, move.action, slot, slot)
    return found and places.pin_of(today.site, asset, step) == NONE


@inner
def _saving(today: Today, desk: Desk, move: Record, stage: int) -> float:
    """What the job saves today, against leaving the asset alone until `stage`."""
    i = np.int64(move.asset)
    cost, days, _ = appraise(today, i, np.int64(move.action), next_stage(today, i))
    held, days_held, _ = appraise(today, i, HOLD, stage)
    return held - cost + daily_loss(today, desk, i) * (days_held - days)


@inner
def _little(asset: Record, action: int) -> float:
    return LITTLE * (job_cost(asset, action) + asset.job_overhead * (action != INSPECT))


@inner
def _look_later(today: Today, desk: Desk, move: Record, actions: Array) -> None:
    move.cost_of_delay = math.nan
    for stage in range(move.stage + 1, len(actions)):
        if _has_slot(today, move, stage):
            cost = max(0.0, _saving(today, desk, move, stage) - move.own_costs)
            move.cost_of_delay = cost if math.isnan(move.cost_of_delay) else move.cost_of_delay
            if cost > _little(today.site.assets[move.asset], move.action):
                return
            if actions[stage, move.asset] == HOLD:
                _take_in_slots(today, move, stage)
        if actions[stage, move.asset] != HOLD and not math.isnan(move.cost_of_delay):
            return


@inner
def _look_earlier(today: Today, desk: Desk, move: Record, stage: int, action: int) -> None:
    """Try the job at this earlier stage, at which the plan has `action`."""
    asset, i = today.site.assets[move.asset], np.int64(move.asset)
    lacks_spare = (
        move.action == REPLACE and asset.part != NONE and today.stores[asset.part].free < 1
    )
    move.is_stuck = action != HOLD or lacks_spare
    if not move.is_stuck and _has_slot(today, move, stage):
        is_allowed = places.may_ask(today.site, asset, today.beliefs[i], move.action, today.step)
        cost = -_saving(today, desk, move, next_stage(today, i))
        move.is_stuck = not is_allowed or cost > _little(asset, move.action)
        if not move.is_stuck:
            _take_in_slots(today, move, stage)


@compiled
def _find(model: tuple, known: tuple, actions: Array, moves: Array) -> None:
    site, tables, desk = borrow(Site(*model[0])), borrow(Tables(*model[1])), borrow(Desk(*model[3]))
    assumptions, (beliefs, stores, arriving) = Assumptions(*model[2]), known
    for s in range(len(actions) - 1, -1, -1):
        step = tables.stage_steps[s]
        own = Today(site, tables, assumptions, step, beliefs[s], stores[s], arriving[s], model[4])
        today = borrow(own)
        survey(today, desk)
        for move in moves:
            if move.stage == s:
                _take_in_slots(today, move, s)
                _look_later(today, desk, move, actions)
            elif move.stage > s and not move.is_stuck:
                _look_earlier(today, desk, move, s, actions[s, move.asset])
