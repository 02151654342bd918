"""Today's status, from the latest forecast of each unit."""

import datetime
from collections.abc import Sequence

import numpy as np

from mendgym.data import Histories, History, Status
from mendgym.errors import InputError, warn
from mendgym.prognostics import PrognosticModel, RULForecast

_YOUNGEST, _OLDEST = 0.2, 0.8


def cut_short(units: Histories) -> Histories:
    """Failed units as they were known part-way through life, at evenly spread shares of it."""
    shares = np.linspace(_OLDEST, _YOUNGEST, len(units))
    rows = [
        np.searchsorted(unit.time, unit.time[0] + share * np.ptp(unit.time), side="right")
        for unit, share in zip(units, shares, strict=True)
    ]
    heads = [unit.head(int(n)) for unit, n in zip(units, rows, strict=True)]
    return Histories(heads, units.signal_names)


def days_unmeasured(units: Histories, today: datetime.date) -> np.ndarray:
    """The days since each unit's last row. Without dates, that row is taken to be today's."""
    days = np.array([_days_since(unit, today) for unit in units])
    for index in np.flatnonzero(days < 0)[:1]:
        raise InputError(f"unit {units.names[index]!r} has measurements from after today, {today}")
    return days


def status_of(
    units: Histories, unmeasured: np.ndarray, model: PrognosticModel, life: float, per_day: float
) -> Status:
    """Each unit's last forecast in days, minus the days since. `life` is a new part's, in days."""
    latest = [model.predict(unit, start=-1) for unit in units]
    return _status(units, unmeasured, latest, life, per_day)


def plant_status(
    units: Histories, unmeasured: np.ndarray, model: PrognosticModel, per_day: float
) -> tuple[Status, list[str]]:
    """As `status_of`, and the units that are down: marked as failed, or past the threshold."""
    latest = [forecast[-1:] for forecast in model.predict_all(units)]
    down = np.array([unit.failed for unit in units])
    if model.settings.threshold is not None:
        down |= [forecast.quantile(0.5)[0] <= 0 for forecast in latest]
    status = _status(units, unmeasured * ~down, latest, model.mean_life / per_day, per_day)
    return status, [name for name, is_down in zip(units.names, down, strict=True) if is_down]


def _status(
    units: Histories,
    unmeasured: np.ndarray,
    latest: Sequence[RULForecast],
    life: float,
    per_day: float,
) -> Status:
    mean = np.array([forecast.mean[0] for forecast in latest]) / per_day
    std = np.array([forecast.std[0] for forecast in latest]) / per_day
    if names := [name for name, late in zip(units.names, unmeasured > mean, strict=True) if late]:
        warn(
            f"{len(names)} of the units in service, such as {names[0]!r}, have outlived their last "
            "forecast without a new measurement. Measure them, or check plan.today."
        )
    repairs = np.array([len(unit.repairs) for unit in units])
    return Status(units.names, mean - unmeasured, std, np.full(len(units), life), repairs)


def _days_since(unit: History, today: datetime.date) -> int:
    if unit.start is None:
        return 0
    age = datetime.timedelta(days=unit.in_unit("days").time[-1])
    return (today - (unit.start + age).date()).days
