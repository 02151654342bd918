"""Paired rollouts: what one changed choice saves, on the very same future."""

from typing import NamedTuple

import numpy as np

from mendgym.agents.advised.agent import AdvisedAgent, Judgement
from mendgym.agents.advised.layout import GATE, HEAD, JOB, ROW, Heads
from mendgym.agents.advised.network import EXPLORATION
from mendgym.agents.advised.reader import UNCHANGED
from mendgym.agents.components.reader import CLOSED
from mendgym.beliefs.plant import PlantBelief
from mendgym.compiling import Array, lean, record
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.problem.costs import HOLD, INSPECT, REPLACE, breakdown_cost, job_cost, outage_days
from mendgym.problem.groups import group_cost, spare_members
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.problem.terminal_value import days_to_a_spare

# The head in `row` took `choice` in place of `instead_of`. That brought `saving`, in its scale.
PAIR = record(["saving"], ["row", "choice", "instead_of"])

# The bets are fair only as far as the beliefs are right, so a little of the luck is left in.
_LUCK_REMOVED = 0.9
_LOST_LIFE = 0.3  # of a replacement's price, when a failure brings that forward


class Comparisons(NamedTuple):
    """Episodes of one plant as the agent played them, and the pairs that branched off."""

    heads: Heads
    """In the order of time."""
    pairs: np.ndarray
    totals: dict[str, np.ndarray]
    steps: int
    """Of the episodes and of their branches."""


def compare(
    agent: AdvisedAgent,
    plant: Plant,
    count: int,
    rate: float,
    generator: np.random.Generator,
    seed: int,
) -> Comparisons:
    """Play `count` episodes, and in each step of each draw about `rate` other choices at most.

    Each of those starts a branch that meets the same chance as its episode, and goes on as the
    agent chooses. Branches join the batch as further rows.
    """
    world = PlantSimulator(site := site_of(plant), count)
    world.seed(seed)
    observations, luck, stakes = world.reset()[0], np.zeros(count), np.zeros(world.parts.shape)
    agent.reset(plant, count)
    seen = [Heads(np.zeros(0, HEAD), np.zeros((0, ROW.size), np.float32))]
    pairs = [np.zeros(0, PAIR)]
    steps = earlier = 0
    for _ in range(len(site.steps) - 1):
        judged = agent.judge(observations)
        changes = agent.reader.changes(judged.heads, judged.choices)
        if len(own := np.flatnonzero(judged.heads.about["episode"] < count)):
            seen.append(Heads(*(part[own] for part in judged.heads)))
            drawn = _draw(judged, own, changes, rate * count, generator)
            if len(drawn):
                about, first = seen[-1].about[drawn["row"]], len(luck)
                rows = np.append(np.arange(first), about["episode"])
                agent, world = agent.copy(rows), world.copy(rows)
                changes, luck, stakes = changes[rows], luck[rows], stakes[rows]
                tried = np.where(drawn["choice"] == about["advised"], UNCHANGED, drawn["choice"])
                changes[np.arange(first, len(rows)), about["head"]] = tried
            drawn["row"] += earlier
            pairs.append(drawn)
            earlier += len(own)
        observations, _, done, _ = world.advance(agent.reader.actions(changes), False)
        steps, belief = steps + len(luck), agent.belief
        if belief.has_slots:
            _bet(belief, done[:, : len(plant.assets)], stakes, luck)
    luck += (stakes * world.parts["failed"]).sum(axis=1)
    costs = world.episodes["cost"] / site.rules[0]["money_unit"] - _LUCK_REMOVED * luck
    heads, whole = Heads(*map(np.concatenate, zip(*seen, strict=True))), np.concatenate(pairs)
    about = heads.about[whole["row"]]
    whole["saving"] = (costs[about["episode"]] - costs[count:]) / about["scale"]
    return Comparisons(heads, whole, {k: v[:count] for k, v in world.totals().items()}, steps)


def _draw(
    judged: Judgement,
    own: np.ndarray,
    changes: np.ndarray,
    most: float,
    generator: np.random.Generator,
) -> np.ndarray:
    """Other choices for these rows to try, by their odds against the chosen one."""
    about, savings, choices = judged.heads.about[own], judged.savings[own], judged.choices[own]
    is_other = np.isfinite(about["thought"]) & (choices[:, None] != np.arange(savings.shape[1]))
    is_other[(about["kind"] == JOB) & (changes[about["episode"], GATE] == CLOSED)] = False
    behind = savings - np.take_along_axis(savings, choices[:, None], axis=1)
    # A departure from the advice is always worth a check, however sure the network is.
    behind[np.arange(len(own)), about["advised"]] *= choices == about["advised"]
    chances = np.exp(np.minimum(behind, 0) / EXPLORATION) * is_other
    chances *= min(1.0, most / (chances.sum() + 1e-9))
    rows, tried = np.nonzero(generator.random(chances.shape) < chances)
    pairs = np.zeros(len(rows), PAIR)
    pairs["row"], pairs["choice"], pairs["instead_of"] = rows, tried, choices[rows]
    return pairs


def _bet(belief: PlantBelief, jobs: Array, stakes: Array, luck: Array) -> None:
    """Settle the bets on failing since the last slot, and make fair ones until the next.

    The winnings, `luck`, have a mean of 0 and follow the cost of failures. So taking them off a
    cost leaves its mean as it is, and makes it far quieter.
    """
    site, known, (count, n) = belief.site, belief.components, jobs.shape
    then = site.slots["step"][site.slots["step"] > belief.step].min(initial=len(site.steps) - 1)
    outage = outage_days(site.assets.view(np.recarray), jobs)
    days_out = np.where(np.isin(jobs, (HOLD, INSPECT)), known["days_out"], outage)
    days = np.diff(site.steps["day"][[belief.step, then]]) - days_out
    risk = belief.assets.outlook(
        np.arange(count)[:, None], np.arange(n), jobs, np.maximum(0, days)
    )["risk"]
    luck += (stakes * known["failed"]).sum(axis=1)
    _fill_stakes(site.arrays, known, belief.stores, np.ascontiguousarray(jobs), stakes)
    stakes *= site.steps["weight"][belief.step] * ((jobs == REPLACE) | (known["failed"] == 0))
    luck -= (stakes * risk).sum(axis=1)


@lean
def _fill_stakes(arrays: tuple, beliefs: Array, stores: Array, jobs: Array, out: Array) -> None:
    for b in range(len(out)):
        for i in range(out.shape[1]):
            out[b, i] = _stake(Site(*arrays), beliefs[b], stores[b], jobs[b], i)


@lean
def _stake(site: Site, beliefs: Array, stores: Array, jobs: Array, i: int) -> float:
    """Roughly what it would cost if this asset failed before the next slot."""
    asset = site.assets[i]
    loss, days = asset.daily_loss, asset.usual_gap / 2
    if asset.part != NONE:
        store = stores[asset.part]
        wait = days_to_a_spare(site.spares[asset.part], max(0, store.free), store.on_order)
        days = max(days, wait)
    if asset.group != NONE and site.groups[asset.group].needed:
        group, down = site.groups[asset.group], 0
        for j in site.members[group.first : group.first + group.size]:
            down += beliefs[j].failed and jobs[j] != REPLACE
        loss += group_cost(group, 0, 0 < down == spare_members(group))
    return breakdown_cost(asset, 1, 0) + loss * days + _LOST_LIFE * job_cost(asset, REPLACE)
