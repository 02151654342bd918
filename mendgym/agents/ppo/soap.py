"""SOAP (Vyas et al. 2024): Adam, along the principal axes of each layer's gradients."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY, _EPSILON = 0.9, 0.99, 1e-8
_STEPS_BETWEEN_TURNS = 20


class Soap(torch.optim.Optimizer):
    """Learns in far fewer steps than Adam where a layer's inputs are much alike.

    A component's risks at several times are such inputs, and what matters is how they differ.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        """Move each weight that has a gradient."""
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    _move(weight, weight.grad, self.state[weight], group["lr"])


def _move(weight: Tensor, gradient: Tensor, state: dict[str, Tensor], rate: float) -> None:
    is_matrix = weight.dim() == 2
    if not state:
        state["step"] = torch.zeros(())
        state["mean"], state["square"] = torch.zeros_like(weight), torch.zeros_like(weight)
        for side, size in zip(("rows", "columns"), weight.shape * is_matrix, strict=False):
            state[f"{side}_spread"] = weight.new_zeros(size, size)
            state[side] = torch.eye(size, device=weight.device)
    step, mean, square = int(state["step"].add_(1)), state["mean"], state["square"]
    mean.lerp_(gradient, 1 - _MOMENTUM)
    if is_matrix:
        state["rows_spread"].addmm_(gradient, gradient.T, beta=_MEMORY)
        state["columns_spread"].addmm_(gradient.T, gradient, beta=_MEMORY)
        if step % _STEPS_BETWEEN_TURNS == 0:
            _turn(state)
        rows, columns = state["rows"], state["columns"]
        gradient, mean = rows.T @ gradient @ columns, rows.T @ mean @ columns
    square.lerp_(gradient * gradient, 1 - _MEMORY)
    change = mean / square.sqrt().add_(_EPSILON)
    rate *= (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
    weight.sub_(rows @ change @ columns.T if is_matrix else change, alpha=rate)


def _turn(state: dict[str, Tensor]) -> None:
    """Find the axes again, and carry the mean squares over to them."""
    overlaps = []
    for side in ("rows", "columns"):
        axes = torch.linalg.eigh(state[f"{side}_spread"].cpu().double())[1].to(state[side])
        overlaps.append((state[side].T @ axes).square())
        state[side].copy_(axes)
    state["square"].copy_(overlaps[0].T @ state["square"] @ overlaps[1])
