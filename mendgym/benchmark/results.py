"""An entrant's scores, their interquartile mean, and the table and plot with the reference rows."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import stats

from mendgym import storage
from mendgym.benchmark.suite import TASKS, scores_by_block
from mendgym.data import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REFERENCES_FILE = Path(__file__).with_name("references.json")
_RESAMPLES = 20_000
_OWN_COLOUR, _REFERENCE_COLOUR = "#d55e00", "#0072b2"


class Outcome(NamedTuple):
    """What one policy made of one task."""

    costs: Sequence[float] = ()
    """The mean in each block of episodes."""
    steps: int | None = None
    cpu_seconds: float = 0.0
    error: str = ""


def interquartile_mean(scores: Sequence[Sequence[float]]) -> tuple[float, list[float] | None]:
    """Of all tasks' runs together, with a 95 % interval that resamples each task's runs apart.

    That is the stratified percentile bootstrap of Agarwal and others (2021).
    """

    def pooled(*tasks: Any, axis: int = -1) -> Any:
        return stats.trim_mean(np.concatenate(tasks, axis=axis), 0.25, axis=axis)

    if min(map(len, scores)) < 2:
        return float(pooled(*scores)), None
    generator = np.random.default_rng(0)
    resampled = [generator.choice(runs, (_RESAMPLES, len(runs))) for runs in scores]
    return float(pooled(*scores)), np.quantile(pooled(*resampled), [0.025, 0.975]).tolist()


@dataclass(frozen=True)
class Results:
    """What `results.json` holds. If a task failed, there is no `score`."""

    name: str
    suite: str
    track: str
    budget: int | None
    """The steps that each training was allowed. None if nothing was trained."""
    score: float | None
    score_interval: list[float] | None
    tasks: dict[str, dict[str, Any]]
    """Each one's `cost`, its `score`, and the `scores` of its runs, or else its `error`.

    A run is a training seed. Where nothing is trained, it is a block of the test seeds.
    """
    command: str = ""
    """What made a reference row."""

    @classmethod
    def of(cls, name: str, entry: Mapping[str, Any], outcomes: Mapping[str, list[Outcome]]) -> Self:
        """`entry` has the suite, the track and the budget."""
        tasks = {task: _summary(task, own) for task, own in outcomes.items()}
        runs = [task["scores"] for task in tasks.values()]
        score, interval = interquartile_mean(runs) if all(runs) else (None, None)
        return cls(name, **entry, score=score, score_interval=interval, tasks=tasks)

    @property
    def errors(self) -> dict[str, str]:
        """Why each failed task failed."""
        return {name: task["error"] for name, task in self.tasks.items() if "error" in task}

    def table(self) -> list[dict[str, Any]]:
        """Its row, and then the reference rows, whose totals are over the same tasks."""
        return [dict(row) for row in self._rows]

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        return [row._row(list(self.tasks)) for row in (self, *references())]

    def _row(self, tasks: list[str]) -> dict[str, Any]:
        runs = [self.tasks[task]["scores"] for task in tasks]
        score, interval = interquartile_mean(runs) if all(runs) else (None, None)
        low, high = interval or (None, None)
        row = {"name": self.name, "track": self.track, "budget": self.budget, "score": score}
        return (
            row | {"low": low, "high": high} | {task: self.tasks[task]["score"] for task in tasks}
        )

    def plot(self) -> "Figure":
        """Each row's total with its interval, and its score on each task."""
        from matplotlib.figure import Figure

        rows, names = self.table(), list(self.tasks)
        figure = Figure(
            figsize=(7 + 0.75 * len(names), 1.9 + 0.36 * len(rows)), layout="constrained"
        )
        totals, by_task = figure.subplots(1, 2, sharey=True, width_ratios=[5, len(names)])
        for place, row in enumerate(rows):
            colour = _REFERENCE_COLOUR if place else _OWN_COLOUR
            totals.plot([row["low"], row["high"]], [place, place], color=colour, linewidth=3)
            totals.plot([row["score"]], [place], "o", color=colour)
        for mark in (0, 1):
            totals.axvline(mark, color="#999999", linewidth=1, zorder=0)
        totals.set_yticks(range(len(rows)), [label(row) for row in rows], parse_math=False)
        totals.set_xlabel("Score: 0 is the tuned rule, and 1 the yardstick")
        totals.set_title("Interquartile mean, with its 95 % interval", fontsize="medium")
        scores = np.array([[row[task] for task in names] for row in rows], float)
        by_task.imshow(scores, cmap="RdBu", vmin=-3, vmax=3, aspect="auto", alpha=0.7)
        for (place, column), score in np.ndenumerate(scores):
            text = "failed" if np.isnan(score) else f"{score:.{2 if abs(score) < 10 else 0}f}"
            by_task.text(column, place, text, ha="center", va="center", fontsize="small")
        by_task.set_xticks(range(len(names)), names, rotation=30, ha="right")
        by_task.set_title(
            f"{len(names)} of the {len(TASKS)} tasks of {self.suite}", fontsize="medium"
        )
        return figure

    def save(self, folder: str | Path) -> None:
        """Write `results.json`, `results.csv` and `results.png`."""
        with storage.together():
            storage.write_json(Path(folder, "results.json"), asdict(self))
            write_csv(Path(folder, "results.csv"), self.table())
            storage.write_figure(Path(folder, "results.png"), self.plot())


def references() -> list[Results]:
    """The rows that ship with the suite."""
    return [Results(**row) for row in json.loads(REFERENCES_FILE.read_bytes())]


def label(row: Mapping[str, Any]) -> str:
    """A row's name, with its track and its budget."""
    steps = f", {row['budget']:,} steps" if row["budget"] else ""
    return f"{row['name']} ({row['track']}{steps})"


def _summary(task: str, outcomes: list[Outcome]) -> dict[str, Any]:
    for outcome in outcomes:
        if outcome.error:
            return {"cost": None, "score": None, "scores": [], "error": outcome.error}
    costs, steps = np.array([own.costs for own in outcomes]), [own.steps for own in outcomes]
    scores = scores_by_block(task, costs)
    runs = scores[0] if None in steps else scores.mean(axis=1)
    summary = {"cost": float(costs.mean()), "score": float(runs.mean()), "scores": runs.tolist()}
    spent = {"steps": steps, "cpu_seconds": [own.cpu_seconds for own in outcomes]}
    return summary if None in steps else summary | spent
