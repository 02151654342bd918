"""What a type's law may truly be: a few classes of its assets, each in equally likely draws."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from mendgym.problem.plant import Asset, Plant
from mendgym.problem.site import site_of

if TYPE_CHECKING:
    from mendgym.life.learning import LearnedType

_LIFE = ("weibull_shape", "weibull_scale", "random_life", "warning_days")
_TRAITS = (*_LIFE, "size", "life", "rul_std", "wear_noise", "life_spread", "detection", "mended")
_DOUBTS = ("life_doubt", "pace_doubt", "estimate_doubt")
_ROUNDING = 1e-3  # a plant keeps five digits of what was learned


class Source(NamedTuple):
    """The records that an asset's law was learned from."""

    type: "LearnedType"
    draws: dict[str, Any]
    """Its blank columns in equally likely draws. There are none for a stated law or a model."""


class Variants(NamedTuple):
    """K classes in D draws."""

    of_asset: np.ndarray
    """Each asset's class."""
    assets: list[Asset]
    """K × D rows."""
    terms: np.recarray
    """(K, D) as a site has them."""
    life_factor: np.ndarray
    """(K, D), as are the next two, for the doubts that are stated."""
    pace: np.ndarray
    bias: np.ndarray


def sources_of(plant: Plant) -> dict[tuple[str, str], Source]:
    """By component and mode."""
    if not (learned := plant.learned):
        return {}
    assets, sources = {(asset.component, asset.mode): asset for asset in plant.assets}, {}
    for own in learned.types:
        for place, unit in enumerate(own.units):
            stated, cells = learned.units[unit], learned.cells[unit]
            if not (asset := assets.get(key := (stated["component"], stated.get("mode", "")))):
                continue
            blanks = [name for name in _LIFE if name in cells and name not in stated]
            is_kept = all(
                math.isclose(getattr(asset, name) or 0, cells[name], rel_tol=_ROUNDING)
                for name in blanks
            )
            draws = {}
            if (
                blanks
                and is_kept
                and "life_doubt" not in stated
                and not (asset.law or own.estimates)
            ):
                draws = {k: values for k, values in own.law.draws.items() if k not in stated}
                if own.law.frailty is not None:
                    draws["size"] = [(asset.size or 1) * own.law.frailty[place]]
            sources[key] = Source(own, draws)
    return sources


def variants_of(
    plant: Plant, assets: Sequence[Asset], sources: Sequence[Source | None], most: int, draws: int
) -> Variants:
    """At `most` so many classes, and so many `draws` unless nothing is in doubt."""
    of_asset, middles = _classes(assets, most)
    columns = [source.draws if (source := sources[i]) else {} for i in middles]
    doubts = np.array([[getattr(assets[i], name) or 0 for name in _DOUBTS] for i in middles], float)
    doubts[[bool(own) for own in columns]] = 0
    count = draws if any(columns) or doubts.any() else 1
    rows = [
        _drawn(assets[i], own, draw / count)
        for i, own in zip(middles, columns, strict=True)
        for draw in range(count)
    ]
    alone = plant.unchecked(
        assets=tuple(rows), slots=(), groups=(), spares=(), pins=(), tasks=(), horizon=1
    )
    terms = site_of(alone).assets.reshape(len(middles), count).view(np.recarray)
    normal, order = special.ndtri((np.arange(count) + 0.5) / count), np.random.default_rng(0)
    life, pace, bias = (np.outer(doubt, order.permutation(normal)) for doubt in doubts.T)
    return Variants(of_asset, rows, terms, np.exp(life), np.exp(pace), bias)


def _classes(assets: Sequence[Asset], most: int) -> tuple[np.ndarray, list[int]]:
    """Each asset's class, and each class's middle asset. Of many laws, like lives are joined."""
    traits = np.array([[getattr(a, name) or 0 for name in _TRAITS] for a in assets], float)
    logs = np.log([asset.usual_life for asset in assets])
    of_asset = np.unique(traits, axis=0, return_inverse=True)[1]
    if of_asset.max() >= most:
        bins = ((logs - logs.min()) / (np.ptp(logs) + 1e-9) * most).astype(int)
        of_asset = np.unique(bins, return_inverse=True)[1]
    order = np.lexsort((*traits.T, logs, of_asset))
    counts = np.bincount(of_asset)
    return of_asset, order[np.cumsum(counts) - (counts + 1) // 2].tolist()


def _drawn(asset: Asset, columns: dict[str, Any], share: float) -> Asset:
    """The asset on its own, with the draw that lies at this share of them."""
    drawn = {name: float(values[int(share * len(values))]) for name, values in columns.items()}
    cells: dict[str, Any] = {name: x if x < math.inf else None for name, x in drawn.items()}
    cells |= dict.fromkeys((*_DOUBTS, "past_readings")) | {"max_repairs": 0, "failed": False}
    return replace(asset, **cells)
