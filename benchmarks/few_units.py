"""The default model, when it has only 3, 5 or 10 units to learn from.

    MENDGYM_DATA=FOLDER python benchmarks/few_units.py [--model MODEL]

The fading cells are synthetic. Brackets are 95 % bootstrap intervals over the draws of units.
"""

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mendgym import MendgymWarning
from mendgym.data import Histories, History, read_histories
from mendgym.prognostics import fit
from mendgym.prognostics.metrics import score_units

DATA = Path(os.environ.get("MENDGYM_DATA", "data"))


def some(units: Histories, positions: Sequence[int] | np.ndarray) -> Histories:
    return Histories([units[int(index)] for index in positions], units.signal_names)


def bounds(values: np.ndarray) -> np.ndarray:
    """Of the mean."""
    drawn = np.random.default_rng(0).choice(values, (2000, len(values)))
    return np.quantile(drawn.mean(axis=1), [0.025, 0.975])


def fading_cells(count: int, seed: int, alike: bool = False) -> Histories:
    """Synthetic cells that fail at a capacity of 1.4 and recover some of it after each rest.

    With `alike`, the lives differ little and the paths differ much, so age alone is hard to beat.
    """
    rng, cells, cycle = np.random.default_rng(seed), [], np.arange(1.0, 400)
    for index in range(count):
        new, life = rng.normal(1.9, 0.07), 120 * rng.lognormal(0, 0.07 if alike else 0.2)
        fade = (new - 1.4) * (cycle / life) ** (1.2 * rng.lognormal(0, 0.4 if alike else 0.15))
        rests = (rng.random(len(cycle)) < 0.07) * rng.exponential(0.04, len(cycle))
        regained = np.convolve(rests, 0.8 ** np.arange(30))[: len(cycle)]
        capacity = new - fade + regained + rng.normal(0, 0.004, len(cycle))
        end = np.flatnonzero(capacity > 1.4)[-1] + 2
        cells.append(History(f"cell{index}", cycle[:end], capacity[:end]))
    return Histories(cells, ["capacity"])


def few(model: str | None, draws: int = 15, seed: int = 0) -> Iterator[str]:
    """Training units are drawn at random, and 15 others are scored at every row."""
    pools = {
        "Virkler": read_histories(DATA / "virkler" / "virkler.csv"),
        "FD001": read_histories(DATA / "cmapss" / "train_FD001.txt"),
        "Fading cells": fading_cells(100, seed),
        "Cells with like lives": fading_cells(100, seed, alike=True),
    }
    yield "Data | Units | RMSE over that of `age` | over mean life minus age | worst | Coverage"
    for name, pool in pools.items():
        for count in (3, 5, 10):
            rng, found = np.random.default_rng([seed, count]), []
            for _ in range(draws):
                order = rng.permutation(len(pool))
                training, test = some(pool, order[:count]), some(pool, order[-15:])
                own, age = (
                    score_units(test, fit(training, kind).predict_all(test))
                    for kind in (model, "age")
                )
                life = np.mean([unit.time[-1] for unit in training])
                errors = [np.maximum(life - u.time, 0) - (u.time[-1] - u.time) for u in test]
                naive = np.sqrt(np.mean(np.concatenate(errors) ** 2))
                found.append((own["rmse"] / age["rmse"], own["rmse"] / naive, own["coverage"]))
            by_age, by_mean, coverage = np.transpose(found)
            low, high = bounds(by_mean)
            yield (
                f"{name} | {count} | {by_age.mean():.2f} | {by_mean.mean():.2f} "
                f"({low:.2f}–{high:.2f}) | {by_mean.max():.2f} | {coverage.mean():.1%}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", help="in place of the default model")
    warnings.simplefilter("ignore", MendgymWarning)
    for line in few(parser.parse_args().model):
        print(f"| {line} |", flush=True)
