"""From the cells that a user gave to rows with no blanks, whose names match across the tables.

A bad cell is reported and then replaced by a harmless value, so that the other faults are found
in the same pass and no fault is reported that only follows from it.
"""

import copy
import datetime
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from mendgym.laws import signs
from mendgym.laws.saving import check_law
from mendgym.problem.plant import modes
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
from mendgym.problem.plant.findings import UNREADABLE, Findings, Row, hint, nearest
from mendgym.problem.plant.rows import JOBS, Asset, Group, Pin, Slot, Task, label_of
from mendgym.problem.plant.spares import join_spares

Mention = tuple[str, int | None, Row]

_RUL, _AGE = ("rul_mean", "rul_std", "life"), ("age", "weibull_shape", "weibull_scale")
_LIMITS = ("capacity", "hours", "budget")
_ACTIONS = {action: action for action in (*JOBS, "hold")}
_ACTIONS |= {"replacement": "replace", "inspection": "inspect"}
_STAND_INS = dict.fromkeys((*_LIMITS, "stock"), 10**15) | dict.fromkeys(COSTS, 0.0)
_STAND_INS |= dict.fromkeys((*_RUL, *_AGE), 1.0) | {"inspection_cost": 0.0, "due_day": 0}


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
        self.pin_rows: dict[Pin, int] = {}
        self.task_rows: dict[Task, int] = {}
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
        self._pins()
        self._tasks()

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
        if self.found.has_room(table, column):
            names = [cells[column] for cells in self.rows[home] if column in cells]
            remedy = f"{hint(name, names)}, or add" if names else "Add"
        else:
            remedy = "Add"
        given = f"{name!r} " if row is None else ""
        self.found.refuse(table, row, column, f"{given}is not in {home}. {remedy} a row there")

    def _inherit(self) -> list[tuple[Row, Row, Row]]:
        """For each asset: its own cells, its type's, and the settings."""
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
        merged = [settings | typed | own for own, typed, settings in self.assets]
        self.given = [set(cells) for cells in merged]
        sensed = {own.get("type") for own, _, _ in self.assets if "rul_mean" in own}
        aged = {own.get("type") for own, _, _ in self.assets if "age" in own} - sensed
        spreads: dict[str | None, list[float]] = {}
        for cells in merged:
            if "rul_mean" in cells and "rul_std" in cells:
                spreads.setdefault(cells.get("type"), []).append(cells["rul_std"])
        medians = {type_: statistics.median(values) for type_, values in spreads.items()}
        for row, cells in enumerate(merged):
            if "law" in cells:
                self._take_own_law(row, cells)
            elif "warning_days" in cells and "rul_mean" not in cells:
                self._take_defect_law(row, cells)
            else:
                by_age = _is_age_only(self.assets[row], cells.get("type") in aged)
                self._take_stated_law(row, cells, by_age, medians)
            self._warn_of_unused(row, cells)
            if (outage := cells.get("outage_days")) is not None:
                cells["outage_days"] = whole_days(outage)
                if abs(cells["outage_days"] - outage) > 1e-6:
                    cause = "is rounded up to whole days, each of which costs downtime_cost"
                    self.found.warn(*self.origin(row, "outage_days"), "outage_days", cause)
            cells["notes"] = self._notes(row)
        return [DEFAULTS["assets"] | cells for cells in merged]

    def _take_stated_law(self, row: int, cells: Row, by_age: bool, spreads: Mapping) -> None:
        """Keep the columns of an RUL, or those of an age. `spreads` has each type's `rul_std`."""
        is_read = cells.keys() & _RUL and not by_age
        if is_random := "random_life" in cells and not (is_read or cells.keys() & _AGE[1:]):
            by_age, cells["age"] = True, cells.get("age", 0.0)
        wanted: tuple[str, ...] = _AGE[:1] if is_random else _AGE if by_age else _RUL
        other = (*_RUL, "inspection_cost") if by_age else _AGE
        if by_age and "inspection_cost" in self.assets[row][0]:
            cause = "is not used, as the asset has an age and no rul_mean"
            self.found.warn("assets", row, "inspection_cost", cause)
        if cells.pop("warning_days", None):
            cause = "is not used for an asset that has a rul_mean"
            self.found.warn(*self.origin(row, "warning_days"), "warning_days", cause)
        elif "past_readings" in cells:
            cause = "is not used for an asset that has no warning_days"
            self.found.warn(*self.origin(row, "past_readings"), "past_readings", cause)
        if cells.get("failed"):
            cells.setdefault(wanted[0], 0.0)
            usual = spreads.get(cells["type"]) if "type" in cells else None
            cells.setdefault("rul_std", 0.1 * cells.get("life", 1) if usual is None else usual)
        self._require(row, cells, wanted)
        for name in other:
            cells.pop(name, None)

    def _warn_of_unused(self, row: int, cells: Row) -> None:
        """Of the columns that only some of the built-in laws have."""
        own, typed, _ = self.assets[row]
        is_built_in, has_estimate = "law" not in cells, "rul_mean" in cells
        is_aged = is_built_in and not has_estimate and "warning_days" not in cells
        uses = dict.fromkeys(("life_doubt", "random_life"), is_built_in) | {"mended": is_aged}
        uses |= dict.fromkeys(("pace_doubt", "estimate_doubt"), is_built_in and has_estimate)
        for name in (name for name, is_used in uses.items() if not is_used):
            if cells.pop(name, None) and (name in own or name in typed or not is_built_in):
                self.found.warn(*self.origin(row, name), name, "is not used by the asset's law")
        # Before it meant this, a column of that name was a note, such as a diameter.
        if is_aged and not (0.2 <= cells.get("size", 1) <= 5 or cells.keys() & uses.keys()):
            cause = "multiplies the asset's failures. If it only describes it, rename the column"
            self.found.warn(*self.origin(row, "size"), "size", cause)

    def _take_defect_law(self, row: int, cells: Row) -> None:
        if cells.get("failed"):
            cells.setdefault("age", 0.0)
        for name in _AGE:
            if name not in cells and row not in self.untyped:
                cause = "is empty. An asset with warning_days needs it, for when a defect begins"
                self.found.refuse(*self.origin(row, name), name, cause)
            cells.setdefault(name, _STAND_INS[name] if name != "age" else ASSETS[name].high)
        for name in _RUL:
            cells.pop(name, None)
        for name, cause in signs.faults(cells):
            self.found.refuse(*self.origin(row, name), name, cause)
        is_by_hand = "healthy_level" not in cells or cells.get("inspection_interval", 1) > 1
        if is_by_hand and "inspection_cost" not in cells:
            cause = "is empty, so a sensor is taken to read it daily. Give it to plan inspections"
            self.found.warn(*self.origin(row, "inspection_cost"), "inspection_cost", cause)
        cells |= signs.DEFAULTS | (signs.SIGN_DEFAULTS if "healthy_level" in cells else {}) | cells

    def _take_own_law(self, row: int, cells: Row) -> None:
        """The law gives the life. By default the asset is new."""
        law, own = cells["law"], self.assets[row][0]
        unused = ["weibull_shape", "weibull_scale"] + ["life"] * (own.get("life") != law.life)
        for name in unused + ["inspection_cost"] * (not law.has_readings):
            if cells.pop(name, None) is not None and name in own:
                self.found.warn("assets", row, name, "is not used, as the asset has its own law")
        left = law.life - cells.setdefault("age", 0.0)
        if not law.has_readings and own.get("rul_mean", left) != left:
            self.found.warn("assets", row, "rul_mean", "is not used, as its law has no readings")
        cells["life"], cells["rul_std"] = float(law.life), cells.get("rul_std", float(law.spread))
        cells["rul_mean"] = cells.get("rul_mean", left) if law.has_readings else left

    def _require(self, row: int, cells: Row, wanted: tuple[str, ...]) -> None:
        missing = [name for name in wanted if name not in cells]
        cells.update(dict.fromkeys(missing, 1.0))
        if not missing or row in self.untyped:
            return
        if not self.given[row] & {*_RUL, *_AGE} and cells.get("failed"):
            cause = "is empty. Give life, or else weibull_shape and weibull_scale"
            self.found.refuse(*self.origin(row, "life"), "life", cause)
            return
        if not self.given[row] & {*_RUL, *_AGE}:
            cause = (
                "is empty, and nothing else tells the asset's life. "
                "Give rul_mean, rul_std and life, or age, weibull_shape and weibull_scale"
            )
            self.found.refuse("assets", row, "rul_mean", cause)
            return
        for name in missing:
            needs = f"An asset with {'an RUL' if wanted is _RUL else 'only an age'} needs it"
            cause = f"is empty. {needs}: give it in assets, types or settings"
            if name == wanted[0]:
                cause = "is empty. Give rul_mean or age, or set failed to yes"
            self.found.refuse(*self.origin(row, name), name, cause)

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

    def _pins(self) -> None:
        taken: dict[tuple[str, int], int] = {}
        for row, cells in enumerate(self.rows["pins"]):
            own = self.modes_of.get(name_key(cells.get("component", "")))
            action = _ACTIONS.get(name_key(cells.get("action", "")))
            if "component" not in cells:
                self.found.refuse("pins", row, "component", "is empty. Name the asset")
            elif own is None:
                self._unknown("pins", row, "component", cells["component"], "assets")
            if action is None:
                remedy = hint(cells.get("action", ""), (*JOBS, "hold"))
                cause = "is no action" if "action" in cells else "is empty"
                self.found.refuse("pins", row, "action", f"{cause}. {remedy}")
            if own is None or action is None or ("pins", "day") in self.unsure:
                continue
            for asset in self._pinned_modes(row, own, action):
                pin = Pin(asset.component, cells["day"], action, asset.mode)
                if pin.day < 0:
                    self.found.warn("pins", row, "day", "is in the past, so the pin is left out")
                elif (first := taken.setdefault((label_of(pin), pin.day), row)) != row:
                    other = f"{self.rows['pins'][first]['action']!r} on row"
                    cause = f"already has {other} {self.found.row_number('pins', first)}"
                    self.found.refuse("pins", row, "day", f"{cause} for this asset. Keep one pin")
                else:
                    self.pin_rows[pin] = row
        horizon = self.fields["horizon"]
        self.fields["pins"] = tuple(pin for pin in self.pin_rows if pin.day < horizon)
        self.fields["later_pins"] = tuple(pin for pin in self.pin_rows if pin.day >= horizon)

    def _pinned_modes(self, row: int, own: list[Asset], action: str) -> list[Asset]:
        if (mode := self.rows["pins"][row].get("mode")) is None:
            barred = {
                "repair": lambda a: not a.max_repairs,
                "inspect": lambda a: a.kind != "inspected",
            }
            return [a for a in own if action not in barred or not barred[action](a)] or own[:1]
        if not own[0].mode:
            self.found.warn("pins", row, "mode", "is left out, as the asset has no modes")
            return own
        if not (named := [asset for asset in own if name_key(asset.mode) == name_key(mode)]):
            remedy = hint(mode, (asset.mode for asset in own))
            self.found.refuse("pins", row, "mode", f"is no mode of this asset. {remedy}")
        return named

    def _tasks(self) -> None:
        """An asset's own row fills its blanks from its type's task of that name, as a mode does."""
        rows, wholes = (
            self.rows["tasks"],
            list(self.modes_of.values()) if self.rows["tasks"] else [],
        )
        assets = [{"component": own[0].component, "type": own[0].type} for own in wholes]
        modes.check_owners("tasks", "task", assets, rows, self.found)
        for place, sources in modes.sources_of(assets, rows, "task"):
            own, trades = wholes[place], {asset.trade for asset in wholes[place]}
            cells = DEFAULTS["tasks"] | {"shutdown_only": any(asset.shutdown_only for asset in own)}
            cells["trade"] = own[0].trade if len(trades) == 1 else ""
            for row in sources:
                cells |= rows[row] | {"component": own[0].component, "type": ""}
                if rows[row].get("last_done", 0) > 0:
                    cause = "is after today. Give a date up to today, or -30 for 30 days ago"
                    self.found.refuse("tasks", row, "last_done", cause)
            if sources and cells["every"] is None:
                self.found.refuse("tasks", sources[-1], "every", "is empty. Give the interval")
            elif sources:
                self.task_rows[Task(**dict[str, Any](cells))] = sources[-1]
        self.fields["tasks"] = tuple(self.task_rows)


def refuse_size(table: str, rows: int, found: Findings) -> bool:
    """Whether the table is refused for its number of rows."""
    if rows > MAX_ROWS[table]:
        cause = f"has {rows:,} rows, and the limit is {MAX_ROWS[table]:,}. Plan the plant in parts"
        found.refuse(table, None, "", cause)
    return rows > MAX_ROWS[table]


def _is_age_only(layers: tuple[Row, Row, Row], others_are: bool) -> bool:
    """The asset's own cells decide, then its type's, and then the settings."""
    for layer in layers:
        if "rul_mean" in layer or "age" in layer:
            return "rul_mean" not in layer
        has_life, has_weibull = "life" in layer, not layer.keys().isdisjoint(_AGE)
        if layer is layers[0]:
            has_life = has_life or "rul_std" in layer or "inspection_cost" in layer
        if has_life or has_weibull:
            return has_weibull and (others_are or not has_life)
    return False


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]", "", name.casefold())


def _digits(name: str) -> str:
    return re.sub(r"\D", "", name)
