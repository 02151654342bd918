"""`mendgym demo`: every step on a bundled synthetic example."""

import argparse
import logging
from pathlib import Path

from mendgym.cli.run import add_output_arguments, run_and_show

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_arguments(parser)
    parser.add_argument(
        "--site",
        action="store_true",
        help="plan an invented dairy from its work orders and readings, in place of the study",
    )


def run(arguments: argparse.Namespace) -> None:
    out = Path(arguments.out)
    if arguments.site:
        _plan_the_site(out, arguments.force)
        return
    from mendgym.study.demo import write_demo

    study = write_demo(out, arguments.force)
    logger.info("Running %s, an invented plant with synthetic measurements.", study)
    run_and_show(study, out, None, arguments.force)
    print(f"For your own data, copy {study} and {out / 'inputs'}, and use `mendgym run`.")


def _plan_the_site(out: Path, force: bool) -> None:
    """Exports that are there already are planned as they stand, unless `force` restores them."""
    from mendgym import storage
    from mendgym.planning import plan_plant
    from mendgym.problem.plant.writing import EXAMPLES
    from mendgym.report import summary_text, write_report

    exports, plan = out / "dairy", out / "plan"
    if force or not exports.exists():
        storage.refuse_existing(plan, force)
        with storage.together():
            for table in (EXAMPLES / "dairy").glob("*.csv"):
                storage.write_atomically(exports / table.name, table.read_bytes())
    logger.info("Planning %s, an invented site with synthetic records.", exports)
    schedule = plan_plant(exports)
    page, *_ = write_report(schedule, plan, force=True)
    print(summary_text(schedule))
    print(f"\nWrote {page}. For your own site, change the tables in {exports}.")
