"""`mendgym benchmark`: one score across the suite's tasks, beside the reference rows."""

import argparse
import sys
import warnings
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from mendgym import benchmark
from mendgym.benchmark import entrants, running
from mendgym.benchmark.results import label
from mendgym.cli import _agents
from mendgym.errors import InputError

_PASSED_ON = ("out", "track", "budget", "seeds", "tasks", "name", "force", "scheduler")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "policy",
        metavar="POLICY",
        help="pretrained, rule, a baseline, a run folder, a folder with a run for each task, "
        f"MODULE:NAME for a policy or a trainer of your own, or {', '.join(entrants.TRAINERS)}",
    )
    add("--track", choices=running.TRACKS, help="default: told if it reads the scenario")
    text = f"the steps of each training (default: {running.BUDGET:,})"
    add("--budget", type=int, default=running.BUDGET, metavar="STEPS", help=text)
    text = f"how many training seeds (default: {running.SEEDS})"
    add("--seeds", type=int, default=running.SEEDS, metavar="K", help=text)
    add("--tasks", nargs="+", metavar="TASK", help=f"default: all of {', '.join(benchmark.TASKS)}")
    add("--name", help="what the table calls it")
    _agents.add_restart_arguments(parser, "benchmark")
    _agents.add_parallel_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    sys.path.append("")  # for a module in the current folder
    is_trained = entrants.is_trainer(entrants.resolve(arguments.policy))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the task .* failed")  # the error below tells of it
        results = benchmark.run(
            arguments.policy,
            # Playing alone is quick, and each further process takes as much memory again.
            workers=1 if arguments.workers is None and not is_trained else arguments.workers,
            **{name: getattr(arguments, name) for name in _PASSED_ON},
        )
    Console(width=200, markup=False, highlight=False).print(_table(results))
    print(f"Saved results.json, results.csv and results.png in {arguments.out}")
    if results.errors:
        lines = [f"{task}: {error}" for task, error in results.errors.items()]
        raise InputError("\n  ".join(["there is no score, as these tasks failed:", *lines]))


def _table(results: benchmark.Results) -> Table:
    table = Table("", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("score", "95 % interval", *results.tasks):
        table.add_column(heading, justify="right")
    for row in results.table():
        interval = "" if row["low"] is None else f"{row['low']:.2f} to {row['high']:.2f}"
        scores = (_cell(row[task]) for task in results.tasks)
        table.add_row(label(row), _cell(row["score"]), interval, *scores)
    return table


def _cell(score: Any) -> str:
    return "failed" if score is None else f"{score:.2f}"
