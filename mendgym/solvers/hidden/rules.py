"""The rule of thumb of the published problems, with the sources' numbers and with ours."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mendgym.errors import InputError
from mendgym.problem.costs import INSPECT, REPLACE
from mendgym.problem.hidden import JOBS
from mendgym.problem.published import Cracks, Published
from mendgym.solvers.hidden.base import HiddenBaseline

# `every`, `count` and `reading`, by the number of components and `needed`.
_K_OUT_OF_N = {(4, 1): (3, 1, 1), (4, 2): (1, 2, 2), (4, 3): (1, 4, 2), (4, 4): (1, 4, 1)}
_CRACKS = {
    **{(3, 2): (10, 2, 1), (5, 4): (10, 5, 1), (10, 9): (8, 10, 1)},
    **{(50, 48): (10, 50, 1), (100, 95): (16, 100, 1)},
}
_CAMPAIGNS = _CRACKS | {(3, 2): (15, 3, 1), (50, 48): (8, 50, 1)}
# For correlated cracks the source gives only the costs. These numbers reach them.
_CORRELATED = _CRACKS | {(3, 2): (15, 3, 1), (100, 95): (16, 90, 1)}
_BY_CORRELATED_AND_CAMPAIGN = (
    (_CRACKS, _CAMPAIGNS),
    (_CORRELATED | {(10, 9): (6, 8, 1)}, _CORRELATED),
)


class Threshold(HiddenBaseline):
    """On step `first` and then `every` so many, inspect the `count` likeliest to be failed.

    Replace on the step after a reading of at least `reading`. A chosen component that is due for
    replacement is replaced instead. Ties go to the lowest number.
    """

    name = "threshold"

    def decide(self) -> np.ndarray:
        actions, belief, rule = super().decide(), self.belief, self.settings
        if self.step >= rule["first"] and (self.step - rule["first"]) % rule["every"] == 0:
            chosen = np.argsort(-belief.chances[..., -1], axis=1, kind="stable")[:, : rule["count"]]
            np.put_along_axis(actions, chosen, JOBS.index(INSPECT), axis=1)
        actions[belief.readings >= rule["reading"]] = JOBS.index(REPLACE)
        return actions

    def variants(self, problem: Published) -> Sequence[dict[str, Any]]:
        n, readings = problem.n_components, range(1, len(problem.reading_names))
        counts = sorted({int(np.ceil(share * n)) for share in (0.25, 0.5, 0.75, 1)})
        gaps = [gap for gap in (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16) if gap <= problem.horizon]
        return [
            {"first": first, "every": every, "count": count, "reading": reading}
            for every, count, reading in itertools.product(gaps, counts, readings)
            for first in sorted({0, every // 2, every, 3 * every // 2})
        ]


class PublishedRule(Threshold):
    """That rule with the source's numbers. It never inspects on step 0."""

    name = "published"

    def variants(self, problem: Published) -> Sequence[dict[str, Any]]:
        if (numbers := published_numbers(problem)) is None:
            raise InputError(
                f"published: the source has no rule for {problem.needed} of "
                f"{problem.n_components} components. Use threshold, which is tuned for any size."
            )
        every, count, reading = numbers
        return [{"first": every, "every": every, "count": count, "reading": reading}]


def published_numbers(problem: Published) -> tuple[int, int, int] | None:
    """The source's `every`, `count` and `reading`, if it has any for this size."""
    known = _K_OUT_OF_N
    if isinstance(problem, Cracks):
        known = _BY_CORRELATED_AND_CAMPAIGN[problem.correlated][problem.campaign]
    return known.get((problem.n_components, problem.needed))
