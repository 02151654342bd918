"""The words for what happened to a unit. A row's meaning is a sum of these bits."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym.errors import InputError

if TYPE_CHECKING:
    from mendgym.data.tables import Table

FAILED, REPLACED, REPAIRED, INSTALLED = 1, 2, 4, 8
REMOVED, CENSORED, RUNNING, IGNORED = 16, 32, 64, 128

_YES, _NO = "1, true, yes, y, x", "0, false, no, n"
# Words such as `PM` and `service` are absent: each plant means something else by them.
_USUAL = {
    FAILED: "f, fail, fails, failed, failure, failures, breakdown, broke, broken, dead, died, "
    "corrective, corrective replacement, unplanned replacement, unscheduled replacement, "
    "emergency replacement, failure replacement",
    FAILED | REPAIRED: "corrective repair, emergency repair, unplanned repair, breakdown repair",
    REPLACED: "replace, replaced, replacement, renew, renewed, renewal, planned replacement, "
    "preventive replacement, preventative replacement, scheduled replacement",
    REPAIRED: "repair, repaired, planned repair, preventive repair, overhaul, overhauled, "
    "refurbished, refurbishment",
    INSTALLED: "install, installed, installation, commission, commissioned, commissioning, new",
    REMOVED: "removed, removal, retired, retirement, decommissioned, decommissioning, scrapped",
    CENSORED: "s, c, suspended, suspension, censored, right censored, survived, survivor, unfailed",
    RUNNING: "running, still running, in service, operating, working, active, alive, ok",
    IGNORED: "inspect, inspected, inspection",
}
_MEANINGS = {
    FAILED: "failure",
    REPLACED: "replacement",
    REPAIRED: "repair",
    INSTALLED: "installation",
    REMOVED: "removal",
    CENSORED: "censored",
    RUNNING: "in service",
    IGNORED: "ignored",
}
_MOST_LISTED = 40


def _key(word: Any) -> str:
    text = str(word).strip().casefold()
    if re.fullmatch(r"-?\d+([.,]0*)?", text):
        return re.sub(r"[.,]0*$", "", text)
    return re.sub(r"[\W_]", "", text) or text


def _keys(words: str) -> list[str]:
    return [_key(word) for word in words.split(",")]


class Words:
    """The column that says what happened, with the user's own words above the usual ones."""

    def __init__(self, table: "Table", column: str, own: Mapping[int, Iterable[Any]]) -> None:
        self.table, self.column = table, column
        coded = table.text(column).dictionary_encode()
        self._typed, self._codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        self._own: dict[str, int] = {}
        for kind, words in own.items():
            for word in words:
                both = self._own.get(_key(word), 0) | kind
                if both not in (kind, FAILED | REPAIRED, FAILED | REPLACED, FAILED | REMOVED):
                    raise InputError(f"the word {word!r} is given two meanings. Keep one.")
                self._own[_key(word)] = both

        known = {key: kind for kind, words in _USUAL.items() for key in _keys(words)}
        survives = re.match("(is|right)?(censor|suspen|surviv|running|inservice)", _key(column))
        yes, no = (CENSORED, FAILED) if survives else (FAILED, CENSORED)
        for kind, words in ((yes, _YES), (no, _NO)):
            # Where the user says that 2 is a failure, 1 is hardly one as well.
            if not any(key.isdigit() and kind == FAILED == own for key, own in self._own.items()):
                known |= dict.fromkeys(_keys(words), kind)
        known |= self._own
        self._kinds = np.array([known.get(_key(word), 0) for word in self._typed], np.int64)

    @property
    def share_known(self) -> float:
        return float(np.mean(self._kinds[self._codes] > 0))

    def has(self, kinds: int) -> bool:
        return bool((self._kinds & kinds).any())

    def kinds(self, unclear: int, flags: str, excused: np.ndarray | bool = False) -> np.ndarray:
        """Each row's meaning. An unknown word is refused, and so is one whose usual meaning is
        `unclear` in this form of file. An `excused` row may be empty, and then gives 0.
        """
        own = np.array([_key(word) in self._own for word in self._typed])
        kinds = np.where((self._kinds == unclear) & ~own, 0, self._kinds)[self._codes]
        empty = np.array([not word for word in self._typed])[self._codes]
        if (unknown := (kinds == 0) & ~(empty & excused)).any():
            counts = self._counts(unknown)
            listed = [f"{word!r} ({rows:,})" for word, _, rows in counts[:_MOST_LISTED]]
            more = len(counts) - len(listed)
            raise InputError(
                f"{self.table.place(int(unknown.argmax()))}, column {self.column!r}: "
                f"unknown words, with their numbers of rows: {', '.join(listed)}"
                f"{f' and {more:,} more' * (more > 0)}. Say what each means with {flags}."
            )
        return kinds

    def sentence(self) -> str:
        """How each word was understood."""
        parts = []
        for word, kind, rows in self._counts(self._kinds[self._codes] > 0)[:_MOST_LISTED]:
            meaning = " and ".join(text for bit, text in _MEANINGS.items() if kind & bit)
            parts.append(f"{word!r} as {meaning} ({rows:,})")
        return f"Column {self.column!r} is read as follows (rows in brackets): {', '.join(parts)}."

    def _counts(self, rows: np.ndarray) -> list[tuple[str, int, int]]:
        """Each word in these rows, its meaning and its count, the commonest first."""
        sizes = np.bincount(self._codes[rows], minlength=len(self._typed))
        found: dict[str, tuple[str, int, int]] = {}
        for code in np.flatnonzero(sizes).tolist():
            typed = self._typed[code]
            word, kind, count = found.get(_key(typed), (typed, self._kinds[code], 0))
            found[_key(typed)] = word, kind, count + int(sizes[code])
        return sorted(found.values(), key=lambda entry: -entry[2])
