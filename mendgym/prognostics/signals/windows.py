"""Windows of the recent past, and the plumbing of the two neural models."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from mendgym.data import History
from mendgym.prognostics.signals.preparation import fill_gaps, held, typical_life
from mendgym.prognostics.signals.trends import local_lines


@dataclass(frozen=True)
class Windows:
    """Each row's past at regular lags, with every signal scaled to [0, 1] as in training."""

    lags: np.ndarray
    least: np.ndarray
    span: np.ndarray
    life: float

    @classmethod
    def fit(cls, units: Sequence[History], length: int, reach: float) -> "Windows":
        """`length` lags that go back `reach` typical lives."""
        life, signals = typical_life(units), np.concatenate([unit.signals for unit in units])
        least, span = np.nanmin(signals, 0), np.nanmax(signals, 0) - np.nanmin(signals, 0)
        return cls(np.linspace(reach * life, 0, length), least, span + (span == 0), life)

    def __call__(self, unit: History) -> np.ndarray:
        """float64[T, length, S]. Rows between two lags are averaged in, not skipped."""
        scaled = (unit.signals - self.least) / self.span
        smooth = local_lines(unit.time, scaled, self.lags[-2] / 2)[0]
        smooth = fill_gaps(np.where(np.isnan(scaled), np.nan, smooth), 0.5)
        return held(unit.time, smooth, unit.time[:, None] - self.lags)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch within the block, and leave the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.default_generator.manual_seed(seed)
        yield


def batches(count: int, size: int) -> Sequence[torch.Tensor]:
    """One shuffled pass over `count` rows, in at least 8 steps."""
    return torch.randperm(count).split(max(min(size, count // 8), 2))


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    return {name: tensor.numpy().copy() for name, tensor in network.state_dict().items()}


def load_for_inference(network: nn.Module, weights: dict[str, np.ndarray]) -> None:
    """In double precision, so that a row's result does not depend on the batch it is in."""
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    network.double().eval().requires_grad_(False)
