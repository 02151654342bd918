"""Life distributions as a page, JSON, a plant's assets and a table for the terminal."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from mendgym import __version__, storage
from mendgym.data import write_csv
from mendgym.life import Life, LifeFit
from mendgym.life.checks import kaplan_meier
from mendgym.report import life_charts, templating, wording

MOST_CHARTED = 40
_MOST_PRINTED = 30


def write_life_report(fit: LifeFit, folder: str | Path) -> None:
    """Write `summary.json`, `assets.csv` and `report.html`."""
    folder, page = Path(folder), _page(fit)
    summary = json.dumps(fit.summary(), indent=1, allow_nan=False)
    with storage.together():
        write_csv(folder / "assets.csv", fit.assets())
        storage.write_atomically(folder / "report.html", page)
        storage.write_atomically(folder / "summary.json", summary + "\n")


def life_table(fit: LifeFit) -> Table:
    """A row for each type."""
    scale = f"scale, {fit.lives.time_unit}" if fit.lives.time_unit else "scale"
    table = Table("type", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("failures", "censored", "shape (95 %)", f"{scale} (95 %)"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, life in list(fit.types.items())[:_MOST_PRINTED]:
        table.add_row(
            Text(wording.one_line(name)[:30]),
            f"{life.failures:,}",
            f"{life.censored:,}",
            f"{life.shape:.3f} ({_range(life.shape_interval)})",
            f"{wording.amount(life.scale, life.scale / 10)} ({_range(life.scale_interval)})",
        )
    if len(fit.types) > _MOST_PRINTED:
        table.add_row(f"{len(fit.types) - _MOST_PRINTED:,} more")
    return table


def _range(interval: tuple[float, float]) -> str:
    return " to ".join(map(wording.amount, interval))


def _verdict(life: Life) -> str:
    if life.prior:
        return "Leans on a prior"
    if life.fits_badly:
        return "A Weibull fits badly"
    if life.wears_out:
        return "Wears out"
    return "Fails early" if life.shape_interval[1] < 1 else "No clear wear"


def _page(fit: LifeFit) -> str:
    lives = fit.lives
    counts = np.bincount(lives.type_of[lives.in_service.span], minlength=len(lives.types))
    serving = dict(zip(lives.types, counts, strict=True))
    sizes = [-(life.failures + life.censored) for life in fit.types.values()]
    charted = set(np.argsort(sizes, kind="stable")[:MOST_CHARTED].tolist())
    types: list[dict[str, Any]] = []
    for index, (name, spans) in enumerate(lives.groups().items()):
        life = fit.types[name]
        own = {"name": name, "life": life, "verdict": _verdict(life), "serving": serving.get(name)}
        types.append(own | {"curve": None})
        if index in charted:
            ages = spans.as_ages(life.recovery or 0)
            curve = kaplan_meier(ages)
            oldest = ages.end[~ages.inherited].max(initial=0)
            charts = life_charts.LifeCharts(life, curve, oldest, lives.time_unit)
            types[-1] |= {"curve": curve, "draw": charts, "oldest": oldest}
    environment = templating.environment(plain=lambda number: f"{number:,.0f}", range=_range)
    environment.lstrip_blocks = False  # the indentation is the space between its sentences
    page = environment.get_template("life.html").render(
        lives=lives,
        types=types,
        unit=f" {lives.time_unit}" if lives.time_unit else "",
        most_charted=MOST_CHARTED,
        version=__version__,
    )
    return page + "\n"
