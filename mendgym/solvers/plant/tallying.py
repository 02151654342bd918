"""Sums over the planner's own decisions, from which it learns its `Climate`."""

from mendgym.compiling import Array, inner, record
from mendgym.problem import places
from mendgym.problem.costs import HOLD
from mendgym.solvers.plant.appraisal import Today, days_without_spare, next_stage
from mendgym.solvers.plant.options import Desk, chance_needed

TALLY = record(["stages", "accompanied", "needed", "wanted", "refused", "hazard", "waits"], [])
VISITS = record(["offered", "used", "shares"], [])


@inner
def count(today: Today, desk: Desk, tally: Array, visits: Array) -> None:
    """Add today's choice to each asset's `TALLY`, and to the `VISITS` of each pattern of slots."""
    site, slots = today.site, places.slots_of(today.site, today.step)
    for k, slot in enumerate(slots):
        if not desk.is_open[k]:
            continue
        jobs, own = 0, visits[slot.pattern]
        for belief in today.beliefs if desk.rooms[slot.visit].paid else today.beliefs[:0]:
            jobs += belief.action != HOLD and slots[belief.slot].visit == slot.visit
        own.offered, own.used = own.offered + 1, own.used + (jobs > 0)
        own.shares += 1 / jobs if jobs else 0.0
    for i, own in enumerate(tally):
        option, is_served = desk.options[i], today.beliefs[i].action != HOLD
        own.stages, own.needed = own.stages + 1, own.needed + chance_needed(today, desk, i)
        own.wanted += option.wish
        own.refused += option.denied * (not is_served)
        own.hazard += option.hazard
        own.waits += option.hazard * days_without_spare(today, i, next_stage(today, i), 0)
    for group in site.groups:
        members, served = site.members[group.first : group.first + group.size], 0
        for i in members:
            served += today.beliefs[i].action != HOLD
        for i in members:
            tally[i].accompanied += served > (today.beliefs[i].action != HOLD)
