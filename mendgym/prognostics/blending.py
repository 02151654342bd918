"""The weights and the spread of a blend, from its members' forecasts of held-out units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.prognostics.calibration import stretched
from mendgym.prognostics.forecast import LEVELS, RULForecast
from mendgym.prognostics.outcomes import Outcomes

_SHARES = 10  # a blend is built of so many equal parts
_RESAMPLES = 20
_LEAST_WEIGHT = 0.05
_MOST_SPREAD = 2.0
_SCORED = np.searchsorted(LEVELS, np.array([0.1, 0.3, 0.5, 0.7, 0.9]) - 1e-9)


@dataclass(frozen=True)
class Recipe:
    weights: np.ndarray
    spread: float
    spread_above: float | None = None
    """The factor above the mean, where it differs from that below."""
    horizon: float = np.inf
    """How far ahead the training units were followed."""
    anchor: int = -1
    """The model that takes over beyond the horizon, where the others could not be tested."""

    def __call__(self, forecasts: Sequence[RULForecast]) -> RULForecast:
        """The weighted average of the quantile functions, stretched."""
        parts = zip(*((f.mean, f.std, f.quantiles) for f in forecasts), strict=True)
        mean, std, quantiles = (np.tensordot(self.weights, np.array(part), 1) for part in parts)
        blend = RULForecast(forecasts[0].time, mean, std, quantiles)
        blend = stretched(blend, self.spread, self.spread_above)
        if self.anchor < 0:
            return blend
        far = forecasts[self.anchor].quantiles
        share = np.clip(far / self.horizon - 1, 0, 1)
        return RULForecast.from_quantiles(blend.time, share * far + (1 - share) * blend.quantiles)

    def used(self) -> tuple[np.ndarray, "Recipe"]:
        """The positions of the models that have a part in it, and the recipe for those alone."""
        used = np.flatnonzero((self.weights > 0) | (np.arange(len(self.weights)) == self.anchor))
        anchor = int(np.searchsorted(used, self.anchor)) if self.anchor >= 0 else -1
        return used, replace(self, weights=self.weights[used], anchor=anchor)

    @classmethod
    def fit(
        cls,
        samples: Mapping[str, RULForecast],
        outcomes: Outcomes,
        counted: np.ndarray,
        blend: bool,
    ) -> "Recipe":
        """`samples` are forecasts at the rows of `outcomes`, and `counted` masks the units."""
        weights, forecasts = outcomes.weights * counted[outcomes.owner], list(samples.values())
        if not weights.any():
            weights = outcomes.weights
        count = len(np.unique(outcomes.owner[weights > 0]))
        losses = np.array([outcomes.crps(own) @ weights for own in forecasts])
        shares = (
            _shares(forecasts, outcomes, weights) if blend else np.eye(len(losses))[losses.argmin()]
        )
        if blend and "age" in samples:
            # A small lead over age alone, shown on a few units, is likely to be chance.
            is_age = np.array([name == "age" for name in samples])
            loss = outcomes.crps(cls(shares, 1.0)(forecasts)) @ weights
            doubt = min(2 / count, 1) * np.clip(2 * loss / (losses @ is_age + 1e-300) - 1, 0, 1)
            shares = (1 - doubt) * shares + doubt * is_age
        shares = np.where(shares < _LEAST_WEIGHT, 0, shares)
        shares /= shares.sum()
        recipe = cls(shares, *_spreads(cls(shares, 1.0)(forecasts), outcomes, weights, count))
        if blend and "path" in samples and outcomes.horizon < np.median(samples["path"].mean):
            return replace(recipe, horizon=outcomes.horizon, anchor=list(samples).index("path"))
        return recipe


def _shares(samples: Sequence[RULForecast], outcomes: Outcomes, weights: np.ndarray) -> np.ndarray:
    """Hand out the weight a share at a time, each to the model that lowers the CRPS most.

    This is averaged over resamples of the units, so that a lead which rests on one of them does
    not take all the weight.
    """
    rng, levels = np.random.default_rng(0), LEVELS[_SCORED, None]
    quantiles = np.array([sample.quantiles[:, _SCORED].T for sample in samples])
    counts = np.zeros(len(samples))
    for _ in range(_RESAMPLES):
        drawn = weights * rng.exponential(size=outcomes.owner[-1] + 1)[outcomes.owner]
        total = np.zeros(quantiles.shape[1:])
        for share in range(1, _SHARES + 1):
            error = outcomes.rul - np.minimum((total + quantiles) / share, outcomes.horizon)
            best = np.argmin((error * (levels - (error < 0))).sum(axis=1) @ drawn)
            total += quantiles[best]
            counts[best] += 1
    return counts / counts.sum()


def _spreads(
    blend: RULForecast, outcomes: Outcomes, weights: np.ndarray, count: int
) -> tuple[float, float]:
    """The factors below and above the mean at which each end of the 95 % interval holds.

    Fewer units must be covered more fully, since the next is likelier to differ from them all.
    The interval must also hold through most of the life of nearly every unit: among all rows
    together, a unit that is missed throughout would go unnoticed.
    """
    level = 0.975 + min(np.sqrt(0.975 * 0.025 / count), 0.015)  # one standard error more
    lower, upper = blend.interval(0.95)
    error, least = outcomes.rul - blend.mean, 1e-9 * (outcomes.rul.max() or 1.0)
    below = -error / np.maximum(blend.mean - lower, least) * (outcomes.rul < outcomes.horizon)
    above = error / np.maximum(upper - blend.mean, least)
    units = np.flatnonzero(np.bincount(outcomes.owner, weights))
    edges = np.searchsorted(outcomes.owner, [units, units + 1]).T

    def needed(factors: np.ndarray) -> float:
        of_rows = np.quantile(factors, level, weights=weights, method="inverted_cdf")
        of_units = np.quantile([np.quantile(factors[a:b], 0.95) for a, b in edges], 0.975)
        return float(np.clip(max(of_rows, of_units), 1 + 1 / count, _MOST_SPREAD))

    return needed(below), needed(above)
