"""Policies for the published problems that are not learned."""

from collections.abc import Iterable

from mendgym.errors import InputError, suggestion
from mendgym.problem.published import Published
from mendgym.solvers.hidden.base import HiddenBaseline
from mendgym.solvers.hidden.planner import HiddenPlanner
from mendgym.solvers.hidden.rules import PublishedRule, Threshold, published_numbers

_CLASSES = {own.name: own for own in (HiddenBaseline, PublishedRule, Threshold, HiddenPlanner)}
HIDDEN_BASELINES = tuple(_CLASSES)


def hidden_baseline(name: str) -> HiddenBaseline:
    """The baseline of this name, before it is tuned."""
    check_hidden_baselines([name])
    return _CLASSES[name]()


def check_hidden_baselines(names: Iterable[str]) -> None:
    """Refuse an unknown name, before any work is done."""
    for name in names:
        if name not in _CLASSES:
            hint = suggestion(name, _CLASSES)
            raise InputError(f"{name!r} is no baseline of the published problems. {hint}")


def usual_baselines(problem: Published) -> tuple[str, ...]:
    """All, but `published` only where the source has a rule."""
    has_rule = published_numbers(problem) is not None
    return tuple(name for name in _CLASSES if has_rule or name != PublishedRule.name)
