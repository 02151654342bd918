"""Tune a plant's baseline by playing it on seeds that evaluation never uses."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from mendgym.problem.plant import Plant
from mendgym.problem.site import site_of
from mendgym.solvers.policy import TUNING_SEEDS, play

Tuned = TypeVar("Tuned", bound=Any)

_MOST_EPISODES = 4_000


def episodes_for(plant: Plant, asset_steps: float, fewest: int = 4) -> int:
    """The episodes that hold about so many steps of one asset."""
    each = len(plant.assets) * (len(site_of(plant).steps) - 1)
    return int(np.clip(asset_steps / each, fewest, _MOST_EPISODES))


def is_better(costs: np.ndarray, best: np.ndarray, sigmas: float) -> bool:
    """Whether the paired saving is clear of rounding, and of so many standard errors."""
    saving = best - costs
    noise = sigmas * saving.std() / math.sqrt(len(saving))
    return bool(saving.mean() > max(noise, 1e-9 * np.abs(best).mean()))


def pattern_search(
    start: Tuned,
    variant: Callable[[dict[str, float], Tuned], Tuned],
    search: Mapping[str, tuple[float, float, float]],
    plant: Plant,
    episodes: int,
    effort: float,
) -> Tuned:
    """Multiply or divide one setting at a time, while that clearly lowers the cost."""
    best, least = start, play(start, plant, episodes, TUNING_SEEDS)["cost"]
    tried = {tuple(start.settings.values())}
    for power in (1, 0.5) if effort >= 1 else (1,):
        for name, (low, high, factor) in search.items():
            for direction in (power, -power):
                before = best
                while True:
                    value = round(min(high, max(low, best.settings[name] * factor**direction)), 6)
                    values = best.settings | {name: value}
                    if tuple(values.values()) in tried:
                        break
                    tried.add(tuple(values.values()))
                    candidate = variant(values, best)
                    costs = play(candidate, plant, episodes, TUNING_SEEDS)["cost"]
                    if not is_better(costs, least, 1.0):
                        break
                    best, least = candidate, costs
                if best is not before:
                    break
    if best is start:
        return start
    # A search also fits the luck of its episodes, so fresh ones decide whether to keep its result.
    fresh = [
        play(own, plant, 2 * episodes, TUNING_SEEDS + episodes)["cost"] for own in (best, start)
    ]
    return best if is_better(fresh[0], fresh[1], 0.0) else start
