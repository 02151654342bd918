"""The true laws of `Field-v0`: an estimated RUL that is wrong in ways that nobody states."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from mendgym.compiling import Array, Record, inlined, lean
from mendgym.laws import chance, estimated
from mendgym.laws.contract import Cohort
from mendgym.laws.records import LIVING, STARTING

_DROP_TO = (5.0, 10.0)  # the range of the RUL that a defect leaves
_STICKS_WITHIN = (1 / 12, 3 / 4)  # of the steps, so that a sensor is seen both working and stuck
_ONE_IN = 4  # sensors sticks
_PACE, _BIAS, _OWN_BIAS, _DROP_CHANCE, _DROP_LEVEL, _STUCK, _STUCK_DAY = range(7)


@dataclass(frozen=True)
class Misstated(estimated.EstimatedRUL):
    """Only a simulator has this law. Policies are told that of an estimated RUL."""

    log_pace: float = 0.0
    """The logarithm of the pace is uniform within this distance of 0."""
    shared_bias: float = 0.0
    """The standard deviation of the bias that all estimates share."""
    own_bias: float = 0.0
    """The same of the bias that each asset adds."""
    drop_chance: float = 0.0
    """The daily chance of a defect is uniform between 0 and this."""
    sticks_in: float = 0.0
    """The steps of an episode in which sensors stick, or 0 if none does."""

    state = tuple(
        (name, "f8") for name in ("own_bias", "drop_chance", "drop_to", "stuck_from", "reading")
    )

    def step(self, cohort: Cohort, assets: Array, episodes: Array, parts: Array) -> None:
        world = cohort.cache.get("world") or cohort.cache.setdefault("world", astuple(self))
        _step.on_trust(world, cohort.members, assets, episodes, parts, cohort.state)


WORLDS = {
    "all": {"log_pace": 0.5, "shared_bias": 4.0, "own_bias": 2.0, "drop_chance": 0.02},
    "pace": {"log_pace": 0.5},
    "bias": {"shared_bias": 4.0, "own_bias": 2.0},
    "defects": {"drop_chance": 0.02},
    "none": {},
    "stuck": {},
}


def law_of(world: str, steps: int) -> Misstated:
    """The true law of one of the `WORLDS`, in episodes of so many steps."""
    return Misstated(**WORLDS[world], sticks_in=float(steps * (world == "stuck")))


@lean
def _step(
    world: tuple, members: Array, assets: Array, episodes: Array, parts: Array, states: Array
) -> None:
    for b in range(np.uint64(len(episodes))):
        episode = episodes[b]
        site, key = np.uint64(episode.rules), episode.key
        for i in range(np.uint64(parts.shape[1])):
            asset, part, state = assets[site, i], parts[b, i], states[b, i]
            if members[site, i] and episode.phase == STARTING:
                _draw_world(world, asset.number, key, part, state)
                estimated.start(asset, key, part)
            elif members[site, i] and episode.phase == LIVING:
                estimated.live(asset, key, episode.day, part)
                _go_wrong(asset, key, episode.day, part, state)


@lean
def _draw_world(world: tuple, number: int, key: np.uint64, part: Record, state: Record) -> None:
    (log_pace, shared_bias, own_bias, drop_chance, steps), kind = world, chance.WORLD
    part.life_factor = 1.0
    part.pace = math.exp(log_pace * (2 * chance.uniform(key, kind, 0, _PACE) - 1))
    state.own_bias = own_bias * chance.normal(key, kind, number, _OWN_BIAS)
    part.bias = shared_bias * chance.normal(key, kind, 0, _BIAS) + state.own_bias
    state.drop_chance = drop_chance * chance.uniform(key, kind, 0, _DROP_CHANCE)
    state.drop_to = chance.between(*_DROP_TO, chance.uniform(key, kind, 0, _DROP_LEVEL))
    chosen = int(_ONE_IN * chance.uniform(key, kind, number // _ONE_IN, _STUCK))
    share = chance.between(*_STICKS_WITHIN, chance.uniform(key, kind, number, _STUCK_DAY))
    sticks = steps > 0 and number % _ONE_IN == chosen
    state.stuck_from = max(2.0, np.ceil(steps * share)) if sticks else math.inf


@inlined
def _go_wrong(asset: Record, key: np.uint64, step: int, part: Record, state: Record) -> None:
    """After a step's wear and reading, a defect may cut the RUL, and the sensor may be stuck."""
    if (
        state.drop_chance
        and chance.uniform(key, chance.DROP, asset.number, step) < state.drop_chance
    ):
        lost = max(0.0, part.rul - state.drop_to)
        part.rul, part.estimate, part.used = part.rul - lost, part.estimate - lost, part.used + lost
    if step + 1 < state.stuck_from:
        state.reading = part.estimate
    part.estimate = state.reading
