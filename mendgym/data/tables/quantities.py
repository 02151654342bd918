"""Cells that carry their own unit, such as `3 weeks`, `€ 1,200` or `10 %`."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from mendgym.data import units
from mendgym.data.tables import numbers
from mendgym.data.tables.sheet import ELAPSED, distinct, is_text

IsUnit = Callable[[str], Any]

_NUMBER_AND_UNIT = re.compile(
    rf"(?P<before>{units.CURRENCY})?\s*"
    r"(?P<number>[-+−]?[\d.,][\d.,' \u00a0\u202f]*+(?:[eE][-+]?\d+)?)(?P<after>.*)"
)
_REMARK = re.compile(
    r"[-–#1]?|mean|std|sd|avg|average|nominal|design|rated|total|(when )?new|est\.?|estimated?"
    r"|expected|approx\.?|optional|required|number|float|int|numeric",
    re.IGNORECASE,
)


def split(text: pa.Array, is_unit: IsUnit) -> tuple[pa.Array, np.ndarray, pa.Array]:
    """Each cell's number as text, its value if it has parts such as `2 d 4 h`, and its unit."""
    cells, codes = distinct(text)
    bare, sums, labels = zip(*(_split(cell, is_unit) for cell in cells), strict=True)
    return pa.array(bare).take(codes), np.array(sums)[codes], pa.array(labels).take(codes)


def _split(cell: str, is_unit: IsUnit) -> tuple[str, float, str]:
    parts = _NUMBER_AND_UNIT.fullmatch(cell)
    if parts and is_unit(label := f"{parts['before'] or ''}{parts['after']}".strip()):
        return parts["number"].strip(), np.nan, label
    if (amount := units.amount(cell)) and is_unit(amount[1]):
        return "", amount[0], ELAPSED if amount[1] == "days" and ":" in cell else amount[1]
    return cell, np.nan, ""


def usual_unit(column: pa.Array) -> str | None:
    """The commonest unit of time in the first cells."""
    cells = numbers.without_gaps(column).to_pylist() if is_text(column) else []
    found = Counter(filter(None, (units.named(_split(cell, units.named)[2]) for cell in cells)))
    return max(found, key=found.__getitem__, default=None)


def is_remark(text: str) -> bool:
    """Whether this is known to stand where a unit would, and to be none."""
    return bool(_REMARK.fullmatch(text.strip("()[] ")))
