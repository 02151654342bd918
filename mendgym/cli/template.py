"""`mendgym template`: a plant's tables, filled with an example to overwrite."""

import argparse
import shlex

from mendgym.problem.plant import write_template


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        required=True,
        metavar="PATH",
        help="a workbook whose name ends in .xlsx, or else a folder for CSV files",
    )
    parser.add_argument("--force", action="store_true", help="overwrite an existing output")


def run(arguments: argparse.Namespace) -> None:
    write_template(arguments.out, force=arguments.force)
    guide = "The sheet 'guide'" if arguments.out.lower().endswith(".xlsx") else "README.txt"
    print(
        f"Wrote an invented example to {arguments.out}. {guide} explains each column.\n"
        f"Overwrite its rows, then run: mendgym plan {shlex.quote(arguments.out)} --out results"
    )
