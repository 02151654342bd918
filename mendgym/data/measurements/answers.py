"""Columns that give the answer away, because they were written once the end was known.

A forecast that learns from one scores well in a test and fails in service. They are told by their
names, and by following the time that is left more exactly than any measurement does.
"""

import re
from collections.abc import Sequence

import numpy as np

from mendgym.data import units
from mendgym.data.measurements import endings
from mendgym.data.measurements.readings import Readings
from mendgym.data.tables.headers import bare_key

FLAG, OUTCOME, COUNTDOWN = "a flag on the last row", "each unit's outcome", "a countdown"
_TIMES = "(useful )?(life(time)?|time|cycles?|hours?|hrs|days?|weeks?|months?|years?)"
_ANSWER = re.compile(
    rf"\b(rul|ttf|remaining {_TIMES}|{_TIMES} (left|remaining|(to|until|till|before) "
    r"(failure|fail|eol|end|event|breakdown))|residual life|restlebensdauer|countdown)\b"
)
_MEASURED = re.compile(
    "wear|crack|damage|degrad|thick|depth|capacity|vib|temp|press|health|signal|sensor|value|^.$"
)
_SLOPES = [
    units.factor(one, other)
    for one in ("seconds", "minutes", "hours", "days", "weeks", "years")
    for other in ("seconds", "minutes", "hours", "days", "weeks", "years")
]
_FIRST_ROWS, _UNITS, _FEWEST_ROWS = 64, 20, 8
_EXACT = 1e-3

Life = tuple[np.ndarray, np.ndarray]
"""A unit's times, and its values in one column, without gaps."""


def is_named_as_one(name: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", name).lower()
    return bool(_ANSWER.search(spaced)) or spaced.strip() == "truerul"


def find(
    names: Sequence[str],
    readings: Readings,
    ages: np.ndarray,
    values: np.ndarray,
    failed: np.ndarray,
) -> dict[str, str]:
    """The columns of `values` that give the answer, each with what it is."""
    # Such a column never turns round within a life, and nearly every measurement soon does.
    first, follows = values[:_FIRST_ROWS], readings.same_unit[: _FIRST_ROWS - 1, None]
    rises, falls = follows & (first[1:] > first[:-1]), follows & (first[1:] < first[:-1])
    steady = ~(rises.any(axis=0) & falls.any(axis=0))
    found, last = {}, readings.ends[0]
    with np.errstate(all="ignore"):
        falls_with_time = np.abs((values[0] - values[last]) / (ages[last] - ages[0]) - 1) < 0.2
        for index in np.flatnonzero((steady | falls_with_time)[: len(names)]).tolist():
            name, own = names[index], values[:, index]
            if falls_with_time[index] and _is_near_the_time_left(readings, ages, own, failed):
                found[name] = COUNTDOWN
            elif steady[index] and (kind := _kind(name, readings, ages, own, failed)):
                found[name] = kind
    return found


def _kind(
    name: str, readings: Readings, ages: np.ndarray, values: np.ndarray, failed: np.ndarray
) -> str | None:
    if len(values) < _FEWEST_ROWS:
        return None
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if (low < high or np.isnan(values[0])) and _flags_the_end(readings, values):
        return FLAG
    if not low < high:
        return None
    if endings.STATE.fullmatch(bare_key(name)) and not np.diff(values)[readings.same_unit].any():
        return OUTCOME
    lives: list[Life] = []
    whole: list[Life] = []
    for unit in np.argsort(~failed, kind="stable")[:_UNITS].tolist():
        own = slice(readings.starts[unit], readings.ends[unit] + 1)
        said = ~np.isnan(values[own])
        if said.sum() > 2:
            lives.append((ages[own][said], values[own][said]))
            whole += lives[-1:] * bool(failed[unit] and said[-1])
    if sum(len(age) for age, _ in lives) < _FEWEST_ROWS:
        return None
    if _counts_down(lives, whole):
        return COUNTDOWN
    spans = np.array([age[-1] for age, _ in whole])
    if len(whole) < 3 or np.ptp(spans) == 0:
        return None
    if all(np.ptp(own) == 0 for _, own in whole):
        return "the length of the life" if _is_the_life(whole) else None
    if _follows([age[-1] - age for age, _ in whole], whole) and not _MEASURED.search(name.lower()):
        return "a function of the time left"
    ends = {own[-1] for _, own in whole}
    if len(ends) == 1 and ends <= {0, 1, 100} and not _MEASURED.search(name.lower()):
        return "a share of the life" if all(_slope(*life, 0.02) for life in whole) else None
    return None


def _flags_the_end(readings: Readings, values: np.ndarray) -> bool:
    """Whether the column has one value throughout, and another only on units' last rows."""
    before, last = np.delete(values, readings.ends), values[readings.ends]
    usual = np.fmin.reduce(before, initial=np.inf)
    if len(before) < 2 * len(last) or usual < np.fmax.reduce(before, initial=-np.inf):
        return False
    marks = last[~np.isnan(last) & (last != usual)]
    return len(marks) > 1 or (len(marks) == 1 and {usual, marks[0]} <= {0, 1, np.inf})


def _is_near_the_time_left(
    readings: Readings, ages: np.ndarray, values: np.ndarray, failed: np.ndarray
) -> bool:
    """A countdown that was rounded, or that was worked out from another clock."""
    said = failed[readings.codes] & ~np.isnan(values)
    left = (ages[readings.ends][readings.codes] - ages)[said]
    return len(left) >= 2 * _FEWEST_ROWS and np.abs(values[said] - left).mean() < 0.1 * left.std()


def _slope(age: np.ndarray, values: np.ndarray, tolerance: float = _EXACT) -> float:
    """The slope of a straight line, or 0."""
    slope = (values[-1] - values[0]) / (age[-1] - age[0])
    off = np.abs(values - values[0] - slope * (age - age[0])).max()
    return slope if off <= tolerance * np.ptp(values) else 0.0


def _counts_down(lives: list[Life], whole: list[Life]) -> bool:
    if any((own[1:] > own[:-1]).any() for _, own in lives):
        return False
    # In whatever it counts, a countdown ends at 0, and starts higher in a longer life.
    ends_at_zero = bool(whole) and all(own[-1] == 0 for _, own in whole)
    if ends_at_zero and len(whole) > 2:
        spans, firsts = np.transpose([(age[-1] - age[0], own[0]) for age, own in whole])
        is_in_step = np.ptp(firsts) / firsts.mean() > 0.5 * np.ptp(spans) / spans.mean()
        if is_in_step and np.corrcoef(spans, firsts)[0, 1] > 0.99:
            return True
    cap = max(own[0] for _, own in lives)
    lines = [(age[own < cap], own[own < cap]) for age, own in lives if (own < cap).sum() > 2]
    slopes = np.array([_slope(*line) for line in lines])
    if not len(slopes) or slopes.max() >= 0 or np.ptp(slopes) > -_EXACT * slopes.min():
        return False
    # That of units still in service does not end at 0, but falls as fast as time passes.
    zeros = np.array([age[0] - own[0] / slopes[0] for age, own in lines])
    is_time = any(abs(slopes[0] / size + 1) < _EXACT for size in _SLOPES if size)
    end_alike = len({own[-1] for _, own in whole}) == 1 and len({own[0] for _, own in whole}) > 2
    return ends_at_zero or end_alike or (is_time and np.ptp(zeros) > _EXACT * np.abs(zeros).max())


def _is_the_life(whole: list[Life]) -> bool:
    levels = np.array([own[0] for _, own in whole])
    for lengths in np.transpose([(age[-1], age[-1] - age[0], len(age)) for age, _ in whole]):
        is_equal = np.abs(levels - lengths).max() <= 1 and np.ptp(lengths) > 2
        if is_equal or (len(set(lengths)) > 4 and np.corrcoef(levels, lengths)[0, 1] > 0.9999):
            return True
    return False


def _follows(left: list[np.ndarray], whole: list[Life]) -> bool:
    """Whether one rising or falling curve gives every unit's values from the time it has left."""
    times, values = np.concatenate(left), np.concatenate([own for _, own in whole])
    times = np.round(times / times.max(), 9)
    order = np.argsort(times, kind="stable")
    steps, later = np.diff(values[order]), np.diff(times[order]) > 0
    is_one_curve = not steps[~later].any() and ((steps >= 0).all() or (steps <= 0).all())
    return bool(is_one_curve) and len(values) >= 5 * len(whole)
