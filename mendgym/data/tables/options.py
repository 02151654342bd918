"""What a user can say about a file's format, and how large a table may be."""

from typing import Literal

from pydantic import field_validator

from mendgym.errors import InputError
from mendgym.settings import Settings

LIMITS = {"bytes": 1_000_000_000, "cells": 200_000_000, "columns": 20_000, "files": 100_000}
LIMITS["components"] = 100_000  # of a status, as of a scenario


class Format(Settings):
    """Each is found from the file unless it is given."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read 03/04/27: dmy, mdy or ymd."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    delimiter: str | None = None
    """One character, tab or space."""
    encoding: str | None = None
    """The text's encoding, such as cp1250."""
    sheet: str | None = None
    """The sheet of a workbook."""

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given.lower(), given)
        if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
            raise ValueError(f"give one character such as ';', or 'tab' or 'space', got {given!r}")
        return delimiter

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is unknown; try utf-8, utf-16 or cp1252") from None
        return name


def refuse_above_limit(source: object, count: int, what: str) -> None:
    if count > LIMITS[what]:
        raise InputError(
            f"{source}: holds more than the limit of {LIMITS[what]:,} {what}. "
            "Keep only the rows and columns you need, or build the arrays in Python."
        )
