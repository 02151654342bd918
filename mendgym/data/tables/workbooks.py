"""The sheet of a workbook that holds a table, and its cells under their column names."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from mendgym.data.problems import EmptyFileError
from mendgym.data.tables import merged
from mendgym.data.tables.grids import Grid, open_workbook
from mendgym.data.tables.headers import SEARCHED_ROWS, Header, find_header, key
from mendgym.data.tables.options import refuse_above_limit
from mendgym.data.tables.sheet import Sheet, cell_text
from mendgym.errors import InputError, suggestion


def read_workbook(
    raw: bytes,
    source: str,
    known: Collection[str],
    wanted: str | None,
    notes: list[str] | None = None,
) -> Sheet:
    """The `wanted` sheet, or else the one that fits best."""
    book = Workbook(raw, source)
    return book.read(book.choose(wanted, known), known, [] if notes is None else notes)


class Workbook:
    """A workbook that is opened once."""

    def __init__(self, raw: bytes, source: str) -> None:
        self.source = source
        self._grids: dict[str, Grid] = {}
        with self._unless_damaged():
            self._book = open_workbook(raw, source)
            if not self._book.visible:
                raise ValueError("no sheet was found")
        self.titles = [title for title, visible in self._book.visible.items() if visible]
        self.hidden = [title for title, visible in self._book.visible.items() if not visible]

    def choose(self, wanted: str | None, known: Collection[str]) -> str:
        """The `wanted` sheet, or else the visible one whose header has the most `known` names."""
        titles, every = self.titles, self.titles + self.hidden
        if wanted is not None:
            titles = [title for title in every if title.strip().lower() == wanted.strip().lower()]
            if not titles:
                hint = suggestion(wanted, every)
                raise InputError(f"{self.source}: has no sheet {wanted!r}. {hint}")
        fits = {own: self._header(own, known).known for own in titles if not self.is_blank(own)}
        titles = [title for title in fits if fits[title] == max(fits.values())]
        if not titles:
            hidden = "".join(f", but for the hidden sheet {h!r} (--sheet)" for h in self.hidden[:1])
            raise EmptyFileError(f"{self.source}: is empty{hidden if wanted is None else ''}")
        if len(titles) > 1:
            listed = ", ".join(map(repr, titles))
            raise InputError(f"{self.source}: has the sheets {listed}. Choose one with --sheet.")
        return titles[0]

    def is_blank(self, title: str) -> bool:
        return not self._grid(title).rows

    def read(self, title: str, known: Collection[str], notes: list[str]) -> Sheet:
        row, grid, place = self._header(title, known).row, self._grid(title), self._place(title)
        rows = [list(own) for own in grid.rows]
        names = [cell_text(cell) if row >= 0 else "" for cell in rows[max(row, 0)]]
        refuse_above_limit(place, len(rows) * len(names), "cells")
        above = [[cell_text(cell).strip() for cell in own] for own in rows[: max(row, 0)]]
        if grid.merged:
            names, row = merged.spread(rows, grid.merged, names, row, known)
        columns = [[own[index] for own in rows[row + 1 :]] for index in range(len(names))]

        hidden = [i for i in sorted(grid.hidden_columns) if i < len(names) and names[i]]
        shown = {key(name) for i, name in enumerate(names) if i not in grid.hidden_columns}
        for index in hidden:
            if key(names[index]) in shown:
                names[index], columns[index] = "", [""] * len(columns[index])
        if unseen := [repr(names[index]) for index in hidden if names[index]]:
            notes.append(f"{place}: has hidden columns, which count too: {', '.join(unseen[:5])}.")
        if below := [i for i in grid.hidden_rows if row < i < len(rows) and set(rows[i]) != {""}]:
            notes.append(
                f"{place}, row {below[0] + 1}: is hidden or filtered out, and is read all the same "
                f"({len(below)} in all). Delete the rows that should not count."
            )
        notes += grid.notes

        sheet = Sheet.of_cells(place, names, columns, first_row=row + 2)
        sheet.has_header, sheet.title, sheet.epoch = row >= 0, title, self._book.epoch
        sheet.read_above(above)
        return sheet

    def _place(self, title: str) -> str:
        return self.source if len(self._book.visible) == 1 else f"{self.source}, sheet {title!r}"

    def _grid(self, title: str) -> Grid:
        if title not in self._grids:
            with self._unless_damaged():
                self._grids[title] = self._book.grid(title, self._place(title))
        return self._grids[title]

    def _header(self, title: str, known: Collection[str]) -> Header:
        rows = self._grid(title).rows[:SEARCHED_ROWS]
        return find_header([[cell_text(cell).strip() for cell in row] for row in rows], known)

    @contextmanager
    def _unless_damaged(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of what openpyxl could not save again
                yield
        except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic of calamine, which is Rust, is no Exception
            raise InputError(
                f"{self.source}: is damaged, locked with a password or not a workbook "
                f"({error.__cause__ or error}). Unpack it if it is an archive, or save it again "
                "as xlsx or CSV."
            ) from None
