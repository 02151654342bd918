"""Which of a plant's columns a user's header means, and which it only nearly means."""

import re
from collections.abc import Collection, Mapping

from mendgym.data.tables.headers import bare_key, is_named, misspelt, stem_key
from mendgym.problem.plant.columns import Column

ALIASES = {
    "component": ("unit", "name", "id", "asset"),
    "lead_days": ("lead_time",),
}
DATES = {"day": "date", "due_day": "due_date"}

# Names that surely mean a column, but are too far from it for a comparison of letters to tell.
_MEANT = {
    name: column
    for column, names in {
        "rul_mean": "rul remaininglife remainingusefullife",
        "rul_std": "std sd sigma rulsigma",
        "life": "lifetime nominallife designlife",
        "weibull_shape": "shape beta weibullbeta",
        "weibull_scale": "scale eta weibulleta",
        "failed": "down broken isfailed failure",
        "replacement_cost": "cost",
        "repair_hours": "repair repairtime repairduration",
        "replacement_hours": "replacement replacementtime replacetime replacementduration",
        "inspection_hours": "inspection inspectiontime inspectionduration",
        "part": "spare sparepart",
        "trade": "craft",
        "type": "assettype",
        "group": "assetgroup",
        "every": "repeat repeats repeatevery interval period frequency",
        "hours": "manhours workhours labourhours laborhours crewhours",
        "cost": "workdaycost",
        "cancel_chance": "cancel cancelprobability cancellation",
        "needed": "required",
        "stock": "onhand instock quantity",
        "on_order": "ordered",
        "end_value": "salvage",
        "today": "date start startdate",
    }.items()
    for name in names.split()
}
_DESCRIBES = re.compile(
    r"(?:failures|replacements|inspections|repaired)$|.+(?:code|date|mode|notes?|comments?|text)$"
)


def match(headers: Collection[str], columns: Mapping[str, Column]) -> dict[str, list[str]]:
    """The headers that mean each column. More than one is a fault. A column's own name is best."""
    holds = {name: column.holds for name, column in columns.items()}
    holds |= {date: "date" for day, date in DATES.items() if day in columns}
    found: dict[str, list[str]] = {}
    for name in holds:
        for alias in (name, *ALIASES.get(name, ())):
            if same := [header for header in headers if is_named(header, alias, holds[name])]:
                found.setdefault(name, same)
    return found


def meaning(header: str, columns: Mapping[str, Column]) -> str | None:
    """The column that a header names, whatever its case, its spacing and its unit."""
    return next((name for name in columns if is_named(header, name, columns[name].holds)), None)


def nearly(header: str, absent: Collection[str]) -> str | None:
    """The absent column of which this header is likely a misspelling."""
    for form in (bare_key(header), stem_key(header)):
        if _MEANT.get(form) in absent:
            return _MEANT[form]
    is_description = _DESCRIBES.match(bare_key(header)) and "due_date" not in absent
    return None if is_description else misspelt(header, absent)
