"""PPO with action masks, memory and dropout, as a Stable-Baselines3 algorithm."""

from collections import defaultdict
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule
from stable_baselines3.common.utils import (
    FloatSchedule,
    explained_variance,
    is_vectorized_observation,
)
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from mendgym.agents.ppo import saving
from mendgym.agents.ppo.actor import Actor, Output, sample
from mendgym.agents.ppo.flat_policies import LstmPolicy, PaperPolicy
from mendgym.agents.ppo.fleet_policy import FleetPolicy
from mendgym.agents.ppo.policy import Reading, RecurrentPolicy, masked_log_softmax
from mendgym.agents.ppo.rollout import Minibatch, Rollout
from mendgym.envs.sb3 import MaintenanceVecEnv
from mendgym.errors import InputError


class MaskableRecurrentPPO(OnPolicyAlgorithm):
    """PPO for `Discrete` and `MultiDiscrete` environments that have `action_masks()`.

    `policy` is "LstmPolicy" or "PaperPolicy" for any environment, or "FleetPolicy" for mendgym's.
    The other arguments are those of SB3's PPO. A minibatch holds the whole rollouts of
    `batch_size / n_steps` environments. Each environment keeps one dropout mask for a rollout and
    the update replays it, so the ratio is 1 until the weights move. An environment without
    `action_masks` has every action legal. A value loss above 1 is scaled down to 1, so that large
    rewards do not drown the policy's gradient.
    """

    policy_aliases: ClassVar[dict[str, Any]] = {
        policy.__name__: policy for policy in (LstmPolicy, PaperPolicy, FleetPolicy)
    }
    policy: RecurrentPolicy  # type: ignore[assignment]

    def __init__(
        self,
        policy: str | type[RecurrentPolicy],
        env: GymEnv | str,
        learning_rate: float | Schedule = 1e-3,
        n_steps: int = 128,
        batch_size: int = 512,
        n_epochs: int = 4,
        gamma: float = 0.99,
        gae_lambda: float = 0.95,
        clip_range: float | Schedule = 0.2,
        ent_coef: float = 0.01,
        vf_coef: float = 0.5,
        max_grad_norm: float = 0.5,
        stats_window_size: int = 100,
        tensorboard_log: str | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "cpu",
        _init_setup_model: bool = True,
    ) -> None:
        for name, count in {
            "n_steps": n_steps,
            "batch_size": batch_size,
            "n_epochs": n_epochs,
        }.items():
            if count < 1:
                raise InputError(f"{name}: must be at least 1, got {count}")
        super().__init__(
            policy,  # type: ignore[arg-type]
            env,
            learning_rate,
            n_steps,
            gamma,
            gae_lambda,
            ent_coef,
            vf_coef,
            max_grad_norm,
            use_sde=False,
            sde_sample_freq=-1,
            stats_window_size=stats_window_size,
            tensorboard_log=tensorboard_log,
            policy_kwargs=policy_kwargs,
            verbose=verbose,
            seed=seed,
            device=device,
            _init_setup_model=False,
            supported_action_spaces=(spaces.Discrete, spaces.MultiDiscrete),
        )
        self.batch_size, self.n_epochs, self.clip_range = batch_size, n_epochs, clip_range
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(self.generator.integers(2**63)))
            policy: Any = self.policy_class
            self.policy = policy(self.observation_space, self.action_space, **self.policy_kwargs)
        self.policy.to(self.device)
        self.policy.optimizer = torch.optim.Adam(
            self.policy.parameters(), self.lr_schedule(1), eps=1e-5, fused=True
        )
        if self.env is not None:
            self.policy.attach(self.env)
        self._pending: tuple[Actor, Reading] | None = None

    def set_random_seed(self, seed: int | None = None) -> None:
        """Seed this model and its environment. Global generators are left alone."""
        self.generator = np.random.default_rng(seed)
        if seed is not None and self.env is not None:
            self.env.seed(seed)

    def set_env(self, env: GymEnv, force_reset: bool = True) -> None:
        """Go on in another environment. With `FleetPolicy` it may have another fleet size."""
        env = self._wrap_env(env, self.verbose)
        self.policy.attach(env)
        self.n_envs = env.num_envs
        if isinstance(self.policy, FleetPolicy):
            self.observation_space = self.policy.observation_space = env.observation_space
            self.action_space = self.policy.action_space = env.action_space
        super().set_env(env, force_reset)

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "MaskableRecurrentPPO",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Train for at least this many environment steps."""
        if reset_num_timesteps or self._last_obs is None:
            self._pending = None
        self.rollout_buffer = None  # type: ignore[assignment]
        return super().learn(
            total_timesteps, callback, log_interval, tb_log_name, reset_num_timesteps, progress_bar
        )

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        """Play `n_rollout_steps` in every environment, into `self.rollout`."""
        callback.on_rollout_start()
        masks_of = mask_source(env)
        if self._pending is None:
            actor = Actor(self.policy, env.num_envs)
            self._pending = (
                actor,
                actor.read(self._last_obs, masks_of(), np.ones(env.num_envs, bool)),
            )
        actor, reading = self._pending
        noise = self.policy.draw_noise(env.num_envs, self.generator)
        self.rollout = Rollout(actor.memory.clone(), noise)
        for _ in range(n_rollout_steps):
            output = _think(actor, reading, noise)
            choices = sample(output.log_probabilities, self.generator)
            actions = actor.reader.actions(reading, choices)
            new_obs, rewards, dones, infos = env.step(actions)
            self.num_timesteps += env.num_envs
            credit = actor.reader.credit(env, rewards).astype(np.float32)
            if dones.any():
                self._update_info_buffer(
                    [infos[row] for row in np.flatnonzero(dones)], dones[dones]
                )
                credit += self.gamma * _value_past_time_limit(actor, new_obs, dones, infos, noise)
            self.rollout.add(reading, output, choices, credit, dones.copy())
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
            reading = actor.read(new_obs, masks_of(), dones)
            self._pending = actor, reading
            callback.update_locals(locals())
            if not callback.on_step():
                return False
        next_values = _think(actor.copy(), reading, noise).values
        self.rollout.finish(reading.rows, next_values, self.gamma, self.gae_lambda)
        self.policy.note(self.rollout.readings)
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update on the last rollout."""
        if not len(self.rollout.returns):
            return
        optimizer = self.policy.optimizer
        self._update_learning_rate(optimizer)
        clip_range = FloatSchedule(self.clip_range)(self._current_progress_remaining)
        count = int(np.clip(round(self.n_envs * self.n_steps / self.batch_size), 1, self.n_envs))
        minibatches = list(self.rollout.minibatches(self.policy, count, self.generator))
        figures = defaultdict(list)
        for _ in range(self.n_epochs):
            for index in self.generator.permutation(len(minibatches)):
                loss, parts = self._loss(minibatches[index], clip_range)
                optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(
                    self.policy.parameters(), self.max_grad_norm, foreach=True
                )
                optimizer.step()
                for name, value in parts.items():
                    figures[name].append(value.item())
        self._n_updates += self.n_epochs
        self.logger.record("train/first_ratio_error", figures.pop("ratio_error")[0])
        for name, values in figures.items():
            self.logger.record(f"train/{name}", np.mean(values))
        fit = explained_variance(self.rollout.values.ravel(), self.rollout.returns.ravel())
        self.logger.record("train/explained_variance", fit)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")

    def _loss(self, batch: Minibatch, clip_range: float) -> tuple[Tensor, dict[str, Tensor]]:
        policy = self.policy
        recalled, _ = policy.recall(batch.inputs, batch.memory, batch.sequences)
        logits, values = policy.decide(recalled, batch.noise)
        log_probabilities = masked_log_softmax(logits, batch.masks)  # (M, H, A)
        chosen = policy.grouped(log_probabilities.gather(2, batch.choices)[..., 0])  # (M, G)
        log_ratio = chosen - batch.old_log_probabilities
        ratio = log_ratio.exp()
        clipped = ratio.clamp(1 - clip_range, 1 + clip_range)
        weights = batch.weights / len(ratio)
        gain = (torch.min(ratio * batch.advantages, clipped * batch.advantages) * weights).sum()
        entropy = -(
            policy.grouped((log_probabilities.exp() * log_probabilities).sum(2)) * weights
        ).sum()
        value_loss = torch.nn.functional.mse_loss(values, batch.returns)
        loss = (
            -gain - self.ent_coef * entropy + self.vf_coef * value_loss / self.rollout.value_scale
        )
        with torch.no_grad():
            return loss, {
                "policy_gradient_loss": -gain,
                "value_loss": value_loss,
                "entropy_loss": -entropy,
                "approx_kl": ((ratio - 1 - log_ratio) * weights).sum(),
                "clip_fraction": ((ratio != clipped) * weights).sum() / weights.sum(),
                "ratio_error": (ratio - 1).abs().max(),
            }

    def predict(  # type: ignore[override]
        self,
        observation: np.ndarray | dict[str, np.ndarray],
        state: Actor | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Actor]:
        """The action, and the state to pass with the next observation. Dropout is off."""
        space: Any = self.observation_space
        if isinstance(observation, dict):
            batched = all(
                is_vectorized_observation(np.asarray(observation[k]), space[k]) for k in space
            )
            batch: Any = {k: np.reshape(observation[k], (-1, *space[k].shape)) for k in space}
            n_envs = len(next(iter(batch.values())))
        else:
            batched = is_vectorized_observation(np.asarray(observation), space)
            batch = np.reshape(observation, (-1, *space.shape))
            n_envs = len(batch)
        starts = np.full(n_envs, state is None)
        if episode_start is not None:
            starts |= np.ravel(episode_start).astype(bool)
        actor = Actor(self.policy, n_envs) if state is None else state.copy()
        masks = None if action_masks is None else np.asarray(action_masks)
        actions = self.choose(actor, batch, masks, starts, deterministic)
        return actions if batched else actions[0], actor

    def choose(
        self,
        actor: Actor,
        batch: Any,
        masks: np.ndarray | None,
        starts: np.ndarray,
        deterministic: bool,
    ) -> np.ndarray:
        """`predict` for a batch, advancing the actor's memory in place."""
        reading = actor.read(batch, masks, starts)
        log_probabilities = _think(actor, reading, None).log_probabilities
        if deterministic:
            choices = self.policy.likeliest(np.exp(log_probabilities))
        else:
            choices = sample(log_probabilities, self.generator)
        return actor.reader.actions(reading, choices)

    def save(self, path: str | Path) -> None:  # type: ignore[override]
        """Write a folder of JSON and safetensors. A schedule is saved as its present value."""
        saving.save(self, path)

    @classmethod
    def load(  # type: ignore[override]
        cls,
        path: str | Path,
        env: GymEnv | None = None,
        device: torch.device | str = "cpu",
        **changes: Any,
    ) -> Self:
        """Open what `save` wrote. `changes` are constructor arguments; a custom `policy` is one."""
        return saving.load(cls, path, env, device, changes)


def mask_source(env: VecEnv) -> Any:
    """A function that gives the environments' present masks, or None if they have none."""
    if isinstance(env.unwrapped, MaintenanceVecEnv):
        return env.unwrapped.action_masks
    if env.has_attr("action_masks"):
        return lambda: np.stack(env.env_method("action_masks"))
    return lambda: None


def _think(actor: Actor, reading: Reading, noise: Tensor | None) -> Output:
    own_noise = None if noise is None else noise[reading.rows]
    return actor.decide(actor.recall(reading), reading.masks, own_noise)


def _value_past_time_limit(
    actor: Actor, new_obs: Any, dones: np.ndarray, infos: list[dict[str, Any]], noise: Tensor | None
) -> np.ndarray | float:
    """The value of the state in which a time limit cut an episode short; 0 for the others."""
    cut = [row for row in np.flatnonzero(dones) if infos[row].get("TimeLimit.truncated")]
    if not cut:
        return 0.0
    parts = new_obs if isinstance(new_obs, dict) else {None: new_obs}
    last = {key: part.copy() for key, part in parts.items()}
    for row in cut:
        terminal = infos[row]["terminal_observation"]
        for key, part in last.items():
            part[row] = terminal if key is None else terminal[key]
    twin = actor.copy()
    reading = twin.read(last.get(None, last), None, np.zeros_like(dones))
    decided = _think(twin, reading, noise).values
    values = np.zeros((len(dones), decided.shape[1]), np.float32)
    values[reading.rows] = decided * np.isin(reading.rows, cut)[:, None]
    return values
