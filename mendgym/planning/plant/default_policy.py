"""Who makes the plan if no policy is named: the planner, unless a rival is clearly cheaper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.problem.plant import Plant
from mendgym.solvers.plant.planner import PlantPlanner
from mendgym.solvers.policy import TUNING_SEEDS, play

MARGIN = 0.02
"""The share of the planner's cost that a rival must save. Near a tie, the choice would flip."""

# Neither tuning nor the plan's cost meets these seeds, so the winner's luck flatters nothing.
_SEEDS = TUNING_SEEDS + 2**34
# The first round has this share of the episodes, and enough of them for an interval.
_FIRST_SHARE, _FEWEST = 0.125, 5
_SMALL_BATCH = 300  # up to so many assets in all, fewer episodes are hardly quicker


def choose_policy(
    planner: PlantPlanner, rivals: Mapping[str, Any], plant: Plant, episodes: int
) -> tuple[str, dict[str, float]]:
    """The name of the policy to follow, and each one's cost, from up to so many paired episodes.

    A rival drops out once it cannot save `MARGIN`. Its cost is the planner's plus their mean
    difference in the episodes that it played, so that all the costs compare.
    """
    costs, savings = np.zeros(0), {name: np.zeros(0) for name in rivals}
    running = list(rivals)
    is_small = episodes * len(plant.assets) <= _SMALL_BATCH
    for end in (episodes if is_small else max(_FEWEST, int(_FIRST_SHARE * episodes)), episodes):
        if not running or end <= len(costs):
            break
        futures = plant, end - len(costs), _SEEDS + len(costs)
        latest = play(planner, *futures)["cost"]
        costs = np.append(costs, latest)
        for name in running:
            savings[name] = np.append(savings[name], latest - play(rivals[name], *futures)["cost"])
        needed = MARGIN * abs(costs.mean())
        running = [name for name in running if _interval(savings[name])[1] > needed]
    means = {name: float(costs.mean() - saving.mean()) for name, saving in savings.items()}
    clear = [n for n in running if savings[n].mean() > needed and _interval(savings[n])[0] > 0]
    best = min(clear, key=means.__getitem__, default=planner.name)
    return best, {planner.name: float(costs.mean()), **means}


def _interval(savings: np.ndarray) -> list[float]:
    return mean_interval(savings) or [-np.inf, np.inf]
