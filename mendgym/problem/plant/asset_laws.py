"""Which law an asset's cells describe. Its columns are required, and the others are cleared."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from mendgym.laws import signs
from mendgym.problem.plant.columns import ASSETS
from mendgym.problem.plant.findings import Findings, Row

Layers = tuple[Row, Row, Row]
"""An asset's own cells, its type's, and the settings."""

RUL, AGE = ("rul_mean", "rul_std", "life"), ("age", "weibull_shape", "weibull_scale")


def choose_laws(
    assets: Sequence[Layers],
    untyped: set[int],
    origin: Callable[[int, str], tuple[str, int | None]],
    found: Findings,
) -> list[Row]:
    """Each asset's merged cells. The `untyped` rows name no known type, so much may be missing."""
    merged = [settings | typed | own for own, typed, settings in assets]
    sensed = {own.get("type") for own, _, _ in assets if "rul_mean" in own}
    aged = {own.get("type") for own, _, _ in assets if "age" in own} - sensed
    spreads: dict[str | None, list[float]] = {}
    for cells in merged:
        if "rul_mean" in cells and "rul_std" in cells:
            spreads.setdefault(cells.get("type"), []).append(cells["rul_std"])
    medians = {type_: statistics.median(values) for type_, values in spreads.items()}
    for row, (cells, layers) in enumerate(zip(merged, assets, strict=True)):
        choice = _Choice(cells, set(cells), layers, row not in untyped, partial(origin, row), found)
        choice.make(cells.get("type") in aged, medians)
    return merged


@dataclass
class _Choice:
    """For one asset, whose `cells` are changed in place."""

    cells: Row
    given: set[str]
    layers: Layers
    is_typed: bool
    origin: Callable[[str], tuple[str, int | None]]
    found: Findings

    def make(self, others_are_aged: bool, spreads: Mapping) -> None:
        if "law" in self.cells:
            self._take_own_law()
        elif "warning_days" in self.cells and "rul_mean" not in self.cells:
            self._take_defect_law()
        else:
            self._take_stated_law(_is_age_only(self.layers, others_are_aged), spreads)
        self._warn_of_unused()

    def _warn(self, column: str, cause: str) -> None:
        self.found.warn(*self.origin(column), column, cause)

    def _refuse(self, column: str, cause: str) -> None:
        self.found.refuse(*self.origin(column), column, cause)

    def _take_stated_law(self, by_age: bool, spreads: Mapping) -> None:
        """Keep the columns of an RUL, or those of an age. `spreads` has each type's `rul_std`."""
        cells = self.cells
        is_read = cells.keys() & RUL and not by_age
        if is_random := "random_life" in cells and not (is_read or cells.keys() & AGE[1:]):
            by_age, cells["age"] = True, cells.get("age", 0.0)
        wanted: tuple[str, ...] = AGE[:1] if is_random else AGE if by_age else RUL
        other = (*RUL, "inspection_cost") if by_age else AGE
        if by_age and "inspection_cost" in self.layers[0]:
            cause = "is not used, as the asset has an age and no rul_mean"
            self._warn("inspection_cost", cause)
        if cells.pop("warning_days", None):
            cause = "is not used for an asset that has a rul_mean"
            self._warn("warning_days", cause)
        elif "past_readings" in cells:
            cause = "is not used for an asset that has no warning_days"
            self._warn("past_readings", cause)
        if cells.get("failed"):
            cells.setdefault(wanted[0], 0.0)
            usual = spreads.get(cells["type"]) if "type" in cells else None
            cells.setdefault("rul_std", 0.1 * cells.get("life", 1) if usual is None else usual)
        self._require(wanted)
        for name in other:
            cells.pop(name, None)

    def _warn_of_unused(self) -> None:
        """Of the columns that only some of the built-in laws have."""
        cells, (own, typed, _) = self.cells, self.layers
        is_built_in, has_estimate = "law" not in cells, "rul_mean" in cells
        is_aged = is_built_in and not has_estimate and "warning_days" not in cells
        uses = dict.fromkeys(("life_doubt", "random_life"), is_built_in) | {"mended": is_aged}
        uses |= dict.fromkeys(("pace_doubt", "estimate_doubt"), is_built_in and has_estimate)
        for name in (name for name, is_used in uses.items() if not is_used):
            if cells.pop(name, None) and (name in own or name in typed or not is_built_in):
                self._warn(name, "is not used by the asset's law")
        # Before it meant this, a column of that name was a note, such as a diameter.
        if is_aged and not (0.2 <= cells.get("size", 1) <= 5 or cells.keys() & uses.keys()):
            cause = "multiplies the asset's failures. If it only describes it, rename the column"
            self._warn("size", cause)

    def _take_defect_law(self) -> None:
        cells = self.cells
        if cells.get("failed"):
            cells.setdefault("age", 0.0)
        for name in AGE:
            if name not in cells and self.is_typed:
                cause = "is empty. An asset with warning_days needs it, for when a defect begins"
                self._refuse(name, cause)
            cells.setdefault(name, ASSETS[name].high if name == "age" else 1.0)
        for name in RUL:
            cells.pop(name, None)
        for name, cause in signs.faults(cells):
            self._refuse(name, cause)
        is_by_hand = "healthy_level" not in cells or cells.get("inspection_interval", 1) > 1
        if is_by_hand and "inspection_cost" not in cells:
            cause = "is empty, so a sensor is taken to read it daily. Give it to plan inspections"
            self._warn("inspection_cost", cause)
        cells |= signs.DEFAULTS | (signs.SIGN_DEFAULTS if "healthy_level" in cells else {}) | cells

    def _take_own_law(self) -> None:
        """The law gives the life. By default the asset is new."""
        cells, law, own = self.cells, self.cells["law"], self.layers[0]
        unused = ["weibull_shape", "weibull_scale"] + ["life"] * (own.get("life") != law.life)
        for name in unused + ["inspection_cost"] * (not law.has_readings):
            if cells.pop(name, None) is not None and name in own:
                self._warn(name, "is not used, as the asset has its own law")
        left = law.life - cells.setdefault("age", 0.0)
        if not law.has_readings and own.get("rul_mean", left) != left:
            self._warn("rul_mean", "is not used, as its law has no readings")
        cells["life"], cells["rul_std"] = float(law.life), cells.get("rul_std", float(law.spread))
        cells["rul_mean"] = cells.get("rul_mean", left) if law.has_readings else left

    def _require(self, wanted: tuple[str, ...]) -> None:
        cells = self.cells
        missing = [name for name in wanted if name not in cells]
        cells.update(dict.fromkeys(missing, 1.0))
        if not missing or not self.is_typed:
            return
        if not self.given & {*RUL, *AGE} and cells.get("failed"):
            cause = "is empty. Give life, or else weibull_shape and weibull_scale"
            self._refuse("life", cause)
            return
        if not self.given & {*RUL, *AGE}:
            cause = (
                "is empty, and nothing else tells the asset's life. "
                "Give rul_mean, rul_std and life, or age, weibull_shape and weibull_scale"
            )
            self._refuse("rul_mean", cause)
            return
        for name in missing:
            needs = f"An asset with {'an RUL' if wanted is RUL else 'only an age'} needs it"
            cause = f"is empty. {needs}: give it in assets, types or settings"
            if name == wanted[0]:
                cause = "is empty. Give rul_mean or age, or set failed to yes"
            self._refuse(name, cause)


def _is_age_only(layers: Layers, others_are: bool) -> bool:
    """The asset's own cells decide, then its type's, and then the settings."""
    for layer in layers:
        if "rul_mean" in layer or "age" in layer:
            return "rul_mean" not in layer
        has_life, has_weibull = "life" in layer, not layer.keys().isdisjoint(AGE)
        if layer is layers[0]:
            has_life = has_life or "rul_std" in layer or "inspection_cost" in layer
        if has_life or has_weibull:
            return has_weibull and (others_are or not has_life)
    return False
