"""What every registered environment promises, to Gymnasium, SB3 and their users."""

import subprocess
import sys
import warnings
from types import SimpleNamespace

import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

from mendgym import InputError
from mendgym.envs.catalogue import ENVIRONMENTS, PRESETS

ENV_IDS = [env_id for env_id in gym.registry if env_id.startswith("mendgym/")]
every_env = pytest.mark.parametrize("env_id", ENV_IDS)
every_fleet = pytest.mark.parametrize("env_id", PRESETS)


def rollout(env, seed):
    env.action_space.seed(0)
    steps = [env.reset(seed=seed)]
    while len(steps) == 1 or not any(steps[-1][2:4]):
        steps.append(env.step(env.action_space.sample(mask=steps[-1][-1]["action_mask"])))
    return steps


def test_the_registry():
    names = {env_id.removeprefix("mendgym/") for env_id in ENV_IDS}
    fleets = {"PPDM-v0", "PPDMRandom-v0", "Fleet-v0", "Coupons-v0"}
    assert names == fleets | {"Plant-v0", "Field-v0", "KOutOfN-v0", "Cracks-v0"}


@every_env
def test_checkers_pass_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    with warnings.catch_warnings(action="error", category=UserWarning):
        check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != "mendgym/Fleet-v0")
        warnings.filterwarnings("ignore", "Your observation components has an unconventional")
        sb3_check_env(gym.make(env_id))


@every_fleet
@pytest.mark.parametrize("n", [1, 4, 30])
def test_spaces(env_id, n):
    env = gym.make(env_id, n_components=n)
    assert env.observation_space.shape == ((4 if "PPDM" in env_id else 7) * n + 21,)
    assert env.action_space == gym.spaces.MultiDiscrete([3] * n)
    assert all(step[0] in env.observation_space for step in rollout(env, 0))


@every_env
def test_a_seed_fixes_the_episode_and_those_after_it(env_id):
    first, second = gym.make(env_id), gym.make(env_id)
    rollout(second, 99)
    episode = rollout(first, 5)
    assert data_equivalence(episode, rollout(second, 5), exact=True)
    following = rollout(first, None)
    assert data_equivalence(following, rollout(second, None), exact=True)
    # In a published problem only readings are drawn, and the first ones may well agree.
    shown = slice(None) if ENVIRONMENTS[env_id].kind.family == "published" else slice(1, 2)
    for other in (following, rollout(first, 6)):
        assert not data_equivalence(*([step[0] for step in own[shown]] for own in (episode, other)))


def test_unseeded_environments_differ():
    assert not np.array_equal(*(gym.make(ENV_IDS[0]).reset()[0] for _ in range(2)))
    assert not np.array_equal(*(gym.make_vec(ENV_IDS[0], 2).reset()[0] for _ in range(2)))


@every_fleet
def test_the_last_info_sums_up_the_episode(env_id):
    steps = rollout(gym.make(env_id), 1)[1:]
    infos = [step[-1] for step in steps]
    totals, executed = infos[-1]["totals"], np.array([info["executed"] for info in infos])
    assert totals["return"] == pytest.approx(sum(step[1] for step in steps))
    assert totals["cost"] == sum(info["cost"] for info in infos)
    assert totals["days"] == len(steps)
    assert totals["repairs"] == (executed == 1).sum()
    assert totals["replacements"] == (executed == 2).sum()
    assert totals["workdays"] == executed.any(axis=1).sum()
    assert infos[-1]["is_success"] == (totals["failures"] == 0)


@every_fleet
def test_single_and_vector_agree_across_restarts(env_id):
    native = gym.make_vec(env_id, 3)
    looped = gym.make_vec(env_id, 3, vectorization_mode="sync")
    assert type(native).__name__ == "MaintenanceVectorEnv"
    assert native.metadata["autoreset_mode"] == looped.metadata["autoreset_mode"]
    np.testing.assert_array_equal(native.reset(seed=11)[0], looped.reset(seed=11)[0])
    native.action_space.seed(0)
    endings = 0
    for _ in range(130):
        actions = native.action_space.sample()
        (*ours, info), (*theirs, expected) = native.step(actions), looped.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        np.testing.assert_array_equal(info["action_mask"], list(expected["action_mask"]))
        np.testing.assert_array_equal(native.action_masks(), looped.call("action_masks"))
        done = ours[2]
        for name in ("cost", "executed", "is_success"):
            if name in expected:
                np.testing.assert_array_equal(info[name], expected[name])
        if done.any():
            assert data_equivalence(info["totals"]["cost"][done], expected["totals"]["cost"][done])
        endings += done.sum()
    assert endings >= 6


def test_a_partial_reset_leaves_the_other_episodes_alone():
    envs, untouched = (gym.make_vec("mendgym/Fleet-v0", 2) for _ in range(2))
    hold = np.zeros((2, 4), int)
    for each in (envs, untouched):
        each.reset(seed=0)
        each.step(hold)
    observations, _ = envs.reset(seed=40, options={"reset_mask": np.array([False, True])})
    np.testing.assert_array_equal(observations[1], gym.make("mendgym/Fleet-v0").reset(seed=41)[0])
    np.testing.assert_array_equal(envs.step(hold)[0][0], untouched.step(hold)[0][0])
    with pytest.raises(InputError, match=r"reset_mask: expected shape \(2,\)"):
        envs.reset(options={"reset_mask": np.ones(3, bool)})


def test_gymnasiums_vector_wrappers_read_the_info():
    envs = DictInfoToList(RecordEpisodeStatistics(gym.make_vec("mendgym/Fleet-v0", 2, horizon=3)))
    envs.reset(seed=0)
    for _ in range(3):
        infos = envs.step(np.ones((2, 4), int))[-1]
    assert [info["episode"]["r"] for info in infos] == [-info["totals"]["cost"] for info in infos]


def test_making_an_environment_loads_neither_torch_nor_pymc():
    code = (
        "import sys, gymnasium as gym\n"
        f"for env_id in {ENV_IDS}:\n"
        "    gym.make('mendgym:' + env_id), gym.make_vec(env_id, 2)\n"
        "print(*{'torch', 'pymc', 'pytensor', 'matplotlib', 'numba'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (run.stdout.split(), run.stderr) == (["numba"], "")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, 0, 0], r"expected shape \(4,\), got \(3,\)"),
        (1, "expected shape"),
        ([[0, 0, 0, 0]], "expected shape"),
        ([0, [1, 2], 0, 0], "ragged"),
        (None, "expected shape"),
        ([0, 3, 0, 0], "got 3"),
        ([0, 0, -1, 0], "got -1"),
        (np.array([0, 0, 2**64 - 1, 0], np.uint64), "got 18446744073709551615"),
        ([0, 0.5, 0, 0], "got 0.5"),
        ([0, np.nan, 0, 0], "got nan"),
        (["hold"] * 4, "got 'hold'"),
        ([0, None, 0, 0], "got None"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env = gym.make("mendgym/Fleet-v0")
    env.reset(seed=0)
    before = env.unwrapped.simulator.parts.copy()
    with pytest.raises(InputError, match=f"action: .*{message}"):
        env.step(action)
    assert (env.unwrapped.simulator.parts == before).all()


def test_a_vector_environment_checks_its_actions():
    envs = gym.make_vec("mendgym/Fleet-v0", 2)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 4), int))
    envs.reset(seed=0)
    for actions in (np.zeros(4, int), np.zeros((4, 2), int), np.full((2, 4), 3)):
        with pytest.raises(InputError, match="action"):
            envs.step(actions)


@pytest.mark.parametrize("kind", [list, tuple, np.int8, np.uint64, np.float32])
def test_an_action_may_be_any_sequence_of_whole_numbers(kind):
    env = gym.make("mendgym/Fleet-v0", slots_per_week=100, capacity=4)
    env.reset(seed=0)
    assert env.step(kind([2, 1, 0, 0]))[-1]["executed"].tolist() == [2, 1, 0, 0]


def test_steps_outside_an_episode():
    env = gym.make("mendgym/Fleet-v0", horizon=1).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0] * 4)
    env.reset(seed=0)
    last = env.step([0] * 4)[0]
    with pytest.warns(UserWarning, match="call reset"):
        observation, reward, done, _, info = env.step([2] * 4)
    assert (observation == last).all()
    assert (reward, done, info["executed"].any()) == (0, True, False)


def read_only(actions):
    return np.broadcast_to(actions, actions.shape)


def unaligned(actions):
    return np.frombuffer(bytearray(b"." + actions.tobytes()), np.int64, offset=1).reshape(
        actions.shape
    )


@pytest.mark.parametrize("env_id", ["mendgym/Fleet-v0", "mendgym/Plant-v0", "mendgym/KOutOfN-v0"])
def test_any_array_of_actions_takes_the_same_compiled_step(env_id, monkeypatch):
    from mendgym.envs.sb3 import make_vec_env
    from mendgym.solvers.policy import play

    single, vector, sb3 = gym.make(env_id), gym.make_vec(env_id, 2), make_vec_env(env_id, 2)
    simulator, types = type(single.unwrapped.simulator), set()
    advance = simulator.advance

    def noting(self, requests, restart):
        types.add((numba.typeof(requests), requests.flags.aligned))
        return advance(self, requests, restart)

    monkeypatch.setattr(simulator, "advance", noting)
    actions, costs = np.full((2, *single.action_space.shape), 2), []
    others = (np.asfortranarray, np.float32, np.uint8, lambda own: own.astype(">i8"))
    for form in (np.array, read_only, unaligned, *others):
        single.reset(seed=0), vector.reset(seed=0), sb3.seed(0), sb3.reset()
        steps = single.step(form(actions[0])), vector.step(form(actions)), sb3.step(form(actions))
        policy = SimpleNamespace(reset=lambda *_: None, act=lambda *_, form=form: form(actions))
        played = play(policy, single.unwrapped.scenario, 2, 0)["cost"]
        costs.append(np.hstack([*(step[1] for step in steps), played]).tolist())
    assert types == {(numba.typeof(actions), True)}
    assert all(own == costs[0] for own in costs)
