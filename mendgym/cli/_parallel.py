"""The flags of every command that spreads jobs over processes or a cluster."""

import argparse


def add_parallel_arguments(parser: argparse.ArgumentParser) -> None:
    """`--workers` and `--scheduler`, the keywords of `mendgym.parallel.map_jobs`."""
    group = parser.add_argument_group("where the jobs run")
    group.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="jobs at once (default: one a core, or one a worker of the cluster)",
    )
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on this Dask cluster, at tcp://HOST:PORT, and not on local processes",
    )


def add_restart_arguments(parser: argparse.ArgumentParser, what: str) -> None:
    """The flags of a command that goes on where it stopped when it is started again."""
    parser.add_argument("--out", metavar="DIR", required=True, help=f"the folder of the {what}")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument(
        "--resume", action="store_true", help="go on with what is in the folder (the default)"
    )
    existing.add_argument("--force", action="store_true", help="start afresh, and overwrite it")
