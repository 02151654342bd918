"""Which assets the plan cannot keep from failing, and why."""

import functools

import numpy as np

from mendgym.beliefs.plant import PlantBelief
from mendgym.compiling import Array, Record
from mendgym.planning.plant.expected import Standing
from mendgym.planning.plant.schedule import Unsaved
from mendgym.planning.shortfalls import RISK
from mendgym.problem import places
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, job_cost, job_hours
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.solvers.plant.planner import PlantPlanner

LIKELY = 0.3
"""An asset that could be served in time is listed only if it fails first with this chance."""


def find_unsaved(
    planner: PlantPlanner, plant: Plant, plan: Standing, fails_first: np.ndarray | None
) -> tuple[Unsaved, ...]:
    """`fails_first` is from simulation. Without it, the risk is that of waiting for the plan."""
    site, horizon = site_of(plant), plant.horizon
    is_served = (plan.jobs == REPAIR) | (plan.jobs == REPLACE)
    planned = np.where(is_served, site.slots["day"][plan.slots * is_served], horizon).min(
        axis=0, initial=horizon
    )
    soonest = np.array([_soonest_days(planner, site, i) for i in range(len(site.assets))]).T
    *risks, waiting = PlantBelief(plant, 1).assets.outlook(
        0, np.arange(len(planned)), HOLD, np.array([*soonest, planned])
    )["risk"]
    found, rooms = [], (site.slots, _rooms_left(site.assets, site.slots, plan.jobs, plan.slots))

    @functools.cache
    def lacks_room(family: int) -> bool:
        model = planner.model
        return model.lacks_room(model.families[family], planner.climate, planner.assumptions)

    for i, asset in enumerate(plant.assets):
        risk = 1.0 if asset.failed else float(waiting[i] if fails_first is None else fails_first[i])
        if asset.failed:  # it waits for the last of these
            blocked = [
                soonest[0, i] == planned[i],
                soonest[1, i] == planned[i],
                soonest[2, i] == planned[i],
            ]
        else:
            blocked = [own[i] > RISK for own in risks]
        if not (any(blocked) or risk >= LIKELY):
            continue
        if any(blocked):
            cause = ("no_slot", "no_spare", "held")[blocked.index(True)]
        elif asset.failed:
            days = site.slots["day"]
            passed_over = (soonest[2, i] <= days) & (days < planned[i])
            cause = _why_left_down(
                site, plan, i, passed_over & _fitting(site.assets.view(np.recarray)[i], *rooms)
            )
        else:
            cause = "no_room" if lacks_room(int(planner.model.family[i])) else "not_worth_it"
        day = int(planned[i]) if planned[i] < horizon else None
        risk = max(risk, float(risks[-1][i]))
        found.append(Unsaved(asset.component, risk, bool(asset.failed), day, cause))  # type: ignore[arg-type]
    return tuple(sorted(found, key=lambda own: (not own.is_down, -own.risk)))


def _why_left_down(site: Site, plan: Standing, i: int, has_room: np.ndarray) -> str:
    """The cause, given the earlier slots in which the plan leaves room to replace the asset."""
    if not has_room.any():
        return "no_room"
    if (part := site.assets["part"][i]) == NONE:
        return "not_worth_it"
    left = plan.stock[:, part].copy()
    left[plan.slot_steps] -= (plan.jobs[:, site.assets["part"] == part] == REPLACE).sum(axis=1)
    steps = site.slots["step"][has_room]
    could_have_one = (left[steps] > 0) | (steps >= site.supply["arrival"][part, 0])
    return "not_worth_it" if could_have_one.any() else "no_spare"


def _rooms_left(assets: Array, slots: Array, jobs: Array, booked: Array) -> Array:
    rooms, assets = slots.copy(), assets.view(np.recarray)
    sizes = {
        "places": jobs != HOLD,
        "hours": job_hours(assets, jobs),
        "budget": job_cost(assets, jobs),
    }
    for name, size in sizes.items():
        np.subtract.at(rooms[name], booked[jobs != HOLD], size[jobs != HOLD])
    return rooms


def _fitting(asset: Record, slots: Array, rooms: Array) -> Array:
    return places.fits(asset, REPLACE, slots.view(np.recarray), rooms.view(np.recarray))


def _soonest_days(planner: PlantPlanner, site: Site, i: int) -> tuple[int, int, int]:
    """The first day with a slot for the asset; with a spare too, if it needs one; and not held."""
    asset, slots, horizon = site.assets[i], site.slots, int(site.rules[0]["horizon"])
    usable = planner.model.families[planner.model.family[i]].usable
    repairs = usable[:, REPAIR] & (not asset["failed"] and asset["repairs"] < asset["max_repairs"])
    replacements = with_spare = usable[:, REPLACE]
    if asset["part"] != NONE:
        supply = site.supply[asset["part"]]
        first = np.flatnonzero(supply["arriving"]).min(initial=supply["arrival"][0])
        with_spare = replacements & (slots["step"] >= first)
    pins = site.pins[asset["first_pin"] : asset["first_pin"] + asset["pins"]]
    is_free = ~np.isin(slots["step"], pins["step"][pins["action"] == HOLD]) if len(pins) else True
    ways = (repairs | replacements, repairs | with_spare, (repairs | with_spare) & is_free)
    first, spared, freed = (int(slots["day"][way].min(initial=horizon)) for way in ways)
    return first, spared, freed
