"""From a text file's bytes to UTF-8 with one kind of line end."""

import codecs
import re
from itertools import pairwise

from mendgym.errors import InputError

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A few names fit several code pages equally well, and then the earlier one here is taken.
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 932, 949)] + ["gbk"]
_CODE_PAGES += [f"cp{n}" for n in (950, 1254, 1253, 1257, 1255, 1256, 874)]
_CELL_BREAKS = bytes.maketrans(b',;\t\r"', b"\n" * 5)
_SAMPLE_BYTES = 200_000

_LETTER, _NOT_LATIN = r"[^\W\d_]", r"[^\W\d_A-Za-zÀ-ɏµ²³ºª]"
_SIGN = r"[¡-©¬¯¶\xb8¹¼-¿ƒ†‡‰\u02c6-\u02dd]"
_ODD = re.compile(
    "[À-ɏ]{3}"  # another alphabet read as accents
    f"|[A-Za-z]{_NOT_LATIN}|{_NOT_LATIN}[a-z]"  # two alphabets in a word
    f"|{_SIGN}{_LETTER}|{_LETTER}{_SIGN}|{_LETTER}³{_LETTER}"  # a symbol in a word
    "|[가-힣][一-鿿]|[一-鿿][가-힣]"  # Chinese read as Korean
    "|[\uff61-\uff9f\ue000-\uf8ff]"  # half-width kana, and private use
)


def to_utf8(raw: bytes, source: str, encoding: str | None, notes: list[str]) -> bytes:
    """A guessed code page is reported in `notes`."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw)
    if encoding is None and b"\0" in raw[:_SAMPLE_BYTES]:
        raise _not_text(raw, source)
    if encoding or not raw.isascii():
        encoding = encoding or _detect(raw, source, notes)
        try:
            raw = raw.decode(encoding).encode()
        except UnicodeError as error:
            raise _undecodable(raw, getattr(error, "start", 0), source, encoding) from None
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in raw:
        raise _not_text(raw, source)
    return raw.rstrip(b"\x1a")  # the end-of-file mark of DOS


def _unmarked_utf16(raw: bytes) -> str | None:
    head = raw[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _detect(raw: bytes, source: str, notes: list[str]) -> str:
    try:
        raw.decode()
        return "utf-8"
    except UnicodeDecodeError as error:
        first = error.start
    start = raw.rfind(b"\n", 0, max(first - _SAMPLE_BYTES, 0)) + 1
    cells = raw[start : first + _SAMPLE_BYTES].translate(_CELL_BREAKS).split(b"\n")
    if first + _SAMPLE_BYTES < len(raw):
        cells.pop()  # may end inside a character
    # The numbers would drown the few words that tell code pages apart.
    words = [cell for cell in dict.fromkeys(cells) if not cell.isascii()]
    letters = [c for c in b" ".join(words).decode(errors="replace") if not c.isascii()]
    sound = sum(word.decode(errors="ignore").encode() == word for word in words)
    if 2 * sound >= len(words) or 2 * letters.count("\ufffd") < len(letters):
        raise _undecodable(raw, first, source, "UTF-8 like the rest")
    encoding = _likeliest_code_page(words[:200])
    if encoding is None:
        raise _undecodable(raw, first, source, "UTF-8 or a Windows code page")
    example = words[0].decode(encoding)[:40]
    notes.append(
        f"{source}: is not UTF-8 and was read as {encoding}, which gives {example!r}. "
        "If that is wrong, give --encoding."
    )
    return encoding


def _likeliest_code_page(words: list[bytes]) -> str | None:
    from charset_normalizer import from_bytes

    sample = b" ".join(words)
    disorder = {}
    for page in _CODE_PAGES:
        if match := from_bytes(sample, cp_isolation=[page], threshold=10, steps=1).best():
            oddities = _oddities(str(match))
            if page == "cp1252" and not oddities:
                return page  # by far the commonest, and the detector is noisy on a few words
            disorder[page] = (oddities, round(match.chaos, 1))
    return min(disorder, key=disorder.__getitem__, default=None)


def _oddities(text: str) -> int:
    """Signs of a wrong code page that show in a single name, too short for the detector."""
    capitals = sum(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(text))
    return capitals + len(_ODD.findall(text))


def _line(raw: bytes, position: int) -> int:
    return max(raw.count(b"\n", 0, position), raw.count(b"\r", 0, position)) + 1


def _undecodable(raw: bytes, position: int, source: str, encoding: str) -> InputError:
    return InputError(
        f"{source}, row {_line(raw, position)}: is not {encoding}. "
        "Save the file as UTF-8, or name its encoding with --encoding."
    )


def _not_text(raw: bytes, source: str) -> InputError:
    return InputError(
        f"{source}, row {_line(raw, raw.index(0))}: holds a NUL byte, so the file is damaged or "
        "is not text. Save the table as CSV, xlsx or Parquet."
    )
