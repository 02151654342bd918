"""Networks that read any observation as one flat vector."""

from typing import Self

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

from mendgym.agents.ppo import policy
from mendgym.agents.ppo.policy import Reader, Reading, RecurrentPolicy, Sequences, run_lstm
from mendgym.beliefs.fleet import ALL, Rows


class LstmPolicy(RecurrentPolicy):
    """A dense layer, an LSTM that runs over the whole episode, and a dense layer a head."""

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        width: int = 64,
        memory_size: int = 64,
        dropout: float = 0.1,
    ) -> None:
        super().__init__(
            observation_space, action_space, width=width, memory_size=memory_size, dropout=dropout
        )
        self.noise_size = width
        self.encoder = nn.Sequential(nn.Linear(spaces.flatdim(observation_space), width), nn.Tanh())
        self.lstm = nn.LSTM(width, memory_size)
        self.actor = nn.Sequential(nn.Linear(width + memory_size, width), nn.Tanh())
        self.logits = _logit_layer(width, self.head_sizes)
        self.critic = nn.Sequential(
            nn.Linear(width + memory_size, width), nn.Tanh(), nn.Linear(width, 1)
        )

    def blank_memory(self, n_envs: int) -> Tensor:
        """Zeros."""
        return torch.zeros(n_envs, 1, 2, self.lstm.hidden_size, device=self.device)

    def recall(
        self, inputs: tuple[Tensor, ...], memory: Tensor, sequences: Sequences | None
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """The encoded observation beside the LSTM's output."""
        encoded = self.encoder(inputs[0])
        remembered, memory = run_lstm(self.lstm, encoded[:, None], memory, sequences)
        return (torch.cat([encoded, remembered[:, 0]], dim=1),), memory

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits and the value."""
        hidden = self.actor(recalled[0])
        return self.logits(hidden if noise is None else hidden * noise), self.critic(recalled[0])


class WindowReader(Reader):
    """Stacks the last observations, with zeros before the start of the episode."""

    def __init__(self, policy: "PaperPolicy", n_envs: int) -> None:
        super().__init__(policy, n_envs)
        shape = (n_envs, policy.settings["window"], spaces.flatdim(policy.observation_space))
        self.window = np.zeros(shape, np.float32)

    def read(
        self, observations: np.ndarray, masks: np.ndarray | None, starts: np.ndarray
    ) -> Reading:
        """Take in a step."""
        reading = super().read(observations, masks, starts)
        past = self.window[:, 1:] * ~starts[:, None, None]
        self.window = np.concatenate([past, reading.inputs[0][:, None]], axis=1)
        return reading._replace(inputs=(self.window,))

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = super().copy(rows)
        twin.window = self.window[rows]
        return twin


class PaperPolicy(RecurrentPolicy):
    """ppdm Fig. 7: two LSTM layers over a window, a shared dense layer, and two dense heads.

    The value output is linear, and there are no batch statistics.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        width: int = 64,
        window: int = 8,
        dropout: float = 0.5,
    ) -> None:
        super().__init__(
            observation_space, action_space, width=width, window=window, dropout=dropout
        )
        self.noise_size = 5 * width
        self.first = nn.LSTM(spaces.flatdim(observation_space), width, batch_first=True)
        self.second = nn.LSTM(width, width, batch_first=True)
        self.shared, self.actor, self.critic = (nn.Linear(width, width) for _ in range(3))
        self.logits = _logit_layer(width, self.head_sizes)
        self.value = nn.Linear(width, 1)

    def reader(self, n_envs: int) -> Reader:
        """A reader that keeps the window."""
        return WindowReader(self, n_envs)

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits and the value, with dropout after every layer."""
        window = recalled[0]
        kept = (window.new_ones(1, self.noise_size) if noise is None else noise).chunk(5, dim=1)
        hidden = self.first(window)[0].tanh() * kept[0][:, None]
        hidden = self.second(hidden)[0][:, -1].tanh() * kept[1]
        hidden = self.shared(hidden).relu() * kept[2]
        logits = self.logits(self.actor(hidden).relu() * kept[3])
        return logits, self.value(self.critic(hidden).relu() * kept[4])


class StockPolicy(RecurrentPolicy):
    """The network of sb3-contrib's MaskablePPO, as an agent. It has no memory or dropout."""

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        width: int,
        dropout: float = 0,
    ) -> None:
        super().__init__(observation_space, action_space, width=width, dropout=0)
        self.stock = MaskableActorCriticPolicy(
            observation_space, action_space, lambda _: 0.0, net_arch=[width] * 2
        )

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits and the value."""
        for_actor, for_critic = self.stock.mlp_extractor(recalled[0])
        logits = self.stock.action_net(for_actor).unflatten(1, (len(self.head_sizes), -1))
        return logits, self.stock.value_net(for_critic)


def _logit_layer(width: int, head_sizes: list[int]) -> nn.Module:
    layer = nn.Linear(width, len(head_sizes) * max(head_sizes))
    policy.start_small(layer)
    return nn.Sequential(layer, nn.Unflatten(1, (len(head_sizes), max(head_sizes))))
