"""`mendgym fit`: fit a prognostic model to measurements."""

import argparse
import json
from collections.abc import Sequence
from typing import Any

from mendgym import storage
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
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the model, such as states=8; may be repeated",
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def settings_from(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"threshold": arguments.threshold, **parse_settings(arguments.set)}


def parse_settings(pairs: Sequence[str]) -> dict[str, Any]:
    """KEY=VALUE pairs as keywords. A value is JSON if it can be, and otherwise text."""
    settings = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not key or not equals:
            raise InputError(f"--set {pair}: write it as KEY=VALUE, such as states=8")
        if key == "seed":
            raise InputError(f"--set {pair}: the seed has its own flag, --seed")
        try:
            settings[key] = json.loads(text)
        except ValueError:
            settings[key] = text
    return settings


def run(arguments: argparse.Namespace) -> None:
    storage.refuse_existing(arguments.out, arguments.force)
    model = model_class(arguments.model)(seed=arguments.seed, **settings_from(arguments))
    histories = histories_from(arguments, arguments.file)
    try:
        model.fit(histories)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    given = {name: getattr(arguments, name) for name in ("unit", "time", "repair")}
    model.columns = {name: column for name, column in given.items() if column}
    model.save(arguments.out)
    failed = sum(history.failed for history in histories)
    print(
        f"Fitted {model.name} to {len(histories)} units ({failed} failed, "
        f"{len(histories) - failed} censored): {model.summary()}. Saved in {arguments.out}"
    )
