"""`fit-life` on synthetic logs: how often its intervals hold the truth, and its speed.

python benchmarks/life.py coverage [--logs 200] [--seed 0]
python benchmarks/life.py speed [--rows 1000000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from mendgym.life import fit_life, read_lives

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.life.logs import START, simulate

DAYS = 2000
WEAR = {"shape": 2.5, "scale": 1500, "planned": 1400, "oldest": 1400}
CASES = {
    "60 assets": {"assets": 60, **WEAR},
    "12 assets": {"assets": 12, **WEAR},
    "long lives": {"assets": 300, "shape": 3.5, "scale": 12000, "planned": 13000, "oldest": 13000},
    "repairs": {"assets": 150, **WEAR, "scale": 900, "repair_every": 400, "recovery": 0.5},
}


def coverage(logs: int, seed: int) -> None:
    """Every case has planned replacements and late entry. The log's start is not given."""
    warnings.simplefilter("ignore")
    for name, case in CASES.items():
        rng = np.random.default_rng(seed)
        fits = [
            fit_life(read_lives(simulate(rng, days=DAYS, **case), until=START + DAYS)).types["all"]
            for _ in range(logs)
        ]
        failures = np.mean([life.failures for life in fits])
        alarms = np.mean([life.fits_badly for life in fits])
        print(f"{name}: {failures:.0f} failures per log, {100 * alarms:.1f} % called a bad fit")
        for value in (value for value in ("shape", "scale", "recovery") if value in case):
            low, high = np.transpose([getattr(life, f"{value}_interval") for life in fits])
            hits = int(np.sum((low <= case[value]) & (case[value] <= high)))
            least, most = 100 * np.array(stats.binomtest(hits, logs).proportion_ci())
            print(f"  {value} covered {100 * hits / logs:.1f} % ({least:.1f} to {most:.1f})")


def speed(rows: int, seed: int) -> None:
    """The whole command in a fresh process, on shuffled rows."""
    for name, types, rows_per_asset in [
        ("60 assets", 1, 2.9),
        ("repairs", 1, 6.5),
        ("repairs", 200, 6.5),
    ]:
        case = CASES[name] | {"assets": int(rows / rows_per_asset)}
        log = pd.DataFrame(simulate(np.random.default_rng(seed), days=DAYS, **case))
        log["type"] = pd.factorize(log["asset"])[0] % types
        with tempfile.TemporaryDirectory() as folder:
            log.to_csv(file := Path(folder, "log.csv"), index=False)
            command = [sys.executable, "-m", "mendgym", "fit-life", file, "--out", f"{folder}/out"]
            start, quiet = time.perf_counter(), subprocess.DEVNULL
            process = subprocess.Popen(command, stdout=quiet, stderr=quiet)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise SystemExit(f"fit-life failed on {name}")
        print(
            f"{len(log):,} rows, {types} types, {'with' if 'recovery' in case else 'no'} repairs: "
            f"{time.perf_counter() - start:.1f} s, CPU {usage.ru_utime + usage.ru_stime:.1f} s, "
            f"{usage.ru_maxrss / 2**20:.2f} GB"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["coverage", "speed"])
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.what == "coverage":
        coverage(given.logs, given.seed)
    else:
        speed(given.rows, given.seed)
