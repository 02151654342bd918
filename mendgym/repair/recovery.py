"""What a repair gives back, as draws that need neither PyMC nor SciPy."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mendgym import storage
from mendgym.errors import InputError

if TYPE_CHECKING:
    from mendgym.prognostics import RULForecast

DEFAULT_DECAY = 0.7  # ppdm Eq. 18
_KIND, _VERSION = "recovery", 2
_ASSUMED_DRAWS = 4000
_BESIDE_AN_AGENT = "trained-recovery"
_ORIGINS = {
    "": "given as numbers, and their source was not saved with them",
    "assumed": "assumed, not fitted to any repair",
    "records": "fitted to {count:,} repair record{s}",
    "forecasts": "fitted to the forecasts before and after {count:,} recorded repair{s}",
}


@dataclass(frozen=True, eq=False)
class Recovery:
    """The distribution of R, the share of its lost life that a repair gives back to a part.

    After n earlier repairs, R = R₁ exp(−decay n) and RUL += R (life − RUL).
    """

    draws: np.ndarray
    """float64[M], predictive draws of R₁, the recovery of a first repair."""
    decay: float = DEFAULT_DECAY
    posterior: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    """[chains, draws] of `mu`, `sigma` and, if it was fitted, `decay`. Empty if assumed."""
    observed: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    """The recoveries in the records, scaled back to a first repair."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The sampler's `r_hat`, `ess` and `divergences`. Empty if assumed."""
    prior: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The fields of the `RecoveryPrior` that the fit used. Empty if assumed."""
    source: str = field(default="", repr=False)
    """Where it came from: "assumed", "records" or "forecasts". Empty if that is not known."""

    def __post_init__(self) -> None:
        draws = np.atleast_1d(np.asarray(self.draws, dtype=np.float64))
        if draws.ndim != 1 or not len(draws) or not np.isfinite(draws).all():
            raise InputError("recovery: draws must be a list of one or more finite numbers")
        if draws.min() < 0:
            raise InputError(f"recovery: draws cannot be negative, got {draws.min():g}")
        if not 0 <= self.decay < math.inf:
            raise InputError(f"recovery: decay must be 0 or more, got {self.decay!r}")
        if self.source not in _ORIGINS:
            raise InputError(f"recovery: source must be one of {list(_ORIGINS)}")
        object.__setattr__(self, "draws", draws)
        object.__setattr__(self, "decay", float(self.decay))
        if len(self.observed) and not self.source:
            object.__setattr__(self, "source", "records")

    @classmethod
    def assumed(
        cls,
        mean: float = 0.67,
        std: float = 0.1,
        *,
        lower: float = 0.4,
        upper: float = 1.0,
        decay: float = DEFAULT_DECAY,
    ) -> Self:
        """A normal (mean, std) truncated to [lower, upper], for when there are no records."""
        if not 0 <= lower <= mean <= upper < math.inf:
            raise InputError(
                f"recovery: needs 0 <= lower <= mean <= upper, got {lower:g}, {mean:g}, {upper:g}"
            )
        if not 0 <= std < math.inf:
            raise InputError(f"recovery: std must be 0 or more, got {std:g}")
        if std == 0:
            return cls(np.array([mean]), decay, source="assumed")
        normal = NormalDist(mean, std)
        # Evenly spaced quantiles have no sampling error and need no seed.
        shares = (np.arange(_ASSUMED_DRAWS) + 0.5) / _ASSUMED_DRAWS
        levels = normal.cdf(lower) + shares * (normal.cdf(upper) - normal.cdf(lower))
        return cls(np.array([normal.inv_cdf(level) for level in levels]), decay, source="assumed")

    @property
    def mean(self) -> float:
        """The mean recovery of a first repair."""
        return float(self.draws.mean())

    @property
    def std(self) -> float:
        """Its standard deviation: the scatter between repairs and the doubt about their mean."""
        return float(self.draws.std())

    @property
    def origin(self) -> str:
        """Where the distribution came from, in the words of every report and message."""
        count = len(self.observed)
        return _ORIGINS[self.source].format(count=count, s="s" * (count != 1))

    @property
    def decay_origin(self) -> str:
        """Where the decay came from, in one word."""
        return "fitted" if "decay" in self.posterior else "assumed" if self.source else "given"

    def rul_after(
        self,
        rul_mean: ArrayLike,
        rul_std: ArrayLike,
        life: ArrayLike,
        repairs: ArrayLike = 0,
        *,
        forecast: "RULForecast | None" = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and total standard deviation of the RUL after a repair that follows `repairs`.

        Given the unit's `forecast` so far, the prognostic share of the variance is the one it had
        at an equal RUL (imperfect-repair Fig. 4), and `rul_std` is not used.
        """
        fade = np.exp(-self.decay * np.asarray(repairs))
        mean, variance = self.mean * fade, (self.std * fade) ** 2
        lost = np.subtract(life, rul_mean)
        after = np.add(rul_mean, mean * lost)  # imperfect-repair Eq. 10
        if forecast is None:
            # The law of total variance for RUL + R (life − RUL), with R independent of the RUL.
            prognostic = np.square(rul_std) * ((1 - mean) ** 2 + variance)
        else:
            order = np.argsort(forecast.mean)
            prognostic = np.interp(after, forecast.mean[order], forecast.std[order]) ** 2
        return after, np.sqrt(prognostic + variance * lost**2)

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        lower, upper = np.quantile(self.draws, [0.025, 0.975]).tolist()
        return {
            "mean": self.mean,
            "std": self.std,
            "interval_95": [lower, upper],
            "decay": self.decay,
            "source": self.source,
            "records": len(self.observed),
            **self.diagnostics,
            "posterior": {
                name: {"mean": float(draws.mean()), "std": float(draws.std())}
                for name, draws in self.posterior.items()
            },
            "prior": dict(self.prior),
        }

    def save(self, folder: str | Path) -> None:
        """Write the draws, and `summary.json` for people and other programs."""
        arrays = {"draws": self.draws, "observed": self.observed}
        arrays |= {f"posterior.{name}": draws for name, draws in self.posterior.items()}
        settings = {
            "decay": self.decay,
            "diagnostics": dict(self.diagnostics),
            "prior": dict(self.prior),
            "source": self.source,
        }
        with storage.together():
            storage.save(folder, _KIND, _VERSION, settings, arrays)
            storage.write_json(Path(folder) / "summary.json", self.summary())


def load_recovery(folder: str | Path) -> Recovery:
    """Open what `Recovery.save` or `mendgym fit-repair` wrote."""
    saved = storage.load(folder, _KIND, _VERSION)
    with storage.reading(folder):
        posterior = {
            name.removeprefix("posterior."): draws
            for name, draws in sorted(saved.arrays.items())
            if name.startswith("posterior.")
        }
        return Recovery(
            saved.arrays["draws"],
            saved.settings["decay"],
            posterior,
            saved.arrays["observed"],
            dict(saved.settings["diagnostics"]),
            dict(saved.settings["prior"]),
            saved.settings["source"] if saved.version > 1 else "",
        )


def save_evidence(recovery: Recovery | None, folder: str | Path) -> None:
    """Keep the whole recovery beside an agent, whose own file holds only its draws and decay."""
    if recovery and recovery.source:
        recovery.save(Path(folder) / _BESIDE_AN_AGENT)


def with_evidence(recovery: Recovery | None, folder: str | Path) -> Recovery | None:
    """What `save_evidence` kept, if it is this very distribution."""
    if recovery is None:
        return None
    with suppress(InputError):  # the agent works without it
        kept = load_recovery(Path(folder) / _BESIDE_AN_AGENT)
        if kept.decay == recovery.decay and np.array_equal(kept.draws, recovery.draws):
            return kept
    return recovery
