"""The words for what happened to a unit. A row's meaning is a sum of these bits."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mendgym.data.tables.table import NO, YES, Table
from mendgym.errors import InputError

FAILED, REPLACED, REPAIRED, INSTALLED = 1, 2, 4, 8
REMOVED, CENSORED, RUNNING, IGNORED = 16, 32, 64, 128
FOUND, WAITING = 256, 512  # of a failure: it came unseen, before the row; its order is still open

# Words such as `PM` and `service` are absent: each plant means something else by them.
_USUAL = {
    FAILED: "f, fail, fails, failed, failure, failures, breakdown, broke, broken, dead, died, "
    "death, event, exact, uncensored, corrective, corrective replacement, unplanned replacement, "
    "unscheduled replacement, emergency replacement, failure replacement, ausfall, ausgefallen, "
    "defekt, panne, défaillance, avería, fallo, falla, falha, guasto",
    FAILED | FOUND: "found failed, interval, interval censored",
    FAILED | REPAIRED: "corrective repair, emergency repair, unplanned repair, breakdown repair",
    REPLACED: "replace, replaced, replacement, renew, renewed, renewal, planned replacement, "
    "preventive replacement, preventative replacement, scheduled replacement, austausch, "
    "remplacement, reemplazo, sustitución",
    REPAIRED: "repair, repaired, planned repair, preventive repair, overhaul, overhauled, "
    "refurbished, refurbishment",
    INSTALLED: "install, installed, installation, commission, commissioned, commissioning, new, "
    "einbau, inbetriebnahme, mise en service, instalación",
    REMOVED: "removed, removal, retired, retirement, decommissioned, decommissioning, scrapped, "
    "sold, disposed",
    CENSORED: "s, c, suspended, suspension, censored, right, right censored, survived, survivor, "
    "unfailed, not failed, end, end of observation, zensiert, censuré, censurado",
    RUNNING: "running, still running, in service, operating, working, active, alive, ok, "
    "in betrieb, en service, en servicio",
    IGNORED: "inspect, inspected, inspection, inspektion, inspección",
}

# What a yes means, by the column's name. Published tables use `censor` in both senses.
_SENSE = re.compile(
    "(?P<not>un|not?|non|never)?(?:"
    "(?P<works>censored|zensiert|suspen|survive|survivor|running|inservice|working|alive|active"
    "|operat|intact|still|inuse|inbetrieb|enservic|^ok$)|(?P<either>(?<!li)cens)|"
    "fail|broke|dead|death|died|event|observed|defe[ck]t|ausfall|ausgef|panne|fall[oa]|crack"
    "|outofservice|inactive|inoperat)"
)
_TIED = 5  # rows that share the longest time: more than chance gives, so the test was stopped
_MEANINGS = {
    FAILED: "failure",
    FOUND: "found at an inspection",
    REPLACED: "replacement",
    REPAIRED: "repair",
    INSTALLED: "installation",
    REMOVED: "removal",
    CENSORED: "censored",
    RUNNING: "in service",
    IGNORED: "ignored",
}
_ENDS = (FAILED, FAILED | REPAIRED, FAILED | REPLACED, FAILED | REMOVED)
_MOST_LISTED = 40


def key(word: Any) -> str:
    text = str(word).strip().casefold()
    if re.fullmatch(r"-?\d+([.,]0*)?", text):
        return re.sub(r"[.,]0*$", "", text)
    return re.sub(r"[\W_]", "", text) or text


_KNOWN = {key(word): kind for kind, words in _USUAL.items() for word in words.split(",")}


def own_words(given: Mapping[int, Iterable[Any]]) -> dict[str, int]:
    """The meaning of each word that the user has explained."""
    own: dict[str, int] = {}
    for kind, words in given.items():
        for word in words:
            own[key(word)] = both = own.get(key(word), 0) | kind
            if both != kind and both & ~FOUND not in _ENDS:
                raise InputError(f"the word {word!r} is given two meanings. Keep one.")
    return own


class Words:
    """The column that says what happened, with the user's own words above the usual ones."""

    def __init__(self, table: Table, column: str, own: Mapping[str, int]) -> None:
        self.table, self.column = table, column
        self._typed, self._codes = table.words(column)
        keys = [key(word) for word in self._typed]
        self._own = np.array([word in own for word in keys])
        self._kinds = np.array([own.get(word, _KNOWN.get(word, 0)) for word in keys], np.int64)
        for code, word in enumerate(keys):  # alone, `left` may be a unit that left the fleet
            if word.startswith("leftcens") or (word == "left" and "right" in keys):
                is_failure = own.get(word, FAILED) == FAILED
                self._kinds[code] = FAILED | FOUND if is_failure else own[word]
        self.has_intervals = any(word.startswith("interval") for word in keys)

        # A column of marks leaves its noes empty, and TRUE and FALSE may be T and F.
        no = NO | ({""} if set(keys) < {*YES, ""} - {"1"} else {"f"} if "t" in keys else set())
        self._truths = np.array([(word in YES or word == "t") - (word in no) for word in keys])
        self.is_yes_or_no = bool(self._truths.all())
        self.sense = _SENSE.search(key(column))
        works = self.sense and bool(self.sense["works"]) != bool(self.sense["not"])
        self._set_truths(-1 if works else 1)
        if (stated := self._own & (self._truths != 0)).any():  # one answer settles the other
            first = stated.argmax()
            self._set_truths(self._truths[first] * (1 if self._kinds[first] & FAILED else -1))
        elif any(word.isdigit() and own.get(word) == FAILED for word in keys):
            self._kinds[self._truths > 0] = 0  # where 2 is a failure, 1 is hardly one as well

    def _set_truths(self, failed: int) -> None:
        truths = (self._truths != 0) & ~self._own
        self._kinds[truths] = np.where(self._truths == failed, FAILED, CENSORED)[truths]

    def settle_sense(self, times: np.ndarray) -> None:
        """Refuse a yes that may mean either, unless the longest `times` show where a test ended."""
        longest = times == times.max()
        either = bool(self.sense and self.sense["either"])
        if self._own.any() or (not either and (self.sense or np.ptp(self._truths) == 0)):
            return
        tied = self._truths[self._codes[longest]].mean()
        stopped = abs(tied) > 0.7 and max(_TIED, len(longest) / 10) <= longest.sum() < len(longest)
        if stopped and (either or tied < 0):
            self._set_truths(-np.sign(tied))
            return
        if not (stopped or either) and all(key(word).isdigit() for word in self._typed):
            return  # 1 is a failure by the custom of statistics
        word = self._typed[self._truths.argmax()]
        raise self.table.fault(
            f"in column {self.column!r}, {word!r} could mark a failure or a unit that still works. "
            f"Give --failed-as {word} or --censored-as {word}."
        )

    @property
    def meanings(self) -> np.ndarray:
        """Of each row, with 0 for an unknown word."""
        return self._kinds[self._codes]

    @property
    def share_known(self) -> float:
        return float(np.mean(self.meanings > 0))

    @property
    def tells_of_failures(self) -> bool:
        if self.is_yes_or_no:
            return bool(self.sense)
        failed = zip(self._typed, (self._kinds & FAILED > 0) & (self._truths == 0), strict=True)
        lengths = [len(word) for word, is_failure in failed if is_failure]
        return bool(lengths) and (max(lengths) > 1 or bool(self._kinds.all()))  # F may be female

    def has(self, kinds: int) -> bool:
        return bool((self._kinds & kinds).any())

    def kinds(self, unclear: np.ndarray, flags: str, excused: np.ndarray) -> np.ndarray:
        """Each row's meaning. An unknown word is refused, and so is a usual word on a row where
        it is `unclear`. An `excused` row needs no meaning, and then gives 0.
        """
        kinds = np.where(unclear & ~self._own[self._codes], 0, self.meanings)
        if (unknown := (kinds == 0) & ~excused).any():
            counts = self._counts(unknown)
            listed = [f"{word!r} ({rows:,})" for word, _, rows in counts[:_MOST_LISTED]]
            more = len(counts) - len(listed)
            are_numbers = len(counts) > 2 and all(key(word).isdigit() for word, *_ in counts)
            raise InputError(
                f"{self.table.place(int(unknown.argmax()))}, column {self.column!r}: "
                f"unknown words, with their numbers of rows: {', '.join(listed)}"
                f"{f' and {more:,} more' * (more > 0)}. Say what each means with {flags}."
                + " If they count units, put them in a column 'count', with one row for the "
                "failed and one for the others." * are_numbers
            )
        return kinds

    def sentence(self) -> str:
        """How each word was understood."""
        parts = []
        for word, kind, rows in self._counts(self.meanings > 0)[:_MOST_LISTED]:
            meaning = " and ".join(text for bit, text in _MEANINGS.items() if kind & bit)
            parts.append(f"{word!r} as {meaning} ({rows:,})")
        return f"Column {self.column!r} has {', '.join(parts)}."

    def _counts(self, rows: np.ndarray) -> list[tuple[str, int, int]]:
        """Each word in these rows, its meaning and its count, the commonest first."""
        sizes = np.bincount(self._codes[rows], minlength=len(self._typed))
        found: dict[str, tuple[str, int, int]] = {}
        for code in np.flatnonzero(sizes).tolist():
            typed = self._typed[code]
            word, kind, count = found.get(key(typed), (typed, self._kinds[code], 0))
            found[key(typed)] = word, kind, count + int(sizes[code])
        return sorted(found.values(), key=lambda entry: -entry[2])
