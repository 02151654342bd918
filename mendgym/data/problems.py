"""Errors that know their place, and a way to tell the user many at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from mendgym.errors import InputError

_SHOWN_PER_COLUMN = 10


class EmptyFileError(InputError):
    """A file with no cell in it."""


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
        self._columns: dict[tuple[str, str], dict[object, InputError]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._columns.values()))

    def __iter__(self) -> Iterator[InputError]:
        return (error for errors in self._columns.values() for error in errors.values())

    def add(self, error: InputError) -> None:
        source, row, column = (getattr(error, name, "") for name in ("source", "row", "column"))
        self._columns.setdefault((source, column), {}).setdefault(row or str(error), error)

    def has_room(self, source: str, column: str) -> bool:
        """Whether one more error in this column would be shown, and so is worth its words."""
        return len(self._columns.get((source, column), ())) < _SHOWN_PER_COLUMN

    @contextmanager
    def caught(self) -> Iterator[None]:
        """A block that is left at an `InputError`, which is collected."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def raise_all(self) -> None:
        """Raise one error that lists them all, file by file and row by row, if there are any."""
        if len(self) == 1:
            raise next(iter(self))
        files: dict[str, list[tuple[float, str]]] = {}
        for (source, column), errors in self._columns.items():
            lines, shown = files.setdefault(source, []), list(errors.values())[:_SHOWN_PER_COLUMN]
            lines += [(getattr(error, "row", 0) or 0, str(error)) for error in shown]
            if more := len(errors) - len(shown):
                place = f" in column {column!r}" * bool(column)
                lines.append((float("inf"), f"{source or 'tables'}: and {more:,} more{place}"))
        if files:
            listed = (line for lines in files.values() for _, line in sorted(lines))
            raise InputError("\n  ".join([f"{len(self):,} things to correct:", *listed]))
