"""`mendgym predict`: forecast the remaining useful life at each row of a file."""

import argparse

import numpy as np

from mendgym import storage
from mendgym.cli._tables import add_history_arguments, histories_from
from mendgym.data import Histories, units, write_csv
from mendgym.errors import InputError
from mendgym.prognostics import PrognosticModel, RULForecast, load_model
from mendgym.prognostics.forecast import forecast_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="DIR", help="a folder that `mendgym fit` wrote")
    parser.add_argument("file", metavar="FILE", help="measurements, one row a unit and time")
    parser.add_argument("--out", metavar="CSV", required=True, help="the file for the forecasts")
    parser.add_argument(
        "--status",
        action="store_true",
        help="write each unit's latest forecast alone, as a status table for `mendgym plan`",
    )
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
        forecasts = model.predict_all(histories)
        if arguments.status:
            _write_status(model, histories, forecasts, arguments.out)
            return
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    table = forecast_table(histories, forecasts)
    write_csv(arguments.out, table)
    print(f"Wrote {len(table['time'])} forecasts for {len(histories)} units to {arguments.out}")
    if unit := histories.time_unit or model.timing.unit:
        print(f"Times and remaining lives are in {unit}.")


def _write_status(
    model: PrognosticModel, histories: Histories, forecasts: list[RULForecast], out: str
) -> None:
    """In days if the time converts to them. Otherwise the headers say what it counts, if known."""
    given, learned = histories.time_unit or model.timing.unit, model.timing.unit
    days = units.factor(given, "days") if given else None
    life = model.mean_life * ((units.factor(learned, given) if learned and given else None) or 1)
    lives = {
        "rul_mean": [forecast.mean[-1] for forecast in forecasts],
        "rul_std": [forecast.std[-1] for forecast in forecasts],
        "life": [life] * len(forecasts),
    }
    label = f" [{given}]" if given and not days else ""
    columns = {name + label: np.array(own) * (days or 1) for name, own in lives.items()}
    write_csv(out, {"component": histories.names, **columns})
    counted = "days" if days else given or "the file's unit of time, and a plan takes them for days"
    print(f"Wrote the status of {len(histories)} units, each at its last row, to {out}")
    print(f"Remaining lives are in {counted}.")
