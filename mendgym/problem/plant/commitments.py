"""Work that is fixed before any plan: the pins and the tasks, matched with their assets."""

from collections.abc import Mapping, Sequence
from typing import Any

from mendgym.problem.plant import modes
from mendgym.problem.plant.columns import DEFAULTS, name_key
from mendgym.problem.plant.findings import Findings, Row, hint
from mendgym.problem.plant.rows import JOBS, Asset, Pin, Task, label_of

Modes = Mapping[str, list[Asset]]
"""Each asset's modes, by the key of its name."""

_ACTIONS = {action: action for action in (*JOBS, "hold")}
_ACTIONS |= {"replacement": "replace", "inspection": "inspect"}


def resolve_pins(
    rows: Sequence[Row], modes_of: Modes, found: Findings, has_days: bool
) -> dict[Pin, int]:
    """Each pin and its row. Unless it `has_days` that could be read, it is only checked."""
    pins: dict[Pin, int] = {}
    taken: dict[tuple[str, int], int] = {}
    for row, cells in enumerate(rows):
        own = modes_of.get(name_key(cells.get("component", "")))
        action = _ACTIONS.get(name_key(cells.get("action", "")))
        if "component" not in cells:
            found.refuse("pins", row, "component", "is empty. Name the asset")
        elif own is None:
            names = (own[0].component for own in modes_of.values())
            found.refuse_unknown("pins", row, "component", cells["component"], "assets", names)
        if action is None:
            remedy = hint(cells.get("action", ""), (*JOBS, "hold"))
            cause = "is no action" if "action" in cells else "is empty"
            found.refuse("pins", row, "action", f"{cause}. {remedy}")
        if own is None or action is None or not has_days:
            continue
        for asset in _pinned_modes(own, cells.get("mode"), action, row, found):
            pin = Pin(asset.component, cells["day"], action, asset.mode)
            if pin.day < 0:
                found.warn("pins", row, "day", "is in the past, so the pin is left out")
            elif (first := taken.setdefault((label_of(pin), pin.day), row)) != row:
                other = f"{rows[first]['action']!r} on row"
                cause = f"already has {other} {found.row_number('pins', first)}"
                found.refuse("pins", row, "day", f"{cause} for this asset. Keep one pin")
            else:
                pins[pin] = row
    return pins


def _pinned_modes(
    own: list[Asset], mode: str | None, action: str, row: int, found: Findings
) -> list[Asset]:
    if mode is None:
        barred = {
            "repair": lambda a: not a.max_repairs,
            "inspect": lambda a: a.kind != "inspected",
        }
        return [a for a in own if action not in barred or not barred[action](a)] or own[:1]
    if not own[0].mode:
        found.warn("pins", row, "mode", "is left out, as the asset has no modes")
        return own
    if not (named := [asset for asset in own if name_key(asset.mode) == name_key(mode)]):
        remedy = hint(mode, (asset.mode for asset in own))
        found.refuse("pins", row, "mode", f"is no mode of this asset. {remedy}")
    return named


def resolve_tasks(rows: Sequence[Row], modes_of: Modes, found: Findings) -> dict[Task, int]:
    """Each task and its row. An asset's row fills its blanks from its type's task of that name."""
    tasks: dict[Task, int] = {}
    wholes = list(modes_of.values()) if rows else []
    assets = [{"component": own[0].component, "type": own[0].type} for own in wholes]
    modes.check_owners("tasks", "task", assets, rows, found)
    for place, sources in modes.sources_of(assets, rows, "task"):
        own, trades = wholes[place], {asset.trade for asset in wholes[place]}
        cells = DEFAULTS["tasks"] | {"shutdown_only": any(asset.shutdown_only for asset in own)}
        cells["trade"] = own[0].trade if len(trades) == 1 else ""
        for row in sources:
            cells |= rows[row] | {"component": own[0].component, "type": ""}
            if rows[row].get("last_done", 0) > 0:
                cause = "is after today. Give a date up to today, or -30 for 30 days ago"
                found.refuse("tasks", row, "last_done", cause)
        if sources and cells["every"] is None:
            found.refuse("tasks", sources[-1], "every", "is empty. Give the interval")
        elif sources:
            tasks[Task(**dict[str, Any](cells))] = sources[-1]
    return tasks
