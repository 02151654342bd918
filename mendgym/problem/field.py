"""The problem of `Field-v0`: a plant like `Fleet-v0`, in a world that is not as it states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from mendgym.errors import InputError, check_known
from mendgym.laws import Law
from mendgym.laws.misstated import WORLDS, law_of
from mendgym.problem.plant import Asset, Plant, Slot
from mendgym.problem.plant.columns import MAX_ROWS
from mendgym.problem.scenario import MAX_HORIZON, Scenario
from mendgym.problem.site import Site, site_of
from mendgym.problem.workshop import workshop_averages
from mendgym.settings import Settings

ESTIMATE_DOUBTS = ("pace_doubt", "estimate_doubt")
DOUBTS = ("life_doubt", *ESTIMATE_DOUBTS)

_FROM_FLEET = {
    *("repair_cost", "replacement_cost", "workday_cost", "failure_cost", "downtime_cost"),
    *("recovery_mean", "recovery_std", "recovery_decay", "life_spread", "noise_correlation"),
}


class FieldSettings(Settings):
    """The keywords of `Field-v0`."""

    n_components: int = Field(default=8, ge=1, le=MAX_ROWS["assets"])
    world: str = "all"
    horizon: int = Field(default=120, ge=1, le=MAX_HORIZON)
    variant: int = Field(default=0, ge=0)
    """Another number gives another calendar, and pairs lives, errors and ages in another way."""


@dataclass(frozen=True, init=False, repr=False, kw_only=True)
class FieldPlant(Plant):
    """Its tables are what is stated. `keywords` names its world, but holds no episode's draws."""

    env_id = "mendgym/Field-v0"

    keywords: FieldSettings

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        """The plant with these `FieldSettings`."""
        settings = FieldSettings(**keywords)
        check_known("world: unknown world", WORLDS, settings.world)
        return cls._in_world(_like_a_fleet(settings), settings)

    @classmethod
    def _in_world(cls, plant: Plant, keywords: FieldSettings) -> Self:
        field = object.__new__(cls)
        vars(field).update(vars(plant), keywords=keywords)
        return field

    def as_stated(self) -> Plant:
        """A plant that is as these tables say."""
        plant = object.__new__(Plant)
        vars(plant).update({name: getattr(self, name) for name in Plant.__dataclass_fields__})
        return plant

    def replace(self, **changes: Any) -> Self:
        """A checked copy with other tables or settings, in the same world."""
        return self._in_world(super().replace(**changes), self.keywords)

    def true_site(self) -> Site:
        """The arrays that a simulator plays."""
        site = site_of(self)
        law, ((stated, everyone), *others) = law_of(self.keywords.world, self.horizon), site.laws
        if others or not isinstance(law, type(stated)):
            raise InputError(f"{self.env_id} has only assets with an estimated RUL")
        return site if self.keywords.world == "none" else site._replace(laws=((law, everyone),))

    def outline(self) -> dict[str, Any]:
        """Its keywords, and a checksum of its tables."""
        return super().outline() | dict(self.keywords)

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its keywords, and no arrays."""
        if self != self.of(**dict(self.keywords)):
            raise InputError(f"{self.env_id} cannot be saved once its tables have been changed")
        return dict(self.keywords), {}


def true_site(plant: Plant) -> Site:
    """The arrays that a simulator plays. Those of `site_of` are what a policy is told."""
    return plant.true_site() if isinstance(plant, FieldPlant) else site_of(plant)


def stated_plant(plant: Plant) -> Plant:
    """The plant without the world that its tables do not state."""
    return plant.as_stated() if isinstance(plant, FieldPlant) else plant


def has_doubts(plant: Plant, columns: Sequence[str] = DOUBTS) -> bool:
    """Whether an episode's truth may differ from what is stated, in one of these ways."""
    is_stated = any(getattr(asset, name) for asset in plant.assets for name in columns)
    return is_stated or isinstance(plant, FieldPlant)


def true_laws(plant: Plant) -> list[Law]:
    """The laws that its episodes follow."""
    return [law for law, _ in true_site(plant).laws]


def _like_a_fleet(settings: FieldSettings) -> Plant:
    """What a fleet draws anew in each episode is here spread evenly over its range, once."""
    n, horizon = settings.n_components, settings.horizon
    fleet = Scenario(n_components=n)
    # NumPy promises that this generator's streams never change.
    shuffled = np.random.RandomState(settings.variant % 2**32).permutation

    def spread(low: float, high: float, count: int = n) -> np.ndarray:
        return low + (high - low) * (shuffled(count) + 0.5) / count

    # The calendar is drawn first, so that its days are the same for any number of assets.
    days = np.sort(shuffled(horizon)[: max(1, round(horizon * workshop_averages(fleet)[0]))])
    places = np.floor(spread(fleet.capacity[0], fleet.capacity[1] + 1, len(days)))
    capacities = np.rint(places * fleet.capacity_factor)
    slots = [Slot(day, capacity=own) for day, own in zip(days, capacities, strict=True)]
    columns = spread(*fleet.life), spread(*fleet.start_life), spread(*fleet.rul_noise)
    assets = [
        Asset(f"unit_{i:0{len(str(n - 1))}}", "unit", rul_mean=life * left, rul_std=std, life=life)
        for i, (life, left, std) in enumerate(zip(*columns, strict=True))
    ]
    given = fleet.model_dump(include=_FROM_FLEET) | {"max_repairs": fleet.max_repairs[0]}
    given |= {"horizon": horizon, "step_days": 1, "end_value": False, "wear_noise": 0}
    return Plant(assets, slots, name="field", warn=False, **given)
