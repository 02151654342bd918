"""The planner's decision for a batch of episodes: the jobs, and then the orders."""

import numpy as np

from mendgym.borrowing import borrow
from mendgym.compiling import Array, compiled
from mendgym.problem.places import ROOM
from mendgym.problem.site import Site
from mendgym.solvers.plant.appraisal import Today
from mendgym.solvers.plant.chain import ENTRY, STENCIL_SIZE
from mendgym.solvers.plant.choice import choose_jobs
from mendgym.solvers.plant.options import OPTION, Desk, survey
from mendgym.solvers.plant.ordering import choose_order
from mendgym.solvers.plant.tables import Assumptions, Tables
from mendgym.solvers.plant.tallying import count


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
        is_crowded=np.zeros(1, bool),
        counts=np.zeros(n + 3 + 2 * site.spares["most_ordered"].max(initial=0)),
    )
    return (
        tuple(site),
        tuple(tables),
        tuple(assumptions),
        tuple(desk),
        np.zeros(STENCIL_SIZE, ENTRY),
    )


@compiled
def decide(
    model: tuple, step: int, known: tuple, rows: Array, nudges: Array, tallies: tuple, out: tuple
) -> None:
    """Decide for M `rows`: `out` gets the actions (M, N + K), the options and the reasons (M, K).

    The `nudges` (M, N, actions) and the options (M, N) may have no assets, and then are not used.
    The same holds for the tallies.
    """
    site, tables, desk = borrow(Site(*model[0])), borrow(Tables(*model[1])), borrow(Desk(*model[3]))
    assumptions, (beliefs, stores, arriving, is_open) = Assumptions(*model[2]), known
    n, (actions, options, reasons) = len(site.assets), out
    for m, b in enumerate(rows):
        own = Today(site, tables, assumptions, step, beliefs[b], stores[b], arriving[b], model[4])
        today = borrow(own)
        for k in range(len(desk.is_open)):
            desk.is_open[k] = is_open[b, k]
        survey(today, desk)
        if site.steps[step + 1].first_slot > site.steps[step].first_slot:
            choose_jobs(today, desk, nudges[m])
            if len(tallies[0]):
                count(today, desk, tallies[0], tallies[1])
        for i in range(n):
            actions[m, i] = beliefs[b, i].action
        for part in range(len(site.spares)):
            actions[m, n + part] = choose_order(today, desk, part, reasons[m, part])
        for i in range(options.shape[1]):
            options[m, i] = desk.options[i]
