"""`mendgym fit-repair`: infer what a repair gives back."""

import argparse
from dataclasses import replace
from pathlib import Path

from mendgym import storage
from mendgym.cli._settings import given
from mendgym.cli._tables import add_history_arguments, format_options, histories_from
from mendgym.data import RepairRecords, read_repairs, write_csv
from mendgym.errors import InputError, within
from mendgym.repair import RecoveryPrior, fit_recovery, records_from_forecasts

_SAMPLER = {
    "draws": "draws kept from each chain",
    "tune": "tuning steps of each chain",
    "chains": "independent chains",
    "seed": "random seed",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="columns rul_before, rul_after, life and optionally repairs"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write")
    parser.add_argument("--force", action="store_true", help="overwrite an existing output")
    parser.add_argument(
        "--model",
        metavar="DIR",
        help="a model from `mendgym fit`: FILE then holds measurements with a repair column, "
        "and the records come from the forecasts on either side of each repair",
    )
    prior = parser.add_argument_group(
        "prior", "P is one value (fixed), LOW HIGH (uniform) or LOW HIGH MEAN STD (normal)."
    )
    for name, meaning in [("lower", "least"), ("upper", "most")]:
        default = RecoveryPrior.model_fields[name].default
        text = f"the {meaning} a first repair can give back (default: {default:g})"
        prior.add_argument(f"--{name}", type=float, metavar="X", help=text)
    for name, meaning in [
        ("mu", "the centre of the recovery"),
        ("sigma", "its scatter between repairs"),
        ("decay", "its decay over successive repairs"),
    ]:
        default = " ".join(f"{x:g}" for x in RecoveryPrior.model_fields[name].default)
        text = f"{meaning} (default: {default})"
        prior.add_argument(f"--{name}", type=float, nargs="+", metavar="P", help=text)
    sampler = parser.add_argument_group("sampler")
    for name, meaning in _SAMPLER.items():
        default = (fit_recovery.__kwdefaults__ or {})[name]
        text = f"{meaning} (default: {default})"
        sampler.add_argument(f"--{name}", type=int, default=default, metavar="N", help=text)
    add_history_arguments(parser, failure=False)


def run(arguments: argparse.Namespace) -> None:
    storage.refuse_existing(arguments.out, arguments.force)
    prior = RecoveryPrior(**given(arguments, *RecoveryPrior.model_fields))
    records = _records(arguments)
    with within(arguments.file):
        recovery = fit_recovery(records, prior, **given(arguments, *_SAMPLER))
    if arguments.model is not None:
        recovery = replace(recovery, source="forecasts")
    with storage.together():
        recovery.save(arguments.out)
        table = {**records.table(), "recovery": records.recovery}
        write_csv(Path(arguments.out) / "records.csv", table)

    summary = recovery.summary()
    print(
        f"A first repair gives back {recovery.mean:.3f} +/- {recovery.std:.3f} of the lost life "
        "(95 %: {:.2f} to {:.2f}).\n".format(*summary["interval_95"])
        + f"Decay over successive repairs: {recovery.decay:.2f} ({recovery.decay_origin}).\n"
        f"R-hat {summary['r_hat']:.3f}, {summary['ess']:.0f} effective draws, "
        f"{summary['divergences']} divergences.\nSaved in {arguments.out}"
    )


def _records(arguments: argparse.Namespace) -> RepairRecords:
    if arguments.model is None:
        if arguments.unit or arguments.time or arguments.signals or arguments.repair:
            raise InputError("--unit, --time, --signal and --repair need --model")
        return read_repairs(arguments.file, **format_options(arguments))

    from mendgym.prognostics import load_model

    model = load_model(arguments.model)
    usual = {"signals": model.signal_names, **model.columns}
    histories = histories_from(arguments, arguments.file, **usual)
    with within(arguments.file):
        return records_from_forecasts(model, histories)
