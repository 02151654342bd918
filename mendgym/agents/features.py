"""What the fleet network reads on a slot day: the belief, and the lookahead's appraisal of it.

Times are in nominal lives and money in `cost_unit`, so that one network serves many scenarios.
The two layouts are version 1 of the network's saved format, and must not change.
Where a status has rows far unlike the others, other units keep their inputs in the usual range.
"""

import math

import numpy as np

from mendgym.beliefs.fleet import DAY, PLACES, Belief
from mendgym.compiling import Array, Record, lean
from mendgym.envs.layout import Layout
from mendgym.laws.chance import normal_cdf
from mendgym.laws.kalman import after_job, risk, surprise
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, cost_unit
from mendgym.problem.scenario import Scenario

COMPONENT = Layout(
    **dict.fromkeys(("small_gain", "large_gain", "gain_if_closed", "gain_over_best"), ()),
    **dict.fromkeys(("repair_gain", "planned", "due", "cost", "risk", "later_risk"), ()),
    **dict.fromkeys(("margin", "rul", "doubt", "spread"), ()),
    beyond_horizon=3,
    **dict.fromkeys(("recovery", "days_left", "repairs_left", "replacements_left"), ()),
    **dict.fromkeys(("failed", "life", "surprise"), ()),
    spared=3,
    after_others=3,
    **dict.fromkeys(("others_due", "others_spared"), ()),
)
FLEET = Layout.of(
    *("small_gain", "large_gain", "places", "next_places", "mean_places", "gap", "later_gap"),
    *("own_share", "size", "repair_cost", "workday_cost", "failure_cost", "slot_share"),
    *("life_scatter", "unmeasured", "days_unmeasured", "all_spared", "first_due"),
)
COMPONENT_FEATURES, FLEET_FEATURES = COMPONENT.size, FLEET.size


def features(
    belief: Belief, appraisal: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For M rows: the components' features, the fleet's, and a first guess of each value."""
    guess = np.empty((len(rows), belief.components.shape[1]), np.float32)
    components = np.empty((*guess.shape, COMPONENT.size), np.float32)
    fleet = np.empty((len(rows), FLEET.size), np.float32)
    lives = np.array([_lives(scenario) for scenario in belief.scenarios])
    known = (belief.rules, lives, belief.which, belief.components, belief.calendar, appraisal)
    _features(known, rows, COMPONENT.named(components), FLEET.named(fleet), guess)
    return components, fleet, guess


def _lives(scenario: Scenario) -> tuple[float, float, float]:
    """The fleet's typical life, and the shortest and the longest that the network is shown."""
    if scenario.status is None or not scenario.has_unlike_lives:
        return sum(scenario.nominal_life) / 2, 0.0, math.inf
    shortest, longest = scenario.horizon / 6, scenario.long_life
    # In a harmonic mean, a part counts by how often it needs work.
    return 1 / np.mean(1 / np.clip(scenario.status.life, shortest, longest)), shortest, longest


@lean
def _time_unit(rules: Record, c: Record, longest: float) -> float:
    """The nominal life, unless a status has an RUL or a spread out of all proportion to it."""
    if not rules.from_status:
        return c.nominal
    needed = max(c.rul, 4 * c.spread)
    if c.rul > 2 * c.nominal or c.spread > c.nominal / 2:
        return needed
    return min(c.nominal, max(longest, needed))


@lean
def _squash(x: float) -> float:
    return x / math.sqrt(1 + x * x)


@lean
def _gain(rules: Record, money: float, scale: float) -> float:
    """A saving, brought near [−1, 1]. Where a failure ends the episode, they span many decades."""
    units = money / cost_unit(rules)
    if rules.failure_ends_episode:
        return _squash(math.copysign(math.log1p(abs(units) / scale), units) / 3)
    return _squash(units / scale)


@lean
def _root_risk(rules: Record, c: Record, days: int) -> float:
    return 0.0 if c.failed else math.sqrt(max(0.0, risk(rules, c, days)))


@lean
def _appraised(rules: Record, appraisal: Record, life: float, out: Record) -> None:
    today = min(appraisal.repair, appraisal.replace)
    out.small_gain = _gain(rules, appraisal.wait_open - today, 1 / 3)
    out.large_gain = _gain(rules, appraisal.wait_open - today, 3)
    out.gain_if_closed = _gain(rules, appraisal.wait_closed - today, 1)
    out.gain_over_best = _gain(rules, appraisal.wait_best - today, 1)
    out.repair_gain = _gain(rules, appraisal.replace - appraisal.repair, 1 / 2)
    out.planned, out.due = appraisal.action != HOLD, _squash(2 * appraisal.due / life)
    out.cost = _squash(appraisal.cost / cost_unit(rules) / (10 + 300 * rules.failure_ends_episode))


@lean
def _believed(rules: Record, c: Record, life: float, calendar: Array, out: Record) -> None:
    gap, days_left = calendar[1, DAY], calendar[-1, DAY]
    out.risk = _root_risk(rules, c, gap)
    out.later_risk = _root_risk(rules, c, calendar[min(3, len(calendar) - 1), DAY])
    out.margin = _squash((c.rul - gap) / (4 * c.std + 0.02 * life))
    out.rul, out.doubt, out.spread = 2 * c.rul / life - 1, 6 * c.std / life, 4 * c.spread / life
    for action in (HOLD, REPAIR, REPLACE):
        rul = after_job(rules, c, action)[0]
        out.beyond_horizon[action] = _squash(4 * (rul - days_left) / life)
        if action == REPAIR:
            out.recovery = 2 * (rul - c.rul) / max(life, c.nominal)
    out.days_left = _squash(days_left / (2 * life))
    out.repairs_left = min(c.repairs_left, 4) / 4
    out.replacements_left = min(c.replacements_left, 3) / 3
    out.failed = c.failed
    out.surprise = _squash(2 * surprise(c) / (c.spread + 0.01 * life))


@lean
def _prospects(rules: Record, c: Record, action: int, days_left: int) -> tuple[float, float]:
    """After this action today: when the component falls due, and its chance never to."""
    mean, std = after_job(rules, c, action)
    margin = 0.5 * min(std, c.spread) + 1
    return mean - margin, normal_cdf((mean - margin - days_left) / (std + 0.01))


@lean
def _company(
    rules: Record,
    fleet: Array,
    life: float,
    appraisal: Array,
    days_left: int,
    out: Array,
    whole: Record,
) -> None:
    """How each option fits the others' next visits, which the lookahead prices at a flat rate."""
    first, second, earliest, visits = math.inf, math.inf, 0, 0.0
    for i in range(len(fleet)):
        due, spared = _prospects(rules, fleet[i], appraisal[i].action, days_left)
        due, earliest = min(due, days_left), i if min(due, days_left) < first else earliest
        first, second = min(first, due), min(second, max(first, due))
        visits += 1 - spared
    whole.all_spared, whole.first_due = math.exp(-visits), _squash(2 * first / life)
    for i, own in enumerate(out):
        others_due = min(second if i == earliest else first, days_left)
        for action in (HOLD, REPAIR, REPLACE):
            due, own.spared[action] = _prospects(rules, fleet[i], action, days_left)
            own.after_others[action] = _squash(4 * (due - others_due) / life)
        own.others_due = _squash(2 * others_due / life)
        own.others_spared = 2 * math.exp(1.5 * (1 - own.spared[appraisal[i].action] - visits))


@lean
def _fleet(
    rules: Record, fleet: Array, life: float, gain: float, calendar: Array, out: Record
) -> None:
    unit, n = cost_unit(rules), len(fleet)
    out.small_gain, out.large_gain = _gain(rules, gain, 1 / 3), _gain(rules, gain, 3)
    out.places = min(1.0, calendar[0, PLACES] / n)
    out.next_places = min(1.0, calendar[1, PLACES] / n)
    out.mean_places, out.slot_share = min(1.0, rules.mean_capacity / n), rules.slot_share
    out.gap = _squash(4 * calendar[1, DAY] / life)
    out.later_gap = _squash(2 * calendar[min(3, len(calendar) - 1), DAY] / life)
    out.own_share, out.size = 1 / n, min(1.0, math.log(n) / math.log(128))
    out.repair_cost = rules.repair_cost / unit - 1
    out.workday_cost = (rules.workday_cost / unit - 2) / 2
    out.failure_cost = math.log((rules.failure_cost / unit + 1) / 11)
    out.life_scatter, out.unmeasured = 4 * rules.spread_of_lives, fleet[0].unmeasured > 0
    out.days_unmeasured = _squash(3 * fleet[0].unmeasured / life)


@lean
def _features(known: tuple, rows: Array, components: Array, wholes: Array, guess: Array) -> None:
    all_rules, lives, which, fleets, calendars, appraisals = known
    for m, b in enumerate(rows):
        rules, fleet, appraisal = all_rules[which[b]], fleets[b], appraisals[b]
        life, shortest, longest = lives[which[b], 0], lives[which[b], 1], lives[which[b], 2]
        _fleet(rules, fleet, life, appraisal[0].opening_gain, calendars[b], wholes[m])
        _company(rules, fleet, life, appraisal, calendars[b, -1, DAY], components[m], wholes[m])
        for i, c in enumerate(fleet):
            unit = _time_unit(rules, c, longest)
            _appraised(rules, appraisal[i], unit, components[m, i])
            _believed(rules, c, unit, calendars[b], components[m, i])
            components[m, i].life = math.log(min(max(c.nominal, shortest), longest) / 30)
            guess[m, i] = 0.0 if rules.ppdm_reward else -appraisal[i].cost / cost_unit(rules)
