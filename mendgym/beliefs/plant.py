"""What observations and a plant's tables say about a batch of its episodes.

The workshop's side is read here: jobs, outages, stock and slots. Each asset's law does the rest.
"""

import copy
import math
from typing import Self

import numpy as np

from mendgym.beliefs.fleet import ALL, Rows
from mendgym.borrowing import borrow
from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.envs.plant_layout import COMPONENT, PlantLayout
from mendgym.errors import InputError
from mendgym.laws.cohorts import Beliefs
from mendgym.problem.costs import INSPECT, REPAIR, REPLACE, outage_days
from mendgym.problem.modes import modes_of
from mendgym.problem.plant import Plant
from mendgym.problem.site import Site, site_of
from mendgym.problem.stock import free_spares

STORE = record([], ["stock", "on_order", "free"])

_ROW, _WIDTH = COMPONENT.dtype, COMPONENT.size
_BY_EPISODE = ("stores", "arriving", "open")


class PlantBelief:
    """After `update`, `components` (B, N) holds `BELIEF` records and `stores` (B, K) `STORE`.

    A solver writes its choice into a component's `action` and `slot`. `assets` looks ahead.
    `arriving` (B, K, T + 1) is the deliveries by step, and `open` (B, rooms) which of today's
    slots are not cancelled. `site` counts money in units of the mean replacement cost.
    Unless it `follows_laws`, it keeps only the facts, and no RUL.
    """

    def __init__(self, plant: Plant, n_episodes: int) -> None:
        self.plant, self.site = plant, site_of(plant, in_units=True)
        self.layout = PlantLayout.of([self.site])
        self.step, self.follows_laws = -1, True
        self.assets = Beliefs(self.site.assets, self.site.laws, n_episodes)
        self.stores = np.zeros((n_episodes, len(plant.spares)), STORE)
        self.arriving = np.tile(self.site.supply["arriving"], (n_episodes, 1, 1))
        self.open = np.zeros((n_episodes, self.layout.rooms), bool)

    @property
    def components(self) -> np.ndarray:
        """What is believed of each asset."""
        return self.assets.records

    @property
    def has_slots(self) -> bool:
        """Whether the present step is a stage: one at which work is planned."""
        return bool(self.site.steps["is_stage"][self.step])

    @property
    def breakdowns(self) -> np.ndarray:
        """The episodes in which an asset is down while the present step has an open slot."""
        if not (is_open := self.open.any(axis=1)).any():
            return np.zeros(0, int)
        return np.flatnonzero(is_open & self.components["failed"].any(axis=1))

    def update(self, observations: np.ndarray) -> None:
        """Take in the next step's flat observations."""
        shape = (len(self.components), self.layout.size)
        if observations.shape != shape:
            raise InputError(f"observations: expected shape {shape}, got {observations.shape}")
        if self.step + 2 >= len(self.site.steps):
            raise InputError("the episodes have ended; reset the policy before the next ones")
        self.step += 1
        seen = np.require(observations, np.float32, ["C", "W"])
        known = (self.components, self.stores, self.arriving, self.open)
        if not _update.on_trust(self.site.arrays, self.step, self.layout.starts, seen, *known):
            raise InputError(
                "observations: must be as the environment gives them. Remove any wrapper that "
                "normalises or rescales them."
            )
        if self.step and self.follows_laws:
            days = self.site.steps["day"]
            self.assets.follow(int(days[self.step] - days[self.step - 1]))

    def copy(self, rows: Rows = ALL) -> Self:
        """A belief about these episodes that goes its own way from here."""
        twin, numbers = copy.copy(self), np.arange(len(self.open))[rows]
        twin.assets = self.assets.take(numbers)
        for name in _BY_EPISODE:
            setattr(twin, name, getattr(self, name).take(numbers, axis=0))
        return twin


@inlined
def _take_news(asset: Record, c: Record, row: Record, days: int) -> None:
    job = c.last_job = round(row.last_action * INSPECT)
    if job == REPLACE:
        c.replacements, c.repairs, c.failed = c.replacements + 1, 0, 0
    if job in (REPAIR, REPLACE):
        c.repairs += job == REPAIR
        c.days_out, c.since_service = outage_days(asset, job), 0.0
    out = min(days, c.days_out)
    c.days_out, c.worked, c.has_news = c.days_out - out, days - out, not c.failed
    if c.has_news:
        c.failed, c.age, c.since_service = (
            row.failed > 0,
            row.age * asset.life,
            c.since_service + c.worked,
        )
        c.days_unread = 0.0 if row.fresh else c.days_unread + days
        c.reading = row.estimate * asset.life if row.fresh else math.nan


@lean
def _stop_together(assets: Array, beliefs: Array) -> None:
    """No mode has worked while another has kept the asset down."""
    for i in range(len(assets)):
        c = beliefs[i]
        for j in modes_of(assets[i]):
            worked = min(c.worked, beliefs[j].worked * beliefs[j].has_news)
            c.since_service -= (c.worked - worked) * c.has_news
            c.worked, c.days_out = worked, max(c.days_out, beliefs[j].days_out)


@lean
def _update(
    arrays: tuple,
    step: int,
    starts: Array,
    seen: Array,
    components: Array,
    stores: Array,
    arriving: Array,
    is_open: Array,
) -> bool:
    """Returns whether the observations are in range. Compiled code indexes tables by them."""
    site, at = borrow(Site(*arrays)), starts[0]
    assets, today, horizon = site.assets, site.steps[step].day, site.rules[0].horizon
    days = today - site.steps[max(0, step - 1)].day
    for b in range(len(seen)):
        out = seen[b]
        rows = out[: len(assets) * _WIDTH].view(_ROW)
        for i in range(np.uint64(len(assets))):
            c, row = components[b, i], rows[i]
            if not (0 <= row.last_action <= 1 and row.estimate >= 0 and row.age >= 0 <= row.outage):
                return False
            if step:
                _take_news(assets[i], c, row, days)
                c.back_on = today + round(row.outage * horizon)
        if step and site.rules[0].has_modes:
            _stop_together(assets, components[b])
        for k in range(np.uint64(stores.shape[1])):
            store = stores[b, k]
            store.stock, store.on_order = out[at.stock + k], out[at.on_order + k]
            if step:
                arriving[b, k, site.supply[k, step - 1].arrival] += int(out[at.ordered + k])
            store.free = free_spares(site, np.int64(k), step, store.stock, arriving[b, k])
        for k in range(np.uint64(is_open.shape[1])):
            is_open[b, k] = out[at.slot_open + k] > 0
    return True
