"""The compiled simulator: start an episode, live through a day, write the observation.

Shapes, for B episodes of N components: `episodes` (B,), `parts` (B, N), `rules` (scenarios,).
`calendar` (B, H + visible slots, 2) lists each episode's slots as (day, capacity), padded
with capacity 0. `given` is what a scenario takes from data. Under replay it has a row a unit:
the life, then (mean, std) by age. With a status it has a row a component: RUL mean and std,
life, repairs and replacements.

The hot loops count in unsigned integers, which spares numba's test for a negative index.
"""

import math
from typing import Any

import numpy as np
from numba import njit, uint64

from mendgym.envs import chance
from mendgym.envs.chance import between, normal, uniform, whole_between
from mendgym.envs.records import (
    ESTIMATE,
    FAILED,
    HOLD,
    LAST_ACTION,
    NOMINAL_LIFE,
    RECOVERY_LEVELS,
    REPAIR,
    REPAIRS_LEFT,
    REPLACE,
    REPLACEMENTS_LEFT,
    SPREAD,
)

Record = Any
Array = np.ndarray

compiled = njit(cache=True, error_model="numpy")
# For code that allocates nothing: without reference counts, passing an array costs nothing.
lean = njit(cache=True, error_model="numpy", _nrt=False)
# A call costs as much as a component's day, so the steps of a day are inlined.
inlined = njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)


@inlined
def part_life(
    rules: Record, key: np.uint64, component: int, number: int, nominal: float, given: Array
) -> tuple[float, int]:
    """The life of a component's part after `number` replacements, and its replayed unit."""
    if rules.replayed:
        unit = whole_between(0, len(given) - 1, uniform(key, chance.PART, component, number))
        return given[unit, 0], unit
    z = normal(key, chance.PART, component, number)
    return nominal * math.exp(rules.spread_of_lives * z), 0


@inlined
def recovery(rules: Record, key: np.uint64, component: int, number: int, repairs: int) -> float:
    """What a repair of that part gives back after `repairs` earlier ones (ppdm Eq. 18)."""
    level = uniform(key, chance.RECOVERY, component, (number << 16) | repairs)
    first = rules.recovery_quantiles[int(level * RECOVERY_LEVELS)]
    return first * math.exp(-rules.recovery_decay * repairs)


@inlined
def _estimate(rules: Record, part: Record, given: Array) -> None:
    if rules.replayed:
        # A repair turns the age back to the point of equal RUL.
        age = max(0.0, part.life - part.rul)
        day = min(int(age), (given.shape[1] - 3) // 2)
        estimate = given[part.unit, 1 + 2 * day] - (age - day)
        part.spread = given[part.unit, 2 + 2 * day]
    else:
        estimate = part.rul + part.sigma * part.error
    part.estimate = estimate if (estimate > 0) & (part.failed == 0) else 0.0


@lean
def _draw_calendar(rules: Record, key: np.uint64, calendar: Array) -> None:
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


@lean
def _take_status(rules: Record, key: np.uint64, i: int, part: Record, given: Array) -> None:
    """Draw a truth that the status could describe, given that the component still works."""
    mean, std = given[i, 0], given[i, 1]
    part.rul, part.error = max(mean, rules.failure_threshold), 0.0
    if std > 0:
        working = 0.5 * math.erfc((rules.failure_threshold - mean) / (std * math.sqrt(2)))
        level = max(1e-300, working * uniform(key, chance.START, i, 0))
        part.rul = max(mean - std * chance.normal_quantile(level), rules.failure_threshold)
        part.error = (mean - part.rul) / std
    part.sigma = part.spread = std
    part.nominal = given[i, 2]
    part.life = max(part.rul, part_life(rules, key, i, 0, part.nominal, given)[0])
    part.repairs, part.replacements = int(given[i, 3]), int(given[i, 4])
    if rules.unlimited:
        part.max_replacements += part.replacements


@lean
def _start(rules: Record, episode: Record, parts: Array, calendar: Array, given: Array) -> None:
    key = episode.key = chance.scramble(episode.key)
    episode.reward = episode.cost = 0.0
    episode.day = episode.next_slot = episode.done = 0
    episode.repairs = episode.replacements = episode.workdays = 0
    episode.failures = episode.days_down = 0
    if not rules.fixed_slots:
        _draw_calendar(rules, key, calendar)
    for i in range(len(parts)):
        part = parts[i]
        part.nominal = between(rules.life_low, rules.life_high, uniform(key, chance.NOMINAL, i, 0))
        part.life, part.unit = part_life(rules, key, i, 0, part.nominal, given)
        left = between(rules.start_low, rules.start_high, uniform(key, chance.START, i, 0))
        part.rul = part.life * left
        part.sigma = between(rules.noise_low, rules.noise_high, uniform(key, chance.SIGMA, i, 0))
        part.spread = part.sigma
        part.error = normal(key, chance.ERROR, i, 0)
        part.max_repairs = whole_between(
            rules.repairs_low, rules.repairs_high, uniform(key, chance.REPAIR_BUDGET, i, 0)
        )
        part.max_replacements = whole_between(
            rules.replacements_low,
            rules.replacements_high,
            uniform(key, chance.REPLACEMENT_BUDGET, i, 0),
        )
        part.repairs = part.replacements = part.failed = part.action = 0
        if rules.from_status:
            _take_status(rules, key, i, part, given)
        _estimate(rules, part, given)


@inlined
def _capacity_today(episode: Record, calendar: Array) -> int:
    slot = uint64(episode.next_slot)
    return calendar[slot, 1] * ((calendar[slot, 0] == episode.day) & (episode.done == 0))


@inlined
def _may_repair(part: Record) -> bool:
    return (part.repairs < part.max_repairs) & (part.failed == 0)


@inlined
def _may_replace(part: Record) -> bool:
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
def _grant(parts: Array, requests: Array, capacity: int) -> int:
    """Set each part's action to what the masks and the capacity allow, and count the jobs."""
    jobs = 0
    for i in range(len(parts)):
        part, request = parts[i], requests[i]
        legal = (capacity > 0) & (
            ((request == REPAIR) & _may_repair(part)) | ((request == REPLACE) & _may_replace(part))
        )
        part.action = request * legal
        jobs += legal
    if jobs > capacity:
        _serve_lowest_estimates(parts, capacity)
    return min(jobs, capacity)


@inlined
def _work(rules: Record, episode: Record, parts: Array, given: Array) -> float:
    """Carry out the granted actions, and return what they cost."""
    key, cost = episode.key, 0.0
    for i in range(len(parts)):
        part = parts[i]
        if part.action == REPAIR:
            gain = recovery(rules, key, i, part.replacements, part.repairs)
            part.rul += gain * (part.life - part.rul)
            part.repairs += 1
            episode.repairs += 1
            cost += rules.repair_cost
        elif part.action == REPLACE:
            part.replacements += 1
            part.life, part.unit = part_life(rules, key, i, part.replacements, part.nominal, given)
            part.rul = part.life
            part.repairs = part.failed = 0
            episode.replacements += 1
            cost += rules.replacement_cost
    return cost


@inlined
def _live_a_day(
    rules: Record, episode: Record, parts: Array, calendar: Array, given: Array, requests: Array
) -> float:
    key = episode.key
    capacity = _capacity_today(episode, calendar)
    jobs = _grant(parts, requests, capacity)
    episode.next_slot += capacity > 0
    episode.day += 1
    episode.workdays += jobs > 0
    cost = rules.workday_cost * (jobs > 0)
    if jobs:
        cost += _work(rules, episode, parts, given)
    rho, day, threshold = rules.noise_correlation, episode.day, rules.failure_threshold
    innovation = math.sqrt(1 - rho**2)
    failures = days_down = 0
    for i in range(uint64(len(parts))):
        part = parts[i]
        part.error = rho * part.error + innovation * normal(key, chance.ERROR, i, day)
    for i in range(uint64(len(parts))):
        part = parts[i]
        working = 1 - part.failed
        part.rul -= working
        fails = working & (part.rul < threshold)
        part.failed |= fails
        failures += fails
        days_down += 1 - working
        _estimate(rules, part, given)
    episode.failures += failures
    episode.days_down += days_down
    cost += rules.failure_cost * failures + rules.downtime_cost * days_down

    failed = failures > 0
    episode.done = episode.day == rules.horizon or (failed and rules.failure_ends_episode != 0)
    reward = 0.0 - cost  # never −0.0
    if rules.ppdm_reward:  # ppdm Eq. 3–8
        reward = rules.survival_reward * episode.day / rules.horizon
        if jobs:
            reward += rules.fill_reward * jobs / capacity - rules.work_penalty
        if failed:
            reward -= rules.failure_penalty
        if episode.day == rules.horizon and not episode.failures:
            reward += rules.success_reward
    episode.cost += cost
    episode.reward += reward
    return reward


@inlined
def _observe(
    rules: Record, episode: Record, parts: Array, calendar: Array, out: Array, masks: Array
) -> None:
    n, visible, today = uint64(len(parts)), uint64(rules.visible_slots), episode.day
    is_slot = _capacity_today(episode, calendar) > 0
    per_day, per_repair = 1 / rules.days_scale, 1 / max(1, rules.repairs_high)
    per_replacement = 1 / max(1, rules.replacements_high)
    extended = rules.blocks > NOMINAL_LIFE
    endless = extended & (rules.unlimited != 0)
    for i in range(n):
        part = parts[i]
        repairs_left = max(0, part.max_repairs - part.repairs)
        replacements_left = max(0, part.max_replacements - part.replacements)
        masks[i, REPAIR] = is_slot & _may_repair(part)
        masks[i, REPLACE] = is_slot & (replacements_left > 0)
        masks[i, HOLD] = 1
        out[uint64(ESTIMATE) * n + i] = _at_most_one(part.estimate * per_day)
        out[uint64(SPREAD) * n + i] = _at_most_one(part.spread * per_day)
        out[uint64(REPAIRS_LEFT) * n + i] = repairs_left * per_repair
        out[uint64(REPLACEMENTS_LEFT) * n + i] = (
            1.0 if endless else replacements_left * per_replacement
        )
        if extended:
            out[uint64(NOMINAL_LIFE) * n + i] = _at_most_one(part.nominal * per_day)
            out[uint64(FAILED) * n + i] = part.failed
            out[uint64(LAST_ACTION) * n + i] = part.action * 0.5
    offsets, first = uint64(rules.blocks) * n, uint64(episode.next_slot)
    horizon, per_horizon, per_place = rules.horizon, 1 / rules.horizon, 1 / rules.max_capacity
    for k in range(visible):
        day, capacity = calendar[first + k, 0], calendar[first + k, 1]
        offset = (day - today) * per_horizon
        out[offsets + k] = offset if capacity else 1.0
        out[offsets + visible + k] = _at_most_one(capacity * per_place)
    out[offsets + visible + visible] = (horizon - today) * per_horizon


@inlined
def _at_most_one(value: float) -> float:
    return value if value < 1.0 else 1.0


@lean
def start(
    rules: Array, episodes: Array, parts: Array, calendar: Array, given: Array, chosen: Array
) -> None:
    """Start the next episode of each chosen row."""
    for b in range(len(episodes)):
        if chosen[b]:
            _start(rules[episodes[b].rules], episodes[b], parts[b], calendar[b], given)


@lean
def observe(
    rules: Array, episodes: Array, parts: Array, calendar: Array, observations: Array, masks: Array
) -> None:
    """Fill `observations` (B, size) and `masks` (B, N, 3)."""
    for b in range(len(episodes)):
        episode = episodes[b]
        _observe(rules[episode.rules], episode, parts[b], calendar[b], observations[b], masks[b])


@lean
def step(
    rules: Array,
    episodes: Array,
    parts: Array,
    calendar: Array,
    given: Array,
    requests: Array,
    restart: bool,
    observations: Array,
    masks: Array,
    executed: Array,
    outcome: Array,
) -> None:
    """One day. `outcome` (3, B) gets reward, cost and done. A finished row restarts or rests."""
    for b in range(uint64(len(episodes))):
        episode, fleet = episodes[b], parts[b]
        own = rules[uint64(episode.rules)]
        reward, cost, was_done = 0.0, 0.0, episode.done
        if not was_done:
            cost = episode.cost
            reward = _live_a_day(own, episode, fleet, calendar[b], given, requests[b])
            cost = episode.cost - cost
        elif restart:
            _start(own, episode, fleet, calendar[b], given)
        outcome[0, b], outcome[1, b], outcome[2, b] = reward, cost, episode.done
        for i in range(len(fleet)):
            executed[b, i] = HOLD if was_done else fleet[i].action
        _observe(own, episode, fleet, calendar[b], observations[b], masks[b])
