"""The flags of every command that reads a table."""

import argparse
from typing import Any

from mendgym.cli._settings import given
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
    return given(arguments, *_FORMAT_FLAGS)


def add_history_arguments(parser: argparse.ArgumentParser, *, failure: bool = True) -> None:
    """The column flags and the format flags. `failure=False` leaves out how lives end."""
    group = parser.add_argument_group("columns (found by their usual names unless given)")
    add = group.add_argument
    add("--unit", metavar="COLUMN", action=_Joined, help="the unit's name; several as machine,part")
    add("--time", metavar="COLUMN", help="age as a number, or a date")
    add("--time-unit", metavar="UNIT", help="what a bare number counts, such as hours or cycles")
    add("--installed", metavar="COLUMN", help="the date or year from which dates count as age")
    text = "the measured signals (default: every other column of numbers)"
    add("--signal", dest="signals", metavar="COLUMN", action="extend", nargs="+", help=text)
    text = "1 on the first row after a repair, or its date or year"
    add("--repair", metavar="COLUMN", action=_Joined, help=text)
    if failure:
        add("--failed", metavar="COLUMN", help="0 on a censored unit's last row")
        text = "a unit fails when its first signal crosses X, and is censored if it never does"
        add("--threshold", type=float, metavar="X", help=text)
    add_format_arguments(parser)


def histories_from(arguments: argparse.Namespace, source: str, **defaults: Any) -> Histories:
    """Read measurements as the flags say. `defaults` are keywords for flags that were not given."""
    names = ("unit", "time", "signals", "repair", "failed", "threshold", "installed", "time_unit")
    return read_histories(source, **defaults | given(arguments, *names, *_FORMAT_FLAGS))
