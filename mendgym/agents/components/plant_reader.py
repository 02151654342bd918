"""The reader of plants: from observations to inputs, and from choices to actions that fit."""

from typing import Any

import numpy as np

from mendgym.agents.components import plant_inputs
from mendgym.agents.components.reader import CHOICES, CLOSED, OPEN, ComponentReader, Inputs
from mendgym.agents.ppo.policy import Reading
from mendgym.beliefs.plant import PlantBelief
from mendgym.compiling import Array, compiled
from mendgym.errors import InputError
from mendgym.problem import places
from mendgym.problem.costs import HOLD, REPAIR, REPLACE
from mendgym.problem.plant import Plant
from mendgym.problem.site import NONE, Site, site_of
from mendgym.problem.terminal_value import opening_worth
from mendgym.solvers.plant.rules import next_fits


class PlantReader(ComponentReader):
    """The first step, and each one with an open slot, is a decision.

    An order's choice is one of four `levels` (K, 4), from 0 up. It brings what is in stock and on
    order, minus today's jobs and the assets that are down, up to that level.
    """

    OWN, CONTEXT = plant_inputs.OWN, plant_inputs.CONTEXT
    SHARED, PART = plant_inputs.SHARED, plant_inputs.PART

    def __init__(self, plant: Plant, n_envs: int) -> None:
        self.belief = PlantBelief(plant, n_envs)
        site = self.belief.site
        self.unit = site_of(plant).rules[0]["money_unit"]
        self.next_fits = next_fits(site)
        assets = site.assets
        rates = np.bincount(assets["part"] + 1, 1 / assets["life"], len(site.spares) + 1)[1:]
        used = np.floor(rates * site.spares["lead_days"]).astype(np.int64)  # in one lead time
        self.levels = np.column_stack([0 * used, used + 1, used + 2 + used // 2, 2 * used + 4])
        self.first_worths = np.zeros(len(assets))

    def read(self, observations: Any, masks: np.ndarray | None, starts: np.ndarray) -> Reading:
        """Take in a step. In training, the step after the last holds no decision."""
        belief, site = self.belief, self.belief.site
        n, k, rows = len(site.assets), len(site.spares), np.arange(0)
        flat, width = np.ravel(masks), int(belief.layout.heads.sum())  # type: ignore[arg-type]
        if flat.size != len(starts) * width:
            raise InputError(
                f"masks: expected shape {(len(starts), width)}, got {flat.size} values"
            )
        if belief.step < 0 or not starts.all():
            self.take_in(observations)
            rows = np.flatnonzero(belief.open.any(axis=1) | (belief.step == 0))
        inputs, legal = self.blank(len(rows), n, k), np.zeros((len(rows), 1 + n + k, CHOICES), bool)
        if not len(rows):
            return Reading(rows, inputs, legal)
        legal[:, 1 : 1 + n] = belief.layout.job_masks(flat.reshape(-1, width))[rows]
        legal[:, 0, OPEN], legal[:, 0, CLOSED] = True, legal[:, 1 : 1 + n, REPAIR:].any(axis=(1, 2))
        legal[:, 1 + n :, 0] = True
        arrives = site.supply["arrival"][:, belief.step] < len(site.steps) - 1
        legal[:, 1 + n :, 1:] = arrives[:, None]
        self.order = np.argsort(-self.describe(rows, inputs), axis=1, kind="stable")
        inputs.context[..., self.CONTEXT["legal"]] = legal[:, 1 : 1 + n, REPAIR:]
        inputs.context[..., self.CONTEXT["rank"]] = 1 / (1 + self.order.argsort())
        assets = site.assets
        inputs.links[:] = assets["group"] + 1, assets["part"] + 1, assets["type_number"]
        return Reading(rows, inputs, legal)

    def take_in(self, observations: np.ndarray) -> None:
        """Follow the episodes through a step."""
        self.belief.update(observations)

    def describe(self, rows: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Fill the inputs of these episodes, and return each asset's urgency."""
        belief, site, n = self.belief, self.belief.site, len(self.first_worths)
        urgency = np.empty((len(rows), n))
        named = (
            self.OWN.named(inputs.own),
            self.SHARED.named(inputs.shared),
            self.PART.named(inputs.parts),
        )
        to = (*named, inputs.guesses, inputs.scales, urgency)
        plant_inputs.describe(belief, waits_at(site, self.next_fits, belief.step), rows, to)
        if belief.step == 0 and site.rules[0]["end_value"]:  # which the last step charges
            self.first_worths = opening_worth(
                inputs.guesses[0, :n] + site.assets["daily_cost"] * belief.plant.horizon
            )
        inputs.guesses[:, :n] -= self.first_worths
        return urgency

    def actions(self, reading: Reading, choices: np.ndarray) -> np.ndarray:
        """The orders, and the jobs that fit. The most urgent go first, whatever the weights."""
        belief = self.belief
        actions = np.zeros((len(belief.components), len(belief.layout.heads)), np.int64)
        asked, order = np.zeros_like(actions), np.zeros(belief.components.shape, np.int64)
        if len(reading.rows):
            n = belief.layout.n_assets
            asked[reading.rows], order[reading.rows] = choices[:, 1:], self.order
            asked[reading.rows, :n] *= choices[:, :1]
        if len(reading.rows) or belief.has_slots:  # pins are kept even in a cancelled slot
            known = belief.components, belief.stores, belief.open
            _grant(belief.site.arrays, belief.step, known, asked, order, self.levels, actions)
        else:
            belief.components["action"] = HOLD
        return actions

    def credit(self, env: Any, rewards: np.ndarray) -> np.ndarray:
        """Each asset's and each part's share of the reward."""
        return env.shares / self.unit


def waits_at(site: Site, fits: np.ndarray, step: int) -> np.ndarray:
    """The `waits` of `plant_inputs.describe`, from the site's `next_fits`."""
    days, (repair, replacement) = site.steps["day"], fits[step].T
    then = np.minimum(np.searchsorted(days, replacement), len(fits) - 1)
    later = fits[then, np.arange(len(then)), REPLACE - REPAIR]
    return np.column_stack([repair, replacement, later]) - days[step]


@compiled
def _grant(
    arrays: tuple,
    step: int,
    known: tuple,
    asked: Array,
    order: Array,
    levels: Array,
    actions: Array,
) -> None:
    site, (all_beliefs, all_stores, is_open) = Site(*arrays), known
    rooms, n = np.zeros(is_open.shape[1], places.ROOM), len(site.assets)
    slots = places.slots_of(site, step)
    for b, action in enumerate(actions):
        beliefs, stores = all_beliefs[b], all_stores[b]
        free = stores["free"].astype(np.int64)
        for k, room in enumerate(rooms):
            room.open = is_open[b, k]
        for belief in beliefs:
            belief.action = HOLD
        places.seat(site, step, beliefs, rooms, free.copy())  # the pins
        left = free.copy()
        for i in order[b]:
            asset, job = site.assets[i], asked[b, i]
            takes_spare = job == REPLACE and asset.part != NONE
            lacks_spare = takes_spare and left[asset.part] <= 0
            is_wanted = job != HOLD and beliefs[i].action == HOLD and not lacks_spare
            failed = beliefs[i].failed
            slot = places.find_room(asset, failed, job, slots, rooms) if is_wanted else NONE
            if slot != NONE:
                beliefs[i].action, rooms[slots[slot].visit].paid = job, 1
                places.take_room(asset, job, rooms[slot])
                if takes_spare:
                    left[asset.part] -= 1
        places.seat(site, step, beliefs, rooms, free)  # the workshop packs them in its own order
        for k, store in enumerate(stores):
            action[n + k] = levels[k, asked[b, n + k]] - store.stock - store.on_order
        for i, asset in enumerate(site.assets):
            action[i] = beliefs[i].action
            if asset.part != NONE and (action[i] == REPLACE or beliefs[i].failed > 0):
                action[n + asset.part] += 1
        for k, spare in enumerate(site.spares):
            is_in_time = site.supply[k, step].arrival < len(site.steps) - 1
            action[n + k] = min(max(0, action[n + k]), spare.most_ordered) * is_in_time
