"""The least expected cost of a tiny plant, by backward induction over its joint state.

An array of values has an axis for each asset, and then one for each shelf.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mendgym.envs.plant_layout import COMPONENT, PlantLayout
from mendgym.envs.state import PLANT_PART
from mendgym.errors import InputError
from mendgym.laws.built_in import WEIBULL, other_laws
from mendgym.problem import places, terminal_value
from mendgym.problem.costs import HOLD, REPLACE, job_cost
from mendgym.problem.groups import group_cost, spare_members
from mendgym.problem.plant import Plant
from mendgym.problem.plant.steps import step_days
from mendgym.problem.site import NONE, Site, fixed_cost, site_of
from mendgym.solvers.plant.exact_states import (
    STAY,
    AssetStep,
    Move,
    ShelfStep,
    first_states,
    slots_in,
)

MOST_ASSETS, MOST_CANCELLED = 4, 4
MOST_STATES = 100_000_000  # summed over the steps
_MOST_AT_ONCE = 10_000_000
_MOST_ON_AN_AXIS, _MOST_LISTED = 3_000, 200_000  # these are listed one by one, which is slow
_SETTLED = 1e-6


class _Option(NamedTuple):
    """Jobs that fit into a step's slots together."""

    moves: tuple[Move, ...]
    cost: float
    taken: tuple[int, ...]  # from each shelf


class _Stage:
    """A step's states, and once it is solved, its best decisions."""

    def __init__(self, assets: list[AssetStep], shelves: list[ShelfStep], slots: np.ndarray):
        self.assets, self.shelves, self.slots = assets, shelves, slots
        self.doubtful = np.flatnonzero(slots["cancel_chance"] > 0)
        self.axes: list[AssetStep | ShelfStep] = [*assets, *shelves]
        # For each way in which slots are cancelled: the options, and each state's best.
        self.choices: dict[tuple[bool, ...], tuple[list[_Option], np.ndarray]] = {}
        self.orders: list[np.ndarray] = []

    def after(self, option: _Option) -> list[np.ndarray]:
        """For each axis, where the option leads from each state."""
        served = (own.after[move] for own, move in zip(self.assets, option.moves, strict=True))
        return [*served, *(own.after[n] for own, n in zip(self.shelves, option.taken, strict=True))]


class ExactPolicy:
    """The best policy for a tiny plant of age-only assets. `cost` is its expected cost.

    It follows the state by its own actions, so each of them must be carried out.
    """

    name = "exact"

    def __init__(self, plant: Plant) -> None:
        _refuse_features(plant)
        self.plant, site = plant, site_of(plant)._replace(laws=None)
        self._layout = PlantLayout.of([site])
        self.cost, self._stages = _solve(site)
        self.settings: dict[str, Any] = {}

    def reset(self, plant: Plant, n_episodes: int) -> None:
        """Get ready for these episodes."""
        if plant != self.plant:
            raise InputError("the exact policy was solved for another plant. Solve this one too.")
        self._step = 0
        self._states = np.zeros((len(self._layout.heads), n_episodes), np.int64)

    def act(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Each asset's job and each part's order, (B, N + K)."""
        seen, states, n = self._layout.split(observations), self._states, self._layout.n_assets
        for i, own in enumerate(self._stages[self._step - 1].assets if self._step else ()):
            failed = seen["components"][:, i, COMPONENT["failed"]] > 0
            states[i] = np.where(failed, own.if_down[states[i]], own.if_up[states[i]])
        stage, actions = self._stages[self._step], np.zeros(states.shape[::-1], np.int64)
        cancelled = seen["shared"][:, self._layout.shared["slot_open"]][:, stage.doubtful] == 0
        for pattern, (options, best) in stage.choices.items():
            rows = np.flatnonzero((cancelled == pattern).all(axis=1))
            chosen = best[tuple(states[:, rows])]
            for number in np.unique(chosen):
                own_rows, option = rows[chosen == number], options[number]
                actions[own_rows, :n] = [job for job, *_ in option.moves]
                for axis, after in enumerate(stage.after(option)):
                    states[axis, own_rows] = after[states[axis, own_rows]]
        for k, shelf in enumerate(stage.shelves):
            actions[:, n + k] = stage.orders[k][tuple(states)]
            states[n + k] = shelf.ordered[actions[:, n + k], states[n + k]]
        self._step += 1
        return np.minimum(actions, self._layout.highest)  # the simulator adds what pins need


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"the exact solver cannot take this plant: {reason}.")


def _refuse_features(plant: Plant) -> None:
    assets, reasons = plant.assets, []
    if len(assets) > MOST_ASSETS:
        reasons.append(f"it has {len(assets):,} assets, and the limit is {MOST_ASSETS}")
    if step_days(plant) > 1 and any(slot.only for slot in plant.slots):
        reasons.append("it has a crew on call and steps of several days (set step_days to 1)")
    members, wholes = [asset.group for asset in assets], [asset.component for asset in assets]
    named = {
        **{
            f"the law {name} (give an age and a Weibull life)": [
                asset.component for asset in assets if type(asset.degradation).__name__ == name
            ]
            for name in other_laws((asset.degradation for asset in assets), [WEIBULL])
        },
        "repairs with a random recovery (set recovery_std or max_repairs to 0)": [
            asset.component for asset in assets if asset.max_repairs and asset.recovery_std
        ],
        "several modes": [own.component for own in assets if wholes.count(own.component) > 1],
        "a life_doubt (leave it empty)": [asset.component for asset in assets if asset.life_doubt],
        "failures that are mended": [asset.component for asset in assets if asset.mended],
        "a correlation (set it to 0)": [
            own.group for own in plant.groups if own.correlation and members.count(own.group) > 1
        ],
    }
    reasons += [f"{names[0]!r} has {what}" for what, names in named.items() if names]
    if reasons:
        _refuse("; ".join(reasons))


def _solve(site: Site) -> tuple[float, list[_Stage]]:
    """Allow ever more spares in hand, until more of them save nothing."""
    users = np.array([np.sum(site.assets["part"] == k) for k in range(len(site.spares))], int)
    # Larger batches save by leaps, so where orders cost money, start with room for the largest.
    most = np.where(site.spares["order_cost"] > 0, site.spares["largest_order"], users)
    stages = _list_states(site, most + users)  # the larger first, to refuse before any solving
    before = _induct(site, _list_states(site, most)) if users.any() else None
    while True:
        cost, most = _induct(site, stages), most + users
        if before is None or before - cost <= _SETTLED * abs(cost):
            return cost, stages
        before, stages = cost, _list_states(site, most + users)


def _list_states(site: Site, most: np.ndarray) -> list[_Stage]:
    conditions, shelves = first_states(site)
    stages, joint, listed = [], 0, 0
    for step in range(len(site.steps) - 1):
        stage = _Stage(
            [AssetStep(site, i, step, own) for i, own in enumerate(conditions)],
            [ShelfStep(site, k, step, own, int(most[k])) for k, own in enumerate(shelves)],
            slots_in(site, step),
        )
        if len(stage.doubtful) > MOST_CANCELLED:
            _refuse(f"more than {MOST_CANCELLED} slots of one step have a cancel_chance")
        conditions, shelves = [a.later for a in stage.assets], [s.later for s in stage.shelves]
        sizes = [len(own.later) for own in stage.axes]
        joint += math.prod(sizes) << len(stage.doubtful)
        listed += sum(sizes)
        is_too_wide = math.prod(sizes) > _MOST_AT_ONCE or max(sizes) > _MOST_ON_AN_AXIS
        if is_too_wide or joint > MOST_STATES or listed > _MOST_LISTED:
            _refuse(
                f"it has too many states by day {site.steps['day'][step]} of "
                f"{site.rules['horizon'][0]}. Shorten the horizon or the lead times, or use fewer "
                "assets, slots or repairs"
            )
        stages.append(stage)
    return stages


def _induct(site: Site, stages: list[_Stage]) -> float:
    """Fill in each stage's decisions, and return the least expected cost."""
    weights, ends = site.steps["weight"], [own.later for own in stages[-1].axes]
    values, first_worth = np.zeros([len(own) for own in ends]), 0.0
    if site.rules["end_value"][0]:
        values -= weights[-1] * _worth(site, len(stages), ends)
        first_worth = _worth(site, 0, [own.states for own in stages[0].axes]).item()
    for step, stage in reversed(list(enumerate(stages))):
        values = _before_wear(site, stage, values, weights[step])
        values = _before_orders(stage, values, weights[step])
        values = _before_jobs(site, step, stage, values)
    return values.item() + first_worth + fixed_cost(site)


def _along(axis: int, values: Any, like: np.ndarray) -> np.ndarray:
    """One value for each state of an axis, shaped to be added to `like`."""
    return np.reshape(values, [-1 if own == axis else 1 for own in range(like.ndim)])


def _worth(site: Site, step: int, states: Sequence[list]) -> np.ndarray:
    """What the assets and the spares are worth in each joint state."""
    total, n, waits = np.zeros([len(own) for own in states]), len(site.assets), {NONE: [0.0]}
    for k, spare in enumerate(site.spares.view(np.recarray)):
        due = site.supply["arriving"][k, min(step + 1, len(site.steps) - 1) :].sum()
        counts = [(held, int(due) + sum(q for _, q in own)) for held, own in states[n + k]]
        total += _along(
            n + k, [terminal_value.worth_of_spares(spare, sum(c)) for c in counts], total
        )
        waits[k] = [terminal_value.days_to_a_spare(spare, *count) for count in counts]
    for i, asset in enumerate(site.assets.view(np.recarray)):
        up = [
            terminal_value.worth_working(asset, site.worths[i], s.age, s.repairs)
            - terminal_value.outage_loss(asset, s.days_out)
            for s in states[i]
        ]
        down = [terminal_value.worth_down(asset, days) for days in waits[asset["part"]]]
        failed = _along(i, [state.failed for state in states[i]], total)
        own = np.where(failed, _along(n + asset["part"], down, total), _along(i, up, total))
        total += own if step else terminal_value.opening_worth(own)
    return total


def _before_wear(site: Site, stage: _Stage, values: np.ndarray, weight: float) -> np.ndarray:
    for i, own in enumerate(stage.assets):
        down, values = values.take(own.if_down, i), values.take(own.if_up, i)
        values -= down
        values *= _along(i, own.lasts, values)
        values += down
    cost = sum(_along(i, own.cost, values) for i, own in enumerate(stage.assets))
    for g, group in enumerate(site.groups.view(np.recarray)):
        members = np.flatnonzero(site.assets["group"] == g).tolist()
        for downs in itertools.product((False, True), repeat=len(members)):
            if sum(downs) <= spare_members(group):
                continue
            for day in range(stage.assets[0].down.shape[1]):
                chances = (_along(i, stage.assets[i].down[:, day], values) for i in members)
                own_chances = (p if is_down else 1 - p for p, is_down in zip(chances, downs))  # noqa: B905
                cost = cost + group_cost(group, 0, math.prod(own_chances))
    values += weight * cost
    return values


def _least(candidates: Iterator[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the least of the candidates, and the first that gives it."""
    least = next(candidates)
    best = np.broadcast_to(np.uint8(0), least.shape)
    for number, values in enumerate(candidates, 1):
        best = np.where(values < least, np.min_scalar_type(number).type(number), best)
        np.minimum(least, values, out=least)
    return least, best


def _reached(values: np.ndarray, leads: dict[int, np.ndarray], cost: Any) -> np.ndarray:
    """The cost plus the values to which these axes lead, or infinity where one leads nowhere."""
    for axis, after in leads.items():
        values = values.take(after, axis)
        values[(slice(None),) * axis + (after == NONE,)] = np.inf
    values += cost
    return values


def _before_orders(stage: _Stage, values: np.ndarray, weight: float) -> np.ndarray:
    for k, shelf in reversed(list(enumerate(stage.shelves))):
        axis = len(stage.assets) + k
        values, best = _least(
            _reached(values, {axis: after}, weight * _along(axis, cost, values))
            for after, cost in zip(shelf.ordered, shelf.cost, strict=True)
        )
        stage.orders.insert(0, best)
    return values


def _before_jobs(site: Site, step: int, stage: _Stage, values: np.ndarray) -> np.ndarray:
    expected, weight = np.zeros([len(own.states) for own in stage.axes]), site.steps["weight"][step]
    chances = stage.slots["cancel_chance"][stage.doubtful]
    for cancelled in itertools.product((False, True), repeat=len(chances)):
        options = list(_options(site, step, stage, cancelled))
        least, best = _least(
            _reached(values, dict(enumerate(stage.after(option))), weight * option.cost)
            for option in options
        )
        stage.choices[cancelled] = options, best
        expected += np.where(cancelled, chances, 1 - chances).prod() * least
    return expected


def _options(site: Site, step: int, stage: _Stage, cancelled: Sequence[bool]) -> Iterator[_Option]:
    """Each set of jobs that the simulator would seat, in states that allow each of them."""
    assets, slots = site.assets.view(np.recarray), stage.slots
    if not len(slots):
        yield _Option((STAY,) * len(assets), 0.0, (0,) * len(stage.shelves))
        return
    rooms = np.zeros(len(slots), places.ROOM)
    rooms["open"] = 1
    rooms["open"][stage.doubtful] = np.logical_not(cancelled)
    examples = [
        {
            (job, down): own.states[after.argmax()].as_part()
            for (job, _, down), after in own.after.items()
        }
        for own in stage.assets
    ]
    for asked in itertools.product(*examples):
        parts = np.array([own[job] for own, job in zip(examples, asked, strict=True)], PLANT_PART)
        jobs, downs = zip(*asked, strict=True)
        parts["action"] = jobs
        places.seat(site, step, parts, rooms, np.full(len(site.spares), len(assets)))
        if tuple(parts["action"]) != jobs:
            continue
        seats = zip(jobs, slots["day"][parts["slot"]].tolist(), downs, strict=True)
        moves = tuple(move if move[0] != HOLD else STAY for move in seats)
        cost = slots["cost"] @ rooms["paid"] + job_cost(assets, parts["action"]).sum()
        served = np.isin(np.arange(len(site.groups)), assets.group[parts["action"] != HOLD])
        cost += group_cost(site.groups.view(np.recarray), served, 0).sum()
        used = assets.part[parts["action"] == REPLACE].tolist()
        yield _Option(moves, cost, tuple(used.count(k) for k in range(len(site.spares))))
