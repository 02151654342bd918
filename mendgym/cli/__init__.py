"""The `mendgym` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import atexit
import gc
import importlib
import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from mendgym import __version__
from mendgym.errors import InputError, MendgymWarning
from mendgym.surroundings import redirect_unwritable_caches, tolerant_console

__all__ = ["main"]

COMMANDS = {
    "demo": "run every step on the bundled synthetic example",
    "run": "run every step from one study file",
    "fit": "fit a prognostic model to measurements",
    "predict": "forecast the remaining useful life at each row of a file",
    "compare": "cross-validate prognostic models",
    "fit-life": "fit life distributions to lifetimes or a work-order log",
    "fit-repair": "infer what a repair gives back",
    "train": "train an agent",
    "train-voi": "train the surrogate that says when to measure next",
    "evaluate": "score an agent beside the baselines",
    "benchmark": "score a policy or a trainer on the frozen suite of tasks",
    "template": "write a plant's tables, filled with an example to overwrite",
    "plan": "make a schedule for a plant, or from today's status and slots",
    "review": "find a plant's best intervals, its stock and its budget",
    "backtest": "test the forecasts on a plant's own history",
    "tune": "search the settings of an agent or a prognostic model",
    "sweep": "compare algorithms and baselines over seeds and sizes",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, 2 after bad input, or 130 after Ctrl-C."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    redirect_unwritable_caches()
    if argv is None:  # the process is ours
        sys.unraisablehook = partial(_tell_briefly, sys.unraisablehook)
        threading.excepthook = partial(_tell_briefly, threading.excepthook)
    with tolerant_console(), _seldom_collecting() if arguments[:1] == ["plan"] else nullcontext():
        return _run(arguments)


def _tell_briefly(usual_hook: Callable[[Any], Any], event: Any) -> None:
    """On a full disk, a library's writer also fails in its own thread or as it is collected."""
    if isinstance(event.exc_value, OSError):
        print(f"warning: a file was left unfinished: {event.exc_value}", file=sys.stderr)
    else:
        usual_hook(event)


def _run(arguments: list[str]) -> int:
    try:
        with _own_messages_only():
            parsed = _parser(arguments[0] if arguments else None).parse_args(arguments)
            parsed.run(parsed)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(f"error: out of memory. {error}".rstrip(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mendgym", description="Train maintenance agents, and plan a site from its records."
    )
    parser.add_argument("--version", action="version", version=f"mendgym {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if name == chosen:  # the others would import torch and PyMC for nothing
            module = importlib.import_module(f"mendgym.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Spare the collector its sweeps over what torch and numba load, now and at exit."""
    thresholds = gc.get_threshold()
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _own_messages_only() -> Iterator[None]:
    """Show mendgym's warnings and progress on stderr, and no dependency's unless -W asks."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)

    logger, handler = logging.getLogger("mendgym"), logging.StreamHandler(sys.stderr)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            if not sys.warnoptions:
                warnings.simplefilter("ignore")
            warnings.simplefilter("default", MendgymWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
