"""What observations and the scenario's public numbers say about each component.

A Kalman filter follows (RUL, the part's life, the estimate's error) through ageing, repairs and
replacements. Replayed forecasts are filtered already, and are taken as they come. A NaN in place
of an estimate means that nothing was measured, so the belief only ages and widens.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from mendgym.envs import Scenario
from mendgym.envs.dynamics import Array, Record, lean
from mendgym.envs.records import (
    ESTIMATE,
    FAILED,
    HOLD,
    LAST_ACTION,
    NOMINAL_LIFE,
    REPAIR,
    REPAIRS_LEFT,
    REPLACE,
    REPLACEMENTS_LEFT,
    SPREAD,
    record,
    rules_of,
)
from mendgym.errors import InputError

# r, l, e and the pairs are the filter's means and covariances. `rul` and `std` also use that the
# component still works, and count from the failure threshold. `nominal` is a new part's mean life.
COMPONENT = record(
    [
        *("r", "l", "e", "rr", "rl", "re", "ll", "le", "ee"),
        *("rul", "std", "estimate", "spread", "nominal", "nominal_variance", "since_service"),
    ],
    ["repairs", "repairs_left", "replacements_left", "failed", "unmeasured"],
)

Rows = np.ndarray | slice
ALL = slice(None)

_TINY = 1e-6


class Belief:
    """The beliefs of a batch of episodes. `scenarios` has one entry, or one an episode.

    After `update`, `components` (B, N) holds `COMPONENT` records, and `calendar` (B, slots + 1, 2)
    the (offset, capacity) of each visible slot, padded with (days left, 0).
    """

    def __init__(self, scenarios: Scenario | Sequence[Scenario], n_episodes: int) -> None:
        scenarios = [scenarios] if isinstance(scenarios, Scenario) else scenarios
        distinct = {id(scenario): scenario for scenario in scenarios}
        numbers = {key: number for number, key in enumerate(distinct)}
        self.scenario = first = scenarios[0]
        self.scenarios = list(distinct.values())
        self.rules = rules_of(self.scenarios)
        self.which = np.resize([numbers[id(scenario)] for scenario in scenarios], n_episodes)
        self.components = np.zeros((n_episodes, first.n_components), COMPONENT)
        self.calendar = np.zeros((n_episodes, first.visible_slots + 1, 2), np.int64)
        self._unstarted = np.ones(n_episodes, bool)

    def update(self, observations: np.ndarray, starts: np.ndarray | None = None) -> None:
        """Take in the next day. `starts` marks new episodes; by default only the first call's."""
        shape = (len(self.components), self.scenario.observation_size)
        if observations.shape != shape:
            raise InputError(f"observations: expected shape {shape}, got {observations.shape}")
        if starts is not None:
            self._unstarted[:] = starts
        observations = np.ascontiguousarray(observations, np.float32)
        _update(
            self.rules, self.which, self.components, self.calendar, observations, self._unstarted
        )
        self._unstarted[:] = False

    def measure(self, estimates: np.ndarray, spreads: np.ndarray) -> None:
        """Take in estimates and their spreads (B, N), in days, on a day that had none."""
        _take_in_all(self.rules, self.which, self.components, estimates, spreads.copy())

    def copy(self, rows: Rows = ALL) -> "Belief":
        """A belief about these episodes that goes its own way from here."""
        twin = copy.copy(self)
        for name in ("which", "components", "calendar", "_unstarted"):
            setattr(twin, name, getattr(self, name)[rows].copy())
        return twin

    @property
    def capacity(self) -> np.ndarray:
        """Today's capacity, (B,)."""
        return self.calendar[:, 0, 1] * (self.calendar[:, 0, 0] == 0)

    def within_capacity(self, actions: np.ndarray, priority: np.ndarray) -> np.ndarray:
        """The actions, with all but those of the highest priority turned into hold."""
        capacity = self.capacity
        over = np.flatnonzero(np.count_nonzero(actions, axis=1) > capacity)
        if len(over):
            keys = np.where(actions[over] > 0, -priority[over], np.inf)
            ranks = np.argsort(keys, axis=1, kind="stable").argsort(axis=1)
            actions[over] *= ranks < capacity[over, None]
        return actions

    def filled(self, observations: np.ndarray) -> np.ndarray:
        """The observations, with the belief wherever nothing was measured."""
        believed = [
            self.components["rul"] + self.scenario.failure_threshold,
            self.components["std"],
        ]
        scaled = np.clip(np.hstack(believed) / self.scenario.days_scale, 0, 1)
        filled = observations.copy()
        measured = filled[:, : scaled.shape[1]]
        np.copyto(measured, scaled, where=np.isnan(measured))
        return filled


def unmeasured(observations: np.ndarray, n_components: int, rows: Rows = ALL) -> np.ndarray:
    """The observations, without the estimates and their spreads in these rows."""
    hidden = observations.copy()
    hidden[rows, : (SPREAD + 1) * n_components] = np.nan
    return hidden


@lean
def normal_cdf(z: float) -> float:
    """Φ(z)."""
    return 1.0 if z > 6 else 0.5 * math.erfc(-z * 0.7071067811865476)  # within 1e-9


@lean
def _above(z: float) -> tuple[float, float]:
    """The mean and the loss of variance of a standard normal that is known to exceed z."""
    if z < -6:
        return 0.0, 0.0
    mean = z + 1 / z - 2 / z**3 if z > 20 else 0.3989422804 * math.exp(-z * z / 2) / normal_cdf(-z)
    return mean, min(1.0, mean * (mean - z))


@lean
def risk(rules: Record, c: Record, days: float) -> float:
    """The chance that a component that works today fails within `days`, if left alone."""
    std = math.sqrt(c.rr + _TINY)
    z = max((c.r - rules.failure_threshold) / std, -5.0)
    return 1 - normal_cdf(z - days / std) / normal_cdf(z)


@lean
def after_repair(rules: Record, c: Record) -> tuple[float, float]:
    """Mean and standard deviation of `rul` just after a repair today."""
    fade = math.exp(-rules.recovery_decay * c.repairs)
    share = rules.recovery_mean * fade
    lost = max(0.0, c.l - rules.failure_threshold - c.rul)
    variance = ((1 - share) * c.std) ** 2 + 2 * share * (1 - share) * c.rl + share**2 * c.ll
    variance += (rules.recovery_std * fade * lost) ** 2
    return c.rul + share * lost, math.sqrt(max(variance, _TINY))


@lean
def after_replacement(rules: Record, c: Record) -> tuple[float, float]:
    """Mean and standard deviation of `rul` just after a replacement."""
    mean, variance, _ = _next_life(rules, c)
    return mean - rules.failure_threshold, math.sqrt(variance + _TINY)


@lean
def _next_life(rules: Record, c: Record) -> tuple[float, float, float]:
    # Where the nominal life is not shown, the old part's life says something about it.
    scatter = (rules.spread_of_lives * c.nominal) ** 2
    kept = c.nominal_variance / (c.nominal_variance + scatter + _TINY)
    variance = kept**2 * c.ll + (1 + kept) * scatter
    return c.nominal + kept * (c.l - c.nominal), variance, kept


@lean
def _condition(c: Record, sigma: float, shift: float, shrink: float) -> None:
    """Move y = r + sigma e by `shift` standard deviations, and take `shrink` off its variance."""
    scale = 1 / math.sqrt(c.rr + 2 * sigma * c.re + sigma**2 * c.ee + _TINY)
    by_r = (c.rr + sigma * c.re) * scale
    by_l = (c.rl + sigma * c.le) * scale
    by_e = (c.re + sigma * c.ee) * scale
    c.r += by_r * shift
    c.l += by_l * shift
    c.e += by_e * shift
    c.rr = max(0.0, c.rr - shrink * by_r * by_r)
    c.rl -= shrink * by_r * by_l
    c.re -= shrink * by_r * by_e
    c.ll = max(0.0, c.ll - shrink * by_l * by_l)
    c.le -= shrink * by_l * by_e
    c.ee = max(0.0, c.ee - shrink * by_e * by_e)


@lean
def _begin(rules: Record, c: Record, shown_nominal: float) -> None:
    c.nominal, c.nominal_variance = shown_nominal, 0.0
    if math.isnan(shown_nominal):
        c.nominal = (rules.life_low + rules.life_high) / 2
        c.nominal_variance = (rules.life_high - rules.life_low) ** 2 / 12
    c.l, c.ll = c.nominal, c.nominal_variance + (rules.spread_of_lives * c.nominal) ** 2
    share = (rules.start_low + rules.start_high) / 2
    share_variance = (rules.start_high - rules.start_low) ** 2 / 12
    c.r, c.rl = share * c.l, share * c.ll
    c.rr = share**2 * c.ll + share_variance * (c.l**2 + c.ll)
    if rules.from_status:  # the user's estimate is all that is known
        c.rr, c.rl = (100 * rules.days_scale) ** 2, 0.0
    c.e, c.re, c.le, c.ee = 0.0, 0.0, 0.0, 1.0
    c.since_service = (1 - share) * c.nominal
    c.repairs = (
        rules.repairs_high - c.repairs_left if rules.repairs_low == rules.repairs_high else 0
    )
    c.unmeasured = 0


@lean
def _live_a_day(rules: Record, c: Record, action: int) -> None:
    if action == REPAIR:
        shift, shrink = _above((rules.failure_threshold - c.r) / math.sqrt(c.rr + _TINY))
        _condition(c, 0.0, shift, shrink)
        c.l = max(c.l, c.r)
        fade = math.exp(-rules.recovery_decay * c.repairs)
        share = rules.recovery_mean * fade
        lost_squared = (c.l - c.r) ** 2 + c.ll - 2 * c.rl + c.rr
        c.r += share * (c.l - c.r)
        c.rr = (1 - share) ** 2 * c.rr + 2 * share * (1 - share) * c.rl + share**2 * c.ll
        c.rr += (rules.recovery_std * fade) ** 2 * lost_squared
        c.rl = (1 - share) * c.rl + share * c.ll
        c.re = (1 - share) * c.re + share * c.le
        c.repairs += 1
    elif action == REPLACE:
        life, variance, kept = _next_life(rules, c)
        c.r = c.l = life
        c.rr = c.rl = c.ll = variance
        c.re = c.le = kept * c.le
        c.repairs = 0
    c.since_service = c.since_service + 1 if action == HOLD else 1.0
    rho = rules.noise_correlation
    c.r -= 1
    c.e *= rho
    c.re *= rho
    c.le *= rho
    c.ee = rho**2 * c.ee + 1 - rho**2


@lean
def _measure(rules: Record, c: Record) -> None:
    sigma = c.spread
    std = math.sqrt(c.rr + 2 * sigma * c.re + sigma**2 * c.ee + _TINY)
    z = (c.estimate - c.r - sigma * c.e) / std
    if rules.replayed:
        c.r, c.rr, c.rl, c.re = c.estimate, sigma**2, 0.0, 0.0
    elif c.estimate > 0 or (rules.from_status and c.rr > rules.days_scale**2):
        _condition(c, sigma, z, 1.0)
    else:  # an observation cannot show an estimate below zero
        shift, shrink = _above(-z)
        _condition(c, sigma, -shift, shrink)


@lean
def _update_component(rules: Record, c: Record, seen: Array, i: int, n: int, new: bool) -> None:
    repairs_left = round(seen[REPAIRS_LEFT * n + i] * rules.repairs_high)
    replacements_left = round(seen[REPLACEMENTS_LEFT * n + i] * rules.replacements_high)
    nominal = math.nan
    if rules.blocks > NOMINAL_LIFE:
        nominal = seen[NOMINAL_LIFE * n + i] * rules.days_scale
        action = round(2 * seen[LAST_ACTION * n + i])
        c.failed = seen[FAILED * n + i] > 0
    elif replacements_left < c.replacements_left:
        action = REPLACE
    else:
        action = REPAIR if repairs_left < c.repairs_left else HOLD
    c.repairs_left, c.replacements_left = repairs_left, replacements_left
    if new:
        _begin(rules, c, nominal)
    else:
        _live_a_day(rules, c, action)
    scale = rules.days_scale
    _take_in(rules, c, seen[ESTIMATE * n + i] * scale, seen[SPREAD * n + i] * scale)


@lean
def _take_in_all(
    all_rules: Array, which: Array, components: Array, estimates: Array, spreads: Array
) -> None:
    for b in range(len(components)):
        for i in range(components.shape[1]):
            _take_in(all_rules[which[b]], components[b, i], estimates[b, i], spreads[b, i])


@lean
def _take_in(rules: Record, c: Record, estimate: float, spread: float) -> None:
    if math.isnan(estimate):
        c.unmeasured += 1
    else:
        c.unmeasured, c.estimate, c.spread = 0, estimate, spread
        if not c.failed:
            _measure(rules, c)
    # Survival cuts the same straight line every day, so it is applied once, to the result.
    std = math.sqrt(c.rr + _TINY)
    shift, shrink = _above((rules.failure_threshold - c.r) / std)
    c.rul = 0.0 if c.failed else max(0.0, c.r + std * shift - rules.failure_threshold)
    c.std = 0.0 if c.failed else std * math.sqrt(1 - shrink)


@lean
def _update(
    all_rules: Array, which: Array, components: Array, calendar: Array, seen: Array, starts: Array
) -> None:
    n = components.shape[1]
    for b in range(len(components)):
        rules = all_rules[which[b]]
        for i in range(n):
            _update_component(rules, components[b, i], seen[b], i, n, starts[b])
        offsets, visible = rules.blocks * n, rules.visible_slots
        days_left = round(seen[b, offsets + 2 * visible] * rules.horizon)
        for k in range(visible + 1):
            places = (
                round(seen[b, offsets + visible + k] * rules.max_capacity) if k < visible else 0
            )
            calendar[b, k, 0] = round(seen[b, offsets + k] * rules.horizon) if places else days_left
            calendar[b, k, 1] = places
