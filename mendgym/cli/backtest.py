"""`mendgym backtest`: would the forecasts have held, on the site's own history?"""

import argparse
from pathlib import Path

from mendgym import storage
from mendgym.cli._settings import add_set_argument, parse_settings
from mendgym.cli._tables import add_format_arguments, format_options
from mendgym.errors import InputError
from mendgym.planning import backtest
from mendgym.report.backtest import findings, write_backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plant", metavar="PLANT", help="a workbook or a folder with the tables assets and history")
    text = "learn from the records before this date, and forecast from it on"
    add("--from", dest="start", required=True, metavar="DATE", help=text)
    add("--until", metavar="DATE", help="the last day to compare (default: today, or the last job)")
    add("--out", required=True, metavar="DIR", help="the folder to write")
    add("--force", action="store_true", help="overwrite an existing output")
    add_set_argument(parser, "a setting, such as failed_as=EM, which outranks the plant's own")
    add_format_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    out = Path(arguments.out)
    if out.resolve() == Path(arguments.plant).resolve():
        raise InputError(f"{out}: its assets would be overwritten. Choose another --out.")
    storage.refuse_existing(out, arguments.force)
    options = {"settings": parse_settings(arguments.set), **format_options(arguments)}
    result = backtest(arguments.plant, arguments.start, arguments.until, **options)
    write_backtest(result, out)
    print(*findings(result), f"Open {out / 'report.html'}", sep="\n")
