"""From the cells that a user gave to rows with no blanks, whose names match across the tables.

A bad cell is reported and then replaced by a harmless value, so that the other faults are found
in the same pass and no fault is reported that only follows from it.
"""

import copy
import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from mendgym.laws.saving import check_law
from mendgym.problem.plant import modes
from mendgym.problem.plant.asset_laws import AGE, RUL, Layers, choose_laws
from mendgym.problem.plant.columns import (
    ASSETS,
    COSTS,
    DEFAULTS,
    INHERITED,
    MAX_ROWS,
    NEWER,
    OPTIONS,
    SETTINGS,
    TABLES,
    Column,
    is_blank,
    name_key,
    whole_days,
)
from mendgym.problem.plant.commitments import resolve_pins, resolve_tasks
from mendgym.problem.plant.findings import UNREADABLE, Findings, Row, hint, nearest
from mendgym.problem.plant.rows import Asset, Group, Slot
from mendgym.problem.plant.spares import join_spares

Mention = tuple[str, int | None, Row]

_LIMITS = ("capacity", "hours", "budget")
_STAND_INS = dict.fromkeys((*_LIMITS, "stock"), 10**15) | dict.fromkeys(COSTS, 0.0)
_STAND_INS |= dict.fromkeys((*RUL, *AGE), 1.0) | {"inspection_cost": 0.0, "due_day": 0}


class Draft:
    """A plant's fields, and the row that each slot and pin came from."""

    def __init__(
        self, tables: Mapping[str, Sequence[Row]], settings: Mapping[str, Any], found: Findings
    ) -> None:
        self.found = found
        self.unsure: set[tuple[str, str]] = set()
        """The tables and columns that had a bad cell."""
        if any(refuse_size(table, len(rows), found) for table, rows in tables.items()):
            found.problems.raise_all()
        for name in settings.keys() - SETTINGS.keys():
            found.refuse("settings", None, name, f"is no setting. {hint(name, SETTINGS)}")
        self.settings = self._clean("settings", None, settings, SETTINGS)
        self.rows = {
            table: [self._clean(table, *row, columns) for row in enumerate(tables.get(table, ()))]
            for table, columns in TABLES.items()
        }
        if not found.is_whole:
            found.problems.raise_all()
        self.fields = {name: self.settings.get(name, c.default) for name, c in OPTIONS.items()}
        for name in ("horizon", "step_days"):
            self.fields[name] = self.fields[name] and round(self.fields[name])
        self.slot_rows: list[int] = []
        self.is_today_assumed = False
        self._date_rows()
        self.assets = self._inherit()
        self._link()
        self.fields["assets"] = tuple(Asset(**cells) for cells in self._complete())
        self.fields |= {"slots": self._slots(), "groups": self._groups()}
        self.fields["spares"] = join_spares(self.rows["spares"], self.parts, found)
        used = {asset.part for asset in self.fields["assets"]}
        for row in self.parts.values():
            if self.rows["spares"][row]["part"] not in used:
                found.remark("spares", row, "part", "is no asset's part, so it is never used")
        self.modes_of: dict[str, list[Asset]] = defaultdict(list)
        for asset in self.fields["assets"]:
            self.modes_of[name_key(asset.component)].append(asset)
        has_days, horizon = ("pins", "day") not in self.unsure, self.fields["horizon"]
        self.pin_rows = resolve_pins(self.rows["pins"], self.modes_of, self.found, has_days)
        self.task_rows = resolve_tasks(self.rows["tasks"], self.modes_of, self.found)
        self.fields["pins"] = tuple(pin for pin in self.pin_rows if pin.day < horizon)
        self.fields["later_pins"] = tuple(pin for pin in self.pin_rows if pin.day >= horizon)
        self.fields["tasks"] = tuple(self.task_rows)

    def _clean(
        self, table: str, row: int | None, cells: Mapping[str, Any], columns: dict[str, Column]
    ) -> Row:
        clean = {}
        for name, value in cells.items():
            if value is None or (isinstance(value, str) and not value):
                continue
            if (column := columns.get(name)) is None:
                if name in ("notes", "later_orders") and not is_blank(value):
                    clean[name] = value
                elif name == "law":
                    try:
                        check_law(value)
                        clean[name] = copy.copy(value)  # a plant never changes
                    except ValueError as error:
                        self.found.refuse(table, row, name, str(error))
                        self.found.problems.raise_all()
                continue
            try:
                value = value if value is UNREADABLE else column.clean(value)
            except ValueError as error:
                given = f"{value!r:.60} " if row is None else ""
                self.found.refuse(table, row, name, f"{given}{error}")
                value = UNREADABLE
            if value is UNREADABLE:
                self.unsure.add((table, name))
                value = _STAND_INS.get(name, 0 if name == "day" else None)
            if value is not None:
                clean[name] = value
        return clean

    def _date_rows(self) -> None:
        dated = {"slots": "day", "pins": "day", "spares": "due_day", "tasks": "last_done"}
        for table, column in dated.items():
            for row, cells in enumerate(self.rows[table]):
                if isinstance(cells.get(column), datetime.date):
                    if self.fields["today"] is None:
                        self.is_today_assumed = True
                        self.fields["today"] = today = datetime.date.today()
                        cause = f"is not set, so dates are counted from {today}"
                        self.found.warn("settings", None, "today", cause)
                    cells[column] = (cells[column] - self.fields["today"]).days
                elif column == "day" and column not in cells:
                    self.found.refuse(table, row, column, "is empty. Give a day or a date")
                    self.unsure.add((table, column))
                    cells[column] = 0

    def _named(self, table: str, column: str) -> dict[str, int]:
        """The first row of each name."""
        rows: dict[str, int] = {}
        for row, cells in enumerate(self.rows[table]):
            if column not in cells:
                self.found.refuse(table, row, column, "is empty. Put the name on every row")
                continue
            first = rows.setdefault(name_key(cells[column]), row)
            if first != row and table != "spares":
                cause = f"is also on row {self.found.row_number(table, first)}"
                self.found.refuse(table, row, column, f"{cause}. Rename or remove one")
        return rows

    def _unknown(self, table: str, row: int | None, column: str, name: str, home: str) -> None:
        names = (cells[column] for cells in self.rows[home] if column in cells)
        self.found.refuse_unknown(table, row, column, name, home, names)

    def _inherit(self) -> list[Layers]:
        if not self.rows["assets"]:
            self.found.refuse("assets", None, "", "has no rows. Give at least one asset")
        self._named("assets", "component")
        self.rows["assets"], self.found = modes.unfold(
            self.rows["assets"], self.rows["modes"], self.found
        )
        self.types = types = self._named("types", "type")
        self.defaults = {name: value for name, value in self.settings.items() if name in INHERITED}
        self.untyped: set[int] = set()
        layers = []
        for row, own in enumerate(self.rows["assets"]):
            place = types.get(name_key(own.get("type", "")))
            if place is not None:
                own["type"] = self.rows["types"][place]["type"]
            elif types and "type" in own:
                self._unknown("assets", row, "type", own["type"], "types")
                self.untyped.add(row)
            layers.append((own, {} if place is None else self.rows["types"][place], self.defaults))
        return layers

    def origin(self, row: int, column: str) -> tuple[str, int | None]:
        """The table and the row that give an asset this value, or that should."""
        own, typed, settings = self.assets[row]
        if column in own:
            return "assets", row
        if column in settings and column not in typed:
            return "settings", None
        if typed and (column in typed or (column in self._usually_typed and "mode" not in own)):
            return "types", self.types[name_key(typed["type"])]
        return "assets", row

    @cached_property
    def _usually_typed(self) -> set[str]:
        own = {name for cells in self.rows["assets"] for name in cells}
        return INHERITED.keys() - own - {"rul_mean", "rul_std", "age"}

    def _mentions(self, column: str) -> Iterable[Mention]:
        for table in ("assets", "types", "tasks"):
            yield from ((table, i, c) for i, c in enumerate(self.rows[table]) if column in c)
        if column in self.defaults:
            yield "settings", None, self.defaults

    def _link(self) -> None:
        """Give each name one spelling, and refuse those that point nowhere."""
        self.groups, self.parts = self._named("groups", "group"), self._named("spares", "part")
        for table, row, cells in self._mentions("group"):
            if (place := self.groups.get(name_key(cells["group"]))) is not None:
                cells["group"] = self.rows["groups"][place]["group"]
            elif self.groups:
                self._unknown(table, row, "group", cells["group"], "groups")
            else:
                self.found.warn(table, row, "group", "has no effect, as there is no table groups")
                del cells["group"]
        parts = [self.rows["spares"][place]["part"] for place in self.parts.values()]
        for column, fixed in (("part", parts), ("type", []), ("trade", [])):
            rows = [cells for _, _, cells in self._mentions(column)]
            rows += [cells for cells in self.rows["slots"] if column in cells]
            counts = Counter(cells[column] for cells in rows)
            names = sorted(sorted(counts), key=counts.__getitem__) + fixed
            spelling = {name_key(name): name for name in names}  # the commonest one wins
            for cells in rows:
                cells[column] = spelling[name_key(cells[column])]
        self._refuse_near("part", self._mentions("part"), parts, "spares")
        slots = [("slots", i, c) for i, c in enumerate(self.rows["slots"]) if "trade" in c]
        needed = {cells["trade"] for _, _, cells in self._mentions("trade")}
        offered = {cells["trade"] for _, _, cells in slots}
        self._refuse_near("trade", self._mentions("trade"), sorted(offered), "slots")
        self._refuse_near("trade", slots, sorted(needed & offered), "assets")

    def _refuse_near(
        self, column: str, mentions: Iterable[Mention], known: list[str], home: str
    ) -> None:
        """A part or a trade needs no row elsewhere, so a misspelt one would pass in silence."""
        names, by_letters = set(known), {_letters(name): name for name in known}
        close: dict[str, str | None] = {}
        for table, row, cells in mentions if known else ():
            if (name := cells[column]) in names:
                continue
            if name not in close:
                is_quick = len(close) * len(known) < 50_000
                close[name] = by_letters.get(_letters(name))
                close[name] = close[name] or (nearest(name, known, 0.8) if is_quick else None)
            if (other := close[name]) is None:
                continue
            given = f"{name!r} " if row is None else ""
            if _letters(other) != _letters(name) or _digits(other) == _digits(name):
                remedy = f"Did you mean {other!r}? Correct it, or add a row there"
                self.found.refuse(table, row, column, f"{given}is not in {home}. {remedy}")
                cells[column] = other
            elif column == "part":  # bearing 6205 is not bearing 6206
                self.found.remark(table, row, column, "is not in spares, so it has no limit")

    def _complete(self) -> list[Row]:
        self.given = [{*own, *typed, *settings} for own, typed, settings in self.assets]
        merged = choose_laws(self.assets, self.untyped, self.origin, self.found)
        for row, cells in enumerate(merged):
            if (outage := cells.get("outage_days")) is not None:
                cells["outage_days"] = whole_days(outage)
                if abs(cells["outage_days"] - outage) > 1e-6:
                    cause = "is rounded up to whole days, each of which costs downtime_cost"
                    self.found.warn(*self.origin(row, "outage_days"), "outage_days", cause)
            cells["notes"] = self._notes(row)
        return [DEFAULTS["assets"] | cells for cells in merged]

    def _notes(self, row: int) -> dict[str, str]:
        notes: dict[str, str] = {}
        for layer in reversed(self.assets[row][:2]):
            if "notes" not in layer:
                continue
            given = layer["notes"]
            given = given if isinstance(given, Mapping) else {"notes": given}
            notes |= {str(k): str(v).strip() for k, v in given.items() if not is_blank(v)}
        for name in (name for name in notes if name.lower() in ASSETS.keys() - NEWER.keys()):
            self.found.refuse("assets", row, "notes", f"holds {name!r}, a column. Rename the note")
        return notes

    def _slots(self) -> tuple[Slot, ...]:
        slots = []
        for row, cells in enumerate(self.rows["slots"]):
            if not cells.keys() & _LIMITS:
                cause = "is empty, so the slot has no limit. Give capacity, hours or budget"
                self.found.refuse("slots", row, "capacity", cause)
            if "only" in cells:
                if name_key(cells["only"]).removesuffix("s") != "breakdown":
                    cause = "is not known. Write breakdowns, or leave it empty"
                    self.found.refuse("slots", row, "only", cause)
                cells["only"] = "breakdowns"
            cells["shutdown"] = cells.get("shutdown") or None
            if cells["shutdown"] and "only" in cells:
                cause = "cannot be, in a slot that takes only breakdowns. Clear one of the two"
                self.found.refuse("slots", row, "shutdown", cause)
            if cells["day"] < 0 and "every" not in cells:
                self.found.warn("slots", row, "day", "is in the past, so the slot is left out")
            else:
                slots.append(Slot(**cells))
                self.slot_rows.append(row)
        return tuple(slots)

    def _groups(self) -> tuple[Group, ...]:
        sizes = Counter({asset.component: asset.group for asset in self.fields["assets"]}.values())
        is_sure = not self.untyped and sizes.keys() - {""} <= {
            cells.get("group") for cells in self.rows["groups"]
        }
        groups = []
        for row in self.groups.values():
            cells = DEFAULTS["groups"] | self.rows["groups"][row]
            size, needed = sizes[cells["group"]], cells["needed"]
            if not size:
                self.found.warn("groups", row, "group", "has no assets, so it is left out")
                continue
            if is_sure and needed is not None and needed > size:
                cause = f"is more than the group's {size} assets. Lower it, or add assets"
                self.found.refuse("groups", row, "needed", cause)
            is_free = not cells["downtime_cost"] and ("groups", "downtime_cost") not in self.unsure
            if needed and is_free:
                cause = "has no effect, as the group has no downtime_cost"
                self.found.warn("groups", row, "needed", cause)
            needed = size if needed is None else needed
            has_cost = needed and cells["downtime_cost"]
            cells |= {"needed": needed} if has_cost else {"needed": None, "downtime_cost": 0.0}
            groups.append(Group(**cells))
        return tuple(groups)


def refuse_size(table: str, rows: int, found: Findings) -> bool:
    """Whether the table is refused for its number of rows."""
    if rows > MAX_ROWS[table]:
        cause = f"has {rows:,} rows, and the limit is {MAX_ROWS[table]:,}. Plan the plant in parts"
        found.refuse(table, None, "", cause)
    return rows > MAX_ROWS[table]


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]", "", name.casefold())


def _digits(name: str) -> str:
    return re.sub(r"\D", "", name)
