"""The reader of plants that asks the planner first, and hands the agent's changes back to it."""

import copy
import functools
from typing import Any, Self

import numpy as np

from mendgym.agents.advised import inputs as advice_inputs
from mendgym.agents.advised.inputs import Appraiser
from mendgym.agents.components import plant_inputs
from mendgym.agents.components.plant_reader import PlantReader
from mendgym.agents.components.reader import CHOICES, CLOSED, OPEN, Inputs
from mendgym.agents.ppo.policy import Reading
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.envs.layout import Layout
from mendgym.problem.costs import HOLD
from mendgym.problem.plant import Plant
from mendgym.solvers.plant.planner import INSISTS, Advice, PlantPlanner, prepared_planner


@functools.lru_cache(2)
def _appraiser(plant: Plant) -> Appraiser:
    return Appraiser(prepared_planner(plant))


class AdvisedReader(PlantReader):
    """The planner's steps are the decisions. In one without a slot, no asset has a head.

    `Inputs.guesses` (M, H, 4) is what the planner thinks each choice saves beside its own, and
    `Inputs.scales` (M, H) is the money in which each head counts that.
    """

    CONTEXT = advice_inputs.ASSET
    SHARED = Layout(plain=plant_inputs.SHARED.size, advice=advice_inputs.TODAY.size)
    PART = Layout(plain=plant_inputs.PART.size, advice=advice_inputs.ORDER.size)

    def __init__(self, plant: Plant, n_envs: int) -> None:
        super().__init__(plant, n_envs)
        self.planner: PlantPlanner = prepared_planner(plant)
        self.planner.reset(plant, n_envs)
        self.belief, self.appraiser = self.planner.belief, _appraiser(plant)
        self.advice: Advice | None = None

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = copy.copy(self)
        twin.planner = self.planner.copy(rows)
        twin.belief = twin.planner.belief
        twin.advice = self.advice and Advice(*(part[rows] for part in self.advice))
        return twin

    def read(self, observations: Any, masks: np.ndarray | None, starts: np.ndarray) -> Reading:
        """Take in a step, and ask the planner."""
        belief, self.advice = self.belief, None
        belief.update(observations)
        if not self.planner.has_choice:
            return Reading(np.arange(0), (), np.zeros((0, 1, CHOICES), bool))
        rows = np.arange(len(observations))
        self.advice = advice = self.planner.advise(rows)
        m, k, n = len(rows), len(belief.site.spares), belief.layout.n_assets
        plain = PlantReader.blank(m, n, k)
        self.describe(rows, plain)
        n *= belief.has_slots
        context, today, order = (
            np.zeros((*shape, layout.size), np.float32)
            for shape, layout in (
                ((m, n), self.CONTEXT),
                ((m,), advice_inputs.TODAY),
                ((m, k), advice_inputs.ORDER),
            )
        )
        thought = np.full((m, 1 + n + k, CHOICES), -np.inf, np.float32)
        thought[:, 0, OPEN], scales = 0, np.ones((m, 1 + n + k), np.float32)
        if n:
            named = self.CONTEXT.named(context), advice_inputs.TODAY.named(today)
            heads = self.appraiser.jobs(advice, belief.step, belief.open, *named)
            thought[:, : 1 + n], scales[:, : 1 + n] = heads
            named[0]["rank"] = 1 / (1 + self.order.argsort())
        if k:
            seen = plain.own, plain.shared, advice_inputs.ORDER.named(order)
            thought[:, 1 + n :] = self.appraiser.orders(advice, belief.step, *seen)
            scales[:, 1 + n :] = self.appraiser.part_scales
        inputs = Inputs(
            plain.own[:, :n],
            context,
            np.concatenate([plain.shared, today], axis=1),
            np.concatenate([plain.parts, order], axis=2),
            plain.links[..., :n],
            np.maximum(thought, advice_inputs.LOWEST),
            scales,
        )
        return Reading(rows, inputs, np.isfinite(thought))

    def advised(self) -> np.ndarray:
        """The choices (M, H) that follow the advice."""
        assert self.advice is not None
        actions, n = self.advice.actions, self.belief.layout.n_assets
        jobs = actions[:, : n * self.belief.has_slots]
        return np.hstack([np.full((len(actions), 1), OPEN), jobs, 0 * actions[:, n:]])

    def actions(self, reading: Reading | None, choices: np.ndarray) -> np.ndarray:
        """The planner's actions, once it has fitted its other jobs and orders to the choices."""
        layout, advice = self.belief.layout, self.advice
        if advice is None:
            return np.zeros((len(self.belief.components), len(layout.heads)), np.int64)
        n, k = layout.n_assets, len(layout.most_ordered)
        actions, reasons = advice.actions.copy(), advice.reasons.copy()
        if self.belief.has_slots:
            jobs, is_closed = choices[:, 1 : 1 + n], choices[:, :1] == CLOSED
            departs = (jobs != actions[:, :n]) | is_closed
            is_chosen = (jobs * ~is_closed)[..., None] == np.arange(CHOICES)
            wishes = np.where(departs[..., None], np.where(is_chosen, INSISTS, -np.inf), 0.0)
            wishes[..., HOLD] = 0
            if len(rows := np.flatnonzero(wishes.any(axis=(1, 2)))):
                again = self.planner.advise(rows, wishes[rows], explains=False)
                actions[rows], reasons[rows] = again.actions, again.reasons
        if k and (orders := choices[:, -k:, None]).any():
            quantities = self.appraiser.quantities(Advice(actions, advice.options, reasons))
            actions[:, n:] = np.take_along_axis(quantities, orders, axis=2)[..., 0]
        return actions
