"""The simulator's arrays for plants. The step is the one that fleets take."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from mendgym.envs.plant_layout import PlantLayout, coming_slots, first_rows
from mendgym.envs.simulator import MAX_DAYS, MAX_PARTS, Simulator
from mendgym.envs.state import BILL, PLANT_EPISODE, PLANT_PART, PLANT_TOTALS, SHELF
from mendgym.errors import InputError
from mendgym.problem.places import ROOM
from mendgym.problem.plant import Plant
from mendgym.problem.records import RULES
from mendgym.problem.site import Site, site_of, stacked

PAID = "cost_of_"


class PlantSimulator(Simulator):
    """`n_episodes` plants that step together. Several sites are dealt out to them in turn.

    Observations, masks and actions are flat, as `layout` describes.
    """

    layout: PlantLayout  # type: ignore[assignment]

    def __init__(
        self, sites: Site | Sequence[Site], n_episodes: int = 1, layout: PlantLayout | None = None
    ) -> None:
        sites = [sites] if isinstance(sites, Site) else list(sites)
        self.layout = layout = layout or PlantLayout.of(sites)
        n, parts = layout.n_assets, len(layout.most_ordered)
        steps = max(len(site.steps) for site in sites)
        if not 1 <= n_episodes <= min(MAX_PARTS // n, MAX_DAYS // max(1, parts * steps)):
            raise InputError(
                f"a batch holds from 1 episode to {MAX_PARTS:,} assets and {MAX_DAYS:,} steps of "
                f"spare parts in all, got {n_episodes:,} episodes of {n:,} assets"
            )
        self.episodes = np.zeros(n_episodes, PLANT_EPISODE)
        self.episodes["rules"] = np.arange(n_episodes) % len(sites)
        self.parts = np.zeros((n_episodes, n), PLANT_PART)
        self.shelves = np.zeros((n_episodes, parts), SHELF)
        self.calendar, self.given = np.zeros((n_episodes, 1, 2), np.int32), np.zeros((1, 3))
        self.first_worths = np.zeros((n_episodes, n + parts))  # of each asset, then each shelf
        self._own: tuple[np.ndarray, ...] = (
            self.shelves,
            np.zeros((steps, n_episodes, parts), np.int32),  # one step reads neighbouring memory
            np.zeros((n_episodes, parts), np.int64),
            np.zeros((n_episodes, layout.rooms), ROOM),
            self.first_worths,
            layout.idle_masks,
        )
        self._observation_shape = (n_episodes, layout.size)
        self._mask_shape = (n_episodes, int(layout.heads.sum()))
        self.load(sites)

    def load(self, sites: Sequence[Site]) -> None:
        """Take as many sites as before. Restart each episode whose site has changed."""
        needed = PlantLayout.of(sites)
        is_alike = (
            needed.heads.shape == self.layout.heads.shape and needed.rooms <= self.layout.rooms
        )
        is_alike &= (
            needed.n_assets == self.layout.n_assets and len(sites) > self.episodes["rules"].max()
        )
        if not is_alike or max(len(site.steps) for site in sites) > len(self._own[1]):
            raise InputError("these plants need other spaces than the simulator was made with")
        self.sites = list(sites)
        self.rules = np.zeros(len(sites), RULES)
        self.rules["horizon"] = [len(site.steps) - 1 for site in sites]
        seen = stacked([(first_rows(site), coming_slots(site)) for site in sites])
        batch = tuple(map(np.ascontiguousarray, stacked(sites)))
        self._plants = (batch, *self._own, *map(np.ascontiguousarray, seen))

    def put(self, place: int, site: Site) -> None:
        """Change one of the sites for another that fits the layout. Restart its episodes."""
        if len(site.slots) and np.diff(site.steps["first_slot"]).max() > self.layout.rooms:
            raise InputError("this plant has more slots in a step than the simulator has room for")
        if (len(site.assets), len(site.spares)) != (self.parts.shape[1], self.shelves.shape[1]):
            raise InputError("this plant needs other spaces than the simulator was made with")
        assert self._plants is not None
        sites, shelves, arriving, *others, fixed, coming = self._plants
        sites = tuple(_put(whole, place, own) for whole, own in zip(sites, site, strict=True))
        if (lacking := len(site.steps) - len(arriving)) > 0:
            arriving = np.pad(arriving, [(0, lacking), (0, 0), (0, 0)])
        seen = _put(fixed, place, first_rows(site)), _put(coming, place, coming_slots(site))
        self._own = (shelves, arriving, *others)
        self._plants, self.sites[place] = (sites, *self._own, *seen), site
        self.rules["horizon"][place] = len(site.steps) - 1

    def copy(self, rows: np.ndarray) -> Self:
        """These episodes as they stand. Each meets the same chance as the one that it copies."""
        assert self._plants is not None
        twin, (sites, *_, fixed, coming) = copy.copy(self), self._plants
        for name in ("episodes", "parts", "shelves", "calendar", "first_worths"):
            setattr(twin, name, getattr(self, name).take(rows, axis=0))
        _, arriving, free, rooms, _, idle_masks = self._own
        arriving = arriving.take(rows, axis=1)
        twin._own = (twin.shelves, arriving, free[rows], rooms[rows], twin.first_worths, idle_masks)
        twin._plants = (sites, *twin._own, fixed, coming)
        twin._observation_shape = (len(twin.episodes), self._observation_shape[1])
        twin._mask_shape = (len(twin.episodes), self._mask_shape[1])
        return twin

    def shares(self) -> np.ndarray:
        """Each episode's cost so far, shared out to its assets and then its parts, (B, N + K)."""
        return np.hstack([self.parts["cost"], self.shelves["cost"]])

    def checked(self, actions: Any) -> np.ndarray:
        """A batch of actions as `advance` needs them, or an `InputError`."""
        return checked_plant_actions(actions, self.layout, (len(self.episodes),))

    def totals(self) -> dict[str, np.ndarray]:
        """Each episode's return, cost and counts so far, and what each thing has cost."""
        episodes = self.episodes
        assert self._plants is not None
        days = Site(*self._plants[0]).steps["day"][episodes["rules"], episodes["day"]]
        counts = {name: episodes[name].copy() for name in PLANT_TOTALS}
        paid = {PAID + name: episodes["paid"][name].copy() for name in BILL}
        return super().totals() | {"days": days} | counts | paid


class ChangingPlants(PlantSimulator):
    """Each episode has its own plant, `draw(seed)`. The first under seed s has `draw(s)`."""

    def __init__(self, draw: Callable[[int], Plant], n_episodes: int, layout: PlantLayout) -> None:
        self.draw, first = draw, draw(0)
        self.plants = [first] * max(1, n_episodes)
        super().__init__([site_of(first)] * len(self.plants), n_episodes, layout)

    def start(self, rows: np.ndarray) -> None:
        """Start the next episode of these rows, on new plants."""
        self._draw(rows)
        super().start(rows)

    def advance(self, requests: np.ndarray, restart: bool) -> tuple[np.ndarray, ...]:
        """A step, in which a row that restarts gets a new plant."""
        if restart:
            self._draw(self.episodes["done"])
        return super().advance(requests, restart)

    def _draw(self, rows: np.ndarray) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.plants[row] = self.draw(int(self.episodes["key"][row]))
            self.put(row, site_of(self.plants[row]))


def _grown(whole: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The batch, or a copy in whose rows an array of this shape fits."""
    if all(need <= size for need, size in zip(shape, whole.shape[1:], strict=True)):
        return whole
    larger = np.zeros((len(whole), *np.maximum(shape, whole.shape[1:])), whole.dtype)
    larger[tuple(map(slice, whole.shape))] = whole
    return larger


def _put(whole: np.ndarray, place: int, array: np.ndarray) -> np.ndarray:
    if whole.base is not None:  # a lone site's arrays are shared with other callers
        whole = whole.copy()
    whole = _grown(whole, array.shape)
    whole[place] = np.zeros((), whole.dtype)
    whole[place][tuple(map(slice, array.shape))] = array
    return whole


def checked_plant_actions(actions: Any, layout: PlantLayout, batch: tuple[int, ...]) -> np.ndarray:
    """Actions of the shape (*batch, heads) as compiled code needs them, or an `InputError`."""
    shape = (*batch, len(layout.heads))
    try:
        given = np.asarray(actions)
    except ValueError:
        raise InputError(f"action: expected shape {shape}, got ragged rows") from None
    if given.shape != shape or given.dtype.kind not in "iubf":
        raise InputError(
            f"action: expected numbers of shape {shape}, got {given.shape} {given.dtype}"
        )
    with np.errstate(invalid="ignore"):
        requests = np.ascontiguousarray(given, np.int64)
    # Read as unsigned, a negative number is huge, so one pass checks both ends.
    wrong = requests.view(np.uint64) >= layout.heads.view(np.uint64)
    if given.dtype.kind == "f":
        wrong |= requests != given
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        is_job, most = place[-1] < layout.n_assets, layout.heads[place[-1]] - 1
        allowed = "0 (hold), 1 (repair), 2 (replace) or 3 (inspect)" if is_job else f"0 to {most}"
        raise InputError(
            f"action: value {place[-1]} must be {allowed}, got {given[place].item()!r}"
        )
    return requests
