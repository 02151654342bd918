"""Fit the surrogate of a component agent to its paired rollouts."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mendgym.agents.components.agent import ComponentAgent
from mendgym.envs.catalogue import RANDOM
from mendgym.evaluation.statistics import mean_interval
from mendgym.solvers.policy import TRAINING_SEEDS
from mendgym.threads import one_thread
from mendgym.voi.asset_surrogate import AssetSurrogate
from mendgym.voi.descent import descend
from mendgym.voi.rollouts import Pairs

_BATCH = 1_500  # decisions of one asset
_RANDOM_PLANTS = 8
_SPLIT = (0.8, 0.9)  # training, validation and test


def problems_of(agent: ComponentAgent, seed: int) -> list[Any]:
    """What the agent was trained on."""
    own, sizes = agent.scenario, agent.training.get("sizes")
    if own == RANDOM:
        drawn = (own.draw(TRAINING_SEEDS + 1000 * seed + k) for k in range(1000))
        able = (
            plant for plant in drawn if any(a.inspection_cost is not None for a in plant.assets)
        )
        return [plant for _, plant in zip(range(_RANDOM_PLANTS), able, strict=False)]
    if own.family == "plant":
        return [own]
    return own.table() if agent.training.get("vary") else [*map(own.resized, sizes or ())] or [own]


def fit(jobs: list[Pairs], agent: str, epochs: int, seed: int, progress: bool) -> AssetSurrogate:
    """Keep the epoch that does best on some held-out episodes, and score it on others."""
    generator = np.random.default_rng(seed)
    training, validation, test = zip(*map(_split, jobs), strict=True)
    # Each account is weighed by its own noise, so that a dear asset does not drown the others.
    noise = [torch.from_numpy(_spread(own)) for own in jobs]

    def batches() -> list[tuple[int, np.ndarray]]:
        drawn = []
        for k, own in enumerate(training):
            order = generator.permutation(own.features.shape[1])
            count = np.clip(own.features[..., 0].size // _BATCH, 1, len(order))
            drawn += [(k, rows) for rows in np.array_split(order, count)]
        return [drawn[k] for k in generator.permutation(len(drawn))]

    def loss(surrogate: AssetSurrogate, batch: tuple[int, np.ndarray] | None) -> Tensor:
        if batch is None:
            return torch.stack([*map(_loss, [surrogate] * len(noise), validation, noise)]).mean()
        return _loss(surrogate, _episodes(training[batch[0]], batch[1]), noise[batch[0]])

    with torch.random.fork_rng(devices=[]), one_thread():
        torch.manual_seed(seed)
        surrogate = AssetSurrogate(jobs[0].features.shape[-1], agent)
        sample = [own.features[:, :8, :8].reshape(-1, own.features.shape[-1]) for own in training]
        seen = torch.from_numpy(np.concatenate(sample)).float()
        surrogate.scales[:] = torch.stack([seen.mean(0), seen.std(0) + 0.1])
        best, losses = descend(surrogate, batches, loss, epochs, progress)
        best.scores = _scores(best, test) | {"losses": losses}
    return best


def _episodes(pairs: Pairs, rows: np.ndarray) -> Pairs:
    return Pairs(pairs.features[:, rows], pairs.inspected[:, rows], pairs.costs[:, rows], pairs[-1])


def _split(pairs: Pairs) -> list[Pairs]:
    count = pairs.features.shape[1]
    ends = np.minimum(np.multiply(_SPLIT, count).astype(int), (count - 2, count - 1))
    return [_episodes(pairs, rows) for rows in np.split(np.arange(count), ends)]


def _spread(pairs: Pairs) -> np.ndarray:
    floor = np.bincount(pairs.assets.accounts, pairs.assets.scales**2) / 100
    costs = pairs.costs[pairs.inspected.any(axis=(2, 3))]
    return np.sqrt(floor + (costs**2).mean(axis=1).sum(axis=0) / max(1, len(costs)))


def _predicted(surrogate: AssetSurrogate, pairs: Pairs) -> Tensor:
    """What the surrogate makes of `pairs.costs`."""
    assets, inspected = pairs.assets, torch.from_numpy(pairs.inspected).float()
    savings, shared, _ = surrogate(torch.from_numpy(pairs.features).float(), assets)
    visit = shared[:, :, None, None] / inspected.sum(dim=3, keepdim=True).clamp(min=1)
    own = inspected * (torch.tensor(assets.prices).float() - savings[:, :, None] - visit)
    costs = own.new_zeros(pairs.costs.shape).index_add(3, torch.from_numpy(assets.accounts), own)
    return costs - costs.mean(dim=2, keepdim=True)


def _loss(surrogate: AssetSurrogate, pairs: Pairs, noise: Tensor) -> Tensor:
    predicted = _predicted(surrogate, pairs)
    # Only a close call needs a close estimate. A robust loss would miss the rare large savings.
    size = predicted.detach().square().mean(dim=2, keepdim=True)
    errors = (predicted - torch.from_numpy(pairs.costs)).square() / (noise**2 / 10 + size)
    return errors.mean()


@torch.no_grad()
def _scores(surrogate: AssetSurrogate, test: tuple[Pairs, ...]) -> dict[str, Any]:
    """The error in a copy's whole cost, beside that of taking all copies to cost the same."""
    sums, count = [], max(1, sum(own.inspected.any(axis=(2, 3)).sum() for own in test))
    for pairs in test:
        costs, predicted = pairs.costs.sum(3), _predicted(surrogate, pairs).numpy().sum(3)
        sums.append((np.stack([costs - predicted, costs]).astype(float) ** 2).mean(3).sum(1))
    own, naive = np.concatenate(sums, axis=1) / count
    errors = {"rmse": float(own.sum() ** 0.5), "naive_rmse": float(naive.sum() ** 0.5)}
    gain = mean_interval((naive - own) * len(own))
    return {"savings": errors | {"squared_error_gain_interval": gain}}
