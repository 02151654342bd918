"""Would the forecasts have held? Learn from the records before a date, and compare after it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mendgym.errors import InputError, warn
from mendgym.problem.plant.columns import SETTINGS
from mendgym.problem.plant.sources import plant_path

if TYPE_CHECKING:
    from mendgym.life.forecast import Forecast
    from mendgym.life.learning import Learned

_OF_TODAY = ("age", "failed", "repairs", "rul_mean", "past_readings")  # not known at the time
_SILENT = 10  # times the usual wait for a job, after which the history is likely to have ended


@dataclass(frozen=True)
class Backtest:
    """The arrays have an entry for each of the `components` that were there on `start`."""

    start: datetime.date
    until: datetime.date
    """The last day that is compared."""
    components: list[str]
    size: np.ndarray
    expected_failures: np.ndarray
    failures: np.ndarray
    types: dict[str, tuple["Forecast", int]]
    """Each type's forecast, and its failures."""
    learned: "Learned"
    warnings: tuple[str, ...]

    def table(self) -> dict[str, Any]:
        """The columns of `assets.csv`."""
        numbers = {"expected_failures": self.expected_failures, "failures": self.failures}
        return {"component": self.components, **numbers}

    def interval(self) -> tuple[float, float]:
        """The range that was to hold the number of failures, with a chance of 90 %."""
        low, high = np.quantile(sum(own.totals for own, _ in self.types.values()), [0.05, 0.95])
        return float(low), float(high)

    def riskiest(self, share: Any = 0.1) -> tuple[Any, Any]:
        """The expected and the real failures in the riskiest share of the assets, by size."""
        risks = -self.expected_failures / self.size
        ranks = np.unique(risks, return_inverse=True)[1]  # assets of equal risk count as one
        size, *counts = (
            np.append(0, np.bincount(ranks, own).cumsum())
            for own in (self.size, self.expected_failures, self.failures)
        )
        expected, real = (np.interp(share, size / size[-1], own) for own in counts)
        return expected, real


def backtest(
    plant: Any,
    start: Any,
    until: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    **format_options: Any,
) -> Backtest:
    """Forecast each asset's failures from `start` to `until`, from the records before `start`.

    `plant` is a workbook, a folder or a mapping of tables, and needs no slots or costs. By default,
    `until` is the setting `today`, or else the history's last day. A date may be ISO text.
    """
    from mendgym.life.forecast import forecast  # these load pyarrow
    from mendgym.life.service import failures_between
    from mendgym.problem.plant import learning
    from mendgym.problem.plant.reading import read_cells
    from mendgym.problem.plant.resolving import Draft

    source = plant if isinstance(plant, Mapping) else plant_path(plant)
    tables, given, found = read_cells(source, settings or {}, needed=("assets",), **format_options)
    Draft(
        {"assets": [row | learning.ANY_LAW for row in tables["assets"]], "types": tables["types"]},
        given,
        found,
    )
    found.problems.raise_all()
    if "history" not in found.records:
        raise InputError("a backtest needs the table 'history', with the work orders. Add it.")
    given, start, until = (
        learning.cleaned(given, SETTINGS),
        _date("from", start),
        _date("until", until),
    )
    units = learning.stated_cells(tables, given)[1]
    units = [{k: v for k, v in cells.items() if k not in _OF_TODAY} for cells in units]
    ends = [day for day in (until, given.get("today")) if day]
    records = learning.read_records(
        units, given | {"today": min(ends, default=datetime.date.max)}, found
    )
    days = np.sort(records.orders.export.time[records.orders.kind > 0])
    if start is None or not len(days) or days[0] >= learning.day_of(start):
        raise InputError(f"--from: the history has no job before {start}. Give a later date.")
    last = learning.EPOCH + datetime.timedelta(days[-1])
    if (until := min(ends, default=last)) < start:
        raise InputError(f"--from: must not be after the end of the test, which is {until}.")
    if (until - last).days > max(31, _SILENT * np.ptp(days) / len(days)):
        found.notes.append(f"the history ends on {last}. If its export did too, give --until.")

    there = [cells for cells in units if cells.get("installed", datetime.date.min) < start]
    if not there:
        raise InputError(f"--from: no asset was installed before {start}. Give a later date.")
    first, end = learning.day_of(start), learning.day_of(until) + 1
    real = failures_between(records, list(map(learning.in_days, there)), first, end)
    eve = given | {"today": start - datetime.timedelta(1)}
    learned = learning.learn(records.before(first), there, eve, found)
    expected, types = np.zeros(len(there)), {}
    for seed, own in enumerate(learned.types):
        cells = [there[i] | learning.blanks(there[i], learned.cells[i], own) for i in own.units]
        types[own.label] = forecast(own, cells, end - first, seed), int(real[own.units].sum())
        expected[own.units] = types[own.label][0].expected
    if later := len(units) - len(there):
        found.notes.append(
            f"{later:,} assets were installed on or after {start}, and are left out."
        )

    sizes = {cells["component"]: cells.get("size", 1.0) for cells in there}
    places = {name: place for place, name in enumerate(sizes)}
    asset = [places[cells["component"]] for cells in there]
    counts = np.bincount(asset, expected), np.bincount(asset, real).astype(int)
    warn(*(notes := tuple(dict.fromkeys(found.notes))))
    return Backtest(
        start, until, [*sizes], np.array([*sizes.values()]), *counts, types, learned, notes
    )


def _date(flag: str, given: Any) -> Any:
    try:
        return SETTINGS["today"].clean(given)
    except ValueError as error:
        raise InputError(f"--{flag}: {given!r} {error}") from None
