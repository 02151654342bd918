"""Column names, and finding the row that holds them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from mendgym.data import units
from mendgym.errors import InputError

SEARCHED_ROWS = 200
_VALUE = re.compile(r"\s*[-+]?[.,]?\d[-+\d\s.,:/'eETZ]*")


class Header(NamedTuple):
    known: int
    """How many of its cells are names that the caller looks for."""
    row: int
    """Its position, or -1 if the table starts without one."""


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without case, spaces and punctuation: `RUL mean ` and `rul_mean` are one."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(maxsize=4096)
def bare_key(name: str) -> str:
    """The key without a unit of measure: `Time (h)` is `time`."""
    return key(units.BRACKETS.sub("", name))


def stem_key(name: str) -> str:
    """The key without a unit of time, however it is attached: `life_hours` is `life`."""
    return key(units.split_name(name)[0])


class Lookup:
    """Finds a column whatever the case, the spacing and the unit in brackets of its name."""

    def __init__(self, names: Sequence[str], source: str) -> None:
        self._source = source
        self._places: list[dict[str, list[int]]] = [{}, {}, {}]
        for index, name in enumerate(names):
            for places, form in zip(self._places, (name, key(name), bare_key(name)), strict=True):
                places.setdefault(form, []).append(index)

    def __call__(self, name: str) -> int | None:
        typed, keys, bare_keys = self._places
        found = typed.get(name, [])
        if len(key(name)) > 1:  # one letter must match exactly: t is a time, and T a temperature
            found = found or keys.get(key(name)) or bare_keys.get(key(name), [])
        if len(found) > 1:
            raise InputError(
                f"{self._source}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f"{name!r}. Rename or remove one."
            )
        return found[0] if found else None


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a duration."""
    number = _VALUE.match(cell)
    if number is None or number.end() == len(cell):
        return bool(number)
    return bool(units.named(cell[number.end() :]) or units.amount(cell))


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of cells in a row. A tie goes to the lower rows, below any title."""
    widths = Counter(len(row) for row in reversed(rows) if any(row))
    return max(widths, key=widths.__getitem__, default=0)


def find_header(rows: Sequence[Sequence[str]], known: Collection[str], width: int = 0) -> Header:
    """The row with the most `known` keys, best of all one with `width` cells."""
    ranks: dict[tuple[str, ...], tuple[int, ...]] = {}
    for position, row in enumerate(rows):
        words = [cell for cell in row if cell and not cell[0].isdigit()]
        count = len({bare_key(c) for c in words if bare_key(c) in known or stem_key(c) in known})
        if count and (filled := sum(map(bool, row))) > 1:
            rank = (len(row) == width, count, not any(map(is_value, row)), filled, position)
            ranks.setdefault(tuple(row), rank)
    if ranks:
        best = max(ranks.values())
        return Header(best[1], best[-1])

    # No name is known, so the header is the last row of words above the values.
    header, least = -1, min(usual_width(rows), 2)
    for position, row in enumerate(rows):
        if sum(map(bool, row)) >= least:
            if not any(map(is_value, row)):
                header = position
            elif header >= 0:
                break
            else:
                return Header(0, -1)
    return Header(0, header)
