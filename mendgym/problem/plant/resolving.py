"""From the cells that a user gave to rows with no blanks, whose names match across the tables.

A bad cell is reported and then replaced by a harmless value, so that the other faults are found
in the same pass and no fault is reported that only follows from it.
"""

import datetime
import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mendgym.problem.plant.columns import (
    ASSETS,
    INHERITED,
    MAX_ROWS,
    OPTIONS,
    SETTINGS,
    TABLES,
    Column,
    name_key,
)
from mendgym.problem.plant.findings import UNREADABLE, Findings, Row, hint, nearest
from mendgym.problem.plant.rows import JOBS, Asset, Group, Pin, Slot, Spare

_DEFAULTS = {
    table: {name: column.default for name, column in columns.items()}
    for table, columns in TABLES.items()
}
_RUL, _AGE = ("rul_mean", "rul_std", "life"), ("age", "weibull_shape", "weibull_scale")
_COSTS = ("repair_cost", "replacement_cost", "failure_cost", "downtime_cost")
_LIMITS = ("capacity", "hours", "budget")
_ACTIONS = {action: action for action in (*JOBS, "hold")}
_ACTIONS |= {"replacement": "replace", "inspection": "inspect"}
_STAND_INS = dict.fromkeys((*_LIMITS, "stock"), 10**15) | dict.fromkeys(_COSTS, 0.0)
_STAND_INS |= dict.fromkeys((*_RUL, *_AGE), 1.0) | {"inspection_cost": 0.0, "due_day": 0}
_OTHER_SCALE = 5


class Draft:
    """A plant's fields, and the row that each slot and pin came from."""

    def __init__(
        self, tables: Mapping[str, Sequence[Row]], settings: Mapping[str, Any], found: Findings
    ) -> None:
        self.found = found
        self.unsure: set[tuple[str, str]] = set()
        """The tables and columns that had a bad cell."""
        if any(refuse_size(table, len(rows), found) for table, rows in tables.items()):
            found.raise_faults()
        for name in settings.keys() - SETTINGS.keys():
            found.refuse("settings", None, name, f"is no setting. {hint(name, SETTINGS)}")
        self.settings = self._clean("settings", None, settings, SETTINGS)
        self.rows = {
            table: [self._clean(table, *row, columns) for row in enumerate(tables.get(table, ()))]
            for table, columns in TABLES.items()
        }
        if not found.is_whole:
            found.raise_faults()
        self.fields = {name: self.settings.get(name, c.default) for name, c in OPTIONS.items()}
        for name in ("horizon", "step_days"):
            self.fields[name] = self.fields[name] and round(self.fields[name])
        self.slot_rows: list[int] = []
        self.pin_rows: dict[Pin, int] = {}
        self._date_rows()
        self.assets = self._inherit()
        self._link()
        self.fields["assets"] = tuple(Asset(**cells) for cells in self._complete())
        self.fields |= {"slots": self._slots(), "groups": self._groups(), "spares": self._spares()}
        self._pins()
        self._warn_of_defaults()

    def _clean(
        self, table: str, row: int | None, cells: Mapping[str, Any], columns: dict[str, Column]
    ) -> Row:
        clean = {}
        for name, value in cells.items():
            if value is None or (isinstance(value, str) and not value):
                continue
            if name not in columns:
                if name in ("notes", "later_orders") and value:
                    clean[name] = value
                continue
            try:
                value = value if value is UNREADABLE else columns[name].clean(value)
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
        for table, column in (("slots", "day"), ("pins", "day"), ("spares", "due_day")):
            for row, cells in enumerate(self.rows[table]):
                if isinstance(cells.get(column), datetime.date):
                    if self.fields["today"] is None:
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
            elif (first := rows.setdefault(name_key(cells[column]), row)) != row:
                if table != "spares":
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
        self.components, types = self._named("assets", "component"), self._named("types", "type")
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
        """The table and the row that gave an asset its value in this column."""
        own, typed, settings = self.assets[row]
        if column not in own and column in typed:
            return "types", next(i for i, cells in enumerate(self.rows["types"]) if cells is typed)
        return ("settings", None) if column not in own and column in settings else ("assets", row)

    def _mentions(self, column: str) -> Iterable[tuple[str, int | None, Row]]:
        for table in ("assets", "types"):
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
        self._check_parts(parts)
        for column, first in (("part", parts), ("type", []), ("trade", [])):
            rows = [cells for _, _, cells in self._mentions(column)]
            rows += [cells for cells in self.rows["slots"] if column in cells]
            names = sorted({cells[column] for cells in rows}) + first
            spelling = {name_key(name): name for name in names}
            for cells in rows:
                cells[column] = spelling[name_key(cells[column])]

    def _check_parts(self, parts: list[str]) -> None:
        """A part with no row has no limit, so a misspelt one would silently lose its limit."""
        by_letters = {_letters(part): part for part in parts}
        close: dict[str, str | None] = {}
        for table, row, cells in self._mentions("part") if parts else ():
            name = cells["part"]
            if name_key(name) in self.parts:
                continue
            if name not in close:
                searched = len(close) * len(parts) < 50_000  # the search is slow
                close[name] = by_letters.get(_letters(name))
                close[name] = close[name] or (nearest(name, parts, 0.8) if searched else None)
            if (other := close[name]) is None:
                continue
            if _letters(other) == _letters(name) and _digits(other) != _digits(name):
                self.found.warn(table, row, "part", "is not in spares, so it has no limit")
            else:
                self._unknown(table, row, "part", name, "spares")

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
            by_age = _is_age_only(self.assets[row], cells.get("type") in aged)
            wanted, other = (_AGE, (*_RUL, "inspection_cost")) if by_age else (_RUL, _AGE)
            if by_age and "inspection_cost" in self.assets[row][0]:
                cause = "is not used, as the asset has an age and no rul_mean"
                self.found.warn("assets", row, "inspection_cost", cause)
            if cells.get("failed"):
                cells.setdefault(wanted[0], 0.0)
                usual = medians.get(cells["type"]) if "type" in cells else None
                cells.setdefault("rul_std", 0.1 * cells.get("life", 1) if usual is None else usual)
            self._require(row, cells, wanted)
            for name in other:
                cells.pop(name, None)
            if (outage := cells.get("outage_days")) is not None:
                cells["outage_days"] = _whole_days(outage)
                if abs(cells["outage_days"] - outage) > 1e-6:
                    cause = "is rounded up to whole days, each of which costs downtime_cost"
                    self.found.warn(*self.origin(row, "outage_days"), "outage_days", cause)
            cells["notes"] = self._notes(row)
        return [_DEFAULTS["assets"] | cells for cells in merged]

    def _require(self, row: int, cells: Row, wanted: tuple[str, ...]) -> None:
        missing = [name for name in wanted if name not in cells]
        cells.update(dict.fromkeys(missing, 1.0))
        if not missing or row in self.untyped:
            return
        if not self.given[row] & {*_RUL, *_AGE}:
            cause = (
                "is empty, and nothing else tells the asset's life. "
                "Give rul_mean, rul_std and life, or age, weibull_shape and weibull_scale"
            )
            return self.found.refuse("assets", row, "rul_mean", cause)
        for name in missing:
            needs = f"An asset with {'an RUL' if wanted is _RUL else 'only an age'} needs it"
            cause = f"is empty. {needs}: give it here, in types or in settings"
            if name == wanted[0]:
                cause = "is empty. Give rul_mean or age, or set failed to yes"
            self.found.refuse("assets", row, name, cause)
        return None

    def _notes(self, row: int) -> dict[str, str]:
        notes: dict[str, str] = {}
        for layer in reversed(self.assets[row][:2]):
            if "notes" not in layer:
                continue
            given = layer["notes"]
            given = given if isinstance(given, Mapping) else {"notes": given}
            notes |= {str(k): str(v).strip() for k, v in given.items() if v not in (None, "")}
        for name in notes.keys() & ASSETS.keys():
            self.found.refuse("assets", row, "notes", f"holds {name!r}, a column. Rename the note")
        return notes

    def _slots(self) -> tuple[Slot, ...]:
        slots = []
        for row, cells in enumerate(self.rows["slots"]):
            if not cells.keys() & _LIMITS:
                cause = "is empty, so the slot has no limit. Give capacity, hours or budget"
                self.found.refuse("slots", row, "capacity", cause)
            if cells["day"] < 0 and "every" not in cells:
                self.found.warn("slots", row, "day", "is in the past, so the slot is left out")
            else:
                slots.append(Slot(**cells))
                self.slot_rows.append(row)
        return tuple(slots)

    def _groups(self) -> tuple[Group, ...]:
        sizes = Counter(asset.group for asset in self.fields["assets"])
        is_sure = not self.untyped and sizes.keys() - {""} <= {
            cells.get("group") for cells in self.rows["groups"]
        }
        groups = []
        for row in self.groups.values():
            cells = _DEFAULTS["groups"] | self.rows["groups"][row]
            size, needed = sizes[cells["group"]], cells["needed"]
            if not size:
                self.found.warn("groups", row, "group", "has no assets, so it is left out")
                continue
            if is_sure and needed is not None and needed > size:
                cause = f"is more than the group's {size} assets. Lower it, or add assets"
                self.found.refuse("groups", row, "needed", cause)
            if needed and "downtime_cost" not in self.rows["groups"][row]:
                cause = "has no effect, as the group has no downtime_cost"
                self.found.warn("groups", row, "needed", cause)
            needed = size if needed is None else needed
            has_cost = needed and cells["downtime_cost"]
            cells |= {"needed": needed} if has_cost else {"needed": None, "downtime_cost": 0.0}
            groups.append(Group(**cells))
        return tuple(groups)

    def _spares(self) -> tuple[Spare, ...]:
        joined: dict[str, Row] = {key: {} for key in self.parts}
        rows = [(row, c) for row, c in enumerate(self.rows["spares"]) if "part" in c]
        for row, cells in rows:
            part = joined[name_key(cells["part"])]
            for name in cells.keys() - {"on_order", "due_day", "later_orders"}:
                if part.setdefault(name, cells[name]) != cells[name] and name != "part":
                    cause = "differs from the part's row above. Give it once, on the first row"
                    self.found.refuse("spares", row, name, cause)
        orders: dict[str, Counter[int]] = {key: Counter() for key in self.parts}
        for row, cells in rows:
            key = name_key(cells["part"])
            if row != self.parts[key] and not cells.get("on_order"):
                cause = f"is also on row {self.found.row_number('spares', self.parts[key])}"
                cause += ". Remove one, or give on_order and due_day for a further order"
                self.found.refuse("spares", row, "part", cause)
            for day, quantity in self._orders(row, cells, joined[key].get("lead_days", 0)):
                orders[key][day] += quantity
        spares = []
        for key, cells in joined.items():
            if "lead_days" not in cells:
                cause = "is empty, so an order is taken to arrive the next day"
                self.found.warn("spares", self.parts[key], "lead_days", cause)
            cells = _DEFAULTS["spares"] | cells
            cells["lead_days"] = _whole_days(cells["lead_days"])
            if arrivals := sorted(orders[key].items()):
                cells["due_day"], cells["on_order"] = arrivals[0]
            spares.append(Spare(**cells, later_orders=tuple(arrivals[1:])))
        return tuple(spares)

    def _orders(self, row: int, cells: Row, lead_days: float) -> list[tuple[int, int]]:
        orders = []
        if cells.get("on_order"):
            day = cells.get("due_day")
            if day is None:
                day = max(1, _whole_days(lead_days))
                cause = "is empty, so the order is taken to arrive after lead_days"
                self.found.warn("spares", row, "due_day", cause)
            elif day < 0:
                day = 1
                cause = "is in the past, so the order is taken to arrive tomorrow"
                self.found.warn("spares", row, "due_day", f"{cause}. If it came, add it to stock")
            orders.append((day, cells["on_order"]))
        elif "due_day" in cells and "on_order" not in cells:
            self.found.warn("spares", row, "due_day", "has no effect, as on_order is empty")
        count = TABLES["spares"]["on_order"].clean
        try:
            orders += [(count(day) + 0, count(n) + 0) for day, n in cells.get("later_orders", ())]
        except (TypeError, ValueError):
            self.found.refuse("spares", row, "later_orders", "must be pairs of day and quantity")
        return [order for order in orders if order[1]]

    def _pins(self) -> None:
        taken: dict[tuple[str, int], int] = {}
        for row, cells in enumerate(self.rows["pins"]):
            place = self.components.get(name_key(cells.get("component", "")))
            action = _ACTIONS.get(name_key(cells.get("action", "")))
            if "component" not in cells:
                self.found.refuse("pins", row, "component", "is empty. Name the asset")
            elif place is None:
                self._unknown("pins", row, "component", cells["component"], "assets")
            if action is None:
                remedy = hint(cells.get("action", ""), (*JOBS, "hold"))
                cause = "is no action" if "action" in cells else "is empty"
                self.found.refuse("pins", row, "action", f"{cause}. {remedy}")
            if place is None or action is None or ("pins", "day") in self.unsure:
                continue
            pin = Pin(self.fields["assets"][place].component, cells["day"], action)
            if pin.day < 0:
                self.found.warn("pins", row, "day", "is in the past, so the pin is left out")
            elif (first := taken.setdefault((pin.component, pin.day), row)) != row:
                other = f"{self.rows['pins'][first]['action']!r} on row"
                cause = f"already has {other} {self.found.row_number('pins', first)}"
                self.found.refuse("pins", row, "day", f"{cause} for this asset. Keep one pin")
            else:
                self.pin_rows[pin] = row
        horizon = self.fields["horizon"]
        self.fields["pins"] = tuple(pin for pin in self.pin_rows if pin.day < horizon)
        self.fields["later_pins"] = tuple(pin for pin in self.pin_rows if pin.day >= horizon)

    def _warn_of_defaults(self) -> None:
        """The default costs suit a plant in which a replacement costs about 3."""
        assets, slots = self.fields["assets"], self.fields["slots"]
        pairs = list(zip(assets, self.given, strict=True))
        if any(slot.hours is not None for slot in slots):
            for row, (asset, given) in enumerate(pairs):
                jobs = {"replacement": True, "repair": asset.max_repairs > 0}
                for job in (job for job, used in jobs.items() if used):
                    if f"{job}_hours" not in given:
                        cause = "is empty, so the job takes none of a slot's hours"
                        self.found.warn("assets", row, f"{job}_hours", cause)
        blanks: list[tuple[str, int | None, str]] = [
            ("assets", row, name)
            for name in _COSTS
            for row, (asset, given) in enumerate(pairs)
            if name not in given and (asset.max_repairs or name != "repair_cost")
        ]
        if "workday_cost" not in self.settings and any(slot.cost is None for slot in slots):
            blanks.append(("settings", None, "workday_cost"))
        if not blanks:
            return
        ratios = [
            getattr(asset, name) / ASSETS[name].default
            for asset, given in pairs
            for name in given.intersection(_COSTS)
        ]
        if not any(ratios):
            ratios = [self.settings.get("workday_cost", 0) / OPTIONS["workday_cost"].default]
            ratios += [(slot.cost or 0) / OPTIONS["workday_cost"].default for slot in slots]
        scale = statistics.median([ratio for ratio in ratios if ratio] or [1])
        for table, place, name in blanks if not 1 / _OTHER_SCALE < scale < _OTHER_SCALE else ():
            cause = (
                f"is empty, so it is the default of {SETTINGS[name].default:g}, which is far "
                f"{'below' if scale > 1 else 'above'} your other costs. Give it, even if it is 0"
            )
            cause += ", or set max_repairs to 0" * (name == "repair_cost")
            self.found.warn(table, place, name, cause)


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


def _whole_days(days: float) -> int:
    return math.ceil(days - 1e-6)


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]", "", name.casefold())


def _digits(name: str) -> str:
    return re.sub(r"\D", "", name)
