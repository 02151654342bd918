"""Errors that know their place, and a way to tell the user many at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from mendgym.errors import InputError

_SHOWN = 25


class CellError(InputError):
    """A fault in one cell, or in a whole column if `row` is None. Rows count as the file's do."""

    def __init__(
        self,
        message: str,
        source: str = "",
        sheet: str = "",
        row: int | None = None,
        column: str = "",
    ) -> None:
        super().__init__(message)
        self.source, self.sheet, self.row, self.column = source, sheet, row, column


class Problems:
    """Errors to be raised as one. Of several for one cell, the first is kept."""

    MOST = 200
    """How many cells are collected for one cause in one column."""

    def __init__(self) -> None:
        self._errors: dict[object, InputError] = {}

    def __len__(self) -> int:
        return len(self._errors)

    def __iter__(self) -> Iterator[InputError]:
        return iter(self._errors.values())

    def add(self, error: InputError) -> None:
        in_cell = isinstance(error, CellError) and error.row is not None
        self._errors.setdefault(tuple(vars(error).values()) if in_cell else str(error), error)

    @contextmanager
    def caught(self) -> Iterator[None]:
        """A block that is left at an `InputError`, which is collected."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_all(self) -> None:
        """Raise one error that lists them all, file by file and row by row, if there are any."""
        sources = list(dict.fromkeys(getattr(error, "source", "") for error in self))
        errors = sorted(
            self, key=lambda e: (sources.index(getattr(e, "source", "")), getattr(e, "row", 0) or 0)
        )
        if len(errors) == 1:
            raise errors[0]
        if errors:
            lines = [f"{len(errors)} things to correct:", *map(str, errors[:_SHOWN])]
            more = [f"and {len(errors) - _SHOWN} more."] * (len(errors) > _SHOWN)
            raise InputError("\n  ".join(lines + more))
