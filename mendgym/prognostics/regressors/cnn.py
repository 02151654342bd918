"""A convolutional network from a window of signals to the RUL, with MC dropout (sbsm §2.9)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from pydantic import Field
from torch import nn

from mendgym.data import History
from mendgym.prognostics.base import ModelSettings, PrognosticModel
from mendgym.prognostics.forecast import RULForecast
from mendgym.prognostics.regressors.examples import Examples, NoiseCurve
from mendgym.prognostics.signals import windows as neural
from mendgym.prognostics.signals.fusion import Fusion
from mendgym.prognostics.signals.resuming import forecast_across_repairs
from mendgym.prognostics.signals.windows import Windows, seeded, weights_of


class CNNSettings(ModelSettings):
    """The settings of `cnn`."""

    window: int = Field(10, ge=2, le=1000)
    """Steps in a window."""
    reach: float = Field(0.3, gt=0, le=10)
    """How far back a window goes, in typical lives."""
    channels: int = Field(16, ge=1, le=1024)
    """Filters in each of the two convolutions."""
    hidden: int = Field(64, ge=1, le=4096)
    """Units in the dense layer."""
    dropout: float = Field(0.1, ge=0, lt=1)
    """The share of units dropped, in training and in forecasts."""
    passes: int = Field(50, ge=2, le=10_000)
    """Passes with dropout in a forecast."""
    epochs: int = Field(30, ge=1)
    """Passes over the training rows. The one that does best on held-out units is kept."""
    learning_rate: float = Field(3e-3, gt=0, le=1)
    """Adam's first step size. It falls along a cosine."""
    rows: int = Field(8000, ge=10)
    """The most training windows."""
    noise: bool = True
    """Add the error on held-out units to the dropout's spread, which alone is far too narrow."""


class Network(nn.Module):
    def __init__(self, n_signals: int, settings: CNNSettings) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(
            nn.Conv1d(n_signals, settings.channels, 3, padding=1),
            nn.ReLU(),
            nn.Conv1d(settings.channels, settings.channels, 3, padding=1),
            nn.ReLU(),
            nn.Flatten(),
        )
        self.dense = nn.Linear(settings.channels * settings.window, settings.hidden)
        self.output = nn.Linear(settings.hidden, 1)
        self.dropout = nn.Dropout(settings.dropout)

    def hidden(self, windows: torch.Tensor) -> torch.Tensor:
        return self.dense(self.convolutions(4 * (windows.transpose(1, 2) - 0.5))).relu()

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return self.output(self.dropout(self.hidden(windows)))[:, 0]


@dataclass(frozen=True)
class Trained:
    windows: Windows
    weights: dict[str, np.ndarray]
    noise: NoiseCurve
    fusion: Fusion
    """Only to find where a repair sets a unit back to."""


class CNN(PrognosticModel):
    """Sees a window of the signals alone, and not the unit's age."""

    name = "cnn"
    Settings = CNNSettings
    Learns = Trained
    _completes_above = 0.0
    _widens_late = True

    def _fit(self, units: Sequence[History]) -> Trained:
        settings = self.settings
        windows = Windows.fit(units, settings.window, settings.reach)
        examples = Examples.of(units, windows, settings.rows)
        held_out = examples.folds(5, np.random.default_rng(self.seed))[0]
        x = torch.tensor(examples.inputs, dtype=torch.float32)
        y = torch.tensor(examples.rul / windows.life, dtype=torch.float32)
        train = torch.tensor(np.flatnonzero(~held_out))
        with seeded(self.seed):
            network, epochs = Network(x.shape[2], settings), []
            optimiser = torch.optim.Adam(network.parameters(), settings.learning_rate)
            schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, settings.epochs)
            for _ in range(settings.epochs):
                network.train()
                for batch in neural.batches(len(train), 128):
                    optimiser.zero_grad()
                    nn.functional.mse_loss(network(x[train[batch]]), y[train[batch]]).backward()
                    optimiser.step()  # on Eq. 15
                schedule.step()
                with torch.no_grad():
                    predicted = network.eval()(x[held_out]).double().numpy()
                epochs.append((y[held_out].numpy() - predicted, predicted, weights_of(network)))
        errors, predicted, weights = min(epochs, key=lambda epoch: np.mean(epoch[0] ** 2))
        noise = NoiseCurve.fit(predicted, errors, units)
        self._learned = Trained(windows, weights, noise, Fusion.fit(units))
        self._restored()
        return self._learned

    def _restored(self) -> None:
        with seeded(self.seed):
            self._network = Network(len(self._learned.windows.least), self.settings)
        neural.load_for_inference(self._network, self._learned.weights)

    def _forecast(self, unit: History, start: int) -> RULForecast:
        indicator = self._learned.fusion(unit)
        return forecast_across_repairs(unit, start, indicator, self._forecast_unrepaired)

    def _forecast_unrepaired(self, unit: History, start: int) -> RULForecast:
        settings, windows, output = self.settings, self._learned.windows, self._network.output
        hidden = self._network.hidden(torch.tensor(windows(unit)[start:])).numpy()
        # Every row meets the same masks, so its forecast does not depend on the other rows.
        kept = np.random.default_rng(self.seed).random((settings.hidden, settings.passes))
        masked = output.weight.numpy().T * (kept >= settings.dropout) / (1 - settings.dropout)
        passes = hidden @ masked + output.bias.item()
        if not settings.noise:
            return RULForecast.from_samples(unit.time[start:], passes * windows.life)
        mean = np.maximum(passes.mean(axis=1), 0)
        std = np.sqrt(passes.var(axis=1) + self._learned.noise(mean))
        return RULForecast.from_normal(unit.time[start:], mean * windows.life, std * windows.life)

    def summary(self) -> str:
        return f"{sum(array.size for array in self._learned.weights.values())} weights"
