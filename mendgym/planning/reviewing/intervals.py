"""For each type and mode: the best simple rule, beside what the site does today."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mendgym.planning.reviewing import search
from mendgym.planning.reviewing.prices import prices_of
from mendgym.planning.reviewing.pricing import Pricing
from mendgym.planning.reviewing.rule import BY_CONDITION, NEVER, RUN_TO_FAILURE, Rule, in_slots
from mendgym.planning.reviewing.stock import Demand, demands_of
from mendgym.planning.reviewing.variants import Source, sources_of
from mendgym.problem.plant import Asset, Plant
from mendgym.problem.site import DAYS_PER_YEAR, site_of
from mendgym.solvers.plant.practice import has_practice, routine_of

if TYPE_CHECKING:
    from mendgym.life.learning import LearnedType

RANGE = (0.025, 0.975)
_PARTS, _PARTS_IN_ALL = (4_000, 48_000), 600_000  # that are sampled for a type, and for a plant
_FEW = 5  # failures, and parts that were replaced for their readings
_HABIT = 3  # planned jobs, from which on a type is not simply run to failure
# Unless this share of the parts fails within the ages on record, an interval grows by at most this
# factor. On synthetic sites, going further gained less on average, and at worst far less.
_SEEN, _LONGEST_STEP = 0.25, 1.5
_CURVE_POINTS, _CURVE_REACH = 32, 3.0


class Curve(NamedTuple):
    """The cost per year as one number of the rule changes."""

    varied: str
    values: np.ndarray
    costs: np.ndarray
    """(values, draws)"""


@dataclass(frozen=True, eq=False)
class Advice:
    """For one type in one mode. Costs are per year for all its assets, in draws of the law."""

    type: str
    mode: str
    assets: Sequence[Asset]
    rule: Rule
    costs: np.ndarray
    failures: float
    """Per year, under the rule."""
    practice: Rule | None
    """What most of its assets get today. None if no rule is known."""
    practice_costs: np.ndarray | None
    """With no known rule, what the history's jobs cost per year, or else None."""
    run_to_failure_costs: np.ndarray
    curve: Curve
    demands: Sequence[Demand]
    recorded_failures: int | None
    """None if the law is stated."""
    has_few_records: bool
    is_first_step: bool
    """Whether a longer interval looks better still, but lies too far beyond the ages on record."""

    @property
    def label(self) -> str:
        return self.type + f" ({self.mode})" * bool(self.mode)

    @property
    def cost_range(self) -> tuple[float, float]:
        """It covers the doubt about the law with a chance of 95 %, and holds the mean."""
        (low, high), mean = np.quantile(self.costs, RANGE), self.costs.mean()
        return float(min(low, mean)), float(max(high, mean))

    @property
    def savings(self) -> np.ndarray:
        """Against today's practice, or where that is unknown, against running to failure."""
        before = self.run_to_failure_costs if self.practice_costs is None else self.practice_costs
        return before - self.costs


def advise(plant: Plant) -> list[Advice]:
    """An asset with no type is a type of its own, and so are a type's assets with another law."""
    groups: dict[tuple[str, str], dict[object, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i, a in enumerate(plant.assets):
        law = a.degradation, a.inspection_cost is None, bool(a.mended), a.healthy_level is None
        groups[a.type or a.component, a.mode][law, bool(a.type)].append(i)
    prices, sources = prices_of(site_of(plant)), sources_of(plant)
    practices, parts = _practices(plant), int(np.clip(_PARTS_IN_ALL / len(groups), *_PARTS))
    advice = []
    for (name, mode), by_law in sorted(groups.items()):
        for members in by_law.values():
            assets = [plant.assets[i] for i in members]
            own = [sources.get((asset.component, asset.mode)) for asset in assets]
            pricing = Pricing(plant, assets, own, prices[members], parts)
            label = name + f" (like {assets[0].component})" * (len(by_law) > 1)
            today = [practices[i] for i in members]
            advice.append(_advice(plant, label, mode, pricing, today, own[0]))
    return advice


def _advice(
    plant: Plant,
    name: str,
    mode: str,
    pricing: Pricing,
    today: list[Rule | None],
    source: Source | None,
) -> Advice:
    rule, practice = search.best_rule(pricing), Counter(today).most_common(1)[0][0]
    practice_costs = None
    if source and practice is None:  # with no alarm on record, its readings are only taken
        first = pricing.assets[0]
        interval = first.inspection_interval if first.inspection_cost is not None else None
        practice = Rule(inspection_interval=interval or NEVER)
    if (
        practice
        and practice.strategy == RUN_TO_FAILURE
        and source
        and _planned_jobs(source) >= _HABIT
    ):
        practice, practice_costs = None, _as_recorded(pricing, source)
    elif practice is not None:
        practice_costs = _practice_costs(pricing, [own or practice for own in today])
    learned = source.type if source and source.draws else None
    longest = _longest_step(pricing, learned, practice) if learned and practice else NEVER
    if is_first_step := rule.strategy != BY_CONDITION and rule.pm_interval > longest:
        rule = Rule(longest)
    ends = learned.law.failures + _planned_jobs(source) * bool(learned.sign) if learned else _FEW
    if ends < _FEW and practice is not None and practice_costs is not None:
        is_sure = np.quantile(practice_costs - pricing.costs(rule), RANGE[0]) > 0
        rule, is_first_step = (rule, is_first_step) if is_sure else (practice, False)
    return Advice(
        *(name, mode, pricing.assets, rule, pricing.costs(rule)),
        failures=float((pricing.counts @ pricing.events(rule)[0]).mean()),
        practice=practice,
        practice_costs=practice_costs,
        run_to_failure_costs=pricing.costs(Rule()),
        curve=_curve(pricing, rule, practice or Rule()),
        demands=demands_of(plant, pricing, rule),
        recorded_failures=learned.law.failures if learned else None,
        has_few_records=ends < _FEW,
        is_first_step=is_first_step,
    )


def _longest_step(pricing: Pricing, learned: "LearnedType", practice: Rule) -> float:
    """Parts that were always replaced young tell little of when they would wear out."""
    if practice.pm_interval == NEVER or pricing.assets[0].mended:
        return NEVER
    reach = max(practice.pm_interval, np.quantile(learned.service.spans.time, 0.95))
    is_unseen = pricing.lives.cycle(Rule(reach), 0).failures.mean() < _SEEN
    return search.usable_age(pricing, _LONGEST_STEP * reach) if is_unseen else NEVER


def _practices(plant: Plant) -> list[Rule | None]:
    """Each asset's rule today, as the baseline `practice` reads the tables."""
    rules: list[Rule | None] = []
    is_told = has_practice(plant) or bool(plant.learned)
    for asset, level in zip(plant.assets, routine_of(plant).alarm_level, strict=True):
        is_inspected = asset.inspection_cost is not None
        interval = asset.inspection_interval if is_inspected else None
        alarm = None
        if not np.isnan(level) and (interval or not is_inspected):
            only_finds = asset.warning_days and asset.healthy_level is None
            alarm = math.nan if only_finds else asset.alarm_level
        is_unknown = asset.degradation.has_readings and np.isnan(level) and not asset.pm_interval
        rule = Rule(asset.pm_interval or NEVER, interval or NEVER, alarm)
        rules.append(rule if is_told and not is_unknown else None)
    return rules


def _practice_costs(pricing: Pricing, rules: list[Rule]) -> np.ndarray:
    """Each job goes into the slot that is nearest to its day."""
    counts: dict[Rule, np.ndarray] = defaultdict(lambda: np.zeros(len(pricing.counts)))
    for rule, own in zip(rules, pricing.variants.of_asset, strict=True):
        age = search.usable_age(pricing, rule.pm_interval)
        interval = in_slots(rule.inspection_interval, pricing.inspection_gap)
        counts[Rule(age, interval, rule.alarm_level)][own] += 1
    return np.sum([pricing.costs(rule, own) for rule, own in counts.items()], axis=0)


def _planned_jobs(source: Source | None) -> int:
    if source is None:
        return 0
    service = source.type.service
    return int(service.spans.count[~service.current & ~service.spans.failed].sum())


def _as_recorded(pricing: Pricing, source: Source) -> np.ndarray:
    """The jobs of a history that follows no rule, at today's prices."""
    service, prices, asset = source.type.service, pricing.prices, pricing.assets[0]
    replacements = np.count_nonzero(service.renewed & ~service.spans.failed)
    repairs = max(0, _planned_jobs(source) - replacements)
    bill = prices.failure * service.spans.failures + prices.planned * replacements
    bill += (prices.planned - asset.replacement_cost + asset.repair_cost) * repairs
    daily = bill / service.spans.exposure + prices.inspection / (asset.inspection_interval or NEVER)
    return DAYS_PER_YEAR * pricing.counts @ daily


def _curve(pricing: Pricing, rule: Rule, practice: Rule) -> Curve:
    """Over the rule's interval, or over a sensor's alarm. It reaches as far as today's."""
    if rule.inspection_interval < NEVER:
        varied, values = "inspection_interval", search.inspection_intervals(pricing)
    elif rule.strategy == BY_CONDITION and len(values := search.alarm_levels(pricing)) > 1:
        varied = "alarm_level"
    else:
        marks = [own.pm_interval for own in (rule, practice) if own.pm_interval < NEVER]
        marks += [float(np.median(pricing.variants.terms.life))] * (rule.pm_interval == NEVER)
        ages = np.geomspace(min(marks) / _CURVE_REACH, max(marks) * _CURVE_REACH, _CURVE_POINTS)
        varied = "pm_interval"
        values = sorted({search.usable_age(pricing, age) for age in (*ages, *marks)})
    costs = [pricing.costs(rule._replace(**{varied: value})) for value in values]
    return Curve(varied, np.array(values), np.array(costs))
