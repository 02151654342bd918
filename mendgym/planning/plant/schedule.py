"""A plan for a plant: its jobs and orders, what they are expected to cost, and what would help."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mendgym.planning.plant import tables
from mendgym.planning.schedule import NOT_AVAILABLE
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.plant import Plant
from mendgym.problem.plant.rows import label_of

if TYPE_CHECKING:
    from mendgym.planning.plant.previous import PreviousPlan

FIRM = 0.8
"""The least `chance` of a firm job."""


def status_of(chance: float | None) -> str | None:
    """What a job with this chance is called."""
    return None if chance is None else "firm" if chance >= FIRM else "provisional"


class PlantJob(NamedTuple):
    """A repair, a replacement, an inspection or a task."""

    day: int
    component: str
    action: str
    hours: float
    cost: float
    """Its own price, without the visit or the set-up, and not discounted."""
    earliest: int
    latest: int
    """Between these two days the job can move to another slot at little cost."""
    cost_of_delay: float | None
    """The expected price of waiting for the next slot. None if it is pinned or no slot follows."""
    chance: float | None
    """The share of simulated futures with such a job in that window. None without simulation."""
    slot: int
    """Its place in `plant.calendar()`."""
    pinned: bool
    probability: float
    """How sure the policy is, on today's data. A baseline is always sure."""
    tentative: bool
    """Whether the schedule reads N/A here, after a doubtful decision on this asset."""
    breakdown: bool = False
    """Whether the asset is down by then: today, or after a failure that the plan expects."""
    mode: str = ""
    task: str = ""
    """The task's name, if the action is "task"."""
    reason: str = ""
    """One sentence, with its numbers."""

    @property
    def label(self) -> str:
        """The asset's name with the job's mode."""
        return label_of(self)

    @property
    def status(self) -> str | None:
        """By its chance, "firm" or "provisional". None without simulation."""
        return status_of(self.chance)


class Change(NamedTuple):
    """A job that differs from the previous plan's. Both days count from today."""

    change: Literal["new", "moved", "dropped"]
    component: str
    action: str
    previous_day: int | None
    day: int | None
    previous_status: str | None
    mode: str
    task: str
    reason: str


class Inspection(NamedTuple):
    """A planned inspection that pays."""

    day: int
    component: str
    saving: float
    """What it is expected to save after its own price, beside not inspecting in that slot."""


class Order(NamedTuple):
    """Spares to order."""

    day: int
    part: str
    quantity: int
    arrives: int


class Unsaved(NamedTuple):
    """An asset that is down, or is likely to fail before it is served."""

    component: str
    risk: float
    """The chance that it fails before `day`, or else the horizon, on what is known today. It is 1
    for an asset that is down. For "cancelled", it is that of failing before the job is done."""
    is_down: bool
    day: int | None
    """The day of its first repair or replacement, if the plan has one."""
    cause: Literal["no_slot", "no_spare", "no_room", "held", "cancelled", "several", "not_worth_it"]
    """It would be helped by an earlier slot, more spares, more room in the slots, no pins, no
    cancellations, or only by several of these together. With "not_worth_it", none helps."""


class Lever(NamedTuple):
    """One change to the plant, and what it would save over the horizon, after its own costs."""

    kind: Literal["shift", "budget", "spare"]
    subject: str
    """The trade of the shift, which may be empty, or the part."""
    change: str
    """A phrase, such as "one more gearbox on the shelf today"."""
    saving: float
    interval: tuple[float, float] | None
    """95 %, paired by simulated future."""


@dataclass(frozen=True, eq=False, repr=False)
class PlantSchedule:
    """What `plan_plant` returns, for N assets, K parts, T steps and S steps with slots.

    Each mode counts as an asset. Outside the jobs, it is named as "P-1 (seal)".
    The jobs are those of the expected future, in which no slot is cancelled, each reading is as
    expected, and nothing fails by chance. The costs are of simulated futures, in which the plan is
    made again at each step.
    """

    plant: Plant
    """What was planned on. Its rows are in a standard order, which the arrays follow."""
    policy_name: str
    p_thresh: float
    jobs: tuple[PlantJob, ...]
    orders: tuple[Order, ...]
    unsaved: tuple[Unsaved, ...]
    """Those that are down first, and then by falling risk."""
    levers: tuple[Lever, ...]
    """By falling saving."""
    costs: Mapping[str, Mapping[str, Any]]
    """For "replanned" and each rule: `cost`, `cost_interval`, `cost_parts` and mean counts. A rule
    also has `difference`, its cost minus the plan's, with `difference_interval`, and `settings`.
    It is empty with `episodes=0`."""
    episodes: int
    seed: int
    step_days: int
    days: np.ndarray
    """(T,) the first day of each step."""
    rul_mean: np.ndarray
    """(T, N) the days left that are expected each morning. With age only, mean life minus age."""
    rul_std: np.ndarray
    down: np.ndarray
    """(T, N) whether the asset has failed, and waits for a replacement."""
    stock: np.ndarray
    """(T, K) the spares on the shelf each morning."""
    failure_risk: np.ndarray | None
    """(N,) the share of simulated futures in which the asset fails at all."""
    slot_steps: np.ndarray
    """(S,) the steps that have slots."""
    likeliest: np.ndarray
    """(S, N) 0 hold, 1 repair, 2 replace or 3 inspect, also where the schedule reads N/A."""
    probabilities: np.ndarray | None
    """(S, N, 4) for an agent. None for a baseline, which has no doubts."""
    uncertainty: np.ndarray | None
    """(3, S, N) total, aleatoric and epistemic, likewise."""
    warnings: tuple[str, ...]
    inspection_savings: np.ndarray | None = None
    """(S, N) what an inspection would save then, after its price. It is NaN where there can be
    none, and None if no asset is inspected or a rule made the plan."""
    choice: Mapping[str, float] | None = None
    """If no policy was named: the mean cost of "planner" and of each rival in the check."""
    surprise: np.ndarray | None = None
    """(N,) how badly the asset's earlier estimates fit what a trained agent expects. It is NaN for
    an asset without any, and None if no asset has any or no agent predicts them."""
    previous: "PreviousPlan | None" = None
    """The plan that this one follows, if one was given."""
    changes: tuple[Change, ...] = ()
    """The jobs that are new, moved or dropped since that plan."""

    def __repr__(self) -> str:
        counts = f"{len(self.plant.assets)} assets, {len(self.jobs)} jobs"
        return f"PlantSchedule({counts}, {len(self.orders)} orders, by {self.policy_name})"

    def date(self, day: int) -> datetime.date | None:
        """The date of a day, if today's is known."""
        return self.plant.today and self.plant.today + datetime.timedelta(int(day))

    @property
    def tentative(self) -> np.ndarray:
        """(S, N) where the schedule reads N/A: from an asset's first doubtful decision on."""
        return doubtful(self.likeliest, self.probabilities, self.p_thresh)

    @property
    def actions(self) -> np.ndarray:
        """(S, N) "hold", "repair", "replace", "inspect" or "N/A"."""
        return np.where(self.tentative, NOT_AVAILABLE, np.array(JOB_NAMES)[self.likeliest])

    @property
    def inspections(self) -> tuple[Inspection, ...]:
        """The planned inspections that are expected to pay, by day."""
        if self.inspection_savings is None:
            return ()
        places = {asset.label: i for i, asset in enumerate(self.plant.assets)}
        starts, found = self.days[self.slot_steps], []
        for job in (job for job in self.jobs if job.action == "inspect"):
            step = np.searchsorted(starts, job.day, side="right") - 1
            saving = float(self.inspection_savings[step, places[job.label]])
            found += [Inspection(job.day, job.label, saving)] * (saving > 0)
        return tuple(found)

    def jobs_table(self) -> dict[str, Any]:
        """The columns of `jobs.csv`, for `write_csv` or `pandas.DataFrame`."""
        return tables.jobs_table(self)

    def orders_table(self) -> dict[str, Any]:
        """The columns of `orders.csv`."""
        return tables.orders_table(self)

    def changes_table(self) -> dict[str, Any]:
        """The columns of `changes.csv`."""
        return tables.changes_table(self)

    def table(self) -> dict[str, Any]:
        """The columns of `schedule.csv`: each asset's action at each step that has a slot."""
        return tables.decisions_table(self)


def doubtful(actions: np.ndarray, probabilities: np.ndarray | None, p_thresh: float) -> np.ndarray:
    """(S, N) whether the asset has had a decision under `p_thresh`. Other assets are unaffected."""
    if probabilities is None:
        return np.zeros(actions.shape, bool)
    confidence = np.take_along_axis(probabilities, actions[..., None], axis=-1)[..., 0]
    return np.logical_or.accumulate(confidence < p_thresh, axis=0)
