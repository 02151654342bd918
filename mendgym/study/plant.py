"""A study's plant: its tables, with the forecasts in the rows of the units in service."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mendgym.data import Status
from mendgym.errors import InputError, MendgymWarning
from mendgym.problem.plant import Plant
from mendgym.problem.plant.columns import name_key
from mendgym.problem.plant.findings import Row, hint
from mendgym.problem.plant.model import build
from mendgym.problem.plant.reading import read_cells
from mendgym.repair import Recovery
from mendgym.study.settings import PlanSection

_NAMES_SHOWN = 10


def read_unfilled(path: Path, section: PlanSection, units: Sequence[str], life: float) -> Plant:
    """The checked plant, in which the units' assets stand as new until they have a forecast.

    A unit needs an asset of its name, unless the section says to add one.
    """

    def stand_in(tables: Mapping[str, list[Row]]) -> None:
        rows = {name_key(row.get("component") or ""): row for row in tables["assets"]}
        strangers = [unit for unit in units if name_key(unit) not in rows]
        if section.add_as is None:
            _refuse_strangers(strangers, tables["assets"])
        else:
            _check_type(section.add_as, tables["types"])
            added = {name_key(u): {"component": u, "type": section.add_as} for u in strangers}
            tables["assets"].extend(added.values())
            rows |= added
        for key in rows.keys() & map(name_key, units):
            rows[key] |= {"rul_mean": life, "rul_std": life / 10, "life": life}

    assert section.plant is not None
    _refuse_twins(units)
    cells = read_cells(
        path,
        {"today": section.today} if section.today else {},
        edit=stand_in,
        needed=("assets", "slots") if section.add_as is None else ("slots",),
        **section.plant.format,
    )
    return build(*cells, name=path.resolve().name if path.is_dir() else path.stem)


def filled(plant: Plant, status: Status, down: Collection[str], recovery: Recovery | None) -> Plant:
    """The plant with this status and this recovery in the assets of the same names.

    Its `warnings` are left for the caller to give.
    """
    changes: dict[str, dict[str, Any]] = {}
    down = set(down)
    for row, unit in enumerate(status.component):
        days = {key: getattr(status, key)[row] for key in ("rul_mean", "rul_std", "life")}
        own: dict[str, Any] = {key: float(f"{value:.5g}") for key, value in days.items()}
        if status.repairs[row]:  # a file that marks no repair may just not record them
            own["repairs"] = int(status.repairs[row])
        if unit in down:
            own["failed"] = True
        if recovery:
            shares = {"mean": min(1, recovery.mean), "std": recovery.std, "decay": recovery.decay}
            own |= {f"recovery_{key}": round(value, 4) for key, value in shares.items()}
        changes[name_key(unit)] = own
    assets = [replace(a, **changes.get(name_key(a.component), {})) for a in plant.assets]
    with warnings.catch_warnings(action="ignore", category=MendgymWarning):
        return plant.replace(assets=assets)


def _refuse_strangers(units: list[str], assets: list[Row]) -> None:
    if not units:
        return
    names = [row["component"] for row in assets if row.get("component")]
    lines = [f"{unit!r}. {hint(unit, names)}." for unit in units[:_NAMES_SHOWN]]
    lines += [f"And {len(units) - _NAMES_SHOWN:,} more."] * (len(units) > _NAMES_SHOWN)
    title = (
        "no asset has the name of these units in service. Correct the names, add rows to assets, "
        "or give their type as plan.add_as:"
    )
    raise InputError("\n  ".join([title, *lines]))


def _refuse_twins(units: Sequence[str]) -> None:
    first: dict[str, str] = {}
    for unit in units:
        if (other := first.setdefault(name_key(unit), unit)) != unit:
            raise InputError(
                f"the units {other!r} and {unit!r} differ only in case or spacing, so they name "
                "one asset. Give each unit one spelling and a name of its own."
            )


def _check_type(name: str, types: list[Row]) -> None:
    names = [row["type"] for row in types if row.get("type")]
    if names and name_key(name) not in map(name_key, names):
        raise InputError(f"plan.add_as is {name!r}, which is not in types. {hint(name, names)}.")
