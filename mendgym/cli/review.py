"""`mendgym review`: what should the intervals, the stock and the budget be?"""

import argparse
from pathlib import Path

from mendgym import storage
from mendgym.cli._settings import add_set_argument, given, parse_settings
from mendgym.cli._tables import add_format_arguments, format_options
from mendgym.errors import InputError
from mendgym.planning import review
from mendgym.planning.reviewing.review import POLICIES
from mendgym.problem.plant import BUNDLED_PLANTS, read_plant
from mendgym.report import write_review
from mendgym.report.review_words import summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = f"a workbook, a folder of tables, or an invented one: {', '.join(BUNDLED_PLANTS)}"
    add("plant", metavar="PLANT", help=text)
    add("--out", required=True, metavar="DIR", help="the folder to write")
    add("--force", action="store_true", help="overwrite an existing output")
    add("--today", metavar="YYYY-MM-DD", help="the date of day 0")
    text = "limits on a year's cash, to set side by side"
    add("--budget", type=float, nargs="+", default=[], metavar="AMOUNT", help=text)
    text = "of the budget (default: 3, or those of a longer horizon)"
    add("--years", type=int, metavar="N", help=text)
    text = "budget for the review's rules, the full plan or today's practice (default: rules)"
    add("--policy", choices=POLICIES, help=text)
    add("--episodes", type=int, metavar="K", help="futures to simulate (default: by the size)")
    add("--seed", type=int, metavar="S", help="the rules and the stock do not depend on it")
    add_set_argument(
        parser, "a setting, such as discount_rate=0.05, which outranks the plant's own"
    )
    add_format_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    out = Path(arguments.out)
    if out.resolve() == Path(arguments.plant).resolve() and out.exists():
        raise InputError(f"{out}: holds the plant's tables. Choose another --out.")
    storage.refuse_existing(out, arguments.force)
    settings = parse_settings(arguments.set, today=arguments.today)
    plant = read_plant(arguments.plant, settings=settings, **format_options(arguments))
    options = given(arguments, "years", "policy", "episodes", "seed")
    result = review(plant, arguments.budget, **options)
    page, *others = write_review(result, out, force=True)
    print(summary(result))
    print(f"\nWrote {page}, and beside it {', '.join(path.name for path in others)}")
