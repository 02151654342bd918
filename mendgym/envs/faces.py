"""What the Gymnasium, Stable-Baselines3 and PettingZoo faces of a simulator have in common."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from mendgym.errors import InputError, warn
from mendgym.problem.scenario import Scenario

SCENARIO_NAMES = ("scenario", "plant")


def spaces_of(scenario: Scenario) -> tuple[spaces.Box, spaces.MultiDiscrete]:
    """The observation and action spaces of one fleet."""
    return (
        spaces.Box(0.0, 1.0, (scenario.observation_size,), np.float32),
        spaces.MultiDiscrete([3] * scenario.n_components),
    )


def fresh_seed() -> int:
    """A seed for an unseeded first reset. Drawn any earlier, copies would share it."""
    return int(np.random.default_rng().integers(2**63))


def warn_of_options(names: Iterable[str]) -> None:
    """Say that these options of `reset` do nothing."""
    if listed := ", ".join(sorted(map(str, set(names)))):
        warn(
            f"reset ignores these options: {listed}. Pass a scenario's fields when you make the "
            f"environment."
        )


def step_limit(max_episode_steps: int | None) -> int | None:
    """The checked `max_episode_steps`. As in `gym.make`, -1 stands for no limit."""
    if max_episode_steps in (None, -1):
        return None
    if not isinstance(max_episode_steps, Integral) or max_episode_steps < 1:
        raise InputError(f"max_episode_steps: must be at least 1, got {max_episode_steps!r}")
    return int(max_episode_steps)


def writable(actions: Any) -> Any:
    """A copy of an array of actions. To numba, a read-only or unaligned one is another type."""
    return actions if isinstance(actions, list | tuple) else np.asarray(actions).copy()


def last_info(simulator: Any) -> dict[str, Any]:
    """What a single episode's last `info` adds."""
    totals = {name: value.item() for name, value in simulator.totals().items()}
    return {"totals": totals} | ({"is_success": totals["success"]} if "success" in totals else {})


class Origin(NamedTuple):
    """What a face plays, in a form that a worker process can send."""

    env_id: str | None
    name: str
    sources: list[Any]
    face: str
    """The name of mendgym's class, of which the face may be a user's subclass."""


class Viewed:
    """A face of a `View`."""

    view: Any
    _made_as: tuple[str | None, str] = (None, "")
    _assigned: tuple[Any, ...] = ()

    def made_as(self, task: Any) -> Self:
        """Note the ids of the `Task` that it was made for."""
        self._made_as = task.env_id, task.name
        return self

    @property
    def origin(self) -> Origin:
        """What its next episodes are played on."""
        (env_id, name), spec = self._made_as, getattr(self, "spec", None)
        face = next(own for own in type(self).__mro__ if own.__module__.startswith("mendgym."))
        sources = list(self._assigned) or self.view.sources()
        return Origin(env_id, spec.id if spec else name, sources, face.__name__)

    @property
    def simulator(self) -> Any:
        """The simulator that holds the episodes."""
        return self.view.simulator

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """For a `Dict` observation, the name of each column of `components` and of `shared`."""
        return self.view.columns


class Alone(Viewed):
    """A face with one episode at a time, whose scenario may be changed for the next."""

    @property
    def scenario(self) -> Any:
        """What is played. One with the same spaces may be assigned, for the next `reset`."""
        return self._assigned[0] if self._assigned else self.view.scenario()

    @scenario.setter
    def scenario(self, value: Any) -> None:
        self._assigned = () if value is self.view.scenario() else (value,)

    def _follow(self) -> None:
        if self._assigned:
            self.view, self._assigned = self.view.following(self.scenario), ()


class Batched(Viewed):
    """A face whose environments share one simulator, so that none can be changed alone."""

    @property
    def scenario(self) -> Any:
        """The first environment's scenario, or its plant."""
        return self.view.scenario()

    @scenario.setter
    def scenario(self, value: Any) -> None:
        self._refuse_change("scenario")

    def _refuse_change(self, name: str) -> None:
        kind = type(self.scenario)
        fields = getattr(kind, "model_fields", None) or getattr(kind, "__dataclass_fields__", ())
        if name in SCENARIO_NAMES or name in fields:
            raise InputError(f"{name}: a scenario is fixed; make a new environment to change it")


class MaskableBatch(spaces.Box):
    """Gymnasium's batch of a `MultiDiscrete` space, whose `sample` also takes masks."""

    def __init__(self, single: spaces.MultiDiscrete, size: int) -> None:
        box: Any = batch_space(single, size)
        super().__init__(box.low, box.high, dtype=box.dtype, seed=box.np_random)
        self.legal = np.arange(single.nvec.max()) < single.nvec[:, None]

    def sample(self, mask: Any = None, probability: Any = None) -> np.ndarray:
        """Actions (B, heads). Either argument is (B, heads, choices), or has flat rows."""
        if mask is None and probability is None:
            return super().sample()
        if mask is not None and probability is not None:
            raise InputError("sample: takes a mask or probabilities, not both")
        given = np.array(list(probability if mask is None else mask), float)
        weights = np.zeros((self.shape[0], *self.legal.shape))
        if given.shape == weights.shape:
            weights = given * self.legal
        elif given.shape == (len(weights), self.legal.sum()):
            weights[:, self.legal] = given
        else:
            raise InputError(f"mask: expected shape {weights.shape}, got {given.shape}")
        # The first of independent exponential clocks to ring is a draw in proportion to the rates.
        waits = self.np_random.standard_exponential(weights.shape)
        return ((weights / waits).argmax(axis=-1) + self.low).astype(self.dtype)
