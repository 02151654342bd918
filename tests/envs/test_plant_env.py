"""`Plant-v0` keeps the contracts of Gymnasium, Stable-Baselines3 and PettingZoo."""

import re
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_util

from mendgym import InputError
from mendgym.envs.multiagent import parallel_env
from mendgym.envs.plant import PlantEnv
from mendgym.envs.sb3 import make_vec_env
from mendgym.problem.plant import random_plant, read_plant
from mendgym.problem.site import site_of

PLANT = "mendgym/Plant-v0"
SMALL = random_plant(3, 6, n_parts=2, horizon=20)
RANDOM = {"plant": "random", "n_assets": 5, "horizon": 13}
both_kinds = pytest.mark.parametrize("settings", [{"plant": SMALL}, RANDOM], ids=["one", "random"])


def test_random_plants_are_valid_and_use_every_feature():
    plants = [random_plant(seed, (1, 2, 12, 30)[seed % 4]) for seed in range(80)]
    assert [plant.warnings for plant in plants] == [()] * 80
    assert random_plant(2) == plants[2] != plants[6]
    assets = [asset for plant in plants for asset in plant.assets]
    assert {asset.kind for asset in assets} == {"monitored", "inspected", "age"}
    assert {pin.action for p in plants for pin in p.pins} == {
        "hold",
        "repair",
        "replace",
        "inspect",
    }
    features = {
        "assets": ("failed", "trade", "outage_days", "wear_noise", "repairs", "part", "group"),
        "slots": ("capacity", "hours", "budget", "cost", "cancel_chance"),
        "groups": ("downtime_cost", "setup_cost", "correlation"),
        "spares": ("stock", "order_cost", "on_order"),
    }
    for table, columns in features.items():
        rows = [row for plant in plants for row in getattr(plant, table)]
        for column in columns:
            assert {bool(getattr(row, column)) for row in rows} == {True, False}, column
    lives = [asset.life for asset in assets if asset.life]
    assert min(lives) < 20 and max(lives) > 20 * 365


def test_the_gymnasium_checker_passes_on_random_plants():
    with warnings.catch_warnings(action="error", category=UserWarning):
        check_env(gym.make(PLANT, plant="random").unwrapped)


def test_the_manual_names_every_column():
    env = gym.make(PLANT, plant=SMALL).unwrapped
    for key, names in env.columns.items():
        assert len(set(names)) == env.observation_space[key].shape[-1]
        assert all(f"`{re.sub(r'_[0-9]+$', '', name)}`" in PlantEnv.__doc__ for name in names)
    shared = dict(zip(env.columns["shared"], env.reset(seed=0)[0]["shared"], strict=True))
    assert [shared["stock_0"], shared["stock_1"]] == [spare.stock for spare in SMALL.spares]


def test_a_plant_is_a_name_a_path_or_an_object_and_takes_settings(tmp_path):
    SMALL.save(tmp_path / "works")
    for source in (SMALL, tmp_path / "works", str(tmp_path / "works")):
        assert gym.make(PLANT, plant=source, horizon=9).unwrapped.plant == SMALL.replace(horizon=9)
    assert gym.make(PLANT).unwrapped.plant == read_plant("bottling_line")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"plant": "wind_fram"}, "wind_farm"),
        ({"plant": 3}, "plant: expected a path"),
        ({"horizont": 3}, "horizon"),
        ({"plant": "random", "horizont": 3}, "horizon"),
        ({"plant": "random", "horizon": 0}, "horizon"),
        ({"plant": "random", "n_assets": 0}, "n_assets"),
        ({"plant": "random", "n_parts": 13}, "n_parts"),
    ],
)
def test_bad_arguments_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make(PLANT, **settings)


def test_a_random_plant_is_fixed_by_the_seed_and_plays_as_that_plant_does():
    env = gym.make(PLANT, plant="random").unwrapped
    for seed in range(4):
        observation, info = env.reset(seed=seed)
        assert env.plant == random_plant(seed, n_parts=2)
        assert (site_of(env.plant).spares["most_ordered"] < env.action_space.nvec[12:]).all()
        alone, done = PlantEnv(env.plant), False
        assert data_equivalence(alone.reset(seed=seed)[0], observation, exact=True)
        while not done:
            action = np.minimum(env.action_space.sample(mask=info["action_mask"]), 3)
            *step, info = env.step(action)
            assert data_equivalence(tuple(step), alone.step(action)[:4], exact=True)
            done = step[2]
        assert step[0] in env.observation_space
    env.reset()
    assert env.plant != alone.plant


@both_kinds
@pytest.mark.parametrize("limit", [None, 7])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_agrees_with_gymnasiums_own(mode, limit, settings):
    settings = settings | {"max_episode_steps": limit}
    native = gym.make_vec(PLANT, 2, autoreset_mode=mode.value, **settings)
    looped = gym.make_vec(PLANT, 2, "sync", {"autoreset_mode": mode}, **settings)
    assert native.observation_space == looped.observation_space
    (first, info), endings = native.reset(seed=2), 0
    assert data_equivalence(first, looped.reset(seed=2)[0], exact=True)
    for _ in range(30):
        actions = native.action_space.sample(mask=info["action_mask"])
        (*ours, info), (*theirs, expected) = native.step(actions), looped.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        assert {k for k in info if np.any(info.get(f"_{k}"))} == {
            k for k in expected if k[0] != "_"
        }
        for name in expected.keys() & {"cost", "executed", "totals", "is_success", "final_obs"}:
            np.testing.assert_equal(*(_listed(each[name]) for each in (info, expected)))
        np.testing.assert_array_equal(info["action_mask"], looped.call("action_masks"))
        assert native.get_attr("plant") == looped.get_attr("plant")
        endings += (ended := ours[2] | ours[3]).sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            first, second = (e.reset(options={"reset_mask": ended})[0] for e in (native, looped))
            assert data_equivalence(first, second, exact=True)
    assert endings >= 2


def _listed(value):
    return value if isinstance(value, dict) else list(value)


@both_kinds
def test_sb3s_vector_environment_agrees_with_sb3s_own_and_shares_out_the_reward(settings):
    native = make_vec_env(PLANT, 2, seed=2, **settings)
    looped = env_util.make_vec_env(lambda: gym.make(PLANT, **settings), 2, seed=2)
    np.testing.assert_equal(native.reset(), dict(looped.reset()))
    for _ in range(30):
        actions = np.array([native.action_space.sample() for _ in range(2)])
        (*ours, infos), (seen, *theirs, expected) = native.step(actions), looped.step(actions)
        np.testing.assert_equal(ours, [dict(seen), *theirs])
        np.testing.assert_allclose(native.component_rewards().sum(axis=1), ours[1], rtol=1e-5)
        for name in ("TimeLimit.truncated", "terminal_observation", "is_success") * int(ours[2][0]):
            np.testing.assert_equal(infos[0][name], expected[0][name])


def test_stock_maskable_ppo_trains():
    from sb3_contrib import MaskablePPO

    for env in (gym.make(PLANT, horizon=20), make_vec_env(PLANT, 2, **RANDOM)):
        model = MaskablePPO("MultiInputPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0)
        before = model.policy.parameters_to_vector()
        after = model.learn(32).policy.parameters_to_vector()
        assert np.isfinite(after).all() and (after != before).any() and model.ep_info_buffer


@both_kinds
def test_pettingzoos_checkers_pass(settings):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    with warnings.catch_warnings(action="error", category=UserWarning):
        parallel_api_test(parallel_env(PLANT, **settings), num_cycles=30)
        parallel_seed_test(lambda: parallel_env(PLANT, **settings))


def test_each_asset_and_part_has_an_agent_that_is_paid_what_it_caused():
    team, single = parallel_env(PLANT, credit="component", plant=SMALL), PlantEnv(SMALL)
    seen, _ = team.reset(seed=1)
    single.reset(seed=1)
    assert team.agents == [a.component for a in SMALL.assets] + [s.part for s in SMALL.spares]
    while team.agents:
        assert all(seen[agent] in team.observation_space(agent) for agent in team.agents)
        assert team.state() in team.state_space
        actions = {a: team.action_space(a).sample(seen[a]["action_mask"]) for a in team.agents}
        seen, rewards, *_ = team.step(actions)
        observation, reward, *_ = single.step(list(actions.values()))
        assert sum(rewards.values()) == pytest.approx(reward)
        for k, spare in enumerate(SMALL.spares if team.agents else ()):
            stock, _, ordered = seen[spare.part]["observation"][-3:]
            assert stock == observation["shared"][single.columns["shared"].index(f"stock_{k}")]
            assert rewards[spare.part] <= -0.99 * spare.order_cost * (ordered > 0)


def test_an_assigned_plant_is_followed_or_refused():
    env, other = PlantEnv(SMALL), SMALL.replace(horizon=5)
    env.plant = other
    assert data_equivalence(env.reset(seed=0)[0], PlantEnv(other).reset(seed=0)[0], exact=True)
    env.plant = random_plant(0, 7)
    with pytest.raises(InputError, match="same observation and action spaces"):
        env.reset()
    with pytest.raises(InputError, match="horizon: a scenario is fixed"):
        make_vec_env(PLANT, plant=SMALL).set_attr("horizon", 9)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0] * 7, r"shape \(8,\)"),
        ([4] + [0] * 7, r"3 \(inspect\), got 4"),
        ([0] * 7 + [-1], "value 7 must be 0 to 500"),
        ([0.5] + [0] * 7, "got 0.5"),
    ],
)
def test_a_bad_action_is_refused(action, message):
    env = PlantEnv(SMALL)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)


def test_the_text_shows_each_asset_and_the_stock():
    env = PlantEnv(SMALL.with_asset("asset_2", failed=True), "ansi")
    env.reset(seed=0)
    headline, _, stock, *lines = env.render().splitlines()
    assert "day 0 of 20" in headline and f"part_1 {SMALL.spares[1].stock}" in stock
    assert [line.endswith("failed") for line in lines] == [a.failed for a in env.plant.assets]
