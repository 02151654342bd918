"""A policy is scored, and an agent trained, on the problem that the user means."""

import json
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env as make_dummy_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from mendgym import InputError, MendgymWarning
from mendgym.agents import load_agent, train
from mendgym.cli import main
from mendgym.envs import MaintenanceEnv, MaintenanceVectorEnv, make_scenario, plant
from mendgym.envs.catalogue import ENVIRONMENTS
from mendgym.envs.multiagent import parallel_env
from mendgym.envs.sb3 import make_vec_env
from mendgym.experiments import sweep
from mendgym.planning import evaluate, plan
from mendgym.problem.published import KOutOfN
from tests.agents.toys import Through
from tests.experiments.test_tasks import PUMPS

FLEET, PLANT = "mendgym/Fleet-v0", "mendgym/Plant-v0"
QUICK = {"episodes": 3, "baselines": [], "bound": False}
TINY = {"steps": 20, "n_envs": 2, "width": 4, "epochs": 1}
SMALL = {"n_components": 3, "horizon": 10, "life": (3, 6), "failure_cost": 500}
OWN = {
    "works/Fans-v0": (FLEET, SMALL),
    "works/Paper-v0": ("mendgym/PPDM-v0", gym.spec("mendgym/PPDM-v0").kwargs | {"horizon": 12}),
    "works/Pumps-v0": (PLANT, {"plant": PUMPS, "horizon": 12}),
    "works/Drawn-v0": (PLANT, {"plant": "random", "n_assets": 2, "horizon": 12}),
    "works/Pair-v0": (KOutOfN.env_id, {"env_id": KOutOfN.env_id, "needed": 3, "horizon": 4}),
}


@pytest.fixture(autouse=True)
def _registered(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, (base, kwargs) in OWN.items():
        spec = gym.spec(base)
        vector = spec.vector_entry_point
        gym.register(name, spec.entry_point, vector_entry_point=vector, kwargs=kwargs)
    yield
    for name in OWN:
        gym.registry.pop(name, None)


def idle(observation):
    return [0] * 3


def costs_by_hand(env, seeds):
    found, action = [], np.zeros_like(env.action_space.sample())
    for seed in seeds:
        env.reset(seed=seed)
        while not any((step := env.step(action))[2:4]):
            pass
        found.append(step[4]["totals"]["cost"])
    return found


@pytest.mark.parametrize("name", OWN)
def test_a_registered_environment_is_scored_as_gymnasium_plays_it(name):
    env, episodes = gym.make(name), 1 if "Drawn" in name else 3
    action = np.zeros_like(env.action_space.sample())
    faces = (gym.make_vec(name, 2), gym.make_vec(name, 2, "sync"), make_vec_env(name, 2))
    for given in (name, env, *faces, parallel_env(name)):
        scores = evaluate(lambda seen: action, given, seed=4, **QUICK | {"episodes": episodes})
        assert scores.totals["agent"]["cost"].tolist() == costs_by_hand(env, range(4, 4 + episodes))
        assert scores.env_id == scores.summary()["env"] == name


@pytest.mark.parametrize("name", OWN)
def test_a_run_is_resumed_and_scored_on_its_problem_without_the_registration(name):
    plain = {"lookahead": False} if OWN[name][0] == PLANT else {}
    env = gym.make(name)
    agent = train(name, out="run", **TINY, **plain)
    assert train(env, **TINY, **plain).fingerprint() == agent.fingerprint()
    assert train(name, out="run", resume=True).steps == agent.steps
    del gym.registry[name]
    env.reset(seed=0)
    with warnings.catch_warnings(action="error", category=MendgymWarning):
        for policy in ("run", agent):
            scores = evaluate(policy, **QUICK)
            assert (scores.env_id, scores.scenario) == (OWN[name][0], env.unwrapped.scenario)
    with pytest.raises(InputError, match="was started with another"):
        train(gym.make(OWN[name][0]), out="run", resume=True)


def test_keywords_change_an_agents_own_problem_and_an_id_replaces_it():
    agent = train("works/Fans-v0", **TINY)
    assert evaluate(agent, horizon=9, **QUICK).scenario == make_scenario(**SMALL | {"horizon": 9})
    assert train(init=agent, steps=20).scenario == agent.scenario
    with pytest.warns(MendgymWarning, match="the horizon is 60"):
        scores = evaluate(agent, FLEET, **QUICK)
    assert scores.scenario == make_scenario() and scores.scored_on == FLEET
    assert "the horizon is 60 (trained on 10)" in scores.summary()["outside_range"]


def test_a_plant_or_published_problem_that_training_did_not_meet_is_named():
    agent = train("works/Pair-v0", **TINY)
    with pytest.warns(MendgymWarning, match=r"needed is 1 \(trained on 3\)\. Train"):
        evaluate(agent, needed=1, **QUICK)
    agent = train(plant=PUMPS, lookahead=False, **TINY)
    with pytest.warns(MendgymWarning, match="the plant differs .* --plant PLANT"):
        evaluate(agent, plant=PUMPS.with_spare("seal", stock=9), **QUICK)


@pytest.mark.parametrize("env_id", ["Coupons-v0", "PPDM-v0", "KOutOfN-v0", "Cracks-v0"])
def test_a_shipped_agent_plays_its_environment_without_a_warning(env_id):
    scores = evaluate(load_agent("pretrained", env_id).folder, **QUICK)
    assert (scores.scored_on, scores.outside_range) == (f"mendgym/{env_id}", [])


def test_a_plant_with_its_own_defaults_and_baselines_is_one_row(monkeypatch):
    def make(env_id, start, file, fields):
        return plant.make_plant(env_id, start or PUMPS.replace(horizon=7), file, fields)

    name, row = "mendgym/Yard-v0", replace(ENVIRONMENTS[PLANT], baselines=("corrective",))
    monkeypatch.setattr(plant, "make_yard", make, raising=False)
    monkeypatch.setitem(ENVIRONMENTS, name, replace(row, make="plant:make_yard"))
    train(make_vec_env(name), out="run", lookahead=False, **TINY)
    scores = evaluate("run", episodes=2, bound=False)
    assert (scores.env_id, scores.scenario.horizon) == (name, 7)
    assert list(scores.totals) == ["agent", "corrective"]


def test_a_model_is_scored_on_its_environment_or_says_that_it_has_none():
    dummy = make_dummy_env(lambda: gym.make(FLEET, **SMALL), 2)
    for env in (dummy, VecNormalize(VecMonitor(make_vec_env(**SMALL)))):
        with warnings.catch_warnings(action="error", category=MendgymWarning):
            assert evaluate(PPO("MlpPolicy", env), **QUICK).scenario == make_scenario(**SMALL)
    with pytest.warns(MendgymWarning, match="leaves out its TransformReward"):
        evaluate(PPO("MlpPolicy", gym.wrappers.TransformReward(gym.make(FLEET), abs)), **QUICK)
    PPO("MlpPolicy", gym.make(FLEET, failure_cost=500)).save("model")
    with pytest.warns(MendgymWarning, match="does not tell what it was trained on"):
        evaluate(PPO.load("model"), **QUICK)


class Taxed(MaintenanceEnv):
    def step(self, action):
        observation, reward, *others = super().step(action)
        return observation, reward - 1, *others


def fans(**options):
    return gym.make("works/Fans-v0", **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.wrappers.ClipReward(fans(), -1, 0), "ClipReward"),
        (lambda: gym.wrappers.vector.ClipReward(gym.make_vec(FLEET), -1, 0), "ClipReward"),
        (lambda: gym.vector.SyncVectorEnv([fans, lambda: gym.Wrapper(fans())]), "its Wrapper"),
        (lambda: Through(make_vec_env()), "Through"),
        (Taxed, "Taxed"),
        (lambda: fans(max_episode_steps=9), "horizon"),
        (lambda: gym.wrappers.TimeLimit(MaintenanceEnv(), 9), "horizon"),
        (lambda: gym.make_vec(FLEET, max_episode_steps=9), "horizon"),
        (lambda: gym.vector.SyncVectorEnv([lambda: fans(max_episode_steps=9)]), "horizon"),
        (lambda: gym.vector.SyncVectorEnv([fans, lambda: fans(repair_cost=2)]), "different"),
        (lambda: MaintenanceVectorEnv([make_scenario(life=n) for n in (9, 20)], 2), "different"),
        (lambda: gym.make("CartPole-v1"), "one of mendgym's"),
        (lambda: "works/Fan-v0", "unknown environment"),
        (lambda: "a:b:c", "unknown environment"),
        (lambda: "no_such_module:works/Fans-v0", "No module named"),
    ],
)
def test_what_would_be_left_out_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        evaluate("corrective", make(), **QUICK)
    with pytest.raises(InputError, match=message):
        train(make(), **TINY)


def test_what_only_watches_or_reshapes_is_taken():
    expected = evaluate("corrective", **SMALL, **QUICK).totals["agent"]["cost"].tolist()
    assigned, flat = gym.make(FLEET, n_components=3), gym.wrappers.FlattenObservation(fans())
    assigned.unwrapped.scenario = make_scenario(**SMALL)
    workers = gym.make_vec("works/Fans-v0", 2, "async")
    watched = gym.wrappers.RecordEpisodeStatistics(fans(max_episode_steps=10))
    for env in (assigned, flat, workers, watched, watched.unwrapped.scenario):
        assert evaluate("corrective", env, **QUICK).totals["agent"]["cost"].tolist() == expected
    workers.close()
    with pytest.raises(InputError, match="without FlattenObservation"):
        evaluate(idle, flat, **QUICK)
    with pytest.raises(InputError, match="of its own"):
        evaluate(idle, flat, make_scenario(), **QUICK)


def test_the_commands_take_a_registered_environment_and_name_it(tmp_path, capsys):
    flags = ["--env", "gymnasium:works/Fans-v0", "--components", "2"]
    assert main(["train", *flags, "--steps", "20", "--out", "run"]) == 0
    assert load_agent("run").scenario == make_scenario(**SMALL | {"n_components": 2})
    quick = ["--episodes", "2", "--baselines", "--no-bound", "--json", "scores.json"]
    assert main(["evaluate", "run", *flags, *quick]) == 0
    named = "works/Fans-v0 with n_components=2, horizon=10, life=[3.0, 6.0], failure_cost=500.0"
    assert f"Scored on {named}\n" in capsys.readouterr().out
    summary = json.loads((tmp_path / "scores.json").read_text())
    assert (summary["scored_on"], summary["scenario"]["failure_cost"]) == (named, 500)


def test_sweeps_and_plans_take_them_too():
    swept = sweep("works/Fans-v0", algos=[], baselines=["corrective"], episodes=3, workers=1)
    scores = evaluate("corrective", fans(), **QUICK)
    assert swept.env_id == "works/Fans-v0"
    assert swept.table[0]["cost"] == pytest.approx(scores.totals["agent"]["cost"].mean())
    status = {"component": ["A"], "rul_mean": [2], "rul_std": [1], "life": [5]}
    slots = {"day": [1], "capacity": [1]}
    schedule = plan("corrective", status, slots, env_id="works/Fans-v0", episodes=0)
    assert (schedule.scenario.failure_cost, schedule.scenario.horizon) == (500, 10)
