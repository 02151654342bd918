"""Bayesian inference of the recovery from repair records (imperfect-repair §2.3)."""

import logging
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from pydantic import Field

from mendgym.data import RepairRecords
from mendgym.errors import InputError, warn
from mendgym.repair import nuts
from mendgym.repair.prior import Belief, RecoveryPrior
from mendgym.repair.recovery import Recovery
from mendgym.settings import Settings

logger = logging.getLogger(__name__)

# The error with which a later repair's small recovery is known. It does not fade with it.
_RECORD_ERROR = Belief(0.001, 0.3)
_ROUNDING = 1e-9
_CLEAR_LOG_LIKELIHOOD_RATIO = 1.35  # a one-sided test at the 5 % level
_WORST_R_HAT, _FEWEST_EFFECTIVE_DRAWS = 1.01, 400


class _Sampler(Settings):
    draws: int = Field(ge=10, le=1_000_000)
    tune: int = Field(ge=10, le=1_000_000)
    chains: int = Field(ge=2, le=100)
    seed: int = Field(ge=0)


def fit_recovery(
    records: RepairRecords,
    prior: RecoveryPrior | Mapping[str, Any] | None = None,
    *,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    seed: int = 0,
) -> Recovery:
    """Infer by NUTS what the next repair will give back, and how that decays over repairs.

    No record is dropped. One outside the model's bounds is explained in a `MendgymWarning`, which
    `diagnostics["notes"]` keeps: a recovery above `upper` counts as `upper`, one below 0 as 0, and
    one below the default `lower` moves that bound to 0. Records that scatter more than the default
    `sigma` allows widen it.
    """
    if not isinstance(records, RepairRecords):
        raise InputError("records must be RepairRecords: open a table with read_repairs first")
    if not len(records):
        raise InputError("repair records: there are none. Recovery.assumed() needs no records.")
    sampler = _Sampler(draws=draws, tune=tune, chains=chains, seed=seed)
    prior = prior if isinstance(prior, RecoveryPrior) else RecoveryPrior(**(prior or {}))
    prior, recoveries, notes = _admit(records, prior)
    first = recoveries[records.repairs == 0]
    prior, widened = _widened(first, prior)
    notes += widened
    density = RecoveryDensity(recoveries, records.repairs, prior)
    if not density.free:
        raise InputError("the prior fixes every parameter; Recovery.assumed() needs no fit")

    logger.info("Inferring the recovery from %d repairs", len(records))
    sampled = nuts.sample(density, len(density.free), **dict(sampler))
    values, _ = density.parameters(np.moveaxis(sampled.draws, -1, 0))
    posterior = {
        name: np.broadcast_to(values[name], (sampler.chains, sampler.draws)).copy()
        for name in ("mu", "sigma", "decay")
        if name != "decay" or name in density.free
    }
    predictive = _predictive(
        posterior["mu"].ravel(), posterior["sigma"].ravel(), prior, sampler.seed
    )
    notes += _doubts(sampled, first, prior) + _misfit(first, predictive)
    warn(*notes)
    decay = float(np.mean(values["decay"]))
    diagnostics = {
        "r_hat": sampled.r_hat,
        "ess": sampled.ess,
        "divergences": sampled.divergences,
        "notes": notes,
    }
    return Recovery(
        predictive,
        decay,
        posterior,
        observed=records.recovery * np.exp(np.minimum(decay * records.repairs, 50)),
        diagnostics=diagnostics,
        prior=prior.model_dump(mode="json"),
    )


class RecoveryDensity:
    """The log posterior, up to a constant, over unbounded stand-ins for the free parameters.

    A first repair is truncated normal. A later one is normal, with that distribution's mean and
    deviation times exp(−decay n) (ppdm Eq. 18) and an error of its own. Hard bounds on it would let
    one noisy record rule out every value of the decay.
    """

    def __init__(self, recoveries: np.ndarray, earlier: np.ndarray, prior: RecoveryPrior) -> None:
        self.bounds = np.array([[prior.lower], [prior.upper]])
        self.beliefs = {name: Belief.of(getattr(prior, name)) for name in ("mu", "sigma", "decay")}
        # Count, mean and variance are all the likelihood needs, so its cost does not grow.
        self.groups = [
            (int(n), len(group), group.mean(), group.var())
            for n in np.unique(earlier)
            for group in [np.sort(recoveries[earlier == n])]  # so that row order changes no digit
        ]
        if earlier.any():
            self.beliefs["error"] = _RECORD_ERROR
        else:
            self.beliefs["decay"] = Belief.of((self.beliefs["decay"].centre,))
        self.free = [name for name, belief in self.beliefs.items() if belief.low < belief.high]
        self._centre = self._precision = 0.0
        if "mu" in self.free and (earlier == 0).any():
            (_, count, mean, _), (low, high, *_) = self.groups[0], self.beliefs["mu"]
            self._centre = NormalDist().inv_cdf(np.clip((mean - low) / (high - low), 0.05, 0.95))
            self._precision = count * ((high - low) * NormalDist().pdf(self._centre)) ** 2

    def parameters(self, point: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
        """Every parameter's value, and the log density that uniform priors have at this point.

        The point's first axis holds the probit of each free parameter within its range. That of mu
        is in units of its standard error, or a small sigma would make a funnel that slows NUTS.
        """
        from scipy.special import ndtr

        values: dict[str, Any] = {name: belief.low for name, belief in self.beliefs.items()}
        log_density = np.zeros_like(point[0])
        for name, probit in zip(self.free[::-1], point[::-1], strict=True):  # sigma before mu
            if name == "mu":
                scale = (1 + self._precision / values["sigma"] ** 2) ** -0.5
                probit = self._centre + scale * probit
                log_density += np.log(scale)
            values[name] += (self.beliefs[name].high - values[name]) * ndtr(probit)
            log_density -= 0.5 * probit**2
        return values, log_density

    def __call__(self, point: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        values, total = self.parameters(point)
        for name in self.free:
            belief = self.beliefs[name]
            if belief.std is not None:
                total -= 0.5 * ((values[name] - belief.mean) / belief.std) ** 2

        mu, sigma = values["mu"], values["sigma"]
        edges = (self.bounds - mu) / sigma
        below, above = ndtr(edges)
        mass = above - below
        if "error" in values:
            heights = np.exp(-0.5 * edges**2) / (np.sqrt(2 * np.pi) * mass)
            shift = heights[0] - heights[1]
            first_mean = mu + sigma * shift
            first_variance = sigma**2 * (1 - np.diff(edges * heights, axis=0)[0] - shift**2)
        for earlier, count, mean, variance in self.groups:
            if earlier == 0:
                centre, spread = mu, sigma**2
                total -= count * np.log(mass)
            else:
                fade = np.exp(-values["decay"] * earlier)
                centre, spread = first_mean * fade, first_variance * fade**2 + values["error"] ** 2
            total -= count / 2 * (np.log(spread) + (variance + (mean - centre) ** 2) / spread)
        return total


def _admit(
    records: RepairRecords, prior: RecoveryPrior
) -> tuple[RecoveryPrior, np.ndarray, list[str]]:
    """A prior and recoveries that agree with each other, and what was changed to get there."""
    recoveries, notes = records.recovery, []
    low = (recoveries < prior.lower - _ROUNDING) & (records.repairs == 0) & (prior.lower > 0)
    if low.any():
        problem = f"{_name(records, low)} gave back less than the lower bound, {prior.lower:g}"
        if "lower" in prior.model_fields_set:
            raise InputError(
                f"{problem}. Check the records, or set a lower bound of 0 (--lower 0)."
            )
        prior = _changed(prior, lower=0.0)
        notes.append(f"{problem}. The bound was moved to 0, so that poor repairs count too.")
    if (harmful := recoveries < -_ROUNDING).any():
        notes.append(
            f"{_name(records, harmful)} left less life than before the repair. "
            "Counted as a recovery of 0: check that rul_before and rul_after are not swapped."
        )
    if (high := recoveries > prior.upper + _ROUNDING).any():
        limit = "a new part has" if prior.upper == 1 else f"the upper bound, {prior.upper:g}"
        notes.append(
            f"{_name(records, high)} gave back more than {limit}. Counted as a recovery of "
            f"{prior.upper:g}: check the life, or raise the upper bound (--upper)."
        )
    return prior, recoveries.clip(0, prior.upper), notes


def _changed(prior: RecoveryPrior, **changes: Any) -> RecoveryPrior:
    given = {name: getattr(prior, name) for name in prior.model_fields_set}
    return RecoveryPrior(**given | changes)


def _widened(first: np.ndarray, prior: RecoveryPrior) -> tuple[RecoveryPrior, list[str]]:
    """Lift the default limit on sigma if the first repairs are far likelier above it."""
    from scipy.special import ndtr

    mu, sigma, widest = Belief.of(prior.mu), Belief.of(prior.sigma), prior.upper - prior.lower
    if len(first) < 2 or widest <= sigma.high or sigma.low == sigma.high:
        return prior, []

    def best_fit(low: float, high: float) -> float:
        centres, spreads = np.linspace(mu.low, mu.high, 100)[:, None], np.linspace(low, high, 100)
        mass = ndtr((prior.upper - centres) / spreads) - ndtr((prior.lower - centres) / spreads)
        squares = first.var() + (first.mean() - centres) ** 2
        return len(first) * np.max(-np.log(spreads * mass) - squares / (2 * spreads**2))

    allowed = best_fit(max(sigma.low, sigma.high / 100), sigma.high)
    if best_fit(sigma.high, widest) - allowed < _CLEAR_LOG_LIKELIHOOD_RATIO:
        return prior, []
    problem = f"The first repairs scatter more than a sigma of {sigma.high:g} allows"
    if "sigma" in prior.model_fields_set:
        return prior, [f"{problem}. Widen the prior (--sigma) to let the records speak."]
    note = f"{problem}. That limit of the prior was raised to {widest:g}."
    return _changed(prior, sigma=(sigma.low, widest)), [note]


def _misfit(first: np.ndarray, predictive: np.ndarray) -> list[str]:
    """A note if the fitted distribution does not cover the records that it was fitted to."""
    from scipy.special import bdtrc

    low, high = np.quantile(predictive, [0.025, 0.975])
    outside = np.count_nonzero((first < low - _ROUNDING) | (first > high + _ROUNDING))
    if outside < 2 or (
        outside <= 0.15 * len(first) and bdtrc(outside - 1, len(first), 0.05) > 0.01
    ):
        return []
    return [
        f"The 95 % interval, {low:.2f} to {high:.2f}, covers only {len(first) - outside} of the "
        f"{len(first)} first repairs. They may be of several kinds: fit each kind on its own, or "
        "pass the recoveries themselves to Recovery(draws)."
    ]


def _name(records: RepairRecords, chosen: np.ndarray) -> str:
    places = np.flatnonzero(chosen)
    shown = ", ".join(f"{i + 1} (recovery {records.recovery[i]:.3g})" for i in places[:5])
    more = f" and {len(places) - 5} more" if len(places) > 5 else ""
    return f"Repair record{'s' * (len(places) > 1)} {shown}{more}"


def _doubts(sampled: nuts.Chains, first: np.ndarray, prior: RecoveryPrior) -> list[str]:
    doubts, mu = [], Belief.of(prior.mu)
    if len(first) and mu.low < mu.high and not mu.low <= first.mean() <= mu.high:
        doubts.append(
            f"The first repairs gave back {first.mean():.2f} on average, but the prior keeps mu "
            f"between {mu.low:g} and {mu.high:g}. Widen it (--mu) to let the records speak."
        )
    if sampled.divergences or sampled.r_hat > _WORST_R_HAT or sampled.ess < _FEWEST_EFFECTIVE_DRAWS:
        doubts.append(
            f"The sampler may not have converged: R-hat {sampled.r_hat:.3f}, {sampled.ess:.0f} "
            f"effective draws, {sampled.divergences} divergences. Raise --tune and --draws."
        )
    return doubts


def _predictive(mu: np.ndarray, sigma: np.ndarray, prior: RecoveryPrior, seed: int) -> np.ndarray:
    """One recovery for each posterior draw, at stratified quantiles."""
    from scipy.special import ndtr, ndtri

    shares = (np.random.default_rng(seed).permutation(len(mu)) + 0.5) / len(mu)
    below, above = ndtr((prior.lower - mu) / sigma), ndtr((prior.upper - mu) / sigma)
    return (mu + sigma * ndtri(below + shares * (above - below))).clip(prior.lower, prior.upper)
