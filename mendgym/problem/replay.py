"""A prognostic model's forecasts on a daily grid, for an environment to replay."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from mendgym import storage
from mendgym.errors import InputError

if TYPE_CHECKING:
    from mendgym.data import History
    from mendgym.prognostics import RULForecast

FORMAT_VERSION = 1
MAX_LIFE_DAYS = 100_000


@dataclass(frozen=True, eq=False)
class Replay:
    """Units that ran to failure: their lives, and the RUL forecast at each whole day of age.

    `lives` has shape (units,); `mean` and `std` (units, days), reaching past the longest life.
    All are in days.
    """

    lives: np.ndarray
    mean: np.ndarray
    std: np.ndarray

    def __post_init__(self) -> None:
        for name in ("lives", "mean", "std"):
            values = np.array(getattr(self, name), dtype=np.float64, order="C")
            if not np.isfinite(values).all() or (values < 0).any():
                raise InputError(f"replay: {name} must be finite and not negative")
            object.__setattr__(self, name, values)
        if self.lives.ndim != 1 or not len(self.lives) or not self.lives.all():
            raise InputError("replay: needs at least one unit, each with a positive life")
        days = int(self.lives.max()) + 1
        is_table = self.mean.ndim == 2 and self.mean.shape == self.std.shape
        if not is_table or len(self.mean) != len(self.lives) or self.mean.shape[1] < days:
            raise InputError(f"replay: mean and std need shape ({len(self.lives)}, {days} or more)")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Replay) and all(
            np.array_equal(values, vars(other)[name]) for name, values in vars(self).items()
        )

    @property
    def lived(self) -> np.ndarray:
        """Whether each unit reached each age, (units, days)."""
        return np.arange(self.mean.shape[1]) <= self.lives[:, None]

    def part(self, split: str) -> Self:
        """All units, every third for "test", or the others for "train"."""
        if split == "all":
            return self
        own = (np.arange(len(self.lives)) % 3 == 2) == (split == "test")
        return type(self)(self.lives[own], self.mean[own], self.std[own])

    @classmethod
    def from_forecasts(
        cls,
        histories: Sequence["History"],
        forecasts: Sequence["RULForecast"],
        time_per_day: float,
    ) -> Self:
        """Put each unit's out-of-sample forecasts on a daily grid.

        A day takes the last forecast made by then, less the time since. Censored and repaired
        units are left out, because a new part's life is not known from them.
        """
        if not time_per_day > 0:
            raise InputError(f"time_per_day: must be positive, got {time_per_day}")
        units = [
            ((history.time - history.time[0]) / time_per_day, forecast)
            for history, forecast in zip(histories, forecasts, strict=True)
            if history.failed and not len(history.repairs) and len(history.time) > 1
        ]
        if not units:
            raise InputError("replay: no unit ran to failure without a repair")
        lives = np.array([ages[-1] for ages, _ in units])
        if lives.max() > MAX_LIFE_DAYS:
            raise InputError(
                f"time_per_day: {time_per_day:g} makes a life of {lives.max():,.0f} days; "
                f"the limit is {MAX_LIFE_DAYS:,}"
            )
        days = np.arange(int(lives.max()) + 1)
        mean, std = np.empty((2, len(units), len(days)))
        for unit, (ages, forecast) in enumerate(units):
            latest = np.searchsorted(ages, days, side="right") - 1
            mean[unit] = np.maximum(forecast.mean[latest] / time_per_day - days + ages[latest], 0)
            std[unit] = forecast.std[latest] / time_per_day
        return cls(lives, mean, std)

    def save(self, folder: str | Path) -> None:
        """Write a folder that a scenario can name as `forecasts`."""
        storage.save(folder, "replay", FORMAT_VERSION, {}, vars(self))

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Open what `save` wrote."""
        saved = storage.load(folder, "replay", FORMAT_VERSION)
        with storage.reading(folder):
            return cls(**saved.arrays)
