"""What a plant's report says of its inputs."""

import csv
import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from mendgym.problem.plant import Asset, Plant
from mendgym.problem.plant.columns import ASSETS
from mendgym.problem.plant.sources import EXAMPLES
from mendgym.report.plant.wording import figure, price, span

# The columns that have a default, and whether each matters to an asset.
_MATTERS = {
    **dict.fromkeys(("replacement_cost", "failure_cost", "downtime_cost"), lambda _: True),
    **dict.fromkeys(("replacement_hours", "outage_days", "max_repairs"), lambda _: True),
    **dict.fromkeys(
        ("repair_cost", "repair_hours", "recovery_mean", "recovery_std", "recovery_decay"),
        lambda asset: asset.max_repairs > 0,
    ),
    **dict.fromkeys(("life_spread", "wear_noise"), lambda asset: asset.kind != "age"),
    "noise_correlation": lambda asset: asset.kind == "monitored",
    "inspection_hours": lambda asset: asset.kind == "inspected",
}
_PRICES = ("repair_cost", "replacement_cost", "failure_cost", "downtime_cost")


class Kind(NamedTuple):
    """The assets of one type, with the range of each of their main values."""

    name: str
    assets: int
    life: str
    prices: list[str]
    """Of a repair, a replacement, a failure and a day down."""


def invented(plant: Plant) -> str:
    """A sentence for a plant that is random, or has the assets of one that comes with mendgym."""
    if re.fullmatch(r"random_\d+", plant.name):
        return "This plant is invented: it was drawn at random."
    name = _examples().get(frozenset(asset.component for asset in plant.assets))
    if name is None:
        return ""
    source = "the template's example" if name == "template" else f"the bundled plant {name}"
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
    found = []
    for name, matters in _MATTERS.items():
        default = ASSETS[name].default
        if n := sum(getattr(a, name) == default and matters(a) for a in plant.assets):
            found.append((name, default, n))
    return found


def kinds_of(plant: Plant) -> list[Kind]:
    """By type, the commonest first."""
    types = defaultdict(list)
    for asset in plant.assets:
        types[asset.type].append(asset)
    kinds = []
    for name, assets in sorted(types.items(), key=lambda own: (-len(own[1]), own[0])):
        lives = [asset.life or asset.weibull_scale or 0.0 for asset in assets]
        prices = [
            _range([getattr(a, column) for a in assets if _MATTERS[column](a)])
            for column in _PRICES
        ]
        life = " to ".join(dict.fromkeys(map(span, (min(lives), max(lives)))))
        kinds.append(Kind(name or "no type", len(assets), life, prices))
    return kinds


def condition(asset: Asset) -> str:
    """What is known of an asset today."""
    if asset.failed:
        return "down"
    if asset.rul_mean is None:
        return f"age {span(asset.age or 0)}"
    if asset.rul_mean <= 0:
        return "overdue"
    return f"RUL {figure(round(asset.rul_mean, 1))} ± {figure(round(asset.rul_std or 0, 1))} days"


def _range(prices: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(map(price, (min(prices), max(prices))))) if prices else ""
