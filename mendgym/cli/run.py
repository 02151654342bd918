"""`mendgym run`: every step from one study file."""

import argparse
import logging
import textwrap
from pathlib import Path

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a TOML file; `mendgym demo` writes one")
    parser.add_argument("--data", metavar="FILE", help="measurements, in place of the study's own")
    add_output_arguments(parser)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that `run` and `demo` share."""
    parser.add_argument(
        "--out",
        metavar="DIR",
        required=True,
        help="a new folder, or this study's own, whose unchanged stages are then reused",
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help="go on after an interruption (the default)"
    )
    existing.add_argument(
        "--force",
        action="store_true",
        help="use any folder, and make every stage anew; what was there moves to DIR/replaced",
    )


def run(arguments: argparse.Namespace) -> None:
    run_and_show(Path(arguments.study), Path(arguments.out), arguments.data, arguments.force)


def run_and_show(study: Path, out: Path, data: str | None, force: bool) -> None:
    """Run a study, and print its findings and today's plan."""
    from mendgym.report.tables import evaluation_table, show
    from mendgym.study import run_study

    try:
        result = run_study(study, out, data=data, force=force, progress=True)
    except KeyboardInterrupt:
        logger.info(
            "Finished stages are kept. Run it again%s to go on.", " without --force" * force
        )
        raise
    print(f"\n{result.title}\n")
    for note in result.notes:
        print(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  "))
    print()
    if result.evaluation:
        show(evaluation_table(result.evaluation))
        print()
    print(result.plan_summary)
    print()
    if result.plant:
        print(f"Plant:    {out / 'plant'}\nJobs:     {out / 'plan' / 'jobs.csv'}")
    print(f"Schedule: {out / 'plan' / 'schedule.csv'}\nReport:   {out / 'plan' / 'report.html'}")
