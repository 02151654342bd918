"""A plant is scored as any scenario is."""

import json

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from mendgym import InputError
from mendgym.cli import main
from mendgym.envs.sb3 import make_vec_env
from mendgym.planning import evaluate
from mendgym.problem.plant import Asset, Plant, Slot, random_plant

PLANT = "mendgym/Plant-v0"
SMALL = random_plant(3, 6, n_parts=2, horizon=20)


def costs(policy, plant=SMALL, **settings):
    scores = evaluate(policy, plant=plant, episodes=3, baselines=[], bound=False, **settings)
    return scores.totals["agent"]["cost"].tolist()


def by_hand(policy, plant=SMALL):
    env, found = gym.make(PLANT, plant=plant).unwrapped, []
    for seed in range(3):
        (observation, _), done = env.reset(seed=seed), False
        while not done:
            observation, _, done, _, info = env.step(policy(observation, env.action_masks()))
        found.append(info["totals"]["cost"])
    return found


def test_a_function_sees_what_the_environment_shows():
    def replace_when_low(observation, mask):
        return [*2 * ((observation["components"][:, 0] < 0.4) & mask[2:24:4]), 1, 0]

    assert costs(replace_when_low) == by_hand(replace_when_low)
    assert costs(replace_when_low, horizon=9) == by_hand(replace_when_low, SMALL.replace(horizon=9))
    with pytest.raises(InputError, match=r"action: expected numbers of shape \(8,\)"):
        costs(lambda observation: [0] * 6)


def masked(env, policy="MultiInputPolicy"):
    return MaskablePPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)


def test_a_stock_model_gets_its_masks_and_its_normalisation(tmp_path):
    env = VecNormalize(make_vec_env(PLANT, plant=SMALL, seed=0))
    model = masked(env)

    def policy(seen, mask):
        return model.predict(env.normalize_obs(seen), deterministic=True, action_masks=mask)[0]

    assert costs(model) == by_hand(policy)
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        costs(MaskablePPO.load(tmp_path / "model"))
    with pytest.raises(InputError, match="reads observations of shape"):
        costs(model, random_plant(0, 7))


def test_a_model_on_flat_observations_of_random_plants_plays_another_plant():
    sizes = {"n_assets": 11, "n_parts": 2, "horizon": 10}
    env = gym.wrappers.FlattenObservation(gym.make(PLANT, plant="random", **sizes))
    plant = random_plant(1, **sizes)
    assert gym.make(PLANT, plant=plant).action_space != env.action_space
    assert np.isfinite(costs(masked(env, "MlpPolicy"), plant)).all()


def test_a_named_baseline_costs_the_same_in_any_order_of_rows():
    turned = SMALL.replace(assets=SMALL.assets[::-1], spares=SMALL.spares[::-1])
    assert costs("random", turned, effort=1e-6) == costs("random", effort=1e-6)


def test_the_command_gives_the_optimum_and_a_bill_that_adds_up(tmp_path, capsys):
    belts = [Asset(name, age=8, weibull_shape=3, weibull_scale=12, max_repairs=0) for name in "AB"]
    Plant(belts, [Slot(1, every=3, capacity=1)], horizon=15).save(tmp_path / "[b]belts")
    flags = ["--plant", str(tmp_path / "[b]belts"), "--json", str(tmp_path / "scores.json")]
    main(["evaluate", "exact", *flags, "--baselines", "corrective", "--no-bound"])
    summary, shown = json.loads((tmp_path / "scores.json").read_text()), capsys.readouterr().out
    agent, corrective = summary["policies"].values()
    assert (summary["env"], summary["components"], summary["episodes"]) == (PLANT, 2, 1000)
    assert agent["cost_interval"][0] < summary["optimum"] < agent["cost_interval"][1]
    assert corrective["difference_interval"][0] > 0
    assert sum(agent["cost_parts"].values()) == pytest.approx(agent["cost"])
    assert "[b]belts (2 assets)" in shown and "worth lost" in shown and "holding" not in shown


def test_a_file_gives_the_plant_and_its_settings(tmp_path):
    SMALL.save(tmp_path / "works")
    (tmp_path / "short.toml").write_text('plant = "works"\nhorizon = 7\n')
    quick = {"episodes": 2, "baselines": [], "bound": False}
    scores = evaluate(lambda seen: [0] * 8, PLANT, tmp_path / "short.toml", **quick)
    assert scores.scenario == SMALL.replace(horizon=7)
    scores = evaluate(lambda seen: [0] * 14, plant="random", seed=5, **quick)
    env = gym.make(PLANT, plant="random")
    env.reset(seed=5)
    assert scores.scenario == env.unwrapped.plant


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("grouping --plant wind_farm --voi", "it takes `planner`"),
        ("planner --plant wind_farm --voi --max-skip 30", "does not apply to a plant"),
        ("planner --plant wind_farm --voi --p-thresh 0.9", "--p-thresh: does not apply"),
        ("planner --plant wind_farm --components 3", "components"),
        ("planner --plant wind_farm --env PPDM-v0", "leave out --env"),
        ("planner --plant wind_fram", "wind_farm"),
        ("exact --plant wind_farm", "exact"),
        ("exact", "tiny plants"),
    ],
)
def test_what_cannot_be_scored_is_refused(flags, message, capsys):
    with pytest.raises(SystemExit):
        raise SystemExit(main(["evaluate", *flags.split()]))
    assert message in capsys.readouterr().err
