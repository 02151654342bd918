"""The compiled simulator: start an episode, and live through a step.

For B episodes of N components, `episodes` is (B,), `parts` (B, N) and `rules` (scenarios,).
`calendar` (B, H + visible slots, 2) lists each episode's slots as (day, capacity), padded
with capacity 0. `given` is what a scenario takes from data. Under replay it has a row for each
unit: the life, then (mean, std) by age. With a status it has a row for each component: RUL mean and
std, life, repairs and replacements. `at` is the observation's `Layout.starts`.

`plants` is `None` for a fleet, and numba then compiles none of a plant's branches.
The hot loops count in unsigned integers, which spares numba's test for a negative index.
"""

from typing import Any

import numpy as np
from numba import uint64

from mendgym._moved import moved_names
from mendgym.compiling import Array, Record, either, inlined, lean
from mendgym.envs import operations
from mendgym.envs.observing import capacity_today, observe_fleet, observe_plant
from mendgym.envs.state import Yard
from mendgym.problem import chance
from mendgym.problem.chance import between, normal, uniform, whole_between
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, breakdown_cost, job_cost, visit_cost
from mendgym.problem.recovery import recovery, repaired_rul
from mendgym.problem.site import site_in
from mendgym.problem.wear import error_drift, part_life, true_rul
from mendgym.problem.workshop import draw_calendar, grant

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
def _start_fleet(
    rules: Record, key: np.uint64, parts: Array, calendar: Array, given: Array
) -> None:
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


@lean
def _start(
    rules: Record, episode: Record, parts: Array, calendar: Array, given: Array, yard: Any
) -> None:
    key = episode.key = chance.scramble(episode.key)
    episode.reward = episode.cost = 0.0
    episode.day = episode.next_slot = episode.done = 0
    episode.repairs = episode.replacements = episode.workdays = 0
    episode.failures = episode.days_down = 0
    if yard is None:
        _start_fleet(rules, key, parts, calendar, given)
    else:
        operations.start(yard, episode, parts)


@inlined
def _fleet_terms(_: None, rules: Record, i: int) -> Record:
    return rules


@inlined
def _asset_terms(yard: Yard, _: Record, i: int) -> Record:
    return yard.site.assets[i]


_terms = either(_fleet_terms, _asset_terms)  # the record that holds a component's numbers


@inlined
def _work(rules: Record, episode: Record, parts: Array, given: Array, yard: Any) -> float:
    """Carry out the granted jobs, and return what they cost."""
    key, cost = episode.key, 0.0
    for i in range(len(parts)):
        part, own, number, share = parts[i], _terms(yard, rules, i), i, 0.0
        if part.action == HOLD:
            continue
        if yard is not None:
            number = own.number  # so that the order of the rows changes no draw
        if part.action == REPAIR:
            share = recovery(own, key, number, part.replacements, part.repairs)
            part.rul = repaired_rul(part.rul, part.life, share)
            part.repairs += 1
            episode.repairs += 1
        elif part.action == REPLACE:
            part.replacements += 1
            part.life, part.unit = part_life(
                own, key, number, part.replacements, part.nominal, given
            )
            part.rul = part.life
            part.repairs = part.failed = 0
            episode.replacements += 1
        cost += job_cost(own, part.action)
        if yard is not None:
            operations.finish_job(yard, episode, own, part, share)
    return cost


@inlined
def _wear(rules: Record, episode: Record, parts: Array, given: Array, yard: Any) -> tuple[int, int]:
    """Wear each working part, and read it. Returns the failures and the days down."""
    key, day, threshold = episode.key, episode.day + 1, rules.failure_threshold
    if yard is None:
        kept, added = error_drift(rules.noise_correlation)
        for i in range(uint64(len(parts))):
            parts[i].error = kept * parts[i].error + added * normal(key, chance.ERROR, i, day)
    failures = days_down = 0
    for i in range(uint64(len(parts))):
        part = parts[i]
        working = 1 - part.failed
        if yard is None:
            part.rul -= working
            days_down += 1 - working
        else:
            days_down += operations.wear(yard, episode, yard.site.assets[i], part)
        fails = working & (part.rul < threshold)
        part.failed |= fails
        failures += fails
        if yard is None:
            _estimate(rules, part, given)
    return failures, days_down


@inlined
def _live_a_step(
    rules: Record,
    episode: Record,
    parts: Array,
    slots: Array,
    given: Array,
    yard: Any,
    asked: Array,
) -> float:
    """Grant and do the jobs, wear the parts, and pay. Returns the reward."""
    capacity = 1
    if yard is None:
        capacity = capacity_today(episode, slots)
        jobs = grant(parts, asked, capacity)
        episode.next_slot += capacity > 0
        episode.workdays += jobs > 0
    else:
        jobs = operations.grant(yard, episode, parts, asked)
    cost = visit_cost(rules, jobs > 0)
    if jobs:
        cost += _work(rules, episode, parts, given, yard)
    failures, days_down = _wear(rules, episode, parts, given, yard)
    episode.failures += failures
    episode.days_down += days_down
    if yard is None:
        cost += breakdown_cost(rules, failures, days_down)
    else:  # a plant's bill is discounted and itemised
        cost = operations.settle(yard, episode, parts, jobs, asked[len(parts) :])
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
def _no_yard(plants: None, b: int, which: int) -> None:
    return None


@inlined
def _yard_of(plants: tuple, b: int, which: int) -> Yard:
    sites, shelves, arriving, free, rooms, worths, masks, first_rows, coming = plants
    site, rows, slots = site_in(sites, which), first_rows[which], coming[which]
    return Yard(site, shelves[b], arriving[:, b], free[b], rooms[b], worths[b], masks, rows, slots)


_yard, _observe = either(_no_yard, _yard_of), either(observe_fleet, observe_plant)


@lean
def start(state: tuple, plants: Any, chosen: Array) -> None:
    """Start the next episode of each chosen row."""
    rules, episodes, parts, calendar, given, _ = state
    for b, episode in enumerate(episodes):
        if chosen[b]:
            yard = _yard(plants, b, episode.rules)
            _start(rules[episode.rules], episode, parts[b], calendar[b], given, yard)


@lean
def observe(state: tuple, plants: Any, observations: Array, masks: Array) -> None:
    """Fill the observations (B, size) and the masks."""
    rules, episodes, parts, calendar, _, at = state
    for b, episode in enumerate(episodes):
        yard, own = _yard(plants, b, episode.rules), rules[episode.rules]
        _observe(yard, own, at[0], episode, parts[b], calendar[b], observations[b], masks[b])


@lean
def step(
    rules: Array,
    episodes: Array,
    parts: Array,
    calendar: Array,
    given: Array,
    at: Array,
    plants: Any,
    requests: Array,
    restart: bool,
    observations: Array,
    masks: Array,
    executed: Array,
    outcome: Array,
) -> None:
    """One step. `outcome` (3, B) gets reward, cost and done. A finished row restarts or rests.

    The arrays come one by one, as numba takes longer to unpack a tuple than to step a fleet.
    """
    for b in range(uint64(len(episodes))):
        episode, fleet, slots = episodes[b], parts[b], calendar[b]
        own, yard = rules[uint64(episode.rules)], _yard(plants, b, episode.rules)
        reward, cost, was_done = 0.0, 0.0, episode.done
        if not was_done:
            cost = episode.cost
            reward = _live_a_step(own, episode, fleet, slots, given, yard, requests[b])
            cost = episode.cost - cost
        elif restart:
            _start(own, episode, fleet, slots, given, yard)
        outcome[0, b], outcome[1, b], outcome[2, b] = reward, cost, episode.done
        for i in range(len(fleet)):
            executed[b, i] = HOLD if was_done else fleet[i].action
        if plants is not None:
            for k, shelf in enumerate(yard.shelves):
                executed[b, len(fleet) + k] = 0 if was_done else shelf.ordered
        _observe(yard, own, at[0], episode, fleet, slots, observations[b], masks[b])
