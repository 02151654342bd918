"""Repair records taken from a prognostic model's forecasts on either side of each repair."""

from typing import TYPE_CHECKING

import numpy as np

from mendgym.data import Histories, History, RepairRecords
from mendgym.errors import InputError, warn

if TYPE_CHECKING:
    from mendgym.prognostics import PrognosticModel

_MOST_CANDIDATES = 500


def records_from_forecasts(
    model: "PrognosticModel", histories: Histories, *, rows: int = 20
) -> RepairRecords:
    """One record for each repair in `histories`, from a model fitted on unrepaired units.

    The units need not have failed. `rul_before` is the forecast at the repair. For `rul_after`,
    the first `rows` rows after the repair are joined on to the moment of the unit's past that they
    most resemble, and the forecast at their end is carried back to the repair. The model thus
    never sees damage heal, which most cannot explain. `life` is age plus RUL at the first repair.
    """
    if rows < 1:
        raise InputError(f"rows must be 1 or more, got {rows}")
    repaired = [history for history in histories if len(history.repairs)]
    if not repaired:
        raise InputError(
            "no unit has a recorded repair: name the column that marks them (--repair)"
        )
    if hasattr(model, "timing"):
        repaired = [model.timing.convert(history) for history in repaired]
    records = [record for history in repaired for record in _records(model, history, rows)]
    if not records:
        raise InputError("no repair has measurements both before and after it")
    return RepairRecords(*np.transpose(records))


def _records(
    model: "PrognosticModel", history: History, rows: int
) -> list[tuple[float, float, float, int]]:
    cuts = np.searchsorted(history.time, history.repairs)
    times, signals = np.split(history.time, cuts), np.split(history.signals, cuts)
    # `past` is the life of an unrepaired unit in this one's condition, and `clock` converts to it.
    past_time, past_signals, clock = times[0], signals[0], 0.0
    records: list[tuple[float, float, float, int]] = []
    for earlier, when in enumerate(history.repairs):
        elapsed, after_signals = times[earlier + 1] - when, signals[earlier + 1]
        if len(past_time) < 2 or not len(elapsed):
            warn(
                f"unit {history.unit!r}: the repair at time {when:g} has too few rows around it, "
                "so it and any later ones are left out"
            )
            break
        now = when + clock
        before = max(_rul_at(now, model, History(history.unit, past_time, past_signals, False)), 0)
        life = records[0][2] if records else now - past_time[0] + before

        resumed = _most_alike(past_time, past_signals, now, elapsed[:rows], after_signals[:rows])
        kept = int(np.searchsorted(past_time, resumed))
        past_time = np.concatenate([past_time[:kept], resumed + elapsed])
        past_signals = np.concatenate([past_signals[:kept], after_signals])
        clock = resumed - when
        joined = History(history.unit, past_time, past_signals, False).head(kept + rows)
        after = _rul_at(resumed, model, joined)
        if before < life:
            records.append((before, after, life, earlier))
        else:
            warn(
                f"unit {history.unit!r}: looked as new at the repair at time {when:g}, "
                "which therefore says nothing about recovery and is left out"
            )
    return records


def _rul_at(moment: float, model: "PrognosticModel", history: History) -> float:
    return float(model.predict(history).mean[-1] + history.time[-1] - moment)


def _most_alike(
    time: np.ndarray, signals: np.ndarray, now: float, elapsed: np.ndarray, after: np.ndarray
) -> float:
    """The moment from which the past is nearest to `after`, each signal in units of its noise."""
    moments = np.r_[time[:: -(-len(time) // _MOST_CANDIDATES)], now]
    distance = np.zeros(len(moments))
    for past, recent in zip(signals.T, after.T, strict=True):
        known, seen = ~np.isnan(past), ~np.isnan(recent)
        if known.sum() < 2 or not seen.any() or np.ptp(past[known]) == 0:
            continue
        noise = np.mean(np.diff(past[known]) ** 2)
        expected = np.interp(moments[:, None] + elapsed[seen], time[known], past[known])
        distance += ((expected - recent[seen]) ** 2).sum(axis=1) / noise
    # Ties go to the latest moment, which claims the least for the repair.
    return float(moments[::-1][distance[::-1].argmin()])
