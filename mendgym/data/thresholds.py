"""Where a life ends, if failure is a level of the first signal."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mendgym.data.placeholders import placeholders
from mendgym.data.types import History
from mendgym.errors import InputError

# A signal that comes back has still failed if it was across for so many readings, and for so
# large a share of its record.
_STAY_ROWS, _STAY_SHARE = 2, 0.1


def end_at_threshold(
    units: Sequence[History], signal: str, threshold: float, keep_failures: bool
) -> tuple[list[History], list[str]]:
    """Each unit up to the row from which it stays across, and what the user should be told."""
    blank = placeholders(np.concatenate([unit.signals[:, 0] for unit in units]))
    if not any(((u.signals[:-1, 0] == 0) & (np.abs(u.signals[1:, 0]) > 0)).any() for u in units):
        blank = blank[blank != 0]  # no unit comes back from 0, so it is how they fail
    readings = [np.where(np.isin(u.signals[:, 0], blank), np.nan, u.signals[:, 0]) for u in units]
    firsts = [x for own in readings for x in own[~np.isnan(own)][:1]]
    if not firsts:
        raise InputError(f"column {signal!r} is empty, so it crosses no threshold")
    direction = 1 if np.median(firsts) < threshold else -1
    rise = abs(threshold - np.median(firsts))
    ended, dipped, begun_across, later = [], [], [], 0
    for unit, own in zip(units, readings, strict=True):
        past = direction * (own - threshold)
        row = _crossing(unit, past, rise)
        if (past[:row] >= 0).any():
            dipped.append(unit)
        if row is None:
            ended.append(replace(unit, failed=keep_failures and unit.failed))
        elif np.isnan(past[:row]).all():
            begun_across.append(unit)
        else:
            ended.append(replace(unit.head(row + 1), failed=True))
            later += len(unit) - row - 1
    failures = sum(unit.failed for unit in ended)
    if len(begun_across) > 2 * failures:
        unit = begun_across[0]
        raise InputError(
            f"unit {unit.unit!r} starts with {signal!r} at {unit.signals[0, 0]:g}, already at or "
            f"past the threshold, {threshold:g}. Check --threshold, or remove the unit."
        )
    notes = [
        f"{len(some)} of {len(units)} units, such as {some[0].unit!r}, {what}."
        for some, what in [
            (begun_across, f"are past {threshold:g} from their first row, and are left out"),
            (dipped, f"went past {threshold:g} and came back, which does not count as a failure"),
        ]
        if some
    ]
    if later:
        notes.append(f"{later} rows measured after {signal!r} crossed {threshold:g} are left out.")
    if not failures:
        notes.append(f"{signal!r} never crosses {threshold:g} in any unit.")
    return ended, notes


def _crossing(unit: History, past: np.ndarray, rise: float) -> int | None:
    """The first row from which `past` stays at 0 or above: to a repair, to the end, or for long."""
    cuts = [0, *np.searchsorted(unit.time, unit.repairs), len(unit)]
    for first, stop in pairwise(cuts):
        rows = first + np.flatnonzero(~np.isnan(past[first:stop]))
        changes = np.flatnonzero(np.diff(np.r_[False, past[rows] >= 0, False]))
        for start, back in changes.reshape(-1, 2):
            # One last reading that is barely back does not show a recovery.
            if back == len(rows) or (back == len(rows) - 1 and past[rows[-1]] >= -rise / 4):
                return int(rows[start])
            across = unit.time[rows[back - 1]] - unit.time[rows[start]]
            if back - start >= _STAY_ROWS and across >= _STAY_SHARE * np.ptp(unit.time):
                return int(rows[start])
    return None
