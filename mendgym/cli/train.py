"""`mendgym train` and `train.py`: train an agent."""

import argparse
from typing import Any

from mendgym import storage
from mendgym.agents.training.settings import ALGORITHMS, TrainingSettings
from mendgym.cli._agents import add_device_argument, add_scenario_arguments, scenario_from
from mendgym.cli._settings import add_set_argument, parse_settings
from mendgym.envs.catalogue import PLANT_ENV, full_id
from mendgym.envs.plant import RANDOM
from mendgym.errors import InputError

_OWN_FLAGS = ("algo", "steps", "seed", "sizes", "vary")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument(
        "--plant",
        metavar="PLANT",
        help="train for a plant: a workbook, a folder, a bundled plant's name, or 'random'",
    )
    parser.add_argument(
        "--algo",
        metavar="A",
        help=f"for fleets: {', '.join(ALGORITHMS)} (default: fleet, which serves any fleet size)",
    )
    parser.add_argument(
        "--steps",
        type=int,
        metavar="K",
        help="environment steps (default: by size; 6 million for a fleet of 4)",
    )
    parser.add_argument("--seed", type=int, metavar="S", help="default: 0")
    parser.add_argument(
        "--sizes", type=int, nargs="+", metavar="N", help="numbers of components to mix"
    )
    parser.add_argument(
        "--vary",
        type=float,
        metavar="SHARE",
        help="the share of rollouts with random fleets, random plants or other published settings",
    )
    parser.add_argument("--init", metavar="AGENT", help="start from a run folder or 'pretrained'")
    add_set_argument(parser, "a training setting, such as learning_rate=0.001")
    add_device_argument(parser)
    parser.add_argument(
        "--out", metavar="RUN", default="runs/agent", help="the run folder (default: runs/agent)"
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    existing.add_argument("--force", action="store_true", help="overwrite an existing run")


def run(arguments: argparse.Namespace) -> None:
    from mendgym.agents import load_agent, train

    flags = {name: getattr(arguments, name) for name in _OWN_FLAGS}
    settings = parse_settings(arguments.set, **flags)
    TrainingSettings(**{name: value for name, value in settings.items() if name != "algo"})
    resumed = None
    if arguments.resume and storage.holds(arguments.out, "agent"):
        resumed = load_agent(arguments.out)
    env_id, scenario, plant = _problem(arguments, resumed)
    agent = train(
        env_id,
        scenario,
        plant=plant,
        out=arguments.out,
        init=arguments.init,
        resume=arguments.resume,
        force=arguments.force,
        device=arguments.device,
        progress=True,
        **settings,
    )
    on_plant = " --plant PLANT" * (agent.scenario == RANDOM)
    print(
        f"Trained for {agent.steps:,} steps on {agent.env_id}. Saved in {arguments.out}\n"
        f"  score it:   mendgym evaluate {arguments.out}{on_plant}\n"
        f"  its curves: tensorboard --logdir {arguments.out}"
    )


def _problem(arguments: argparse.Namespace, resumed: Any) -> tuple[str, Any, Any]:
    """The environment, and its scenario or its plant."""
    named = arguments.env or (resumed.env_id if resumed else None)
    if arguments.plant is None and (named is None or full_id(named) != PLANT_ENV):
        return *scenario_from(arguments, resumed), None
    for flag in ("scenario", "components"):
        if getattr(arguments, flag) is not None:
            raise InputError(
                f"--{flag}: is not for a plant, which has its own tables. --sizes gives the "
                f"numbers of assets of --plant random."
            )
    return arguments.env or PLANT_ENV, None, arguments.plant
