"""Every prognostic model, with its defaults, on the Virkler panels and C-MAPSS FD001.

    MENDGYM_DATA=FOLDER python benchmarks/prognostics.py [MODEL ...]

All ten models take about five minutes. Fit times are CPU seconds, after a small fit that compiles.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np

from mendgym.data import Histories, make_coupons, read_histories
from mendgym.prognostics import MODELS, PrognosticModel, RULForecast, fit, score
from mendgym.prognostics.comparison import rmse_interval

CAP = 125


def timed_fit(training: Histories, name: str) -> tuple[PrognosticModel, float]:
    start = time.process_time()
    return fit(training, name), time.process_time() - start


def virkler(data: Path, name: str) -> str:
    """Every row of the panels whose number is divisible by 4."""
    panels = read_histories(data / "virkler" / "virkler.csv")
    test = panels.select(n for n in panels.names if int(n) % 4 == 0)
    model, seconds = timed_fit(panels.select(n for n in panels.names if int(n) % 4), name)
    forecasts, rul = model.predict_all(test), [unit.time[-1] - unit.time for unit in test]
    found = score(RULForecast.concatenate(forecasts), np.concatenate(rul))
    low, high = rmse_interval([f.mean - own for f, own in zip(forecasts, rul, strict=True)])
    return (
        f"{found['rmse']:,.0f} ({low:,.0f}–{high:,.0f}) | {found['crps']:,.0f} | "
        f"{100 * found['coverage']:.1f} % | {seconds:.0f}"
    )


def fd001(data: Path, name: str) -> str:
    """The last row of each test engine, with forecast and truth capped."""
    model, seconds = timed_fit(read_histories(data / "cmapss" / "train_FD001.txt"), name)
    test = read_histories(data / "cmapss" / "test_FD001.txt")
    last = RULForecast.concatenate([model.predict(unit, start=-1) for unit in test])
    rul = np.loadtxt(data / "cmapss" / "RUL_FD001.txt")
    found = score(last, rul, cap=CAP)
    low, high = rmse_interval(list(np.c_[np.minimum(last.mean, CAP) - np.minimum(rul, CAP)]))
    return (
        f"{found['rmse']:.1f} ({low:.1f}–{high:.1f}) | {found['crps']:.1f} | "
        f"{100 * found['coverage']:.0f} % | {seconds:.0f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=MODELS, metavar="MODEL")
    folder = Path(os.environ.get("MENDGYM_DATA", "data"))
    scores = "RMSE | CRPS | Coverage | Fit, s"
    print(f"| Model | Virkler {scores} | FD001 {scores} |\n{'|---' * 9}|")
    for chosen in parser.parse_args().models:
        fit(make_coupons(3, interval=1000), chosen)
        print(f"| `{chosen}` | {virkler(folder, chosen)} | {fd001(folder, chosen)} |", flush=True)
