"""The default model on short windows, long lives, few units and late inspection records.

    MENDGYM_DATA=FOLDER python benchmarks/field_forecasts.py [windows] [longest] [few] [bridges]

All four take about half an hour. The fading cells are synthetic. Brackets are 95 % bootstrap
intervals over test units, or for few units over the draws of training units.
"""

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mendgym import MendgymWarning
from mendgym.data import Histories, History, read_histories
from mendgym.prognostics import RULForecast, fit, score
from mendgym.prognostics.comparison import rmse_interval
from mendgym.prognostics.metrics import score_units
from mendgym.prognostics.training import usable

DATA = Path(os.environ.get("MENDGYM_DATA", "data"))
CAP = 125
LAST_YEAR = 2013  # of the bridges' inspections


def engines(part: str = "train") -> Histories:
    return read_histories(DATA / "cmapss" / f"{part}_FD001.txt")


def some(units: Histories, positions: Sequence[int] | np.ndarray) -> Histories:
    return Histories([units[int(index)] for index in positions], units.signal_names)


def bounds(values: np.ndarray) -> np.ndarray:
    """Of the mean."""
    drawn = np.random.default_rng(0).choice(values, (2000, len(values)))
    return np.quantile(drawn.mean(axis=1), [0.025, 0.975])


def windows(model: str | None) -> Iterator[str]:
    """FD001's test engines, each given only its last rows, with their true cycle numbers."""
    fitted, rul = fit(engines(), model), np.loadtxt(DATA / "cmapss" / "RUL_FD001.txt")
    yield f"Cycles given | RMSE | Coverage | ({fitted.summary()})"
    for rows in (None, 30, 5):
        kept = slice(-rows if rows else None, None)
        units = [History(u.unit, u.time[kept], u.signals[kept]) for u in engines("test")]
        last = RULForecast.concatenate([fitted.predict(unit, start=-1) for unit in units])
        found = score(last, rul, cap=CAP)
        low, high = rmse_interval(list(np.c_[np.minimum(last.mean, CAP) - np.minimum(rul, CAP)]))
        rmse = f"{found['rmse']:.2f} ({low:.1f}–{high:.1f})"
        yield f"{rows or 'all'} | {rmse} | {found['coverage']:.0%}"


def longest(model: str | None) -> Iterator[str]:
    """FD001's five longest lives at every row, by a model of the other 95."""
    units = engines()
    order = np.argsort([len(unit) for unit in units])
    fitted, test = fit(some(units, np.sort(order[:-5])), model), some(units, order[-5:])
    forecasts = fitted.predict_all(test)
    yield f"Cap | RMSE | Coverage | ({fitted.summary()})"
    for cap in (None, CAP):
        found = score_units(test, forecasts, cap=cap)
        yield f"{cap} | {found['rmse']:.1f} | {found['coverage']:.1%}"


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
        "FD001": engines(),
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


def kaplan_meier(units: Sequence[History], age: float) -> float:
    """The chance of lasting to `age`, with each unit at risk only while it was watched."""
    entry, end, failed = np.transpose([(u.time[0], u.time[-1], u.failed) for u in units])
    deaths = np.unique(end[(failed > 0) & (end <= age)], return_counts=True)
    pairs = zip(*deaths, strict=True)
    return float(np.prod([1 - count / ((entry < t) & (end >= t)).sum() for t, count in pairs]))


def five_years_on(bridge: History, built: int) -> tuple[np.ndarray, np.ndarray]:
    """Which inspections are scored, and whether a reading under 70 followed within five years.

    Scored are those over 70 whose five years lie within the file and have another reading. Work
    on the bridge before such a fall leaves the outcome unknown. A reading of 0 is a placeholder.
    """
    index, ahead = bridge.signals[:, 0], bridge.time - bridge.time[:, None]
    work = np.r_[bridge.repairs, np.inf][np.searchsorted(bridge.repairs, bridge.time, "right")]
    seen = (ahead > 0) & (ahead <= 5) & (index > 0) & (bridge.time < work[:, None])
    fell = (seen & (index < 70)).any(axis=1)
    is_known = fell | (seen.any(axis=1) & (work >= bridge.time + 5))
    return (index > 70) & (built + bridge.time + 5 <= LAST_YEAR) & is_known, fell


def bridges(model: str | None) -> Iterator[str]:
    """A third of Ontario's bridges are held out, and scored against their published readings."""
    path = DATA / "ontario_bridges" / "bridge_data.csv"
    units, whole = read_histories(path, threshold=70), read_histories(path)
    table = pd.read_csv(path, header=1).drop_duplicates("ID")
    built = dict(zip(table["ID"].str.strip(), table["YEAR BUILT"], strict=True))
    test = some(whole, np.sort(np.random.default_rng(0).permutation(len(whole))[::3]))
    held_out = {unit.unit for unit in test}
    training = Histories([u for u in units if u.unit not in held_out], units.signal_names)
    fitted = {"the model": fit(training, model, threshold=70), "age alone": fit(training, "age")}
    errors: dict[str, list[np.ndarray]] = {name: [] for name in fitted}
    for unit in test:
        scored, fell = five_years_on(unit, built[unit.unit])
        for name, own in fitted.items():
            errors[name].append((own.predict(unit).cdf(5) - fell)[scored] ** 2)
    gains = np.array([b.sum() - a.sum() for a, b in zip(*errors.values(), strict=True)])
    rows = sum(map(len, errors["age alone"]))
    yield f"Forecast | Brier score | Lasts 26 years | ({fitted['the model'].summary()})"
    new = History("new", np.zeros(1), np.full(1, 100.0))
    for name, own in fitted.items():
        brier = np.concatenate(errors[name]).mean()
        yield f"{name} | {brier:.4f} | {own.predict(new).reliability(26)[0]:.1%}"
    low, high = bounds(gains) * len(test) / rows
    yield f"gain on {rows} inspections | {gains.sum() / rows:.4f} ({low:.4f}–{high:.4f}) |"
    yield f"Kaplan-Meier | | {kaplan_meier(usable(units), 26):.1%}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (windows, longest, few, bridges)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--model", help="in place of the default model")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", MendgymWarning)
    for chosen in arguments.parts:
        for line in parts[chosen](arguments.model):
            print(f"| {line} |", flush=True)
        print()
