"""A scenario as the record that compiled code reads."""

from collections.abc import Sequence

import numpy as np

from mendgym.compiling import record
from mendgym.laws.records import RECOVERY_LEVELS
from mendgym.laws.recovery import LEVELS, normal_recovery
from mendgym.problem.scenario import Scenario
from mendgym.problem.workshop import workshop_averages

_COPIED = (
    *("spread_of_lives", "failure_threshold", "noise_correlation", "days_scale"),
    *("slots_per_week", "capacity_factor", "inspection_cost"),
    *("repair_cost", "replacement_cost", "workday_cost", "failure_cost", "downtime_cost"),
    *("survival_reward", "work_penalty", "fill_reward", "failure_penalty", "success_reward"),
)
_COPIED_COUNTS = ("horizon", "visible_slots", "blocks", "max_capacity", "failure_ends_episode")


# What anyone may know about an episode before it starts.
RULES = record(
    [
        *_COPIED,
        *("life_low", "life_high", "start_low", "start_high", "noise_low", "noise_high"),
        *("recovery_mean", "recovery_std", "recovery_decay", "slot_share", "mean_capacity"),
    ],
    [
        *_COPIED_COUNTS,
        *("repairs_low", "repairs_high", "replacements_low", "replacements_high"),
        *("capacity_low", "capacity_high", "unlimited", "ppdm_reward"),
        *("replayed", "fixed_slots", "from_status"),
    ],
    ("recovery_quantiles", "f4", RECOVERY_LEVELS),
)


def rules_of(scenarios: Sequence[Scenario]) -> np.ndarray:
    """One `RULES` record a scenario."""
    rules = np.zeros(len(scenarios), RULES)
    for row, scenario in zip(rules, scenarios, strict=True):
        for name, value in _rule_values(scenario).items():
            row[name] = value
    return rules


def recovery_quantiles(scenario: Scenario) -> np.ndarray:
    """Equally likely values of the first repair's recovery, ascending."""
    if scenario.recovery is not None:
        return np.quantile(scenario.recovery.draws, LEVELS)
    return normal_recovery(scenario.recovery_mean, scenario.recovery_std, *scenario.recovery_bounds)


def _rule_values(scenario: Scenario) -> dict[str, object]:
    values: dict[str, object] = {n: getattr(scenario, n) for n in _COPIED + _COPIED_COUNTS}
    ranges = {
        "life": scenario.nominal_life,
        "start": scenario.start_life,
        "noise": scenario.spread_of_estimates,
        "repairs": scenario.max_repairs,
        # One a day is as good as no limit.
        "replacements": scenario.max_replacements or (scenario.horizon,) * 2,
        "capacity": scenario.capacity,
    }
    for name, (low, high) in ranges.items():
        values[f"{name}_low"], values[f"{name}_high"] = low, high
    quantiles = recovery_quantiles(scenario)
    slot_share, mean_capacity = workshop_averages(scenario)
    return values | {
        "recovery_quantiles": quantiles,
        "recovery_mean": quantiles.mean(),
        "recovery_std": quantiles.std(),
        "recovery_decay": scenario.recovery.decay if scenario.recovery else scenario.recovery_decay,
        "slot_share": slot_share,
        "mean_capacity": mean_capacity,
        "unlimited": scenario.max_replacements is None,
        "ppdm_reward": scenario.reward == "ppdm",
        "replayed": scenario.forecasts is not None,
        "from_status": scenario.status is not None,
        "fixed_slots": scenario.slots is not None,
    }
