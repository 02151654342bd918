"""Columns of money and of shares, and their units: `[k€]`, `$/h`, `per unit and year`, `%`."""

import re

import numpy as np

from mendgym.data import units
from mendgym.data.tables.quantities import is_remark
from mendgym.data.tables.sheet import FRACTION, distinct, each
from mendgym.data.tables.table import Table
from mendgym.data.units import CURRENCY, PER

_CODES = {"€": "EUR", "$": "USD", "£": "GBP", "¥": "JPY", "₹": "INR"}
_IN_A_CELL = re.compile(rf"[kM]?(?:{CURRENCY})\s*(?:(?:{PER.pattern}).+)?")
_SIGN = re.compile(rf"[A-Z]{{1,2}}\$|{CURRENCY}", re.I)
_PERCENT = re.compile(r"%|percent|pct", re.I)
_SCALES = {
    "millions": re.compile(rf"(?<![a-z])(?:m\s?(?:{CURRENCY})|m\b|mi[lo])|10\^6|1e6", re.I),
    "thousands": re.compile(rf"(?<![a-z])[kt]\s?(?:{CURRENCY}|\b)|000|thousand|tsd|10\^3", re.I),
}
_PERIODS = {r"\bp\.?\s?a\b|annual|yearly": "year", "hourly": "hour", "daily": "day"}
_PERIODS |= {"weekly": "week", "monthly": "month", "quarterly": "quarter"}
# What a column is counted by in any case, so that `per unit and year` is `per year`.
_IMPLIED = r"unit|piece|pc|item|part|spare|asset|ea|stk|stück|and|of|down|downtime|in stock"
_EVENTS = r"job|event|failure|outage|repair|replacement|inspection|order|visit|slot|use"
_INVERSE = re.compile(r"([^\W\d_]+)\^?[-⁻][1¹]")


def amounts(table: Table, name: str, per_day: bool) -> tuple[np.ndarray, dict[str, set[str]]]:
    """The amounts, and each `currency` and `scale` that they state. Neither is converted."""
    values, in_cells = table.quantities(name, _IN_A_CELL.fullmatch, gaps=True)
    stated: dict[str, set[str]] = {"currency": set(), "scale": set()}
    labels, codes = distinct(in_cells)
    for code in np.unique(codes[~np.isnan(values)]):
        label = _label(table, name, labels[code])
        stated["currency"] |= {_CODES.get(own, own) for own in re.findall(CURRENCY, label.upper())}
        amount = " ".join(PER.split(part)[0] for part in _parts(label))
        if values[codes == code].any():
            stated["scale"].add(next((s for s in _SCALES if _SCALES[s].search(amount)), "units"))
        values[codes == code] /= _days(table, name, label, per_day)
    return values, stated


def shares(table: Table, name: str) -> np.ndarray:
    """`10 %`, or 10 in a column of percentages, is 0.1."""
    values, in_cells = table.quantities(name, "%".__eq__, gaps=True)
    label, shown = _label(table, name), each(in_cells, str)
    if (period := _period(label)) and units.named(period) != "years":
        table.refuse_column(name, "is given for a period other than a year. Convert it")
    in_percent = (shown == "%") | (bool(_PERCENT.search(label)) & (shown != FRACTION))
    # A spreadsheet keeps the 10 % that it shows as 0.1.
    if 0 < np.nanmax(values[in_percent & (shown != "%")], initial=0) < 1:
        cause = "is in %, but holds only numbers below 1, which may be shares"
        table.refuse_column(name, f"{cause}. Take the % out of its name, and write 0.05 for 5 %")
    return np.where(in_percent, np.round(values / 100, 14), values)


def _label(table: Table, name: str, in_cell: str = "") -> str:
    """The header, and in brackets what a row of units and the cell say."""
    below = {sheet.measures.get(sheet.index(name), "") for sheet in table.sheets}
    return "".join([name, *(f" [{own}]" for own in (*below, in_cell) if own)]).replace("_", " ")


def _parts(label: str) -> list[str]:
    return re.split(r"[()\[\]{}]", label)


def _period(label: str, is_rate: bool = False) -> str:
    """What an amount is counted by, or ''. The last part that says so counts."""
    implied = re.compile(rf"(?i)\b(?:{_IMPLIED if is_rate else f'{_IMPLIED}|{_EVENTS}'})s?\b|-")
    parts = _parts(_INVERSE.sub(r"/\1", _SIGN.sub(" ", label)))
    for place, part in reversed(list(enumerate(parts))):
        amount, *rest = PER.split(part)
        found = [implied.sub(" ", " ".join(rest)), amount * bool(place and units.named(amount))]
        found += [unit for word, unit in _PERIODS.items() if re.search(word, part, re.I)]
        if period := next(filter(str.strip, found), None):
            return " ".join(period.split())
    return ""


def _days(table: Table, name: str, label: str, per_day: bool) -> float:
    """The days that an amount pays for. A unit that does not suit the column is reported."""
    period = _period(label, per_day)
    count, unit = units.amount(period) or (1.0, units.named(period))
    days = count * (units.factor(unit or "", "days") or 0)
    words = re.findall(r"\b[a-zà-ÿ]{4,}", _SIGN.sub("", " ".join(_parts(label)[1:])))
    odd = [w for w in words if not (is_remark(w) or any(s.match(w) for s in _SCALES.values()))]
    if _PERCENT.search(label):
        table.refuse_column(name, "is a percentage. Give an amount of money")
    elif per_day and period and not days:
        table.refuse_column(name, f"is counted by {period!r}, which is no time. Give it per day")
    elif unit and not per_day:
        table.refuse_column(name, "is paid or spent once, not per time. Give the whole amount")
    elif period and not per_day:
        table.note_column(name, f"is counted by {period!r}, but is read as the whole amount")
    elif per_day and odd and not period:
        table.note_column(name, f"has {odd[0]!r}, which is no known unit; read as money per day")
    return days or 1.0
