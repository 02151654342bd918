"""A table's readings in the order of their units and times, on their way to become histories."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from mendgym.data.tables import Table


@dataclass(frozen=True)
class Readings:
    names: list[str]
    """The units. Each has at least one reading."""
    codes: np.ndarray
    """Each reading's place in `names`."""
    times: np.ndarray
    """float64 or datetime64."""
    rows: np.ndarray
    """Each reading's row of the table."""
    columns: np.ndarray | None = None
    """In a wide table, each reading's place among the periods."""

    @cached_property
    def starts(self) -> np.ndarray:
        return np.searchsorted(self.codes, np.arange(len(self.names)))

    @cached_property
    def ends(self) -> np.ndarray:
        """Each unit's last reading."""
        return np.append(self.starts[1:], len(self.codes)) - 1

    @cached_property
    def same_unit(self) -> np.ndarray:
        """For each reading but the first, whether the one before it is of its unit."""
        return self.codes[1:] == self.codes[:-1]

    @cached_property
    def repeats(self) -> np.ndarray:
        """Whether a reading has the unit and the time of the one before it."""
        return np.append(False, self.same_unit & (self.times[1:] == self.times[:-1]))

    def take(self, index: np.ndarray) -> "Readings":
        columns = None if self.columns is None else self.columns[index]
        return Readings(self.names, self.codes[index], self.times[index], self.rows[index], columns)

    def only(self, keep: np.ndarray) -> "Readings":
        """Without the other readings, and without the units that are left with none."""
        part = self.take(keep)
        left, codes = np.unique(part.codes, return_inverse=True)
        return replace(part, names=[self.names[code] for code in left], codes=codes)

    def by_unit(self) -> "Readings":
        """Each unit's readings together, in the order that they had."""
        if (self.codes[1:] >= self.codes[:-1]).all():
            return self
        small = self.codes.astype(np.min_scalar_type(len(self.names)))
        return self.take(np.argsort(small, kind="stable"))

    def by_time(self) -> "Readings":
        """Call it after `by_unit`. Unit by unit, the cost is linear in the rows."""
        if not (self.same_unit & (self.times[1:] < self.times[:-1])).any():
            return self
        order = np.empty(len(self.codes), np.int64)
        for start, stop in pairwise([*self.starts.tolist(), len(order)]):
            order[start:stop] = start + self.times[start:stop].argsort()
        columns = None if self.columns is None else self.columns[order]
        return Readings(self.names, self.codes, self.times[order], self.rows[order], columns)

    def split(self, begins: np.ndarray) -> "Readings":
        """With a new life at each marked reading. A unit's latest life keeps its name."""
        firsts = begins | np.append(True, ~self.same_unit)
        lives = np.bincount(self.codes[firsts]).tolist()
        names = [
            name if life == count else f"{name} (life {life})"
            for name, count in zip(self.names, lives, strict=True)
            for life in range(1, count + 1)
        ]
        return replace(self, names=names, codes=firsts.cumsum() - 1)


def merge_repeats(
    table: Table, readings: Readings, values: np.ndarray, columns: list[list[str]], time: str
) -> tuple[Readings, np.ndarray]:
    """One reading for each unit and time, if the rows that share them do not disagree.

    `columns` names each column of `values` in the table, for each period of a wide one.
    """
    repeats, rows = readings.repeats, readings.rows
    starts = np.flatnonzero(~repeats)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for group, index in np.argwhere(low < high)[:1]:
        start, names = starts[group], columns[index]
        first, second = sorted(
            int(rows[start + np.argmax(values[start:, index] == bound[group, index])])
            for bound in (low, high)
        )
        name = names[0 if readings.columns is None else readings.columns[start] % len(names)]
        when = f" at {time} {table.cell(first, time)}" if time else ""
        words = (other for other in table.unused if not table.holds_numbers(other))
        key = next((k for k in words if table.cell(first, k) != table.cell(second, k)), None)
        hint = f" If {key!r} is part of the unit's name, give --unit for each part." if key else ""
        if key and re.search("(?i)date|time", key):
            hint = f" To go by {key!r}, give it as --time."
        raise table.rows_error(
            first,
            second,
            f"one unit has two values of {name!r}{when} ({table.cell(first, name)} and "
            f"{table.cell(second, name)}). Remove one row, or correct its unit or time.{hint}",
        )
    return readings.take(~repeats), low


def note_repeats(table: Table, readings: Readings) -> None:
    at = int(readings.repeats.argmax())
    table.notes.append(
        f"{table.places(*readings.rows[at - 1 : at + 1])}: have the same unit and time and do not "
        f"disagree, so they are read as one row ({readings.repeats.sum()} merged in all)."
    )
