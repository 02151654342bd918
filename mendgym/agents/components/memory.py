"""A memory for each asset and one for each type, and what they expect to see next."""

import math

import torch
from torch import Tensor, nn

from mendgym.agents.components.reader import OUTCOME, ComponentReader, Inputs
from mendgym.agents.ppo.policy import Sequences, run_lstm, start_small

_FORECAST_WIDTH = 32
_NARROWEST = -3.0  # the log of a forecast's least spread, so that exact readings do no harm
_RESOLUTION = 0.02  # of a reading, in spreads: a rounded one may repeat itself by chance
_EVENTS = OUTCOME["events"]


class Memory(nn.Module):
    """An LSTM follows each asset, and makes weighted pieces of evidence from what it sees.

    An asset keeps the running sums of its evidence and of its weights. A type's memory is the sum
    of those over its assets. Both are read as weighted means that a prior pulls towards 0. That is
    the form of Bayes' rule for a lasting unknown, so it holds for any number of assets and days.
    """

    def __init__(self, reader: type[ComponentReader], size: int) -> None:
        super().__init__()
        self.given, self.seen = reader.GIVEN.size, reader.GIVEN.size + reader.NEWS.size
        self.channels = channels = size // 2
        self.size = size + 3 * channels
        """Of what is recalled of an asset."""
        self.lstm = nn.LSTM(reader.OWN.size + self.seen, size)
        self.evidence = nn.Linear(reader.OWN.size + self.seen + size, 2 * channels)
        # Two normal laws for the reading, since most changes are small and a few are not.
        last = nn.Linear(_FORECAST_WIDTH, 5 + _EVENTS.stop - _EVENTS.start)
        self.forecast = nn.Sequential(
            nn.Linear(self.size + self.given, _FORECAST_WIDTH), nn.ReLU(), last
        )
        start_small(last)
        with torch.no_grad():
            self.evidence.bias[channels:] = -2.0  # one step says little beside the prior
            last.bias[3:] = torch.tensor([1.0, -2.0, -3.0, -3.0])

    def forward(
        self, seen: Inputs, memory: Tensor, sequences: Sequences | None
    ) -> tuple[Tensor, Tensor]:
        """What is recalled (M, N, size) after these decisions, and the new memory."""
        rows = torch.cat([seen.own, seen.past[..., : self.seen]], 2)
        hidden, state = run_lstm(self.lstm, rows, memory[:, :, :2], sequences)
        evidence, weight = _halves(self.evidence(torch.cat([rows, hidden], 2))).unbind(1)
        weight = nn.functional.softplus(weight)
        sums, earlier = torch.stack([weight * evidence, weight], 1), _halves(memory[:, :, 2])
        if sequences is None:
            sums = sums + earlier
            memory = torch.cat([state, sums.transpose(1, 2).flatten(2)[:, :, None]], 2)
        else:
            grid = sums.index_select(0, sequences.decisions.ravel())
            grid = grid.unflatten(0, sequences.decisions.shape).cumsum(0) + earlier
            sums = grid.flatten(0, 1).index_select(0, sequences.cells)
        return self._recalled(hidden, sums, seen), memory

    def misfit(
        self, seen: Inputs, recalled: Tensor, memory: Tensor, sequences: Sequences
    ) -> Tensor:
        """The mean of minus the log-likelihood of each decision's news, given those before it."""
        firsts = self._recalled(memory[:, :, 0], _halves(memory[:, :, 2]), seen)
        before = recalled.roll(1, 0).index_copy_(0, sequences.decisions[0], firsts)
        errors, log_spreads, log_weights, of_events = self._compared(seen, before)
        densities = log_weights - log_spreads - errors.square() / 2
        of_reading = torch.logaddexp(*densities) * seen.past[..., self.seen + OUTCOME["is_read"]]
        return -(of_reading + of_events.sum(0)).mean()

    @torch.no_grad()
    def check(self, seen: Inputs, memory: Tensor) -> Tensor:
        """How this step's news fits the memory from before it, as three chances (3, M, N).

        They are those of so low a reading, of a reading that moves so little, and of the events
        that came. Each is NaN where there is no such news.
        """
        before = self._recalled(memory[:, :, 0], _halves(memory[:, :, 2]), seen)
        errors, log_spreads, log_weights, of_events = self._compared(seen, before)
        outcome = seen.past[..., self.seen :].permute(2, 0, 1)
        moved = outcome[OUTCOME["reading"]] - outcome[OUTCOME["unmoved"]]
        reach = moved.abs().clamp(min=_RESOLUTION)
        offsets = torch.stack([0 * moved, reach - moved, -reach - moved])[:, None]
        chances = torch.special.ndtr(errors + offsets * (-log_spreads).exp())
        below, up, down = (log_weights.exp() * chances).sum(1)
        is_read, came = outcome[OUTCOME["is_read"]] > 0, outcome[_EVENTS] > 0
        return torch.where(
            torch.stack([is_read, is_read, outcome[_EVENTS].any(0)]),
            torch.stack([below, up - down, (of_events * came).sum(0).exp()]),
            math.nan,
        )

    def _recalled(self, hidden: Tensor, sums: Tensor, seen: Inputs) -> Tensor:
        types = (seen.links[0, 2] if len(sums) else seen.links.new_zeros(sums.shape[2])).long()
        shared = sums.new_zeros(len(sums), 2, int(types.max()) + 1, self.channels)
        total, weight = shared.index_add(2, types, sums).unbind(1)
        of_type = torch.cat([total / (1 + weight), 2 * (1 + weight).rsqrt()], 2)
        total, weight = sums.unbind(1)
        return torch.cat([hidden, total / (1 + weight), of_type.index_select(1, types)], 2)

    def _compared(self, seen: Inputs, before: Tensor) -> tuple[Tensor, ...]:
        """By each normal law, the reading's error, log spread and log weight; each event's fit."""
        told = self.forecast(torch.cat([before, seen.past[..., : self.given]], 2))
        told = told.permute(2, 0, 1).contiguous()  # so that the arithmetic vectorises
        outcome = seen.past[..., self.seen :].permute(2, 0, 1).contiguous()
        means, log_spreads, odds, events = told.split([2, 2, 1, len(told) - 5])
        log_spreads, happened = log_spreads.clamp(min=_NARROWEST), outcome[_EVENTS]
        errors = (outcome[OUTCOME["reading"]] - means) * (-log_spreads).exp()
        log_weights = nn.functional.logsigmoid(torch.cat([-odds, odds]))
        of_events = nn.functional.logsigmoid(events * happened) * happened.abs()
        return errors, log_spreads, log_weights, of_events


def _halves(rows: Tensor) -> Tensor:
    """(M, N, 2K) as (M, 2, N, K), where arithmetic on one half vectorises."""
    return rows.unflatten(2, (2, -1)).transpose(1, 2).contiguous()
