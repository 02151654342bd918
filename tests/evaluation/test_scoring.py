import json

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from scipy import stats
from stable_baselines3 import DQN

from mendgym import InputError
from mendgym.agents import BASELINES, load_agent
from mendgym.cli import main
from mendgym.envs import make_scenario
from mendgym.envs.simulator import Simulator
from mendgym.envs.wrappers import TernaryAction
from mendgym.evaluation.statistics import share_interval
from mendgym.planning import evaluate
from mendgym.planning.projection import project
from mendgym.solvers.policy import in_batches, play

QUICK = {"episodes": 12, "seed": 7, "baselines": ["threshold"], "effort": 0.02, "horizon": 25}


def replace_the_worn(observation, mask):
    return 2 * (observation[:4] < 0.1) * mask.reshape(4, 3)[:, 2]


def by_hand(choose, seed):
    env = gym.make("mendgym/Fleet-v0", horizon=25)
    (observation, _), total, done = env.reset(seed=seed), 0, False
    while not done:
        observation, reward, done, *_ = env.step(choose(observation, env.unwrapped.action_masks()))
        total += reward
    return -total


def test_a_function_is_scored_on_the_episodes_that_the_seeds_start():
    evaluation = evaluate(replace_the_worn, **QUICK)
    costs, other = (evaluation.totals[name]["cost"] for name in ("agent", "threshold"))
    assert costs.tolist() == [by_hand(replace_the_worn, seed) for seed in range(7, 19)]
    assert (evaluation.bound.cost <= np.minimum(costs, other) + 1e-9).all()

    policies = evaluation.summary()["policies"]
    paired = stats.ttest_rel(other, costs).confidence_interval()
    assert policies["threshold"]["difference_interval"] == pytest.approx(list(paired))
    assert sum(policies["agent"]["cost_parts"].values()) == pytest.approx(costs.mean())


def test_a_function_of_the_observation_alone_is_scored():
    totals = evaluate(lambda observation: [0] * 4, bound=False, **QUICK).totals["agent"]
    assert totals["workdays"].max() == 0 and totals["failures"].sum() > 0


@pytest.mark.parametrize("algorithm", [MaskablePPO, RecurrentPPO])
def test_a_stock_model_is_scored_with_its_masks_and_memory(algorithm):
    name = "MlpPolicy" if algorithm is MaskablePPO else "MlpLstmPolicy"
    model, state = algorithm(name, gym.make("mendgym/Fleet-v0", horizon=25), seed=0), None

    def choose(observation, mask):
        nonlocal state
        masks = {"action_masks": mask} if algorithm is MaskablePPO else {}
        action, state = model.predict(observation, state, deterministic=True, **masks)
        return action

    assert evaluate(model, bound=False, **QUICK).totals["agent"]["cost"][0] == by_hand(choose, 7)
    with pytest.raises(InputError, match="observations of shape"):
        evaluate(model, n_components=3, **QUICK)


def test_a_dqn_on_the_ternary_action_is_scored():
    env = TernaryAction(gym.make("mendgym/Fleet-v0", horizon=25))
    model = DQN("MlpPolicy", env, buffer_size=10, seed=0)
    cost = by_hand(lambda seen, _: env.action(model.predict(seen, deterministic=True)[0]), 7)
    assert evaluate(model, bound=False, **QUICK).totals["agent"]["cost"][0] == cost


def test_batches_do_not_change_the_episodes():
    def first_lives(simulator):
        simulator.reset()
        return {"life": simulator.parts["life"]}

    whole, pieces = (in_batches(first_lives, make_scenario(), 7, 3, size) for size in (99, 8))
    assert np.array_equal(whole["life"], pieces["life"])


@pytest.mark.parametrize("wins", [0, 3, 40])
def test_the_interval_of_a_share_is_wilsons(wins):
    expected = stats.binomtest(wins, 40).proportion_ci(method="wilson")
    assert share_interval(np.arange(40) < wins) == pytest.approx(list(expected))


def test_the_standing_plan_reads_no_truth_and_changes_nothing():
    scenario, agent, plans = make_scenario(), load_agent("pretrained"), []
    for shift in (0, 9):
        simulator = Simulator(scenario, 3)
        simulator.seed(0)
        agent.reset(scenario, 3)
        today = agent.deliberate(*simulator.reset())
        simulator.parts["rul"] += shift
        simulator.parts["life"] += shift
        simulator.episodes["key"] += shift
        before = simulator.parts.copy(), agent.belief.components.copy()
        plans.append([day.decision.probabilities for day in project(agent, simulator, today)])
        assert (before[0] == simulator.parts).all() and (before[1] == agent.belief.components).all()
    assert len(plans[0]) == 60 and np.array_equal(*plans)


def test_the_command_prints_and_writes_every_policy_and_the_bound(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mendgym.solvers.base.Baseline.TUNING_PARTS", 10)
    (tmp_path / "short.toml").write_text("horizon = 20")
    out = tmp_path / "scores.json"
    command = ["evaluate", "pretrained", "--scenario", str(tmp_path / "short.toml")]
    command += ["--components", "2", "--episodes", "9", "--seed", "4", "--json", str(out)]
    assert main(command) == 0
    printed, scores = capsys.readouterr().out, json.loads(out.read_text())
    assert list(scores["policies"]) == ["agent", *BASELINES]
    own = play(load_agent("pretrained"), make_scenario(n_components=2, horizon=20), 9, 4)
    assert scores["policies"]["agent"]["cost"] == own["cost"].mean()
    assert scores["bound"]["cost"] <= min(policy["cost"] for policy in scores["policies"].values())
    assert all(name in printed for name in (*BASELINES, "hindsight", f"{own['cost'].mean():.2f}"))
    assert main(command) == 2 and "--force" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["pretraind"], "Did you mean 'pretrained'"),
        (["pretrained", "--episodes", "0"], "episodes"),
        (["pretrained", "--seed", "-1"], "seed"),
        (["grouping", "--voi"], "needs a trained agent"),
        (["pretrained", "--voi", "--max-skip", "31"], "max skip"),
        (["pretrained", "--voi", "--measurement-price", "nan"], "price"),
        (["pretrained", "--voi", "--plot", "plot.doc"], ".png"),
    ],
)
def test_bad_flags_get_one_message(flags, message, capsys):
    assert main(["evaluate", *flags]) == 2
    assert message in capsys.readouterr().err
