"""From a text file's bytes to UTF-8 with one kind of line end."""

import codecs
import re

import chardet

from mendgym.errors import InputError

# A file that names its own encoding outranks --encoding, which a whole folder shares.
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_NOT_TEXT = "is damaged or is not text. Save the table as CSV, xlsx or Parquet."


def to_utf8(raw: bytes, source: str, encoding: str | None, notes: list[str]) -> bytes:
    """A guessed code page is reported in `notes`."""
    raw = raw.rstrip(b"\x1a")  # the end-of-file mark of DOS
    is_guessed = encoding is None or raw.startswith(_BYTE_ORDER_MARKS)
    if is_guessed:
        era, every_byte = chardet.EncodingEra.MODERN_WEB, len(raw) + 1
        found = chardet.detect(raw, encoding_era=era, max_bytes=every_byte, prefer_superset=True)
        encoding = found["encoding"] and codecs.lookup(found["encoding"]).name
    if encoding is None:
        raise InputError(f"{source}: {_NOT_TEXT}")
    try:
        text = raw.decode(encoding)
        content = text.encode()
    except UnicodeError as error:
        row = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        remedy = "Save the file as UTF-8, or name its encoding with --encoding"
        raise InputError(f"{source}, row {row}: is not {encoding}. {remedy}.") from None
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}, row {row}: holds a NUL byte, so the file {_NOT_TEXT}")
    if is_guessed and not text.isascii() and not encoding.startswith("utf"):
        example = re.search(r"[\w ]{0,20}[^\0-\x7f][\w ]{0,20}", text)
        notes.append(
            f"{source}: is not UTF-8 and was read as {encoding}, which gives "
            f"{example and example[0]!r}. If that is wrong, give --encoding."
        )
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
