"""Synthetic sites with known laws, as the tables that their systems would export."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mendgym.data import write_csv

START = datetime.date(2020, 1, 6)


def day(number):
    return START + datetime.timedelta(int(np.floor(number)))


def weibull(shape, scale):
    return lambda chance: scale * chance.weibull(shape)


def lognormal(median, spread):
    return lambda chance: chance.lognormal(np.log(median), spread)


@dataclass
class Kind:
    """`life` draws the age of failure, or with a `warning` the age at which a defect begins."""

    name: str
    count: int
    life: Callable
    pm: float = np.inf
    random_life: float = np.inf
    warning: Callable | None = None
    signals: Callable = lambda progress, age, chance: {}
    every: int = 30
    alarm: Callable = lambda read: False
    before: float = 0
    """The days for which it had run when the records began."""


def export(*kinds, days=1825, seed=0):
    """The tables. The site replaces a part a week after an alarm."""
    chance, assets, history, readings = np.random.default_rng(seed), [], [], []
    for kind in kinds:
        for number in range(kind.count):
            name, born = f"{kind.name}-{number}", -kind.before
            assets.append({"component": name, "type": kind.name, "installed": day(born)})
            while born < days:
                born, word, read = _one_life(kind, born, days, chance)
                readings += [{"Tag": name, "Date": day(t), **own} for t, own in read if t >= 0]
                if 0 <= born < days:
                    history.append({"Tag": name, "Date": day(born), "Job": word})
    settings = {"failed_as": "BD", "replaced_as": "PM", "history_since": START, "today": day(days)}
    settings |= {"replacement_cost": 1000, "failure_cost": 8000, "downtime_cost": 500}
    settings |= {"workday_cost": 0, "horizon": 180}
    tables = {"assets": assets, "history": history, "settings": settings}
    tables["slots"] = [{"day": 0, "every": 7, "capacity": 100}]
    return tables | ({"readings": readings} if readings else {})


def save(tables, folder):
    settings = tables["settings"]
    for name, table in (
        tables | {"settings": {"setting": settings, "value": settings.values()}}
    ).items():
        write_csv(folder / f"{name}.csv", table)
    return str(folder)


def _one_life(kind, born, days, chance):
    onset, warning = kind.life(chance), kind.warning(chance) if kind.warning else 0
    fails = born + min(onset + warning, kind.random_life * chance.exponential())
    end, read = min(fails, born + kind.pm), []
    for time in range(int(born // kind.every + 1) * kind.every, days, kind.every):
        if time >= end:
            break
        progress = max(0, time - born - onset) / warning if warning else 0
        if own := kind.signals(progress, time - born, chance):
            read.append((time, own))
            end = min(end, time + 7) if kind.alarm(own) else end
    return end, "BD" if end == fails else "PM", read


def mains(count=1500, days=3650, seed=0, frailty=1.0):
    """Pipes whose breaks are mended, rise with age, and go by length. Also each pipe's truth."""
    chance = np.random.default_rng(seed)
    size, laid = chance.lognormal(4, 1, count), -chance.uniform(0, 20_000, count)
    weakness = chance.gamma(1 / frailty, frailty, count) if frailty else np.ones(count)
    low, high = (((time - laid) / 80_000) ** 2 for time in (0, days))
    pipes = np.repeat(np.arange(count), chance.poisson(size * weakness * (high - low)))
    times = laid[pipes] + 80_000 * chance.uniform(low[pipes], high[pipes]) ** 0.5
    tables = export(days=days)
    tables["assets"] = {"component": [f"M{i}" for i in range(count)], "size": size}
    tables["assets"] |= {"type": ["iron"] * count, "installed": [day(own) for own in laid]}
    tables["history"] = {"Main": [f"M{i}" for i in pipes], "Date": [day(own) for own in times]}
    tables["history"]["Job"] = ["BD"] * len(pipes)
    tables["settings"]["repaired_as"] = "BD"
    return tables, weakness
