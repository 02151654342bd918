"""How far a planned job can move at little cost, and what waiting for the next slot would cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, record
from mendgym.laws.cohorts import Beliefs
from mendgym.problem import places
from mendgym.problem.costs import HOLD, INSPECT, REPLACE, job_cost
from mendgym.problem.site import NONE
from mendgym.solvers.plant.appraisal import Appraiser, Today
from mendgym.solvers.plant.choice import chances_needed

LITTLE = 0.05
"""A move costs little while it is under this share of the job's own price and overhead."""

# `own_costs` are those of a visit or a set-up that the job shares with no other. Money is in the
# planner's units. `earliest` and `latest` are days, and `cost_of_delay` is NaN if no slot follows.
WINDOW = record(["own_costs", "cost_of_delay"], ["stage", "asset", "action", "earliest", "latest"])


class Known(NamedTuple):
    """What a plan knows at each of its S stages, before the day's work."""

    beliefs: Sequence[Beliefs]  # of one episode each
    stores: Sequence[Array]  # (K,) each
    # (1, K, T + 1). One array serves all, as no stage looks beyond the arrival of its own order.
    arriving: Array


def find_windows(known: Appraiser, plan: Known, actions: Array, windows: Array) -> None:
    """Fill in `windows`, given what the plan knows and its `actions` at each stage."""
    search = _Search(known, plan, windows)
    everyone = np.arange(len(windows))
    search.widen(everyone, windows["stage"])
    search.look_later(everyone, actions)
    search.look_earlier(everyone, actions)


class _Search:
    """Moves all jobs one stage at a time. The stages of the plan are the episodes of a batch."""

    def __init__(self, known: Appraiser, plan: Known, windows: Array) -> None:
        site, steps = known.site, known.model.stages.step[:-1]
        self.site, self.steps, self.windows = site, steps, windows
        beliefs = Beliefs.joined(plan.beliefs)
        beliefs.records["action"] = HOLD
        self.today = Today(known, steps[:, None], beliefs, np.array(plan.stores), plan.arriving)
        is_moved = np.isin(np.arange(len(site.assets)), windows["asset"])
        needed = chances_needed(self.today, np.broadcast_to(is_moved, beliefs.records.shape))
        self.daily_loss = known.downtime_cost + known.group_loss * needed
        assets, jobs = site.assets.view(np.recarray), np.arange(INSPECT + 1)[:, None]
        little = LITTLE * (job_cost(assets, jobs) + assets.job_overhead * (jobs != INSPECT))
        self.little = little[windows["action"], windows["asset"]]
        patterns, self.pattern = np.unique(
            site.slots["pattern"], return_index=True, return_inverse=True
        )[1:]
        self.fits = places.fitting(site.assets, site.slots[patterns])
        self.is_pinned = np.zeros((len(site.steps), len(assets)), bool)
        self.is_pinned[site.pins["step"], np.repeat(np.arange(len(assets)), assets.pins)] = True

    def slot_days(self, rows: Array, stages: Array) -> tuple[Array, Array]:
        """The first and the last day with a slot for the job at the stage. The last may be −1."""
        own, first_slots = self.windows[rows], self.site.steps["first_slot"]
        first, end = first_slots[self.steps[stages]], first_slots[self.steps[stages] + 1]
        slots = np.minimum(first + np.arange((end - first).max(initial=1))[:, None], end - 1)
        fits, days = (
            self.fits[own["asset"], self.pattern[slots], own["action"]],
            self.site.slots["day"][slots],
        )
        return np.where(fits, days, self.site.rules[0]["horizon"]).min(axis=0), np.where(
            fits, days, NONE
        ).max(axis=0)

    def has_slot(self, rows: Array, stages: Array) -> Array:
        is_pinned = self.is_pinned[self.steps[stages], self.windows["asset"][rows]]
        return (self.slot_days(rows, stages)[1] != NONE) & ~is_pinned

    def widen(self, rows: Array, stages: Array) -> None:
        first, last = self.slot_days(rows, stages)
        np.minimum.at(self.windows["earliest"], rows, first)
        np.maximum.at(self.windows["latest"], rows, last)

    def saving(self, rows: Array, stages: Array, until: Array | None = None) -> Array:
        """What the job saves at a stage, against waiting for the next slot or `until` a later."""
        asset, action = self.windows["asset"][rows], self.windows["action"][rows]
        following = self.today.next_stage[stages, asset]
        cost, days, *_ = self.today.cost(stages, asset, action, following)
        held, days_held, *_ = self.today.cost(
            stages, asset, HOLD, following if until is None else until
        )
        return held - cost + self.daily_loss[stages, asset] * (days_held - days)

    def look_later(self, rows: Array, actions: Array) -> None:
        own, delay = self.windows, self.windows["cost_of_delay"]
        stages, delay[:] = own["stage"].copy(), np.nan
        while len(rows := rows[stages[rows] + 1 < len(actions)]):
            stages[rows] += 1
            has_slot, is_busy = (
                self.has_slot(rows, stages[rows]),
                actions[stages[rows], own["asset"][rows]] != HOLD,
            )
            tried, is_dear = rows[has_slot], np.zeros(len(rows), bool)
            cost = np.maximum(
                0, self.saving(tried, own["stage"][tried], stages[tried]) - own["own_costs"][tried]
            )
            delay[tried], is_dear[has_slot] = (
                np.where(np.isnan(delay[tried]), cost, delay[tried]),
                cost > self.little[tried],
            )
            free = rows[has_slot & ~is_dear & ~is_busy]
            self.widen(free, stages[free])
            rows = rows[~is_dear & ~(is_busy & ~np.isnan(delay[rows]))]

    def look_earlier(self, rows: Array, actions: Array) -> None:
        own, site, beliefs = self.windows, self.site, self.today.beliefs.records
        free_spares = np.column_stack([self.today.stores["free"], np.ones(len(actions))])
        stages, has_pins = own["stage"].copy(), site.assets["pins"][own["asset"]] > 0
        while len(rows := rows[stages[rows] > 0]):
            stages[rows] -= 1
            stage, asset, action = stages[rows], own["asset"][rows], own["action"][rows]
            lacks_spare = (action == REPLACE) & (free_spares[stage, site.assets["part"][asset]] < 1)
            goes_on = (actions[stage, asset] == HOLD) & ~lacks_spare
            is_tried = goes_on & self.has_slot(rows, stage)
            state, tried = beliefs[stage[is_tried], asset[is_tried]], rows[is_tried]
            terms = site.assets[["max_repairs", "inspectable"]].view(np.recarray)[asset[is_tried]]
            is_fine = places.can_take(terms, state.view(np.recarray), action[is_tried])
            is_fine &= state["back_on"] <= site.steps["day"][self.steps[stages[tried]]]
            is_fine &= -self.saving(tried, stages[tried]) <= self.little[tried]
            for k in np.flatnonzero(is_fine & has_pins[tried]):
                job = site.assets[own["asset"][tried[k]]], state[k], int(own["action"][tried[k]])
                is_fine[k] = places.may_ask(
                    site._replace(laws=None), *job, int(self.steps[stages[tried[k]]])
                )
            self.widen(tried[is_fine], stages[tried[is_fine]])
            goes_on[is_tried] = is_fine
            rows = rows[goes_on]
