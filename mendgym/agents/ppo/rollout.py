"""One rollout: its decisions, their advantages, and minibatches of whole sequences."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mendgym.agents.ppo.actor import Output
from mendgym.agents.ppo.policy import Reading, RecurrentPolicy, Sequences
from mendgym.errors import InputError

_FLOOR = 0.01


class Minibatch(NamedTuple):
    """M decisions, in S whole sequences.

    With foresight, `old_log_probabilities` and `advantages` are (M, H, A), for every choice.
    """

    inputs: tuple[Tensor, ...]
    masks: Tensor  # (M, H, A)
    choices: Tensor  # (M, H, 1)
    old_log_probabilities: Tensor  # (M, G)
    advantages: Tensor  # (M, G)
    weights: Tensor  # (M, G)
    returns: Tensor  # (M, K)
    noise: Tensor | None  # (M, noise size)
    memory: Tensor  # (S, ...)
    sequences: Sequences
    old_values: Tensor  # (M, K)
    value_scale: float = 1.0


class NoBuffer:
    """Stands where callbacks expect SB3's rollout buffer, and says where to look instead."""

    def __getattr__(self, name: str) -> None:
        raise AttributeError(
            f"rollout_buffer.{name}: MaskableRecurrentPPO keeps no rollout_buffer. Read "
            f"model.rollout.returns and .values, or a callback's locals on each step."
        )


class Rollout:
    """Steps without a decision only pass their reward on to the decision before them."""

    def __init__(self, memory: Tensor, noise: Tensor | None) -> None:
        self.memory, self.noise = memory, noise
        self.readings: list[Reading] = []
        self.foreseen: list[np.ndarray] = []
        self._outputs: list[Output] = []
        self._choices: list[np.ndarray] = []
        self._rewards: list[np.ndarray] = []
        self._dones: list[np.ndarray] = []
        self._cuts, self._memories = [0], [memory]

    def cut(self, memory: Tensor) -> None:
        """Let a minibatch start at the next step, from this memory."""
        self._cuts.append(len(self.readings))
        self._memories.append(memory)

    def add(
        self,
        reading: Reading,
        output: Output,
        choices: np.ndarray,
        rewards: np.ndarray,
        dones: np.ndarray,
    ) -> None:
        """Record a step. `rewards` is (B, K)."""
        self.readings.append(reading)
        self._outputs.append(output)
        self._choices.append(choices)
        self._rewards.append(rewards)
        self._dones.append(dones)

    def finish(
        self, next_rows: np.ndarray, next_values: np.ndarray, gamma: float, gae_lambda: float
    ) -> None:
        """Work out GAE. `next_values` are those of the environments that decide next."""
        if not np.isfinite(self._rewards).all():
            raise InputError(
                "rewards: hold NaN or infinity. Find the cause with SB3's VecCheckNan."
            )
        target = np.zeros(self._rewards[0].shape, np.float32)  # the λ-return of the next state
        known = np.zeros(len(target), bool)
        target[next_rows], known[next_rows] = next_values, True
        returns = []
        for step in reversed(range(len(self.readings))):
            rows = self.readings[step].rows
            values = self._outputs[step].values
            dones = self._dones[step]
            target = self._rewards[step] + gamma * target * ~dones[:, None]
            known |= dones
            # A decision with no value after it teaches nothing, but is one for those before it.
            returns.append(np.where(known[rows, None], target[rows], values))
            target[rows] = values + gae_lambda * (returns[-1] - values)
            known[rows] = True
        self.returns = np.concatenate(returns[::-1]).astype(np.float32)
        self.values = np.concatenate([output.values for output in self._outputs])
        errors = self.returns - self.values
        self.value_scale = max(1.0, float(np.square(errors).sum()) / max(1, errors.size))

    def minibatches(
        self, policy: RecurrentPolicy, count: int, generator: np.random.Generator
    ) -> Iterator[Minibatch]:
        """Deal the stretches, each one environment from cut to cut, into `count` groups."""
        n_envs, memories = len(self.memory), torch.cat(self._memories)
        envs = np.concatenate([reading.rows for reading in self.readings])
        steps = np.repeat(np.arange(len(self.readings)), [len(r.rows) for r in self.readings])
        pieces = np.searchsorted(self._cuts, steps, side="right") - 1
        stretches = pieces * n_envs + envs
        dones = np.array(self._dones)
        ended = np.cumsum(dones, axis=0) - dones
        episodes = ended[steps, envs] - ended[np.array(self._cuts)[pieces], envs]
        inputs = [
            np.concatenate(parts) for parts in zip(*(r.inputs for r in self.readings), strict=True)
        ]
        masks = np.concatenate([reading.masks for reading in self.readings])
        choices = np.concatenate(self._choices)
        log_probabilities = np.concatenate([output.log_probabilities for output in self._outputs])
        chosen = np.take_along_axis(log_probabilities, choices[..., None], axis=2)[..., 0]
        if self.foreseen:
            chosen = log_probabilities
            advantages, weights = _weighed(np.concatenate(self.foreseen), np.exp(chosen), masks)
        else:
            errors = self.returns - self.values
            advantages, weights = policy.blame(inputs, errors, choices, masks)

        def tensor(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, device=self.memory.device)

        in_order = np.argsort(stretches, kind="stable")
        group_of = generator.permutation(len(memories)) % count
        for group in range(count):
            picked = in_order[group_of[stretches[in_order]] == group]
            if not len(picked):
                continue
            first, grid, cells = lay_out(stretches[picked], episodes[picked])
            memory = memories[tensor(stretches[picked][first])]
            memory[tensor(episodes[picked][first] > 0)] = 0
            yield Minibatch(
                tuple(tensor(part[picked]) for part in inputs),
                tensor(masks[picked]),
                tensor(choices[picked, :, None]),
                policy.grouped(tensor(chosen[picked])),
                tensor(advantages[picked]),
                tensor(weights[picked]),
                tensor(self.returns[picked]),
                None if self.noise is None else self.noise[tensor(envs[picked])],
                memory,
                Sequences(tensor(grid), tensor(cells)),
                tensor(self.values[picked]),
                self.value_scale,
            )


def _weighed(
    advantages: np.ndarray, chances: np.ndarray, masks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every choice's advantage times its chance, and each head's weight, about 1 a row."""
    weights = (masks.sum(axis=2) > 1).astype(np.float32)
    weights /= np.maximum(1, weights.sum(axis=1, keepdims=True))
    # Without the floor, a good choice that has become very rare could never come back.
    return (advantages * (chances + _FLOOR * (advantages > 0))).astype(np.float32), weights


def lay_out(
    stretches: np.ndarray, episodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For decisions sorted by stretch and time: each sequence's first, and `Sequences`."""
    begins = np.ones(len(stretches), bool)
    begins[1:] = (stretches[1:] != stretches[:-1]) | (episodes[1:] != episodes[:-1])
    first, sequence = np.flatnonzero(begins), np.cumsum(begins) - 1
    position = np.arange(len(begins)) - first[sequence]
    grid = np.zeros((position.max() + 1, len(first)), np.int64)
    grid[position, sequence] = np.arange(len(begins))
    return first, grid, position * len(first) + sequence
