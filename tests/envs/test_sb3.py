"""Stock Stable-Baselines3 agents on the environments, and the native `VecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import env_util
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor

from mendgym.envs.catalogue import PRESETS
from mendgym.envs.sb3 import make_vec_env
from mendgym.envs.wrappers import TernaryAction

BRIEF = {"n_steps": 64, "batch_size": 64, "n_epochs": 1, "seed": 0, "device": "cpu"}


class Watch(BaseCallback):
    """Counts the work that was asked for, and that which a mask forbade."""

    asked = forbidden = 0

    def _on_step(self):
        actions, masks = self.locals["actions"], self.locals["action_masks"]
        legal = np.take_along_axis(masks.reshape(*actions.shape, 3), actions[..., None], -1)
        self.asked += np.count_nonzero(actions)
        self.forbidden += np.count_nonzero(~legal)
        return True


def trains(model, callback=None):
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
    model.learn(128, callback)
    after = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    return after.isfinite().all() and not after.equal(before) and len(model.ep_info_buffer) > 0


@pytest.mark.parametrize("env_id", PRESETS)
def test_the_native_vec_env_agrees_with_sb3s_own(env_id):
    native = make_vec_env(env_id, 3, seed=4)
    looped = env_util.make_vec_env(lambda: gym.make(env_id), 3, seed=4)
    np.testing.assert_array_equal(native.reset(), looped.reset())
    endings = 0
    for actions in np.random.default_rng(0).integers(0, 3, (125, 3, 4)):
        np.testing.assert_array_equal(get_action_masks(native), get_action_masks(looped))
        (*ours, infos), (*theirs, expected) = native.step(actions), looped.step(actions)
        np.testing.assert_equal(ours, theirs)
        for row in np.flatnonzero(ours[2]):
            for name in ("terminal_observation", "is_success", "TimeLimit.truncated", "cost"):
                np.testing.assert_array_equal(infos[row][name], expected[row][name])
            for name in "rl":
                assert infos[row]["episode"][name] == pytest.approx(expected[row]["episode"][name])
            endings += 1
    assert endings >= 6


def test_component_rewards_outlast_the_restart():
    envs = make_vec_env(n_envs=20, seed=0, horizon=4, life=(2, 4))
    envs.reset()
    for actions in np.random.default_rng(0).integers(0, 3, (9, 20, 4)):
        rewards = envs.step(actions)[1]
        np.testing.assert_allclose(envs.component_rewards().sum(axis=1), rewards)


@pytest.mark.parametrize("env_id", PRESETS)
def test_stock_maskable_ppo_trains_within_the_masks(env_id):
    for env in (gym.make(env_id), make_vec_env(env_id, 2)):
        model, watch = MaskablePPO("MlpPolicy", env, **BRIEF), Watch()
        assert trains(model, watch)
        assert watch.asked > 0 == watch.forbidden
    assert np.isfinite(evaluate_policy(model, env, 2)).all()


def test_stock_maskable_ppo_trains_in_a_subprocess():
    envs, watch = SubprocVecEnv([lambda: gym.make("mendgym:mendgym/Coupons-v0")]), Watch()
    try:
        assert trains(MaskablePPO("MlpPolicy", VecMonitor(envs), **BRIEF), watch)
    finally:
        envs.close()
    assert watch.asked > 0 == watch.forbidden


def test_other_stock_agents_train():
    ternary = TernaryAction(gym.make("mendgym/Fleet-v0"))
    assert trains(PPO("MlpPolicy", make_vec_env(n_envs=2), **BRIEF))
    assert trains(RecurrentPPO("MlpLstmPolicy", make_vec_env(n_envs=2), **BRIEF))
    assert trains(DQN("MlpPolicy", ternary, buffer_size=200, learning_starts=64, seed=0))
    assert trains(MaskablePPO("MlpPolicy", ternary, **BRIEF))
