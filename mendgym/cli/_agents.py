"""The flags of every command that takes an environment or an agent."""

import argparse
from typing import Any

from mendgym.envs.catalogue import DEFAULT_ENV


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """The environment, and the flags that `problem_flags` reads."""
    parser.add_argument(
        "--env",
        metavar="ID",
        help=f"or MODULE:ID for one that you register (default: the run's own, or {DEFAULT_ENV})",
    )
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


def problem_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """What the flags change in the environment, as keywords of `make_task`."""
    size = {} if arguments.components is None else {"n_components": arguments.components}
    return {"scenario": arguments.scenario, "plant": arguments.plant, **size}
