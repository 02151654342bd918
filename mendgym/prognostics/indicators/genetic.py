"""Genetic programming for a formula that fuses indicators into a monotone, prognosable one.

A program is a tree in prefix order: a negative number −1 − k stands for input k, and any other for
one of `_OPERATIONS` (slhsmm §3.2.1).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mendgym.prognostics.indicators.strain import evenly, prognosability

Program = tuple[int, ...]

MOST_NODES = 15
_OPERATIONS: tuple[tuple[int, Callable[..., np.ndarray]], ...] = (
    (2, np.add),
    (2, np.subtract),
    (2, np.multiply),
    (2, lambda a, b: a / np.copysign(np.maximum(np.abs(b), 1e-3), b)),
    (1, np.square),
    (1, lambda a: np.sqrt(np.abs(a))),
    (1, lambda a: np.log(np.maximum(np.abs(a), 1e-3))),
)


def run(program: Sequence[int], inputs: np.ndarray) -> np.ndarray:
    stack: list[np.ndarray] = []
    for node in reversed(program):
        if node < 0:
            stack.append(inputs[:, -1 - node])
        else:
            arity, operation = _OPERATIONS[node]
            stack.append(np.clip(operation(*(stack.pop() for _ in range(arity))), -1e12, 1e12))
    return stack[0]


@dataclass(frozen=True)
class Formula:
    program: np.ndarray
    scale: np.ndarray
    low: float
    high: float
    """Bounds on the result, since a division can blow up on a new unit."""

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return np.clip(run(self.program.tolist(), inputs / self.scale), self.low, self.high)


def evolve(units: Sequence[np.ndarray], population: int, generations: int, seed: int) -> Formula:
    """The formula with the most monotonicity plus prognosability on the units' inputs [T, K]."""
    rng = np.random.default_rng(seed)
    samples = [evenly(unit, 30) for unit in units]
    scale = np.abs(np.concatenate(samples)).mean(axis=0) + 1e-12
    inputs, sizes = np.concatenate(samples) / scale, np.array([len(s) for s in samples])
    last = sizes.cumsum() - 1
    first = last - sizes + 1

    @cache
    def fitness(program: Program) -> float:
        values = run(program, inputs)
        rises = np.r_[0, np.sign(np.diff(values)).cumsum()]
        monotone = abs(np.mean((rises[last] - rises[first]) / (sizes - 1)))
        # A formula that ends where it began is trivially the same at every failure.
        moves = np.abs(values[last] - values[first]).mean() > 1e-9
        # Of two equal formulas, the shorter wins.
        return moves * (monotone + prognosability(values[first], values[last])) - 1e-3 * len(
            program
        )

    def grow(depth: int) -> Program:
        if depth == 0 or rng.random() < 0.25:
            return (-1 - int(rng.integers(len(scale))),)
        node = int(rng.integers(len(_OPERATIONS)))
        return sum((grow(depth - 1) for _ in range(_OPERATIONS[node][0])), (node,))

    def winner() -> Program:
        return max((programs[index] for index in rng.integers(len(programs), size=4)), key=fitness)

    def child() -> Program:
        parent, donor = winner(), winner() if rng.random() < 0.7 else grow(2)
        cut, graft = _branch(parent, rng), _branch(donor, rng)
        offspring = parent[: cut.start] + donor[graft] + parent[cut.stop :]
        return offspring if len(offspring) <= MOST_NODES else parent

    programs: list[Program] = [(-1 - k,) for k in range(len(scale))]
    programs += [grow(3) for _ in range(population - len(scale))]
    for _ in range(generations):
        programs = [max(programs, key=fitness), *(child() for _ in range(population - 1))]
    best = max(programs, key=fitness)
    low, high = np.quantile(run(best, inputs), [0.005, 0.995])
    return Formula(np.array(best), scale, low - (high - low) / 2, high + (high - low) / 2)


def _branch(program: Program, rng: np.random.Generator) -> slice:
    """A random subtree."""
    start = stop = int(rng.integers(len(program)))
    missing = 1
    while missing:
        missing += (_OPERATIONS[program[stop]][0] if program[stop] >= 0 else 0) - 1
        stop += 1
    return slice(start, stop)
