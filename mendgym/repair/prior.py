"""What is believed about recovery before the records are seen."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from mendgym.repair.recovery import DEFAULT_DECAY
from mendgym.settings import ONE_OR_MORE, Settings


class Belief(NamedTuple):
    """Uniform between two values, or normal if it has a mean. Equal values fix the parameter."""

    low: float
    high: float
    mean: float | None = None
    std: float | None = None

    @classmethod
    def of(cls, numbers: tuple[float, ...]) -> Self:
        return cls(*(numbers * 2 if len(numbers) == 1 else numbers))

    @property
    def centre(self) -> float:
        if self.mean is None:
            return (self.low + self.high) / 2
        return min(max(self.mean, self.low), self.high)


class RecoveryPrior(Settings):
    """A first repair's recovery is normal (mu, sigma), truncated to [lower, upper].

    Each of `mu`, `sigma` and `decay` is one number (fixed), `(low, high)` (uniform) or
    `(low, high, mean, std)` (truncated normal). The defaults are imperfect-repair Table 2.
    """

    lower: float = Field(0.4, ge=0)
    upper: float = 1.0
    mu: Annotated[tuple[float, ...], ONE_OR_MORE] = (0.4, 0.9)
    sigma: Annotated[tuple[float, ...], ONE_OR_MORE] = (0.01, 0.2)
    decay: Annotated[tuple[float, ...], ONE_OR_MORE] = (0.0, 3.0, DEFAULT_DECAY, 0.5)
    """Fitted if the records hold later repairs, and otherwise held at this prior's centre."""

    @model_validator(mode="before")
    @classmethod
    def _mu_follows_the_bounds(cls, values: Any) -> Any:
        if isinstance(values, dict) and "mu" not in values:
            lower, upper = values.get("lower", 0.4), values.get("upper", 1.0)
            if isinstance(lower, int | float) and isinstance(upper, int | float):
                moved = (lower, upper) != (0.4, 1.0) and lower < upper
                return {**values, "mu": (lower, upper)} if moved else values
        return values

    @field_validator("mu", "sigma", "decay")
    @classmethod
    def _is_a_belief(cls, numbers: tuple[float, ...]) -> tuple[float, ...]:
        if len(numbers) not in (1, 2, 4):
            raise ValueError("give one value, or LOW HIGH, or LOW HIGH MEAN STD")
        belief = Belief.of(numbers)
        if not 0 <= belief.low <= belief.high:
            raise ValueError(f"needs 0 <= low <= high, got {belief.low:g} and {belief.high:g}")
        if belief.std is not None and belief.std <= 0:
            raise ValueError(f"the prior's std must be above 0, got {belief.std:g}")
        return numbers

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower:g}) must be below upper ({self.upper:g})")
        mu = Belief.of(self.mu)
        if mu.low < self.lower or mu.high > self.upper:
            raise ValueError(
                f"mu: {mu.low:g} to {mu.high:g} must lie within lower and upper "
                f"({self.lower:g} to {self.upper:g})"
            )
        if Belief.of(self.sigma).high == 0:
            raise ValueError("sigma: must be above 0")
        return self
