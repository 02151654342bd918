"""Which components no schedule can serve in time, given the slots.

Each component is granted its best case: every service makes it as new, and comes at the last slot
that is early enough. If even those jobs find no slot or no place, no policy can do better.
"""

import bisect
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from mendgym.envs import Scenario
from mendgym.problem.workshop import fixed_calendar

RISK = 0.1
"""A service is in time while the chance of a failure before it is at most this."""

Cause = Literal["no_slot", "no_place", "no_budget"]


class Shortfall(NamedTuple):
    """A component that needs work by `day`, and cannot get it."""

    component: str
    day: int
    cause: Cause
    """No slot comes in time, the slots that do are full, or it may not be served any more."""
    service: int
    """Which of its services this is: 1 for the next."""


def find_shortfalls(scenario: Scenario, planned: np.ndarray) -> tuple[Shortfall, ...]:
    """Each component's first job that cannot be done in time, the earliest first.

    Where places are too few, as few jobs as possible are left out, and by choice those that the
    plan, with actions `planned` (horizon, N), does not do in time either.
    """
    assert scenario.status is not None
    capacities = fixed_calendar(scenario)
    slots = np.flatnonzero(capacities).tolist()
    served = np.cumsum(planned > 0, axis=0)
    missed: list[tuple[int, int, int, Cause]] = []
    wanted = []
    for i, limits in enumerate(zip(*_limits(scenario), strict=True)):
        for service, (day, cause) in enumerate(_chain(slots, scenario.horizon, *limits), 1):
            if cause:
                missed.append((day, i, service, cause))
            else:
                wanted.append((service, served[day, i] < service, day, i))

    # Unit jobs with deadlines form a matroid, so that any order books the most jobs possible.
    free, open_slots = capacities.tolist(), list(slots)
    for service, _, day, i in sorted(wanted):
        latest = bisect.bisect_right(open_slots, day) - 1
        if latest < 0:
            missed.append((day, i, service, "no_place"))
            continue
        free[open_slots[latest]] -= 1
        if not free[open_slots[latest]]:
            del open_slots[latest]

    first: dict[int, Shortfall] = {}
    for day, i, service, cause in sorted(missed):
        first.setdefault(i, Shortfall(scenario.status.component[i], day, cause, service))
    return tuple(first.values())


def days_in_hand(scenario: Scenario, risk: float = RISK) -> np.ndarray:
    """The last day (N,) that each component reaches with at most this risk, left alone."""
    assert scenario.status is not None
    margin = scenario.status.rul_mean - scenario.failure_threshold
    std = np.maximum(scenario.status.rul_std, 1e-9)
    # The estimate is normal, given that the component still works.
    quantile = margin - std * ndtri_exp(math.log1p(-risk) + log_ndtr(margin / std))
    return np.floor(np.clip(quantile + 1e-6, 0, 1e9)).astype(np.int64)


def _limits(scenario: Scenario) -> tuple[list[int], list[int], list[float]]:
    """For each component: its days in hand, the most after a service, and its services left."""
    status = scenario.status
    assert status is not None
    in_hand = days_in_hand(scenario)
    new = status.life * math.exp(scenario.life_spread * ndtri(RISK)) - scenario.failure_threshold
    renewed = np.maximum(np.clip(new, 0, 1e9).astype(np.int64), in_hand)
    services = np.full(len(status), math.inf)
    if scenario.max_replacements is not None:
        repairs = scenario.max_repairs[1]
        replacements = np.maximum(scenario.max_replacements[1] - status.replacements, 0)
        services = np.maximum(repairs - status.repairs, 0) + replacements * (1.0 + repairs)
    return in_hand.tolist(), renewed.tolist(), services.tolist()


def _chain(
    slots: list[int], horizon: int, due: int, renewed: int, services: float
) -> Iterator[tuple[int, Cause | None]]:
    """The latest day of each service that one component needs, until one cannot be had."""
    used = -1
    while due < horizon:
        latest = bisect.bisect_right(slots, due) - 1
        if not services or latest <= used:
            yield due, "no_slot" if services else "no_budget"
            return
        yield due, None
        used, due, services = latest, slots[latest] + renewed, services - 1
