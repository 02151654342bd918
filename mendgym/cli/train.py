"""`mendgym train` and `train.py`: train an agent."""

import argparse

from mendgym import storage
from mendgym.agents.training.settings import ALGORITHMS, TrainingSettings
from mendgym.cli._agents import add_device_argument, add_scenario_arguments, scenario_from
from mendgym.cli._settings import add_set_argument, parse_settings

_OWN_FLAGS = ("algo", "steps", "seed", "sizes", "vary")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument(
        "--algo",
        metavar="A",
        help=f"{', '.join(ALGORITHMS)} (default: fleet, the one that serves any fleet size)",
    )
    parser.add_argument(
        "--steps",
        type=int,
        metavar="K",
        help="environment days (default: 6 million at 4 components)",
    )
    parser.add_argument("--seed", type=int, metavar="S", help="default: 0")
    parser.add_argument("--sizes", type=int, nargs="+", metavar="N", help="fleet sizes to mix")
    parser.add_argument(
        "--vary",
        type=float,
        metavar="SHARE",
        help="this share of rollouts gets random lives, costs, calendars and horizons",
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
    env_id, scenario = scenario_from(arguments, resumed)
    agent = train(
        env_id,
        scenario,
        out=arguments.out,
        init=arguments.init,
        resume=arguments.resume,
        force=arguments.force,
        device=arguments.device,
        progress=True,
        **settings,
    )
    print(
        f"Trained for {agent.steps:,} steps on {agent.env_id}. Saved in {arguments.out}\n"
        f"  score it:   mendgym evaluate {arguments.out}\n"
        f"  its curves: tensorboard --logdir {arguments.out}"
    )
