"""Time `mendgym review` from start to exit, and test its budget on fresh futures.

python benchmarks/review.py [PLANT ...] [--today DATE] [--budget AMOUNT ...] [--no-check]

A plant is a path, a bundled name, or a number that stands for an invented plant with so many
assets. The check reviews it again with other seeds, and prints for each of the first years the
share of those futures whose cash lies between the budget's 10th and 90th percentile.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from mendgym import MendgymWarning
from mendgym.planning import review
from mendgym.problem.plant import BUNDLED_PLANTS, random_plant, read_plant

FRESH_SEED, YEARS_SHOWN = 10**6, 3


def timed(plant: str, out: Path, flags: list[str]) -> str:
    """The wall seconds, the CPU seconds and the peak memory."""
    command = [sys.executable, "-m", "mendgym", "review", plant, f"--out={out}", *flags]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, failure, usage = os.wait4(process.pid, 0)
    if failure:
        raise SystemExit(f"reviewing {plant} failed")
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{wall:>7.1f} {cpu:>6.1f} {peak:>8.0f}"


def held(plant: str, out: Path, today: str | None) -> str:
    """How many fresh futures there are, and the share of them that each year's range holds."""
    with (out / "budget.csv").open(encoding="utf-8-sig") as file:
        years = [row for row in csv.DictReader(file) if row["item"] == "total cash"]
    low, high = (np.array([float(row[name]) for row in years]) for name in ("p10", "p90"))
    settings = {"today": today} if today else {}
    cash = review(read_plant(plant, settings=settings), seed=FRESH_SEED).budget.cash
    shares = np.mean((low <= cash) & (cash <= high), axis=0)[:YEARS_SHOWN]
    return f"{len(cash):>8}  " + ", ".join(f"{100 * share:.1f}" for share in shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plants", nargs="*", default=list(BUNDLED_PLANTS), metavar="PLANT")
    parser.add_argument("--today", metavar="DATE")
    parser.add_argument("--budget", nargs="+", default=[], metavar="AMOUNT")
    parser.add_argument("--no-check", action="store_true")
    given = parser.parse_args()
    flags = [f"--today={given.today}"] * bool(given.today)
    flags += ["--budget", *given.budget] * bool(given.budget)
    warnings.simplefilter("ignore", MendgymWarning)
    print(f"{'plant':>18}  wall s  CPU s  peak MB  futures  % within, by year")
    for name in given.plants:
        with tempfile.TemporaryDirectory() as folder:
            plant, out = name, Path(folder, "out")
            if name.isdigit():
                random_plant(0, int(name), horizon=365).save(plant := f"{folder}/plant")
            row = f"{Path(name).name:>18} {timed(plant, out, flags)}"
            print(row, "" if given.no_check else held(plant, out, given.today), flush=True)


if __name__ == "__main__":
    main()
