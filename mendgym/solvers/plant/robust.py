"""The planner for RUL estimates that cannot be trusted, and a yardstick that is told the truth."""

import dataclasses
import json
import math
import operator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mendgym.beliefs.fleet import ALL, Rows
from mendgym.errors import InputError
from mendgym.laws.doubts import assume
from mendgym.problem.field import FieldPlant, stated_plant
from mendgym.problem.plant import Plant
from mendgym.problem.plant.steps import step_days
from mendgym.problem.site import site_of
from mendgym.solvers.plant.assumptions import Assumptions
from mendgym.solvers.plant.base import PlantBaseline
from mendgym.solvers.plant.planner import PlantPlanner, prepared_planner
from mendgym.solvers.plant.search import episodes_for
from mendgym.solvers.policy import TUNING_SEEDS, play
from mendgym.solvers.search import evolve, pattern_search

_UNSTATED_DOUBT = 0.3  # the `pace_doubt` of every estimate, in a plant that states no doubt


class Distrust(NamedTuple):
    """What `robust` adds to the planner's `Assumptions`. Each is in units of an asset's doubt."""

    process_noise: float = 0.0
    """The error that its filter adds over a life."""
    wear_noise: float = 0.0
    """The same for the wear that its filter, its risks and its tables all expect."""
    margin: float = 0.0
    """What it keeps in hand of each RUL."""
    haste: float = 0.0
    """The logarithm of the pace that it assumes."""


_USUAL = Distrust(process_noise=0.2, wear_noise=0.5, margin=0.02, haste=0.25)
# Each one's first step in a search. A new `wear_noise` needs new chains, so it goes in whole steps.
_STEPS = Distrust(process_noise=0.2, wear_noise=0.25, margin=0.1, haste=0.25)
_GENERATIONS, _TUNING_STEPS = 8, 300_000
# In doubts. Each episode reads the tables for the nearest of these paces.
_PACE_LEVELS = np.array([-1.3, -0.65, 0.0, 0.65, 1.3])
SHIPPED = Path(__file__).with_name("robust.json")


class Robust(PlantBaseline):
    """The planner with noise in its filter and a margin. The keywords are its `settings`."""

    name = "robust"

    def __init__(self, **settings: float) -> None:
        own = {name: settings.pop(name) for name in Distrust._fields if name in settings}
        self.distrust, self.assumptions = _USUAL._replace(**own), Assumptions(**settings)
        self._doubts: _Doubts | None = None
        self._planners: dict[float, PlantPlanner] = {}

    @property
    def settings(self) -> dict[str, Any]:
        return self.distrust._asdict() | self.assumptions._asdict()

    def reset(self, plant: Plant, n_episodes: int) -> None:
        if self._doubts is None or self._doubts.plant != plant:
            self._doubts, self._planners = _Doubts(plant), {}
        self.doubts = self._doubts
        super().reset(self.doubts.assumed(self.distrust.wear_noise), n_episodes)
        self._levels = np.zeros(n_episodes)
        self._assume(1.0, 0.0)

    def decide(self, actions: np.ndarray) -> None:
        for level in np.unique(self._levels).tolist():
            planner, rows = self._planner(level), np.flatnonzero(self._levels == level)
            planner.belief = self.belief if len(rows) == len(actions) else self.belief.copy(rows)
            planner.decide(own := actions[rows])
            actions[rows] = own

    def copy(self, rows: Rows = ALL) -> Self:
        twin = super().copy(rows)
        twin._levels = self._levels[rows]
        return twin

    def tuned(self, plant: Plant, effort: float = 1.0) -> Self:
        """`Field-v0` comes with its settings for the usual sizes. Others are searched for."""
        start, is_tuned = _shipped(self.name, plant)
        if is_tuned:
            return type(self)(**start)
        return type(self)(**self.settings | start).searched(plant, effort)

    def searched(self, plant: Plant, effort: float = 1.0) -> Self:
        """The best that a search from these settings finds, which may be not to distrust at all."""
        doubts, start = _Doubts(plant), self.settings
        factors = doubts.planner(self.distrust.wear_noise, 0.0).search_ranges()

        def settings(steps: np.ndarray) -> dict[str, float]:
            moved, (distrust, assumptions) = dict(start), np.split(steps, [len(_STEPS)])
            for name, step in zip(Distrust._fields, distrust, strict=True):
                moved[name] = _moved(name, start[name], step)
            for (name, (low, high, factor)), step in zip(factors.items(), assumptions, strict=True):
                moved[name] = min(high, max(low, start[name] * factor**step))
            return {name: round(float(value), 3) for name, value in moved.items()}

        def cost(values: dict[str, float], episodes: int, first: int) -> float:
            trial = type(self)(**values)
            trial._doubts = doubts
            return float(play(trial, plant, episodes, TUNING_SEEDS + first)["cost"].mean())

        count = episodes_for(plant, min(effort, math.sqrt(effort)) * _TUNING_STEPS)
        generations = int(_GENERATIONS * min(effort, math.sqrt(effort)))
        firsts = [start]
        if generations:  # the distrust matters most, so it first gets a search with more episodes
            firsts += pattern_search(
                self.distrust._asdict(),
                _moved,
                lambda values: cost(start | values, 3 * count, generations * count),
                operator.lt,
                [1],
            )[1:]
            start = firsts[-1] = start | firsts[-1]
        best = evolve(
            lambda steps, turn: cost(settings(steps), count, turn * count),
            len(_STEPS) + len(factors),
            generations,
        )
        finalists = (Distrust()._asdict(), *firsts, *[settings(best)] * bool(generations))
        fresh = 4 * count, (generations + 3) * count
        return type(self)(**min(finalists, key=lambda values: cost(values, *fresh)))

    def _planner(self, level: float) -> PlantPlanner:
        if level not in self._planners:
            prepared: Any = self.doubts.planner(self.distrust.wear_noise, level)
            self._planners[level] = prepared.assuming(self.assumptions._asdict())
            self._planners[level].reset(prepared.plant, 1)
        return self._planners[level]

    def _assume(self, pace: Any, bias: Any) -> None:
        own, doubts = self.distrust, self.doubts
        pace = pace * np.exp(own.haste * doubts.pace)
        margin, noise = own.margin * doubts.days, own.process_noise * doubts.daily
        assume(self.belief.components, pace, bias, margin, noise)


class Informed(Robust):
    """`robust`, told each episode's pace and biases. It is a yardstick that nobody could follow.

    After `reset`, call `be_told(simulator.truth())`, as `play` and `evaluate` do. It reads what was
    done from the observations, so it may also follow an episode in which another policy acts.
    """

    name = "informed"

    def reset(self, plant: Plant, n_episodes: int) -> None:
        super().reset(plant, n_episodes)
        self._is_told = False

    def be_told(self, truth: dict[str, np.ndarray]) -> None:
        """Take in the episodes' `pace` and `bias`, before the first step."""
        doubt = self.doubts.pace
        pace = np.where((doubt > 0) & (truth["pace"] > 0), truth["pace"], 1.0)
        self._assume(pace, truth["bias"] * (self.doubts.days > 0))
        level = np.log(pace).sum(axis=1, keepdims=True) / max(doubt.sum(), 1e-9)
        self._levels, self._is_told = _PACE_LEVELS[abs(level - _PACE_LEVELS).argmin(axis=1)], True

    def decide(self, actions: np.ndarray) -> None:
        if not self._is_told:
            raise InputError("informed: after reset(), call be_told(simulator.truth())")
        super().decide(actions)


class _Doubts:
    """How far each asset's estimates may be off: by a `pace`, by so many `days`, and `daily`."""

    def __init__(self, plant: Plant) -> None:
        self.plant, assets = plant, site_of(plant).assets
        types, is_read = assets["type_number"], assets["monitored"] + assets["inspectable"] > 0
        life = (np.bincount(types, assets["life"]) / np.bincount(types))[types]
        is_stated = (assets["pace_doubt"] + assets["estimate_doubt"]).any()
        self.pace = (assets["pace_doubt"] if is_stated else _UNSTATED_DOUBT) * is_read
        self.days = np.hypot(assets["estimate_doubt"] * is_read, self.pace * life)
        self.daily = self.days / np.sqrt(life)
        self._planners: dict[tuple[float, float], PlantPlanner] = {}

    def assumed(self, wear_noise: float, level: float = 0.0) -> Plant:
        """The plant with more noise in its wear, and its RULs in the real days of this pace."""
        rows, paces = list(self.plant.assets), np.exp(level * self.pace).tolist()
        for i in np.flatnonzero(self.days).tolist():
            times = {name: getattr(rows[i], name) for name in ("life", "rul_mean", "rul_std")}
            noise = math.hypot(rows[i].wear_noise, wear_noise * self.daily[i])
            real = {name: days / paces[i] for name, days in times.items() if days is not None}
            rows[i] = dataclasses.replace(rows[i], wear_noise=noise, **real)
        plant = stated_plant(self.plant).unchecked(assets=tuple(rows))
        # On a long horizon, other lives may bring other steps, for which no tables would fit.
        return plant if step_days(plant) == step_days(self.plant) else self.assumed(wear_noise)

    def planner(self, wear_noise: float, level: float) -> PlantPlanner:
        """An untuned planner for that plant."""
        if (wear_noise, level) not in self._planners:
            self._planners[wear_noise, level] = prepared_planner(self.assumed(wear_noise, level))
        return self._planners[wear_noise, level]


def _moved(name: str, value: float, steps: float) -> float:
    """A field of `Distrust` after so many steps of a search."""
    value += getattr(_STEPS, name) * (round(steps) if name == "wear_noise" else steps)
    return round(max(0.0, value) if "noise" in name else value, 3)


def _shipped(name: str, plant: Plant) -> tuple[dict[str, float], bool]:
    """The nearest settings that ship, and whether they were tuned on this very plant."""
    if not isinstance(plant, FieldPlant):
        return {}, False
    by_size = json.loads(SHIPPED.read_text())[name][world := plant.keywords.world]
    size = min(by_size, key=lambda size: abs(math.log(int(size) / plant.n_components)))
    tuned_on = FieldPlant.of(world=world, n_components=int(size))
    return by_size[size], plant.sorted() == tuned_on.sorted()
