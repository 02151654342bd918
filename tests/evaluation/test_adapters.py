"""A foreign model is scored on the observations that it was trained on, or is refused."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from mendgym import InputError
from mendgym.agents import load_agent
from mendgym.envs.sb3 import make_vec_env
from mendgym.planning import evaluate
from tests.agents.toys import Through, tiny


def costs(policy, **fields):
    scores = evaluate(policy, episodes=4, baselines=[], bound=False, **fields)
    return scores.totals["agent"]["cost"].tolist()


def stock(env):
    return PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)


def test_a_fleet_model_reads_the_scenario_that_it_is_scored_on():
    agent, other = load_agent("pretrained"), {"n_components": 6, "life": (9, 15), "horizon": 30}
    model = tiny(make_vec_env(), "FleetPolicy", policy_kwargs=agent.network.settings)
    model.policy.load_state_dict(agent.network.state_dict())
    assert costs(model, **other) == costs(agent, **other)
    assert model.policy.scenarios[0].n_components == 4


def test_a_stock_model_gets_its_normalisation_and_is_refused_without_it(tmp_path):
    env = VecNormalize(make_vec_env(seed=0))
    model = stock(env)
    normalised = costs(lambda seen: model.predict(env.normalize_obs(seen), deterministic=True)[0])
    raw = costs(lambda seen: model.predict(seen, deterministic=True)[0])
    assert costs(model) == normalised != raw
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        costs(PPO.load(tmp_path / "model"))


def test_wrappers_that_cannot_be_repeated_are_refused():
    single = gym.make("mendgym/Fleet-v0")
    for env in (
        Through(make_vec_env(), np.sqrt),
        gym.wrappers.NormalizeObservation(single),
        gym.wrappers.TransformAction(single, lambda action: 2 - action, None),
    ):
        with pytest.raises(InputError, match="wrapper"):
            costs(stock(env))
    assert len(costs(stock(Through(make_vec_env(), rewards=np.tanh)))) == 4


@pytest.mark.parametrize(
    ("column", "value"), [(-5, -3), (-5, 40), (-5, np.nan), (0, np.inf), (5, np.nan)]
)
def test_an_impossible_observation_never_reaches_compiled_code(column, value):
    agent, env = load_agent("pretrained"), make_vec_env(seed=0)
    observations = env.reset()
    observations[0, column] = value
    agent.reset(env.scenario, 1)
    with pytest.raises(InputError, match="from 0 to 1"):
        agent.act(observations, env.action_masks())
