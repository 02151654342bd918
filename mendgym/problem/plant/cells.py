"""One column of a user's table as Python values, in the plant's own units."""

import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mendgym.data import units
from mendgym.data.tables import Table
from mendgym.data.tables.numbers import DOUBTFUL, SPREADSHEET_ERRORS, matches
from mendgym.data.tables.sheet import UNSAVED, is_text, mask
from mendgym.data.writing import unescape
from mendgym.problem.plant.columns import MAX_HORIZON, Column
from mendgym.problem.plant.findings import UNREADABLE
from mendgym.problem.plant.headers import RATE

_ERRORS = pa.array([*SPREADSHEET_ERRORS.to_pylist(), "#N/A", "#NV", UNSAVED])
_SIGNS = {"€": "EUR", "$": "USD", "£": "GBP", "¥": "JPY", "₹": "INR"}
_CURRENCY = f"[{''.join(_SIGNS)}]|EUR|USD|GBP|CHF|JPY|INR|CNY|SEK|NOK|DKK|PLN"
_MONEY_CELL = re.compile(rf"^(?:{_CURRENCY})\s*|\s*(?:{_CURRENCY})$")
_PERCENT_CELL = re.compile(r"\s*%$")
_PERCENT = re.compile(r"%|percent|pct", re.I)
_SCALES = {
    "millions": re.compile(rf"(?<![a-z])(?:m\s?(?:{_CURRENCY})|m\b|mi[lo])|10\^6|1e6", re.I),
    "thousands": re.compile(rf"(?<![a-z])[kt]\s?(?:{_CURRENCY}|\b)|000|thousand|tsd|10\^3", re.I),
}
_DAY_NUMBER = re.compile(r"[-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_TYPED_DURATION = re.compile(r"\d+\.\d+(?:e-\d+)? days|.*\d:\d.*")


class Cells:
    """Reads columns, and sees to it that all of a plant's money is in one currency and scale."""

    def __init__(self) -> None:
        self._money: dict[str, dict[str, str]] = {"currency": {}, "scale": {}}

    def read(self, table: Table, header: str, column: Column) -> list[Any]:
        """A value for each row: None for a blank, and `UNREADABLE` for a reported fault."""
        filled = table.filled(header)
        refuse_errors(table, header)
        if column.holds == "name":
            return [
                text if said else None
                for text, said in zip(texts(table, header), filled, strict=True)
            ]
        if not filled.any():
            return [None] * len(table)
        if column.holds in ("day", "date"):
            values = _days(table, header, filled, dates_only=column.holds == "date")
        elif column.holds == "truth":
            values = table.truths(header).tolist()
        else:
            values = self._numbers(table, header, column).tolist()
        wrong = filled & np.array([value is None or value != value for value in values])
        if column.holds not in ("day", "date"):
            table.refuse(wrong, header, "is not a number. Correct it, or leave it empty")
        return [
            UNREADABLE if bad else value if said else None
            for value, said, bad in zip(values, filled, wrong, strict=True)
        ]

    def _numbers(self, table: Table, header: str, column: Column) -> np.ndarray:
        if column.holds in ("days", "hours"):
            values = table.durations(header, to=column.holds, gaps=True)
            if column.holds == "hours":
                values[_in_days(table, header)] = 0
        elif column.holds == "share":
            values = _shares(table, header)
        elif column.holds.startswith("money"):
            values = self._amounts(table, header, column.holds == "money per day")
        else:
            values = table.numbers(header, gaps=True)
        return np.where(np.isinf(values) | _doubtful(table, header), np.nan, values)

    def _amounts(self, table: Table, header: str, is_rate: bool) -> np.ndarray:
        label = _label(table, header)
        signs = [*_strip(table, header, _MONEY_CELL), *re.findall(_CURRENCY, label.upper())]
        values = table.numbers(header, gaps=True)
        place = f"{table.source}, column {header!r}"
        for sign in filter(None, signs):
            self._money["currency"].setdefault(_SIGNS.get(sign, sign), place)
        amount = RATE.split(label)[0]
        scale = next((name for name, pattern in _SCALES.items() if pattern.search(amount)), "units")
        if np.nan_to_num(values).any():
            self._money["scale"].setdefault(scale, place)
        period = _period(label)
        days = units.factor(period, "days") if period else 1.0
        if _PERCENT.search(label):
            _refuse(table, header, "is a percentage. Give an amount of money")
        elif period and not is_rate:
            _refuse(table, header, "is paid or spent once, not per time. Give the whole amount")
        elif days is None:
            _refuse(table, header, f"is counted in {period}. Give it per day")
        return values / (days or 1.0)

    def money_faults(self) -> list[str]:
        return [
            f"Money must have one {what}, but "
            + " and ".join(f"{place} is in {name}" for name, place in seen.items())
            + ". Convert one, or label them alike."
            for what, seen in self._money.items()
            if len(seen) > 1
        ]


def texts(table: Table, header: str) -> list[str]:
    """The cells as they were typed."""
    cells = [unicodedata.normalize("NFC", text) for text in table.text(header, True).to_pylist()]
    return [unescape(text) for text in cells] if table.sheets[0].delimiter else cells


def refuse_errors(table: Table, header: str) -> None:
    """A formula that failed, such as a look-up, must not pass for a blank or for a name."""
    wrong = mask(pc.is_in(table.text(header, True), _ERRORS))
    table.refuse(wrong, header, "is a spreadsheet's error. Correct it, or leave the cell empty")


def _refuse(table: Table, header: str, cause: str) -> None:
    table.report(table.column_error(table.sheets[0], header, cause))


def _label(table: Table, header: str) -> str:
    """The header, and what a row of units says below it."""
    below = {sheet.measures.get(sheet.index(header), "") for sheet in table.sheets}  # type: ignore[arg-type]
    return " ".join([header, *sorted(below)]).replace("_", " ")


def _period(label: str) -> str | None:
    """The unit of time after `per` or a stroke."""
    if re.search(r"\bp\.?\s?a\b|annual|yearly", label, re.I):
        return "years"
    for word, unit in {"hourly": "hours", "weekly": "weeks", "monthly": "months"}.items():
        if word in label.casefold():
            return unit
    return next(filter(None, map(units.named, RATE.findall(label))), None)


def _strip(table: Table, header: str, sign: re.Pattern[str]) -> list[str]:
    """Take a sign such as % off the column's cells. Gives each row's sign, or ''."""
    signs: list[str] = []
    for sheet in table.sheets:
        index = sheet.index(header)
        if index is None or not is_text(sheet.columns[index]):
            signs += [""] * len(sheet.rows)
            continue
        cells = sheet.columns[index].to_pylist()
        found = [sign.search(cell) if re.search(r"\d", cell) else None for cell in cells]
        signs += [own[0].strip() if own else "" for own in found]
        if any(found):
            bare = (sign.sub("", c) if own else c for c, own in zip(cells, found, strict=True))
            sheet.columns[index] = pa.array(bare, pa.string())
    return signs


def _shares(table: Table, header: str) -> np.ndarray:
    label = _label(table, header)
    if _period(label) not in (None, "years"):
        _refuse(table, header, "is given for a period other than a year. Convert it")
    marked = np.array([bool(sign) for sign in _strip(table, header, _PERCENT_CELL)])
    values = table.numbers(header, gaps=True)
    if _PERCENT.search(label):
        # A spreadsheet keeps the 10 % that it shows as 0.1.
        if 0 < np.nanmax(values[~marked], initial=0) < 1:
            cause = "is in %, but holds only numbers below 1, which may be shares"
            _refuse(table, header, f"{cause}. Take the % out of its name, and write 0.05 for 5 %")
        marked[:] = True
    return np.where(marked, np.round(values / 100, 14), values)


def _in_days(table: Table, header: str) -> np.ndarray:
    """Refuse hours of work that are given in days, as a working day is not 24 hours."""
    cause = "which could be working time or calendar time. Give it in hours of work"
    sheet = table.sheets[0]
    below = units.named(sheet.measures.get(sheet.index(header), ""))  # type: ignore[arg-type]
    stated = below or units.split_name(header)[1]
    wrong = np.zeros(len(table), bool)
    for row, cell in enumerate(table.text(header, True).to_pylist()):
        amount = units.amount(cell) if cell[-1:].isalpha() else None
        is_typed = _TYPED_DURATION.fullmatch(cell) and not sheet.delimiter
        wrong[row] = bool(amount and not is_typed and _is_long(amount[1]))
    table.refuse(wrong, header, f"is in days or more, {cause}")
    if stated and _is_long(stated):
        _refuse(table, header, f"is in {stated}, {cause}")
        return np.ones(len(table), bool)
    return wrong


def _doubtful(table: Table, header: str) -> np.ndarray:
    """Refuse the text `1.400` among typed numbers: one plant has days and decades in a column."""
    wrong = matches(table.text(header, True), DOUBTFUL) & (table.options.decimal is None)
    typed = [
        sheet.exact.get(sheet.index(header), np.zeros(len(sheet.rows)))  # type: ignore[arg-type]
        for sheet in table.sheets
    ]
    wrong &= np.isnan(np.concatenate(typed))
    cause = "is text, and could be a decimal or thousands. Type it as a number, or give --decimal"
    table.refuse(wrong, header, cause)
    return wrong


def _is_long(unit: str) -> bool:
    return (units.factor(unit, "days") or 0) >= 1


def _days(table: Table, header: str, filled: np.ndarray, dates_only: bool) -> list[Any]:
    """Numbers of days, or dates. One column may have both."""
    cells = table.text(header, True).to_pylist()
    dated = filled & np.array([dates_only or _is_date(cell) for cell in cells])
    values = np.full(len(table), None, object)
    serial = np.array([bool(_DAY_NUMBER.fullmatch(cell)) for cell in cells])
    for rows in (rows for rows in (dated & serial, dated & ~serial) if rows.any()):
        moments = table.only(rows).moments(header, local=True, gaps=True)
        values[rows] = moments.astype("datetime64[D]").tolist()
    if (counted := filled & ~dated).any():
        part = table.only(counted)
        days = part.durations(header, gaps=True)
        values[counted] = np.round(days) if part.time_unit(header) not in (None, "days") else days
    return values.tolist()


def _is_date(cell: str) -> bool:
    if _DAY_NUMBER.fullmatch(cell):  # a spreadsheet's serial number, or 20270301
        return float(cell.replace(",", ".").replace("−", "-")) > MAX_HORIZON
    return units.amount(cell) is None
