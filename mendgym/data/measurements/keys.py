"""Which columns name a unit: a pump on one machine is not the pump on another."""

import re

import numpy as np

from mendgym.data.measurements.readings import Readings
from mendgym.data.tables import Table
from mendgym.data.tables.headers import bare_key

THINGS = ("unit", "specimen", "component", "engine", "asset", "machine", "coupon", "serial")
UNIT = [thing + end for thing in THINGS for end in ("", "_id", "_name", "_number", "_no", "_nr")]
UNIT += ["id", "name"]

_ID = "(id|name|number|no|nr|code|tag)?"
_THING = re.compile(f"({'|'.join(THINGS)}|part|subcomponent|equipment|partserial){_ID}")
_PLACE = re.compile(
    "(site|plant|factory|farm|station|area|building|hall|line|location|position|side|axle|system"
    "|fleet|vehicle|truck|aircraft|train|ship|turbine|pump|motor|bearing|gearbox|tool|device|item"
    f"|rig|bench|test|run|experiment|dataset|batch|lot|pack|module|cell|customer|life){_ID}"
)
_OF_MANY = re.compile(f"(component|machine|part){_ID}|name")


def is_part_of_a_name(column: str) -> bool:
    return bool(_THING.fullmatch(bare_key(column)) or _PLACE.fullmatch(bare_key(column)))


def may_hold_units(table: Table) -> bool:
    """Whether a column looks like the units' names, by its own name or by repeating words."""
    words = (table.text(name) for name in table.unused if not table.holds_numbers(name))
    repeating = (1 < len(set(t.unique().to_pylist()) - {""}) <= len(t) / 2 for t in words)
    return bool(table.lookalike(THINGS)) or any(repeating)


def complete(table: Table, unit: str, times: np.ndarray) -> list[str]:
    """The column `unit`, and those that tell apart the things to which it gives one name."""
    others = [name for name in table.unused if is_part_of_a_name(name)]
    others.sort(key=lambda name: not _THING.fullmatch(bare_key(name)))
    key = [unit]
    if others:
        codes = _codes(table, unit)
    for name in others:
        if not table.filled(name).all():
            continue
        own = _codes(table, name)
        pairs, finer = np.unique(codes * (own.max() + 1) + own, return_inverse=True)
        owners = pairs // (own.max() + 1)
        splits = codes.max() + 1 < len(pairs) <= len(table) / 2
        if splits and _tells_apart(table, unit, name, _sorted(codes, times), finer, owners, times):
            key, codes = [*key, name], finer
    table.used.update(key)
    return [name for name in table.names if name in key]


def _codes(table: Table, name: str) -> np.ndarray:
    return table.text(name, optional=True).dictionary_encode().indices.to_numpy().astype(np.int64)


def _sorted(codes: np.ndarray, times: np.ndarray) -> Readings:
    return (
        Readings([""] * (codes.max() + 1), codes, times, np.arange(len(codes))).by_unit().by_time()
    )


def _tells_apart(
    table: Table,
    unit: str,
    name: str,
    coarse: Readings,
    finer: np.ndarray,
    owners: np.ndarray,
    times: np.ndarray,
) -> bool:
    fine, is_thing = _sorted(finer, times), _THING.fullmatch(bare_key(name))
    if fine.repeats.sum() < coarse.repeats.sum() / 2:
        return True
    if is_thing and (_OF_MANY.fullmatch(bare_key(unit)) or "serial" in bare_key(name)):
        return True
    # A valve's position is a signal that comes and goes, and a machine's number is not.
    if (
        not is_thing
        and table.holds_numbers(name)
        and np.count_nonzero(np.diff(finer)) >= len(owners)
    ):
        return False
    # A unit that was moved is in one place after the other, and two units are there side by side.
    first, last = fine.times[fine.starts], fine.times[fine.ends]
    order = np.lexsort((first, owners))
    return bool(((np.diff(owners[order]) == 0) & (first[order][1:] < last[order][:-1])).any())
