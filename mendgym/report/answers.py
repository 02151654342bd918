"""What the page, the terminal and the calendar say of a schedule."""

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mendgym.planning.outlook import FIXED, REPLANNED
from mendgym.planning.plant.schedule import Lever, Order, PlantJob, PlantSchedule, Unsaved
from mendgym.planning.plant.tables import decision_days
from mendgym.planning.schedule import Doubt
from mendgym.planning.situation import some_names
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.plant import Asset
from mendgym.report import wording
from mendgym.report.wording import Answer, capital, count, first_few, percent, price, rule
from mendgym.solvers import PRACTICE

SOON = 14
"""The days that the report opens on."""
CAUSES = {
    "no_slot": "no slot comes in time",
    "no_spare": "no spare arrives in time",
    "no_room": "the slots are full of jobs that save more",
    "held": "a pin holds the work back",
    "cancelled": "slots may be cancelled",
    "several": "more than one of the slots, the spares and the pins stand in the way",
    "not_worth_it": "earlier work would cost more than it saves",
}
_REMEDIES = {
    "aleatoric": "the options are close, so a fresh or more precise reading would help",
    "epistemic": "the agent has seen too little of this, so more training would help",
}
MOST_UNSAVED = 8  # a longer list is summed up by cause


class PlanText:
    """Puts one schedule into words. `FleetText` changes the few answers that a fleet has."""

    noun = "asset"

    def __init__(self, schedule: PlantSchedule) -> None:
        self.schedule, self.plant, self.tentative = schedule, schedule.plant, schedule.tentative
        self.when, self.day = partial(wording.when, schedule), partial(wording.short_day, schedule)
        self.author = wording.author(schedule)
        self.causes = dict(CAUSES)
        if wording.is_rule(schedule) and schedule.policy_name != "planner":  # it weighs no costs
            self.causes["not_worth_it"] = f"{self.author} calls for no work in time"
        self.warnings = list(dict.fromkeys((*self.plant.warnings, *schedule.warnings)))
        self.assets = {asset.label: asset for asset in self.plant.assets}
        self.wholes = {asset.component: asset for asset in self.plant.assets[::-1]}
        """The first mode of each asset."""
        self.jobs = sorted(schedule.jobs, key=_urgency)
        self.orders = sorted(schedule.orders, key=lambda order: order.day)
        self.soon = [job for job in self.jobs if job.day < SOON]
        self.costs = dict(sorted(schedule.costs.items(), key=lambda own: own[0] != REPLANNED))
        self.rules = [name for name in schedule.costs if name not in (REPLANNED, FIXED)]
        prices = [asset.replacement_cost or asset.failure_cost for asset in self.plant.assets]
        self._usual_price = statistics.median(prices) or 1.0

    def asset_of(self, job: PlantJob) -> Asset:
        """The job's mode, or for a task the asset's first."""
        return self.assets.get(job.label) or self.wholes[job.component]

    @cached_property
    def jobs_on(self) -> dict[str, list[PlantJob]]:
        """By the asset's label."""
        jobs = defaultdict(list)
        for job in self.jobs:
            jobs[self.asset_of(job).label].append(job)
        return jobs

    # Numbers and days

    def money(self, value: float) -> str:
        """An estimate, with no more decimals than a usual job's price has."""
        return price(value, max(abs(value), self._usual_price))

    def interval(self, ends: Sequence[float]) -> str:
        """As in "1,200 to 1,900"."""
        return " to ".join(map(self.money, ends))

    def on(self, day: int) -> str:
        """As in "on day 2" or "today"."""
        return f"on {self.when(day)}" if day else "today"

    def window(self, job: PlantJob | wording.Route) -> str:
        """The days between which a job can move."""
        if job.pinned or job.earliest == job.latest:
            return "pinned" if job.pinned else "this day only"
        if self.plant.today is None:
            return f"day {job.earliest:,} to {job.latest:,}"
        return f"{self.day(job.earliest)} to {self.day(job.latest)}"

    def size(self) -> str:
        """As in "22 assets over 182 days"."""
        return f"{count(len(self.wholes), self.noun)} over {wording.span(self.plant.horizon)}"

    def totals(self) -> str:
        """As in "91 jobs and 8 orders"."""
        orders = f" and {count(len(self.orders), 'order')}" if self.plant.spares else ""
        return wording.tally(self.jobs, ", " if orders else " and ") + orders

    def label(self, name: str) -> str:
        """A row of the table of costs."""
        return {REPLANNED: "this plan, replanned", FIXED: "fixed as printed"}.get(name, rule(name))

    def job_details(self, job: PlantJob) -> list[str]:
        """What a calendar's event says of a job."""
        return [
            "" if job.task else self.asset_of(job).trade,
            wording.hours_of(job.hours) if job.hours else "",
            "pinned" if job.pinned else f"window: {self.window(job)}",
            "" if job.chance is None else f"{job.status}: {percent(job.chance)} chance",
        ]

    def daily_work(self, jobs: Sequence[PlantJob]) -> list[str]:
        """A line for each day."""
        days = wording.by_day(jobs)
        return [f"{capital(self.when(day))}: {wording.work_in_a_line(own, 3)}" for day, own in days]

    # The answers

    def next_steps(self, most: int, in_full: bool = False) -> dict[str, Answer]:
        """By title, what to do first. The page has a table of jobs, which `in_full` replaces."""
        work = self.next_work(most)
        if in_full and self.soon:
            work = Answer(work.headline, self.daily_work(self.soon) + work.details[:-1])
        return {"Next two weeks": work, "Order today": self.next_orders(most)}

    def next_work(self, most: int) -> Answer:
        """What to do in the next two weeks, or else what comes first."""
        if self.soon:
            days = count(len({job.day for job in self.soon}), "day")
            details = [*filter(None, [wording.firmness(self.soon)]), self.total(self.soon)]
            return Answer(f"{wording.tally(self.soon)} on {days}", details)
        if not self.jobs:
            if self.plant.calendar():
                return Answer("No work", ["No job is planned within the horizon."])
            return Answer("No work", ["The calendar has no slot within the horizon."])
        day, first = wording.by_day(self.jobs)[0]
        what = wording.work_in_a_line(first, most) if len(first) <= most else wording.kinds(first)
        return Answer("No work", [f"The first work is {self.on(day)}: {what}."])

    def total(self, jobs: Sequence[PlantJob]) -> str:
        """As in "2 repairs and 1 inspection. They take 14 hours and cost 3,100." """
        hours, one = sum(job.hours for job in jobs), len(jobs) == 1
        cost = price(sum(job.cost for job in jobs))
        takes = f"take{'s' * one} {wording.hours_of(hours)} and " if hours else ""
        return f"{wording.kinds(jobs)}. {'It' if one else 'They'} {takes}cost{'s' * one} {cost}."

    def next_orders(self, most: int) -> Answer:
        """What to order today, or else when the first order is due."""
        if not self.orders:
            if self.plant.spares:
                return Answer("Nothing", ["No order is planned within the horizon."])
            return Answer("Nothing", ["The plant lists no spares, so parts are always at hand."])
        day = self.orders[0].day
        first = [order for order in self.orders if order.day == day]
        if day:
            return Answer(
                "Nothing", [f"The first order is {self.on(day)}: {wording.goods(first, most)}."]
            )
        lines = first_few([self.order(order) for order in first], most)
        return Answer(count(sum(order.quantity for order in first), "spare"), lines)

    def order(self, order: Order) -> str:
        """As in "2 × belt, to arrive on day 9"."""
        if order.arrives >= self.plant.horizon:
            return f"{wording.goods([order], 1)}, to arrive after the horizon"
        return f"{wording.goods([order], 1)}, to arrive on {self.day(order.arrives)}"

    @cached_property
    def unsaved(self) -> dict[str, str]:
        """By asset, a sentence to follow its name. Of many, the most money at risk comes first."""
        unsaved = list(self.schedule.unsaved)
        if len(unsaved) > MOST_UNSAVED:
            unsaved.sort(key=lambda own: -own.risk * self.assets[own.component].failure_cost)
        return {own.component: self._fate(own) for own in unsaved}

    def _fate(self, own: Unsaved) -> str:
        job = "replacement" if own.is_down else "repair or replacement"
        cause, part = self.causes[own.cause], self.assets[own.component].part
        if own.cause == "no_spare" and part:
            cause = f"no spare {part} arrives in time"
        risk = f"has {_article(percent(own.risk))} risk of failing"
        if own.day is None:
            state = "is down now" if own.is_down else risk
            cause = cause.removeprefix("earlier ")
            return f"{state}, and gets no {job} within the horizon: {cause}."
        if own.cause == "cancelled":
            return f"{risk} before its job is done, which is planned {self.on(own.day)}: {cause}."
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

    def unsaved_note(self) -> str:
        """What stands above the list: of a long one, a sentence for each cause."""
        if len(self.unsaved) <= MOST_UNSAVED:
            return ""
        causes = Counter(own.cause for own in self.schedule.unsaved).most_common()
        counted = " ".join(f"For {count(n, 'asset')}, {self.causes[cause]}." for cause, n in causes)
        return f"{counted} These have the most money at risk:"

    def expected_cost(self) -> Answer:
        """The plan's cost, beside that of today's practice, or else the cheapest rule's."""
        costs = self.schedule.costs
        if not costs:
            return Answer("Not simulated", ["The plan was made with 0 episodes."])
        details = []
        if name := min(self.rules, key=lambda n: (n != PRACTICE, costs[n]["cost"]), default=None):
            cost = self.money(costs[name]["cost"])
            details = [f"{capital(rule(name))} costs {cost}. {self.difference(name)}"]
        return Answer(self.money(costs[REPLANNED]["cost"]), details)

    def findings(self) -> list[str]:
        """What the terminal says below the table of costs."""
        gaps = [f"Against {rule(name)}: {self.difference(name)}" for name in self.rules]
        return [*gaps, *filter(None, [self.best_lever()])]

    def difference(self, name: str) -> str:
        """Whether the plan is cheaper than a rule, and whether that could be chance."""
        own = self.schedule.costs[name]
        saving, interval = own["difference"], own["difference_interval"]
        if interval is None:
            return "One simulated future cannot tell which is cheaper."
        if interval[0] <= 0 <= interval[1]:
            return "The difference may be chance, as its interval includes zero."
        share = f" ({percent(saving / own['cost'])})" if own["cost"] > 0 else ""
        if saving > 0:
            return f"This plan saves {self.money(saving)}{share}."
        more = f"This plan costs {self.money(-saving)} more{share}"
        return f"{more}. For the cheaper plan, use --agent {name}."

    def choice(self) -> str:
        """Why this policy made the plan, if none was named."""
        if (costs := self.schedule.choice) is None:
            return ""
        names = {name: rule(name) for name in costs} | wording.AGENTS
        *first, last = (f"{self.money(cost)} for {names[name]}" for name, cost in costs.items())
        why = "which was clearly cheaper than the planner"
        if self.schedule.policy_name == "planner":
            why = "as no other policy was clearly cheaper"
        return (
            f"In a check on other simulated futures, the cost was {', '.join(first)} and {last}. "
            f"The plan is by {self.author}, {why}."
        )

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

    def doubt(self, doubt: Doubt) -> str:
        """Why an asset reads N/A, and what would help."""
        shown = math.floor(100 * doubt.probability) / 100  # rounded up, it might pass
        return (
            f"{doubt.component} reads N/A from {self.when(doubt.day)}: the likeliest action, "
            f"{doubt.action}, has a probability of {shown:.2f}, under {self.schedule.p_thresh:g}. "
            f"The uncertainty is mostly {doubt.cause}: {_REMEDIES[doubt.cause]}."
        )

    def not_available(self, most: int) -> Answer | None:
        """Where N/A begins, which kind of uncertainty caused it, and what would help."""
        if not self.tentative.any():
            return None
        affected = count(int(self.tentative[-1].sum()), self.noun)
        return Answer(f"N/A for {affected}", first_few([*map(self.doubt, self.doubts)], most))

    @cached_property
    def doubts(self) -> list[Doubt]:
        """By day."""
        schedule, tentative = self.schedule, self.tentative
        if schedule.probabilities is None or not tentative.any():
            return []
        days, doubts = decision_days(schedule), []
        for i in np.flatnonzero(tentative[-1]):
            step = tentative[:, i].argmax()
            action, name = schedule.likeliest[step, i], self.plant.assets[i].label
            kinds = (0, 0) if schedule.uncertainty is None else schedule.uncertainty[1:, step, i]
            numbers = map(float, (schedule.probabilities[step, i, action], *kinds))
            doubts.append(Doubt(int(days[step, i]), name, JOB_NAMES[action], *numbers))
        return sorted(doubts)


def _article(share: str) -> str:
    """As in "a 30 %" and "an 18 %"."""
    return f"{'an' if re.match(r'8|1[18](?![0-9])', share) else 'a'} {share}"


def _urgency(job: PlantJob) -> tuple[float, ...]:
    """By slot, and within one the costliest to delay first."""
    return job.day, job.slot, -math.inf if job.cost_of_delay is None else -job.cost_of_delay
