"""How an episode's truth differs from what is stated of a type, and how a belief allows for it."""

import math
from typing import Any

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws import chance


@inlined
def draw_doubts(asset: Record, key: np.uint64, part: Record) -> None:
    """Set the part's `life_factor`, `pace` and `bias`. All assets of a type get the same draws."""
    part.life_factor, part.pace, part.bias = 1.0, 1.0, 0.0
    if asset.life_doubt or asset.pace_doubt or asset.estimate_doubt:
        _draw(asset, key, part)


@lean
def _draw(asset: Record, key: np.uint64, part: Record) -> None:
    kind, number = chance.DOUBT, asset.type_number
    part.life_factor = math.exp(asset.life_doubt * chance.normal(key, kind, number, 0))
    part.pace = math.exp(asset.pace_doubt * chance.normal(key, kind, number, 1))
    part.bias = asset.estimate_doubt * chance.normal(key, kind, number, 2)


def assume(beliefs: Array, pace: Any, bias: Any, margin: Any, process_noise: Any) -> None:
    """Let day 0's beliefs about estimated RULs differ from what is stated. All broadcast to them.

    The filter takes the RUL to fall by `pace` per day, with a further daily error of
    `process_noise`, and the estimates to be too high by `bias`. Outlooks keep a `margin` in hand.
    """
    beliefs["r"] += beliefs["bias"] - bias
    beliefs["pace"], beliefs["bias"] = pace, bias
    beliefs["margin"], beliefs["process_noise"] = margin, process_noise
