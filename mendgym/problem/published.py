"""Two problems from the literature, as settings and as the tables of a `System`."""

import functools
import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from mendgym.compiling import Array, lean
from mendgym.laws import chance
from mendgym.problem.hidden import COMPONENT, RULES, System, doom_of, moves_of
from mendgym.problem.protocol import Arrays
from mendgym.settings import Settings

Chance = Annotated[float, Field(ge=0, le=1)]
Price = Annotated[float, Field(ge=0, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Size = Annotated[int, Field(ge=1, le=1000)]

_CRACKS_NEEDED = {3: 2, 5: 4, 10: 9, 50: 48, 100: 95}


class Published(Settings):
    """What the published problems have in common."""

    family: ClassVar[str] = "published"
    env_id: ClassVar[str]
    reading_names: ClassVar[tuple[str, ...]]

    n_components: Size
    needed: Size
    """The system works while at least this many components do."""
    discount: float = Field(gt=0, le=1)
    horizon: int = Field(ge=1, le=1000)

    @model_validator(mode="after")
    def _check_needed(self) -> Self:
        if self.needed > self.n_components:
            raise ValueError(
                f"needed: must be at most n_components ({self.n_components}), got {self.needed}"
            )
        return self

    @property
    def hides_belief(self) -> bool:
        """Whether a policy sees only what the last step did and read."""
        return False

    @property
    def variant(self) -> str:
        """The name of a variant that has a pretrained agent of its own, or else nothing."""
        return f"blind-{self.needed}" if self.hides_belief else ""

    def system(self) -> System:
        """The tables that compiled code reads. They are shared, so do not change them."""
        return _system_of(self)

    def sorted(self) -> Self:
        """Itself, as it has no tables."""
        return self

    def outline(self) -> dict[str, Any]:
        """Its fields as JSON values."""
        return self.model_dump(mode="json")

    def pack(self) -> tuple[dict[str, Any], Arrays]:
        """The same, and no arrays."""
        return self.outline(), {}

    def resized(self, n_components: int) -> Self:
        """This problem at another size, where `needed` goes back to its default."""
        if n_components == self.n_components:
            return self
        kept = {name: value for name, value in self if name != "needed"}
        return type(self)(**kept | {"n_components": n_components})

    def table(self) -> list[Self]:
        """This problem in each of the settings for which results are published."""
        raise NotImplementedError

    def _tables(self) -> tuple[dict[str, Any], dict[str, Any], tuple[np.ndarray, ...]]:
        """The rules, the components' columns, and `start`, `renewed`, `wear` and `sight`.

        Where damage shares a cause, `start` has a column for each value of the cause.
        """
        raise NotImplementedError


class KOutOfN(Published):
    """Components that are good, worn or failed (Bhustali, Morato, Papakonstantinou, Andriotis).

    A component's field is one number for all, or one number for each.
    """

    env_id = "mendgym/KOutOfN-v0"
    reading_names = ("good", "worn", "failed")

    n_components: Size = 4
    needed: Size = 2
    discount: float = Field(0.8, gt=0, lt=1)
    horizon: int = Field(20, ge=1, le=1000)
    """The steps that are scored. The problem itself has no end."""
    show_belief: bool = True
    """Without it, a policy sees only each component's last job or reading."""
    start_good: Chance = 0.6
    good_to_worn: tuple[Chance, ...] | Chance = (0.18, 0.28, 0.21, 0.28)
    worn_to_failed: tuple[Chance, ...] | Chance = (0.13, 0.22, 0.15, 0.22)
    replacement_success: tuple[Chance, ...] | Chance = (0.95, 0.90, 0.98, 1.0)
    accuracy: tuple[Chance, ...] | Chance = (0.80, 0.85, 0.90, 0.90)
    """The chance that a good or a worn component reads as what it is."""
    failure_accuracy: tuple[Chance, ...] | Chance = (0.95, 0.90, 0.98, 1.0)
    """The chance that a failed component reads as failed."""
    replacement_cost: tuple[Price, ...] | Price = (50.0, 30.0, 80.0, 90.0)
    inspection_cost: tuple[Price, ...] | Price = (5.0, 3.0, 8.0, 4.0)
    callout_cost: Price = 4
    failure_factor: Price = 3
    """A step with the system down costs this many times the replacement of all components."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        for name, value in self:
            if isinstance(value, tuple) and len(value) != self.n_components:
                raise ValueError(
                    f"{name}: has {len(value)} values for {self.n_components} components. Give "
                    f"one value for each, or one number for all."
                )
        return self

    @property
    def hides_belief(self) -> bool:
        """The opposite of `show_belief`."""
        return not self.show_belief

    def table(self) -> list[Self]:
        """This problem for each `needed`."""
        return [self.replace(needed=needed + 1) for needed in range(self.n_components)]

    def _tables(self) -> tuple[dict[str, Any], dict[str, Any], tuple[np.ndarray, ...]]:
        one, zero = np.ones(self.n_components), np.zeros(self.n_components)
        wears, fails = one * self.good_to_worn, one * self.worn_to_failed
        p, f = one * self.accuracy, one * self.failure_accuracy
        wear = [[1 - wears, wears, zero], [zero, 1 - fails, fails], [zero, zero, one]]
        sight = [[p, (1 - p) / 2, zero], [1 - p, p, 1 - f], [zero, (1 - p) / 2, f]]
        rules = {
            "workday_cost": self.callout_cost,
            "failure_cost": self.failure_factor * (one * self.replacement_cost).sum(),
            "endless": True,
            "independent": True,
            "wears_when_new": True,
        }
        columns = {
            "replacement_cost": self.replacement_cost,
            "inspection_cost": self.inspection_cost,
            "renewal": self.replacement_success,
            "kind": range(self.n_components),
        }
        start, new = np.array([self.start_good, 1 - self.start_good, 0]), np.array([1.0, 0, 0])
        by_kind = np.transpose(wear, (2, 0, 1))[:, None], np.transpose(sight, (2, 0, 1))
        return rules, columns, (start, new, *by_kind)


class Cracks(Published):
    """Fatigue cracks in a structure (Leroy, Morato, Pisane, Kolios and Ernst 2023)."""

    env_id = "mendgym/Cracks-v0"
    reading_names = ("nothing found", "crack found")

    n_components: Size = 5
    needed: Size = 4
    """By default as published for this size, and for other sizes all but one."""
    discount: float = Field(0.95, gt=0, le=1)
    horizon: int = Field(30, ge=1, le=200)
    campaign: bool = False
    show_ages: bool = True
    correlated: bool = False
    """Whether the first cracks share a hidden cause, so that one inspection tells of the others."""
    shortcuts: bool = True
    """With `correlated`: draw readings and count failures as independent, as the source does."""
    causes: int = Field(80, ge=1, le=200)
    """The equally likely values of the cause."""
    cause_loading: float = Field(0.9092, ge=0, lt=1)
    """The correlation between the cause and the normal score of a first crack."""
    replacement_cost: Price = 20
    inspection_cost: Price | None = None
    """By default 1, and with `campaign` 0.2."""
    callout_cost: Price | None = None
    """For a step with any job. By default 0, and with `campaign` 5."""
    failure_cost: Price = 10_000
    detection_depth: Positive = 8
    """An inspection finds a crack of depth d with chance 1 − exp(−d / detection_depth)."""
    failed_depth: Positive = 21
    """The depth that an inspection meets in a failed component."""
    start_depth: Positive = 1
    """The mean of the exponential depth of a new component's crack."""
    critical_depth: Positive = 20
    smallest_depth: Positive = 1e-4
    """The upper edge of the first cell."""
    log_c_mean: float = Field(-35.2, ge=-200, le=0)
    log_c_std: float = Field(0.5, ge=0, le=10)
    stress_mean: Positive = 70
    stress_std: Price = 10
    exponent: float = Field(3.5, gt=2, le=10)
    """Of Paris' law."""
    cycles: Positive = 1e6
    """Load cycles per step."""
    cells: int = Field(30, ge=3, le=100)
    samples: int = Field(1_000_000, ge=1, le=100_000_000)
    """The cracks from which the tables are counted."""
    table_seed: int = Field(0, ge=0, lt=2**63)

    @model_validator(mode="before")
    @classmethod
    def _default_needed(cls, values: Any) -> Any:
        size = values.get("n_components") if isinstance(values, dict) else None
        if isinstance(size, int | np.integer) and "needed" not in values:
            return values | {"needed": _CRACKS_NEEDED.get(int(size), max(1, int(size) - 1))}
        return values

    @model_validator(mode="after")
    def _check_depths(self) -> Self:
        if self.smallest_depth >= self.critical_depth:
            raise ValueError("smallest_depth: must be below critical_depth")
        return self

    @property
    def variant(self) -> str:
        """Correlated cracks are one."""
        return "correlated" if self.correlated else ""

    def table(self) -> list[Self]:
        """This problem at each published size, without and with `campaign`."""
        return [
            self.replace(n_components=size, needed=needed, campaign=campaign)
            for campaign in (False, True)
            for size, needed in _CRACKS_NEEDED.items()
        ]

    def _tables(self) -> tuple[dict[str, Any], dict[str, Any], tuple[np.ndarray, ...]]:
        inspection, callout = (0.2, 5) if self.campaign else (1, 0)
        rules = {
            "workday_cost": callout if self.callout_cost is None else self.callout_cost,
            "failure_cost": self.failure_cost,
            "charges_rise": True,
            "shows_age": self.show_ages,
            "independent": self.shortcuts or not self.correlated,
        }
        own = inspection if self.inspection_cost is None else self.inspection_cost
        columns = {"replacement_cost": self.replacement_cost, "inspection_cost": own, "renewal": 1}
        edges = np.geomspace(self.smallest_depth, self.critical_depth, self.cells - 1)
        law = (self.start_depth, self.log_c_mean, self.log_c_std, self.stress_mean, self.stress_std)
        law = tuple(map(float, (*law, self.exponent, self.cycles)))  # type: ignore[assignment]
        start, wear = _crack_tables(law, tuple(edges), self.horizon, self.samples, self.table_seed)
        depths = np.append((np.append(0, edges[:-1]) + edges) / 2, self.failed_depth)
        missed = np.exp(-depths / self.detection_depth)
        starts = self._correlated_starts(edges) if self.correlated else (start, start)
        return rules, columns, (*starts, wear[None], np.array([[missed, 1 - missed]]))

    def _correlated_starts(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A first part's belief given each cause, by a Gaussian copula, and a replacement's."""
        deeper = np.exp(-np.array([0, *edges, np.inf]) / self.start_depth)
        shifts = self.cause_loading * ndtri((np.arange(self.causes) + 0.5) / self.causes)
        given = ndtr((ndtri(deeper)[:, None] + shifts) / math.sqrt(1 - self.cause_loading**2))
        # Chances that are too small to matter would slow single precision down.
        return -np.diff(np.where(given < 1e-20, 0, given), axis=0), -np.diff(deeper)


@functools.lru_cache(32)
def _system_of(problem: Published) -> System:
    given, columns, tables = problem._tables()
    rules, components = np.zeros(1, RULES), np.zeros(problem.n_components, COMPONENT)
    given |= {name: getattr(problem, name) for name in ("needed", "discount", "horizon")}
    for name, value in (given | {"size": problem.n_components}).items():
        rules[name] = value
    for name, value in columns.items():
        components[name] = value
    start, renewed, wear, sight = (np.ascontiguousarray(table, float) for table in tables)
    by_cause = start if start.ndim > 1 else np.zeros((len(start), 0))
    start = start.reshape(len(start), -1).mean(axis=1)
    derived = doom_of(wear), moves_of(wear), by_cause.astype(np.float32)
    return System(rules, components, start, renewed, wear, sight, *derived)


@functools.lru_cache(4)
def _crack_tables(
    law: tuple[float, ...], edges: tuple[float, ...], ages: int, samples: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first histogram, and the table that takes each age to the next."""
    counts = np.zeros((ages, len(edges) + 1, len(edges) + 1))
    _count_cracks(law, np.array(edges) ** (1 - law[-2] / 2), samples, np.uint64(seed), counts)
    start = counts[0].sum(axis=1) / samples
    counts += np.eye(len(start)) * (counts.sum(axis=2, keepdims=True) == 0)  # an empty cell stays
    return start, counts / counts.sum(axis=2, keepdims=True)


@lean
def _count_cracks(law: tuple, edges: Array, samples: int, seed: np.uint64, counts: Array) -> None:
    """By Paris' law, depth ** (1 − exponent / 2) falls evenly. `edges` are on that scale."""
    start_depth, log_c_mean, log_c_std, stress_mean, stress_std, exponent, cycles = law
    key, power = chance.scramble(seed), 1 - exponent / 2
    for crack in range(samples):
        left = (-start_depth * math.log(chance.uniform(key, chance.START, 0, crack))) ** power
        c = math.exp(log_c_mean + log_c_std * chance.normal(key, chance.PART, 0, crack))
        stress = max(0.0, stress_mean + stress_std * chance.normal(key, chance.WEAR, 0, crack))
        fall, cell = -power * c * (stress * math.sqrt(math.pi)) ** exponent * cycles, 0
        for age in range(-1, len(counts)):
            before = cell
            while cell < len(edges) and left <= edges[cell]:
                cell += 1
            if age >= 0:
                counts[age, before, cell] += 1
            left -= fall
