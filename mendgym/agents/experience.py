"""The range of scenarios that an agent was trained on, and what lies outside it."""

from collections.abc import Iterable, Mapping

from mendgym.envs import Scenario
from mendgym.problem.records import rules_of

Range = dict[str, tuple[float, float]]

_TOLERANCE = 0.25


def range_of(scenarios: Iterable[Scenario], known: Mapping[str, tuple[float, float]]) -> Range:
    """The `known` range, widened to take in these scenarios."""
    widened = dict(known)
    for scenario in scenarios:
        for name, (low, high) in _traits(scenario).items():
            old_low, old_high = widened.get(name, (low, high))
            widened[name] = (min(low, old_low), max(high, old_high))
    return widened


def outside(known: Mapping[str, tuple[float, float]], scenario: Scenario) -> list[str]:
    """A phrase for each trait of the scenario that lies over a quarter beyond the range."""
    phrases = []
    for name, (low, high) in _traits(scenario).items():
        least, most = known.get(name, (low, high))
        too_low, too_high = low < least / (1 + _TOLERANCE), high > most * (1 + _TOLERANCE)
        if too_low or too_high:
            trained = _number(least) + (f" to {_number(most)}" if most > least else "")
            phrases.append(f"{name} is {_number(low if too_low else high)} (trained on {trained})")
    return phrases


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _traits(scenario: Scenario) -> Range:
    rules = rules_of([scenario])[0]
    job = max(1e-9, scenario.replacement_cost)
    shortest, longest = scenario.nominal_life
    single = {
        "the fleet size": scenario.n_components,
        "the horizon": scenario.horizon,
        "repair cost / replacement cost": scenario.repair_cost / job,
        "workday cost / replacement cost": scenario.workday_cost / job,
        "failure cost / replacement cost": scenario.failure_cost / job,
        "downtime cost / replacement cost": scenario.downtime_cost / job,
        "slots a week": 7 * rules["slot_share"],
        "places a slot and component": min(1, rules["mean_capacity"] / scenario.n_components),
        "the mean recovery": rules["recovery_mean"],
    }
    noise = scenario.spread_of_estimates[1] / longest
    if scenario.status is not None:
        noise = (scenario.status.rul_std / scenario.status.life).max()
    # Better data and more alike parts than in training are no cause for doubt.
    at_most = {"RUL spread / life": noise, "the scatter of lives": scenario.spread_of_lives}
    return (
        {name: (float(value), float(value)) for name, value in single.items()}
        | {name: (0.0, float(value)) for name, value in at_most.items()}
        | {"a life in days": (float(shortest), float(longest))}
    )
