"""`fleet_kernel` as a function of torch, with its work dealt out to two cores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mendgym.agents.ppo import fleet_kernel
from mendgym.agents.ppo.policy import Sequences
from mendgym.threads import side_by_side

LARGEST_FLEET = 128  # beyond this, one sequence is too large a block to gain anything
_COLUMNS = 64  # of a block, so that its layers fit the cache


def run_compiled(
    weights: Sequence[Tensor],
    inputs: tuple[Tensor, Tensor, Tensor],
    memory: Tensor,
    sequences: Sequences | None,
) -> tuple[Tensor, Tensor, Tensor]:
    """Each component's logits and value (M, N, 4), the gate's logits (M, 1, 3), and the memory.

    `weights` are in the order of the kernel's `Weights`. `inputs` are the components', the fleet's
    and the noise. Only `sequences` have a gradient, and only single decisions get a new memory.
    """
    components, fleet, noise = (np.ascontiguousarray(part.numpy()) for part in inputs)
    m, n, _ = components.shape
    size, state = max(1, _COLUMNS // n), memory.flatten(2).numpy()
    members = np.eye(size, dtype=np.float32).repeat(n, axis=1)
    if sequences is not None:
        # The kernel finds a sequence's memory under its first decision.
        state = np.zeros((m, *state.shape[1:]), np.float32)
        state[sequences.decisions[0].numpy()] = memory.flatten(2).numpy()
        given = (components, fleet[:, None], noise[:, None], state)
        answers, gates = _Replay.apply(_halves(sequences, size), members, given, *weights)
        return answers, gates, memory
    steps = np.append(np.arange(m), np.full(-m % size, -1)).reshape(-1, size)
    arrays, out = _arrays(weights), (*_blank(m, n), np.empty_like(state))
    given = (components, fleet[:, None], noise[:, None], np.ascontiguousarray(state))
    tape, order = fleet_kernel.blank_tape(arrays, 1, size, n), (steps, np.ones(len(steps), bool))
    fleet_kernel.forward(tuple(arrays), tuple(tape), order, members, given, out)
    answers, gates, new = map(torch.from_numpy, out)
    return answers, gates, new.view(memory.shape)


def _arrays(weights: Sequence[Tensor]) -> fleet_kernel.Weights:
    return fleet_kernel.Weights(*(part.detach().numpy() for part in weights))


def _blank(m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((m, n, 4), np.float32), np.zeros((m, 1, 3), np.float32)


def _halves(sequences: Sequences, size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The kernel's `steps` and `begins` for each core. A block's sequences are alike in length."""
    cells, (longest, count) = sequences.cells.numpy(), sequences.decisions.shape
    grid = np.full((longest, count + -count % size), -1)
    grid[cells // count, cells % count] = np.arange(len(cells))
    lengths = (grid >= 0).sum(axis=0)
    blocks = np.argsort(-lengths, kind="stable").reshape(-1, size)
    is_first = (np.arange(len(blocks)) + 1) % 4 < 2  # in turns of two, which evens the work out
    halves = []
    for own in filter(len, (blocks[is_first], blocks[~is_first])):
        spans = lengths[own[:, 0]]
        steps = np.vstack([grid[:span, block] for span, block in zip(spans, own, strict=True)])
        begins = np.isin(np.arange(len(steps)), np.cumsum(spans) - spans)
        halves.append((np.ascontiguousarray(steps), begins))
    return halves


class _Replay(torch.autograd.Function):
    """Each half has its own sums, so the number of cores changes no result."""

    @staticmethod
    def forward(
        context: Any, halves: list, members: np.ndarray, given: tuple, *weights: Tensor
    ) -> tuple[Tensor, ...]:
        (m, n, _), no_memory = given[0].shape, given[-1][:0]
        arrays, out = _arrays(weights), _blank(m, n)

        def play(order: tuple[np.ndarray, np.ndarray]) -> tuple:
            tape = fleet_kernel.blank_tape(arrays, len(order[0]), len(members), n)
            known = (tuple(arrays), tuple(tape), order, members)
            fleet_kernel.forward(*known, given, (*out, no_memory))
            return known

        context.played = side_by_side(play, halves)
        return tuple(map(torch.from_numpy, out))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        given = _blank(len(gradients[0]) + 1, gradients[0].shape[1])
        for padded, gradient in zip(given, gradients, strict=True):
            padded[:-1] = gradient.numpy()

        def gradient_of(known: tuple) -> tuple[np.ndarray, ...]:
            sums = tuple(np.zeros(weight.shape, np.float32) for weight in known[0])
            fleet_kernel.backward(*known, given, sums)
            return sums

        by_weight = zip(*side_by_side(gradient_of, context.played), strict=True)
        return None, None, None, *(torch.from_numpy(sum(parts)) for parts in by_weight)
