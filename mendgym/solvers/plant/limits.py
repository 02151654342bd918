"""A rule's limits for each type of asset and each part, and the search that tunes them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.problem.plant import Plant
from mendgym.problem.site import site_of
from mendgym.solvers.plant.search import episodes_for, is_better, is_clearly_better
from mendgym.solvers.policy import TUNING_SEEDS, in_batches, live_through, play
from mendgym.solvers.search import pattern_search

NEVER = 1000.0

_TUNING_STEPS, _MOST_UNTYPED, _MOST_POLISHED, _MOST_MOVES = 1_500_000, 12, 80, 5
_ROUGH_STEPS = 80  # a search with little effort takes longer steps
_TIMING = ("margin", "sigmas", "coast")
_OTHER_SEEDS = TUNING_SEEDS + 2**35


class Knob(NamedTuple):
    """One kind of limit."""

    start: float
    low: float
    high: float
    step: float
    whole: bool = False
    by_factor: bool = False
    by_part: bool = False

    def moved(self, values: np.ndarray | float, steps: np.ndarray | float) -> np.ndarray:
        """The values after so many steps, up or down."""
        if self.whole:  # large counts move by more
            moved = values + np.sign(steps) * np.ceil(np.abs(steps) * np.maximum(1, values / 4))
        else:
            moved = values * self.step**steps if self.by_factor else values + steps * self.step
        return np.clip(moved, self.low, self.high).round(4)


@dataclass(frozen=True)
class Limits:
    """For each knob, a value for each type or for each part, and whether it applies there."""

    knobs: Mapping[str, Knob]
    values: Mapping[str, np.ndarray]
    applies: Mapping[str, np.ndarray]
    types: np.ndarray
    """(N,), each asset's type."""
    type_names: Sequence[str]
    part_names: Sequence[str]
    offsets: np.ndarray | float = 0.0
    """(N,), what each asset's margin has more than its type's."""

    def taking(self, other: "Limits", types: np.ndarray, parts: np.ndarray) -> "Limits":
        """These limits, with the other's for the types and the parts in these masks."""
        values = {
            name: np.where(parts if knob.by_part else types, other.values[name], self.values[name])
            for name, knob in self.knobs.items()
        }
        offsets = np.where(types[self.types], other.offsets, self.offsets)
        return replace(self, values=values, offsets=offsets)

    def moved(self, name: str, steps: np.ndarray) -> "Limits":
        """These limits with one knob turned."""
        own = np.where(
            steps * self.applies[name],
            self.knobs[name].moved(self.values[name], steps),
            self.values[name],
        )
        return replace(self, values={**self.values, name: own})

    def with_values(self, singles: Mapping[tuple[str, Any], float]) -> "Limits":
        """These limits with new values, each under its knob and the number of its type or part."""
        values = {name: own.astype(float) for name, own in self.values.items()}
        for (name, k), value in singles.items():
            values[name][k] = value
        return replace(self, values=values)

    def described(self) -> dict[str, float]:
        """The values that apply, each under "TYPE: KNOB" or "PART: KNOB"."""
        return {
            f"{(self.part_names if knob.by_part else self.type_names)[k]}: {name}": float(
                self.values[name][k]
            )
            for name, knob in self.knobs.items()
            for k in np.flatnonzero(self.applies[name]).tolist()
        }


def types_of(plant: Plant) -> tuple[np.ndarray, list[str]]:
    """Each asset's type and the types' names. A few assets without a type each have their own."""
    few = sum(not asset.type for asset in plant.assets) <= _MOST_UNTYPED
    named = [
        (f"{a.type or (a.component if few else 'others')} {a.mode}".rstrip(), a.law_name)
        for a in plant.assets
    ]
    distinct = sorted(set(named))
    kinds = {name: [kind for other, kind in distinct if other == name] for name, _ in distinct}
    numbers = {key: number for number, key in enumerate(distinct)}
    labels = [name if len(kinds[name]) == 1 else f"{name} ({kind})" for name, kind in distinct]
    return np.array([numbers[key] for key in named]), labels


def tune_limits(
    variant: Callable[[Limits], Any], usual: Limits, start: Limits, plant: Plant, effort: float
) -> Limits:
    """Search on seeds that evaluation never uses.

    A search ends in the nearest valley, so with full effort a second one begins at `usual`.
    """
    found = _search(variant, usual, start, plant, effort)
    if effort < 1:
        return found
    both = found, _search(variant, usual, usual, plant, effort)
    episodes = 4 * episodes_for(plant, effort * _TUNING_STEPS)
    return min(
        both, key=lambda own: play(variant(own), plant, episodes, _OTHER_SEEDS)["cost"].mean()
    )


def _search(
    variant: Callable[[Limits], Any], usual: Limits, start: Limits, plant: Plant, effort: float
) -> Limits:
    """One search, for the limits with the least cost.

    Each type and part begins at `start`, unless the `usual` limits clearly suit it better. Then
    each knob is turned for all types at once, and each type keeps the turn that lowers its own
    share of the bill. That is quick at any size. With full effort, single values are then moved
    against the whole bill, which also counts what one type does to the others.
    """
    trial, site = plant, site_of(plant)
    if effort < 1 and len(site.steps) > 2 * _ROUGH_STEPS:
        trial = plant.unchecked(step_days=math.ceil(plant.horizon / _ROUGH_STEPS))
    episodes = episodes_for(trial, effort * _TUNING_STEPS)
    of_type = start.types[:, None] == np.arange(len(start.type_names))
    of_part = site.assets["part"][:, None] == np.arange(len(start.part_names))

    def costs(
        limits: Limits, count: int = episodes, seed: int = TUNING_SEEDS, plant: Plant = trial
    ) -> dict[str, np.ndarray]:
        def play_batch(simulator: PlantSimulator) -> dict[str, np.ndarray]:
            live_through(variant(limits), plant, simulator)
            own, shelves = simulator.parts["cost"], simulator.shelves["cost"]
            shared = own + (shelves / np.maximum(1, of_part.sum(axis=0))) @ of_part.T
            return {
                "all": simulator.episodes["cost"].copy(),
                "types": shared @ of_type,
                "parts": own @ of_part + shelves,
            }

        return in_batches(play_batch, plant, count, seed)

    def real_costs(limits: Limits) -> dict[str, np.ndarray]:
        return costs(limits, episodes_for(plant, effort * _TUNING_STEPS), _OTHER_SEEDS, plant)

    if not (names := [name for name in start.knobs if start.applies[name].any()]):
        return start
    first, plain = real_costs(start), real_costs(usual)
    masks = (_cheaper(plain[unit], first[unit], 1.0) for unit in ("types", "parts"))
    best = begun = start.taking(usual, *masks)
    least = costs(best)
    for size in (1, 1, 0.5) if effort >= 1 else (1, 0.5):
        for name in names:
            unit = "parts" if start.knobs[name].by_part else "types"
            undecided = start.applies[name].copy()
            for direction in (size, -size):
                going = undecided.copy()
                for _ in range(_MOST_MOVES):
                    candidate = best.moved(name, direction * going)
                    if not (going := going & (candidate.values[name] != best.values[name])).any():
                        break
                    tried = costs(candidate)
                    better = going & _cheaper(tried[unit], least[unit], 0.5)
                    if better.any() and (better != going).any():
                        candidate = best.moved(name, direction * better)
                        tried = costs(candidate)
                    if not better.any() or not is_better(tried["all"], least["all"], 0):
                        break
                    best, least, going, undecided = candidate, tried, better, undecided & ~better
    if trial is not plant:  # long steps make failures dearer, and so may mislead on the timing
        timed = replace(best, values={**best.values, **{n: begun.values[n] for n in _TIMING}})
        return min((begun, timed, best), key=lambda limits: real_costs(limits)["all"].mean())
    singles = {(n, k): best.values[n][k] for n in names for k in np.flatnonzero(start.applies[n])}
    if effort < 1 or len(singles) > _MOST_POLISHED:
        return best
    *_, polished = pattern_search(
        singles,
        lambda single, value, steps: float(start.knobs[single[0]].moved(value, steps)),
        lambda values: costs(best.with_values(values))["all"],
        is_clearly_better,
        [0.5],
    )
    finalists = best.with_values(polished), best
    after, before = (costs(own, 4 * episodes, TUNING_SEEDS + episodes)["all"] for own in finalists)
    return finalists[0] if is_better(after, before, 0) else best


def _cheaper(costs: np.ndarray, others: np.ndarray, sigmas: float) -> np.ndarray:
    """For each column of (episodes, columns), whether it is clearly below the other's."""
    return np.array([is_better(a, b, sigmas) for a, b in zip(costs.T, others.T, strict=True)], bool)
