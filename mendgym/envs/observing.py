"""What a policy is shown of a plant's episode, and which actions it may take."""

from numba import uint64

from mendgym.compiling import Array, inlined, lean
from mendgym.envs.plant_layout import COMPONENT, HIGHEST
from mendgym.envs.state import Workshop
from mendgym.problem.costs import INSPECT, JOB_NAMES, REPAIR, REPLACE
from mendgym.problem.places import find_room, may_ask, slots_of
from mendgym.problem.site import NONE, Site

_ROW, _WIDTH, _ACTIONS = COMPONENT.dtype, COMPONENT.size, len(JOB_NAMES)


@inlined
def _at_most(value: float, most: float) -> float:
    return value if value < most else most


@lean
def observe(site: Site, shop: Workshop, b: int, fixed: tuple, out: Array, masks: Array) -> None:
    """Fill one flat observation, and its flat masks.

    `fixed` is the layout's starts, the masks of a step without slots, the rows with the columns
    that never change, and the columns of the step's coming slots.
    """
    (at, idle_masks, first_rows, coming), episode, parts = fixed, shop.episodes[b], shop.parts[b]
    assets, members, free, rooms = site.assets, site.members, shop.free[b], shop.rooms[b]
    step, horizon = episode.day, site.rules[0].horizon
    today, per_horizon = site.steps[step].day, 1 / horizon
    rows = out[: len(parts) * _WIDTH].view(_ROW)
    for i in range(uint64(len(parts))):
        rows[i] = first_rows[i]
        asset, part, row = assets[i], parts[i], rows[i]
        per_life = 1 / asset.life
        row.estimate, row.fresh = _at_most(part.estimate * per_life, HIGHEST), part.unread == 0
        row.age = _at_most(part.age * per_life, HIGHEST)
        row.unread = _at_most(part.unread * per_life, HIGHEST)
        row.failed, row.last_action = part.failed, part.action * (1 / INSPECT)
        if part.back_on > today:
            row.outage = _at_most((part.back_on - today) * per_horizon, 1.0)
        row.repairs_left = max(0, asset.max_repairs - part.repairs) / max(1, asset.max_repairs)
        row.spare, row.backup = asset.part == NONE or free[uint64(asset.part)] > 0, 1.0
    for group in site.groups:
        first, end, working = uint64(group.first), uint64(group.first + group.size), 0
        counted = NONE  # of an asset that is down, one mode
        for k in range(first, end if group.needed < group.size else first):
            part, whole = parts[uint64(members[k])], assets[uint64(members[k])].first_mode
            works = (whole == counted) | (part.failed == 0) & (part.back_on <= today)
            working, counted = working + works, counted if works else whole
        for k in range(first, end):
            rows[uint64(members[k])]["backup"] = working > group.needed
    slots = site.slots[:0] if episode.done else slots_of(site, step)
    out[at.days_left] = (horizon - today) * per_horizon
    for k in range(uint64(len(rooms))):
        out[at.slot_open + k] = k < len(slots) and rooms[k].open
    for k in range(uint64(len(coming))):
        out[at.slot_days + k] = coming[k]
    for k in range(uint64(len(free))):
        shelf = shop.shelves[b, k]
        out[at.stock + k], out[at.on_order + k] = shelf.stock, shelf.on_order
        out[at.ordered + k] = shelf.ordered
    for k in range(uint64(len(masks))):
        masks[k] = idle_masks[k]
    is_stage = site.steps[step].is_stage
    for i in range(uint64(len(parts) if len(slots) else 0)):
        for action in range(REPAIR, _ACTIONS if is_stage or parts[i].failed else 0):
            masks[uint64(_ACTIONS) * i + uint64(action)] = (
                (rows[i].spare > 0 or action != REPLACE)
                and may_ask(site, assets[i], parts[i], action, step)
                and find_room(assets[i], parts[i].failed, action, slots, rooms) != NONE
            )
