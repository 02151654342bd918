"""A plant: its assets, the chances to work on them, its spares, and the decisions already made."""

import dataclasses
import datetime
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mendgym import errors
from mendgym.errors import InputError
from mendgym.laws.saving import describe_law, restore_law
from mendgym.problem.plant import defaults, feasibility, resolving, writing
from mendgym.problem.plant.columns import INHERITED, OPTIONS, name_key
from mendgym.problem.plant.contents import PlantContents, pin_order, slot_order
from mendgym.problem.plant.findings import Findings, Row, Warned, hint
from mendgym.problem.plant.modes import fold
from mendgym.problem.plant.rows import Asset, Group, Pin, Slot, Spare, Task
from mendgym.problem.plant.tasks import Booking

if TYPE_CHECKING:
    from mendgym.life.learning import Learned

__all__ = ["Asset", "Group", "Pin", "Plant", "Slot", "Spare", "Task"]

ROWS: dict[str, Any] = {
    "assets": Asset, "slots": Slot, "groups": Group, "spares": Spare, "pins": Pin, "types": Asset,
    "modes": Asset, "tasks": Task,
}  # fmt: skip
_KEPT = ("assets", "slots", "groups", "spares", "pins", "tasks")
_FORMAT, _VERSION = "mendgym-plant", 2


@dataclass(frozen=True, init=False, repr=False)
class Plant(PlantContents):
    """What a maintenance planner has, checked and with every blank filled in. It never changes.

    Each table is a list of its rows (`Asset`, `Slot`, `Group`, `Spare`, `Pin`, `Task`), a list of
    dictionaries, a DataFrame or a file. The further keywords are the settings: `horizon`, `today`,
    `workday_cost`, `end_value`, `discount_rate`, `step_days`, and defaults for asset columns.
    Blank cells are learned from a `history` of work orders, and from `readings`.

    >>> pump = Asset("P-1", rul_mean=35, rul_std=12, life=540)
    >>> plant = Plant([pump], [Slot(day=1, every=7, capacity=2)], horizon=180)
    >>> len(plant.with_slot(day=3, capacity=1).calendar())
    27
    """

    family, env_id = "plant", "mendgym/Plant-v0"

    name: str = field(compare=False)
    _warned: tuple[Warned, ...] = field(compare=False)
    learned: "Learned | None" = field(default=None, compare=False)
    """What its history and readings said, if it was built from any. It is not saved."""

    def __init__(
        self,
        assets: Any,
        slots: Any,
        groups: Any = (),
        spares: Any = (),
        pins: Any = (),
        *,
        types: Any = (),
        modes: Any = (),
        tasks: Any = (),
        history: Any = None,
        readings: Any = None,
        name: str = "plant",
        warn: bool = True,
        **settings: Any,
    ) -> None:
        if _holds_rows(assets, Asset) and any(asset.mode for asset in assets):
            if not _holds_rows(modes, Asset) or modes:
                raise InputError("modes: these assets have modes already. Use with_asset().")
            assets, modes = fold(assets)
        rows = (assets, slots, groups, spares, pins, types, modes, tasks)
        given = dict(zip(ROWS, rows, strict=True))
        records = {"history": history, "readings": readings}
        records = {table: rows for table, rows in records.items() if rows is not None}
        if not records and all(_holds_rows(rows, ROWS[table]) for table, rows in given.items()):
            tables = {table: [vars(row) for row in rows] for table, rows in given.items()}
            vars(self).update(vars(build(tables, settings, Findings(tables), name)))
        else:
            from mendgym.problem.plant.reading import read_cells  # loads pyarrow

            vars(self).update(vars(build(*read_cells(given | records, settings), name)))
        if warn:
            errors.warn(*self.warnings)

    def __repr__(self) -> str:
        counts = (f"{table}: {len(rows)}" for table in _KEPT if (rows := getattr(self, table)))
        return f"<Plant {self.name!r}, {self.horizon} days, {', '.join(counts)}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was assumed or left out, and what may not be meant."""
        return tuple(dict.fromkeys(warned.text for warned in self._warned))

    @property
    def n_components(self) -> int:
        """The number of its assets, where each mode counts as one."""
        return len(self.assets)

    @property
    def can_be_planned(self) -> bool:
        """Whether each asset's law has its believing half."""
        return all(asset.degradation.can_be_planned for asset in self.assets)

    def pinned_slots(self) -> dict[Pin, int]:
        """For each pin that is a job, the index in `calendar()` of the slot that it takes."""
        return dict(self._pinned_slots)

    def bookings(self) -> list[Booking]:
        """Each time that a task is done, if only the pins are known of the jobs."""
        return list(self._bookings)

    def asset(self, component: str) -> Asset:
        """The asset of this name, in any case and spacing. A mode is named as "P-1 (seal)"."""
        return self.assets[_place(component, [asset.label for asset in self.assets], "asset")]

    def replace(self, **changes: Any) -> "Plant":
        """A checked copy with other tables or settings. A new `today` moves no day number."""
        for column in changes.keys() & INHERITED.keys():
            raise InputError(
                f"{column}: every asset of a built plant has its own value. Use with_asset(), "
                "or give the setting when the plant is built or read from its tables."
            )
        kept = {key: getattr(self, key) for key in (*_KEPT, *OPTIONS, "name")}
        kept["pins"] += self.later_pins
        plant = Plant(**kept | changes, warn=False)
        told = {old.gist: old for old in self._warned if old.gist}
        errors.warn(*(new.text for new in plant._warned if new.gist not in told))
        found = [told.get(new.gist, new) if new.gist else new for new in plant._warned]
        warned = (*(old for old in self._warned if not old.gist), *found)
        return plant.unchecked(_warned=warned, learned=plant.learned or self.learned)

    def with_asset(self, component: str, /, **changes: Any) -> "Plant":
        """A copy in which one asset has these values, such as `failed=True`."""
        old = self.asset(component)
        if changes.get("age") is not None:
            inspected = (old.law or old.warning_days) and old.inspection_cost
            changes = {"rul_mean": None, "inspection_cost": inspected} | changes
        if "law" in changes:  # what the old law has filled in goes with it
            changes = dict.fromkeys(("life", "rul_std", "weibull_shape", "weibull_scale")) | changes
        new = _row(Asset, vars(old) | changes)
        return self.replace(assets=[new if asset is old else asset for asset in self.assets])

    def with_spare(self, part: str, /, **changes: Any) -> "Plant":
        """A copy in which one part has these values, such as `stock=2`."""
        spares = list(self.spares)
        place = _place(part, [spare.part for spare in spares], "spare")
        spares[place] = _row(Spare, vars(spares[place]) | changes)
        return self.replace(spares=spares)

    def with_slot(self, day: int | datetime.date, **columns: Any) -> "Plant":
        """A copy with one more slot."""
        return self.replace(slots=[*self.slots, _row(Slot, {"day": day, **columns})])

    def with_pin(
        self, component: str, day: int | datetime.date, action: str, mode: str = ""
    ) -> "Plant":
        """A copy with one more pin."""
        pin = _row(Pin, {"component": component, "day": day, "action": action, "mode": mode})
        return self.replace(pins=[*self.pins, *self.later_pins, pin])

    def unchecked(self, **changes: Any) -> Self:
        """A copy that is made at once and trusts its changes: tuples of rows with no blanks."""
        if unknown := changes.keys() - self.__dataclass_fields__.keys():
            raise TypeError(f"a plant has no {', '.join(unknown)}")
        copy = object.__new__(type(self))
        vars(copy).update({key: getattr(self, key) for key in self.__dataclass_fields__}, **changes)
        if "_calendar" in vars(self) and not changes.keys() & {"slots", "horizon"}:
            vars(copy)["_calendar"] = self._calendar
        if "_bookings" in vars(self) and changes.keys() <= {"spares", "step_days", "_warned"}:
            vars(copy)["_bookings"] = self._bookings
        return copy

    def sorted(self) -> Self:
        """A copy whose tables are in an order that does not depend on the order of the rows."""
        return self.unchecked(
            assets=tuple(
                sorted(self.assets, key=lambda a: (name_key(a.component), name_key(a.mode)))
            ),
            slots=tuple(sorted(self.slots, key=slot_order)),
            groups=tuple(sorted(self.groups, key=lambda group: name_key(group.group))),
            spares=tuple(sorted(self.spares, key=lambda spare: name_key(spare.part))),
            pins=tuple(sorted(self.pins, key=pin_order)),
            later_pins=tuple(sorted(self.later_pins, key=pin_order)),
            tasks=tuple(
                sorted(self.tasks, key=lambda t: (name_key(t.component), name_key(t.task)))
            ),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, from which `from_dict` makes an equal plant."""
        tables = {table: getattr(self, table) for table in _KEPT}
        tables["pins"] += self.later_pins
        settings = {key: getattr(self, key) for key in OPTIONS}
        settings["today"] = self.today and self.today.isoformat()
        # Version 2 added tasks, modes and kinds of slot. A plant without them keeps its checksum.
        is_newer = any(a.mode for a in self.assets) or any(s.only or s.shutdown for s in self.slots)
        version = _VERSION if is_newer or self.tasks else 1
        if version == 1:
            del tables["tasks"]
        return {"format": _FORMAT, "version": version, "name": self.name, "settings": settings} | {
            table: [_plain(row) for row in rows] for table, rows in tables.items()
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The plant that `to_dict` describes. It is checked again."""
        if not isinstance(saved, Mapping) or saved.get("format") != _FORMAT:
            raise InputError("this is not a saved plant. To read tables, use read_plant().")
        try:
            if saved["version"] > _VERSION:
                raise InputError(
                    f"the plant has format version {saved['version']}, and this mendgym reads up "
                    f"to {_VERSION}. Upgrade mendgym to open it."
                )
            saved = {"tasks": (), **saved} if saved["version"] == 1 else saved
            tables = {table: [_row(ROWS[table], row) for row in saved[table]] for table in _KEPT}
            return cls(**tables, name=saved["name"], warn=False, **saved["settings"])
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"the saved plant is damaged ({error!r})") from None

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """`to_dict`, and no arrays."""
        return self.to_dict(), {}

    def outline(self) -> dict[str, Any]:
        """Its name, its settings, and a checksum of all but the name."""
        values: dict[str, Any] = self.to_dict() | {"name": ""}
        tables = hashlib.sha256(json.dumps(values).encode()).hexdigest()
        return {"plant": self.name, **values["settings"], "checksum": tables}

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write a workbook if the name ends in `.xlsx`, and otherwise a folder of CSV files."""
        writing.save(self, path, force)

    @cached_property
    def _pinned_slots(self) -> dict[Pin, int]:
        return feasibility.seat_pins(self)[0]

    @cached_property
    def _bookings(self) -> list[Booking]:
        return feasibility.book_around_pins(self, self._pinned_slots)[0] if self.tasks else []


def build(
    tables: Mapping[str, Sequence[Row]], settings: Mapping[str, Any], found: Findings, name: str
) -> Plant:
    """The plant of these cells, or an error that lists all that is wrong with them."""
    learned, settings = None, dict(settings)
    if found.records:
        from mendgym.problem.plant.learning import fill_blanks

        learned = fill_blanks(tables, settings, found)
    draft = resolving.Draft(tables, settings, found)
    defaults.warn_of_blank_hours(draft)
    defaults.warn_of_blank_costs(draft)
    plant = object.__new__(Plant)
    vars(plant).update(draft.fields, name=str(name), learned=learned)
    feasibility.check(plant, draft, draft.found)
    found.problems.raise_all()
    vars(plant)["_warned"] = found.warnings()
    return plant


def _holds_rows(table: Any, kind: type) -> bool:
    return isinstance(table, list | tuple) and all(isinstance(row, kind) for row in table)


def _place(name: str, names: list[str], what: str) -> int:
    keys = [name_key(other) for other in names]
    if (key := name_key(str(name))) not in keys:
        remedy = f" {hint(str(name), names)}." if names else ""
        raise InputError(f"the plant has no {what} {name!r}.{remedy}")
    return keys.index(key)


def _row(kind: Any, cells: Mapping[str, Any]) -> Any:
    known = [column.name for column in dataclasses.fields(kind)]
    for column in cells.keys() - known:
        raise InputError(f"{kind.__name__} has no column {column!r}. {hint(column, known)}.")
    if isinstance(cells.get("law"), Mapping):
        cells = {**cells, "law": restore_law(cells["law"])}
    return kind(**cells)


def _plain(row: Any) -> Row:
    cells = {key: value for key, value in vars(row).items() if value not in (None, "", (), {})}
    if "law" in cells:
        cells["law"] = describe_law(cells["law"])
    if "notes" in cells:
        cells["notes"] = dict(cells["notes"])
    cells |= {key: day.isoformat() for key, day in cells.items() if isinstance(day, datetime.date)}
    if "later_orders" in cells:
        cells["later_orders"] = [list(order) for order in cells["later_orders"]]
    return cells
