"""`mendgym plan` for a plant: a PLANT, or a status and slots that say more than a fleet takes."""

import argparse
import dataclasses
import logging
from pathlib import Path
from typing import Any

from mendgym import planning
from mendgym.cli._settings import flag_of, given, parse_settings, refuse_own_flags
from mendgym.cli._tables import format_options
from mendgym.envs import Scenario, make_scenario
from mendgym.envs.catalogue import DEFAULT_ENV
from mendgym.errors import InputError, warn
from mendgym.evaluation.adapters import named_agent
from mendgym.planning.plant.schedule import PlantSchedule
from mendgym.problem.plant import Plant, needs_plant, read_plant
from mendgym.problem.plant.columns import COSTS, INHERITED, SETTINGS
from mendgym.settings import read_toml
from mendgym.solvers import PLANT_BASELINES

logger = logging.getLogger(__name__)

_IN_ITS_TABLES = "whose costs are in its own tables. Change them there, or with --set"
_NOT_FOR_A_PLANT = {
    "status": "which has its own assets. Give either a PLANT, or --status and --slots",
    "slots": "which has its own slots. Give either a PLANT, or --status and --slots",
    "env": _IN_ITS_TABLES,
    "scenario": _IN_ITS_TABLES,
    "recovery": "whose tables have the columns recovery_mean, recovery_std and recovery_decay",
}
_INSPECTIONS = "where an asset's inspection_cost is the price of measuring it"
_OWN_FLAGS = ("status", "slots", "agent", "p_thresh", "passes", "episodes", "previous")
_RECOVERY = ("recovery_mean", "recovery_std", "recovery_decay")
_SHARED_FIELDS = (*COSTS, *_RECOVERY, "workday_cost", "horizon", "life_spread", "noise_correlation")
_FLEET_FIELDS = ("failure_threshold", "max_replacements", "recovery_bounds", "failure_ends_episode")


def is_plant(arguments: argparse.Namespace) -> bool:
    """Whether the command's inputs are a plant's."""
    if arguments.plant is not None:
        return True
    tables = Path(arguments.status), Path(arguments.slots)
    if not all(path.is_file() or path.is_dir() for path in tables):
        return False  # a pipe can be read only once, and the fleet's reader names a missing file
    return needs_plant(arguments.status, arguments.slots, **format_options(arguments))


def schedule_from(arguments: argparse.Namespace) -> PlantSchedule:
    """Read the plant and plan it, as the flags say."""
    _refuse_flags(arguments)
    today = arguments.today and arguments.today.isoformat()
    settings = parse_settings(arguments.set, horizon=arguments.horizon, today=today)
    refuse_own_flags(settings, *_OWN_FLAGS)
    if arguments.today:
        settings["today"] = arguments.today
    agent, options = arguments.agent, format_options(arguments)
    cautions: list[str] = []
    if arguments.plant is not None:
        plant = read_plant(arguments.plant, settings=settings, **options)
    else:
        logger.info(
            "These tables are read as a plant's assets and slots, because of their columns."
        )
        fleet_agent = _fleet_agent(arguments)
        defaults, cautions = _scenario_defaults(arguments, fleet_agent, settings)
        tables = {"assets": arguments.status, "slots": arguments.slots}
        plant = read_plant(tables, settings=defaults | settings, **options)
        if fleet_agent is not None:
            cautions.append(f"{agent} is an agent for fleets, so the planner made this plan.")
            agent = "planner"
    cautions += _idle_settings(plant, settings)
    warn(*cautions)
    passed_on = ("p_thresh", "passes", "episodes", "seed", "device", "runs", "previous")
    schedule = planning.plan_plant(plant, agent, **given(arguments, *passed_on))
    return dataclasses.replace(schedule, warnings=(*cautions, *schedule.warnings))


def _refuse_flags(arguments: argparse.Namespace) -> None:
    reasons = _NOT_FOR_A_PLANT if arguments.plant is not None else {}
    refused = {flag: why for flag, why in reasons.items() if getattr(arguments, flag) is not None}
    if arguments.measurement_price is not None:
        refused["measurement_price"] = _INSPECTIONS
    if "max_skip" in arguments.given:
        refused["max_skip"] = "whose inspections are planned as jobs"
    if "na_scope" in arguments.given and arguments.na_scope != "component":
        refused["na_scope"] = "where an N/A covers only the doubtful asset"
    lines = [f"{flag_of(flag)}: does not apply to a plant, {why}." for flag, why in refused.items()]
    if lines and arguments.plant is None:
        lines.append("Because of their columns, --status and --slots are read as a plant.")
    if lines:
        raise InputError("\n".join(lines))


def _fleet_agent(arguments: argparse.Namespace) -> Any:
    """The agent of the run folder, if it was trained on a fleet and so cannot plan a plant."""
    if arguments.agent in (None, "pretrained", *PLANT_BASELINES):
        return None
    agent = named_agent(arguments.agent, arguments.env or DEFAULT_ENV, arguments.device)
    return agent if isinstance(getattr(agent, "scenario", None), Scenario) else None


def _scenario_defaults(
    arguments: argparse.Namespace, agent: Any, settings: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The fleet's scenario as a plant's settings, and a warning for what it cannot take."""
    source = arguments.scenario
    if source is None and arguments.env is None:
        source = getattr(agent, "scenario", None)
    fitted = settings.pop("recovery", arguments.recovery)
    if fitted is not None and settings.keys() & _RECOVERY:
        raise InputError("recovery: give a fitted model or the recovery_* fields, not both")
    changes = {} if fitted is None else {"recovery": fitted}
    scenario = make_scenario(arguments.env or DEFAULT_ENV, source, **changes)
    values = {name: getattr(scenario, name) for name in _SHARED_FIELDS}
    values |= {"max_repairs": scenario.max_repairs[1]}
    values |= {"life_spread": min(1.0, scenario.spread_of_lives)}
    if (recovery := scenario.recovery) is not None:
        shares = min(1.0, recovery.mean), min(1.0, recovery.std)
        values |= zip(_RECOVERY, (*shares, recovery.decay), strict=True)
    # A value that nobody chose stays blank, so that the plant can warn of a default out of scale.
    written = read_toml(source) if isinstance(source, str) else {}
    chosen = {
        name: value
        for name, value in values.items()
        if name in written or value != SETTINGS[name].default
    }
    usual = Scenario()
    cautions = [
        f"The scenario's {name} is left out, as a plant has no such setting."
        for name in _FLEET_FIELDS
        if getattr(scenario, name) != getattr(usual, name)
    ]
    return chosen, cautions


def _idle_settings(plant: Plant, settings: dict[str, Any]) -> list[str]:
    return [
        f"--set {name} has no effect: it fills only blank cells, and no asset takes it."
        for name, value in settings.items()
        if name in INHERITED
        and INHERITED[name].holds.startswith(("money", "share", "number", "count", "hours"))
        and isinstance(value, int | float)
        and all(getattr(asset, name) != value for asset in plant.assets)
    ]
