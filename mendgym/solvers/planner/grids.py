"""For which lives and doubts the planner makes tables, and how far each table's RULs reach."""

import math
from typing import NamedTuple

import numpy as np

from mendgym.problem.scenario import Scenario

RUL_POINTS = 40

_MOST_LIVES, _MOST_DOUBTS = 32, 6
_LIFE_RATIO, _DOUBT_RATIO = 1.05, 1.5  # values this near to each other share a table
_UNLIKE_SPREADS = 8


class Grids(NamedTuple):
    """A life that has fewer doubts than another fills up its row with infinity."""

    lives: np.ndarray
    doubts: np.ndarray  # (lives, doubts)
    steps: np.ndarray  # (lives, doubts): the days between two points of the RUL grid
    least_doubt: float


def grids_of(scenario: Scenario, doubt_share: float, most_tables: int) -> Grids:
    """An even grid over a fleet of like parts, or else one that follows the status's own rows."""
    least_doubt = 0.01 * min(scenario.nominal_life[0], scenario.long_life)
    lives, spreads = (_of_rows if _is_uneven(scenario) else _even)(scenario, most_tables)
    lives = lives - scenario.failure_threshold
    doubts = np.where(np.isnan(spreads), np.inf, doubt_share * spreads + least_doubt)
    reach = lives[:, None] * math.exp(2 * scenario.spread_of_lives + 0.05) + np.zeros(doubts.shape)
    # An RUL far past the horizon is as good as any longer one, so the points go where they count.
    long = lives > scenario.long_life
    reach[long] = np.minimum(reach[long], 2 * scenario.horizon + 4 * doubts[long])
    return Grids(lives, doubts, reach / (RUL_POINTS - 1), least_doubt)


def _is_uneven(scenario: Scenario) -> bool:
    if scenario.status is None:
        return False
    low, high = scenario.spread_of_estimates
    return scenario.has_unlike_lives or high > _UNLIKE_SPREADS * max(1.0, low)


def _even(scenario: Scenario, most_tables: int) -> tuple[np.ndarray, np.ndarray]:
    spreads = np.unique(np.linspace(*scenario.spread_of_estimates, 7)[1::2])
    low, high = scenario.nominal_life
    most = min(max(2, most_tables // len(spreads)), _MOST_LIVES)
    lives = np.geomspace(low, high, min(most, 1 + round(math.log(high / low) / 0.05)))
    if scenario.status is not None and len(known := np.unique(scenario.status.life)) <= len(lives):
        lives = known
    return lives, np.tile(spreads, (len(lives), 1))


def _of_rows(scenario: Scenario, most_tables: int) -> tuple[np.ndarray, np.ndarray]:
    assert scenario.status is not None
    # Past these, one life or spread leads to the same plan as another.
    life = np.minimum(scenario.status.life, 10 * scenario.long_life + scenario.failure_threshold)
    spread = np.minimum(scenario.status.rul_std, 10 * scenario.long_life)
    most_doubts = min(max(2, math.isqrt(most_tables // 2)), _MOST_DOUBTS)
    lives = _typical(life, _LIFE_RATIO, min(max(2, most_tables // most_doubts), _MOST_LIVES))
    nearest = np.abs(life[:, None] - lives).argmin(axis=1)
    spreads = np.full((len(lives), most_doubts), np.nan)
    for index, row in enumerate(spreads):
        own = _typical(1 + spread[nearest == index], _DOUBT_RATIO, most_doubts) - 1
        row[: len(own)] = own
    return lives, spreads


def _typical(values: np.ndarray, ratio: float, most: int) -> np.ndarray:
    """The middle value of each run that spans this ratio, or a wider one if there are too many."""
    ordered, starts = np.sort(values), [0]
    while starts[-1] < len(ordered):
        if len(starts) > most:
            return _typical(values, ratio**1.2, most)
        starts.append(int(np.searchsorted(ordered, ordered[starts[-1]] * ratio, side="right")))
    return ordered[(np.array(starts[:-1]) + starts[1:] - 1) // 2]
