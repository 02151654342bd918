"""The component network, as a correction to what the planner thinks each choice saves."""

from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from mendgym.agents.advised.reader import AdvisedReader
from mendgym.agents.components.network import ComponentPolicy
from mendgym.agents.components.reader import OPEN, ComponentReader, Inputs
from mendgym.agents.ppo.policy import Sequences

# Savings are in each head's scale. A logit is a saving over the temperature, and a departure from
# the advice must save the `LOYALTY` first.
TEMPERATURE, LOYALTY = 0.01, 0.02
_OUTPUT = 0.1


class AdvisedPolicy(ComponentPolicy):
    """Before training it follows the planner. It has no critic, as paired rollouts need none."""

    READERS: ClassVar[dict[str, type[ComponentReader]]] = {"advice": AdvisedReader}

    def __init__(
        self, observation_space: spaces.Space, action_space: spaces.Space, **settings: Any
    ) -> None:
        super().__init__(observation_space, action_space, **settings | {"reads": "advice"})
        del self.critic, self.part_value
        width = self.settings["width"]
        self.part = nn.Sequential(  # type: ignore[assignment]
            nn.Linear(AdvisedReader.PART.size, width), nn.ReLU(), nn.Linear(width, width)
        )
        for layer in (self.gate, self.jobs, self.orders):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def recall(
        self, inputs: tuple[Tensor, ...], memory: Tensor, sequences: Sequences | None
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """What the three heads read, the planner's savings, and where its choices are."""
        seen = Inputs(*inputs)
        m, n, _ = seen.own.shape
        gate, jobs = (seen.shared.new_zeros(m, rows, self.settings["width"]) for rows in (1, 0))
        if n:
            gate, jobs, _, _, memory = self._mix(seen, memory, sequences)
        advised = torch.zeros_like(seen.guesses)
        advised[:, 0, OPEN] = advised[:, 1 + n :, 0] = 1
        advised[:, 1 : 1 + n] = seen.context[..., AdvisedReader.CONTEXT["advised"]].sign()
        read = gate.relu(), jobs.relu(), self.part(seen.parts).relu()
        return (*read, seen.guesses, advised), memory

    def savings(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> Tensor:
        """What each choice (M, H, 4) is expected to save beside the advised one."""
        *read, thought, advised = recalled
        learned = _OUTPUT * super().decide((*read, thought), noise)[0]
        return thought + learned - (learned * advised).sum(dim=2, keepdim=True)

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits (M, H, 4), and no values."""
        logits = (self.savings(recalled, noise) + LOYALTY * recalled[-1]) / TEMPERATURE
        return logits, logits.new_zeros(len(logits), 0)

    def likeliest(self, probabilities: np.ndarray) -> np.ndarray:
        """The choices that save most."""
        return probabilities.argmax(axis=-1)
