"""A study's scenario: what `[scenario]` says, and for the rest what its files suggest."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from mendgym.data import Slots
from mendgym.envs import Scenario
from mendgym.errors import warn
from mendgym.problem.workshop import workshop_averages
from mendgym.study.settings import COSTS

# A real fleet has parts of every age, and a long-lived part that starts half new never falls due.
_START_LIFE = (0.1, 1.0)
_SHORTEST_HORIZON, _LONGEST_HORIZON = 28, 364
_BUSIEST_WEEK = 20


def scenario_for(given: Mapping[str, Any], life: float, fleet_size: int, slots: Slots) -> Scenario:
    """Random calendars like the user's, for a fleet like theirs whose parts last `life` days.

    The agent trains on many calendars, so that it does not depend on this week's.
    """
    base = Scenario(**{"n_components": fleet_size, **given}, life=(life, life))
    _warn_of_forgotten_costs(given, base)
    covered = 7 * math.ceil((int(slots.day.max(initial=0)) + 1) / 7)
    suggested: dict[str, Any] = {
        "start_life": _START_LIFE,
        "capacity_fleet_size": base.n_components,
    }
    if len(places := slots.capacity[slots.capacity > 0]):
        scale = min(base.n_components, given.get("capacity_fleet_size", math.inf)) / fleet_size
        scaled = np.clip(np.rint(places * scale), 1, base.n_components)
        low, high = scaled.min(), scaled.max()
        # The range is drawn evenly, so it is centred on the mean rather than on a rare extreme.
        reach = min(scaled.mean() - low, high - scaled.mean())
        suggested["capacity"] = (round(scaled.mean() - reach), round(scaled.mean() + reach))
        suggested["slots_per_week"] = _weekly_rate(len(places) / covered)
        # Days past the calendar would be planned as if the workshop were closed.
        suggested["horizon"] = min(max(covered, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    return base.replace(**{key: value for key, value in suggested.items() if key not in given})


def scenario_toml(scenario: Scenario, forecasts: str, recovery: str) -> str:
    """A file for `--scenario`, with the replay and the recovery as paths beside it."""
    fields = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"life"})
    fields |= {"forecasts": forecasts, "recovery": recovery}
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in fields.items()]
    return "# For --scenario. To change the study, edit its own file.\n" + "".join(lines)


def _warn_of_forgotten_costs(given: Mapping[str, Any], scenario: Scenario) -> None:
    defaults = {key: Scenario.model_fields[key].default for key in COSTS}
    left = [f"{key} = {value:g}" for key, value in defaults.items() if key not in given]
    if left and any(getattr(scenario, key) > 10 * value for key, value in defaults.items()):
        warn(f"[scenario] gives some costs in real money, but keeps the default {', '.join(left)}")


def _weekly_rate(share_of_days: float) -> float:
    """The Poisson rate that gives this share of slot days, when a week has at most seven."""

    def excess(rate: float) -> float:
        return workshop_averages(Scenario(slots_per_week=rate))[0] - share_of_days

    if excess(_BUSIEST_WEEK) <= 0:
        return _BUSIEST_WEEK
    return float(f"{brentq(excess, 0, _BUSIEST_WEEK):.2g}")
