"""Wrappers and SB3's own evaluation tools take effect on MaskableRecurrentPPO, or are refused."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib.common.maskable import evaluation as masked
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from stable_baselines3.common import evaluation as stock
from stable_baselines3.common.callbacks import BaseCallback, CallbackList, EvalCallback
from stable_baselines3.common.env_util import make_vec_env as make_stock_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from mendgym import InputError, MendgymWarning
from mendgym.agents import (
    MaskableRecurrentEvalCallback,
    MaskableRecurrentPPO,
    evaluate_policy,
    load_agent,
)
from mendgym.envs.sb3 import make_vec_env
from tests.agents.toys import Noise, Relay, Through, tiny, weights

pytestmark = pytest.mark.filterwarnings("ignore:Training and eval env are not of the same type")


def fleet(n_envs=3, **fields):
    return make_vec_env("Fleet-v0", n_envs, seed=7, **{"horizon": 24} | fields)


def skilled(env):
    network = load_agent("pretrained").network
    model = tiny(env, "FleetPolicy", policy_kwargs=network.settings)
    model.set_parameters({"policy": network.state_dict()}, exact_match=False)
    return model


def test_the_stock_callbacks_score_with_masks_memory_and_the_scenario_that_they_play():
    other = {"n_components": 3, "life": (8, 14), "horizon": 20}
    expected = evaluate_policy(skilled(fleet(**other)), fleet(**other), 3)["return"].mean()
    kinds = (EvalCallback, MaskableEvalCallback, MaskableRecurrentEvalCallback)
    callbacks = [kind(fleet(**other), n_eval_episodes=3, eval_freq=9, verbose=0) for kind in kinds]
    skilled(fleet()).learn(1, [CallbackList(callbacks)])
    assert [callback.last_mean_reward for callback in callbacks] == [pytest.approx(expected)] * 3

    scoring = EvalCallback(make_stock_vec_env(Relay), eval_freq=6, verbose=0)
    tiny(Relay()).learn(12, scoring)  # Relay raises on an illegal action
    assert scoring.last_mean_reward >= 0 and "on_step" not in vars(scoring)


def test_the_stock_loops_keep_the_memory_and_missing_masks_or_memory_are_told():
    model = skilled(fleet())
    expected = evaluate_policy(model, fleet(), 3, return_episode_rewards=True)
    for module in (stock, masked):
        assert module.evaluate_policy(model, fleet(), 3, return_episode_rewards=True) == expected
    env = gym.make("mendgym/Fleet-v0", horizon=24)
    env.reset(seed=0)
    with pytest.warns(MendgymWarning, match="lost its memory"):
        model.predict(env.step(np.zeros(4, int))[0])
    with pytest.warns(MendgymWarning, match="do not fit the scenario"):
        model.predict(fleet(horizon=50).reset())
    with pytest.warns(MendgymWarning, match="predict got none"):
        tiny(Relay()).learn(12).predict(Relay().reset()[0])


def test_training_stays_legal_after_its_environment_was_used_by_others():
    env = Relay()
    model = tiny(env)
    with pytest.warns(MendgymWarning, match="separate environment"):
        model.learn(24, MaskableRecurrentEvalCallback(env, n_eval_episodes=1, eval_freq=5))
    for seed in range(3):
        env.reset(seed=seed)
        model.learn(12, reset_num_timesteps=False)
    twin, opened = copy.deepcopy(model), env.np_random.bit_generator.state
    assert twin.learn(12, reset_num_timesteps=False).num_timesteps == 72
    assert env.np_random.bit_generator.state == opened


def test_a_callback_may_change_the_environment():
    class Growing(BaseCallback):
        def _on_step(self):
            if self.n_calls == 5:
                self.model.set_env(fleet(2, n_components=6))
            return True

    model = tiny(fleet(), "FleetPolicy").learn(30, Growing())
    assert model.num_timesteps == 5 * 3 + 12 * 2 and model.rollout.values.shape[1] == 6


@pytest.mark.parametrize("policy", ["FleetPolicy", "MlpPolicy"])
def test_an_inner_wrappers_masks_are_obeyed_unless_masking_is_off(policy):
    class NoRepairs(Through):
        repairs = 0

        def action_masks(self):
            return self.venv.action_masks() & np.tile([True, False, True], 4)

        def step_async(self, actions):
            self.repairs += (actions == 1).sum()
            self.venv.step_async(actions)

    env = NoRepairs(fleet(8))
    model = tiny(Through(env), policy).learn(1)
    assert env.repairs == 0
    model.learn(1, use_masking=False)
    assert env.repairs > 0


def test_a_wrapper_may_supply_masks_that_its_environments_lack():
    class LastOnly(Through):
        def env_method(self, name, *arguments, **keywords):
            return [[False, False, True]]

    model = tiny(LastOnly(make_stock_vec_env(Noise))).learn(1)
    assert (np.concatenate(model.rollout._choices) == 2).all()


def test_the_fleet_policy_refuses_changed_observations_but_takes_blurred_estimates():
    def blurred(seen):
        return np.hstack([0.9 * seen[:, :4], seen[:, 4:]])

    def single(wrapper):
        return make_stock_vec_env(lambda: wrapper(gym.make("mendgym/Fleet-v0")))

    for env in (
        Through(fleet(), lambda seen: seen / 2),
        single(gym.wrappers.NormalizeObservation),
        single(lambda env: gym.wrappers.FrameStackObservation(env, 2)),
    ):
        with pytest.raises(InputError, match="a wrapper has changed them"):
            tiny(env, "FleetPolicy").learn(1)
    with pytest.raises(InputError, match="norm_obs=False"):
        evaluate_policy(tiny(fleet(), "FleetPolicy"), VecNormalize(fleet()))
    learned = [weights(tiny(Through(fleet(), *f), "FleetPolicy").learn(1)) for f in ((), [blurred])]
    assert not torch.equal(*learned)


@pytest.mark.parametrize("pay", [lambda paid: paid / 8, lambda paid: paid + 1])
def test_the_components_share_the_reward_that_a_wrapper_gives(pay):
    env = Through(fleet(life=(6, 9)), rewards=pay)
    model = tiny(env, "FleetPolicy").learn(1)
    for _ in range(6):
        rewards = env.step(np.full((3, 4), 2))[1]
        assert model.episodes.actor.reader.credit(env, rewards).sum(axis=1) == pytest.approx(
            rewards
        )


def test_a_model_trained_under_vecnormalize_is_never_scored_on_raw_observations(tmp_path):
    class Echo(Noise):
        def step(self, action):
            observation, _, *rest = super().step(action)
            return observation, float(action), *rest

    def far():
        return make_stock_vec_env(lambda: Echo(gym.spaces.Box(50, 60, (2,))), seed=0)

    env = VecNormalize(far())
    model = tiny(env, "MlpPolicy").learn(12)
    frozen = VecNormalize(far(), training=False)
    frozen.obs_rms = env.obs_rms
    expected = evaluate_policy(model, frozen, 4)["return"]
    assert evaluate_policy(model, far(), 4)["return"].tolist() == expected.tolist()
    model.save(tmp_path)
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        evaluate_policy(MaskableRecurrentPPO.load(tmp_path), far())


def test_the_fleet_policy_never_reads_a_changed_scenario_by_the_old_one():
    env = gym.make("mendgym/Fleet-v0", horizon=14)
    model = tiny(env, "FleetPolicy").learn(12)
    env.unwrapped.scenario = env.unwrapped.scenario.replace(horizon=30)
    with pytest.raises(InputError, match="scenario has changed"):
        model.learn(12, reset_num_timesteps=False)
    assert model.learn(12).policy.scenarios[0].horizon == 30
