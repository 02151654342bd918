"""The row that the network reads for each head that has a choice.

A head is the gate, which can call off the day's work; an asset's job; or a part's order. Savings
count from the advised choice, in the head's own `scale` of money. `ROW` is version 1 of the
network's saved format, and must not change.
"""

from typing import NamedTuple

import numpy as np

from mendgym.agents.components import plant_inputs
from mendgym.agents.components.reader import CHOICES
from mendgym.compiling import Array, Record, formula, lean, record
from mendgym.envs.layout import Layout
from mendgym.problem.costs import REPLACE, job_cost, job_hours
from mendgym.problem.site import linked
from mendgym.solvers.plant.planner import PlantPlanner
from mendgym.solvers.plant.prices import BUDGET, HOURS, PLACES

KINDS = GATE, JOB, ORDER = range(3)
LOWEST = -1.0  # no choice is thought to lose more than this
_HABITS = 14

# For the gate, the asset's columns are a mean over the advised jobs, and for a part over its users.
ROW = Layout(
    own=plant_inputs.OWN.size,
    habits=_HABITS,
    shared=plant_inputs.SHARED.size,
    kind=len(KINDS),
    slots_left=(),
    advised=CHOICES,
    thought=CHOICES,
    **dict.fromkeys(("legal", "gains", "unpaid", "displaced"), CHOICES - 1),
    **dict.fromkeys(("with_group", "with_visit", "urge", "group_net", "visit_net"), ()),
    **dict.fromkeys(("regret", "loss", "mates_work", "mates_wish", "mates_urge"), ()),
    **dict.fromkeys(("jobs", "gain", "denied", "closing", "all_urge", "cancelled"), ()),
    part=plant_inputs.PART.size,
    order_thought=CHOICES,
    **dict.fromkeys(("orders", "quantity", "position", "batch", "wanted", "missed"), ()),
    **dict.fromkeys(("last_used", "next_used", "holding", "order_cost"), ()),
)
# `head` counts the gate, the assets and the parts. `thought` is what the planner thinks each choice
# saves, and −inf for one that is not open.
HEAD = record(["scale"], ["episode", "head", "kind", "advised"], ("thought", "f4", CHOICES))


class Heads(NamedTuple):
    """The R heads that have a choice in a step."""

    about: np.ndarray  # (R,) HEAD
    rows: np.ndarray  # (R, ROW.size)


class Standing(NamedTuple):
    """What does not change in a plant."""

    scales: Array  # (N + K,)
    habits: Array  # (N, habits): how each asset fares under the planner
    gaps: Array  # (K,): the usual days between the slots of a part's users
    slots_left: Array  # (T,): near 0, until few steps with slots remain


@formula
def soft(money: Record) -> Record:
    """Fine near 0, where decisions turn, and coarse far from it."""
    bounded = np.minimum(np.maximum(money, -4.0), 4.0)
    return 2 * bounded / np.sqrt(np.abs(bounded) + 0.02)


def standing_of(planner: PlantPlanner) -> Standing:
    """Of the plant that this planner is prepared for."""
    site, climate = planner.model.site, planner.climate
    assets = site.assets.view(np.recarray)
    scales = plant_inputs.scale_of(assets)
    uses = assets.part == np.arange(len(site.spares))[:, None]
    means = uses / np.maximum(1, uses.sum(axis=1, keepdims=True))
    prices = planner.model.prices.sum(axis=0) / max(1, len(site.slots))
    room = prices[PLACES] + prices[HOURS] * job_hours(assets, REPLACE)
    group = linked(site.groups, assets.group)
    pattern, count = site.slots["pattern"], max(1, len(site.slots))
    visit = (climate.visit_share[pattern] * site.slots["cost"]).sum() / count
    habits = [
        np.full(len(assets), 2 * climate.visited[pattern].sum() / count - 1),
        soft(visit / scales),
        soft(group["downtime_cost"] * assets.usual_gap / scales / 10),
        np.log1p(np.minimum(group["size"], 6)) / 2,
        soft(assets.daily_cost * assets.usual_gap / scales),
        *(soft(own / 4) for own in (climate.accompanied, climate.needed, climate.refused)),
        soft(climate.spare_wait / assets.life),
        soft((room + prices[BUDGET] * job_cost(assets, REPLACE)) / scales),
        soft(assets.wear_noise / np.sqrt(assets.life)),
        assets.noise_correlation,
        2 * assets.correlation,
        soft(assets.spread_of_lives / 2),
    ]
    slot_steps = np.unique(site.slots["step"])
    left = len(slot_steps) - np.searchsorted(slot_steps, np.arange(len(site.steps)), side="right")
    return Standing(
        np.append(scales, 0.3 * means @ scales + 1e-3),
        np.column_stack(habits).astype(np.float32),
        np.maximum(1, means @ assets.usual_gap),
        2 / (1 + left),
    )


@lean
def begin_row(out: Record, own: Array, habits: Array, share: float) -> None:
    """Add this share of an asset's own inputs to a row."""
    for column in range(len(own)):
        out.own[column] += share * own[column]
    for column in range(len(habits)):
        out.habits[column] += share * habits[column]
