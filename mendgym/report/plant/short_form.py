"""A plant's plan in a few lines, for the terminal."""

from mendgym.planning.outlook import REPLANNED
from mendgym.planning.plant.schedule import PlantSchedule
from mendgym.report.plant.inputs import invented
from mendgym.report.plant.wording import Words, by_day, span, work
from mendgym.report.terminal import aligned, block, first_few, paragraphs
from mendgym.report.wording import Answer, capital, count

_MOST = 5


def summary_text(schedule: PlantSchedule) -> str:
    """The next two weeks, today's orders, what cannot be saved, the cost and what would help."""
    words, plant = Words(schedule), schedule.plant
    size = f"{count(len(plant.assets), 'asset')} over {span(plant.horizon)}"
    totals = f"{count(len(schedule.jobs), 'job')} and {count(len(schedule.orders), 'order')}"
    soon = words.next_work(_MOST)
    days = [f"{capital(words.when(day))}: {work(jobs, 3)}" for day, jobs in by_day(words.soon)]
    unsaved = [f"{own.component} {words.unsaved(own)}" for own in schedule.unsaved]
    doubts = [f"{doubt.component} {words.doubt(doubt)}" for doubt in words.doubts]
    return paragraphs(
        [
            [f"Plan for {size}, by {words.policy()}: {totals}", *filter(None, [invented(plant)])],
            block(
                "Next two weeks: ",
                Answer(soon.headline, [*days, *soon.details[:-1]] if days else soon.details),
            ),
            block("Order today: ", words.next_orders(_MOST)),
            first_few(f"Cannot be saved: {count(len(unsaved), 'asset')}", unsaved, _MOST),
            first_few(f"N/A for {count(len(doubts), 'asset')}:", doubts, 3),
            _costs(words) if schedule.costs else [],
            [words.best_lever()],
        ]
    )


def _costs(words: Words) -> list[str]:
    schedule = words.schedule
    rows = [(f"Over {count(schedule.episodes, 'simulated future')}", "cost (95 %)", "failures")]
    for name in (REPLANNED, *words.rules):
        own = schedule.costs[name]
        cost = words.money(own["cost"])
        if own["cost_interval"]:
            cost += f" ({words.interval(own['cost_interval'])})"
        label = "this plan, replanned" if name == REPLANNED else words.policy(name)
        rows.append((f"  {label}", cost, f"{own['failures']:,.2f}"))
    gaps = (f"Against {words.policy(name)}: {words.difference(name)}" for name in words.rules)
    return [*aligned(rows), *gaps]
