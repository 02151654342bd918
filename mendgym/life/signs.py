"""Which signal shows a type's defects, and which of its readings cannot be believed."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from mendgym.life.service import Service

_CLEAR, _SURE = 4.0, 6.0  # standard errors, for a signal that tells of the end of a life
_TRUSTED = 6.0  # the margin of a signal that has a stated level, or that other types fail by
_FEWEST = 8  # readings of a type
_JUMP, _JUMP_SHARE = 8.0, 0.3  # what no noise explains: in its standard deviations, and of the way
_QUIET, _DIP = 2.5, 5.0  # standard deviations: of a reading that looks healthy, and of a true fall
_FEWEST_DIPS, _DIP_SHARE = 3, 0.06  # that show misses, and not just slips of the pen
_SETTLED = 3  # quiet readings in a row, which are hardly all misses
_WORTH_FUSING = 1.1  # the gain in clarity for which an index takes the place of one signal


class Sign(NamedTuple):
    """One signal or index, in the order of the spans and of time. `rows` are among the readings."""

    signals: list[int]
    """The best first."""
    rows: np.ndarray
    span: np.ndarray
    age: np.ndarray
    """Days since its span began."""
    value: np.ndarray
    direction: int
    clarity: np.ndarray
    """In standard errors, how clearly it moves before failures, and before planned jobs."""
    margin: float
    """The held-out log-likelihood by which age alone must predict better, to be preferred."""
    misses: bool = False
    """Whether a reading may look healthy though there is a defect."""

    def only(self, keep: np.ndarray) -> "Sign":
        parts = {name: getattr(self, name)[keep] for name in ("rows", "span", "age", "value")}
        return self._replace(**parts)

    @property
    def first(self) -> np.ndarray:
        return np.diff(self.span, prepend=-1) != 0

    @property
    def last(self) -> np.ndarray:
        return np.diff(self.span, append=-1) != 0

    @property
    def is_graded(self) -> bool:
        """Whether its steps are coarser than its noise."""
        return rounding_of(self.value) > noise_of(self.value, self.first)


def scatter(values: np.ndarray) -> float:
    """A standard deviation that outliers do not move. Readings may be rounded to a few steps."""
    if not len(values):
        return 0.0
    distances = np.abs(values - np.median(values))
    return float(1.4826 * np.median(distances) or 1.25 * distances.mean())


def noise_of(values: np.ndarray, first: np.ndarray) -> float:
    return max(scatter(np.diff(values)[~first[1:]]) / 2**0.5 or scatter(values), 1e-9)


def rounding_of(values: np.ndarray) -> float:
    """The error of readings that come in steps, as grades do."""
    steps = np.diff(np.unique(values))
    return float(steps.min() / 12**0.5) if len(steps) else 0.0


def quiet_limit(values: np.ndarray, first: np.ndarray) -> float:
    """Up to where the readings of a rising sign look healthy."""
    spread = max(scatter(values[first]), noise_of(values, first), rounding_of(values))
    return float(np.median(values[first])) + _QUIET * spread


def has_misses(sign: Sign, failed: np.ndarray) -> bool:
    """Whether a defect that has shown itself often looks healthy once, and then shows or fails."""
    value, limit = sign.direction * sign.value, quiet_limit(sign.direction * sign.value, sign.first)
    before, after = np.roll(value, 1), np.roll(value, -1)
    between = ~sign.first & (before > limit) & np.where(sign.last, failed[sign.span], after > limit)
    dips = between & (value < limit) & (value < before - _DIP * noise_of(value, sign.first))
    return bool(dips.sum() >= max(_FEWEST_DIPS, _DIP_SHARE * between.sum()))


def spans_of(
    service: Service, unit: np.ndarray, time: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The span of each reading, which stand in the order of their units and times.

    One on the day of a job is of the old part, unless it has fallen back to a new part's level.
    """
    starts = service.unit + 1j * np.floor(service.start)
    before, after = (
        np.searchsorted(starts, unit + 1j * np.floor(time), s) for s in ("left", "right")
    )
    span = np.maximum(before - 1, np.searchsorted(service.unit, unit))
    first = np.diff(span, prepend=-1) != 0
    fallen = np.zeros(len(span))
    for own in values.T:
        if len(new := own[first & ~np.isnan(own)]):
            away = np.abs(own - np.median(new)) / max(scatter(new), 1e-9)
            fallen += np.nan_to_num(np.where(first, 0, 0.4 * np.roll(away, 1) - away))
    return np.where(fallen > 0, np.maximum(after - 1, span), span)


def choose_sign(
    service: Service,
    span: np.ndarray,
    time: np.ndarray,
    values: np.ndarray,
    level: float | None,
    lent: Mapping[int, int],
) -> Sign | None:
    """The signal that tells of the ends of lives beyond what age does, or that suits a stated
    `level`. Failing both, one by which other types fail: `lent` has their directions.
    """
    age, found = np.maximum(time - service.start[span], 0), []
    for signal, own in enumerate(values.T):
        if len(rows := np.flatnonzero(~np.isnan(own))) < _FEWEST:
            continue
        sign = Sign([signal], rows, span[rows], age[rows], own[rows], 0, np.zeros(2), 0)
        clarity = np.array([_contrast(sign, own[rows, None], e)[1][0] for e in _ends(service)])
        best = clarity[np.abs(clarity).argmax()]
        is_clear, healthy = abs(best) > _CLEAR, np.median(sign.value[sign.first])
        if level is None:
            direction, rank = np.sign(best) if is_clear else lent.get(signal, 0), abs(best)
        else:
            direction, way = np.sign(level - healthy), abs(level - healthy)
            reach = np.quantile(direction * (sign.value - healthy), 0.99) / max(way, 1e-12)
            backs = np.median(direction * (healthy - sign.value))
            direction *= way > max(3 * noise_of(sign.value, sign.first), 4 * backs)
            rank = 1.5 * (direction * best > _CLEAR) - abs(np.log(max(reach, 1e-9)))
        # Where parts are replaced by it, a law by age would take the worn ones for survivors.
        margin = _TRUSTED * (level is not None or signal in lent)
        margin = np.inf if direction * clarity[1] > _SURE else margin
        if direction:
            sign = sign._replace(direction=int(direction), clarity=direction * clarity)
            found.append((rank, sign._replace(margin=margin)))
    signs = [sign for _, sign in sorted(found, key=lambda own: -own[0])]
    # A grade may be clearer just because the site acts on it, and the number behind it says more.
    measured = [sign for sign in signs if not sign.is_graded]
    signs = measured if any(sign.clarity.max() > _CLEAR for sign in measured) else signs
    if level is None and len(signs) > 1:
        return _fused(service, signs[0], values, [sign.signals[0] for sign in signs])
    return next(iter(signs), None)


def is_outdone(sign: Sign, others: Iterable[Sign]) -> bool:
    """Whether it is rather the sign of another mode of the same assets."""
    rivals = [own.clarity.sum() for own in others if own.signals[0] == sign.signals[0]]
    return sign.clarity[0] < _CLEAR and sign.clarity.sum() < max(rivals, default=-np.inf)


def _ends(service: Service) -> tuple[np.ndarray, np.ndarray]:
    """The spans that ended in a failure, and in a planned job."""
    return service.spans.failed, ~service.current & ~service.spans.failed


def _contrast(sign: Sign, values: np.ndarray, ended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The regression of a life's end on each signal's change and on age: slopes and t-values."""
    later = ~sign.first
    starts = np.maximum.accumulate(np.where(later, 0, np.arange(len(later))))
    change, ends = (values - values[starts])[later], (sign.last & ended[sign.span])[later]
    if later.sum() < _FEWEST + values.shape[1] or not ends.any():
        return np.zeros((2, values.shape[1]))  # type: ignore[return-value]
    unit = np.array([np.quantile(np.abs(own), 0.995) + 1e-12 for own in change.T])
    ages = np.vander(sign.age[later] / (sign.age.max() + 1), 4)
    design = np.column_stack([np.clip(change / unit, -2, 2), ages])
    inverse = np.linalg.pinv(design.T @ design)
    slopes = inverse @ (design.T @ ends)
    errors = np.sqrt(np.var(ends - design @ slopes) * np.diag(inverse)) + 1e-9
    return slopes[:-4] / unit, (slopes / errors)[:-4]


def _fused(service: Service, best: Sign, values: np.ndarray, signals: list[int]) -> Sign:
    """The sum of the signals that add to the best, on its scale, if that is clearly better."""
    signals = [own for own in signals if np.isnan(values[best.rows, own]).mean() < 0.1]
    together = best.only(~np.isnan(values[best.rows][:, signals]).any(axis=1))
    own = values[together.rows][:, signals]
    alone, ended = max(
        ((abs(_contrast(together, own[:, :1], ended)[1][0]), ended) for ended in _ends(service)),
        key=lambda pair: pair[0],
    )
    adds = np.abs(_contrast(together, own, ended)[1]) > _CLEAR
    adds[0] = True
    index = own[:, adds] @ _contrast(together, own[:, adds], ended)[0]
    if _contrast(together, index[:, None], ended)[1][0] <= _WORTH_FUSING * alone:
        return best
    marks = together.first, together.last & ended[together.span]
    (new, old), (low, high) = ([own[mark].mean() for mark in marks] for own in (index, own[:, 0]))
    value = low + (index - new) * (high - low) / (old - new)
    return together._replace(signals=np.array(signals)[adds].tolist(), value=value)


def doubtful(sign: Sign, failure_level: float | None) -> dict[str, np.ndarray]:
    """The readings that a growing defect cannot explain, by what is wrong with them."""
    value, first = sign.direction * sign.value, sign.first
    healthy, noise = np.median(value[first]), max(noise_of(value, first), rounding_of(value))
    peaks = np.sort(np.maximum.reduceat(value, np.flatnonzero(first))) - healthy
    way = max(1.5 * np.quantile(peaks, 0.9, method="lower"), peaks[-3:][0]) + 10 * noise
    way = way if failure_level is None else sign.direction * failure_level - healthy
    spread = max(scatter(value[first]), noise)
    far = (value > healthy + 3 * way) | (value < healthy - _JUMP * spread)
    far |= (value == 0) & (healthy > _CLEAR * spread)  # the machine stood still

    jump, lone, renewed = max(_JUMP * noise, _JUMP_SHARE * way), far & False, far & False
    rest = sign.only(~far)
    rise = np.where(rest.first, 0, np.diff(value[~far], prepend=0))
    fall = -np.roll(rise, -1)
    # A reading that the next one takes back is a slip. At a life's start, it has no rise.
    slips = (fall > jump) & (rest.first | (rise > 0.7 * fall))
    lone[~far] = slips | ((rise < -jump) & (fall < 0.7 * rise) & ~np.roll(slips, 1))
    rest, kept = sign.only(~far & ~lone), value[~far & ~lone]
    renewed[~far & ~lone] = (
        ~rest.first & (np.diff(kept, prepend=0) < -jump) & (kept < healthy + jump)
    )
    if sign.misses:  # a fall proves nothing, unless the readings then stay down
        goes_on = np.where(sign.last, True, np.roll(value, -1) > quiet_limit(value, first))
        stays = ~np.any([np.roll(goes_on, -ahead) for ahead in range(_SETTLED)], axis=0)
        lone, renewed = lone & stays, renewed & stays
    return {"far": far, "lone": lone, "renewed": renewed}
