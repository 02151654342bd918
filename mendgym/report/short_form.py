"""The plan in a few lines, for the terminal."""

from mendgym.planning.schedule import Advice
from mendgym.report import changes
from mendgym.report.answers import PlanText
from mendgym.report.fleet import text_of
from mendgym.report.inputs import invented
from mendgym.report.wording import Answer, AnySchedule, count, first_few, one_line, percent

_MOST, _MOST_DOUBTS = 5, 3


def summary_text(schedule: AnySchedule, *, advice: Advice | None = None) -> str:
    """What to do, measure or order next, what cannot be saved, and the expected cost."""
    words = text_of(schedule, advice)
    answers, heading = words.next_steps(_MOST, in_full=True), f"Plan for {words.size()}"
    if unsaved := [f"{name} {fate}" for name, fate in words.unsaved.items()]:
        answers["Cannot be saved"] = Answer(
            count(len(unsaved), words.noun), first_few(unsaved, _MOST)
        )
    if words.schedule.previous:
        answers[changes.title(words.schedule)] = changes.summary(words.schedule, _MOST)
    blocks = [
        [f"{heading}, by {words.author}: {words.totals()}", *filter(None, [invented(words.plant)])],
        *(_indented(f"{title}: ", answer) for title, answer in answers.items()),
        _indented("", words.not_available(_MOST_DOUBTS)),
        _costs(words) if words.schedule.costs else [],
        words.findings(),
    ]
    return "\n\n".join("\n".join(map(one_line, lines)) for lines in blocks if lines)


def _indented(title: str, answer: Answer | None) -> list[str]:
    return [title + answer.headline, *(f"  {line}" for line in answer.details)] if answer else []


def _costs(words: PlanText) -> list[str]:
    costs, futures = words.costs, count(words.schedule.episodes, "simulated future")
    has_risk = all("risk" in own for own in costs.values())
    rows = [(f"Over {futures}", "cost (95 %)", "any failure" if has_risk else "failures")]
    for name, own in costs.items():
        interval = f" ({words.interval(own['cost_interval'])})" if own["cost_interval"] else ""
        failing = percent(own["risk"]) if has_risk else f"{own['failures']:,.2f}"
        rows.append((f"  {words.label(name)}", words.money(own["cost"]) + interval, failing))
    first, second, third = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [f"{a:<{first}}  {b:>{second}}  {c:>{third}}" for a, b, c in rows]
