"""`report.html`: one file with no script and nothing to fetch."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym import __version__
from mendgym.envs import Scenario
from mendgym.planning import Schedule, outlook, shortfalls
from mendgym.problem.recovery import recovered_share
from mendgym.repair import Recovery
from mendgym.report import charts, templating, wording

if TYPE_CHECKING:
    from mendgym.voi import Advice

MOST_ROWS = 200
_ROWS_A_CALENDAR = 50
_LARGE_PANELS = 8


def render(schedule: Schedule, advice: "Advice | None", notes: Sequence[str], banner: str) -> str:
    """The page."""
    templates = templating.environment(when=lambda day: wording.when(schedule, int(day)))
    rows, recovery = _shown_rows(schedule), recovery_of(schedule.scenario)
    blocks = np.array_split(rows, -(-len(rows) // _ROWS_A_CALENDAR))
    summaries = schedule.outlook.summary() if schedule.outlook else {}
    jobs = schedule.jobs
    page = templates.get_template("report.html").render(
        schedule=schedule,
        scenario=schedule.scenario,
        status=schedule.status,
        advice=advice,
        notes=notes,
        banner=banner,
        wording=wording,
        draw=charts.Charts(schedule),
        charts=charts,
        rows=rows,
        calendar_blocks=blocks,
        large=len(rows) <= _LARGE_PANELS,
        least_sure=_least_sure(schedule),
        jobs=jobs,
        workdays=_workdays(schedule),
        first_jobs={job.component: job for job in reversed(jobs)},
        shortfall_groups=_shortfall_groups(schedule),
        deadlines={shortfall.component: shortfall.day for shortfall in schedule.shortfalls},
        summaries=summaries,
        dearest=max(
            ((s["cost_interval"] or [s["cost"]])[-1] for s in summaries.values()), default=0
        ),
        recovery=recovery,
        recoveries=_recoveries(recovery, min(4, schedule.scenario.max_repairs[1])),
        in_time=shortfalls.RISK,
        tuning_fleet=outlook.TUNING_FLEET,
        most_rows=MOST_ROWS,
        version=__version__,
    )
    return page + "\n"


def recovery_of(scenario: Scenario) -> Recovery:
    """The scenario's fitted recovery, or the one that its fields assume."""
    lower, upper = scenario.recovery_bounds
    return scenario.recovery or Recovery.assumed(
        scenario.recovery_mean,
        scenario.recovery_std,
        lower=lower,
        upper=upper,
        decay=scenario.recovery_decay,
    )


def _shown_rows(schedule: Schedule) -> np.ndarray:
    """Every component, or of a very large fleet those with the fewest days in hand."""
    urgent = np.argsort(shortfalls.days_in_hand(schedule.scenario), kind="stable")
    return np.sort(urgent[:MOST_ROWS])


def _least_sure(schedule: Schedule) -> list[int | None]:
    """Every component of a small fleet; else its mean (None) and the earliest doubts."""
    if len(schedule.status) <= _LARGE_PANELS:
        return list(range(len(schedule.status)))
    confidence = np.nan_to_num(schedule.confidence, nan=1)
    sure_slots = np.logical_and.accumulate(confidence >= schedule.p_thresh).sum(axis=0)
    order = np.lexsort((confidence.min(axis=0, initial=1), sure_slots))
    return [None, *order[:5].tolist()]


def _workdays(schedule: Schedule) -> list[dict[str, Any]]:
    places = dict(zip(schedule.days.tolist(), schedule.capacity.tolist(), strict=True))
    return [
        {"day": day, "places": places[day], "jobs": list(jobs)}
        for day, jobs in groupby(schedule.jobs, lambda job: job.day)
    ]


def _shortfall_groups(schedule: Schedule) -> list[list[shortfalls.Shortfall]]:
    """Shortfalls that one sentence can describe."""
    groups: dict[tuple[int, str, bool], list[shortfalls.Shortfall]] = {}
    for own in schedule.shortfalls:
        groups.setdefault((own.day, own.cause, own.service > 1), []).append(own)
    return list(groups.values())


def _recoveries(recovery: Recovery, repairs: int) -> np.ndarray:
    """The mean and the 95 % range of each successive repair, (repairs, 3)."""
    first = [recovery.mean, *np.quantile(recovery.draws, [0.025, 0.975])]
    return recovered_share(np.array(first), recovery.decay, np.arange(repairs)[:, None])
