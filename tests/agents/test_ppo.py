import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import CheckpointCallback, StopTrainingOnRewardThreshold
from stable_baselines3.common.env_util import make_vec_env as make_stock_vec_env

from mendgym import InputError
from mendgym.agents import MaskableRecurrentEvalCallback, MaskableRecurrentPPO, evaluate_policy
from mendgym.agents.ppo.actor import Output
from mendgym.agents.ppo.policy import Reading
from mendgym.agents.ppo.rollout import Rollout
from mendgym.envs.sb3 import make_vec_env


class Doors(gym.Env):
    """A cue shows one of two sides. Two steps later, a door on that side pays 1.

    Only the mask says which of a side's two doors is open, and a closed door raises.
    """

    observation_space = gym.spaces.Box(-1, 1, (2,))
    action_space = gym.spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.side, self.step_count = self.np_random.integers(2), 0
        self.open = np.eye(2, dtype=bool)[self.np_random.integers(2, size=2)].ravel()
        return np.array([2 * self.side - 1, 0], np.float32), {}

    def action_masks(self):
        return self.open

    def step(self, action):
        assert self.open[action]
        self.step_count += 1
        done = self.step_count == 3
        observation = np.array([0, self.step_count == 2], np.float32)
        return observation, float(done and action // 2 == self.side), done, False, {}


class Ragged(gym.Env):
    """Heads of different sizes that do not start at 0, a dict observation, and a time limit."""

    observation_space = gym.spaces.Dict(
        {"level": gym.spaces.Box(0, 1, (3,)), "mode": gym.spaces.Discrete(3)}
    )
    action_space = gym.spaces.MultiDiscrete([2, 4], start=[0, 1])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.step_count = 0
        return self.observe(), {}

    def observe(self):
        return {"level": self.np_random.random(3, np.float32), "mode": self.np_random.integers(3)}

    def action_masks(self):
        return np.array([1, 1, 0, 1, 0, 1], bool)

    def step(self, action):
        assert action[0] in (0, 1) and action[1] in (2, 4)
        self.step_count += 1
        return self.observe(), 1.0, False, self.step_count == 5, {}


SMALL = {"n_steps": 12, "batch_size": 96, "n_epochs": 4, "learning_rate": 0.01, "seed": 0}


def doors(n_envs=16, seed=0):
    return make_stock_vec_env(Doors, n_envs, seed)


@pytest.fixture(scope="module")
def door_model():
    shape = {"width": 16, "memory_size": 16}
    return MaskableRecurrentPPO("LstmPolicy", doors(), policy_kwargs=shape, **SMALL).learn(5000)


def test_memory_and_masks_solve_what_maskable_ppo_cannot(door_model):
    assert evaluate_policy(door_model, doors(seed=100), 200)["return"].mean() > 0.97

    stock, env = MaskablePPO("MlpPolicy", doors(), **SMALL).learn(5000), doors(200, seed=100)
    observations = env.reset()
    for _ in range(3):
        masks = np.stack(env.env_method("action_masks"))
        observations, rewards, *_ = env.step(stock.predict(observations, action_masks=masks)[0])
    assert rewards.mean() < 0.62


def test_predict_carries_the_memory_in_its_state(door_model):
    def play(seed, carry):
        env, state = Doors(), None
        observation, _ = env.reset(seed=seed)
        for _ in range(3):
            action, new_state = door_model.predict(
                observation, state, deterministic=True, action_masks=env.action_masks()
            )
            state = new_state if carry else None
            observation, reward, *_ = env.step(action)
        return reward

    assert np.mean([play(seed, True) for seed in range(30)]) == 1
    assert np.mean([play(seed, False) for seed in range(30)]) < 0.8


@pytest.mark.parametrize("policy", ["FleetPolicy", "LstmPolicy", "PaperPolicy"])
def test_the_first_ratio_is_one_with_dropout_on(policy):
    env = make_vec_env("PPDMRandom-v0", 6, seed=0)  # its episodes end within a rollout
    settings = {"n_steps": 25, "batch_size": 50, "n_epochs": 1, "seed": 0}
    model = MaskableRecurrentPPO(policy, env, policy_kwargs={"dropout": 0.5}, **settings)
    model.learn(150)
    model.collect_rollouts(env, model._init_callback(None), None, 25)  # starts in mid-episode
    for batch in model.rollout.minibatches(model.policy, 3, np.random.default_rng(0)):
        assert model._loss(batch, 0.2)[1]["ratio_error"] < 1e-5
        other = model.policy.draw_noise(len(batch.noise), np.random.default_rng(1))
        assert model._loss(batch._replace(noise=other), 0.2)[1]["ratio_error"] > 1e-3


def test_advantages_match_the_sum_of_td_errors():
    generator, gamma, lam = np.random.default_rng(0), 0.9, 0.7
    values, rewards = generator.normal(size=(2, 7, 1, 1)).astype(np.float32)
    dones = np.array([0, 0, 1, 0, 0, 0], bool)
    rollout = Rollout(torch.zeros(1, 0), None)
    for t in range(6):
        reading = Reading(np.array([0]), (), None)
        rollout.add(reading, Output(None, values[t]), None, rewards[t], dones[t : t + 1])
    rollout.finish(np.array([0]), values[6], gamma, lam)

    errors = rewards[:6, 0, 0] + gamma * values[1:, 0, 0] * ~dones - values[:6, 0, 0]
    ends = [3, 3, 3, 6, 6, 6]
    expected = [
        sum((gamma * lam) ** (k - t) * errors[k] for k in range(t, ends[t])) for t in range(6)
    ]
    assert (rollout.returns - rollout.values).ravel() == pytest.approx(expected, abs=1e-5)


def test_other_spaces_train_and_a_time_limit_is_not_an_end(tmp_path):
    env = make_stock_vec_env(Ragged, 8, seed=0)
    shape = {"width": 8, "memory_size": 4}
    model = MaskableRecurrentPPO("LstmPolicy", env, gamma=0.5, policy_kwargs=shape, **SMALL)
    model.learn(1500)
    # A reward of 1 for ever is worth 2. Taken as an end, the last step would be worth 1.
    assert model.rollout.returns == pytest.approx(2, abs=0.2)
    model.save(tmp_path)
    loaded = MaskableRecurrentPPO.load(tmp_path)
    assert (loaded.observation_space, loaded.action_space) == (
        env.observation_space,
        env.action_space,
    )


@pytest.mark.parametrize("policy", ["FleetPolicy", "PaperPolicy"])
def test_a_loaded_model_acts_and_learns_on_as_the_saved_one(policy, tmp_path):
    def fleet():
        return make_vec_env("Fleet-v0", 4, seed=1, horizon=12)

    saved = MaskableRecurrentPPO(policy, fleet(), **SMALL).learn(48)
    saved.save(tmp_path)
    loaded = MaskableRecurrentPPO.load(tmp_path, fleet())
    saved.set_env(fleet())
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".safetensors"}
    for model in (saved, loaded):
        model.set_random_seed(5)
        model.learn(48, reset_num_timesteps=False)
    assert loaded.num_timesteps == 96
    for first, second in zip(saved.policy.parameters(), loaded.policy.parameters(), strict=True):
        assert torch.equal(first, second)


def test_a_seed_fixes_training_and_leaves_global_generators_alone():
    def weights(seed):
        model = MaskableRecurrentPPO("LstmPolicy", doors(4), **SMALL | {"seed": seed}).learn(48)
        return torch.cat([p.ravel() for p in model.policy.parameters()])

    before = torch.get_rng_state()
    assert torch.equal(weights(1), weights(1)) and not torch.equal(weights(1), weights(2))
    assert torch.equal(before, torch.get_rng_state())


def test_the_callback_carries_masks_and_memory_and_keeps_the_best(door_model, tmp_path):
    door_model.save(tmp_path / "start")
    model = MaskableRecurrentPPO.load(tmp_path / "start", doors())
    stop = StopTrainingOnRewardThreshold(0.95)
    callback = MaskableRecurrentEvalCallback(doors(4, 50), stop, 40, 2, tmp_path)
    model.learn(10_000, [callback, CheckpointCallback(1, str(tmp_path), "step")])
    assert model.num_timesteps == 32 and callback.best_mean_reward > 0.95
    best = MaskableRecurrentPPO.load(tmp_path / "best_model")
    assert evaluate_policy(best, Doors(), 20)["return"].mean() > 0.9
    assert MaskableRecurrentPPO.load(next(tmp_path.glob("step_16*"))).num_timesteps == 16


def test_evaluating_at_another_fleet_size_leaves_training_alone():
    model = MaskableRecurrentPPO("FleetPolicy", make_vec_env(n_envs=4, horizon=12), **SMALL)
    results = evaluate_policy(model, gym.make("mendgym/Fleet-v0", n_components=7, horizon=9), 3)
    assert results["length"].tolist() == [9] * 3
    assert results["cost"] == pytest.approx(-results["return"])
    assert model.learn(48).rollout.values.shape[1] == 4


def test_bad_masks_and_environments_are_refused(door_model):
    with pytest.raises(InputError, match="every action of one head is masked"):
        door_model.predict(np.zeros(2, np.float32), action_masks=np.zeros(4, bool))
    with pytest.raises(InputError, match="expected 4 values"):
        door_model.predict(np.zeros(2, np.float32), action_masks=np.ones(3, bool))
    with pytest.raises(InputError, match="needs a mendgym environment"):
        MaskableRecurrentPPO("FleetPolicy", doors(1))
