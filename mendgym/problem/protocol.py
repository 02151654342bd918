"""What every layer may ask of a problem, be it a fleet, a plant or a published one."""

import hashlib
from collections.abc import Iterable
from typing import Any, Protocol, Self

import numpy as np

Arrays = dict[str, np.ndarray]


class Problem(Protocol):
    """A `Scenario`, a `Plant` or a `Published`.

    What a later layer does with a problem stands in that layer's table, under its `family`.
    """

    @property
    def family(self) -> str:
        """One of fleet, plant and published."""

    @property
    def env_id(self) -> str:
        """The environment that plays it, unless another is named."""

    @property
    def n_components(self) -> int:
        """The number of components or assets."""

    def sorted(self) -> Self:
        """The same problem, in a form that does not depend on the order of its tables' rows."""

    def pack(self) -> tuple[Any, Arrays]:
        """JSON values and arrays, to be saved with what was trained on it."""

    def outline(self) -> dict[str, Any]:
        """Its settings as JSON values, with a checksum in place of its data."""


def checksum(arrays: Iterable[np.ndarray]) -> str:
    """A hash of the arrays' shapes and contents."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()
