"""When the workshop is open, and who gets a place."""

import math

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws import chance
from mendgym.laws.chance import uniform, whole_between
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.problem.scenario import Scenario


@lean
def draw_calendar(rules: Record, key: np.uint64, calendar: Array) -> None:
    """List an episode's slots as (day, capacity), padded with capacity 0."""
    slots = 0
    no_slot = math.exp(-rules.slots_per_week)
    for week in range((rules.horizon + 6) // 7):
        level = uniform(key, chance.SLOT_COUNT, 0, week)
        wanted, term, below = 0, no_slot, no_slot
        while wanted < 7 and level > below:
            wanted += 1
            term *= rules.slots_per_week / wanted
            below += term
        for day in range(7 * week, min(7 * week + 7, rules.horizon)):
            # Selection sampling: every set of `wanted` weekdays is equally likely.
            if uniform(key, chance.SLOT_DAY, 0, day) * (7 - day % 7) < wanted:
                share = uniform(key, chance.CAPACITY, 0, day)
                places = whole_between(rules.capacity_low, rules.capacity_high, share)
                calendar[slots, 0] = day
                calendar[slots, 1] = np.rint(places * rules.capacity_factor)
                slots += 1
                wanted -= 1
    for padding in range(slots, len(calendar)):
        calendar[padding, 0] = calendar[padding, 1] = 0


def fixed_calendar(scenario: Scenario) -> np.ndarray:
    """Each day's capacity under the scenario's calendar; zeros when it has none."""
    capacities = np.zeros(scenario.horizon, np.int32)
    if scenario.slots is not None:
        inside = (scenario.slots.day >= 0) & (scenario.slots.day < scenario.horizon)
        np.add.at(capacities, scenario.slots.day[inside], scenario.slots.capacity[inside])
    return capacities


def workshop_averages(scenario: Scenario) -> tuple[float, float]:
    """The share of days that have a slot, and a slot's mean capacity."""
    if scenario.slots is not None:
        capacities = fixed_calendar(scenario)
        slots = np.count_nonzero(capacities)
        return slots / scenario.horizon, capacities.sum() / max(1, slots)
    rate, counts = scenario.slots_per_week, np.arange(7)
    chances = np.exp(-rate) * rate**counts / np.cumprod(np.maximum(counts, 1))
    weekly = chances @ counts + 7 * (1 - chances.sum())
    return weekly / 7, sum(scenario.capacity) / 2 * scenario.capacity_factor


@inlined
def may_repair(part: Record) -> bool:
    return (part.repairs < part.max_repairs) & (part.failed == 0)


@inlined
def may_replace(part: Record) -> bool:
    return part.replacements < part.max_replacements


@lean
def _serve_lowest_estimates(parts: Array, capacity: int) -> None:
    """Turn all but `capacity` requests into hold. Equal estimates go by component number."""
    if len(parts) <= 8:
        # Counting who is ahead has no branch for the processor to guess wrong.
        served = 0
        for i in range(len(parts)):
            own, ahead = parts[i].estimate, 0
            for j in range(len(parts)):
                other = parts[j].estimate
                ahead += (parts[j].action != HOLD) & ((other < own) | ((other == own) & (j < i)))
            served |= (ahead < capacity) << i
        for i in range(len(parts)):
            parts[i].action *= (served >> i) & 1
        return
    # Bisect on the cut-off, which needs no memory, where a sort would.
    low, high = -1.0, 0.0
    for i in range(len(parts)):
        high = max(high, parts[i].estimate)
    sure = 0
    for _ in range(64):
        middle = (low + high) / 2
        below = 0
        for i in range(len(parts)):
            below += (parts[i].action != HOLD) & (parts[i].estimate <= middle)
        if below <= capacity:
            low, sure = middle, below
            if below == capacity:
                break
        else:
            high = middle
    tied_places = capacity - sure
    for i in range(len(parts)):
        part = parts[i]
        if part.action != HOLD and part.estimate > low:
            if tied_places and part.estimate <= high:
                tied_places -= 1
            else:
                part.action = HOLD


@inlined
def grant(parts: Array, requests: Array, capacity: int) -> int:
    """Set each part's action to what the masks and the capacity allow, and count the jobs."""
    jobs = 0
    for i in range(len(parts)):
        part, request = parts[i], requests[i]
        legal = (capacity > 0) & (
            ((request == REPAIR) & may_repair(part)) | ((request == REPLACE) & may_replace(part))
        )
        part.action = request * legal
        jobs += legal
    if jobs > capacity:
        _serve_lowest_estimates(parts, capacity)
    return min(jobs, capacity)
