"""What the fleet network reads on a slot day: the belief, and the lookahead's appraisal of it.

Times are in nominal lives and money in `cost_unit`, so that one network serves many scenarios.
"""

import math

import numpy as np

from mendgym.agents.belief import Belief, after_repair, after_replacement, normal_cdf, risk
from mendgym.envs import HOLD, REPAIR
from mendgym.envs.dynamics import Array, Record, lean

COMPONENT_FEATURES = 32
FLEET_FEATURES = 18


def features(
    belief: Belief, appraisal: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For M rows: the components' features, the fleet's, and a first guess of each value."""
    n = belief.components.shape[1]
    out = (
        np.empty((len(rows), n, COMPONENT_FEATURES), np.float32),
        np.empty((len(rows), FLEET_FEATURES), np.float32),
        np.empty((len(rows), n), np.float32),
    )
    _features(belief.rules, belief.which, belief.components, belief.calendar, appraisal, rows, *out)
    return out


@lean
def cost_unit(rules: Record) -> float:
    """The size of a typical saving: 1 at the default costs."""
    return max(1e-9, (rules.repair_cost + rules.replacement_cost + rules.workday_cost) / 6)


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
def _component(rules: Record, c: Record, a: Record, calendar: Array, out: Array) -> None:
    unit, life = cost_unit(rules), c.nominal
    gap, days_left = calendar[1, 0], calendar[-1, 0]
    today = min(a.repair, a.replace)
    repaired, new = after_repair(rules, c)[0], after_replacement(rules, c)[0]
    out[0] = _gain(rules, a.wait_open - today, 1 / 3)
    out[1] = _gain(rules, a.wait_open - today, 3)
    out[2] = _gain(rules, a.wait_closed - today, 1)
    out[3] = _gain(rules, a.wait_best - today, 1)
    out[4] = _gain(rules, a.replace - a.repair, 1 / 2)
    out[5] = a.action != HOLD
    out[6] = _squash(2 * a.due / life)
    out[7] = _squash(a.cost / (unit * (10 + 300 * rules.failure_ends_episode)))
    out[8] = 0.0 if c.failed else math.sqrt(max(0.0, risk(rules, c, gap)))
    out[9] = (
        0.0
        if c.failed
        else math.sqrt(max(0.0, risk(rules, c, calendar[min(3, len(calendar) - 1), 0])))
    )
    out[10] = _squash((c.rul - gap) / (4 * c.std + 0.02 * life))
    out[11] = 2 * c.rul / life - 1
    out[12] = 6 * c.std / life
    out[13] = 4 * c.spread / life
    out[14] = _squash(4 * (c.rul - days_left) / life)
    out[15] = _squash(4 * (repaired - days_left) / life)
    out[16] = _squash(4 * (new - days_left) / life)
    out[17] = 2 * (repaired - c.rul) / life
    out[18] = _squash(days_left / (2 * life))
    out[19] = min(c.repairs_left, 4) / 4
    out[20] = min(c.replacements_left, 3) / 3
    out[21] = c.failed
    out[22] = math.log(life / 30)
    out[23] = (
        _squash(2 * (c.estimate - c.r) / (c.spread + 0.01 * life)) if not c.unmeasured else 0.0
    )


@lean
def _prospects(rules: Record, c: Record, action: int, days_left: int) -> tuple[float, float]:
    """After this action today: when the component falls due, and its chance never to."""
    mean, std = c.rul, c.std
    if action != HOLD:
        mean, std = after_repair(rules, c) if action == REPAIR else after_replacement(rules, c)
    margin = 0.5 * min(std, c.spread) + 1
    return mean - margin, normal_cdf((mean - margin - days_left) / (std + 0.01))


@lean
def _company(
    rules: Record, fleet: Array, appraisal: Array, days_left: int, out: Array, whole: Array
) -> None:
    """How each option fits the others' next visits, which the lookahead prices at a flat rate."""
    unit = (rules.life_low + rules.life_high) / 2
    first, second, visits = math.inf, math.inf, 0.0
    for i in range(len(fleet)):
        due, spared = _prospects(rules, fleet[i], appraisal[i].action, days_left)
        out[i, 30], out[i, 31] = min(due, days_left), 1 - spared
        first, second = min(first, out[i, 30]), min(second, max(first, out[i, 30]))
        visits += 1 - spared
    whole[16], whole[17] = math.exp(-visits), _squash(2 * first / unit)
    for i in range(len(fleet)):
        others = min(second if out[i, 30] <= first else first, days_left)
        for action in range(3):
            due, spared = _prospects(rules, fleet[i], action, days_left)
            out[i, 24 + action], out[i, 27 + action] = spared, _squash(4 * (due - others) / unit)
        out[i, 30] = _squash(2 * others / unit)
        out[i, 31] = 2 * math.exp(1.5 * (out[i, 31] - visits))


@lean
def _fleet(rules: Record, fleet: Array, gain: float, calendar: Array, out: Array) -> None:
    unit, n = cost_unit(rules), len(fleet)
    life = (rules.life_low + rules.life_high) / 2
    out[0] = _gain(rules, gain, 1 / 3)
    out[1] = _gain(rules, gain, 3)
    out[2] = min(1.0, calendar[0, 1] / n)
    out[3] = min(1.0, calendar[1, 1] / n)
    out[4] = min(1.0, rules.mean_capacity / n)
    out[5] = _squash(4 * calendar[1, 0] / life)
    out[6] = _squash(2 * calendar[min(3, len(calendar) - 1), 0] / life)
    out[7] = 1 / n
    out[8] = min(1.0, math.log(n) / math.log(128))
    out[9] = rules.repair_cost / unit - 1
    out[10] = (rules.workday_cost / unit - 2) / 2
    out[11] = math.log((rules.failure_cost / unit + 1) / 11)
    out[12] = rules.slot_share
    out[13] = 4 * rules.spread_of_lives
    out[14] = fleet[0].unmeasured > 0
    out[15] = _squash(3 * fleet[0].unmeasured / life)


@lean
def _features(
    all_rules: Array,
    which: Array,
    components: Array,
    calendars: Array,
    appraisal: Array,
    rows: Array,
    by_component: Array,
    by_fleet: Array,
    guess: Array,
) -> None:
    for m in range(len(rows)):
        b = rows[m]
        rules = all_rules[which[b]]
        _fleet(rules, components[b], appraisal[b, 0].opening_gain, calendars[b], by_fleet[m])
        days_left = calendars[b, -1, 0]
        _company(rules, components[b], appraisal[b], days_left, by_component[m], by_fleet[m])
        for i in range(components.shape[1]):
            _component(rules, components[b, i], appraisal[b, i], calendars[b], by_component[m, i])
            guess[m, i] = 0.0 if rules.ppdm_reward else -appraisal[b, i].cost / cost_unit(rules)
