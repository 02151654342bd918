"""One rollout: its decisions, their advantages, and minibatches of whole sequences."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mendgym.agents.ppo.actor import Output
from mendgym.agents.ppo.policy import Reading, RecurrentPolicy, Sequences


class Minibatch(NamedTuple):
    """M decisions, in S whole sequences."""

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


class Rollout:
    """Steps without a decision only pass their reward on to the decision before them."""

    def __init__(self, memory: Tensor, noise: Tensor | None) -> None:
        self.memory, self.noise = memory, noise
        self.readings: list[Reading] = []
        self._outputs: list[Output] = []
        self._choices: list[np.ndarray] = []
        self._rewards: list[np.ndarray] = []
        self._dones: list[np.ndarray] = []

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
        target = np.zeros(self._rewards[0].shape, np.float32)  # the λ-return of the next state
        known = np.zeros(len(target), bool)
        target[next_rows], known[next_rows] = next_values, True
        returns = []
        for step in reversed(range(len(self.readings))):
            rows, values, dones = (
                self.readings[step].rows,
                self._outputs[step].values,
                self._dones[step],
            )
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
        """Split the environments at random into `count` groups."""
        envs = np.concatenate([reading.rows for reading in self.readings])
        dones = np.array(self._dones)
        ended = np.cumsum(dones, axis=0) - dones
        episodes = np.concatenate(
            [ended[t, reading.rows] for t, reading in enumerate(self.readings)]
        )
        inputs = [
            np.concatenate(parts) for parts in zip(*(r.inputs for r in self.readings), strict=True)
        ]
        masks = np.concatenate([reading.masks for reading in self.readings])
        choices = np.concatenate(self._choices)
        log_probabilities = np.concatenate([output.log_probabilities for output in self._outputs])
        chosen = np.take_along_axis(log_probabilities, choices[..., None], axis=2)[..., 0]
        advantages, weights = policy.blame(self.returns - self.values, choices, masks)

        def tensor(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, device=self.memory.device)

        by_env = np.argsort(envs, kind="stable")
        group_of = generator.permutation(len(self.memory)) % count
        for group in range(count):
            picked = by_env[group_of[envs[by_env]] == group]
            if not len(picked):
                continue
            first, grid, cells = _lay_out(envs[picked], episodes[picked])
            memory = self.memory[tensor(envs[picked][first])]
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
            )


def _lay_out(envs: np.ndarray, episodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For decisions sorted by environment and time: each sequence's first, and `Sequences`."""
    begins = np.ones(len(envs), bool)
    begins[1:] = (envs[1:] != envs[:-1]) | (episodes[1:] != episodes[:-1])
    first, sequence = np.flatnonzero(begins), np.cumsum(begins) - 1
    position = np.arange(len(envs)) - first[sequence]
    grid = np.zeros((position.max() + 1, len(first)), np.int64)
    grid[position, sequence] = np.arange(len(envs))
    return first, grid, position * len(first) + sequence
