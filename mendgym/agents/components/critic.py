"""Each component's value, in a form that makes "what if this one were different" cheap."""

import torch
from torch import Tensor, nn

from mendgym.agents.ppo.policy import start_small


class Critic(nn.Module):
    """A component's value is the product of its own traits and of prices that all share.

    The prices depend on the system, and on the components only through the mean of their traits.
    So the whole value with one component changed takes the same work at any size.
    """

    def __init__(self, own: int, shared: int, width: int) -> None:
        super().__init__()
        self.size = size = max(1, width // 2)
        self.traits = nn.Sequential(
            nn.Linear(own, width), nn.SiLU(), nn.Linear(width, size), nn.SiLU()
        )
        last = nn.Linear(width, size)
        self.pricing = nn.Sequential(
            nn.Linear(size + shared, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last
        )
        start_small(last)

    def prices(self, mean_traits: Tensor, shared: Tensor) -> Tensor:
        """(..., size), from the mean of the traits and the shared inputs."""
        return self.pricing(torch.cat([mean_traits, shared], dim=-1))

    def forward(self, own: Tensor, shared: Tensor) -> tuple[Tensor, Tensor]:
        """The values (M, N), and the traits (M, N, size)."""
        traits = self.traits(own)
        prices = self.prices(traits.sum(1) / own.shape[1], shared)
        return (traits * prices[:, None]).sum(-1), traits

    def what_if(
        self, own: Tensor, shared: Tensor, idle: Tensor, met: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Values if one component has one of its outcomes, and all others those in `met` (M, N).

        `own` and `shared` are (M, N, outcomes, ...). Returns the whole value and the component's
        (M, N, outcomes), and the whole (M,) if all have outcome 0 and the shared inputs are `idle`.
        """
        traits, n = self.traits(own), own.shape[1]
        actual = traits.gather(2, met[..., None, None].expand(-1, -1, 1, self.size))
        sums, held = traits + (actual.sum(1, keepdim=True) - actual), traits[:, :, 0].sum(1)
        prices = self.prices(sums / n, shared)
        whole, one = (sums * prices).sum(-1), (traits * prices).sum(-1)
        return whole, one, (held * self.prices(held / n, idle)).sum(-1)
