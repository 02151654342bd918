"""What TensorBoard shows beside the losses: settings, doubts, and the agent against the planner."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from mendgym.agents.agent import Agent
from mendgym.envs.catalogue import view_of
from mendgym.envs.rendering import pixels
from mendgym.envs.simulator import Day
from mendgym.solvers import solvers_for
from mendgym.solvers.policy import P_THRESH, TUNING_SEEDS, Totals, cost_parts, live_through

# Neither training, nor the tuning of a baseline, nor an evaluation meets these episodes.
CHECK_SEEDS = TUNING_SEEDS + 2**40

# A check plays at most 1 % of a run's steps. A short run is checked only at its end.
_MOST_CHECKS, _COMPONENT_STEPS_A_CHECK, _SHARE_A_CHECK = 10, 200_000, 0.01
_MOST_EPISODES, _MOST_COMPONENTS, _DOUBTED_EPISODES = 200, 20_000, 10
_MOST_ROWS, _LONGEST_NAME = 30, 24
_MARKS = {
    "repair": ("o", "#0072b2"),
    "replace": ("s", "#e69f00"),
    "inspect": ("|", "#009e73"),
    "order": ("^", "#6a4c93"),
    "failure": ("x", "#c00000"),
}


@dataclass(frozen=True)
class Played:
    """A policy's episodes, and the story of the first."""

    totals: Totals
    events: list[tuple[int, int, str]]
    """The day, the row (a component, or after them a part) and a key of `_MARKS`."""


class Board:
    """Plays the agent on fixed episodes at even shares of a run, and logs it beside the planner."""

    def __init__(self, writer: SummaryWriter, agent: Agent, total_steps: int) -> None:
        self.writer, self.agent, self.total_steps = writer, agent, total_steps
        self.problem = replace(agent.task, seed=CHECK_SEEDS).problem
        view, size = view_of(self.problem), self.problem.n_components
        self.size, self.days, self.names, self.jobs = size, view.days(), view.agents, view.jobs
        self.checks = min(_MOST_CHECKS, max(1, total_steps * size // _COMPONENT_STEPS_A_CHECK))
        affordable = int(_SHARE_A_CHECK * total_steps / (len(self.days) - 1))
        self.episodes = max(1, min(affordable, _MOST_EPISODES, _MOST_COMPONENTS // size))

    def describe_run(self) -> None:
        """Log the settings as text and for the HParams tab."""
        agent, writer = self.agent, self.writer
        settings = {"env": agent.env_id, **agent.training, "steps": self.total_steps}
        writer.add_text("settings/training", _verbatim(settings), agent.steps)
        writer.add_text("settings/problem", _verbatim(agent.scenario.outline()), agent.steps)
        # That tab keeps a run's first values, and resuming may change these.
        del settings["steps"], settings["checkpoint_seconds"], settings["cores"]
        plain = {k: v if isinstance(v, int | float | str) else str(v) for k, v in settings.items()}
        _, start, _ = hparams(plain, {})
        assert writer.file_writer
        writer.file_writer.add_summary(start)

    def check_if_due(self, steps_before: int, planner_writer: SummaryWriter) -> None:
        """Score the agent if its last round completed a share of the run.

        TensorBoard colours and names a line by its run, so the planner has a run of its own.
        """
        steps, writer = self.agent.steps, self.writer
        before, now = (own * self.checks // self.total_steps for own in (steps_before, steps))
        if now == before:
            return
        own, rival = self._play(self.agent), self.planner
        figures = self._figures(own.totals) | self._doubts()
        figures["eval/planner_cost"] = rival.totals["cost"].mean()
        figures["eval/cost_minus_planner"] = np.mean(own.totals["cost"] - rival.totals["cost"])
        for run, scalars in ((writer, figures), (planner_writer, self._figures(rival.totals))):
            for name, value in scalars.items():
                run.add_scalar(name, value, steps)
        picture = self._picture({"agent": own, "planner": rival})
        writer.add_image("schedule", picture, steps, dataformats="HWC")

    @cached_property
    def planner(self) -> Played:
        """The line to beat."""
        return self._play(solvers_for(self.problem).quick())

    def _figures(self, totals: Totals) -> dict[str, float]:
        parts = cost_parts(totals, self.problem)
        figures = {f"cost_by_part/{name}": cost for name, cost in parts.items()}
        if "success" in totals:
            figures["eval/success_rate"] = totals["success"].mean()
        if "inspections" in totals:
            figures["eval/inspections"] = totals["inspections"].mean()
        return figures | {"eval/cost": totals["cost"].mean()}

    def _doubts(self) -> dict[str, float]:
        """Means over the decisions of a few episodes. What an agent cannot tell is left out."""
        agent, found = self.agent, defaultdict[str, list[Any]](list)
        simulator = view_of(self.problem, min(self.episodes, _DOUBTED_EPISODES)).simulator
        observations, masks = simulator.reset(seeds=CHECK_SEEDS)
        agent.reset(self.problem, len(observations))
        while not simulator.episodes["done"].all():
            decision = agent.deliberate(observations, masks)
            observations, masks, *_ = simulator.step(decision.actions)
            figures = {name: getattr(decision, name) for name in ("aleatoric", "epistemic")}
            figures["share_not_available"] = decision.probabilities.max(axis=2) < P_THRESH
            if hasattr(agent, "surprise") and (surprise := agent.surprise()) is not None:
                figures["surprise"] = surprise
            has_choice = decision.probabilities[..., 1:].any(axis=2)
            for name, values in figures.items():
                found[name] += values[has_choice & ~np.isnan(values)].tolist()
        return {f"uncertainty/{name}": float(np.mean(own)) for name, own in found.items() if own}

    def _play(self, policy: Any) -> Played:
        simulator = view_of(self.problem, self.episodes).simulator
        simulator.seed(CHECK_SEEDS)
        events: list[tuple[int, int, str]] = []
        down = np.zeros(self.size, bool)

        def watch(step: int, day: Day) -> None:
            done, today = day.executed[0], int(self.days[step])
            for row in np.flatnonzero(done).tolist():
                events.append((today, row, self.jobs[done[row]] if row < self.size else "order"))
            if "failed" in simulator.parts.dtype.names:  # hidden damage does not show
                failed = simulator.parts["failed"][0] > 0
                for row in np.flatnonzero(failed & ~down).tolist():
                    events.append((today, row, "failure"))
                down[:] = failed

        live_through(policy, self.problem, simulator, watch)
        return Played(simulator.totals(), events)

    def _picture(self, played: dict[str, Played]) -> np.ndarray:
        """Each policy's jobs in the first episode, as RGB pixels."""
        from matplotlib.figure import Figure

        names = [name[:_LONGEST_NAME] for name in self.names[:_MOST_ROWS]]
        # One panel above the other still reads in TensorBoard's narrow card.
        size = (4 + 0.05 * max(map(len, names)), 1.6 + 0.36 * len(names))
        figure = Figure(size, dpi=130, layout="constrained")
        panels = figure.subplots(len(played), sharex=True)
        for panel, (policy, own) in zip(panels, played.items(), strict=True):
            for kind, (marker, colour) in _MARKS.items():
                spots = np.array([event[:2] for event in own.events if event[2] == kind])
                panel.plot(*spots.reshape(-1, 2).T, marker, color=colour, markersize=5, label=kind)
            panel.set(ylim=(len(names) - 0.5, -0.5), xlim=(-0.02 * self.days[-1], self.days[-1]))
            panel.set_yticks(range(len(names)), names, fontsize=9, parse_math=False)
            panel.set_title(f"{policy}: cost {own.totals['cost'][0]:,.6g}")
        panels[-1].set_xlabel("day")
        spacing = {"columnspacing": 0.6, "handletextpad": 0, "fontsize": 9, "frameon": False}
        figure.legend(handles=panels[0].lines, loc="outside upper center", ncols=5, **spacing)
        return pixels(figure)


def _verbatim(values: Any) -> str:
    """Markdown in which a user's names stay text."""
    lines = json.dumps(values, indent=1, ensure_ascii=False).splitlines()
    return "\n".join(f"    {line}" for line in lines)
