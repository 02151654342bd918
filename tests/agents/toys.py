"""Tiny environments and models for the tests of MaskableRecurrentPPO."""

import copy

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnvWrapper

from mendgym.agents import MaskableRecurrentPPO

VECTOR = spaces.Box(-1, 1, (2,))


class Noise(gym.Env):
    """Seven steps of random observations and rewards, in any spaces."""

    def __init__(self, observation_space=VECTOR, action_space=None):
        self.observation_space = copy.deepcopy(observation_space)
        self.observation_space.seed(3)
        self.action_space = action_space or spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.count = 0
        return self.observation_space.sample(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.count += 1
        return self.observation_space.sample(), self.np_random.normal(), self.count == 7, False, {}


class Relay(gym.Env):
    """A cue shows a side, and naming it on the next step pays 1.

    Its spaces are a `Dict` and heads of unequal sizes. The second head has one legal choice,
    which only the mask shows; any other raises.
    """

    observation_space = spaces.Dict(
        rows=spaces.Box(-1, 1, (2, 2)), late=spaces.Discrete(2, start=5)
    )
    action_space = spaces.MultiDiscrete([2, 5])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.side, self.count = self.np_random.integers(2), 0
        return self.observe(), {}

    def observe(self):
        self.open = self.np_random.integers(5)
        cue = (2 * self.side - 1) * (self.count == 0)
        return {"rows": np.full((2, 2), cue, np.float32), "late": 5 + min(self.count, 1)}

    def action_masks(self):
        return np.ones(2, bool), np.arange(5) == self.open

    def step(self, action):
        assert action[1] == self.open, "an illegal action"
        self.count += 1
        done = self.count == 2
        return self.observe(), float(done and action[0] == self.side), done, False, {}


class Through(VecEnvWrapper):
    """Changes observations and rewards by two functions."""

    def __init__(self, venv, observations=lambda seen: seen, rewards=lambda paid: paid):
        super().__init__(venv)
        self.see, self.pay = observations, rewards

    def reset(self):
        return self.see(self.venv.reset())

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        return self.see(observations), self.pay(rewards), dones, infos


def tiny(env, policy="LstmPolicy", **arguments):
    sizes = {"width": 4, "memory_size": 4} if policy in ("LstmPolicy", "FleetPolicy") else {}
    keywords = sizes | arguments.pop("policy_kwargs", {})
    defaults = {"n_steps": 12, "n_epochs": 2, "seed": 1, "policy_kwargs": keywords}
    return MaskableRecurrentPPO(policy, env, **defaults | arguments)


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach().clone()
