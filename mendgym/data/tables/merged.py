"""Merged cells. A workbook holds their value once, and its user sees it in each of them."""

from collections import Counter
from collections.abc import Collection
from typing import Any

from mendgym.data import units
from mendgym.data.tables.grids import Range
from mendgym.data.tables.headers import bare_key, is_value, key, stem_key
from mendgym.data.tables.periods import period
from mendgym.data.tables.sheet import cell_text


def spread(
    rows: list[list[Any]],
    ranges: list[Range],
    names: list[str],
    header: int,
    known: Collection[str],
) -> tuple[list[str], int]:
    """Fill in `rows`. Returns the columns' names, and the last row of a header of two."""
    height, width = len(rows), len(names)
    ranges = [
        ((top, left), (min(bottom, height - 1), min(right, width - 1)))
        for (top, left), (bottom, right) in ranges
        if top < height and left < width and rows[top][left] != ""
    ]
    if header >= 0:
        names, header = _names(rows, ranges, names, header, known)
    room = height * width  # sound ranges do not overlap
    for (top, left), (bottom, right) in ranges:
        value = rows[top][left]
        # A remark across a row is no value of each column, but a unit is.
        right = right if isinstance(value, str) and units.named(value) else left
        room -= max(bottom - top + 1, 0) * max(right - left + 1, 1)
        if top > header and room >= 0:
            for row in rows[top : bottom + 1]:
                if row.count("") < width:
                    row[left : right + 1] = [value] * len(row[left : right + 1])
    return names, header


def _names(
    rows: list[list[Any]],
    ranges: list[Range],
    names: list[str],
    header: int,
    known: Collection[str],
) -> tuple[list[str], int]:
    """`RUL` over `mean` and `std` gives `RUL mean` and `RUL std`."""
    across = any(top == header and left < right for (top, left), (_, right) in ranges)
    down = any(top == header < bottom for (top, _), (bottom, _) in ranges)
    below = [cell_text(cell).strip() for cell in rows[header + 1]] if header + 1 < len(rows) else []
    has_subheadings = across and any(below) and (down or not any(map(is_value, below)))
    above, groups = [""] * len(names), [""] * len(names)
    if has_subheadings:
        above, names, header = names, below, header + 1
    for (top, left), (bottom, right) in ranges:
        text = cell_text(rows[top][left]).strip()
        if top < header <= bottom:
            names[left] = text
        elif bottom == header - 1 and 0 < right - left < len(names) - 1:
            groups[left : right + 1] = [text] * (right - left + 1)
    counts = Counter(map(key, names))
    joined = []
    for over, group, name in zip(above, groups, names, strict=True):
        both = f"{group} {name}".strip()
        if bracket := units.BRACKETS.search(group):
            both = f"{group[: bracket.start()].strip()} {name} {bracket[0]}"
        is_needed = counts[key(name)] > 1 or stem_key(both) in known or bare_key(both) in known
        is_vague = has_subheadings and bare_key(name) not in known and not period(name)
        if group and (is_needed or is_vague):
            name = both
        elif over and not group and over != name:
            name = f"{over} [{name.strip('()[]')}]" if name else over
        joined.append(name)
    return joined, header
