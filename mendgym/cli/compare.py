"""`mendgym compare`: cross-validate prognostic models."""

import argparse
from pathlib import Path

import numpy as np

from mendgym import storage
from mendgym.cli._tables import add_history_arguments, histories_from
from mendgym.cli.fit import add_setting_arguments, settings_from
from mendgym.data import write_csv
from mendgym.errors import InputError
from mendgym.prognostics import MODELS, Comparison, compare, model_class
from mendgym.prognostics.comparison import USUAL_MODELS
from mendgym.prognostics.forecast import forecast_table
from mendgym.prognostics.metrics import known_rul
from mendgym.report.forecasts import write_plots


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="measurements, one row a unit and time")
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    parser.add_argument(
        "--model",
        "--models",
        dest="models",
        metavar="NAME",
        action="extend",
        nargs="+",
        help=f"any of {', '.join(MODELS)}, age, or all (default: {' '.join(USUAL_MODELS)})",
    )
    parser.add_argument("--folds", type=int, default=5, help="folds of units (default: 5)")
    parser.add_argument(
        "--cap", type=float, metavar="X", help="lower forecasts and truth to X before scoring"
    )
    add_setting_arguments(parser)
    parser.add_argument("--force", action="store_true", help="overwrite existing results")
    add_history_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    storage.refuse_existing(arguments.out, arguments.force)
    names = " ".join(arguments.models or USUAL_MODELS).replace(",", " ").split()
    models = MODELS if "all" in names else [model_class(name).name for name in names]
    settings = settings_from(arguments)
    for key in {"folds", "cap", "models", "histories"} & set(settings):
        raise InputError(f"--set {key}: is no setting of a model here; see --help")
    histories = histories_from(arguments, arguments.file)
    options = {"folds": arguments.folds, "cap": arguments.cap, "seed": arguments.seed}
    try:
        comparison = compare(histories, models, **options, **settings)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    with storage.together():
        _write(comparison, Path(arguments.out))
    print(_metrics_text(comparison))
    print(f"Wrote metrics.csv, forecasts.csv, forecasts.png and errors.png to {arguments.out}")


def _write(comparison: Comparison, folder: Path) -> None:
    histories = comparison.histories
    write_csv(folder / "metrics.csv", [{"model": n, **m} for n, m in comparison.metrics.items()])
    truth = np.concatenate([known_rul(unit) for unit in histories])
    tables = [
        {"model": np.full(len(truth), name), **forecast_table(histories, own), "rul_true": truth}
        for name, own in comparison.forecasts.items()
    ]
    columns = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    write_csv(folder / "forecasts.csv", columns)
    write_plots(comparison, folder)


def _metrics_text(comparison: Comparison) -> str:
    """From the lowest CRPS to the highest."""
    heads = (
        "model,skill over age,RMSE,95 % interval,MAE,MAPE,CRA,CRPS,width,coverage,NASA,alpha-lambda"
    )
    rows = [heads.split(",")]
    for name, own in sorted(comparison.metrics.items(), key=lambda pair: pair[1]["crps"]):
        shown = {key: _number(value) for key, value in own.items()}
        if own["nasa"] >= 1e6:  # time is not in engine cycles
            shown["nasa"] = ">1e6"
        rows.append(
            [
                *(name, f"{own['skill']:.0%} ({own['skill_low']:.0%} to {own['skill_high']:.0%})"),
                *(shown["rmse"], f"{shown['rmse_low']} to {shown['rmse_high']}"),
                *(shown["mae"], f"{own['mape']:.1f}%", f"{own['cra']:.2f}", shown["crps"]),
                *(shown["width"], f"{own['coverage']:.1%}", shown["nasa"]),
                f"{own['alpha_lambda']:.1%}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"
