"""A copy of an environment that keeps what has been seen, and draws all else anew."""

import copy
from typing import Any

import numpy as np

from mendgym.beliefs.fleet import Belief
from mendgym.beliefs.plant import PlantBelief
from mendgym.envs.plant_simulator import PlantSimulator
from mendgym.errors import InputError
from mendgym.laws.redrawing import Normal, redraw_type, refuse_redrawing
from mendgym.problem.field import has_doubts
from mendgym.problem.workshop import draw_calendar

# Among so many draws from the prior, a type's truth is chosen. A large plant has fewer.
_DRAWS, _MOST_PARTS = 2000, 400_000
_LOOKALIKES = 25  # replayed days, among which a part's is chosen


def resampled(env: Any, seed: int | None = None) -> Any:
    """A deep copy of a single environment, with a new hidden state and a new future.

    They are drawn given the episode's observations so far, and depend on nothing else of it. A
    plain copy meets the same future as the original, so a search on one is clairvoyant.
    """
    if not getattr(getattr(env, "unwrapped", None), "history", None):
        raise InputError("resampled: expected a single mendgym environment, after its reset()")
    twin, generator = copy.deepcopy(env), np.random.default_rng(seed)
    bare = twin.unwrapped
    problem, simulator = bare.view.scenario(), bare.simulator
    # A published problem has no hidden state: its readings are drawn from the beliefs.
    if redraw := {"fleet": _redraw_fleet, "plant": _redraw_plant}.get(problem.family):
        seen = [np.frombuffer(own, np.float32)[None].copy() for own in bare.history]
        if not simulator.episodes["done"][0]:
            redraw(problem, simulator, seen, generator)
    simulator.episodes["key"] = generator.integers(2**63)
    return twin


def _redraw_plant(plant: Any, simulator: Any, observations: list, generator: Any) -> None:
    site, belief, seen = simulator.sites[0], PlantBelief(plant, 1), []
    for law, _ in site.laws:
        refuse_redrawing(law)
    for observation in observations:
        belief.update(observation)
        seen.append(belief.components[0].copy())
    count = min(_DRAWS, _MOST_PARTS // len(site.assets)) if has_doubts(plant) else 1
    (others := PlantSimulator(site, count)).reset(seeds=int(generator.integers(2**62)))
    assets, by_asset, prior = site.assets.view(np.recarray), np.array(seen).T, others.truth()
    laws = {i: law for law, members in site.laws for i in np.flatnonzero(members).tolist()}
    records = [simulator.parts, *(cohort.state for cohort in simulator.cohorts)]
    for number in np.unique(assets.type_number):
        places = np.flatnonzero(assets.type_number == number).tolist()
        members = [(laws[i], assets[i], by_asset[i], i) for i in places]
        truths = redraw_type(members, np.diff(site.steps["day"]), prior, generator)
        for i, truth in zip(places, truths, strict=True):
            for own in records:
                for name in truth.keys() & (own.dtype.names or ()):
                    own[name][0, i] = truth[name]


def _redraw_fleet(scenario: Any, simulator: Any, observations: list, generator: Any) -> None:
    belief, parts = Belief(scenario, 1), simulator.parts[0].view(np.recarray)
    for observation in observations:
        belief.update(observation)
    for part, c in zip(parts, belief.components[0], strict=True):
        if scenario.forecasts is not None:
            _redraw_unit(scenario.forecasts.part(scenario.split), part, generator)
            continue
        lowest = -np.inf if part.failed else scenario.failure_threshold
        part.rul, life, part.error, _ = Normal.of(c).draw(0, lowest, generator)
        part.life = max(life, part.rul)
        if c["nominal_variance"]:  # it is not shown, and is all but the life
            part.nominal = np.clip(part.life, *scenario.nominal_life)
    if scenario.slots is None:
        _redraw_calendar(scenario.visible_slots, simulator, generator)


def _redraw_unit(replay: Any, part: Any, generator: Any) -> None:
    """Any unit and age whose forecast is like today's. The very same would give the part away."""
    units, days = np.nonzero(replay.lived)
    unlike = np.hypot(
        replay.mean[units, days] - part.estimate, replay.std[units, days] - part.spread
    )
    k = generator.choice(np.argsort(unlike + 1e-9 * generator.random(len(days)))[:_LOOKALIKES])
    part.unit, part.life = units[k], replay.lives[units[k]]
    part.rul = part.life - days[k]


def _redraw_calendar(visible: int, simulator: Any, generator: Any) -> None:
    """Weeks are independent, so draw until the last visible slot's week begins as it did."""
    calendar, shown = simulator.calendar[0], simulator.episodes["next_slot"][0] + visible
    if not calendar[shown - 1, 1]:  # the end is in sight
        return
    last, drawn = calendar[shown - 1, 0], np.zeros_like(calendar)
    begun = calendar[:shown, 0][calendar[:shown, 0] // 7 == last // 7]
    while True:
        draw_calendar(simulator.rules[0], np.uint64(generator.integers(2**63)), drawn)
        days = drawn[drawn[:, 1] > 0, 0]
        if np.array_equal(days[(days // 7 == last // 7) & (days <= last)], begun):
            break
    later = drawn[(drawn[:, 0] > last) & (drawn[:, 1] > 0)]
    calendar[shown:] = 0
    calendar[shown : shown + len(later)] = later
