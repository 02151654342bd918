"""The workshop's two halves of a plant's step. Between them, the laws serve and wear the parts.

`open_step` grants the jobs, and `close_step` pays and shows the result. `sites` is a batch of
`stacked` plants. The hot loops count in unsigned integers, which spares a test of the sign.
"""

from numba import uint64

from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, inlined, lean
from mendgym.envs import billing
from mendgym.envs.observing import observe
from mendgym.envs.state import Workshop
from mendgym.laws import chance
from mendgym.laws.records import LIVING, RESTING, STARTING
from mendgym.problem import modes, places, stock
from mendgym.problem.costs import HOLD, INSPECT, REPAIR, REPLACE, outage_days
from mendgym.problem.site import NONE, Site, site_in


@lean
def open_step(sites: tuple, state: tuple, requests: Array, may_start: Array, lives: bool) -> None:
    """A finished row starts anew if it `may_start`. If the batch `lives`, the rest get jobs."""
    shop, which = borrow(Workshop(*state)), 0
    site = borrow(site_in(sites, which))
    for b in range(len(may_start)):
        episode = shop.episodes[b]
        if episode.rules != which:
            which = episode.rules + 0
            site = borrow(site_in(sites, which))
        if episode.done and may_start[b]:
            episode.phase = STARTING
            _start(site, shop, b)
        elif lives and not episode.done:
            episode.phase = LIVING
            _grant(site, shop, b, requests[b])


@lean
def close_step(sites: tuple, state: tuple, shown: tuple, requests: Array, results: tuple) -> None:
    """Fill the observations, the masks, what was executed, and (3, B) reward, cost and done."""
    shop, which = borrow(Workshop(*state)), 0
    site, n = borrow(site_in(sites, which)), shop.parts.shape[1]
    (at, idle_masks, first_rows, coming), (observations, masks, executed, outcome) = shown, results
    for b in range(len(observations)):
        episode, before = shop.episodes[b], shop.episodes[b].cost
        if episode.rules != which:
            which = episode.rules + 0
            site = borrow(site_in(sites, which))
        cost, lived = 0.0, episode.phase == LIVING
        if lived:
            _call_the_crew(site, shop, b)
            if site.rules[0].has_modes:
                days = site.steps[episode.day + 1].day - site.steps[episode.day].day
                modes.count_downtime_once(site.assets, shop.parts[b], days)
            cost = billing.pay_for_step(site, shop, b, requests[b, n:])
            episode.day += 1
            episode.done = episode.day == site.rules[0].steps
        if episode.phase != RESTING:
            _take_readings(site.assets, shop.parts[b])
            _morning(site, shop, b)
            if site.rules[0].end_value and (episode.done or not lived):
                cost += billing.value_the_plant(site, shop, b)
        episode.phase, episode.cost, episode.reward = RESTING, before + cost, episode.reward - cost
        outcome[0, b], outcome[1, b] = 0.0 - cost, episode.cost - before  # never −0.0
        outcome[2, b] = episode.done
        for i in range(uint64(n)):
            executed[b, i] = shop.parts[b, i].action * lived
        for k in range(shop.shelves.shape[1]):
            executed[b, n + k] = shop.shelves[b, k].ordered * lived
        fixed = at[0], idle_masks, first_rows[which], coming[which, episode.day]
        observe(site, shop, b, fixed, observations[b], masks[b])


@inlined
def _start(site: Site, shop: Workshop, b: int) -> None:
    episode = shop.episodes[b]
    paid, episode.key = episode.paid, chance.scramble(episode.key)
    episode.reward = episode.cost = 0.0
    episode.day = episode.done = episode.repairs = episode.replacements = episode.workdays = 0
    episode.failures = episode.days_down = episode.inspections = episode.setups = 0
    episode.group_days_down = episode.orders = 0
    paid.repairs = paid.replacements = paid.inspections = paid.workdays = paid.setups = 0.0
    paid.failures = paid.days_down = paid.group_days_down = 0.0
    paid.orders = paid.holding = paid.end_value = paid.tasks = 0.0
    for i in range(shop.parts.shape[1]):
        asset, part = site.assets[i], shop.parts[b, i]
        part.estimate, part.age, part.cost = asset.rul_mean, asset.age, 0.0
        part.repairs, part.failed = asset.repairs, asset.failed
        part.replacements = part.fails = part.action = 0
        part.back_on = part.days_out = part.unread = 0
    for k in range(shop.shelves.shape[1]):
        shelf = shop.shelves[b, k]
        shelf.cost, shelf.stock, shelf.on_order, shelf.ordered = 0.0, 0, 0, 0
        for step in range(site.supply.shape[1]):
            shop.arriving[step, b, k] = site.supply[k, step].arriving
            shelf.on_order += site.supply[k, step].arriving


@inlined
def _grant(site: Site, shop: Workshop, b: int, requests: Array) -> None:
    """Set each part's action to what the slots and the stock allow, and its days in service."""
    episode, parts = shop.episodes[b], shop.parts[b]
    step, slots = episode.day, places.slots_of(site, episode.day)
    days, episode.jobs = site.steps[step + 1].day - site.steps[step].day, 0
    if len(slots):
        for i in range(uint64(len(parts))):
            parts[i].action = requests[i]
        episode.jobs = places.seat(site, step, parts, shop.rooms[b], shop.free[b])
    for i in range(uint64(len(parts))):
        part = parts[i]
        if not episode.jobs:
            part.action = HOLD
        elif part.action != HOLD:
            _book(episode, site.assets[i], part, slots[part.slot].day, shop.shelves[b])
        part.up_from = min(days, part.days_out)
        part.up_until, part.fails = part.up_from if part.failed else days, 0
        part.days_out, part.unread = part.days_out - part.up_from, part.unread + days
    if site.rules[0].has_modes:
        modes.stop_together(site.assets, parts, days)


@inlined
def _book(episode: Record, asset: Record, part: Record, day: int, shelves: Array) -> None:
    if part.action == INSPECT:
        episode.inspections += 1
        return
    part.days_out = outage_days(asset, part.action)
    part.back_on = day + part.days_out
    if part.action == REPAIR:
        part.repairs, episode.repairs = part.repairs + 1, episode.repairs + 1
    elif part.action == REPLACE:
        part.replacements, episode.replacements = part.replacements + 1, episode.replacements + 1
        part.repairs = part.failed = 0
        if asset.part != NONE:
            shelves[asset.part].stock -= 1


@inlined
def _call_the_crew(site: Site, shop: Workshop, b: int) -> None:
    """In a long step, what fails is down only until a crew on call comes, if there is a spare.

    The job itself is asked for, and paid, at the start of the next step.
    """
    step, parts = shop.episodes[b].day, shop.parts[b]
    today, slots = site.steps[step].day, places.slots_of(site, step)
    days = site.steps[step + 1].day - today
    for i in range(len(parts) if days > 1 and len(slots) else 0):
        asset, part = site.assets[i], parts[i]
        has_spare = asset.part == NONE or shop.shelves[b, asset.part].stock > 0
        if part.fails and has_spare and not asset.mended:
            left = days - part.up_until
            part.up_until = days - places.wait_for_crew(asset, slots, today + part.up_until, left)


@inlined
def _take_readings(assets: Array, parts: Array) -> None:
    for i in range(uint64(len(parts))):
        part = parts[i]
        part.failed |= part.fails * (assets[i].mended == 0)
        part.estimate = part.estimate if (part.estimate > 0) & (part.failed == 0) else 0.0
        part.unread *= (assets[i].monitored == 0) & (part.action != INSPECT)


@inlined
def _morning(site: Site, shop: Workshop, b: int) -> None:
    """Orders arrive, and it becomes known which slots are cancelled."""
    episode, step = shop.episodes[b], shop.episodes[b].day
    for k in range(shop.shelves.shape[1]):
        shelf, arrived = shop.shelves[b, k], 0 if episode.done else shop.arriving[step, b, k]
        shelf.stock, shelf.on_order = shelf.stock + arrived, shelf.on_order - arrived
        shop.free[b, k] = stock.free_spares(site, k, step, shelf.stock, shop.arriving[:, b, k])
    if not episode.done:
        slots, rooms = places.slots_of(site, step), shop.rooms[b]
        places.clear_rooms(slots, rooms)
        for k in range(len(slots)):
            rooms[k].open = not places.is_cancelled(slots[k], episode.key)
