"""`report.html`: one file with no script and nothing to fetch. It stays short for a large plant."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from mendgym import __version__
from mendgym.agents.components.surprise import ALARM
from mendgym.envs import Scenario
from mendgym.laws.recovery import recovered_share
from mendgym.planning import Schedule, outlook, shortfalls
from mendgym.planning.plant.schedule import FIRM, PlantJob, PlantSchedule
from mendgym.planning.schedule import Advice
from mendgym.repair import Recovery
from mendgym.report import changes, charts, inputs, learned, load, templating, wording
from mendgym.report.answers import MOST_UNSAVED, PlanText
from mendgym.report.fleet import text_of

# How much the page shows of a large plant. The files hold the rest.
ALL_ASSETS, SOME_ASSETS = 80, 40
OPENING_JOBS, LISTED_JOBS, URGENT_JOBS = 16, 150, 400
_MOST = {
    "lives": 32,
    "changes": 20,
    "charts": 10,
    "rows": 30,
    "inspections": 12,
    "points": 60,
    "unsaved": MOST_UNSAVED,
}
MOST_ROWS = 200  # of a fleet, whose rows are simpler
_BLOCK, _LARGE_PANELS, _LEAST_SURE, _MOST_REPAIRS = 12, 8, 5, 4

_Item = PlantJob | wording.Route


def render(
    schedule: wording.AnySchedule, advice: Advice | None, notes: Sequence[str], banner: str
) -> str:
    """The page."""
    words = text_of(schedule, advice)
    templates = templating.environment(
        **{name: getattr(words, name) for name in ("when", "money", "interval")},
        **{name: getattr(wording, name) for name in ("price", "figure", "span")},
    )
    fleet = schedule if isinstance(schedule, Schedule) else None
    rows = _urgent_components(fleet) if fleet else _shown_rows(words)
    series = sorted(load.series_of(words.schedule), key=lambda own: (-own.nearly_full, -own.in_use))
    opening = words.soon or [job for job in words.jobs if job.day == words.jobs[0].day]
    items, first_items = wording.with_routes(words.jobs), wording.with_routes(opening)
    listed, costs = _listed_jobs(items, len(first_items)), words.costs.values()
    page = templates.get_template("report.html").render(
        words=words,
        wording=wording,
        inputs=inputs,
        load=load,
        charts=charts,
        changes=changes,
        draw=charts.Charts(schedule),
        notes=notes,
        learned=words.plant.learned and learned.section(words.plant.learned),
        banners=[text for text in (banner, inputs.invented(words.plant)) if text],
        fleet=fleet and _fleet_values(fleet),
        measure=advice and advice.day,
        rows=rows,
        laws={i: inputs.describe_law(words.plant.assets[i]) for i in rows},
        calendar_blocks=np.array_split(rows, -(-len(rows) // SOME_ASSETS)),
        large=len(rows) <= _LARGE_PANELS,
        least_sure=_least_sure(words.schedule),
        opening=opening,
        opening_slots=_by_slot(words.schedule, first_items * (len(first_items) <= OPENING_JOBS)),
        items=items,
        first_items=first_items,
        listed=listed,
        listed_slots=_by_slot(words.schedule, listed),
        series=series,
        load_charts=[(own, column) for own in series if own.in_use for column in own.limited],
        spares=_spares(words),
        inspections=_inspections(words),
        parts=list(
            dict.fromkeys(k for own in costs for k, paid in own["cost_parts"].items() if paid)
        ),
        dearest=max(((own["cost_interval"] or [own["cost"]])[-1] for own in costs), default=0),
        most=_MOST,
        firm=FIRM,
        alarm=ALARM,
        version=__version__,
    )
    return page + "\n"


def recovery_of(scenario: Scenario) -> Recovery:
    """The scenario's fitted recovery, or the one that its fields assume."""
    (lower, upper), decay = scenario.recovery_bounds, scenario.recovery_decay
    return scenario.recovery or Recovery.assumed(
        scenario.recovery_mean, scenario.recovery_std, lower=lower, upper=upper, decay=decay
    )


def _fleet_values(fleet: Schedule) -> dict[str, Any]:
    """With `recoveries`: the mean and the 95 % range of each successive repair, (repairs, 3)."""
    recovery = recovery_of(fleet.scenario)
    repairs = min(_MOST_REPAIRS, fleet.scenario.max_repairs[1])
    first = np.array([recovery.mean, *np.quantile(recovery.draws, [0.025, 0.975])])
    recoveries = recovered_share(first, recovery.decay, np.arange(repairs)[:, None])
    values = {"recovery": recovery, "recoveries": recoveries, "tuning_size": outlook.TUNING_FLEET}
    return vars(fleet) | values


def _urgent_components(fleet: Schedule) -> list[int]:
    """Every component, or of a very large fleet those with the fewest days in hand."""
    urgent = np.argsort(shortfalls.days_in_hand(fleet.scenario), kind="stable")
    return sorted(urgent[:MOST_ROWS].tolist())


def _least_sure(schedule: PlantSchedule) -> list[int | None]:
    """For an agent: each of a few assets, or else their mean (None) and the earliest doubts."""
    if schedule.probabilities is None or not len(schedule.slot_steps):
        return []
    if len(schedule.plant.assets) <= _LARGE_PANELS:
        return list(range(len(schedule.plant.assets)))
    confidence = np.take_along_axis(schedule.probabilities, schedule.likeliest[..., None], -1)
    order = np.lexsort(
        (np.nan_to_num(confidence[..., 0], nan=1).min(0), -schedule.tentative.sum(0))
    )
    return [None, *order[:_LEAST_SURE].tolist()]


def _shown_rows(words: PlanText) -> list[int]:
    """Every asset. Of many, those that are down, and then those with the most money at risk."""
    schedule, assets = words.schedule, words.plant.assets
    if len(assets) <= ALL_ASSETS:
        return list(range(len(assets)))
    risks = schedule.failure_risk
    if risks is None:
        known = {own.component: own.risk for own in schedule.unsaved}
        risks = np.array([known.get(asset.label, 0.0) for asset in assets])
    firsts = {label: jobs[0].day for label, jobs in words.jobs_on.items() if jobs}

    def urgency(i: int) -> tuple[float, ...]:
        asset = assets[i]
        stake = (1 if asset.failed else risks[i]) * asset.failure_cost
        return -stake, firsts.get(asset.label, np.inf)

    return sorted(sorted(range(len(assets)), key=urgency)[:SOME_ASSETS])


def _listed_jobs(jobs: list[_Item], opening: int) -> list[_Item]:
    """All of a short list. Of a long one the first days, with those of the opening if they fit."""
    end = min(URGENT_JOBS, max(LISTED_JOBS, opening))
    if len(jobs) <= end:
        return jobs
    return [job for job in jobs[:end] if job.day < jobs[end].day] or jobs[:end]


def _by_slot(schedule: PlantSchedule, jobs: Sequence[_Item]) -> list[dict[str, Any]]:
    """A long slot comes in several blocks, so that each printed page names its day."""
    slots, used = schedule.plant.calendar(), load.used_of(schedule)
    blocks = []
    for place, group in groupby(jobs, lambda job: job.slot):
        slot, own = slots[place], list(group)
        kind = f"{slot.trade} {'call-out' if slot.only else 'shutdown' * bool(slot.shutdown)}"
        text = ", ".join(filter(None, (kind.strip(), load.described(slot, used[place]))))
        blocks += [
            {"load": "continued" if start else text, "jobs": own[start : start + _BLOCK]}
            for start in range(0, len(own), _BLOCK)
        ]
    return blocks


def _inspections(words: PlanText) -> list[dict[str, Any]]:
    """A row for each inspection that pays, or for all of a day's if they are many."""
    rows = []
    for day, group in groupby(words.schedule.inspections, lambda own: own.day):
        own = [(name, words.assets[name].inspection_cost or 0, gain) for _, name, gain in group]
        if len(own) >= wording.ROUTE:
            _, prices, gains = zip(*own, strict=True)
            own = [(f"{len(own):,} points of the route", sum(prices), sum(gains))]
        rows += [{"day": day, "what": what, "price": x, "saving": gain} for what, x, gain in own]
    return rows


def _spares(words: PlanText) -> list[dict[str, Any]]:
    """A row for each part, by the day of its first order."""
    first = {order.part: order.day for order in reversed(words.orders)}
    ordered: Counter[str] = Counter()
    for order in words.orders:
        ordered[order.part] += order.quantity
    used = Counter(words.asset_of(j).part for j in words.jobs if j.action == "replace")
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
