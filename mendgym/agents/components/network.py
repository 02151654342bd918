"""One network for any number of components, groups and parts."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from mendgym.agents.components.critic import Critic
from mendgym.agents.components.hidden_reader import HiddenReader
from mendgym.agents.components.memory import Memory
from mendgym.agents.components.plant_reader import PlantReader
from mendgym.agents.components.reader import CHOICES, OPEN, ComponentReader, Inputs
from mendgym.agents.components.readings_reader import ReadingsReader
from mendgym.agents.components.symbol_reader import SymbolReader
from mendgym.agents.ppo import policy
from mendgym.problem.costs import HOLD, INSPECT

READERS: dict[str, type[ComponentReader]] = {
    "plant": PlantReader,
    "hidden": HiddenReader,
    "readings": ReadingsReader,
    "symbols": SymbolReader,
}
# One order too many stays on the shelf, so orders that are left to chance drive the stock up.
# Without a belief, their entropy bonus is so many times smaller.
_ORDER_RESTRAINT = 10.0


class ComponentPolicy(policy.RecurrentPolicy):
    """Shared over components and over parts, and pooled within each group, part and the whole.

    `reads` names the reader, and so the inputs. Each component and each part has its own value and
    its own credit. With a `memory_size` of 0 there is no LSTM. Where the reader gives no belief, a
    `Memory` comes first, and the critic reads what the network makes of it, beside the truth.
    """

    any_size = ratio_per_head = True

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        reads: str | type[ComponentReader] = "plant",
        width: int = 64,
        memory_size: int = 16,
        dropout: float = 0.1,
        team_size: float = 4.0,
    ) -> None:
        settings = {"reads": reads, "width": width, "memory_size": memory_size}
        super().__init__(
            observation_space, action_space, dropout=dropout, team_size=team_size, **settings
        )
        self.problem: Any = None
        self.noise_size, self.has_memory = 3 * width, memory_size > 0
        self.reader_class = reader = READERS[reads] if isinstance(reads, str) else reads
        row = reader.OWN.size + reader.CONTEXT.size
        shared = reader.SHARED.size
        part = reader.PART.size
        self.reads_belief, self.memory = not reader.GIVEN.size, None
        if memory_size and not self.reads_belief:
            self.memory = Memory(reader, memory_size)
            row += self.memory.size
        self.encoder = nn.Linear(row, width)
        self.pooled = nn.Linear(2 * width + shared, width)
        self.context = nn.Linear(width + shared, 3 * width)
        self.mixer = nn.Linear(width, width, bias=False)
        self.gate, self.jobs = nn.Linear(width, CHOICES), nn.Linear(width, CHOICES)
        judged = reader.OWN.size if self.reads_belief else width + reader.TRUTH.size
        self.critic = Critic(judged, shared, width)
        last_layers = [self.gate, self.jobs]
        if memory_size and self.reads_belief:
            self.lstm, self.past = nn.LSTM(row, memory_size), nn.Linear(memory_size, width, False)
        if part:  # only plants have parts, and groups that are not the whole
            self.group, self.part = nn.Linear(width, width, False), nn.Linear(part + width, width)
            self.orders, value = nn.Linear(width, CHOICES), nn.Linear(width, 1)
            self.part_value = nn.Sequential(
                nn.Linear(part + self.critic.size, width), nn.SiLU(), value
            )
            last_layers += [self.orders, value]
        policy.start_small(*last_layers)
        with torch.no_grad():
            # Most steps need no work, looking is cheaper than working, and one spare is usual.
            self.jobs.bias[HOLD], self.jobs.bias[INSPECT], self.gate.bias[OPEN] = 3.0, 1.5, 1.0
            if part:
                more = (0.0, -1.5) if self.reads_belief else (-1.5, -4.0)
                self.orders.bias[:] = torch.tensor([0.0, 2.5, *more])

    def attach(self, env: VecEnv) -> None:
        """Learn which problem the observations come from. A `RowsReader` stands in for one."""
        self.problem = getattr(env, "problem", self.reader_class)

    def reader(self, n_envs: int) -> ComponentReader:
        """A reader for the attached problem."""
        return self.reader_class(self.problem, n_envs)

    def blank_memory(self, n_envs: int) -> Tensor:
        """Zeros, for each component."""
        kinds = 2 if self.reads_belief else 3
        shape = (n_envs, self.problem.n_components, kinds, self.settings["memory_size"])
        return torch.zeros(shape, device=self.device)

    def recall(
        self, inputs: tuple[Tensor, ...], memory: Tensor, sequences: policy.Sequences | None
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """What the gate, the jobs and the orders read; the values (M, N + K); and the misfit."""
        seen = Inputs(*inputs)
        known, misfit = [seen.own, seen.context], seen.own.new_zeros(())
        if self.memory:
            recalled, after = self.memory(seen, memory, sequences)
            if sequences:
                misfit = self.memory.misfit(seen, recalled, memory, sequences)
            known, memory = [*known, recalled], after
        rows = torch.cat(known, 2)
        m, n, _ = seen.own.shape
        k = seen.parts.shape[1]
        encoded = self.encoder(rows).relu()
        # The root mean square stands in for a maximum, at a fraction of its cost.
        pools = [encoded.sum(1) / n, ((encoded * encoded).sum(1) / n + 1e-4).sqrt(), seen.shared]
        summary = self.pooled(torch.cat(pools, dim=1)).relu()
        context = self.context(torch.cat([summary, seen.shared], dim=1))[:, None]
        for_gate, for_jobs, for_orders = context.chunk(3, dim=2)
        mixed = self.mixer(encoded) + for_jobs
        if self.has_memory and self.reads_belief:
            remembered, memory = policy.run_lstm(self.lstm, rows, memory, sequences)
            mixed = mixed + self.past(remembered)
        judged = seen.own if self.reads_belief else torch.cat([encoded, seen.truth], 2)
        values, traits = self.critic(judged, seen.shared)
        group, part, _ = seen.links[0].long() if m else seen.links.new_zeros(3, n).long()
        if groups := int(group.max()):
            told = self.group(_means(encoded, group, groups))
            mixed = mixed + nn.functional.pad(told, (0, 0, 1, 0)).index_select(1, group)
        orders = for_orders[:, :0]
        if k:
            orders = self.part(torch.cat([seen.parts, _means(encoded, part, k)], 2)) + for_orders
            users = torch.cat([seen.parts, _means(traits, part, k)], 2)
            values = torch.cat([values, self.part_value(users)[..., 0]], dim=1)
        values = seen.guesses + seen.scales * values
        return (for_gate.relu(), mixed.relu(), orders.relu(), values, misfit), memory

    def side_loss(self, recalled: tuple[Tensor, ...]) -> Tensor | None:
        """Predicting what comes next teaches the memory far sooner than the rewards do."""
        return recalled[4] if self.memory else None

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits (M, 1 + N + K, 4) and values (M, N + K)."""
        *read, values, _ = recalled
        if noise is not None:
            read = [own * kept for own, kept in zip(read, noise[:, None].chunk(3, 2), strict=True)]
        logits = [layer(own) for layer, own in zip(self._heads(read), read, strict=False)]
        return torch.cat(logits, dim=1), values

    def passes(self, recalled: tuple[Tensor, ...], noise: Tensor) -> Tensor:
        """Dropout comes just before the heads, so T masks are T sets of their weights."""
        heads = map(policy.under_dropout, self._heads(recalled), recalled, noise.chunk(3, 1))
        return torch.cat(list(heads), dim=2)

    def likeliest(self, probabilities: np.ndarray) -> np.ndarray:
        """Do something if that is likelier than not, and then the likeliest thing."""
        return (probabilities[..., 0] < 0.5) * (1 + probabilities[..., 1:].argmax(axis=-1))

    def value_loss(self, values: Tensor, returns: Tensor) -> Tensor:
        """As the reader weighs the errors."""
        return self.reader_class.value_loss(values - returns)

    def blame(
        self, inputs: policy.Arrays, advantages: np.ndarray, choices: np.ndarray, masks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gate answers for all, and an order for its part and for that part's users.

        A job answers for its component, and for a share of its group, its part and the whole. The
        share is 1 up to `team_size` members. Beyond, the others' noise would drown its own signal.
        What it surely saves them, by sharing a visit's `fees`, counts in full. A shared set-up is
        left to the group's share, since a job that also got it back would be done too often.
        """
        seen = Inputs(*inputs)
        n, (group, part, _), scales = seen.own.shape[1], seen.links[0], seen.scales[0]
        groups, parts = (np.append(own, np.zeros(len(scales) - n, int)) for own in (group, part))
        parts[n:] = 1 + np.arange(len(scales) - n)
        shares = np.full((len(scales), len(scales)), self._share(n), np.float32)
        for sets in (groups, parts):
            together = (sets[:, None] == sets) & (sets > 0)
            shares = np.maximum(shares, together * self._share(together.sum(axis=0)))
        shares[:, n:] = (parts[:, None] == parts[n:]) + 0.0
        np.fill_diagonal(shares, 1)
        # On its own scale, a cheap component learns as fast as a dear one.
        reach = np.sqrt(scales**2 @ shares**2)
        blamed = np.hstack([advantages.sum(axis=1, keepdims=True), advantages @ (shares / reach)])
        blamed[:, 1 : 1 + n] += seen.fees * ((1 - self._share(n)) / reach[:n])
        weights = (masks.sum(axis=2) > 1).astype(np.float32)
        weights[:, 1 : 1 + n] *= choices[:, :1]
        for heads in (np.s_[:, :1], np.s_[:, 1 : 1 + n], np.s_[:, 1 + n :]):
            weights[heads] *= len(weights) / max(1.0, weights[heads].sum())
            blamed[heads] -= (weights[heads] * blamed[heads]).sum() / len(weights)
            spread = np.sqrt((weights[heads] * blamed[heads] ** 2).sum() / len(weights))
            blamed[heads] /= spread + 1e-8
        if not self.reads_belief:
            blamed[:, 1 + n :] *= _ORDER_RESTRAINT
            weights[:, 1 + n :] /= _ORDER_RESTRAINT
        return blamed.astype(np.float32), weights

    def _share(self, members: Any) -> Any:
        return np.minimum(1.0, self.settings["team_size"] / np.maximum(1, members)) ** 2

    def _heads(self, read: Any) -> list[nn.Linear]:
        return [self.gate, self.jobs, *([self.orders] if read[2].shape[1] else [])]


def flat_spaces(size: int = 1, heads: Any = (1,)) -> tuple[spaces.Box, spaces.MultiDiscrete]:
    """The spaces of flat observations and actions. The network's shape does not depend on them."""
    return spaces.Box(0.0, np.inf, (size,), np.float32), spaces.MultiDiscrete(heads)


def _means(rows: Tensor, sets: Tensor, count: int) -> Tensor:
    """The mean of the rows (M, N, W) in each of `count` sets. Set 0 stands for none."""
    sums = rows.new_zeros(len(rows), count + 1, rows.shape[2]).index_add(1, sets, rows)
    return (sums / torch.bincount(sets, minlength=count + 1).clamp(min=1)[:, None])[:, 1:]
