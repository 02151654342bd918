"""`mendgym fit`: fit a prognostic model to measurements."""

import argparse
from typing import Any

from mendgym import storage
from mendgym.cli._settings import add_set_argument, parse_settings
from mendgym.cli._tables import add_history_arguments, histories_from
from mendgym.errors import InputError
from mendgym.prognostics import MODELS, model_class


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="measurements, one row a unit and time")
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the model")
    parser.add_argument(
        "--model", default="hsmm", metavar="NAME", help=f"{', '.join(MODELS)} (default: hsmm)"
    )
    add_setting_arguments(parser)
    parser.add_argument("--force", action="store_true", help="overwrite an existing model")
    add_history_arguments(parser)


def add_setting_arguments(parser: argparse.ArgumentParser) -> None:
    add_set_argument(parser, "a setting of the model, such as states=8")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def settings_from(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"threshold": arguments.threshold, **parse_settings(arguments.set)}


def run(arguments: argparse.Namespace) -> None:
    storage.refuse_existing(arguments.out, arguments.force)
    model = model_class(arguments.model)(seed=arguments.seed, **settings_from(arguments))
    histories = histories_from(arguments, arguments.file)
    try:
        model.fit(histories)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    given = {name: getattr(arguments, name) for name in ("unit", "time", "repair", "installed")}
    model.columns = {name: column for name, column in given.items() if column}
    model.save(arguments.out)
    failed = sum(history.failed for history in histories)
    print(
        f"Fitted {model.name} to {len(histories)} units ({failed} failed, "
        f"{len(histories) - failed} censored): {model.summary()}. Saved in {arguments.out}"
    )
