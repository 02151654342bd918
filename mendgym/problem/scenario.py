"""Every number that defines an environment."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, InstanceOf, model_validator

from mendgym.data import Slots, Status
from mendgym.problem.protocol import Arrays, checksum
from mendgym.problem.replay import Replay
from mendgym.repair import Recovery
from mendgym.settings import Settings

MAX_COMPONENTS = 100_000
MAX_HORIZON = 3_650
MAX_BUDGET = 10_000
_DATA = ("forecasts", "recovery", "slots", "status")


def _as_range(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return (value, value)
    if len(value) != 2:
        raise ValueError(f"must be one number or [low, high], got {value!r}")
    return value


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"the low end exceeds the high end in {list(bounds)}")
    return bounds


def _unlimited_as_none(value: Any) -> Any:
    # TOML has no null.
    return None if isinstance(value, str | float) and value in ("unlimited", math.inf) else value


Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
Share = Annotated[float, Field(ge=0, le=1)]
Budget = Annotated[int, Field(ge=0, le=MAX_BUDGET)]
Places = Annotated[int, Field(ge=1, le=MAX_COMPONENTS)]
_range, _order = BeforeValidator(_as_range), AfterValidator(_ordered)
BudgetRange = Annotated[tuple[Budget, Budget], _range, _order]


class Scenario(Settings):
    """A fleet, its workshop and its costs. The defaults are those of `Fleet-v0`.

    Times are in days. A range `(low, high)` is drawn uniformly; one number fixes it.
    """

    family: ClassVar[str] = "fleet"
    env_id: ClassVar[str] = "mendgym/Fleet-v0"

    n_components: int = Field(default=4, ge=1, le=MAX_COMPONENTS)
    """The fleet's size, N."""
    horizon: int = Field(default=60, ge=1, le=MAX_HORIZON)
    """The days in an episode."""

    life: Annotated[tuple[Positive, Positive], _range, _order] = (20.0, 40.0)
    """Range of a component's nominal life."""
    life_spread: float = Field(default=0.12, ge=0, le=1)
    """Each part lives the nominal life × exp(life_spread × z), where z is standard normal."""
    start_life: Annotated[tuple[Share, Share], _range, _order] = (0.5, 1.0)
    """Range of the share of its life that the first part has left."""
    status: InstanceOf[Status] | None = None
    """Today's state of a real fleet. It takes the place of `life`, `start_life` and `rul_noise`."""
    failure_threshold: NonNegative = 0.0
    """A component fails when its true RUL is below this."""

    rul_noise: Annotated[tuple[NonNegative, NonNegative], _range, _order] = (1.0, 5.0)
    """Range of a component's σ, the standard deviation of its RUL estimate."""
    noise_correlation: float = Field(default=0.8, ge=0, lt=1)
    """The correlation of the estimate's error from one day to the next."""
    forecasts: InstanceOf[Replay] | None = None
    """A saved `Replay` of a model's forecasts. It takes the place of `life*` and the noise."""
    split: Literal["all", "train", "test"] = "all"
    """Which of those units are played: "test" has every third, and "train" the others."""

    max_repairs: BudgetRange = (4, 4)
    """Range of the repairs allowed in a row."""
    max_replacements: Annotated[BudgetRange | None, BeforeValidator(_unlimited_as_none)] = None
    """Range of the replacements allowed; `None` or "unlimited" for no limit."""
    recovery_mean: Share = 0.67
    """The first recovery, R₁, is normal, and is truncated to `recovery_bounds`."""
    recovery_std: Share = 0.1
    recovery_bounds: Annotated[tuple[Share, Share], _range, _order] = (0.4, 1.0)
    recovery_decay: float = Field(default=0.7, ge=0, le=100)
    """R = R₁ × exp(−recovery_decay × n) after n earlier repairs (ppdm Eq. 18)."""
    recovery: InstanceOf[Recovery] | None = None
    """A fitted repair model. It takes the place of the four `recovery_*` fields."""

    slots_per_week: float = Field(default=4.0, ge=0, le=100)
    """A week has min(7, Poisson(slots_per_week)) slot days."""
    capacity: Annotated[tuple[Places, Places], _range, _order] = (1, 4)
    """Range of a slot's capacity, before scaling."""
    capacity_fleet_size: int = Field(default=4, ge=1)
    """Capacity is scaled by max(1, n_components / capacity_fleet_size), and rounded."""
    slots: InstanceOf[Slots] | None = None
    """A fixed calendar. It takes the place of the three fields above."""

    repair_cost: NonNegative = 1.0
    replacement_cost: NonNegative = 3.0
    inspection_cost: ClassVar[float] = 0.0
    workday_cost: NonNegative = 2.0
    """Paid once on a day with any work."""
    failure_cost: NonNegative = 10.0
    downtime_cost: NonNegative = 2.0
    """Paid for each further day that a failed component waits."""

    reward: Literal["cost", "ppdm"] = "cost"
    """Minus the day's cost, or ppdm Eq. 3–8 with the five numbers below."""
    survival_reward: NonNegative = 5.0
    """Day t of H earns t / H of this."""
    work_penalty: NonNegative = 2.0
    """Paid on a day with work."""
    fill_reward: NonNegative = 3.5
    """A day with work earns jobs / capacity of this."""
    failure_penalty: NonNegative = 50.0
    success_reward: NonNegative = 100.0
    failure_ends_episode: bool = False
    """With the cost reward, this makes an early failure the cheapest policy."""

    observation: Literal["fleet", "ppdm"] = "fleet"
    """With "fleet", the nominal life, failed and the last action follow the paper's blocks."""
    visible_slots: int = Field(default=10, ge=1, le=MAX_HORIZON)
    """The number of slots in the observation."""
    rul_scale: Positive | None = None
    """The days that an observation shows as 1. By default it follows the longest life."""
    capacity_scale: int | None = Field(default=None, ge=1, lt=2**31)
    """The capacity that an observation shows as 1. By default it is the largest slot's."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.observation == "ppdm" and not self.failure_ends_episode:
            raise ValueError(
                'observation = "ppdm" does not show failures, so it needs failure_ends_episode'
            )
        if self.status is not None and len(self.status) != self.n_components:
            raise ValueError(
                f"n_components: is {self.n_components}, but the status has {len(self.status)} rows"
            )
        if self.status is not None and self.forecasts is not None:
            raise ValueError("status and forecasts both say how the fleet starts; give one")
        if self.split != "all" and (self.forecasts is None or len(self.forecasts.lives) < 3):
            raise ValueError("split: needs forecasts to replay, of 3 units or more")
        if self.slots is None and self.capacity[1] * self.capacity_factor >= 2**31:
            raise ValueError(
                f"capacity: {self.capacity[1]:,} × {self.capacity_factor:,.0f} for this fleet "
                "size exceeds 2³¹ places; raise capacity_fleet_size"
            )
        low, high = self.recovery_bounds
        if self.recovery is None and not low <= self.recovery_mean <= high:
            raise ValueError(
                f"recovery_mean: {self.recovery_mean} lies outside recovery_bounds [{low}, {high}]"
            )
        if self.failure_threshold >= self.nominal_life[0]:
            raise ValueError(
                f"failure_threshold: {self.failure_threshold} is not below the shortest nominal "
                f"life, {self.nominal_life[0]:g} days, so that a new part would count as failed"
            )
        return self

    @property
    def known_units(self) -> Replay | None:
        """The replayed units from which the stated numbers come. They are never the test's."""
        return self.forecasts and self.forecasts.part("all" if self.split == "all" else "train")

    @property
    def nominal_life(self) -> tuple[float, float]:
        """The range of nominal lives. Under replay it is the units' mean life."""
        if self.status is not None:
            return float(self.status.life.min()), float(self.status.life.max())
        if known := self.known_units:
            return (float(known.lives.mean()),) * 2
        return self.life

    @property
    def long_life(self) -> float:
        """Past this, a life in a status is no measure of what may happen within the horizon."""
        return math.inf if self.status is None else max(4.0 * self.horizon, 180.0)

    @property
    def has_unlike_lives(self) -> bool:
        """Whether the lives in a status differ too much for their range to describe them."""
        shortest, longest = self.nominal_life
        return self.status is not None and longest > 5 * shortest

    @property
    def spread_of_lives(self) -> float:
        """The standard deviation of log(life / nominal life)."""
        if known := self.known_units:
            return float(np.log(known.lives).std())
        return self.life_spread

    @property
    def spread_of_estimates(self) -> tuple[float, float]:
        """The usual range of the spread that is reported with an RUL estimate."""
        if self.status is not None:
            return float(self.status.rul_std.min()), float(self.status.rul_std.max())
        if known := self.known_units:
            return tuple(np.quantile(known.std[known.lived], [0.1, 0.9]).tolist())
        return self.rul_noise

    @property
    def days_scale(self) -> float:
        """The days that an observation shows as 1."""
        if self.rul_scale is not None:
            return self.rul_scale
        if self.forecasts is not None:
            return float(math.ceil(max(self.forecasts.mean.max(), self.forecasts.lives.max())))
        longest = self.nominal_life[1] * math.exp(3 * self.life_spread)
        if self.status is not None:
            longest = max(longest, self.status.rul_mean.max())
        return float(math.ceil(longest + 2 * self.spread_of_estimates[1]))

    @property
    def capacity_factor(self) -> float:
        """What a drawn capacity is multiplied by."""
        return max(1.0, self.n_components / self.capacity_fleet_size)

    @property
    def max_capacity(self) -> int:
        """The capacity that an observation shows as 1."""
        if self.capacity_scale is not None:
            return self.capacity_scale
        if self.slots is not None:
            return max(1, int(self.slots.capacity.max(initial=0)))
        return round(self.capacity[1] * self.capacity_factor)

    @property
    def blocks(self) -> int:
        """The number of observed values a component."""
        return 7 if self.observation == "fleet" else 4

    @property
    def observation_size(self) -> int:
        """The length of an observation."""
        return self.blocks * self.n_components + 2 * self.visible_slots + 1

    def sorted(self) -> Self:
        """Itself, as a fleet's chance follows the order of its components."""
        return self

    def outline(self) -> dict[str, Any]:
        """Its fields as JSON values, with a checksum in place of its data."""
        values, arrays = self.pack()
        data = {part: [a for name, a in arrays.items() if name.startswith(part)] for part in _DATA}
        return values | {part: checksum(own)[:12] if own else None for part, own in data.items()}

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        """JSON values and arrays, to be saved with what was trained on it."""
        values = self.model_dump(mode="json", exclude={*_DATA, *["split"] * (self.split == "all")})
        arrays: Arrays = {}
        if self.forecasts is not None:
            arrays |= {f"forecasts.{name}": array for name, array in vars(self.forecasts).items()}
        if self.recovery is not None:
            arrays["recovery.draws"] = self.recovery.draws
            arrays["recovery.decay"] = np.array([self.recovery.decay])
        if self.slots is not None:
            arrays |= {"slots.day": self.slots.day, "slots.capacity": self.slots.capacity}
        if self.status is not None:
            columns = self.status.table()
            values["status"] = list(columns.pop("component"))
            arrays |= {f"status.{name}": column for name, column in columns.items()}
        return values, arrays

    @classmethod
    def unpack(cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `pack`."""

        def part(name: str, *columns: str) -> list[Any]:
            return [arrays[f"{name}.{column}"] for column in columns]

        fields = dict(values)
        if "forecasts.lives" in arrays:
            fields["forecasts"] = Replay(*part("forecasts", "lives", "mean", "std"))
        if "recovery.draws" in arrays:
            draws, decay = part("recovery", "draws", "decay")
            fields["recovery"] = Recovery(draws, float(decay[0]))
        if "slots.day" in arrays:
            fields["slots"] = Slots(*part("slots", "day", "capacity"))
        if "status" in values:
            columns = part("status", "rul_mean", "rul_std", "life", "repairs", "replacements")
            fields["status"] = Status(values["status"], *columns)
        return cls(**fields)
