"""A sweep's one table and one plot."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym import storage
from mendgym.data import write_csv
from mendgym.evaluation.statistics import share_interval
from mendgym.experiments.bootstrap import crossed_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METRICS = ("cost", "return", "success")
_AXES = {
    "cost": "Cost of an episode (less is better)",
    "success": "Share of episodes without a failure",
}
_AGENT_COLOUR, _BASELINE_COLOUR = "#0072b2", "#666666"
_PANELS_A_ROW = 3


def headline(scenario: Any) -> str:
    """What to rank policies by. Where a failure ends the episode, failing early costs least."""
    return "success" if getattr(scenario, "failure_ends_episode", False) else "cost"


@dataclass(frozen=True, eq=False)
class Run:
    """One job's episodes."""

    policy: str
    components: int
    seed: int | None
    """The training seed. A baseline has none."""
    totals: Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Sweep:
    """What every agent and baseline made of the same episodes."""

    env_id: str
    metric: str
    """What `difference` and the plot show: cost, or success where a failure ends an episode."""
    seed: int
    """The seed of the first episode."""
    runs: tuple[Run, ...]
    scored_on: str = ""
    """As an `Evaluation` has it, but for the sizes."""

    @cached_property
    def table(self) -> list[dict[str, Any]]:
        """A row for each fleet size and policy: means over seeds and episodes, with 95 % intervals.

        `difference` is `metric` minus that of the best baseline, `reference`, paired by episode.
        """
        return [row for size in self._sizes for row in self._rows(size)]

    def plot(self) -> "Figure":
        """A panel for each fleet size: each policy's mean and interval, and its single seeds."""
        from matplotlib.figure import Figure

        sizes, policies = self._sizes, list(dict.fromkeys(run.policy for run in self.runs))
        columns, lines = min(len(sizes), _PANELS_A_ROW), math.ceil(len(sizes) / _PANELS_A_ROW)
        width, height = 2.6 + 3.4 * columns, 0.8 + lines * (0.8 + 0.3 * len(policies))
        figure = Figure(figsize=(width, height), layout="constrained")
        panels = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
        for row in self.table:
            panel, place = panels[sizes.index(row["components"])], policies.index(row["policy"])
            colour = _AGENT_COLOUR if row["seeds"] else _BASELINE_COLOUR
            ends = [row[f"{self.metric}_lower"], row[f"{self.metric}_upper"]]
            panel.plot(ends, [place, place], color=colour, linewidth=2)
            panel.plot(row[self.metric], place, "o", color=colour, markersize=4)
            if row["seeds"]:
                single = self._values(row["components"], row["policy"], self.metric).mean(axis=1)
                panel.plot(single, [place + 0.28] * len(single), "|", color=colour, markersize=4)
        for panel, size in zip(panels, sizes, strict=False):
            panel.set_title(f"{size:,} component{'s' * (size != 1)}", fontsize="medium")
            panel.set_yticks(range(len(policies)), policies)
            panel.set_ylim(len(policies) - 0.4, -0.6)
            panel.grid(color="#e6e6e6")
            panel.spines[["top", "right"]].set_visible(False)
        for panel in panels[len(sizes) :]:
            panel.set_visible(False)
        figure.suptitle(
            f"{self.env_id}: mean and 95 % interval; ticks are seeds", fontsize="medium"
        )
        figure.supxlabel(_AXES[self.metric], fontsize="medium")
        return figure

    def save(self, folder: str | Path) -> None:
        """Write `results.csv`, `results.json` and `results.png`."""
        folder = Path(folder)
        runs = [
            {"policy": run.policy, "components": run.components, "seed": run.seed}
            | {name: float(values.mean()) for name, values in sorted(run.totals.items())}
            for run in self.runs
        ]
        content = {
            "env": self.env_id,
            "scored_on": self.scored_on,
            "metric": self.metric,
            "episodes": len(self.runs[0].totals["cost"]),
            "seed": self.seed,
            "table": self.table,
            "runs": runs,
        }
        with storage.together():
            write_csv(folder / "results.csv", self.table)
            storage.write_json(folder / "results.json", content)
            storage.write_figure(folder / "results.png", self.plot())

    @property
    def _sizes(self) -> list[int]:
        return sorted({run.components for run in self.runs})

    def _values(self, size: int, policy: str, metric: str) -> np.ndarray:
        """float64[seeds, episodes]"""
        runs = (run for run in self.runs if (run.components, run.policy) == (size, policy))
        return np.array([run.totals[metric] for run in runs], float)

    def _rows(self, size: int) -> list[dict[str, Any]]:
        learned = {run.policy: run.seed is not None for run in self.runs if run.components == size}
        sign = -1 if self.metric == "success" else 1
        reference = min(
            (policy for policy in learned if not learned[policy]),
            key=lambda policy: sign * self._values(size, policy, self.metric).mean(),
            default=None,
        )
        rows = []
        for policy, is_learned in learned.items():
            known = (metric for metric in METRICS if metric in self.runs[0].totals)
            values = {metric: self._values(size, policy, metric) for metric in known}
            if reference and reference != policy:
                best = self._values(size, reference, self.metric)
                values["difference"] = values[self.metric] - best
            bounds = dict(zip(values, crossed_interval(np.array([*values.values()])), strict=True))
            if "success" in values:
                # Resampling cannot show a failure that never happened, and Wilson's interval can.
                low, high = share_interval(values["success"].mean(axis=0))
                bounds["success"] = np.clip(bounds["success"], (0, high), (low, 1))
            if values["cost"].min() >= 0:  # a plant's end value can make a cost negative
                bounds["cost"] = np.maximum(bounds["cost"], 0)
            row: dict[str, Any] = {"components": size, "policy": policy}
            row["seeds"] = len(values["cost"]) if is_learned else None
            for name in (*METRICS, "difference"):
                keys = (name, f"{name}_lower", f"{name}_upper")
                row |= dict.fromkeys(keys)
                if name in values:
                    figures = (values[name].mean(), *bounds[name])
                    row.update(zip(keys, (float(f"{x:.10g}") for x in figures), strict=True))
            rows.append(row | {"reference": reference})
        return rows
