"""A plan for one fleet, and where it stops being sure of itself (ppdm §2.6)."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mendgym.data import Status
from mendgym.envs import Scenario
from mendgym.planning.outlook import Outlook
from mendgym.planning.shortfalls import Shortfall
from mendgym.problem.costs import ACTION_NAMES
from mendgym.solvers.policy import Planning

NOT_AVAILABLE = "N/A"
NA_SCOPES = ("fleet", "component")


class Job(NamedTuple):
    """A repair or a replacement. It is tentative where the schedule reads N/A."""

    day: int
    component: str
    action: str
    probability: float
    tentative: bool


class Doubt(NamedTuple):
    """A decision under `p_thresh`, from which on the schedule reads N/A."""

    day: int
    component: str
    action: str
    probability: float
    aleatoric: float
    epistemic: float

    @property
    def cause(self) -> Literal["aleatoric", "epistemic"]:
        """The larger kind: epistemic calls for more training, aleatoric for better data."""
        return "epistemic" if self.epistemic > self.aleatoric else "aleatoric"


@dataclass(frozen=True, eq=False)
class Advice:
    """When to measure next, and why."""

    day: int | None
    """Days from today; `None` if the horizon ends first."""
    by_limit: bool
    """Whether no day pays, so that only the skip limit calls for it."""
    price: float
    savings: np.ndarray
    """The money that a measurement on day 1, 2, ... is expected to save."""
    uncertainty: np.ndarray
    """The mean uncertainty expected of a plan made on those days."""


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """What `plan` returns, for S slot days, N components and a horizon of H days."""

    scenario: Scenario
    """What was planned on, with the status and the slots in it."""
    policy: Planning
    policy_name: str
    p_thresh: float
    passes: int
    na_scope: str
    days: np.ndarray
    """(S,) the slot days within the horizon. 0 is today."""
    capacity: np.ndarray
    likeliest: np.ndarray
    """(S, N) 0 hold, 1 repair or 2 replace, also where the schedule reads N/A."""
    probabilities: np.ndarray
    """(S, N, 3). NaN after a failure that ends the episode, as are the uncertainties."""
    total: np.ndarray
    aleatoric: np.ndarray
    epistemic: np.ndarray
    rul_mean: np.ndarray
    """(H, N) the RUL expected each morning, before that day's work, if nothing more is measured."""
    rul_std: np.ndarray
    down: np.ndarray
    """(H, N) whether the component is expected to have failed, and to wait for a replacement."""
    shortfalls: tuple[Shortfall, ...]
    """The components that the slots cannot save."""
    outlook: Outlook | None
    """Cost and risk by simulation. None with `episodes=0`."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        counts = f"{len(self.status)} components, {len(self.days)} slots, {len(self.jobs)} jobs"
        return f"Schedule({counts})"

    @property
    def status(self) -> Status:
        """The fleet today."""
        assert self.scenario.status is not None
        return self.scenario.status

    def date(self, day: int) -> datetime.date | None:
        """The date of a day, if today's is known."""
        today = self.scenario.slots.today if self.scenario.slots is not None else None
        return None if today is None else today + datetime.timedelta(int(day))

    @property
    def confidence(self) -> np.ndarray:
        """(S, N) the probability of each likeliest action."""
        return np.take_along_axis(self.probabilities, self.likeliest[..., None], axis=-1)[..., 0]

    @property
    def tentative(self) -> np.ndarray:
        """(S, N) where the schedule reads N/A."""
        unsure = ~(self.confidence >= self.p_thresh)
        if self.na_scope == "fleet":
            unsure = unsure | unsure.any(axis=1, keepdims=True)
        return np.logical_or.accumulate(unsure, axis=0)

    @property
    def actions(self) -> np.ndarray:
        """(S, N) "hold", "repair", "replace" or "N/A"."""
        return np.where(self.tentative, NOT_AVAILABLE, np.array(ACTION_NAMES)[self.likeliest])

    @property
    def jobs(self) -> list[Job]:
        """Every repair and replacement, by day."""
        confidence, tentative = self.confidence, self.tentative
        return [
            Job(*self._decision(s, i), float(confidence[s, i]), bool(tentative[s, i]))
            for s, i in np.argwhere(self.likeliest)
        ]

    @property
    def doubts(self) -> list[Doubt]:
        """The decisions at which N/A begins, the earliest and least sure first."""
        confidence, tentative = self.confidence, self.tentative
        begins = tentative & (np.cumsum(tentative, axis=0) == 1) & (confidence < self.p_thresh)
        numbers = (confidence, self.aleatoric, self.epistemic)
        doubts = [
            Doubt(*self._decision(s, i), *(float(values[s, i]) for values in numbers))
            for s, i in np.argwhere(begins)
        ]
        return sorted(doubts, key=lambda doubt: (doubt.day, doubt.probability))

    def table(self) -> dict[str, Any]:
        """The columns of `schedule.csv`, for `write_csv` or `pandas.DataFrame`."""
        n = len(self.status)
        chances = self.probabilities.reshape(-1, 3).T
        return {
            "day": np.repeat(self.days, n),
            "date": np.repeat(np.array([self.date(day) for day in self.days], object), n),
            "component": list(self.status.component) * len(self.days),
            "action": self.actions.ravel(),
            **{f"p_{name}": column for name, column in zip(ACTION_NAMES, chances, strict=True)},
            **{name: getattr(self, name).ravel() for name in ("total", "aleatoric", "epistemic")},
        }

    def _decision(self, slot: int, i: int) -> tuple[int, str, str]:
        return int(self.days[slot]), self.status.component[i], ACTION_NAMES[self.likeliest[slot, i]]
