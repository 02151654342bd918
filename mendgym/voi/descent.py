"""The gradient descent of both surrogates."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from mendgym.progress import progress_bar

Network = TypeVar("Network", bound=nn.Module)

_LEARNING_RATE = 5e-3


def descend(
    network: Network,
    batches: Callable[[], Sequence[Any]],
    loss: Callable[[Network, Any], Tensor],
    epochs: int,
    progress: bool,
) -> tuple[Network, list[list[float]]]:
    """The network after its best epoch on the validation data, which is batch None.

    Also each epoch's mean training loss and its validation loss.
    """
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    best, least = copy.deepcopy(network), math.inf
    losses = []
    for epoch in progress_bar(range(epochs), "Fitting", unit=" epochs", disable=not progress):
        drawn, total = batches(), 0.0
        for number, batch in enumerate(drawn):
            left = 1 - (epoch + number / len(drawn)) / epochs
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * left
            optimizer.zero_grad()
            (own := loss(network, batch)).backward()
            total += own.item()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
            optimizer.step()
        with torch.no_grad():
            if (held_out := float(loss(network, None))) < least:
                best, least = copy.deepcopy(network), held_out
        losses.append([total / len(drawn), held_out])
    return best, losses
