"""`mendgym tune`: search the settings of an agent, or with FILE those of a prognostic model."""

import argparse
import json
import shlex
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mendgym.cli import _agents
from mendgym.cli._settings import add_set_argument, flag_of, given, parse_settings
from mendgym.cli._tables import add_history_arguments, histories_from
from mendgym.envs.catalogue import make_task
from mendgym.errors import InputError
from mendgym.experiments import Tuning, tune_agent, tune_model
from mendgym.prognostics import MODELS, model_class

_SCENARIO_FLAGS = ("env", "scenario", "components", "plant")
_AGENT_FLAGS = (*_SCENARIO_FLAGS, "algo", "steps", "episodes")
_SETTINGS_WITH_FLAGS = ("model", "algo", "steps", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="?",
        help="measurements of training units, to tune a model; without it, an agent is tuned",
    )
    add("--trials", type=int, default=30, metavar="K", help="in all (default: 30)")
    add(
        "--search",
        action="append",
        metavar="KEY=RANGE",
        help="LOW:HIGH, LOW:HIGH:log or A,B,C; may be repeated, and replaces the usual space",
    )
    add_set_argument(parser, "a setting to hold fixed")
    add(
        "--metric",
        metavar="NAME",
        help="for an agent cost, return or success; for a model crps (default), rmse, mae or mape",
    )
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    _agents.add_restart_arguments(parser, "search")
    _agents.add_problem_arguments(parser)
    _agents.add_training_arguments(parser)
    add("--episodes", type=int, metavar="K", help="for an agent (default: 500)")
    add = parser.add_argument_group("a prognostic model").add_argument
    add("--model", metavar="NAME", help=f"{', '.join(MODELS)} (default: hsmm)")
    add("--folds", type=int, metavar="K", help="over units (default: 5)")
    add_history_arguments(parser)
    _agents.add_parallel_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    shared = given(arguments, "trials", "metric", "seed", "out", "force", "workers", "scheduler")
    shared["search"] = arguments.search and _parse_search(arguments.search)
    if arguments.file is None:
        for name in given(arguments, "model", "folds", *_table_flags()):
            raise InputError(f"{flag_of(name)}: is for tuning a model, which needs FILE")
        settings = _agents.settings_from(arguments, "algo", "steps")
        options = shared | settings | given(arguments, "episodes", "device")
        tuning = tune_agent(make_task(arguments.env, _agents.problem_flags(arguments)), **options)
        command = ["train", *_words(given(arguments, *_SCENARIO_FLAGS))]
        command += [] if arguments.device == "cpu" else ["--device", arguments.device]
        scored_on, made = "tuning episodes", "agent"
    else:
        for name in given(arguments, *_AGENT_FLAGS):
            raise InputError(f"{flag_of(name)}: is for tuning an agent, which takes no FILE")
        settings = parse_settings(arguments.set, threshold=arguments.threshold)
        model_class(arguments.model or "hsmm").Settings(**settings)
        options = {"fixed": settings} | shared | given(arguments, "model", "folds")
        tuning = tune_model(histories_from(arguments, arguments.file), **options)
        command = ["fit", arguments.file, *_words(given(arguments, *_table_flags()))]
        scored_on, made = "held-out units", "model"
    command += [*_settings_words(tuning), "--out", str(Path(arguments.out) / made)]
    print(_summary(tuning, scored_on))
    print(f"Saved trials.csv and best.json in {arguments.out}. To use the best settings:")
    print(f"  mendgym {shlex.join(command)}")


def _summary(tuning: Tuning, scored_on: str) -> str:
    counts = Counter(trial.state for trial in tuning.trials)
    states = ", ".join(f"{count} {state}" for state, count in counts.items())
    best, first = tuning.best_trial, tuning.trials[0]
    beside = f" (the defaults: {first.scores[-1]:.5g})" if first.state == "complete" else ""
    return (
        f"{len(tuning.trials)} trials: {states}.\n"
        f"The best is trial {best.number}, with {tuning.metric} {best.scores[-1]:.5g} on the "
        f"{scored_on}{beside if best.number else ': the defaults'}.\n"
        f"Being the pick of many, that score flatters. Report one from fresh data."
    )


def _parse_search(pairs: Sequence[str]) -> dict[str, Any]:
    def value(text: str) -> Any:
        return parse_settings([f"value={text}"])["value"]

    space: dict[str, Any] = {}
    for pair in pairs:
        key, _, text = (part.strip() for part in pair.partition("="))
        if not key or not (":" in text or "," in text):
            raise InputError(f"--search {pair}: write KEY=LOW:HIGH, KEY=LOW:HIGH:log or KEY=A,B,C")
        if ":" in text:
            space[key] = tuple(value(part) for part in text.split(":"))
        else:
            space[key] = [value(part) for part in text.split(",")]
    return space


def _table_flags() -> list[str]:
    parser = argparse.ArgumentParser()
    add_history_arguments(parser)
    return list(vars(parser.parse_args([])))


def _words(flags: dict[str, Any]) -> list[str]:
    words = []
    for name, value in flags.items():
        words += [flag_of(name), *map(str, value if isinstance(value, list) else [value])]
    return words


def _settings_words(tuning: Tuning) -> list[str]:
    settings = tuning.best
    flagged = [name for name in _SETTINGS_WITH_FLAGS if settings.get(name) is not None]
    words = _words({name: settings.pop(name) for name in flagged})
    for name, value in settings.items():
        words += ["--set", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
    return words
