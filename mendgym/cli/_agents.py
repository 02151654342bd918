"""The flags of every command that takes an environment or an agent."""

import argparse
from typing import TYPE_CHECKING, Any

from mendgym.envs import Scenario, make_scenario
from mendgym.envs.catalogue import DEFAULT_ENV, full_id, make_published
from mendgym.problem.published import PUBLISHED

if TYPE_CHECKING:
    from mendgym.agents import Agent


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that `scenario_from` reads."""
    parser.add_argument("--env", metavar="ID", help=f"default: the run's own, or {DEFAULT_ENV}")
    parser.add_argument("--scenario", metavar="F", help="a TOML file of scenario fields")
    parser.add_argument("--components", type=int, metavar="N", help="the fleet size")


def add_plant_argument(parser: argparse.ArgumentParser) -> None:
    """A plant in place of a scenario."""
    parser.add_argument(
        "--plant", metavar="PLANT", help="a plant's workbook or folder, a bundled name, or 'random'"
    )


def add_device_argument(parser: argparse.ArgumentParser) -> None:
    """Where the network runs."""
    parser.add_argument(
        "--device",
        default="cpu",
        help="cpu (default), cuda, mps, or auto for a GPU if there is one",
    )


def scenario_from(arguments: argparse.Namespace, agent: "Agent | None") -> tuple[str, Scenario]:
    """The environment and scenario that the flags name. Without either flag, the agent's own."""
    env_id = full_id(arguments.env or (agent.env_id if agent else DEFAULT_ENV))
    scenario = arguments.scenario
    if agent and arguments.env is None and scenario is None:
        scenario = agent.scenario
    size = {} if arguments.components is None else {"n_components": arguments.components}
    make: Any = make_published if env_id in PUBLISHED else make_scenario
    return env_id, make(env_id, scenario, **size)
