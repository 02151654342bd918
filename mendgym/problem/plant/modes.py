"""An asset with modes is one row in `assets`, and in a plant one `Asset` for each mode."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from mendgym.problem.plant.columns import name_key
from mendgym.problem.plant.findings import Findings, Row, hint
from mendgym.problem.plant.rows import Asset

_BY_RUL, _BY_AGE = {"rul_mean", "rul_std", "life"}, {"weibull_shape", "weibull_scale"}


class Source(NamedTuple):
    """The rows that speak of one asset's mode. Without modes, there is only the asset's."""

    asset: int
    modes: tuple[int, ...] = ()
    """That of its type comes before its own."""


def sources_of(assets: Sequence[Row], rows: Sequence[Row], name: str = "mode") -> list[Source]:
    """A source for each asset and mode. `rows` is the table of modes, or that of tasks."""
    named: dict[tuple[str, str], list[int]] = defaultdict(list)
    for place, row in enumerate(rows):
        if row.get(name) and (column := _owner(row)):
            named[column, name_key(str(row[column]))].append(place)
    sources = []
    for place, asset in enumerate(assets):
        own: dict[str, list[int]] = defaultdict(list)
        for column in ("type", "component"):
            for number in named.get((column, name_key(str(asset.get(column) or ""))), ()):
                own[name_key(str(rows[number][name]))].append(number)
        sources += [Source(place, tuple(both)) for both in own.values()] or [Source(place)]
    return sources


def cells_at(source: Source, assets: Sequence[Row], rows: Sequence[Row]) -> Row:
    """The asset's filled cells, under those of the mode. A mode's law ousts the asset's."""
    cells = dict(assets[source.asset])
    for row in (rows[place] for place in source.modes):
        if _BY_AGE & row.keys() and not _BY_RUL & row.keys():
            cells = {name: value for name, value in cells.items() if name not in _BY_RUL}
        notes = cells.get("notes"), row.get("notes")
        cells |= {name: value for name, value in row.items() if name not in ("component", "type")}
        if all(isinstance(own, Mapping) for own in notes):
            cells["notes"] = {**notes[0], **notes[1]}  # type: ignore[dict-item]
    return cells | ({"mode": rows[source.modes[0]]["mode"]} if source.modes else {})


def unfold(assets: list[Row], rows: list[Row], found: Findings) -> tuple[list[Row], Findings]:
    """A row for each asset and mode, and findings that name the table and the row behind it."""
    if not rows:
        return assets, found
    sources = sources_of(assets, rows)
    unfolded = [cells_at(source, assets, rows) for source in sources]
    named = {own.asset for own in sources if any(rows[k].get("failed") for k in own.modes)}
    counts = defaultdict(list)
    for source, cells in zip(sources, unfolded, strict=True):
        counts[source.asset].append(cells)
        if source.asset in named:
            cells["failed"] = any(rows[k].get("failed") for k in source.modes)
    for place, own in counts.items():
        if sum(bool(cells.get("failed")) for cells in own) > 1 and place not in named:
            cause = "counts for each of the asset's modes. To name one, give it a row in modes"
            found.warn("assets", place, "failed", cause)
    check_owners("modes", "mode", assets, rows, found)
    return unfolded, cast("Findings", _ByMode(found, sources, assets, rows))


def check_owners(
    table: str, name: str, assets: Sequence[Row], rows: Sequence[Row], found: Findings
) -> None:
    """Each row of the modes or the tasks needs a name, and an asset or a type that is there."""
    known = {c: {name_key(a[c]): a[c] for a in assets if c in a} for c in ("component", "type")}
    firsts: dict[tuple[str, ...], int] = {}
    for place, row in enumerate(rows):
        if name not in row:
            found.refuse(table, place, name, "is empty. Put the name on every row")
        elif not (column := _owner(row)):
            found.refuse(table, place, "type", "is empty. Give a type or a component")
        elif (owner := name_key(row[column])) not in known[column]:
            names = known[column].values() if found.has_room(table, column) else ()
            remedy = f"{hint(row[column], names)}, or remove" if names else "Remove"
            found.refuse(table, place, column, f"is not in assets. {remedy} the row")
        elif (first := firsts.setdefault((column, owner, name_key(row[name])), place)) != place:
            cause = f"is also on row {found.row_number(table, first)}. Rename or remove one"
            found.refuse(table, place, name, cause)


def fold(assets: Iterable[Asset]) -> tuple[list[Asset], list[Asset]]:
    """The rows of assets and of modes that give these."""
    wholes, rows, seen = [], [], set()
    for asset in assets:
        if not asset.mode:
            wholes.append(asset)
            continue
        if (whole := (asset.component, asset.type, asset.group)) not in seen:
            seen.add(whole)
            wholes.append(Asset(asset.component, asset.type, group=asset.group))
        rows.append(replace(asset, type="", group=""))
    return wholes, rows


def _owner(row: Row) -> str:
    return next((column for column in ("component", "type") if row.get(column)), "")


class _ByMode:
    """Stands in for `Findings`, and takes a row of assets to be an unfolded one."""

    def __init__(self, found: Findings, sources: list[Source], assets: list, rows: list) -> None:
        self._found, self._sources, self._assets, self._rows = found, sources, assets, rows

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._found, name)
        if name not in ("refuse", "warn", "remark"):
            return method
        return lambda table, row, column, cause: method(
            *self._at(table, row, column), column, cause
        )

    def _at(self, table: str, row: int | None, column: str) -> tuple[str, int | None]:
        if table != "assets" or row is None:
            return table, row
        asset, modes = self._sources[row]
        stating = [place for place in modes if column in self._rows[place]]
        if stating or (modes and column not in self._assets[asset] and column != "age"):
            return "modes", (stating or modes[:1])[-1]
        return table, asset
