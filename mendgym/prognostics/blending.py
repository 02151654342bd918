"""The weights and the spread of a blend, from its members' forecasts of held-out units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mendgym.prognostics.calibration import MOST_SPREAD, stretched
from mendgym.prognostics.forecast import LEVELS, RULForecast
from mendgym.prognostics.outcomes import Outcomes

_SHARES = 10  # a blend is built of so many equal parts
_RESAMPLES = 20
_LEAST_WEIGHT = 0.05
# The best weights on a few units are mostly chance. These parts, each divided by a power of its
# model's held-out error, do better, and count for as much as so many failures.
_USUAL_PARTS, _ERROR_POWER, _PRIOR_FAILURES = {"path": 5, "trend": 2}, 3, 15
_UNTESTED_SPREAD = 1.5
_LEEWAY = 1.5  # times the life that a unit's own trend leaves it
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
    bound: int = -1
    """The model of the unit's own trend, where too few units failed to trust the others."""

    def __call__(self, forecasts: Sequence[RULForecast]) -> RULForecast:
        """The weighted average of the quantile functions, stretched."""
        if self.bound >= 0:
            forecasts = _bounded(forecasts, forecasts[self.bound])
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
        if self.bound >= 0:
            return np.arange(len(self.weights)), self
        used = np.flatnonzero((self.weights > 0) | (np.arange(len(self.weights)) == self.anchor))
        anchor = int(np.searchsorted(used, self.anchor)) if self.anchor >= 0 else -1
        return used, replace(self, weights=self.weights[used], anchor=anchor)

    @classmethod
    def untested(cls, names: Sequence[str], blend: bool) -> "Recipe":
        """Before any unit is held out: the usual blend around `trend`, or else the first model."""
        if not blend or "trend" not in names:
            return cls(np.eye(len(names))[0], 1.0)
        parts = np.array([_USUAL_PARTS.get(name, 1) for name in names])
        return cls(parts / parts.sum(), _UNTESTED_SPREAD, bound=names.index("trend"))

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
        recipe = replace(cls.untested(list(samples), blend), spread=1.0)
        if recipe.bound >= 0:
            failed = np.unique(outcomes.owner[(weights > 0) & (outcomes.rul < outcomes.horizon)])
            usual = recipe.weights * ((losses.min() + 1e-300) / (losses + 1e-300)) ** _ERROR_POWER
            shares = np.average([shares, usual / usual.sum()], 0, [len(failed), _PRIOR_FAILURES])
        if blend and "age" in samples:
            # A small lead over age alone, shown on a few units, is likely to be chance.
            is_age = np.array([name == "age" for name in samples])
            loss = outcomes.crps(replace(recipe, weights=shares)(forecasts)) @ weights
            most = min((2 if recipe.bound < 0 else 1) / count, 1)  # bounded, they risk less
            doubt = most * np.clip(2 * loss / (losses @ is_age + 1e-300) - 1, 0, 1)
            shares = (1 - doubt) * shares + doubt * is_age
        shares = np.where(shares < _LEAST_WEIGHT, 0, shares)
        recipe = replace(recipe, weights=shares / shares.sum())
        below, above = _spreads(recipe(forecasts), outcomes, weights, count)
        recipe = replace(recipe, spread=below, spread_above=above)
        if blend and "path" in samples and outcomes.horizon < np.median(samples["path"].mean):
            return replace(recipe, horizon=outcomes.horizon, anchor=list(samples).index("path"))
        return recipe


def _bounded(forecasts: Sequence[RULForecast], trend: RULForecast) -> list[RULForecast]:
    """No model may promise much more life than the trend, or more than all the others do.

    Otherwise a small weight on a model that misses the wear would outweigh those that see it.
    """
    ranked = np.sort([forecast.quantiles for forecast in forecasts], axis=0)
    most = np.minimum(ranked[-2 if len(ranked) > 2 else -1], _LEEWAY * trend.quantiles)
    return [RULForecast.from_quantiles(f.time, np.minimum(f.quantiles, most)) for f in forecasts]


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
        return float(np.clip(max(of_rows, of_units), 1 + 1 / count, MOST_SPREAD))

    return needed(below), needed(above)
