"""What a report says of its inputs."""

import csv
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mendgym.laws.signs import parse_readings
from mendgym.problem.plant import Asset, Plant
from mendgym.problem.plant.columns import ASSETS
from mendgym.problem.plant.sources import EXAMPLES
from mendgym.report.wording import figure, price, span

# The columns that have a default, and that matter whatever the asset's law.
_ALWAYS = (
    *("replacement_cost", "failure_cost", "downtime_cost"),
    *("replacement_hours", "outage_days", "max_repairs"),
)
_OF_REPAIRS = ("repair_cost", "repair_hours", "recovery_mean", "recovery_std", "recovery_decay")
_PRICES = ("repair_cost", "replacement_cost", "failure_cost", "downtime_cost")


class LawText(NamedTuple):
    """All that the report knows of an asset's law."""

    known_by: str
    today: str
    life: float
    has_rul: bool
    """Whether readings give an RUL with a band. If not, its line is the mean life minus the age."""
    columns: tuple[str, ...]
    """The law's own columns that have a default."""


def describe_law(asset: Asset) -> LawText:
    """In the report's words."""
    if not asset.degradation.has_readings:
        return LawText("age", f"age {span(asset.age or 0)}", asset.usual_life, False, ())
    known_by = "monitoring" if asset.inspection_cost is None else "inspection"
    if asset.warning_days and not asset.law:  # a belief with two peaks has no band
        today, life = f"age {span(asset.age or 0)}", asset.usual_life + asset.warning_days
        for _, value in parse_readings(asset.past_readings)[:1]:
            today += ", a defect found" * value if isinstance(value, bool) else f", read {value:g}"
        return LawText(known_by, today, life, False, asset.law_columns)
    mean, std = (figure(round(days or 0, 1)) for days in (asset.rul_mean, asset.rul_std))
    today = f"RUL {mean} ± {std} days" if (asset.rul_mean or 0) > 0 else "overdue"
    return LawText(known_by, today, asset.life or 0, True, asset.law_columns)


def invented(plant: Plant) -> str:
    """A sentence for a plant that is random, or has the assets of one that comes with mendgym."""
    if re.fullmatch(r"random_\d+", plant.name):
        return "This plant is invented: it was drawn at random."
    name = _examples().get(frozenset(asset.component for asset in plant.assets))
    if name is None:
        return ""
    source = "the template's example" if name == "template" else f"the bundled plant {name}"
    if plant.learned:
        return f"These assets are those of {source}, which is invented, with synthetic records."
    return f"These assets are those of {source}, which is invented."


@functools.cache
def _examples() -> dict[frozenset[str], str]:
    examples = {}
    for path in EXAMPLES.glob("*/assets.csv"):
        rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
        examples[frozenset(row["component"] for row in rows)] = path.parent.name
    return examples


def defaults_in_use(plant: Plant) -> list[tuple[str, float, int]]:
    """Each column in which assets have mendgym's default, that value, and how many have it."""
    found = dict.fromkeys(
        (name, asset.component)
        for asset in plant.assets
        for name in _columns_in_use(asset)
        if getattr(asset, name) == ASSETS[name].default
    )
    counts = Counter(name for name, _ in found)
    return [(name, ASSETS[name].default, n) for name, n in counts.items()]


def types_of(plant: Plant) -> list[list[str]]:
    """A row for each type, the commonest first: its name, its assets, their lives and prices."""
    types = defaultdict(list)
    for asset in plant.assets:
        types[f"{asset.type} ({asset.mode})".lstrip() if asset.mode else asset.type].append(asset)
    rows = []
    for name, assets in sorted(types.items(), key=lambda own: (-len(own[1]), own[0])):
        lives = _range([describe_law(asset).life for asset in assets], span)
        prices = ([getattr(a, c) for a in assets if c in _columns_in_use(a)] for c in _PRICES)
        rows.append([name or "no type", f"{len(assets):,}", lives, *map(_range, prices)])
    return rows


def _columns_in_use(asset: Asset) -> tuple[str, ...]:
    return _ALWAYS + _OF_REPAIRS * (asset.max_repairs > 0) + describe_law(asset).columns


def _range(values: Sequence[float], shown: Callable[[float], str] = price) -> str:
    return " to ".join(dict.fromkeys(map(shown, (min(values), max(values))))) if values else ""
