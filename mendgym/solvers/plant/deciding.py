"""The planner's decision for a batch of episodes: the jobs, and then the orders."""

import numpy as np

from mendgym.borrowing import borrow
from mendgym.compiling import Array, compiled
from mendgym.problem.places import ROOM
from mendgym.problem.site import Site
from mendgym.solvers.plant.appraisal import Today
from mendgym.solvers.plant.chain import ENTRY, STENCIL_SIZE
from mendgym.solvers.plant.choice import OPTION, Desk, choose_jobs, survey
from mendgym.solvers.plant.ordering import choose_order
from mendgym.solvers.plant.tables import Assumptions, Tables


def model_of(site: Site, tables: Tables, assumptions: Assumptions, rooms: int) -> tuple:
    """What `decide` takes: these as plain tuples, and scratch space for one decision at a time."""
    n, parts = len(site.assets), len(site.spares)
    desk = Desk(
        options=np.zeros(n, OPTION),
        rooms=np.zeros(rooms, ROOM),
        is_open=np.zeros(rooms, bool),
        worth=np.zeros(rooms),
        free=np.zeros(parts, np.int64),
        chances=np.zeros(n),
        counts=np.zeros(n + 2 + 2 * site.spares["most_ordered"].max(initial=0)),
    )
    return (
        tuple(site),
        tuple(tables),
        tuple(assumptions),
        tuple(desk),
        np.zeros(STENCIL_SIZE, ENTRY),
    )


@compiled
def decide(model: tuple, step: int, known: tuple, tallies: tuple, actions: Array) -> None:
    """Fill in the actions (B, N + K), and add to the tallies unless they are empty."""
    site, tables, desk = borrow(Site(*model[0])), borrow(Tables(*model[1])), borrow(Desk(*model[3]))
    assumptions, (beliefs, stores, arriving, is_open) = Assumptions(*model[2]), known
    n = len(site.assets)
    for b, action in enumerate(actions):
        own = Today(site, tables, assumptions, step, beliefs[b], stores[b], arriving[b], model[4])
        today = borrow(own)
        for k in range(len(desk.is_open)):
            desk.is_open[k] = is_open[b, k]
        survey(today, desk)
        if site.steps[step + 1].first_slot > site.steps[step].first_slot:
            choose_jobs(today, desk, tallies[0], tallies[1])
        for i in range(n):
            action[i] = beliefs[b, i].action
        for part in range(len(site.spares)):
            action[n + part] = choose_order(today, desk, part)
