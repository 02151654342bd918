"""The parts of a type that is known by its age alone, by exact integration.

It is age replacement (Barlow and Hunter 1960), with discounting as in Fox (1966).
"""

import numpy as np

from mendgym.laws.weibull import outlasts_age
from mendgym.planning.reviewing.rule import NEVER, Cycle, Rule, discounted_days
from mendgym.planning.reviewing.variants import Variants
from mendgym.problem.site import DAYS_PER_YEAR

_LAST_HAZARD = 16.0  # one part in ten million gets so far
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# Shares of an age. They crowd near 0, where a falling hazard changes fastest.
_SHARES, _WIDTHS = ((_ROOTS + 1) / 2) ** 3, 1.5 * _WEIGHTS * ((_ROOTS + 1) / 2) ** 2


class Integrated:
    """`ages` are those of the assets today."""

    def __init__(self, variants: Variants, ages: np.ndarray) -> None:
        terms = self._terms = variants.terms[..., None].copy().view(np.recarray)
        terms.weibull_scale *= variants.life_factor[..., None]
        terms.shock_rate /= variants.life_factor[..., None]
        worn = terms.weibull_scale * _LAST_HAZARD ** (1 / terms.weibull_shape)
        self._oldest = np.minimum(worn, _LAST_HAZARD / (terms.shock_rate + 1e-300))
        self._ages = [ages[variants.of_asset == k] for k in range(len(terms))]
        self.is_mended = bool(terms.mended.any())

    def cycle(self, rule: Rule, discount: float, late: float = 0) -> Cycle:
        if self.is_mended:
            return self._mended(rule.pm_interval + late, discount)
        end = np.minimum(rule.pm_interval + late, self._oldest)
        ages = end * np.append(_SHARES, 1)
        lasting = outlasts_age(self._terms, 0.0, ages) * np.exp(-discount * ages)
        days, planned = end[..., 0] * (lasting[..., :-1] @ _WIDTHS), lasting[..., -1]
        return Cycle(1 - planned - discount * days, planned, 0 * days, days)

    def _mended(self, end: float, discount: float) -> Cycle:
        """An asset that is never replaced has no long run, so its coming year stands in."""
        ones = np.ones(self._terms.shape[:2])
        if end == NEVER:
            failures = [
                (_hazard(terms, ages + DAYS_PER_YEAR) - _hazard(terms, ages)).mean(axis=-1)
                for terms, ages in zip(self._terms, self._ages, strict=True)
            ]
            return Cycle(np.array(failures), 0 * ones, 0 * ones, DAYS_PER_YEAR * ones)
        ages = end * np.append(_SHARES, 1)
        so_far = _hazard(self._terms, ages) * np.exp(-discount * ages)
        failures = so_far[..., -1] + discount * end * (so_far[..., :-1] @ _WIDTHS)  # by parts
        days = discounted_days(end * ones, discount)
        return Cycle(failures, np.exp(-discount * end) * ones, 0 * ones, days)


def _hazard(terms: np.recarray, ages: np.ndarray) -> np.ndarray:
    return (ages / terms.weibull_scale) ** terms.weibull_shape + terms.shock_rate * ages
