"""Write a plant, or the example to fill in, as a workbook or as a folder of CSV files."""

import csv
import datetime
import io
import re
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

from mendgym import storage
from mendgym.atomic_write import blaming
from mendgym.data import write_csv
from mendgym.errors import InputError
from mendgym.problem.plant.columns import (
    INHERITED,
    OPTIONS,
    RECORD_SETTINGS,
    SETTINGS,
    TABLES,
    Column,
    is_blank,
)
from mendgym.problem.plant.contents import PlantContents
from mendgym.problem.plant.modes import fold
from mendgym.problem.plant.rows import cells_of

EXAMPLES = Path(__file__).parent / "examples"
Tables = dict[str, dict[str, list[Any]]]

_NOT_FOLDERS = {".xls", ".xlsm", ".xlsb", ".ods", ".csv", ".tsv", ".txt", ".json", ".parquet"}
_NEEDS_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)|[\0-\x08\x0b-\x1f\ufffe\uffff]")
_STATE = {"age", "rul_mean", "failed", "repairs", "past_readings"}
_LONGEST_CELL = 32_767
_INTRODUCTION = (
    "This is an invented example of a plant. Overwrite its rows with your own.",
    "Only assets and slots are needed. Empty or delete the tables that you do not use.",
    "Give each asset rul_mean, rul_std and life, or else age, weibull_shape and weibull_scale.",
    "Or leave those blank, and paste your exports into history and readings.",
    "A blank cell of an asset takes its type's value, then that setting, then the default.",
    "Times are in days, unless the header or the cell says otherwise: age [years], or 3 weeks.",
    "Money has no unit. Use one currency and one scale throughout.",
    "Further columns of assets, such as location, are carried into the list of jobs.",
    "To plan, run: mendgym plan THIS_PLANT --out RESULTS",
)
_PURPOSES = {
    "assets": "One row for each thing that wears. Any of these columns may also stand in types.",
    "types": "Values that the assets of one type share.",
    "slots": "When work can be done. Give at least one of capacity, hours and budget.",
    "groups": "Assets that back each other up, share a set-up, or wear alike.",
    "spares": "Parts on the shelf. Each replacement takes one.",
    "pins": "Decisions that are already made.",
    "modes": "The ways in which an asset can fail, each with its own law and job.",
    "tasks": "Recurring or statutory work, which may come early and is never late.",
    "history": "Paste your work orders over these, with their own headers. They fill blank cells.",
    "readings": "Paste your readings over these, with a column for each signal.",
    "settings": "One row for each setting. An asset column here is a default for all assets.",
}
_ASSET, _DATE = Column("name", "The asset's name, as in assets."), Column("date", "When it was.")
_RECORDS = {
    "history": {
        "asset": _ASSET,
        "date": _DATE,
        "job": Column("name", "What was done, in the words of failed_as and replaced_as."),
        "status": Column("name", "Optional. Orders that are open or cancelled are left out."),
        "mode": Column("name", "Optional. The asset's row in modes."),
        "cost": Column("money", "Optional. It fills the blank costs of the asset's type."),
        "hours": Column("hours", "Optional. It fills the blank hours likewise."),
    },
    "readings": {
        "asset": _ASSET,
        "date": _DATE,
        "vibration (mm/s)": Column("number", "A signal. Its name is yours to choose."),
    },
}


def save(plant: PlantContents, path: str | Path, force: bool, by_type: bool = False) -> None:
    """With `by_type`, what the assets of each type share stands once, in types."""
    for asset in (asset for asset in plant.assets if asset.law):
        raise InputError(
            f"{asset.component!r} has the law {asset.law_name}, which a table cannot hold. "
            "Save the plant's to_dict() as JSON."
        )
    assets, modes = fold(plant.assets)
    held = dict(vars(plant), assets=assets, modes=modes, pins=plant.pins + plant.later_pins)
    rows = {t: [cells for row in held.get(t, ()) for cells in cells_of(row)] for t in TABLES}
    for cells in rows["modes"]:
        del cells["group"]
    tables: Tables = {}
    for table, own in rows.items():
        names = dict.fromkeys([*TABLES[table], *(name for cells in own for name in cells)])
        tables[table] = {name: [cells.get(name) for cells in own] for name in names}
    if by_type:
        tables["assets"], tables["types"] = _split_by_type(tables["assets"])
    tables["settings"] = {"setting": [*OPTIONS], "value": [getattr(plant, k) for k in OPTIONS]}
    _write(tables, Path(path), force, explained=False)


def _split_by_type(assets: dict[str, list[Any]]) -> tuple[dict[str, list[Any]], ...]:
    kinds = assets["type"]
    assets = {name: cells for name, cells in assets.items() if not all(map(is_blank, cells))}
    types = {"type": list(dict.fromkeys(kinds)) * all(kinds)}
    for name in [name for name in assets if name in INHERITED.keys() - _STATE and all(kinds)]:
        usual = dict(zip(kinds, assets[name], strict=True))
        if [usual[kind] for kind in kinds] == assets[name]:
            types[name] = list(usual.values())
            del assets[name]
    return assets, types


def write_template(path: str | Path, *, force: bool = False) -> None:
    """Write a filled example with each column explained: an `.xlsx` workbook, or else a folder."""
    tables: Tables = {}
    for table in _PURPOSES:
        with (EXAMPLES / "template" / f"{table}.csv").open(encoding="utf-8", newline="") as file:
            names, *rows = csv.reader(file)
        tables[table] = {name: [_typed(row[i]) for row in rows] for i, name in enumerate(names)}
    settings, today = tables["settings"], datetime.date.today()
    # The example's files count days from today, so that it never grows old.
    for row in map(settings["setting"].index, ("today", "history_since")):
        settings["value"][row] = today + datetime.timedelta(settings["value"][row] or 0)
    for table in _RECORDS:
        tables[table]["date"] = [today + datetime.timedelta(day) for day in tables[table]["date"]]
    _write(tables, Path(path), force, explained=True)


def _typed(text: str) -> Any:
    with suppress(ValueError):
        return float(text)
    return text


def _write(tables: Tables, path: Path, force: bool, explained: bool) -> None:
    if path.suffix.lower() in _NOT_FOLDERS and not path.is_dir():
        raise InputError(f"{path}: give a name that ends in .xlsx, or the name of a folder")
    is_workbook = path.suffix.lower() == ".xlsx"
    if path.exists() and path.is_dir() == is_workbook:
        raise InputError(
            f"{path}: is a {'folder' if is_workbook else 'file'}. Choose another name."
        )
    storage.refuse_existing(path, force)
    tables = {
        table: {name: [_word(cell) for cell in cells] for name, cells in columns.items()}
        for table, columns in tables.items()
    }
    if is_workbook:
        with blaming(path):  # openpyxl writes temporary files
            storage.write_atomically(path, _workbook(tables, explained))
        return
    # Empty tables are written too, so that none is left over from an earlier plant.
    with storage.together():
        for table, columns in tables.items():
            write_csv(path / f"{table}.csv", columns)
        if explained:
            storage.write_atomically(path / "README.txt", _readme())


def _word(cell: Any) -> Any:
    return ("yes" if cell else "no") if isinstance(cell, bool) else cell


def _explained(table: str) -> dict[str, Column]:
    if table == "settings":
        return OPTIONS | RECORD_SETTINGS
    columns = (TABLES | _RECORDS)[table]
    is_like_assets = table in ("types", "modes")
    return {
        name: own for name, own in columns.items() if not (is_like_assets and name in INHERITED)
    }


def _default(column: Column) -> str:
    value = _word(column.default)
    return f"{value:g}" if isinstance(value, int | float) else value or ""


def _meaning(column: Column) -> str:
    unit = " In days." * (column.holds == "days" and "days" not in column.meaning)
    return column.meaning + unit + f" Default: {_default(column)}." * bool(_default(column))


def _readme() -> str:
    lines = list(_INTRODUCTION)
    for table, purpose in _PURPOSES.items():
        lines += ["", f"{table}.csv", f"  {purpose}"]
        for name, column in _explained(table).items():
            lines += textwrap.wrap(
                _meaning(column), 100, initial_indent=f"  {name:<20} ", subsequent_indent=" " * 23
            )
    return "\n".join(lines) + "\n"


def _workbook(tables: Tables, explained: bool) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    if explained:
        _fill_guide(book.active)
    else:
        book.remove(book.active)
    for table, columns in tables.items():
        _fill(book.create_sheet(table), columns, explained)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _escaped(value: Any, table: str, column: str) -> Any:
    """Text as a workbook spells it, in which `_x0020_` would stand for a space."""
    if not isinstance(value, str):
        return value
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
    if len(text) > _LONGEST_CELL:
        cause = f"holds a text of over {_LONGEST_CELL:,} characters, which a workbook cannot"
        raise InputError(f"{table}, column {column!r:.60}: {cause}. Save the plant as a folder.")
    return text


def _fill(sheet: Any, columns: dict[str, list[Any]], explained: bool) -> None:
    from openpyxl.comments import Comment
    from openpyxl.styles import Alignment, Font, PatternFill

    known, left = (TABLES | _RECORDS).get(sheet.title, {}), Alignment(horizontal="left", indent=1)
    for number, (name, values) in enumerate(columns.items(), 1):
        # In a column of names, what is typed later must stay text too: 007, or 1-2.
        is_text = known[name].holds == "name" if name in known else name not in ("value", "date")
        for row, value in enumerate([name, *values], 1):
            if value is None or value == "":
                continue
            cell = sheet.cell(row, number, _escaped(value, sheet.title, name))
            if isinstance(value, str):
                cell.data_type = "s"  # never a formula
            elif isinstance(value, float):
                cell.value = repr(value).removesuffix(".0")  # openpyxl would drop the last digit
                cell.data_type = "n"
            if is_text:
                cell.number_format = "@"
            if explained and name == "setting" and row > 1:
                cell.comment = Comment(_meaning(SETTINGS[value]), "mendgym", 110, 320)
        head = sheet.cell(1, number)
        head.font = Font("Calibri", 11, bold=True)
        head.fill = PatternFill("solid", fgColor="DDE6EE")
        if not is_text and not any(isinstance(value, str) and value for value in values):
            head.alignment = Alignment(horizontal="right")
        else:
            for row in range(1, len(values) + 2):
                sheet.cell(row, number).alignment = left
        if explained and name in known:
            head.comment = Comment(_meaning(known[name]), "mendgym", 110, 320)
        layout = sheet.column_dimensions[head.column_letter]
        layout.width = min(40, 3 + max(len(str(value or "")) for value in [name, *values[:100]]))
        if is_text:
            layout.number_format = "@"
    sheet.freeze_panes = "B2"


def _fill_guide(sheet: Any) -> None:
    from openpyxl.styles import Font

    sheet.title = "guide"
    for line in _INTRODUCTION:
        sheet.append([line])
    for table, purpose in _PURPOSES.items():
        sheet.append([])
        sheet.append([table, purpose])
        for cell in sheet[sheet.max_row]:
            cell.font = Font("Calibri", 11, bold=True)
        for name, column in _explained(table).items():
            sheet.append([name, _meaning(column)])
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 20, 110
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
