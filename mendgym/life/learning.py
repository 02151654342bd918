"""From a site's records to each type's law, costs and habits, and each asset's state today."""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mendgym.laws.signs import write_readings
from mendgym.life import ageing, habits, naming, signs
from mendgym.life.ageing import Columns, LearnedLaw, learn_ageing
from mendgym.life.defects import DefectFit, fit_defects
from mendgym.life.estimates import Estimates, best_estimates
from mendgym.life.exports import Readings, Records, WorkOrders
from mendgym.life.history import Jobs
from mendgym.life.service import Service, follow_units, jobs_of, register_of

_WEIBULL = {"weibull_shape", "weibull_scale"}
# With any of these stated, the plan is not to go by a prognostic model.
_OF_A_LAW = {*_WEIBULL, "warning_days", "random_life", "rul_mean", "life", "age"}
_OF_A_LAW |= {"failure_level", "alarm_level"}
_CONTRADICTED = 6.0  # in log-likelihood, for a stated law
_RATIO = 1.3  # a stated number that is off by less is not worth a warning
_AGE_DAYS = 45  # by which a stated age may lag behind the history
_LATEST = 40  # readings of the present part that are handed on, and as many older ones
_DOUBTS = {
    "far": "is far off the other readings. It may be in another unit, and is not learned from",
    "lone": "is taken back by the next reading, so it is left out",
    "renewed": "is back at a new part's level, but the history has no job before it. "
    "The readings before it are left out",
}


@dataclass
class LearnedType:
    """One type in one of its modes."""

    name: str
    mode: str
    units: np.ndarray
    """Their places among those that were given."""
    stated: Columns
    """The numbers that are stated alike for all of them."""
    service: Service
    size: np.ndarray
    law: LearnedLaw
    columns: Columns = field(default_factory=dict)
    """Costs, durations and habits."""
    sign: signs.Sign | None = None
    signal: str = ""
    fit: DefectFit | None = None
    estimates: Estimates | None = None
    """If there are any, the plan goes by them, and not by the `law`."""
    contradictions: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return (self.name or "no type") + f" ({self.mode})" * bool(self.mode)

    def contradict(self, name: str, found: float) -> None:
        stated = self.stated[name]
        if not (stated * found > 0 and 1 / _RATIO < found / stated < _RATIO):
            self.contradictions.append(
                f"{name} is {stated:,.10g}, and the records say {_rough(found)}"
            )


class _Taken(NamedTuple):
    """One type's readings: their rows in the table, and their spans among the type's."""

    rows: np.ndarray
    span: np.ndarray
    time: np.ndarray
    values: np.ndarray


class Learned:
    """What the records up to `today` say. Times are days since 1970.

    `units` has the stated cells of each asset, once for each of its modes. Then `cells` has what
    was learned for each, whether or not it is stated, and `types` has the findings.
    """

    def __init__(
        self, records: Records, units: Sequence[Columns], today: float, since: float | None
    ) -> None:
        self.records, self.units, self.today = records, units, today
        self.register, self._order = register_of(units, records.names, today)
        orders, self.readings = records.orders, records.readings
        if since is None and self.readings and not orders.kind.any():
            since = self.readings.export.time.min(initial=today)
        jobs, rows = jobs_of(orders, self.register)
        service, self.since = follow_units(orders, jobs, self.register, since, today)
        self._read = self._place_readings(service)

        groups = range(self.register.group.max() + 1)
        by_group = [_rows_by(self.register.group[own], len(groups)) for own in (..., service.unit)]
        failures = [service.spans[own].failures for own in by_group[1]]
        found: dict[int, LearnedType] = {}
        for group in sorted(groups, key=lambda group: -failures[group]):
            lenders = [own.law for own in found.values()]
            found[group] = self._age(by_group[0][group], service[by_group[1][group]], lenders)
        self.types = [found[group] for group in groups]
        if self.readings:
            read = self._readings_by_type(self.readings, by_group[1])
            _learn_defects(self._choose_signs(read), self.readings)
            for own, taken in zip(self.types, read, strict=True):
                if not any(_OF_A_LAW & units[unit].keys() for unit in own.units):
                    to_beat = max(own.law.held_out.values())
                    own.estimates = best_estimates(own.service, *taken[1:], to_beat)
                if own.estimates:
                    own.signal = ", ".join(self.readings.signals[i] for i in own.estimates.signals)
                    own.sign = own.fit = None
        done = _rows_by(self.register.group[jobs.asset], len(groups))
        for own, places in zip(self.types, done, strict=True):
            _read_habits(own, orders, jobs.only(places), rows[places])
        self.cells: list[Columns] = [{} for _ in units]
        for own in self.types:
            if service.is_mended and not own.law.failures and not own.sign:
                own.law.columns["mended"] = True
            self._fill(own)

    def series(self, component: str, signal: str) -> tuple[np.ndarray, np.ndarray]:
        """The days ago and the values of an asset's readings since its last job, oldest first."""
        known = list(map(naming.fold, self.readings.signals)) if self.readings else []
        if not self.readings or naming.fold(signal) not in known:
            return np.zeros(0), np.zeros(0)
        unit = np.searchsorted(self.register.asset, self.records.names.index(component))
        rows = self._read[0][self._read[1] == self._current[unit]]
        values = self.readings.values[rows, known.index(naming.fold(signal))]
        days = self.today - np.floor(self.readings.export.time[rows])
        return days[~np.isnan(values)], values[~np.isnan(values)]

    def _place_readings(self, service: Service) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the readings, and their spans, in order."""
        self._current = np.flatnonzero(service.current)
        if not self.readings:
            return np.zeros(0, int), np.zeros(0, int)
        export, values = self.readings.export, self.readings.values
        rows, unit = self.register.spread(export.asset)
        early = np.floor(export.time[rows]) < self.register.installed[unit]
        cause = "is before the asset was installed, so the row is left out"
        export.remark(rows[early], export.date_column, cause)
        order = np.lexsort((np.nansum(values, axis=1)[rows], export.time[rows], unit))
        rows, unit = (own[order][~early[order]] for own in (rows, unit))
        span = np.zeros(len(rows), int)
        for own in _rows_by(self.register.group[unit], 0):
            span[own] = signs.spans_of(
                service, unit[own], export.time[rows[own]], values[rows[own]]
            )
        order = np.argsort(span, kind="stable")
        return rows[order], span[order]

    def _age(self, places: np.ndarray, service: Service, lenders: list[LearnedLaw]) -> LearnedType:
        """The law from the history alone."""
        first, *others = rows = [self.units[i] for i in self._order[places]]
        stated = {k: v for k, v in first.items() if all(row.get(k) == v for row in others)}
        for name in ("warning_days", "failure_level", "alarm_level"):
            if all(name in row for row in rows):
                stated[name] = float(np.median([row[name] for row in rows]))
        size, is_defect = self.register.size[places], "warning_days" in stated
        held = {} if is_defect else stated
        law = learn_ageing(service, size, held, lenders)
        names = first.get("type", ""), first.get("mode", "")
        own = LearnedType(*names, self._order[places], stated, service, size, law)
        if not is_defect and all(row.keys() >= _WEIBULL for row in rows):
            _test_stated_law(own, rows)
        elif not is_defect and (given := _WEIBULL & stated.keys()):
            draws = learn_ageing(service, size, {}, lenders).draws
            for name in given:
                low, high = np.quantile(draws[name], [0, 1])
                if not low < stated[name] < high:
                    own.contradict(name, np.median(draws[name]))
        return own

    def _readings_by_type(self, readings: Readings, spans: list[np.ndarray]) -> list[_Taken]:
        (rows, span), group = self._read, np.zeros(sum(map(len, spans)), int)
        for number, places in enumerate(spans):
            group[places] = number
        is_sign = [naming.fold(name) != "rul_mean" for name in readings.signals]
        values = np.where(is_sign, readings.values, np.nan)
        return [
            _Taken(own, np.searchsorted(places, span[mine]), readings.export.time[own], values[own])
            for places, mine in zip(spans, _rows_by(group[span], len(spans)), strict=True)
            for own in [rows[mine]]
        ]

    def _choose_signs(self, read: list[_Taken]) -> list[tuple[LearnedType, signs.Sign]]:
        """The types that have a sign, and no stated law by age."""
        chosen: dict[int, signs.Sign] = {}
        lent: dict[str, dict[int, int]] = defaultdict(dict)
        for _ in range(2):  # a type that has shown no sign yet may go by another's
            for number, (own, taken) in enumerate(zip(self.types, read, strict=True)):
                if number in chosen or not own.service.watched.any():
                    continue
                level = own.stated.get("failure_level", own.stated.get("alarm_level"))
                if sign := signs.choose_sign(own.service, *taken[1:], level, lent[own.mode]):
                    misses = own.stated.get("detection", 1) < 1
                    misses |= signs.has_misses(sign, own.service.spans.failed)
                    chosen[number] = sign._replace(rows=taken.rows[sign.rows], misses=misses)
            for number, sign in chosen.items():
                lent[self.types[number].mode][sign.signals[0]] = sign.direction
        pairs = [(self.types[number], sign) for number, sign in chosen.items()]
        return [
            (own, sign)
            for own, sign in pairs
            if not signs.is_outdone(sign, (s for other, s in pairs if other.name == own.name))
            and ("warning_days" in own.stated or not own.stated.keys() >= _WEIBULL)
        ]

    def _fill(self, own: LearnedType) -> None:
        law, service = own.law, own.service
        if "warning_days" in own.stated and not own.sign:
            law = own.law = _onset_without_readings(own)
        if not (service.spans.exposure or law.borrowed or own.sign):
            law = replace(law, columns={})  # nothing tells of its life
        by_unit = law.own | {"failed": service.down[service.current]}
        ages = np.array([self.units[i].get("age", np.nan) for i in own.units])
        is_logged = np.roll(service.renewed, 1)[service.current] & ~by_unit["failed"]
        if (odd := is_logged & (np.abs(ages - law.own["age"]) > _AGE_DAYS)).any():
            first = odd.argmax()
            own.contradictions.append(
                f"the age of {self.units[own.units[first]]['component']!r} is {ages[first]:,.6g}, "
                f"and the records say {law.own['age'][first]:,.0f}"
                + f", and so for {odd.sum() - 1:,} more"
                * int(odd.sum() > 1)
            )
        if own.sign:
            by_unit["past_readings"] = _past_readings(service, own.sign, ages)
        if own.estimates:
            law = replace(law, columns={})
            by_unit = own.estimates.cells | {"failed": by_unit["failed"]}
        for place, unit in enumerate(own.units):
            cells = law.columns | {name: values[place] for name, values in by_unit.items()}
            self.cells[unit] = own.columns | cells


def _rough(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


def _rows_by(codes: np.ndarray, count: int) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(codes, minlength=count))
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])


def _test_stated_law(own: LearnedType, rows: list[Columns]) -> None:
    records = ageing.Exposure(own.service, own.size, own.law.columns.get("recovery_mean", 0))
    names = ageing.LAW
    stated = records.hazards({k: np.array([[row.get(k, np.inf)] for row in rows]) for k in names})
    free = learn_ageing(own.service, own.size, {}, []).columns
    misfit = [
        np.sum(h * records.time - records.failures * np.log(h))
        for h in (stated, records.hazards(free))
    ]
    if misfit[0] - misfit[1] > _CONTRADICTED:
        found = ", ".join(f"{name} {_rough(free[name])}" for name in sorted(free.keys() & names))
        own.contradictions.append(
            f"the stated law expects {_rough(np.sum(stated * records.time))} failures in the "
            f"history, which has {records.total:,}, and the records say {found}"
        )


def _learn_defects(chosen: list[tuple[LearnedType, signs.Sign]], readings: Readings) -> None:
    """Where a sign foretells failures, its law takes the place of that by age."""
    doubts = [signs.doubtful(sign, own.stated.get("failure_level")) for own, sign in chosen]
    fits = [_fit_sign(own, sign, odd) for (own, sign), odd in zip(chosen, doubts, strict=True)]
    alone = list(map(copy.copy, fits))
    for number, ((own, sign), fit) in enumerate(zip(chosen, fits, strict=True)):
        fit.borrow(alone[:number] + alone[number + 1 :])
        score, best = fit.held_out(), max(own.law.held_out.values())
        if score <= best - sign.margin and "warning_days" not in own.stated:
            own.law.held_out["defect"], own.sign = score, None
            continue
        fit.allow_for_frailty()
        own.law, own.fit = fit.law(own.law, score), fit
        own.signal = " with ".join(readings.signals[i] for i in sign.signals)
        for name, found in fit.contradicted().items():
            own.contradict(name, found)
        column = readings.columns[sign.signals[0]]
        for name, rows in doubts[number].items():
            readings.export.remark(sign.rows[rows], column, _DOUBTS[name])


def _fit_sign(own: LearnedType, sign: signs.Sign, odd: dict[str, np.ndarray]) -> DefectFit:
    """Without the readings that cannot be believed."""
    service = own.service
    renewals = np.zeros(len(service))
    np.maximum.at(renewals, sign.span[odd["renewed"]], sign.age[odd["renewed"]])
    sound = ~odd["far"] & ~odd["lone"] & (sign.age >= renewals[sign.span])
    # A wild reading may be true, so an asset's latest one still counts against it.
    wild = odd["far"] & sign.last & (sign.direction * (sign.value - np.median(sign.value)) > 0)
    own.sign = sign.only(sound | (wild & service.current[sign.span]))
    return fit_defects(service, own.size, sign.only(sound), own.stated)


def _onset_without_readings(own: LearnedType) -> LearnedLaw:
    """With a stated warning time, a planned job that was not due is taken for a defect found."""
    service, habit = own.service, own.columns | own.stated
    spans, days = service.spans, own.stated["warning_days"]
    found = service.renewed & ~spans.failed & ("inspection_interval" in habit)
    found &= spans.time < 0.9 * habit.get("pm_interval", np.inf)
    lead = np.where(found, min(days, habit.get("inspection_interval", 0) / 2), days)
    ended = found | spans.failed
    time = np.where(
        ended, np.maximum(spans.time - lead, (spans.entry + spans.time) / 2), spans.time
    )
    onsets = replace(spans, time=time, failed_by=np.where(ended, time, np.inf))
    held = {name: own.stated[name] for name in _WEIBULL & own.stated.keys()}
    law = learn_ageing(
        replace(service, spans=onsets), own.size, held | {"random_life": math.inf}, []
    )
    law.columns = {k: v for k, v in law.columns.items() if k not in ("random_life", "mended")}
    return replace(law, family="defect", own={"age": own.law.own["age"]}, failures=own.law.failures)


def _past_readings(service: Service, sign: signs.Sign, ages: np.ndarray) -> list[str | None]:
    """Each day's mean within a unit's stated age. Of many, the latest and some of the others."""
    cells: list[str | None] = []
    for span, age in zip(np.flatnonzero(service.current), ages, strict=True):
        rows = slice(*np.searchsorted(sign.span, [span, span + 1]))
        ago = np.ceil(np.maximum(service.spans.time[span] - sign.age[rows], 0) - 1e-6)
        days, day = np.unique(ago + 0.0, return_inverse=True)
        means = np.bincount(day, sign.value[rows]) / np.bincount(day)
        stride = max(1, len(days) // _LATEST)
        kept = (np.arange(len(days)) < _LATEST) | (np.arange(len(days)) % stride == 0)
        kept &= ~(days > age)
        cells.append(write_readings(days[kept], means[kept]) or None)
    return cells


def _read_habits(own: LearnedType, orders: WorkOrders, jobs: Jobs, rows: np.ndarray) -> None:
    service, sign, inspects = own.service, own.sign, orders.inspects[rows]
    alarmed, found = np.zeros(len(service), bool), {}
    if sign:
        found["alarm_level"] = habits.alarm_level(service, sign)
        if (alarm := own.stated.get("alarm_level", found["alarm_level"])) is not None:
            alarmed[sign.span[sign.last]] = sign.direction * (sign.value[sign.last] - alarm) >= 0
        found["inspection_interval"] = habits.usual_gap(
            sign.span, service.start[sign.span] + sign.age
        )
    elif "warning_days" in own.stated or "inspection_cost" in own.stated:
        found["inspection_interval"] = habits.usual_gap(jobs.asset[inspects], jobs.time[inspects])
    found["pm_interval"] = habits.pm_interval(service, alarmed)
    hours = habits.bills(jobs, inspects, orders.hours[rows])
    if breakdowns := hours.pop("failure", np.zeros(0)).tolist():
        hours.setdefault("replacement", np.array(breakdowns))
    found |= {f"{job}_hours": amounts.mean() for job, amounts in hours.items()}
    costs = {job: a.mean() for job, a in habits.bills(jobs, inspects, orders.cost[rows]).items()}
    if "failure" in costs and "mended" not in own.law.columns:  # the replacement is paid apart
        usual = own.stated.get(
            "replacement_cost", costs.setdefault("replacement", costs["failure"])
        )
        costs["failure"] = max(0.0, costs["failure"] - usual)
    found |= {f"{job}_cost": amount for job, amount in costs.items()}
    own.columns = {name: value for name, value in found.items() if value is not None}
    for name in sorted(own.columns.keys() & own.stated.keys()):
        # An order seldom holds the production that a failure lost.
        if name != "failure_cost" or own.columns[name] > own.stated[name]:
            own.contradict(name, own.columns[name])
