"""The flags of the commands that train or score agents: on what, how, and where the jobs run."""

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
    text = "cpu (default), cuda, mps, or auto for a GPU if there is one"
    parser.add_argument("--device", default="cpu", help=text)


def problem_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """What the flags change in the environment, as keywords of `make_task`."""
    size = {} if arguments.components is None else {"n_components": arguments.components}
    return {"scenario": arguments.scenario, "plant": arguments.plant, **size}


def add_parallel_arguments(parser: argparse.ArgumentParser) -> None:
    """`--workers` and `--scheduler`, the keywords of `mendgym.parallel.map_jobs`."""
    add = parser.add_argument_group("where the jobs run").add_argument
    text = "jobs at once (default: one a core, or one a worker of the cluster)"
    add("--workers", type=int, metavar="N", help=text)
    text = "run on this Dask cluster, at tcp://HOST:PORT, and not on local processes"
    add("--scheduler", metavar="ADDRESS", help=text)


def add_restart_arguments(parser: argparse.ArgumentParser, what: str) -> None:
    """The flags of a command that goes on where it stopped when it is started again."""
    parser.add_argument("--out", metavar="DIR", required=True, help=f"the folder of the {what}")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help="go on with what is in the folder (the default)"
    )
    existing.add_argument("--force", action="store_true", help="start afresh, and overwrite it")
