"""Numbers written as text, with either decimal mark and with thousands separators."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data.tables.sheet import UNSAVED, mask

_GAP_WORDS = ("NA", "N/A", "#N/A", "NaN", "null", "None", "<NA>", "n.a.", "#NV", "missing")
GAPS = pa.array(
    {form(word) for word in _GAP_WORDS for form in (str, str.lower, str.upper, str.title)}
    | {"", "-", "--", "–", "—", "?"}
)
_ERRORS = "DIV/0! VALUE! REF! NUM! NAME? NULL! SPILL! CALC! FIELD! BLOCKED! CONNECT! BUSY! UNKNOWN!"
_ERRORS += " GETTING_DATA ERROR! WERT! BEZUG! ZAHL! VALEUR! NOMBRE!"
SPREADSHEET_ERRORS = pa.array([f"#{error}" for error in _ERRORS.split()])
DOUBTFUL = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is a thousand times 1,234

_SPACERS = " '\u2019\u00a0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
# A number has one kind of thousands separator, so the comma of 1 000,648 is its decimal mark.
_PATTERNS = {
    mark: rf"^[-+−]?((\d+|[1-9]\d{{0,2}}(([{other}]\d{{3}})+|([{_SPACERS}]\d{{3}})+))"
    rf"([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"
    for mark, other in _OTHER.items()
}
_SAMPLE = 1000


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(text, pattern))


def holds(text: pa.Array, part: str) -> bool:
    """Whether some cell holds `part`."""
    return bool(pc.any(pc.match_substring(text, part)).as_py())


def without_gaps(text: pa.Array) -> pa.Array:
    """The first cells that say something."""
    for part in (text[:_SAMPLE], text):
        said = part.filter(pc.invert(pc.is_in(part, GAPS)))
        if len(said) > _SAMPLE / 10 or len(part) == len(text):
            break
    return said[:_SAMPLE]


def mostly_numbers(text: pa.Array) -> bool:
    said = without_gaps(text)
    said = said.filter(pc.invert(pc.is_in(said, SPREADSHEET_ERRORS)))
    return 2 * matches(said, "|".join([*_PATTERNS.values(), UNSAVED])).sum() > len(said)


def proven_mark(text: pa.Array) -> str | None:
    """The decimal mark of the cells that can be read in only one way."""
    for part in (text[:_SAMPLE], text):
        if holds(part, ".") or holds(part, ","):
            lead = matches(part, _PATTERNS["."]).sum() - matches(part, _PATTERNS[","]).sum()
            if lead:
                return "." if lead > 0 else ","
    return None


def parse(text: pa.Array, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN for gaps, and which cells are not numbers."""
    said = pc.if_else(pc.is_in(text, GAPS), None, text)
    if not holds(text, _OTHER[mark]):
        with suppress(pa.ArrowInvalid):
            _cast(said[:_SAMPLE], mark)  # fails early, which a long column does not
            return _cast(said, mark), np.zeros(len(text), bool)
    valid = pc.match_substring_regex(said, _PATTERNS[mark])
    plain = pc.if_else(valid, said, None)
    for old, new in {"−": "-", **dict.fromkeys(_OTHER[mark] + _SPACERS, "")}.items():
        if holds(plain, old):
            plain = pc.replace_substring(plain, old, new)
    return _cast(plain, mark), mask(pc.invert(valid))


def _cast(text: pa.Array, mark: str) -> np.ndarray:
    text = text if mark == "." else pc.replace_substring(text, ",", ".")
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
