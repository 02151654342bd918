"""The plot of cost against acquisitions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from mendgym import storage

_MARKERS = {"daily": "s", "slot_days": "D", "fixed": "^", "entropy": "v", "value": "o"}


def plot_voi(rules: Mapping[str, Mapping[str, Any]], path: str | Path) -> None:
    """For `evaluate_voi`. Names such as `value@0.1` join their rule's curve."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for rule, marker in _MARKERS.items():
        points = [own for name, own in rules.items() if name.partition("@")[0] == rule]
        points.sort(key=lambda own: own["acquisitions"])
        # The rules share their episodes, so the paired interval is the one to compare by.
        paired = [own.get("difference_interval") or (0, 0) for own in points]
        axes.errorbar(
            [own["acquisitions"] for own in points],
            [own["cost"] for own in points],
            [(high - low) / 2 for low, high in paired],
            marker=marker,
            capsize=3,
            label=rule,
        )
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    ticks = [n for n in (1, 2, 3, 5, 7, 10, 15, 20, 30, 60, 120, 365, 1000) if low <= n <= high]
    axes.set_xticks(ticks, [str(n) for n in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel="Acquisitions an episode", ylabel="Cost of maintenance and failures")
    axes.set_title("Bars: 95 % interval of the paired difference from value", fontsize="medium")
    axes.grid(alpha=0.3)
    axes.legend()
    storage.write_figure(path, figure)
