"""Which jobs are new, moved or dropped since an earlier plan, and why.

Like a job's reason, a change's reason states facts: what is different now, for this job.
"""

import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mendgym.laws.signs import parse_readings
from mendgym.life.words import FAILED
from mendgym.planning.plant.expected import Standing, rooms_left
from mendgym.planning.plant.previous import Cells, EarlierJob, PreviousPlan
from mendgym.planning.plant.reasons import in_days, latest_reading, on
from mendgym.planning.plant.schedule import Change, PlantJob
from mendgym.planning.situation import some_names
from mendgym.problem import places
from mendgym.problem.costs import JOB_NAMES
from mendgym.problem.plant import Asset, Plant
from mendgym.problem.plant.rows import label_of
from mendgym.problem.site import NONE, site_of

_Pair = tuple[EarlierJob | None, PlantJob | None]

_NOTABLE = 0.1  # a number that has changed by less is no news. Learned ones always change a little.
_STATE = ("age", "rul_mean", "rul_std", "repairs", "failed", "last_done", "today", "horizon")
_MOST_NAMED = 2


def find_changes(
    previous: PreviousPlan, plant: Plant, plan: Standing, jobs: Sequence[PlantJob], policy_name: str
) -> tuple[Change, ...]:
    """By the sooner of the two days. A job that was due before today is listed only if undone."""
    facts = _Facts(previous, plant, plan, jobs, policy_name)
    series: dict[tuple[str, ...], tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
    open_jobs = (job for job in previous.jobs if job.day >= 0 or facts.is_undone(job))
    for side, own in enumerate((open_jobs, jobs)):
        for job in own:
            series[job.component, job.mode, job.task, job.action][side].append(job)
    pairs = [pair for old, new in series.values() for pair in _differences(old, new)]
    pairs.sort(key=lambda pair: min(job.day for job in pair if job))
    changes, followed = [], dict[tuple[str, str], int]()
    for old, new in pairs:
        job = old or new
        assert job is not None
        reason = facts.reason(job, old, new, followed.get(key := (label_of(job), job.task)))
        followed[key] = (new or job).day
        kind: Any = "new" if old is None else "dropped" if new is None else "moved"
        days = old and old.day, new and new.day
        names = job.component, job.action, *days, old and old.status, job.mode, job.task
        changes.append(Change(kind, *names, reason))  # type: ignore[arg-type]
    return tuple(changes)


def _differences(old: list[EarlierJob], new: list[PlantJob]) -> Iterator[_Pair]:
    """For one kind of job on one asset. Between two that stay, the nearest days are one job."""
    from scipy.optimize import linear_sum_assignment  # slow to load

    kept = sorted({job.day for job in old} & {job.day for job in new})
    gaps: dict[int, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
    for side, own in enumerate((old, new)):
        for job in (job for job in own if job.day not in kept):
            gaps[bisect.bisect(kept, job.day)][side].append(job)
    for was, now in gaps.values():
        moves = np.subtract.outer([job.day for job in was], [job.day for job in now])
        partners = dict(zip(*linear_sum_assignment(moves**2), strict=True))
        yield from ((job, now[partners[k]] if k in partners else None) for k, job in enumerate(was))
        yield from ((None, job) for k, job in enumerate(now) if k not in partners.values())


class _Facts:
    """What is different now: in the tables, in the assets' state, and in the rest of the plan."""

    def __init__(
        self,
        previous: PreviousPlan,
        plant: Plant,
        plan: Standing,
        jobs: Sequence[PlantJob],
        policy_name: str,
    ) -> None:
        self.previous, self.plant, self.plan, self.site = previous, plant, plan, site_of(plant)
        self.rows = {asset.label: i for i, asset in enumerate(plant.assets)}
        self.tasks = {(task.component, task.task): task for task in plant.tasks}
        self.components = {asset.component for asset in plant.assets}
        self.rooms, self.breakdowns = rooms_left(self.site, plan), _breakdowns(plant, previous)
        self.holds = {(label_of(pin), pin.day) for pin in plant.pins if pin.action == "hold"}
        self.served = {
            label_of(job) for job in previous.jobs if job.day < 0 and job.action in JOB_NAMES[1:3]
        }
        self.planned = {(job.day, label_of(job)) for job in previous.jobs}
        self.planned_on = Counter(job.day for job in previous.jobs)
        self.workdays = {slot.day for slot in plant.calendar() if not slot.only}
        self.jobs_on = defaultdict(list)
        for job in jobs:
            self.jobs_on[job.day].append(job)
        self.overall = _changed_numbers(previous.settings, vars(plant))
        if policy_name != previous.policy_name:
            self.overall += [f"the policy was {previous.policy_name}, and is now {policy_name}"]

    def is_undone(self, job: EarlierJob) -> bool:
        """Whether the tables show that a job whose day has passed was not done."""
        ago = self.previous.days_ago
        if job.task:
            task = self.tasks.get((job.component, job.task))
            return task is not None and (task.last_done is None or task.last_done < -ago)
        if (label := label_of(job)) not in self.rows:
            return False
        now, then = self.plant.assets[self.rows[label]], self.previous.assets[label]
        if now.age is not None and now.age <= ago:
            return False
        if job.action == "inspect":
            return any(days > ago for days, _ in parse_readings(now.past_readings)[:1])
        if now.failed or then.get("failed"):
            return bool(now.failed and then.get("failed"))
        if now.repairs != then.get("repairs"):
            return False
        if now.rul_mean is not None and then.get("rul_mean") is not None:
            return now.rul_mean <= then["rul_mean"]
        return job.action == "replace" or (now.age or 0) >= (then.get("age") or 0)

    def reason(
        self, job: Any, old: EarlierJob | None, new: PlantJob | None, follows: int | None
    ) -> str:
        """`follows` is the day of the asset's latest change before this one."""
        if cause := self._sure_cause(job, old, new):
            return cause
        facts = self._task_news(job, new) if job.task else self._news(label_of(job))
        facts += self._obstacles(old) if old else []
        if follows is not None:
            facts += [f"its job of {on(self.plant, follows)} has changed too"]
        facts = facts or self._surroundings(old, new)
        return (
            "; ".join(facts) or "its own data are as expected, and the plan as a whole has shifted"
        )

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

    def _news(self, label: str) -> list[str]:
        """What has happened to the asset that the earlier plan did not expect."""
        plant, ago = self.plant, self.previous.days_ago
        now, then = plant.assets[self.rows[label]], self.previous.assets[label]
        is_down = now.failed and not then.get("failed")
        is_hit = not now.mode or is_down or (now.age or 0) <= ago  # and not just another mode
        if is_hit and now.component in self.breakdowns:
            day = on(plant, self.breakdowns[now.component])
            return [f"the asset failed on {day}" + ", and is still down" * is_down]
        if is_down:
            return ["it has failed, and is down now"]
        news = [] if label in self.served else _unexpected_state(plant, now, then, ago)
        if any(days <= ago for days, _ in parse_readings(now.past_readings)[:1]):
            news += [latest_reading(plant, now)] * (now.past_readings != then.get("past_readings"))
        return news + _changed_numbers(then, vars(now))

    def _task_news(self, job: Any, new: PlantJob | None) -> list[str]:
        key = job.component, job.task
        now, then, ago = self.tasks[key], self.previous.tasks[key], self.previous.days_ago
        news = _changed_numbers(then, vars(now), 0)
        if now.last_done is not None and now.last_done + ago != then.get("last_done"):
            is_planned = (now.last_done, job.component) in self.planned
            news += [f"it was last done on {on(self.plant, now.last_done)}"] * (not is_planned)
        return [*news, f"it is due by {on(self.plant, new.latest)}"] if new and news else news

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
            return [f"{day} has no room left" + f", now with {some_names(names, 2)}" * bool(names)]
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


def _unexpected_state(plant: Plant, now: Asset, then: Cells, ago: int) -> list[str]:
    """For an asset on which no work was planned since."""
    if then.get("failed"):
        return ["it is no longer down"] * (not now.failed)
    if now.rul_mean is not None and then.get("rul_mean") is not None:
        expected = then["rul_mean"] - ago
        is_news = abs(now.rul_mean - expected) >= 1
        return [f"its RUL is {in_days(now.rul_mean)}, not {expected:,.0f} as expected"] * is_news
    if now.age is None or then.get("age") is None:
        return []
    if now.age <= ago and now.age < then["age"] + ago - 1:
        return [f"it was renewed on {on(plant, -now.age)}"]
    expected = then["age"] + ago
    is_news = abs(now.age - expected) >= max(1, _NOTABLE * ago)
    return [f"its age is {in_days(now.age)}, not {expected:,.0f} as expected"] * is_news


def _changed_numbers(then: Cells, now: Cells, least: float = _NOTABLE) -> list[str]:
    """The numbers of a row that have changed most, apart from its state."""
    shifts = {
        name: abs(new - old) / max(abs(new), abs(old))
        for name, old in then.items()
        if name not in _STATE
        and isinstance(old, int | float)
        and isinstance(new := now.get(name), int | float)
        and new != old
    }
    names = sorted((n for n in shifts if shifts[n] > least), key=lambda name: -shifts[name])
    return [f"{n} was {_rough(then[n])}, and is now {_rough(now[n])}" for n in names[:_MOST_NAMED]]


def _rough(number: float) -> str:
    if isinstance(number, bool):
        return "yes" if number else "no"
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def _breakdowns(plant: Plant, previous: PreviousPlan) -> dict[str, int]:
    """By asset, the day of its latest failure in the history, if that is since the earlier plan."""
    if not plant.learned:
        return {}
    records = plant.learned.records
    export = records.orders.export
    days = (np.floor(export.time) - np.floor(plant.learned.today)).astype(int)
    rows = np.flatnonzero((records.orders.kind & FAILED > 0) & (days >= -previous.days_ago))
    rows = rows[np.argsort(days[rows])] if previous.days_ago else rows[:0]
    return {records.names[export.asset[row]]: int(days[row]) for row in rows}
