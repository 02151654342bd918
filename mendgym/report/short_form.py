"""The plan in a few lines, for the terminal."""

from itertools import groupby
from typing import TYPE_CHECKING

from mendgym.planning import Schedule
from mendgym.planning.outlook import FIXED, REPLANNED, Outlook
from mendgym.report import wording
from mendgym.report.wording import Answer, amount, count, percent

if TYPE_CHECKING:
    from mendgym.voi import Advice

_MOST = 5
_LABELS = {REPLANNED: "replanned daily", FIXED: "fixed as printed"}


def summary_text(schedule: Schedule, *, advice: "Advice | None" = None) -> str:
    """The next slot, the next measurement, what cannot be saved, the work to come and its cost."""
    size = count(len(schedule.status), "component")
    days = count(schedule.scenario.horizon, "day")
    blocks = [
        [f"Plan for {size} over {days}, by {wording.author(schedule)}"],
        _block("Next slot: ", wording.next_slot(schedule, _MOST)),
        _block("Measure next: ", wording.next_measurement(schedule, advice)),
        _shortfalls(schedule),
        [wording.unexplained_failures(schedule, _MOST) or ""],
        _work(schedule),
        _block("", wording.not_available(schedule)),
        _costs(schedule.outlook) if schedule.outlook else [],
        [wording.cheaper_baseline(schedule) or ""],
    ]
    return "\n\n".join("\n".join(map(wording.one_line, lines)) for lines in blocks if any(lines))


def _block(title: str, answer: Answer | None) -> list[str]:
    return [title + answer.headline, *(f"  {line}" for line in answer.details)] if answer else []


def _first_few(title: str, lines: list[str], most: int) -> list[str]:
    more = [f"and {len(lines) - most:,} more"] if len(lines) > most else []
    return _block("", Answer(title, lines[:most] + more)) if lines else []


def _shortfalls(schedule: Schedule) -> list[str]:
    lines = [
        f"{s.component} {wording.deadline(schedule, s)}; {wording.shortfall_reason(schedule, s)}"
        for s in schedule.shortfalls
    ]
    return _first_few(f"The slots cannot save {count(len(lines), 'component')}:", lines, 2 * _MOST)


def _work(schedule: Schedule) -> list[str]:
    jobs = schedule.jobs
    lines = [
        f"{wording.capital(wording.when(schedule, day))}: {'; '.join(wording.work(list(own), 3))}"
        for day, own in groupby(jobs, lambda job: job.day)
    ]
    return _first_few(f"{count(len(jobs), 'job')} on {count(len(lines), 'day')}:", lines, 8)


def _costs(outlook: Outlook) -> list[str]:
    summaries = outlook.summary()
    rows = [(f"Over {count(outlook.episodes, 'simulated run')}", "cost (95 %)", "any failure")]
    for name in (REPLANNED, FIXED, *outlook.tuned):
        own = summaries[name]
        cost = amount(own["cost"])
        if own["cost_interval"]:
            cost += " ({} to {})".format(*(amount(x, own["cost"]) for x in own["cost_interval"]))
        rows.append((f"  {_LABELS.get(name, name + ' baseline')}", cost, percent(own["risk"])))
    first, second, third = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [f"{a:<{first}}  {b:>{second}}  {c:>{third}}" for a, b, c in rows]
