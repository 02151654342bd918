import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mendgym import InputError
from mendgym.data import Status
from mendgym.envs.catalogue import PRESETS
from mendgym.envs.wrappers import ComponentRows, TernaryAction


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrapper", [ComponentRows, TernaryAction])
def test_wrappers_pass_the_checker_and_are_remade_from_their_spec(wrapper):
    env = wrapper(gym.make("mendgym/PPDM-v0"))
    check_env(env, skip_render_check=True)
    assert type(gym.make(env.spec)) is wrapper


def test_the_papers_ternary_examples():
    env = TernaryAction(gym.make("mendgym/PPDM-v0"))
    assert env.action_space == gym.spaces.Discrete(81)
    assert env.action(63).tolist() == [2, 1, 0, 0]
    assert env.action(np.array(4)).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("env_id", ["mendgym/PPDMRandom-v0", "mendgym/Fleet-v0"])
def test_the_ternary_mask_allows_exactly_what_is_executed_unchanged(env_id):
    env = TernaryAction(gym.make(env_id, n_components=3, horizon=25, life=(6, 20), max_repairs=1))
    env.action_space.seed(0)
    (_, info), done, sizes = env.reset(seed=2), False, set()
    while not done:
        trials = [copy.deepcopy(env.unwrapped.simulator) for _ in range(27)]
        unchanged = [
            (trial.step([env.action(number)]).executed == env.action(number)).all()
            for number, trial in enumerate(trials)
        ]
        assert env.action_masks().tolist() == info["action_mask"].tolist() == unchanged
        sizes.add(sum(unchanged))
        _, _, done, _, info = env.step(env.action_space.sample(mask=info["action_mask"]))
    assert len(sizes) > 2


@pytest.mark.parametrize("action", [81, -1, 1.5, [1], "1", None])
def test_a_bad_ternary_action_is_refused(action):
    env = TernaryAction(gym.make("mendgym/Fleet-v0"))
    env.reset(seed=0)
    with pytest.raises(InputError, match="one whole number below 81"):
        env.step(action)


def test_what_cannot_be_wrapped_is_refused():
    with pytest.raises(InputError, match=r"up to 12.*got 13"):
        TernaryAction(gym.make("mendgym/Fleet-v0", n_components=13))
    with pytest.raises(InputError, match="mendgym environment"):
        ComponentRows(gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="flat observation"):
        ComponentRows(ComponentRows(gym.make("mendgym/Fleet-v0")))


@pytest.mark.parametrize(("env_id", "own"), [("mendgym/PPDM-v0", 4), ("mendgym/Fleet-v0", 7)])
def test_a_row_holds_the_components_values_and_then_the_calendar(env_id, own):
    flat = gym.make(env_id, n_components=5).reset(seed=0)[0]
    rows = ComponentRows(gym.make(env_id, n_components=5)).reset(seed=0)[0]
    np.testing.assert_array_equal(rows, [[*flat[i : 5 * own : 5], *flat[-21:]] for i in range(5)])


@pytest.fixture
def parallel_env():
    pytest.importorskip("pettingzoo")
    from mendgym.envs.multiagent import parallel_env

    return parallel_env


@pytest.mark.parametrize("env_id", PRESETS)
def test_pettingzoos_api_and_seed_tests(parallel_env, env_id):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    with warnings.catch_warnings(action="error", category=UserWarning):
        parallel_api_test(parallel_env(env_id))
        parallel_seed_test(lambda: parallel_env(env_id))


@pytest.mark.parametrize("credit", ["team", "component"])
def test_the_agents_live_the_single_environments_episode(parallel_env, credit):
    team, single = parallel_env(credit=credit), ComponentRows(gym.make("mendgym/Fleet-v0"))
    names = team.possible_agents
    seen, (rows, info) = team.reset(seed=8)[0], single.reset(seed=8)
    for action in np.random.default_rng(0).choice(3, (60, 4), p=[0.9, 0.05, 0.05]):
        assert all(seen[name] in team.observation_space(name) for name in team.agents)
        np.testing.assert_array_equal([seen[name]["observation"] for name in names], rows)
        np.testing.assert_array_equal([seen[n]["action_mask"] for n in names], info["action_mask"])
        np.testing.assert_array_equal(single.observation(team.state()), rows)
        seen, rewards, ended, _, infos = team.step(
            dict(zip(names[::-1], action[::-1], strict=True))
        )
        rows, reward, done, _, info = single.step(action)
        assert set(ended.values()) == {done}
        assert [infos[name]["executed"] for name in names] == info["executed"].tolist()
        if credit == "team":
            assert set(rewards.values()) == {reward}
        else:
            assert sum(rewards.values()) == pytest.approx(reward)
    assert team.agents == []
    assert infos[names[0]]["totals"] == info["totals"]


def test_agents_are_named_by_the_status_and_their_actions_are_checked(parallel_env):
    team = parallel_env(status=Status(("pump", "fan"), 5, 1, 20))
    with pytest.raises(gym.error.ResetNeeded):
        team.step({})
    team.reset()
    for actions, message in [
        ({"pump": 0}, "'fan' has no action"),
        ({"pump": 0, "fan": 0, "belt": 0}, "'belt' is not an agent"),
        ({"pump": 0, "fan": 3}, "got 3"),
    ]:
        with pytest.raises(InputError, match=message):
            team.step(actions)
    with pytest.raises(InputError, match="Did you mean 'component'"):
        parallel_env(credit="components")
