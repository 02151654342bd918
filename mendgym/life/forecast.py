"""The failures that a type can expect if the site goes on working as it has."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mendgym.laws.defect_belief import creep, days_until, shape_for
from mendgym.life.ageing import Columns, hazard_so_far
from mendgym.life.learning import LearnedType
from mendgym.life.posterior import DRAWS, even_points

_BLANKS: Columns = {"age": 0, "life_doubt": 0, "weibull_shape": 1}
_BLANKS |= dict.fromkeys(("random_life", "pm_interval"), np.inf) | {"weibull_scale": 1e30}
_VISITS = 20  # in a warning time, beyond which a sensor's further readings change little


class Forecast(NamedTuple):
    expected: np.ndarray
    """For each unit."""
    totals: np.ndarray
    """The type's failures in equally likely futures, each with its own draw of the law."""


def forecast(own: LearnedType, cells: list[Columns], days: float, seed: int) -> Forecast:
    """Over the next `days`, from the `cells` that a plan would have for each unit."""
    chance = np.random.default_rng(seed)
    blanks = _BLANKS | {"inspection_interval": days}
    law = {k: np.array([row.get(k, blank) for row in cells], float) for k, blank in blanks.items()}
    if own.estimates:
        return _by_estimates(
            own.estimates.cells | {"pm_interval": law["pm_interval"]}, own, days, chance
        )
    truth = np.exp(law["life_doubt"] * special.ndtri(even_points(DRAWS, 1)))
    law |= {name: law[name] * truth for name in ("weibull_scale", "random_life")}
    if "warning_days" in cells[0]:
        return _with_defects(own, law, cells[0], days, chance)
    return _by_age(own, law, days, chance)


def _by_estimates(
    law: Columns, own: LearnedType, days: float, chance: np.random.Generator
) -> Forecast:
    """The part in service has a normal RUL, and the next ones lognormal lives."""
    shape = (DRAWS, len(own.size))
    left, failures = np.full(shape, float(days)), np.zeros(shape)
    life = chance.normal(law["rul_mean"], law["rul_std"], shape).clip(0)
    due = np.maximum(law["pm_interval"] - own.law.own["age"], 0)
    while (left > 0).any():
        life = np.minimum(life, law["random_life"] * chance.exponential(size=shape))
        failures += life < np.minimum(due, left)
        left -= np.minimum(life, due)
        life, due = (
            chance.lognormal(np.log(law["life"]), law["life_spread"], shape),
            law["pm_interval"],
        )
    return Forecast(failures.mean(axis=0), failures.sum(axis=1))


def _by_age(own: LearnedType, law: Columns, days: float, chance: np.random.Generator) -> Forecast:
    """The hazard that is lived through is summed, which is exact where failures are rare."""
    service, size = own.service, own.size
    spans, shape = service.spans, (DRAWS, len(size))
    # Planned jobs that no interval explains go on at their rate so far.
    planned = ~service.current & ~spans.failed & (spans.count > 0)
    repairs = np.count_nonzero(planned & ~service.renewed)
    others = repairs + np.count_nonzero(planned & service.renewed) * np.isinf(law["pm_interval"])
    kept = 1 - own.law.columns.get("recovery_mean", 1)
    age, left = law["age"] + np.zeros(shape), np.full(shape, float(days))
    expected, failures = np.zeros((2, *shape))
    while left.any():
        due = np.maximum(law["pm_interval"] - age, 0)
        other = (spans.exposure + 1) / (others + 1e-12) * chance.exponential(size=shape)
        life = np.inf if service.is_mended else _life(law, age, size, chance)
        lived = np.minimum(np.minimum(due, other), np.minimum(life, left))
        hazard = size * (hazard_so_far(law, age + lived) - hazard_so_far(law, age))
        expected += hazard
        failures += chance.poisson(hazard) if service.is_mended else lived == life
        is_repair = (lived == other) & (chance.uniform(size=shape) * others < repairs)
        age, left = (age + lived) * kept * is_repair, left - lived
    return Forecast(expected.mean(axis=0), failures.sum(axis=1))


def _life(
    law: Columns, age: np.ndarray, size: np.ndarray, chance: np.random.Generator
) -> np.ndarray:
    random = law["random_life"] / size * chance.exponential(size=age.shape)
    return np.minimum(_worn_in(law, age, size, chance), random)


def _worn_in(
    law: Columns, age: np.ndarray, size: np.ndarray, chance: np.random.Generator
) -> np.ndarray:
    hazard = chance.exponential(size=age.shape) / size
    return np.maximum(days_until(hazard, age, law["weibull_scale"], law["weibull_shape"]), 0)


def _with_defects(
    own: LearnedType, law: Columns, known: Columns, days: float, chance: np.random.Generator
) -> Forecast:
    """A part is replaced after the first visit that finds its defect, or reads the alarm level."""
    shape, sharpness = (DRAWS, len(own.size)), shape_for(known.get("warning_spread", 1.0))

    def part(born: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Its birth, onset, warning time, offset, gain, random failure, and when it is due."""
        warning = (
            known["warning_days"] / math.gamma(1 + 1 / sharpness) * chance.weibull(sharpness, shape)
        )
        is_early = (born == now) & (chance.uniform(size=shape) < known.get("early_defects", 0))
        return np.array([
            born,
            now + _worn_in(law, now - born, own.size, chance) * ~is_early,
            warning,
            known.get("reading_offset", 0) * chance.normal(size=shape),
            chance.normal(1, known.get("failure_spread", 0), shape),
            now + law["random_life"] / own.size * chance.exponential(size=shape),
            np.maximum(born + law["pm_interval"], now),
        ])  # fmt: skip

    parts, failures = part(np.zeros(shape) - law["age"], np.zeros(shape)), np.zeros(shape)
    born, onset, warning, offset, gain, random, due = parts
    alarm, delay = np.inf, 0.0
    if fit := own.fit:
        progress, warning[:] = fit.states(chance)
        onset[:] = np.where(progress > 0, -progress * warning, onset)
        if "alarm_level" in known:
            alarm, delay, is_due = fit.heeded(known["alarm_level"])
            due[:, is_due] = delay / 2
    gap = np.maximum(law["inspection_interval"], known["warning_days"] / _VISITS)
    now = gap * chance.uniform(size=shape)
    while True:
        while (
            ended := (end := np.min([onset + warning, random, due], 0)) < now.clip(0, days)
        ).any():
            failures += ended & (end < due)
            parts[:, ended] = part(end, end)[:, ended]
        if now.min() >= days:
            return Forecast(failures.mean(axis=0), failures.sum(axis=1))
        progress = np.clip((now - onset) / warning, 0, 1)
        progress *= chance.uniform(size=shape) < known.get("detection", 1)
        found = (progress > 0) & ("inspection_interval" in known)
        if fit:
            noise = offset + known["reading_noise"] * chance.normal(size=shape)
            level = gain * progress ** known["sign_growth"] + noise
            found = level + (1 - level) * creep(known.get("reading_drift", 0), now - born) >= alarm
        due[:], now = np.where(found, np.minimum(due, now + delay), due), now + gap
