"""What observations and the scenario's public numbers say about a batch of fleets."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from mendgym.compiling import Array, Record, compiled, lean
from mendgym.envs.layout import fleet_layout, layout_of
from mendgym.errors import InputError
from mendgym.laws.kalman import COMPONENT, begin, take_job, take_reading, take_wear
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.problem.records import rules_of
from mendgym.problem.scenario import Scenario

Rows = np.ndarray | slice
ALL = slice(None)
DAY, PLACES = 0, 1  # the columns of a belief's calendar
_VAST_SCALE = 5_000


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
        self.layout = layout_of(first)
        self.rules = rules_of(self.scenarios)
        self.which = np.resize([numbers[id(scenario)] for scenario in scenarios], n_episodes)
        self.components = np.zeros((n_episodes, first.n_components), COMPONENT)
        self.calendar = np.zeros((n_episodes, first.visible_slots + 1, 2), np.int64)
        self._unstarted = np.ones(n_episodes, bool)

    def update(self, observations: np.ndarray, starts: np.ndarray | None = None) -> None:
        """Take in the next day. `starts` marks new episodes; by default only the first call's."""
        shape = (len(self.components), self.layout.size)
        if observations.shape != shape:
            raise InputError(f"observations: expected shape {shape}, got {observations.shape}")
        observations = np.ascontiguousarray(observations, np.float32)
        if not _readable(observations, self.layout.starts):
            raise InputError(
                "observations: must be numbers from 0 to 1, as the environment gives them; NaN may "
                "only hide an estimate, with or without its spread. Remove any wrapper that "
                "normalises or rescales them."
            )
        if starts is not None:
            self._unstarted[:] = starts
        state = (self.rules, self.which, self.components, self.calendar)
        _take_in_day(*state, self.layout.starts, observations, self._unstarted)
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
    def days_left(self) -> np.ndarray:
        """The days to the horizon, (B,)."""
        return self.calendar[:, -1, DAY]

    @property
    def capacity(self) -> np.ndarray:
        """Today's capacity, (B,)."""
        return self.calendar[:, 0, PLACES] * (self.calendar[:, 0, DAY] == 0)

    def within_capacity(self, actions: np.ndarray, priority: np.ndarray) -> np.ndarray:
        """The actions, with all but those of the highest priority turned into hold."""
        if actions.shape != self.components.shape:
            raise InputError(
                f"actions: expected shape {self.components.shape}, got {actions.shape}"
            )
        kept, ranks = np.ascontiguousarray(actions, np.int64), np.empty(actions.shape)
        ranks[:] = priority
        _keep_the_first(self.calendar, ranks, kept)
        return kept

    def filled(self, observations: np.ndarray) -> np.ndarray:
        """The observations, with the belief wherever nothing was measured."""
        filled, rul = observations.copy(), self.components["rul"] + self.scenario.failure_threshold
        for name, days in (("estimate", rul), ("spread", self.components["std"])):
            seen = filled[:, self.layout[name]]
            np.copyto(seen, np.clip(days / self.scenario.days_scale, 0, 1), where=np.isnan(seen))
        return filled


def unmeasured(observations: np.ndarray, n_components: int, rows: Rows = ALL) -> np.ndarray:
    """The observations, without the estimates and their spreads in these rows."""
    hidden = observations.copy()
    layout = fleet_layout(n_components)
    hidden[rows, layout["estimate"]] = hidden[rows, layout["spread"]] = np.nan
    return hidden


@lean
def _follow(rules: Record, c: Record, at: Record, seen: Array, new: bool) -> None:
    """Take in one component's day. `seen` is shifted, so that each block starts with its value."""
    repairs_left = round(seen[at.repairs_left] * rules.repairs_high)
    replacements_left = round(seen[at.replacements_left] * rules.replacements_high)
    nominal, scale = math.nan, rules.days_scale
    if at.failed != at.nominal_life:  # the paper's layout leaves these blocks empty
        nominal, action = seen[at.nominal_life] * scale, round(2 * seen[at.last_action])
        c.failed = seen[at.failed] > 0
    elif replacements_left < c.replacements_left:
        action = REPLACE
    else:
        action = REPAIR if repairs_left < c.repairs_left else HOLD
    c.repairs_left, c.replacements_left = repairs_left, replacements_left
    estimate, spread = seen[at.estimate] * scale, seen[at.spread] * scale
    if new:
        begin(rules, c, nominal)
        if rules.from_status and scale > _VAST_SCALE and not math.isnan(estimate):
            # A prior as wide as the fleet's scale would leave no digits for this row's spread.
            c.r = estimate = max(estimate, 1e-9)
            c.rr = (1e4 * (spread + 1)) ** 2
    else:
        take_job(rules, c, action)
        take_wear(rules, c, 1, 1, 0.0)
        c.since_service += 1
    take_reading(rules, c, estimate, spread)


@lean
def _take_in_all(rules: Array, which: Array, fleets: Array, means: Array, spreads: Array) -> None:
    for b in range(len(fleets)):
        for i in range(fleets.shape[1]):
            take_reading(rules[which[b]], fleets[b, i], means[b, i], spreads[b, i])


@lean
def _take_in_day(
    rules: Array, which: Array, fleets: Array, calendar: Array, at: Array, seen: Array, new: Array
) -> None:
    """`Belief.update`, for observations that are known to be sound."""
    for b in range(len(fleets)):
        own, row = rules[which[b]], seen[b]
        for i in range(fleets.shape[1]):
            _follow(own, fleets[b, i], at[0], row[i:], new[b])
        days, capacities = np.int64(at[0].slot_days), np.int64(at[0].slot_places)
        days_left = round(row[at[0].days_left] * own.horizon)
        for k in range(own.visible_slots + 1):
            places = round(row[capacities + k] * own.max_capacity) if k < own.visible_slots else 0
            calendar[b, k, DAY] = round(row[days + k] * own.horizon) if places else days_left
            calendar[b, k, PLACES] = places


@compiled
def _keep_the_first(calendar: Array, priority: Array, actions: Array) -> None:
    """`Belief.within_capacity`, in place. Equal priorities go by the components' order."""
    for b, own in enumerate(actions):
        capacity, jobs = calendar[b, 0, PLACES] * (calendar[b, 0, DAY] == 0), 0
        for action in own:
            jobs += action != HOLD
        if jobs > capacity:
            for i in np.argsort(-priority[b], kind="mergesort"):
                capacity -= own[i] != HOLD
                own[i] *= capacity >= 0


@lean
def _readable(seen: Array, starts: Array) -> bool:
    """Whether compiled code can index its tables by these. A wrapper may blur the estimates."""
    at, fine = starts[0], True
    for b in range(len(seen)):
        estimates, spreads = seen[b, at.estimate : at.spread], seen[b, at.spread :]
        for i in range(len(estimates)):
            fine &= math.isnan(estimates[i]) or abs(estimates[i]) + abs(spreads[i]) < 1000
        counts = seen[b, at.repairs_left :]
        for k in range(len(counts)):
            fine &= (counts[k] >= 0) & (counts[k] <= 1)
    return fine
