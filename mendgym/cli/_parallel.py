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
        help="run on this Dask cluster, such as tcp://10.0.0.1:8786, and not on local processes",
    )
