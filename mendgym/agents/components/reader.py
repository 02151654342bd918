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
# What a memory predicts. An event is 1 if it came, −1 if it did not, and 0 if it could not.
# `unmoved` is what the reading would be if it had repeated the last one.
OUTCOME = Layout(reading=(), is_read=(), unmoved=(), events=2)


class Inputs(NamedTuple):
    """The network's inputs, as arrays or as tensors. A value is `guesses + scales * learned`."""

    own: Any  # (M, N, OWN) what a component's value may depend on
    context: Any  # (M, N, CONTEXT) what only its choice reads
    shared: Any  # (M, SHARED)
    parts: Any  # (M, K, PART)
    links: Any  # (M, 3, N) each component's group and part, from 1, and type; alike in all rows
    guesses: Any  # (M, N + K)
    scales: Any  # (M, N + K)
    past: Any  # (M, N, GIVEN + NEWS + OUTCOME) what only a `Memory` reads
    fees: Any  # (M, N) a job's share of the visits that others need too; known afterwards
    truth: Any  # (M, N, TRUTH) what only the critic reads; 0 outside training


class ComponentReader(Reader):
    """Turns flat observations into `Inputs`.

    A reader that gives the network no belief has a `GIVEN`: what was known before this step's
    `NEWS`, such as the last job. The network's `Memory` then takes the belief's place.
    """

    OWN: ClassVar[Layout]
    CONTEXT: ClassVar[Layout]
    SHARED: ClassVar[Layout]
    PART = GIVEN = NEWS = TRUTH = Layout()

    belief: Any
    is_noisy: np.ndarray
    """(N,) without a belief: whether an asset's readings are stated to have an error."""

    def __init__(self, problem: Any, n_envs: int) -> None:
        raise NotImplementedError

    def whole_belief(self) -> Any:
        """The belief, with all that a plan's charts need. Ask before the first step."""
        return self.belief

    def blank(self, decisions: int, n: int, parts: int = 0) -> Inputs:
        """Inputs that are all 0."""
        past = self.GIVEN.size and self.GIVEN.size + self.NEWS.size + OUTCOME.size
        return Inputs(
            np.zeros((decisions, n, self.OWN.size), np.float32),
            np.zeros((decisions, n, self.CONTEXT.size), np.float32),
            np.zeros((decisions, self.SHARED.size), np.float32),
            np.zeros((decisions, parts, self.PART.size), np.float32),
            np.zeros((decisions, 3, n), np.int16),
            np.zeros((decisions, n + parts), np.float32),
            np.zeros((decisions, n + parts), np.float32),
            np.zeros((decisions, n, past), np.float32),
            np.zeros((decisions, n), np.float32),
            np.zeros((decisions, n, self.TRUTH.size), np.float32),
        )

    @staticmethod
    def value_loss(errors: Any) -> Any:
        """The critic's loss, from a tensor (M, N + K)."""
        return errors.square().mean()

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = copy.copy(self)
        twin.belief = self.belief.copy(rows)
        return twin


def fill(rows: np.ndarray, layout: Layout, **columns: Any) -> None:
    """Write these columns, by name, into rows (..., layout.size)."""
    records = rows.view(layout.dtype)[..., 0]
    for name, values in columns.items():
        records[name] = values
