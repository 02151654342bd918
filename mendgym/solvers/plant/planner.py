"""The `planner` for a plant.

Each asset is solved on its own, by dynamic programming. It meets the others as prices on scarce
slots, and as a `Climate` that is learned by simulating the planner itself. Today's choice then
uses what is known today: who is down, what is on the shelf, and what fits together.
"""

import copy
import functools
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from mendgym.laws.cohorts import refuse_unplanned
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES
from mendgym.problem.field import stated_plant
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.solvers.plant.appraisal import Appraiser, Today
from mendgym.solvers.plant.assumptions import Assumptions
from mendgym.solvers.plant.base import PlantBaseline
from mendgym.solvers.plant.choice import chances_needed, choose_jobs
from mendgym.solvers.plant.climate import Climate, Tally, first_climate
from mendgym.solvers.plant.options import CHOICE
from mendgym.solvers.plant.ordering import choose_orders
from mendgym.solvers.plant.prices import LIMITS
from mendgym.solvers.plant.search import episodes_for, tune_by_factors
from mendgym.solvers.plant.tables import Model
from mendgym.solvers.policy import TUNING_SEEDS, play

# The lowest value, the highest value and the first factor of each assumption.
_SEARCH = {
    "caution": (0.3, 4, 1.4),
    "visit_share": (0.1, 3, 1.4),
    "opening": (0.2, 2, 1.3),
    "company": (0.05, 3, 2),
    "setup_share": (0.1, 1.5, 1.4),
    "exposure": (0.001, 0.5, 2.5),
    "stocking": (0.1, 10, 1.8),
    "thrift": (0.3, 10, 2),
    "scarcity": (0.2, 4, 1.6),
    "crowding": (0.05, 3, 2),
    "patience": (0.1, 1.5, 1.5),
}
_TODAY_ONLY = ("caution", "opening", "stocking", "thrift", "patience")
_LEARNING_ROUNDS, _LEARNING_STEPS, _TUNING_STEPS = 2, 200_000, 2_000_000

INSISTS = 1e6
"""A nudge that gets a job done, if it can be."""


class Advice(NamedTuple):
    """What the planner would do in M episodes, and why. Money is in the belief's units."""

    actions: np.ndarray  # (M, N + K)
    appraisals: np.ndarray  # (M, N). Without a slot today, no job is appraised.
    choices: np.ndarray  # (M, N), or without a slot (M, 0)
    orders: np.ndarray  # (M, K)


class PlantPlanner(PlantBaseline):
    """Dynamic programming for each asset, with prices on slots. The keywords are `Assumptions`."""

    name = "planner"

    def __init__(self, **assumptions: float) -> None:
        self.assumptions = Assumptions(**{name: float(x) for name, x in assumptions.items()})
        self.plant: Plant | None = None
        self._tally: Tally | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return self.assumptions._asdict()

    def prepare(self, plant: Plant) -> None:
        """Make the tables for this plant, unless they are there."""
        if (plant := stated_plant(plant)) is self.plant or plant == self.plant:
            return
        refuse_unplanned(asset.degradation for asset in plant.assets)
        self.plant, self.model = plant, Model(site_of(plant, in_units=True))
        self.climate = first_climate(self.model.site)
        # Saved agents read the climate, so it is skipped only where learning it would be slow.
        is_quick = all(law.effort == 1 for law, _ in self.model.site.laws)
        rounds = _LEARNING_ROUNDS * (is_quick or _shares_anything(self.model.site))
        for done in range(rounds + 1):
            if done < rounds:
                self.model.find_prices(self.climate, self.assumptions)
            self.tables = self.model.tables(self.climate, self.assumptions)
            self.model.batches[:-1] = self.tables.demand["batch"]
            if done < rounds:
                self.climate = self._learn_climate(plant)
                del self.tables, self._appraiser  # they may fill much of the memory

    def for_variant(self, plant: Plant) -> Self:
        """A planner for these assets with other slots, stock or pins. It keeps what it learned."""
        twin, site = copy.copy(self), site_of(plant, in_units=True)
        twin.plant, twin.model = plant, copy.copy(self.model)
        twin.model.site, known = site, self.model.site.slots
        if np.array_equal(site.slots, known) and len(site.pins) == len(self.model.site.pins):
            return twin
        if not len(known):
            twin.plant = None
            twin.prepare(plant)
            return twin
        nearest = _nearest_slots(site.slots, known)
        like = known["pattern"][nearest[np.unique(site.slots["pattern"], return_index=True)[1]]]
        used = {name: getattr(self.climate, name)[like] for name in ("visited", "visit_share")}
        is_limited = np.isfinite(np.column_stack([site.slots[name] for name in LIMITS]))
        used["refused"] = self.climate.refused * is_limited.any()
        twin.model, twin.climate = Model(site), replace(self.climate, **used)
        twin.model.batches = self.model.batches
        twin.model.prices = self.model.prices[nearest] * is_limited
        twin.tables = twin.model.tables(twin.climate, self.assumptions)
        return twin

    def reset(self, plant: Plant, n_episodes: int) -> None:
        self.prepare(plant)
        super().reset(plant, n_episodes)
        self._appraiser, self.may_inspect = self.appraiser(), True

    @property
    def has_choice(self) -> bool:
        """Whether the present step has a slot, or is the last from which an order reaches one."""
        belief = self.belief
        return belief.has_slots or bool((self.model.review[:, belief.step] != NONE).any())

    def decide(self, actions: np.ndarray) -> None:
        actions[:] = self.advise().actions if self.has_choice else self.mend()

    def mend(self) -> np.ndarray:
        """The actions at a step without a choice: only a crew on call can do anything."""
        actions = np.zeros((len(self.belief.open), len(self.belief.layout.heads)), np.int64)
        if len(rows := self.belief.breakdowns):
            actions[rows] = self.advise(rows).actions
        return actions

    def advise(self, rows: np.ndarray | None = None, nudges: np.ndarray | None = None) -> Advice:
        """Decide for all episodes or these, with `nudges` (M, N, actions) added to each saving."""
        belief = self.belief if rows is None else self.belief.copy(rows)
        today = Today(self._appraiser, belief.step, belief.assets, belief.stores, belief.arriving)
        belief.components["action"], choices = HOLD, np.zeros((len(belief.open), 0), CHOICE)
        if belief.has_slots or len(belief.breakdowns):
            if not self.may_inspect:
                shape = (*belief.components.shape, len(JOB_NAMES))
                nudges = np.zeros(shape) if nudges is None else nudges.copy()
                nudges[..., INSPECT][nudges[..., INSPECT] <= 0] = -np.inf
            today.appraise_jobs(nudges)
            choices = choose_jobs(today, belief.open)
            if self._tally and belief.has_slots:
                needed = chances_needed(today, np.ones(choices.shape, bool))
                self._tally.add(belief, today.appraisals, choices, needed)
        orders = choose_orders(today, belief.arriving)
        actions = np.hstack([belief.components["action"], orders["quantity"]], dtype=np.int64)
        return Advice(actions, today.appraisals, choices, orders)

    def inspection_savings(self) -> np.ndarray:
        """What inspecting each asset today saves, (B, N), in the plant's money and after its price.

        It is NaN where the asset cannot be inspected.
        """
        shape = self.belief.components.shape
        if not self.belief.has_slots:
            return np.full(shape, np.nan)
        nudges = np.zeros((*shape, len(JOB_NAMES)))
        nudges[..., INSPECT] = 1e-12  # so that every asset is appraised
        choices = self.advise(np.arange(shape[0]), nudges).choices
        gains = choices["gains"][..., INSPECT] * site_of(self.belief.plant).rules[0]["money_unit"]
        return np.where(np.isfinite(gains) & (choices["gain"] < np.inf), gains, np.nan)

    def appraiser(self) -> Appraiser:
        """What this prepared planner appraises a job by."""
        return Appraiser(self.model, self.tables, self.assumptions)

    def assuming(self, values: dict[str, float]) -> Self:
        """This prepared planner with other assumptions."""
        twin = copy.copy(self)
        twin.assumptions = Assumptions(**values)
        if any(values[name] != self.settings[name] for name in values if name not in _TODAY_ONLY):
            twin.tables = self.model.tables(self.climate, twin.assumptions)
        return twin

    def tuned(self, plant: Plant, effort: float = 1.0) -> Self:
        self.prepare(plant := stated_plant(plant))
        episodes = episodes_for(plant, effort * _TUNING_STEPS)
        return tune_by_factors(self, self.search_ranges(), plant, episodes, effort)

    def search_ranges(self) -> dict[str, tuple[float, float, float]]:
        """The lowest value, the highest and a first factor, of the assumptions that matter here."""
        return {name: limits for name, limits in _SEARCH.items() if self._matters(name)}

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
            **dict.fromkeys(("stocking", "thrift"), len(site.spares) > 0),
            "setup_share": groups["setup_cost"].any() or site.assets["outage_days"].any(),
            "scarcity": self.model.prices.any(),
            "crowding": self.climate.refused.max() > 0.02,
        }
        return bool(matters.get(name, has_fixed_costs))

    def _learn_climate(self, plant: Plant) -> Climate:
        tally = self._tally = Tally(self.climate)
        play(self, plant, episodes_for(plant, _LEARNING_STEPS, fewest=1), TUNING_SEEDS + 2**32)
        self._tally = None
        return tally.climate(self.model.family)


def _shares_anything(site: Site) -> bool:
    """Whether one asset's job can matter to another. If not, there is no climate to learn."""
    slots = site.slots
    is_scarce = (slots["places"] < len(site.assets)) | (slots["hours"] < np.inf)
    is_scarce |= slots["budget"] < np.inf
    costs = slots["cost"].any() or site.assets["outage_days"].any()
    return bool(len(site.groups) or len(site.spares) or is_scarce.any() or costs)


def _nearest_slots(slots: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each slot, the known one that is nearest in time, if possible of its trade and cost."""
    nearest, by_day = np.zeros(len(slots), int), np.argsort(known["day"], kind="stable")
    for trade, cost, on_call in set(slots[["trade", "cost", "on_call"]].tolist()):
        unlike = 1 * (known["trade"] != trade) + (known["cost"] != cost)
        unlike = (unlike + 3 * (known["on_call"] != on_call))[by_day]
        pool = by_day[unlike == unlike.min()]
        days, firsts = np.unique(known["day"][pool], return_index=True)
        asked = (slots["trade"] == trade) & (slots["cost"] == cost) & (slots["on_call"] == on_call)
        places = np.searchsorted((days[1:] + days[:-1]) / 2, slots["day"][asked])
        nearest[asked] = pool[firsts[places]]
    return nearest


def prepared_planner(plant: Plant) -> PlantPlanner:
    """An untuned planner with its tables for this plant. The last few are kept."""
    return copy.copy(_prepared(stated_plant(plant)))


def tuned_planner(plant: Plant, effort: float = 1.0) -> PlantPlanner:
    """The `planner` baseline for this plant. The last few are kept."""
    return copy.copy(_tuned(stated_plant(plant), effort))


@functools.lru_cache(2)
def _tuned(plant: Plant, effort: float) -> PlantPlanner:
    return prepared_planner(plant).tuned(plant, effort)


@functools.lru_cache(2)
def _prepared(plant: Plant) -> PlantPlanner:
    planner = PlantPlanner()
    planner.prepare(plant)
    return planner
