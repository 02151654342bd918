"""Follow a batch, and look ahead, by the believing half of a law in plain NumPy."""

from typing import Any

import numpy as np

from mendgym.compiling import Array
from mendgym.errors import InputError
from mendgym.laws.plain_sampling import checked
from mendgym.laws.records import INSPECT, REPAIR, REPLACE
from mendgym.laws.recovery import recovered_share
from mendgym.laws.stencils import expected_days_down, works_after

_ROUNDING = 1e-6
_LONGEST = 3  # lives: where a condition never fails, its RUL is cut off


def begin(cohort: Any, assets: Array, beliefs: Array) -> None:
    """`Law.begin`."""
    where = np.nonzero(np.broadcast_to(cohort.members[0], beliefs.shape))
    own = cohort.state[where]
    own["rul"], own["std"] = assets["rul_mean"][where[1]], assets["rul_std"][where[1]]
    cohort.law.believe(own, assets["age"][where[1]])
    _store(cohort, beliefs, where, own)


def follow(cohort: Any, assets: Array, beliefs: Array) -> None:
    """`Law.follow`."""
    where = np.nonzero(cohort.members[0] & (beliefs["has_news"] > 0) & (beliefs["failed"] == 0))
    own, news = cohort.state[where], beliefs[where]
    if len(own):
        share = _usual_recovery(assets, where[1], np.maximum(news["repairs"] - 1, 0))
        cohort.law.update(own, news["last_job"], share, news["worked"], news["reading"])
        _store(cohort, beliefs, where, own)


def _store(cohort: Any, beliefs: Array, where: tuple, own: Array) -> None:
    cohort.state[where] = own
    for name in ("rul", "std"):
        beliefs[name][where] = checked(cohort.law, f"update's {name}", own[name], own.shape)


def _usual_recovery(assets: Array, rows: Array, earlier: Array) -> np.ndarray:
    return recovered_share(assets["recovery_mean"][rows], assets["recovery_decay"][rows], earlier)


def look_ahead(
    cohort: Any, assets: Array, beliefs: Array, outlooks: Array, grids: Array, stencils: Array
) -> None:
    """`Law.look_ahead`."""
    law, failed = cohort.law, beliefs["failed"][outlooks["episode"], outlooks["asset"]]
    rows = np.flatnonzero(
        cohort.members[0, outlooks["asset"]] & works_after(failed, outlooks["job"])
    )
    if not len(rows):
        return
    asked = outlooks[rows]
    where, job, days = (asked["episode"], asked["asset"]), asked["job"], asked["days"]
    if (nodes := beliefs["node"][where]).all():  # the planner is building its tables
        chain = _chain_of(cohort)
        weights = np.eye(len(chain.new))[nodes - 1]
        weights[job == REPAIR] = weights[job == REPAIR] @ chain.repair
        weights[job == REPLACE] = chain.new
        lasting = np.eye(len(chain.new)) - (1 - 1e-9) * chain.wear
        lives = np.linalg.solve(lasting, np.ones(len(lasting)))
        asked["rul"] = weights @ np.minimum(lives, _LONGEST * law.life)

        def risk(days: Array) -> Array:
            return 1 - _after(cohort, weights, days, asked, assets).sum(axis=1)
    else:
        own, is_served = cohort.state[where], (job == REPAIR) | (job == REPLACE)
        if is_served.any():
            share = _usual_recovery(assets, where[1], beliefs["repairs"][where])[is_served]
            served, nothing = own[is_served], np.zeros(len(share), int)
            law.update(served, job[is_served], share, nothing, nothing + np.nan)
            own[is_served] = served
        asked["rul"], asked["std"] = own["rul"], own["std"]
        if len(grids):
            weights = checked(
                law, "locate", law.locate(own), (len(own), len(_chain_of(cohort).new))
            )

        def risk(days: Array) -> Array:
            return checked(law, "risk", law.risk(own, days), days.shape)

    asked["risk"] = np.clip(risk(days), 0, 1)
    if len(grids):
        asked["days_down"] = expected_days_down(days, risk(days / 2), asked["risk"])
        later = _after(cohort, weights, days, asked, assets)
        later /= np.maximum(later.sum(axis=1, keepdims=True), 1e-300)
        order, size = np.argsort(-later, axis=1), later.shape[1]
        stencils["weight"][rows] = 0
        stencils["node"][rows, :size] = order
        stencils["weight"][rows, :size] = np.take_along_axis(later, order, axis=1)
    outlooks[rows] = asked


def _after(cohort: Any, weights: Array, days: Array, asked: Array, assets: Array) -> np.ndarray:
    """The weights of the conditions after so many days. What they lack of 1 has failed."""
    chain, later = _chain_of(cohort), weights.copy()
    if chain.reading is not None:
        later[asked["job"] == INSPECT] = later[asked["job"] == INSPECT] @ chain.reading
    waits = 2 * np.rint(days).astype(int) + assets["monitored"][asked["asset"]]
    for wait in np.unique(waits).tolist():
        if wait not in cohort.cache:
            is_read = wait % 2 and chain.reading is not None
            daily = chain.wear @ chain.reading if is_read else chain.wear
            cohort.cache[wait] = np.linalg.matrix_power(daily, wait // 2)
        later[waits == wait] = later[waits == wait] @ cohort.cache[wait]
    return later


def _chain_of(cohort: Any) -> Any:
    """The law's chain. Compiled code indexes by it, so it is checked."""
    if "chain" not in cohort.cache:
        chain = cohort.law.chain()
        arrays = {k: np.asarray(v, float) for k, v in chain._asdict().items() if v is not None}
        for name, own in arrays.items():
            shape, lacks = (len(chain.new),) * (1 + (name != "new")), 1 - own.sum(axis=-1)
            sums_up = (lacks > -_ROUNDING) & ((lacks < _ROUNDING) | (name == "wear"))
            if own.shape != shape or not ((own > -_ROUNDING).all() and sums_up.all()):
                total = "at most 1" if name == "wear" else "1"
                raise InputError(
                    f"{type(cohort.law).__name__}.chain: {name} must have the shape {shape}, and "
                    f"chances that sum to {total} in each row"
                )
        cohort.cache["chain"] = chain._replace(**arrays)
    return cohort.cache["chain"]
