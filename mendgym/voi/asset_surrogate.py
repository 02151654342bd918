"""The network that predicts what inspecting each asset now would save, and its rule."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mendgym import storage
from mendgym.agents.components.agent import ComponentAgent
from mendgym.agents.ppo import saving
from mendgym.agents.ppo.policy import start_small
from mendgym.voi.overlay import Assets, Moment, Overlay, assets_of

FORMAT_VERSION = 2  # a fleet's surrogate is still version 1


class AssetSurrogate(nn.Module):
    """One LSTM for each asset, with shared weights, so it serves any number of them.

    Inspecting a set of assets now saves the sum of their `savings`, less their prices, plus one
    `shared` saving. That is mostly the call-out, and so below 0. All is against inspecting nothing
    now, where the agent decides everything from the next step on.
    """

    scales: Tensor

    def __init__(self, features: int, agent: str, memory_size: int = 16, width: int = 48) -> None:
        super().__init__()
        self.agent = agent
        self.shape = {"features": features, "memory_size": memory_size, "width": width}
        self.scores: dict[str, Any] = {}
        self.encoder = nn.Sequential(nn.Linear(features, width), nn.SiLU())
        self.lstm, known = nn.LSTM(width, memory_size), width + memory_size
        self.alone, self.together = nn.Linear(known, width), nn.Linear(known, 2 * width)
        self.own, self.shared = nn.Linear(width, 1), nn.Linear(width, 1)
        start_small(self.own, self.shared)
        self.register_buffer("scales", torch.ones(2, features))  # the inputs' means and spreads

    def forward(self, features: Tensor, assets: Assets, memory: Any = None) -> tuple[Any, ...]:
        """From (T, B, N, F): `savings` (T, B, N) and `shared` (T, B) in money, and the memory."""
        encoded = self.encoder(((features - self.scales[0]) / self.scales[1]).clamp(-6, 6))
        remembered, memory = self.lstm(encoded.flatten(1, 2), memory)
        known = torch.cat([encoded, remembered.unflatten(1, encoded.shape[1:3])], dim=3)
        for_own, for_shared = self.together(known.mean(dim=2, keepdim=True)).chunk(2, dim=3)
        own = self.own(nn.functional.silu(self.alone(known) + for_own))[..., 0]
        shared = self.shared(nn.functional.silu(for_shared))[..., 0, 0]
        # Most savings are about as large as the price, and a few are hundreds of times that.
        money = torch.tensor(assets.scales, dtype=torch.float32)
        return money * own.clamp(-8, 8).sinh(), 4 * money.mean() * shared, memory

    def save(self, folder: str | Path) -> None:
        """Write it into its agent's run folder, where evaluation looks for it."""
        settings = {"arguments": {"agent": self.agent, **self.shape}, "scores": self.scores}
        storage.save(folder, "surrogate", FORMAT_VERSION, settings, saving.weights_to_save(self))


class ByValue(Overlay):
    """Inspects the assets whose saving exceeds their price, if together they pay for the visit.

    After `act`, `savings` (B, N) holds each one's predicted saving, or NaN if it was not free.
    """

    def __init__(self, agent: ComponentAgent, surrogate: AssetSurrogate) -> None:
        self.agent, self.surrogate = agent, surrogate

    def reset(self, problem: Any, n_episodes: int) -> None:
        """Get ready for these episodes."""
        super().reset(problem, n_episodes)
        self.assets = assets_of(problem)
        self.savings = np.full((n_episodes, len(self.assets.prices)), np.nan)
        self._memory = torch.zeros(2, *self.savings.shape, self.surrogate.lstm.hidden_size)

    def consult(self, observations: np.ndarray, masks: np.ndarray, world: Any = None) -> Moment:
        """Let the agent take in a step."""
        self.savings[:] = np.nan
        return super().consult(observations, masks, world)

    @torch.no_grad()
    def inspections(self, moment: Moment) -> np.ndarray:
        """The set that saves most."""
        rows, features = moment.reading.rows, torch.from_numpy(moment.features())[None]
        past = self._memory[:, rows]
        savings, shared, now = self.surrogate(features, self.assets, past.flatten(1, 2).chunk(2))
        self._memory[:, rows] = torch.cat(now).view_as(past)
        self.savings[rows] = np.where(moment.is_free, savings[0].numpy(), np.nan)
        gains = np.nan_to_num(self.savings[rows] - self.assets.prices, nan=-np.inf)
        chosen = (gains > 0) | (np.arange(gains.shape[1]) == gains.argmax(axis=1)[:, None])
        return chosen & (gains.sum(axis=1, where=chosen) + shared[0].numpy() > 0)[:, None]
