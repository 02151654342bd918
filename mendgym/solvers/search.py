"""The searches that tune the baselines."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np

Name = TypeVar("Name", bound=Hashable)
Loss = TypeVar("Loss")

_DECIMALS = 6  # settings that agree this far count as the same
_PAIRS, _NARROWING = 6, 0.5  # of trials in a generation; the last spread over the first


def pattern_search(
    start: Mapping[Name, float],
    moved: Callable[[Name, float, float], float],
    loss: Callable[[dict[Name, float]], Loss],
    is_better: Callable[[Loss, Loss], bool],
    step_sizes: Sequence[float],
) -> list[dict[Name, float]]:
    """Move one setting at a time, up and then down, while that lowers the loss.

    There is a round for each step size. `moved(name, value, steps)` is a setting's value after a
    signed number of steps. Returns the start, and the best settings after each round that gained.
    A search also fits the luck of its episodes, so let fresh ones choose among these.
    """
    best = dict(start)
    finalists = [best]
    if not best:
        return finalists
    least, tried = loss(best), {_key(best)}
    for size in step_sizes:
        for name in start:
            for steps in (size, -size):
                while _key(candidate := best | {name: moved(name, best[name], steps)}) not in tried:
                    tried.add(_key(candidate))
                    if not is_better(found := loss(candidate), least):
                        break
                    best, least = candidate, found
        if best is not finalists[-1]:
            finalists.append(best)
    return finalists


def evolve(loss: Callable[[np.ndarray, int], float], size: int, generations: int) -> np.ndarray:
    """An evolution strategy from 0, for settings that can stand in for each other.

    Moving one at a time sticks on their ridges. `loss(point, generation)` may be noisy, if the
    trials of a generation share their luck.
    """
    generator, mean = np.random.default_rng(0), np.zeros(size)
    weights = np.log(_PAIRS + 0.5) - np.log(np.arange(1, _PAIRS + 1))
    for turn, spread in enumerate(np.geomspace(1, _NARROWING, generations)):
        moves = spread * generator.standard_normal((_PAIRS, size))
        trials = mean + np.vstack([moves, -moves])
        better = np.argsort([loss(trial, turn) for trial in trials])[:_PAIRS]
        mean = weights @ trials[better] / weights.sum()
    return mean


def _key(settings: Mapping[Name, float]) -> tuple[float, ...]:
    return tuple(round(value, _DECIMALS) for value in settings.values())
