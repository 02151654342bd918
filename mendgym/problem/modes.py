"""An asset's modes stop together: it is down if any of them has failed or is being worked on.

Each mode is a row of the site's assets. In the beliefs, `action` is the job that is chosen so far.
"""

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.problem.costs import REPLACE, outage_days
from mendgym.problem.site import NONE, Site


@inlined
def modes_of(asset: Record) -> range:
    """The rows of all the asset's modes."""
    return range(asset.first_mode, asset.first_mode + asset.modes)


@lean
def stop_together(assets: Array, parts: Array, days: int) -> None:
    """Once a step's jobs are booked, the longest stop is that of every mode. None wears in it."""
    for i in range(len(parts)):
        part = parts[i]
        for j in modes_of(assets[i]):
            other = parts[j]
            part.up_from = days if other.failed else max(part.up_from, other.up_from)
            part.days_out = max(part.days_out, other.days_out)
            part.back_on = max(part.back_on, other.back_on)
        part.up_until = days


@lean
def count_downtime_once(assets: Array, parts: Array, days: int) -> None:
    """After a step's wear, only the mode that is most to blame counts as down."""
    for i in range(len(parts)):
        if assets[i].modes == 1 or assets[i].first_mode != i:
            continue
        start, end, blamed, most = parts[i].up_from, days, i, (-1, -1, 0.0)
        for j in modes_of(assets[i]):
            asset, part = assets[j], parts[j]
            blame = (
                int(part.failed or part.fails),
                int(outage_days(asset, part.action)),
                asset.downtime_cost,
            )
            if blame > most:
                blamed, most = j, blame
            end, part.up_from, part.up_until = min(end, part.up_until), 0, days
        parts[blamed].up_from, parts[blamed].up_until = start, end


@inlined
def stays_down(beliefs: Array, j: int) -> bool:
    """Whether the asset is down after the jobs that are chosen so far."""
    return beliefs[j].failed > 0 and beliefs[j].action != REPLACE


@lean
def shared_days(site: Site, beliefs: Array, i: int) -> int:
    """The days of this mode's outage on which another mode stops the asset anyway."""
    asset, days = site.assets[i], 0
    for j in modes_of(asset):
        if j != i:
            other = outage_days(site.assets[j], beliefs[j].action)
            days = max(days, asset.outage_days if stays_down(beliefs, j) else other)
    return min(days, asset.outage_days)


@lean
def others_out(site: Site, beliefs: Array, i: int, step: int) -> int:
    """How many other assets of this one's group are down or in an outage."""
    group, count, counted = site.groups[site.assets[i].group], 0, NONE
    for j in site.members[group.first : group.first + group.size]:
        other, belief = site.assets[j], beliefs[j]
        is_out = belief.back_on > site.steps[step].day or outage_days(other, belief.action) > 0
        is_new = other.first_mode != counted and other.first_mode != site.assets[i].first_mode
        if is_new and (is_out or stays_down(beliefs, j)):
            count, counted = count + 1, other.first_mode
    return count


def shared_outage_cost(assets: Array, asset: Record) -> float:
    """What a job saves on average by joining the outage of another of the asset's modes."""
    own = assets[asset.first_mode :][: asset.modes]
    others = own[(own["number"] != asset.number) & (own["outage_days"] > 0)]
    days = np.minimum(others["outage_days"], asset.outage_days)
    return asset.downtime_cost * np.average(days, weights=1 / others["life"]) if len(days) else 0.0
