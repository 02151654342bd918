"""Assets that are alike share one chain and one table. Such a *family* is solved once."""

from dataclasses import dataclass

import numpy as np

from mendgym.compiling import Record
from mendgym.laws.built_in import likeness
from mendgym.laws.cohorts import Beliefs
from mendgym.laws.records import GRID
from mendgym.problem.costs import HOLD, REPLACE
from mendgym.problem.places import fitting
from mendgym.problem.site import Site, linked
from mendgym.solvers.plant.call_outs import CallOuts, call_outs
from mendgym.solvers.plant.chain import Chain, chain_of, last_values
from mendgym.solvers.plant.values import Stages

_MOST_FAMILIES, _MOST_VALUES = 120, 12_000_000
_PRICES = ("repair_cost", "inspection_cost", "failure_cost", "daily_loss", "job_overhead")


@dataclass
class Family:
    """The asset that stands for the others, and its chain."""

    members: np.ndarray
    money: np.ndarray  # for each member, the factor on the tables' money
    asset: Record
    grid: Record
    chain: Chain
    usable: np.ndarray  # (slots, actions): whether the job fits the slot
    if_down: np.ndarray  # the same, for an asset that has failed
    call_outs: CallOuts
    last_values: np.ndarray  # (depth, nodes)
    first: np.ndarray  # (depth, nodes): how many members each node has at the first stage


def stages_of(site: Site) -> tuple[Stages, np.ndarray]:
    """The steps at which work is planned, and the lengths of the gaps between them."""
    steps = np.append(np.flatnonzero(site.steps["is_stage"]), len(site.steps) - 1)
    days = site.steps["day"][steps].astype(np.int64)
    gaps, which = np.unique(np.diff(days), return_inverse=True)
    return Stages(steps, days, site.steps["weight"][steps], which), gaps


def families_of(
    site: Site, stages: Stages, gaps: np.ndarray
) -> tuple[list[Family], np.ndarray, np.ndarray]:
    """The families, each asset's number among them, and the grid on which it reads their tables."""
    assets, grids = site.assets.view(np.recarray), np.zeros(len(site.assets), GRID)
    values = max(law.usual_nodes for law, _ in site.laws) * len(stages.day)
    most = int(np.clip(_MOST_VALUES // values, 8, _MOST_FAMILIES))
    law_of = np.argmax([members for _, members in site.laws], axis=0)
    numbers, traits = _sort_into_families(site, law_of, most)
    price, families = assets.replacement_cost + 1e-9, []
    for number in range(numbers.max() + 1):
        members = np.flatnonzero(numbers == number)
        members = members[np.argsort(assets.number[members])]
        i = members[np.square(traits[members] - traits[members].mean(axis=0)).sum(axis=1).argmin()]
        law, leader = site.laws[law_of[i]][0], site.assets[i : i + 1]
        grid = law.grid(assets[i], assets.usual_gap[i], assets.rul_mean[members].max())
        grids[members], grids["time"][members] = grid, assets.life[i] / assets.life[members]
        grids["leader"][members] = i
        chain, nodes = chain_of(law, leader, grid, gaps)
        last, first = np.zeros((2, grid["depth"][0], grid["nodes"][0]))
        if site.rules[0]["end_value"]:
            last[:] = last_values(leader, site.worths[i], nodes, len(last))
        usable, if_down = fitting(leader, site.slots, [0, 1])
        room = usable, if_down, call_outs(site, stages.day, assets[i], if_down[:, REPLACE])
        money = price[members] / price[i]
        families.append(Family(members, money, assets[i], grid[0], chain, *room, last, first))
    _spread(site, families, grids, stages.day[0])
    return families, numbers, grids


def _sort_into_families(site: Site, law_of: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Each asset's family and traits. Traits are rounded ever more coarsely until few are left."""
    assets, price = site.assets, site.assets["replacement_cost"] + 1e-9
    traits = [
        *likeness(assets),
        *(assets[name] / price + 1e-4 for name in _PRICES),
        *(assets[name] + 0.05 for name in ("repair_hours", "replacement_hours")),
        linked(site.groups, assets["group"]).downtime_cost / price + 1e-4,
        linked(site.spares, assets["part"]).lead_days + 1.0,
        price**0.25,
    ]
    logs = np.log(np.column_stack(traits))
    # An asset with pins is planned on its own, unless there are very many.
    is_alone = (assets["pins"] > 0) & (np.count_nonzero(assets["pins"]) <= most / 2)
    patterns = np.unique(site.slots["pattern"], return_index=True)[1]
    fits = [fitting(assets, site.slots[patterns], failed) for failed in (0, 1)]
    usable = np.hstack(fits).reshape(len(assets), -1)
    jobs = np.unique(usable, axis=0, return_inverse=True)[1].ravel()
    exact = (law_of, assets["inspectable"], np.minimum(assets["max_repairs"], 6))
    same = np.column_stack([*exact, assets["part"] >= 0, (assets["number"] + 1) * is_alone, jobs])
    for coarseness in 0.001 * 1.3 ** np.arange(44):
        keys = np.hstack([same, np.floor((logs - logs.min(axis=0)) / coarseness)])
        family = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        if family.max() < most:
            break
    return family, logs


def _spread(site: Site, families: list[Family], grids: np.ndarray, day: int) -> None:
    """Fill in where the members are on this day, if nothing is done before."""
    beliefs, everyone = Beliefs(site.assets, site.laws, 1), np.arange(len(grids))
    outlooks, stencils = beliefs.outlook_on(grids, 0, everyone, HOLD, day)
    is_listed = np.logical_and.accumulate(stencils["weight"] != 0, axis=1)
    layers = np.minimum(site.assets["repairs"], grids["depth"] - 1)
    for family in families:
        np.add.at(family.first[:, -1], layers[family.members], outlooks["risk"][family.members])
        rows, places = np.nonzero(is_listed[family.members])
        rows, entries = family.members[rows], stencils[family.members[rows], places]
        lasting = entries["weight"] * (1 - outlooks["risk"][rows])
        np.add.at(family.first, (layers[rows], entries["node"]), lasting)
