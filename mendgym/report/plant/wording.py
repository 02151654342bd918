"""The sentences and numbers that a plant's page, summary and calendar share."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from mendgym.planning.outlook import REPLANNED
from mendgym.planning.plant.schedule import Lever, Order, PlantJob, PlantSchedule, Unsaved
from mendgym.planning.plant.tables import decision_days
from mendgym.planning.schedule import Doubt
from mendgym.planning.situation import some_names
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.site import DAYS_PER_YEAR
from mendgym.report.wording import MONTHS, WEEKDAYS, Answer, amount, capital, count, percent
from mendgym.solvers import BASELINES

SOON = 14
"""The days that the report opens on."""
NOUNS = {"replace": "replacement", "repair": "repair", "inspect": "inspection"}
CAUSES = {
    "no_slot": "no slot comes in time",
    "no_spare": "no spare arrives in time",
    "no_room": "the slots are full of jobs that save more",
    "held": "a pin holds the work back",
    "not_worth_it": "earlier work would cost more than it saves",
}


class Words:
    """Puts one schedule into words."""

    def __init__(self, schedule: PlantSchedule) -> None:
        self.schedule, self.plant = schedule, schedule.plant
        self.assets = {asset.component: asset for asset in self.plant.assets}
        self.jobs = sorted(schedule.jobs, key=_urgency)
        self.orders = sorted(schedule.orders, key=lambda order: order.day)
        self.soon = [job for job in self.jobs if job.day < SOON]
        self.rules = [name for name in schedule.costs if name != REPLANNED]
        prices = [asset.replacement_cost or asset.failure_cost for asset in self.plant.assets]
        self._usual_price = statistics.median(prices) or 1.0

    # Numbers and days

    def money(self, value: float) -> str:
        """An estimate, with no more decimals than a usual job's price has."""
        return price(value, max(abs(value), self._usual_price))

    def interval(self, ends: Sequence[float]) -> str:
        """As in "1,200 to 1,900"."""
        return " to ".join(map(self.money, ends))

    def day(self, day: int) -> str:
        """As in "3 Mar", "3 Mar 2031" in a later year, or "day 2"."""
        date, today = self.schedule.date(day), self.plant.today
        if date is None or today is None:
            return f"day {day:,}"
        return f"{date.day} {MONTHS[date.month - 1]}" + f" {date.year}" * (date.year != today.year)

    def when(self, day: int) -> str:
        """As in "Wed 3 Mar (day 2)", "day 2", "day 900 (year 3)" or "today"."""
        date, counted = self.schedule.date(day), f"day {day:,}" if day else "today"
        if date:
            return f"{WEEKDAYS[date.weekday()]} {self.day(day)} ({counted})"
        return counted + f" (year {int(day // DAYS_PER_YEAR) + 1})" * (day > 2 * DAYS_PER_YEAR)

    def on(self, day: int) -> str:
        """As in "on day 2" or "today"."""
        return f"on {self.when(day)}" if day else "today"

    def window(self, job: PlantJob) -> str:
        """The days between which a job can move."""
        if job.pinned or job.earliest == job.latest:
            return "pinned" if job.pinned else "this day only"
        if self.plant.today is None:
            return f"day {job.earliest:,} to {job.latest:,}"
        return f"{self.day(job.earliest)} to {self.day(job.latest)}"

    def policy(self, name: str | None = None) -> str:
        """Who made the plan, or another policy by its name."""
        name = name or self.schedule.policy_name
        if name in BASELINES:
            return "the planner" if name == "planner" else f"the {name} rule"
        known = {"agent": "the agent", "pretrained": "the pretrained agent"}
        return known.get(name, f"agent {name}")

    # The answers

    def next_work(self, most: int) -> Answer:
        """What to do in the next two weeks, or else what comes first."""
        if self.soon:
            days = count(len({job.day for job in self.soon}), "day")
            details = [*filter(None, [firmness(self.soon)]), self.total(self.soon)]
            return Answer(f"{count(len(self.soon), 'job')} on {days}", details)
        if not self.jobs:
            if self.plant.calendar():
                return Answer("No work", ["No job is planned within the horizon."])
            return Answer("No work", ["The calendar has no slot within the horizon."])
        day, first = by_day(self.jobs)[0]
        what = work(first, most) if len(first) <= most else kinds(first)
        return Answer("No work", [f"The first work is {self.on(day)}: {what}."])

    def total(self, jobs: Sequence[PlantJob]) -> str:
        """As in "2 repairs and 1 inspection. They take 14 hours and cost 3,100." """
        hours, one = sum(job.hours for job in jobs), len(jobs) == 1
        cost = price(sum(job.cost for job in jobs))
        takes = f"take{'s' * one} {hours_of(hours)} and " if hours else ""
        return f"{kinds(jobs)}. {'It' if one else 'They'} {takes}cost{'s' * one} {cost}."

    def next_orders(self, most: int) -> Answer:
        """What to order today, or else when the first order is due."""
        if not self.orders:
            if self.plant.spares:
                return Answer("Nothing", ["No order is planned within the horizon."])
            return Answer("Nothing", ["The plant lists no spares, so parts are always at hand."])
        day = self.orders[0].day
        first = [order for order in self.orders if order.day == day]
        if day:
            return Answer("Nothing", [f"The first order is {self.on(day)}: {goods(first, most)}."])
        lines = [self.order(order) for order in first[:most]]
        lines += [f"and {count(len(first) - most, 'more part')}"] * (len(first) > most)
        return Answer(count(sum(order.quantity for order in first), "spare"), lines)

    def order(self, order: Order) -> str:
        """As in "2 × belt, to arrive on day 9"."""
        if order.arrives >= self.plant.horizon:
            return f"{goods([order], 1)}, to arrive after the horizon"
        return f"{goods([order], 1)}, to arrive on {self.day(order.arrives)}"

    def unsaved(self, own: Unsaved) -> str:
        """What happens to an asset, and why. The asset's name goes in front."""
        job = "replacement" if own.is_down else "repair or replacement"
        cause, part = CAUSES[own.cause], self.assets[own.component].part
        if own.cause == "no_spare" and part:
            cause = f"no spare {part} arrives in time"
        risk = f"has {_article(percent(own.risk))} risk of failing"
        if own.day is None:
            state = "is down now" if own.is_down else risk
            cause = cause.removeprefix("earlier ")
            return f"{state}, and gets no {job} within the horizon: {cause}."
        if not own.is_down:
            return f"{risk} before its job {self.on(own.day)}: {cause}."
        if not own.day:
            return "is down now, and is replaced today."
        return f"is down until it is replaced {self.on(own.day)}: {cause}.".replace(
            " in time.", " sooner."
        )

    def unsaved_count(self) -> Answer:
        """How many assets cannot be saved, and the first of them."""
        unsaved = self.schedule.unsaved
        if not unsaved:
            return Answer("No asset", ["None is down, or likely to fail before it is served."])
        lines = [
            f"{state}: {some_names(names, 2)}."
            for is_down, state in ((True, "Down now"), (False, "May fail first"))
            if (names := [own.component for own in unsaved if own.is_down == is_down])
        ]
        return Answer(count(len(unsaved), "asset"), lines)

    def unsaved_by_cause(self, unsaved: Iterable[Unsaved]) -> list[str]:
        """A sentence for each cause, the commonest first."""
        causes = Counter(own.cause for own in unsaved).most_common()
        return [f"For {count(n, 'asset')}, {CAUSES[cause]}." for cause, n in causes]

    def expected_cost(self) -> Answer:
        """The plan's cost, beside the cheapest rule's."""
        costs = self.schedule.costs
        if not costs:
            return Answer("Not simulated", ["The plan was made with 0 episodes."])
        cheapest = sorted(self.rules, key=lambda name: costs[name]["cost"])[:1]
        details = [self.comparison(name) for name in cheapest]
        return Answer(self.money(costs[REPLANNED]["cost"]), details)

    def comparison(self, rule: str) -> str:
        """A rule's cost, and the plan beside it."""
        cost = self.money(self.schedule.costs[rule]["cost"])
        return f"{capital(self.policy(rule))} costs {cost}. {self.difference(rule)}"

    def difference(self, rule: str) -> str:
        """Whether the plan is cheaper than a rule, and whether that could be chance."""
        own = self.schedule.costs[rule]
        saving, interval = own["difference"], own["difference_interval"]
        if interval is None:
            return "One simulated future cannot tell which is cheaper."
        if interval[0] <= 0 <= interval[1]:
            return "The difference may be chance, as its interval includes zero."
        share = f" ({percent(saving / own['cost'])})" if own["cost"] > 0 else ""
        if saving > 0:
            return f"This plan saves {self.money(saving)}{share}."
        more = f"This plan costs {self.money(-saving)} more{share}"
        return f"{more}. For the cheaper plan, use --agent {rule}."

    def choice(self) -> str:
        """Why this policy made the plan, if none was named."""
        if (costs := self.schedule.choice) is None:
            return ""
        agent, planner = (self.money(costs[name]) for name in ("pretrained", "planner"))
        both = f"the pretrained agent cost {agent} and the planner {planner}"
        if agent == planner:
            both = f"the pretrained agent and the planner both cost about {agent}"
        return f"In a check on other simulated futures, {both}. The plan is by {self.policy()}."

    def verdict(self, lever: Lever) -> str:
        """Whether a change would pay."""
        if lever.interval is None:
            return "Not known: one simulated future gives no interval."
        low, high = lever.interval
        if low == high == 0:
            return "It changes nothing."
        if low <= 0 <= high:
            return "No clear saving: the interval includes zero."
        return "It pays." if low > 0 else "It costs more than it saves."

    def best_lever(self) -> str:
        """The largest clear saving, and a larger one that may be chance."""
        levers = self.schedule.levers
        if not levers:
            return ""
        text = "None of the changes that were tried shows a clear saving."
        best = next((own for own in levers if own.interval and own.interval[0] > 0), None)
        if best and best.interval:
            saving = f"{self.money(best.saving)} ({self.interval(best.interval)})"
            text = f"{capital(best.change)} would save about {saving}."
        if (top := levers[0]) is not best and top.saving > 0 and top.interval:
            saving = f"may save {self.money(top.saving)}, but its interval includes zero"
            text += f" {capital(top.change)} {saving}. More simulated futures would narrow it."
        return text

    @cached_property
    def doubts(self) -> list[Doubt]:
        """By day."""
        schedule, tentative = self.schedule, self.schedule.tentative
        if schedule.probabilities is None or not tentative.any():
            return []
        days, doubts = decision_days(schedule), []
        for i in np.flatnonzero(tentative[-1]):
            step = tentative[:, i].argmax()
            action, name = schedule.likeliest[step, i], self.plant.assets[i].component
            kinds = (0, 0) if schedule.uncertainty is None else schedule.uncertainty[1:, step, i]
            numbers = map(float, (schedule.probabilities[step, i, action], *kinds))
            doubts.append(Doubt(int(days[step, i]), name, JOB_NAMES[action], *numbers))
        return sorted(doubts)

    def doubt(self, doubt: Doubt) -> str:
        """Why an asset reads N/A, and what would help. The asset's name goes in front."""
        shown = math.floor(100 * doubt.probability) / 100  # rounded up, it might pass
        remedy = "The options are close, so a fresh reading would help."
        if doubt.cause == "epistemic":
            remedy = "The agent has seen too little of this, so more training would help."
        return (
            f"reads N/A from {self.when(doubt.day)}: the likeliest action, {doubt.action}, has a "
            f"probability of {shown:.2f}, under {self.schedule.p_thresh:g}. {remedy}"
        )


def price(value: float, like: float | None = None) -> str:
    """Money at any scale, to at least three digits of `like`, which is by default itself."""
    size = abs(value if like is None else like)
    if abs(value) >= 1e9:
        power, word = (1e12, "trillion") if abs(value) >= 1e12 else (1e9, "billion")
        return f"{amount(value / power)} {word}"
    if 0 < size < 1e-4:
        return f"{value + 0.0:.3g}"
    return f"{value + 0.0:,.0f}" if like is None and value % 1 == 0 else amount(value, size)


def figure(value: float) -> str:
    """A quantity with at most two decimals, and with none if it is large."""
    return f"{round(value, 2 if abs(value) < 100 else 0) + 0.0:,.15g}"


def hours_of(hours: float) -> str:
    """As in "1 hour" and "7.5 hours"."""
    return f"{figure(hours)} hour{'s' * (hours != 1)}"


def span(days: float) -> str:
    """As in "90 days", or "8.5 years" from three years on."""
    if abs(days) < 3 * 365:
        return count(round(days), "day") if abs(days) >= 10 or days == 1 else f"{days:.2g} days"
    return f"{round(days / DAYS_PER_YEAR, 1):,g} years"


def _article(share: str) -> str:
    """As in "a 30 %" and "an 18 %"."""
    return f"{'an' if re.match(r'8|1[18](?![0-9])', share) else 'a'} {share}"


def _urgency(job: PlantJob) -> tuple[float, ...]:
    """By slot, and within one the costliest to delay first."""
    return job.day, job.slot, -math.inf if job.cost_of_delay is None else -job.cost_of_delay


def by_day(jobs: Iterable[PlantJob]) -> list[tuple[int, list[PlantJob]]]:
    """For jobs that are in order of day."""
    return [(day, list(own)) for day, own in groupby(jobs, lambda job: job.day)]


def kinds(jobs: Iterable[PlantJob]) -> str:
    """As in "1 replacement, 2 repairs and 1 inspection"."""
    counts = Counter(job.action for job in jobs)
    *others, last = (count(counts[name], noun) for name, noun in NOUNS.items() if counts[name])
    return f"{', '.join(others)} and {last}" if others else last


def firmness(jobs: Sequence[PlantJob]) -> str:
    """As in "5 are firm and 2 are provisional.", if their chances are known."""
    counts = Counter(job.status for job in jobs if job.status)
    if len(counts) < 2:
        return "".join(f"{'It is' if n == 1 else 'All are'} {word}." for word, n in counts.items())
    firm, other = (
        f"{n:,} {'is' if n == 1 else 'are'}" for n in map(counts.get, ("firm", "provisional"))
    )
    return f"{firm} firm and {other} provisional."


def work(jobs: Sequence[PlantJob], most: int) -> str:
    """As in "replace A, B; inspect C (tentative)"."""
    phrases = []
    for tentative in (False, True):
        for action in NOUNS:
            names = [j.component for j in jobs if (j.action, j.tentative) == (action, tentative)]
            if names:
                phrases.append(f"{action} {some_names(names, most)}{' (tentative)' * tentative}")
    return "; ".join(phrases)


def goods(orders: Iterable[Order], most: int) -> str:
    """As in "2 × belt, 1 × rotor"."""
    return some_names([f"{order.quantity:,} × {order.part}" for order in orders], most)
