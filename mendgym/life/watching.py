"""From when to when a log watched each asset. Time outside the log is no life without failure."""

from dataclasses import replace

import numpy as np
from scipy import special

from mendgym.data.tables.columns import listed
from mendgym.life.form import Form, counted
from mendgym.life.history import History, Jobs
from mendgym.life.words import CENSORED, INSTALLED, REMOVED, REPLACED, RUNNING

_FALSE_ALARM = 0.01  # the chance that any asset of a type is wrongly taken to have left
_STRAY = 5  # times the usual wait between the jobs of a log
_SAME_WATCH = 0.75  # of the time on a shared clock: above this, own meters give much the same


def last_rows(jobs: Jobs, assets: int) -> np.ndarray:
    last = np.full(assets, -np.inf)
    np.fmax.at(last, jobs.asset, jobs.time)
    return last


def has_own_meters(form: Form, jobs: Jobs, last: np.ndarray) -> bool:
    """Whether each asset's time ends at its own last row, and not with the log's."""
    if form.dated or form.installed:
        return False
    closes = (jobs.kind & (CENSORED | RUNNING | REMOVED) > 0) & (jobs.time == last[jobs.asset])
    unclosed = len(last) - len(np.unique(jobs.asset[closes]))
    if 2 * unclosed >= len(last) and (form.until is not None or form.clock == "calendar"):
        return False
    own = form.clock == "meter" or 2 * unclosed < len(last)
    remedy = (
        "If each asset has its own meter, add a row 'in service' with its reading now. "
        "If all share one clock, give --until."
    )
    if not own and (last - jobs.time.min()).mean() < _SAME_WATCH * np.ptp(jobs.time):
        raise form.table.fault(f"the assets' rows end far apart. {remedy}")
    if unclosed:
        end = "its last row" if own else "the log's last row"
        form.note(f"for {counted(unclosed, 'asset')}, the watch is taken to end at {end}. {remedy}")
    return own


def unlogged_starts(form: Form, jobs: Jobs, last: np.ndarray) -> np.ndarray:
    """The assets that were new at 0, with no row to say so. Records that begin later show in a
    wait for the first job that is far longer than those for the others.
    """
    work = jobs.only(jobs.kind & (CENSORED | RUNNING | INSTALLED) == 0)
    work = work.only(work.kind > 0)
    first = last.copy()
    np.minimum.at(first, work.asset, work.time)
    firsts = len(np.unique(work.asset))
    slower = 1.5 if form.clock == "meter" else 3  # repairs bring later failures closer together
    late = (len(work.time) - firsts) * first.sum() > slower * firsts * (last - first).sum()
    shared = form.clock == "calendar" and np.median(last) == last.max()
    if shared or jobs.time.min() < 0 or (late and not form.entry):
        return np.zeros(0, np.int64)
    return np.setdiff1d(np.arange(len(last)), jobs.asset[jobs.kind & INSTALLED > 0])


def without_the_silent(
    form: Form, history: History, type_of: np.ndarray, last: np.ndarray, names: list[str]
) -> History:
    """An asset has left if its rows stop for far longer than any of its type went without a job."""
    spans, asset, types = history.spans, history.asset, type_of.max() + 1
    ended = np.append(asset[1:] == asset[:-1], False)
    longest = np.zeros(types)
    np.maximum.at(longest, type_of[asset[ended]], (spans.time - spans.entry)[ended])
    gaps, sizes = np.bincount(type_of[asset[ended]], minlength=types), np.bincount(type_of)
    now = history.current
    own, kind = asset[now], type_of[asset[now]]
    silence = last.max() - np.maximum(last[own], (history.start + spans.entry)[now])
    times = np.divide(silence, longest[kind], out=np.zeros(len(own)), where=longest[kind] > 0)
    # The chance that an exponential wait is so many times the longest of n others.
    chance = gaps[kind] * special.beta(np.maximum(times, 0) + 1, np.maximum(gaps[kind], 1))
    silent = ~history.down & (times > 2) & (chance * sizes[kind] < _FALSE_ALARM)
    # Where most assets never had a job, the failures are the exception, and not the silence.
    busy = np.bincount(asset[ended], minlength=len(last))[own] >= 2
    silent &= busy | (2 * np.bincount(kind, silent)[kind] < sizes[kind])
    if silent.any():
        form.note(
            "silent for far longer than the others, so taken to have left after their last rows: "
            f"{listed([names[i] for i in own[silent]])}. If one is still there, add a row "
            "'in service' for it at the log's end."
        )
    time, ended = spans.time.copy(), now[silent]
    time[ended] = np.maximum(last[asset] - history.start, spans.entry)[ended]
    spans = replace(spans, time=time)
    return replace(history, spans=spans, current=now[~silent], down=history.down[~silent])


def late_start(form: Form, jobs: Jobs, history: History, type_of: np.ndarray) -> float | None:
    """When the log began, if too many failures are missing before its first job."""
    work = jobs.only(jobs.kind != INSTALLED).in_order()
    if not len(work.time):
        return None
    # A new log often opens with each asset's last job, from before it was kept.
    installed = np.isin(work.asset, jobs.asset[jobs.kind == INSTALLED])
    opening = work.first & (~installed | (work.kind == REPLACED))
    times = np.sort(work.time[opening.all() | ~opening])
    first_job = float(times[0])
    # In a whole log, 1 is missing on average. The fewer the failures, the more each one matters.
    # Install dates in a column come from a register, so they are no sign that the log was kept.
    allowed = 2 if form.installed else np.clip(0.08 * history.spans.failures, 2, 5)
    missing = history.failures_due_before(first_job, type_of)
    begun = work.time.min()
    far_older = begun - history.start.min() > 2 * (work.time.max() - begun) > 0
    if missing > allowed or (form.installed and far_older):
        # A few stray rows may be older still. The log begins where jobs come at their usual pace.
        early = times[: len(times) // 50 + 1]
        pace = np.ptp(times[len(early) - 1 : 10 * len(early)]) / (9 * len(early))
        first_job = float(early[np.argmax(early - _STRAY * pace * np.arange(len(early)))])
        form.note(
            f"too few jobs come before {form.show(first_job)}, so the log is taken to begin then. "
            f"If it began earlier, give {form.since_option}."
        )
        return first_job
    if missing > allowed / 2:
        form.note(
            f"no asset is taken to have failed unseen before {form.show(first_job)}. "
            "If the log began after the assets' first rows or install dates, "
            f"give {form.since_option}."
        )
    return None
