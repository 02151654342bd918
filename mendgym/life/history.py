"""Jobs in time become spans of service. Nothing here knows about files."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mendgym.life.records import Spans
from mendgym.life.words import FAILED, INSTALLED, REMOVED, REPAIRED, REPLACED, WAITING

_RENEWED = REPLACED | INSTALLED
_REMEDY = _RENEWED | REPAIRED | REMOVED
# Waits between a failure and its remedy, as shares of the usual time between an asset's jobs.
_AT_ONCE, _SOON, _LATE = 0.02, 0.1, 0.5
_DAYS_APART = 10  # where jobs are usually further apart, the time of day tells nothing


class Jobs(NamedTuple):
    """A kind of 0 only shows that the asset was there."""

    asset: np.ndarray
    time: np.ndarray
    kind: np.ndarray

    def only(self, rows: np.ndarray) -> "Jobs":
        return Jobs(self.asset[rows], self.time[rows], self.kind[rows])

    def in_order(self) -> "Jobs":
        return self.only(np.lexsort((self.time, self.asset)))

    def row_at(self, asset: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Each asset's last row up to that time, or else its first. Jobs must be in order."""
        row = np.searchsorted(self.asset + 1j * self.time, asset + 1j * time, "right") - 1
        return np.maximum(row, np.searchsorted(self.asset, asset))

    @property
    def first(self) -> np.ndarray:
        return np.diff(self.asset, prepend=-1) != 0

    @property
    def gap(self) -> np.ndarray:
        """The time to the asset's next job, or infinity."""
        return np.where(np.roll(self.first, -1), np.inf, np.roll(self.time, -1) - self.time)

    @property
    def next_kind(self) -> np.ndarray:
        return np.where(np.roll(self.first, -1), 0, np.roll(self.kind, -1))

    @property
    def open_failure(self) -> np.ndarray:
        """A failure with no remedy at the same time."""
        return self.kind & (FAILED | _REMEDY) == FAILED


@dataclass(frozen=True)
class History:
    """The spans of all assets. The other arrays have an entry for each span, or as noted."""

    spans: Spans
    asset: np.ndarray
    start: np.ndarray
    age_known: np.ndarray
    original: np.ndarray
    """It belongs to the life that began when the asset was installed."""
    renewed: np.ndarray
    """A new unit followed it."""
    current: np.ndarray
    """For each asset in service, its span."""
    down: np.ndarray
    """For each asset in service."""
    merged: int
    """Rows that repeat another, or share its day."""
    waits: int
    """Failures whose remedy came later."""
    renewals_assumed: int
    """Failures with no remedy in the log."""
    failures_unused: int

    def since(self, beginning: float | np.ndarray) -> "History":
        """As if nothing before `beginning` had been watched."""
        spans, unseen = self.spans, beginning - self.start
        entry, count = np.clip(unseen, 0, spans.time), spans.count * (unseen <= spans.time)
        return replace(self, spans=replace(spans, entry=entry, count=count))

    def failures_due_before(self, beginning: float, type_of: np.ndarray) -> float:
        """How many of the failures would have come before `beginning`, had the log been kept then.

        This is the expected count of the log-rank test, so it assumes no distribution.
        """
        rows = (self.spans.count > 0) & (self.spans.repairs == 0)
        spans, width = self.spans[rows], self.spans.time.max() + 1
        floor = type_of[self.asset[rows]] * width  # keeps the types apart on one axis
        ages, ceiling = (floor + spans.time)[spans.failed], floor[spans.failed] + width

        def reaching(ends: np.ndarray) -> np.ndarray:
            ends = np.sort(floor + ends)
            return np.searchsorted(ends, ceiling - 0.5) - np.searchsorted(ends, ages)

        early = np.clip(beginning - self.start[rows], 0, spans.time)
        return float(np.sum(reaching(early) / reaching(spans.time)))


def follow(
    jobs: Jobs,
    type_of: np.ndarray,
    until: np.ndarray,
    *,
    dated: bool,
    within: float | None = None,
    renews: bool = True,
) -> History:
    """Follow each asset from job to job. `type_of` and `until` have an entry for each asset.

    A job up to `within` after a failure is its remedy. Without `renews`, no new unit takes the
    name of one that failed or was replaced.
    """
    jobs = jobs.in_order()
    jobs = jobs.only(jobs.first | (jobs.kind > 0))
    rows = np.count_nonzero(jobs.kind)
    jobs = _merge(jobs, dated)
    usual = _usual_gaps(jobs, type_of)
    logged, always = _remedies_are_logged(jobs, usual[jobs.asset])
    if always:  # a unit that is down cannot fail, so a second report is of the same failure
        again = jobs.open_failure & (jobs.next_kind & FAILED > 0)
        again &= jobs.gap <= _SOON * usual[jobs.asset]
        kind = np.where(np.roll(again, 1), jobs.kind & ~FAILED, jobs.kind)
        jobs = jobs._replace(kind=kind).only(jobs.first | (kind > 0))

    kind, gap, following = jobs.kind, jobs.gap, jobs.next_kind
    last, usual = np.isinf(gap), usual[jobs.asset]
    length = np.where(last, until[jobs.asset] - jobs.time, gap)
    window = usual * (_LATE if always else _SOON if logged else _AT_ONCE)
    soon = length <= (window if within is None else within)
    remedied = (following & _REMEDY > 0) & (following & FAILED == 0)
    # A removal long after a failure ends a later life, if failed units go on with no row for it.
    go_on = within is not None or (
        not always and (jobs.open_failure & (following & FAILED > 0)).any()
    )
    final = INSTALLED if go_on and renews else INSTALLED | REMOVED
    waits = jobs.open_failure & remedied & (soon | (following & final > 0))
    down = always | (logged & soon) if within is None else soon & (within > 0)
    down = (down | (kind & WAITING > 0)) & jobs.open_failure & last & renews
    gone = (kind & REMOVED > 0) & (kind & _RENEWED == 0)
    if not renews:
        gone |= jobs.open_failure | (kind & _RENEWED == REPLACED)
    # A replacement that is logged in two rows, as an order and as an installation.
    twice = (kind & _RENEWED > 0) & (following == INSTALLED) & (gap <= _AT_ONCE * usual)

    new = (kind & _RENEWED > 0) | (kind & (FAILED | REPAIRED) == FAILED)
    serves = ~(waits | gone | twice)
    asset, new = jobs.asset[serves], new[serves]
    place = np.arange(len(asset))
    opens = np.diff(asset, prepend=-1) != 0
    origin = np.maximum.accumulate(np.where(new | opens, place, 0))
    time, fails = np.where(down, 0, length)[serves], (following & FAILED > 0)[serves]
    repairs, known = place - origin, new[origin]
    count = (known & ((time > 0) | (repairs > 0))).astype(float)
    spans = Spans(np.zeros(len(time)), time, np.where(fails, time, np.inf), count, repairs)
    current, is_down = np.flatnonzero(last[serves]), down[last & serves]
    return History(
        spans=spans,
        asset=asset,
        start=jobs.time[serves],
        age_known=known,
        original=(opens & (kind[serves] == INSTALLED))[origin],
        renewed=np.append(new[1:] & ~opens[1:], False)[: len(new)],
        current=current - (is_down & ~opens[current]),
        down=is_down,
        merged=int(rows - np.count_nonzero(kind)),
        waits=int(waits.sum()),
        renewals_assumed=int((jobs.open_failure & serves & ~down).sum()),
        failures_unused=int(np.count_nonzero(kind & FAILED)) - spans.failures,
    )


def _merge(jobs: Jobs, dated: bool) -> Jobs:
    """An asset's jobs on one day become one: first the failure, then what put it right."""
    apart = np.diff(jobs.time, prepend=-np.inf) != 0
    if dated:
        days = np.diff(np.floor(jobs.time), prepend=-np.inf)
        steps = days[~jobs.first & (days > 0)]
        if len(steps) and np.median(steps) > _DAYS_APART:
            apart = days != 0
    starts = np.flatnonzero(jobs.first | apart)
    return jobs.only(starts)._replace(kind=np.bitwise_or.reduceat(jobs.kind, starts))


def _usual_gaps(jobs: Jobs, type_of: np.ndarray) -> np.ndarray:
    """For each asset, the median time between jobs in its type, apart from waits for a remedy."""
    gap = jobs.gap
    rows = np.isfinite(gap) & ~(jobs.open_failure & (jobs.next_kind & FAILED == 0))
    if not rows.any():
        return np.full(len(type_of), np.ptp(jobs.time))
    gap, types = gap[rows], type_of[jobs.asset[rows]]
    sizes = np.bincount(types, minlength=type_of.max() + 1)
    middles = np.minimum(np.cumsum(sizes) - sizes + sizes // 2, len(gap) - 1)
    return np.where(sizes >= 3, gap[np.lexsort((gap, types))][middles], np.median(gap))[type_of]


def _remedies_are_logged(jobs: Jobs, usual: np.ndarray) -> tuple[bool, bool]:
    """Whether most failures, and whether nearly all, have a row for what put them right."""
    at_once = np.count_nonzero((jobs.kind & FAILED > 0) & ~jobs.open_failure)
    followed, soon = jobs.open_failure & np.isfinite(jobs.gap), jobs.gap <= _SOON * usual
    fails_again = jobs.next_kind & FAILED > 0
    prompt = at_once + np.count_nonzero(followed & soon & ~fails_again)
    unlogged = np.count_nonzero(followed & ~soon & fails_again)
    mostly = prompt > np.count_nonzero(followed & ~soon)
    return bool(mostly), bool(mostly and unlogged <= 0.02 * prompt)
