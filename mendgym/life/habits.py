"""What a site does today, and what its jobs cost and take, read off one type's records."""

import numpy as np

from mendgym.life.history import Jobs
from mendgym.life.service import Service
from mendgym.life.signs import Sign
from mendgym.life.words import FAILED, INSTALLED, REPAIRED, REPLACED

_FEWEST = 3  # jobs that make a habit
_BAND = 0.12  # how far a job may be from its interval
_KEPT = 0.7  # the share of the cases in which a rule must have been followed
_REMEDY_DAYS = 7  # a job this soon after a failure belongs to its bill


def pm_interval(service: Service, alarmed: np.ndarray) -> float | None:
    """The age at which most parts that reach it are replaced. `alarmed` spans had a reason."""
    life = np.cumsum(service.spans.repairs == 0) - 1
    ages, known = np.bincount(life, service.spans.time), np.bincount(life, service.unseen) == 0
    planned = np.bincount(life, service.renewed & ~service.spans.failed & ~alarmed) > 0
    due = np.sort(ages[planned & known])
    if len(due) < _FEWEST:
        return None
    low, high = (np.searchsorted(due, due * (1 + side * _BAND)) for side in (-1, 1))
    usual = due[low[(best := np.argmax(high - low))] : high[best]]
    if len(usual) < _FEWEST:
        return None
    outlived = np.count_nonzero(known & (ages > usual[-1]))
    return float(np.median(usual)) if len(usual) >= _KEPT * (len(usual) + outlived) else None


def usual_gap(unit: np.ndarray, time: np.ndarray) -> float | None:
    """The median days from one visit of a unit to the next."""
    visits = np.unique(unit + 1j * np.floor(time))
    gaps = np.diff(visits.imag)[np.diff(visits.real) == 0]
    return float(np.median(gaps)) if len(gaps) >= _FEWEST else None


def alarm_level(service: Service, sign: Sign) -> float | None:
    """The reading that best parts those that a planned job followed from the others."""
    settled = ~(sign.last & (service.current | service.spans.failed)[sign.span])
    order = np.argsort(-sign.direction * sign.value[settled], kind="stable")
    values, acted = sign.value[settled][order], sign.last[settled][order]
    if acted.sum() < _FEWEST:
        return None
    above = int(np.argmax(np.cumsum(acted - 0.5))) + 1
    is_kept = acted[:above].sum() >= max(_FEWEST, _KEPT * above)
    return float(values[above - 1 : above + 1].mean()) if is_kept else None


def bills(jobs: Jobs, inspects: np.ndarray, amounts: np.ndarray) -> dict[str, np.ndarray]:
    """The amounts of each kind of job, where they are given. A failure's includes its remedy."""
    waited = jobs.open_failure & (jobs.gap <= _REMEDY_DAYS) & (jobs.next_kind & FAILED == 0)
    waited &= jobs.next_kind & (REPLACED | REPAIRED | INSTALLED) > 0
    amounts = np.where(waited, np.nan_to_num(amounts) + np.roll(amounts, -1), amounts)
    planned = (jobs.kind & FAILED == 0) & ~np.roll(waited, 1)
    kinds = {
        "replacement": planned & (jobs.kind & REPLACED > 0),
        "repair": planned & (jobs.kind & REPAIRED > 0),
        "inspection": inspects,
        "failure": jobs.kind & FAILED > 0,
    }
    return {name: own for name, rows in kinds.items() if len(own := amounts[rows & (amounts > 0)])}
