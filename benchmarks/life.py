"""How often the intervals of `fit-life` hold the truth, in synthetic logs."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    coverage(given.logs, given.seed)
