"""What a policy is shown of an episode, and which actions it may take."""

from numba import uint64

from mendgym.compiling import Array, Record, inlined
from mendgym.envs.plant_layout import COMPONENT, HIGHEST
from mendgym.envs.state import Yard
from mendgym.problem.costs import HOLD, INSPECT, JOB_NAMES, REPAIR, REPLACE
from mendgym.problem.places import find_room, may_ask, slots_of
from mendgym.problem.site import NONE
from mendgym.problem.workshop import may_repair

_ROW, _WIDTH, _ACTIONS = COMPONENT.dtype, COMPONENT.size, len(JOB_NAMES)


@inlined
def capacity_today(episode: Record, calendar: Array) -> int:
    """The places that a fleet has today."""
    slot = uint64(episode.next_slot)
    return calendar[slot, 1] * ((calendar[slot, 0] == episode.day) & (episode.done == 0))


@inlined
def observe_fleet(
    _: None,
    rules: Record,
    at: Record,
    episode: Record,
    parts: Array,
    slots: Array,
    out: Array,
    masks: Array,
) -> None:
    """Fill one observation, and its masks (N, 3)."""
    n, visible, today = uint64(len(parts)), uint64(rules.visible_slots), episode.day
    is_slot = capacity_today(episode, slots) > 0
    per_day, per_repair = 1 / rules.days_scale, 1 / max(1, rules.repairs_high)
    per_replacement = 1 / max(1, rules.replacements_high)
    # The compiler cannot tell that writing the observation leaves these alone.
    estimate, spread, nominal, failed = at.estimate, at.spread, at.nominal_life, at.failed
    repairs, replacements, action = at.repairs_left, at.replacements_left, at.last_action
    days, places = at.slot_days, at.slot_places
    extended = at.failed != at.nominal_life
    endless = extended & (rules.unlimited != 0)
    for i in range(n):
        part = parts[i]
        repairs_left = max(0, part.max_repairs - part.repairs)
        replacements_left = max(0, part.max_replacements - part.replacements)
        masks[i, REPAIR] = is_slot & may_repair(part)
        masks[i, REPLACE] = is_slot & (replacements_left > 0)
        masks[i, HOLD] = 1
        out[estimate + i] = _at_most_one(part.estimate * per_day)
        out[spread + i] = _at_most_one(part.spread * per_day)
        out[repairs + i] = repairs_left * per_repair
        out[replacements + i] = 1.0 if endless else replacements_left * per_replacement
        if extended:
            out[nominal + i] = _at_most_one(part.nominal * per_day)
            out[failed + i] = part.failed
            out[action + i] = part.action * 0.5
    first = uint64(episode.next_slot)
    horizon, per_horizon, per_place = rules.horizon, 1 / rules.horizon, 1 / rules.max_capacity
    for k in range(visible):
        day, capacity = slots[first + k, 0], slots[first + k, 1]
        out[days + k] = (day - today) * per_horizon if capacity else 1.0
        out[places + k] = _at_most_one(capacity * per_place)
    out[at.days_left] = (horizon - today) * per_horizon


@inlined
def _at_most_one(value: float) -> float:
    return value if value < 1.0 else 1.0


@inlined
def _in_lives(days: float, per_life: float) -> float:
    lives = days * per_life
    return lives if lives < HIGHEST else HIGHEST


@inlined
def observe_plant(
    yard: Yard,
    _: Record,
    at: Record,
    episode: Record,
    parts: Array,
    __: Array,
    out: Array,
    masks: Array,
) -> None:
    """Fill one flat observation, and its flat masks."""
    site, rules, step = yard.site, yard.site.rules[0], episode.day
    today, per_horizon = site.steps[step].day, 1 / rules.horizon
    rows = out[: len(parts) * _WIDTH].view(_ROW)
    for i in range(uint64(len(parts))):
        rows[i] = yard.first_rows[i]
        asset, part, row = site.assets[i], parts[i], rows[i]
        per_life = 1 / asset.life
        row.estimate, row.fresh = _in_lives(part.estimate, per_life), part.unread == 0
        row.age, row.unread = _in_lives(part.age, per_life), _in_lives(part.unread, per_life)
        row.failed, row.last_action = part.failed, part.action * (1 / INSPECT)
        if part.back_on > today:
            row.outage = _at_most_one((part.back_on - today) * per_horizon)
        row.repairs_left = max(0, asset.max_repairs - part.repairs) / max(1, asset.max_repairs)
        row.spare, row.backup = asset.part == NONE or yard.free[uint64(asset.part)] > 0, 1.0
    for group in site.groups:
        first, end, working = uint64(group.first), uint64(group.first + group.size), 0
        for k in range(first, end if group.needed < group.size else first):
            part = parts[uint64(site.members[k])]
            working += (part.failed == 0) & (part.back_on <= today)
        for k in range(first, end):
            rows[uint64(site.members[k])]["backup"] = working > group.needed
    slots = site.slots[:0] if step == rules.steps else slots_of(site, step)
    out[at.days_left] = (rules.horizon - today) * per_horizon
    for k in range(uint64(len(yard.rooms))):
        out[at.slot_open + k] = k < len(slots) and yard.rooms[k].open
    for k in range(uint64(yard.coming_slots.shape[1])):
        out[at.slot_days + k] = yard.coming_slots[step, k]
    for k in range(uint64(len(yard.shelves))):
        shelf = yard.shelves[k]
        out[at.stock + k], out[at.on_order + k] = shelf.stock, shelf.on_order
        out[at.ordered + k] = shelf.ordered
    _mask_plant(yard, step, slots, parts, masks)


@inlined
def _mask_plant(yard: Yard, step: int, slots: Array, parts: Array, masks: Array) -> None:
    for k in range(uint64(len(masks))):
        masks[k] = yard.idle_masks[k]
    for i in range(uint64(len(parts) if len(slots) else 0)):
        asset = yard.site.assets[i]
        has_spare = asset.part == NONE or yard.free[uint64(asset.part)] > 0
        for action in range(REPAIR, _ACTIONS):
            masks[uint64(_ACTIONS) * i + uint64(action)] = (
                (has_spare or action != REPLACE)
                and may_ask(yard.site, asset, parts[i], action, step)
                and find_room(asset, action, slots, yard.rooms) != NONE
            )
