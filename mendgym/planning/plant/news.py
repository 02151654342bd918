"""What today's tables say of an asset or a task that an earlier plan did not expect."""

from typing import Any

import numpy as np

from mendgym.laws.signs import parse_readings
from mendgym.planning.plant.previous import Cells, EarlierJob, PreviousPlan
from mendgym.planning.plant.reasons import in_days, latest_reading, on
from mendgym.problem.plant import Asset, Plant
from mendgym.problem.plant.rows import label_of

_NOTABLE = 0.1  # a number that has changed by less is no news. Learned ones always change a little.
_STATE = ("age", "rul_mean", "rul_std", "repairs", "failed", "last_done", "today", "horizon")
# These bear less on a job's day, and scatter more when they are learned. They must double or halve.
_SLIGHT = (
    *("life_doubt", "random_life", "warning_spread", "early_defects"),
    *("sign_growth", "reading_noise", "reading_offset", "reading_drift"),
)
_MOST_NUMBERS = 2


class News:
    """A label or a task that is asked about must be in both plans."""

    def __init__(self, previous: PreviousPlan, plant: Plant) -> None:
        self.previous, self.plant = previous, plant
        self.rows = {asset.label: i for i, asset in enumerate(plant.assets)}
        self.tasks = {(task.component, task.task): task for task in plant.tasks}
        self._breakdowns = _breakdowns(plant, previous)
        past = [job for job in previous.jobs if job.day < 0]
        self._served = {label_of(job) for job in past if job.action in ("repair", "replace")}
        self._booked = {(job.component, job.task, job.day) for job in past}

    def is_undone(self, job: EarlierJob) -> bool:
        """Whether the tables show that a job whose day has passed was not done."""
        ago = self.previous.days_ago
        if job.task:
            task = self.tasks.get((job.component, job.task))
            return task is not None and (task.last_done is None or task.last_done < -ago)
        if (label := label_of(job)) not in self.rows:
            return False
        now, then = self._both(label)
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

    def has_restarted(self, label: str) -> bool:
        """Whether the asset has failed since, or been renewed, and the plan had no such job."""
        now, then = self._both(label)
        if now.failed or then.get("failed"):
            return now.failed and not then.get("failed")
        ago, age = self.previous.days_ago, then.get("age") or 0
        is_new = now.age is not None and now.age <= ago and now.age < age + ago - 1
        return is_new and label not in self._served

    def of_asset(self, label: str) -> list[str]:
        """In phrases, the weightiest first."""
        plant, ago, (now, then) = self.plant, self.previous.days_ago, self._both(label)
        is_down = now.failed and not then.get("failed")
        is_hit = not now.mode or is_down or (now.age or 0) <= ago  # and not just another mode
        if is_hit and now.component in self._breakdowns:
            day = on(plant, self._breakdowns[now.component])
            return [f"the asset failed on {day}" + ", and is still down" * is_down]
        if is_down:
            return ["it has failed, and is down now"]
        if self.has_restarted(label):
            return [f"it was renewed on {on(plant, -(now.age or 0))}"]
        news = [] if label in self._served else _unexpected_state(now, then, ago)
        if any(days <= ago for days, _ in parse_readings(now.past_readings)[:1]):
            news += [latest_reading(plant, now)] * (now.past_readings != then.get("past_readings"))
        return news + changed_numbers(then, vars(now))

    def of_task(self, job: Any) -> list[str]:
        """The same for a job's task."""
        key, ago = (job.component, job.task), self.previous.days_ago
        now, then = self.tasks[key], self.previous.tasks[key]
        news, done = changed_numbers(then, vars(now), 0), now.last_done
        if done is None or done + ago == then.get("last_done") or (*key, done) in self._booked:
            return news
        return [*news, f"it was last done on {on(self.plant, done)}"]

    def _both(self, label: str) -> tuple[Asset, Cells]:
        return self.plant.assets[self.rows[label]], self.previous.assets[label]


def _unexpected_state(now: Asset, then: Cells, ago: int) -> list[str]:
    """For an asset on which no work was planned since."""
    if then.get("failed"):
        return ["it is no longer down"] * (not now.failed)
    if now.rul_mean is not None and then.get("rul_mean") is not None:
        expected = then["rul_mean"] - ago
        is_news = abs(now.rul_mean - expected) >= 1
        return [f"its RUL is {in_days(now.rul_mean)}, not {expected:,.0f} as expected"] * is_news
    if now.age is None or then.get("age") is None:
        return []
    expected = then["age"] + ago
    is_news = abs(now.age - expected) >= max(1, _NOTABLE * ago)
    return [f"its age is {in_days(now.age)}, not {expected:,.0f} as expected"] * is_news


def changed_numbers(then: Cells, now: Cells, least: float = _NOTABLE) -> list[str]:
    """The numbers of a row that have changed most, apart from its state."""
    shifts = {
        name: abs(new - old) / max(abs(new), abs(old))
        for name, old in then.items()
        if name not in _STATE
        and isinstance(old, int | float)
        and isinstance(new := now.get(name), int | float)
        and new != old
    }
    names = [name for name, shift in shifts.items() if shift > (0.5 if name in _SLIGHT else least)]
    named = sorted(names, key=lambda name: (name in _SLIGHT, -shifts[name]))[:_MOST_NUMBERS]
    return [f"{name} was {_rough(then[name])}, and is now {_rough(now[name])}" for name in named]


def _rough(number: float) -> str:
    if isinstance(number, bool):
        return "yes" if number else "no"
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def _breakdowns(plant: Plant, previous: PreviousPlan) -> dict[str, int]:
    """By asset, the day of its latest failure in the history, if that is since the earlier plan."""
    if not plant.learned:
        return {}
    from mendgym.life.words import FAILED  # loads pandas, which a plan without records can spare

    records = plant.learned.records
    export = records.orders.export
    days = (np.floor(export.time) - np.floor(plant.learned.today)).astype(int)
    rows = np.flatnonzero((records.orders.kind & FAILED > 0) & (days >= -previous.days_ago))
    rows = rows[np.argsort(days[rows])] if previous.days_ago else rows[:0]
    return {records.names[export.asset[row]]: int(days[row]) for row in rows}
