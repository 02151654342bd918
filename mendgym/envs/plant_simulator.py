"""The batched simulator of plants: the workshop's arrays, and a cohort for each law."""

import copy
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mendgym.envs.plant_dynamics import close_step, open_step
from mendgym.envs.plant_layout import PlantLayout, coming_slots, first_rows
from mendgym.envs.simulator import MAX_DAYS, MAX_PARTS, Simulator
from mendgym.envs.state import BILL, PLANT_EPISODE, PLANT_PART, PLANT_TOTALS, SHELF, Workshop
from mendgym.errors import InputError
from mendgym.laws.contract import Cohort
from mendgym.problem.places import ROOM
from mendgym.problem.plant import Plant
from mendgym.problem.site import Site, site_of, stacked

PAID = "cost_of_"
_ASSETS, _STEPS = map(Site._fields.index, ("assets", "steps"))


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
        shop = Workshop(
            np.zeros(n_episodes, PLANT_EPISODE),
            np.zeros((n_episodes, n), PLANT_PART),
            np.zeros((n_episodes, parts), SHELF),
            np.zeros((n_episodes, parts), np.int64),
            np.zeros((n_episodes, layout.rooms), ROOM),
            np.zeros((n_episodes, n + parts)),
            np.zeros((steps, n_episodes, parts), np.int32),
        )
        shop.episodes["rules"] = np.arange(n_episodes) % len(sites)
        self._adopt(shop)
        self.sites = sites
        self.cohorts: list[Cohort] = []
        for place, site in enumerate(sites):
            self._enrol(place, site)
        self._sites = tuple(map(np.ascontiguousarray, stacked([site[:-1] for site in sites])))
        seen = stacked([(first_rows(site), coming_slots(site)) for site in sites])
        self._shown = (layout.starts, layout.idle_masks, *map(np.ascontiguousarray, seen))

    def _adopt(self, shop: Workshop) -> None:
        self._shop, count = tuple(shop), len(shop.episodes)
        self.episodes, self.parts, self.shelves = shop.episodes, shop.parts, shop.shelves
        self.first_worths = shop.first_worths  # of each asset, then each shelf
        self._observation_shape = (count, self.layout.size)
        self._mask_shape = (count, int(self.layout.heads.sum()))
        self._no_rows, self._all_rows = np.zeros(count, bool), np.ones(count, bool)

    def _enrol(self, place: int, site: Site) -> None:
        """Put the assets of one of the sites into their laws' cohorts."""
        if len(site.slots) and np.diff(site.steps["first_slot"]).max() > self.layout.rooms:
            raise InputError("this plant has more slots in a step than the simulator has room for")
        if (len(site.assets), len(site.spares)) != (self.parts.shape[1], self.shelves.shape[1]):
            raise InputError("this plant needs other spaces than the simulator was made with")
        for own in self.cohorts:
            own.members[place] = False
        for law, members in site.laws:
            if (cohort := next((own for own in self.cohorts if own.law == law), None)) is None:
                nobody = np.zeros((len(self.sites), len(members)), bool)
                cohort = Cohort(law, nobody, np.zeros(self.parts.shape, list(law.state)))
                self.cohorts.append(cohort)
            cohort.members[place] = members

    def put(self, place: int, site: Site) -> None:
        """Change one of the sites for another that fits the layout. Restart its episodes."""
        self._enrol(place, site)
        self.sites[place], shop = site, Workshop(*self._shop)
        self._sites = tuple(map(_put, self._sites, itertools.repeat(place), site))
        seen = map(_put, self._shown[2:], (place, place), (first_rows(site), coming_slots(site)))
        self._shown = (*self._shown[:2], *seen)
        if (lacking := len(site.steps) - len(shop.arriving)) > 0:
            longer = np.pad(shop.arriving, [(0, lacking), (0, 0), (0, 0)])
            self._adopt(shop._replace(arriving=longer))

    def copy(self, rows: np.ndarray) -> Self:
        """These episodes as they stand. Each meets the same chance as the one that it copies."""
        twin, (*by_row, arriving) = copy.copy(self), self._shop
        taken = [own.take(rows, axis=0) for own in by_row]
        twin._adopt(Workshop(*taken, arriving.take(rows, axis=1)))  # type: ignore[call-arg]
        twin.cohorts = [replace(own, state=own.state.take(rows, axis=0)) for own in self.cohorts]
        return twin

    def start(self, rows: np.ndarray) -> None:
        """Start the next episode where `rows`, a checked (B,), is true."""
        self.episodes["done"][rows] = 1
        self._pause(np.array(rows, bool))

    def observe(self) -> tuple[np.ndarray, np.ndarray]:
        """Flat observations and masks."""
        return self._pause(self._no_rows)

    def _pause(self, may_start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        requests = np.zeros((len(may_start), len(self.layout.heads)), np.int64)
        results = self._blank_results(requests)
        self._run(requests, may_start, False, results)
        return results[0], results[1]

    def _step(self, requests: np.ndarray, restart: bool, results: tuple) -> None:
        self._run(requests, self._all_rows if restart else self._no_rows, True, results)

    def _run(
        self, requests: np.ndarray, may_start: np.ndarray, lives: bool, results: tuple
    ) -> None:
        sites, shop = self._sites, self._shop
        open_step.on_trust(sites, shop, requests, may_start, lives)
        for cohort in self.cohorts:
            cohort.law.step(cohort, sites[_ASSETS], self.episodes, self.parts)
        close_step.on_trust(sites, shop, self._shown, requests, results)

    def truth(self) -> dict[str, np.ndarray]:
        """What no policy may see, each (B, N): for a critic in training, a yardstick or a test.

        The built-in laws keep the true `rul`, `life_factor`, `pace` and `bias`. The other names
        are the fields of the laws' own `state`.
        """
        truth = {name: self.parts[name].copy() for name in ("rul", "life_factor", "pace", "bias")}
        for cohort in self.cohorts:
            for name in cohort.state.dtype.names or ():
                own, values = cohort.members[self.episodes["rules"]], cohort.state[name]
                truth.setdefault(name, np.zeros_like(values))[own] = values[own]
        return truth

    def shares(self) -> np.ndarray:
        """Each episode's cost so far, shared out to its assets and then its parts, (B, N + K)."""
        return np.hstack([self.parts["cost"], self.shelves["cost"]])

    def checked(self, actions: Any) -> np.ndarray:
        """A batch of actions as `advance` needs them, or an `InputError`."""
        return checked_plant_actions(actions, self.layout, (len(self.episodes),))

    def totals(self) -> dict[str, np.ndarray]:
        """Each episode's return, cost and counts so far, and what each thing has cost."""
        episodes = self.episodes
        days = self._sites[_STEPS]["day"][episodes["rules"], episodes["day"]]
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
    wrong = requests.view(np.uint64) > layout.highest.view(np.uint64)
    if given.dtype.kind == "f":
        wrong |= requests != given
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        is_job, most = place[-1] < layout.n_assets, layout.highest[place[-1]]
        allowed = "0 (hold), 1 (repair), 2 (replace) or 3 (inspect)" if is_job else f"0 to {most}"
        raise InputError(
            f"action: value {place[-1]} must be {allowed}, got {given[place].item()!r}"
        )
    return requests
