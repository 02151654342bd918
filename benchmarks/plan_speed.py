"""Time `mendgym plan` from start to exit, imports included, on synthetic fleets.

python benchmarks/plan_speed.py [--agent AGENT] [--components 4 100 10000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from mendgym.data import Slots, Status, write_csv


def write_fleet(folder: Path, n: int) -> None:
    """A status and 60 days of slots like those of `Fleet-v0`."""
    generator = np.random.default_rng(0)
    life = generator.uniform(20, 40, n)
    names = tuple(f"Unit {i + 1}" for i in range(n))
    status = Status(names, life * generator.uniform(0.3, 1, n), generator.uniform(1, 5, n), life)
    days = np.flatnonzero(generator.random(60) < 4 / 7)
    slots = Slots(days, np.round(generator.integers(1, 5, len(days)) * max(1, n / 4)))
    write_csv(folder / "status.csv", status.table())
    write_csv(folder / "slots.csv", slots.table())


def time_plan(agent: str, n: int, *flags: str) -> str:
    """One row of the table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_fleet(folder, n)
        command = [sys.executable, "-m", "mendgym", "plan", f"--agent={agent}", *flags]
        command += [f"--status={folder}/status.csv", f"--slots={folder}/slots.csv"]
        command += [f"--out={folder}/out", "--today=2027-03-01"]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, failure, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        if failure:
            raise SystemExit(f"planning {n} components failed")
        page = (folder / "out/report.html").stat().st_size / 1e6
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return (
        f"{n:>10,} {wall:>7.1f} {usage.ru_utime + usage.ru_stime:>6.1f} {peak:>8.0f} {page:>8.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agent", default="pretrained")
    parser.add_argument("--components", type=int, nargs="+", default=[4, 100])
    arguments = parser.parse_args()
    time_plan(arguments.agent, 4, "--episodes=2")  # fills numba's cache
    print("components  wall s  CPU s  peak MB  page MB")
    for n in arguments.components:
        print(time_plan(arguments.agent, n), flush=True)


if __name__ == "__main__":
    main()
