"""A fleet's compiled simulator: start an episode, and live through a day. It is frozen.

For B episodes of N components, `episodes` is (B,), `parts` (B, N) and `rules` (scenarios,).
`calendar` (B, H + visible slots, 2) lists each episode's slots as (day, capacity), padded
with capacity 0. `given` is what a scenario takes from data. Under replay it has a row for each
unit: the life, then (mean, std) by age. With a status it has a row for each component: RUL mean and
std, life, repairs and replacements. `at` is the observation's `Layout.starts`.

The hot loops count in unsigned integers, which spares numba's test for a negative index.
"""

import numpy as np
from numba import uint64

from mendgym._moved import moved_names
from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws import chance
from mendgym.laws.chance import between, normal, uniform, whole_between
from mendgym.laws.recovery import recovery, repaired_rul
from mendgym.laws.wear import error_drift, part_life, true_rul
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, breakdown_cost, job_cost, visit_cost
from mendgym.problem.workshop import draw_calendar, grant, may_repair

__getattr__ = moved_names(__name__)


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
def _take_status(rules: Record, key: np.uint64, i: int, part: Record, given: Array) -> None:
    """Draw a truth that the status could describe, given that the component still works."""
    mean, std = given[i, 0], given[i, 1]
    level = uniform(key, chance.START, i, 0)
    part.rul, part.error = true_rul(mean, std, rules.failure_threshold, level)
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
        draw_calendar(rules, key, calendar)
    for i in range(len(parts)):
        part = parts[i]
        part.nominal = between(rules.life_low, rules.life_high, uniform(key, chance.NOMINAL, i, 0))
        part.life, part.unit = part_life(rules, key, i, 0, part.nominal, given)
        left = between(rules.start_low, rules.start_high, uniform(key, chance.START, i, 0))
        part.rul = part.life * left
        part.sigma = between(rules.noise_low, rules.noise_high, uniform(key, chance.SIGMA, i, 0))
        part.spread = part.sigma
        part.error = normal(key, chance.ERROR, i, 0)
        draw = uniform(key, chance.REPAIR_BUDGET, i, 0)
        part.max_repairs = whole_between(rules.repairs_low, rules.repairs_high, draw)
        draw = uniform(key, chance.REPLACEMENT_BUDGET, i, 0)
        part.max_replacements = whole_between(rules.replacements_low, rules.replacements_high, draw)
        part.repairs = part.replacements = part.failed = part.action = 0
        if rules.from_status:
            _take_status(rules, key, i, part, given)
        _estimate(rules, part, given)


@inlined
def _work(rules: Record, episode: Record, parts: Array, given: Array) -> float:
    """Carry out the granted jobs, and return what they cost."""
    key, cost = episode.key, 0.0
    for i in range(len(parts)):
        part = parts[i]
        if part.action == HOLD:
            continue
        if part.action == REPAIR:
            share = recovery(rules, key, i, part.replacements, part.repairs)
            part.rul = repaired_rul(part.rul, part.life, share)
            part.repairs += 1
            episode.repairs += 1
        else:
            part.replacements += 1
            part.life, part.unit = part_life(rules, key, i, part.replacements, part.nominal, given)
            part.rul = part.life
            part.repairs = part.failed = 0
            episode.replacements += 1
        cost += job_cost(rules, part.action)
    return cost


@inlined
def _wear(rules: Record, episode: Record, parts: Array, given: Array) -> tuple[int, int]:
    """Wear each working part, and read it. Returns the failures and the days down."""
    key, day, threshold = episode.key, episode.day + 1, rules.failure_threshold
    kept, added = error_drift(rules.noise_correlation)
    for i in range(uint64(len(parts))):
        parts[i].error = kept * parts[i].error + added * normal(key, chance.ERROR, i, day)
    failures = days_down = 0
    for i in range(uint64(len(parts))):
        part = parts[i]
        working = 1 - part.failed
        part.rul -= working
        days_down += 1 - working
        fails = working & (part.rul < threshold)
        part.failed |= fails
        failures += fails
        _estimate(rules, part, given)
    return failures, days_down


@inlined
def _live_a_day(
    rules: Record, episode: Record, parts: Array, slots: Array, given: Array, asked: Array
) -> float:
    """Grant and do the jobs, wear the parts, and pay. Returns the reward."""
    capacity = _capacity_today(episode, slots)
    jobs = grant(parts, asked, capacity)
    episode.next_slot += capacity > 0
    episode.workdays += jobs > 0
    cost = visit_cost(rules, jobs > 0)
    if jobs:
        cost += _work(rules, episode, parts, given)
    failures, days_down = _wear(rules, episode, parts, given)
    episode.failures += failures
    episode.days_down += days_down
    cost += breakdown_cost(rules, failures, days_down)
    episode.day += 1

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
def _capacity_today(episode: Record, calendar: Array) -> int:
    """The places that a fleet has today."""
    slot = uint64(episode.next_slot)
    return calendar[slot, 1] * ((calendar[slot, 0] == episode.day) & (episode.done == 0))


@inlined
def _observe(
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
    is_slot = _capacity_today(episode, slots) > 0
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


@lean
def start(state: tuple, chosen: Array) -> None:
    """Start the next episode of each chosen row."""
    rules, episodes, parts, calendar, given, _ = state
    for b, episode in enumerate(episodes):
        if chosen[b]:
            _start(rules[episode.rules], episode, parts[b], calendar[b], given)


@lean
def observe(state: tuple, observations: Array, masks: Array) -> None:
    """Fill the observations (B, size) and the masks."""
    rules, episodes, parts, calendar, _, at = state
    for b, episode in enumerate(episodes):
        own = rules[episode.rules]
        _observe(own, at[0], episode, parts[b], calendar[b], observations[b], masks[b])


@lean
def step(
    rules: Array,
    episodes: Array,
    parts: Array,
    calendar: Array,
    given: Array,
    at: Array,
    requests: Array,
    restart: bool,
    observations: Array,
    masks: Array,
    executed: Array,
    outcome: Array,
) -> None:
    """One day. `outcome` (3, B) gets reward, cost and done. A finished row restarts or rests.

    The arrays come one by one, as numba takes longer to unpack a tuple than to step a fleet.
    """
    for b in range(uint64(len(episodes))):
        episode, fleet, slots = episodes[b], parts[b], calendar[b]
        own, reward, cost, was_done = rules[uint64(episode.rules)], 0.0, 0.0, episode.done
        if not was_done:
            cost = episode.cost
            reward = _live_a_day(own, episode, fleet, slots, given, requests[b])
            cost = episode.cost - cost
        elif restart:
            _start(own, episode, fleet, slots, given)
        outcome[0, b], outcome[1, b], outcome[2, b] = reward, cost, episode.done
        for i in range(len(fleet)):
            executed[b, i] = HOLD if was_done else fleet[i].action
        _observe(own, at[0], episode, fleet, slots, observations[b], masks[b])
