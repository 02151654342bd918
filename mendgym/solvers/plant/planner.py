"""The `planner` for a plant.

Each asset is solved on its own, by dynamic programming. It meets the others as prices on scarce
slots, and as a `Climate` that is learned by simulating the planner itself. Today's choice then
uses what is known today: who is down, what is on the shelf, and what fits together.
"""

import copy
from typing import Any, Self

import numpy as np

from mendgym.compiling import Array, compiled
from mendgym.problem.places import ROOM
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.solvers.plant.appraisal import Today
from mendgym.solvers.plant.base import PlantBaseline
from mendgym.solvers.plant.chain import ENTRY, STENCIL_SIZE
from mendgym.solvers.plant.choice import OPTION, TALLY, Desk, choose_jobs, survey
from mendgym.solvers.plant.ordering import choose_order
from mendgym.solvers.plant.search import episodes_for, pattern_search
from mendgym.solvers.plant.tables import Assumptions, Climate, Model, Tables
from mendgym.solvers.policy import TUNING_SEEDS, play

# The lowest value, the highest value and the first factor of each assumption.
_SEARCH = {
    "caution": (0.3, 4, 1.4),
    "visit_share": (0.1, 1.5, 1.4),
    "opening": (0.2, 2, 1.3),
    "company": (0.05, 3, 2),
    "exposure": (0.001, 0.5, 2.5),
    "stocking": (0.1, 10, 1.8),
    "scarcity": (0.2, 4, 1.6),
}
_TODAY_ONLY = ("caution", "opening", "stocking")
_LEARNING_ROUNDS, _LEARNING_STEPS, _TUNING_STEPS = 2, 200_000, 2_000_000


class PlantPlanner(PlantBaseline):
    """Dynamic programming for each asset, with prices on slots. The keywords are `Assumptions`."""

    name = "planner"

    def __init__(self, **assumptions: float) -> None:
        self.assumptions = Assumptions(**{name: float(x) for name, x in assumptions.items()})
        self.plant: Plant | None = None
        self._tally, self._visits = np.zeros(0, TALLY), np.zeros((0, 2))

    @property
    def settings(self) -> dict[str, Any]:
        return self.assumptions._asdict()

    def prepare(self, plant: Plant) -> None:
        """Make the tables for this plant, unless they are there."""
        if plant is self.plant or plant == self.plant:
            return
        self.plant, self.model = plant, Model(site_of(plant, in_units=True))
        self.climate = self.model.first_climate()
        for done in range(_LEARNING_ROUNDS + 1):
            if done < _LEARNING_ROUNDS:
                self.model.find_prices(self.climate, self.assumptions)
            self.tables = self.model.tables(self.climate, self.assumptions)
            self.model.batches[:-1] = self.tables.demand["batch"]
            if done < _LEARNING_ROUNDS:
                self.climate = self._learn_climate(plant)

    def for_variant(self, plant: Plant) -> Self:
        """A planner for the same assets with other slots or stock, in the climate that it knows."""
        twin = copy.copy(self)
        twin.plant, twin.model = plant, Model(site_of(plant, in_units=True))
        twin.model.batches, slots = self.model.batches, twin.model.site.slots
        visited = np.full(slots["pattern"].max(initial=0) + 1, self.climate.visited.mean())
        if len(visited) != len(self.climate.visited):
            twin.climate = Climate(visited, *list(vars(self.climate).values())[1:])
        twin.model.find_prices(twin.climate, self.assumptions)
        twin.tables = twin.model.tables(twin.climate, self.assumptions)
        return twin

    def reset(self, plant: Plant, n_episodes: int) -> None:
        self.prepare(plant)
        super().reset(plant, n_episodes)

    def decide(self, actions: np.ndarray) -> None:
        belief = self.belief
        if belief.has_slots or (self.tables.review[:, belief.step] != NONE).any():
            known = (belief.components, belief.stores, belief.arriving, belief.open)
            model = (tuple(belief.site), tuple(self.tables), tuple(self.assumptions))
            _decide(model, belief.step, known, (self._tally, self._visits), actions)

    def tuned(self, plant: Plant, effort: float = 1.0) -> Self:
        self.prepare(plant)

        def variant(values: dict[str, float], near: Self) -> Self:
            twin = copy.copy(near)
            twin.assumptions = Assumptions(**values)
            if any(
                values[name] != near.settings[name] for name in values if name not in _TODAY_ONLY
            ):
                twin.tables = self.model.tables(self.climate, twin.assumptions)
            return twin

        search = {name: limits for name, limits in _SEARCH.items() if self._matters(name)}
        return pattern_search(
            self, variant, search, plant, episodes_for(plant, effort * _TUNING_STEPS), effort
        )

    def _matters(self, name: str) -> bool:
        site = self.model.site
        groups = site.groups
        has_fixed_costs = (
            site.slots["cost"].any()
            or groups["setup_cost"].any()
            or (groups["needed"] == groups["size"]).any()
        )
        matters: dict[str, Any] = {
            "caution": True,
            "exposure": ((groups["needed"] > 0) & (groups["needed"] < groups["size"])).any(),
            "stocking": len(site.spares) > 0,
            "scarcity": self.model.prices.any(),
        }
        return bool(matters.get(name, has_fixed_costs))

    def _learn_climate(self, plant: Plant) -> Climate:
        before = self.climate
        tally = self._tally = np.zeros(len(plant.assets), TALLY)
        visits = self._visits = np.zeros((len(before.visited), 2))
        play(self, plant, episodes_for(plant, _LEARNING_STEPS, fewest=1), TUNING_SEEDS + 2**32)
        self._tally, self._visits = tally[:0], visits[:0]
        stages, family = np.maximum(tally["stages"], 1), self.model.kin["family"]
        wanted, refused = (
            np.bincount(family, tally[name])[family] for name in ("wanted", "refused")
        )
        return Climate(
            (visits[:, 1] + before.visited) / (visits[:, 0] + 1),
            tally["accompanied"] / stages,
            tally["needed"] / stages,
            np.minimum(0.5, refused / (wanted + 1e-9)),
        )


@compiled
def desk_for(site: Site, is_open: Array) -> Desk:
    """Scratch space for one decision at a time."""
    n, rooms = len(site.assets), len(is_open)
    counts = np.zeros(n + 2 + (site.spares["most_ordered"].max() * 2 if len(site.spares) else 0))
    free = np.zeros(len(site.spares), np.int64)
    return Desk(
        np.zeros(n, OPTION),
        np.zeros(rooms, ROOM),
        is_open.copy(),
        np.zeros(rooms),
        free,
        np.zeros(n),
        counts,
    )


@compiled
def _decide(model: tuple, step: int, known: tuple, tallies: tuple, actions: Array) -> None:
    site, tables, assumptions = Site(*model[0]), Tables(*model[1]), Assumptions(*model[2])
    beliefs, stores, arriving, is_open = known
    desk, stencil, n = desk_for(site, is_open[0]), np.zeros(STENCIL_SIZE, ENTRY), len(site.assets)
    for b, action in enumerate(actions):
        today = Today(site, tables, assumptions, step, beliefs[b], stores[b], arriving[b], stencil)
        desk.is_open[:] = is_open[b]
        survey(today, desk)
        if site.steps[step + 1].first_slot > site.steps[step].first_slot:
            choose_jobs(today, desk, tallies[0], tallies[1])
        for i in range(n):
            action[i] = beliefs[b, i].action
        for part in range(len(site.spares)):
            action[n + part] = choose_order(today, desk, part)
