"""Chance for a law, and the luck that the members of a group share."""

import math

import numpy as np
from scipy.special import ndtr

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws import chance

GENERATIONS = 16  # of parts, of which a group keeps news
_MOST_DRAWS = 40  # in one call, so that all kinds of event fit into a byte
_GROUP = 2**23  # added to a group's number, which keeps its draws apart from an asset's


@lean
def draw_luck(asset: Record, key: np.uint64, kind: int, group_kind: int, count: int) -> float:
    """A standard normal. Within a group, those of the same `count` are correlated."""
    own = chance.normal(key, kind, asset.number, count)
    if not asset.correlation:
        return own
    return _blend(asset.correlation, own, chance.normal(key, group_kind, asset.group_number, count))


@inlined
def _blend(correlation: float, own: float, shared: float) -> float:
    return math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own


@inlined
def hazard_at(luck: float) -> float:
    """The cumulative hazard at which a part with this luck meets its end."""
    return -math.log(max(chance.normal_cdf(-luck), 1e-300))


@inlined
def job_count(asset: Record, part: Record) -> int:
    """A number for the stretch of life since the part's last job. It is 0 before any."""
    return (part.replacements << 16) | (part.repairs - asset.repairs * (part.replacements == 0))


class Chance:
    """Random numbers for a law: each call gives a new one for each part of the batch.

    A number depends on the episode, the asset, the occasion and how many were drawn before it in
    this call. So draw for all parts, and in the same order each time. Two policies on one seed then
    meet the same luck. In `start` and `serve`, a group's `correlation` holds between its members.
    """

    def __init__(self, occasion: int, keys: Array, counts: Array, assets: dict[str, Array]) -> None:
        self._kinds = iter(range(_MOST_DRAWS))
        self._first_kind = chance.OWN_LAWS + occasion * _MOST_DRAWS
        self._keys, self._counts, self._assets = keys, counts.astype(np.int64), assets

    def normal(self, *, shared: bool = False) -> np.ndarray:
        """Standard normals. If `shared`, all assets of an episode get the same."""
        if (kind := next(self._kinds, None)) is None:
            raise ValueError(f"a law may draw at most {_MOST_DRAWS} times in one call")
        names = ("number", "group_number", "correlation")
        numbers, groups, correlations = (self._assets[name] * (not shared) for name in names)
        out, numbers = np.empty(len(self._keys)), numbers + shared * (_GROUP - 1)
        _fill(self._keys, self._first_kind + kind, self._counts, numbers, groups, correlations, out)
        return out

    def uniform(self, *, shared: bool = False) -> np.ndarray:
        """Uniform between 0 and 1. Any distribution's `ppf` turns them into its draws."""
        return np.clip(ndtr(self.normal(shared=shared)), 1e-16, 1 - 1e-16)


@lean
def _fill(
    keys: Array, kind: int, counts: Array, numbers: Array, groups: Array, rhos: Array, out: Array
) -> None:
    for m in range(len(out)):
        own = chance.normal(keys[m], kind, numbers[m], counts[m])
        out[m] = _blend(rhos[m], own, chance.normal(keys[m], kind, _GROUP + groups[m], counts[m]))


# A belief's `luck` is the mean of the part's luck, given what it has shown itself, and `told` what
# its group adds to that. `luck_days` is the covariance of that luck with the RUL. `news` (groups,
# generations) sums what the members have shown.


@inlined
def shares_luck(asset: Record, c: Record) -> bool:
    """Whether the part tells of its group, and hears of it."""
    return asset.correlation > 0 and c.luck_days > 0 and c.replacements < GENERATIONS


@lean
def hear_news(assets: Array, beliefs: Array, news: Array) -> None:
    """Take in what the rest of each group has shown of its parts, by linear regression."""
    for b in range(len(beliefs)):
        for i in range(len(assets)):
            asset, c = assets[i], beliefs[b, i]
            if shares_luck(asset, c):
                slope = asset.correlation / (1 + asset.correlation * max(0, asset.group_size - 2))
                told = min(max(slope * (news[b, asset.group, c.replacements] - c.luck), -3.0), 3.0)
                c.r += (told - c.told) * c.luck_days
                c.told = told
