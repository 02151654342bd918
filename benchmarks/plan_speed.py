"""Time `mendgym plan` from start to exit, imports included, on synthetic fleets and plants.

python benchmarks/plan_speed.py [--agent AGENT] [--components 4 100 10000]
python benchmarks/plan_speed.py --plants PLANT 100 1000 century

A number among the plants stands for an invented plant with so many assets, over a year. `century`
stands for ten unlike assets that share two spare parts, over 100 years of daily slots.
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
from mendgym.problem.plant import Asset, Plant, Slot, Spare, random_plant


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


def century() -> Plant:
    """Invented assets that live 2 to 30 years. Every other one has a sensor."""
    assets = []
    for k, life in enumerate(np.geomspace(730, 11_000, 10).round().tolist()):
        by_age = {"age": life / 3, "weibull_shape": 2 + k / 4, "weibull_scale": life}
        by_sensor = {"rul_mean": life / 2, "rul_std": life / 10, "life": life}
        costs = {"replacement_cost": life, "repair_cost": life / 3, "failure_cost": 5 * life}
        columns = (by_sensor if k % 2 else by_age) | costs
        assets.append(Asset(f"Unit {k}", downtime_cost=100, part=f"kit {k // 5}", **columns))
    spares = [Spare(f"kit {k}", 1, 60, holding_cost=0.2, order_cost=50) for k in range(2)]
    slots = [Slot(day=0, every=1, capacity=1)]
    return Plant(assets, slots, spares=spares, horizon=36_525, workday_cost=100, warn=False)


def inputs_in(folder: Path, problem: int | str) -> list[str]:
    """The arguments for a fleet of this size, or for this plant."""
    if isinstance(problem, int):
        write_fleet(folder, problem)
        return [f"--status={folder}/status.csv", f"--slots={folder}/slots.csv"]
    if not (problem.isdigit() or problem == "century"):
        return [problem]
    plant = random_plant(0, int(problem), horizon=365) if problem.isdigit() else century()
    plant.save(folder / "plant")
    return [str(folder / "plant")]


def time_plan(problem: int | str, *flags: str) -> str:
    """One row of the table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [sys.executable, "-m", "mendgym", "plan", *inputs_in(folder, problem), *flags]
        command += [f"--out={folder}/out"] + ["--today=2027-03-01"] * isinstance(problem, int)
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, failure, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        if failure:
            raise SystemExit(f"planning {problem} failed")
        page = (folder / "out/report.html").stat().st_size / 1e6
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    label, cpu = Path(str(problem)).name, usage.ru_utime + usage.ru_stime
    return f"{label:>18} {wall:>7.1f} {cpu:>6.1f} {peak:>8.0f} {page:>8.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--agent", help="default: pretrained for fleets, and none for plants")
    parser.add_argument("--components", type=int, nargs="+", default=[4, 100])
    parser.add_argument("--plants", nargs="+", default=[], metavar="PLANT")
    arguments = parser.parse_args()
    agent = arguments.agent or (None if arguments.plants else "pretrained")
    flags = [f"--agent={agent}"] if agent else []
    time_plan("12" if arguments.plants else 4, *flags, "--episodes=2")  # fills numba's cache
    print(f"{'problem':>18}  wall s  CPU s  peak MB  page MB")
    for problem in arguments.plants or arguments.components:
        print(time_plan(problem, *flags), flush=True)


if __name__ == "__main__":
    main()
