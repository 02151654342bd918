"""Plots of held-out forecasts against the truth."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mendgym.prognostics import Comparison, RULForecast, score
from mendgym.prognostics.metrics import known_rul
from mendgym.storage import write_figure

_STAGES = 10


def forecast_bands(comparison: Comparison) -> Figure:
    """A row for each model, and a column for the shortest, a middle and the longest life."""
    histories = comparison.histories
    failed = [index for index, unit in enumerate(histories) if unit.failed and len(unit) > 1]
    failed.sort(key=lambda index: np.ptp(histories[index].time))
    shown = list(dict.fromkeys([failed[0], failed[len(failed) // 2], failed[-1]]))
    count = len(comparison.forecasts)
    figure = Figure(figsize=(3.4 * len(shown), 0.9 + 1.9 * count), layout="constrained")
    grid = figure.subplots(count, len(shown), sharex="col", sharey=True, squeeze=False)
    for row, (name, forecasts) in zip(grid, comparison.forecasts.items(), strict=True):
        for axes, index in zip(row, shown, strict=True):
            unit, forecast = histories[index], forecasts[index]
            band = forecast.interval(0.95)
            axes.fill_between(unit.time, *band, alpha=0.25, linewidth=0, label="95 % interval")
            axes.plot(unit.time, forecast.mean, label="mean forecast")
            axes.plot(unit.time, known_rul(unit), "k--", linewidth=1, label="truth")
            axes.locator_params(nbins=4)
        row[0].set_ylabel(f"{name}\nRUL")
    for top, bottom, index in zip(grid[0], grid[-1], shown, strict=True):
        top.set_title(f"unit {histories[index].unit:.30}", parse_math=False)
        bottom.set_xlabel("time")
    grid[0, 0].set_ylim(0, 1.5 * np.ptp(histories[failed[-1]].time))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def errors_over_life(comparison: Comparison) -> Figure:
    """Each model's RMSE and coverage, by the share of life that has been used."""
    histories = comparison.histories
    rul = np.concatenate([known_rul(unit) for unit in histories])
    used = np.concatenate([(u.time - u.time[0]) / (np.ptp(u.time) or 1.0) for u in histories])
    stage = np.where(np.isnan(rul), -1, np.minimum(used * _STAGES, _STAGES - 1).astype(int))
    stages = np.unique(stage[stage >= 0])
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    error, coverage = figure.subplots(1, 2)
    for name, forecasts in comparison.forecasts.items():
        joined = RULForecast.concatenate(forecasts)
        scores = [score(joined[stage == k], rul[stage == k]) for k in stages]
        middles = 100 * (stages + 0.5) / _STAGES
        error.plot(middles, [own["rmse"] for own in scores], ".-", label=name)
        coverage.plot(middles, [100 * own["coverage"] for own in scores], ".-")
    coverage.axhline(95, color="k", linestyle="--", linewidth=1)
    error.set(xlabel="life used, %", ylabel="RMSE", ylim=(0, None))
    coverage.set(xlabel="life used, %", ylabel="coverage of the 95 % interval, %")
    figure.legend(loc="outside right upper")
    return figure


def write_plots(comparison: Comparison, folder: str | Path) -> None:
    """Write `forecasts.png` and `errors.png`."""
    for name, draw in (("forecasts", forecast_bands), ("errors", errors_over_life)):
        write_figure(Path(folder) / f"{name}.png", draw(comparison), dpi=110)
