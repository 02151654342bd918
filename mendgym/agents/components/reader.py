"""What the component network asks of the reader of a kind of problem.

Shapes: M decisions; N components; K parts. The heads are a gate that opens the step for work, a
job for each component, and an order for each part. Each has four choices, some of them masked.
"""

import copy
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mendgym.agents.ppo.policy import Reader
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.envs.layout import Layout
from mendgym.problem.costs import JOB_NAMES

CHOICES = len(JOB_NAMES)
CLOSED, OPEN = 0, 1


class Inputs(NamedTuple):
    """The network's inputs, as arrays or as tensors. A value is `guesses + scales * learned`."""

    own: Any  # (M, N, OWN) what a component's value may depend on
    context: Any  # (M, N, CONTEXT) what only its choice reads
    shared: Any  # (M, SHARED)
    parts: Any  # (M, K, PART)
    links: Any  # (M, 2, N) each component's group and part, counted from 1; the same in all rows
    guesses: Any  # (M, N + K)
    scales: Any  # (M, N + K)


class ComponentReader(Reader):
    """Turns flat observations into `Inputs`, through a belief."""

    OWN: ClassVar[Layout]
    CONTEXT: ClassVar[Layout]
    SHARED: ClassVar[Layout]
    PART: ClassVar[Layout] = Layout()

    belief: Any

    def __init__(self, problem: Any, n_envs: int) -> None:
        raise NotImplementedError

    def blank(self, decisions: int, n: int, parts: int = 0) -> Inputs:
        """Inputs that are all 0."""
        return Inputs(
            np.zeros((decisions, n, self.OWN.size), np.float32),
            np.zeros((decisions, n, self.CONTEXT.size), np.float32),
            np.zeros((decisions, self.SHARED.size), np.float32),
            np.zeros((decisions, parts, self.PART.size), np.float32),
            np.zeros((decisions, 2, n), np.int16),
            *np.zeros((2, decisions, n + parts), np.float32),
        )

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = copy.copy(self)
        twin.belief = self.belief.copy(rows)
        return twin
