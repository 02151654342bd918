"""`mendgym sweep`: seeds × fleet sizes × algorithms, in one table and one plot."""

import argparse
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from mendgym.agents import BASELINES
from mendgym.cli import _agents
from mendgym.cli._settings import add_set_argument
from mendgym.envs.catalogue import DEFAULT_ENV
from mendgym.experiments import Sweep, sweep
from mendgym.report.tables import decimals
from mendgym.solvers import hidden

_PASSED_ON = (
    *("plant", "baselines", "components", "seeds", "episodes", "seed"),
    *("out", "force", "workers", "scheduler", "device"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _agents.add_problem_arguments(parser, nargs="+", default=())
    parser.set_defaults(env=DEFAULT_ENV)
    _agents.add_training_arguments(parser, nargs="*")
    add(
        "--baselines",
        nargs="*",
        default=BASELINES,
        metavar="NAME",
        help=f"any of {', '.join(BASELINES)}; for a published problem, any of "
        f"{', '.join(hidden.CLASSES)} (default: all; the flag alone: none)",
    )
    add("--seeds", type=int, default=5, metavar="K", help="how many training seeds (default: 5)")
    add_set_argument(parser, "a training setting for every algorithm")
    add("--episodes", type=int, default=1000, metavar="K", help="to score on (default: 1000)")
    add("--seed", type=int, default=0, metavar="S", help="of the first episode (default: 0)")
    _agents.add_restart_arguments(parser, "sweep")
    _agents.add_parallel_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    results = sweep(
        arguments.env,
        arguments.scenario,
        algos=arguments.algo,
        **{name: getattr(arguments, name) for name in _PASSED_ON},
        **_agents.settings_from(arguments, "steps"),
    )
    print(f"{results.scored_on}: {arguments.episodes:,} episodes, with 95 % bootstrap intervals")
    Console(width=200, markup=False, highlight=False).print(_table(results))
    print(f"Saved results.csv, results.json, results.png and jobs/ in {arguments.out}")


def _table(results: Sweep) -> Table:
    table = Table("N", "policy", "seeds", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    shown = ["return", "success"] if results.metric == "success" else ["cost", "success"]
    shown = [name for name in shown if results.table[0][name] is not None]
    digits = max(0, decimals([row[shown[0]] for row in results.table]) - 2)
    compared = results.table[0]["reference"] is not None
    for heading in [*shown, f"{results.metric} − best baseline's"][: len(shown) + compared]:
        table.add_column(heading, justify="right")
    for row in results.table:
        cells = [_cell(row, name, 3 if name == "success" else digits) for name in shown]
        if compared:
            cells.append(_cell(row, "difference", 3 if results.metric == "success" else digits))
        table.add_row(str(row["components"]), row["policy"], str(row["seeds"] or ""), *cells)
    return table


def _cell(row: dict[str, Any], name: str, digits: int) -> str:
    if row[name] is None:
        return "best baseline"
    form = f"{'+' * (name == 'difference')}.{digits}f"
    return f"{row[name]:{form}} [{row[f'{name}_lower']:{form}}, {row[f'{name}_upper']:{form}}]"
