"""Column names, and finding the row that holds them."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from mendgym.data import units
from mendgym.data.tables.periods import period
from mendgym.errors import InputError

SEARCHED_ROWS = 200
_VALUE = re.compile(r"\s*[-+]?[.,]?\d[-+\d\s.,:/'eETZ]*")
_MONEY_UNIT = re.compile(rf"[\s_](?:[kmt]?(?:{units.CURRENCY})|pct|percent|%)$", re.I)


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


def measure(name: str) -> str:
    """The `h` of `Time (h)`."""
    match = units.BRACKETS.search(name)
    return key(match[1]) if match else ""


def stem_key(name: str) -> str:
    """The key without a unit of time, however it is attached: `life_hours` is `life`."""
    return key(units.split_name(name)[0])


def is_named(header: str, name: str, holds: str = "") -> bool:
    """Whether a header is this name, with any unit that suits what the column `holds`."""
    if key(name) in (key(header), bare_key(header)):
        return True
    if holds.startswith(("money", "share")):
        stem = units.PER.split(units.BRACKETS.sub("", header))[0].strip(" _")
        stem = re.sub("(?i)hourly|daily", "", stem) if holds == "money per day" else stem
        return key(_MONEY_UNIT.sub("", stem)) == key(name)
    # `lead` is `lead_days`, but `repair` need not be `repair_hours`.
    is_timed = holds == "days" or (holds == "hours" and units.split_name(header)[1] is not None)
    return is_timed and stem_key(header) == stem_key(name)


def misspelt(header: str, names: Iterable[str], cutoff: float = 0.8) -> str | None:
    """The name of which a header is likely a misspelling, or a change in the order of words."""
    keys = {key(name): name for name in names}
    letters = sorted(key(re.sub(r"[\s_]of[\s_]", "", header, flags=re.I)))
    for form in filter(None, dict.fromkeys((bare_key(header), stem_key(header)))):
        mixed = [known for known in keys if sorted(known) in (letters, sorted(form))]
        for known in mixed + difflib.get_close_matches(form, keys, 3, cutoff):
            if known in mixed or known[0] == form[0] or len(known) > 5:  # a page is no age
                return keys[known]
    return None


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

    def all(self, names: Sequence[str]) -> list[int]:
        """The places of those of the names that the table has."""
        _, keys, bare_keys = self._places
        near = [name for name in names if (own := key(name)) in keys or own in bare_keys]
        return [place for place in map(self, near) if place is not None]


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
            is_words = not any(map(is_value, row)) or _heads_periods(row, [])
            rank = (len(row) == width, count, is_words, filled, position)
            ranks.setdefault(tuple(row), rank)
    if ranks:
        best = max(ranks.values())
        return Header(best[1], best[-1])

    # No name is known, so the header is the last row of words above the values.
    header, least = -1, min(usual_width(rows), 2)
    for position, row in enumerate(rows):
        if sum(map(bool, row)) >= least:
            if _heads_periods(row, rows[header] if header >= 0 else []):
                return Header(0, position)
            if not any(map(is_value, row)):
                header = position
            elif header >= 0:
                break
            else:
                return Header(0, -1)
    return Header(0, header)


def _heads_periods(row: Sequence[str], above: Sequence[str]) -> bool:
    """Whether a row has a wide table's years, dates or ages, with no fuller row of words above."""
    values = [period(cell) for cell in row if is_value(cell)]
    found = [own for own in values if own]
    if len(found) < max(len(values), 2) or sum(map(bool, above)) >= sum(map(bool, row)) - 1:
        return False
    if {own.kind for own in found} in ({"date"}, {"age"}):
        return len(set(found)) == len(found)
    if any(own.kind == "date" for own in found):
        return False
    steps = {float(later.when) - float(own.when) for own, later in pairwise(found)}
    if all(own.kind == "year" for own in found):
        return min(steps) > 0 or max(steps) < 0
    return len(found) > 3 and len(steps) == 1 and min(steps) > 0 and not is_value(row[0])
