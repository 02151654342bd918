"""The tasks of `suite-v1`. They and their two marks never change: a change makes `suite-v2`."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mendgym.envs.catalogue import Task, make_task
from mendgym.solvers.policy import Policy, Totals, in_batches, live_through
from mendgym.threads import one_thread

SUITE = "suite-v1"
BLOCKS = 10
"""The test episodes are cut into so many blocks of seeds."""
MARKS_FILE = Path(__file__).with_name(f"{SUITE}.json")


@dataclass(frozen=True)
class SuiteTask:
    """An environment with its keywords. It is tested on the seeds 0 to `episodes` − 1."""

    env_id: str
    episodes: int
    rule: str
    """The baseline whose tuned cost scores 0."""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    has_units: bool = False
    """Whether it replays units, which are split between training and testing as the seeds are."""

    def split(self, name: str) -> Task:
        """The task to "train" or to "test" on."""
        task = make_task(self.env_id, self.keywords)
        if self.has_units and name == "train":  # with `split`, it would still hold the others
            return make_task(task, {"forecasts": task.problem.forecasts.part(name)})
        return make_task(task, {"split": name}) if self.has_units else task

    def costs(self, policy: Policy) -> np.ndarray:
        """Each test episode's cost. The policy is told of the training split alone."""
        stated = self.split("train").problem

        def play_batch(simulator: Any) -> Totals:
            live_through(policy, stated, simulator)
            return simulator.totals()

        with one_thread():
            return in_batches(play_batch, self.split("test").problem, self.episodes, 0)["cost"]


_CAMPAIGN = {"n_components": 10, "needed": 9, "campaign": True}
TASKS = {
    "fleet": SuiteTask("Fleet-v0", 2000, "grouping"),
    "coupons": SuiteTask("Coupons-v0", 2000, "grouping", has_units=True),
    "field": SuiteTask("Field-v0", 2000, "grouping"),
    "plant": SuiteTask("Plant-v0", 500, "grouping", {"plant": "bottling_line"}),
    "k-out-of-n": SuiteTask("KOutOfN-v0", 20_000, "threshold"),
    "k-out-of-n-hidden": SuiteTask(
        "KOutOfN-v0", 20_000, "threshold", {"needed": 1, "show_belief": False}
    ),
    "cracks": SuiteTask("Cracks-v0", 10_000, "threshold"),
    "cracks-correlated": SuiteTask(
        "Cracks-v0", 5000, "threshold", _CAMPAIGN | {"correlated": True}
    ),
}


@functools.cache
def marks() -> dict[str, Any]:
    """By task, the rule's cost in each block, and the yardstick's name and cost."""
    return json.loads(MARKS_FILE.read_bytes())


def by_block(costs: np.ndarray) -> np.ndarray:
    """The mean cost in each block of a task's test episodes."""
    return costs.reshape(BLOCKS, -1).mean(axis=1)


def scores_by_block(task: str, costs: np.ndarray) -> np.ndarray:
    """For costs (..., BLOCKS). Each is set against the rule's on the same episodes."""
    rule, yardstick = np.array(marks()[task]["rule_costs"]), marks()[task]["yardstick_cost"]
    return (rule - costs) / (rule.mean() - yardstick)
