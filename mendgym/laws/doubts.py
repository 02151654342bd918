"""How an episode's truth differs from what is stated of a type, and how a belief allows for it."""

import math

import numpy as np

from mendgym.compiling import Record, inlined, lean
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
