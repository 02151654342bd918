"""What observations and a plant's tables say about a batch of its episodes.

Each asset with an RUL has the Kalman filter that a fleet's component has. In a group whose lives
are correlated, what a member shows of its luck is passed on to the others, by linear regression.
"""

import copy
import math
from typing import Self

import numpy as np

from mendgym.beliefs import kalman
from mendgym.beliefs.condition import Condition
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, formula, inner, lean, record
from mendgym.envs.plant_layout import COMPONENT, PlantLayout
from mendgym.errors import InputError
from mendgym.problem.chance import normal_quantile
from mendgym.problem.costs import INSPECT, REPAIR, REPLACE, outage_days
from mendgym.problem.plant import Plant
from mendgym.problem.recovery import expected_recovery
from mendgym.problem.site import Site, site_of
from mendgym.problem.stock import free_spares
from mendgym.problem.wear import AGE_ONLY, life_scatter, outlasts_age, wear_variance

# `luck` is the mean of the part's standard normal luck, given what it has shown itself, and `told`
# what its group adds to that. `luck_days` is the covariance of that luck with the RUL.
# `action` and `slot` are for a solver to write its choice in.
ASSET_BELIEF = record(
    [*kalman.FLOATS, "age", "first_age", "luck", "told", "luck_days", "days_unread"],
    [*kalman.COUNTS, "replacements", "back_on", "days_out", "action", "slot"],
)
STORE = record([], ["stock", "on_order", "free"])

_ROW, _WIDTH = COMPONENT.dtype, COMPONENT.size
_GENERATIONS = 16  # of parts, of which a group keeps news
_HAZARD_PER_LUCK = 0.8  # the slope of the log hazard of a normal, at its median


class PlantBelief:
    """After `update`, `components` (B, N) holds `ASSET_BELIEF` records and `stores` (B, K) `STORE`.

    `arriving` (B, K, T + 1) is the deliveries by step, and `open` (B, rooms) which of today's
    slots are not cancelled. `site` counts money in units of the mean replacement cost.
    """

    def __init__(self, plant: Plant, n_episodes: int) -> None:
        self.plant, self.site = plant, site_of(plant, in_units=True)
        self.layout = PlantLayout.of([self.site])
        self.step = -1
        self.components = np.zeros((n_episodes, len(plant.assets)), ASSET_BELIEF)
        self.stores = np.zeros((n_episodes, len(plant.spares)), STORE)
        self.arriving = np.tile(self.site.supply["arriving"], (n_episodes, 1, 1))
        self.news = np.zeros((n_episodes, len(plant.groups), _GENERATIONS))
        self.open = np.zeros((n_episodes, self.layout.rooms), bool)

    @property
    def has_slots(self) -> bool:
        """Whether the calendar has a slot in the present step."""
        first = self.site.steps["first_slot"]
        return bool(first[self.step + 1] > first[self.step])

    def update(self, observations: np.ndarray) -> None:
        """Take in the next step's flat observations."""
        shape = (len(self.components), self.layout.size)
        if observations.shape != shape:
            raise InputError(f"observations: expected shape {shape}, got {observations.shape}")
        if self.step + 2 >= len(self.site.steps):
            raise InputError("the episodes have ended; reset the policy before the next ones")
        self.step += 1
        seen = np.ascontiguousarray(observations, np.float32)
        known = (self.components, self.stores, self.arriving, self.news, self.open)
        if not _update(tuple(self.site), self.step, self.layout.starts, seen, *known):
            raise InputError(
                "observations: must be as the environment gives them. Remove any wrapper that "
                "normalises or rescales them."
            )

    def copy(self, rows: Rows = ALL) -> Self:
        """A belief about these episodes that goes its own way from here."""
        twin, numbers = copy.copy(self), np.arange(len(self.open))[rows]
        for name in ("components", "stores", "arriving", "news", "open"):
            setattr(twin, name, getattr(self, name).take(numbers, axis=0))
        return twin


@formula
def condition_of(asset: Record, c: Record) -> Condition:
    """The belief as solvers see it."""
    if asset.kind == AGE_ONLY:
        hazard = math.exp(-_HAZARD_PER_LUCK * c.told) if c.told else 1.0
        return Condition(c.age, 0.0, asset.life, np.int64(c.repairs), hazard)
    return Condition(c.r, c.rr, c.l, np.int64(c.repairs), 1.0)


@inner
def _begin(asset: Record, c: Record) -> None:
    c.nominal, c.age, c.first_age, c.repairs = asset.life, asset.age, asset.age, asset.repairs
    c.l, c.ll = asset.life, life_scatter(asset, asset.life) ** 2
    # The first estimate is the RUL plus its error, and is all that is known of either.
    c.r, c.rr, c.re, c.ee = asset.rul_mean, asset.rul_std**2, -asset.rul_std, 1.0
    c.estimate, c.spread, c.failed, c.unmeasured = asset.rul_mean, asset.rul_std, asset.failed, -1
    c.since_service = asset.age if asset.kind == AGE_ONLY else max(0.0, asset.life - c.r)
    c.luck_days = 1.0 if asset.kind == AGE_ONLY else asset.rul_std


@inner
def _take_job(asset: Record, c: Record, action: int) -> None:
    c.days_out = outage_days(asset, action)
    if action == REPLACE:
        c.replacements, c.failed, c.luck, c.told, c.first_age = c.replacements + 1, 0, 0.0, 0.0, 0.0
        c.luck_days = 1.0 if asset.kind == AGE_ONLY else life_scatter(asset, asset.life)
    elif asset.kind == AGE_ONLY:  # a repair starts a life whose luck is its own
        c.luck_days = c.told = 0.0
    elif not c.replacements:  # the first part's luck is in its RUL, and not in its life
        c.luck_days *= 1 - expected_recovery(asset, c.repairs)[0]
    kalman.take_job(asset, c, action)


@inner
def _own_luck(asset: Record, c: Record, before: float, variance: float, fails: bool) -> float:
    """The part's luck after today's news, given the mean and variance of its RUL before that."""
    if asset.kind == AGE_ONLY:
        lasts = min(max(outlasts_age(asset, c.first_age, c.age - c.first_age), 1e-9), 1 - 1e-9)
        z = normal_quantile(1 - lasts)
        return z if fails else math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / lasts
    moved, left = (-before, 0.0) if fails else (c.r - before, c.rr)
    luck = c.luck + c.luck_days / max(variance, 1e-12) * moved
    c.luck_days *= left / max(variance, 1e-12)
    return min(max(luck, -4.0), 4.0)


@formula
def _shares_luck(asset: Record, c: Record) -> bool:
    return asset.correlation > 0 and c.luck_days > 0 and c.replacements < _GENERATIONS


@formula
def _follow(site: Site, step: int, asset: Record, c: Record, row: Record, news: Array) -> None:
    days = site.steps[step].day - site.steps[step - 1].day
    action = round(row.last_action * INSPECT)
    if action in (REPAIR, REPLACE):
        _take_job(asset, c, action)
    out = min(days, c.days_out)
    c.days_out -= out
    c.back_on = site.steps[step].day + round(row.outage * site.rules[0].horizon)
    if c.failed:
        return
    c.failed, c.age = row.failed > 0, row.age * asset.life
    c.days_unread = 0.0 if row.fresh else c.days_unread + days
    kalman.take_wear(asset, c, days, days - out, wear_variance(asset, days - out))
    before, variance = c.r, c.rr
    if asset.kind != AGE_ONLY:
        estimate = row.estimate * asset.life if row.fresh else math.nan
        kalman.take_reading(asset, c, estimate, asset.rul_std)
    if _shares_luck(asset, c):
        luck = _own_luck(asset, c, before, variance, c.failed > 0)
        news[asset.group, c.replacements] += luck - c.luck
        c.luck = luck


@formula
def _hear(site: Site, asset: Record, c: Record, news: Array) -> None:
    """Take in what the rest of the group has shown of the parts of the same generation."""
    others = site.groups[asset.group].size - 1
    slope = asset.correlation / (1 + asset.correlation * max(0, others - 1))
    told = min(max(slope * (news[asset.group, c.replacements] - c.luck), -3.0), 3.0)
    c.r += (told - c.told) * c.luck_days
    c.told = told


@lean
def _update(
    arrays: tuple,
    step: int,
    starts: Array,
    seen: Array,
    components: Array,
    stores: Array,
    arriving: Array,
    news: Array,
    is_open: Array,
) -> bool:
    """Returns whether the observations are in range. Compiled code indexes tables by them."""
    site, at = borrow(Site(*arrays)), starts[0]
    for b, out in enumerate(seen):
        rows = out[: components.shape[1] * _WIDTH].view(_ROW)
        for i, asset in enumerate(site.assets):
            c, row = components[b, i], rows[i]
            if not (0 <= row.last_action <= 1 and row.estimate >= 0 and row.age >= 0 <= row.outage):
                return False
            if step:
                _follow(site, step, asset, c, row, news[b])
            else:
                _begin(asset, c)
                kalman.take_reading(asset, c, math.nan, 0.0)
        for i, asset in enumerate(site.assets):
            if _shares_luck(asset, components[b, i]):
                _hear(site, asset, components[b, i], news[b])
        for k in range(np.uint64(stores.shape[1])):
            store = stores[b, k]
            store.stock, store.on_order = out[at.stock + k], out[at.on_order + k]
            if step:
                arriving[b, k, site.supply[k, step - 1].arrival] += int(out[at.ordered + k])
            store.free = free_spares(site, np.int64(k), step, store.stock, arriving[b, k])
        for k in range(np.uint64(is_open.shape[1])):
            is_open[b, k] = out[at.slot_open + k] > 0
    return True
