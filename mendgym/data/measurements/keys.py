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
_SITES = "site|plant|factory|farm|station|building|fleet|vehicle|truck|aircraft|train|ship|turbine"
_SITE = re.compile(f"({_SITES}){_ID}")
_PLACE = re.compile(
    f"({_SITES}|area|hall|line|location|position|side|axle|system|pump|motor|bearing|gearbox|tool"
    f"|device|item|rig|bench|test|run|experiment|dataset|batch|lot|pack|module|cell|life){_ID}"
)
_OF_ONE = re.compile(f"(specimen|coupon|serial){_ID}")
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
        codes = table.words(unit)[1]
    for name in others:
        if not table.filled(name).all():
            continue
        own = table.words(name)[1]
        pairs, finer = np.unique(codes * (own.max() + 1) + own, return_inverse=True)
        owners = pairs // (own.max() + 1)
        splits = codes.max() + 1 < len(pairs) <= len(table) / 2
        if splits and _tells_apart(table, unit, name, _sorted(codes, times), finer, owners, times):
            key, codes = [*key, name], finer
    table.used.update(key)
    return [name for name in table.names if name in key]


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
    # A unit that was moved is in one place after the other, and two units are there side by side.
    first, last = fine.times[fine.starts], fine.times[fine.ends]
    order = np.lexsort((first, owners))
    if not ((np.diff(owners[order]) == 0) & (first[order][1:] < last[order][:-1])).any():
        return False
    in_blocks = np.count_nonzero(np.diff(finer)) < len(owners)
    is_owner = is_thing or _SITE.fullmatch(bare_key(name))
    if in_blocks or (is_owner and not _OF_ONE.fullmatch(bare_key(unit))):
        return True
    # A pump that is on or off, or a valve's position, comes and goes within one unit.
    if not table.holds_numbers(name):
        table.note(
            f"rows of one {unit!r} that differ in {name!r} are merged into one unit. If they are "
            f"several, give --unit {unit + ',' + name!r}."
        )
    return False
