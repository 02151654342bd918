"""One asset's least expected cost from each stage on, by dynamic programming on its chain.

A *stage* is a step that has a slot, and one more stands for the horizon. The asset meets the rest
of the plant only as its `Offers`: at each stage it finds one of a few situations, by chance, and in
each of those a job has a price.
"""

from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, compiled, formula, inner
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES, REPAIR, REPLACE
from mendgym.solvers.plant.chain import Chain, average

NEVER = 1e30
LOSS, URGE, WANT = range(3)
# The situations: the asset's group is served anyway, the slot is used anyway, or neither.
WITH_GROUP, WITH_ANY, ALONE = range(3)
# What is kept for each node beside its value: the most that a job saves if it pays for nothing but
# itself; what a replacement then saves against the best other choice; and what it would save to be
# sure of the first situation, and of the second.
APPEAL, RENEWAL, SURE_OF_GROUP, SURE_OF_VISIT = range(4)

_ACTIONS = len(JOB_NAMES)


class Stages(NamedTuple):
    """S stages, and the horizon."""

    step: Array  # (S + 1,)
    day: Array  # (S + 1,)
    weight: Array  # (S + 1,), the discount factor
    gap: Array  # (S,), which of the chain's gaps leads to the next


class Offers(NamedTuple):
    """What the plant offers one asset, and what its troubles cost."""

    chances: Array  # (S, situations). With the chance that is left, nothing can be done.
    prices: Array  # (S, situations, actions), the job's own cost included
    own_prices: Array  # (actions,)
    pinned: Array  # (S,), the job that must be done, or hold
    failure_cost: float
    daily_loss: float
    most_repairs: int


@inner
def _fill_options(
    chain: Chain, stages: Stages, offers: Offers, s: int, later: Array, paid: float, out: Array
) -> None:
    """Fill `out` (actions, depth, nodes): the mean of `later`, plus `paid` times the troubles."""
    g, discount = stages.gap[s], stages.weight[s + 1] / stages.weight[s]
    failure, loss = paid * offers.failure_cost, paid * offers.daily_loss
    depth, down = len(later), later.shape[1] - 1
    for made in range(depth):
        for read in range(chain.waits.shape[1]):
            row = out[INSPECT if read else HOLD, made]
            for node in range(down):
                risk, lasting = (
                    chain.risk[g, node],
                    average(chain.waits[g, read, node], later[made]),
                )
                row[node] = risk * failure + chain.days_down[g, node] * loss
                row[node] += discount * (lasting + risk * (later[made, down] - lasting))
        days = stages.day[s + 1] - stages.day[s]
        out[HOLD, made, down] = days * loss + discount * later[made, down]
    new = average(chain.replacement, out[HOLD, 0])
    for made in range(depth):
        mended = out[HOLD, min(made + 1, depth - 1)]
        for node in range(down + 1):
            out[REPLACE, made, node] = new
            if made < offers.most_repairs and node < down:
                out[REPAIR, made, node] = average(chain.repairs[made, node], mended)


@inner
def _choose(
    offers: Offers, s: int, options: Array, has_spare: bool, values: Array, shares: Array
) -> None:
    """Each node's value under its best actions, and the `shares` in which those are taken."""
    _, depth, nodes = options.shape
    pinned, chances, prices = offers.pinned[s], offers.chances[s], offers.prices[s]
    for made in range(depth):
        for node in range(nodes):
            hold, works = options[HOLD, made, node], node < nodes - 1
            repair = options[REPAIR, made, node] if works and made < offers.most_repairs else NEVER
            inspect = options[INSPECT, made, node] if works else NEVER
            replace = options[REPLACE, made, node] if has_spare or pinned == REPLACE else NEVER
            costs, value, left = (hold, repair, replace, inspect), hold, 1.0
            for action in range(_ACTIONS):
                shares[action, made, node] = 0.0
            if pinned and costs[pinned] < NEVER:
                value, shares[pinned, made, node], left = costs[pinned], 1.0, 0.0
            for k in range(len(chances) if left else 0):
                best, choice = hold, HOLD
                for action in range(REPAIR, _ACTIONS):
                    if costs[action] + prices[k, action] < best:
                        best, choice = costs[action] + prices[k, action], action
                value += chances[k] * (best - hold)
                shares[choice, made, node] += chances[k]
                left -= chances[k]
            values[made, node] = value
            shares[HOLD, made, node] += left


@compiled
def solve(
    chain: Chain, stages: Stages, offers: Offers, values: Array, shares: Array, savings: Array
) -> None:
    """Fill `values` (S + 1, depth, nodes) from its last entry, and `shares` (S, actions, ...).

    Unless it is empty, `savings` (4, S + 1, depth, nodes) gets `APPEAL` and the other three.
    """
    options = np.zeros(shares.shape[1:])
    for s in range(len(values) - 2, -1, -1):
        _fill_options(chain, stages, offers, s, values[s + 1], 1.0, options)
        _choose(offers, s, options, True, values[s], shares[s])
        is_open = offers.chances[s].sum()
        for made in range(values.shape[1] if len(savings) else 0):
            for node in range(values.shape[2]):
                own, hold = options[:, made, node], options[HOLD, made, node]
                works = node < values.shape[2] - 1
                can = (works and made < offers.most_repairs, works and chain.waits.shape[1] > 1)
                best, replace = _cheapest(own, offers.own_prices, can)
                savings[APPEAL, s, made, node] = hold - min(best, replace)
                savings[RENEWAL, s, made, node] = min(hold, best) - replace
                for k in range(ALONE if offers.pinned[s] == HOLD else 0):
                    best, replace = _cheapest(own, offers.prices[s, k], can)
                    sure = hold - is_open * max(0.0, hold - min(best, replace))
                    savings[SURE_OF_GROUP + k, s, made, node] = values[s, made, node] - sure


@formula
def _cheapest(options: Array, prices: Array, can: tuple[bool, bool]) -> tuple[float, float]:
    """The least cost with a repair or an inspection, if it `can` have them, and a replacement's."""
    repair = options[REPAIR] + prices[REPAIR] if can[0] else NEVER
    inspect = options[INSPECT] + prices[INSPECT] if can[1] else NEVER
    return min(repair, inspect), options[REPLACE] + prices[REPLACE]


@formula
def _pour(stencil: Array, mass: float, out: Array) -> None:
    for entry in stencil:
        if entry.weight == 0:
            break
        out[entry.node] += mass * entry.weight


@compiled
def expected_jobs(
    chain: Chain, stages: Stages, offers: Offers, shares: Array, first: Array
) -> Array:
    """How often each action is taken at each stage, by assets that are spread as `first` is.

    In place of the holds, it counts the failures.
    """
    jobs, (depth, nodes) = np.zeros((len(shares), _ACTIONS)), first.shape
    here, after = first.copy(), np.zeros((2, depth, nodes))
    for s, share in enumerate(shares):
        after[:] = 0.0
        for made in range(depth):
            for node in range(nodes):
                mass = here[made, node]
                if mass < 1e-9:
                    continue
                for action in range(REPAIR, _ACTIONS):
                    jobs[s, action] += mass * share[action, made, node]
                after[0, made, node] += mass * share[HOLD, made, node]
                after[1, made, node] += mass * share[INSPECT, made, node]
                if share[REPAIR, made, node]:
                    mended = after[0, min(made + 1, depth - 1)]
                    _pour(chain.repairs[made, node], mass * share[REPAIR, made, node], mended)
        _pour(chain.replacement, jobs[s, REPLACE], after[0, 0])
        here[:], g = 0.0, stages.gap[s]
        for made in range(depth):
            here[made, -1] += after[0, made, -1]
            for read in range(chain.waits.shape[1]):
                for node in range(nodes - 1):
                    mass, risk = after[read, made, node], chain.risk[g, node]
                    if mass > 1e-9:
                        here[made, -1] += mass * risk
                        jobs[s, HOLD] += mass * risk
                        _pour(chain.waits[g, read, node], mass * (1 - risk), here[made])
    return jobs


@compiled
def shortage(
    chain: Chain, stages: Stages, offers: Offers, values: Array, window: Array, out: Array
) -> None:
    """What it costs to have no spare, seen from the first of the three stages in `window`.

    `LOSS` is the cost of having none before the second stage, and `URGE` the further cost per day
    of having none before the third. `WANT` is the chance of wanting one before the third.
    """
    source, target, after = window
    options = np.zeros((_ACTIONS, *values.shape[1:]))
    shares, wished = options.astype(np.float32), options.astype(np.float32)
    sooner, later, want, unused = (
        values[target].copy(),
        values[after].copy(),
        values[0] * 0,
        values[0].copy(),
    )
    for s in range(after - 1, source - 1, -1):
        if s < target:
            _fill_options(chain, stages, offers, s, sooner, 1.0, options)
            _choose(offers, s, options, False, sooner, shares)
        _fill_options(chain, stages, offers, s, later, 1.0, options)
        _choose(offers, s, options, True, unused, wished)
        _choose(offers, s, options, False, later, shares)
        _fill_options(chain, stages, offers, s, want, 0.0, options)
        is_open = offers.chances[s].sum() * (s >= target and offers.pinned[s] != REPLACE)
        for made in range(want.shape[0]):
            for node in range(want.shape[1]):
                total = 0.0
                for action in range(_ACTIONS):
                    total += shares[action, made, node] * options[action, made, node]
                now = wished[REPLACE, made, node] / is_open if is_open else 0.0
                want[made, node] = min(1.0, now + (1 - now) * total)
    days = max(1, stages.day[after] - stages.day[target])
    for made in range(want.shape[0]):
        for node in range(want.shape[1]):
            out[LOSS, made, node] = max(0.0, sooner[made, node] - values[source, made, node])
            out[URGE, made, node] = max(0.0, later[made, node] - sooner[made, node]) / days
            out[WANT, made, node] = want[made, node]
