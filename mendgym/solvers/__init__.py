"""Policies that are not learned, and the bound. They see what an agent sees, without torch."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, overload

from mendgym.errors import InputError, suggestion
from mendgym.problem.plant import Plant
from mendgym.problem.published import Published
from mendgym.problem.scenario import Scenario
from mendgym.solvers.base import Baseline
from mendgym.solvers.hidden import HiddenBaseline, hidden_baseline
from mendgym.solvers.planner import Planner
from mendgym.solvers.rules import Corrective, Grouping, Periodic, Random, Threshold

if TYPE_CHECKING:
    from mendgym.solvers.plant.base import PlantBaseline

_CLASSES: dict[str, type[Baseline]] = {
    "corrective": Corrective,
    "random": Random,
    "periodic": Periodic,
    "threshold": Threshold,
    "grouping": Grouping,
    "planner": Planner,
}
BASELINES = tuple(_CLASSES)


@overload
def make_baseline(name: str, scenario: Scenario, *, effort: float = 1.0) -> Baseline: ...
@overload
def make_baseline(name: str, scenario: Plant, *, effort: float = 1.0) -> "PlantBaseline": ...
@overload
def make_baseline(name: str, scenario: Published, *, effort: float = 1.0) -> HiddenBaseline: ...
def make_baseline(name: str, scenario: Scenario | Plant | Published, *, effort: float = 1.0) -> Any:
    """The named baseline, tuned for the problem. `effort` scales each trial's episodes."""
    if isinstance(scenario, Published):
        return hidden_baseline(name).tuned(scenario, effort)
    check_baselines([name])
    if isinstance(scenario, Plant):
        from mendgym.solvers.plant import tuned_baseline

        return tuned_baseline(name, scenario, effort)
    return _CLASSES[name]().tuned(scenario, effort)


def check_baselines(names: Iterable[str]) -> None:
    """Refuse an unknown name, before any work is done."""
    for name in names:
        if name not in _CLASSES:
            raise InputError(f"unknown baseline {name!r}. {suggestion(name, _CLASSES)}")
