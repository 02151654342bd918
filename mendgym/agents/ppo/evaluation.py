"""Evaluation that carries both masks and memory, which sb3-contrib's does not."""

from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback, EventCallback
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.vec_env import sync_envs_normalization

from mendgym.agents.ppo.actor import Actor
from mendgym.agents.ppo.algorithm import MaskableRecurrentPPO, mask_source


def evaluate_policy(
    model: MaskableRecurrentPPO, env: GymEnv, n_eval_episodes: int = 10, deterministic: bool = True
) -> dict[str, np.ndarray]:
    """Each episode's `return` and `length`, and `cost` and `success` where they are reported."""
    vec_env = BaseAlgorithm._wrap_env(env)
    n_envs, masks_of = vec_env.num_envs, mask_source(vec_env)
    # A quota an environment, or short episodes would be counted too often.
    wanted = (n_eval_episodes + np.arange(n_envs)) // n_envs
    with model.policy.attached_to(vec_env):
        actor = Actor(model.policy, n_envs)
    observations, dones = vec_env.reset(), np.ones(n_envs, bool)
    returns, lengths = np.zeros(n_envs), np.zeros(n_envs, int)
    episodes: list[dict[str, Any]] = []
    while wanted.any():
        actions = model.choose(actor, observations, masks_of(), dones, deterministic)
        observations, rewards, dones, infos = vec_env.step(actions)
        returns += rewards
        lengths += 1
        for row in np.flatnonzero(dones & (wanted > 0)):
            report = infos[row].get("episode", {})
            episodes.append(
                {
                    "return": report.get("r", returns[row]),
                    "length": lengths[row],
                    "cost": report.get("cost", infos[row].get("totals", {}).get("cost")),
                    "success": infos[row].get("is_success"),
                }
            )
            wanted[row] -= 1
        returns[dones], lengths[dones] = 0, 0
    columns = {
        name: [e[name] for e in episodes] for name in ("return", "length", "cost", "success")
    }
    return {name: np.array(values) for name, values in columns.items() if None not in values}


class MaskableRecurrentEvalCallback(EventCallback):
    """Evaluates every `eval_freq` calls, and keeps the best model. Arguments as in SB3's."""

    model: MaskableRecurrentPPO

    def __init__(
        self,
        eval_env: GymEnv,
        callback_on_new_best: BaseCallback | None = None,
        n_eval_episodes: int = 10,
        eval_freq: int = 10_000,
        best_model_save_path: str | Path | None = None,
        deterministic: bool = True,
    ) -> None:
        super().__init__(callback_on_new_best)
        self.eval_env = BaseAlgorithm._wrap_env(eval_env)
        self.n_eval_episodes, self.eval_freq = n_eval_episodes, eval_freq
        self.best_model_save_path, self.deterministic = best_model_save_path, deterministic
        self.best_mean_reward = self.last_mean_reward = -np.inf

    def _on_step(self) -> bool:
        if self.eval_freq <= 0 or self.n_calls % self.eval_freq:
            return True
        if self.model.get_vec_normalize_env() is not None:
            sync_envs_normalization(self.training_env, self.eval_env)
        results = evaluate_policy(
            self.model, self.eval_env, self.n_eval_episodes, self.deterministic
        )
        tags = {"return": "mean_reward", "length": "mean_ep_length", "cost": "mean_cost"}
        for name, values in results.items():
            self.logger.record(f"eval/{tags.get(name, 'success_rate')}", float(values.mean()))
        self.logger.dump(self.num_timesteps)
        self.last_mean_reward = float(results["return"].mean())
        if self.last_mean_reward <= self.best_mean_reward:
            return True
        self.best_mean_reward = self.last_mean_reward
        if self.best_model_save_path is not None:
            self.model.save(Path(self.best_model_save_path) / "best_model")
        return self._on_event()
