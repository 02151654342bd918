"""Policies that are not learned, and the bound. They see what an agent sees, without torch."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mendgym.errors import InputError, suggestion
from mendgym.laws.built_in import other_laws
from mendgym.problem.field import ESTIMATE_DOUBTS, has_doubts, true_laws
from mendgym.problem.protocol import Problem
from mendgym.problem.site import site_of
from mendgym.solvers import hidden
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
BASELINES, EXACT, PRACTICE = tuple(_CLASSES), "exact", "practice"
IN_DOUBT = ("robust", "informed")  # for a plant whose estimates may be wrong
PLANT_BASELINES = (*BASELINES, PRACTICE, *IN_DOUBT)
_UNKNOWN = "unknown baseline {!r}"


class Solvers(NamedTuple):
    """What can play one problem without learning."""

    names: tuple[str, ...]
    tuned: Callable[[str, float], Any]
    """The baseline of a name, tuned with an effort."""
    quick: Callable[[], Any]
    """The line for a training to beat. Tuning it fully could outlast the training."""
    usual: tuple[str, ...] = BASELINES
    has_bound: bool = True
    unknown: str = _UNKNOWN

    def check(self, names: Iterable[str]) -> None:
        """Refuse an unknown name, before any work is done."""
        check_baselines(names, self.names, self.unknown)


def _for_fleet(scenario: Any) -> Solvers:
    return Solvers(BASELINES, lambda name, work: _CLASSES[name]().tuned(scenario, work), Planner)


def _for_plant(plant: Any) -> Solvers:
    from mendgym.solvers.plant import _CLASSES, tuned_baseline

    def tuned(name: str, effort: float) -> Any:
        if name != EXACT:
            return tuned_baseline(name, plant, effort)
        from mendgym.solvers.plant.exact import ExactPolicy

        return ExactPolicy(plant)

    laws = true_laws(plant)
    usual = BASELINES if plant.can_be_planned else BASELINES[: BASELINES.index("planner")]
    quick = _CLASSES[usual[-1]]
    usual += IN_DOUBT * (plant.can_be_planned and has_doubts(plant, ESTIMATE_DOUBTS))
    has_bound = not other_laws(laws) and not site_of(plant).rules[0]["has_modes"]
    has_bound &= not any(asset.mended for asset in plant.assets)
    return Solvers((*_CLASSES, EXACT), tuned, quick, usual, has_bound)


def _for_published(problem: Any) -> Solvers:
    def tuned(name: str, effort: float) -> Any:
        return hidden.CLASSES[name]().tuned(problem, effort)

    quick, usual = functools.partial(tuned, "planner", 0.25), hidden.usual_baselines(problem)
    unknown = "{!r} is no baseline of the published problems"
    return Solvers(tuple(hidden.CLASSES), tuned, quick, usual, False, unknown)


_FAMILIES = {"fleet": _for_fleet, "plant": _for_plant, "published": _for_published}


def solvers_for(problem: Problem) -> Solvers:
    """The baselines of this problem."""
    return _FAMILIES[problem.family](problem)


def make_baseline(name: str, scenario: Problem, *, effort: float = 1.0) -> Any:
    """The named baseline, tuned for the problem. `effort` scales each trial's episodes."""
    (solvers := solvers_for(scenario)).check([name])
    return solvers.tuned(name, effort)


def check_baselines(
    names: Iterable[str], known: tuple[str, ...] = BASELINES, unknown: str = _UNKNOWN
) -> None:
    """Refuse a name that is not among those with which a plan is compared."""
    for name in (name for name in names if name not in known):
        hint = "It solves only tiny plants." if name == EXACT else suggestion(name, known)
        raise InputError(f"{unknown.format(name)}. {hint}")
