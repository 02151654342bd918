"""A plant's `report.html`: one file with no script, which stays short for a large plant."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from mendgym import __version__
from mendgym.planning.plant.schedule import FIRM, PlantJob, PlantSchedule
from mendgym.report import templating
from mendgym.report.charts import interval_bar
from mendgym.report.plant import inputs, load, wording
from mendgym.report.plant.charts import Charts
from mendgym.report.plant.wording import Words

# How much the page shows of a large plant. The files hold the rest.
ALL_ASSETS, SOME_ASSETS, LIVES = 80, 40, 32
OPENING_JOBS, LISTED_JOBS, URGENT_JOBS = 16, 150, 400
CHARTS, ROWS, INSPECTIONS = 10, 30, 12
_BLOCK = 12

_PARTS = {
    "replacements": "Replacements",
    "repairs": "Repairs",
    "inspections": "Inspections",
    "workdays": "Slots used",
    "setups": "Set-ups",
    "failures": "Failures",
    "days_down": "Assets down",
    "group_days_down": "Groups down",
    "orders": "Placing orders",
    "holding": "Holding spares",
    "end_value": "Value used up (end value)",
}


def render(schedule: PlantSchedule, notes: Sequence[str], banner: str) -> str:
    """The page."""
    words, plant = Words(schedule), schedule.plant
    templates = templating.environment(
        when=words.when,
        money=words.money,
        interval=words.interval,
        price=wording.price,
        figure=wording.figure,
        span=wording.span,
    )
    rows, series = _shown_rows(words), load.series_of(schedule)
    series.sort(key=lambda own: (-own.nearly_full, -own.in_use))
    opening = words.soon or [job for job in words.jobs if job.day == words.jobs[0].day]
    listed = _listed_jobs(words.jobs, len(opening))
    costs = schedule.costs.values()
    page = templates.get_template("plant.html").render(
        schedule=schedule,
        plant=plant,
        words=words,
        wording=wording,
        inputs=inputs,
        load=load,
        draw=Charts(words),
        interval_bar=interval_bar,
        notes=notes,
        banners=[text for text in (banner, inputs.invented(plant)) if text],
        warnings=list(dict.fromkeys((*plant.warnings, *schedule.warnings))),
        rows=rows,
        calendar_blocks=np.array_split(rows, -(-len(rows) // SOME_ASSETS)),
        opening=opening,
        opening_slots=_by_slot(schedule, opening) if len(opening) <= OPENING_JOBS else [],
        listed=listed,
        listed_slots=_by_slot(schedule, listed),
        dearest_unsaved=sorted(
            schedule.unsaved, key=lambda own: -own.risk * words.assets[own.component].failure_cost
        ),
        first_jobs={job.component: job for job in reversed(words.jobs)},
        series=series,
        load_charts=[(own, column) for own in series if own.in_use for column in own.limited],
        spares=_spares(words),
        parts={
            name: _PARTS.get(name, name)
            for name in dict.fromkeys([*_PARTS, *(n for own in costs for n in own["cost_parts"])])
            if any(own["cost_parts"].get(name) for own in costs)
        },
        dearest=max(((own["cost_interval"] or [own["cost"]])[-1] for own in costs), default=0),
        has_hours=any(job.hours for job in schedule.jobs),
        most={"lives": LIVES, "charts": CHARTS, "rows": ROWS, "inspections": INSPECTIONS},
        firm=FIRM,
        version=__version__,
    )
    return page + "\n"


def _shown_rows(words: Words) -> list[int]:
    """Every asset. Of many, those that are down, and then those with the most money at risk."""
    schedule, assets = words.schedule, words.plant.assets
    if len(assets) <= ALL_ASSETS:
        return list(range(len(assets)))
    risks = schedule.failure_risk
    if risks is None:
        known = {own.component: own.risk for own in schedule.unsaved}
        risks = np.array([known.get(asset.component, 0.0) for asset in assets])
    firsts = {job.component: job.day for job in reversed(words.jobs)}

    def urgency(i: int) -> tuple[float, ...]:
        asset = assets[i]
        stake = (1 if asset.failed else risks[i]) * asset.failure_cost
        return -stake, firsts.get(asset.component, np.inf)

    return sorted(sorted(range(len(assets)), key=urgency)[:SOME_ASSETS])


def _listed_jobs(jobs: list[PlantJob], opening: int) -> list[PlantJob]:
    """All of a short list. Of a long one the first days, with those of the opening if they fit."""
    end = min(URGENT_JOBS, max(LISTED_JOBS, opening))
    if len(jobs) <= end:
        return jobs
    return [job for job in jobs[:end] if job.day < jobs[end].day] or jobs[:end]


def _by_slot(schedule: PlantSchedule, jobs: Sequence[PlantJob]) -> list[dict[str, Any]]:
    """A long slot comes in several blocks, so that each printed page names its day."""
    slots, used = schedule.plant.calendar(), load.used_of(schedule)
    blocks = []
    for place, group in groupby(jobs, lambda job: job.slot):
        slot, own = slots[place], list(group)
        text = ", ".join(filter(None, (slot.trade, load.described(slot, used[place]))))
        blocks += [
            {"load": "continued" if start else text, "jobs": own[start : start + _BLOCK]}
            for start in range(0, len(own), _BLOCK)
        ]
    return blocks


def _spares(words: Words) -> list[dict[str, Any]]:
    """A row for each part, by the day of its first order."""
    first = {order.part: order.day for order in reversed(words.orders)}
    ordered: Counter[str] = Counter()
    for order in words.orders:
        ordered[order.part] += order.quantity
    used = Counter(words.assets[j.component].part for j in words.jobs if j.action == "replace")
    rows = [
        {
            "k": k,
            "spare": spare,
            "coming": sum(quantity for _, quantity in spare.arrivals),
            "ordered": ordered[spare.part],
            "used": used[spare.part],
            "is_stocked": spare.part in first or words.schedule.stock[:, k].any(),
            "first": first.get(spare.part),
        }
        for k, spare in enumerate(words.plant.spares)
    ]
    return sorted(rows, key=lambda row: (row["first"] is None, row["first"] or 0))
