"""`mendgym demo`: every step on the bundled synthetic example."""

import argparse
import logging
from pathlib import Path

from mendgym.cli.run import add_output_arguments, run_and_show

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from mendgym.study.demo import write_demo

    out = Path(arguments.out)
    study = write_demo(out, arguments.force)
    logger.info("Running %s, an invented plant with synthetic measurements.", study)
    run_and_show(study, out, None, arguments.force)
    print(f"For your own data, copy {study} and {out / 'inputs'}, and use `mendgym run`.")
