"""Draw a hidden state anew from what has been seen, by Bayes's rule.

What a type shares is chosen among draws from its prior, by their likelihoods. Given that, each part
has a normal belief, or a Weibull life. `seen` is one asset's `BELIEF` record after each step.
"""

from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from mendgym.compiling import Array, Record
from mendgym.errors import InputError
from mendgym.laws import weibull
from mendgym.laws.built_in import ESTIMATED_RUL, WEIBULL
from mendgym.laws.contract import Law
from mendgym.laws.misstated import Misstated
from mendgym.laws.records import REPAIR, REPLACE
from mendgym.laws.recovery import expected_recovery
from mendgym.laws.wear import wear_variance

RUL, LIFE, ERROR, OWN_BIAS = range(4)
_UNIT = np.eye(4)
_TINY = 1e-300
_HOPELESS = 25.0  # a log likelihood so far below the best that the other assets cannot make it up


class Normal:
    """K normal beliefs about a part's (RUL, life, error, own bias). The last axis is K."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean, self.covariance = mean, covariance

    @classmethod
    def of(cls, c: Record) -> Self:
        """The one that a Kalman filter's record holds."""
        names = ("rr", "rl", "re"), ("rl", "ll", "le"), ("re", "le", "ee")
        covariance = np.pad([[c[name] for name in row] for row in names], (0, 1))
        return cls(np.array([[c["r"]], [c["l"]], [c["e"]], [0.0]]), covariance[..., None])

    def copy(self) -> Self:
        """Beliefs that go their own way from here."""
        return type(self)(self.mean.copy(), self.covariance.copy())

    def assign(self, i: int, weights: Array, shift: Any, variance: Any) -> None:
        """Entry i becomes a weighted sum of the entries, plus a new normal."""
        row = np.tensordot(weights, self.covariance, 1)
        row[i] = weights @ row + variance
        self.mean[i] = weights @ self.mean + shift
        self.covariance[i] = self.covariance[:, i] = row

    def learn(self, weights: Array, low: Any, high: Any = None) -> np.ndarray:
        """Take in that a weighted sum is `low`, or from there to `high`. Returns the likelihood."""
        row = np.tensordot(weights, self.covariance, 1)
        std, mean = np.sqrt(np.maximum(weights @ row, 0) + 1e-6), weights @ self.mean
        a = np.clip((low - mean) / std, -1e6, 1e6)
        if high is None:
            likelihood, shift, shrink = _density(a) / std, a, 1.0
        else:
            b = np.clip((high - mean) / std, -1e6, 1e6)
            likelihood = np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a)) + _TINY
            shift = np.clip((_density(a) - _density(b)) / likelihood, a, b)
            shrink = np.clip(shift**2 - (a * _density(a) - b * _density(b)) / likelihood, 0, 1)
        self.mean += row / std * shift
        self.covariance -= row[:, None] * (row * shrink / std**2)
        return likelihood + _TINY

    def blend(self, other: Self, share: Array) -> None:
        """Become the normal that is nearest to a mixture with this share of the other."""
        apart = other.mean - self.mean
        between = other.covariance - self.covariance + (1 - share) * apart[:, None] * apart
        self.mean, self.covariance = self.mean + share * apart, self.covariance + share * between

    def draw(self, k: int, lowest: float, generator: np.random.Generator) -> np.ndarray:
        """A draw from belief k, given that the RUL is at least so much."""
        mean, covariance = self.mean[:, k], self.covariance[..., k]
        variance = max(covariance[RUL, RUL], 0) + 1e-12
        above = log_ndtr((mean[RUL] - lowest) / variance**0.5)
        z = -ndtri_exp(above + np.log1p(-generator.random()))
        free = generator.multivariate_normal(mean, covariance, check_valid="ignore", method="eigh")
        drawn = free + covariance[RUL] / variance * (mean[RUL] + z * variance**0.5 - free[RUL])
        drawn[RUL] = max(drawn[RUL], lowest)
        return drawn


def _density(z: Array) -> np.ndarray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def refuse_redrawing(law: Law) -> None:
    """Raise an `InputError` for a law whose hidden state cannot be drawn anew."""
    if isinstance(law, Misstated) and law.sticks_in:
        raise InputError("resampled: cannot take the world 'stuck'")
    if not (isinstance(law, Misstated) or law in (ESTIMATED_RUL, WEIBULL)):
        raise InputError(f"resampled: cannot take the law {type(law).__name__}")


def redraw_type(
    members: list[tuple[Law, Record, Array, int]],
    days: Array,
    prior: dict[str, Array],
    generator: np.random.Generator,
) -> list[dict[str, float]]:
    """A truth for each of a type's assets: its law, its terms, what was `seen`, and its place.

    `days` is each step's length, and `prior` holds K draws (K, N) of a simulator's `truth`.
    """
    rows = np.arange(len(prior["pace"]))
    evidence, found = np.zeros(len(rows)), []
    for law, asset, seen, i in members:
        given = {name: values[rows, i] for name, values in prior.items()}
        if law == WEIBULL:
            normal, own = None, _weigh_ages(asset, seen, given["life_factor"])
        elif len(prior["pace"]) == 1:
            normal, own = Normal.of(seen[-1]), np.zeros(1)
        else:
            normal, own = _weigh_readings(asset, seen, days, given, getattr(law, "own_bias", 0.0))
        found.append((rows, normal))
        is_kept = evidence + own >= (evidence + own).max() - _HOPELESS
        rows, evidence = rows[is_kept], (evidence + own)[is_kept]
    row, truths = rows[np.argmax(evidence + generator.gumbel(size=len(rows)))], []
    for (_, asset, seen, i), (kept, normal) in zip(members, found, strict=True):
        truths.append(truth := {name: values[row, i] for name, values in prior.items()})
        if normal is None:
            factor, luck = truth["life_factor"], generator.standard_normal()
            truth["rul"] = factor * weibull.ageing_rul(asset, seen[-1]["age"] / factor, luck)
            continue
        lowest = -np.inf if seen[-1]["failed"] else 0.0
        rul, life, error, own = normal.draw(np.searchsorted(kept, row), lowest, generator)
        truth |= {"rul": rul, "life": max(life, rul), "error": error, "used": asset.life - rul}
        truth |= {"bias": truth["bias"] - truth.get("own_bias", 0.0) + own, "own_bias": own}
    return truths


def _weigh_ages(asset: Record, seen: Array, factors: Array) -> np.ndarray:
    """The log likelihood of each factor on the life. A part fails on the last day that it works."""
    steps, ages = seen[1:], seen["age"][1:]
    is_served = np.isin(steps["last_job"], (REPAIR, REPLACE))
    first = np.where(is_served, np.maximum(0, ages - steps["worked"]), seen["age"][:-1])
    last, counts = np.maximum(first, ages - steps["failed"]), steps["has_news"] * (not asset.mended)
    first, last = (np.outer(1 / factors, own) for own in (first, last))
    lasts = weibull.outlasts_age(asset, first, last - first)
    fails = 1 - weibull.outlasts_age(asset, last, 1 / factors[:, None])
    return np.log(lasts * np.where(steps["failed"], fails, 1) + _TINY) @ counts


def _weigh_readings(
    asset: Record, seen: Array, days: Array, given: dict[str, Array], own_bias: float
) -> tuple[Normal, np.ndarray]:
    """Each draw's belief today, and its log likelihood. It follows `estimated.live`."""
    pace, bias = given["pace"], given["bias"] - given.get("own_bias", 0.0)
    life = asset.life * given["life_factor"]
    scatter = (life * asset.spread_of_lives * asset.own_share) ** 2
    sensor, rul = np.array([1, 0, asset.rul_std, 1]), _UNIT[RUL]
    x = Normal(np.zeros((4, len(pace))), np.zeros((4, 4, len(pace))))
    x.covariance[ERROR, ERROR], x.covariance[OWN_BIAS, OWN_BIAS] = 1, own_bias**2
    x.assign(RUL, rul - sensor, asset.rul_mean - bias, 0)
    x.assign(LIFE, 0 * rul, np.maximum(life, x.mean[RUL]), scatter)
    evidence = -np.log(x.copy().learn(rul, 0, np.inf)) * (not asset.failed)  # it was drawn to work
    for before, c, length in zip(seen[:-1], seen[1:], days, strict=False):
        kept = asset.noise_correlation**length
        x.assign(ERROR, kept * _UNIT[ERROR], 0, 1 - kept**2)
        # Survival cuts the same straight line every day, so it is applied once between jobs.
        if c["last_job"] in (REPAIR, REPLACE) and not before["failed"]:
            evidence += np.log(x.learn(rul, 0, np.inf))
        if c["last_job"] == REPAIR:
            share, spread = expected_recovery(asset, c["repairs"] - 1)
            lost = spread * (x.mean[LIFE] - x.mean[RUL])
            x.assign(RUL, (1 - share) * rul + share * _UNIT[LIFE], 0, lost**2)
        elif c["last_job"] == REPLACE:
            x.assign(LIFE, 0 * rul, life, scatter)
            x.assign(RUL, _UNIT[LIFE], 0, 0)
        if not c["has_news"]:
            continue
        worn, variance = pace * c["worked"], pace**2 * wear_variance(asset, c["worked"])
        x.assign(RUL, rul, -worn, variance)
        if c["failed"]:
            shock = asset.shock_rate * c["worked"]  # which would tell nothing of the part
            worn_out = (x.copy() if shock else x).learn(rul, -worn - 2 * variance**0.5, 0)
            evidence += np.log(worn_out + shock)
        elif not np.isnan(c["reading"]):
            shown = (c["reading"] - bias,) if c["reading"] else (-np.inf, -bias)
            evidence += np.log(_read(x, sensor, shown, given))
    return x, evidence + np.log(x.copy().learn(rul, 0, np.inf)) * (not seen[-1]["failed"])


def _read(x: Normal, sensor: Array, shown: tuple, given: dict[str, Array]) -> np.ndarray:
    """Take in a reading, which a defect may have come before. Returns its likelihood."""
    if not np.any(given.get("drop_chance", 0)):
        return x.learn(sensor, *shown)
    dropped = x.copy()
    chance = given["drop_chance"] * dropped.learn(_UNIT[RUL], given["drop_to"], np.inf)
    dropped.assign(RUL, np.zeros(4), given["drop_to"], 0)
    drops, stays = chance * dropped.learn(sensor, *shown), (1 - chance) * x.learn(sensor, *shown)
    x.blend(dropped, drops / (drops + stays))
    return drops + stays
