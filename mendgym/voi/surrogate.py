"""The network that predicts what measuring on each of the next days would bring (ppdm Fig. 9)."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mendgym import storage
from mendgym.agents.ppo import saving
from mendgym.voi import asset_surrogate
from mendgym.voi.survey import DAY, DAY_FEATURES, PLAN_FEATURES, UNCERTAINTY

FORMAT_VERSION = 1
WINDOW = 30

_PLANS_OF_PRIOR = 2
_SLOT, _LEFT, _STANDING = DAY["has_slot"], DAY["slots_left"], DAY["standing_uncertainty"]


class Surrogate(nn.Module):
    """Three LSTM layers read the plans of the last 30 days. Three dense layers, shared by the
    days ahead, join that with what the standing plan holds for each of them.

    `scores` holds its errors on held-out sequences, `usual` the mean saving by day ahead in
    training, and `agent` its agent's fingerprint.
    """

    plan_scales: Tensor
    day_scales: Tensor
    correction: Tensor

    def __init__(self, days_ahead: int, agent: str, memory_size: int = 16, width: int = 64) -> None:
        super().__init__()
        self.days_ahead, self.agent = days_ahead, agent
        self.shape = {"memory_size": memory_size, "width": width}
        self.scores: dict[str, Any] = {}
        self.usual: list[float] | None = None
        self.lstm = nn.LSTM(PLAN_FEATURES, memory_size, num_layers=3, batch_first=True)
        self.dense = nn.Sequential(
            nn.Linear(memory_size + PLAN_FEATURES + DAY_FEATURES + 1, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, 2),
        )
        # The means and standard deviations of the training inputs.
        self.register_buffer("plan_scales", torch.ones(2, PLAN_FEATURES))
        self.register_buffer("day_scales", torch.ones(2, DAY_FEATURES))
        self.register_buffer("correction", torch.zeros(days_ahead, 3))

    def forward(self, windows: Tensor, days: Tensor) -> tuple[Tensor, Tensor]:
        """Mean uncertainty and log saving (B, days ahead), from plans (B, WINDOW, features)."""
        spread = self.plan_scales[1, UNCERTAINTY]
        plans, ahead = _scaled(windows, self.plan_scales), _scaled(days, self.day_scales)
        today, standing = windows[:, -1, UNCERTAINTY, None], days[..., _STANDING]
        ahead[..., _LEFT], ahead[..., _STANDING] = days[..., _LEFT], (standing - today) / spread
        past = torch.cat([self.lstm(plans)[0][:, -1], plans[:, -1]], dim=1)
        offsets = torch.linspace(-1, 1, self.days_ahead)[: days.shape[1]].expand(len(days), -1)
        joined = [past[:, None].expand(-1, days.shape[1], -1), ahead, offsets[..., None]]
        change, log_saving = self.dense(torch.cat(joined, dim=2)).unbind(2)
        return standing + change * spread, log_saving.clamp(max=8) - 2

    @torch.no_grad()
    def predict(self, windows: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean uncertainty, and the saving in `money_unit`, which is 0 on a day without a slot.

        `days` may hold fewer days than `days_ahead`.
        """
        ahead = torch.tensor(days).float()
        uncertainty, log_saving = self(torch.tensor(windows), ahead)
        uncertainty += (self._terms(uncertainty, ahead) * self.correction[: days.shape[1]]).sum(2)
        return uncertainty.clamp(0, 1).numpy(), log_saving.exp().numpy() * days[..., _SLOT]

    @torch.no_grad()
    def calibrate(self, windows: Tensor, days: Tensor, truth: Tensor, known: Tensor) -> None:
        """Learn from unseen plans how far to trust the network and the standing plan, by day.

        Uncertainty is a spiky target, and the network alone follows its noise.
        """
        uncertainty = self(windows, days.float())[0]
        terms = self._terms(uncertainty, days.float()) * known[..., None]
        ridge = _PLANS_OF_PRIOR * self.plan_scales[1, UNCERTAINTY] ** 2 * torch.eye(3)
        self.correction[:] = torch.linalg.solve(
            torch.einsum("pdi,pdj->dij", terms, terms) + ridge,
            torch.einsum("pdi,pd->di", terms, truth - uncertainty),
        )

    def _terms(self, uncertainty: Tensor, days: Tensor) -> Tensor:
        standing, spread = days[..., _STANDING], self.plan_scales[1, UNCERTAINTY]
        return torch.stack([spread.expand_as(standing), standing, uncertainty - standing], dim=2)

    def save(self, folder: str | Path) -> None:
        """Write it into its agent's run folder, where planning and evaluation look for it."""
        arguments = {"days_ahead": self.days_ahead, "agent": self.agent, **self.shape}
        settings = {"arguments": arguments, "scores": self.scores, "usual": self.usual}
        storage.save(folder, "surrogate", FORMAT_VERSION, settings, saving.weights_to_save(self))


def load_surrogate(folder: str | Path) -> Any:
    """Open a `Surrogate` or an `AssetSurrogate`."""
    saved = storage.load(folder, "surrogate", asset_surrogate.FORMAT_VERSION)
    kind: Any = Surrogate if saved.version == FORMAT_VERSION else asset_surrogate.AssetSurrogate
    with storage.reading(Path(folder) / "surrogate.json"), torch.random.fork_rng(devices=[]):
        surrogate = kind(**saved.settings["arguments"])
        saving.set_weights(surrogate, saved.arrays)
        surrogate.scores = dict(saved.settings["scores"])
        if (usual := saved.settings.get("usual")) is not None:
            surrogate.usual = np.reshape(usual, surrogate.days_ahead).astype(float).tolist()
    return surrogate


def _scaled(values: Tensor, scales: Tensor) -> Tensor:
    """Standardise all but the leading flag, and keep zeros where the flag is off."""
    flag = values[..., :1]
    return torch.cat([flag, ((values - scales[0]) / scales[1]).clamp(-6, 6)[..., 1:] * flag], -1)
