"""Which column is the age, and where it starts again.

A table's clocks must agree. A meter that falls back begins a new life, and a column that goes up
and down is a duration, such as the hours run on each day.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mendgym.data import units
from mendgym.data.measurements.readings import Readings
from mendgym.data.tables import Table
from mendgym.data.tables.headers import bare_key
from mendgym.errors import InputError

TIME = ["time", "cycle", "cycles", "time_cycles", "time_in_cycles", "hours", "operating_hours"]
TIME += ["age", "timestamp", "datetime", "date", "days", "day", "minutes", "seconds", "t"]
RARER = ["running_hours", "run_hours", "engine_hours", "hour_meter", "runtime", "elapsed_time"]
RARER += ["cycle_count", "cycle_number", "cycle_no", "cycle_index", "odometer", "mileage"]
RARER += ["inspection_date", "reading_date", "measurement_date", "sample_date", "datum", "zeit"]
RARER += ["hour", "weeks", "week", "months", "years", "year"]

_METER = re.compile(r".*hours|hourmeter|runtime|age|cycles?(count|number|no)?|odometer|mileage")
_BY_CHANCE, _LIKELY = 1e-3, 0.1
_SAMPLE = 2000


class Clock(NamedTuple):
    name: str
    times: np.ndarray
    """float64 or datetime64, for each row of the table."""
    unit: str | None

    @property
    def is_dated(self) -> bool:
        return self.times.dtype.kind == "M"


def find(table: Table) -> str | None:
    """The column of times, by its usual names."""
    return table.find(TIME) or table.find(["time", "age"], timed=True) or table.find(RARER)


def among(table: Table, usual: list[str]) -> list[str]:
    """The unused columns with these names. Two of them may differ in their unit alone."""
    plain = {name: bare_key(name) if len(name) > 1 else name for name in table.unused}
    keys = list(map(bare_key, usual))
    return sorted((n for n in plain if plain[n] in keys), key=lambda n: keys.index(plain[n]))


def read(table: Table, name: str, unit: str | None = None) -> Clock:
    """The column's dates, or its numbers in `unit`, which defaults to its own."""
    own = table.time_unit(name)
    if table.holds_clock_times(name):
        if date := table.find(["date", "day"]):
            return Clock(name, table.moments(date, clock=name), "days")
        if not table.holds_durations(name):
            raise table.error(0, name, "has no date. Add a column 'date', or write the age")
    elif table.holds_dates(name) and not table.holds_durations(name):
        return Clock(name, table.moments(name), "days")
    if own and unit and units.factor(own, unit) is None:
        table.note(f"column {name!r} is read as {unit}, not as {own}.")
        return Clock(name, table.durations(name, own), unit)
    return Clock(
        name, table.durations(name, unit or own) if own else table.numbers(name), unit or own
    )


def settle(table: Table, filed: Readings, clock: Clock, chosen: bool) -> tuple[Readings, Clock]:
    """The readings by life and time, and the clock that tells the age.

    `filed` has each unit's readings in the file's order. `chosen` says that the user named `clock`.
    """
    others = _other_clocks(table)
    trusted = max([clock, *others], key=lambda c: _trust(filed, c)) if others else clock
    meters = [clock] if trusted is not clock and not clock.is_dated else []
    meters += [c for c in others if c is not trusted and _METER.fullmatch(bare_key(c.name))]
    for meter in (meter for meter in meters if not meter.is_dated):
        ordered = _in_order_of(filed, trusted, meter)
        verdict, falls = _compare(ordered, meter.times[ordered.rows], trusted)
        if verdict == "restarts":
            if others and not chosen:
                _note_choice(table, clock, others)
            return _new_lives(table, ordered, falls, meter, clock), clock
        if verdict == "agrees" or meter is not clock:
            continue
        at = int(falls.argmax())
        rows = int(ordered.rows[at - 1]), int(ordered.rows[at])
        if verdict == "duration" and not chosen:
            table.note(
                f"{clock.name!r} does not rise with {trusted.name!r}, so it is a duration and no "
                f"age. The time is read from {trusted.name!r}. Choose with --time."
            )
            table.used.symmetric_difference_update([clock.name, trusted.name])
            return replace(filed, times=trusted.times[filed.rows]).by_time(), trusted
        if falls.any():
            before, after = (table.cell(row, clock.name) for row in rows)
            cause = (
                f"{clock.name!r} goes back from {before} to {after} while {trusted.name!r} goes on"
            )
            if not chosen:
                advice = "Correct a row, or name the clock to go by with --time."
                raise table.rows_error(*rows, f"{cause}. {advice}")
            table.notes.append(f"{table.places(*rows)}: {cause}. The order is by {clock.name!r}.")
    if others and not chosen:
        _note_choice(table, clock, others)
    if trusted.is_dated:
        return filed.by_time(), clock
    return _by_the_files_order(table, filed, clock, chosen), clock


def _note_choice(table: Table, clock: Clock, others: list[Clock]) -> None:
    rivals = [other.name for other in others if other.name in among(table, TIME)]
    if rivals and bare_key(clock.name) != "time":
        table.note(
            f"the time is read from {clock.name!r}, not from {rivals[0]!r}. Choose with --time."
        )


def _other_clocks(table: Table) -> list[Clock]:
    found = []
    for name in among(table, TIME + RARER):
        with suppress(InputError):  # it is then a signal, or left out with a note
            if table.filled(name).all() and not table.holds_clock_times(name):
                found.append(read(table, name))
    return found


def _trust(filed: Readings, clock: Clock) -> tuple[float, ...]:
    """Dates come first, then the numbers that move one way through the file, then counts."""
    times = clock.times[filed.rows]
    ordered = replace(filed, times=times).by_time()
    ties = ordered.repeats.sum() / max(filed.same_unit.sum(), 1)
    if clock.is_dated:
        return (2 if ties < 0.9 else -1,)
    rising = (times[1:] > times[:-1])[filed.same_unit].mean() if filed.same_unit.any() else 1.0
    steady = abs(rising - 0.5)
    is_count = clock.unit is not None and units.factor(clock.unit, "days") is None
    return ties <= 0.1, steady * (steady > 0.3), rising > 0.8, is_count


def _in_order_of(filed: Readings, trusted: Clock, meter: Clock) -> Readings:
    """The file's order settles ties, if it is the order of the `trusted` clock."""
    dated = replace(filed, times=trusted.times[filed.rows])
    later, earlier = dated.times[1:], dated.times[:-1]
    if not (dated.same_unit & (later < earlier)).any():
        ties = filed.rows
    elif not (dated.same_unit & (later > earlier)).any():
        ties = -filed.rows
    else:
        ties = meter.times[filed.rows]
    return dated.take(np.lexsort((ties, dated.times, dated.codes)))


def _compare(ordered: Readings, meter: np.ndarray, trusted: Clock) -> tuple[str, np.ndarray]:
    """How a meter moves as the trusted clock goes on, and the readings at which it falls."""
    follows, steps = np.append(False, ordered.same_unit), np.diff(meter, prepend=meter[0])
    falls, rises = follows & (steps < 0), (follows & (steps > 0)).sum()
    restarts = falls & _from_the_start(ordered, meter)
    falls &= restarts | ~ordered.repeats
    if not falls.any():
        is_stuck = not rises and (follows & ~ordered.repeats).sum() > 1
        return "duration" if is_stuck else "agrees", falls
    if trusted.is_dated:
        hour = (ordered.times - ordered.times.astype("datetime64[D]")) / np.timedelta64(1, "h")
        if (np.abs(meter - hour) < 1).all():
            return "duration", falls  # the hour of the day
    if ordered.repeats.mean() > 0.5 and falls.sum() > (follows & ~ordered.repeats).sum() / 2:
        return "duration", falls  # it counts within each day
    if (falls == restarts).all() and 2 * falls.sum() <= rises:
        return "restarts", falls
    return "duration" if falls.sum() > 1 and 3 * falls.sum() > rises else "disagrees", falls


def _from_the_start(ordered: Readings, meter: np.ndarray) -> np.ndarray:
    """Where a meter falls below half and stays there. One mistyped reading does not."""
    codes = ordered.codes
    before, earlier, after = np.roll(meter, 1), np.roll(meter, 2), np.roll(meter, -1)
    was_too_high = (np.roll(codes, 2) == codes) & (earlier <= before) & (meter > earlier)
    is_too_low = (np.roll(codes, -1) == codes) & (after > before)
    was_too_high[:2] = is_too_low[-1] = False
    return (meter >= 0) & (meter <= before / 2) & ~was_too_high & ~is_too_low


def _new_lives(
    table: Table, ordered: Readings, begins: np.ndarray, meter: Clock, clock: Clock
) -> Readings:
    at = int(begins.argmax())
    before, after = (table.cell(row, meter.name) for row in ordered.rows[at - 1 : at + 1])
    name = ordered.names[ordered.codes[at]]
    table.notes.append(
        f"{table.place(ordered.rows[at])}: {meter.name!r} restarts, from {before} to {after}, so a "
        f"new life begins ({begins.sum()} in all). Earlier lives get names such as "
        f"{name + ' (life 1)'!r}. Unless a column says otherwise (--failed), they ended in a "
        "failure and the latest goes on."
    )
    return replace(ordered.split(begins), times=clock.times[ordered.rows]).by_time()


def _by_the_files_order(table: Table, filed: Readings, clock: Clock, chosen: bool) -> Readings:
    """Rows may be in any order, but some orders are too telling to be chance."""
    times, follows = filed.times, np.append(False, filed.same_unit)
    falls = follows & (times < np.roll(times, 1))
    if not falls.any():
        return filed
    if 0.25 < falls.sum() / follows.sum() < 0.75:
        if not chosen:
            _refuse_a_duration(table, filed, clock)
        return filed.by_time()
    if falls.sum() > follows.sum() / 2:  # the newest row comes first
        filed = filed.take(np.lexsort((-filed.rows, filed.codes)))
        falls = follows & (filed.times < np.roll(filed.times, 1))
    counts, sizes = np.add.reduceat(falls, filed.starts), filed.ends - filed.starts + 1
    # Of the n! orders of n rows, at most rⁿ fall into r rising runs.
    log_factorials = np.log(np.arange(1, sizes.max() + 1)).cumsum()
    chance = np.exp(np.minimum(sizes * np.log(counts + 1) - log_factorials[sizes - 1], 0))
    begins = falls & (chance < _LIKELY)[filed.codes] & _from_the_start(filed, filed.times)
    if begins.any():
        runs = filed.split(begins)
        # A run that ends before the one above it begins is an earlier part of the same life.
        overlaps = runs.times[runs.ends] >= np.roll(runs.times[runs.starts], 1)
        begins &= (overlaps & (runs.ends - runs.starts >= 2))[runs.codes]
    if begins.any() and _are_different_lives(table, filed, begins, clock):
        if chance[filed.codes[begins]].prod() < _BY_CHANCE:
            return _new_lives(table, filed, begins, clock, clock)
        table.notes.append(
            f"{table.place(filed.rows[begins.argmax()])}: {clock.name!r} falls back, and the rows "
            "are put in its order. If a new life begins here, give it its own name or add dates."
        )
    return filed.by_time()


def _are_different_lives(table: Table, filed: Readings, begins: np.ndarray, clock: Clock) -> bool:
    """They are not if the runs repeat an export, or if each holds another sensor."""
    runs, merged = filed.split(begins), filed.by_time()
    later, earlier = merged.rows[merged.repeats], merged.rows[np.roll(merged.repeats, -1)]
    differs = np.zeros(len(later), bool)
    for name in set(table.names) - {clock.name}:
        said = np.logical_or.reduceat(table.filled(name)[runs.rows], runs.starts)
        cells = table.words(name)[1]
        changes = np.append(False, filed.same_unit & (np.diff(cells[filed.rows]) != 0))
        if not table.holds_numbers(name) and (changes == begins).all():
            table.note(
                f"{clock.name!r} starts again wherever {name!r} changes, and such rows are merged "
                f"into one life. If {name!r} is part of the unit's name, give --unit for each part."
            )
            return False
        if table.holds_numbers(name):
            if (said != np.roll(said, 1))[runs.codes[begins]].all() and name in table.unused:
                return False
            differs |= cells[later] != cells[earlier]
    return len(later) < 2 or bool(differs.any())


def _refuse_a_duration(table: Table, filed: Readings, clock: Clock) -> None:
    """Shuffled rows shuffle the signals too. Here, only the time would be out of order."""
    rows = filed.rows[: filed.ends[0] + 1][:_SAMPLE]
    times = filed.times[: len(rows)]
    if len(rows) < 12 or len(rows) == _SAMPLE or np.ptp(times) == 0:
        return
    if abs(np.corrcoef(times.argsort().argsort(), np.arange(len(rows)))[0, 1]) > 0.5:
        return
    ratios = []
    for name in table.unused:
        values = table.rough_numbers(name, rows)
        if np.isfinite(values).all() and len(np.unique(values)) > len(rows) / 2:
            ranks = values.argsort().argsort()
            by_file, by_time = (np.abs(np.diff(r)).sum() for r in (ranks, ranks[times.argsort()]))
            ratios.append(by_time / by_file)
    if ratios and max(ratios) > 3 and min(ratios) > 0.75:
        raise table.fault(
            f"{clock.name!r} goes up and down from row to row while the signals move steadily, so "
            "it looks like a duration and no age. Add a column with the running total, or confirm "
            f"it with --time {clock.name!r}."
        )
