"""A reader that knows only an environment's spaces, and what a few random episodes showed."""

import copy
from typing import Any, ClassVar, Self

import numpy as np

from mendgym.agents.components.reader import CHOICES, OPEN, ComponentReader
from mendgym.agents.ppo.policy import Reading
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.envs.layout import BLOCKS, Layout
from mendgym.envs.plant_layout import COUNTS, links_in

_LEAST_SPREAD = 0.02  # of a column's root, so that one which is nearly constant stays small


class RowsReader(ComponentReader):
    """The network sees each component's row and its change, and learns what the columns mean.

    Use `fitted_to`. The heads past the components' are a plant's orders, of up to three units. Each
    sees the counts of its own part, and the rows show which components share a group or a part.
    """

    heads: ClassVar[np.ndarray]
    n_components: ClassVar[int]
    links: ClassVar[np.ndarray | int]
    scalings: ClassVar[list[tuple[np.ndarray, np.ndarray]]]
    """The mean and the spread of each column of the rows, of their changes, and of `shared`."""
    scales: ClassVar[np.ndarray]
    unit: ClassVar[float]

    @classmethod
    def fitted_to(cls, heads: np.ndarray, seen: list[Any], returns: np.ndarray) -> type[Self]:
        """For these batches of observations in a row, whose heads had the `returns` (B, heads)."""
        parts = [_split(batch, len(heads)) for batch in seen]
        rows, shared = (np.array(own) for own in zip(*parts, strict=True))
        n, width = rows.shape[2:]
        columns = [own.reshape(-1, width) for own in (rows, np.diff(rows, axis=0))]
        columns.append(np.concatenate(shared))
        sizes = np.sqrt(np.mean(returns**2, axis=0)) + 1e-9
        fields = {
            "OWN": Layout(row=width),
            "GIVEN": Layout(change=width),
            "NEWS": Layout(change_since_decision=width),
            "CONTEXT": Layout(legal=CHOICES - 1, place=n),
            "SHARED": Layout(shared=shared.shape[2]),
            "PART": Layout(place=len(heads) - n, counts=len(COUNTS) * (len(heads) > n)),
            "heads": heads,
            "n_components": n,
            "links": links_in(seen[0]["components"][0]) if len(heads) > n else 0,
            "scalings": [(own.mean(axis=0), own.std(axis=0) + _LEAST_SPREAD) for own in columns],
            "scales": np.maximum(sizes / sizes[:n].mean(), 0.1),
            "unit": float(sizes[:n].mean()),
        }
        return type(cls.__name__, (cls,), fields)

    def __init__(self, problem: Any, n_envs: int) -> None:
        self.last = np.zeros((n_envs, self.n_components, self.OWN.size), np.float32)
        self.last_decided = self.last.copy()
        self.exists = np.arange(max(CHOICES, self.heads.max())) < self.heads[:, None]

    def read(self, observations: Any, masks: np.ndarray | None, starts: np.ndarray) -> Reading:
        """Take in a step. It is a decision where the masks allow anything but holding."""
        (table, shared), n = _split(observations, len(self.heads)), self.n_components
        allowed = np.tile(self.exists, (len(table), 1, 1))
        if masks is not None:
            allowed[:, self.exists] = masks.reshape(len(table), -1)
        self.last[starts] = self.last_decided[starts] = table[starts]
        rows = np.flatnonzero(allowed[..., 1:].any(axis=(1, 2)))
        legal = np.zeros((len(rows), 1 + len(self.heads), CHOICES), bool)
        legal[:, 1:], legal[:, 0, 0] = allowed[rows, :, :CHOICES], True
        legal[:, 0, OPEN] = legal[:, 1 : 1 + n, 1:].any(axis=(1, 2))
        inputs, now = self.blank(len(rows), n, k := len(self.heads) - n), table[rows]
        of_rows, of_changes, of_shared = self.scalings
        inputs.own[:], inputs.shared[:] = _scaled(now, of_rows), _scaled(shared[rows], of_shared)
        for place, before in enumerate((self.last, self.last_decided)):
            columns = slice(place * self.OWN.size, (place + 1) * self.OWN.size)
            inputs.past[..., columns] = _scaled(now - before[rows], of_changes)
        inputs.context[..., self.CONTEXT["legal"]] = legal[:, 1 : 1 + n, 1:]
        inputs.context[..., self.CONTEXT["place"]] = np.eye(n)
        inputs.scales[:], inputs.links[:, :2] = self.scales, self.links
        if k:  # `shared` ends with each part's counts
            counts = shared[rows, -len(COUNTS) * k :].reshape(-1, len(COUNTS), k).swapaxes(1, 2)
            inputs.parts[..., self.PART["place"]] = np.eye(k)
            inputs.parts[..., self.PART["counts"]] = 2 * np.arcsinh(2 * counts) - 2
        self.last, self.last_decided[rows] = table, now
        return Reading(rows, inputs, legal)

    def actions(self, reading: Reading, choices: np.ndarray) -> np.ndarray:
        """The jobs if the gate is open, and the orders."""
        actions = np.zeros((len(self.last), len(self.heads)), np.int64)
        actions[reading.rows] = choices[:, 1:]
        actions[reading.rows, : self.n_components] *= choices[:, :1]
        return actions

    def credit(self, env: Any, rewards: np.ndarray) -> np.ndarray:
        """Each head's part of the reward."""
        return env.component_rewards() / self.unit

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = copy.copy(self)
        twin.last, twin.last_decided = self.last[rows].copy(), self.last_decided[rows].copy()
        return twin


def _split(observations: Any, heads: int) -> tuple[np.ndarray, np.ndarray]:
    """The roots of the rows and of the shared columns. Small chances and lives matter most."""
    if isinstance(observations, dict):
        rows = observations["components"]
        shared = observations.get("shared", np.zeros((len(rows), 1), np.float32))
    else:  # a fleet's blocks
        blocks, shared = np.hsplit(observations, [len(BLOCKS) * heads])
        rows = blocks.reshape(len(blocks), -1, heads).swapaxes(1, 2)
    return np.sqrt(rows), np.sqrt(shared)


def _scaled(values: np.ndarray, scaling: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.arcsinh((values - scaling[0]) / scaling[1])
