"""One asset as a Markov chain on the grid of its law, built by asking that law about each node."""

from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array
from mendgym.laws.cohorts import Beliefs
from mendgym.laws.contract import Law
from mendgym.laws.stencils import CHANCES, SHIFTS
from mendgym.problem import terminal_value
from mendgym.problem.costs import HOLD, INSPECT, REPAIR, REPLACE


class Chain(NamedTuple):
    """Where each node that works leads. The first axis of a wait is the length of the gap."""

    risk: Array  # (gaps, nodes)
    days_down: Array  # (gaps, nodes)
    failures: Array  # (gaps, nodes): the risk, or those that are mended on the spot
    waits: Array  # (gaps, unread or inspected, nodes, stencil), given that the asset lasts
    repairs: Array  # (depth, nodes, stencil)
    replacement: Array  # (stencil,)


def chain_of(law: Law, asset: Array, grid: Array, gaps: Array) -> tuple[Chain, np.ndarray]:
    """The chain of one asset (1,) on its grid (1,), and the outlook of each node for today."""
    depth, nodes = grid["depth"][0], grid["nodes"][0] - 1
    rows = np.arange(depth * nodes).reshape(depth, nodes)
    beliefs = Beliefs(asset, ((law, np.ones(1, bool)),), rows.size)
    for made, layer in enumerate(beliefs.records.reshape(rows.shape)):
        layer["failed"], layer["repairs"] = 0, made
        law.put_on_nodes(asset[0], grid[0], layer)

    def ask(episode: Array, job: Array | int, days: Array | int) -> tuple[np.ndarray, np.ndarray]:
        outlooks, stencils = beliefs.outlook_on(grid, episode, 0, job, days)
        return outlooks, stencils.reshape(*outlooks.shape, stencils.shape[-1])

    readings = np.array([HOLD, INSPECT][: 1 + asset["inspectable"][0]])
    waited, waits = ask(rows[0], readings[:, None], gaps[:, None, None])
    risk, days_down, mends = (waited[name][:, 0].copy() for name in ("risk", "days_down", "mends"))
    repairs, replacement = ask(rows, REPAIR, 0)[1], ask(rows[0, :1], REPLACE, 0)[1][0]
    chain = Chain(risk, days_down, risk + mends, waits, repairs, replacement)
    return chain, beliefs.outlook(rows[0], 0, HOLD, 0)


def last_values(asset: Array, worths: Array, nodes: Array, depth: int) -> np.ndarray:
    """The cost (depth, nodes) at the horizon, which is minus the worth, from nodes' outlooks."""
    ruls = nodes["rul"] + np.outer(SHIFTS, nodes["std"])
    used = asset["life"] - np.where(nodes["std"] > 0, np.maximum(ruls, 0), ruls)
    down = terminal_value.worth_down(asset.view(np.recarray)[0], 0.0)
    working = (CHANCES @ terminal_value.worth_of_working(asset[0], row, used) for row in worths)
    return -np.array([[*row, down] for row in working][:depth])
