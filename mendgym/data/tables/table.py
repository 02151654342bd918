"""A user's table as typed columns: names, numbers, truths, durations and dates."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data import units
from mendgym.data.problems import CellError
from mendgym.data.tables import dates, numbers, quantities
from mendgym.data.tables.columns import Columns, listed
from mendgym.data.tables.headers import bare_key, measure
from mendgym.data.tables.sheet import UNSAVED, Sheet, as_text, distinct, each, filled, is_text, mask
from mendgym.data.tables.sources import natural_order

YES = frozenset({"1", "1.0", "1,0", "true", "yes", "y", "x", "ja", "wahr", "oui", "sí", "si"})
NO = frozenset({"0", "0.0", "0,0", "false", "no", "n", "nein", "falsch", "non"})
_TRUTHS = dict.fromkeys(YES, 1.0) | dict.fromkeys(NO, 0.0)
_ERRORS = {*numbers.SPREADSHEET_ERRORS.to_pylist(), "#N/A", "#NV", UNSAVED}
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\u200b\u200e\u200f\ufeff")
_NO_VALUE = "has no value. Fill it in, or remove the row"
_NOT_FINITE = "is not a finite number. Correct it"
_MOST_BAD_DATES = 20


class Table(Columns):
    """The rows of a file, or of a folder's files one after another."""

    def labels(self, name: str | Sequence[str] | None) -> tuple[list[str], np.ndarray]:
        """The names as typed, in natural order, and each row's place among them.

        Several columns are joined, as in `M1 / pump`. A file without the column gives its own
        name to all its rows.
        """
        columns = [name] if isinstance(name, str) else list(name or [])
        self.label_columns = columns
        names, codes = self._labels(columns[0] if columns else None)
        for column in columns[1:]:
            more, own = self._labels(column)
            pairs, codes = np.unique(codes * len(more) + own, return_inverse=True)
            names = [f"{names[pair // len(more)]} / {more[pair % len(more)]}" for pair in pairs]
        if len(columns) > 1 and len(set(names)) < len(names):
            raise self.fault(f"{listed(columns)} join to one name for two units.")
        return names, codes

    def _labels(self, name: str | None) -> tuple[list[str], np.ndarray]:
        parts = []
        for sheet in self.sheets:
            index = None if name is None else sheet.index(name)
            own = sheet.stem or "1"
            parts.append(pa.repeat(own, len(sheet.rows)) if index is None else sheet.text(index))
        cells, codes = distinct(pa.concat_arrays(parts))
        typed = self._as_typed(cells)
        if odd := {text for text in typed if not text.isascii()}:
            plain = set(typed)
            alike = {text: own for text in odd if (own := text.translate(_INVISIBLE)) in plain}
            typed = [alike.get(text, text) for text in typed]
        ranks = {text: rank for rank, text in enumerate(sorted(set(typed), key=natural_order))}
        codes = np.array([ranks[text] for text in typed], np.int64)[codes]
        if "" in ranks:
            self.refuse(codes == ranks[""], name or "", "is empty. Put the name on every row")
        for error in _ERRORS.intersection(ranks):
            self.refuse(codes == ranks[error], name or "", "is a spreadsheet's error, and no name")
        spellings: dict[str, str] = {}
        for text in ranks:
            if (other := spellings.setdefault("".join(text.casefold().split()), text)) != text:
                self.note(
                    f"{other!r} and {text!r} are kept apart. If they are one, spell them alike."
                )
                break
        return list(ranks), codes

    def holds_numbers(self, name: str) -> bool:
        columns = [
            column for column in self._columns(name, True) if column.null_count < len(column)
        ]
        if any(not is_text(column) for column in columns):
            return not any(pa.types.is_timestamp(column.type) for column in columns)
        return bool(columns) and numbers.mostly_numbers(pa.concat_arrays(columns))

    def holds_clock_times(self, name: str) -> bool:
        return bool(len(self) and re.match(dates.CLOCK, self.cell(0, name)))

    def holds_durations(self, name: str) -> bool:
        """Whether cells carry a unit. Times such as 10:30 count only if some pass 24 hours."""
        first = self._columns(name, optional=True)[0]
        if not is_text(first) or quantities.usual_unit(first) is None:
            return False
        if self.holds_clock_times(name):
            return bool(numbers.matches(self.text(name), r"^(2[5-9]|[3-9]\d|\d{3,}):").any())
        return True

    def holds_truths(self, name: str) -> bool:
        cells = self.text(name, optional=True).unique()
        said = cells.filter(pc.invert(pc.is_in(cells, numbers.GAPS)))
        return 0 < len(said) <= len(_TRUTHS) and all(c.lower() in _TRUTHS for c in said.to_pylist())

    def rough_numbers(self, name: str, rows: np.ndarray) -> np.ndarray:
        """A quick look at some rows, with NaN for what is no number. It reports nothing."""
        first, *others = self._columns(name, optional=True)
        text = self.text(name, True).take(rows) if others else as_text(first.take(rows))
        return numbers.parse(text, "," if numbers.holds(text, ",") else ".")[0]

    def filled(self, name: str) -> np.ndarray:
        """Which of the column's cells are neither empty nor a word for a gap."""
        columns = self._columns(name, optional=True)
        said = [~mask(pc.is_in(c, numbers.GAPS)) if is_text(c) else filled(c) for c in columns]
        return np.concatenate(said)

    def refuse_errors(self, name: str) -> None:
        """A formula that failed, such as a look-up, must not pass for a blank or for a name."""
        wrong = each(self.text(name, optional=True), _ERRORS.__contains__)
        self.refuse(wrong, name, "is a spreadsheet's error. Correct it, or leave the cell empty")

    def numbers(self, name: str, gaps: bool = False) -> np.ndarray:
        """float64. With `gaps`, an empty cell is NaN, and otherwise an error."""
        return self.quantities(name, None, gaps)[0]

    def quantities(
        self, name: str, is_unit: quantities.IsUnit | None, gaps: bool = False
    ) -> tuple[np.ndarray, pa.Array]:
        """`numbers`, and each cell's own unit or '': that in its text, or else in its format."""
        parts, labels = [], []
        for sheet, index, start in self._parts(name, optional=gaps):
            labels.append(sheet.labels.get(index, pa.repeat("", len(sheet.rows))))
            if index is None:
                self.notes.append(f"{sheet.source}: has no column {name!r}, read as empty.")
                parts.append(np.full(len(sheet.rows), np.nan))
            elif is_text(column := sheet.columns[index]):
                exact = sheet.exact.get(index)
                if is_unit and numbers.matches(column, r"[^-+\d.,]").any():
                    column, sums, own = quantities.split(column, is_unit)
                    exact = sums if exact is None else np.fmax(exact, sums)
                    labels[-1] = pc.if_else(filled(own), own, labels[-1])
                parts.append(self._parse_numbers(sheet, column, exact, name, start, gaps))
            elif pa.types.is_timestamp(column.type):
                self.refuse(filled(column), name, "is a date, not a number", start)
                parts.append(np.full(len(column), np.nan))
            else:
                parts.append(column.to_numpy(zero_copy_only=False))
        values = np.concatenate(parts, dtype=np.float64)
        self.refuse(np.isinf(values), name, _NOT_FINITE)
        self.refuse(np.isnan(values) & (not gaps), name, _NO_VALUE)
        return values, pa.concat_arrays(labels)

    def find_unit_column(self) -> str | None:
        """Take a column with a unit on each row as the `unit_column`. Gives its first unit."""
        for name in self.matching(["time_unit", "unit", "units", "uom"]):
            cells = list(filter(None, self.words(name)[0]))
            # Other single letters are likelier the names of assets.
            if all(map(units.named, cells)) and any(cell[1:] or cell in "hd" for cell in cells):
                self.used.add(name)
                self.unit_column = name
                return units.named(cells[0])
        return None

    def column_unit(self, name: str) -> str | None:
        """The unit of time that is stated for the whole column, and not in each cell's text."""
        stated = (self._stated_unit(*part[:2], name) for part in self._parts(name, True))
        return next(filter(None, stated), None)

    def time_unit(self, name: str) -> str | None:
        """The unit that the column's header, a row of units, or its cells state."""
        labels = [s.labels[i].unique() for s, i, _ in self._parts(name, True) if i in s.labels]
        found = chain(
            map(quantities.usual_unit, self._columns(name, optional=True)),
            (units.named(label) for own in labels for label in own.to_pylist()),
        )
        return self.column_unit(name) or next(filter(None, found), None)

    def durations(
        self, name: str, to: str = "days", bare: str | None = None, gaps: bool = False
    ) -> np.ndarray:
        """`numbers`, converted to the unit `to`. What cannot be converted is refused.

        A number's unit is that in its cell, or else in a row of units or the header, or else in
        the `unit_column`, or else `bare`, which defaults to `to`.
        """

        def size(label: str) -> float:
            unit = units.named(label)
            return (units.factor(unit, to) or np.nan) if unit else 0.0

        stated = [self._size(*part[:2], name, to, bare or to) for part in self._parts(name, True)]
        values, labels = self.quantities(name, units.named, gaps)
        for label in distinct(labels)[0]:
            if not units.named(label) and any(map(str.isalpha, label)):
                self.note_column(name, f"shows {label!r}, which is no unit of time that is known")
        sizes = each(labels, size)
        sizes = np.where(sizes == 0, np.repeat(stated, np.diff(self._starts)), sizes)
        if self.unit_column:
            sizes = np.where(sizes == 0, each(self.text(self.unit_column, True), size), sizes)
        sizes = np.where(sizes == 0, units.factor(bare or to, to) or np.nan, sizes)
        self.refuse(np.isnan(sizes) & ~np.isnan(values), name, f"cannot be converted to {to}")
        with np.errstate(over="ignore"):
            values = values * sizes
        self.refuse(np.isinf(values), name, _NOT_FINITE)
        return values

    def _stated_unit(self, sheet: Sheet, index: int | None, name: str) -> str | None:
        if index is None:
            return None
        if index in sheet.labels:
            shown = sheet.labels[index].filter(filled(sheet.columns[index])).unique().to_pylist()
            if len(shown) == 1 and units.named(shown[0]):
                return units.named(shown[0])
        above = units.split_name(sheet.names[index])[1]
        below = units.named(sheet.measures.get(index, ""))
        if above and below and above != below and measure(sheet.names[index]):
            cause = f"is in {above} by its name, but in {below} by the row below. Correct one"
            self.report(self.column_error(sheet, name, cause))
        if sheet.title_unit and not (below or above):
            cause = f"is read as {sheet.title_unit}, as the title says"
            self.notes.append(str(self.column_error(sheet, name, cause)))
        return below or above or sheet.title_unit

    def _size(self, sheet: Sheet, index: int | None, name: str, to: str, bare: str) -> float:
        """How many of `to` make the unit that a sheet states for the column, or 0 for none."""
        if unit := self._stated_unit(sheet, index, name):
            if (size := units.factor(unit, to)) is None:
                cause = f"is in {unit}, which cannot be converted to {to}. Give it in {to}"
                self.report(self.column_error(sheet, name, cause))
            return size or 1.0
        header = "" if index is None else sheet.names[index]
        below, bracket = sheet.measures.get(index), units.BRACKETS.search(header)
        text = (below or (bracket[1] if bracket else "")).strip("()[] ")
        if not quantities.is_remark(text):
            cause = f"has {text!r}, which is no unit of time that is known"
            if below or header.endswith("]") or len(text) == 1:
                self.report(self.column_error(sheet, name, f"{cause}. Give it in {to}"))
            else:
                self.note_column(name, f"{cause}; read as {bare}")
        return 0.0

    def _parse_numbers(
        self,
        sheet: Sheet,
        text: pa.Array,
        exact: np.ndarray | None,
        name: str,
        start: int,
        gaps: bool,
    ) -> np.ndarray:
        if exact is not None:
            text = pc.if_else(np.isnan(exact), text, "")
        mark = self.options.decimal or numbers.proven_mark(text)
        mark = mark or self._borrowed_mark(sheet, text, name, start, exact)
        values, wrong = numbers.parse(text, mark)
        if gaps and wrong.any():
            faults = mask(pc.is_in(text, numbers.SPREADSHEET_ERRORS))
            if faults.any():
                cause = "is a spreadsheet's error; such cells are read as empty"
                self.notes.append(str(self.error(start + int(faults.argmax()), name, cause)))
            wrong = wrong & ~faults
        if wrong.any():
            cause = "is not a number. Correct it" + ", or leave it empty" * gaps
            if numbers.mostly_numbers(text[int(wrong.argmax()) :][:1]):
                cause = f"does not fit the column's decimal mark, {mark!r}. Use one mark throughout"
            self.refuse(wrong, name, cause, start)
        return values if exact is None else np.where(np.isnan(exact), values, exact)

    def _borrowed_mark(
        self, sheet: Sheet, text: pa.Array, name: str, start: int, typed: np.ndarray | None
    ) -> str:
        """The decimal mark for a column whose own cells do not show it."""
        has_comma = numbers.holds(text, ",")
        if not has_comma and not numbers.holds(text, "."):
            return "."
        doubtful = numbers.matches(text, numbers.DOUBTFUL)
        if not doubtful.any():
            return "."
        row = start + int(doubtful.argmax())
        marks = self._proven_marks(sheet) or self._folder_marks
        if marks == {","} and not has_comma and sheet.delimiter != ";":
            cause = "is read as thousands, since other columns have decimal commas (see --decimal)"
            self.notes.append(str(self.error(row, name, cause)))
        if len(marks) == 1:
            return next(iter(marks))
        # As text among typed numbers, 1.400 is a decimal only if those are of its size.
        is_odd = typed is not None and np.fmax.reduce(np.abs(typed), initial=0) >= 1000 / 3
        if not has_comma and sheet.delimiter != ";" and not is_odd:
            return "."
        cause = (
            "could hold a decimal mark or a thousands separator. Give --decimal . or --decimal ,"
        )
        self.report(self.error(row, name, cause + " to say which"))
        return "."

    @cached_property
    def _folder_marks(self) -> set[str]:
        return set().union(*map(self._proven_marks, self.sheets))

    def _proven_marks(self, sheet: Sheet) -> set[str]:
        if sheet.source not in self._marks:
            labels = set(map(sheet.index, self.label_columns))
            marks = {
                numbers.proven_mark(column)
                for index, column in enumerate(sheet.columns)
                if index not in labels and index not in sheet.exact
                if is_text(column) and numbers.mostly_numbers(column)
            }
            self._marks[sheet.source] = {mark for mark in marks if mark}
        return self._marks[sheet.source]

    def truths(self, name: str) -> np.ndarray:
        """1 for yes, 0 for no and NaN for an empty cell."""
        values = each(self.text(name, optional=True), lambda cell: _TRUTHS.get(cell.lower(), -1))
        values = np.where(self.filled(name), values, np.nan)
        self.refuse(values < 0, name, "must be 1 or 0 (or yes or no, true or false)")
        return np.where(values < 0, np.nan, values)

    def holds_dates(self, name: str) -> bool:
        """Whether a column of times has dates. Under `date`, 20270304 and 46450 are dates too."""
        if not self.holds_numbers(name):
            return True
        if bare_key(name) != "date":
            return False
        return bool(numbers.matches(self.text(name), r"^(\d{8}|[2-7]\d{4}([.,]\d+)?)$").all())

    def moments(
        self, name: str, clock: str | None = None, local: bool = False, gaps: bool = False
    ) -> np.ndarray:
        """datetime64[us], in UTC if the file has time zones, unless `local`.

        With `gaps`, an empty cell is NaT, and otherwise an error.
        """
        moments, said = np.full(len(self), np.datetime64("NaT", "us")), self.filled(name)
        if not gaps:
            self._columns(name)
            self.refuse(~said, name, _NO_VALUE)
        for _ in range(_MOST_BAD_DATES):  # the parser stops at the first bad cell
            part = self if said.all() else self.only(said)
            try:
                moments[said] = part._moments(name, clock, local) if len(part) else []
                break
            except CellError as error:
                self.report(error)
                if "--date-order" in str(error):
                    break
                own = [(s.source == error.source) & (s.rows == error.row) for s in self.sheets]
                said = said & ~np.concatenate(own)
        return moments

    def _moments(self, name: str, clock: str | None, local: bool) -> np.ndarray:
        columns = [column for column in self._columns(name, True) if len(column)]
        if clock is None and all(pa.types.is_timestamp(column.type) for column in columns):
            columns = [pc.local_timestamp(column) if local else column for column in columns]
            return np.concatenate([column.to_numpy(zero_copy_only=False) for column in columns])
        text = self.text(name, optional=True)
        if self.holds_numbers(name) and numbers.matches(text, r"^\d{5}([.,]\d+)?$").all():
            self.note(f"column {name!r} is read as a spreadsheet's dates.")
            seconds = np.round(self.numbers(name) * 86_400).astype("timedelta64[s]")
            epochs = np.array([sheet.epoch for sheet in self.sheets], "datetime64[us]")
            return np.repeat(epochs, np.diff(self._starts)) + seconds
        if clock is not None:
            times = self.text(clock)
            self.refuse(~numbers.matches(times, f"(?i)^{dates.CLOCK}"), clock, "is no time of day")
            text = pc.replace_substring_regex(text, r"[ T]00:00:00(\.0+)?$", "")
            text = pc.binary_join_element_wise(text, times, " ")
        order = self.options.date_order
        return dates.parse(text, order, local, lambda row, cause: self.error(row, name, cause))
