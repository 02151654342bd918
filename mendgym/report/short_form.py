"""The plan in a few lines, for the terminal."""

from itertools import groupby
from typing import TYPE_CHECKING

from mendgym.planning import Schedule
from mendgym.planning.outlook import FIXED, REPLANNED, Outlook
from mendgym.planning.plant.schedule import PlantSchedule
from mendgym.report import wording
from mendgym.report.plant import short_form as plant_form
from mendgym.report.plant.files import refuse_advice
from mendgym.report.terminal import aligned, block, first_few, paragraphs
from mendgym.report.wording import amount, count, percent

if TYPE_CHECKING:
    from mendgym.voi import Advice

_MOST = 5
_LABELS = {REPLANNED: "replanned daily", FIXED: "fixed as printed"}


def summary_text(schedule: Schedule | PlantSchedule, *, advice: "Advice | None" = None) -> str:
    """What to do, measure or order next, what cannot be saved, and the expected cost."""
    if isinstance(schedule, PlantSchedule):
        refuse_advice(advice)
        return plant_form.summary_text(schedule)
    size = count(len(schedule.status), "component")
    days = count(schedule.scenario.horizon, "day")
    blocks = [
        [f"Plan for {size} over {days}, by {wording.author(schedule)}"],
        block("Next slot: ", wording.next_slot(schedule, _MOST)),
        block("Measure next: ", wording.next_measurement(schedule, advice)),
        _shortfalls(schedule),
        [wording.unexplained_failures(schedule, _MOST) or ""],
        _work(schedule),
        block("", wording.not_available(schedule)),
        _costs(schedule.outlook) if schedule.outlook else [],
        [wording.cheaper_baseline(schedule) or ""],
    ]
    return paragraphs(blocks)


def _shortfalls(schedule: Schedule) -> list[str]:
    lines = [
        f"{s.component} {wording.deadline(schedule, s)}; {wording.shortfall_reason(schedule, s)}"
        for s in schedule.shortfalls
    ]
    return first_few(f"The slots cannot save {count(len(lines), 'component')}:", lines, 2 * _MOST)


def _work(schedule: Schedule) -> list[str]:
    jobs = schedule.jobs
    lines = [
        f"{wording.capital(wording.when(schedule, day))}: {'; '.join(wording.work(list(own), 3))}"
        for day, own in groupby(jobs, lambda job: job.day)
    ]
    return first_few(f"{count(len(jobs), 'job')} on {count(len(lines), 'day')}:", lines, 8)


def _costs(outlook: Outlook) -> list[str]:
    summaries = outlook.summary()
    rows = [(f"Over {count(outlook.episodes, 'simulated run')}", "cost (95 %)", "any failure")]
    for name in (REPLANNED, FIXED, *outlook.tuned):
        own = summaries[name]
        cost = amount(own["cost"])
        if own["cost_interval"]:
            cost += " ({} to {})".format(*(amount(x, own["cost"]) for x in own["cost_interval"]))
        rows.append((f"  {_LABELS.get(name, name + ' baseline')}", cost, percent(own["risk"])))
    return aligned(rows)
