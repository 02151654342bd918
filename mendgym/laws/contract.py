"""The `Law` contract."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr

from mendgym.compiling import Array, Record
from mendgym.laws import plain_believing, plain_sampling
from mendgym.laws.luck import Chance
from mendgym.laws.records import REPAIR, REPLACE
from mendgym.laws.recovery import repaired_rul
from mendgym.laws.stencils import make_grid


class MarkovChain(NamedTuple):
    """K conditions in which a working asset can be believed to be. A row is where it starts."""

    wear: Array
    """(K, K) for one day without a reading. What a row lacks of 1 is the chance of failing."""
    repair: Array
    """(K, K) for a repair."""
    new: Array
    """(K,) for a new part."""
    reading: Array | None = None
    """(K, K) for a reading. With `None`, it changes no condition."""


@dataclass
class Cohort:
    """The assets of a batch that follow one law."""

    law: "Law"
    members: Array  # (plants, N)
    state: Array  # (B, N) records of the law's own
    cache: dict[Any, Any] = field(default_factory=dict)


class Law:
    """How an asset degrades. Subclass it, and give an instance to `Asset(..., law=...)`.

    A method is called once for M parts, of all the episodes and assets that have an equal law.
    `parts` and `beliefs` are structured arrays (M,), to change in place, and the other arguments
    are arrays (M,). Times are in days. The instance's attributes must be numbers, text or tuples.

    The sampling half is `start`, `advance`, `serve` and `read`. It is enough to simulate, to train
    and to follow a rule. The believing half is `believe`, `update`, `risk`, `chain` and `locate`,
    which the planner needs. Without it, a policy takes each reading at its word.
    """

    life: Any
    """The mean life of a new part. Every law states it."""
    spread: Any
    """The usual error of an estimate of the RUL. Every law states it."""
    state: Any = ()
    """The fields of `parts`, as NumPy takes them: `[("damage", float)]`. No policy sees them."""
    belief: Any = ()
    """The fields of `beliefs` likewise. They also have `rul` and `std`, for the law to keep."""

    by_name: ClassVar[dict[str, type["Law"]]] = {}

    def __init_subclass__(cls) -> None:
        Law.by_name[f"{cls.__module__}.{cls.__qualname__}"] = cls

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    # The sampling half

    def start(self, parts: Array, age: Array, rul: Array, chance: Chance) -> None:
        """Draw the truth on day 0, for assets with this stated `age` and estimated `rul`."""
        raise NotImplementedError

    def advance(self, parts: Array, days: Array, chance: Chance) -> Array:
        """Let the parts work so many days. Return the days until each fails, or `inf`."""
        raise NotImplementedError

    def serve(self, parts: Array, job: Array, recovery: Array, chance: Chance) -> None:
        """Do a `REPAIR` or a `REPLACE`. `recovery` is a repair's drawn share of the lost life."""
        raise NotImplementedError

    def read(self, parts: Array, chance: Chance) -> Array:
        """Return an estimate of each RUL. Leave this out if only an asset's age is known."""
        raise NotImplementedError

    # The believing half

    def believe(self, beliefs: Array, age: Array) -> None:
        """Fill in the beliefs of day 0. `rul` and `std` come as the asset states them."""

    def update(self, beliefs: Array, job: Array, recovery: Array, days: Array, read: Array) -> None:
        """Take in a `job`, then `days` of work without a failure, then the reading `read`, or NaN.

        `recovery` is a repair's mean share of the lost life.
        """
        rul = np.maximum(beliefs["rul"], 0)
        rul = np.where(job == REPAIR, np.maximum(rul, repaired_rul(rul, self.life, recovery)), rul)
        rul = np.where(job == REPLACE, self.life, rul) - days
        beliefs["rul"] = np.where(np.isnan(read), rul, read)

    def risk(self, beliefs: Array, days: Array) -> Array:
        """Return each asset's chance of failing within so many days, if it is left alone."""
        return 1 - _outlasts(beliefs["rul"], beliefs["std"], days)

    def chain(self) -> MarkovChain:
        """Return the conditions on which the planner works, and how an asset moves among them."""
        raise NotImplementedError

    def locate(self, beliefs: Array) -> Array:
        """Return the weight (M, K) that each belief gives to each condition of the chain."""
        raise NotImplementedError

    # The rest is how the package calls a law. It speaks in the records of `laws.records`, and only
    # a law with a compiled body overrides it.

    usual_nodes = 600  # of its chain, by which the planner's memory is kept within bounds
    effort = 1  # the time that it takes to simulate the planner, against an estimated RUL

    @property
    def has_readings(self) -> bool:
        """Whether anything but an asset's age can be known."""
        return type(self).read is not Law.read

    @property
    def can_be_planned(self) -> bool:
        """Whether the law has its believing half."""
        return type(self).chain is not Law.chain

    @property
    def stencil_size(self) -> int:
        """The most nodes among which a belief is shared."""
        return len(self.chain().new)

    def take_rows(self, assets: Any, rows: Sequence[Any]) -> None:
        """Fill in the terms that only this law reads from its `Asset` rows."""

    def complete_terms(self, assets: Any) -> None:
        """Fill in the terms that follow from the stated ones."""
        assets.settled_variance = assets.rul_std**2

    def span(self, assets: Any, gap: Array) -> np.ndarray:
        """The days of life that an asset can have used, if its slots are `gap` days apart."""
        return assets.life + 3 * _doubt_when_due(assets, gap)

    def lasts(self, assets: Any, gap: Array, used: Array, days: Array) -> np.ndarray:
        """The chance that such an asset lasts so many days more, once it has used so many."""
        return _outlasts(assets.life - used, _doubt_when_due(assets, gap), days)

    def step(self, cohort: Cohort, assets: Array, episodes: Array, parts: Array) -> None:
        """Start the parts of each episode that is starting, and take the living through a step."""
        plain_sampling.step(cohort, assets, episodes, parts)

    def begin(self, cohort: Cohort, assets: Array, beliefs: Array) -> None:
        """Fill in the beliefs of day 0."""
        plain_believing.begin(cohort, assets, beliefs)

    def follow(self, cohort: Cohort, assets: Array, beliefs: Array, news: Array, days: int) -> None:
        """Take in a step of so many days."""
        plain_believing.follow(cohort, assets, beliefs)

    def look_ahead(self, cohort: Cohort, assets: Array, beliefs: Array, *asked: Array) -> None:
        """Answer the outlooks (Q,) of those assets that work after their job.

        `asked` is those, a grid for each asset or none, and the stencils (Q, size) on the grids.
        """
        plain_believing.look_ahead(cohort, assets, beliefs, *asked)

    def grid(self, asset: Record, gap: float, longest_rul: float) -> np.ndarray:
        """The `GRID` for an asset with slots `gap` days apart, whose like have up to this RUL."""
        return make_grid(asset, self.stencil_size)

    def put_on_nodes(self, asset: Record, grid: Record, beliefs: Array) -> None:
        """Make each belief that of a node."""
        beliefs["node"] = 1 + np.arange(len(beliefs))


def _doubt_when_due(assets: Any, gap: Array) -> np.ndarray:
    """What readings leave unknown of the RUL, with what the wait for a slot adds."""
    return np.sqrt(assets.settled_variance + assets.wear_noise**2 * 2 * gap + gap**2 / 12)


def _outlasts(rul: Array, std: Array, days: Array) -> np.ndarray:
    """For a normal RUL that is known to be above 0."""
    std = np.maximum(std, 1e-9)
    z = np.maximum(rul / std, -30.0)
    return ndtr(z - days / std) / ndtr(z)
