"""The best simple rule for a type. A rule with more to it must clearly pay."""

import math

import numpy as np

from mendgym.planning.reviewing.pricing import Pricing
from mendgym.planning.reviewing.rule import NEVER, Rule, in_slots
from mendgym.planning.reviewing.sampled import Sampled
from mendgym.problem.site import DAYS_PER_YEAR
from mendgym.solvers.plant.practice import is_read_in_days, level_as_alarm

# The share that a further part of a rule must save: where the costs are exact, and where not.
_EXACT_MARGIN, _MARGIN = 1e-4, 0.015
# An interval of so many gaps may fall between two slots, if the nearest costs at most so much more.
_FINE, _BETWEEN = 12, 0.005
_LONGEST = 100 * DAYS_PER_YEAR
_SIGNS, _SHARES_LEFT = np.geomspace(0.02, 0.95, 22), np.geomspace(0.004, 0.8, 26)


def best_rule(pricing: Pricing) -> Rule:
    """Of running to failure, replacing by age, by condition, and by both."""
    rules = [with_best_age(pricing, Rule())]
    if pricing.assets[0].degradation.has_readings:
        rules.append(_with_best_readings(pricing, Rule()))
        both = with_best_age(pricing, rules[-1])
        if pricing.trial_cost(both) < (1 - _MARGIN / 3) * pricing.trial_cost(rules[-1]):
            rules.append(with_best_age(pricing, _with_best_readings(pricing, both)))
    margin = _EXACT_MARGIN if pricing.is_exact else _MARGIN
    # A mended asset that is never replaced gets ever older, whatever its coming year costs.
    best, least = Rule(), pricing.trial_cost(Rule(_LONGEST if pricing.assets[0].mended else NEVER))
    for rule in rules:
        if (cost := pricing.trial_cost(rule)) < (1 - margin) * least:
            best, least = rule, cost
    return best


def usable_age(pricing: Pricing, days: float) -> float:
    """The nearest `pm_interval` that the slots can keep."""
    return in_slots(days, pricing.gap if days < _FINE * pricing.gap else 1)


def inspection_intervals(pricing: Pricing) -> list[float]:
    """Those that are tried."""
    if pricing.assets[0].inspection_cost is None or not isinstance(pricing.trial, Sampled):
        return [NEVER]
    step, life = pricing.trial.step, np.median(pricing.variants.terms.life)
    longest = min(life, 3 * (pricing.assets[0].warning_days or NEVER))
    steps = np.geomspace(1, max(2, longest / step), 16)
    return (step * np.unique(steps.round())).tolist()


def alarm_levels(pricing: Pricing) -> list[float]:
    """Those that are tried, as a user would write them."""
    asset = pricing.assets[len(pricing.assets) // 2]
    alarms = level_as_alarm(asset, _SIGNS if asset.warning_days else 1 - _SHARES_LEFT)
    if np.isnan(alarms).any():
        return [math.nan]
    decimals = 0 if is_read_in_days(asset) else 2 - math.floor(math.log10(np.ptp(alarms) * 2))
    return np.unique(alarms.round(decimals).clip(1 if is_read_in_days(asset) else -NEVER)).tolist()


def with_best_age(pricing: Pricing, rule: Rule) -> Rule:
    """On a wide grid, and then twice on a finer one around the best."""
    lives = pricing.variants.terms.life
    low, high = np.minimum([np.median(lives) / 100, 4 * np.quantile(lives, 0.95)], _LONGEST)

    def cost(age: float) -> float:
        return pricing.trial_cost(rule._replace(pm_interval=age))

    for points in (24, 9, 9):
        ages = sorted({usable_age(pricing, age) for age in np.geomspace(low, high, points)})
        at = int(np.argmin(list(map(cost, ages))))
        low, high = ages[max(0, at - 1)], ages[min(at + 1, len(ages) - 1)]
    age, gap = ages[at], pricing.gap
    if cost(in_slots(age, gap)) > (1 + _BETWEEN) * cost(age):
        age = min((in_slots(age + shift, gap) for shift in (-gap, 0, gap)), key=cost)
    return rule._replace(pm_interval=age)


def _with_best_readings(pricing: Pricing, rule: Rule) -> Rule:
    """For each interval, every third alarm is tried, and then those around the best."""
    alarms = alarm_levels(pricing)
    costs: dict[Rule, float] = {}
    for interval in inspection_intervals(pricing):
        rules = [Rule(rule.pm_interval, interval, alarm) for alarm in alarms]
        at = 3 * int(np.argmin([pricing.trial_cost(own) for own in rules[::3]]))
        costs |= {own: pricing.trial_cost(own) for own in rules[max(0, at - 2) : at + 3]}
    return min(costs, key=costs.__getitem__)
