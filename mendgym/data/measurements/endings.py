"""How each life ended: in a failure, or censored while the unit still worked."""

import re

import numpy as np

from mendgym.data.measurements.readings import Readings
from mendgym.data.tables import Table
from mendgym.data.tables.headers import bare_key, key
from mendgym.data.tables.sheet import each

FAILED, CENSORED = ["failed", "failure"], ["censored"]

_FLAG = "(is|has|was|machine|unit)?({})(flag|event|indicator|observed|label|yn|01)?"
_SAYS_FAILED = re.compile(
    _FLAG.format("fail|failed|failure|broken|broke|breakdown|dead|died|death|eol|endoflife|ausfall")
)
_SAYS_CENSORED = re.compile(_FLAG.format("(right)?censor(ed|ing)?|suspended|suspension|survived"))
_EVENT = re.compile(_FLAG.format("event|observed|fault|faulty|defect|defective"))
STATE = re.compile(_FLAG.format("status|state|outcome|result|label|target"))
_WORDS = dict.fromkeys(
    ["failed", "failure", "fail", "f", "broken", "breakdown", "dead", "eol"], 1.0
)
_WORDS |= dict.fromkeys(["censored", "suspended", "suspension", "s", "survived", "runout"], 0.0)
_WORDS |= dict.fromkeys(["ok", "running", "working", "inservice", "normal", "healthy", "good"], 0.0)


def marks_in(table: Table, name: str, inverted: bool = False) -> np.ndarray:
    """For each row, 1 for a failure, 0 for none and NaN for an empty cell."""
    words = _worded(table, name)
    if words is not None:
        return words
    return 1 - table.truths(name) if inverted else table.truths(name)


def _worded(table: Table, name: str) -> np.ndarray | None:
    marks = each(table.text(name, optional=True), lambda word: _WORDS.get(key(word), -1.0))
    marks = np.where(said := table.filled(name), marks, np.nan)
    return marks if said.any() and not (marks < 0).any() else None


def find(table: Table, readings: Readings) -> tuple[str, np.ndarray, bool] | None:
    """A column that says who failed under a less usual name, its marks, and if it is inverted."""
    for name in table.unused:
        plain = bare_key(name)
        inverted, is_event = bool(_SAYS_CENSORED.fullmatch(plain)), _EVENT.fullmatch(plain)
        is_sure = inverted or _SAYS_FAILED.fullmatch(plain)
        if not (is_sure or is_event or STATE.fullmatch(plain)):
            continue
        marks = _worded(table, name)
        if marks is None and table.holds_truths(name):
            marks = marks_in(table, name, inverted)
            if not is_sure and not _marks_the_ends(readings, marks[readings.rows], bool(is_event)):
                continue
        elif marks is None or not (is_sure or (marks == 1).any()):
            continue
        table.used.add(name)
        return name, marks, inverted
    return None


def _marks_the_ends(readings: Readings, marks: np.ndarray, or_whole_units: bool) -> bool:
    marked = marks == 1
    counts, sizes = np.add.reduceat(marked, readings.starts), readings.ends - readings.starts + 1
    if or_whole_units and ((counts == 0) | (counts == sizes)).all():
        return bool(marked.any())
    return bool(marked.any()) and marked.sum() == marked[readings.ends].sum()


def failures(
    table: Table, readings: Readings, marks: np.ndarray, name: str, inverted: bool
) -> np.ndarray:
    """Whether each unit failed, by the last of its cells that is filled."""
    starts, ends, filled = readings.starts, readings.ends, ~np.isnan(marks)
    if not filled.any():
        return np.full(len(starts), inverted)
    last = np.maximum.reduceat(np.where(filled, np.arange(len(marks)), -1), starts)
    said = np.unique(marks[filled])
    if len(said) == 2:
        for row in readings.rows[starts[last < 0][:1]]:
            raise table.error(row, name, "is empty on every row of its unit. Write 1 or 0")
    # A column that marks one outcome alone leaves the other blank.
    failed = np.where(last < 0, 1 - said[0], marks[last]) == 1
    early = (marks == 1) & ~np.logical_and.reduceat(marks == 1, starts)[readings.codes]
    early[ends] = False
    if early.any() and not inverted:
        table.notes.append(
            f"{table.place(readings.rows[early.argmax()])}: marks a failure, but the unit has "
            "later rows. Its life is taken to run to its last row: remove them if it ended here."
        )
    return failed
