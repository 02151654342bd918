"""`mendgym train-voi`: train the surrogate that says when to measure next."""

import argparse
from pathlib import Path

from mendgym import storage
from mendgym.cli._agents import add_parallel_arguments, add_problem_arguments, problem_flags
from mendgym.envs.catalogue import make_task
from mendgym.solvers.policy import MAX_SKIP


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_folder", metavar="RUN", help="the agent's folder, which also gets it")
    text = "a fleet's daily plans; for other agents it scales the rollouts (default: 10000)"
    add("--plans", type=int, default=10_000, metavar="K", help=text)
    add("--epochs", type=int, default=12, metavar="K", help="default: 12")
    add("--max-skip", type=int, default=MAX_SKIP, metavar="DAYS", help="for fleets (default: 10)")
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add("--force", action="store_true", help="overwrite an existing surrogate")
    add_problem_arguments(parser)
    add_parallel_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from mendgym.agents import load_agent
    from mendgym.voi import train_surrogate

    folder = Path(arguments.run_folder)
    storage.refuse_existing(folder / "surrogate.json", arguments.force)
    names = ("plans", "epochs", "max_skip", "seed", "workers", "scheduler")
    options = {name: getattr(arguments, name) for name in names}
    agent, changes = load_agent(folder), problem_flags(arguments)
    if arguments.env or any(value is not None for value in changes.values()):
        options["problem"] = make_task(arguments.env, changes, own=lambda: agent.task).problem
    surrogate = train_surrogate(agent, progress=True, **options)
    surrogate.save(folder)
    print(f"Saved in {folder}. Root mean squared errors on held-out sequences:")
    for name, target, naive in (
        ("tomorrow", "tomorrow's uncertainty", "tomorrow is like today"),
        ("all_days", "each day's uncertainty", "each day is like today"),
        ("savings", "the saving", "always the mean" if agent.task.family == "fleet" else "none"),
    ):
        if score := surrogate.scores.get(name):
            print(f"  {target}: {score['rmse']:.4f} ({naive}: {score['naive_rmse']:.4f})")
