"""Futures that are drawn anew agree with what was seen, with the truth's odds, and with no more."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

from mendgym import InputError
from mendgym.beliefs import resampled
from mendgym.problem.plant import Asset, Plant, Slot
from tests.laws.shocks import Shocks

AGED = {"age": 10, "weibull_shape": 3, "weibull_scale": 15, "life_doubt": 0.4}
READ = {"rul_mean": 12, "rul_std": 3, "life": 20, "inspection_cost": 1}
PLANT = Plant(
    [Asset("A", "fan", **AGED), Asset("B", "fan", **AGED), Asset("C", **READ)],
    [Slot(0, 2, 2, cancel_chance=0.2)],
    horizon=24,
)
KEYWORDS = {
    "Fleet-v0": {"n_components": 2, "horizon": 30, "visible_slots": 2},
    "PPDMRandom-v0": {"n_components": 1, "life": (20, 40)},
    "Coupons-v0": {"n_components": 2, "horizon": 30},
    "Plant-v0": {"plant": PLANT},
    "Field-v0": {"n_components": 2, "horizon": 30},
    "KOutOfN-v0": {},
    "Cracks-v0": {},
}


def follow(env, steps=1000):
    """Take jobs that go by the step alone. Returns what is seen, and the cost."""
    seen, cost, bare = [], 0.0, env.unwrapped
    heads = bare.action_space.nvec
    while len(seen) < steps and not bare.simulator.episodes["done"][0]:
        turn = (len(bare.history) + 3 * np.arange(len(heads))) % 12
        observation, reward, *_ = env.step(np.where(turn < heads, turn, 0))
        seen, cost = [*seen, observation], cost - reward
    return seen, cost


def halfway(env, seed, steps=12):
    env.reset(seed=seed)
    follow(env, steps)
    return env


@pytest.mark.parametrize("name", KEYWORDS)
def test_the_present_stays_and_the_future_differs(name):
    env = halfway(gym.make(f"mendgym/{name}", **KEYWORDS[name]), 3)
    untouched, twins = copy.deepcopy(env), [resampled(env, seed) for seed in (0, 0, 1, 2, 3)]
    for twin in twins:
        shown = (own.unwrapped.simulator.observe() for own in (env, twin))
        assert data_equivalence(*shown, exact=True)
    first, again, *others = (follow(twin)[0] for twin in twins)
    assert data_equivalence(first, again, exact=True)
    assert not all(data_equivalence(first, other) for other in others)
    assert data_equivalence(follow(env), follow(untouched), exact=True)


@pytest.mark.parametrize("name", ["Fleet-v0", "Coupons-v0", "Plant-v0", "Field-v0"])
def test_nothing_hidden_leaks(name):
    env = halfway(gym.make(f"mendgym/{name}", **KEYWORDS[name]), 3)
    other = resampled(env, 1)  # it has seen the same, and has another truth and future
    assert data_equivalence(*(follow(resampled(own, 2)) for own in (env, other)), exact=True)


@pytest.mark.parametrize(
    ("name", "hidden"),
    [
        ("Fleet-v0", ["rul"]),
        ("Plant-v0", ["rul", "life_factor"]),
        ("Field-v0", ["rul", "pace", "bias"]),
    ],
)
def test_the_draws_have_the_odds_of_the_truth(name, hidden):
    """Given the past, the truth differs from a draw as two draws differ from each other."""
    env, costs, states = gym.make(f"mendgym/{name}", **KEYWORDS[name]), [], []
    for seed in range(50):
        three = [halfway(env, seed), resampled(env, seed), resampled(env, 1000 + seed)]
        states.append([own.unwrapped.simulator.parts[0].copy() for own in three])
        costs.append([follow(own)[1] for own in three[:2]])
    assert np.ptp(costs, axis=1).any() and stats.ttest_rel(*np.transpose(costs)).pvalue > 0.01
    for field in hidden:
        true, first, second = np.array(states)[field].swapaxes(0, 1)
        assert stats.ttest_rel(true.mean(axis=1), first.mean(axis=1)).pvalue > 0.003
        assert 0.6 < abs(true - first).mean() / abs(second - first).mean() < 1.6
        assert abs(true - first).mean() < 0.9 * abs(true - first[::-1]).mean()


def test_what_cannot_be_drawn_is_refused_by_name():
    own = Plant([Asset("A", law=Shocks())], [Slot(0, 2, 1)], horizon=20)
    envs = {"stuck": gym.make("mendgym/Field-v0", world="stuck")}
    for message, env in (envs | {"Shocks": gym.make("mendgym/Plant-v0", plant=own)}).items():
        with pytest.raises(InputError, match="reset"):
            resampled(env)
        with pytest.raises(InputError, match=message):
            resampled(halfway(env, 0, 1))
