"""The flags of every command that reads a table."""

import argparse
from typing import Any

from mendgym.data import Histories, read_histories

_FORMAT_FLAGS = ("date_order", "decimal", "delimiter", "encoding", "sheet")


class _Joined(argparse.Action):
    """A flag that is given twice names two columns, as `a,b` does."""

    def __call__(self, _: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, f"{earlier},{value}" if earlier else value)


def add_format_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that settle what a file leaves ambiguous. See `format_options`."""
    group = parser.add_argument_group("file format (found from the file unless it is ambiguous)")
    group.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read 03/04/27")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: . or ,")
    group.add_argument("--delimiter", metavar="CHAR", help="one character, 'tab' or 'space'")
    group.add_argument("--encoding", metavar="NAME", help="text encoding, such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")


def format_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for any reader, as in `read_status(path, **format_options(arguments))`."""
    given = {name: getattr(arguments, name) for name in _FORMAT_FLAGS}
    return {name: value for name, value in given.items() if value is not None}


def add_history_arguments(parser: argparse.ArgumentParser, *, failure: bool = True) -> None:
    """The column flags and the format flags. `failure=False` leaves out how lives end."""
    group = parser.add_argument_group("columns (found by their usual names unless given)")
    group.add_argument(
        "--unit", metavar="COLUMN", action=_Joined, help="the unit's name; several as machine,part"
    )
    group.add_argument("--time", metavar="COLUMN", help="age as a number, or a date")
    group.add_argument(
        "--time-unit", metavar="UNIT", help="what a bare number counts, such as hours or cycles"
    )
    group.add_argument(
        "--installed", metavar="COLUMN", help="the date or year from which dates count as age"
    )
    group.add_argument(
        "--signal",
        dest="signals",
        metavar="COLUMN",
        action="extend",
        nargs="+",
        help="the measured signals (default: every other column of numbers)",
    )
    group.add_argument(
        "--repair",
        metavar="COLUMN",
        action=_Joined,
        help="1 on the first row after a repair, or its date or year",
    )
    if failure:
        group.add_argument("--failed", metavar="COLUMN", help="0 on a censored unit's last row")
        group.add_argument(
            "--threshold",
            type=float,
            metavar="X",
            help="a unit fails when its first signal crosses X, and is censored if it never does",
        )
    add_format_arguments(parser)


def histories_from(arguments: argparse.Namespace, source: str, **defaults: Any) -> Histories:
    """Read measurements as the flags say. `defaults` are keywords for flags that were not given."""
    names = ("unit", "time", "signals", "repair", "failed", "threshold", "installed", "time_unit")
    given = {name: getattr(arguments, name, None) for name in names}
    chosen = {name: value for name, value in given.items() if value is not None}
    return read_histories(source, **{**defaults, **chosen, **format_options(arguments)})
