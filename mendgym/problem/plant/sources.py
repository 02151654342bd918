"""Where a plant comes from: a file, tables in memory, or the plants that come with mendgym."""

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mendgym.errors import InputError, warn
from mendgym.problem.plant.findings import nearest
from mendgym.problem.plant.model import Plant, build
from mendgym.problem.plant.writing import EXAMPLES

BUNDLED_PLANTS = {
    "bottling_line": "an invented bottling line: short lives, outages and tight hours by trade",
    "wind_farm": "an invented offshore wind farm: dear visits, weather and long lead times",
    "drainage_district": "an invented district's pumps over 15 years: ages, budgets and standby",
}


def read_plant(
    source: Any,
    *,
    today: datetime.date | None = None,
    horizon: int | None = None,
    settings: Mapping[str, Any] | None = None,
    **format_options: Any,
) -> Plant:
    """Read a workbook, a folder of tables, a mapping of names to tables, or a bundled plant.

    `today`, `horizon` and `settings` outrank the plant's own settings. The `format_options` are
    `date_order`, `decimal`, `delimiter` and `encoding`. An `InputError` lists all that is wrong.
    """
    given = {
        name: value for name, value in [("today", today), ("horizon", horizon)] if value is not None
    }
    overrides = {**(settings or {}), **given}
    if isinstance(source, Plant):
        return source.replace(**overrides) if overrides else source
    from mendgym.problem.plant.reading import read_cells  # loads pyarrow

    name = "plant"
    if isinstance(source, str | os.PathLike):
        source = plant_path(source)
        name = source.resolve().name if source.is_dir() else source.stem
    plant = build(*read_cells(source, overrides, **format_options), name)
    warn(*plant.warnings)
    return plant


def plant_path(source: str | os.PathLike, place: Path | None = None) -> Path:
    """The file or folder that a path or a bundled name means. `place` is where the path leads."""
    text = os.path.expanduser(place or source)  # noqa: PTH111 (Path raises on an unknown ~name)
    bundled = source.replace("-", "_") if isinstance(source, str) else ""
    exists = os.path.exists(text)  # noqa: PTH110 (Path raises on a name that is too long)
    # A folder of results may well bear the name of the plant that was planned.
    if bundled in BUNDLED_PLANTS and not (exists and any(Path(text).glob("*[Aa]ssets*"))):
        return EXAMPLES / bundled
    if not exists:
        close = nearest(os.fspath(source), BUNDLED_PLANTS)
        remedy = f"Did you mean {close!r}?" if close else f"Bundled: {', '.join(BUNDLED_PLANTS)}."
        raise InputError(f"{text!r} is no file, folder or bundled plant. {remedy}")
    return Path(text)


def needs_plant(status: Any, slots: Any, **format_options: Any) -> bool:
    """Whether these tables have a column that only a plant can take, or lack an RUL column.

    If so, read them with `read_plant({"assets": status, "slots": slots})`.
    """
    from mendgym.problem.plant.reading import has_plant_columns  # loads pyarrow

    return has_plant_columns(status, slots, **format_options)
