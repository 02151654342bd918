"""Policies that are not learned, and the bound. They see what an agent sees, without torch."""

from collections.abc import Iterable

from mendgym.errors import InputError, suggestion
from mendgym.problem.scenario import Scenario
from mendgym.solvers.base import Baseline
from mendgym.solvers.planner import Planner
from mendgym.solvers.rules import Corrective, Grouping, Periodic, Random, Threshold

_CLASSES: dict[str, type[Baseline]] = {
    "corrective": Corrective,
    "random": Random,
    "periodic": Periodic,
    "threshold": Threshold,
    "grouping": Grouping,
    "planner": Planner,
}
BASELINES = tuple(_CLASSES)


def make_baseline(name: str, scenario: Scenario, *, effort: float = 1.0) -> Baseline:
    """The named baseline, tuned for the scenario. `effort` scales the episodes of each trial."""
    check_baselines([name])
    return _CLASSES[name]().tuned(scenario, effort)


def check_baselines(names: Iterable[str]) -> None:
    """Refuse an unknown name, before any work is done."""
    for name in names:
        if name not in _CLASSES:
            raise InputError(f"unknown baseline {name!r}. {suggestion(name, _CLASSES)}")
