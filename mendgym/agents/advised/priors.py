"""Fixed random priors (Osband et al. 2018), fitted as Ciosek et al. (2020) do."""

import torch
from torch import Tensor, nn

from mendgym.agents.components.reader import CHOICES

_MEMBERS, _PRIOR_WIDTH, _WIDTH = 8, 32, 128


class Priors(nn.Module):
    """Random functions of an asset's inputs, minus a network that learns to cancel them.

    What is left is small where training has been, and elsewhere as large as a saving can be.
    """

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.fixed = nn.Sequential(
            nn.Linear(inputs, _PRIOR_WIDTH), nn.SiLU(), nn.Linear(_PRIOR_WIDTH, _MEMBERS * CHOICES)
        ).requires_grad_(False)
        for weight in self.fixed.parameters():
            if weight.dim() == 2:
                nn.init.kaiming_normal_(weight)
        self.fitted = nn.Sequential(
            *(nn.Linear(inputs, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH), nn.SiLU()),
            nn.Linear(_WIDTH, _MEMBERS * CHOICES),
        )

    def forward(self, rows: Tensor) -> Tensor:
        """What each member adds to the savings, (members, ..., 4)."""
        left = self.fixed(rows) - self.fitted(rows)
        return torch.movedim(left.unflatten(-1, (_MEMBERS, CHOICES)), -2, 0)
