"""PPO's update, where each advantage is what a pair of rollouts showed.

The policy's log-odds of one choice against another are the saving that it expects, over
`EXPLORATION`. With an entropy bonus of that size, a choice's advantage is its saving minus the
expected one. So the policy settles where its savings are right, and they can be read as money.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mendgym.agents.advised.comparing import Comparisons
from mendgym.agents.advised.network import EXPLORATION, AdvisedPolicy
from mendgym.agents.ppo.policy import Sequences
from mendgym.agents.ppo.rollout import lay_out

_USUAL_VARIANCE, _LARGEST_SAVING = 0.3, 5.0


class Minibatch(NamedTuple):
    """R rows, in whole sequences of one head each, and P pairs."""

    rows: Tensor  # (R, ROW.size)
    sequences: Sequences
    tried: Tensor  # (P,) each pair's row
    about: np.ndarray  # (P,) HEAD
    noise: Tensor | None  # (P, width)
    choices: Tensor  # (P, 2) what was tried, and in place of what
    savings: Tensor  # (P,)
    weights: Tensor  # (P,)


def minibatches(
    played: list[Comparisons], policy: AdvisedPolicy, size: int, generator: np.random.Generator
) -> list[Minibatch]:
    """Deal the heads of all plants into batches of about `size` pairs. Noisy plants weigh less."""
    about, rows = map(np.concatenate, zip(*(own.heads for own in played), strict=True))
    pairs, sizes = np.concatenate([own.pairs for own in played]), [len(own.pairs) for own in played]
    if not len(pairs):
        return []
    lengths = [len(own.heads.about) for own in played]
    tried = pairs["row"] + np.repeat(np.cumsum(lengths) - lengths, sizes)
    weights = np.concatenate([_weights(own) for own in played])
    names = np.repeat(np.arange(len(played)), lengths), about["episode"], about["head"]
    owner = np.ravel_multi_index(names, [own.max() + 1 for own in names])
    owner = np.unique(owner, return_inverse=True)[1]
    last = np.full(owner.max() + 1, -1)
    np.maximum.at(last, owner[tried], tried)
    needed = np.flatnonzero(np.arange(len(owner)) <= last[owner])  # nothing later is learned from
    needed = needed[np.argsort(owner[needed], kind="stable")]
    count = max(1, round(len(pairs) / size))
    group, place, batches = generator.permutation(len(last)) % count, 0 * owner, []
    for number in np.unique(group[owner[tried]]):
        picked, own = needed[group[owner[needed]] == number], group[owner[tried]] == number
        place[picked], (_, grid, cells) = np.arange(len(picked)), lay_out(owner[picked], 0 * picked)
        choices = np.column_stack([pairs["choice"][own], pairs["instead_of"][own]])
        batches.append(
            Minibatch(
                policy.tensor(rows[picked]),
                Sequences(policy.tensor(grid), policy.tensor(cells)),
                policy.tensor(place[tried[own]]),
                about[tried[own]],
                policy.draw_noise(len(choices), generator),
                policy.tensor(choices.astype(np.int64)),
                policy.tensor(pairs["saving"][own].astype(np.float32)),
                policy.tensor((weights[own] / weights.sum() * count).astype(np.float32)),
            )
        )
    return batches


def _weights(played: Comparisons) -> np.ndarray:
    """By the noise in the other episodes, or a rare large loss would lower its own weight."""
    episode = played.heads.about["episode"][played.pairs["row"]]
    squares = np.square(played.pairs["saving"].clip(-_LARGEST_SAVING, _LARGEST_SAVING))
    own, count = np.bincount(episode, squares)[episode], np.bincount(episode)[episode]
    variance = (squares.sum() - own + _USUAL_VARIANCE) / (len(squares) - count + 1)
    return 1 / (variance + _USUAL_VARIANCE / 2)


def expected_savings(policy: AdvisedPolicy, batch: Minibatch) -> Tensor:
    """What the policy expects of each pair, (P,)."""
    shape = (batch.sequences.decisions.shape[1], 2, policy.settings["memory_size"])
    hidden, _ = policy.remember(batch.rows, batch.rows.new_zeros(shape), batch.sequences)
    hidden = hidden.index_select(0, batch.tried)
    savings = policy.savings(hidden if batch.noise is None else hidden * batch.noise, batch.about)
    return savings.gather(1, batch.choices).diff().neg()[:, 0]


def loss_of(
    policy: AdvisedPolicy, batch: Minibatch, expected: Tensor, clip_range: float
) -> tuple[Tensor, dict[str, Tensor]]:
    """The loss, and figures to log. `expected` is the savings under the policy that played."""
    log_ratio = ((expected_savings(policy, batch) - expected) / EXPLORATION).clamp(max=3)
    ratio, advantages = log_ratio.exp(), batch.weights * (batch.savings - expected)
    clipped = ratio.clamp(1 / (1 + clip_range), 1 + clip_range)
    gain = torch.min(ratio * advantages, clipped * advantages).sum()
    with torch.no_grad():
        figures = {
            "policy_gradient_loss": -gain,
            "approx_kl": (ratio - 1 - log_ratio).mean(),
            "clip_fraction": (ratio != clipped).float().mean(),
        }
    return -gain, figures
