"""What the network reads of components with hidden damage, now and one step ahead.

Money is in `unit`s. The layouts are version 1 of the network's saved format, and must not change.
"""

import math

import numpy as np

from mendgym.beliefs.hidden import after_job, after_reading, failure
from mendgym.compiling import Array, Record, compiled, inlined, lean
from mendgym.envs.layout import Layout
from mendgym.problem.costs import HOLD, INSPECT, REPLACE, job_cost, visit_cost
from mendgym.problem.groups import criticalities, spare_members
from mendgym.problem.hidden import FORESIGHT, System, draw_reading, reading_chance, risk_cost

# Risks are read for now, for so many steps ahead, and for the end.
_STEPS = (0, 1, 3, 8, FORESIGHT)
_TIMES = len(_STEPS)
_ROUNDING = 1e-9  # so that a risk that stays the same does not count as one that falls

OWN = Layout(
    root_risk=_TIMES,
    log_risk=_TIMES,
    **dict.fromkeys(("alarm", "age", "time_left", "replacement_cost", "inspection_cost"), ()),
    **dict.fromkeys(("renewal", "frailty", "false_alarm"), ()),
)
CONTEXT = Layout(stake=_TIMES, exposure=_TIMES, share=(), rank=(), lead=())
SHARED = Layout(
    root_risk=_TIMES,
    log_risk=_TIMES,
    **dict.fromkeys(("growth", "size", "own_share", "spare", "callout_cost", "time_left"), ()),
)
# What a step can make of a component. From `READ` on, there is one outcome for each reading.
HELD, REPLACED, READ = range(3)


@inlined
def _own(
    system: System, c: Record, belief: Array, age: int, left: int, unit: float, to: tuple
) -> None:
    """Fill one row of `OWN`, and the component's chances of being failed at each time."""
    out, risks = to
    rules, worst = system.rules[0], system.sight.shape[1] - 1
    for k in range(_TIMES):
        steps = _STEPS[k] if k < _TIMES - 1 else min(left, FORESIGHT)
        risk = risks[k] = min(1.0, failure(system, c, belief, age, steps))
        out.root_risk[k], out.log_risk[k] = 2 * math.sqrt(risk), 1 + math.log(risk + 1e-5) / 4
    out.alarm = 4 * reading_chance(system, c, belief, worst) - 1
    out.age = 0.0 if rules.endless else age / 10 - 1
    out.time_left = _time_left(rules, left)
    out.replacement_cost = 2 * math.log((c.replacement_cost / unit + 1) / 11)
    out.inspection_cost = math.log(2 * c.inspection_cost / unit + 0.01)
    out.renewal, out.false_alarm = 10 * (1 - c.renewal), 5 * (1 - system.sight[c.kind, 0, 0])
    out.frailty = 5 * failure(system, c, system.renewed, 0, 3)


@inlined
def _time_left(rules: Record, left: int) -> float:
    return 0.0 if rules.endless else left / 10 - 1.5


@inlined
def _shared(rules: Record, down: Array, left: int, unit: float, out: Record) -> None:
    """Fill `SHARED`, from the chances that the system is down at each time."""
    for k in range(_TIMES):
        exposure = max(0.0, down[k]) * rules.failure_cost / unit
        out.root_risk[k], out.log_risk[k] = math.sqrt(exposure) / 8, math.log(exposure + 0.02) / 3
    out.growth = 1 - 2 * min(1.0, max(0.0, down[0]) / max(down[1], 1e-12))
    out.size, out.own_share = math.log(rules.size / 10), 3 / rules.size
    out.spare = spare_members(rules) / 2 - 1
    out.callout_cost = math.log1p(rules.workday_cost / unit)
    out.time_left = _time_left(rules, left)


@inlined
def _certain_charge(rules: Record, down: float, unit: float) -> float:
    """The part of the coming step's risk cost that no job can change."""
    return 0.0 if rules.charges_rise else risk_cost(rules, down, down) / unit


@lean
def _weigh(rules: Record, risks: Array, counts: Array, down: Array, critical: Array) -> None:
    """From the components' risks (times, N): the system's, and how it depends on each."""
    for k in range(len(risks)):
        down[k] = criticalities(spare_members(rules) + 1, risks[k], counts, critical[k])


@compiled
def describe(arrays: tuple, unit: float, known: tuple, to: tuple) -> None:
    """Fill the inputs of the present beliefs."""
    system = System(*arrays)
    chances, ages, steps_left = known
    own, context, shared, guesses = to
    rules, n = system.rules[0], chances.shape[1]
    risks, critical, one = np.empty((_TIMES, n)), np.empty((_TIMES, n)), np.empty(_TIMES)
    down, counts = np.empty(_TIMES), np.empty((n + 1, spare_members(rules) + 2))
    for b, left in enumerate(steps_left):
        for i, c in enumerate(system.components):
            _own(system, c, chances[b, i], ages[b, i], left, unit, (own[b, i], one))
            for k in range(_TIMES):
                risks[k, i] = one[k]
        _weigh(rules, risks, counts, down, critical)
        _shared(rules, down, left, unit, shared[b])
        charge = _certain_charge(rules, down[0], unit) / (risks[1].sum() + 1e-30)
        # The rank lets components with equal beliefs choose differently.
        for rank, i in enumerate(np.argsort(-risks[2], kind="mergesort")):
            out, guesses[b, i] = context[b, i], -charge * risks[1, i]
            for k in range(_TIMES):
                stake = critical[k, i] * rules.failure_cost / unit
                out.stake[k] = math.log1p(stake) / 2 - 1
                out.exposure[k] = math.log(stake * risks[k, i] + 0.05) / 2
            out.share = critical[1, i] * risks[1, i] / (down[1] + 1e-30)
            out.rank, out.lead = 2 * rank / n - 1, 1 / (1 + rank)


@compiled
def imagine(arrays: tuple, unit: float, known: tuple, jobs: Array, luck: Array, to: tuple) -> None:
    """Work out each outcome of each component, while the others do `jobs` and meet their `luck`.

    Per outcome (B, N, outcomes): `own` and `shared` inputs, the system's `guesses`, and its
    `odds` under its job. `met` (B, N) is the outcome of the component's own job. `costs` is
    (B, N, jobs), without the visit. `idle` holds the inputs, guess and cost if all hold.
    """
    system, (chances, ages, steps_left) = System(*arrays), known
    own, shared, guesses, odds, met, costs, idle, idle_guesses, idle_costs = to
    rules, (_, n, outcomes) = system.rules[0], odds.shape
    by_outcome = np.empty((n, outcomes, _TIMES))
    worn, changed = chances[0, 0] * 0, chances[0, 0] * 0
    risks, critical = np.empty((_TIMES, n)), np.empty((_TIMES, n))
    down, other = np.empty(_TIMES), np.empty(_TIMES)
    counts = np.empty((n + 1, spare_members(rules) + 2))
    for b in range(len(chances)):
        left, work = steps_left[b] - 1 + rules.endless, 0.0
        for i, c in enumerate(system.components):
            age = after_job(system, c, chances[b, i], ages[b, i], REPLACE, changed)
            _own(
                system, c, changed, age, left, unit, (own[b, i, REPLACED], by_outcome[i, REPLACED])
            )
            age = after_job(system, c, chances[b, i], ages[b, i], HOLD, worn)
            _own(system, c, worn, age, left, unit, (own[b, i, HELD], by_outcome[i, HELD]))
            for k in range(READ, outcomes):
                odds[b, i, k] = after_reading(system, c, worn, k - READ, changed)
                _own(system, c, changed, age, left, unit, (own[b, i, k], by_outcome[i, k]))
            met[b, i] = REPLACED if jobs[b, i] == REPLACE else HELD
            risks[0, i], risks[1, i] = chances[b, i, -1], by_outcome[i, met[b, i], 0]
            if jobs[b, i] == INSPECT:
                met[b, i] = READ + draw_reading(system, c, worn, luck[b, i])
            work += job_cost(c, jobs[b, i])
        _weigh(rules, risks[:2], counts, down, critical)
        before = down[0]
        for i, c in enumerate(system.components):
            for job in (HOLD, REPLACE, INSPECT):
                moved = by_outcome[i, REPLACED if job == REPLACE else HELD, 0] - risks[1, i]
                risk = risk_cost(
                    rules, before, down[1] + critical[1, i] * moved + _ROUNDING * before
                )
                costs[b, i, job] = (risk + work - job_cost(c, jobs[b, i]) + job_cost(c, job)) / unit
        for i in range(n):
            for k in range(_TIMES):
                risks[k, i] = by_outcome[i, met[b, i], k]
        _weigh(rules, risks, counts, down, critical)
        for i in range(n):
            for outcome in range(outcomes):
                for k in range(_TIMES):
                    other[k] = down[k] + critical[k, i] * (by_outcome[i, outcome, k] - risks[k, i])
                _shared(rules, other, left, unit, shared[b, i, outcome])
                guesses[b, i, outcome] = -_certain_charge(rules, other[0], unit)
            for k in range(_TIMES):
                risks[k, i] = by_outcome[i, HELD, k]
        _weigh(rules, risks, counts, down, critical)
        _shared(rules, down, left, unit, idle[b])
        idle_guesses[b] = -_certain_charge(rules, down[0], unit)
        # The jobs' costs leave the visit out, so against them it counts as a saving here.
        risk = risk_cost(rules, before, down[0] + _ROUNDING * before)
        idle_costs[b] = (risk - visit_cost(rules, work > 0)) / unit
