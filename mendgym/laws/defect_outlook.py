"""What lies ahead of an asset that may have a defect, and its grid of states of knowledge.

A node is what the last reading left known, and the wait since. A *doubtful* node knows the age
then, the chance of a defect, and the days that it would leave. A *sure* node knows only those days.
So waiting loses nothing, and a reading is worth just what it can change.
"""

import math
from typing import NamedTuple

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean, record
from mendgym.laws import defect_belief as belief
from mendgym.laws.records import INSPECT, KNOWN, REPAIR, REPLACE
from mendgym.laws.recovery import expected_recovery, repaired_age
from mendgym.laws.stencils import expected_days_down, finish, make_grid, works_after
from mendgym.laws.wear import with_shocks

# The grid's axes. Times count in warning times, and ages by how far they have moved the mean RUL.
AGES, DOUBTFUL, SURE, WAITS = range(4)
_HAZARDS = np.array([0, 0.01, 0.05, 0.15, 0.35, 0.7, 1.3, 2.4, 4.5])  # of the onset, at each age
_CHANCES, _DOUBTFUL_LEFTS, _SURE_LEFTS = 5, (0.5, 1.0), 16
_EVEN_WAIT, _EVEN_WAITS, _LONGER_WAITS = 0.1, 8, 4
# Under the textbook's law, the chance is all there is to know. It then sets the interval.
_FINE_CHANCES = 160
STENCIL_SIZE = 4 * _CHANCES * len(_DOUBTFUL_LEFTS) + 2 * _SURE_LEFTS + 1

_LEVELS, _MOST_REACH = 20, 60  # into which a reading sorts defects, and by which noise moves it
_TELLING_LEVEL = 0.4  # about where readings decide, and where a part's gain blurs them
_RESULT = record(["sound", "defective", "left", "scale", "shape"], [])
_WARNINGS, _STARTS, _LEFTS = 10, 10, 16  # the points that stand for new defects, and for old ones


def grid_of(asset: Record, gap: float, longest_left: float) -> np.ndarray:
    """For slots `gap` days apart, if a reading can find a defect to leave up to so many days."""
    ages = _ages(asset)[: 1 if abs(asset.onset_shape - 1) < 0.02 else None]
    moved = belief.mean_left(ages, asset.onset_mean, asset.onset_shape) / asset.onset_mean - 1
    axes, chances = [np.abs(moved), np.ones(1), np.ones(1), np.zeros(1)], _FINE_CHANCES
    if asset.memoryless:
        chances *= 1 + 2 * (len(ages) == 1)
    else:
        chances, gap = _CHANCES, max(1, round(gap))  # a wait for whole gaps lands on a node
        gap /= asset.warning_days
        even = gap * max(1, round(_EVEN_WAIT / gap)) / max(1, gap // (2 * _EVEN_WAIT))
        # By the last wait, the reading is forgotten.
        last = max(1 + 2.5 * asset.warning_spread, even * (_EVEN_WAITS + _LONGER_WAITS))
        longer = np.geomspace(even * _EVEN_WAITS, last, _LONGER_WAITS + 1)
        top = max(1.0, longest_left / asset.warning_days)
        axes[DOUBTFUL] = top * np.array(_DOUBTFUL_LEFTS)
        axes[SURE] = top * np.linspace(0, 1, _SURE_LEFTS + 1)[1:] ** 1.5
        axes[WAITS] = np.append(even * np.arange(_EVEN_WAITS), longer)
    sizes = [len(axis) for axis in axes]
    tracks = sizes[AGES] * chances * sizes[DOUBTFUL] + sizes[SURE]
    small = 0.1 * min(asset.warning_days / asset.onset_mean, 0.5)  # chances are even below this
    grid = make_grid(asset, sizes[WAITS], tracks, growth=(1 + 1 / small) ** (1 / chances))
    grid["chances"], grid["sizes"] = chances, sizes
    for row, axis in zip(grid["axes"][0], axes, strict=True):
        row[: len(axis)] = axis
    return grid


def _ages(asset: Record) -> np.ndarray:
    return belief.days_until(_HAZARDS, 0.0, asset.onset_scale, asset.onset_shape)


def nodes_of(asset: Record, grid: Record, usual: Array) -> tuple[np.ndarray, np.ndarray]:
    """Each node's `KNOWN` record and age. The rest of a record is as in these `usual` ones."""
    axes = [axis[:size] for axis, size in zip(grid["axes"], grid["sizes"], strict=True)]
    chances = grid["growth"] ** np.arange(grid["chances"] + 1) - 1
    ages = _ages(asset)[: len(axes[AGES])]
    doubtful = np.meshgrid(ages, chances[:-1] / chances[-1], axes[DOUBTFUL], indexing="ij")
    sure = np.broadcast_arrays(asset.onset_mean, 1.0, axes[SURE])
    known, usual = np.zeros(grid["levels"], KNOWN), np.sort(usual, order="left")
    for name, first, second in zip(("age", "chance", "left"), doubtful, sure, strict=True):
        known[name] = np.append(first, second)
    known["left"] *= asset.warning_days
    for name in ("shape", "progress", "slope", "offset_variance"):
        known[name] = np.interp(known["left"], usual["left"], usual[name])
    known["scale"] = known["left"] / np.vectorize(math.gamma)(1 + 1 / known["shape"])
    waits = axes[WAITS] * asset.warning_days
    return np.repeat(known, len(waits)), np.add.outer(known["age"], waits).ravel()


class Scratch(NamedTuple):
    """Room to work in. Between two outlooks, the `tracks` are empty."""

    known: Array  # after the job, and as the family's leader would know it
    levels: Array  # the defects at each level: their mass, days left, and the square of those
    likelihoods: Array  # of a result, by its distance from the level
    results: Array  # of a reading
    tracks: Array  # the weight of each chance and days left


def blank_scratch() -> tuple[np.ndarray, ...]:
    """What `look_ahead` makes a `Scratch` of."""
    return (
        *(np.zeros(2, KNOWN), np.zeros((_LEVELS + 2, 3)), np.zeros(_MOST_REACH + 1)),
        *(np.zeros(_LEVELS + 1 + 2 * _MOST_REACH, _RESULT), np.zeros(3 * _FINE_CHANCES + 2)),
    )


@lean
def look_ahead(
    members: Array,
    assets: Array,
    beliefs: Array,
    states: Array,
    room: tuple,
    order: Array,
    outlooks: Array,
    grids: Array,
    stencils: Array,
) -> None:
    """`Law.look_ahead`. If the `order` joins a belief's outlooks, they share one reading."""
    scratch, last_read, results = Scratch(*room), (-1, 0.0), 0
    for q in order:
        own = outlooks[q]
        asset, c, days = assets[own.asset], beliefs[own.episode, own.asset], own.days
        if not (members[own.asset] and works_after(c.failed, own.job)):
            continue
        known, own.rul, own.std = states[own.episode, own.asset].known, c.rul, c.std
        waited = belief.days_waited(known, c.age)
        if own.job == REPAIR or own.job == REPLACE:
            share = 1.0 if own.job == REPLACE else expected_recovery(asset, c.repairs)[0]
            known, waited = scratch.known[0], 0.0
            belief.clear(asset, known, repaired_age(c.age, share))
            own.rul, own.std, _ = belief.expect(asset, known, 0.0)
        lasted = belief.lasting(asset, known, waited) if days else 1.0
        own.risk = _risk(asset, known, waited, lasted, days) if days else 0.0
        if not len(grids):
            continue
        halfway = _risk(asset, known, waited, lasted, days / 2) if days > 1 else own.risk / 2
        own.days_down = expected_days_down(days, halfway, own.risk)
        # The tables are the leader's. By other terms, a reading would seem to make or cure defects.
        grid, scratch.known[1] = grids[own.asset], known
        leader, known, wait = assets[grid.leader], scratch.known[1], waited + days
        known.age *= leader.onset_mean / asset.onset_mean
        age, number = known.age, own.episode * len(assets) + own.asset
        if own.job == INSPECT or (asset.monitored and days):
            # A day's reading is taken at its end, which matters only if there is a slot tomorrow.
            before = wait if asset.monitored or days == 1 else waited
            if (number, before) != last_read:
                results = _read(leader, known, before, days if asset.monitored else 1.0, scratch)
            age, wait, last_read = age + before, wait - before, (number, before)
            _add_results(leader, grid, age, wait, scratch.results[:results], scratch.tracks)
        else:
            chance = belief.expect(leader, known, wait)[2] if grid.points == 1 else known.chance
            _add(grid, chance, known.left / leader.warning_days, 1.0, scratch.tracks)
        _place(leader, grid, age, wait, scratch.tracks, stencils[q])


@inlined
def _risk(asset: Record, known: Record, waited: float, lasted: float, days: float) -> float:
    lasts = belief.lasting(asset, known, waited + days) / max(lasted, 1e-300)
    return 1 - with_shocks(asset, min(lasts, 1.0), days)


@inlined
def _sort(asset: Record, progress: float, left: float, mass: float, levels: Array) -> None:
    place = _LEVELS * belief.sign_at(asset, min(max(progress, 1e-9), 1.0))
    below, seen = int(place), mass * asset.detection
    upper = seen * (place - below)
    for level, own in ((0, mass - seen), (below, seen - upper), (below + 1, upper)):
        levels[level, 0] += own
        levels[level, 1] += own * left
        levels[level, 2] += own * left**2


@lean
def _sort_defects(asset: Record, known: Record, days: float, levels: Array) -> float:
    """Sort the defects of so many days later by their level. Returns the mass of sound parts."""
    for k in range(levels.size):
        levels[k // 3, k % 3] = 0.0
    sound, old = 0.0, belief.defect_lasts(known, days)
    if known.chance < 1:
        sound, total = (1 - known.chance) * belief.stays_sound(asset, known.age, days), 0.0
        hazard = belief.onset_hazard(asset, known.age)
        for j in range(_WARNINGS if days > 0.01 else 0):
            warning, chance = belief.warning_point(asset, j, _WARNINGS)
            width = min(days, warning) / _STARTS
            for n in range(_STARTS):
                since = (n + 0.5) * width
                onset = known.age + days - since
                later = belief.onset_hazard(asset, onset)
                mass = chance * width * later / onset * math.exp(hazard - later)
                _sort(asset, since / warning, warning - since, mass, levels)
                total += mass
        # Their sum is what the risk leaves, so that a reading neither makes nor cures defects.
        factor = max(0.0, belief.lasting(asset, known, days) - old - sound) / (total + 1e-300)
        for k in range(levels.size):
            levels[k // 3, k % 3] *= factor
    for n in range(_LEFTS):
        hazard = -math.log((n + 0.5) / _LEFTS)
        left = belief.days_until(hazard, days, known.scale, known.shape)
        then = min(max(known.progress + known.slope * (left + days - known.left), 0.0), 1.0)
        _sort(asset, 1 - (1 - then) * left / (left + days), left, old / _LEFTS, levels)
    return sound


@lean
def _read(asset: Record, known: Record, days: float, readings: float, scratch: Scratch) -> int:
    """List what the mean of so many readings may show after so many days. Returns the count."""
    levels, likelihoods, count = scratch.levels, scratch.likelihoods, 0
    sound = _sort_defects(asset, known, days, levels)
    lasting = known.offset_variance + (_TELLING_LEVEL * asset.failure_spread) ** 2
    variance = (asset.reading_noise**2 / readings + lasting) * _LEVELS**2
    variance = max(variance - 1 / 6, 1e-3)  # sharing between levels has blurred them too
    reach = min(int(3.5 * math.sqrt(variance)), _MOST_REACH)
    for apart in range(reach + 1):
        likelihoods[apart] = math.exp(-(apart**2) / variance / 2)
    for shown in range(-reach, _LEVELS + reach + 1):
        result, mass, lefts, squares = scratch.results[count], 0.0, 0.0, 0.0
        for level in range(max(0, shown - reach), min(_LEVELS, shown + reach) + 1):
            like = likelihoods[abs(shown - level)]
            mass, lefts = mass + like * levels[level, 0], lefts + like * levels[level, 1]
            squares += like * levels[level, 2]
        result.sound = sound * likelihoods[abs(shown)] if shown <= reach else 0.0
        result.defective, result.left = mass, asset.warning_days
        result.scale, result.shape = asset.warning_scale, asset.warning_shape
        if lefts > 1e-300 and not asset.memoryless:
            result.left = lefts / mass
            result.scale, result.shape = belief.fit_left(result.left, squares / mass)
        count += result.sound + mass > 0
    return count


@lean
def _add_results(
    asset: Record, grid: Record, age: float, days: float, results: Array, tracks: Array
) -> None:
    """Add each result of a reading at this age, as far as the part then lasts so many days."""
    stays, lasts = belief.stays_sound(asset, age, days), belief.sound_lasts(asset, age, days, False)
    for own in results:
        weight = own.defective * math.exp(-((days / own.scale) ** own.shape)) + own.sound * lasts[0]
        if weight > 0:
            chance = own.defective / (own.defective + own.sound)
            chance = 1 - own.sound * stays / weight if grid.points == 1 else chance
            _add(grid, chance, own.left / asset.warning_days, weight, tracks)


@inlined
def _bracket(grid: Record, axis: int, value: float) -> tuple[int, float]:
    """The point below a value, and the share that goes to the next one."""
    points, below = grid.axes[axis], 0
    while below < grid.sizes[axis] - 1 and value >= points[below + 1]:
        below += 1
    if below == grid.sizes[axis] - 1:
        return below, 0.0
    return below, max(0.0, (value - points[below]) / (points[below + 1] - points[below]))


@lean
def _add(grid: Record, chance: float, left: float, weight: float, tracks: Array) -> None:
    """Share a belief among the tracks of one age, keeping its chance and its mean days left."""
    place = 1 + max(chance, 0.0) * (grid.growth**grid.chances - 1)
    below = min(int(math.log(place) / math.log(grid.growth)), grid.chances - 1)
    upper = min((place / grid.growth**below - 1) / (grid.growth - 1), 1.0)
    for level, share in ((below, 1 - upper), (below + 1, upper)):
        point, beyond = _bracket(grid, SURE if level == grid.chances else DOUBTFUL, left)
        tracks[level * grid.sizes[DOUBTFUL] + point] += weight * share * (1 - beyond)
        if beyond:
            tracks[level * grid.sizes[DOUBTFUL] + point + 1] += weight * share * beyond


@lean
def _place(
    asset: Record, grid: Record, age: float, days: float, tracks: Array, stencil: Array
) -> None:
    """Empty the tracks into the stencil, for a wait of so many days from this age."""
    wait, later = _bracket(grid, WAITS, days / asset.warning_days)
    age += max(0.0, days - grid.axes[WAITS, grid.points - 1] * asset.warning_days)
    moved = belief.mean_left(age, asset.onset_mean, asset.onset_shape) / asset.onset_mean - 1
    row, older = _bracket(grid, AGES, abs(moved))
    width, size, total = grid.chances * grid.sizes[DOUBTFUL], 0, 0.0
    whole = 1e-300
    for track in range(width + grid.sizes[SURE]):
        whole += tracks[track]
    for track in range(width + grid.sizes[SURE]):
        weight, tracks[track], is_sure = tracks[track] / whole, 0.0, track >= width
        for corner in range((2 if is_sure else 4) if weight > 0 else 0):
            own = weight * (later if corner % 2 else 1 - later)
            own *= 1.0 if is_sure else older if corner // 2 else 1 - older
            if own > 1e-6 and size < len(stencil) - 1:
                first = (grid.sizes[AGES] - 1 if is_sure else row + corner // 2) * width
                stencil[size].node = (first + track) * grid.points + wait + corner % 2
                stencil[size].weight, size, total = own, size + 1, total + own
    if not size:  # it cannot last, and the first sure node is the nearest to that
        stencil[0].node, stencil[0].weight = grid.sizes[AGES] * width * grid.points, 1.0
        size, total = 1, 1.0
    finish(stencil, size, total)
