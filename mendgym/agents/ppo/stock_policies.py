"""The networks of SB3 and sb3-contrib, under their own names, with masks and replayed dropout."""

from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from torch import Tensor

from mendgym.agents.ppo.policy import (
    Reader,
    RecurrentPolicy,
    Sequences,
    from_zero,
    run_lstm,
    space_from_zero,
)
from mendgym.errors import InputError


class PartsReader(Reader):
    """Keeps an observation's shape, and a `Dict`'s parts apart, for a features extractor."""

    def inputs(self, observations: Any) -> tuple[np.ndarray, ...]:
        """One array for each part."""
        if isinstance(self.space, spaces.Dict):
            return tuple(from_zero(observations[key], part) for key, part in self.space.items())
        return (from_zero(observations, self.space),)


class StockNetwork(RecurrentPolicy):
    """Runs the layers of the policy class `stock_class`, which takes the other keywords.

    The layers keep their names, so weights can be exchanged with the stock algorithm.
    """

    stock_class: ClassVar[Any]
    slots: Tensor

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        dropout: float = 0.0,
        **keywords: Any,
    ) -> None:
        super().__init__(observation_space, action_space, dropout=dropout)
        for name in {"bidirectional", "proj_size", "batch_first"}:
            if (keywords.get("lstm_kwargs") or {}).get(name):
                raise InputError(f"lstm_kwargs: {name} does not suit a step-by-step LSTM; drop it")
        sizes = np.array(self.head_sizes)
        heads = spaces.MultiDiscrete(sizes)
        stock = self.stock_class(space_from_zero(observation_space), heads, _no_rate, **keywords)
        vars(self)["stock"] = stock  # not a child, or each weight would have a second name
        for name in ("_class", "_kwargs", ""):
            del vars(self)[f"features_extractor{name}"]
        self.normalize_images = stock.normalize_images
        self._modules.update(stock._modules)
        self._parameters.update(stock._parameters)
        self._buffers.update(stock._buffers)
        found = (getattr(stock, name, None) for name in ("lstm_actor", "lstm_critic"))
        self.lstms = [lstm for lstm in found if lstm is not None]
        self.has_memory = bool(self.lstms)
        self.noise_size = stock.mlp_extractor.latent_dim_pi
        # Where each head's logits lie in the flat output. The padding repeats the last, masked.
        firsts = sizes.cumsum() - sizes
        slots = firsts[:, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)
        self.register_buffer("slots", torch.as_tensor(slots), persistent=False)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:  # such as net_arch and features_dim
            if name not in vars(vars(self).get("stock", self)):
                raise
            return getattr(self.stock, name)

    def reader(self, n_envs: int) -> Reader:
        """A reader that leaves the flattening to the features extractor."""
        return PartsReader(self, n_envs)

    def blank_memory(self, n_envs: int) -> Tensor:
        """Zeros: (B, LSTMs, 1, 2 for each layer, size)."""
        if not self.lstms:
            return super().blank_memory(n_envs)
        shape = (len(self.lstms), 1, 2 * self.lstms[0].num_layers, self.lstms[0].hidden_size)
        return torch.zeros(n_envs, *shape, device=self.device)

    def recall(
        self, inputs: tuple[Tensor, ...], memory: Tensor, sequences: Sequences | None
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """What the actor's dense layers read, and what the critic's read."""
        stock, space = self.stock, self.observation_space
        seen = (
            dict(zip(space, inputs, strict=True)) if isinstance(space, spaces.Dict) else inputs[0]
        )
        features = stock.extract_features(seen)
        latents = [features] * 2 if stock.share_features_extractor else list(features)
        if not self.lstms:
            return tuple(latents), memory
        memories = []
        for index, lstm in enumerate(self.lstms):
            output, own = run_lstm(lstm, latents[index][:, None], memory[:, index], sequences)
            latents[index] = output[:, 0]
            memories.append(own)
        if stock.lstm_critic is None:
            latents[1] = latents[0].detach() if stock.shared_lstm else stock.critic(latents[1])
        return tuple(latents), torch.stack(memories, dim=1)

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits and the value."""
        stock = self.stock
        hidden = stock.mlp_extractor.forward_actor(recalled[0])
        logits = stock.action_net(hidden if noise is None else hidden * noise)
        values = stock.value_net(stock.mlp_extractor.forward_critic(recalled[1]))
        return logits[:, self.slots], values


def running(stock_class: type, name: str | None = None) -> type[StockNetwork]:
    """The network that runs this policy class of SB3 or sb3-contrib."""
    members = {"stock_class": stock_class, "__module__": __name__}
    return type(name or stock_class.__name__, (StockNetwork,), members)


def _no_rate(_: float) -> float:
    return 0.0


STOCK_NETWORKS = {
    name: running(stock_class, name)
    for name, stock_class in (PPO.policy_aliases | RecurrentPPO.policy_aliases).items()
}
STOCK_NAMES = {
    stock_class: name
    for algorithm in (PPO, MaskablePPO, RecurrentPPO)
    for name, stock_class in algorithm.policy_aliases.items()
}
globals().update(STOCK_NETWORKS)  # so that a network can be sent to another process
