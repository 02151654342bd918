"""Fill the blank cells of a plant's assets with what its history and its readings say."""

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mendgym.errors import InputError
from mendgym.life import exports
from mendgym.life.learning import Learned, LearnedType
from mendgym.problem.plant import modes
from mendgym.problem.plant.columns import (
    ASSETS,
    RECORD_SETTINGS,
    SETTINGS,
    TABLES,
    Column,
    name_key,
)
from mendgym.problem.plant.findings import Findings, Row

EPOCH = datetime.date(1970, 1, 1)
ANY_LAW = {"rul_mean": 1, "rul_std": 1, "life": 1}  # with which a register can be checked
_DIGITS, _LEVEL_DIGITS = 5, 8  # a diameter may wear by a thousandth of itself
_LAW = ("weibull_shape", "weibull_scale")
_OF_ANY_LAW = re.compile(r".*_(cost|hours|interval)|failed")
_BY_AGE = ("age", "mended")
_READING_COST = 0.02  # of a replacement, where a round of readings has no price
_SENSOR_DAYS = 2  # readings this close together come from a sensor


def fill_blanks(tables: Mapping[str, Any], settings: Row, found: Findings) -> Learned | None:
    """Change the rows of assets in place. None if the records cannot be read and are not needed."""
    given = cleaned(settings, SETTINGS)
    rows, units = stated_cells(tables, given)
    if found.problems or not units:  # the plant's checks go on, so that all faults are listed
        for row, cells in zip(rows, units, strict=True):
            row.update({name: 1 for name in ANY_LAW if row.get(name) is None and name not in cells})
        return None
    today = given.setdefault("today", datetime.date.today())
    try:
        records = read_records(units, given, found)
    except InputError as error:
        # A sheet of this name may be of another kind, such as the history of the workbook itself.
        if given.keys() & RECORD_SETTINGS.keys() or not all(map(_is_complete, units)):
            raise
        found.notes.append(f"{error} The history and the readings are left out.")
        return None
    if settings.get("today") is None:
        settings["today"] = today
        found.warn("settings", None, "today", f"is not set, so dates are counted from {today}")
    if given.get("history_since", today) > today:
        found.refuse("settings", None, "history_since", f"is after today, which is {today}")
        found.problems.raise_all()
    if "history" not in found.records and not all(map(_is_complete, units)):
        found.notes.append("there is no history, so no asset is taken to have failed or had a job.")
    learned = learn(records, units, given, found)
    for own in learned.types:
        for unit in own.units:
            rows[unit].update(cells := blanks(units[unit], learned.cells[unit], own))
            if price := _reading_price(units[unit] | cells, own):
                rows[unit]["inspection_cost"] = price
                found.notes.append(
                    f"{own.label}: no inspection_cost is given, so a reading is taken to cost "
                    f"{100 * _READING_COST:g} % of a replacement."
                )
    return learned


def read_records(units: Sequence[Row], settings: Row, found: Findings) -> exports.Records:
    """Those that `found` holds, up to today."""
    for error in (own for own in found.records.values() if isinstance(own, InputError)):
        raise error
    types = {cells["component"]: cells.get("type", "") for cells in units}
    return exports.read_records(found.records, types, in_days(settings))


def learn(
    records: exports.Records, units: Sequence[Row], settings: Row, found: Findings
) -> Learned:
    """What the user should know is added to the notes of `found`."""
    days = in_days(settings)
    learned = Learned(records, list(map(in_days, units)), days["today"], days.get("history_since"))
    found.notes += [note for table in found.records.values() for note in table.notes]
    found.notes += [
        f"{own.label}: {text}. What is stated is used."
        for own in learned.types
        for text in own.contradictions
    ]
    return learned


def in_days(cells: Row) -> Row:
    """With each date as days since 1970."""
    return {k: day_of(v) if isinstance(v, datetime.date) else v for k, v in cells.items()}


def day_of(date: datetime.date) -> int:
    return (date - EPOCH).days


def stated_cells(tables: Mapping[str, list[Row]], given: Row) -> tuple[list[Row], list[Row]]:
    """For each asset and mode: the row that takes what is learned, and the cells that are stated.

    A mode that has no row for the asset is given one.
    """
    types, assets, ways = (
        [cleaned(row, TABLES[table]) for row in tables.get(table, ())]
        for table in ("types", "assets", "modes")
    )
    by_name = {name_key(cells.get("type", "")): cells for cells in types}
    shared = {name: value for name, value in given.items() if name in ASSETS}
    rows, units = [], []
    for source in modes.sources_of(assets, ways):
        if "component" not in (cells := modes.cells_at(source, assets, ways)):
            continue
        units.append(shared | by_name.get(name_key(cells.get("type", "")), {}) | cells)
        if not source.modes:
            rows.append(tables["assets"][source.asset])
        elif "component" in ways[source.modes[-1]]:
            rows.append(tables["modes"][source.modes[-1]])
        else:
            tables["modes"].append(row := {name: cells[name] for name in ("component", "mode")})
            rows.append(row)
    return rows, units


def cleaned(cells: Mapping[str, Any], columns: Mapping[str, Column]) -> Row:
    """The filled cells. A bad one is left for the plant's own checks to name."""
    clean = {}
    for name, value in cells.items():
        if value is not None and name in columns:
            with suppress(ValueError):
                clean[name] = columns[name].clean(value)
    return {name: value for name, value in clean.items() if value is not None}


def _is_complete(stated: Row) -> bool:
    return "rul_mean" in stated or "age" in stated or bool(stated.get("failed"))


def blanks(stated: Row, learned: Row, own: LearnedType) -> Row:
    """What is learned of the columns that are blank. A stated law gets no more than its state."""
    if "rul_mean" in stated:
        life = learned.get("weibull_scale", 0) * math.gamma(1 + 1 / learned.get("weibull_shape", 1))
        life += learned.get("warning_days", 0)
        learned = {k: v for k, v in learned.items() if _OF_ANY_LAW.fullmatch(k)}
        learned = learned | {"life": life or None}
    elif stated.keys() >= {*_LAW} and not ("warning_days" in stated and own.sign):
        learned = {k: v for k, v in learned.items() if _OF_ANY_LAW.fullmatch(k) or k in _BY_AGE}
    elif not stated.keys() & {"repair_cost", "max_repairs"} and "recovery_mean" not in learned:
        learned = learned | {"max_repairs": 0}  # the site has never planned a repair
    if not (own.estimates or "warning_days" in learned | stated):
        learned = learned | {"inspection_cost": None}
    return {
        name: _plain(value, ASSETS[name])
        for name, value in learned.items()
        if name not in stated and value is not None
    }


def _reading_price(cells: Row, own: LearnedType) -> float:
    """Without a price, a plan would take a round of readings for a sensor, and list none."""
    is_read = own.estimates or "warning_days" in cells
    is_round = is_read and cells.get("inspection_interval", 0) > _SENSOR_DAYS
    price = cells.get("replacement_cost", ASSETS["replacement_cost"].default)
    return _READING_COST * price if is_round and "inspection_cost" not in cells else 0


def _plain(value: Any, column: Column) -> Any:
    """Within the column's range, and with no more digits than mean something."""
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, float):
        return value
    low, high = column.low + 1e-9 * column.above, column.high - 1e-9 * column.below
    digits = _LEVEL_DIGITS if column.holds == "number" and low < 0 else _DIGITS
    return min(max(float(f"{value:.{digits}g}"), low), high)
