"""The flags of every command that takes an environment or an agent."""

import argparse
from typing import Any

from mendgym.agents.training.settings import ALGORITHMS, TrainingSettings
from mendgym.cli._settings import parse_settings
from mendgym.envs.catalogue import DEFAULT_ENV


def add_problem_arguments(parser: argparse.ArgumentParser, **sizes: Any) -> None:
    """`--env`, and the flags that `problem_flags` reads. `sizes` are options of `--components`."""
    add, usual = parser.add_argument, f"default: the run's own, or {DEFAULT_ENV}"
    add("--env", metavar="ID", help=f"or MODULE:ID for one that you register ({usual})")
    add("--scenario", metavar="F", help="a TOML file of a scenario's fields or a plant's settings")
    add("--components", type=int, metavar="N", help="the fleet size", **sizes)
    add("--plant", metavar="PLANT", help="a workbook, a folder, a bundled plant's name or 'random'")


def add_training_arguments(parser: argparse.ArgumentParser, **algorithms: Any) -> None:
    """`--algo`, which takes these options, `--steps` and `--device`."""
    add, names = parser.add_argument, ", ".join(ALGORITHMS)
    add("--algo", metavar="A", help=f"for fleets: {names} (default: fleet)", **algorithms)
    add("--steps", type=int, metavar="K", help="of a training (default: by the size)")
    add_device_argument(parser)


def settings_from(arguments: argparse.Namespace, *flags: str) -> dict[str, Any]:
    """The training settings in `--set` and in these flags."""
    settings = parse_settings(arguments.set, **{name: getattr(arguments, name) for name in flags})
    # Checked now, or a key could be taken for another argument of the function that gets them.
    TrainingSettings(**{name: value for name, value in settings.items() if name != "algo"})
    return settings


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
