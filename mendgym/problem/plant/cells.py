"""The columns of a plant's tables as Python values, in days, hours and one unit of money."""

import datetime
from typing import Any

import numpy as np

from mendgym.data.problems import Problems
from mendgym.data.tables import Table, money, numbers, values
from mendgym.errors import InputError
from mendgym.life.form import NO_DATES
from mendgym.problem.plant.findings import UNREADABLE, nearest


class Cells:
    """Reads columns, and sees to it that all of a plant's money is in one currency and scale."""

    def __init__(self) -> None:
        self.lives: list[tuple[Table, values.Headers]] = []
        """The assets and the types. One column of theirs may tell the unit of another."""
        self._money: dict[str, dict[str, str]] = {"currency": {}, "scale": {}}

    def read(self, table: Table, header: str, name: str, holds: str) -> list[Any]:
        """A value for each row: None for a blank, and `UNREADABLE` for a reported fault."""
        filled = table.filled(header)
        table.refuse_errors(header)
        if not filled.any():
            return [None] * len(table)
        if holds == "name":
            found = np.array(texts(table, header), object)
        elif name == "installed":
            found, filled = _install_dates(table, header, filled)
        elif holds in ("day", "date"):
            found = values.days_or_dates(table, header, dates_only=holds == "date")
        else:
            found = self._numbers(table, header, name, holds)
            found = np.where(np.isinf(found) | _doubtful(table, header), np.nan, found)
            cause = "is not a number. Correct it, or leave it empty"
            table.refuse(filled & np.isnan(found), header, cause)
        return [
            None if not said else UNREADABLE if value is None or value != value else value
            for value, said in zip(found.tolist(), filled, strict=True)
        ]

    def _numbers(self, table: Table, header: str, name: str, holds: str) -> np.ndarray:
        if holds == "days":
            return values.days(table, header, name, self.lives)
        if not holds.startswith("money"):
            readers = {"hours": values.work_hours, "share": money.shares, "truth": Table.truths}
            return readers.get(holds, values.counts)(table, header)
        amounts, stated = money.amounts(table, header, per_day=holds == "money per day")
        for what, seen in self._money.items():
            for unit in sorted(stated[what]):
                seen.setdefault(unit, f"{table.source}, column {header!r}")
        return amounts

    def money_faults(self) -> list[str]:
        return [
            f"Money must have one {what}, but "
            + " and ".join(f"{place} is in {name}" for name, place in seen.items())
            + ". Convert one, or label them alike."
            for what, seen in self._money.items()
            if len(seen) > 1
        ]


def _install_dates(table: Table, header: str, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dates, and which are known. A year alone stands for its first day."""
    text = table.text(header, True)
    years, found = numbers.matches(text, r"^(1[6-9]|2[01])\d\d(\.0)?$"), np.full(len(table), None)
    found[years] = [datetime.date(int(cell[:4]), 1, 1) for cell in text.filter(years).to_pylist()]
    if (dated := filled & ~years & ~numbers.matches(text, "^(0|9999)$")).any():
        found[dated] = values.days_or_dates(table.only(dated), header, dates_only=True)
    return found, years | (dated & ~np.isin(found.astype("M8[D]"), NO_DATES))


def is_description(table: Table, header: str, name: str, holds: str) -> bool:
    """Whether most of the column's filled cells cannot be read as what it should hold."""
    if name == "only":
        is_meant = any(nearest(cell, ["breakdowns"]) for cell in table.words(header)[0])
        return bool(table.filled(header).any()) and not is_meant
    trial = table.only(np.ones(len(table), bool))
    trial.problems, trial.notes = Problems(), []
    try:
        cells = Cells().read(trial, header, name, holds)
    except InputError:
        return True
    return 2 * sum(cell is UNREADABLE for cell in cells) > table.filled(header).sum()


def texts(table: Table, header: str) -> list[str]:
    """The cells as they were typed."""
    words, codes = table.words(header)
    return [words[code] for code in codes]


def _doubtful(table: Table, header: str) -> np.ndarray:
    """Refuse the text `1.400` among typed numbers: one plant has days and decades in a column."""
    typed = [s.exact.get(s.index(header), np.zeros(len(s.rows))) for s in table.sheets]
    wrong = numbers.matches(table.text(header, True), numbers.DOUBTFUL)
    wrong &= np.isnan(np.concatenate(typed)) & (table.options.decimal is None)
    cause = "is text, and could be a decimal or thousands. Type it as a number, or give --decimal"
    table.refuse(wrong, header, cause)
    return wrong
