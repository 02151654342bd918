"""Take a batch through a step by the sampling half of a law in plain NumPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mendgym.compiling import Array
from mendgym.errors import InputError
from mendgym.laws.luck import Chance
from mendgym.laws.records import (
    INSPECT,
    LIVING,
    RECOVERY_LEVELS,
    REPAIR,
    REPLACE,
    RESTING,
    STARTING,
)
from mendgym.laws.recovery import recovered_share, repaired_age, repaired_rul

_START, _SERVE, _ADVANCE, _READ = range(4)
_TERMS = ("number", "group_number", "correlation", "recovery_mean", "recovery_decay")


class _Parts:
    """Copies of M parts, of their law's state and of their terms."""

    def __init__(self, cohort: Any, assets: Array, episodes: Array, parts: Array, chosen: Array):
        self.where = rows, columns = np.nonzero(chosen)
        self.episodes, self.state = episodes[rows], cohort.state[self.where]
        self.part = parts[self.where].view(np.recarray)
        self.assets = self.episodes["rules"], columns
        self.terms = {name: assets[name][self.assets] for name in _TERMS}

    def chance(self, occasion: int) -> Chance:
        if occasion in (_START, _SERVE):
            counts = (self.part.replacements << 16) | self.part.repairs * (occasion == _SERVE)
            return Chance(occasion, self.episodes["key"].copy(), counts, self.terms)
        apart = self.terms | {"correlation": 0 * self.terms["correlation"]}
        return Chance(occasion, self.episodes["key"].copy(), self.episodes["day"], apart)


def step(cohort: Any, assets: Array, episodes: Array, parts: Array) -> None:
    """`Law.step`."""
    law, sites, phase = cohort.law, episodes["rules"], episodes["phase"][:, None]
    members, action = cohort.members[sites] & (phase != RESTING), parts["action"]
    living = members & (phase == LIVING)

    @contextmanager
    def chosen(mask: Array) -> Iterator[_Parts]:
        yield (own := _Parts(cohort, assets, episodes, parts, mask))
        parts[own.where], cohort.state[own.where] = own.part, own.state

    if (mask := members & (phase == STARTING)).any():
        with chosen(mask) as own:
            own.state[:] = np.zeros((), own.state.dtype)
            law.start(own.state, own.part.age.copy(), own.part.estimate.copy(), own.chance(_START))
    if (mask := living & ((action == REPAIR) | (action == REPLACE))).any():
        with chosen(mask) as own:
            _serve(law, own, assets["recovery_quantiles"])
    if (mask := living & (parts["up_from"] < parts["up_until"])).any():
        with chosen(mask) as own:
            _advance(law, own)
    is_read = (assets["monitored"][sites] > 0) | (action == INSPECT)
    if (mask := living & is_read & (parts["failed"] + parts["fails"] == 0)).any():
        with chosen(mask) as own:
            estimates = law.read(own.state, own.chance(_READ))
            own.part.estimate = checked(law, "read", estimates, own.state.shape)
    if not law.has_readings:
        parts["estimate"][members] = law.life - parts["age"][members]
    parts["used"][members] = law.life - parts["estimate"][members]


def _serve(law: Any, own: _Parts, quantiles: Array) -> None:
    part, chance, decay = own.part, own.chance(_SERVE), own.terms["recovery_decay"]
    is_repair, earlier = part.action == REPAIR, np.maximum(part.repairs - 1, 0)
    first = quantiles[*own.assets, (chance.uniform() * RECOVERY_LEVELS).astype(int)]
    share = np.where(is_repair, recovered_share(first, decay, earlier), 1.0)
    usual = np.where(is_repair, recovered_share(own.terms["recovery_mean"], decay, earlier), 1.0)
    repaired = repaired_rul(part.estimate, law.life, usual)
    part.estimate = np.maximum(part.estimate * is_repair, repaired)
    part.age = repaired_age(part.age, share)
    law.serve(own.state, part.action.copy(), share, chance)


def _advance(law: Any, own: _Parts) -> None:
    part, days = own.part, own.part.up_until - own.part.up_from
    left = law.advance(own.state, days.copy(), own.chance(_ADVANCE))
    left = np.maximum(checked(law, "advance", left, days.shape), 0)
    worked = np.minimum(days, np.floor(left) + 1)  # a part that fails is down from the next day
    part.fails, part.up_until = left <= days, part.up_from + worked
    part.age, part.estimate = part.age + worked, part.estimate - worked


def checked(law: Any, method: str, result: Any, shape: tuple[int, ...]) -> np.ndarray:
    """What a law's method has returned, or an `InputError`."""
    values = np.asarray(result)
    if values.dtype.kind not in "iuf" or values.shape != shape or np.isnan(values).any():
        got = "NaN" if values.dtype.kind == "f" and values.shape == shape else f"{result!r:.60}"
        raise InputError(
            f"{type(law).__name__}.{method} must return numbers of the shape {shape}, got {got}"
        )
    return values.astype(float)
