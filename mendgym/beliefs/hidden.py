"""What observations say about components with hidden damage.

They keep the contract of `condition`: a belief tells its chance of `survival`, and what it becomes
`after_job` and `after_reading`. Here a belief is an array of chances by state, with an age.
"""

import copy
from typing import Self

import numpy as np

from mendgym.beliefs.fleet import ALL, Rows
from mendgym.compiling import Array, Record, inlined, lean
from mendgym.envs.hidden_simulator import HiddenLayout
from mendgym.errors import InputError
from mendgym.problem.costs import INSPECT
from mendgym.problem.hidden import JOBS, System, at_age, expected, take_reading, work_and_wear
from mendgym.problem.published import Published

_INSPECT = JOBS.index(INSPECT)


class HiddenBelief:
    """After `update`: `chances` (B, N, S), and `ages` and `readings` (B, N).

    `steps_left` (B,) is the horizon throughout if the problem has no end. Where ages are not
    shown, each component is taken to be as old as the system. Where the belief is not shown, it
    is rebuilt from the symbols, so `update` must see every step once.
    """

    def __init__(self, problem: Published, n_episodes: int) -> None:
        self.problem, self.system, self.layout = problem, problem.system(), HiddenLayout(problem)
        self.chances = np.zeros((n_episodes, problem.n_components, len(self.system.start)))
        self.ages, self.readings = np.zeros((2, *self.chances.shape[:2]), np.int64)
        self.steps_left = np.full(n_episodes, problem.horizon)
        self._is_new = True

    def update(self, observations: np.ndarray, starts: np.ndarray | bool = False) -> None:
        """Take in a step's flat observations. In the rows `starts`, a new episode has begun."""
        layout, horizon = self.layout, self.problem.horizon
        if observations.shape != (shape := (len(self.chances), layout.size)):
            raise InputError(f"observations: expected shape {shape}, got {observations.shape}")
        if not (observations.min() >= 0 and observations.max() <= 1):
            raise InputError(
                "observations: must be as the environment gives them. Remove any wrapper that "
                "normalises or rescales them."
            )
        seen = layout.split(observations)
        starts, self._is_new = np.full(len(observations), self._is_new) | starts, False
        if self.problem.hides_belief:
            actions = np.minimum(symbols := seen["components"].argmax(axis=-1), _INSPECT)
            self.readings = symbols - actions
            _follow(tuple(self.system), actions, self.readings, self.chances)
            self.chances[starts] = self.system.start
            return
        own, shared = (
            layout.component.named(seen["components"]),
            layout.shared.named(seen["shared"]),
        )
        step = _whole(shared["time"].sum(axis=-1) * horizon)
        self.chances, self.steps_left = own["belief"].astype(float, order="C"), horizon - step
        ages = own["age"][..., 0] * horizon if own["age"].size else step[:, None] + 0 * self.ages
        self.ages = _whole(ages)
        self.readings = _whole(own["reading"] * (self.system.sight.shape[1] - 1))

    def copy(self, rows: Rows = ALL) -> Self:
        """A belief about these episodes that goes its own way from here."""
        twin = copy.copy(self)
        for name in ("chances", "ages", "readings", "steps_left"):
            setattr(twin, name, getattr(self, name)[rows].copy())
        return twin


def _whole(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int64)


@lean
def _follow(arrays: tuple, actions: Array, readings: Array, chances: Array) -> None:
    """Take beliefs through a step of a problem in which age does not matter."""
    system = System(*arrays)
    for b in range(len(chances)):
        for i, component in enumerate(system.components):
            work_and_wear(system, component, chances[b, i], 0, JOBS[actions[b, i]])
            if actions[b, i] == _INSPECT:
                take_reading(system, component, chances[b, i], readings[b, i])


@inlined
def failure(system: System, component: Record, belief: Array, age: int, steps: int) -> float:
    """One minus `survival`, which keeps its digits when it is small."""
    return expected(belief, at_age(system.doom, component, age)[steps])


@inlined
def survival(system: System, component: Record, belief: Array, age: int, steps: int) -> float:
    """The chance of working after up to `FORESIGHT` steps, if left alone."""
    return 1 - failure(system, component, belief, age, steps)


@inlined
def after_job(
    system: System, component: Record, belief: Array, age: int, job: int, out: Array
) -> int:
    """Put the belief after a step with this job in `out`, and return the age."""
    for state in range(len(belief)):
        out[state] = belief[state]
    return work_and_wear(system, component, out, age, job)


@inlined
def after_reading(
    system: System, component: Record, belief: Array, reading: int, out: Array
) -> float:
    """Put the belief after this reading in `out`, and return the chance of the reading."""
    for state in range(len(belief)):
        out[state] = belief[state]
    return take_reading(system, component, out, reading)
