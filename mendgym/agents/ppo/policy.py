"""What `MaskableRecurrentPPO` asks of a network.

Shapes: B environments; M decisions; H heads of up to A choices; K values. A policy has three
parts. Its `Reader` turns observations into inputs, without learning. `recall` runs the memory.
`decide` applies dropout and the heads. Dropout masks are arguments, so that an update can replay
those of the rollout, and MC dropout can draw many.
"""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.preprocessing import maybe_transpose, preprocess_obs
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from mendgym.beliefs.fleet import ALL, Rows
from mendgym.errors import InputError

Arrays = Sequence[np.ndarray]

MASKED = -1e9
_FUSED_FROM = 300  # rows; for one step of fewer, the fused LSTM's set-up costs more than it saves
DIVERGED = (
    "the network has diverged: its numbers are NaN or far too large. Train with a lower learning "
    "rate, and check the scale of the observations and rewards."
)


class Reading(NamedTuple):
    """The decisions that one step holds."""

    rows: np.ndarray  # (M,) the environments that decide
    inputs: tuple[np.ndarray, ...]  # each (M, ...)
    masks: np.ndarray  # (M, H, A)


class Foresight(NamedTuple):
    """What a model of the environment says about a step, before it is taken."""

    advantages: np.ndarray  # (M, H, A) of every choice, and not only of the one that was drawn
    luck: np.ndarray  # (B, K) what the step's chance adds to its return, with a mean of 0


class Sequences(NamedTuple):
    """Where M decisions lie in a padded (length, sequences) grid, for one fused LSTM call."""

    decisions: Tensor  # (length, S) the decision in each cell; any one in the padding
    cells: Tensor  # (M,) each decision's flat cell


class Reader:
    """Flattens observations. Every step is a decision."""

    def __init__(self, policy: "RecurrentPolicy", n_envs: int) -> None:
        self.space, self.action_space = policy.observation_space, policy.action_space
        self.legal = np.arange(max(policy.head_sizes)) < np.array(policy.head_sizes)[:, None]
        self.rows = np.arange(n_envs)

    def read(self, observations: Any, masks: np.ndarray | None, starts: np.ndarray) -> Reading:
        """Take in a step. `masks` is flat, as sb3-contrib has it."""
        padded = np.tile(self.legal, (len(self.rows), 1, 1))
        if masks is not None:
            if masks.size != padded.sum():
                raise InputError(f"action masks: expected {self.legal.sum()} values an environment")
            padded[:, self.legal] = masks.reshape(len(padded), -1)
            if not padded.any(axis=-1).all():
                raise InputError("action masks: every action of one head is masked")
        inputs = self.inputs(observations)
        if not all(np.isfinite(part).all() for part in inputs):
            raise InputError(
                "observations: hold NaN or infinity. Find the cause with SB3's VecCheckNan, or "
                "fill the gaps in a wrapper."
            )
        return Reading(self.rows, inputs, padded)

    def inputs(self, observations: Any) -> tuple[np.ndarray, ...]:
        """What the network reads of a batch of observations."""
        return (_flat(observations, self.space),)

    def check_restart(self, env: VecEnv) -> None:
        """Refuse to go on, if episodes that have just begun can no longer be read."""

    def doubt(self, observations: Any, fresh: bool) -> str | None:
        """Why the observations just read may be misread. `fresh` says that no memory came too."""
        return None

    def actions(self, reading: Reading, choices: np.ndarray) -> np.ndarray:
        """The environments' actions for the heads' choices (M, H)."""
        space: Any = self.action_space
        actions = choices.reshape(len(choices), *space.shape) + getattr(space, "start", 0)
        return actions.astype(space.dtype)

    def foresee(
        self, policy: Any, env: Any, log_probabilities: np.ndarray, choices: np.ndarray
    ) -> Foresight | None:
        """The step's `Foresight`, if this reader can work it out."""
        return None

    def reveal(self, env: Any, reading: Reading) -> None:
        """In training, add to the reading what only the critic may see."""

    def credit(self, env: VecEnv, rewards: np.ndarray) -> np.ndarray:
        """The step's rewards as the K values learn them, (B, K)."""
        return rewards[:, None]

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = copy.copy(self)
        twin.rows = np.arange(len(self.rows[rows]))
        return twin


class RecurrentPolicy(BasePolicy):
    """The base of the networks. `settings` are the keywords that rebuild one."""

    noise_size = 0
    has_memory = True
    any_size = False  # whether it can go on in an environment with other spaces
    knows_masks = False  # whether it can work the masks out from its observations
    normalises_advantages = True
    ratio_per_head = False  # so that clipping does not tighten as the heads grow in number
    widening = 4.0  # of the MC-dropout passes, for each unit of `novelty`

    def __init__(
        self, observation_space: spaces.Space, action_space: spaces.Space, **settings: Any
    ):
        super().__init__(observation_space, action_space)
        self.settings = settings
        self.dropout: float = settings["dropout"]
        if not 0 <= self.dropout < 1:
            raise InputError(f"dropout: must be at least 0 and below 1, got {self.dropout}")

    @property
    def head_sizes(self) -> list[int]:
        """The number of choices of each head."""
        space: Any = self.action_space
        if isinstance(space, spaces.MultiBinary):
            return [2] * int(np.prod(space.shape))
        return np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec).tolist()

    def attach(self, env: VecEnv) -> None:
        """Learn what the observations of this environment mean."""

    @contextmanager
    def attached_to(self, env: VecEnv) -> Iterator[None]:
        """`attach`, for a while."""
        yield

    def check_observations(self, env: VecEnv, observations: Any) -> None:
        """Refuse an environment's present observations, if a wrapper has made them unreadable."""

    def batch_of(self, observation: Any) -> tuple[Any, int, bool]:
        """One observation or several as a batch; its size; and whether it was a batch already."""
        return _batch_of(observation, self.observation_space)

    def reader(self, n_envs: int) -> Reader:
        """A reader for this many new episodes."""
        return Reader(self, n_envs)

    def blank_memory(self, n_envs: int) -> Tensor:
        """The memory at the start of an episode, (B, ...)."""
        return torch.zeros(n_envs, 0, device=self.device)

    def recall(
        self, inputs: tuple[Tensor, ...], memory: Tensor, sequences: Sequences | None
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """What `decide` reads, and the new memory. Without `sequences`, each decision is one."""
        return inputs, memory

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits (M, H, A) and values (M, K), under dropout masks (M, noise_size)."""
        raise NotImplementedError

    def note(self, readings: Sequence[Reading]) -> None:
        """Learn what training has shown."""

    def novelty(self, reading: Reading) -> np.ndarray | None:
        """How far each head's inputs (M, H) lie outside what training showed, if that is kept."""
        return None

    def passes(self, recalled: tuple[Tensor, ...], noise: Tensor) -> Tensor:
        """Logits (T, M, H, A) of every decision under each of T dropout masks, in one batch."""
        count, decisions = len(noise), len(recalled[0])
        tiled = tuple(part.expand(count, *part.shape).flatten(0, 1) for part in recalled)
        logits, _ = self.decide(tiled, noise.repeat_interleave(decisions, dim=0))
        return logits.unflatten(0, (count, decisions))

    def gate_and_requests(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chance of opening the slot (...), and then of each request (..., N, 3)."""
        return np.ones(probabilities.shape[:-2], np.float32), probabilities

    def draw_noise(self, count: int, generator: np.random.Generator) -> Tensor | None:
        """Dropout masks, scaled to a mean of 1."""
        if not self.dropout:
            return None
        kept = generator.random((count, self.noise_size), np.float32) >= self.dropout
        return torch.as_tensor(kept / np.float32(1 - self.dropout), device=self.device)

    def likeliest(self, probabilities: np.ndarray) -> np.ndarray:
        """The deterministic choices (M, H)."""
        return probabilities.argmax(axis=-1)

    def grouped(self, by_head: Tensor) -> Tensor:
        """Sum log-probabilities (M, H) into the G groups that each get a PPO ratio."""
        return by_head if self.ratio_per_head else by_head.sum(dim=1, keepdim=True)

    def blame(
        self, inputs: Arrays, advantages: np.ndarray, choices: np.ndarray, masks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each group's normalised advantage (M, G), and its weight in the loss, about 1 a row."""
        if not self.normalises_advantages or len(advantages) == 1:
            return advantages, np.ones_like(advantages)
        centred = advantages - advantages.mean()
        return centred / (centred.std() + 1e-8), np.ones_like(advantages)

    def value_loss(self, values: Tensor, returns: Tensor) -> Tensor:
        """How far the values (M, K) are from their targets."""
        return nn.functional.mse_loss(values, returns)

    def side_loss(self, recalled: tuple[Tensor, ...]) -> Tensor | None:
        """A loss of the network's own, which is added to PPO's."""
        return None

    def forward(self, *_: Any, **__: Any) -> Any:
        """Not used: see `recall` and `decide`."""
        raise NotImplementedError(
            "this policy has no forward, predict, predict_values, get_distribution or "
            "evaluate_actions. Use MaskableRecurrentPPO.predict, which carries masks and memory; "
            "a callback finds values and log_probs in its locals."
        )

    _predict = predict_values = get_distribution = evaluate_actions = forward

    def save(self, path: str) -> None:
        """Refused, since SB3 would pickle."""
        raise InputError("policy.save would pickle; use model.save, or policy.state_dict()")


def run_lstm(
    lstm: nn.LSTM, inputs: Tensor, memory: Tensor, sequences: Sequences | None
) -> tuple[Tensor, Tensor]:
    """Run whole sequences, for R rows each.

    `inputs` is (M, R, F), and `memory` (S, R, 2 for each layer, size).
    """
    rows, size, layers = inputs.shape[1], lstm.hidden_size, lstm.num_layers
    hidden, cell = memory.reshape(-1, layers, 2, size).transpose(0, 1).unbind(2)
    if sequences is None and layers == 1 and hidden.shape[1] < _FUSED_FROM:
        weights = lstm.all_weights[0]
        hidden, cell = torch.lstm_cell(inputs.flatten(0, 1), (hidden[0], cell[0]), *weights)
        return hidden.view(-1, rows, size), torch.stack([hidden, cell], 1).view(memory.shape)
    state = (hidden.contiguous(), cell.contiguous())
    if sequences is None:
        outputs, state = lstm(inputs.flatten(0, 1)[None], state)
        memory = torch.stack(state, 2).transpose(0, 1).reshape_as(memory)
        return outputs.view(-1, rows, size), memory
    grid = inputs.index_select(0, sequences.decisions.ravel())
    outputs, _ = lstm(grid.view(len(sequences.decisions), -1, inputs.shape[2]), state)
    return outputs.view(-1, rows, size).index_select(0, sequences.cells), memory


def under_dropout(head: nn.Linear, inputs: Tensor, kept: Tensor) -> Tensor:
    """A head's logits (T, M, N, A). T dropout masks just before it are T sets of its weights."""
    return torch.einsum("mnw,taw->tmna", inputs, head.weight * kept[:, None]) + head.bias


def start_small(*layers: nn.Linear) -> None:
    """Make new last layers give nearly 0, so that a policy starts near uniform."""
    with torch.no_grad():
        for layer in layers:
            layer.weight *= 0.1
            layer.bias.zero_()


def masked_log_softmax(logits: Tensor, masks: Tensor) -> Tensor:
    """Log-probabilities over the legal choices (ppdm Eq. 9)."""
    # With the few choices outermost, the softmax vectorises over decisions.
    by_choice = torch.where(masks, logits, MASKED).permute(2, 0, 1).contiguous()
    return by_choice.log_softmax(0).permute(1, 2, 0)


def space_from_zero(space: spaces.Space) -> spaces.Space:
    """The space as SB3 can encode it: discrete values count from 0, and lie in one row."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict([(key, space_from_zero(part)) for key, part in space.items()])
    if isinstance(space, spaces.Discrete):
        return spaces.Discrete(space.n)
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(space.nvec.ravel())
    return space


def from_zero(observations: np.ndarray, space: spaces.Space) -> np.ndarray:
    """A copy of a batch of observations, in `space_from_zero`."""
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return np.array(observations, order="C")
    values = np.asarray(observations, np.int64) - space.start
    sizes = space.n if isinstance(space, spaces.Discrete) else space.nvec
    if ((values < 0) | (values >= sizes)).any():
        raise InputError(f"observations: hold a value outside {space}")
    return values.reshape(len(values), -1) if space.shape else values


def _batch_of(observation: Any, space: Any) -> tuple[Any, int, bool]:
    if isinstance(space, spaces.Dict):
        if not isinstance(observation, dict) or not observation.keys() >= space.keys():
            raise InputError(f"observation: expected a dict with the keys {list(space)}")
        parts, sizes, batched = zip(
            *(_batch_of(observation[k], space[k]) for k in space), strict=True
        )
        if len(set(sizes)) > 1:
            raise InputError(f"observation: its parts are for {sizes} environments")
        return dict(zip(space, parts, strict=True)), sizes[0], all(batched)
    values = maybe_transpose(np.asarray(observation), space)
    if space.shape not in (values.shape, values.shape[1:]):
        raise InputError(
            f"observation: expected shape {space.shape}, or a batch of those, got {values.shape}"
        )
    batch = values.reshape(-1, *space.shape)
    return batch, len(batch), values.shape != space.shape


def _flat(observations: Any, space: spaces.Space) -> np.ndarray:
    if isinstance(space, spaces.Dict):
        return np.hstack([_flat(observations[key], part) for key, part in space.items()])
    values = torch.as_tensor(from_zero(observations, space))
    tensor: Any = preprocess_obs(values, space_from_zero(space))
    return tensor.reshape(len(observations), -1).numpy()
