"""The network that corrects what the planner thinks each choice saves."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from mendgym.agents.advised.layout import KINDS, LOWEST, ROW, Heads
from mendgym.agents.advised.priors import Priors
from mendgym.agents.components.reader import CHOICES
from mendgym.agents.ppo.policy import RecurrentPolicy, Sequences, run_lstm

# These are savings, in each head's scale. A choice that saves `EXPLORATION` less than another is
# tried e times less often in training, and likewise for the stated probabilities.
EXPLORATION, TEMPERATURE = 0.08, 0.01
_OUTPUT = 0.3


class AdvisedPolicy(RecurrentPolicy):
    """Shared by all heads, each of which has its own memory. Untrained, it follows the planner.

    It has no critic, as paired rollouts need none. Its methods take R rows, and their `HEAD`s.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        width: int = 96,
        memory_size: int = 16,
        dropout: float = 0.05,
    ) -> None:
        settings: dict[str, Any] = {"width": width, "memory_size": memory_size, "dropout": dropout}
        super().__init__(observation_space, action_space, **settings)
        self.noise_size, self.has_memory = width, memory_size > 0
        self.encoder, self.mixer = nn.Linear(ROW.size, width), nn.Linear(width, width)
        if memory_size:
            self.lstm, self.past = nn.LSTM(width, memory_size), nn.Linear(memory_size, width, False)
        self.heads = nn.Linear(width, len(KINDS) * CHOICES)
        self.priors = Priors(ROW.size)
        nn.init.zeros_(self.heads.weight)
        nn.init.zeros_(self.heads.bias)

    def remember(
        self, rows: Tensor, memory: Tensor, sequences: Sequences | None = None
    ) -> tuple[Tensor, Tensor]:
        """What the last layer reads (R, width), and the new memory."""
        encoded = nn.functional.silu(self.encoder(rows))
        mixed = self.mixer(encoded)
        if self.has_memory:
            remembered, memory = run_lstm(self.lstm, encoded[:, None], memory, sequences)
            mixed = mixed + self.past(remembered[:, 0])
        return nn.functional.silu(mixed), memory

    def savings(self, hidden: Tensor, about: np.ndarray) -> Tensor:
        """What each choice (..., R, 4) is expected to save beside the advised one."""
        places = self.tensor(np.arange(len(about)))
        by_kind = self.heads(hidden).unflatten(-1, (len(KINDS), CHOICES))
        savings = _OUTPUT * by_kind[..., places, self.tensor(about["kind"].astype(np.int64)), :]
        advised = savings[..., places, self.tensor(about["advised"].astype(np.int64))]
        return savings - advised[..., None] + self.tensor(np.maximum(about["thought"], LOWEST))

    @torch.no_grad()
    def savings_by_pass(self, hidden: Tensor, heads: Heads, noise: Tensor) -> np.ndarray:
        """(T, R, 4). Each of the T passes has its own dropout mask, and one of the priors."""
        unlearned = self.priors(self.tensor(heads.rows))
        savings = self.savings(hidden * noise[:, None], heads.about)
        return (savings + unlearned[np.arange(len(noise)) % len(unlearned)]).cpu().numpy()

    def tensor(self, array: np.ndarray) -> Tensor:
        """The array on the network's device."""
        return torch.as_tensor(array, device=self.heads.bias.device)


def preferences(savings: np.ndarray, about: np.ndarray, loyalty: Any) -> np.ndarray:
    """The savings with a bonus (R, 1) for the advice, and −inf for a choice that is not open."""
    loyal = savings + loyalty * (about["advised"][:, None] == np.arange(CHOICES))
    return np.where(np.isfinite(about["thought"]), loyal, -np.inf)
