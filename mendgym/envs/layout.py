"""Names for the columns of observations and of network inputs."""

import functools
import math
from typing import Any, Self

import numpy as np

from mendgym.problem.scenario import Scenario

# A fleet's blocks of N values, in order. The paper's layout has the first four.
BLOCKS = (
    *("estimate", "spread", "repairs_left", "replacements_left"),
    *("nominal_life", "failed", "last_action"),
)


class Layout:
    """Float32 columns in order. Each name has a width, or `()` for one plain value."""

    def __init__(self, **widths: int | tuple[()]) -> None:
        shapes = {name: () if width == () else (width,) for name, width in widths.items()}
        self.dtype = np.dtype([(name, "f4", shape) for name, shape in shapes.items()])
        self.names = tuple(shapes)
        *starts, self.size = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
        self.starts = np.array([tuple(starts)], [(name, "u8") for name in shapes])
        """One record of where each name begins, for compiled code."""

    @classmethod
    def of(cls, *names: str) -> Self:
        """One plain value for each name."""
        return cls(**dict.fromkeys(names, ()))

    @property
    def columns(self) -> tuple[str, ...]:
        """A name for each column. Those of a wider name are numbered: `stock_0`, `stock_1`."""
        return tuple(
            name + "".join(f"_{k}" for k in place)
            for name in self.names
            for place in np.ndindex(self.dtype[name].shape)
        )

    def __getitem__(self, name: str) -> Any:
        """The name's column, or its slice of columns."""
        start, shape = int(self.starts[name][0]), self.dtype[name].shape
        return slice(start, start + shape[0]) if shape else start

    def named(self, rows: np.ndarray) -> np.ndarray:
        """The rows (..., size) as records. Writing to those changes contiguous float32 rows."""
        return np.ascontiguousarray(rows, np.float32).view(self.dtype)[..., 0]


class TableLayout:
    """A flat observation is a row of `component` for each asset, and then `shared`.

    An action has an entry for each of the `heads`, and its flat mask `heads[k]` values for entry k.
    """

    def __init__(self, n_assets: int, component: Layout, shared: Layout, heads: np.ndarray) -> None:
        self.n_assets, self.component, self.shared, self.heads = n_assets, component, shared, heads
        self._rows, self._end = (n_assets, component.size), n_assets * component.size
        self.size = self._end + shared.size

    def split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        """Views of flat observations as `components` (..., N, columns) and `shared`."""
        rows = observations[..., : self._end].reshape(observations.shape[:-1] + self._rows)
        return {"components": rows, "shared": observations[..., self._end :]}


@functools.lru_cache(64)
def fleet_layout(n_components: int, blocks: int = len(BLOCKS), slots: int = 0) -> Layout:
    """A fleet's flat observation. A block that is not shown is empty."""
    own = {name: n_components * (place < blocks) for place, name in enumerate(BLOCKS)}
    return Layout(**own, slot_days=slots, slot_places=slots, days_left=())


def layout_of(scenario: Scenario) -> Layout:
    """The layout of this scenario's observations."""
    return fleet_layout(scenario.n_components, scenario.blocks, scenario.visible_slots)


def as_rows(scenario: Scenario, observation: np.ndarray) -> np.ndarray:
    """A flat observation as (N, row size)."""
    seen = layout_of(scenario).named(observation)
    own = np.column_stack([seen[name] for name in BLOCKS[: scenario.blocks]])
    shared = np.hstack([seen[name] for name in ("slot_days", "slot_places", "days_left")])
    return np.hstack([own, np.tile(shared, (len(own), 1))])
