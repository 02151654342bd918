"""Asks the planner first, describes its advice, and hands the agent's changes back to it."""

import copy
import functools
from typing import Self

import numpy as np

from mendgym.agents.advised.jobs import SUMS, describe_jobs
from mendgym.agents.advised.layout import HEAD, ROW, Heads, Standing, standing_of
from mendgym.agents.advised.orders import describe_orders, quantity_of
from mendgym.agents.components import plant_inputs
from mendgym.agents.components.plant_reader import waits_at
from mendgym.agents.components.reader import CHOICES, CLOSED
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.problem.costs import HOLD
from mendgym.problem.places import ROOM
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE
from mendgym.solvers.plant.planner import INSISTS, Advice, PlantPlanner, prepared_planner
from mendgym.solvers.plant.rules import next_fits

UNCHANGED = -1
# Sums over the plant grow with its size, and are cut off where they leave what training shows.
_LARGEST_SHARED = np.ones(plant_inputs.SHARED.size, np.float32)
_LARGEST_SHARED[plant_inputs.SHARED["size"]] = plant_inputs.size_of(40)


@functools.lru_cache(2)
def _fixed(plant: Plant) -> tuple[Standing, np.ndarray]:
    planner = prepared_planner(plant)
    return standing_of(planner), next_fits(planner.model.site)


class AdvisedReader:
    """Call `read` and then `actions` on every step."""

    def __init__(self, plant: Plant, n_episodes: int, adviser: PlantPlanner | None = None) -> None:
        """`adviser` is a tuned planner, which is used if it is for this plant."""
        is_tuned = adviser is not None and adviser.plant == plant
        self.planner = copy.copy(adviser) if adviser and is_tuned else prepared_planner(plant)
        self.planner.reset(plant, n_episodes)
        self.standing, self._fits = _fixed(plant)
        self.advice: Advice | None = None

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these episodes that goes its own way from here."""
        twin = copy.copy(self)
        twin.planner = self.planner.copy(rows)
        if advice := self.advice:  # the rest has been read by now
            twin.advice = advice._replace(actions=advice.actions[rows], orders=advice.orders[rows])
        return twin

    def read(self, observations: np.ndarray) -> Heads:
        """Take in a step, and ask the planner. An asset gets a head if some job might pay."""
        belief, self.advice = self.planner.belief, None
        belief.update(observations)
        if not self.planner.has_choice:
            return Heads(np.zeros(0, HEAD), np.zeros((0, ROW.size), np.float32))
        site, step, m = belief.site, belief.step, len(belief.components)
        self.advice = advice = self.planner.advise()
        own, shared, parts = self._plain_inputs()
        n_jobs = np.count_nonzero(advice.appraisals["is_idle"] == 0) * belief.has_slots
        most = n_jobs + m * (1 + len(site.spares))
        about, rows = np.zeros(most, HEAD), np.zeros((most, ROW.size), np.float32)
        about["thought"], named, count = -np.inf, ROW.named(rows), 0
        fixed = site.arrays, tuple(self.standing)
        if belief.has_slots:
            known = belief.components, advice.appraisals, advice.choices, belief.open, own
            scratch = np.zeros(belief.layout.rooms, ROOM), np.zeros(len(site.groups) + 2, SUMS)
            count = describe_jobs(*fixed, step, known, scratch, (about, named, rows))
        if (self.planner.model.review[:, step] != NONE).any():
            risks = plant_inputs.OWN.named(own)["risk"][..., plant_inputs.RESUPPLY].copy()
            seen = advice.orders, own, risks, parts
            count += describe_orders(*fixed, seen, (about[count:], named[count:]))
        about, named = about[:count], named[:count]
        named["shared"] = np.minimum(shared, _LARGEST_SHARED)[about["episode"]]
        named["kind"][np.arange(count), about["kind"]] = 1
        named["slots_left"] = self.standing.slots_left[step]
        return Heads(about, rows[:count])

    def changes(self, heads: Heads, choices: np.ndarray) -> np.ndarray:
        """For each episode and head, the choice (R,) where it departs from the advice."""
        belief, about = self.planner.belief, heads.about
        changes = np.full((len(belief.open), 1 + len(belief.layout.heads)), UNCHANGED, np.int8)
        departs = choices != about["advised"]
        changes[about["episode"][departs], about["head"][departs]] = choices[departs]
        return changes

    def actions(self, changes: np.ndarray) -> np.ndarray:
        """The planner's actions, once it has fitted its other jobs and orders to the changes."""
        belief, advice = self.planner.belief, self.advice
        if advice is None:
            return self.planner.mend()
        n, actions, reasons = belief.layout.n_assets, advice.actions.copy(), advice.orders.copy()
        if len(rows := np.flatnonzero((changes[:, : 1 + n] != UNCHANGED).any(axis=1))):
            jobs = np.where(changes[rows, :1] == CLOSED, HOLD, changes[rows, 1 : 1 + n])[..., None]
            nudges = np.where(jobs == np.arange(CHOICES), INSISTS, -np.inf)
            again = self.planner.advise(rows, np.where(jobs == UNCHANGED, 0, nudges))
            actions[rows], reasons[rows] = again.actions, again.orders
        if (orders := changes[:, 1 + n :].clip(0)).any():
            most = belief.site.spares["most_ordered"]
            actions[:, n:] = quantity_of(most, actions[:, n:], reasons["batch"], orders)
        return actions

    def _plain_inputs(self) -> tuple[np.ndarray, ...]:
        """What the network without advice reads, of each asset, of the plant and of each part."""
        belief = self.planner.belief
        (m, n), k = belief.components.shape, len(belief.site.spares)
        layouts = plant_inputs.OWN, plant_inputs.SHARED, plant_inputs.PART
        inputs = tuple(
            np.zeros((*shape, layout.size), np.float32)
            for shape, layout in zip(((m, n), (m,), (m, k)), layouts, strict=True)
        )
        named = (layout.named(own) for layout, own in zip(layouts, inputs, strict=True))
        to = (*named, *np.zeros((2, m, n + k), np.float32), np.empty((m, n)))
        waits = waits_at(belief.site, self._fits, belief.step)
        plant_inputs.describe(belief, waits, np.arange(m), to)
        return inputs
