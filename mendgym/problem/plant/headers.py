"""Which of a plant's columns a user's header means, and which it only nearly means."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping

from mendgym.data import units
from mendgym.data.tables.headers import bare_key, key, stem_key
from mendgym.problem.plant.columns import Column

RATE = re.compile(r"(?:/|(?<![a-z])per[\s_]*|(?<=[a-z])(?-i:Per(?=[A-Z])))\s*([^\W_]+)", re.I)
_CURRENCY = re.compile(r"[\s_](?:[kmt]?(?:eur|usd|gbp|chf)|[kmt]?[€$£¥]|pct|percent|%)$", re.I)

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


def match(headers: Iterable[str], columns: Mapping[str, Column]) -> dict[str, list[str]]:
    """The headers that mean each column. More than one is a fault."""
    headers = list(headers)
    found: dict[str, list[str]] = {}
    for header in headers:
        if name := meaning(header, columns):
            found.setdefault(name, []).append(header)
    for name in ALIASES.keys() & columns.keys() - found.keys():
        for alias in ALIASES[name]:
            if same := [
                h for h in headers if key(alias) in (bare_key(h), _timed(h, columns[name]))
            ]:
                found[name] = same
                break
    return found


def meaning(header: str, columns: Mapping[str, Column]) -> str | None:
    """The column that a header names, whatever its case, its spacing and its unit."""
    names = {key(name): name for name in columns}
    names |= {key(DATES[name]): DATES[name] for name in DATES.keys() & columns.keys()}
    if name := names.get(key(header)) or names.get(bare_key(header)):
        return name
    stem = units.BRACKETS.sub("", header).strip()
    stem = _CURRENCY.sub("", RATE.split(stem)[0].rstrip(" _"))
    name = names.get(key(stem), "")
    if name in columns and columns[name].holds.startswith(("money", "share")):
        return name
    has_unit = units.split_name(header)[1] is not None
    for name, column in columns.items():
        if _timed(header, column) == stem_key(name) and (has_unit or column.holds == "days"):
            return name
    return None


def _timed(header: str, column: Column) -> str | None:
    return stem_key(header) if column.holds in ("days", "hours") else None


def nearly(header: str, absent: Collection[str]) -> str | None:
    """The absent column of which this header is likely a misspelling."""
    names = {key(name): name for name in absent}
    forms = dict.fromkeys((bare_key(header), stem_key(header)))
    for form in forms:
        if _MEANT.get(form) in absent:
            return _MEANT[form]
    if _DESCRIBES.match(bare_key(header)) and "due_date" not in absent:
        return None
    for form in forms:
        letters = sorted(key(re.sub(r"[\s_]of[\s_]", "", header, flags=re.I)))
        for known, name in names.items():
            if sorted(known) in (letters, sorted(form)):
                return name
        for known in difflib.get_close_matches(form, names, 3, 0.8):
            if known[0] == form[0] or len(known) > 5:  # a grade is no trade, and a page no age
                return names[known]
    return None
