"""Fixed random priors (Osband et al. 2018), and what training leaves of them.

Each prior is a random weighting of fixed random features of a row. Least squares on the rows that
training has tried would cancel most of it. What is left has a closed form, which is a draw from the
posterior of a Bayesian linear regression. It is small where training has been, and large elsewhere.
"""

import torch
from torch import Tensor, nn

from mendgym.agents.components.reader import CHOICES

_FEATURES, _MEMBERS = 320, 30
# The size of the largest savings, and one pair's noise, in the head's scale.
_PRIOR_SPREAD, _NOISE = 10.0, 0.6
# The pairs of one rollout share a plant and their episodes, so they tell only as much as so many.
_INDEPENDENT_PAIRS = 30


class Priors(nn.Module):
    """`evidence` sums the outer products of the features that training has met."""

    directions: Tensor
    offsets: Tensor
    draws: Tensor
    evidence: Tensor

    def __init__(self, inputs: int) -> None:
        super().__init__()
        # Each feature reads few inputs and is mostly 0, so that one unusual input stands out.
        is_read = torch.rand(inputs, _FEATURES).argsort(dim=0) < 4
        self.register_buffer("directions", torch.randn(inputs, _FEATURES) * is_read)
        self.register_buffer("offsets", 2 * torch.randn(_FEATURES) - 3)
        self.register_buffer("draws", torch.randn(_MEMBERS, _FEATURES, CHOICES))
        self.register_buffer("evidence", torch.zeros(_FEATURES, _FEATURES))
        self._solved: tuple[Tensor, Tensor] | None = None

    def note(self, rows: Tensor) -> None:
        """Take in the rows that one rollout has tried."""
        features = self._features(rows)
        self.evidence += min(1.0, _INDEPENDENT_PAIRS / max(1, len(rows))) * features.T @ features

    def forward(self, rows: Tensor) -> Tensor:
        """What each member adds to the savings, (members, R, 4)."""
        return self._features(rows) @ self._weights()

    def _features(self, rows: Tensor) -> Tensor:
        return torch.addmm(self.offsets, rows, self.directions).relu() / _FEATURES**0.5

    def _weights(self) -> Tensor:
        if self._solved is None or not torch.equal(self._solved[0], self.evidence):
            sizes, axes = torch.linalg.eigh(self.evidence.cpu().double())
            spreads = (sizes.clamp(min=0) / _NOISE**2 + 1 / _PRIOR_SPREAD**2).rsqrt()
            root = (axes * spreads @ axes.T).to(self.draws)
            self._solved = self.evidence.clone(), root @ self.draws
        return self._solved[1]
