"""Warnings for blanks whose default is unlikely to be what the user meant."""

import statistics

from mendgym.problem.plant.columns import COSTS, SETTINGS
from mendgym.problem.plant.resolving import Draft

_OTHER_SCALE = 5


def warn_of_blank_hours(draft: Draft) -> None:
    if all(slot.hours is None for slot in draft.fields["slots"]):
        return
    for row, (asset, given) in enumerate(zip(draft.fields["assets"], draft.given, strict=True)):
        for column in ("replacement_hours", "repair_hours")[: 1 + (asset.max_repairs > 0)]:
            if column not in given:
                cause = "is empty, so the job takes none of a slot's hours"
                draft.found.warn(*draft.origin(row, column), column, cause)


def warn_of_blank_costs(draft: Draft) -> None:
    """The default costs suit a plant in which a replacement costs about 3."""
    slots = draft.fields["slots"]
    assets = list(zip(draft.fields["assets"], draft.given, strict=True))
    blanks: list[tuple[str, int | None, str]] = [
        (*draft.origin(row, name), name)
        for name in COSTS
        for row, (asset, given) in enumerate(assets)
        if name not in given and (asset.max_repairs or name != "repair_cost")
    ]
    if "workday_cost" not in draft.settings and any(slot.cost is None for slot in slots):
        blanks.append(("settings", None, "workday_cost"))
    if not blanks:
        return
    costs = [(name, getattr(asset, name)) for asset, given in assets for name in given & {*COSTS}]
    if not any(cost for _, cost in costs):
        fees = [draft.settings.get("workday_cost"), *(slot.cost for slot in slots)]
        costs = [("workday_cost", fee) for fee in fees]
        costs += [("downtime_cost", group.downtime_cost) for group in draft.fields["groups"]]
    scale = statistics.median([cost / SETTINGS[n].default for n, cost in costs if cost] or [1])
    if 1 / _OTHER_SCALE < scale < _OTHER_SCALE:
        return
    for table, place, name in blanks:
        cause = (
            f"is empty, so it is the default of {SETTINGS[name].default:g}, which is far "
            f"{'below' if scale > 1 else 'above'} your other costs. Give it, even if it is 0"
        )
        cause += ", or set max_repairs to 0" * (name == "repair_cost")
        draft.found.warn(table, place, name, cause)
