"""Fixed random priors (Osband et al. 2018), and what training leaves of them.

Each prior adds up a random term for each of many coarse grids, and a grid spans two of a row's
inputs. Rows that fall in a cell cancel its term, as data cancels a Bayesian prior for a mean. So
what is left is small where training has been, and large elsewhere.
"""

import torch
from torch import Tensor, nn

from mendgym.agents.components.reader import CHOICES

_GRIDS, _SIDE, _MEMBERS = 512, 10, 30
# A term's size in the head's scale, and the share of one rollout that halves its variance.
_SPREAD, _HALVED_BY = 2.0, 4e-5
_ROWS_AT_ONCE = 300


class Priors(nn.Module):
    """`visits` counts the rollouts that each cell has had, in shares of their rows."""

    columns: Tensor
    offsets: Tensor
    draws: Tensor
    visits: Tensor

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.register_buffer("columns", torch.randint(inputs, (_GRIDS, 2)))
        self.register_buffer("offsets", torch.rand(_GRIDS, 2) + _SIDE / 2)
        self.register_buffer("draws", torch.randn(_MEMBERS, _GRIDS, CHOICES))
        self.register_buffer("visits", torch.zeros(_GRIDS * _SIDE**2))

    def note(self, rows: Tensor) -> None:
        """Take in the rows of one rollout. They share a plant, so together they count as one."""
        cells = self._cells(rows[:: 1 + len(rows) // _ROWS_AT_ONCE])
        counts = torch.bincount(cells.ravel(), minlength=len(self.visits))
        self.visits += counts / max(1, len(cells))

    def forward(self, rows: Tensor) -> Tensor:
        """What each member adds to the savings, (members, R, 4)."""
        return self._terms(rows) @ self.draws

    def spread(self, rows: Tensor) -> Tensor:
        """The standard deviation of that, (R,)."""
        return torch.cat([self._terms(part).norm(dim=1) for part in rows.split(_ROWS_AT_ONCE)])

    def _terms(self, rows: Tensor) -> Tensor:
        return _SPREAD * (1 + self.visits[self._cells(rows)] / _HALVED_BY).rsqrt()

    def _cells(self, rows: Tensor) -> Tensor:
        x, y = (rows[:, self.columns] + self.offsets).clamp(0, _SIDE - 1).long().unbind(2)
        return (torch.arange(_GRIDS, device=rows.device) * _SIDE + x) * _SIDE + y
