"""`mendgym train` and `train.py`: train an agent."""

import argparse

from mendgym import storage
from mendgym.cli import _agents
from mendgym.cli._settings import add_set_argument
from mendgym.envs.catalogue import RANDOM, make_task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _agents.add_problem_arguments(parser)
    _agents.add_training_arguments(parser)
    add("--seed", type=int, metavar="S", help="default: 0")
    add("--sizes", type=int, nargs="+", metavar="N", help="numbers of components to mix")
    add(
        "--vary",
        type=float,
        metavar="SHARE",
        help="the share of rollouts with random fleets, random plants or other published settings",
    )
    add("--init", metavar="AGENT", help="start from a run folder or 'pretrained'")
    add_set_argument(parser, "a training setting, such as learning_rate=0.001")
    add("--out", metavar="RUN", default="runs/agent", help="the run folder (default: runs/agent)")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    existing.add_argument("--force", action="store_true", help="overwrite an existing run")


def run(arguments: argparse.Namespace) -> None:
    from mendgym.agents import load_agent, train

    settings = _agents.settings_from(arguments, "algo", "steps", "seed", "sizes", "vary")
    env, changes = arguments.env, _agents.problem_flags(arguments)
    if any(value is not None for value in changes.values()):
        start = None if arguments.scenario or arguments.init == "pretrained" else arguments.init
        run = arguments.out if arguments.resume and storage.holds(arguments.out, "agent") else start
        env = make_task(env, changes, own=lambda: run and load_agent(run).task)
    options = {name: getattr(arguments, name) for name in ("out", "init", "resume", "force")}
    agent = train(env, device=arguments.device, progress=True, **options, **settings)
    on_plant = " --plant PLANT" * (agent.scenario == RANDOM)
    print(
        f"Trained for {agent.steps:,} steps on {agent.env_id if on_plant else agent.task}.\n"
        f"Saved in {arguments.out}\n"
        f"  score it:   mendgym evaluate {arguments.out}{on_plant}\n"
        f"  its curves: tensorboard --logdir {arguments.out}"
    )
