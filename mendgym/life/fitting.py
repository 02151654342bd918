"""A life distribution for each type, and the units in service as a plant's assets."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mendgym.errors import InputError, warn
from mendgym.life.checks import Bands, count_by_age
from mendgym.life.posterior import Prior
from mendgym.life.records import Lives, Spans
from mendgym.life.weibull import (
    RECOVERY,
    SCALE,
    SHAPE,
    SHAPES,
    Z95,
    Estimate,
    cumulative_hazard,
)

FEW_FAILURES = 5
FEW_REPAIRS = 5
USUAL_SHAPE = 2.0
USUAL_RECOVERY = 0.67
NEAR_ONE = 1.2
_UNSURE_SHAPE = 2.8  # the ratio of its interval's ends that about ten failures give
_STATED_SPREAD = np.array([0.25, 0.5])  # of the log shape and the log scale
_BORROWED_SPREAD = np.array([0.35, 1.0])  # added to the scatter between the lenders
_USUAL_SPREAD = np.array([0.5, 1.0])
_SHORT: dict[str | None, str] = {"years": "yr", "hours": "h"}
_UNIT_UNKNOWN = "time unit not given: a plan takes these times as days"


@dataclass(frozen=True)
class Life:
    """One type's Weibull distribution, with 95 % intervals."""

    shape: float
    scale: float
    shape_interval: tuple[float, float]
    scale_interval: tuple[float, float]
    failures: int
    censored: int
    repairs: int
    recovery: float | None
    """The share of the age that a repair takes off. None without repairs."""
    recovery_interval: tuple[float, float] | None
    """None if the recovery is assumed."""
    prior: str | None
    """What the estimate leans on, if its own failures are not enough."""
    bands: Bands | None

    def survival(self, age: Any) -> np.ndarray:
        """The chance that a new unit reaches `age`."""
        return np.exp(-cumulative_hazard(np.asarray(age, float), self.shape, self.scale))

    def age_at(self, share_failed: Any) -> Any:
        """The age by which this share of new units has failed. 0.1 gives the B10 life."""
        return self.scale * (-np.log1p(-np.asarray(share_failed))) ** (1 / self.shape)

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    @property
    def doubt(self) -> float:
        """The standard deviation of the log scale, up to 1: a plant's `life_doubt`."""
        return min(1.0, math.log(self.scale_interval[1] / self.scale_interval[0]) / (2 * Z95))

    @property
    def wears_out(self) -> bool:
        """Whether the risk of failure clearly rises with age."""
        return self.shape > NEAR_ONE and self.shape_interval[0] > 1

    @property
    def fits_badly(self) -> bool:
        return self.bands is not None and self.bands.fits_badly

    @property
    def notes(self) -> list[str]:
        """What to know before relying on it."""
        notes = []
        if self.prior:
            notes.append(self.prior)
        if self.fits_badly:
            notes.append(
                "A Weibull fits badly: failures do not come at the ages that it expects. The "
                "records may mix causes of failure or kinds of unit. If so, name the column of "
                "causes with --cause, or that of kinds with --type."
            )
        low, high = self.shape_interval
        if self.wears_out and not self.prior and high > _UNSURE_SHAPE * low:
            notes.append(f"The failures are few: the shape may be {low:.2g} or {high:.2g}.")
        if self.failures and not self.wears_out:
            notes.append(self._on_wear())
        if self.recovery is not None and self.recovery_interval is None:
            notes.append(
                "The records are too few to show what a repair takes off the age. "
                f"It is assumed to be {100 * self.recovery:.0f} %."
            )
        elif self.recovery_interval and np.ptp(self.recovery_interval) > 0.6:
            notes.append(
                "The records say little about what a repair takes off the age: "
                "from {:.0f} to {:.0f} %.".format(*100 * np.array(self.recovery_interval))
            )
        return notes

    def _on_wear(self) -> str:
        if self.shape_interval[1] < 1:
            return (
                "The shape is below 1: new units fail more often than old ones, so early "
                "replacement buys nothing and adds failures. Look for faults of installation, "
                "or for assets that fail far more often than the others."
            )
        if self.shape <= NEAR_ONE:
            return (
                "The shape is near or below 1: the risk of failure hardly rises with age, "
                "so early replacement buys nothing, or very little."
            )
        return (
            "The shape could be 1: these records do not prove wear, "
            "so early replacement may buy nothing."
        )

    def summary(self) -> dict[str, Any]:
        """The type's entry in `summary.json`."""
        names = ["shape", "scale", "shape_interval", "scale_interval", "failures", "censored"]
        names += ["repairs", "recovery", "recovery_interval"] * (self.recovery is not None)
        values = {name: getattr(self, name) for name in [*names, "wears_out", "fits_badly"]}
        values = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
        return {**values, "borrowed": self.prior is not None, "notes": self.notes}


@dataclass(frozen=True)
class LifeFit:
    """What `fit_life` found: a `Life` under each name in `types`, and under each cause."""

    lives: Lives
    types: dict[str, Life]

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            "types": {name: life.summary() for name, life in self.types.items()},
            "time_unit": self.lives.time_unit,
            "notes": self.lives.notes,
        }

    def assets(self) -> dict[str, Any]:
        """The units in service, as the columns of a plant's `assets` table."""
        lives, units = self.lives, self.lives.in_service
        fits = [self.types[name] for name in lives.types]
        age = lives.spans.time.copy()
        for life, rows in zip(fits, lives.rows_by_type(), strict=True):
            age[rows] += lives.spans[rows].start_ages(life.recovery or 0)
        kind = lives.type_of[units.span]

        def each(name: str) -> np.ndarray:
            return np.array([getattr(life, name) for life in fits], float)[kind]

        short = _SHORT.get(lives.time_unit, lives.time_unit)
        unit = "" if short in (None, "days") else f" [{short}]"
        table = {
            "component": units.names,
            "type": [lives.types[index] for index in kind.tolist()],
            f"age{unit}": age[units.span] * units.age_share,
            "weibull_shape": each("shape"),
            f"weibull_scale{unit}": each("scale"),
        }
        if any(life.recovery is not None for life in fits):
            table["repairs"] = lives.spans.repairs[units.span]
            table["recovery_mean"] = each("recovery")
            table["recovery_decay"] = 0 * each("recovery")  # the fit is of a constant share
        if units.down.any():
            table["failed"] = np.where(units.down, "yes", "no").tolist()
        notes = np.where(units.age_known, "", "age not in the log: at least this old")
        notes = np.where(units.age_share < 1, "age not in the log: estimated", notes)
        on_unit = _UNIT_UNKNOWN * (lives.time_unit is None)
        if on_unit or not units.age_known.all():
            table["notes"] = [f"{on_unit}; {note}".strip("; ") for note in notes]
        return table | {"life_doubt": each("doubt").round(4)}


def fit_life(
    lives: Lives, *, prior_shape: float | None = None, prior_scale: float | None = None
) -> LifeFit:
    """Fit a Weibull distribution to each type by maximum likelihood.

    A type with fewer than 5 failures leans on `prior_shape` and `prior_scale`, or where those
    are not given, on the other types. So does one whose failures determine no Weibull distribution.
    The prior is normal in the logarithms of the shape and the scale, with standard deviations of
    0.25 and 0.5 if it is stated, the other types' scatter and 0.35 and 1 if it is borrowed, and
    otherwise 0.5 and 1.
    """
    if not isinstance(lives, Lives):
        raise InputError(f"fit_life takes the result of read_lives, got {type(lives).__name__}")
    if prior_shape is not None and not SHAPES[0] < prior_shape < SHAPES[1]:
        raise InputError(f"--prior-shape must lie between 0.05 and 100, got {prior_shape}")
    if prior_scale is not None and not 0 < prior_scale < math.inf:
        raise InputError(f"--prior-scale must be a number above 0, got {prior_scale}")
    stated = (prior_shape, prior_scale)
    groups = lives.groups()
    fits = _fit_alone(groups)
    lenders = list(fits.values())
    for name, spans in groups.items():
        if name not in fits:
            if not (lenders or prior_scale or spans.exposure or lives.spans.exposure):
                raise InputError(
                    f"{lives.source}: no unit was watched for any length of time. "
                    "Check the times, or state a life with --prior-shape and --prior-scale."
                )
            watched = spans if spans.exposure or lenders else lives.spans
            prior, words = _prior(watched, lenders, stated)
            estimate = Estimate(spans, _usual_recovery(lenders), prior)
            fits[name] = _life(spans, estimate, f"{_why_borrow(spans.failures)} {words}.")
    fit = LifeFit(lives, {name: fits[name] for name in groups})
    _warn(fit)
    return fit


def _fit_alone(groups: dict[str, Spans]) -> dict[str, Life]:
    """The types whose own records settle their life. Those that show their recovery go first."""
    fits: dict[str, Life] = {}
    for shows_recovery in (True, False):
        recovery = None if shows_recovery else _usual_recovery(list(fits.values()))
        for name, spans in groups.items():
            enough = _repairs(spans) >= FEW_REPAIRS or not shows_recovery
            if name not in fits and spans.failures >= FEW_FAILURES and enough:
                estimate = Estimate(spans, recovery)
                if not estimate.runs_away:
                    fits[name] = _life(spans, estimate, None)
    return fits


def _repairs(spans: Spans) -> int:
    return int(spans.count[spans.repairs > 0].sum())


def _usual_recovery(fits: list[Life]) -> float:
    shown = [life for life in fits if life.recovery_interval is not None]
    if not shown:
        return USUAL_RECOVERY
    widths = np.ptp(np.array([life.recovery_interval for life in shown]), axis=1) + 0.05
    return float(np.average([life.recovery or 0 for life in shown], weights=widths**-2))


def _prior(
    spans: Spans, lenders: list[Life], stated: tuple[float | None, float | None]
) -> tuple[Prior, str]:
    """The belief that a type with few failures starts from, and where it comes from."""
    centre, spread = np.log([USUAL_SHAPE, 1e-300]), _USUAL_SPREAD.copy()
    origins = ["assumed"] * 2
    if lenders := [life for life in lenders if not life.fits_badly] or lenders:
        logs = np.log([(life.shape, life.scale) for life in lenders])
        centre, spread = logs.mean(axis=0), np.hypot(logs.std(axis=0), _BORROWED_SPREAD)
        origins = ["borrowed from the other types"] * 2
    # Were the scale too short for the units' own service, the fit would invent wear to explain it.
    own = _plain_scale(spans, stated[0] or math.exp(centre[SHAPE]))
    if own > math.exp(centre[SCALE]):
        centre[SCALE], origins[SCALE] = math.log(own), "from the time in service"
    for index, value in enumerate(stated):
        if value is not None:
            centre[index], spread[index] = math.log(value), _STATED_SPREAD[index]
            origins[index] = "as stated"
    shape, scale = (float(f"{value:.3g}") for value in np.exp(centre))
    if origins[0] == origins[1]:
        words = f"a shape near {shape:g} and a scale near {scale:,.10g}, {origins[0]}"
    else:
        words = f"a shape near {shape:g} ({origins[0]}) "
        words += f"and a scale near {scale:,.10g} ({origins[1]})"
    advice = "" if any(stated) else ". State your own with --prior-shape and --prior-scale"
    return Prior(centre, spread), words + advice


def _plain_scale(spans: Spans, shape: float) -> float:
    """The scale at which these units would be expected to have had their failures, or one."""
    ages = spans.as_ages(USUAL_RECOVERY)
    entry, end = np.array([ages.entry, ages.end]) - ages.entry * ages.inherited
    oldest = end.max(initial=0) or 1.0
    expected = ages.count @ ((end / oldest) ** shape - (entry / oldest) ** shape)
    return oldest * (expected / max(ages.failures, 1)) ** (1 / shape)


def _why_borrow(failures: int) -> str:
    if failures >= FEW_FAILURES:
        cause = "The ages at failure do not settle a Weibull"
    else:
        few = ["no failures", "only 1 failure"]
        cause = f"It has {few[failures] if failures < 2 else f'few failures, only {failures}'}"
    return f"{cause}, so the estimate leans on a prior:"


def _life(spans: Spans, estimate: Estimate, prior: str | None) -> Life:
    shape, scale = np.exp(estimate.values[:RECOVERY]).tolist()
    recovery, intervals = float(estimate.values[RECOVERY]), estimate.intervals()
    shapes, scales = ((math.exp(low), math.exp(high)) for low, high in intervals[:RECOVERY])
    return Life(
        shape=shape,
        scale=scale,
        shape_interval=shapes,
        scale_interval=scales,
        failures=spans.failures,
        censored=spans.censored,
        repairs=_repairs(spans),
        recovery=recovery if spans.repairs.any() else None,
        recovery_interval=next(iter(intervals[RECOVERY:]), None),
        prior=prior,
        bands=count_by_age(spans.as_ages(recovery), shape, scale),
    )


def _warn(fit: LifeFit, most: int = 12) -> None:
    notes = [f"type {name!r}: {note}" for name, life in fit.types.items() for note in life.notes]
    if len(notes) > most:
        notes[most:] = [f"{len(notes) - most:,} more notes on types are in the summary."]
    warn(*notes)
