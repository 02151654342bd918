"""`mendgym fit-life`: life distributions from lifetimes or a work-order log."""

import argparse
from pathlib import Path
from typing import Any

from mendgym import storage
from mendgym.cli._tables import add_format_arguments, format_options
from mendgym.errors import InputError
from mendgym.life import fit_life, read_lives
from mendgym.report import wording
from mendgym.report.life import life_table, write_life_report
from mendgym.report.tables import show

_COLUMNS = {
    "time": "the length of a life, or the date of a job",
    "event": "whether the unit failed, or the kind of job",
    "type": "the kind of asset; each gets its own distribution",
    "cause": "the cause of a failure; each gets a distribution besides the type's",
    "entry": "the age at which observation began",
    "installed": "the date on which the asset was installed",
}
_WORDS = {
    "failed_as": "a failure",
    "found_as": "a failure that came unseen, and was found at this time",
    "replaced_as": "a replacement by a new unit",
    "repaired_as": "a repair, after which the same unit runs on",
    "installed_as": "an installation",
    "removed_as": "a removal with no new unit",
    "censored_as": "a lifetime that has not ended",
    "ignored": "rows that change nothing, such as inspections",
    "done_as": "the states of an order that was done; others are not",
}
_OTHERS = ["unit", "since", "until", "time_unit", "form", "remedy_within", "serial_numbers"]
_OTHERS += ["all_failed", "original_parts"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="lifetimes (time, event) or a log (date, asset, job)")
    add("--out", required=True, metavar="DIR", help="the folder to write")
    add("--force", action="store_true", help="overwrite an existing output")
    add("--time-unit", metavar="UNIT", help="what a bare number counts, such as hours or years")
    add("--form", choices=["lifetimes", "log"], help="what FILE holds (default: found from it)")
    text = "every row is a failure, after which the unit was replaced or repaired"
    add("--all-failed", choices=["replaced", "repaired"], help=text)
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}

    add = parser.add_argument_group(
        "columns (found by their usual names unless given)"
    ).add_argument
    for name, meaning in _COLUMNS.items():
        add(f"--{name}", metavar="COLUMN", help=meaning)
    add("--unit", metavar="COLUMN", help="the columns that together name an asset", **several)

    add = parser.add_argument_group("the file's own words, in any case").add_argument
    for name, meaning in _WORDS.items():
        add(f"--{name.replace('_', '-')}", metavar="WORD", help=meaning, **several)

    add = parser.add_argument_group("logs").add_argument
    add("--since", metavar="DATE", help="when the log began (default: found from it)")
    add("--until", metavar="DATE", help="when observation ended (default: the last row)")
    text = "a job this soon after a failure put it right (default: found from the log)"
    add("--remedy-within", type=float, metavar="DAYS", help=text)
    text = "a name belongs to one unit, and ends when that unit fails or is replaced"
    add("--serial-numbers", action="store_true", help=text)
    text = "no part was renewed between its installation and the log (default: found from it)"
    add("--original-parts", action=argparse.BooleanOptionalAction, help=text)

    add = parser.add_argument_group("types with fewer than 5 failures").add_argument
    for name in ("shape", "scale"):
        text = f"the {name} that you expect (default: that of the other types)"
        add(f"--prior-{name}", type=float, metavar="X", help=text)
    add_format_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    storage.refuse_existing(arguments.out, arguments.force)
    if Path(arguments.file).resolve() == Path(arguments.out, "assets.csv").resolve():
        raise InputError(f"{arguments.file}: would be overwritten. Choose another --out.")
    options = {name: getattr(arguments, name) for name in (*_COLUMNS, *_WORDS, *_OTHERS)}
    lives = read_lives(arguments.file, **options, **format_options(arguments))
    fit = fit_life(lives, prior_shape=arguments.prior_shape, prior_scale=arguments.prior_scale)
    write_life_report(fit, arguments.out)
    print(*map(wording.one_line, lives.reading[:2]), sep="\n")
    show(life_table(fit))
    print(f"Units in service: {len(lives.in_service.names):,}. Saved in {arguments.out}")
    print(f"Open {Path(arguments.out, 'report.html')}")
