"""The record arrays that compiled code works on, and how a scenario becomes them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from mendgym.envs.scenario import Scenario

HOLD, REPAIR, REPLACE = 0, 1, 2
ACTION_NAMES = ("hold", "repair", "replace")

# An observation's blocks of N values, in order. The paper's layout has the first four.
ESTIMATE, SPREAD, REPAIRS_LEFT, REPLACEMENTS_LEFT, NOMINAL_LIFE, FAILED, LAST_ACTION = range(7)

RECOVERY_LEVELS = 512

_COPIED = (
    "spread_of_lives",
    "failure_threshold",
    "noise_correlation",
    "slots_per_week",
    "capacity_factor",
    "days_scale",
    "repair_cost",
    "replacement_cost",
    "workday_cost",
    "failure_cost",
    "downtime_cost",
    "survival_reward",
    "work_penalty",
    "fill_reward",
    "failure_penalty",
    "success_reward",
)
_COPIED_COUNTS = ("horizon", "visible_slots", "blocks", "max_capacity", "failure_ends_episode")


def record(floats: Sequence[str], integers: Sequence[str], *others: tuple) -> np.dtype:
    """A structured type with these float64 and int32 fields."""
    fields = [(name, "f8") for name in floats] + [(name, "i4") for name in integers]
    return np.dtype([*fields, *others], align=True)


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

PART = record(
    ["rul", "life", "nominal", "sigma", "error", "estimate", "spread"],
    ["repairs", "replacements", "max_repairs", "max_replacements", "unit", "failed", "action"],
)

TOTALS = ("repairs", "replacements", "workdays", "failures", "days_down")
EPISODE = record(["reward", "cost"], ["rules", "day", "next_slot", "done", *TOTALS], ("key", "u8"))


def rules_of(scenarios: Sequence[Scenario]) -> np.ndarray:
    """One `RULES` record a scenario."""
    rules = np.zeros(len(scenarios), RULES)
    for row, scenario in zip(rules, scenarios, strict=True):
        for name, value in _rule_values(scenario).items():
            row[name] = value
    return rules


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


def recovery_quantiles(scenario: Scenario) -> np.ndarray:
    """Equally likely values of the first repair's recovery, ascending."""
    levels = (np.arange(RECOVERY_LEVELS) + 0.5) / RECOVERY_LEVELS
    if scenario.recovery is not None:
        return np.quantile(scenario.recovery.draws, levels)
    mean, std = scenario.recovery_mean, scenario.recovery_std
    if std == 0:
        return np.full(RECOVERY_LEVELS, mean)
    low, high = ndtr((np.array(scenario.recovery_bounds) - mean) / std)
    return mean + std * ndtri(low + levels * (high - low))


def fixed_calendar(scenario: Scenario) -> np.ndarray:
    """Each day's capacity under the scenario's calendar; zeros when it has none."""
    capacities = np.zeros(scenario.horizon, np.int32)
    if scenario.slots is not None:
        inside = (scenario.slots.day >= 0) & (scenario.slots.day < scenario.horizon)
        np.add.at(capacities, scenario.slots.day[inside], scenario.slots.capacity[inside])
    return capacities


def workshop_averages(scenario: Scenario) -> tuple[float, float]:
    """The share of days that have a slot, and a slot's mean capacity."""
    if scenario.slots is not None:
        capacities = fixed_calendar(scenario)
        slots = np.count_nonzero(capacities)
        return slots / scenario.horizon, capacities.sum() / max(1, slots)
    rate, counts = scenario.slots_per_week, np.arange(7)
    chances = np.exp(-rate) * rate**counts / np.cumprod(np.maximum(counts, 1))
    weekly = chances @ counts + 7 * (1 - chances.sum())
    return weekly / 7, sum(scenario.capacity) / 2 * scenario.capacity_factor
