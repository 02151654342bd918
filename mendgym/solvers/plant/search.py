"""Tune a plant's baseline by playing it on seeds that evaluation never uses."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from mendgym.problem.plant import Plant
from mendgym.problem.site import site_of
from mendgym.solvers.policy import TUNING_SEEDS, play
from mendgym.solvers.search import pattern_search

Tuned = TypeVar("Tuned", bound=Any)

_MOST_EPISODES = 4_000


def episodes_for(plant: Plant, asset_steps: float, fewest: int = 4) -> int:
    """The episodes that hold about so many steps of one asset, or slots if those are more."""
    site = site_of(plant)
    each = max(len(plant.assets) * (len(site.steps) - 1), len(site.slots))
    return int(np.clip(asset_steps / each, fewest, _MOST_EPISODES))


def is_better(costs: np.ndarray, best: np.ndarray, sigmas: float) -> bool:
    """Whether the paired saving is clear of rounding, and of so many standard errors."""
    saving = best - costs
    noise = sigmas * saving.std() / math.sqrt(len(saving))
    return bool(saving.mean() > max(noise, 1e-9 * np.abs(best).mean()))


def is_clearly_better(costs: np.ndarray, best: np.ndarray) -> bool:
    """Whether a search should move: the saving is over one standard error."""
    return is_better(costs, best, 1.0)


def tune_by_factors(
    start: Tuned,
    search: Mapping[str, tuple[float, float, float]],
    plant: Plant,
    episodes: int,
    effort: float,
) -> Tuned:
    """Search the settings of a policy that has `assuming`, each within (low, high, factor)."""
    latest = start  # the next variant is made from this one, whose tables it can often keep

    def variant(values: dict[str, float]) -> Tuned:
        nonlocal latest
        latest = latest.assuming(start.settings | values)
        return latest

    def moved(name: str, value: float, steps: float) -> float:
        low, high, factor = search[name]
        return min(high, max(low, value * factor**steps))

    def costs(
        values: dict[str, float], count: int = episodes, seed: int = TUNING_SEEDS
    ) -> np.ndarray:
        return play(variant(values), plant, count, seed)["cost"]

    usual = {name: start.settings[name] for name in search}
    sizes = (1, 0.5) if effort >= 1 else (1,)
    best = pattern_search(usual, moved, costs, is_clearly_better, sizes)[-1]
    fresh = 2 * episodes, TUNING_SEEDS + episodes
    if best != usual and is_better(costs(best, *fresh), costs(usual, *fresh), 0.0):
        return variant({name: round(value, 6) for name, value in best.items()})
    return start
