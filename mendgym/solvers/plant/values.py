"""One asset's least expected cost from each stage on, by dynamic programming on its chain.

A *stage* is a step that has a slot, and one more stands for the horizon. The asset meets the rest
of the plant only as its `Offers`: at each stage it finds one of a few situations, by chance, and in
each of those a job has a price.
"""

from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, inlined, lean
from mendgym.laws.stencils import average
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES, REPAIR, REPLACE
from mendgym.solvers.plant.chain import Chain

NEVER = 1e30
LOSS, DAILY_LOSS, DEMAND = range(3)
# The situations: the asset's group is served anyway, the slot is used anyway, or neither; it
# is stopped anyway for another mode; or it has failed, and a crew on call has come.
WITH_GROUP, WITH_ANY, ALONE, STOPPED, CALLED = range(5)
WORKING, DOWN = range(2)
# What is kept for each node: its value; the most that a job saves if it pays for nothing but
# itself; what a replacement then saves against the best other choice; and what it would save to be
# sure of the first situation, and of the second.
TABLES = VALUE, BEST_GAIN, RENEWAL, SURE_OF_GROUP, SURE_OF_VISIT = range(5)

_ACTIONS = len(JOB_NAMES)


class Stages(NamedTuple):
    """S stages, and the horizon."""

    step: Array  # (S + 1,)
    day: Array  # (S + 1,)
    weight: Array  # (S + 1,), the discount factor
    gap: Array  # (S,), which of the chain's gaps leads to the next


class Offers(NamedTuple):
    """What the plant offers one asset, and what its troubles cost."""

    # (S, working or down, situations). With the chance that is left, nothing can be done.
    chances: Array
    prices: Array  # (S, working or down, situations, actions), the job's own cost included
    own_prices: Array  # (actions,)
    pinned: Array  # (S,), the job that must be done, or hold
    failure_cost: float
    daily_loss: float
    gap_losses: Array  # (S,), the same for the rest of the gap in which the asset fails
    most_repairs: int


def solve(
    chain: Chain, stages: Stages, offers: Offers, last: Array, first: Array, kept: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """So many of the `TABLES` (kept, S + 1, depth, nodes), and the expected jobs (S, 2, actions).

    `last` is the values at the horizon, and `first` how many assets each node has at the first
    stage. The jobs are those on assets that work, and on those that are down.
    """
    tables, jobs = (
        np.zeros((kept, len(stages.step), *last.shape)),
        np.zeros((len(stages.gap), 2, _ACTIONS)),
    )
    shares = np.empty((len(jobs), _ACTIONS, *last.shape), np.float32)
    tables[VALUE, -1] = last
    _backwards(chain, stages, offers, tables, shares, np.zeros(shares.shape[1:]))
    _forwards(chain, stages.gap, shares, first.copy(), np.zeros((2, *last.shape)), jobs)
    return tables, jobs


def shortage(
    chain: Chain,
    stages: Stages,
    offers: Offers,
    values: Array,
    source: int,
    target: int,
    after: int,
) -> np.ndarray:
    """What it costs to have no spare, (3, depth, nodes), seen from the stage `source`.

    `LOSS` is the cost of having none before `target`, and `DAILY_LOSS` the further cost per day of
    having none before the stage `after`. `DEMAND` is the chance of wanting one before that.
    """
    sooner, later, demand, _ = ends = np.zeros((4, *values.shape[1:]))
    sooner[:], later[:] = values[target], values[after]
    options = np.zeros((_ACTIONS, *later.shape))
    shares = np.zeros((2, *options.shape), np.float32)
    _without_spare(
        chain, stages, offers, (int(source), int(target), int(after)), ends, options, shares
    )
    days = max(1, stages.day[after] - stages.day[target])
    return np.maximum(0, [sooner - values[source], (later - sooner) / days, demand])


@lean
def _fill_options(
    chain: Chain, stages: Stages, offers: Offers, s: int, later: Array, paid: float, out: Array
) -> None:
    """Fill `out` (actions, depth, nodes): the mean of `later`, plus `paid` times the troubles."""
    g, discount = stages.gap[s], stages.weight[s + 1] / stages.weight[s]
    failure, loss = paid * offers.failure_cost, paid * offers.daily_loss
    depth, down, at_first = len(later), later.shape[1] - 1, paid * offers.gap_losses[s]
    for made in range(depth):
        for read in range(chain.waits.shape[1]):
            row = out[INSPECT if read else HOLD, made]
            for node in range(down):
                risk, lasting = (
                    chain.risk[g, node],
                    average(chain.waits[g, read, node], later[made], 0),
                )
                row[node] = chain.failures[g, node] * failure + chain.days_down[g, node] * at_first
                row[node] += discount * (lasting + risk * (later[made, down] - lasting))
        days = stages.day[s + 1] - stages.day[s]
        out[HOLD, made, down] = days * loss + discount * later[made, down]
    new = average(chain.replacement, out[HOLD, 0], 0)
    for made in range(depth):
        mended = out[HOLD, min(made + 1, depth - 1)]
        for node in range(down + 1):
            out[REPLACE, made, node] = new
            if made < offers.most_repairs and node < down:
                out[REPAIR, made, node] = average(chain.repairs[made, node], mended, 0)
            else:
                out[REPAIR, made, node] = NEVER * paid
            if node == down or chain.waits.shape[1] == 1:
                out[INSPECT, made, node] = NEVER * paid


@lean
def _choose(
    offers: Offers, s: int, options: Array, has_spare: bool, values: Array, shares: Array
) -> None:
    """Each node's value under its best actions, and the `shares` in which those are taken."""
    _, depth, nodes = options.shape
    pinned, chances, prices = offers.pinned[s], offers.chances[s], offers.prices[s]
    for made in range(depth):
        for node in range(nodes):
            hold, repair = options[HOLD, made, node], options[REPAIR, made, node]
            replace = options[REPLACE, made, node] if has_spare or pinned == REPLACE else NEVER
            costs, value, left = (hold, repair, replace, options[INSPECT, made, node]), hold, 1.0
            for action in range(_ACTIONS):
                shares[action, made, node] = 0.0
            if pinned and costs[pinned] < NEVER:
                value, shares[pinned, made, node], left = costs[pinned], 1.0, 0.0
            state = int(node == nodes - 1)
            for k in range(CALLED + state if left else 0):
                best, choice = hold, HOLD
                for action in range(REPAIR, _ACTIONS):
                    if costs[action] + prices[state, k, action] < best:
                        best, choice = costs[action] + prices[state, k, action], action
                value += chances[state, k] * (best - hold)
                shares[choice, made, node] += chances[state, k]
                left -= chances[state, k]
            values[made, node] = value
            shares[HOLD, made, node] += left


@inlined
def _open_chance(offers: Offers, s: int, state: int) -> float:
    own = offers.chances[s, state]
    return own[WITH_GROUP] + own[WITH_ANY] + own[ALONE] + own[STOPPED]


@lean
def _backwards(
    chain: Chain, stages: Stages, offers: Offers, tables: Array, shares: Array, options: Array
) -> None:
    values = tables[VALUE]
    for s in range(len(shares) - 1, -1, -1):
        _fill_options(chain, stages, offers, s, values[s + 1], 1.0, options)
        _choose(offers, s, options, True, values[s], shares[s])
        for made in range(values.shape[1] if len(tables) > 1 else 0):
            for node in range(values.shape[2]):
                own, hold = options[:, made, node], options[HOLD, made, node]
                state = int(node == values.shape[2] - 1)
                is_open, called = _open_chance(offers, s, state), offers.chances[s, state, CALLED]
                mended = hold - own[REPLACE] - offers.prices[s, state, CALLED, REPLACE]
                unserved = hold - called * max(0.0, mended)
                best, replace = _cheapest(own, offers.own_prices)
                tables[BEST_GAIN, s, made, node] = hold - min(best, replace)
                tables[RENEWAL, s, made, node] = min(hold, best) - replace
                for k in range(ALONE if offers.pinned[s] == HOLD else 0):
                    best, replace = _cheapest(own, offers.prices[s, state, k])
                    sure = unserved - is_open * max(0.0, hold - min(best, replace))
                    tables[SURE_OF_GROUP + k, s, made, node] = values[s, made, node] - sure


@inlined
def _cheapest(options: Array, prices: Array) -> tuple[float, float]:
    """The least cost with a repair or an inspection, and that with a replacement."""
    repair, inspect = options[REPAIR] + prices[REPAIR], options[INSPECT] + prices[INSPECT]
    return min(repair, inspect), options[REPLACE] + prices[REPLACE]


@inlined
def _pour(stencil: Array, mass: float, out: Array) -> None:
    for k in range(len(stencil)):
        if stencil[k].weight == 0:
            break
        out[stencil[k].node] += mass * stencil[k].weight


@lean
def _forwards(
    chain: Chain, gaps: Array, shares: Array, here: Array, after: Array, jobs: Array
) -> None:
    """Follow the assets `here` through each stage. `after` holds the unread and the inspected."""
    depth, nodes = here.shape
    for s in range(len(shares)):
        share, g = shares[s], gaps[s]
        for made in range(depth):
            for node in range(nodes):
                mass, here[made, node] = here[made, node], 0.0
                if mass < 1e-9:
                    continue
                for action in range(REPAIR, _ACTIONS):
                    jobs[s, int(node == nodes - 1), action] += mass * share[action, made, node]
                after[0, made, node] += mass * share[HOLD, made, node]
                after[1, made, node] += mass * share[INSPECT, made, node]
                if share[REPAIR, made, node]:
                    mended = after[0, min(made + 1, depth - 1)]
                    _pour(chain.repairs[made, node], mass * share[REPAIR, made, node], mended)
        _pour(chain.replacement, jobs[s, WORKING, REPLACE] + jobs[s, DOWN, REPLACE], after[0, 0])
        for made in range(depth):
            here[made, -1], after[0, made, -1] = after[0, made, -1], 0.0
            for read in range(chain.waits.shape[1]):
                for node in range(nodes - 1):
                    mass, after[read, made, node] = after[read, made, node], 0.0
                    if mass > 1e-9:
                        failing = mass * chain.risk[g, node]
                        here[made, -1] += failing
                        _pour(chain.waits[g, read, node], mass - failing, here[made])


@lean
def _without_spare(
    chain: Chain,
    stages: Stages,
    offers: Offers,
    window: tuple,
    ends: Array,
    options: Array,
    shares: Array,
) -> None:
    source, target, after = window
    sooner, later, demand, unused = ends[0], ends[1], ends[2], ends[3]
    taken, preferred = shares[0], shares[1]
    for s in range(after - 1, source - 1, -1):
        if s < target:
            _fill_options(chain, stages, offers, s, sooner, 1.0, options)
            _choose(offers, s, options, False, sooner, taken)
        _fill_options(chain, stages, offers, s, later, 1.0, options)
        _choose(offers, s, options, True, unused, preferred)
        _choose(offers, s, options, False, later, taken)
        _fill_options(chain, stages, offers, s, demand, 0.0, options)
        may_want = s >= target and offers.pinned[s] != REPLACE
        for made in range(demand.shape[0]):
            for node in range(demand.shape[1]):
                total, state = 0.0, int(node == demand.shape[1] - 1)
                is_open = (
                    _open_chance(offers, s, state) + offers.chances[s, state, CALLED]
                ) * may_want
                for action in range(_ACTIONS):
                    total += taken[action, made, node] * options[action, made, node]
                now = preferred[REPLACE, made, node] / is_open if is_open else 0.0
                demand[made, node] = min(1.0, now + (1 - now) * total)
