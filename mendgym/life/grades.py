"""Readings that are written as words, such as ok, worn and bad. Each word stands for its rank."""

from collections.abc import Mapping, Sequence

import numpy as np

from mendgym.data.tables import Table
from mendgym.life.words import key

_USUAL = (
    "ok, okay, good, fine, normal, clear, pass, passed, sound, new, excellent, satisfactory, "
    "acceptable, green, gut, i.O., bon, bueno",
    "worn, fair, watch, monitor, marginal, caution, warning, alert, yellow, amber, verschlissen, "
    "usé, desgastado",
    "bad, poor, found, defect, defective, damaged, fail, not ok, nok, alarm, unacceptable, red, "
    "schlecht, n.i.O., mauvais, malo",
    "critical, severe, danger, very poor, very bad, kritisch, critique, crítico",
)
_MOST_WORDS = 30  # a column with more is free text


def ranks_of(own: Sequence[str]) -> dict[str, int]:
    """From 0 for the best. The site's `own` words, best first, take the place of the usual ones."""
    ranked = [[word] for word in own] or [words.split(",") for words in _USUAL]
    return {key(word): rank for rank, words in enumerate(ranked) for word in words}


def ranks_in(table: Table, column: str, ranks: Mapping[str, int]) -> np.ndarray:
    """Of each row, with NaN for a cell that is no grade."""
    cells = table.text(column, optional=True).dictionary_encode()
    typed = cells.dictionary.to_pylist()
    words = {text: ranks.get(key(text), np.nan) for text in typed if text[:1].isalpha()}
    words = words if len(words) <= _MOST_WORDS else {}
    return np.array([words.get(text, np.nan) for text in typed], float)[cells.indices.to_numpy()]


def explained(table: Table, column: str, ranks: np.ndarray) -> str:
    """How the words were understood."""
    rows = np.flatnonzero(ranks >= 0)
    firsts = rows[np.unique(ranks[rows], return_index=True)[1]].tolist()
    meanings = ", ".join(f"{table.cell(row, column)!r} as {ranks[row]:g}" for row in firsts)
    return f"is read as grades: {meanings}"
