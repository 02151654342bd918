"""A review's findings in words, for the page and the terminal."""

import math

import numpy as np

from mendgym.evaluation.statistics import mean_interval
from mendgym.planning import Review
from mendgym.planning.reviewing.budget import percentiles
from mendgym.planning.reviewing.intervals import RANGE, Advice
from mendgym.planning.reviewing.review import UNPLANNED
from mendgym.planning.reviewing.rule import NEVER, RUN_TO_FAILURE, Rule
from mendgym.problem.plant import Asset
from mendgym.report import wording
from mendgym.report.wording import Answer, count, span
from mendgym.solvers.plant.practice import is_read_in_days

TOO_FEW = "too few records to say"
POLICIES = {"practice": "today's practice", "rules": "the listed rules", "plan": "the full plan"}
OPENING = 4
"""So many changes open the page."""
_WORTH_A_CHANGE = 0.02  # of the type's cost
_WORTH_A_WORD = 0.2


def money(value: float) -> str:
    """To three digits, which is more than any of these figures is sure of."""
    return wording.price(float(f"{value:.3g}"))


def rule_of(asset: Asset, rule: Rule) -> str:
    """As in "inspect every 28 days; replace after a reading of 4.2 or more"."""
    inspects, when = rule.inspection_interval < NEVER, []
    if (alarm := rule.alarm_level) is None:
        pass
    elif math.isnan(alarm):
        when = ["when a defect is found"]
    elif is_read_in_days(asset):
        when = [f"when the RUL is down to {span(alarm)}"]
    else:
        rises = (asset.failure_level or 0) > (asset.healthy_level or 0)
        when = [f"after a reading of {alarm:,.10g} or {'more' if rises else 'less'}"]
    when += [f"at an age of {span(rule.pm_interval)}"] if rule.pm_interval < NEVER else []
    unplanned = "mend it when it fails" if asset.mended else RUN_TO_FAILURE
    job = f"replace {', or '.join(when)}" if when else unplanned
    return f"inspect every {span(rule.inspection_interval)}; {job}" if inspects else job


def advice_of(own: Advice) -> str:
    """The rule as a sentence, without its full stop."""
    rule = rule_of(own.assets[0], own.rule)
    if not own.has_few_records:
        return wording.capital(rule)
    return f"{'As today' if own.rule == own.practice else 'Best guess'}: {rule}"


def rival_of(own: Advice) -> str:
    """The chance that doing nothing is cheaper after all, if it is worth a word."""
    chance = float(np.mean(own.run_to_failure_costs < own.costs))
    if chance < _WORTH_A_WORD or own.has_few_records or own.assets[0].mended:
        return ""
    return f"{wording.percent(chance)} chance that running to failure is cheaper"


def today_of(own: Advice) -> str:
    """What the site does with the type now."""
    if own.practice is not None:
        return rule_of(own.assets[0], own.practice)
    return "not stated" if own.practice_costs is None else "planned jobs at no fixed interval"


def saves(own: Advice) -> bool:
    """Whether the rule is worth changing to."""
    return bool(own.savings.mean() > _WORTH_A_CHANGE * own.costs.mean())


def knows_practice(result: Review) -> bool:
    return any(own.practice_costs is not None for own in result.advice)


def changes(result: Review) -> list[Advice]:
    """Those that the records support, the largest saving first."""
    is_known = knows_practice(result)
    found = [
        own
        for own in result.advice
        if saves(own) and not own.has_few_records and (own.practice_costs is not None) == is_known
    ]
    return sorted(found, key=lambda own: -own.savings.mean())


def saving_of(own: Advice) -> str:
    """With its range, if the law is in doubt."""
    low, high = map(money, np.quantile(own.savings, RANGE))
    return f"{money(own.savings.mean())} a year" + f" ({low} to {high})" * (low != high)


def answers(result: Review) -> dict[str, Answer]:
    """What a manager asks first."""
    return {
        "Better intervals": _intervals(result),
        "Next year's cash": _cash(result),
        "The full plan": _plan(result),
        "Stock": _stock(result),
    }


def summary(result: Review) -> str:
    """For the terminal."""
    lines = [
        f"{title}: {answer.headline[:1].lower()}{answer.headline[1:]}. {' '.join(answer.details)}"
        for title, answer in answers(result).items()
    ]
    lines[1:1] = [
        f"  {own.label}: {rule_of(own.assets[0], own.rule)}. It saves {saving_of(own)}."
        for own in changes(result)[:OPENING]
    ]
    lines += [
        f"  With {wording.price(own.limit)} a year: {wording.amount(own.failures.mean())} "
        f"failures a year, and {availability(own.availability.mean())} availability."
        + f" It cannot be kept: a year costs {money(own.cash.mean())}."
        * (not own.is_kept)
        for own in result.limited
        if own.limit
    ]
    return "\n".join(map(wording.one_line, lines))


def availability(share: float) -> str:
    return f"{100 * share:.2f} %"


def _intervals(result: Review) -> Answer:
    found, unsure = changes(result), [own.label for own in result.advice if own.has_few_records]
    details = [f"There are {TOO_FEW} for {wording.some_names(unsure)}."] if unsure else []
    saving = sum(own.savings.mean() for own in found)
    known = [own.practice_costs.mean() for own in result.advice if own.practice_costs is not None]
    if not found:
        return Answer("No change clearly pays" if known else "No rule clearly pays", details)
    if known:
        share = f"That is {wording.percent(saving / sum(known))} of today's cost"
        details.insert(0, f"{share}, with {count(len(found), 'change')}.")
        return Answer(f"Save {money(saving)} a year", details)
    worth = f"That saves {money(saving)} a year against running to failure"
    details.insert(0, f"{worth}. Today's intervals are not stated.")
    return Answer(f"Planned work pays for {count(len(found), 'type')}", details)


def _cash(result: Review) -> Answer:
    budget = result.budget
    low, middle, high = map(money, percentiles(budget.cash[:, 0]))
    details = [f"With {POLICIES[result.policy]}, it is {low} to {high} in 8 futures of 10."]
    if lost := budget.lost_production[:, 0].mean():
        details.append(f"Lost production is a further {money(lost)} on average.")
    return Answer(f"About {middle}", details)


def _plan(result: Review) -> Answer:
    if "plan" not in result.costs:
        return Answer("Not compared", [f"{wording.capital(UNPLANNED)}."])
    rules, period = result.costs["rules"], span(result.plant.horizon)
    saved = rules - result.costs["plan"]
    low, high = mean_interval(saved) or (-math.inf, math.inf)
    if low <= 0 <= high:
        details = [f"Over {period}, any difference from the listed rules may be luck."]
        return Answer("No clear further saving", details)
    amount, share = money(abs(saved.mean())), wording.percent(abs(saved.mean() / rules.mean()))
    if high < 0:
        return Answer(f"Costs {amount} more", [f"That is {share} above the rules over {period}."])
    details = [f"Planning each job is {share} cheaper than the listed rules over {period}."]
    return Answer(f"Saves {amount} more", details)


def _stock(result: Review) -> Answer:
    if not result.stock:
        return Answer("No parts listed", ["Add a table of spares to get reorder points."])
    short = [
        own.spare.part
        for own in result.stock
        if own.spare.stock + sum(units for _, units in own.spare.arrivals) <= own.reorder_point
    ]
    if not short:
        return Answer("Enough today", ["Each part is above its reorder point."])
    return Answer(f"Order {count(len(short), 'part')}", [f"Low now: {wording.some_names(short)}."])
