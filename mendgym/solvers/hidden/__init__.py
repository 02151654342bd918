"""Policies for the published problems that are not learned."""

from mendgym.problem.published import Published
from mendgym.solvers.hidden.base import HiddenBaseline
from mendgym.solvers.hidden.planner import HiddenPlanner
from mendgym.solvers.hidden.rules import PublishedRule, Threshold, published_numbers

CLASSES = {own.name: own for own in (HiddenBaseline, PublishedRule, Threshold, HiddenPlanner)}


def usual_baselines(problem: Published) -> tuple[str, ...]:
    """All, but `published` only where the source has a rule."""
    has_rule = published_numbers(problem) is not None
    return tuple(name for name in CLASSES if has_rule or name != PublishedRule.name)
