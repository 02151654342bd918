"""Which jobs are new, moved or dropped since an earlier plan, and why.

Like a job's reason, a change's reason states facts: what is different now, for this job.
"""

import bisect
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mendgym.planning.plant.expected import Standing, rooms_left
from mendgym.planning.plant.news import News, changed_numbers
from mendgym.planning.plant.previous import EarlierJob, PreviousPlan
from mendgym.planning.plant.reasons import in_days, on
from mendgym.planning.plant.schedule import Change, PlantJob
from mendgym.planning.situation import some_names
from mendgym.problem import places
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.plant import Plant
from mendgym.problem.plant.rows import label_of
from mendgym.problem.site import NONE, site_of

_Pair = tuple[EarlierJob | None, PlantJob | None]
_Sides = tuple[list[EarlierJob], list[PlantJob]]

_MOST_NAMED = 2
_LATE = 0.5  # of the horizon, from which its end may bear on a job


def find_changes(
    previous: PreviousPlan, plant: Plant, plan: Standing, jobs: Sequence[PlantJob], policy_name: str
) -> tuple[Change, ...]:
    """By the sooner of the two days. A job that was due before today is listed only if undone."""
    facts = _Facts(previous, plant, plan, jobs, policy_name)
    left = [job for job in previous.jobs if job.day >= 0 or facts.news.is_undone(job)]
    series = _sides(left, jobs, lambda job: (job.component, job.mode, job.task, job.action))
    pairs = [pair for was, now in series for pair in _differences(was, now)]
    pairs.sort(key=lambda pair: min(job.day for job in pair if job))
    changes, latest = [], dict[tuple[str, str], int]()
    for old, new in pairs:
        job: Any = old or new
        change = Change(
            change="new" if old is None else "dropped" if new is None else "moved",
            component=job.component,
            action=job.action,
            previous_day=old.day if old else None,
            day=new.day if new else None,
            previous_status=old.status if old else None,
            mode=job.mode,
            task=job.task,
            reason=facts.reason(job, old, new, latest.get((label_of(job), job.task))),
        )
        changes.append(change)
        latest[label_of(job), job.task] = (new or job).day
    return tuple(changes)


def _sides(
    old: Iterable[EarlierJob], new: Iterable[PlantJob], key: Callable[[Any], Hashable]
) -> list[_Sides]:
    """The earlier and the new jobs of each key."""
    groups: dict[Hashable, _Sides] = defaultdict(lambda: ([], []))
    for earlier in old:
        groups[key(earlier)][0].append(earlier)
    for job in new:
        groups[key(job)][1].append(job)
    return list(groups.values())


def _differences(old: list[EarlierJob], new: list[PlantJob]) -> Iterator[_Pair]:
    """For one kind of job on one asset. Between two that stay, the nearest days are one job."""
    from scipy.optimize import linear_sum_assignment  # slow to load

    kept = sorted({job.day for job in old} & {job.day for job in new})
    gone, come = [j for j in old if j.day not in kept], [j for j in new if j.day not in kept]
    for was, now in _sides(gone, come, lambda job: bisect.bisect(kept, job.day)):
        moves = np.subtract.outer([job.day for job in was], [job.day for job in now])
        partners = dict(zip(*linear_sum_assignment(moves**2), strict=True))
        yield from ((job, now[partners[k]] if k in partners else None) for k, job in enumerate(was))
        yield from ((None, job) for k, job in enumerate(now) if k not in partners.values())


class _Facts:
    """What is different now, in the tables and in the rest of the plan."""

    def __init__(
        self,
        previous: PreviousPlan,
        plant: Plant,
        plan: Standing,
        jobs: Sequence[PlantJob],
        policy_name: str,
    ) -> None:
        self.previous, self.plant, self.plan, self.site = previous, plant, plan, site_of(plant)
        self.news = news = News(previous, plant)
        self.rows, self.tasks = news.rows, news.tasks
        self.components = {asset.component for asset in plant.assets}
        self.rooms = rooms_left(self.site, plan)
        self.holds = {(label_of(pin), pin.day) for pin in plant.pins if pin.action == "hold"}
        self.planned = {(job.day, label_of(job)) for job in previous.jobs}
        self.planned_on = Counter(job.day for job in previous.jobs)
        self.workdays = {slot.day for slot in plant.calendar() if not slot.only}
        self.jobs_on = defaultdict(list)
        for job in jobs:
            self.jobs_on[job.day].append(job)
        self.overall = changed_numbers(previous.settings, vars(plant))
        if policy_name != previous.policy_name:
            self.overall += [f"the policy was {previous.policy_name}, and is now {policy_name}"]

    def reason(
        self, job: Any, old: EarlierJob | None, new: PlantJob | None, follows: int | None
    ) -> str:
        """`follows` is the day of the asset's latest change before this one."""
        if cause := self._sure_cause(job, old, new):
            return cause
        facts = self.news.of_task(job) if job.task else self.news.of_asset(label_of(job))
        if job.task and new and facts:
            facts += [f"it is due by {on(self.plant, new.latest)}"]
        facts += self._obstacles(old) if old else []
        if follows is not None:
            facts += [f"its job of {on(self.plant, follows)} has changed too"]
        facts = facts or self._surroundings(old, new)
        shift = "the plan as a whole has shifted"
        if (longer := self.plant.horizon - self.previous.horizon) > 0:
            is_late = job.day > _LATE * self.previous.horizon
            shift = f"the plan now looks {in_days(longer)} further" if is_late else shift
        return "; ".join(facts) or f"its own data are much as expected, and {shift}"

    def _sure_cause(self, job: Any, old: EarlierJob | None, new: PlantJob | None) -> str:
        """A fact that leaves no choice, if there is one."""
        plant, previous, label = self.plant, self.previous, label_of(job)
        what = "task" if job.task else "mode" if job.mode else "asset"
        key = (job.component, job.task) if job.task else label
        now, then = (self.tasks, previous.tasks) if job.task else (self.rows, previous.assets)
        if key not in now:
            what = what if job.component in self.components else "asset"
            return f"the {what} is no longer in the tables"
        if key not in then:
            return f"the {what} is new in the tables"
        if new and new.pinned:
            return "it is pinned"
        if old is None:
            is_beyond = job.day >= previous.horizon
            return f"the previous plan ended on {on(plant, previous.horizon - 1)}" * is_beyond
        day = on(plant, old.day)
        if old.day < 0:
            return f"the tables do not show that it was done on {day}"
        if old.day >= plant.horizon:
            return f"the plan now ends on {on(plant, plant.horizon - 1)}"
        if (label, old.day) in self.holds:
            return f"a pin holds the work back on {day}"
        if old.day not in self.workdays:
            return f"there is no slot for planned work on {day}"
        return ""

    def _obstacles(self, old: EarlierJob) -> list[str]:
        """What the job would lack on its earlier day, in the new plan."""
        if old.task:
            return []
        site, day, action = self.site, on(self.plant, old.day), JOB_NAMES.index(old.action)
        i, is_then = self.rows[label_of(old)], site.slots["day"] == old.day
        asset, rooms = site.assets.view(np.recarray)[i], self.rooms[is_then]
        others = self.jobs_on[old.day]
        if own := next(
            (job for job in others if job.label == label_of(old) and not job.task), None
        ):
            return [f"the plan is now to {own.action} it on {day}"]
        if not places.fitting(site.assets[[i]], site.slots[is_then])[0, :, action].any():
            return [f"no slot on {day} can take it"]
        if not places.fits(asset, 0, action, rooms, rooms).any():
            names = [job.label for job in others if (job.day, job.label) not in self.planned]
            rivals = f", now with {some_names(names, _MOST_NAMED)}" * bool(names)
            return [f"{day} has no room left{rivals}"]
        if old.action == "replace" and asset.part != NONE:
            part, step = self.plant.assets[i].part, site.slots["step"][is_then][0]
            takers = (job for job in others if job.action == "replace")
            used = sum(self.plant.assets[self.rows[job.label]].part == part for job in takers)
            if self.plan.stock[step, asset.part] <= used:
                return [f"no {part} is left on the shelf on {day}"]
        return []

    def _surroundings(self, old: EarlierJob | None, new: PlantJob | None) -> list[str]:
        """What is different beyond the asset."""
        plant, previous, facts = self.plant, self.previous, list(self.overall)
        if new and new.day >= previous.horizon:
            facts += [f"the previous plan ended on {on(plant, previous.horizon - 1)}"]
        elif new and new.day not in previous.slot_days:
            facts += [f"there is a new slot on {on(plant, new.day)}"]
        if new and plant.visit_cost(plant.calendar()[new.slot]):
            others = [job for job in self.jobs_on[new.day] if job is not new]
            names = [job.label for job in others if (job.day, job.label) not in self.planned]
            if names := names or [job.label for job in others]:
                facts += [f"it now shares a day's visit with {some_names(names, _MOST_NAMED)}"]
        if old and not self.jobs_on[old.day] and self.planned_on[old.day] > 1:
            facts += [f"the other jobs of {on(plant, old.day)} have gone too"]
        return facts
