"""The default network: one small LSTM shared by all components, pooled over the fleet."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from torch import Tensor, nn

from mendgym.agents import features
from mendgym.agents.features import COMPONENT_FEATURES, FLEET_FEATURES
from mendgym.agents.ppo import policy
from mendgym.agents.ppo.policy import Reader, Reading, RecurrentPolicy, Sequences, run_lstm
from mendgym.agents.ppo.wrapping import normaliser, own_observations, scenarios_of
from mendgym.agents.uncertainty import gated, likeliest_actions
from mendgym.beliefs.fleet import ALL, Belief, Rows, unmeasured
from mendgym.envs import HOLD, REPAIR, REPLACE, Scenario
from mendgym.envs.faces import spaces_of
from mendgym.envs.sb3 import MaintenanceVecEnv
from mendgym.errors import InputError
from mendgym.problem.costs import cost_unit
from mendgym.solvers.planner.lookahead import APPRAISAL, appraise, shared_tables, urgency

_VALUE_SCALE = 3.0
_PPDM_UNIT = 10.0
_WRAPPED = (
    "FleetPolicy decodes the environment's own observations and gives its own actions, but a "
    "wrapper has changed them. Remove that wrapper, or use LstmPolicy."
)


class FleetReader(Reader):
    """Filters every day's estimates. Only a slot day is a decision."""

    def __init__(self, scenarios: Sequence[Scenario], n_envs: int, lookahead: bool) -> None:
        self.belief = Belief(scenarios, n_envs)
        self.tables = [shared_tables(s) for s in self.belief.scenarios] if lookahead else []
        units = [_PPDM_UNIT if s.reward == "ppdm" else cost_unit(s) for s in self.belief.scenarios]
        self.units = np.array(units)[self.belief.which, None]

    def read(
        self, observations: np.ndarray, masks: np.ndarray | None, starts: np.ndarray
    ) -> Reading:
        """Take in a day. Head 0 says whether to work at all; the others follow the components."""
        belief = self.belief
        belief.update(observations, starts)
        rows = np.flatnonzero(belief.capacity)
        if self.tables:
            appraisal = appraise(belief, self.tables)
            self.priority = urgency(appraisal)
        else:
            appraisal = np.zeros(belief.components.shape, APPRAISAL)
            self.priority = -belief.components["rul"]
        legal = np.ones((len(rows), 1 + belief.components.shape[1], 3), bool)
        legal[:, 0, 2] = False
        if masks is None:
            components = belief.components[rows]
            legal[:, 1:, REPAIR] = (components["repairs_left"] > 0) & (components["failed"] == 0)
            legal[:, 1:, REPLACE] = components["replacements_left"] > 0
        else:
            if masks.size != 3 * belief.components.size:
                raise InputError("action masks: expected 3 values for each component")
            masks = masks.reshape(*belief.components.shape, 3)
            if not masks[..., HOLD].all():
                raise InputError(
                    "action masks: FleetPolicy needs hold to be legal; use LstmPolicy instead"
                )
            legal[:, 1:] = masks[rows]
        return Reading(rows, features.features(belief, appraisal, rows), legal)

    def actions(self, reading: Reading, choices: np.ndarray) -> np.ndarray:
        """The requests, cut to the slot's capacity in an order that no weight affects."""
        actions = np.zeros(self.belief.components.shape, np.int64)
        actions[reading.rows] = choices[:, 1:] * choices[:, :1]
        return self.belief.within_capacity(actions, self.priority)

    def credit(self, env: VecEnv, rewards: np.ndarray) -> np.ndarray:
        """Each component's part of the reward. Other vector environments only tell the sum."""
        if isinstance(env.unwrapped, MaintenanceVecEnv):
            return env.unwrapped.component_rewards(rewards) / self.units
        n = self.belief.components.shape[1]
        return np.repeat(rewards[:, None] / (n * self.units), n, axis=1)

    def check_restart(self, env: VecEnv) -> None:
        """Refuse a scenario that was assigned to a single environment since the reader was made."""
        belief = self.belief
        if isinstance(env.unwrapped, DummyVecEnv) and any(
            now is not belief.scenarios[number]
            for now, number in zip(scenarios_of(env), belief.which, strict=True)
        ):
            raise InputError(
                "an environment's scenario has changed while FleetPolicy played it. Call "
                "model.set_env after a change, or give MaintenanceVecEnv a list of scenarios."
            )

    def doubt(self, observations: np.ndarray, fresh: bool) -> str | None:
        """Under the right scenario, the calendar decodes to whole days."""
        belief = self.belief
        seen, horizon = belief.layout.named(observations), belief.rules["horizon"][belief.which]
        days = np.column_stack([seen["slot_days"], seen["days_left"]]) * horizon[:, None]
        if np.abs(days - days.round()).max() > 0.05:
            return (
                "these observations do not fit the scenario that the model reads them by. Call "
                "model.set_env(env) first, and use no wrapper that changes them."
            )
        if fresh and (belief.days_left < horizon).any():
            return (
                "predict got no state in the middle of an episode, so the model has lost its "
                "memory. Pass on the state that predict returned."
            )
        return None

    def copy(self, rows: Rows = ALL) -> Self:
        """A reader for these rows that goes its own way from here."""
        twin = copy.copy(self)
        twin.belief, twin.units = self.belief.copy(rows), self.units[rows]
        return twin


class FleetPolicy(RecurrentPolicy):
    """For mendgym's environments, at any fleet size.

    Each component has its own value and its own credit. With `lookahead`, the inputs include the
    dynamic programme's appraisal of each option, which the network learns when to overrule.
    """

    input_range: Tensor
    knows_masks = any_size = ratio_per_head = True

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        width: int = 48,
        memory_size: int = 16,
        dropout: float = 0.1,
        lookahead: bool = True,
        team_size: float = 4.0,
    ) -> None:
        settings = {"width": width, "memory_size": memory_size, "lookahead": lookahead}
        super().__init__(
            observation_space, action_space, dropout=dropout, team_size=team_size, **settings
        )
        self.scenarios: list[Scenario] = []
        self.noise_size = 2 * width
        self.lstm = nn.LSTM(COMPONENT_FEATURES, memory_size)
        self.encoder = nn.Linear(COMPONENT_FEATURES, width)
        self.pooled = nn.Linear(2 * width + FLEET_FEATURES, width)
        self.context = nn.Linear(width + FLEET_FEATURES, 2 * width)
        self.mixer = nn.Linear(width + memory_size, width, bias=False)
        self.gate = nn.Linear(width, 3)
        self.heads = nn.Linear(width, 3)
        self.value = nn.Linear(width, 1)
        unseen = torch.tensor([[np.inf], [-np.inf]]).repeat(1, COMPONENT_FEATURES + FLEET_FEATURES)
        self.register_buffer("input_range", unseen)
        policy.start_small(self.gate, self.heads, self.value)
        with torch.no_grad():
            self.heads.bias[HOLD] = 1.0  # most days need no work

    def attach(self, env: VecEnv) -> None:
        """Read the scenarios, which say how to decode an observation and what things cost."""
        if not env.has_attr("scenario"):
            raise InputError("FleetPolicy needs a mendgym environment; use LstmPolicy for others")
        scenarios = scenarios_of(env)
        if normaliser(env):
            raise InputError(
                "FleetPolicy decodes the raw observations and scales them itself, so they must "
                "not be normalised. Pass norm_obs=False to VecNormalize, or use LstmPolicy."
            )
        seen, actions = spaces_of(scenarios[0])
        if env.observation_space.shape != seen.shape or env.action_space != actions:
            raise InputError(_WRAPPED)
        self.scenarios = scenarios

    def check_observations(self, env: VecEnv, observations: np.ndarray) -> None:
        """A wrapper may blur or hide the estimates. All else must be as the simulator shows it."""
        if (own := own_observations(env)) is not None:
            n = self.scenarios[0].n_components
            if not np.allclose(unmeasured(observations, n), unmeasured(own, n), equal_nan=True):
                raise InputError(_WRAPPED)

    @contextmanager
    def attached_to(self, env: VecEnv) -> Iterator[None]:
        """`attach`, for a while."""
        scenarios = self.scenarios
        self.attach(env)
        try:
            yield
        finally:
            self.scenarios = scenarios

    def batch_of(self, observation: Any) -> tuple[np.ndarray, int, bool]:
        """A batch of any fleet size. The reader checks it against its scenario."""
        batch = np.atleast_2d(observation)
        return batch, len(batch), np.ndim(observation) > 1

    def reader(self, n_envs: int) -> FleetReader:
        """A reader for the attached scenarios."""
        return FleetReader(self.scenarios, n_envs, self.settings["lookahead"])

    def blank_memory(self, n_envs: int) -> Tensor:
        """Zeros, for each component."""
        shape = (n_envs, self.scenarios[0].n_components, 2, self.lstm.hidden_size)
        return torch.zeros(shape, device=self.device)

    def recall(
        self, inputs: tuple[Tensor, ...], memory: Tensor, sequences: Sequences | None
    ) -> tuple[tuple[Tensor, ...], Tensor]:
        """Each component in the light of its past and of the fleet, and the fleet itself."""
        components, fleet, guess = inputs  # (M, N, F), (M, G), (M, N)
        remembered, memory = run_lstm(self.lstm, components, memory, sequences)
        # In place only on flat tensors: on a view, autograd would copy the whole of it.
        flat, (m, n) = self.encoder(components.flatten(0, 1)).relu_(), guess.shape
        encoded = flat.view(m, n, flat.shape[1])
        # The root mean square stands in for a maximum, at a fraction of its cost.
        # Unlike mean(), a sum has no division at full size in its backward pass.
        pools = [encoded.sum(1) / n, ((encoded * encoded).sum(1) / n + 1e-4).sqrt(), fleet]
        summary = self.pooled(torch.cat(pools, dim=1)).relu_()
        context, whole = self.context(torch.cat([summary, fleet], dim=1)).chunk(2, dim=1)
        present, past = self.mixer.weight.T.tensor_split([flat.shape[1]])
        mixed = (flat @ present).addmm_(remembered.flatten(0, 1), past).view_as(encoded)
        return ((mixed + context[:, None]).relu_(), whole.relu(), guess), memory

    def decide(self, recalled: tuple[Tensor, ...], noise: Tensor | None) -> tuple[Tensor, Tensor]:
        """Logits (M, 1 + N, 3) and values (M, N)."""
        mixed, whole, guess = recalled
        values = guess + _VALUE_SCALE * self.value(mixed)[..., 0]
        if noise is not None:
            for_components, for_gate = noise.chunk(2, dim=1)
            mixed, whole = mixed * for_components[:, None], whole * for_gate
        return torch.cat([self.gate(whole)[:, None], self.heads(mixed)], dim=1), values

    def note(self, readings: Sequence[Reading]) -> None:
        """Widen the range of each input."""
        for components, fleet, _ in (reading.inputs for reading in readings if len(reading.rows)):
            parts = (torch.as_tensor(components).flatten(0, 1), torch.as_tensor(fleet))
            low, high = self.input_range
            torch.minimum(low, torch.cat([p.amin(0) for p in parts]).to(low), out=low)
            torch.maximum(high, torch.cat([p.amax(0) for p in parts]).to(high), out=high)

    def novelty(self, reading: Reading) -> np.ndarray:
        """The inputs' summed excess over their ranges. The gate takes its components' mean."""
        ranges = np.split(self.input_range.cpu().numpy(), [COMPONENT_FEATURES], axis=1)
        components, fleet = (
            np.maximum(0, np.maximum(low - inputs, inputs - high)).sum(axis=-1)
            for inputs, (low, high) in zip(reading.inputs[:2], ranges, strict=True)
        )
        return np.column_stack([components.mean(axis=1), components]) + fleet[:, None]

    def passes(self, recalled: tuple[Tensor, ...], noise: Tensor) -> Tensor:
        """Dropout comes just before the heads, so T masks are T sets of their weights."""
        (mixed, whole, _), (for_components, for_gate) = recalled, noise.chunk(2, 1)
        gate = policy.under_dropout(self.gate, whole[:, None], for_gate)
        return torch.cat([gate, policy.under_dropout(self.heads, mixed, for_components)], dim=2)

    def gate_and_requests(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Head 0 is the gate."""
        return probabilities[..., 0, 1], probabilities[..., 1:, :]

    def likeliest(self, probabilities: np.ndarray) -> np.ndarray:
        """Serve a component if that is likelier than not, by its likelier action."""
        choices = np.ones(probabilities.shape[:2], np.int64)
        choices[:, 1:] = likeliest_actions(gated(*self.gate_and_requests(probabilities)))
        return choices

    def blame(
        self, inputs: policy.Arrays, advantages: np.ndarray, choices: np.ndarray, masks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gate answers for the fleet; a component for itself and a share of the others.

        Up to `team_size` components this is the exact policy gradient. Beyond, the others'
        noise would drown a component's own signal.
        """
        n = advantages.shape[1]
        team = advantages.sum(axis=1, keepdims=True)
        shared = min(1.0, self.settings["team_size"] / n) ** 2
        blamed = np.hstack([team, (1 - shared) * advantages + shared * team])
        weights = (masks.sum(axis=2) > 1).astype(np.float32)
        weights[:, 1:] *= choices[:, :1]
        for group in (np.s_[:, :1], np.s_[:, 1:]):
            weights[group] *= len(weights) / max(1.0, weights[group].sum())
            if self.normalises_advantages:
                spread = np.sqrt((weights[group] * blamed[group] ** 2).sum() / len(weights))
                blamed[group] /= spread + 1e-8
        return blamed, weights
