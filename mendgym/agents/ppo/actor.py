"""A policy at work: its reader and its memory, for a batch of episodes."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from mendgym.agents.ppo.policy import DIVERGED, MASKED, Reading, RecurrentPolicy, masked_log_softmax
from mendgym.beliefs.fleet import ALL, Rows
from mendgym.errors import InputError

_MOST_WIDENING = 8.0


class Output(NamedTuple):
    """The network's answer for M decisions."""

    log_probabilities: np.ndarray  # (M, H, A)
    values: np.ndarray  # (M, K)


class Actor:
    """Call `read` on every step, then `recall` once, then `decide` as often as needed."""

    def __init__(self, policy: RecurrentPolicy, n_envs: int) -> None:
        self.policy = policy
        self.reader = policy.reader(n_envs)
        self.memory = policy.blank_memory(n_envs)
        self.no_output: Output | None = None  # that of a step without decisions, once known

    def copy(self, rows: Rows = ALL) -> Self:
        """An actor for these rows that goes its own way from here, with the same network."""
        twin = copy.copy(self)
        twin.reader, twin.memory = self.reader.copy(rows), self.memory[rows].clone()
        return twin

    def read(self, observations: Any, masks: np.ndarray | None, starts: np.ndarray) -> Reading:
        """Take in a step, and forget the episodes that have ended."""
        if starts.any():
            self.memory[self._tensor(starts)] = 0
        return self.reader.read(observations, masks, starts)

    @torch.no_grad()
    def recall(self, reading: Reading) -> tuple[Tensor, ...]:
        """Advance the memory of the environments that decide."""
        rows = self._tensor(reading.rows)
        inputs = tuple(self._tensor(part) for part in reading.inputs)
        recalled, memory = self.policy.recall(inputs, self.memory.index_select(0, rows), None)
        self.memory.index_copy_(0, rows, memory)
        return recalled

    @torch.no_grad()
    def decide(
        self, recalled: tuple[Tensor, ...], masks: np.ndarray, noise: Tensor | None
    ) -> Output:
        """The heads' masked log-probabilities, and the values."""
        logits, values = self.policy.decide(recalled, noise)
        _check(logits)
        log_probabilities = masked_log_softmax(logits, self._tensor(masks))
        return Output(log_probabilities.cpu().numpy(), values.cpu().numpy())

    @torch.no_grad()
    def passes(
        self, recalled: tuple[Tensor, ...], reading: Reading, noise: Tensor | None
    ) -> np.ndarray:
        """Probabilities (T, M, H, A) under T dropout masks, or of one pass without any.

        Dropout alone hardly notices an unfamiliar state, so there the passes' logits are spread
        further apart, as a higher dropout rate would.
        """
        if noise is None:
            return np.exp(self.decide(recalled, reading.masks, None).log_probabilities)[None]
        logits = self.policy.passes(recalled, noise)
        _check(logits)
        if (novelty := self.policy.novelty(reading)) is not None:
            widening = np.minimum(1 + self.policy.widening * novelty, _MOST_WIDENING)[..., None]
            centre = logits.mean(dim=0)
            logits = centre + (logits - centre) * self._tensor(widening)
        masks = self._tensor(reading.masks).expand(logits.shape)
        log_probabilities = masked_log_softmax(logits.flatten(0, 1), masks.flatten(0, 1))
        return log_probabilities.exp().reshape(logits.shape).cpu().numpy()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=self.memory.device)


def think(actor: Actor, reading: Reading, noise: Tensor | None) -> Output:
    """`recall` and `decide`, with each environment's own dropout mask."""
    if not len(reading.rows) and actor.no_output is not None:
        return actor.no_output
    own_noise = None if noise is None else noise[reading.rows]
    output = actor.decide(actor.recall(reading), reading.masks, own_noise)
    if not len(reading.rows):
        actor.no_output = output
    return output


def _check(logits: Tensor) -> None:
    # A logit that is NaN, or as low as a masked one, would let an illegal action through.
    if not np.abs(logits.cpu().numpy()).max(initial=0) < -MASKED / 100:
        raise InputError(DIVERGED)


def sample(log_probabilities: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """One choice a head (M, H), by the Gumbel-max trick."""
    waits = generator.standard_exponential(log_probabilities.shape, np.float32)
    return (log_probabilities - np.log(waits + 1e-30)).argmax(axis=-1)
