"""Cells that carry their own unit, such as `3 weeks`, and headers that carry an unknown one."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data import units
from mendgym.data.tables import numbers
from mendgym.data.tables.sheet import is_text, mask

_NUMBER_AND_WORD = (
    r"^(?P<number>[-+−]?[\d.,][\d.,' \x{a0}\x{202f}]*(?:[eE][-+]?\d+)?)(?P<word>\D+)$"
)
_REMARK = re.compile(
    r"[-–#1]?|mean|std|sd|avg|average|nominal|design|rated|total|(when )?new|est\.?|estimated?"
    r"|expected|approx\.?|optional|required|number|float|int|numeric",
    re.IGNORECASE,
)


class Cells(NamedTuple):
    numbers: pa.Array
    """The text without its units."""
    sums: np.ndarray
    """The value of a cell of several parts, such as `2 d 4 h`, and NaN for other cells."""
    units: list[str | None]
    codes: np.ndarray
    """Each cell's place in `units`."""


def split(column: pa.Array) -> Cells | None:
    """The cells' numbers and units, or None if no cell has a unit."""
    if not is_text(column) or not numbers.holds_words(column):
        return None
    coded = column.dictionary_encode()
    cells, rows = coded.dictionary, coded.indices.to_numpy()
    parts = pc.extract_regex(cells, _NUMBER_AND_WORD)
    words = pc.if_else(parts.is_valid(), parts.field("word"), "").dictionary_encode()
    found = [units.named(word) for word in words.dictionary.to_pylist()]
    codes = words.indices.to_numpy().astype(np.int64)
    simple = np.array([unit is not None for unit in found])[codes]
    sums = np.full(len(cells), np.nan)
    others = np.flatnonzero(~simple & mask(pc.match_substring_regex(cells, r"\d:|\d\s*\pL")))
    for code, cell in zip(others.tolist(), cells.take(others).to_pylist(), strict=True):
        if amount := units.amount(cell):
            found += [amount[1]] * (amount[1] not in found)
            sums[code], codes[code] = amount[0], found.index(amount[1])
    if not any(found):
        return None
    text = pc.if_else(simple, pc.utf8_trim_whitespace(parts.field("number")), cells)
    text = pc.if_else(np.isnan(sums), text, "")
    return Cells(text.take(rows), sums[rows], found, codes[rows])


def usual_unit(column: pa.Array) -> str | None:
    """The commonest unit in the first cells."""
    cells = split(numbers.without_gaps(column)) if is_text(column) else None
    if cells is None:
        return None
    counts = np.bincount(cells.codes, minlength=len(cells.units))
    return cells.units[int(np.argmax(counts * np.array([bool(unit) for unit in cells.units])))]


def unknown_unit(name: str, below: str | None) -> tuple[str, bool]:
    """What stands where a unit would, and whether it is surely meant as one."""
    bracket = units.BRACKETS.search(name)
    text = (below or (bracket[1] if bracket else "")).strip("()[] ")
    if _REMARK.fullmatch(text) or units.named(text):
        return "", False
    return text, bool(below) or name.endswith("]") or len(text) == 1
