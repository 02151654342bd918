"""A column by what it holds, and the unit of a column of times that states none."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mendgym.data import units
from mendgym.data.tables.sheet import ELAPSED, each
from mendgym.data.tables.table import Table

Headers = Mapping[str, str]
"""A table's header for each usual name."""

_NUMBER = re.compile(r"[-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_SERIAL_DATES = (36_525, 1e8)  # past the longest horizon lie a spreadsheet's dates, and 20270301
_YEARS = (1600, 2200)
_LIVES = {"rul_mean": "life", "age": "weibull_scale"}  # each is hardly many times its life
_PARTNERS = _LIVES | {life: part for part, life in _LIVES.items()} | {"rul_std": "rul_mean"}
_MOST_LIVES, _LONGEST_LIFE_DAYS = 5, 200 * 365


def days_or_dates(table: Table, name: str, dates_only: bool = False) -> np.ndarray:
    """For each row a number of days, a `datetime.date`, or None. One column may have both."""
    text, filled = table.text(name, optional=True), table.filled(name)
    dated = filled & (dates_only | each(text, _is_date).astype(bool))
    serial = each(text, lambda cell: bool(_NUMBER.fullmatch(cell))).astype(bool)
    values = np.full(len(table), None, object)
    for rows in filter(np.any, (dated & serial, dated & ~serial)):
        moments = table.only(rows).moments(name, local=True, gaps=True)
        values[rows] = moments.astype("datetime64[D]").tolist()
    if (counted := filled & ~dated).any():
        part = table.only(counted)
        is_days = part.time_unit(name) in (None, "days")
        values[counted] = part.durations(name, gaps=True).round(9 if is_days else 0)
    return values


def _is_date(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return _SERIAL_DATES[0] < float(cell.replace(",", ".").replace("−", "-")) < _SERIAL_DATES[1]
    return units.amount(cell) is None


def years_in(table: Table, name: str) -> np.ndarray | None:
    """The column's calendar years, with NaN where one is unknown. None if it holds other things."""
    if not table.holds_numbers(name):
        return None
    values = table.numbers(name, gaps=True)
    values[np.isin(values, (0, 9999))] = np.nan  # as registers write it
    return values if are_years(values) else None


def are_years(values: np.ndarray) -> bool:
    said = values[~np.isnan(values)]
    return len(said) > 0 and bool(((said >= _YEARS[0]) & (said <= _YEARS[1])).all())


def work_hours(table: Table, name: str) -> np.ndarray:
    """Hours of work. Days are refused, as a working day is not 24 hours."""

    def is_long(label: str) -> bool:
        unit = units.named(label) or table.column_unit(name) or "hours"
        return label != ELAPSED and (units.factor(unit, "days") or 0) >= 1

    wrong = each(table.quantities(name, units.named, gaps=True)[1], is_long) & table.filled(name)
    cause = "is in days or more, which could be working time or calendar time"
    table.refuse(wrong, name, f"{cause}. Give it in hours of work")
    return np.where(wrong, 0, table.durations(name, to="hours", gaps=True))


def counts(table: Table, name: str, gaps: bool = True) -> np.ndarray:
    """Numbers of things. A column that states hours or money is refused."""
    unit = None if table.sheets[0].title_unit else table.time_unit(name)
    if unit in ("hours", "minutes") or re.search(units.CURRENCY, name):
        table.refuse_column(name, f"must count jobs or parts, and not {unit or 'money'}")
    return table.numbers(name, gaps)


def days(
    table: Table, name: str, role: str, sources: Sequence[tuple[Table, Headers]], gaps: bool = True
) -> np.ndarray:
    """The column whose usual name is `role`, in days. `sources` may hold the one it goes with."""
    for other, headers in sources:
        partner = headers.get(_PARTNERS.get(role, ""))
        unit = partner and other.column_unit(partner)
        is_bare = not (table.column_unit(name) or table.unit_column)
        if partner and unit and unit != "days" and is_bare:
            stated = {other.column_unit(headers[own]) for own in headers.keys() & _PARTNERS}
            is_mixed = other is not table and len(stated - {None}) > 1
            if bare := _bare_unit(role, _median(table, name), _median(other, partner), unit):
                if bare != "days" or not is_mixed:
                    cause = f"states no unit, and is read as {bare}, beside {partner!r} in {unit}"
                    table.note_column(name, f"{cause}. Write its unit, as in '{name} [{bare}]'")
                return table.durations(name, bare=bare, gaps=gaps)
    return table.durations(name, gaps=gaps)


def _bare_unit(role: str, own: float, partner: float, unit: str) -> str | None:
    """Days, unless only the partner's `unit` is possible. None if there is no doubt."""
    size = units.factor(unit, "days")
    if size is None or not own > 0:
        return None
    if role == "rul_std":
        return unit

    def is_possible(time: float) -> bool:
        part, life = (time, partner * size) if role in _LIVES else (partner * size, time)
        return not part > _MOST_LIVES * life and time < _LONGEST_LIFE_DAYS

    if not is_possible(own * size):
        return None
    return "days" if is_possible(own) else unit


def _median(table: Table, name: str) -> float:
    values = np.abs(table.rough_numbers(name, np.arange(len(table))))
    return float(np.median(values[values > 0])) if (values > 0).any() else np.nan
