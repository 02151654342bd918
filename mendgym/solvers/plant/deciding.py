"""The planner's decision for a batch of episodes: the jobs, and then the orders."""

import numpy as np

from mendgym.compiling import Array, allocating, compiled
from mendgym.problem.places import ROOM
from mendgym.problem.site import Site
from mendgym.solvers.plant.appraisal import Today
from mendgym.solvers.plant.chain import ENTRY, STENCIL_SIZE
from mendgym.solvers.plant.choice import OPTION, Desk, choose_jobs, survey
from mendgym.solvers.plant.ordering import choose_order
from mendgym.solvers.plant.tables import Assumptions, Tables


@allocating
def desk_for(site: Site, is_open: Array) -> Desk:
    """Scratch space for one decision at a time."""
    n, rooms = len(site.assets), len(is_open)
    counts = np.zeros(n + 2 + (site.spares["most_ordered"].max() * 2 if len(site.spares) else 0))
    free = np.zeros(len(site.spares), np.int64)
    return Desk(
        np.zeros(n, OPTION),
        np.zeros(rooms, ROOM),
        is_open.copy(),
        np.zeros(rooms),
        free,
        np.zeros(n),
        counts,
    )


@compiled
def decide(model: tuple, step: int, known: tuple, tallies: tuple, actions: Array) -> None:
    """`model` holds the site, the tables and the assumptions, as plain tuples."""
    site, tables, assumptions = Site(*model[0]), Tables(*model[1]), Assumptions(*model[2])
    beliefs, stores, arriving, is_open = known
    desk, stencil, n = desk_for(site, is_open[0]), np.zeros(STENCIL_SIZE, ENTRY), len(site.assets)
    for b, action in enumerate(actions):
        today = Today(site, tables, assumptions, step, beliefs[b], stores[b], arriving[b], stencil)
        desk.is_open[:] = is_open[b]
        survey(today, desk)
        if site.steps[step + 1].first_slot > site.steps[step].first_slot:
            choose_jobs(today, desk, tallies[0], tallies[1])
        for i in range(n):
            action[i] = beliefs[b, i].action
        for part in range(len(site.spares)):
            action[n + part] = choose_order(today, desk, part)
