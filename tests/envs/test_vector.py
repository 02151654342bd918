"""The native vector environments keep the contracts of Gymnasium and SB3."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.vector import DictInfoToList
from stable_baselines3.common import env_util

from mendgym import InputError, MendgymWarning
from mendgym.envs import make_scenario
from mendgym.envs.faces import MaskableBatch
from mendgym.envs.multiagent import parallel_env
from mendgym.envs.sb3 import make_vec_env

FRAIL = "mendgym/PPDMRandom-v0"  # its episodes end on different days


def plain(value):
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list) else np.array(value).tolist()


@pytest.mark.parametrize("limit", [None, 11])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_and_time_limit_agrees_with_gymnasiums_own(mode, limit):
    native = gym.make_vec(FRAIL, 4, autoreset_mode=mode.value, max_episode_steps=limit)
    looped = gym.make_vec(FRAIL, 4, "sync", {"autoreset_mode": mode}, max_episode_steps=limit)
    assert native.metadata["autoreset_mode"] == mode
    assert gym.make_vec(native.spec).metadata["autoreset_mode"] == mode
    native, looped = DictInfoToList(native), DictInfoToList(looped)
    native.reset(seed=2), looped.reset(seed=2)
    endings = np.zeros(2, int)
    for actions in np.random.default_rng(0).choice(3, (50, 4, 4), p=[0.9, 0.05, 0.05]):
        (*ours, infos), (*theirs, expected) = native.step(actions), looped.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        assert plain(infos) == plain(expected)
        endings += ours[2].sum(), ours[3].sum()
        if mode is AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            first, second = (e.reset(options={"reset_mask": ended})[0] for e in (native, looped))
            np.testing.assert_array_equal(first, second)
    assert endings[0] > 0 and (endings[1] > 0) == bool(limit)


def test_sb3s_vector_environment_truncates_as_sb3s_own():
    native = make_vec_env(FRAIL, 3, seed=2, max_episode_steps=11)
    looped = env_util.make_vec_env(lambda: gym.make(FRAIL, max_episode_steps=11), 3, seed=2)
    native.reset(), looped.reset()
    kinds = set()
    for _ in range(60):
        (*ours, infos), (*theirs, expected) = (
            e.step(np.zeros((3, 4), int)) for e in (native, looped)
        )
        np.testing.assert_equal(ours, theirs)
        for row in np.flatnonzero(ours[2]):
            for name in ("TimeLimit.truncated", "terminal_observation", "is_success"):
                np.testing.assert_equal(infos[row].get(name), expected[row].get(name))
            kinds.add(infos[row]["TimeLimit.truncated"])
    assert kinds == {True, False}


def test_a_batch_of_actions_is_sampled_evenly_within_masks():
    single = gym.spaces.MultiDiscrete([3, 2])
    space = MaskableBatch(single, 4000)
    assert space == batch_space(single, 4000)
    space.seed(0)
    for mask in ([[1, 0, 1], [0, 1, 1]], [1, 0, 1, 0, 1]):  # padded, and flat
        first, second = space.sample(mask=np.array([mask] * 4000)).T
        assert np.bincount(first) / 4000 == pytest.approx([0.5, 0, 0.5], abs=0.03)
        assert (second == 1).all()
    drawn = space.sample(probability=np.tile([0.7, 0.2, 0.1, 1, 0], (4000, 1)))[:, 0]
    assert np.bincount(drawn) / 4000 == pytest.approx([0.7, 0.2, 0.1], abs=0.03)


FACES = {
    "single": lambda: gym.make(FRAIL).unwrapped,
    "vector": lambda: gym.make_vec(FRAIL, 2),
    "sb3": lambda: make_vec_env(FRAIL, 2),
    "parallel": lambda: parallel_env(FRAIL),
}


@pytest.mark.parametrize("face", FACES)
def test_unseeded_copies_differ_and_no_option_is_dropped_in_silence(face):
    env = FACES[face]()
    assert str(copy.deepcopy(env).reset()) != str(copy.deepcopy(env).reset())
    with pytest.warns(MendgymWarning, match="ignores these options: life"):
        if face == "sb3":
            env.set_options({"life": 3})
            env.reset()
        else:
            env.reset(options={"life": 3})


@pytest.mark.parametrize("face", FACES)
def test_an_assigned_scenario_is_followed_or_refused(face):
    env, other = FACES[face](), make_scenario(FRAIL, life=(90, 99), horizon=9)
    if face in ("vector", "sb3"):
        with pytest.raises(InputError, match="a scenario is fixed"):
            env.scenario = other
        with pytest.raises(InputError, match="horizon: a scenario is fixed"):
            env.set_attr("horizon", 9)
        return
    env.scenario = other
    env.reset(seed=4)
    expected = gym.make(FRAIL, scenario=other).reset(seed=4)[0]
    np.testing.assert_array_equal(env.simulator.observe()[0][0], expected)
    env.scenario = other.replace(n_components=5)
    with pytest.raises(InputError, match="same observation and action spaces"):
        env.reset()
