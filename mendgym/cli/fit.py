"""`mendgym fit`: fit a prognostic model to measurements."""

import argparse
import warnings
from typing import Any

from mendgym import storage
from mendgym.cli._settings import add_set_argument, parse_settings
from mendgym.cli._tables import add_history_arguments, histories_from
from mendgym.data import Histories
from mendgym.errors import InputError, MendgymWarning
from mendgym.prognostics import MODELS, PrognosticModel
from mendgym.prognostics.catalogue import unfitted
from mendgym.prognostics.comparison import skill_over_age


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="measurements, one row a unit and time")
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the model")
    parser.add_argument(
        "--model",
        metavar="NAME",
        help=f"{', '.join(MODELS)} or age (default: auto, or hsmm if --set names a setting of it)",
    )
    parser.add_argument(
        "--no-skill", action="store_true", help="skip the cross-validation against age alone"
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
    model = unfitted(arguments.model, arguments.seed, settings_from(arguments))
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
    if not arguments.no_skill and model.name != "age":
        print(_skill_text(model, histories))


def _skill_text(model: PrognosticModel, histories: Histories) -> str:
    folds = getattr(model.settings, "folds", 3)  # auto has made its own folds already
    try:
        with warnings.catch_warnings(action="ignore", category=MendgymWarning):
            found = skill_over_age(model, histories, model.out_of_sample(histories, folds), folds)
    except InputError as error:
        return f"The skill over age alone is not known: {error}."
    verdict = "These units do not show that the signals help"
    if found["skill_low"] > 0:
        verdict = "The signals help"
    elif found["skill_high"] < 0:
        verdict = "Age alone does better (--model age)"
    return (
        f"Cross-validated skill over age alone: {found['skill']:.0%} (95 % interval "
        f"{found['skill_low']:.0%} to {found['skill_high']:.0%}). {verdict}."
    )
