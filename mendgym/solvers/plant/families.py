"""Assets that are alike share one chain and one table. Such a *family* is solved once."""

from dataclasses import dataclass

import numpy as np

from mendgym.beliefs.condition import Condition, after_waiting, breakdown
from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.problem.costs import INSPECT, JOB_NAMES, REPAIR, REPLACE
from mendgym.problem.places import fits
from mendgym.problem.site import Site
from mendgym.problem.wear import AGE_ONLY, INSPECTED
from mendgym.solvers.plant import chain
from mendgym.solvers.plant.chain import ENTRY, GRID, STENCIL_SIZE, Chain, grid_of, place
from mendgym.solvers.plant.values import Stages

# How an asset reads its family's tables: by these factors on its days and on the tables' money.
MEMBER = record(["time", "money"], ["family"])

_MOST_FAMILIES, _MOST_VALUES = 120, 12_000_000
_USUAL_NODES = 600
_TIMES = ("rul_std", "wear_noise")
_PRICES = ("repair_cost", "inspection_cost", "failure_cost", "daily_loss", "job_overhead")
_SHAPES = (
    *("life", "weibull_shape", "spread_of_lives", "recovery_mean", "recovery_decay"),
    *("repair_hours", "replacement_hours"),
)


@dataclass
class Family:
    """The asset that stands for the others, and its chain."""

    members: np.ndarray
    leader: int
    asset: Record
    grid: Record
    chain: Chain
    usable: np.ndarray  # (slots, actions): whether the job fits the slot
    last_values: np.ndarray  # (depth, nodes)
    first: np.ndarray  # (depth, nodes): how many members each node has at the first stage


def stages_of(site: Site) -> tuple[Stages, np.ndarray]:
    """The steps that have slots, and the lengths of the gaps between them."""
    steps = np.append(np.unique(site.slots["step"]), len(site.steps) - 1).astype(np.int64)
    days = site.steps["day"][steps].astype(np.int64)
    gaps, which = np.unique(np.diff(days), return_inverse=True)
    return Stages(steps, days, site.steps["weight"][steps], which), gaps


def families_of(site: Site, stages: Stages, gaps: np.ndarray) -> tuple[list[Family], np.ndarray]:
    """The families, and each asset's `MEMBER` record."""
    assets, kin = site.assets.view(np.recarray), np.zeros(len(site.assets), MEMBER)
    patterns = np.unique(site.slots["pattern"], return_index=True)[1]
    usable = np.zeros((len(assets), len(patterns), len(JOB_NAMES)), bool)
    _find_usable(site.assets, site.slots[patterns], usable)
    most = int(np.clip(_MOST_VALUES // (_USUAL_NODES * len(stages.day)), 8, _MOST_FAMILIES))
    kin["family"], traits = _sort_into_families(site, usable, most)
    families = []
    for number in range(kin["family"].max() + 1):
        members = np.flatnonzero(kin["family"] == number)
        members = members[np.argsort(assets.number[members])]
        leader = members[
            np.square(traits[members] - traits[members].mean(axis=0)).sum(axis=1).argmin()
        ]
        asset = assets[leader]
        kin["time"][members] = asset.life / assets.life[members]
        kin["money"][members] = (assets.replacement_cost[members] + 1e-9) / (
            asset.replacement_cost + 1e-9
        )
        grid = np.array([grid_of(asset, assets.rul_mean[members].max())], GRID).view(np.recarray)[0]
        last, first = np.zeros((2, grid.depth, grid.nodes))
        own = site.assets[leader], np.array(grid, GRID)[()]
        if site.rules[0]["end_value"]:
            chain.fill_last_values(*own, site.worths[leader], last)
        _spread(
            *own, site.assets, members, kin, stages.day[0], np.zeros(STENCIL_SIZE, ENTRY), first
        )
        by_slot = np.zeros((len(site.slots), len(JOB_NAMES)), bool)
        _find_usable(site.assets[leader : leader + 1], site.slots, by_slot[None])
        families.append(
            Family(members, leader, asset, own[1], chain.chain_of(*own, gaps), by_slot, last, first)
        )
    return families, kin


def _sort_into_families(site: Site, usable: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Each asset's family and traits. Traits are rounded ever more coarsely until few are left."""
    assets = site.assets
    group = np.concatenate([site.groups, np.zeros(1, site.groups.dtype)])[assets["group"]]
    spare = np.concatenate([site.spares, np.zeros(1, site.spares.dtype)])[assets["part"]]
    price = assets["replacement_cost"] + 1e-9
    traits = [
        *(assets[name] / assets["life"] + 0.01 for name in _TIMES),
        *(assets[name] / price + 1e-4 for name in _PRICES),
        *(assets[name] + 0.05 for name in _SHAPES),
        group["downtime_cost"] / price + 1e-4,
        spare["lead_days"] + 1.0,
        price**0.25,
    ]
    logs = np.log(np.column_stack(traits))
    # An asset with pins is planned on its own, unless there are very many.
    own = (
        (assets["number"] + 1)
        * (assets["pins"] > 0)
        * (np.count_nonzero(assets["pins"]) <= most / 2)
    )
    jobs = np.unique(usable.reshape(len(assets), -1), axis=0, return_inverse=True)[1].ravel()
    kinds = np.column_stack(
        [assets["kind"], np.minimum(assets["max_repairs"], 6), assets["part"] >= 0, own, jobs]
    )
    for coarseness in 0.001 * 1.3 ** np.arange(44):
        keys = np.hstack([kinds, np.floor((logs - logs.min(axis=0)) / coarseness)])
        family = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        if family.max() < most:
            break
    return family, logs


@lean
def _find_usable(assets: Array, slots: Array, out: Array) -> None:
    for i, asset in enumerate(assets):
        for k, slot in enumerate(slots):
            out[i, k, REPAIR] = asset.max_repairs > 0 and fits(asset, REPAIR, slot, slot)
            out[i, k, REPLACE] = fits(asset, REPLACE, slot, slot)
            out[i, k, INSPECT] = asset.kind == INSPECTED and fits(asset, INSPECT, slot, slot)


@inlined
def place_later(
    asset: Record,
    leader: Record,
    grid: Record,
    time: float,
    c: Condition,
    days: float,
    read: bool,
    stencil: Array,
) -> None:
    """The stencil, on its family's grid, of an asset that lasts for so many days."""
    later, moves = after_waiting(asset, c, days, read)
    scaled = Condition(later.mean * time, later.variance * time**2, later.life, later.repairs, 1.0)
    place(leader, grid, scaled, moves * time**2, stencil)


@lean
def _spread(
    leader: Record,
    grid: Record,
    assets: Array,
    members: Array,
    kin: Array,
    day: int,
    stencil: Array,
    out: Array,
) -> None:
    for i in members:
        asset, made = assets[i], np.int64(assets[i].repairs)
        mean = asset.age if asset.kind == AGE_ONLY else asset.rul_mean
        c, row = (
            Condition(mean, asset.rul_std**2, asset.life, made, 1.0),
            out[min(made, grid.depth - 1)],
        )
        risk = 1.0 if asset.failed else breakdown(asset, c, 1.0 * day)[0]
        place_later(asset, leader, grid, kin[i].time, c, 1.0 * day, False, stencil)
        row[-1] += risk
        for entry in stencil:
            if entry.weight == 0:
                break
            row[entry.node] += (1 - risk) * entry.weight
