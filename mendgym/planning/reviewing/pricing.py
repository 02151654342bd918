"""What a rule costs all the assets of one type in the long run."""

import math
from collections.abc import Sequence

import numpy as np

from mendgym.planning.reviewing.integrated import Integrated
from mendgym.planning.reviewing.prices import PRICES
from mendgym.planning.reviewing.rule import Cycle, Lives, Rule
from mendgym.planning.reviewing.sampled import Sampled
from mendgym.planning.reviewing.variants import Source, variants_of
from mendgym.problem.plant import Asset, Plant
from mendgym.problem.site import DAYS_PER_YEAR

# The most classes, and the draws of the law.
_INTEGRATED, _SAMPLED = (24, 200), (6, 50)
_TRIAL_SHARE = 0.3  # of the sampled parts, on which the rule is chosen


class Pricing:
    """Amounts are per year, for each draw of the law. `prices` has a row for each asset."""

    def __init__(
        self,
        plant: Plant,
        assets: Sequence[Asset],
        sources: Sequence[Source | None],
        prices: np.ndarray,
        parts: int,
    ) -> None:
        """A law that cannot be integrated is tried on about so many `parts`."""
        self.assets, self.discount = assets, math.log1p(plant.discount_rate) / DAYS_PER_YEAR
        self.gap, self.inspection_gap = (
            float(np.quantile(gaps, 0.5, method="higher"))
            for gaps in (prices["gap"], prices["inspection_gap"])
        )
        is_sampled = bool(assets[0].law) or assets[0].degradation.has_readings
        variants = variants_of(plant, assets, sources, *(_SAMPLED if is_sampled else _INTEGRATED))
        self.variants, self.counts = variants, np.bincount(variants.of_asset)
        means = [np.bincount(variants.of_asset, prices[name]) / self.counts for name, _ in PRICES]
        self.prices = np.rec.fromarrays(np.array(means)[..., None], PRICES)
        self.lives: Lives
        self.trial: Lives
        if is_sampled:
            # A rule is priced on other parts than it was chosen on, so its luck flatters nothing.
            self.trial, self.lives = (
                Sampled(variants, self.gap, self.inspection_gap, int(share * parts), seed)
                for seed, share in enumerate((_TRIAL_SHARE, 1 - _TRIAL_SHARE))
            )
        else:
            self.trial = self.lives = Integrated(variants, np.array([a.age or 0 for a in assets]))

    @property
    def is_exact(self) -> bool:
        """Whether neither sampling nor doubt blurs a cost."""
        return self.trial is self.lives and self.variants.terms.shape[1] == 1

    def trial_cost(self, rule: Rule) -> float:
        """The mean cost, for choosing among rules."""
        return float((self.counts @ self._each(self.trial.cycle(rule, self.discount))).mean())

    def costs(self, rule: Rule, counts: np.ndarray | None = None) -> np.ndarray:
        """For all the assets, or for so many of each class."""
        counts = self.counts if counts is None else counts
        if not isinstance(self.lives, Sampled):
            return counts @ self._each(self.lives.cycle(rule, self.discount))
        # Each draw has only some of the parts. The scatter that their luck adds is taken out.
        halves = self.lives.halves(rule, self.discount)
        costs = counts @ self._each(Cycle(*halves.mean(axis=1)))
        luck = np.var(np.subtract(*(counts @ self._each(Cycle(*halves))))) / 4
        kept = math.sqrt(max(0.0, 1 - luck / (costs.var() + 1e-300)))
        return costs.mean() + kept * (costs - costs.mean())

    def events(self, rule: Rule, late: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The failures and the planned replacements of one asset of each class, per year."""
        cycle = self.lives.cycle(rule, 0.0, late)
        years = self._years(cycle)
        return cycle.failures / years, cycle.planned / years

    def _each(self, cycle: Cycle) -> np.ndarray:
        """For one asset of each class. With discounting, it is the equivalent annual cost."""
        prices = self.prices
        jobs = prices.planned * cycle.planned + prices.inspection * cycle.inspections
        return (jobs + prices.failure * cycle.failures) / self._years(cycle)

    def _years(self, cycle: Cycle) -> np.ndarray:
        out = self.prices.planned_days * cycle.planned + self.prices.failure_days * cycle.failures
        return (cycle.days + out) / DAYS_PER_YEAR
