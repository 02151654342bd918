"""A plant's assets by their laws, and what is believed of them in a batch of episodes."""

import copy
import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mendgym.compiling import Array
from mendgym.errors import InputError
from mendgym.laws.contract import Cohort, Law
from mendgym.laws.luck import GENERATIONS, hear_news
from mendgym.laws.records import BELIEF, ENTRY, GRID, OUTLOOK
from mendgym.laws.saving import describe_law

# Each distinct law of a plant, with the mask (N,) of its assets.
Laws = tuple[tuple[Law, Array], ...]

_NO_GRIDS, _NO_STENCILS = np.zeros(0, GRID), np.zeros((0, 1), ENTRY)


def group_by_law(laws: Sequence[Law]) -> Laws:
    """The `Laws` of assets that have these."""
    keys = {id(law): json.dumps(describe_law(law)) for law in {id(x): x for x in laws}.values()}
    _, firsts, which = np.unique(
        [keys[id(x)] for x in laws], return_index=True, return_inverse=True
    )
    return tuple((laws[first], which == k) for k, first in enumerate(firsts))


def refuse_unplanned(laws: Iterable[Law]) -> None:
    """Raise an `InputError` for a law that has only its sampling half."""
    for law in laws:
        if not law.can_be_planned:
            raise InputError(
                f"the planner cannot take the law {type(law).__name__}, which has no chain(). "
                "Give it its believing half. Without that, it can be scored against the rules."
            )


class Beliefs:
    """`records` (B, N) holds a `BELIEF` for each episode and asset. At first they are day 0's."""

    def __init__(self, assets: Array, laws: Laws, n_episodes: int) -> None:
        self.assets, shape = np.ascontiguousarray(assets), (n_episodes, len(assets))
        self.records = records = np.zeros(shape, BELIEF)
        self._news = np.zeros((n_episodes, assets["group"].max() + 1, GENERATIONS))
        self._shares_luck = bool(assets["correlation"].any())
        self._stencil_size = 0
        self._cohorts = [
            Cohort(
                law, own[None].copy(), np.zeros(shape, [*law.belief, ("rul", "f8"), ("std", "f8")])
            )
            for law, own in laws
        ]
        for name in ("failed", "repairs", "age"):
            records[name] = assets[name]
        for name in ("reading", "defect_chance", "sign", "sign_before"):
            records[name] = np.nan
        records["rul"] = assets["rul_mean"]
        records["since_service"] = np.maximum(0, assets["life"] - assets["rul_mean"])
        for cohort in self._cohorts:
            cohort.law.begin(cohort, self.assets, records)

    def follow(self, days: int) -> None:
        """Take in the news that the records hold of a step."""
        for cohort in self._cohorts:
            cohort.law.follow(cohort, self.assets, self.records, self._news, days)
        if self._shares_luck:
            hear_news.on_trust(self.assets, self.records, self._news)

    def outlook(self, episode: Any, asset: Any, job: Any, days: Any) -> np.ndarray:
        """`OUTLOOK` records without their days down, in the arguments' broadcast shape."""
        return self._answer(episode, asset, job, days, _NO_GRIDS)[0]

    def outlook_on(
        self, grids: Array, episode: Any, asset: Any, job: Any, days: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whole outlooks, and for an asset that lasts its stencil on its own of the `grids`."""
        return self._answer(episode, asset, job, days, np.ascontiguousarray(grids, GRID))

    def _answer(
        self, episode: Any, asset: Any, job: Any, days: Any, grids: Array
    ) -> tuple[np.ndarray, np.ndarray]:
        outlooks, stencils = (
            np.zeros(np.broadcast(episode, asset, job, days).shape, OUTLOOK),
            _NO_STENCILS,
        )
        outlooks["episode"], outlooks["asset"], outlooks["job"] = episode, asset, job
        outlooks["days"], outlooks["days_down"], outlooks["risk"] = (
            days,
            days,
            1,
        )  # if it stays down
        if len(grids):
            if not self._stencil_size:
                self._stencil_size = max(cohort.law.stencil_size for cohort in self._cohorts)
            stencils = np.empty((outlooks.size, self._stencil_size), ENTRY)
            stencils["weight"][:, 0] = 0
        for cohort in self._cohorts:
            cohort.law.look_ahead(
                cohort, self.assets, self.records, outlooks.ravel(), grids, stencils
            )
        return outlooks, stencils

    def take(self, rows: Array) -> Self:
        """Beliefs about these episodes that go their own way from here."""
        twin = copy.copy(self)
        twin.records, twin._news = self.records.take(rows, axis=0), self._news.take(rows, axis=0)
        twin._cohorts = [replace(own, state=own.state.take(rows, axis=0)) for own in self._cohorts]
        return twin

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One batch of all these beliefs about one plant."""
        whole = copy.copy(parts[0])
        whole.records = np.concatenate([own.records for own in parts])
        whole._news = np.concatenate([own._news for own in parts])
        whole._cohorts = [
            replace(alike[0], state=np.concatenate([own.state for own in alike]))
            for alike in zip(*(own._cohorts for own in parts), strict=True)
        ]
        return whole
