"""Deep soft monotonic clustering in front of the HSMM (imperfect-repair §2.1, Appendix A)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from pydantic import Field
from torch import nn
from torch.nn.functional import mse_loss

from mendgym.data import History
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.regressors.examples import Examples
from mendgym.prognostics.semimarkov import hsmm
from mendgym.prognostics.semimarkov.chain import Chain, cell_width
from mendgym.prognostics.semimarkov.emissions import Gaussian
from mendgym.prognostics.semimarkov.learning import Series
from mendgym.prognostics.signals import windows as neural
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.resuming import forecast_across_repairs
from mendgym.prognostics.signals.windows import Windows, seeded, weights_of


class DSMCSettings(hsmm.HSMMSettings):
    """The settings of `dsmc`: those of `hsmm`, and of the network in front of it."""

    window: int = Field(10, ge=2, le=1000)
    """Steps in a window."""
    reach: float = Field(0.1, gt=0, le=10)
    """How far back a window goes, in typical lives."""
    hidden: int = Field(32, ge=2, le=1024)
    """Units in the LSTMs and dense layers."""
    latent: int = Field(8, ge=1, le=256)
    """Features that the encoder gives (the paper's Z)."""
    clusters: int = Field(60, ge=2, le=1000)
    """Clusters of those features."""
    alpha: float = Field(1.8, ge=0)
    """The weight of reconstructing time and the monotonic module's input (Eq. 1)."""
    beta: float = Field(2.5, ge=0)
    """The weight of the autoencoder's loss while clustering (Eq. 2)."""
    dropout: float = Field(0.15, ge=0, lt=1)
    """The share of the LSTM's outputs dropped in training."""
    epochs: int = Field(15, ge=1)
    """Passes over the windows for the autoencoder."""
    cluster_epochs: int = Field(3, ge=0)
    """Passes for the clustering stage."""
    learning_rate: float = Field(3e-3, gt=0, le=1)
    """Adam's step size for the autoencoder."""
    cluster_learning_rate: float = Field(3e-4, gt=0, le=1)
    """Adam's step size for the clustering stage."""
    rows: int = Field(6000, ge=10)
    """The most training windows."""


class Monotone(nn.Module):
    """Every output rises with time: all weights on the paths from it are taken positive."""

    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.features = nn.Linear(inputs, hidden)
        self.time = nn.Parameter(torch.rand(hidden))
        self.output = nn.Linear(hidden, outputs)

    def forward(self, features: torch.Tensor, time: torch.Tensor) -> torch.Tensor:
        hidden = torch.tanh(self.features(features) + (time[:, None] - 0.5) * self.time.abs())
        return nn.functional.linear(hidden, self.output.weight.abs(), self.output.bias)


class Encoder(nn.Module):
    def __init__(self, n_signals: int, settings: DSMCSettings) -> None:
        super().__init__()
        self.lstm = nn.LSTM(n_signals, settings.hidden, batch_first=True)
        self.dense = nn.Sequential(
            nn.Dropout(settings.dropout), nn.Linear(settings.hidden, settings.hidden), nn.Tanh()
        )
        self.monotone = Monotone(settings.hidden, settings.hidden, settings.latent)

    def forward(
        self, windows: torch.Tensor, time: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The latent features [B, Z], and the monotonic module's input [B, H]."""
        features = self.dense(self.lstm(4 * (windows - 0.5))[0][:, -1])
        return self.monotone(features, time), features


class Decoder(nn.Module):
    def __init__(self, n_signals: int, settings: DSMCSettings) -> None:
        super().__init__()
        hidden = settings.hidden
        self.expand = nn.Sequential(nn.Linear(settings.latent, hidden), nn.Tanh())
        self.time, self.features = nn.Linear(hidden, 1), nn.Linear(hidden, hidden)
        self.lstm = nn.LSTM(hidden, hidden, batch_first=True)
        self.output = nn.Linear(hidden, n_signals)

    def forward(self, latent: torch.Tensor, length: int) -> tuple[torch.Tensor, ...]:
        """The window, the time and the monotonic module's input, reconstructed."""
        expanded = self.expand(latent)
        features = self.features(expanded)
        window = self.output(self.lstm(features[:, None].expand(-1, length, -1))[0]) + 0.5
        return window, self.time(expanded)[:, 0], features


def soft_assignment(latent: torch.Tensor, centroids: torch.Tensor) -> torch.Tensor:
    """Student's t with one degree of freedom (Eq. A.3)."""
    closeness = 1 / (1 + ((latent[:, None] - centroids) ** 2).sum(dim=2))
    return closeness / closeness.sum(dim=1, keepdim=True)


def sharpened(assignment: torch.Tensor) -> torch.Tensor:
    """The target distribution (Eq. A.2)."""
    weight = assignment**2 / assignment.sum(dim=0)
    return weight / weight.sum(dim=1, keepdim=True)


def train(
    windows: torch.Tensor, time: torch.Tensor, settings: DSMCSettings, seed: int
) -> tuple[Encoder, np.ndarray]:
    """Both stages. Returns the encoder and the centroids."""
    from sklearn.cluster import KMeans

    encoder, decoder = Encoder(windows.shape[2], settings), Decoder(windows.shape[2], settings)
    # Signals that rise late vary far less than age does, and the clusters would be of age alone.
    variance = windows.var(dim=0).mean().clamp(min=1e-4)

    def autoencode(rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        latent, features = encoder(windows[rows], time[rows])
        window, own_time, own_features = decoder(latent, windows.shape[1])
        inner = mse_loss(own_time, time[rows]) + mse_loss(own_features, features)
        return mse_loss(window, windows[rows]) / variance + settings.alpha * inner, latent  # Eq. 1

    def epoch(optimiser: torch.optim.Adam, loss: Callable[[torch.Tensor], torch.Tensor]) -> None:
        encoder.train()
        for rows in neural.batches(len(time), 64):
            optimiser.zero_grad()
            loss(rows).backward()
            optimiser.step()

    @torch.no_grad()
    def encode_all() -> torch.Tensor:
        return encoder.eval()(windows, time)[0]

    def clustering_loss(rows: torch.Tensor) -> torch.Tensor:
        reconstruction, latent = autoencode(rows)
        log_assignment = soft_assignment(latent, centroids).log()
        divergence = nn.functional.kl_div(log_assignment, target[rows], reduction="batchmean")
        return divergence + settings.beta * reconstruction  # Eq. A.1 and Eq. 2

    parameters = [*encoder.parameters(), *decoder.parameters()]
    optimiser = torch.optim.Adam(parameters, settings.learning_rate)
    for _ in range(settings.epochs):
        epoch(optimiser, lambda rows: autoencode(rows)[0])
    latent = encode_all().numpy()
    count = min(settings.clusters, len(np.unique(latent, axis=0)))
    means = KMeans(count, n_init=3, random_state=seed).fit(latent).cluster_centers_
    centroids = nn.Parameter(torch.tensor(means))
    optimiser = torch.optim.Adam([*parameters, centroids], settings.cluster_learning_rate)
    for _ in range(settings.cluster_epochs):
        target = sharpened(soft_assignment(encode_all(), centroids.detach()))
        epoch(optimiser, clustering_loss)
    return encoder, centroids.detach().double().numpy()


@dataclass(frozen=True)
class Clusters:
    windows: Windows
    weights: dict[str, np.ndarray]
    centroids: np.ndarray
    """From the healthiest to the most worn."""
    wear: np.ndarray
    """The mean share of life that the training units had used in each."""


@dataclass(frozen=True)
class ClusterChain:
    clusters: Clusters
    chain: Chain
    emissions: Gaussian
    fusion: Fusion
    """Only to find where a repair sets a unit back to."""
    spread: float = 1.0


class DSMC(hsmm.SemiMarkovModel):
    """Clusters raw windows without labels. The clusters, in order of wear, are the indicator."""

    name = "dsmc"
    Settings = DSMCSettings
    Learns = ClusterChain

    def clusters(self, history: History) -> np.ndarray:
        """int64[T]: each row's cluster, from 0 for the healthiest."""
        return self._labels(self._learned.clusters, self._checked(history))

    def _fit_chain(self, units: Sequence[History]) -> ClusterChain:
        settings = self.settings
        windows = Windows.fit(units, settings.window, settings.reach)
        inputs = Examples.of(units, windows, settings.rows).inputs
        age = Examples.of(units, lambda unit: unit.time / windows.life, settings.rows).inputs
        with seeded(self.seed):
            tensors = (torch.tensor(array, dtype=torch.float32) for array in (inputs, age))
            encoder, centroids = train(next(tensors), next(tensors), settings, self.seed)
        clusters = Clusters(windows, weights_of(encoder), centroids, np.zeros(len(centroids)))
        self._load(clusters)
        clusters = self._by_wear(clusters, [unit for unit in units if unit.failed])
        width = cell_width(units, settings.cells)
        series = Series.of(units, [self._levels(clusters, unit) for unit in units], width)
        found = hsmm.fit_chain(
            series, hsmm.broad_gaussian, width, settings, weibull=settings.durations == "weibull"
        )
        return ClusterChain(clusters, found.chain, found.emissions, Fusion.fit(units))

    def _by_wear(self, clusters: Clusters, failed: Sequence[History]) -> Clusters:
        """k-means numbers its clusters at random, and Gaussian emissions need them in order."""
        labels = np.concatenate([self._labels(clusters, unit) for unit in failed])
        used = np.concatenate([unit.time / unit.time[-1] for unit in failed])
        met = np.unique(labels)
        wear = np.bincount(labels, used)[met] / np.bincount(labels)[met]
        order = wear.argsort()
        return replace(clusters, centroids=clusters.centroids[met[order]], wear=wear[order])

    def _load(self, clusters: Clusters) -> None:
        with seeded(self.seed):
            self._encoder = Encoder(len(clusters.windows.least), self.settings)
        neural.load_for_inference(self._encoder, clusters.weights)

    def _restored(self) -> None:
        self._load(self._learned.clusters)

    def _labels(self, clusters: Clusters, unit: History) -> np.ndarray:
        time = torch.tensor(unit.time / clusters.windows.life)
        latent = self._encoder(torch.tensor(clusters.windows(unit)), time)[0].numpy()
        return ((latent[:, None] - clusters.centroids) ** 2).sum(axis=2).argmin(axis=1)

    def _levels(self, clusters: Clusters, unit: History) -> np.ndarray:
        levels = clusters.wear[self._labels(clusters, unit)]
        return np.where(np.isnan(unit.signals[:, 0]), np.nan, levels)

    def _exact_forecast(self, unit: History, start: int) -> RULForecast:
        # The clusters are of age too, so a repair must set that back.
        indicator = self._learned.fusion(unit)
        return forecast_across_repairs(unit, start, indicator, super()._exact_forecast)

    def _indicator(self, unit: History) -> np.ndarray:
        return self._levels(self._learned.clusters, unit)

    def summary(self) -> str:
        return f"{len(self._learned.clusters.centroids)} clusters, {super().summary()}"
