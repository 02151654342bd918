"""`mendgym predict`: forecast the remaining useful life at each row of a file."""

import argparse

from mendgym import storage
from mendgym.cli._tables import add_history_arguments, histories_from
from mendgym.data import Histories, write_csv
from mendgym.errors import InputError
from mendgym.prognostics import load_model
from mendgym.prognostics.forecast import forecast_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="DIR", help="a folder that `mendgym fit` wrote")
    parser.add_argument("file", metavar="FILE", help="measurements, one row a unit and time")
    parser.add_argument("--out", metavar="CSV", required=True, help="the file for the forecasts")
    parser.add_argument("--force", action="store_true", help="overwrite an existing file")
    add_history_arguments(parser, failure=False)


def run(arguments: argparse.Namespace) -> None:
    storage.refuse_existing(arguments.out, arguments.force)
    model = load_model(arguments.model)
    histories = histories_from(
        arguments, arguments.file, signals=model.signal_names, **model.columns
    )
    names, known = histories.signal_names, model.signal_names
    if arguments.signals and len(names) == len(known) and set(names) != set(known):
        histories = Histories(histories.units, known)  # the same signals under other names
    try:
        table = forecast_table(histories, model.predict_all(histories))
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    write_csv(arguments.out, table)
    print(f"Wrote {len(table['time'])} forecasts for {len(histories)} units to {arguments.out}")
    if unit := histories.time_unit or model.timing.unit:
        print(f"Times and remaining lives are in {unit}.")
