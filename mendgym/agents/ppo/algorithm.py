"""PPO with action masks, memory and dropout, as a Stable-Baselines3 algorithm."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
import torch
from stable_baselines3.common import utils
from stable_baselines3.common.base_class import maybe_make_env
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from mendgym.agents.ppo import archive, arguments, building, saving
from mendgym.agents.ppo.actor import Actor, sample, think
from mendgym.agents.ppo.collecting import Episodes, collect
from mendgym.agents.ppo.policy import DIVERGED, RecurrentPolicy, masked_log_softmax
from mendgym.agents.ppo.predicting import Predictor
from mendgym.agents.ppo.rollout import Minibatch, NoBuffer, Rollout
from mendgym.agents.ppo.wrapping import NOT_NORMALISED, mask_source, normaliser
from mendgym.errors import InputError, warn

__all__ = ["MaskableRecurrentPPO", "mask_source"]


class MaskableRecurrentPPO(OnPolicyAlgorithm):
    """PPO for discrete actions, in place of `PPO`, `RecurrentPPO` or `MaskablePPO`.

    `policy` is any policy of those three, "LstmPolicy", "PaperPolicy", or for mendgym's
    environments "FleetPolicy". The other arguments are those of SB3's PPO. A minibatch holds
    unbroken stretches of steps. Each environment keeps one dropout mask for a rollout and the
    update replays it, so the ratio is 1 until the weights move. An environment without
    `action_masks()` has every action legal. Where the value loss is above 1, it is divided by its
    size at the start of the update, so that large rewards do not drown the policy's gradient.

    A subclass of a stock policy may change its layers, but not methods such as `forward`. The stock
    policies keep the stock names, so `set_parameters` takes a stock model's weights. A callback
    finds the `returns` and `values` in `model.rollout`. The outermost wrapper with `action_masks`
    decides. "FleetPolicy" decodes the raw observation, so it refuses a wrapper that does more than
    blur or hide the estimates: use `VecNormalize(env, norm_obs=False)` with it.
    """

    policy_aliases: ClassVar[dict[str, Any]] = building.POLICIES
    policy: RecurrentPolicy  # type: ignore[assignment]
    rollout: Rollout

    def __init__(
        self,
        policy: str | type[RecurrentPolicy],
        env: GymEnv | str,
        learning_rate: float | Schedule = 1e-3,
        n_steps: int = 128,
        batch_size: int | None = 512,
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
        *,
        clip_range_vf: float | Schedule | None = None,
        normalize_advantage: bool = True,
        target_kl: float | None = None,
        use_sde: bool = False,
        sde_sample_freq: int = -1,
        rollout_buffer_class: type | None = None,
        rollout_buffer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        arguments.refuse_unusable(use_sde, rollout_buffer_class, rollout_buffer_kwargs)
        count, number, schedule = arguments.count, arguments.number, arguments.schedule
        named = self.policy_aliases.get(policy, policy) if isinstance(policy, str) else policy
        super().__init__(
            building.network_class(named),  # type: ignore[arg-type]
            arguments.usable_env(env),
            schedule("learning_rate", learning_rate),
            count("n_steps", n_steps),
            number("gamma", gamma, most=1),
            number("gae_lambda", gae_lambda, most=1),
            number("ent_coef", ent_coef, least=-math.inf),
            number("vf_coef", vf_coef),
            number("max_grad_norm", max_grad_norm),
            use_sde=False,
            sde_sample_freq=sde_sample_freq,
            stats_window_size=count("stats_window_size", stats_window_size),
            tensorboard_log=tensorboard_log,
            policy_kwargs=dict(policy_kwargs or {}),
            verbose=verbose,
            seed=None if seed is None else count("seed", seed, least=0),
            device=device,
            _init_setup_model=False,
        )
        self.batch_size = None if batch_size is None else count("batch_size", batch_size)
        self.n_epochs = count("n_epochs", n_epochs)
        self.clip_range = schedule("clip_range", clip_range)
        self.clip_range_vf = (
            None if clip_range_vf is None else schedule("clip_range_vf", clip_range_vf)
        )
        if self.clip_range_vf == 0:
            raise InputError("clip_range_vf: must be above 0; pass None for no clipping")
        self.target_kl = None if target_kl is None else number("target_kl", target_kl)
        self.normalize_advantage, self.use_masking = bool(normalize_advantage), True
        self.trained_with_masks = self.trained_normalised = False
        self.rollout_buffer = NoBuffer()  # type: ignore[assignment]
        self.episodes: Episodes | None = None
        self.predictor = Predictor(self)
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        arguments.check_spaces(self.observation_space, self.action_space)
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(self.generator.integers(2**63)))
            self.policy = building.build(
                self.policy_class, self.observation_space, self.action_space, self.policy_kwargs
            )
        self.policy.to(self.device)
        rate = arguments.value_at("learning_rate", self.lr_schedule, 1.0)
        self.policy.optimizer = building.optimiser(self.policy, rate, self.policy_kwargs)
        if self.env is not None:
            self.policy.attach(self.env)
        else:
            self.n_envs = getattr(self, "n_envs", 1)

    def set_random_seed(self, seed: int | None = None) -> None:
        """Seed this model and its environment. Global generators are left alone."""
        self.generator = np.random.default_rng(seed)
        if seed is not None:
            self.action_space.seed(int(seed))
            if self.env is not None:
                self.env.seed(int(seed))

    def set_env(self, env: GymEnv, force_reset: bool = True) -> None:
        """Go on in another environment. With `FleetPolicy` it may have another fleet size."""
        env = self._wrap_env(maybe_make_env(arguments.usable_env(env), self.verbose), self.verbose)
        if self.policy.any_size:
            self.policy.attach(env)
            self.observation_space = self.policy.observation_space = env.observation_space
            self.action_space = self.policy.action_space = env.action_space
        else:
            utils.check_for_correct_spaces(env, self.observation_space, self.action_space)
            self.policy.attach(env)
        if self.trained_normalised and not normaliser(env):
            warn(NOT_NORMALISED)
        if force_reset or env is not self.env:
            self.restart_episodes()
        self.n_envs = env.num_envs
        super().set_env(env, force_reset)

    def restart_episodes(self) -> None:
        """Start new episodes at the next step of training, as after others used the environment."""
        self.episodes = self._last_obs = None

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "MaskableRecurrentPPO",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
        *,
        use_masking: bool = True,
    ) -> Self:
        """Train for at least this many environment steps."""
        if self.env is None:
            raise InputError("env: the model has none; pass one to load, or call set_env")
        if reset_num_timesteps or self._last_obs is None or use_masking != self.use_masking:
            self.restart_episodes()
        self.use_masking = use_masking
        logging = (log_interval, tb_log_name)
        try:
            with self.predictor.serving(callback):
                return super().learn(
                    total_timesteps, callback, *logging, reset_num_timesteps, progress_bar
                )
        except BaseException:  # such as Ctrl-C between a step and its reading
            self.restart_episodes()
            raise

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        # The last rollout may overshoot, and a linear learning rate would then be negative.
        self._current_progress_remaining = max(0.0, 1 - num_timesteps / total_timesteps)

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        """Play `n_rollout_steps` in every environment, into `self.rollout`."""
        callback.update_locals({"rollout_buffer": self.rollout_buffer})
        callback.on_rollout_start()
        self.policy.set_training_mode(False)
        if not collect(self, callback, n_rollout_steps):
            return False
        callback.on_rollout_end()
        return True

    def minibatch_count(self, steps: int) -> int:
        """Into how many minibatches an epoch splits a rollout of this many steps in all."""
        return max(1, round(steps / (self.batch_size or steps)))

    def train(self) -> None:
        """Update on the last rollout."""
        steps = len(self.rollout.memory) * len(self.rollout.readings)
        self.train_on([(self.rollout, self.minibatch_count(steps))])

    def train_on(self, rollouts: list[tuple[Rollout, int]]) -> None:
        """Update on these rollouts of the present policy, each in so many minibatches."""
        policy, remaining = self.policy, self._current_progress_remaining
        if not (rollouts := [own for own in rollouts if len(own[0].returns)]):
            return
        arguments.value_at("learning_rate", self.lr_schedule, remaining)
        self._update_learning_rate(policy.optimizer)
        clips = {
            name: arguments.value_at(name, getattr(self, name), remaining)
            for name in ("clip_range", "clip_range_vf")
            if getattr(self, name) is not None
        }
        policy.normalises_advantages = self.normalize_advantage
        minibatches: list[Minibatch] = []
        for rollout, count in rollouts:
            minibatches += rollout.minibatches(policy, count, self.generator)
        figures: dict[str, list[float]] = defaultdict(list)
        policy.set_training_mode(True)
        for _ in range(self.n_epochs):
            self._n_updates += 1
            order = self.generator.permutation(len(minibatches))
            if not all(self._update(minibatches[index], clips, figures) for index in order):
                break
        policy.set_training_mode(False)
        self.logger.record("train/first_ratio_error", figures.pop("ratio_error")[0])
        for name, values in (figures | clips).items():
            self.logger.record(f"train/{name}", np.mean(values))
        fit = utils.explained_variance(rollout.values.ravel(), rollout.returns.ravel())
        self.logger.record("train/explained_variance", fit)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")

    def _update(
        self, batch: Minibatch, clips: dict[str, float], figures: dict[str, list[float]]
    ) -> bool:
        """One step of the optimiser. Returns False once the policy has moved past `target_kl`."""
        loss, parts = self._loss(batch, **clips)
        for name, value in parts.items():
            figures[name].append(value.item())
        if self.target_kl is not None and figures["approx_kl"][-1] > 1.5 * self.target_kl:
            return False
        self.policy.optimizer.zero_grad()
        loss.backward()
        norm = torch.nn.utils.clip_grad_norm_(
            self.policy.parameters(), self.max_grad_norm, foreach=True
        )
        if not math.isfinite(norm.item()):  # before the step, which would ruin the weights
            raise InputError(DIVERGED)
        self.policy.optimizer.step()
        return True

    def _loss(
        self, batch: Minibatch, clip_range: float, clip_range_vf: float | None = None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        policy = self.policy
        recalled, _ = policy.recall(batch.inputs, batch.memory, batch.sequences)
        logits, values = policy.decide(recalled, batch.noise)
        log_probabilities = masked_log_softmax(logits, batch.masks)  # (M, H, A)
        chosen = policy.grouped(log_probabilities.gather(2, batch.choices)[..., 0])  # (M, G)
        weights = by_choice = odds = batch.weights / len(chosen)
        if batch.advantages.dim() == 3:  # the same objective, as a mean over each head's choices
            change = log_probabilities - batch.old_log_probabilities
            log_ratio = change.clamp(max=20) * batch.masks
            by_choice = weights[..., None]
            odds = by_choice * batch.old_log_probabilities.exp()
        else:
            log_ratio = chosen - batch.old_log_probabilities
        ratio = log_ratio.exp()
        clipped = ratio.clamp(1 - clip_range, 1 + clip_range)
        gain = (torch.min(ratio * batch.advantages, clipped * batch.advantages) * by_choice).sum()
        by_head = (log_probabilities.exp() * log_probabilities).sum(2)
        entropy = -(policy.grouped(by_head) * weights).sum()
        if clip_range_vf is not None:
            change = (values - batch.old_values).clamp(-clip_range_vf, clip_range_vf)
            values = batch.old_values + change
        value_loss = policy.value_loss(values, batch.returns)
        loss = -gain - self.ent_coef * entropy + self.vf_coef * value_loss / batch.value_scale
        side = policy.side_loss(recalled)
        loss, own = (loss, {}) if side is None else (loss + side, {"prediction_loss": side})
        with torch.no_grad():
            return loss, own | {
                "loss": loss,
                "policy_gradient_loss": -gain,
                "value_loss": value_loss,
                "entropy_loss": -entropy,
                "approx_kl": ((ratio - 1 - log_ratio) * odds).sum(),
                "clip_fraction": ((ratio != clipped) * odds).sum() / weights.sum(),
                "ratio_error": (ratio - 1).abs().max(),
            }

    def predict(  # type: ignore[override]
        self,
        observation: np.ndarray | dict[str, np.ndarray],
        state: Actor | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Actor | None]:
        """The action, and the state to pass with the next observation. Dropout is off."""
        return self.predictor.predict(
            observation, state, episode_start, deterministic, action_masks
        )

    def choose(
        self,
        actor: Actor,
        batch: Any,
        masks: np.ndarray | None,
        starts: np.ndarray,
        deterministic: bool,
    ) -> np.ndarray:
        """`predict` for a batch, advancing the actor's memory in place."""
        if self.policy.training:
            self.policy.set_training_mode(False)
        reading = actor.read(batch, masks, starts)
        log_probabilities = think(actor, reading, None).log_probabilities
        if deterministic:
            choices = self.policy.likeliest(np.exp(log_probabilities))
        else:
            choices = sample(log_probabilities, self.generator)
        return actor.reader.actions(reading, choices)

    def save(
        self,
        path: archive.Place,
        exclude: Iterable[str] | None = None,
        include: Iterable[str] | None = None,
    ) -> None:
        """Write JSON and safetensors to the folder `path`, and the same to `path`.zip.

        A name that ends in .zip, or an open file, gets only the archive.
        """
        saving.save(self, path, list(exclude or ()), list(include or ()))

    @classmethod
    def load(
        cls,
        path: archive.Place,
        env: GymEnv | None = None,
        device: torch.device | str = "cpu",
        custom_objects: dict[str, Any] | None = None,
        print_system_info: bool = False,
        force_reset: bool = True,
        **changes: Any,
    ) -> Self:
        """Open what `save` wrote. `changes` and `custom_objects` replace constructor arguments.

        Episodes are not saved, so training starts new ones whatever `force_reset` says.
        """
        if print_system_info:
            utils.get_system_info()
        model = saving.load(cls, path, device, (custom_objects or {}) | changes)
        if env is not None:
            model.set_env(env, force_reset)
            if changes.get("seed") is not None:
                model.set_random_seed(model.seed)
        return model

    def set_parameters(
        self, load_path_or_dict: Any, exact_match: bool = True, device: torch.device | str = "auto"
    ) -> None:
        """Take the weights and the optimiser's state from a save, or from `get_parameters()`."""
        if not isinstance(load_path_or_dict, dict):
            arrays = archive.read(load_path_or_dict, saving.FORMAT_VERSION).arrays
            saving.set_parameters(self, arrays, str(load_path_or_dict), exact_match)
            return
        if weights := load_path_or_dict.get("policy"):
            saving.check_fit(self.policy, weights, "set_parameters", exact_match)
        # Copied, or two optimisers would update one state.
        super().set_parameters(copy.deepcopy(load_path_or_dict), exact_match, device)
