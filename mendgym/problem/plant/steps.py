"""The length of a plant's steps.

A step's jobs are done at its start, one to an asset. So a step that joins slots of several days
makes an asset wait longer for work than it really would, and that wait must be small.
"""

import functools
import math
from collections import Counter

import numpy as np

from mendgym.laws.stencils import depth_of
from mendgym.problem.plant.contents import PlantContents
from mendgym.problem.plant.rows import Asset

MAX_ASSET_STEPS = 4_000_000

_DAILY_HORIZON, _USUAL_STEPS = 750, 366
_TOLERANCE = 0.05  # of a life, and of what a failure costs
# More steps or asset-steps than these take minutes. The last is what ten assets' tables may hold in
# a gigabyte, twice over, counted in those of an asset that has neither readings nor repairs.
_MOST_STEPS, _QUICK_ASSET_STEPS, _MOST_TABLES = 3_700, 12_000, 140_000
_READ_TABLES, _INSPECTED_TABLES, _DEFECT_TABLES = 5, 12, 20


def step_days(plant: PlantContents) -> int:
    """The plant's own, or else the `suited_step`, as far as the limits allow."""
    if plant.step_days is not None or plant.horizon <= _DAILY_HORIZON:
        return plant.step_days or 1
    sizes, n = sorted(map(_table_size, plant.assets)), len(plant.assets)
    most = min(
        max(_DAILY_HORIZON, min(_QUICK_ASSET_STEPS // n, _MOST_STEPS)),
        _MOST_TABLES // sum(sizes[-10:]),  # beyond these, the planner lets assets share tables
        MAX_ASSET_STEPS // n,
    )
    return max(suited_step(plant), math.ceil(plant.horizon / max(most, _USUAL_STEPS)))


def _table_size(asset: Asset) -> int:
    read = _READ_TABLES if asset.inspection_cost is None else _INSPECTED_TABLES
    read = _DEFECT_TABLES if asset.warning_days else read
    return (read if asset.degradation.has_readings else 1) * int(depth_of(vars(asset)))


@functools.lru_cache(8)
def suited_step(plant: PlantContents) -> int:
    """The longest step that suits every asset, up to a 366th of the horizon if slots are many."""
    if plant.horizon <= _DAILY_HORIZON:
        return 1
    # The wait for a crew on call is counted in days, whatever the step.
    days = np.unique([slot.day for slot in plant.calendar() if not slot.only]).astype(int)
    # Between slots nothing is decided but orders, so rare slots allow longer steps.
    between = int(np.diff(days).min()) // 2 if len(days) > 1 else 1
    groups = {group.group: group for group in plant.groups}
    sizes = Counter({asset.component: asset.group for asset in plant.assets}.values())
    step = max(math.ceil(plant.horizon / _USUAL_STEPS), between)
    wait, allowed = _mean_wait(days, plant.horizon), math.inf
    has_crew = any(slot.only for slot in plant.slots)
    for asset in plant.assets:
        life, loss = asset.warning_days or asset.usual_life, asset.downtime_cost
        if (group := groups.get(asset.group)) and group.needed:
            # With standby, the group stops only if another member fails during the wait.
            share = 1.0 if group.needed == sizes[asset.group] else min(1.0, step / life)
            loss += share * group.downtime_cost
        failure = asset.replacement_cost + asset.failure_cost + loss * wait
        allowed = min(allowed, life / 2, failure / loss if loss else math.inf)
        if has_crew:  # but a part that it fits starts to age only with the next step
            step = min(step, max(1, int(_TOLERANCE * life)))
    while step > 1:
        starts = days[np.unique(days // step, return_index=True)[1]]
        if _mean_wait(starts, plant.horizon) - wait <= _TOLERANCE * allowed:
            break
        step -= 1
    return step


def _mean_wait(days: np.ndarray, horizon: int) -> float:
    """The days from a random moment to the next of these days, or to the horizon."""
    return float(np.square(np.diff([0, *days.tolist(), horizon])).sum() / (2 * horizon))
