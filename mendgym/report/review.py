"""A review as a page and its tables."""

import datetime
import math
from pathlib import Path
from typing import Any

import numpy as np

from mendgym import __version__, storage
from mendgym.data import write_csv
from mendgym.evaluation.statistics import mean_interval
from mendgym.planning import Review
from mendgym.planning.reviewing.budget import PERCENTILES, YEAR, Spending, percentiles
from mendgym.planning.reviewing.intervals import Advice
from mendgym.report import learned, review_charts, review_words, templating, wording

_STOCK = ("reorder_point", "order_quantity", "stockout_chance")


def write_review(result: Review, folder: str | Path, *, force: bool = False) -> list[Path]:
    """Write `report.html`, `review.csv`, `stock.csv`, `budget.csv` and, for limits, `budgets.csv`.

    Returns the paths, the page first.
    """
    stock: dict[str, Any] = {"part": [own.spare.part for own in result.stock]}
    stock |= {name: [_rounded(getattr(own, name)) for own in result.stock] for name in _STOCK}
    tables: dict[str, Any] = {
        "review.csv": list(map(_advice_row, result.advice)),
        "stock.csv": stock,
        "budget.csv": _budget_rows(result, result.budget),
    }
    if result.limited:
        tables["budgets.csv"] = [
            {"budget": own.limit} | row
            for own in result.limited
            for row in _budget_rows(result, own)
        ]
    folder = Path(folder)
    paths = [folder / name for name in ("report.html", *tables)]
    for path in paths:
        storage.refuse_existing(path, force)
    with storage.together():
        if force:  # an earlier review's would contradict this one
            storage.remove(folder, "budgets.csv")
        storage.write_atomically(paths[0], _page(result) + "\n")
        for name, table in tables.items():
            write_csv(folder / name, table)
        return paths + (learned.write_remarks(own, folder) if (own := result.plant.learned) else [])


def _page(result: Review) -> str:
    filters = {"money": review_words.money, "span": wording.span, "figure": wording.figure}
    template = templating.environment(**filters).get_template("review.html")
    return template.render(
        result=result,
        words=review_words,
        charts=review_charts,
        percentiles=percentiles,
        mean_interval=mean_interval,
        items=_items(result.budget),
        starts=_starts(result),
        learned=result.plant.learned and learned.section(result.plant.learned),
        version=__version__,
    )


def _advice_row(own: Advice) -> dict[str, Any]:
    practice = None if own.practice_costs is None else own.practice_costs.mean()
    costs = zip(
        ("cost_per_year", "cost_low", "cost_high", "practice_cost_per_year"),
        (own.costs.mean(), *own.cost_range, practice),
        strict=True,
    )
    return {
        **{"type": own.type, "mode": own.mode, "strategy": own.rule.strategy},
        **{name: None if x == math.inf else x for name, x in own.rule._asdict().items()},
        **{name: _rounded(cost) for name, cost in costs},
    }


def _items(spending: Spending) -> dict[str, np.ndarray]:
    """The cash, without the things that are never paid for."""
    paid = {name: values for name, values in spending.items.items() if values.any()}
    return {wording.COST_ITEMS.get(name, name): values for name, values in paid.items()}


def _starts(result: Review) -> list[datetime.date | None]:
    today, years = result.plant.today, range(result.budget.cash.shape[1])
    return [today and today + datetime.timedelta(YEAR * year) for year in years]


def _budget_rows(result: Review, spending: Spending) -> list[dict[str, Any]]:
    items = _items(spending) | {
        "total cash": spending.cash,
        "lost production": spending.lost_production,
    }
    items |= {"failure count": spending.failures, "availability": spending.availability}
    names = (*(f"p{share}" for share in PERCENTILES), "mean")
    figures = {item: np.vstack([percentiles(x), x.mean(axis=0)]) for item, x in items.items()}
    return [
        {"year": year + 1, "from": start, "item": item}
        | dict(zip(names, map(_rounded, own[:, year]), strict=True))
        for year, start in enumerate(_starts(result))
        for item, own in figures.items()
    ]


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
