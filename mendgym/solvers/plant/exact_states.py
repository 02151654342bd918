"""The states that each asset and each shelf of a tiny plant can reach, step by step.

The joint state is their product, so each is one axis of the exact solver's arrays.
"""

import itertools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from mendgym.envs.state import PLANT_PART
from mendgym.laws.recovery import expected_recovery, repaired_age
from mendgym.laws.weibull import outlasts_age
from mendgym.problem import places, stock
from mendgym.problem.costs import HOLD, REPAIR, REPLACE, breakdown_cost, outage_days
from mendgym.problem.site import NONE, Site

# A job, the day of its slot, and whether the asset is down. That is None where all slots are alike.
Move = tuple[int, int, int | None]
STAY: Move = (HOLD, 0, None)


class Condition(NamedTuple):
    """All that matters of an age-only asset. The fields are those of the simulator's part."""

    age: float
    repairs: int
    failed: int
    days_out: int
    back_on: int

    def as_part(self) -> np.void:
        """The record that the laws read."""
        part = np.zeros(1, PLANT_PART)[0]
        for name, value in self._asdict().items():
            part[name] = value
        return part


class Shelf(NamedTuple):
    """A part's stock, and the step and the quantity of each order that the policy awaits."""

    stock: int
    orders: tuple[tuple[int, int], ...]


class _Numbering(dict):
    """Gives each new state the next number."""

    def __missing__(self, state: Hashable) -> int:
        self[state] = len(self)
        return self[state]


def slots_in(site: Site, step: int) -> np.ndarray:
    """The slots of a step."""
    return site.slots[slice(*site.steps["first_slot"][step : step + 2])]


def pinned_job(site: Site, i: int, step: int) -> int:
    """The job that asset `i` is pinned to in this step, or `HOLD`."""
    pin = places.pin_of(site, site.assets[i], step) if site.assets["pins"][i] else NONE
    return HOLD if pin == NONE else int(site.pins["action"][pin])


class AssetStep:
    """One asset's way through a step: from `states`, by a job, and by wear, to `later`.

    `after[move]` numbers each state's condition after the job, or is `NONE` if it is not allowed.
    The other arrays go by that number.
    """

    def __init__(self, site: Site, i: int, step: int, states: list[Condition]) -> None:
        self.states, self._asset = states, site.assets[i]
        self._prices = site.assets.view(np.recarray)[i]  # the same, with its fields as attributes
        self._outages = {job: int(outage_days(self._prices, job)) for job in (REPAIR, REPLACE)}
        counts = {state.repairs for state in states}
        self._shares = {made: expected_recovery(self._asset, made)[0] for made in counts}
        self._today, self._tomorrow = site.steps["day"][step : step + 2].tolist()
        days = np.unique(slots_in(site, step)["day"]).tolist()
        is_alike = not (self._asset["shutdown_only"] or slots_in(site, step)["on_call"].any())
        moves = [STAY, *itertools.product((REPAIR, REPLACE), days, [None] if is_alike else [0, 1])]
        allowed = self._allowed(site, i, step) if days else [(HOLD,)] * len(states)
        served, self.after = _Numbering(), {}
        for move in moves:
            after = [
                served[self._served(state, *move[:2])]
                if move[0] in jobs and move[2] in (None, state.failed)
                else NONE
                for state, jobs in zip(states, allowed, strict=True)
            ]
            if max(after) != NONE:
                self.after[move] = np.array(after)
        self._wear(list(served))

    def _allowed(self, site: Site, i: int, step: int) -> list[tuple[int, ...]]:
        asset, pinned, known = site.assets[i], pinned_job(site, i, step), dict[tuple, tuple]()
        for state in self.states:
            if state[1:] not in known:  # the age allows and forbids nothing
                part = state.as_part()
                asked = (j for j in (REPAIR, REPLACE) if places.may_ask(site, asset, part, j, step))
                is_pinned = pinned != HOLD and places.can_take(self._prices, state, pinned)
                known[state[1:]] = (pinned,) if is_pinned else (HOLD, *asked)
        return [known[state[1:]] for state in self.states]

    def _served(self, state: Condition, job: int, day: int) -> Condition:
        if job == HOLD:
            return state
        out = self._outages[job]
        if job == REPLACE:
            return Condition(0.0, 0, 0, out, day + out)
        age = float(repaired_age(state.age, self._shares[state.repairs]))
        return Condition(round(age, 9), state.repairs + 1, 0, out, day + out)

    def _wear(self, served: list[Condition]) -> None:
        days, later = self._tomorrow - self._today, _Numbering()
        works, self.lasts = np.zeros((len(served), days)), np.zeros(len(served))
        ends = []
        for k, (age, repairs, failed, out, back_on) in enumerate(served):
            first, back_on = min(days, out), max(back_on, self._tomorrow)
            down = up = later[Condition(0.0, 0, 1, 0, back_on)]
            if not failed:
                chances = outlasts_age(self._prices, age, 1.0 + np.arange(days - first))
                *works[k, first:], self.lasts[k] = np.append(1.0, chances).tolist()
                up = later[
                    Condition(round(age + days - first, 9), repairs, 0, out - first, back_on)
                ]
            ends.append((up, down))
        failures = (1 - self.lasts) * [not state.failed for state in served]
        self.down = 1 - works  # the chance of being down on each day
        self.cost = breakdown_cost(self._prices, failures, self.down.sum(axis=1))
        self.if_up, self.if_down = np.array(ends).T
        self.later: list[Any] = list(later)


class ShelfStep:
    """One shelf's way through a step: from `states`, by use, and by an order, to `later`.

    `after[n]` numbers each state's shelf after n are taken, or is `NONE` if they are not there.
    `ordered` and `cost` go by the quantity and that number. No order raises what is in hand above
    `most`, apart from what pins need.
    """

    def __init__(self, site: Site, k: int, step: int, states: list[Shelf], most: int) -> None:
        self.states, self._site, self._part, self._step = states, site, k, step
        supply, spare = site.supply[k], site.spares.view(np.recarray)[k]
        users = int(np.sum(site.assets["part"] == k)) if len(slots_in(site, step)) else 0
        pinned, left = int(supply["pinned"][step]), _Numbering()
        free = [self._ask(stock.free_spares, s) if spare.pinned else s.stock for s in states]
        self.after = [
            np.array([
                left[Shelf(state.stock - n, state.orders)] if pinned <= n <= pinned + own else NONE
                for state, own in zip(states, free, strict=True)
            ])
            for n in range(users + 1)
        ]  # fmt: skip
        arrival, later = int(supply["arrival"][step]), _Numbering()
        soon = supply[step + 1 : arrival + 1]
        most += int(soon["pinned"].sum() - soon["arriving"][: len(supply) - step - 2].sum())
        most = max(most, 1) if arrival == len(supply) - 1 else most  # for the end value
        largest = int(spare.largest_order) if _is_last_call(site, k, step) else 0
        needs = [self._ask(stock.least_order, s) if spare.pinned else 0 for s in left]
        self.ordered = np.full((1 + max(largest, *needs), len(left)), NONE)
        for number, (shelf, need) in enumerate(zip(left, needs, strict=True)):
            room = most - shelf.stock - sum(quantity for _, quantity in shelf.orders)
            for quantity in range(need, 1 + max(need, min(room, largest))):
                orders = (*shelf.orders, (arrival, quantity)) if quantity else shelf.orders
                self.ordered[quantity, number] = later[self._next_morning(shelf.stock, orders)]
        self.ordered = self.ordered[: 1 + np.nonzero(self.ordered != NONE)[0].max()]
        held = np.array([shelf.stock for shelf in left]) * np.diff(site.steps["day"])[step]
        self.cost = stock.stock_cost(spare, np.arange(len(self.ordered))[:, None] > 0, held)
        self.later: list[Any] = list(later)

    def _ask(self, law: Any, shelf: Shelf) -> int:
        arriving = self._site.supply["arriving"][self._part].copy()
        for step, quantity in shelf.orders:
            arriving[step] += quantity
        return int(law(self._site, self._part, self._step, shelf.stock, arriving))

    def _next_morning(self, held: int, orders: tuple[tuple[int, int], ...]) -> Shelf:
        step, due = self._step + 1, self._site.supply["arriving"][self._part]
        if step == len(due) - 1:  # nothing arrives at the horizon
            return Shelf(held, orders)
        arrived = int(due[step]) + sum(quantity for when, quantity in orders if when == step)
        return Shelf(held + arrived, tuple(order for order in orders if order[0] > step))


def _is_last_call(site: Site, k: int, step: int) -> bool:
    """Whether the next step's order would miss something. Otherwise, waiting is never dearer."""
    first, end = site.supply["arrival"][k, step : step + 2]
    last, first_slots = len(site.steps) - 2, site.steps["first_slot"]
    is_valued = site.rules["end_value"][0] and (step == last or first <= last < end)
    return bool(first_slots[first] < first_slots[end] or is_valued)


def first_states(site: Site) -> tuple[list[list[Condition]], list[list[Shelf]]]:
    """The only state of each asset and of each shelf on the first morning."""
    rows = site.assets[["age", "repairs", "failed"]].tolist()
    shelves = [[Shelf(held, ())] for held in site.supply["arriving"][:, 0].tolist()]
    return [[Condition(age, made, failed, 0, 0)] for age, made, failed in rows], shelves
